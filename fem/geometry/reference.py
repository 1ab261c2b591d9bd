"""Lagrange elements of any order on reference cells.

Every cell is a product of simplices (a wedge is a triangle times a line), so one construction serves them all. Nodes
lie symmetrically, at Gauss-Lobatto points along each edge, so neighbours match however their vertices are numbered.
"""

import math
from dataclasses import dataclass
from functools import cache, reduce
from itertools import pairwise, permutations, product

import numpy as np

from fem._types import Array

FACTORS: dict[str, tuple[int, ...]] = {
    "point": (),
    "line": (1,),
    "triangle": (2,),
    "quad": (1, 1),
    "tetra": (3,),
    "wedge": (2, 1),
    "hexahedron": (1, 1, 1),
}
SHAPES = {factors: shape for shape, factors in FACTORS.items()}
Index = tuple[tuple[int, ...], ...]  # a node's whole-number barycentric coordinates in each factor


def dimension_of(shape: str) -> int:
    return sum(FACTORS[shape])


@cache
def _simplex_lattice(dimension: int, order: int) -> tuple[tuple[int, ...], ...]:
    if dimension == 0:
        return ((order,),)
    return tuple(
        (first, *rest) for first in range(order, -1, -1) for rest in _simplex_lattice(dimension - 1, order - first)
    )


@cache
def _product_order(shape: str, order: int) -> tuple[list[Index], Array]:
    plain = list(product(*(_simplex_lattice(dimension, order) for dimension in FACTORS[shape])))
    return plain, np.argsort([all(map(all, index)) for index in plain], kind="stable")


@cache
def lattice(shape: str, order: int) -> dict[Index, int]:
    """The number of each node. Those inside the cell come last, so that they can be sliced off."""
    plain, sequence = _product_order(shape, order)
    return {plain[position]: number for number, position in enumerate(sequence)}


@cache
def boundary_count(shape: str, order: int) -> int:
    return sum(not all(map(all, index)) for index in lattice(shape, order))


def _jacobi_rule(off_diagonal: Array) -> tuple[Array, Array]:
    points, vectors = np.linalg.eigh(np.diag(off_diagonal, 1) + np.diag(off_diagonal, -1))
    return (points - points[::-1]) / 4 + 0.5, vectors[0] ** 2


@cache
def gauss(count: int) -> tuple[Array, Array]:
    """Gauss points and weights on (0, 1), by Golub and Welsch."""
    steps = np.arange(1, count)
    return _jacobi_rule(steps / np.sqrt(4.0 * steps**2 - 1))


@cache
def _simplex_nodes(dimension: int, order: int) -> Array:
    """Blyth and Pozrikidis' grid."""
    steps = np.arange(1, order - 1)
    inner = (
        _jacobi_rule(np.sqrt(steps * (steps + 2) / (2.0 * steps + 1) / (2 * steps + 3)))[0]
        if order > 1
        else np.zeros(0)
    )
    index = np.array(_simplex_lattice(dimension, order))
    places = np.concatenate([[0.0], inner, [1.0]])[index]
    return (places + (index > 0) * (1 - places.sum(1, keepdims=True)) / (index > 0).sum(1, keepdims=True))[:, 1:]


def _grid(parts: list[Array]) -> Array:
    """All combinations of the rows of several point sets; the first varies slowest."""
    points = np.zeros((1, 0))
    for part in parts:
        points = np.hstack([np.repeat(points, len(part), axis=0), np.tile(part, (len(points), 1))])
    return points


@cache
def nodes(shape: str, order: int) -> Array:
    return _grid([_simplex_nodes(dimension, order) for dimension in FACTORS[shape]])[_product_order(shape, order)[1]]


@cache
def even_nodes(shape: str, order: int) -> Array:
    """The lattice, evenly spaced."""
    rows = [[step / order for part in index for step in part[1:]] for index in lattice(shape, order)]
    return np.array(rows).reshape(len(rows), -1)


@cache
def centre(shape: str) -> Array:
    return nodes(shape, 1).mean(axis=0, keepdims=True)


