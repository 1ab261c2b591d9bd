"""Turns a file's elements into cells that the solver has: none collapsed, and no pyramids."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations

import numpy as np

from fem._types import Array
from fem.elements import lagrange
from fem.geometry.formats.orders import SIDES, VERTICES, places, pyramid_as_brick, to_lagrange
from fem.geometry.formats.raw import ABSENT, Elements, RawMesh


@dataclass(frozen=True)
class Batch:
    """Cells or facets of one kind. `vertices` are rows of the file's points, in the order of the files."""

    shape: str
    degree: int
    vertices: Array
    geometry: Array  # [cell, Lagrange node, axis]
    numbers: Array
    groups: dict[str, Array]

    @property
    def dimension(self) -> int:
        return lagrange.dimension_of(self.shape)

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, chosen: Array) -> "Batch":
        groups = {name: mask[chosen] for name, mask in self.groups.items()}
        return Batch(
            self.shape, self.degree, self.vertices[chosen], self.geometry[chosen], self.numbers[chosen], groups
        )

    def part(self, shape: str, corners: Array) -> "Batch":
        """The piece of each cell between `corners`, which are [vertex, reference axis]."""
        inside = (
            lagrange.values(shape, 1, lagrange.nodes(shape, self.degree)) @ to_lagrange(shape, len(corners), "vtk")[1]
        )
        return replace(
            self, shape=shape, geometry=lagrange.values(self.shape, self.degree, inside @ corners) @ self.geometry
        )


def rows_of(raw: RawMesh, numbers: Array) -> Array:
    """The rows of the nodes with these numbers; -1 for those that the file lacks. Of two with one number, the last."""
    order = np.argsort(raw.node_numbers, kind="stable")
    found = order[np.searchsorted(raw.node_numbers, numbers, side="right", sorter=order) - 1]
    return np.where(raw.node_numbers[found] == numbers, found, -1)


def node_rows(raw: RawMesh, block: Elements) -> Array:
    rows = rows_of(raw, block.nodes)
    corners = 5 if block.shape == "pyramid" else len(VERTICES[block.shape])
    missing = np.argwhere((rows < 0) & ((block.nodes != ABSENT) | (np.arange(rows.shape[1]) < corners)))
    if len(missing):
        cell, node = missing[0]
        raise ValueError(
            f"element {block.numbers[cell]} uses node {max(block.nodes[cell, node], 0)}, which the file lacks; it is "
            "truncated or damaged"
        )
    return rows


def batch_of(block: Elements, rows: Array, points: Array) -> Batch:
    shape, order = block.shape, block.order
    if shape == "pyramid":
        shape, order, rows = "hexahedron", "vtk", rows[:, pyramid_as_brick(rows.shape[1], order)]
    degree, matrix = to_lagrange(shape, rows.shape[1], order)
    vertices, given = rows[:, : len(VERTICES[shape])], points[rows]
    if (rows < 0).any():
        straight = lagrange.values(shape, 1, places(shape, rows.shape[1], order)[1])
        straight = straight @ to_lagrange(shape, vertices.shape[1], "vtk")[1] @ points[vertices]
        given = np.where(rows[..., None] < 0, straight, given)
    return Batch(shape, degree, vertices, matrix @ given, block.numbers, block.groups)


def _faces(shape: str) -> list[list[int]]:
    return [list(map(int, word)) for word in SIDES[shape].split()]


def _simpler(shape: str, same: tuple[int, ...]) -> tuple[str, list[int]] | None:
    """The shape and vertices of a cell in which vertex k is the same node as vertex `same[k]`; None if we have none."""
    distinct, dimension = list(dict.fromkeys(same)), lagrange.dimension_of(shape)
    if len(distinct) == dimension + 1:
        return lagrange.SHAPES[(dimension,)], distinct
    faces = [list(dict.fromkeys(same[corner] for corner in face)) for face in _faces(shape)] if dimension == 3 else []
    ends = [face for face in faces if len(face) == 3]
    if len(distinct) != 6 or len(ends) != 2 or set(ends[0]) & set(ends[1]):
        return None
    edges = {frozenset(pair) for face in faces for pair in zip(face, face[1:] + face[:1])}
    across = [[top for top in ends[1] if frozenset((bottom, top)) in edges] for bottom in ends[0]]
    return ("wedge", ends[0] + [own[0] for own in across]) if all(len(own) == 1 for own in across) else None


