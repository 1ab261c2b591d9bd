"""Sparse Cholesky factorisation by nested dissection of the cells, with dense LAPACK on each front.

High-order cells make the fronts large and few, and this is then several times faster than SuperLU.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.linalg import blas, lapack

from fem._types import Array
from fem.solver.threads import blas_threads

_LEAF_ENTRIES = 480  # a piece whose cells have no more unknowns than this, counted cell by cell, is not cut further


@dataclass(frozen=True)
class _Front:
    """Eliminates the unknowns first:last. It sums its `children`'s remainders, or if it has none, its `cells`."""

    first: int
    last: int
    border: Array
    children: int
    cells: Array


class Dissection:
    """The elimination order. In `numbers`, the value `size` marks an unknown that is held."""

    def __init__(self, numbers: Sequence[Array], centres: Array, size: int) -> None:
        self.size = size
        self._starts = np.cumsum([0, *map(len, numbers)])
        table = np.full((len(centres), max(group.shape[1] for group in numbers)), size, np.int32)
        for group, start in zip(numbers, self._starts):
            table[start : start + len(group), : group.shape[1]] = group
        self._table, self._centres = table, centres
        self._scratch = np.zeros(size + 1, np.int32)
        self._waiting = np.bincount(table.ravel(), minlength=size + 1)  # cells that touch each unknown
        self.position = np.full(size + 1, size)
        self._eliminated = 0
        plan: list[_Front] = []
        self._visit(np.arange(len(table)), plan)
        self.fronts = [replace(front, border=np.sort(self.position[front.border])) for front in plan]
        self.numbers = [self.position[group] for group in numbers]
        self.work = sum((f.last - f.first) * (f.last - f.first + len(f.border)) ** 2 for f in self.fronts)
        del self._table, self._scratch, self._waiting

    def _cut(self, cells: Array) -> tuple[Array, Array]:
        """The plane cut with the fewest shared unknowns for its balance."""
        count, best = len(cells), (np.inf, cells, 0)
        stride = max(1, self._table.shape[1] // 24)  # a sample of the unknowns ranks the cuts well enough
        for axis in self._centres[cells].T:
            ordered = cells[np.argsort(axis, kind="stable")]
            table = self._table[ordered][:, ::stride] if count > 400 else self._table[ordered]
            numbers, ranks = table.ravel(), np.repeat(np.arange(count, dtype=np.int32), table.shape[1])
            self._scratch[numbers] = ranks
            last = self._scratch[numbers] == ranks
            self._scratch[numbers[::-1]] = ranks[::-1]
            first = self._scratch[numbers] == ranks
            shared = np.cumsum(((first.astype(np.int8) - last) * (numbers < self.size)).reshape(count, -1).sum(axis=1))[
                :-1
            ]
            before = np.arange(1, count)
            cost = (shared + 1) / (before * (count - before)) ** 0.8 + 1e9 * (
                np.minimum(before, count - before) < count // 8
            )
            best = min(best, (cost.min(), ordered, int(cost.argmin()) + 1), key=lambda option: option[0])
        return best[1][: best[2]], best[1][best[2] :]

    def _visit(self, cells: Array, plan: list[_Front]) -> tuple[Array, Array]:
        """Plans these cells; returns the unknowns left on their border, and how many of the cells touch each."""
        if len(cells) == 1 or len(cells) * self._table.shape[1] <= _LEAF_ENTRIES:
            numbers = self._table[cells].ravel()
            touches, children = np.ones(len(numbers)), 0
        else:
            numbers, touches = map(np.concatenate, zip(*[self._visit(half, plan) for half in self._cut(cells)]))
            children = 2
        # Kept in the order of first appearance: neighbours stay together, and the updates add up in long runs.
        self._scratch[numbers[::-1]] = np.arange(len(numbers))[::-1]
        counts = np.bincount(self._scratch[numbers], touches, len(numbers))
        kept = (counts > 0) & (numbers < self.size)
        numbers, counts = numbers[kept], counts[kept]
        done = counts == self._waiting[numbers]
        first, self._eliminated = self._eliminated, self._eliminated + int(done.sum())
        self.position[numbers[done]] = np.arange(first, self._eliminated)
        plan.append(_Front(first, self._eliminated, numbers[~done], children, cells[: 0 if children else None]))
        return numbers[~done], counts[~done]

    def _leaf(self, front: _Front, index: Array, matrices: Sequence[Array]) -> Array:
        width = len(index) + 1  # the last row and column collect what belongs to held unknowns
        groups = np.searchsorted(self._starts, front.cells, side="right") - 1
        places, values = [], []
        for group in set(groups.tolist()):
            own = front.cells[groups == group] - self._starts[group]
            local = np.searchsorted(index, self.numbers[group][own])
            places.append((local[:, :, None] * width + local[:, None, :]).ravel())
            values.append(matrices[group][own].ravel())
        return np.bincount(np.concatenate(places), np.concatenate(values), width**2).reshape(width, width).T[:-1, :-1]

    def factor(self, matrices: Sequence[Array]) -> "FrontalFactor":
        remainders: list[tuple[Array, Array]] = []
        blocks = []
        with blas_threads(self.work > 5e9):
            for front in self.fronts:
                own, rest = front.last - front.first, len(front.border)
                index = np.concatenate([np.arange(front.first, front.last), front.border])
                # A front is kept in three pieces, so that LAPACK works on each in place.
                if front.children:
                    diagonal, below, remainder = (
                        np.zeros(shape, order="F") for shape in ((own, own), (rest, own), (rest, rest))
                    )
                else:
                    dense = self._leaf(front, index, matrices)
                    diagonal, below, remainder = map(
                        np.asfortranarray, (dense[:own, :own], dense[own:, :own], dense[own:, own:])
                    )
                for _ in range(front.children):
                    border, addition = remainders.pop()
                    places = np.searchsorted(index, border)
                    split = int(np.searchsorted(places, own))
                    inner, outer = _Places(places[:split], 0), _Places(places[split:] - own, split)
                    _add(diagonal, inner, inner, addition)
                    _add(below, outer, inner, addition)
                    _add(remainder, outer, outer, addition)
                if own:
                    diagonal, failed = lapack.dpotrf(diagonal, lower=1, clean=0, overwrite_a=1)
                    if failed:
                        raise np.linalg.LinAlgError("the matrix is not positive definite")
                    if rest:
                        below = blas.dtrsm(1.0, diagonal, below, side=1, lower=1, trans_a=1, overwrite_b=1)
                        remainder = blas.dsyrk(-1.0, below, 1.0, remainder, lower=1, overwrite_c=1)
                    blocks.append((slice(front.first, front.last), front.border, diagonal, below))
                remainders.append((front.border, remainder))
        return FrontalFactor(self.position[:-1], blocks)


class _Places:
    """Where the rows of a remainder, from `start` on, go in a front; and the same as runs of neighbours."""

    def __init__(self, places: Array, start: int) -> None:
        self.places, self.source = places, slice(start, start + len(places))
        firsts = np.flatnonzero(np.diff(places, prepend=-2) != 1)
        self.runs = [
            (slice(start + first, start + last), slice(place, place + last - first))
            for (first, last), place in zip(pairwise([*firsts.tolist(), len(places)]), places[firsts].tolist())
        ]


def _add(target: Array, rows: _Places, columns: _Places, addition: Array) -> None:
    """target[rows, columns] += addition; on the diagonal, at least its lower triangle."""
    if 200 * len(rows.runs) * len(columns.runs) > len(rows.places) * len(columns.places):
        flat = (columns.places[:, None] * len(target) + rows.places).ravel()
        target.T.ravel()[flat] += addition[rows.source, columns.source].T.ravel()
        return
    for number, (from_columns, to_columns) in enumerate(columns.runs):
        into, source = target[:, to_columns], addition[:, from_columns]
        for from_rows, to_rows in rows.runs[number if rows is columns else 0 :]:
            view = into[to_rows]
            view += source[from_rows]


@dataclass(frozen=True)
class FrontalFactor:
    position: Array
    blocks: list[tuple[slice, Array, Array, Array]]

    def __call__(self, loads: Array) -> Array:
        values = np.empty(loads.shape)
        values[self.position] = loads
        for own, border, diagonal, below in self.blocks:
            values[own] = blas.dtrsm(1.0, diagonal, values[own].T, side=1, lower=1, trans_a=1).T
            values[border] -= below @ values[own]
        for own, border, diagonal, below in reversed(self.blocks):
            values[own] = blas.dtrsm(1.0, diagonal, (values[own] - below.T @ values[border]).T, side=1, lower=1).T
        return values[self.position]
