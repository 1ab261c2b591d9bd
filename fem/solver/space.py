"""The finite-element space of one order on one mesh: quadrature in cells and on faces, and node numbers."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from fem._types import Array
from fem.geometry import reference
from fem.geometry.mesh import Cells, Joint, Mesh, adjugate, determinant
from fem.solver.section import Section

_KEPT_ENTRIES = 4e6  # derivatives are kept between uses while the whole mesh has fewer


class Patch:
    """Quadrature over one block of cells."""

    def __init__(self, cells: Cells, order: int, section: Section, keep: bool) -> None:
        self.cells, self.order, self.section, self._keep = cells, order, section, keep
        degree = 2 * order + section.revolved
        self.table = reference.basis_at_quadrature(cells.shape, order, degree)
        self.values = np.ascontiguousarray(self.table[:, 0])
        self._geometry = reference.basis_at_quadrature(cells.shape, cells.degree, degree)
        volumes = np.abs(determinant(cells.jacobian(self._geometry)))
        self.weights = volumes * reference.quadrature(cells.shape, degree)[1] * section.weight(self.points)
        self._derivatives: Array | None = None

    @property
    def points(self) -> Array:
        return self.section.in_space(self._geometry[:, 0] @ self.cells.geometry)

    def inverse_jacobian(self) -> Array:
        jacobian = self.cells.jacobian(self._geometry)
        return adjugate(jacobian) / determinant(jacobian)[..., None, None]

    def derivatives(self) -> Array:
        """[cell, point, derivative, node]: the gradient of each shape function, then if revolved its value over r."""
        if self._derivatives is not None:
            return self._derivatives
        inverse = self.inverse_jacobian()
        count = inverse.shape[-1]
        transform = np.zeros((*inverse.shape[:2], count + self.section.revolved, count + 1))
        transform[..., :count, 1:] = inverse
        if self.section.revolved:
            transform[..., -1, 0] = 1 / self.points[..., 0]
        result = transform @ self.table
        self._derivatives = result if self._keep else None
        return result

    def mass(self, density: Array | float) -> Array:
        return (self.values.T * (self.weights * density)[:, None, :]) @ self.values

    def laplacian(self, conductivity: Array | float) -> Array:
        scaled = (
            self.derivatives()[:, :, : len(self.section.axes)] * np.sqrt(self.weights * conductivity)[..., None, None]
        )
        scaled = scaled.reshape(len(scaled), -1, scaled.shape[-1])
        return scaled.swapaxes(1, 2) @ scaled


@dataclass(frozen=True)
class Border:
    """Quadrature over the same facet of some cells of one block; with no facet, over the cells themselves."""

    block: int
    cells: Array
    nodes: Array  # of the cell
    values: Array  # [point, node]
    weights: Array  # [cell, point]
    points: Array  # [cell, point, 3]

    def numbers(self, numbering: "Numbering") -> Array:
        return numbering.cells[self.block][self.cells[:, None], self.nodes]

    def mass(self, density: Array | float) -> Array:
        return (self.values.T * (self.weights * density)[:, None, :]) @ self.values


@dataclass(frozen=True)
class Numbering:
    """`cells` has the node numbers of each block. `twins` maps a node on a cut to its double in the layer below."""

    cells: list[Array]
    size: int
    twins: Array

    def gather(self, parts: Iterable[tuple[Array, Array]]) -> Array:
        """Adds up (numbers, values) into one vector."""
        return sum((np.bincount(n.ravel(), v.ravel(), self.size) for n, v in parts), np.zeros(self.size))

    def pieces(self, links: Sequence[Array] = ()) -> Array:
        """For each node, which connected piece it is in."""
        from scipy.sparse.csgraph import connected_components  # a slow import that most runs can do without

        groups = [*self.cells, *links]
        rows = np.concatenate([np.repeat(group[:, 0], group.shape[1]) for group in groups])
        graph = sparse.coo_array(
            (np.ones(len(rows), bool), (rows, np.concatenate([g.ravel() for g in groups]))), (self.size,) * 2
        )
        return connected_components(graph, directed=False)[1]


def scatter_matrix(numbers: Array, size: int) -> sparse.csc_array:
    """The matrix that adds values at `numbers` into vectors of `size`."""
    return sparse.csc_array((np.ones(numbers.size), numbers.ravel(), np.arange(numbers.size + 1)), (size, numbers.size))


class Space:
    def __init__(self, mesh: Mesh, order: int, section: Section) -> None:
        # Geometry of a higher degree than the fields would leave rigid rotations out of the space.
        blocks = [b if b.degree <= order else replace(b, degree=order, geometry=b.nodes(order)) for b in mesh.blocks]
        self.mesh, self.order, self.section = replace(mesh, blocks=tuple(blocks)), order, section
        keep = sum(len(block) * len(reference.nodes(block.shape, order)) ** 2 for block in blocks) * 3 < _KEPT_ENTRIES
        self.patches = [Patch(block, order, section, keep) for block in blocks]
        self._borders: dict[tuple[int, ...], list[Border]] = {}

    @cached_property
    def _whole(self) -> Numbering:
        keys = [block.node_keys(self.order) for block in self.mesh.blocks]
        unique, numbers = np.unique(np.concatenate([key.ravel() for key in keys]), return_inverse=True)
        parts = np.split(numbers, np.cumsum([key.size for key in keys])[:-1])
        return Numbering(
            [part.reshape(key.shape) for part, key in zip(parts, keys)], len(unique), np.arange(len(unique))
        )

    def facet_nodes(self, labels: Sequence[int], numbering: Numbering) -> Array:
        """A mask of the nodes on facets with these labels."""
        mask = np.zeros(numbering.size, bool)
        for block, cells, number in self.mesh.facets(labels):
            mask[
                numbering.cells[block][
                    cells[:, None], reference.facet(self.mesh.blocks[block].shape, self.order, number).nodes
                ]
            ] = True
        return mask

    def numbering(self, is_cut: Callable[[Joint], bool]) -> Numbering:
        """Node numbers, doubled across the joints that are cut. The edge of a cut stays joined."""
        whole, joints = self._whole, self.mesh.joints
        if not any(map(is_cut, joints)):
            return whole
        cells, size, twins = list(whole.cells), whole.size, whole.twins.copy()
        for above in sorted({joint.above for joint in joints if is_cut(joint)}):
            cut, intact = (
                self.facet_nodes(
                    [n for j in joints if j.above == above and is_cut(j) == wanted for n in j.labels], whole
                )
                for wanted in (True, False)
            )
            doubled = np.flatnonzero(cut & ~intact)
            renumbered = np.arange(size)
            twins[doubled] = renumbered[doubled] = size + np.arange(len(doubled))
            size += len(doubled)
            cells = [
                renumbered[own] if block.region == above + 1 else own for own, block in zip(cells, self.mesh.blocks)
            ]
        # Where a hole ends on the interface, a node has cells on one side only.
        used = np.zeros(size, bool)
        for own in cells:
            used[own] = True
        compact = np.cumsum(used) - 1
        twins = np.concatenate([np.where(used[twins], twins, whole.twins), np.arange(whole.size, size)])
        return Numbering([compact[own] for own in cells], int(used.sum()), compact[twins[used]])

    def positions(self, numbering: Numbering) -> Array:
        points = np.empty((numbering.size, self.mesh.dimension))
        for block, numbers in zip(self.mesh.blocks, numbering.cells):
            points[numbers] = block.nodes(self.order)
        return points

    def face_quadrature(self, block: int, cells: Array, number: int) -> tuple[Border, Array]:
        """A border and its unit normals. Loads are not polynomials, so the rule is richer than in the cells."""
        owner, degree = self.mesh.blocks[block], 2 * self.order + 4
        facet = reference.facet(owner.shape, self.order, number)
        table = reference.basis_at_quadrature(facet.shape, owner.degree, degree)
        normals = owner.normals(cells, number, table)
        areas = np.sqrt((normals**2).sum(axis=-1))
        points = self.section.in_space(
            table[:, 0] @ owner.geometry[cells[:, None], reference.facet(owner.shape, owner.degree, number).nodes]
        )
        weights = areas * reference.quadrature(facet.shape, degree)[1] * self.section.weight(points)
        values = np.ascontiguousarray(reference.basis_at_quadrature(facet.shape, self.order, degree)[:, 0])
        return Border(block, cells, facet.nodes, values, weights, points), normals / areas[..., None]

    def borders(self, labels: tuple[int, ...]) -> list[Border]:
        if labels not in self._borders:
            self._borders[labels] = [self.face_quadrature(*found)[0] for found in self.mesh.facets(labels)]
        return self._borders[labels]

    def volumes(self, regions: Sequence[int]) -> list[Border]:
        return [
            Border(
                index,
                np.arange(len(patch.cells)),
                np.arange(patch.values.shape[1]),
                patch.values,
                patch.weights,
                patch.points,
            )
            for index, patch in enumerate(self.patches)
            if patch.cells.region in regions
        ]
