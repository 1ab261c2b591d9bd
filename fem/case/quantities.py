"""The names of the computed quantities, and where each lies in a state vector.

A state has ten numbers: temperature, displacement x y z, and stress xx yy zz xy yz xz. In an axisymmetric body x is
the radius and y the hoop direction.
"""

TEMPERATURE, DISPLACEMENT, STRESS = 0, slice(1, 4), slice(4, 10)
INVARIANTS = ("von_mises", "principal_max", "principal_min")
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


def family(quantity: str) -> int:
    """0 for temperature, 1 for a displacement, 2 for a stress: the three are held to the tolerance separately."""
    return 0 if quantity == "temperature" else 1 if quantity.startswith("displacement") else 2


def si_unit(quantity: str) -> str:
    return ("K", "m", "Pa")[family(quantity)]


def axes_of(coordinates: str) -> list[int]:
    """Which of x, y, z each coordinate of a point is."""
    return ["xyz".index(name) for name in coordinates.replace("r", "x")]
