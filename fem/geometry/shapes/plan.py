"""Triangulates a rectangle so that the edges follow given circles, with cells that are curved to match."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations, pairwise, product

import numpy as np
from scipy.spatial import Delaunay, KDTree

from fem._types import Array
from fem.elements import lagrange
from fem.elements.mesh import Cells, join, make_cells, scramble
from fem.geometry.shapes.stack import level_keys

_CURVED = 6  # the degree of a cell on a circle: an arc of 90° is then right to 1e-6 of its radius
Circle = tuple[float, float, float]  # x, y, radius
Size = Callable[[Array], Array]


@dataclass
class _Outline:
    """A side from `origin` along `direction`, or a circle about `origin`. `stops` are its vertices' parameters."""

    origin: Array
    direction: Array | None = None
    radius: float = 0.0
    stops: list[float] = field(default_factory=list)

    def __call__(self, parameter: Array | float) -> Array:
        parameter = np.asarray(parameter)[..., None]
        if self.direction is not None:
            return self.origin + parameter * self.direction
        return self.origin + self.radius * np.concatenate([np.cos(parameter), np.sin(parameter)], axis=-1)

    def mark(self, point: Array) -> None:
        offset = point - self.origin
        if self.direction is None:
            self.stops.append(math.atan2(offset[1], offset[0]) % (2 * math.pi))
        elif 0 < (share := offset @ self.direction / (self.direction @ self.direction)) < 1:
            self.stops.append(share)

    def distance(self, points: Array) -> Array:
        offsets = points - self.origin
        if self.direction is None:
            return np.abs(np.linalg.norm(offsets, axis=1) - self.radius)
        return np.abs(offsets @ (self.direction[::-1] * [1, -1])) / np.linalg.norm(self.direction)


def _crossings(first: _Outline, circle: _Outline) -> list[Array]:
    if first.direction is not None:
        along = first.direction / np.linalg.norm(first.direction)
        foot = first.origin + along * ((circle.origin - first.origin) @ along)
    else:
        gap = float(np.linalg.norm(circle.origin - first.origin))
        if gap == 0:
            return []
        towards = (circle.origin - first.origin) / gap
        foot = first.origin + towards * (gap**2 + first.radius**2 - circle.radius**2) / (2 * gap)
        along = towards[::-1] * [1, -1]
    square = circle.radius**2 - ((foot - circle.origin) ** 2).sum()
    return [foot + sign * math.sqrt(square) * along for sign in (-1, 1)] if square > 1e-8 * circle.radius**2 else []


def _segments(outline: _Outline, bounds: Array, size: Size) -> list[tuple[float, float]]:
    stops = np.sort(outline.stops)
    if outline.direction is None:
        stops = np.append(stops, stops[0] + 2 * np.pi) if len(stops) else np.array([0, 2 * np.pi])
    segments: list[tuple[float, float]] = []
    for start, end in pairwise(stops):
        middle = outline((start + end) / 2)
        outside = outline.direction is None and ((middle < bounds[0]) | (middle > bounds[1])).any()
        if end - start < 1e-9 or outside:
            continue
        parameters = np.linspace(start, end, 801)
        points = outline(parameters)
        counts = np.linalg.norm(np.diff(points, axis=0), axis=1) / size((points[1:] + points[:-1]) / 2)
        counts = np.concatenate(
            [[0], np.cumsum(np.maximum(counts, np.diff(parameters) * 2 / np.pi * (outline.direction is None)))]
        )
        segments += pairwise(
            np.interp(np.linspace(0, counts[-1], max(1, math.ceil(counts[-1] - 0.2)) + 1), counts, parameters)
        )
    return segments


