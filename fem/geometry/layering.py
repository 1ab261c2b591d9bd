"""Geometric layers of cells towards chosen vertices: each edge with one chosen end is cut at a ratio from that end."""

from functools import cache
from itertools import product

import numpy as np

from fem._types import Array
from fem.elements import lagrange
from fem.elements.mesh import Cells, join
from fem.geometry.refine import RATIO, Children, split


def _in_plane(shape: str, marked: list[int], ratio: float) -> Children:
    corners = lagrange.nodes(shape, 1)
    plain = [vertex for vertex in range(len(corners)) if vertex not in marked]
    if len(marked) == 1 or len(plain) == 1:
        tip, share = (marked[0], ratio) if len(marked) == 1 else (plain[0], 1 - ratio)
        small = corners[tip] + share * (corners - corners[tip])
        if shape == "triangle":
            far = [vertex for vertex in range(3) if vertex != tip]
            return {"triangle": small[None], "quad": np.array([[*small[far], *corners[far]]])}
        sides = [[tip ^ bit, tip ^ 3] for bit in (1, 2)]
        return {"quad": np.array([small, *([*small[side], *corners[side]] for side in sides)])}
    if marked[0] ^ marked[1] == 3:
        smalls = [corners[tip] + ratio * (corners - corners[tip]) for tip in marked]
        inner = [small[tip ^ 3] for small, tip in zip(smalls, marked)]
        # Each side of the diagonal is a pentagon, cut into a quadrilateral and a triangle.
        quads = [[*inner, smalls[0][side], smalls[1][side]] for side in plain]
        triangles = [[smalls[0][side], smalls[1][side], corners[side]] for side in plain]
        return {"quad": np.array([*smalls, *quads]), "triangle": np.array(triangles)}
    cut = corners[marked] + ratio * (corners[plain] - corners[marked])
    return {"quad": np.array([[*corners[marked], *cut], [*cut, *corners[plain]]])}


def _in_tetrahedron(marked: list[int], ratio: float) -> Children:
    corners, plain = lagrange.nodes("tetra", 1), [vertex for vertex in range(4) if vertex not in marked]
    cuts = corners[marked, None] + ratio * (corners[plain] - corners[marked, None])
    if len(marked) == 2:
        sides = (corners[marked], cuts), (corners[plain], cuts.swapaxes(0, 1))
        wedges = [np.concatenate([ends[None], own.swapaxes(0, 1)]).reshape(6, 3) for ends, own in sides]
        return {"wedge": np.array(wedges)}
    (tip,), far = sorted([marked, plain], key=len)
    cuts = cuts.reshape(3, 3)
    return {
        "tetra": np.array([[corners[tip], *cuts]]),
        "wedge": np.stack([cuts, corners[far]], axis=1).reshape(1, 6, 3),
    }


def _in_prism(shape: str, marked: list[int], ratio: float) -> Children | None:
    """Only if the marks are the same all along one of its lines, or fill one end of a wedge."""
    corners, base = lagrange.nodes(shape, 1), "triangle" if shape == "wedge" else "quad"
    flags = np.isin(np.arange(len(corners)), marked).reshape([size + 1 for size in lagrange.FACTORS[shape]])
    if shape == "wedge" and (flags == flags[0]).all():
        share = ratio if flags[0, 0] else 1 - ratio
        return {shape: np.array([corners * [1, 1, share], corners * [1, 1, 1 - share] + [0, 0, share]])}
    for factor in range(shape == "wedge", flags.ndim):
        if (flags.take(0, factor) == flags.take(1, factor)).all():
            axis = 2 if shape == "wedge" else factor
            return {
                lagrange.SHAPES[(*lagrange.FACTORS[own], 1)]: np.array(
                    [[np.insert(point, axis, end) for point, end in product(child, (0, 1))] for child in children]
                )
                for own, children in _in_plane(base, np.flatnonzero(flags.take(0, factor)).tolist(), ratio).items()
            }
    return None


@cache
def _layering(shape: str, pattern: int, ratio: float) -> Children | None:
    """Bit k of `pattern` marks vertex k. A cell that stays whole has no children, and one that cannot be cut None."""
    count = len(lagrange.nodes(shape, 1))
    marked = [vertex for vertex in range(count) if pattern >> vertex & 1]
    if len(marked) in (0, count):
        return {}
    if lagrange.dimension_of(shape) == 2:
        return _in_plane(shape, marked, ratio)
    return _in_tetrahedron(marked, ratio) if shape == "tetra" else _in_prism(shape, marked, ratio)


@cache
def _cones(shape: str, ranks: tuple[int, ...]) -> Array:
    """[simplex, vertex]: cones from the vertex of lowest rank, over the facets away from it, which are cut in the same
    way. So neighbours cut the facet that they share alike."""
    if len(lagrange.FACTORS[shape]) < 2:
        return np.arange(len(ranks))[None]
    apex, cones = int(np.argmin(ranks)), []
    for facet in (lagrange.facet(shape, 1, number) for number in range(lagrange.facet_count(shape))):
        if apex not in facet.nodes:
            cones += [[apex, *own] for own in facet.nodes[_cones(facet.shape, tuple(np.take(ranks, facet.nodes)))]]
    return np.array(cones)


def _as_tetrahedra(blocks: list[Cells]) -> list[Cells]:
    pieces = [block for block in blocks if block.shape == "tetra"]
    for block in (block for block in blocks if block.shape != "tetra"):
        ranks, which = np.unique(block.vertices.argsort(axis=1).argsort(axis=1), axis=0, return_inverse=True)
        for index, own in enumerate(ranks.tolist()):
            corners = lagrange.nodes(block.shape, 1)[_cones(block.shape, tuple(own))]
            pieces += split(block[which.ravel() == index], {"tetra": corners})
    return join(pieces)


def _one_layer(blocks: list[Cells], keys: Array, ratio: float) -> list[Cells]:
    refined = []
    for block in blocks:
        patterns = np.isin(block.vertices, keys) @ (1 << np.arange(block.vertices.shape[1]))
        for pattern in set(patterns.tolist()):
            if (children := _layering(block.shape, pattern, ratio)) is None:
                return _one_layer(_as_tetrahedra(blocks), keys, ratio)
            refined += split(block[patterns == pattern], children) if children else [block[patterns == pattern]]
    return join(refined)


def refine_towards(blocks: list[Cells], keys: Array, levels: Array, ratio: float = RATIO) -> list[Cells]:
    """About each vertex, and along the edges and facets whose vertices are all chosen. A solid whose wedges or bricks
    cannot follow the choice is cut into tetrahedra first."""
    for level in range(int(np.max(levels, initial=0))):
        blocks = _one_layer(blocks, keys[levels > level], ratio)
    return blocks
