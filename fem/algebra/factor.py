"""Symmetric positive definite systems, kept as element matrices and never assembled whole.

The unknowns inside each cell are condensed out. What is left is factorised as a band if that is cheap, else by nested
dissection.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.linalg import lapack

from fem._types import Array
from fem.algebra import pardiso
from fem.algebra.bisection import Bisection
from fem.algebra.frontal import Dissection
from fem.algebra.sums import add_up, end_to_end

_BAND_WORK = 1e8  # size times bandwidth squared
_LARGE_WORK = 1e10  # operations
_PARDISO_SIZE = 100_000
_CACHED_ENTRIES = 200_000  # element matrices are made and condensed in batches that stay in the cache
Solver = Callable[[Array], Array]


class Layout(Protocol):
    """Where the cells lie, by which the unknowns are put in order."""

    @property
    def centres(self) -> Array: ...

    @property
    def bisection(self) -> Bisection: ...


@dataclass(frozen=True)
class Group:
    """Elements with equally many unknowns, of which the first `shared` may belong to other elements too. Each lies
    in or on one of the layout's `cells`."""

    numbers: Array
    shared: int
    cells: Array


def _invert_cholesky(matrices: Array) -> None:
    """Replaces each matrix by the inverse of its lower Cholesky factor."""
    if matrices.shape[1] < 8:
        matrices[...] = np.linalg.inv(np.linalg.cholesky(matrices))
        return
    for matrix in matrices.swapaxes(1, 2):  # the transposed view is in Fortran order
        if lapack.dpotrf(matrix, overwrite_a=1)[1]:
            raise np.linalg.LinAlgError("the matrix is not positive definite")
        lapack.dtrtri(matrix, overwrite_c=1)


