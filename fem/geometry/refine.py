"""Splitting cells: evenly, along chosen edges, or geometrically towards chosen vertices. The mesh stays conforming."""

from collections.abc import Iterable
from functools import cache
from itertools import pairwise, product

import numpy as np

from fem._types import Array
from fem.elements import lagrange
from fem.elements.mesh import Cells, join, scramble

RATIO = 0.25  # of each geometric layer to the last; a power of two, so that neighbours agree to the last bit
Children = dict[str, Array]  # for each shape, [child, vertex, reference axis]


def _split(cells: Cells, children: Children) -> list[Cells]:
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
        for child in _split(block, {block.shape: lagrange.even_nodes(block.shape, 2)[lagrange.pieces(block.shape, 2)]})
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
            refined += _split(chosen, _bisection(block.shape, pattern, edge)) if pattern else [chosen]
    return join(refined)


@cache
def _layering(shape: str, pattern: int) -> Children:
    """Cuts each edge that has one marked end, at RATIO from that end. Bit k of `pattern` marks vertex k."""
    corners = lagrange.nodes(shape, 1)
    marked = [vertex for vertex in range(len(corners)) if pattern >> vertex & 1]
    plain = [vertex for vertex in range(len(corners)) if vertex not in marked]
    if len(marked) == 1 or len(plain) == 1:
        tip, share = (marked[0], RATIO) if len(marked) == 1 else (plain[0], 1 - RATIO)
        small = corners[tip] + share * (corners - corners[tip])
        if shape == "triangle":
            far = [vertex for vertex in range(3) if vertex != tip]
            return {"triangle": small[None], "quad": np.array([[*small[far], *corners[far]]])}
        sides = [[tip ^ bit, tip ^ 3] for bit in (1, 2)]
        return {"quad": np.array([small, *([*small[side], *corners[side]] for side in sides)])}
    if marked[0] ^ marked[1] == 3:
        smalls = [corners[tip] + RATIO * (corners - corners[tip]) for tip in marked]
        inner = [small[tip ^ 3] for small, tip in zip(smalls, marked)]
        # Each side of the diagonal is a pentagon, cut into a quadrilateral and a triangle.
        quads = [[*inner, smalls[0][side], smalls[1][side]] for side in plain]
        triangles = [[smalls[0][side], smalls[1][side], corners[side]] for side in plain]
        return {"quad": np.array([*smalls, *quads]), "triangle": np.array(triangles)}
    cut = corners[marked] + RATIO * (corners[plain] - corners[marked])
    return {"quad": np.array([[*corners[marked], *cut], [*cut, *corners[plain]]])}


def refine_towards(blocks: list[Cells], keys: Array, levels: Array) -> list[Cells]:
    """Geometric layers of 2D cells about each vertex, and along edges whose two ends are both chosen."""
    for level in range(int(np.max(levels, initial=0))):
        refined = []
        for block in blocks:
            count = block.vertices.shape[1]
            patterns = np.isin(block.vertices, keys[levels > level]) @ (1 << np.arange(count))
            for pattern in set(patterns.tolist()):
                chosen = block[patterns == pattern]
                refined += [chosen] if pattern in (0, 2**count - 1) else _split(chosen, _layering(block.shape, pattern))
        blocks = join(refined)
    return blocks
