"""Splitting cells: into any children, evenly, or in a section along chosen edges. The mesh stays conforming."""

from collections.abc import Iterable
from functools import cache
from itertools import pairwise, product

import numpy as np

from fem._types import Array
from fem.elements import lagrange
from fem.elements.mesh import Cells, join, scramble

RATIO = 0.25  # of each geometric layer to the last; a power of two, so that neighbours agree to the last bit
Children = dict[str, Array]  # for each shape, [child, vertex, reference axis]


def split(cells: Cells, children: Children) -> list[Cells]:
    result = []
    for shape, corners in children.items():
        count, flat = len(corners), corners.reshape(-1, corners.shape[2])
        weights = np.rint(lagrange.values(cells.shape, 1, flat) * 2.0**30)
        mixed = scramble(cells.vertices[:, None, :] + scramble(weights)) * (weights > 0)
        keys = np.where(weights.max(axis=1) == 2.0**30, cells.vertices[:, weights.argmax(axis=1)], mixed.sum(axis=2))
        inner = lagrange.values_at_nodes(shape, 1, cells.degree) @ corners
        geometry = cells.at(inner.reshape(-1, corners.shape[2]))
        on_facet = (
            np.abs(np.hstack(lagrange.barycentric(cells.shape, flat))).reshape(count, corners.shape[1], -1) < 1e-12
        )
        own = [lagrange.facet(shape, 1, number).nodes for number in range(lagrange.facet_count(shape))]
        inherits = np.stack([on_facet[:, vertices].all(axis=1) for vertices in own], axis=1)
        labels = np.einsum("cp,kfp->ckf", cells.labels, inherits.astype(int))
        total = len(cells) * count
        result.append(
            Cells(
                shape,
                cells.degree,
                keys.reshape(total, -1),
                geometry.reshape(total, -1, geometry.shape[2]),
                np.repeat(cells.regions, count),
                labels.reshape(total, -1),
                np.repeat(cells.zones, count),
            )
        )
    return result


def halve(blocks: Iterable[Cells]) -> list[Cells]:
    """Every edge cut in two."""
    return [
        child
        for block in blocks
        for child in split(block, {block.shape: lagrange.even_nodes(block.shape, 2)[lagrange.pieces(block.shape, 2)]})
    ]


@cache
def _bisection(shape: str, pattern: int, longest: int) -> Children:
    """Cuts the edges that the bits of `pattern` mark. A triangle is cut through its `longest` edge first, which keeps
    its angles from closing however often that is repeated."""
    corners = lagrange.nodes(shape, 1)
    edges = [lagrange.facet(shape, 1, number).nodes.tolist() for number in range(len(corners))]
    if shape == "quad" and pattern in (0b0011, 0b1100, 0b1111):
        cuts = [[0.0, 0.5, 1.0] if pattern >> bit & 1 else [0.0, 1.0] for bit in (2, 0)]
        spans = [np.array(own).T for own in product(*map(pairwise, cuts))]
        return {"quad": np.array([low + corners * (high - low) for low, high in spans])}
    hub = corners[edges[longest]].mean(axis=0) if shape == "triangle" else corners.mean(axis=0)
    pieces = []
    for number, (start, end) in enumerate(corners[edges]):
        stops = [start, *[(start + end) / 2] * (pattern >> number & 1), end]
        pieces += [[*pair, hub] for pair in pairwise(stops) if shape == "quad" or number != longest]
    return {"triangle": np.array(pieces)}


def bisect(blocks: list[Cells], edges: Array) -> list[Cells]:
    """Cuts 2D cells along the edges with these keys, and along as many more as keep them well shaped."""
    keys = [block.facet_keys() for block in blocks]
    lengths = [
        np.stack(
            [
                np.linalg.norm(
                    np.diff(block.nodes(1)[:, lagrange.facet(block.shape, 1, n).nodes], axis=1)[:, 0], axis=1
                )
                for n in range(own.shape[1])
            ],
            axis=1,
        )
        for block, own in zip(blocks, keys)
    ]
    edges, known = np.unique(edges), 0
    while len(edges) > known:
        known = len(edges)
        for block, own, length in zip(blocks, keys, lengths):
            marked = np.isin(own, edges)
            if block.shape == "triangle":
                more = own[np.arange(len(own)), length.argmax(axis=1)][marked.any(axis=1)]
            else:  # a thin quadrilateral is cut right across
                more = own[(marked & (length > 2 * length[:, ::-1]))[:, [1, 0, 3, 2]]]
            edges = np.union1d(edges, more)
    refined = []
    for block, own, length in zip(blocks, keys, lengths):
        patterns = np.isin(own, edges) @ (1 << np.arange(own.shape[1]))
        longest = length.argmax(axis=1) * (block.shape == "triangle")
        for pattern, edge in set(zip(patterns.tolist(), longest.tolist())):
            chosen = block[(patterns == pattern) & (longest == edge)]
            refined += split(chosen, _bisection(block.shape, pattern, edge)) if pattern else [chosen]
    return join(refined)
