"""A mesh as its file states it, and the node orders of the file formats."""

from dataclasses import dataclass, field
from functools import cache

import numpy as np

from fem._types import Array
from fem.geometry import reference

# Vertices in the order that Gmsh, VTK and Abaqus share, in our reference coordinates.
VERTICES: dict[str, list[tuple[int, ...]]] = {
    "point": [()],
    "line": [(0,), (1,)],
    "triangle": [(0, 0), (1, 0), (0, 1)],
    "quad": [(0, 0), (1, 0), (1, 1), (0, 1)],
    "tetra": [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)],
    "wedge": [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (0, 1, 1)],
    "hexahedron": [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)],
}
# The further nodes of second-order cells, each as the vertices that it lies between. Abaqus follows VTK.
_VTK = {
    "point": "",
    "line": "01",
    "triangle": "01 12 20",
    "quad": "01 12 23 30 0123",
    "tetra": "01 12 20 03 13 23",
    "wedge": "01 12 20 34 45 53 03 14 25 0143 1254 2035",
    "hexahedron": "01 12 23 30 45 56 67 74 04 15 26 37 0374 1265 0154 3267 0123 4567 01234567",
}
_GMSH = _VTK | {
    "tetra": "01 12 20 03 23 13",
    "wedge": "01 02 03 12 14 25 34 35 45 0143 0253 1254",
    "hexahedron": "01 03 04 12 15 23 26 37 45 47 56 67 0123 0154 0374 1265 2376 4567 01234567",
}


@dataclass
class Elements:
    """Cells, facets or points of one kind. `nodes` holds the file's node numbers, and `numbers` its element numbers."""

    shape: str
    nodes: Array
    numbers: Array
    groups: dict[str, Array] = field(default_factory=dict)  # a mask for each group
    gmsh_order: bool = False


@dataclass
class RawMesh:
    node_numbers: Array
    points: Array
    elements: list[Elements]
    node_sets: dict[str, Array] = field(default_factory=dict)
    aliases: dict[tuple[int, str], str] = field(default_factory=dict)  # (dimension, number) to the group's name


@cache
def to_lagrange(shape: str, count: int, gmsh_order: bool) -> tuple[int, Array]:
    """The degree, and the matrix from a cell's nodes in the file to our Lagrange nodes."""
    vertices = np.array(VERTICES[shape], float)
    further = [vertices[list(map(int, word))].mean(axis=0) for word in (_GMSH if gmsh_order else _VTK)[shape].split()]
    degree, places = 1 + (count > len(vertices)), np.array([*vertices, *further][:count])
    ours = reference.nodes(shape, degree)
    if count == len(ours):
        return degree, 1.0 * (np.abs(ours[:, None] - places).sum(axis=2) < 1e-9)
    # Serendipity cells lack face and centre nodes: they span the monomials with at most one factor of degree two.
    powers = np.array([[sum(part[1:]) for part in index] for index in reference.lattice(shape, 2)])
    exponents = np.rint(2 * reference.even_nodes(shape, 2))[(powers == 2).sum(axis=1) <= 1]
    if len(exponents) != count:
        raise ValueError(f"{shape} cells with {count} nodes are not supported; use first- or second-order cells")
    at_ours, at_theirs = ((points[:, None] ** exponents).prod(axis=2) for points in (ours, places))
    return degree, at_ours @ np.linalg.inv(at_theirs)
