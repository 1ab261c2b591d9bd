"""Averages stress among the cells of one region that share a node: the jumps between them are error."""

import numpy as np

from fem._types import Array
from fem.geometry.mesh import Mesh
from fem.solver.space import Numbering, scatter_matrix


class Smoothing:
    """Small cells count for more, and those in a singular zone neither give nor take."""

    def __init__(self, mesh: Mesh, numbering: Numbering) -> None:
        self._regions = []
        for region in sorted({block.region for block in mesh.blocks}):
            own = [index for index, block in enumerate(mesh.blocks) if block.region == region]
            blocks, numbers = [mesh.blocks[index] for index in own], [numbering.cells[index] for index in own]
            counts = np.concatenate([np.full(len(cells), cells.shape[1]) for cells in numbers])
            places = np.unique(np.concatenate([cells.ravel() for cells in numbers]), return_inverse=True)[1]
            regular = np.repeat(np.concatenate([block.zones for block in blocks]) == -1, counts)
            sizes = np.concatenate([np.ptp(block.geometry, axis=1).prod(axis=1) for block in blocks])
            weights = np.repeat(sizes**-0.5, counts) * regular
            matrix = scatter_matrix(places, places.max() + 1)
            matrix.data = weights / np.maximum(np.bincount(places, weights), 1e-300)[places]
            self._regions.append((own, places, matrix, regular))

    def __call__(self, stresses: list[Array]) -> None:
        """In place, on each block's [cell, node, 6, frame]."""
        for own, places, matrix, regular in self._regions:
            values = np.concatenate([stresses[index].reshape(-1, stresses[index][0, 0].size) for index in own])
            smooth = (matrix @ values)[places]
            smooth[~regular] = values[~regular]
            for index in own:
                count = stresses[index][:, :, 0, 0].size
                stresses[index][...], smooth = smooth[:count].reshape(stresses[index].shape), smooth[count:]
