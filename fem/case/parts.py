"""A piece of the body with its materials: one, or two that are graded into each other."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from fem._types import Array
from fem.case.material import ELASTIC, MELTING, PLASTIC, REQUIRED, Material, thermal_properties
from fem.case.melt import Melt
from fem.case.reading.formula import Formula
from fem.case.values import Curve, Directed, value_at

_LIMITS = ("compressive_strength", "tensile_strength", "melting_point", "yield_strength", "fracture_toughness")


def variables_at(points: Array, upright: bool = False) -> dict[str, Array]:
    """What a formula sees at points (x, y, z). In an `upright` mesh, which was drawn with y as its axis, y means z."""
    x, y, z = np.moveaxis(points, -1, 0)
    return {"x": x, "y": z if upright else y, "z": z, "r": np.hypot(x, y)}


def along(material: Material, direction: str) -> Material:
    """The isotropic material that has the properties of one direction, "in_plane" or "through"."""
    directed: dict[str, Any] = {
        name: getattr(own, direction) for name, own in vars(material).items() if isinstance(own, Directed)
    }
    return replace(material, **directed) if directed else material


def _lower(first: Any, second: Any) -> Any:
    if first is None or second is None or not (isinstance(first, Curve) or isinstance(second, Curve)):
        return min((own for own in (first, second) if own is not None), default=None)
    knots = np.unique([*getattr(first, "temperature", ()), *getattr(second, "temperature", ())])
    return Curve(tuple(knots.tolist()), tuple(np.minimum(value_at(first, knots), value_at(second, knots)).tolist()))


@dataclass(frozen=True)
class Part:
    """A layer, a region or an inclusion. The share of the second of the materials `given` is s ^ `grading`, where s
    runs from 0 to 1 over the `span` of the `axis` through the thickness. `start` is its temperature at t = 0, and
    `free` the one at which it has no stress but the intrinsic one."""

    name: str
    given: tuple[Material, ...]
    start: float | Formula
    free: float | Formula
    intrinsic_stress: float = 0.0
    grading: float = 1.0
    span: tuple[float, float] = (0.0, 1.0)
    axis: int = 2
    upright: bool = False
    yields: bool = False
    creeps: bool = False
    melt: Melt | None = None

    @property
    def has_limits(self) -> bool:
        return any(getattr(self.material, name) for name in _LIMITS)

    @property
    def flows(self) -> bool:
        return self.yields or self.creeps

    @property
    def properties(self) -> tuple[str, ...]:
        """Those that the solve uses, if they are given."""
        return *ELASTIC, *PLASTIC * self.yields, *("creep",) * self.creeps, *MELTING * bool(self.melt)

    @cached_property
    def variants(self) -> tuple[Material, ...]:
        """Each of its materials in each direction."""
        return tuple(dict.fromkeys(along(own, way) for own in self.given for way in ("in_plane", "through")))

    @cached_property
    def material(self) -> Material:
        """One isotropic material that stands for it in sizes and bounds. A property is a table if it is one anywhere,
        and a limit is the lower of the two."""
        changes: dict[str, Any] = {}
        for name in (*REQUIRED, "shear_modulus") if self.variants[1:] else ():
            values = [getattr(own, name) for own in self.variants]
            changes[name] = next((own for own in values if isinstance(own, Curve)), values[0])
        for name in _LIMITS if self.graded else ():
            changes[name] = _lower(*(getattr(own, name) for own in self.given))
        return replace(self.variants[0], **changes) if changes else self.variants[0]

    @property
    def graded(self) -> bool:
        return len(self.given) > 1

    @cached_property
    def directed(self) -> bool:
        return any(isinstance(value, Directed) for own in self.given for value in vars(own).values())

    def mixed(self, points: Array) -> list[tuple[Material, Any]]:
        """Each material, with its share at points (x, y, z)."""
        if not self.graded:
            return [(self.given[0], 1.0)]
        share = ((points[..., self.axis] - self.span[0]) / (self.span[1] - self.span[0])).clip(0, 1) ** self.grading
        return list(zip(self.given, (1 - share, share)))

    def mean(self, name: str, direction: str, points: Array, temperature: Any) -> Any:
        """A property of the mixture."""
        values = (
            share * value_at(getattr(along(own, direction), name), temperature) for own, share in self.mixed(points)
        )
        return sum(values)

    def at(self, temperature: float | Formula, points: Array) -> Any:
        """Its `start` or `free` temperature at points."""
        return temperature(**variables_at(points, self.upright)) if isinstance(temperature, Formula) else temperature


def diffusivities(part: Part) -> tuple[float, float]:
    """The least and the greatest, over its materials, directions and tables."""
    spread = []
    for properties in map(thermal_properties, part.variants):
        temperatures = np.concatenate([getattr(value, "temperature", [300.0]) for value in properties])
        conductivity, density, specific_heat = (value_at(value, temperatures) for value in properties)
        spread += np.atleast_1d(conductivity / density / specific_heat).tolist()
    return min(spread), max(spread)
