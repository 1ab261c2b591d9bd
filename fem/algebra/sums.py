"""Adds the rows of element arrays into global ones."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from fem._types import Array

_FEW_VALUES = 50_000  # below this, making a sparse matrix takes longer than using it saves


def add_up(numbers: Array, values: Array, size: int) -> Array:
    """[size, column]: the rows of `values` added at their `numbers`."""
    columns = values.size // len(numbers)
    if columns == 1:
        return np.bincount(numbers, values.ravel(), size)[:, None]
    if values.size < _FEW_VALUES:
        places = (numbers * columns)[:, None] + np.arange(columns)
        return np.bincount(places.ravel(), values.ravel(), size * columns).reshape(size, columns)
    matrix = sparse.csc_array((np.ones(len(numbers)), numbers, np.arange(len(numbers) + 1)), (size, len(numbers)))
    return matrix @ values.reshape(-1, columns)


def end_to_end(parts: Sequence[Array]) -> Array:
    """Flat, and with no copy if there is only one."""
    return np.concatenate(parts, axis=None) if parts[1:] else parts[0].ravel()
