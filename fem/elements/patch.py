"""Quadrature over cells of one shape, and over their facets."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np

from fem._types import Array
from fem.elements import lagrange
from fem.elements.coordinates import Coordinates
from fem.elements.forms import element_matrices
from fem.elements.mesh import Cells, adjugate, determinant, join

_DEGENERATE = 1e-7  # a Jacobian below this share of the cell's largest has no inverse worth the name
_INWARD = 1e-3  # of the way to the cell's centre; there it has one


def slopes_at_nodes(cells: Cells, order: int) -> tuple[Array, Array]:
    """The shape functions' slopes [reference axis, node, function], and the inverse Jacobians, at the nodes."""
    table = lagrange.basis_at_nodes(cells.shape, order, order)
    jacobian = cells.jacobian(lagrange.basis_at_nodes(cells.shape, cells.degree, order))
    volume = determinant(jacobian)
    if (np.abs(volume).min(axis=1) < _DEGENERATE * np.abs(volume).max(axis=1)).any():
        # A corner of 180°, or a collapsed edge, has no gradient: take it just inside.
        inside = (1 - _INWARD) * lagrange.nodes(cells.shape, order) + _INWARD * lagrange.centre(cells.shape)
        table = lagrange.basis(cells.shape, order, inside)
        jacobian = cells.jacobian(lagrange.basis(cells.shape, cells.degree, inside))
        volume = determinant(jacobian)
    return table[:, 1:].swapaxes(0, 1).copy(), adjugate(jacobian) / volume[..., None, None]


class Patch:
    """Blocks of one shape, taken together to spare Python's overhead. `runs` has each block's cells and region.
    The quadrature is exact up to `richness` times the order."""

    def __init__(self, blocks: Sequence[Cells], order: int, coordinates: Coordinates, richness: int = 2) -> None:
        (self.cells,) = join(blocks)
        self.runs = [(slice(end - len(b), end), b.region) for b, end in zip(blocks, accumulate(map(len, blocks)))]
        self.order, self.degree, shape = order, richness * order + coordinates.revolved, self.cells.shape
        self.table = lagrange.basis_at_quadrature(shape, order, self.degree)  # [point, kind, node]
        self.values = np.ascontiguousarray(self.table[:, 0])
        geometry = lagrange.basis_at_quadrature(shape, self.cells.degree, self.degree)
        jacobian = self.cells.jacobian(geometry)
        volumes = determinant(jacobian)
        self.inverse = adjugate(jacobian) / volumes[..., None, None]  # [cell, point, axis, reference axis]
        self.points = coordinates.in_space(geometry[:, 0] @ self.cells.geometry)
        self.weights = np.abs(volumes) * lagrange.quadrature(shape, self.degree)[1] * coordinates.weight(self.points)

    def matrices(self, coefficients: Array, count: int = 1) -> Array:
        return element_matrices(self.cells.shape, self.order, self.degree, coefficients, count)


@dataclass(frozen=True)
class Border:
    """Quadrature over the same facet of some cells of one patch and region; with no facet, over the cells."""

    patch: int
    region: int
    cells: Array  # rising
    nodes: Array  # of the cell
    values: Array  # [point, node]
    weights: Array  # [cell, point]
    points: Array  # [cell, point, 3]
    facet: int | None = None
    normals: Array | None = None  # [cell, point, axis], outward and of unit length
    tame: bool = True  # False for one cell with a rule of its own, which follows a narrow load

    def of_cells(self, chosen: Array) -> "Border":
        normals = None if self.normals is None else self.normals[chosen]
        return replace(
            self, cells=self.cells[chosen], weights=self.weights[chosen], points=self.points[chosen], normals=normals
        )

    def numbers(self, numbers: Sequence[Array]) -> Array:
        """Its part of each patch's node numbers."""
        return numbers[self.patch][self.cells[:, None], self.nodes]

    def mass(self, density: Array | float) -> Array:
        return (self.values.T * (self.weights * density)[:, None, :]) @ self.values


def within(
    borders: Sequence[tuple[Border, Array]], patch: int, cells: slice
) -> Iterator[tuple[tuple[Array, Array, Array], Array]]:
    """Those of the borders' matrices that belong to some `cells` of a patch, each after its index in their matrices."""
    for border, matrices in borders:
        if border.patch == patch:
            own = slice(*border.cells.searchsorted((cells.start, cells.stop)))
            if own.stop > own.start:
                yield (border.cells[own, None, None] - cells.start, border.nodes[:, None], border.nodes), matrices[own]
