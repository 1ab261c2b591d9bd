"""Lagrange elements of any order on reference cells.

Every cell is a product of simplices (a wedge is a triangle times a line), so one construction serves them all. Nodes
lie symmetrically, at Gauss-Lobatto points along each edge, so neighbours match however their vertices are numbered.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, reduce
from itertools import accumulate, pairwise, permutations, product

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
    points, vectors = np.linalg.eigh(np.diag(off_diagonal, -1))  # it reads the lower triangle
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
    if len(parts) == 1:
        return parts[0]
    rows = np.indices([len(part) for part in parts]).reshape(len(parts), math.prod(map(len, parts)))
    return np.concatenate([part[own] for part, own in zip(parts, rows)], axis=1) if parts else np.zeros((1, 0))


@cache
def nodes(shape: str, order: int) -> Array:
    return _grid([_simplex_nodes(dimension, order) for dimension in FACTORS[shape]])[_product_order(shape, order)[1]]


@cache
def even_nodes(shape: str, order: int) -> Array:
    """The lattice, evenly spaced."""
    parts = [np.array(_simplex_lattice(dimension, order))[:, 1:] / order for dimension in FACTORS[shape]]
    return _grid(parts)[_product_order(shape, order)[1]]


@cache
def centre(shape: str) -> Array:
    return nodes(shape, 1).mean(axis=0, keepdims=True)


def _barycentric(points: Array) -> Array:
    """[coordinate, point] in a simplex."""
    result = np.empty((points.shape[1] + 1, len(points)))
    result[1:] = points.T
    result[0] = 1 - result[1:].sum(axis=0)
    return result


def _by_factor(shape: str, points: Array) -> list[Array]:
    return [points[:, start:end] for start, end in pairwise(accumulate(FACTORS[shape], initial=0))]


def barycentric(shape: str, points: Array) -> list[Array]:
    """Each factor's barycentric coordinates; side by side, column k is zero on facet k."""
    return [_barycentric(part).T for part in _by_factor(shape, points)]


def _bernstein(points: Array, exponents: Array, order: int) -> Array:
    """[..., node, point]: products of barycentric powers, for `exponents` [..., node, coordinate]."""
    powers = np.ones((order + 1, points.shape[1] + 1, len(points)))
    powers[1:] = _barycentric(points)
    for power in range(2, order + 1):
        powers[power] *= powers[power - 1]
    return reduce(np.multiply, (powers[exponents[..., axis], axis] for axis in range(exponents.shape[-1])))


@cache
def _to_lagrange(dimension: int, order: int) -> tuple[Array, Array]:
    """Exponents, and the matrices that take their products to the shape functions and to each derivative."""
    exponents, points = np.array(_simplex_lattice(dimension, order)), _simplex_nodes(dimension, order)
    inverse = np.linalg.inv(_bernstein(points, exponents, order).T)
    lowered = np.maximum(exponents - np.eye(dimension + 1, dtype=int)[:, None], 0)
    partials = exponents.T[..., None] * _bernstein(points, lowered, order)
    # A derivative is itself a combination of the shape functions, with its values at the nodes as weights.
    return exponents, np.concatenate([inverse[None], inverse @ (partials[1:] - partials[0]).swapaxes(1, 2) @ inverse])


def _simplex_basis(order: int, points: Array, slopes: bool = True) -> Array:
    """[kind, point, node]"""
    exponents, matrices = _to_lagrange(points.shape[1], order)
    products = _barycentric(points) if order == 1 else _bernstein(points, exponents, order)
    return products.T @ matrices[: None if slopes else 1]


def _multiplied(factors: Sequence[Array], pattern: str, count: int) -> Array:
    """[point, kind, node] from each factor's basis. `pattern` multiplies two of them, point by point or on a grid."""
    table = factors[0] if factors else np.ones((1, count, 1))
    for own in factors[1:]:
        kinds = [*range(len(table)), *[0] * (len(own) - 1)], [*[0] * len(table), *range(1, len(own))]
        nodes = table.shape[2] * own.shape[2]
        table = np.einsum(pattern, table.take(kinds[0], 0), own.take(kinds[1], 0)).reshape(len(kinds[0]), -1, nodes)
    return table.swapaxes(0, 1)


