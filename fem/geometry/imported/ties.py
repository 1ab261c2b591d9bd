"""Bonds faces that were meshed apart, by giving them the same vertices."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.spatial import cKDTree

from fem._types import Array
from fem.elements import lagrange
from fem.geometry.formats.orders import SIDES, VERTICES, to_lagrange
from fem.geometry.imported.mending import Batch

_SAME = 0.02  # of the thinnest cell at a vertex: another that is nearer is the same one
_TOUCHING = 0.15  # of a facet's size: another that is nearer was meant to be bonded to it
_WAY_ROUND = "mesh the parts with matching faces, or merge them into one part and partition it"


def _sides(batches: list[Batch], dimension: int) -> list[tuple[int, ...]]:
    """The facets that only one cell has."""
    sides: dict[frozenset[int], tuple[int, ...]] = {}
    for batch in (batch for batch in batches if batch.dimension == dimension):
        for word in SIDES[batch.shape].split():
            for side in map(tuple, batch.vertices[:, list(map(int, word))].tolist()):
                if len(set(side)) >= dimension and sides.pop(frozenset(side), None) is None:
                    sides[frozenset(side)] = side
    return list(sides.values())


def _spanned(sides: list[tuple[int, ...]], nodes: Array) -> list[tuple[int, ...]]:
    return list(filter(set(nodes.tolist()).issuperset, sides))


def _slack(batches: list[Batch], points: Array, dimension: int) -> Array:
    slack = np.full(len(points), np.inf)
    for batch in (batch for batch in batches if batch.dimension == dimension):
        apart = np.linalg.norm(points[batch.vertices][:, :, None] - points[batch.vertices][:, None], axis=3)
        np.minimum.at(slack, batch.vertices, _SAME * np.where(apart > 0, apart, np.inf).min(axis=2))
    return slack


def _merged(batches: list[Batch], points: Array, same: Array) -> list[Batch]:
    """Each vertex becomes `same[vertex]`, and moves there."""
    result = []
    for batch in batches:
        weights = lagrange.values_at_nodes(batch.shape, 1, batch.degree)
        weights = weights @ to_lagrange(batch.shape, batch.vertices.shape[1], "vtk")[1]
        moves = points[same[batch.vertices]] - points[batch.vertices]
        result.append(replace(batch, vertices=same[batch.vertices], geometry=batch.geometry + weights @ moves))
    return result


def _on_edges(
    edges: list[tuple[int, ...]], nodes: Array, points: Array, slack: Array
) -> dict[tuple[int, int], list[tuple[float, int]]]:
    """The nodes that lie on each edge, with the share of the way along it, for both of its directions."""
    found, tree = {}, cKDTree(points[nodes])
    for start, end in edges:
        along = points[end] - points[start]
        near = np.setdiff1d(
            nodes[tree.query_ball_point(points[start] + along / 2, np.linalg.norm(along) / 2)], [start, end]
        )
        shares = (points[near] - points[start]) @ along / max(along @ along, 1e-300)
        aside = np.linalg.norm(points[near] - points[start] - shares[:, None] * along, axis=1)
        on = (aside <= np.minimum(slack[near], slack[[start, end]].min())) & (np.abs(shares - 0.5) < 0.5 - 1e-6)
        if on.any():
            found[start, end] = sorted(zip(shares[on].tolist(), near[on].tolist()))
            found[end, start] = [(1 - share, node) for share, node in reversed(found[start, end])]
    return found


def _split(
    batches: list[Batch], points: Array, extra: dict[tuple[int, int], list[tuple[float, int]]]
) -> tuple[list[Batch], Array]:
    """Plane cells with further nodes on their edges become fans of triangles, and such edges become chains."""
    result = []
    centres: list[Array] = []
    for batch in batches:
        corners, whole = np.array(VERTICES[batch.shape], float), np.ones(len(batch), bool)
        for cell in np.flatnonzero(np.isin(batch.vertices, [edge[0] for edge in extra]).sum(axis=1) > 1):
            own, vertices = batch[np.array([cell])], batch.vertices[cell].tolist()
            ring = []
            for k in range(len(vertices) if batch.dimension == 2 else 1):
                following = (k + 1) % len(vertices)
                shares = [(0.0, vertices[k]), *extra.get((vertices[k], vertices[following]), ())]
                ring += [(corners[k] + share * (corners[following] - corners[k]), node) for share, node in shares]
            ring.append((corners[0], vertices[0]) if batch.dimension == 2 else (corners[1], vertices[1]))
            if len(ring) == len(vertices) + (batch.dimension == 2):
                continue
            whole[cell] = False
            hub = [(corners.mean(axis=0), len(points) + len(centres))] * (batch.dimension == 2)
            centres += [own.geometry[0].mean(axis=0)] * len(hub)
            for pair in pairwise(ring):
                places, nodes = zip(*pair, *hub)
                result.append(
                    replace(own.part("triangle" if hub else "line", np.array(places)), vertices=np.array([nodes]))
                )
        result.append(batch[whole])
    return list(filter(len, result)), np.vstack([points, *centres])


def _facing(first: list[tuple[int, ...]], second: list[tuple[int, ...]], points: Array) -> Array | None:
    """The centre of a facet of the first that lies against one of the second."""
    if not first or not second:
        return None
    centres = np.array([points[list(side)].mean(axis=0) for side in first])
    tree = cKDTree(centres)
    for side in second:
        corners = points[list(dict.fromkeys(side))]
        size = np.linalg.norm(corners - corners.mean(axis=0), axis=1).max()
        near = centres[tree.query_ball_point(corners.mean(axis=0), 1.1 * size)]
        for piece in [[0, 1]] if len(corners) == 2 else [[0, k, k + 1] for k in range(1, len(corners) - 1)]:
            spans = corners[piece[1:]] - corners[0]
            shares = (near - corners[0]) @ np.linalg.pinv(spans)
            close = np.linalg.norm(near - corners[0] - shares @ spans, axis=1) < _TOUCHING * size
            if (hit := close & (shares.min(axis=1) > -1e-9) & (shares.sum(axis=1) < 1 + 1e-9)).any():
                return near[hit.argmax()]
    return None


def tied(
    batches: list[Batch], points: Array, ties: list[tuple[str, Array, Array]], dimension: int
) -> tuple[list[Batch], Array]:
    """The batches with each tie made, and what each of the file's points has become."""
    renamed = np.arange(len(points))
    for label, *given in ties:
        sides, slack = _sides(batches, dimension), _slack(batches, points, dimension)
        first, second = (
            np.array(sorted({node for side in _spanned(sides, renamed[own]) for node in side}), int) for own in given
        )
        if not len(first) or not len(second):
            continue  # the faces already share their nodes
        distance, nearest = cKDTree(points[second]).query(points[first])
        same = np.arange(len(points))
        same[first] = np.where(distance <= np.minimum(slack[first], slack[second[nearest]]), second[nearest], first)
        batches, first, renamed, before = _merged(batches, points, same), same[first], same[renamed], len(sides)
        sides = _sides(batches, dimension)
        if dimension == 2:
            extra = _on_edges(_spanned(sides, first), second, points, slack)
            extra |= _on_edges(_spanned(sides, second), first, points, slack)
            batches, points = _split(batches, points, extra)
            sides, before = _sides(batches, dimension), before + sum(map(len, extra.values())) // 2
        left = [set(_spanned(sides, own)) for own in (first, second)]
        one, other = list(left[0] - left[1]), list(left[1] - left[0])
        place = next(
            (own for own in (_facing(one, other, points), _facing(other, one, points)) if own is not None), None
        )
        if place is not None:
            near = ", ".join(f"{value:.6g}" for value in place)
            raise ValueError(f"{label}: the meshes of its two faces do not match, near ({near}) m; {_WAY_ROUND}")
        if len(sides) == before:
            raise ValueError(f"{label}: its two faces do not touch, or their meshes do not match; {_WAY_ROUND}")
    return batches, renamed
