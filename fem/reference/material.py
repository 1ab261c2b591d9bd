"""The properties of each part, at the temperatures of points in it."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
from scipy.integrate import cumulative_trapezoid

from fem._types import Array
from fem.case.material import Material
from fem.case.parts import Part, along
from fem.case.schema import Case
from fem.case.values import Curve, value_at

Law = Callable[[Array], Any]
IN_PLANE, THROUGH = "in_plane", "through"


def _integral(start: float, *tables: Any) -> Law:
    """∫ product dT from `start`, by the trapezoidal rule on a fine table."""
    knots = np.unique([-1e6, start, 1e7, *(knot for own in tables for knot in getattr(own, "temperature", ()))])
    fine = np.interp(np.linspace(0, len(knots) - 1, 200 * len(knots) - 199), np.arange(len(knots)), knots)
    sums = cumulative_trapezoid(np.prod([value_at(own, fine) + 0 * fine for own in tables], axis=0), fine, initial=0)
    return partial(np.interp, xp=fine, fp=sums - np.interp(start, fine, sums))


def _laws(rest: float, material: Material, way: str) -> dict[str, Law]:
    own = along(material, way)
    laws: dict[str, Law] = {name: partial(value_at, value) for name, value in vars(own).items()}
    laws["enthalpy"] = _integral(rest, own.density, own.specific_heat)
    laws["capacity"] = lambda warmth: laws["density"](warmth) * laws["specific_heat"](warmth)
    if own.shear_modulus is None:
        laws["shear_modulus"] = lambda warmth: laws["youngs_modulus"](warmth) / (2 + 2 * laws["poisson_ratio"](warmth))
    if isinstance(mean := own.expansion, Curve) and mean.kind != "instantaneous":
        return laws | {"swelling": lambda warmth: mean(warmth) * (warmth - (mean.reference or 0.0))}
    return laws | {"swelling": _integral(rest, own.expansion)}


class Materials:
    """`across` is the axis of the section that runs through the layers."""

    def __init__(self, case: Case) -> None:
        self._case, self._laws = case, cache(partial(_laws, case.rest))
        self.directed, self.across = any(own.directed for own in case.parts), int(case.body.shape != "tube")

    def _mixed(self, part: Part, name: str, way: str, temperature: Any, places: Array) -> Any:
        if name == "initial_temperature":
            return part.at(part.start, places)
        if name != "free_strain":
            return sum(share * self._laws(own, way)[name](temperature) for own, share in part.mixed(places))
        free = part.at(part.free, places)
        young, ratio = (self._mixed(part, own, IN_PLANE, free, places) for own in ("youngs_modulus", "poisson_ratio"))
        now, then = (self._mixed(part, "swelling", way, own, places) for own in (temperature, free))
        return now - then - part.intrinsic_stress * (1 - ratio) / young

    def __call__(self, name: str, temperature: Array, regions: Array, points: Array, way: str = IN_PLANE) -> Array:
        """`regions` go with the first axis of `temperature`, and `points` are [coordinate of the section, ...]."""
        values, names, (first, second) = np.zeros(temperature.shape), self._case.body.coordinates, points
        columns = (first, second, 0 * first) if names == "xy" else (first * (names != "z"), 0 * first, second)
        places = np.stack(columns, axis=-1)
        for region, part in enumerate(self._case.parts):
            own = regions == region
            values[own] = self._mixed(part, name, way, temperature[own], places[own])
        return values
