"""The keys of yielding, creep and fracture."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from fem.case.reading.reader import Findings, Flag, Key, ListOf, Quantity, fold_keys, plain_key, spec
from fem.case.reading.units import conversion, split_number
from fem.case.values import Pairs, Points, Property, check_rising, object_schema

GAS_CONSTANT = 8.314462618  # J/(mol K)
_ELECTRONVOLT = 96485.33212  # J/mol
_LENGTH = r"(?P<length>[mcμu]?m|in)"
_ROOTS = (
    rf"(?:√|sqrt)\s*\(?\s*{_LENGTH}\s*\)?",
    rf"{_LENGTH}\s*(?:\^|\*\*)?\s*\(?(?:0[.,]5|1[/⁄]2)\)?",
)


@dataclass(frozen=True, kw_only=True)
class Physics:
    plasticity: bool = spec(Flag(), "materials with a yield_strength yield", False)
    creep: bool = spec(Flag(), "materials with a creep law creep", False)
    latent_heat: bool = spec(Flag(), "materials with a latent_heat melt and freeze", False)


class Rate(Quantity):
    """Published creep factors span a hundred decades."""

    def parse(self, value: Any, key: Key, findings: Findings) -> float:
        if isinstance(value, str):
            number, unit = split_number(value)
            value = number * conversion(unit, self.unit)[0]
        return value if isinstance(value, float) and 1e-250 < value < 1e250 else super().parse(value, key, findings)


class Molar(Quantity):
    """An energy for each mole."""

    def parse(self, value: Any, key: Key, findings: Findings) -> float:
        if isinstance(value, str) and (parts := split_number(value))[1]:
            number, unit = parts
            energy = re.fullmatch(r"(?i)(.+?)\s*(?:/\s*(?:mole?|моль)|[ ·*]mol\^?-1)", unit)
            if not energy and unit != "eV":
                raise ValueError(f'{unit!r} is the wrong kind of unit here; write "250 kJ/mol" or "2.6 eV"')
            value = number * (conversion(energy[1], "J")[0] if energy else _ELECTRONVOLT)
        return super().parse(value, key, findings)


class Intensity(Quantity):
    """A stress times the root of a length."""

    def parse(self, value: Any, key: Key, findings: Findings) -> float:
        if isinstance(value, str) and (parts := split_number(value))[1]:
            number, unit = parts
            readings = (re.fullmatch(rf"(?P<stress>.+?[^ ·*.-])[ ·*.-]*{own}", unit) for own in _ROOTS)
            if not (found := next(filter(None, readings), None)):
                raise ValueError(f'{unit!r} is the wrong kind of unit here; write "1.2 MPa m^0.5"')
            value = number * conversion(found["stress"], "Pa")[0] * math.sqrt(conversion(found["length"], "m")[0])
        return super().parse(value, key, findings)


@dataclass(frozen=True, kw_only=True)
class Creep:
    """Norton's law: the equivalent strain grows at rate · (σ / stress)^exponent · exp(-activation_energy / RT)."""

    rate: float = spec(Rate("1/s", above=0), "the factor of the equivalent strain rate")
    stress: float = spec(Quantity("Pa", above=0), "the stress in which σ is counted")
    exponent: float = spec(Quantity(least=1, most=50), "the power of the stress")
    activation_energy: float = spec(
        Molar("J/mol", least=0, usual=(5e3, 2e6), slip='a bare number is in J/mol; write "250 kJ/mol"'),
        "in exp(-activation_energy / RT)",
        0.0,
    )


@dataclass(frozen=True)
class FlowCurve:
    """Stress against plastic strain, from 0 on. What it gains over its first point adds to the yield strength."""

    points: Points


class Hardening(Property):
    """A slope, which may vary with temperature, or a curve against the plastic strain."""

    _strain, _stress = Quantity(least=0, most=10), Quantity("Pa", least=0, usual=(1e4, 3e10))
    _columns = {"plastic_strain": ListOf(_strain, 2, 200), "value": ListOf(_stress, 2, 200)}  # noqa: RUF012

    def parse(self, value: Any, key: Key, findings: Findings) -> Any:
        if isinstance(value, Mapping) and "plasticstrain" in {plain_key(str(name)) for name in value}:
            given = fold_keys(value, self._columns, key, findings)
            if len(given) < 2:
                raise ValueError("a curve is { plastic_strain = [...], value = [...] }")
            strains, stresses = (kind.read(given[name], (*key, name), findings) for name, kind in self._columns.items())
            if strains is None or stresses is None:
                return None
            if len(strains) != len(stresses):
                raise ValueError(f"has {len(strains)} strains but {len(stresses)} values; make them equal")
            value = list(zip(strains, stresses))
        if not isinstance(value, list | tuple):
            return super().parse(value, key, findings)
        points = Pairs(self._strain, self._stress, ("", "")).parse(value, key, findings)
        if len(points) < 2 or points[0][0]:
            raise ValueError("a curve starts at a plastic strain of 0, and has a further point; take off σ / E")
        try:
            check_rising([stress for _, stress in points], repeats=True)
        except ValueError:
            raise ValueError("the stress falls, and softening has no unique answer; end the curve at its top") from None
        return FlowCurve(points)

    def schema(self) -> dict[str, Any]:
        curve = object_schema(list(self._columns), **self._columns)
        return {"anyOf": [*super().schema()["anyOf"], curve, {"type": "array", "items": {"type": "array"}}]}

    def write(self, value: Any) -> Any:
        if isinstance(value, FlowCurve):
            return {name: list(column) for name, column in zip(self._columns, zip(*value.points))}
        return super().write(value)
