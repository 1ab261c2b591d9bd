"""Removes what rounding did to a factor's answer. In a slender body that can be most of it."""

from collections.abc import Callable

import numpy as np

from fem._types import Array

_MOST_ROUNDS = 150  # what is left after these is returned, and counts in the stated error


def corrected(
    start: Array,
    residual: Array,
    multiply: Callable[[Array], Array],
    precondition: Callable[[Array], Array],
    precision: float,
    rows: slice = slice(None),
    leaves: float = 1.0,
) -> tuple[Array, float]:
    """Conjugate gradients on each column, with an accurate product and the factor as preconditioner. Returns the
    answer, and what may be left of its error in `rows`, as a share of the answer there. If a correction surely
    `leaves` no more than some share of the error, the first may be enough."""

    def share(change: Array) -> float:
        sizes = np.abs(answer[rows]).max(axis=0)
        return float((np.abs(change[rows]).max(axis=0) / np.maximum(sizes, 1e-6 * sizes.max() + 1e-300)).max())

    def ratio(above: Array, below: Array) -> Array:
        return np.divide(above, below, out=np.zeros(len(above)), where=below > 0)

    answer, direction = start, precondition(residual)
    if leaves < 1 and (left := leaves * share(direction)) < precision:
        return answer + direction, left
    energy = np.einsum("nc,nc->c", residual, direction)
    for _ in range(_MOST_ROUNDS):
        product = multiply(direction)
        length = ratio(energy, np.einsum("nc,nc->c", direction, product))
        answer, residual = answer + length * direction, residual - length * product
        change = precondition(residual)
        if (left := max(share(length * direction), share(change))) < precision:
            break
        before, energy = energy, np.einsum("nc,nc->c", residual, change)
        direction = change + ratio(energy, before) * direction
    return answer, left