def _product(shape: str, order: int, factors: Sequence[Array], pattern: str, count: int = 1) -> Array:
    return _multiplied(factors, pattern, count).take(_product_order(shape, order)[1], axis=2)


def mixed_nodes(shape: str, orders: Sequence[int]) -> Array:
    """With an order for each factor, and the first varying slowest."""
    return _grid(list(map(_simplex_nodes, FACTORS[shape], orders)))


def mixed_basis(shape: str, orders: Sequence[int], points: Array) -> Array:
    """As `basis`, for the `mixed_nodes`."""
    return _multiplied(list(map(_simplex_basis, orders, _by_factor(shape, points))), "kpi,kpj->kpij", len(points))


def basis(shape: str, order: int, points: Array, slopes: bool = True) -> Array:
    """[point, 0, node] are the shape functions; [point, 1 + axis, node] their derivatives."""
    factors = [_simplex_basis(order, part, slopes) for part in _by_factor(shape, points)]
    return _product(shape, order, factors, "kpi,kpj->kpij", len(points))


def values(shape: str, order: int, points: Array) -> Array:
    return basis(shape, order, points, slopes=False)[:, 0]


def _on_grid(shape: str, order: int, points: Callable[[int], Array], slopes: bool = True) -> Array:
    """The basis on the grid of each factor's `points`, which takes less work than at scattered ones."""
    tables = {dimension: _simplex_basis(order, points(dimension), slopes) for dimension in set(FACTORS[shape])}
    return _product(shape, order, [tables[dimension] for dimension in FACTORS[shape]], "kpi,kqj->kpqij")


@cache
def basis_at_nodes(shape: str, order: int, node_order: int, slopes: bool = True) -> Array:
    table = _on_grid(shape, order, lambda dimension: _simplex_nodes(dimension, node_order), slopes)
    return table[_product_order(shape, node_order)[1]]


def values_at_nodes(shape: str, order: int, node_order: int) -> Array:
    return basis_at_nodes(shape, order, node_order, False)[:, 0]


@cache
def basis_at_centre(shape: str, order: int) -> Array:
    return basis(shape, order, centre(shape))


@cache
def highest_modes(shape: str, order: int) -> dict[int, Array]:
    """For each reference axis that is a line factor: the matrix that keeps only the top Legendre mode along it."""
    line = _simplex_nodes(1, order)[:, 0]
    mode = (line[:, None] - gauss(order)[0]).prod(axis=1)
    divided = 1 / (line[:, None] - line + np.eye(order + 1)).prod(axis=1)  # gives the leading coefficient
    places = np.unravel_index(
        _product_order(shape, order)[1], [len(_simplex_lattice(d, order)) for d in FACTORS[shape]]
    )
    matrices = {}
    for factor in (factor for factor, dimension in enumerate(FACTORS[shape]) if dimension == 1):
        alike = (own[:, None] == own for other, own in enumerate(places) if other != factor)
        matrices[sum(FACTORS[shape][:factor])] = reduce(
            np.multiply, alike, mode[places[factor], None] * divided[places[factor]]
        )
    return matrices


@cache
def ripples(shape: str, order: int, degree: int) -> Array:
    """[factor, node, node]: the matrices that take off a field what polynomials of `degree` hold along each factor."""
    sizes, sequence = [len(_simplex_lattice(own, order)) for own in FACTORS[shape]], _product_order(shape, order)[1]
    matrices = []
    for factor, dimension in enumerate(FACTORS[shape]):
        smooth = _bernstein(
            _simplex_nodes(dimension, order), np.array(_simplex_lattice(dimension, degree)), max(degree, 1)
        ).T
        parts: list[Array] = [np.eye(size) for size in sizes]
        parts[factor] = parts[factor] - smooth @ np.linalg.pinv(smooth)
        matrices.append(reduce(np.kron, parts)[np.ix_(sequence, sequence)])
    return np.array(matrices)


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
    return _on_grid(shape, order, lambda dimension: _simplex_rule(dimension, degree)[0])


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