@cache
def _between(shape: str, same: tuple[int, ...], simpler: str, corners: tuple[int, ...], degree: int) -> Array:
    """Where the nodes of a cell on some of the vertices lie in the collapsed one: each between the nearest copies of
    the vertices around it."""
    vertices = np.array(VERTICES[shape], float)
    weights = (
        lagrange.values(simpler, 1, lagrange.nodes(simpler, degree)) @ to_lagrange(simpler, len(corners), "vtk")[1]
    )
    points = []
    for row in weights:
        copies = np.array(
            np.meshgrid(*(np.flatnonzero(np.equal(same, corners[k])) for k in np.flatnonzero(row > 1e-9)))
        )
        choices = vertices[copies.reshape(len(copies), -1).T]
        points.append(row[row > 1e-9] @ choices[choices.var(axis=1).sum(axis=1).argmin()])
    return lagrange.values(shape, degree, np.array(points))


def _patterns(batch: Batch) -> Iterator[tuple[tuple[int, ...], Batch]]:
    """Cells with the same vertices repeated."""
    same = (batch.vertices[:, :, None] == batch.vertices[:, None]).argmax(axis=2)
    if (same == np.arange(same.shape[1])).all():
        yield tuple(same[0].tolist()), batch
        return
    patterns, which = np.unique(same, axis=0, return_inverse=True)
    for index, pattern in enumerate(patterns.tolist()):
        yield tuple(pattern), batch[which.ravel() == index]


def _simplices(batch: Batch) -> list[Batch]:
    """Each face is cut from its lowest-numbered vertex, and each cell is filled from its own, so neighbours agree."""
    shape = lagrange.SHAPES[(batch.dimension,)]
    if batch.shape == shape:
        return [batch]
    if batch.degree > 2:
        raise ValueError("pyramids among cells above second order are not supported; mesh it with second-order cells")
    rows, vertices = np.arange(len(batch))[:, None], np.array(VERTICES[batch.shape], float)
    apex = batch.vertices.argmin(axis=1)[:, None]
    lattice = lagrange.even_nodes(batch.shape, batch.degree)
    middle = np.abs((vertices[:, None] + vertices)[:, :, None] / 2 - lattice).sum(axis=3).argmin(axis=2)
    distances = ((vertices[:, None] - vertices) ** 2).sum(axis=2)
    parts = []
    for face in _faces(batch.shape) if batch.dimension == 3 else [[0, 1, 2, 3]]:
        first = batch.vertices[:, face].argmin(axis=1)[:, None]
        away = (batch.vertices[:, face] != batch.vertices[rows, apex]).all(axis=1) | (batch.dimension == 2)
        for step in range(1, len(face) - 1):
            corners = np.array(face)[(first + np.array([0, step, step + 1])) % len(face)]
            corners = np.hstack([apex, corners]) if batch.dimension == 3 else corners
            nodes = batch.vertices[rows, corners]
            pairs = [(k, k) for k in range(nodes.shape[1])]
            pairs += [(0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)][: (batch.degree - 1) * 3 * (batch.dimension - 1)]
            copies = batch.vertices[:, None] == nodes[:, :, None]
            nearest = [
                np.where(copies[:, a, :, None] & copies[:, b, None], distances, 9)
                .reshape(len(batch), -1)
                .argmin(axis=1)
                for a, b in pairs
            ]
            given = batch.geometry[rows, middle.ravel()[np.column_stack(nearest)]]
            own = replace(batch, shape=shape, vertices=nodes, geometry=to_lagrange(shape, len(pairs), "vtk")[1] @ given)
            sound = np.all([nodes[:, a] != nodes[:, b] for a, b in combinations(range(nodes.shape[1]), 2)], axis=0)
            parts.append(own[away & sound])
    return list(filter(len, parts))


def mended(batches: list[Batch], dimension: int) -> tuple[list[Batch], list[str]]:
    """The cells and facets, with a note if the mesh had to change."""
    result, awkward = [], False
    for same, batch in (pair for own in batches for pair in _patterns(own)):
        count = len(set(same))
        if count == len(same):
            result.append(batch)
        elif count <= batch.dimension:
            if batch.dimension == dimension:
                raise ValueError(
                    f"cell {batch.numbers[0]} is folded or flat: it repeats its nodes; mend the mesh there"
                )
        elif simpler := _simpler(batch.shape, same):
            shape, corners = simpler
            geometry = _between(batch.shape, same, shape, tuple(corners), batch.degree) @ batch.geometry
            result.append(replace(batch, shape=shape, vertices=batch.vertices[:, corners], geometry=geometry))
        else:
            result.append(batch)
            awkward = True
    if not awkward:
        return result, []
    result = [part for batch in result for part in (_simplices(batch) if batch.dimension > 1 else [batch])]
    return result, ["The mesh has pyramids, so all of its cells are cut into tetrahedra."]
