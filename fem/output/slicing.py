"""Triangles on a plane through a solid, or on its surface."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from fem._types import Array
from fem.output.tessellation import Tessellation, as_tetrahedra

_TRIANGLES = {"triangle": [[0, 1, 2]], "quad": [[0, 1, 2], [0, 2, 3]]}
_FACES = {
    "tetra": [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]],
    "wedge": [[0, 1, 2], [3, 4, 5], [0, 3, 4, 1], [1, 4, 5, 2], [2, 5, 3, 0]],
    "hexahedron": [[0, 1, 2, 3], [4, 7, 6, 5], [0, 4, 5, 1], [1, 5, 6, 2], [2, 6, 7, 3], [3, 7, 4, 0]],
}
# The edges on which a plane meets a tetrahedron, by how many of its corners lie above. Those come first.
_CROSSINGS = {
    1: [[(0, 1), (0, 2), (0, 3)]],
    2: [[(0, 2), (0, 3), (1, 3)], [(0, 2), (1, 3), (1, 2)]],
    3: [[(0, 3), (1, 3), (2, 3)]],
}


class Slice(NamedTuple):
    """`matrix` takes values at a tessellation's points to those at its own, each of which is `nearest` to one."""

    triangles: Array
    parts: Array
    matrix: sparse.csr_array
    nearest: Array


def _of_points(drawn: Tessellation, triangles: list[Array], parts: list[Array]) -> Slice:
    used, numbers = np.unique(np.concatenate(triangles), return_inverse=True)
    matrix = sparse.csr_array((np.ones(len(used)), used, np.arange(len(used) + 1)), (len(used), len(drawn.points)))
    return Slice(numbers.reshape(-1, 3), np.concatenate(parts), matrix, used)


def whole_section(drawn: Tessellation) -> Slice:
    triangles = [vertices[:, _TRIANGLES[shape]].reshape(-1, 3) for shape, vertices, _ in drawn.cells]
    return _of_points(drawn, triangles, [np.full(len(own), cells[2]) for own, cells in zip(triangles, drawn.cells)])


def outside(drawn: Tessellation) -> Slice:
    """The faces that belong to one cell only; an interface has those of both its sides."""
    triangles, parts = [], []
    for shape, size in ("triangle", 3), ("quad", 4):
        found = [(cells[:, own], part) for kind, cells, part in drawn.cells for own in _FACES[kind] if len(own) == size]
        if found:
            faces = np.concatenate([own for own, _ in found])
            _, first, counts = np.unique(np.sort(faces, axis=1), axis=0, return_index=True, return_counts=True)
            triangles.append(faces[first[counts == 1]][:, _TRIANGLES[shape]].reshape(-1, 3))
            owners = np.concatenate([np.full(len(own), part) for own, part in found])
            parts.append(owners[first[counts == 1]].repeat(size - 2))
    return _of_points(drawn, triangles, parts)


def on_plane(drawn: Tessellation, axis: int, level: float) -> Slice | None:
    """Where a face lies in the plane, the cell below it is taken."""
    heights = drawn.points[:, axis] - level
    heights[np.abs(heights) < 1e-10 * np.ptp(heights)] = 0.0
    edges, parts = [np.zeros((0, 3, 2), int)], [np.zeros(0, int)]
    for shape, vertices, region in drawn.cells:
        above = heights[vertices] >= 0
        cells = as_tetrahedra(shape, vertices[above.any(axis=1) & ~above.all(axis=1)])
        cells = np.take_along_axis(cells, np.argsort(heights[cells] < 0, axis=1, kind="stable"), axis=1)
        for count, crossings in _CROSSINGS.items():
            edges.append(cells[(heights[cells] >= 0).sum(axis=1) == count][:, crossings].reshape(-1, 3, 2))
            parts.append(np.full(len(edges[-1]), region))
    upper, lower = np.moveaxis(np.concatenate(edges), -1, 0)
    keys = upper * len(heights) + np.where(heights[upper] == 0, upper, lower)
    kept = (keys != np.roll(keys, 1, axis=1)).all(axis=1)
    if not kept.any():
        return None
    used, numbers = np.unique(keys[kept], return_inverse=True)
    upper, lower = np.divmod(used, len(heights))
    shares = heights[upper] / np.maximum(heights[upper] - heights[lower], 1e-300)
    entries = np.column_stack([1 - shares, shares]).ravel(), np.column_stack([upper, lower]).ravel()
    matrix = sparse.csr_array((*entries, 2 * np.arange(len(used) + 1)), (len(used), len(heights)))
    return Slice(numbers.reshape(-1, 3), np.concatenate(parts)[kept], matrix, np.where(shares < 0.5, upper, lower))
