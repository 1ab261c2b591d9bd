"""Element matrices, ∫ C ∂φᵢ ∂φⱼ, from coefficients at the quadrature points of a reference cell.

A quadrilateral, wedge or brick is a base times a line, and so are its shape functions and its quadrature. Summing over
the base and then over the line takes several times fewer operations than summing over all points at once.
"""

from functools import cache
from itertools import product

import numpy as np

from fem._types import Array
from fem.elements import lagrange


def component_pairs(count: int) -> list[tuple[int, int]]:
    """The pairs of a field's components whose blocks are computed; the others follow by symmetry."""
    return [(row, column) for row in range(count) for column in range(row, count)]


def _base_of(shape: str) -> str:
    return lagrange.SHAPES[lagrange.FACTORS[shape][:-1]]


@cache
def _products(shape: str, order: int, degree: int) -> Array:
    """[kind, kind, point, node × node]: the products of two shape functions or of their derivatives."""
    table = lagrange.basis_at_quadrature(shape, order, degree).swapaxes(0, 1)
    return (table[:, None, :, :, None] * table[:, :, None, :]).reshape(len(table), *table.shape[:2], -1)


@cache
def _places(shape: str, order: int, count: int) -> Array:
    """For each entry of the element matrix, where it lies among the computed sums."""
    lattice = lagrange.lattice(shape, order)
    if len(lagrange.FACTORS[shape]) == 1:
        within = np.arange(len(lattice) ** 2).reshape(len(lattice), -1)
    else:
        bases, lines = lagrange.lattice(_base_of(shape), order), lagrange.lattice("line", order)
        base, line = np.array([(bases[index[:-1]], lines[index[-1:]]) for index in lattice]).T
        within = (line * len(lines) * len(bases) ** 2 + base * len(bases))[:, None] + (line * len(bases) ** 2 + base)
    places = np.empty((len(lattice), count, len(lattice), count), np.intp)
    for number, (row, column) in enumerate(component_pairs(count)):
        own = number * within.size + (np.minimum(within, within.T) if row == column else within)
        places[:, row, :, column], places[:, column, :, row] = own, own.T
    return places.reshape(len(lattice) * count, -1)


@cache
def _integrals(shape: str, order: int, degree: int, kinds: int) -> Array:
    """[kind × kind, node × node]: the same products, integrated over the reference cell."""
    table = lagrange.basis_at_quadrature(shape, order, degree)[:, -kinds:].swapaxes(0, 1)
    return ((table.swapaxes(1, 2) * lagrange.quadrature(shape, degree)[1])[:, None] @ table).reshape(kinds**2, -1)


def _by_points(shape: str, order: int, degree: int, coefficients: Array) -> Array:
    plain = coefficients / lagrange.quadrature(shape, degree)[1]
    if (np.ptp(plain, axis=3) <= 1e-13 * np.abs(plain[..., 0]).max(axis=(1, 2), keepdims=True)).all():
        # Straight cells with constant properties.
        return plain[..., 0].reshape(len(plain), -1) @ _integrals(shape, order, degree, plain.shape[1])
    table = lagrange.basis_at_quadrature(shape, order, degree)[:, -coefficients.shape[1] :]
    weighted = coefficients.transpose(0, 3, 1, 2).copy() @ table
    return table.reshape(-1, table.shape[2]).T @ weighted.reshape(len(coefficients), -1, table.shape[2])


def _by_factors(shape: str, order: int, degree: int, coefficients: Array) -> Array:
    base, line = _products(_base_of(shape), order, degree), _products("line", order, degree)
    first = len(base) + 1 - coefficients.shape[1]
    # The last kind is a slope along the line, of the base's values; the others take the line's values.
    kinds = (slice(-1), slice(first, None)), (slice(-1, None), slice(1))
    partial = np.empty((len(coefficients), 4, line.shape[2], base.shape[3]))
    for number, ((rows, base_rows), (columns, base_columns)) in enumerate(product(kinds, repeat=2)):
        own = coefficients[:, rows, columns].reshape(len(coefficients), -1, line.shape[2])
        np.matmul(own.swapaxes(1, 2), base[base_rows, base_columns].reshape(-1, base.shape[3]), out=partial[:, number])
    return line.reshape(-1, line.shape[3]).T @ partial.reshape(len(partial), -1, base.shape[3])


def element_matrices(shape: str, order: int, degree: int, coefficients: Array, count: int = 1) -> Array:
    """[cell, node × component, node × component] of a field with `count` components.

    `coefficients` [cell, component pair, kind, kind, point] include the quadrature's weights. The kinds are the
    derivatives along the reference axes, after the value itself if that is used.
    """
    summed = _by_points if len(lagrange.FACTORS[shape]) == 1 else _by_factors
    sums = summed(shape, order, degree, coefficients.reshape(-1, *coefficients.shape[2:]))
    return sums.reshape(len(coefficients), -1).take(_places(shape, order, count), axis=1, mode="clip")
