"""Cuts chosen edges of cells of any shape, and as many more as keep the mesh conforming.

The edges of a cell that are parallel are cut alike. So a cut ends at once in triangles and tetrahedra, and runs on
through quadrilaterals, wedges and bricks as a sheet, which leaves thin cells thin.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations, product

import numpy as np
from scipy import sparse

from fem._types import Array
from fem.elements import lagrange
from fem.elements.mesh import Cells, join
from fem.geometry.refine import RATIO, split

_SHARES = (0.0, RATIO, 1 - RATIO, 0.5)  # by whether an edge is marked from its start, from its end, or from both


@dataclass(frozen=True)
class Strand:
    """The parallel edges that join two `corners` of one factor of a cell, as `pairs` of its vertices."""

    factor: int
    corners: tuple[int, int]
    pairs: Array


@cache
def strands(shape: str) -> list[Strand]:
    sizes = [dimension + 1 for dimension in lagrange.FACTORS[shape]]
    grid = np.arange(np.prod(sizes)).reshape(sizes)
    return [
        Strand(factor, corners, np.moveaxis(grid.take(corners, factor), factor, -1).reshape(-1, 2))
        for factor, size in enumerate(sizes)
        for corners in combinations(range(size), 2)
    ]


def directed(ends: Array) -> Array:
    """The name of each edge, from the keys [..., 2] of its start and its end."""
    return np.uint64(3) * ends[..., 0] + ends[..., 1]


def both_ways(ends: Array) -> Array:
    return np.concatenate([directed(ends), directed(ends[..., ::-1])], axis=None)


def lengths_of(block: Cells) -> Array:
    """[cell, strand]: the longest of its edges."""
    corners = block.nodes(1)
    chords = (corners[:, own.pairs[:, 1]] - corners[:, own.pairs[:, 0]] for own in strands(block.shape))
    return np.stack([np.linalg.norm(own, axis=2).max(axis=1) for own in chords], axis=1)


def edges_of(block: Cells, chosen: Array) -> Array:
    """[edge, 2]: the keys of the ends, for a mask [cell, strand]."""
    return np.concatenate(
        [block.vertices[own][:, strand.pairs].reshape(-1, 2) for own, strand in zip(chosen.T, strands(block.shape))]
    )


class _Sheets:
    """Each directed edge belongs to a sheet of all that are parallel to it. `numbers` has [cell, strand, way] for each
    block, and `ranks` grow with a sheet's longest edge."""

    def __init__(self, blocks: Sequence[Cells]) -> None:
        from scipy.sparse.csgraph import connected_components  # a slow import that most runs can do without

        ends = [block.vertices[:, own.pairs] for block in blocks for own in strands(block.shape)]
        names = [np.stack([directed(own), directed(own[..., ::-1])], axis=1) for own in ends]
        self.names = np.unique(np.concatenate(names, axis=None))
        places = [np.searchsorted(self.names, own) for own in names]
        rows = np.concatenate([np.broadcast_to(own[..., :1], own.shape) for own in places], axis=None)
        graph = sparse.coo_array(
            (np.ones(len(rows), bool), (rows, np.concatenate(places, axis=None))), (len(self.names),) * 2
        )
        count, self.of_names = connected_components(graph, directed=False)
        firsts = (self.of_names[own[..., 0]] for own in places)
        self.numbers = [np.stack([next(firsts) for _ in strands(block.shape)], axis=1) for block in blocks]
        longest, self.twins = np.zeros(count), np.zeros(count, int)
        for block, own in zip(blocks, self.numbers):
            np.maximum.at(longest, own.min(axis=2), lengths_of(block))
            self.twins[own] = own[..., ::-1]
        self.ranks = np.argsort(np.argsort(longest, kind="stable"))[np.minimum(np.arange(count), self.twins)]
        # [cell, strand] of each triangle or tetrahedron, alone or as a factor
        self.simplices = [
            own[:, [strand.factor == 0 for strand in strands(block.shape)], 0]
            for block, own in zip(blocks, self.numbers)
            if lagrange.FACTORS[block.shape][0] > 1
        ]

    def holding(self, names: Array) -> Array:
        return np.bincount(self.of_names[np.isin(self.names, names)], minlength=len(self.ranks)) > 0

    def closed(self, marked: Array) -> Array:
        """A simplex is cut through its longest edge first, which keeps its angles from closing (Rivara, 1984)."""
        while True:
            cut = marked | marked[self.twins]
            longest = [
                own[np.arange(len(own)), self.ranks[own].argmax(axis=1)][cut[own].any(axis=1)] for own in self.simplices
            ]
            more = np.concatenate([np.zeros(0, int), *(own[~cut[own]] for own in longest)])
            if not len(more):
                return marked
            marked[more] = marked[self.twins[more]] = True

    def first(self, marked: Array) -> Array:
        """Those that wait for no longer one in any simplex."""
        cut, waiting = marked | marked[self.twins], np.zeros(len(marked), bool)
        for own in self.simplices:
            ranks = np.where(cut[own], self.ranks[own], -1)
            waiting[own[ranks < ranks.max(axis=1, keepdims=True)]] = True
        return marked & ~waiting & ~waiting[self.twins]


