"""Systems that are not symmetric, though nearly so, from element matrices."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from fem._types import Array

_DENSE = 200  # unknowns; up to here a sparse factor costs more to set up than a dense one to make


def factorised(blocks: Sequence[tuple[Array, Array]], places: Array) -> Callable[[Array], Array]:
    """From (node numbers, element matrices). Each node's row and column go to its place, or for -1 nowhere; a row
    that is left empty gets a 1. Raises LinAlgError."""
    size, idle = len(places), np.flatnonzero(places != np.arange(len(places)))
    rows = np.concatenate([idle, *(places[own].repeat(own.shape[1], axis=1) for own, _ in blocks)], axis=None)
    columns = np.concatenate([idle, *(np.tile(places[own], own.shape[1]) for own, _ in blocks)], axis=None)
    values = np.concatenate([np.ones(len(idle)), *(own for _, own in blocks)], axis=None)
    kept = (rows >= 0) & (columns >= 0)
    rows, columns, values = rows[kept], columns[kept], values[kept]
    if size <= _DENSE:
        factor, pivots, singular = lapack.dgetrf(np.bincount(rows * size + columns, values, size**2).reshape(size, -1))
        if singular:
            raise np.linalg.LinAlgError("the matrix is singular")
        return lambda loads: lapack.dgetrs(factor, pivots, loads)[0]
    from scipy.sparse.linalg import splu  # a slow import that most runs can do without

    try:
        matrix = sparse.csc_array((values, (rows, columns)), (size, size))
        return splu(matrix, "MMD_AT_PLUS_A", 0.01, options={"SymmetricMode": True}).solve
    except RuntimeError as error:
        raise np.linalg.LinAlgError(str(error)) from None
