"""A factor against time, as a piecewise polynomial that the solver can convolve exactly."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from fem._types import Array
from fem.case.values import Points

_MOST_PIECES = 300_000


@cache
def chebyshev_points(count: int) -> Array:
    """Points inside (0, 1). They avoid the ends, where a history may jump."""
    return (1 - np.cos(np.pi * (np.arange(count) + 0.5) / count)) / 2


def polynomial_pieces(
    function: Callable[[Array], Array], start: float, end: float, degree: int, tolerance: float, deepest: int = 36
) -> Array:
    """Knots between which `function` is a polynomial, to `tolerance` times its largest value, found by halving."""
    nodes = chebyshev_points(degree + 1)
    to_powers = np.linalg.inv(np.vander(2 * nodes - 1))
    lefts, knots, scale = np.array([start]), [np.array([start, end])], 0.0
    for depth in range(deepest):
        width = (end - start) / 2**depth
        # The checks stay dense while the pieces are long, so that a short pulse is not stepped over.
        count = max(13, 8191 >> depth if depth % 3 == 0 or len(lefts) < 64 else 0)
        checks = np.linspace(1e-9, 1 - 1e-9, count)
        fitted = function(lefts[:, None] + width * nodes) @ (np.vander(2 * checks - 1, degree + 1) @ to_powers).T
        exact = function(lefts[:, None] + width * checks)
        scale = max(scale, np.abs(exact).max())
        lefts = lefts[np.abs(exact - fitted).max(axis=1) > tolerance * scale]
        if not len(lefts):
            break
        knots.append(lefts + width / 2)
        lefts = np.concatenate([lefts, knots[-1]])
        if sum(map(len, knots)) > _MOST_PIECES:
            raise ValueError(f"it varies too quickly: it needs more than {_MOST_PIECES} pieces; shorten the time")
    return np.unique(np.concatenate(knots))


@dataclass(frozen=True, eq=False)
class History:
    """`function` is a polynomial of `degree` between `knots`. At a jump it gives the value just before."""

    function: Callable[[Array], Array]
    knots: Array
    degree: int

    def __call__(self, time: Array | float) -> Array:
        return self.function(np.asarray(time, dtype=float))

    def shortest_time(self, frames: Array, tolerance: float, damping: float) -> float:
        """The age of the latest change that still shows in a frame; its diffusion length sizes the cells.

        A change of flux that is `lag` old has raised the surface by (lag / t) ** 0.5 of the whole; one of a held
        temperature shows at once. That power is `damping`.
        """
        if self is CONSTANT:
            return float(frames[0])
        times = frames[:, None] * (1 - 1e-12)
        middles = np.concatenate([[0.0], (self.knots[1:] + self.knots[:-1]) / 2, self.knots])
        middles.sort()
        recent = middles[np.maximum(np.searchsorted(middles, times) - 1 - np.arange(32), 0)]
        lags = np.hstack([times * np.geomspace(1e-9, 1.01, 90), times - recent])
        earlier = [
            np.where(moment > 0, self(np.maximum(moment, times * 1e-15)), 0.0)
            for moment in (times - lags / 2, times - lags)
        ]
        size = np.maximum(np.abs(earlier).max(axis=(0, 2))[:, None], 1e-300)
        effect = np.abs(self(times) - 2 * earlier[0] + earlier[1]) / size * (lags / times) ** damping
        return float(np.where(effect > (tolerance if damping else max(tolerance, 0.05)), lags, times).min())


CONSTANT = History(np.ones_like, np.zeros(0), 0)


def _between(times: Array, factors: Array, time: Array) -> Array:
    after = np.clip(np.searchsorted(times, time), 1, len(times) - 1)
    span = times[after] - times[after - 1]
    share = np.where(
        span > 0, np.clip((time - times[after - 1]) / np.where(span > 0, span, 1), 0, 1), time > times[after]
    )
    return factors[after - 1] + share * (factors[after] - factors[after - 1])


def from_points(points: Points) -> History:
    """Linear between points; a repeated time is a jump; the first and last factors hold."""
    times, factors = np.array([points[0], *points]).T
    return History(partial(_between, times, factors), np.unique(times), 1)


def from_function(function: Callable[[Array], Array], end: float, tolerance: float, jumps: Array) -> History:
    """Any function of time up to `end`. `jumps` are knots that are known beforehand."""
    return History(function, np.union1d(jumps, polynomial_pieces(function, 0.0, end, 7, tolerance / 30)), 7)
