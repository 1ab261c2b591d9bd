"""Materials, and the library with the source of each value."""

import dataclasses
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from fem.case.destruction import Weibull
from fem.case.heat import EMISSIVITY
from fem.case.inelastic import Creep, FlowCurve, Hardening, Intensity
from fem.case.reading.reader import Choice, Findings, Key, Kind, Origin, Quantity, Table, Text, keyed_fields, spec
from fem.case.values import TEMPERATURE, ByDirection, Curve, Property
from fem.errors import shorten


def _property(
    about: str, heading: str, unit: str, usual: tuple[float, float], example: str, kind: type = Property
) -> Any:
    slip = f'a bare number is in {unit}; check the unit and its prefix, as in "{example}"'
    return spec(kind(Quantity(unit, above=0, usual=usual, slip=slip), heading), about, None)


@dataclass(frozen=True, kw_only=True)
class Material:
    """Conductivity, elastic constants and expansion may also be `Directed`; a part gives them by direction."""

    name: str = ""
    like: str | None = spec(Text(), "a library material that supplies what is not given here", None)
    conductivity: float | Curve = _property(
        "thermal conductivity",
        r"cond|^k\b|λ|lambda|теплопров|leitf",
        "W/(m K)",
        (3e-3, 1e4),
        "2.8 W/(m K)",
        ByDirection,
    )
    density: float | Curve = _property("density", "dens|rho|ρ|плотн|dichte", "kg/m^3", (25, 25e3), "2.65 g/cm^3")
    specific_heat: float | Curve = _property(
        "specific heat",
        r"specific heat|spec\.? heat|capac|^c ?p?\b|тепло[её]мк|kapaz",
        "J/(kg K)",
        (20, 1e6),
        "0.8 kJ/(kg K)",
    )
    youngs_modulus: float | Curve = _property(
        "Young's modulus",
        r"young|elast|упруг|^[eе]\b|^modul\w*$|tensile modul",
        "Pa",
        (5e5, 2e12),
        "50 GPa",
        ByDirection,
    )
    poisson_ratio: float | Curve = spec(
        ByDirection(Quantity(above=-1, below=0.5), r"poiss|пуасс|^(nu|ν|μ|mu)\b", across=Quantity(above=-10, below=10)),
        "Poisson's ratio",
        None,
    )
    expansion: float | Curve = spec(
        ByDirection(
            Quantity("1/K", usual=(1e-9, 1e-3), slip='is 1e-6 missing, as in "8e-6 /K"?'),
            r"expan|alpha|α|\bcl?te\b|расшир|ausdehn",
            True,
        ),
        "linear thermal expansion",
        None,
    )
    shear_modulus: float | Curve | None = _property(
        "across the thickness, if the elastic constants differ by direction",
        r"shear|^g\b|сдвиг",
        "Pa",
        (2e5, 1e12),
        "20 GPa",
    )
    compressive_strength: float | Curve | None = _property(
        "in compression", r"compr(?!.*(modul|yield))|сжат", "Pa", (1e4, 3e10), "170 MPa"
    )
    tensile_strength: float | Curve | None = _property(
        "in tension", r"tens(?!.*(modul|yield))|\buts\b|ultimate|растяж", "Pa", (1e4, 3e10), "9 MPa"
    )
    melting_point: float | None = spec(TEMPERATURE, "the temperature at which it melts or decomposes", None)
    emissivity: float | Curve | None = spec(Property(EMISSIVITY, "emis"), "for radiation", None)
    yield_strength: float | Curve | None = _property(
        "von Mises's stress at which it yields", r"yield|proof|rp ?0|текуч|streck", "Pa", (1e5, 1e10), "200 MPa"
    )
    hardening: float | Curve | FlowCurve | None = spec(
        Hardening(Quantity("Pa", least=0, usual=(1e5, 1e12), slip='a bare number is in Pa; write "2 GPa"'), "harden"),
        "the slope of uniaxial stress against plastic strain, or that curve; default: 0",
        None,
    )
    hardening_rule: str | None = spec(Choice(("kinematic", "isotropic")), "default: kinematic", None)
    creep: Creep | None = spec(Table(Creep), "Norton's law, { rate, stress, exponent, activation_energy }", None)
    fracture_toughness: float | None = spec(
        Intensity("Pa m^0.5", above=0, usual=(1e4, 5e8), slip='a bare number is in Pa m^0.5; write "1.2 MPa m^0.5"'),
        "K_Ic, against cracks through it",
        None,
    )
    latent_heat: float | None = spec(
        Quantity("J/kg", least=0, usual=(3e3, 1e7), slip='a bare number is in J/kg; write "400 kJ/kg"'),
        "of melting",
        None,
    )
    melting_range: float | None = spec(
        Quantity("ΔK", least=0, most=3000), "it melts from its melting_point to so much above; default: 0", None
    )
    relaxation_time: float | None = spec(
        Quantity("s", least=0), "by which the heat flux lags behind the gradient; default: 0", None
    )
    weibull: Weibull | None = spec(Table(Weibull), "for the onset of spalling, { modulus, scale, aspect }", None)


