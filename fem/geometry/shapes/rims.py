"""Rings of cells about the heaters and disbonds of a block, and geometric layers about their rims."""

import math
from functools import partial

import numpy as np

from fem._types import Array
from fem.case.bodies import Disbond, Inclusion
from fem.case.heat import Heater
from fem.case.placement import centre_of, outlined
from fem.case.schema import Case
from fem.elements.mesh import Cells
from fem.geometry.layering import refine_towards
from fem.geometry.shapes.corners import half_thickness
from fem.geometry.shapes.plan import Circle, insert_rings
from fem.geometry.sizing import Feature, Sizing, grid_lines, size_from
from fem.loads.heater import heater_face

_INNER_RING = 0.45  # of a heater's or a disbond's radius
_AT_FRONT = 0.6  # of the room about a disbond's edge: the cells along the face
_DEEPEST, _SQUARE = 2.2, 1.1  # times the width of the rings: a cell that is cut, and what is left of it at the rim
# Cells have the size at the circle and within the distance of it, and grow from there.
Hub = tuple[Circle, float, float]
HUB_GROWTH = 0.55  # of the distance from a load's hub


def circle_of(item: Heater | Disbond) -> Circle:
    return *centre_of(item), (item.diameter or 0) / 2


def level_of(case: Case, item: Heater | Disbond) -> float:
    """The depth of its rim."""
    if isinstance(item, Disbond):
        return case.depths[case.part_index(item.below) + 1]
    return item.depth if item.on == ("top",) else case.depths[-1]


def about_front(sizing: Sizing, disbond: Disbond) -> float:
    """The size of the square cells that meet at its edge, before they are cut into layers."""
    return min(2 * half_thickness(sizing.case, level_of(sizing.case, disbond)), _INNER_RING * disbond.diameter / 2)


def _may_layer_rims(case: Case) -> bool:
    return not any(isinstance(defect, Inclusion) for defect in case.defects)


def skin_of(sizing: Sizing, heater: Heater) -> float:
    upper, lower = (0.0, heater.depth) if heater.on == ("top",) else (sizing.case.depths[-1],) * 2
    return sizing.skin(sizing.age(heater_face(heater.name)), upper, lower)


def _room(case: Case, circle: Circle, others: list[Circle], mirrors: tuple[int, ...]) -> float:
    """How large a ring about a circle may be."""
    x, y, radius = circle
    room = [0.85 * (side / 2 - abs(place)) for side, place in zip(case.body.size, (x, y))]
    room += [0.85 * abs(circle[axis]) for axis in mirrors if circle[axis]]
    gaps = ((math.dist(other[:2], (x, y)), other[2]) for other in others if other != circle)
    return min(room + [radius + 0.4 * max(gap - size - radius, size - gap - radius) for gap, size in gaps])


def _heater_rings(sizing: Sizing, heater: Heater, room: float) -> Array | None:
    radius = circle_of(heater)[2]
    skin = min(skin_of(sizing, heater), radius)
    if (outer := min(room, radius + max(3 * skin, 0.7 * radius))) <= 1.25 * radius:
        return None
    first = Feature(radius, (0.45 if heater.depth else 0.25) * skin, 1.0)
    radii = grid_lines((radius, outer), (), partial(size_from, [first]), sizing.density)
    return np.append(radius - min(_INNER_RING * radius, 2 * first.size), radii)


def _reach(circle: Circle, other: Circle) -> float:
    """How far the other reaches from the circle's centre."""
    return math.dist(circle[:2], other[:2]) + other[2]


def _disbond_rings(sizing: Sizing, disbond: Disbond, others: list[Circle], mirrors: tuple[int, ...]) -> Array | None:
    case, circle, width = sizing.case, circle_of(disbond), about_front(sizing, disbond)
    radius, inside = circle[2], [own for own in others if _reach(circle, own) < circle[2]]
    room = _room(case, circle, [own for own in others if own not in inside], mirrors)
    core = max([(1 - _INNER_RING) * radius, *((radius + _reach(circle, own)) / 2 for own in inside)])
    nested = any(own is not disbond and isinstance(own, Disbond) and circle_of(own) in inside for own in case.defects)
    if min(room - radius, 2 * (radius - core)) < _AT_FRONT * width or nested or not _may_layer_rims(case):
        return None
    sizes = partial(size_from, [Feature(radius, _AT_FRONT * width, 1.0)])
    return grid_lines((core, radius, min(room, (1 + _INNER_RING) * radius)), (), sizes, sizing.density)