def barycentric(shape: str, points: Array) -> list[Array]:
    """Each factor's barycentric coordinates; side by side, column k is zero on facet k."""
    parts, start = [], 0
    for dimension in FACTORS[shape]:
        part = points[:, start : start + dimension]
        parts.append(np.hstack([1 - part.sum(axis=1, keepdims=True), part]))
        start += dimension
    return parts


def _monomials(coordinates: Array, order: int, slopes: bool) -> list[Array]:
    """Bernstein's products of barycentric powers, then their derivatives; each is [point, node]."""
    exponents = np.array(_simplex_lattice(coordinates.shape[1] - 1, order)).T
    powers = np.ones((order + 1, *coordinates.T.shape))
    for power in range(order):
        powers[power + 1] = powers[power] * coordinates.T
    factors = [powers[exponent, axis] for axis, exponent in enumerate(exponents)]
    result = [reduce(np.multiply, factors).T]
    if slopes:
        partials = [
            reduce(np.multiply, factors[:axis] + factors[axis + 1 :], exponent[:, None] * powers[exponent - 1, axis]).T
            for axis, exponent in enumerate(exponents)
        ]
        result += [partial - partials[0] for partial in partials[1:]]
    return result


@cache
def _to_lagrange(dimension: int, order: int) -> Array:
    return np.linalg.inv(
        _monomials(barycentric(SHAPES[dimension,], _simplex_nodes(dimension, order))[0], order, False)[0]
    )


def basis(shape: str, order: int, points: Array, slopes: bool = True) -> Array:
    """[point, 0, node] are the shape functions; [point, 1 + axis, node] their derivatives."""
    tables = [np.ones((len(points), 1))]
    for coordinates in barycentric(shape, points):
        own = [
            table @ _to_lagrange(coordinates.shape[1] - 1, order) for table in _monomials(coordinates, order, slopes)
        ]
        pairs = [(table, own[0]) for table in tables] + [(tables[0], slope) for slope in own[1:]]
        tables = [(a[:, :, None] * b[:, None, :]).reshape(len(points), a.shape[1] * b.shape[1]) for a, b in pairs]
    return np.stack(tables, axis=1).take(_product_order(shape, order)[1], axis=2)


def values(shape: str, order: int, points: Array) -> Array:
    return basis(shape, order, points, slopes=False)[:, 0]


@cache
def basis_at_nodes(shape: str, order: int, node_order: int) -> Array:
    return basis(shape, order, nodes(shape, node_order))


@cache
def values_at_nodes(shape: str, order: int, node_order: int) -> Array:
    return values(shape, order, nodes(shape, node_order))


@cache
def basis_at_centre(shape: str, order: int) -> Array:
    return basis(shape, order, centre(shape))


@cache
def highest_modes(shape: str, order: int) -> dict[int, Array]:
    """For each reference axis that is a line factor: the matrix that keeps only the top Legendre mode along it."""
    places = _simplex_nodes(1, order)[:, 0]
    mode = np.prod(places[:, None] - gauss(order)[0], axis=1)
    divided = 1 / np.prod(places[:, None] - places + np.eye(order + 1), axis=1)  # gives the leading coefficient
    sizes, sequence = [len(_simplex_lattice(size, order)) for size in FACTORS[shape]], _product_order(shape, order)[1]
    matrices = {}
    for factor in (factor for factor, dimension in enumerate(FACTORS[shape]) if dimension == 1):
        parts = [np.outer(mode, divided) if other == factor else np.eye(size) for other, size in enumerate(sizes)]
        matrices[sum(FACTORS[shape][:factor])] = reduce(np.kron, parts)[np.ix_(sequence, sequence)]
    return matrices


