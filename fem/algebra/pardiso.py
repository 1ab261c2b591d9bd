"""MKL's factorisation, for large systems when the `fast` extra is installed and COATFEM_MKL=1."""

import os
import weakref
from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy import sparse

from fem._types import Array


@cache
def available() -> bool:
    """It must be asked for: where the two were measured, nested dissection was faster and took half the memory."""
    if os.environ.get("COATFEM_MKL") != "1":
        return False
    try:
        import pypardiso  # noqa: F401
    except (ImportError, OSError):
        return False
    return True


class PardisoFactor:
    """In `numbers`, the value `size` marks an unknown that is held."""

    def __init__(self, numbers: Sequence[Array], matrices: Sequence[Array], size: int) -> None:
        from pypardiso import PyPardisoSolver
        from pypardiso.pardiso_wrapper import PyPardisoError

        entries = []
        for group, matrix in zip(numbers, matrices):
            rows, columns = np.broadcast_arrays(group.astype(np.int32)[:, :, None], group.astype(np.int32)[:, None, :])
            upper = (rows <= columns) & (columns < size)
            entries.append((matrix[upper], rows[upper], columns[upper]))
        values, rows, columns = map(np.concatenate, zip(*entries))
        del entries
        self._matrix = sparse.csr_matrix((values, (rows, columns)), (size, size))
        self._solver = PyPardisoSolver(mtype=2, size_limit_storage=np.inf)  # type 2: symmetric positive definite
        weakref.finalize(self, self._solver.free_memory, True)
        try:
            self._solver.factorize(self._matrix)
        except PyPardisoError as error:
            raise np.linalg.LinAlgError(str(error)) from None

    def __call__(self, loads: Array) -> Array:
        return self._solver.solve(self._matrix, loads).reshape(loads.shape)
