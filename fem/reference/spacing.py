"""Divides an interval of time or of length, so as to follow the loads."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from fem._types import Array
from fem.case.reading.formula import Formula, Tree, step

_SAMPLES = 20_001
_BISECTIONS = 50
_HAIR = 1e-13  # of the interval: clear of rounding, by which a remainder and its quotient may switch apart
Variables = Callable[[Array], dict[str, Array]]  # a formula's variables at places in the interval
Wish = tuple[float, float]  # a place, and the size of a step there


def _switching(tree: Tree) -> Iterator[Tree]:
    """For each jump or kink in a formula, the innermost first: a formula whose value changes just there."""
    if isinstance(tree, tuple):
        function, first, last = tree[0], tree[1], tree[-1]
        for branch in tree[1:]:
            yield from _switching(branch)
        if function in (step, np.sign, np.abs, np.minimum, np.maximum):
            yield step, first if len(tree) == 2 else (np.subtract, first, last)
        elif function in (np.floor, np.mod):
            yield np.floor, first if len(tree) == 2 else (np.divide, first, last)


def switches(formula: Formula, variables: Variables, start: float, end: float) -> Array:
    """Where a formula jumps or bends. Each switch is sampled on both sides for the next, which finds a short pulse."""
    samples, found = np.linspace(start, end, _SAMPLES), [np.zeros(0)]
    for tree in _switching(formula.tree):
        side = replace(formula, tree=tree)
        values = side(**variables(samples)) + 0 * samples
        changes = np.flatnonzero(np.diff(values))
        low, high = samples[changes], samples[changes + 1]
        for _ in range(_BISECTIONS if len(changes) else 0):
            middle = (low + high) / 2
            before = side(**variables(middle)) == values[changes]
            low, high = np.where(before, middle, low), np.where(before, high, middle)
        hair = _HAIR * (end - start)
        samples, found = np.unique([*samples, *(low - hair), *(high + hair)]).clip(start, end), [*found, high]
    return np.unique(np.concatenate(found))


def smooth_wishes(function: Callable[[Array], Array], start: float, end: float, jumps: Array) -> list[Wish]:
    """Steps over which a function [..., place] turns by about half a radian."""
    places = np.linspace(start, end, _SAMPLES)
    values = (function(places) + 0 * places).reshape(-1, _SAMPLES)
    bends = np.abs(np.diff(values, 2)).max(axis=0) / (np.ptp(values) + 1e-6 * np.abs(values).max() + 1e-300)
    bends[(np.searchsorted(places, jumps)[:, None] + np.arange(-3, 2)).clip(0, len(bends) - 1)] = 0
    sizes, wishes = 0.5 * (places[1] - start) / np.sqrt(bends + 1e-30), []
    while sizes.min() < (end - start) / 4:
        wishes.append((float(places[1 + sizes.argmin()]), float(sizes.min())))
        sizes[sizes > 0.7 * wishes[-1][1] + 0.3 * np.abs(places[1:-1] - wishes[-1][0])] = np.inf
        sizes[np.abs(places[1:-1] - wishes[-1][0]) <= wishes[-1][1]] = np.inf
    return wishes


def merged(places: Iterable[float], start: float, end: float) -> Array:
    """Those within the interval, with its ends, and with none that differ by rounding alone."""
    inner = np.array(sorted(own for own in places if start < own < end - 1e-11 * (end - start)))
    return np.array([start, *inner[np.diff(inner, prepend=start) > 1e-11 * (end - start)], end])


def graded(breaks: Array, wishes: list[Wish], growth: float, level: int) -> Array:
    """Steps between the `breaks` that grow with the distance from each wish. Each level halves them all."""
    places, sizes = np.array([*wishes, (breaks[0], (breaks[-1] - breaks[0]) / 2)]).T
    lines = [breaks[0]]
    for end in breaks[1:]:
        pending = [end]
        while pending:
            distances = np.maximum(places - pending[-1], lines[-1] - places).clip(min=0)
            if pending[-1] - lines[-1] > 1.4 * (sizes + growth * distances).min():
                pending.append((lines[-1] + pending[-1]) / 2)
            else:
                lines.append(pending.pop())
    return np.interp(np.arange(2**level * (len(lines) - 1) + 1) / 2**level, np.arange(len(lines)), lines)