def _scatter(bounds: Array, outlines: list[_Outline], fixed: Array, hubs: Sequence[Circle], size: Size) -> Array:
    """Inner points: staggered rings about each hub, then a quadtree's, each kept if it has room."""
    candidates, span = [np.array([hub[:2] for hub in hubs]).reshape(-1, 2)], float(np.ptp(bounds, axis=0).max())
    rings = []
    for x, y, start in hubs:
        for sign in (1, -1) if start else (1,):
            radius, turn = start, 0
            while 0 <= radius < span and turn < 30:
                radius += sign * 0.87 * float(size(np.array([[x + radius, y]]))[0]) * (1.3 if sign > 0 else 1.0)
                turn += 1
                local = float(size(np.array([[x, y + radius]]))[0])
                count = 2 * max(3, round(np.pi * radius / local))
                angles = (np.arange(count) + turn / 2) * 2 * np.pi / count
                rings += (
                    [(turn, [x, y] + radius * np.stack([np.cos(angles), np.sin(angles)], axis=1))] if radius > 0 else []
                )
    candidates += [ring for _, ring in sorted(rings, key=lambda ring: ring[0])]
    boxes, width = bounds.mean(axis=0)[None], span
    while len(boxes):
        candidates.append(boxes)
        near = (np.abs(boxes - bounds.mean(axis=0)) < np.ptp(bounds, axis=0) / 2 + width / 2).all(axis=1)
        boxes = (
            boxes[near & (size(boxes) < 2.5 * width)][:, None]
            + width / 4 * np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
        ).reshape(-1, 2)
        width /= 2
    points = np.concatenate(candidates)
    points = points[((points > bounds[0]) & (points < bounds[1])).all(axis=1)]
    sizes = size(points)
    for x, y, radius in (
        hub for hub in hubs if hub[2]
    ):  # a circle needs its centre, or its triangles have flat corners
        sizes[(points == (x, y)).all(axis=1)] = radius
    clear = np.min([outline.distance(points) for outline in outlines], axis=0) > 0.42 * sizes
    everyone = np.concatenate([fixed, points[clear]])
    kept = np.arange(len(everyone)) < len(fixed)
    for index, neighbours in enumerate(
        KDTree(everyone).query_ball_point(points[clear], 0.62 * sizes[clear]), len(fixed)
    ):
        kept[index] = not kept[neighbours].any()
    return everyone[len(fixed) :][kept[len(fixed) :]]


def _curve(corners: Array, arcs: list[tuple[int, int, _Outline, float, float]]) -> Array:
    """Nodes of a triangle whose edges (first, second) follow an outline, by Szabó's smooth blending."""
    shares = lagrange.barycentric("triangle", lagrange.nodes("triangle", _CURVED))[0]
    nodes = shares @ corners
    for first, second, outline, start, end in arcs:
        along = (1 + shares[:, second] - shares[:, first]) / 2
        bulge = outline(start + along * (end - start)) - (
            corners[first] + along[:, None] * (corners[second] - corners[first])
        )
        nodes += bulge * (shares[:, first] * shares[:, second] / np.maximum(along * (1 - along), 1e-12))[:, None]
    return nodes


