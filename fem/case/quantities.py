"""The names of the computed quantities, and where each lies in a state vector.

A state has ten numbers: temperature, displacement x y z, and stress xx yy zz xy yz xz. In an axisymmetric body x is
the radius and y the hoop direction.
"""

from enum import IntEnum

TEMPERATURE, DISPLACEMENT, STRESS = 0, slice(1, 4), slice(4, 10)
LIFT = 3  # the displacement along z
INVARIANTS = ("von_mises", "principal_max", "principal_min")
LASTING = ("plastic_strain", "creep_strain")  # equivalent and accumulated
LIQUID = "liquid_fraction"
_CARTESIAN = ("x", "y", "z", "xx", "yy", "zz", "xy", "yz", "xz")
COLUMNS = (
    {"temperature": 0}
    | {("displacement_" if len(name) == 1 else "stress_") + name: index for index, name in enumerate(_CARTESIAN, 1)}
    | {"displacement_r": 1, "stress_rr": 4, "stress_hoop": 5, "stress_rz": 9}
)
_COMPONENTS = {
    "z": ("z", "xx", "yy", "zz"),
    "rz": ("r", "z", "rr", "hoop", "zz", "rz"),
    "xz": ("x", "z", "xx", "yy", "zz", "xz"),
    "xy": ("x", "y", "xx", "yy", "zz", "xy"),
    "xyz": _CARTESIAN,
}


def quantities_of(coordinates: str) -> tuple[str, ...]:
    named = (("displacement_" if len(name) == 1 else "stress_") + name for name in _COMPONENTS[coordinates])
    return ("temperature", *named, *INVARIANTS)


def reported_of(coordinates: str) -> tuple[str, ...]:
    """The same, and those that follow from them."""
    derived = (("heat_flux_" if len(name) == 1 else "strain_") + name for name in _COMPONENTS[coordinates])
    return (*quantities_of(coordinates), *derived)


class Family(IntEnum):
    """The three are held to the tolerance separately. Arrays of errors and scales have a row for each."""

    TEMPERATURE, DISPLACEMENT, STRESS = range(3)


def family(quantity: str) -> Family:
    return Family.__members__.get(quantity.partition("_")[0].upper(), Family.STRESS)


def driving_family(quantity: str) -> Family:
    """The field whose accuracy sets that of any reported quantity."""
    return Family.TEMPERATURE if quantity.startswith(("heat", LIQUID)) else family(quantity)


def si_unit(quantity: str) -> str:
    if quantity.startswith(("heat_flux", "strain", *LASTING, LIQUID)):
        return "W/m^2" * quantity.startswith("heat")
    return ("K", "m", "Pa")[family(quantity)]


def axes_of(coordinates: str) -> list[int]:
    """Which of x, y, z each coordinate of a point is."""
    return ["xyz".index(name) for name in coordinates.replace("r", "x")]
