"""High-order cells as small straight ones, with the nodes doubled on interfaces."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from fem._types import Array
from fem.elements import lagrange
from fem.elements.mesh import Cells, determinant
from fem.geometry.formats.orders import VERTICES, to_lagrange
from fem.solver.fields import Fields, Sample

_MIRRORED = {
    "line": [1, 0],
    "triangle": [0, 2, 1],
    "quad": [0, 3, 2, 1],
    "tetra": [0, 2, 1, 3],
    "wedge": [0, 2, 1, 3, 5, 4],
    "hexahedron": [0, 3, 2, 1, 4, 7, 6, 5],
}

# Anticlockwise as seen from inside the cell.
_INWARD_FACES = {
    "wedge": [[0, 1, 2], [3, 5, 4], [0, 3, 4, 1], [1, 4, 5, 2], [2, 5, 3, 0]],
    "hexahedron": [[0, 1, 2, 3], [4, 7, 6, 5], [0, 4, 5, 1], [1, 5, 6, 2], [2, 6, 7, 3], [3, 7, 4, 0]],
}


@dataclass(frozen=True)
class Tessellation:
    """Straight cells in VTK's vertex order, and for each block the matrix from its nodes to the points."""

    points: Array
    cells: list[tuple[str, Array, int]]  # shape, vertices, region
    singular: Array  # points in a singular zone
    matrices: list[sparse.csr_array]
    fields: Fields
    owners: list[Array]  # for each block, the cell of each of its points

    def sample(self, fields: Fields, frame: int) -> Sample:
        """Of any fields on the same mesh."""
        errors = np.concatenate([errors[own, :, frame] for errors, own in zip(fields.errors, self.owners)])
        regions = np.concatenate([block.regions[own] for block, own in zip(fields.mesh.blocks, self.owners)])
        states = replace(self, fields=fields).states(frame)
        return Sample(self.points, states[..., None], errors[..., None], regions, self.singular - 1)

    def states(self, frame: int) -> Array:
        parts = [
            matrix @ states[..., frame].reshape(matrix.shape[1], -1)
            for matrix, states in zip(self.matrices, self.fields.states)
        ]
        return np.concatenate(parts)


def tessellate(fields: Fields, most_points: int = 6000) -> Tessellation:
    mesh = fields.mesh
    order = int(np.clip((most_points / len(mesh)) ** (1 / mesh.dimension), fields.order, 3 * fields.order))
    keys = [block.node_keys(order) + np.uint64(block.region) for block in mesh.blocks]
    everyone = np.concatenate([own.ravel() for own in keys])
    _, firsts, inverse = np.unique(everyone, return_index=True, return_inverse=True)
    # Points are numbered in the order in which blocks first use them, so each block fills one run of them.
    numbers = np.argsort(np.argsort(firsts))[inverse]
    firsts, start = np.sort(firsts), 0
    points, cells, singular, matrices, owners = [], [], [], [], []
    for block, own in zip(mesh.blocks, keys):
        cell, node = np.divmod(firsts[(firsts >= start) & (firsts < start + own.size)] - start, own.shape[1])
        places, table = block.nodes(order), lagrange.basis_at_nodes(block.shape, fields.order, order)[:, 0]
        count = table.shape[1]
        if order == fields.order:
            matrices.append(
                sparse.csr_array(
                    (np.ones(len(cell)), cell * count + node, np.arange(len(cell) + 1)), (len(cell), len(block) * count)
                )
            )
        else:
            columns = (cell[:, None] * count + np.arange(count)).ravel()
            matrices.append(
                sparse.csr_array(
                    (table[node].ravel(), columns, np.arange(len(cell) + 1) * count), (len(cell), len(block) * count)
                )
            )
        points.append(places[cell, node])
        owners.append(cell)
        singular.append((block.zones[cell] >= 0) | (mesh.cores(points[-1]).places >= 0))
        pieces = lagrange.pieces(block.shape, order)
        turns = np.sign(
            determinant(lagrange.basis_at_centre(block.shape, 1)[0, 1:] @ lagrange.nodes(block.shape, order)[pieces])
        )
        pieces = pieces[:, to_lagrange(block.shape, len(VERTICES[block.shape]), "vtk")[1].argmax(axis=0)]
        vertices = numbers[start : start + own.size].reshape(own.shape)[:, pieces]
        backward = block.orientation[:, None] * turns < 0
        vertices[backward] = vertices[backward][:, _MIRRORED[block.shape]]
        cells.append((block.shape, vertices.reshape(-1, vertices.shape[2]), block.region))
        start += own.size
    return Tessellation(np.concatenate(points), cells, np.concatenate(singular), matrices, fields, owners)


def as_tetrahedra(shape: str, vertices: Array) -> Array:
    """Each cell as cones from its lowest-numbered vertex, over faces that are cut through their own lowest. So
    neighbours cut the face that they share alike."""
    if shape == "tetra":
        return vertices
    apex, parts, owners = vertices.min(axis=1), [], []
    for face in _INWARD_FACES[shape]:
        away = (vertices[:, face] != apex[:, None]).all(axis=1)
        ring = vertices[away][:, face]
        ring = np.take_along_axis(ring, (ring.argmin(axis=1)[:, None] + np.arange(len(face))) % len(face), axis=1)
        parts += [np.column_stack([ring[:, [0, side, side + 1]], apex[away]]) for side in range(1, len(face) - 1)]
        owners += [np.flatnonzero(away)] * (len(face) - 2)
    return np.concatenate(parts)[np.concatenate(owners).argsort(kind="stable")]  # cell by cell, they compress better


def outlines(cells: Cells) -> Array:
    """Points around each cell."""
    corners = np.array(VERTICES[cells.shape], float)
    shares = np.linspace(0, 1, 1 if cells.degree == 1 else 6, endpoint=False)[:, None, None]
    points = (corners + shares * (np.roll(corners, -1, axis=0) - corners)).swapaxes(0, 1)
    return cells.at(points.reshape(-1, corners.shape[1]))
