"""Sparse Cholesky factorisation by nested dissection of the cells, with dense LAPACK on each front.

High-order cells make the fronts large and few, and this is then several times faster than SuperLU.
"""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import blas, lapack

from fem._types import Array
from fem.algebra.bisection import Bisection
from fem.algebra.threads import blas_threads

_LEAF_ENTRIES = 300  # a piece whose elements have no more unknowns than this, counted one by one, is not cut further
_FEWEST_PIVOTS = 50  # for fewer, handing on a remainder costs more than eliminating them in the parent's front
_ADDED_ENTRIES = 40_000  # remainders are added in strips that stay in the cache
# Operations in one front. Threads wait for each other at every call, and for long where other programs share the cores.
_THREADED_WORK = 5e8


@dataclass(frozen=True)
class _Front:
    """Sums its `elements` and its `children`'s remainders, and eliminates the unknowns first:last. The `border` ends
    with the one number that stands for all held unknowns; its row stays zero."""

    first: int
    last: int
    border: Array
    children: int
    elements: Array


@dataclass(frozen=True)
class _Piece:
    """What a part of the mesh hands on: its unknowns that are left, with how many of its elements touch each; and the
    remainders and elements that no front has summed yet."""

    numbers: Array
    touches: Array
    children: int
    elements: Array


class Dissection:
    """The elimination order. In `numbers`, the value `size` marks an unknown that is held. `cells` has the cell of
    each element."""

    def __init__(self, tree: Bisection, numbers: Sequence[Array], cells: Array, size: int) -> None:
        self.size = size
        self._starts = np.cumsum([0, *map(len, numbers)])
        table = np.full((len(cells), max(group.shape[1] for group in numbers)), size)
        for group, start in zip(numbers, self._starts):
            table[start : start + len(group), : group.shape[1]] = group
        self._table, self._cells, self._side = table, cells, np.zeros(len(tree.cells), bool)
        self._scratch = np.zeros(size + 1, int)
        self._waiting = np.bincount(table.ravel(), minlength=size + 1)  # elements that touch each unknown
        self.position = np.full(size + 1, size)
        self.fronts: list[_Front] = []
        self._visit(tree, np.arange(len(table)))
        self.fronts = [replace(f, border=np.sort(self.position[np.append(f.border, size)])) for f in self.fronts]
        self.numbers = [self.position[group] for group in numbers]
        self.work = sum((f.last - f.first) * (f.last - f.first + len(f.border)) ** 2 for f in self.fronts)
        del self._table, self._scratch, self._waiting

    def _visit(self, tree: Bisection, elements: Array) -> _Piece:
        if len(tree.cells) == 1 or len(elements) * self._table.shape[1] <= _LEAF_ENTRIES:
            numbers = self._table[elements].ravel()
            piece = _Piece(numbers, np.ones(len(numbers)), 0, elements)
        else:
            self._side[tree.halves[0].cells], self._side[tree.halves[1].cells] = True, False
            first = self._side[self._cells[elements]]
            one, other = self._visit(tree.halves[0], elements[first]), self._visit(tree.halves[1], elements[~first])
            piece = _Piece(
                np.concatenate([one.numbers, other.numbers]),
                np.concatenate([one.touches, other.touches]),
                one.children + other.children,
                np.concatenate([one.elements, other.elements]),
            )
        self._scratch[piece.numbers] = np.arange(len(piece.numbers))
        touches = np.bincount(self._scratch[piece.numbers], piece.touches, len(piece.numbers))
        kept = (touches > 0) & (piece.numbers < self.size)
        numbers, touches = piece.numbers[kept], touches[kept]
        done = touches == self._waiting[numbers]
        start, count = self.fronts[-1].last if self.fronts else 0, int(np.count_nonzero(done))
        if count < _FEWEST_PIVOTS and len(elements) < len(self._table):
            return _Piece(numbers, touches, piece.children, piece.elements)
        self.position[numbers[done]] = np.arange(start, start + count)
        self.fronts.append(_Front(start, start + count, numbers[~done], piece.children, piece.elements))
        return _Piece(numbers[~done], touches[~done], 1, elements[:0])

    def _start(self, front: _Front, local: Array, matrices: Sequence[Array]) -> tuple[Array, Array]:
        """The sum of a front's elements: its pivots' rows, and the remainder."""
        own, width = front.last - front.first, front.last - front.first + len(front.border)
        kind = matrices[0].dtype
        if not len(front.elements):
            return np.zeros((own, width), kind), np.zeros((width - own, width - own), kind)
        groups = np.searchsorted(self._starts, front.elements, side="right") - 1
        dense = np.zeros((width, width), kind)
        for group in set(groups.tolist()):
            chosen = front.elements[groups == group] - self._starts[group]
            places = local[self.numbers[group][chosen]]
            flat = (places * width)[:, :, None] + places[:, None, :]
            np.add.at(dense.ravel(), flat.ravel(), matrices[group][chosen].ravel())
        dense[:, -1] = dense[-1] = 0
        return dense[:own], dense[own:, own:].copy()

    def factor(self, matrices: Sequence[Array]) -> "FrontalFactor":
        """Only upper triangles count; to LAPACK, which sees each array transposed, they are the lower ones. The
        factor has the precision of the matrices."""
        remainders: list[tuple[Array, Array]] = []
        blocks, local = [], np.zeros(self.size + 1, int)
        # In one piece, the factor gets huge pages.
        room = np.empty(
            sum((f.last - f.first) * (f.last - f.first + len(f.border)) for f in self.fronts), matrices[0].dtype
        )
        potrf, (trsm, syrk) = lapack.get_lapack_funcs("potrf", [room]), blas.get_blas_funcs(["trsm", "syrk"], [room])
        with blas_threads(False):
            for front in self.fronts:
                own, width = front.last - front.first, front.last - front.first + len(front.border)
                local[front.first : front.last], local[front.border] = np.arange(own), np.arange(own, width)
                pivots, remainder = self._start(front, local, matrices)
                for child in range(front.children):
                    border, addition = remainders.pop()
                    _add(pivots, remainder, local[border], addition, not child and not len(front.elements))
                if own:
                    stored, room = room[: pivots.size].reshape(width, own), room[pivots.size :]
                    diagonal, below = stored[:own].T, stored[own:].reshape(own, -1).T
                    diagonal[...], below[...] = pivots[:, :own].T, pivots[:, own:].T
                    diagonal, failed = potrf(diagonal, lower=1, clean=0, overwrite_a=1)
                    if failed:
                        raise np.linalg.LinAlgError("the matrix is not positive definite")
                    with blas_threads(True) if own * width**2 > _THREADED_WORK else nullcontext():
                        below = trsm(1.0, diagonal, below, side=1, lower=1, trans_a=1, overwrite_b=1)
                        remainder = syrk(-1.0, below, 1.0, remainder.T, lower=1, overwrite_c=1).T
                    blocks.append((slice(front.first, front.last), front.border, diagonal, below))
                remainders.append((front.border, remainder))
        return FrontalFactor(self.position[:-1], blocks, room.dtype)