def rings_of(sizing: Sizing, circles: list[Circle], hubs: list[Hub], mirrors: tuple[int, ...]) -> dict[Circle, Array]:
    """The radii of the rings about each heater and disbond that has room for them, the smallest first. A narrow load
    needs cells of its own, and so keeps them away."""
    rings: dict[Circle, Array] = {}
    for item in sorted(outlined(sizing.case), key=lambda own: own.diameter or 0):
        circle = circle_of(item)
        share = _INNER_RING if isinstance(item, Disbond) else 3
        others = circles + [own for own, size, _ in hubs if size < share * circle[2]]
        if isinstance(item, Heater):
            radii = _heater_rings(sizing, item, _room(sizing.case, circle, others, mirrors))
        else:
            radii = _disbond_rings(sizing, item, others, mirrors) if circles.count(circle) == 1 else None
        rings |= {} if radii is None else {circle: radii}
    return rings


def _before_shrinking(circle: Circle, rings: dict[Circle, Array]) -> tuple[Circle, float]:
    """Rings shrink what they enclose, so that is drawn larger by some factor: where, and that factor."""
    for (x, y, _), radii in rings.items():
        if math.dist((x, y), circle[:2]) + circle[2] < radii[0]:
            factor = radii[-1] / radii[0]
            return (x + factor * (circle[0] - x), y + factor * (circle[1] - y), factor * circle[2]), factor
    return circle, 1.0


def as_triangulated(
    circles: list[Circle], hubs: list[Hub], rings: dict[Circle, Array]
) -> tuple[list[Circle], list[Hub]]:
    """The circles and the hubs of the plan before it has its rings."""

    def drawn(circle: Circle) -> tuple[Circle, float]:
        return _before_shrinking((*circle[:2], rings[circle][-1]) if circle in rings else circle, rings)

    moved = [(circle in rings, *drawn(circle), size, flat) for circle, size, flat in hubs]
    return [drawn(own)[0] for own in circles], [
        (own, 0.9 * own[2], 0.0) if ringed else (own, factor * size, factor * flat)
        for ringed, own, factor, size, flat in moved
    ]


def with_rings(plan: list[Cells], rings: dict[Circle, Array]) -> list[Cells]:
    for circle, radii in rings.items():
        drawn, factor = _before_shrinking((*circle[:2], radii[-1]), rings)
        plan = insert_rings(plan, np.array(drawn[:2]), factor * radii)
    return plan


def with_squares(lines: Array, level: float, radii: Array | None, radius: float) -> Array:
    """The depths of the cells' faces, with one more where a cell at a rim is far deeper than the rings are wide."""
    if radii is None:
        return lines
    at, on = np.abs(lines - level).argmin(), np.abs(radii - radius).argmin()
    width = (radii[on + 1] - radii[on - 1]) / 2
    steps = lines[max(at - 1, 0) : at + 2] - level
    return np.union1d(lines, level + np.sign(steps[np.abs(steps) > _DEEPEST * width]) * _SQUARE * width)


def towards_rims(sizing: Sizing, blocks: list[Cells], rings: dict[Circle, Array]) -> list[Cells]:
    """Geometric layers about the rim of each spot, disbond and hole's bottom, where rings of bricks allow it."""
    case = sizing.case
    for item in outlined(case) if _may_layer_rims(case) else ():
        circle = x, y, radius = circle_of(item)
        depth, keys = level_of(case, item), list[Array]()
        for block in blocks if circle in rings else ():
            points = block.nodes(1) - [x, y, -depth]
            on_rim = np.hypot(np.hypot(points[..., 0], points[..., 1]) - radius, points[..., 2]) < 1e-8 * radius
            if on_rim.any() and block.shape != "hexahedron":
                keys = []
                break
            keys.append(block.vertices[on_rim])
        if keys:
            rim, levels = np.concatenate(keys), 1 if getattr(item, "depth", 0) else 2
            blocks = refine_towards(blocks, rim, np.full(len(rim), levels + sizing.fineness))
    return blocks
