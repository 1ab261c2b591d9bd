"""Symmetric positive definite systems, kept as element matrices and never assembled whole.

The unknowns inside each cell are condensed out. What is left is factorised as a band if that is cheap, else by nested
dissection.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from fem._types import Array
from fem.solver import pardiso
from fem.solver.frontal import Dissection
from fem.solver.space import scatter_matrix

_BAND_WORK = 4e8  # size times bandwidth squared
_PARDISO_SIZE = 100_000
Solver = Callable[[Array], Array]


@dataclass(frozen=True)
class Group:
    """Elements with equally many unknowns, of which the first `shared` may belong to other elements too."""

    numbers: Array
    shared: int
    centres: Array


def _inverse_cholesky(matrices: Array) -> Array:
    if matrices.shape[1] < 8:
        return np.linalg.inv(np.linalg.cholesky(matrices))
    result = matrices.copy()
    for matrix in result:  # in place: the transposed view is in Fortran order
        if lapack.dpotrf(matrix.T, overwrite_a=1)[1]:
            raise np.linalg.LinAlgError("the matrix is not positive definite")
        lapack.dtrtri(matrix.T, overwrite_c=1)
    return result


class Pattern:
    """What depends on the numbering alone, so that many matrices can be factorised with it."""

    def __init__(self, groups: Sequence[Group], size: int, held: Array) -> None:
        self.size = size
        # Small groups of one kind are handled together, to spare Python's overhead.
        kinds: dict[tuple[int, ...], list[int]] = {}
        for index, group in enumerate(groups):
            kinds.setdefault((group.numbers.shape[1], group.shared, index * (size > 5_000)), []).append(index)
        self._members = list(kinds.values())
        self.shared = [groups[members[0]].shared for members in self._members]
        self.numbers = [np.concatenate([groups[index].numbers for index in members]) for members in self._members]
        centres = np.concatenate([groups[index].centres for members in self._members for index in members])
        outer = [numbers[:, :shared] for numbers, shared in zip(self.numbers, self.shared)]
        touched = np.concatenate([numbers.ravel() for numbers in outer])
        owner = np.repeat(np.arange(len(centres)), np.concatenate([np.full(len(n), n.shape[1]) for n in outer]))
        self.bandwidth, self.skeleton, self.local = min(
            (
                _band_order(touched, axis[owner], outer, held)
                for axis in (centres.T if size < 100_000 else centres.T[:1])
            ),
            key=lambda option: option[0],
        )
        count = len(self.skeleton)
        self.scatter = scatter_matrix(np.concatenate([local.ravel() for local in self.local]), count + 1)
        self._dissection = self._band_places = None
        if count * self.bandwidth**2 <= _BAND_WORK:
            self._band_places = np.concatenate([_band_places(local, count, self.bandwidth) for local in self.local])
        elif count < _PARDISO_SIZE or centres.shape[1] < 3 or not pardiso.available():
            self._dissection = Dissection(self.local, centres, count)

    def merge(self, matrices: Sequence[Array]) -> list[Array]:
        """Element matrices of the groups as given, arranged like `numbers`."""
        return [
            np.concatenate([matrices[i] for i in members]) if members[1:] else matrices[members[0]]
            for members in self._members
        ]

    def multiply(self, merged: Sequence[Array], vectors: Array) -> Array:
        """The assembled matrix times each row of `vectors`."""
        result = np.zeros(vectors.shape)
        for numbers, matrices in zip(self.numbers, merged):
            for row, vector in enumerate(vectors):
                result[row] += np.bincount(numbers.ravel(), (matrices @ vector[numbers][..., None]).ravel(), self.size)
        return result

    def _factor_skeleton(self, matrices: list[Array]) -> Solver:
        count = len(self.skeleton)
        if self._dissection:
            return self._dissection.factor(matrices)
        if self._band_places is None:
            return pardiso.PardisoFactor(self.local, matrices, count)
        if not count:
            return np.copy
        values = np.concatenate([matrix.ravel() for matrix in matrices])
        band = np.bincount(self._band_places, values, count * (self.bandwidth + 1) + 1)[:-1].reshape(count, -1).T
        band, failed = lapack.dpbtrf(band, lower=1, overwrite_ab=1)
        if failed:
            raise np.linalg.LinAlgError("the matrix is not positive definite")
        return lambda loads: lapack.dpbtrs(band, loads, lower=1)[0]

    def factor(self, merged: list[Array]) -> "Factor":
        """Empties `merged`, so that each matrix is freed as soon as it is condensed."""
        inner, outer = [], []
        for shared in self.shared:
            matrices = merged.pop(0)
            inverse = _inverse_cholesky(matrices[:, shared:, shared:])
            coupling = inverse @ matrices[:, shared:, :shared]
            if inverse.size:
                condensed = coupling.swapaxes(1, 2) @ coupling
                matrices = np.subtract(matrices[:, :shared, :shared], condensed, out=condensed)
            inner.append((inverse, coupling))
            outer.append(matrices)
        return Factor(self, inner, self._factor_skeleton(outer))


def _band_order(touched: Array, places: Array, outer: list[Array], held: Array) -> tuple[int, Array, list[Array]]:
    """Bandwidth, free shared unknowns and their local numbers, when sorted by the mean place of their cells."""
    counts = np.bincount(touched, minlength=len(held))
    free = np.flatnonzero((counts > 0) & ~held)
    skeleton = free[np.argsort(np.bincount(touched, places, len(held))[free] / counts[free], kind="stable")]
    position = np.full(len(held), len(skeleton))
    position[skeleton] = np.arange(len(skeleton))
    local = [position[numbers] for numbers in outer]
    width = max((np.where(own < len(skeleton), own, 0).max(axis=1) - own.min(axis=1)).max() for own in local)
    return max(int(width), 0), skeleton, local


def _band_places(local: Array, count: int, width: int) -> Array:
    """Where each entry goes in LAPACK's lower band storage; entries that have no place go one past its end."""
    rows, columns = local[:, :, None], local[:, None, :]
    return np.where((rows >= columns) & (rows < count), columns * width + rows, count * (width + 1)).ravel()


@dataclass(frozen=True)
class Factor:
    pattern: Pattern
    inner: list[tuple[Array, Array]]
    skeleton: Solver

    def solve(self, loads: Array) -> Array:
        """For loads [unknown, column]. Held unknowns come out as zero."""
        pattern, columns = self.pattern, loads.shape[1]
        insides = [numbers[:, shared:] for numbers, shared in zip(pattern.numbers, pattern.shared)]
        reduced = [inverse @ loads[inside] for (inverse, _), inside in zip(self.inner, insides)]
        passed = [
            (coupling.swapaxes(1, 2) @ part).reshape(-1, columns) for (_, coupling), part in zip(self.inner, reduced)
        ]
        outer = np.zeros((len(pattern.skeleton) + 1, columns))
        outer[:-1] = self.skeleton(loads[pattern.skeleton] - (pattern.scatter @ np.concatenate(passed))[:-1])
        result = np.zeros(loads.shape)
        result[pattern.skeleton] = outer[:-1]
        for (inverse, coupling), inside, part, local in zip(self.inner, insides, reduced, pattern.local):
            result[inside] = inverse.swapaxes(1, 2) @ (part - coupling @ outer[local])
        return result
