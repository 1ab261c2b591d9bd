"""The finite-element space of one order on one mesh: its patches, borders and node numbers."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate

import numpy as np
from scipy import sparse

from fem._types import Array
from fem.algebra.factor import Group
from fem.algebra.sums import add_up, end_to_end
from fem.elements import lagrange
from fem.elements.coordinates import Coordinates
from fem.elements.mesh import Cells, Joint, Mesh
from fem.elements.patch import Border, Patch

_PATCH_NODES = 20_000  # blocks are joined up to this size, counted cell by cell


@dataclass(frozen=True)
class Numbering:
    """`cells` has the node numbers of each patch. `twins` maps a node on a cut to its double in the layer below."""

    cells: list[Array]
    size: int
    twins: Array

    @cached_property
    def _every(self) -> Array:
        return end_to_end(self.cells)

    def assemble(self, parts: Sequence[Array]) -> Array:
        """[node, column]: the sum of each patch's [cell, node, column]."""
        return add_up(self._every, end_to_end(parts), self.size)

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


def _batches(blocks: Sequence[Cells], order: int) -> list[list[Cells]]:
    batches: list[list[Cells]] = []
    kind, nodes = None, 0
    for block in blocks:
        own = len(block) * len(lagrange.lattice(block.shape, order))
        if (block.shape, block.degree) != kind or nodes + own > _PATCH_NODES:
            kind, nodes = (block.shape, block.degree), 0
            batches.append([])
        batches[-1].append(block)
        nodes += own
    return batches


class Space:
    """`joined` is the mesh with a block for each patch."""

    def __init__(self, mesh: Mesh, order: int, coordinates: Coordinates, richness: int = 2) -> None:
        # Geometry of a higher degree than the fields would leave rigid rotations out of the space.
        blocks = [b if b.degree <= order else replace(b, degree=order, geometry=b.nodes(order)) for b in mesh.blocks]
        self.mesh = mesh if blocks == list(mesh.blocks) else replace(mesh, blocks=tuple(blocks))
        self.order, self.coordinates, self.richness = order, coordinates, richness
        self.patches = [Patch(batch, order, coordinates, richness) for batch in _batches(blocks, order)]
        self.joined = replace(mesh, blocks=tuple(patch.cells for patch in self.patches))
        starts = accumulate((len(patch.cells) for patch in self.patches), initial=0)
        self.cell_numbers = [start + np.arange(len(patch.cells)) for patch, start in zip(self.patches, starts)]
        self._borders: dict[tuple[int, ...], list[Border]] = {}

    def by_block(self, arrays: Sequence[Array]) -> list[Array]:
        """From an array [cell, ...] for each patch, views for each block of the mesh."""
        return [array[cells] for patch, array in zip(self.patches, arrays) for cells, _ in patch.runs]

    @cached_property
    def _whole(self) -> Numbering:
        keys = [block.node_keys(self.order) for block in self.joined.blocks]
        unique, numbers = np.unique(np.concatenate([key.ravel() for key in keys]), return_inverse=True)
        parts = np.split(numbers, np.cumsum([key.size for key in keys])[:-1])
        return Numbering(
            [part.reshape(key.shape) for part, key in zip(parts, keys)], len(unique), np.arange(len(unique))
        )

    def facet_nodes(self, labels: Sequence[int], numbering: Numbering) -> Array:
        """A mask of the nodes on facets with these labels."""
        mask = np.zeros(numbering.size, bool)
        for block, cells, number in self.joined.facets(labels):
            mask[
                numbering.cells[block][
                    cells[:, None], lagrange.facet(self.joined.blocks[block].shape, self.order, number).nodes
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
                np.where(block.regions[:, None] == above + 1, renumbered[own], own)
                for own, block in zip(cells, self.joined.blocks)
            ]
        # Where a hole ends on the interface, a node has cells on one side only.
        used = np.zeros(size, bool)
        for own in cells:
            used[own] = True
        compact = np.cumsum(used) - 1
        twins = np.concatenate([np.where(used[twins], twins, whole.twins), np.arange(whole.size, size)])
        return Numbering([compact[own] for own in cells], int(used.sum()), compact[twins[used]])

    def groups(self, numbering: Numbering, count: int = 1) -> list[Group]:
        """Each patch's unknowns, for a field with `count` components at each node."""
        return [
            Group(
                (count * numbers[..., None] + np.arange(count)).reshape(len(numbers), -1),
                count * lagrange.boundary_count(block.shape, self.order),
                cells,
            )
            for block, numbers, cells in zip(self.joined.blocks, numbering.cells, self.cell_numbers)
        ]

    def positions(self, numbering: Numbering) -> Array:
        points = np.empty((numbering.size, self.mesh.dimension))
        for block, numbers in zip(self.joined.blocks, numbering.cells):
            points[numbers] = block.nodes(self.order)
        return points

    def _border(self, block: int, cells: Array, number: int) -> Border:
        """Loads are not polynomials, so the rule is richer than in the cells."""
        owner, degree = self.joined.blocks[block], 2 * self.order + 4
        facet = lagrange.facet(owner.shape, self.order, number)
        table = lagrange.basis_at_quadrature(facet.shape, owner.degree, degree)
        normals = owner.normals(cells, number, table)
        areas = np.sqrt((normals**2).sum(axis=-1))
        points = self.coordinates.in_space(
            table[:, 0] @ owner.geometry[cells[:, None], lagrange.facet(owner.shape, owner.degree, number).nodes]
        )
        weights = areas * lagrange.quadrature(facet.shape, degree)[1] * self.coordinates.weight(points)
        values = np.ascontiguousarray(lagrange.basis_at_quadrature(facet.shape, self.order, degree)[:, 0])
        region = int(owner.regions[cells[0]])
        return Border(block, region, cells, facet.nodes, values, weights, points, number, normals / areas[..., None])

    def borders(self, labels: tuple[int, ...]) -> list[Border]:
        if labels not in self._borders:
            self._borders[labels] = [
                self._border(index, cells[self.joined.blocks[index].regions[cells] == region], number)
                for index, cells, number in self.joined.facets(labels)
                for region in sorted(set(self.joined.blocks[index].regions[cells].tolist()))
            ]
        return self._borders[labels]

    def volumes(self, regions: Sequence[int]) -> list[Border]:
        return [
            Border(
                index,
                region,
                np.arange(cells.start, cells.stop),
                np.arange(patch.values.shape[1]),
                patch.values,
                patch.weights[cells],
                patch.points[cells],
            )
            for index, patch in enumerate(self.patches)
            for cells, region in patch.runs
            if region in regions
        ]
