"""The quick ways to shape functions and element matrices, against the plain ones."""

import numpy as np
import pytest

from fem.elements import lagrange
from fem.elements.forms import component_pairs, element_matrices

SHAPES = [shape for shape, factors in lagrange.FACTORS.items() if factors]


@pytest.mark.parametrize("shape", SHAPES)
def test_shape_functions_reproduce_a_polynomial_and_its_slopes(shape):
    order, direction = 6, np.array([0.7, -0.4, 0.9])[: lagrange.dimension_of(shape)]
    nodal = (0.3 + lagrange.nodes(shape, order) @ direction) ** order
    scattered, rule = np.random.default_rng(0).uniform(0, 0.33, (9, len(direction))), lagrange.quadrature(shape, 5)[0]
    for points, table in (
        (scattered, lagrange.basis(shape, order, scattered)),
        (rule, lagrange.basis_at_quadrature(shape, order, 5)),
        (lagrange.nodes(shape, 3), lagrange.basis_at_nodes(shape, order, 3)),
    ):
        base = 0.3 + points @ direction[:, None]
        assert table @ nodal == pytest.approx(
            np.hstack([base**order, order * base ** (order - 1) * direction]), abs=1e-9
        )


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("count", "first"), [(1, 0), (2, 0), (3, 1)])
@pytest.mark.parametrize("varying", [False, True])
def test_element_matrices_are_the_plain_sums(shape, count, first, varying):
    table, weights = lagrange.basis_at_quadrature(shape, 3, 6)[:, first:], lagrange.quadrature(shape, 6)[1]
    size = (2, count, table.shape[1], count, table.shape[1], len(weights) if varying else 1)
    half = np.random.default_rng(0).normal(size=size) * weights
    whole = half + half.transpose(0, 3, 4, 1, 2, 5)
    plain = np.einsum("qki,cakblq,qlj->ciajb", table, whole, table, optimize=True)
    pairs = np.stack([whole[:, row, :, column] for row, column in component_pairs(count)], axis=1)
    assert np.abs(element_matrices(shape, 3, 6, pairs, count).reshape(plain.shape) - plain).max() < 1e-10