def _add(pivots: Array, remainder: Array, places: Array, addition: Array, blank: bool) -> None:
    """Adds a child's remainder at these rising places of a front, which may still be `blank`. Gathering is several
    times faster than scattering, so each row is first spread to the front's width, with the child's last, zero column
    in the gaps."""
    own, width = pivots.shape
    sources = np.full(width, len(places) - 1)
    sources[places] = np.arange(len(places))
    split, strip = int(places.searchsorted(own)), max(8, _ADDED_ENTRIES // width)
    for target, offset, first, last in (pivots, 0, 0, split), (remainder, own, split, len(places) - 1):
        for start in range(first, last, strip):
            rows, left = slice(start, min(start + strip, last)), places[start]
            spread, index = addition[rows].take(sources[left:], axis=1, mode="clip"), places[rows] - offset
            if not blank:
                spread += target[index, left - offset :]
            target[index, left - offset :] = spread


@dataclass(frozen=True)
class FrontalFactor:
    position: Array
    blocks: list[tuple[slice, Array, Array, Array]]
    kind: np.dtype

    def __call__(self, loads: Array) -> Array:
        table = np.zeros((len(loads) + 1, loads.shape[1]), self.kind)
        table[self.position] = loads
        values = table[:, 0] if loads.shape[1] == 1 else table
        trsv, trsm = blas.get_blas_funcs(["trsv", "trsm"], [table])

        def substitute(diagonal: Array, known: Array, transposed: int) -> Array:
            if known.ndim == 1:
                return trsv(diagonal, known, lower=1, trans=transposed)
            return trsm(1.0, diagonal, known.T, side=1, lower=1, trans_a=1 - transposed).T

        for own, border, diagonal, below in self.blocks:
            values[own] = solved = substitute(diagonal, values[own], 0)
            values[border] -= below @ solved
        for own, border, diagonal, below in reversed(self.blocks):
            values[own] = substitute(diagonal, values[own] - below.T @ values.take(border, axis=0), 1)
        return table[self.position]