def _condense(make: Callable[[slice], Array], numbers: Array, shared: int, kind: type) -> tuple[Array, Array, Array]:
    """With L Lᵀ the inner block and B its coupling to the shared unknowns: L⁻¹, L⁻¹ B and the Schur complement."""
    count, size = numbers.shape
    inside, batch = size - shared, max(1, _CACHED_ENTRIES // size**2)
    inverse, coupling = np.empty((count, inside, inside)), np.empty((count, inside, shared))
    condensed = np.empty((count, shared, shared), kind)
    for own in (slice(start, min(start + batch, count)) for start in range(0, count, batch)):
        matrices = make(own)
        inverse[own] = matrices[:, shared:, shared:]
        _invert_cholesky(inverse[own])
        np.matmul(inverse[own], matrices[:, shared:, :shared], out=coupling[own])
        # With a copy NumPy calls GEMM; it is slow at mirroring the triangle of SYRK.
        passed = coupling[own].swapaxes(1, 2) @ coupling[own].copy()
        np.subtract(matrices[:, :shared, :shared], passed, out=condensed[own])
    return inverse, coupling, condensed


class Pattern:
    """What depends on the numbering alone, so that many matrices can be factorised with it."""

    def __init__(self, layout: Layout, groups: Sequence[Group], held: Array) -> None:
        size = len(held)
        self.shared, self.numbers = [group.shared for group in groups], [group.numbers for group in groups]
        cells = np.concatenate([group.cells for group in groups])
        centres = layout.centres[cells]
        outer = [numbers[:, :shared] for numbers, shared in zip(self.numbers, self.shared)]
        touched = end_to_end(outer)
        owner = np.repeat(np.arange(len(centres)), np.concatenate([np.full(len(n), n.shape[1]) for n in outer]))
        counts = np.bincount(touched, minlength=size)
        free = np.flatnonzero((counts > 0) & ~held)
        places = (np.bincount(touched, axis[owner], size)[free] / counts[free] for axis in centres.T)
        self.bandwidth, self.skeleton, self.local = min(
            (_band_order(free[own.argsort(kind="stable")], outer, size) for own in places), key=lambda option: option[0]
        )
        count = len(self.skeleton)
        self.insides = [numbers[:, shared:].copy() for numbers, shared in zip(self.numbers, self.shared)]
        self._every = end_to_end(self.local)
        self._dissection = self._band_places = None
        if count * self.bandwidth**2 <= _BAND_WORK:
            self._band_places = end_to_end([_band_places(local, count, self.bandwidth) for local in self.local])
        elif count < _PARDISO_SIZE or centres.shape[1] < 3 or not pardiso.available():
            self._dissection = Dissection(layout.bisection, self.local, cells, count)

    @property
    def large(self) -> bool:
        """Whether the skeleton's factor is most of the work and of the memory."""
        return self._dissection is not None and self._dissection.work > _LARGE_WORK

    def on_skeleton(self, parts: list[Array]) -> Array:
        """Adds up each group's [element, shared unknown, column]. The last row has what belongs to held unknowns."""
        return add_up(self._every, end_to_end(parts), len(self.skeleton) + 1)

    def _factor_skeleton(self, matrices: list[Array]) -> Solver:
        count = len(self.skeleton)
        if self._dissection:
            return self._dissection.factor(matrices)
        if self._band_places is None:
            return pardiso.PardisoFactor(self.local, matrices, count)
        if not count:
            return np.copy
        band = (
            np.bincount(self._band_places, end_to_end(matrices), count * (self.bandwidth + 1) + 1)[:-1]
            .reshape(count, -1)
            .T
        )
        band, failed = lapack.dpbtrf(band, lower=1, overwrite_ab=1)
        if failed:
            raise np.linalg.LinAlgError("the matrix is not positive definite")
        return lambda loads: lapack.dpbtrs(band, loads, lower=1)[0]

    def factor(self, makers: Sequence[Callable[[slice], Array]], single: bool = False) -> "Factor":
        """Each of `makers` gives the element matrices of a slice of its group. The skeleton of a `large` pattern can
        be factorised in `single` precision."""
        kind = np.float32 if single else float
        parts = [
            _condense(make, numbers, shared, kind) for make, numbers, shared in zip(makers, self.numbers, self.shared)
        ]
        return Factor(self, [part[:2] for part in parts], self._factor_skeleton([part[2] for part in parts]))


def _band_order(skeleton: Array, outer: list[Array], size: int) -> tuple[int, Array, list[Array]]:
    """The bandwidth, the free shared unknowns and their local numbers, when they come in this order."""
    position = np.full(size, len(skeleton))
    position[skeleton] = np.arange(len(skeleton))
    local = [position[numbers] for numbers in outer]
    width = max((np.where(own < len(skeleton), own, 0).max(axis=1) - own.min(axis=1)).max() for own in local)
    return max(int(width), 0), skeleton, local


def _band_places(local: Array, count: int, width: int) -> Array:
    """Where each entry goes in LAPACK's lower band storage; entries that have no place go one past its end."""
    places = local[:, :, None] + (local * width)[:, None, :]
    np.putmask(places, np.where(local < count, local, -1)[:, :, None] < local[:, None, :], count * (width + 1))
    return places


@dataclass(frozen=True)
class Factor:
    pattern: Pattern
    inner: list[tuple[Array, Array]]
    skeleton: Solver

    def solve(self, loads: Array) -> Array:
        """For loads [unknown, column]. Held unknowns come out as zero."""
        pattern = self.pattern
        reduced = [inverse @ loads.take(inside, axis=0) for (inverse, _), inside in zip(self.inner, pattern.insides)]
        outer = pattern.on_skeleton(
            [coupling.swapaxes(1, 2) @ part for (_, coupling), part in zip(self.inner, reduced)]
        )
        result = np.zeros(loads.shape)
        result[pattern.skeleton] = outer[:-1] = self.skeleton(loads.take(pattern.skeleton, axis=0) - outer[:-1])
        outer[-1] = 0
        for (inverse, coupling), inside, part, local in zip(self.inner, pattern.insides, reduced, pattern.local):
            part -= coupling @ outer.take(local, axis=0)
            result[inside] = inverse.swapaxes(1, 2) @ part
        return result
