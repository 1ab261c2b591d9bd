"""Halves a mesh again and again, by plane cuts through few facets. The tree does not depend on the field."""

from functools import cached_property

import numpy as np

from fem._types import Array


class Bisection:
    """`cells` are numbers in the whole mesh; `neighbours` [pair, 2] are places in `cells` that share a facet."""

    def __init__(self, cells: Array, centres: Array, neighbours: Array) -> None:
        self.cells, self._centres, self._neighbours = cells, centres, neighbours

    @cached_property
    def halves(self) -> tuple["Bisection", "Bisection"]:
        """On either side of the cut with the fewest facets for its balance."""
        count, before = len(self.cells), np.arange(1, len(self.cells))
        balance, lopsided = (before * (count - before)) ** 0.8, np.minimum(before, count - before) < count // 8
        options = []
        for ranks in np.argsort(np.argsort(self._centres.T, kind="stable")):
            one, other = ranks[self._neighbours.T]
            opened, closed = (np.bincount(pick(one, other), minlength=count) for pick in (np.minimum, np.maximum))
            cost = ((opened - closed).cumsum()[:-1] + 0.1) / balance + 1e9 * lopsided
            options.append((cost.min(), ranks <= cost.argmin()))
        first = min(options, key=lambda option: option[0])[1]
        return self._part(first), self._part(~first)

    def _part(self, chosen: Array) -> "Bisection":
        inner = self._neighbours[chosen[self._neighbours].all(axis=1)]
        return Bisection(self.cells[chosen], self._centres[chosen], (chosen.cumsum() - 1)[inner])


def bisection_of(centres: Array, facet_keys: list[Array]) -> Bisection:
    """From each block's keys [cell, facet]."""
    keys = np.concatenate(facet_keys, axis=None)
    owners = np.repeat(np.arange(len(centres)), np.concatenate([np.full(len(own), own.shape[1]) for own in facet_keys]))
    order = keys.argsort()
    shared = np.flatnonzero(keys[order[1:]] == keys[order[:-1]])
    return Bisection(np.arange(len(centres)), centres, owners[order[shared[:, None] + np.arange(2)]])
