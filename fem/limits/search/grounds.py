"""Where to search: the whole body, or a sheet at some depth under a face. Each is a set of patches with coordinates of
their own, so that a search can follow a curved wall."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from fem._types import Array
from fem.elements import lagrange
from fem.elements.mesh import Cells, unit
from fem.geometry.boxes import mapped, to_cube
from fem.geometry.cutting import strands
from fem.solver.fields import Fields, Sample
from fem.solver.slab.superposition import Superposition
from fem.solver.solution import AnyFields

_LEVELS = 4  # in a group of a slab
# From patches and coordinates in them: the coordinates kept in range, the points, and on a sheet the outward normals.
Chart = Callable[[Array, Array], tuple[Array, Array, Array]]


@dataclass(frozen=True)
class Survey:
    """Points so close that a peak between them is at most a tenth higher. A group has at most one such peak."""

    sample: Sample
    patches: Array
    coordinates: Array
    steps: Array  # to the next points, along each coordinate
    groups: Array
    normals: Array
    chart: Chart
    lattice: tuple[str, int] | None = None  # the shape and order of each patch's points, if they are its nodes

    def walls(self, point: int) -> Array:
        """[2, coordinate]: the range of a climb from there. In a slab it ends a level beyond its group, where the climb
        of the next group takes over; a patch is bounded by its chart."""
        walls = np.outer([-np.inf, np.inf], np.ones(self.coordinates.shape[1]))
        if not self.lattice and walls.shape[1] > 2:
            walls[:, 2] = self.coordinates[point, 2] // _LEVELS * _LEVELS + np.array([-1, _LEVELS])
        return walls

    @cached_property
    def links(self) -> Array:
        """[link, 2]: the points that are neighbours."""
        if self.lattice:
            pieces = lagrange.pieces(*self.lattice)
            ends = [own.pairs for own in strands(self.lattice[0])] if pieces.shape[1] > 1 else [np.zeros((0, 2), int)]
            pairs = np.unique(np.sort(pieces[:, np.concatenate(ends)].reshape(-1, 2)), axis=0)
            count = len(lagrange.nodes(*self.lattice))
            return (np.arange(0, len(self.patches), count)[:, None, None] + pairs).reshape(-1, 2)
        found = []
        for axis in range(self.coordinates.shape[1]):
            others = np.column_stack([np.delete(self.coordinates, axis, axis=1), self.patches])
            order = np.lexsort((self.coordinates[:, axis], *others.T))
            found.append(np.column_stack([order[:-1], order[1:]])[~np.diff(others[order], axis=0).any(axis=1)])
        return np.concatenate(found)


def _in_cells(cells: Cells, patches: Array, cube: Array) -> tuple[Array, Array, Array]:
    cube = cube.clip(0, 1)
    points = mapped(cells, patches, cube[:, None])[:, 0, 0]
    return cube, points, 0 * points


def _under_facets(facets: Cells, signs: Array, depth: float, patches: Array, cube: Array) -> tuple[Array, Array, Array]:
    cube = cube.clip(0, 1)
    # A collapsed corner has no normal of its own.
    places, inside = (
        mapped(facets, patches, own[:, None], slopes=True)[:, 0] for own in (cube, cube.clip(1e-6, 1 - 1e-6))
    )
    normals = signs[patches, None] * unit(lagrange.cross(inside[:, 1:]))
    return cube, places[:, 0] - depth * normals, normals


def _on_slab(
    fields: Superposition, levels: Array, side: float, patches: Array, polar: Array
) -> tuple[Array, Array, Array]:
    """The third coordinate counts the levels."""
    polar = np.column_stack([polar[:, :2], polar[:, 2:].clip(0, len(levels) - 1)])
    heights = (
        np.interp(polar[:, 2], np.arange(len(levels)), levels) if len(levels) > 1 else np.full(len(polar), levels[0])
    )
    return (
        polar,
        np.column_stack([fields.plan.place(patches, polar), heights]),
        np.tile([0.0, 0.0, side], (len(polar), 1)),
    )


def _lattice(cells: Cells, order: int) -> tuple[Array, Array, Array]:
    nodes = to_cube(cells.shape, lagrange.nodes(cells.shape, order))
    cube = np.tile(nodes, (len(cells), 1))
    return np.repeat(np.arange(len(cells)), len(nodes)), cube, np.full(cube.shape, 1.0 / order)


@dataclass(frozen=True)
class Ground:
    """With no faces, the whole body."""

    faces: tuple[str, ...] = ()
    depth: float = 0.0

    def _of_slab(self, fields: Superposition) -> Iterator[Survey]:
        plan = fields.plan
        for side, face in (1.0, "top"), (-1.0, "bottom"):
            if face in self.faces:
                level = np.array([fields.plate.mesh.bounds[int(side > 0), 0] - side * self.depth])
                chart = partial(_on_slab, fields, level, side)
                normals = chart(plan.owners, plan.polar)[2]
                yield Survey(
                    fields.grid(plan.points, level), plan.owners, plan.polar, plan.steps, plan.groups, normals, chart
                )
        for sample, chosen, levels in () if self.faces else fields.survey():
            point, level = np.repeat(np.arange(len(plan.points)), len(chosen)), np.tile(chosen, len(plan.points))
            coordinates, steps = (
                np.column_stack([plan.polar[point], level]),
                np.column_stack([plan.steps[point], 1 + 0 * level]),
            )
            groups, chart = plan.groups[point] * len(levels) + level // _LEVELS, partial(_on_slab, fields, levels, 0.0)
            yield Survey(sample, plan.owners[point], coordinates, steps / 2, groups, 0 * sample.points, chart)

    def surveys(self, fields: AnyFields, symmetric: bool) -> Iterator[Survey]:
        """Where all that is measured is as `symmetric` as these fields, their mirror images hold nothing new."""
        if not isinstance(fields, Fields):
            yield from self._of_slab(fields)
            return
        mesh = fields.mesh
        order = fields.order * (2 if mesh.dimension - bool(self.faces) < 2 else 1)
        blocks = mesh.blocks[: len(mesh.blocks) >> len(mesh.mirrored) * symmetric]
        for block, sample in () if self.faces else zip(blocks, fields.survey(order)):
            patches, cube, steps = _lattice(block, order)
            chart = partial(_in_cells, block)
            yield Survey(sample, patches, cube, steps, patches, 0 * sample.points, chart, (block.shape, order))
        for index, cells, number in mesh.facets(mesh.labels_of(self.faces)):
            block = mesh.blocks[index]
            facets, signs = (
                block.facets(cells, number),
                lagrange.facet(block.shape, 1, number).sign * block.orientation[cells],
            )
            patches, cube, steps = _lattice(facets, order)
            chart = partial(_under_facets, facets, signs, self.depth)
            _, points, normals = chart(patches, cube)
            sample = fields.sample(points, -1 if self.depth else block.region)
            yield Survey(sample, patches, cube, steps, patches, normals, chart, (facets.shape, order))


WHOLE_BODY = Ground()
