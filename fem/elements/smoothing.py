"""Averages stress among the cells of one region that share a node: the jumps between them are error."""

from itertools import accumulate

import numpy as np

from fem._types import Array
from fem.elements.space import Numbering, Space, add_up, end_to_end


class Smoothing:
    """Small cells count for more, and those in a singular zone neither give nor take."""

    def __init__(self, space: Space, numbering: Numbering) -> None:
        keys, weights = [], []
        for patch, numbers in zip(space.patches, numbering.cells):
            cells = patch.cells
            keys.append(np.where(cells.zones[:, None] == -1, numbers + numbering.size * cells.regions[:, None], -1))
            weights.append(np.repeat(np.ptp(cells.geometry, axis=1).prod(axis=1) ** -0.5, numbers.shape[1]))
        every, shares = np.concatenate(keys, axis=None), np.concatenate(weights)
        distinct, places = np.unique(np.where(every < 0, -1 - np.arange(len(every)), every), return_inverse=True)
        self._every, self._size = places, len(distinct)
        self._shares = shares / np.bincount(places, shares)[places]
        ends = accumulate(own.size for own in keys)
        self._places = [places[end - own.size : end].reshape(own.shape) for own, end in zip(keys, ends)]

    def __call__(self, stresses: list[Array]) -> list[Array]:
        """Each patch's [cell, node, component, frame]. It may overwrite them."""
        values = end_to_end(stresses).reshape(len(self._every), -1)
        values *= self._shares[:, None]
        smooth = add_up(self._every, values, self._size)
        return [smooth.take(places, axis=0).reshape(own.shape) for places, own in zip(self._places, stresses)]
