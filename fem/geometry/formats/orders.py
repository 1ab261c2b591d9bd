"""Where the nodes of a cell lie, in the order of each file format."""

from functools import cache
from itertools import product

import numpy as np

from fem._types import Array
from fem.elements import lagrange

HIGHEST_DEGREE = 5
# Vertices in the order that all the formats share, in our reference coordinates.
VERTICES: dict[str, list[tuple[int, ...]]] = {
    "point": [()],
    "line": [(0,), (1,)],
    "triangle": [(0, 0), (1, 0), (0, 1)],
    "quad": [(0, 0), (1, 0), (1, 1), (0, 1)],
    "tetra": [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)],
    "wedge": [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (0, 1, 1)],
    "hexahedron": [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)],
}
# The edges, faces and insides that carry further nodes, each as its vertices.
_VTK = {
    "point": "",
    "line": "01",
    "triangle": "01 12 20 012",
    "quad": "01 12 23 30 0123",
    "tetra": "01 12 20 03 13 23",
    "wedge": "01 12 20 34 45 53 03 14 25 0143 1254 2035",
    "hexahedron": "01 12 23 30 45 56 67 74 04 15 26 37 0374 1265 0154 3267 0123 4567 01234567",
    "pyramid": "01 12 23 30 04 14 24 34",
}
_AROUND = "01 12 23 30 45 56 67 74 04 15 26 37"
_LAGRANGE = "01 12 32 03 45 56 76 47 04 15 {} 0374 1265 0154 3267 0123 4567 01234567"
_PARTS = {
    "vtk": _VTK,
    "abaqus": _VTK | {"hexahedron": _AROUND + " 01234567 0123 4567 0154 1265 2376 3047"},
    "med": _VTK | {"hexahedron": _AROUND + " 0123 0154 1265 2376 3047 4567 01234567"},
    "exodus": _VTK  # and Nastran
    | {
        "wedge": "01 12 20 03 14 25 34 45 53 0143 1254 2035",
        "hexahedron": "01 12 23 30 04 15 26 37 45 56 67 74 01234567 0123 4567 0374 1265 0154 3267",
    },
    "gmsh": _VTK
    | {
        "tetra": "01 12 20 30 32 31 021 013 032 312 0123",
        "wedge": "01 02 03 12 14 25 34 35 45 021 345 0143 0352 1254 012345",
        "hexahedron": "01 03 04 12 15 23 26 37 45 47 56 67 0321 0154 0473 1265 2376 4567 01234567",
        "pyramid": "01 03 04 12 14 23 24 34",
    },
    "lagrange": _VTK
    | {
        "quad": "01 12 32 03 0123",
        "tetra": "01 12 20 03 13 23 013 231 032 021 0123",
        "wedge": "01 12 20 34 45 53 03 14 25 012 345 0143 1254 2035 012345",
        "hexahedron": _LAGRANGE.format("26 37"),
    },
}
_PARTS["early lagrange"] = _PARTS["lagrange"] | {"hexahedron": _LAGRANGE.format("37 26")}  # VTU before version 2.1
_SERENDIPITY = {"quad": 8, "wedge": 15, "hexahedron": 20}
# The vertices of the sides S1, S2, ... of Abaqus.
SIDES = {
    "triangle": "01 12 20",
    "quad": "01 12 23 30",
    "tetra": "012 031 132 230",
    "wedge": "012 354 0341 1452 2530",
    "hexahedron": "0123 4765 0451 1562 2673 3740",
    "pyramid": "0123 041 142 243 340",
}


def _inside(shape: str, degree: int, order: str, in_rows: bool) -> Array:
    """The nodes strictly inside a shape, as whole numbers out of `degree`: row by row, or as the nodes of a smaller
    cell of that shape."""
    factors = lagrange.FACTORS[shape]
    if shape == "wedge" and not in_rows:
        across, along = _inside("triangle", degree, order, False), _lattice("line", degree - 2, order) + 1
        return np.array([[*point, *height] for point in across for height in along]).reshape(-1, 3)
    if in_rows or shape == "line":
        points = np.array(list(product(range(1, degree), repeat=sum(factors))), int).reshape(-1, sum(factors))[:, ::-1]
        return points[points[:, : factors[0]].sum(axis=1) < degree]
    return _lattice(shape, degree - factors[0] - 1, order) + 1


@cache
def _lattice(shape: str, degree: int, order: str) -> Array:
    """All nodes of a complete cell, as whole numbers out of `degree`."""
    vertices = np.array(VERTICES[shape], int)
    if degree <= 0:
        return np.zeros((int(degree == 0), vertices.shape[1]), int)
    parts = [degree * vertices]
    for word in _PARTS[order][shape].split():
        corners = vertices[list(map(int, word))]
        own = shape if len(word) == len(vertices) else ("line", "triangle", "quad")[len(word) - 2]
        axes = corners[[VERTICES[own].index(tuple(unit)) for unit in np.eye(len(VERTICES[own][0]), dtype=int)]]
        in_rows = "lagrange" in order and shape not in ("triangle", "tetra")
        parts.append(degree * corners[0] + _inside(own, degree, order, in_rows) @ (axes - corners[0]))
    return np.concatenate(parts)


@cache
def places(shape: str, count: int, order: str) -> tuple[int, Array]:
    """The degree of a cell with so many nodes, and their reference coordinates."""
    for degree in range(1, 1 + (HIGHEST_DEGREE if order == "gmsh" or "lagrange" in order else 2)):
        if count == len(lagrange.nodes(shape, degree)) or (degree == 2 and count == _SERENDIPITY.get(shape)):
            return degree, _lattice(shape, degree, order)[:count] / degree
    raise ValueError(f"{shape} cells with {count} nodes are not supported; save the mesh with second-order cells")


@cache
def to_lagrange(shape: str, count: int, order: str) -> tuple[int, Array]:
    """The degree, and the matrix from a cell's nodes in the file to our Lagrange nodes."""
    degree, theirs = places(shape, count, order)
    ours = lagrange.nodes(shape, degree)
    if count == len(ours):
        matrix = np.linalg.inv(lagrange.values(shape, degree, theirs))
    else:
        # Serendipity cells lack face and centre nodes: they span the monomials with at most one factor of degree two.
        powers = np.array([[sum(part[1:]) for part in index] for index in lagrange.lattice(shape, 2)])
        exponents = np.rint(2 * lagrange.even_nodes(shape, 2))[(powers == 2).sum(axis=1) <= 1]
        at_ours, at_theirs = ((points[:, None] ** exponents).prod(axis=2) for points in (ours, theirs))
        matrix = at_ours @ np.linalg.inv(at_theirs)
    # A node on the axis must stay exactly there.
    return degree, np.where(np.abs(matrix - np.rint(matrix)) < 1e-11, np.rint(matrix), matrix)


def pyramid_as_brick(count: int, order: str) -> list[int]:
    """The pyramid's nodes that make a brick, in VTK's order, whose top has shrunk to a point."""
    if count not in (5, 13, 14):
        raise ValueError(f"pyramids with {count} nodes are not supported; save the mesh with second-order cells")
    corners = [0, 1, 2, 3, 4, 4, 4, 4]
    edges = [{4}, *(set(map(int, edge)) for edge in _PARTS[order]["pyramid"].split())]
    middles = [4 + edges.index({corners[int(end)] for end in edge}) for edge in _AROUND.split()]
    return corners + middles * (count > 5)