@cache
def _simplex_rule(dimension: int, degree: int) -> tuple[Array, Array]:
    if dimension == 1:
        points, weights = gauss(degree // 2 + 1)
        return points[:, None], weights
    # Only meshes with triangles or tetrahedra pay for this import.
    from skfem.quadrature import get_quadrature_tet, get_quadrature_tri

    for trial in range(max(degree, 2), min(degree + 2, 20 if dimension == 2 else 9)):
        points, weights = (get_quadrature_tri if dimension == 2 else get_quadrature_tet)(trial)
        exact = math.factorial(degree) / math.factorial(degree + dimension)
        # Negative weights would spoil the factored form of the element matrices.
        sound = weights.min() > 0 and points.min() > 0 and points.sum(axis=0).max() < 1
        if sound and abs(weights @ points[0] ** degree / exact - 1) < 1e-12:
            return points.T, weights
    base, base_weights = _simplex_rule(dimension - 1, degree)
    heights, height_weights = gauss((degree + dimension + 1) // 2)
    points = _grid([base, heights[:, None]])
    points[:, :-1] *= 1 - points[:, -1:]
    return points, np.outer(base_weights, height_weights * (1 - heights) ** (dimension - 1)).ravel()


@cache
def quadrature(shape: str, degree: int) -> tuple[Array, Array]:
    rules = [_simplex_rule(dimension, degree) for dimension in FACTORS[shape]]
    return _grid([points for points, _ in rules]), reduce(np.multiply.outer, [w for _, w in rules], np.ones(1)).ravel()


@cache
def basis_at_quadrature(shape: str, order: int, degree: int) -> Array:
    return basis(shape, order, quadrature(shape, degree)[0])


@dataclass(frozen=True)
class Facet:
    """`nodes` are the cell's nodes in the order of the facet's own. `sign` makes `cross` of its tangents point out."""

    shape: str
    nodes: Array
    sign: float


def cross(tangents: Array) -> Array:
    """The normal times the area, from [..., tangent, axis]."""
    if tangents.shape[-1] == 1:
        return np.ones((*tangents.shape[:-2], 1))
    if tangents.shape[-1] == 2:
        return tangents[..., 0, ::-1] * [1, -1]
    return np.cross(tangents[..., 0, :], tangents[..., 1, :])


@cache
def facet(shape: str, order: int, number: int) -> Facet:
    factors = FACTORS[shape]
    factor, zero = [(factor, zero) for factor, dimension in enumerate(factors) for zero in range(dimension + 1)][number]
    own = SHAPES[tuple(filter(None, (dimension - (at == factor) for at, dimension in enumerate(factors))))]
    numbers = []
    for index in lattice(own, order):
        parts = list(index)
        if factors[factor] == 1:
            parts.insert(factor, (order,))
        parts[factor] = (*parts[factor][:zero], 0, *parts[factor][zero:])
        numbers.append(lattice(shape, order)[tuple(parts)])
    if order > 1:
        return Facet(own, np.array(numbers), facet(shape, 1, number).sign)
    corners = nodes(shape, 1)[numbers]
    normal = cross(basis_at_nodes(own, 1, 1)[0, 1:] @ corners)
    return Facet(own, np.array(numbers), float(np.sign(normal @ (corners[0] - centre(shape)[0]))))


def facet_count(shape: str) -> int:
    return sum(dimension + 1 for dimension in FACTORS[shape])


@cache
def vertex_weights(shape: str, order: int) -> Array:
    """[node, vertex]: whole numbers that place a node among the vertices, the same from every cell that shares it."""
    return np.rint(values(shape, 1, even_nodes(shape, order)) * order**3).astype(np.uint64)


def _simplex_pieces(dimension: int, order: int) -> list[list[tuple[int, ...]]]:
    """Freudenthal's subdivision: the staircase paths through the grid that stay inside the simplex."""
    pieces = []
    for start, axes in product(product(range(order), repeat=dimension), permutations(range(dimension))):
        path = [
            [order, *(start[axis] + (axis in axes[:step]) for axis in range(dimension)), 0]
            for step in range(dimension + 1)
        ]
        piece = [tuple(high - low for high, low in pairwise(point)) for point in path]
        if min(map(min, piece)) >= 0:
            pieces.append(piece)
    return pieces


@cache
def pieces(shape: str, order: int) -> Array:
    """[piece, vertex]: the lattice's nodes joined into small cells of the same shape."""
    numbers = lattice(shape, order)
    combinations = product(*(_simplex_pieces(dimension, order) for dimension in FACTORS[shape]))
    return np.array([[numbers[index] for index in product(*combination)] for combination in combinations])
