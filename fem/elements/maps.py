"""From reference coordinates to space, with no higher degree along each factor than the cells need. A curved cell that
was extruded is straight in most directions, and so takes a fraction of its nodes."""

import numpy as np

from fem._types import Array
from fem.elements import lagrange
from fem.elements.mesh import Cells, adjugate, determinant

_STRAIGHT = 1e-11  # of a cell: so far its nodes may lie from where a simpler map puts them


class Maps:
    """Places count from each cell's first node, so that small cells far from the origin keep their digits. `inverse` is
    each cell's inverse Jacobian at its centre, which holds throughout those that are `affine`."""

    def __init__(self, block: Cells) -> None:
        self.shape, self.origins = block.shape, block.geometry[:, 0]
        local, nodes = block.geometry - block.geometry[:, :1], lagrange.nodes(block.shape, block.degree)
        jacobian = block.jacobian(lagrange.basis_at_centre(block.shape, block.degree))[:, 0]
        volume = determinant(jacobian)
        self.inverse = adjugate(jacobian) / np.where(volume == 0, np.inf, volume)[:, None, None]
        self.affine = np.abs(local @ self.inverse - (nodes - nodes[0])).max(axis=(1, 2)) < _STRAIGHT

        def controls(degrees: list[int]) -> Array:
            return lagrange.values(block.shape, block.degree, lagrange.mixed_nodes(block.shape, degrees)) @ local

        count = len(lagrange.FACTORS[block.shape])
        degrees = np.full((len(block), count), block.degree)
        for factor in range(count * (block.degree > 1)):
            lower = [1 if own == factor else block.degree for own in range(count)]
            misses = (lagrange.mixed_basis(block.shape, lower, nodes)[:, 0] @ controls(lower) - local) @ self.inverse
            degrees[(np.abs(misses).max(axis=(1, 2)) < _STRAIGHT) & (volume != 0), factor] = 1
        _, firsts, self._kinds = np.unique(degrees @ 100 ** np.arange(count), return_index=True, return_inverse=True)
        self._maps = [(own, controls(own)) for own in degrees[firsts].tolist()]

    def __call__(self, cells: Array, coordinates: Array) -> Array:
        """[point, 0, axis] is the place, and [point, 1 + reference axis, axis] its slopes."""
        found = np.empty((len(cells), 1 + coordinates.shape[1], self.origins.shape[1]))
        for kind, (degrees, controls) in enumerate(self._maps):
            if len(own := np.flatnonzero(self._kinds[cells] == kind)):
                found[own] = lagrange.mixed_basis(self.shape, degrees, coordinates[own]) @ controls[cells[own]]
        return found

    def boxes(self) -> Array:
        """The least and the greatest [2, cell, axis] of points close enough to follow each curve."""
        found = np.empty((2, *self.origins.shape))
        for kind, (degrees, controls) in enumerate(self._maps):
            points = lagrange.mixed_nodes(self.shape, [2 * own if own > 1 else 1 for own in degrees])
            table = lagrange.mixed_basis(self.shape, degrees, points)[:, 0]
            places = controls[self._kinds == kind].swapaxes(1, 2) @ table.T
            found[:, self._kinds == kind] = places.min(axis=2), places.max(axis=2)
        return self.origins + found