@cache
def _children(shape: str, ways: tuple[int, ...]) -> Array:
    """For each strand, `ways` has a place in _SHARES."""
    factors = [[lagrange.nodes(lagrange.SHAPES[(dimension,)], 1)] for dimension in lagrange.FACTORS[shape]]
    for strand, way in zip(strands(shape), ways):
        if way and len(factors[strand.factor]) == 1:
            (whole,), (start, end) = factors[strand.factor], strand.corners
            factors[strand.factor] = halves = [whole.copy(), whole.copy()]
            halves[0][end] = halves[1][start] = whole[start] + _SHARES[way] * (whole[end] - whole[start])
    return np.array([[np.concatenate(vertex) for vertex in product(*child)] for child in product(*factors)])


def cut(blocks: Sequence[Cells], names: Array) -> list[Cells]:
    """An edge that is named both ways is halved, and any other is cut at RATIO from its start."""
    sheets = _Sheets(blocks)
    marked = sheets.closed(sheets.holding(names))
    names = sheets.names[marked[sheets.of_names]]
    while marked.any():
        now, pieces = sheets.first(marked), []
        for block, numbers in zip(blocks, sheets.numbers):
            patterns, which = np.unique(now[numbers] @ [1, 2], axis=0, return_inverse=True)
            for index, ways in enumerate(patterns.tolist()):
                chosen = block[which.ravel() == index]
                pieces += split(chosen, {block.shape: _children(block.shape, tuple(ways))}) if any(ways) else [chosen]
        blocks = join(pieces)
        sheets = _Sheets(blocks)
        marked = sheets.holding(names)
    return list(blocks)


def _unshared(blocks: Sequence[Cells]) -> list[Array]:
    keys = [block.facet_keys() for block in blocks]
    distinct, counts = np.unique(np.concatenate(keys, axis=None), return_counts=True)
    return [np.isin(own, distinct[counts == 1]) for own in keys]


def without_cracks(blocks: Sequence[Cells], change: Callable[[list[Cells]], list[Cells]]) -> list[Cells] | None:
    """The changed cells; or None if any is folded, or has lost a neighbour. A sheet that twists round can do that."""
    blocks = join(blocks)
    changed = change([replace(own, labels=2 * own.labels + outer) for own, outer in zip(blocks, _unshared(blocks))])
    if any((own.labels % 2 != outer).any() for own, outer in zip(changed, _unshared(changed))):
        return None
    if min(own.soundness().min() for own in changed) < min(-1e-6, *(own.soundness().min() for own in blocks)):
        return None
    return [replace(own, labels=own.labels // 2) for own in changed]