def triangulate(bounds: Array, circles: Sequence[Circle], hubs: Sequence[Circle], size: Size) -> list[Cells]:
    """`hubs` are circles or points about which `size` grows. Raises ValueError if two outlines touch."""
    corners = np.array([bounds[0], [bounds[1, 0], bounds[0, 1]], bounds[1], [bounds[0, 0], bounds[1, 1]]])
    outlines = [_Outline(a, b - a, stops=[0.0, 1.0]) for a, b in zip(corners, np.roll(corners, -1, axis=0))]
    outlines += [_Outline(np.array(circle[:2]), radius=circle[2]) for circle in dict.fromkeys(circles)]
    for first, second in combinations(outlines, 2):
        for point in _crossings(first, second) if second.direction is None else ():
            first.mark(point)
            second.mark(point)
    for side, hub in product(outlines[:4], hubs):
        if side.distance(np.array([hub[:2]]))[0] == 0:
            side.mark(np.array(hub[:2]))
    segments = [(outline, *segment) for outline in outlines for segment in _segments(outline, bounds, size)]
    span, inner = float(np.ptp(bounds, axis=0).max()), None
    for _ in range(14):
        ends = np.array([outline(np.array(limits)) for outline, *limits in segments]).reshape(-1, 2)
        for edge in bounds:
            ends = np.where(np.abs(ends - edge) < 1e-10 * span, edge, ends)
        twins = [min(near) for near in KDTree(ends).query_ball_point(ends, 1e-9 * span)]
        distinct, numbers = np.unique(twins, return_inverse=True)
        inner = _scatter(bounds, outlines, ends[distinct], hubs, size) if inner is None else inner
        points = np.concatenate([ends[distinct], inner])
        triangles = Delaunay(points / span).simplices
        owners: dict[tuple[int, ...], list[tuple[int, int, int]]] = {}
        for index, triangle in enumerate(triangles.tolist()):
            for a, b in (0, 1), (1, 0), (1, 2), (2, 1), (0, 2), (2, 0):
                owners.setdefault((triangle[a], triangle[b]), []).append((index, a, b))
        pairs = [tuple(pair) for pair in numbers.reshape(-1, 2).tolist()]
        faulty = {
            number
            for number, pair in enumerate(pairs)
            if pair not in owners or pairs.count(pair) + pairs.count(pair[::-1]) > 1
        }
        arcs: dict[int, list[tuple[int, int, int]]] = {}
        for number, pair in enumerate(pairs):
            for index, a, b in owners.get(pair, ()) if segments[number][0].direction is None else ():
                arcs.setdefault(index, []).append((a, b, number))
        keys, bent = scramble(triangles), list(arcs)
        blocks = [make_cells("triangle", keys, points[triangles])[np.setdiff1d(np.arange(len(triangles)), bent)]]
        if bent:
            geometry = np.array(
                [_curve(points[triangles[index]], [(a, b, *segments[n]) for a, b, n in arcs[index]]) for index in bent]
            )
            blocks.append(make_cells("triangle", keys[bent], geometry, _CURVED))
            faulty |= {n for index, sound in zip(bent, blocks[1].soundness()) if sound < 0.15 for *_, n in arcs[index]}
            ears = [index for index, sound in zip(bent, blocks[1].soundness()) if sound < 0.15 and len(arcs[index]) > 1]
            inner = np.concatenate([inner, points[triangles[ears]].mean(axis=1)])
        if not faulty:
            return blocks
        for number in sorted(faulty):
            outline, start, end = segments[number]
            segments[number] = outline, start, (start + end) / 2
            segments.append((outline, (start + end) / 2, end))
    x, y = segments[min(faulty)][0](segments[min(faulty)][1])
    raise ValueError(f"two outlines touch near x = {x:.4g} m, y = {y:.4g} m")


def insert_rings(blocks: list[Cells], centre: Array, radii: Array) -> list[Cells]:
    """Shrinks the cells inside the circle radii[-1] to radii[0], and fills the gap with rings of quadrilaterals,
    which resolve a thermal front about a heater far better than triangles do."""
    result, points = [], lagrange.nodes("quad", _CURVED)
    for block in blocks:
        inside = np.linalg.norm(block.centres - centre, axis=1) < radii[-1]
        core = block[inside]
        result += [
            block[~inside],
            replace(
                core,
                vertices=level_keys(core.vertices, 0),
                geometry=centre + (core.geometry - centre) * radii[0] / radii[-1],
            ),
        ]
        for number in range(3) if core.degree > 1 and len(core) else ():
            arcs = core.facets(np.arange(len(core)), number)
            arcs = arcs[(np.abs(np.linalg.norm(arcs.geometry - centre, axis=2) / radii[-1] - 1) < 1e-9).all(axis=1)]
            keys = [*(level_keys(arcs.vertices, level) for level in range(len(radii) - 1)), arcs.vertices]
            for level, (inner, outer) in enumerate(pairwise(radii / radii[-1])):
                geometry = centre + (arcs.at(points[:, :1]) - centre) * (inner + (outer - inner) * points[:, 1:])
                result.append(
                    make_cells("quad", np.stack(keys[level : level + 2], axis=-1).reshape(-1, 4), geometry, _CURVED)
                )
    return join(result)
