"""Cuts a formula of one variable into pieces on which it is a polynomial. Bounds find the cuts, so none is missed."""

from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

from fem._types import Array
from fem.case.reading.formula import Tree, names_in
from fem.loads.intervals import SWITCHES, enclose, spanning

MOST_PIECES = 300_000  # a formula that needs more is refused
DEGREE = 7
_BRANCHES = 8  # a switch is hunted by cutting its bracket in so many at a time
_REACH = 6.0  # the checks below still have two samples to each radian, or to each factor of e
_CHECKS = np.linspace(1e-6, 1 - 1e-6, 13)
_NEGLIGIBLE = 1e-11  # of the largest value: rounding, for a formula of a few dozen operations
Function = Callable[[Array], Array]


@cache
def chebyshev_points(count: int) -> Array:
    """Points inside (0, 1). They avoid the ends, where a history may jump."""
    return (1 - np.cos(np.pi * (np.arange(count) + 0.5) / count)) / 2


def _too_many() -> ValueError:
    return ValueError(f"it varies too quickly: it needs more than {MOST_PIECES:,} pieces; shorten the time")


def switching_parts(tree: Tree, name: str) -> Iterator[Tree]:
    """The largest parts of a formula that depend on this variable alone and can jump or bend."""

    def switches(part: Tree) -> bool:
        return isinstance(part, tuple) and (part[0] in (*SWITCHES, np.arctan2) or any(map(switches, part[1:])))

    if names_in(tree) == {name}:
        yield from [tree] * switches(tree)
    elif isinstance(tree, tuple):
        for branch in tree[1:]:
            yield from switching_parts(branch, name)


def switch_brackets(tree: Tree, name: str, start: float, end: float) -> Array:
    """[switch, 2]: just before and just after each jump or kink, in rising order."""
    low, high, found, size = np.array([start]), np.array([end]), [np.zeros((0, 2))], 0.0
    finest = 1e-24 * (end - start)
    while len(low):
        if len(low) + sum(map(len, found)) > _BRANCHES * MOST_PIECES:
            raise _too_many()
        bounds = enclose(tree, {name: spanning(low, high)}, np.inf)
        size = max(size, np.nan_to_num(bounds.least, posinf=0).max())
        ended = (high - low <= np.maximum(2 * np.spacing(np.abs(high)), finest)) | (
            bounds.wild[0] <= _NEGLIGIBLE * size
        )
        kept = ended & (bounds.wild[0] > 0) & (high - low < 1e-8 * (end - start))
        found.append(np.column_stack([low[kept], high[kept]]))
        edges = np.linspace(low[~ended], high[~ended], _BRANCHES + 1, axis=1)
        low, high = edges[:, :-1].ravel(), edges[:, 1:].ravel()
    low, high = np.sort(np.concatenate(found), axis=0).T
    # Switches that differ by rounding are one.
    apart = np.flatnonzero(low[1:] - high[:-1] > 16 * np.spacing(np.abs(high[:-1])))
    return np.column_stack([low[np.append(0, apart + 1)], high[np.append(apart, -1)]]) if len(low) else found[0]


def polynomial_pieces(function: Function, tree: Tree, knots: Array, brackets: Array, precision: float) -> Array:
    """Adds knots until `function` is a polynomial between them. It is the formula `tree` of t, or that times a line.

    A piece errs by `precision` times its own largest value, or times a hundredth of the mean over all time. So a
    faint background keeps its heat beside strong, short pulses.
    """
    nodes = chebyshev_points(DEGREE + 1)
    to_checks = (np.vander(2 * _CHECKS - 1, DEGREE + 1) @ np.linalg.inv(np.vander(2 * nodes - 1))).T
    low, high, found, span = knots[:-1], knots[1:], [knots], knots[-1] - knots[0]
    settled, size, switches = 0.0, 0.0, np.append(brackets[:, 0], np.inf)
    while len(low):
        width = high - low
        samples = function(low[:, None] + width[:, None] * np.append(nodes, _CHECKS))
        misfit = np.abs(samples[:, : len(nodes)] @ to_checks - samples[:, len(nodes) :]).max(axis=1)
        # A switch at a piece's end is none of its business.
        margin = np.minimum(64 * np.spacing(high), width / 4)
        after = np.append(-np.inf, brackets[:, 1])[np.searchsorted(switches, low + margin, side="right")]
        bounds = enclose(
            tree, {"t": spanning(np.minimum(np.maximum(low + margin, after), high - margin), high - margin)}, _REACH
        )
        largest = np.abs(samples).max(axis=1)
        doses = np.abs(samples).mean(axis=1) * width * (bounds.wild[0] < largest)
        size = max(size, largest.max())
        allowed = precision * np.maximum(largest, 0.01 * (settled + doses.sum()) / span) + _NEGLIGIBLE * size
        # The time itself is rounded, which a steep formula magnifies.
        allowed += np.ptp(samples, axis=1) * np.minimum(100 * np.spacing(high) / width, 1)
        finest = width <= np.maximum(1e3 * np.spacing(high), 1e-24 * span)
        if (poles := finest & ~np.isfinite(bounds.largest) & (largest > 1e3 * settled / span) & (low > 0)).any():
            raise ValueError(f"the formula is not finite near t = {low[poles][0]:g}; it must be finite at all times")
        done = (np.maximum(misfit, bounds.wild[0]) <= allowed) | finest
        settled += doses[done].sum()
        found.append((low + width / 2)[~done])
        low, high = np.append(low[~done], found[-1]), np.append(found[-1], high[~done])
        if sum(map(len, found)) > MOST_PIECES:
            raise _too_many()
    return np.unique(np.concatenate(found))
