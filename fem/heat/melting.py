"""Newton's method where points melt or freeze.

The slope of the latent heat is 0 on both sides of the melting point, so plain moves leap across it to and fro. Here
each point also has the liquid fraction that the last move expected of it, and one that has ended up with another gets
the slope of the chord back. That is a primal-dual method.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fem._types import Array
from fem.case.schema import Case
from fem.elements.patch import Patch

_SWEPT = 5  # cells, which a front may pass in a step
_JITTER = 0.25  # of the change from one node to the next


class Melting:
    """The quadrature points of all parts that melt, in one row."""

    def __init__(self, case: Case, patches: Sequence[Patch], numbers: Sequence[Array]) -> None:
        self._patches, self._rest = patches, case.rest
        runs = [
            (index, cells, melt)
            for index, patch in enumerate(patches)
            for cells, region in patch.runs
            if (melt := case.parts[region].melt)
        ]
        self.cells = [(melt, numbers[index][cells]) for index, cells, melt in runs]
        self._runs = [(index, cells) for index, cells, _ in runs]
        counts = [patches[index].weights[cells].size for index, cells in self._runs]
        self._ends = np.cumsum(counts)
        table = [(melt.solidus - case.rest, melt.liquidus - melt.solidus, melt.heat) for _, _, melt in runs]
        self._solidus, self._span, self._heat = np.repeat(np.reshape(table, (-1, 3)), counts, axis=0).T

    def _at_points(self, rises: Array) -> Array:
        parts = (
            rises[numbers] @ self._patches[index].values.T for (index, _), (_, numbers) in zip(self._runs, self.cells)
        )
        return np.concatenate([np.zeros(0), *parts], axis=None)

    def liquid(self, rises: Array) -> Array:
        return ((self._at_points(rises) - self._solidus) / self._span).clip(0, 1)

    def passage(self, before: Array, after: Array) -> tuple[Array, float]:
        """The nodes of the cells that a front has passed between these rises; and how much the temperature jitters, as
        the front jumps from one point to the next."""
        nodes, jitter = [np.zeros(0, int)], 0.0
        for melt, numbers in self.cells:
            both = self._rest + np.array([before[numbers], after[numbers]])
            low, high = both.min(axis=2), both.max(axis=2)
            nodes.append(numbers[melt.crossed(low.min(axis=0), high.max(axis=0))])
            spans = (high - low)[1, melt.crossed(low[1], high[1])]
            jitter = max(jitter, _JITTER * spans.max(initial=0) / self._patches[0].order)
        return np.concatenate(nodes, axis=None), jitter

    def leap(self, before: Array, after: Array) -> float:
        """How far cells have moved that have begun or ended melting as a whole, with no front passing through. Their
        heat may change evenly, but their temperature has a corner that no step may span."""
        found = 0.0
        for melt, numbers in self.cells:
            both = self._rest + np.array([before[numbers], after[numbers]])
            means = both.mean(axis=2)
            changed = np.ptp(np.searchsorted([melt.solidus, melt.liquidus], means), axis=0) > 0
            found = max(found, np.ptp(means, axis=0)[changed].max(initial=0) - _SWEPT * np.ptp(both, axis=2).max())
        return found

    def slopes(self, rises: Array, expected: Array) -> Array:
        """Of the liquid fraction against temperature."""
        above = self._at_points(rises) - self._solidus
        liquid, away = (above / self._span).clip(0, 1), np.abs(above - self._span / 2)
        inside = (liquid > 0) & (liquid < 1)
        return np.where(inside, 1 / self._span, np.abs(liquid - expected) / np.maximum(away, self._span / 2))

    def expected(self, rises: Array, slopes: Array, change: Array) -> Array:
        return (self.liquid(rises) + slopes * self._at_points(change)).clip(0, 1)

    def capacities(self, slopes: Array | None) -> list[Array | float]:
        """What the latent heat adds to each patch's heat capacity [cell, point]."""
        if slopes is None:
            return [0.0] * len(self._patches)
        found: list[Any] = [np.zeros(own.weights.shape) for own in self._patches]
        for (index, cells), own in zip(self._runs, np.split(self._heat * slopes, self._ends)):
            found[index][cells] = own.reshape(-1, found[index].shape[1])
        return found
