"""The integral of tabulated properties over temperature, as in stored heat and thermal strain."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fem._types import Array
from fem.case.values import Curve, value_at


class Integral:
    """∫ first * second dT from `start`, exactly: between the tables' points the product is a quadratic."""

    def __init__(self, first: float | Curve, second: float | Curve, start: float) -> None:
        inner = np.unique([start, *getattr(first, "temperature", ()), *getattr(second, "temperature", ())])
        knots = np.concatenate([inner[:1] - 1, inner, inner[-1:] + 1])  # the outer pieces are constant, and run on
        widths = np.diff(knots)
        a, b = (value_at(table, knots) * np.ones(len(knots)) for table in (first, second))
        slope_a, slope_b = np.diff(a) / widths, np.diff(b) / widths
        terms = [a[:-1] * b[:-1], (a[:-1] * slope_b + b[:-1] * slope_a) / 2, slope_a * slope_b / 3]
        sums = np.concatenate([[0.0], np.cumsum(widths * (terms[0] + widths * (terms[1] + widths * terms[2])))])
        self._inner = inner
        self._pieces = np.array([knots[:-1], sums[:-1] - sums[np.searchsorted(knots, start)], *terms])

    def __call__(self, temperature: Array) -> Array:
        left, before, linear, square, cube = self._pieces.take(np.searchsorted(self._inner, temperature), axis=1)
        offset = temperature - left
        return before + offset * (linear + offset * (square + offset * cube))


def thermal_strain(expansion: float | Curve, rest: float) -> Callable[[Any], Any]:
    """The free strain against the rise above `rest`, counted from there."""
    if not isinstance(expansion, Curve):
        return lambda rise: expansion * rise
    if expansion.kind == "instantaneous":
        integral = Integral(expansion, 1.0, rest)
        return lambda rise: integral(rise + rest)
    # A mean coefficient is a secant from the table's reference temperature.
    reference = expansion.reference or 0.0
    return lambda rise: expansion(rise + rest) * (rise + rest - reference) - expansion(rest) * (rest - reference)