PROPERTIES = tuple(name for name in keyed_fields(Material) if name != "like")
REQUIRED = PROPERTIES[:6]
THERMAL = PROPERTIES[:3]
PLASTIC = "yield_strength", "hardening", "hardening_rule"
MELTING = "latent_heat", "melting_range"
ELASTIC = tuple(name for name in PROPERTIES if name not in (*PLASTIC, "creep", *MELTING))  # all that a plain run uses
MATERIAL = Table(Material)


def thermal_properties(material: Material) -> tuple[float | Curve, ...]:
    return material.conductivity, material.density, material.specific_heat


def unit_of(name: str) -> str:
    kind = keyed_fields(Material)[name].metadata["kind"]
    return str(getattr(getattr(kind, "quantity", kind), "unit", ""))


def plain_name(name: str) -> str:
    return "-".join(name.casefold().replace("_", " ").split())


class Materials(Kind):
    """The [material.NAME] tables."""

    def parse(self, value: Any, key: Key, findings: Findings) -> tuple[Material, ...]:
        if not isinstance(value, Mapping):
            raise ValueError(f"expected tables such as [material.granite], not {shorten(value)}")
        if len({plain_name(str(name)) for name in value}) < len(value):
            raise ValueError("two materials have the same name but for letter case; rename one")
        read = {str(name): MATERIAL.read(item, (*key, str(name).casefold()), findings) for name, item in value.items()}
        return tuple(dataclasses.replace(item, name=plain_name(name)) for name, item in read.items() if item)

    def schema(self) -> dict[str, Any]:
        return {"type": "object", "additionalProperties": MATERIAL.schema()}

    def write(self, value: Any) -> Any:
        return {material.name: MATERIAL.write(material) for material in value}


@cache
def _library_document() -> dict[str, Any]:
    return tomllib.loads(Path(__file__).with_name("library.toml").read_text(encoding="utf-8"))


def library_names() -> list[str]:
    return list(_library_document()["material"])


def references() -> dict[str, str]:
    """What each tag in a source stands for."""
    return dict(_library_document()["references"])


def library_entry(name: str) -> dict[str, Any]:
    """`about`, and for each property a pair of value and source."""
    entry = _library_document()["material"][name]
    return (library_entry(entry["like"]) if "like" in entry else {}) | entry


@cache
def library_material(name: str) -> Material:
    findings = Findings(Origin("the material library"))
    values = {key: item[0] for key, item in library_entry(name).items() if key in PROPERTIES}
    material = MATERIAL.read(values, (name,), findings)
    findings.raise_problems()
    return dataclasses.replace(material, name=name)


def source_of(material: Material, key: str) -> str:
    """Where a value comes from: the library's source if it is the library's value, else the case file."""
    base = material.like or material.name
    if (
        base in library_names()
        and key in library_entry(base)
        and getattr(library_material(base), key) == getattr(material, key)
    ):
        return str(library_entry(base)[key][1])
    return "case file"
