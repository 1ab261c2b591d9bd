"""The mesh of a block: a plan that follows every circle, extruded through the layers."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from fem._types import Array
from fem.case.bodies import Disbond, Inclusion
from fem.case.checks import formulas_of
from fem.case.heat import Heater
from fem.case.placement import centre_of, holes_of, outlined, standing_heaters
from fem.case.schema import Case
from fem.elements import lagrange
from fem.elements.mesh import Cells, Labels, Mesh, by_region, mirror_face
from fem.elements.places import Place, circle_segments
from fem.errors import InputError
from fem.geometry.footprint import jumps_along
from fem.geometry.layering import refine_towards
from fem.geometry.refine import RATIO
from fem.geometry.shapes.border import Border, border_of, in_depth, with_border
from fem.geometry.shapes.corners import (
    CLAMPED,
    FREE_EDGE,
    HOLE,
    TIP,
    Corner,
    edge_corner,
    half_thickness,
    is_warm,
    singular_interfaces,
)
from fem.geometry.shapes.inclusion import box_half_width, embed
from fem.geometry.shapes.plan import Circle, triangulate
from fem.geometry.shapes.rims import (
    HUB_GROWTH,
    Hub,
    about_front,
    as_triangulated,
    circle_of,
    level_of,
    rings_of,
    skin_of,
    towards_rims,
    with_rings,
    with_squares,
)
from fem.geometry.shapes.stack import stack
from fem.geometry.sizing import Feature, Sizing, grid_lines
from fem.geometry.slopes import Slope, slopes_of
from fem.geometry.zones import clear_of_loads, with_zones
from fem.loads.build import Loads

_STEEP = 1.0  # growth away from an edge: orders in a solid end at 5 or so, which bridges a ratio of three
_THINNING = 0.7  # and fewer cells through the depth than a section has
_ALONG_BAND, _MOST_HUBS = 12, 60  # cells along a formula's band, and fine spots for all formulas
_TAIL = 3.5  # diffusion lengths, at which a front has fallen to half a per cent
_ON_TRACK = 0.48  # of a moving load's width: cells that spare it a further order
_BESIDE_SLOPES = 5.0  # times the length over which a kink in a load is rounded off
_UNDER_FRONT = 0.4  # of the room about a disbond's edge: the cells in depth
_WALLS = {"left": (0, 0), "right": (0, 1), "front": (1, 0), "back": (1, 1)}  # axis, and which end of it


@dataclass(frozen=True)
class _Edge:
    """An outline in the plan: cells beside it are `width` across, and it is singular at the `corners`."""

    distance: Callable[[Array], Array]
    segments: Array
    width: float
    corners: tuple[Corner, ...]
    warm: bool = True


def _mirrors(case: Case, loads: Loads) -> tuple[int, ...]:
    """The axes about which body, loads and supports are all symmetric."""
    moving = {term.name for term in loads.thermal if any(drive.track for drive in term.drives)}
    standing = (formula for _, owner, formula in formulas_of(case) if getattr(owner, "name", None) not in moving)
    if any(formula.variables - {"t", "z", "r"} for formula in standing):
        return ()

    def images(axis: int, sign: int) -> Counter[Any]:
        placed = (
            item for item in (*case.heats, *case.defects) if hasattr(item, "at") and not isinstance(item, Inclusion)
        )
        return Counter(
            replace(
                item, name=None, at=tuple(x * (sign if i == axis else 1) + 0.0 for i, x in enumerate(centre_of(item)))
            )
            for item in placed
        )

    items: tuple[Any, ...] = (*case.heats, *case.supports, *case.pressures)
    named = {_WALLS[face][0] for item in items for face in getattr(item, "on", ()) if face in _WALLS}
    named |= {axis for item in case.defects if isinstance(item, Inclusion) for axis in (0, 1) if item.at[axis]}
    named |= {axis for own in loads.moving for axis in (0, 1) if own.track and own.track.places[:, axis].any()}
    return tuple(axis for axis in (0, 1) if axis not in named and images(axis, 1) == images(axis, -1))


def _hubs(sizing: Sizing) -> tuple[list[Circle], list[Hub]]:
    """The circles to follow; and (circle, cell size, the distance over which it holds) about which cells grow."""
    case = sizing.case
    circles: list[Circle] = list(map(circle_of, outlined(case)))
    circles += [(*centre_of(item), box_half_width(case, item)) for item in case.defects if isinstance(item, Inclusion)]
    for own in (own for own in sizing.footprints if own.drive.profile and not own.drive.bumps):
        radii = jumps_along(own.drive.profile.formula, "r", 0.0, 0.49 * min(case.body.size))  # type: ignore[union-attr]
        circles += [(0.0, 0.0, radius) for radius in radii.tolist() if (0.0, 0.0, radius) not in circles]
    hubs = [(circle, 1.1 * circle[2], 0.0) for circle in circles]
    for drive in sizing.drives_on(["top", "bottom"]):
        size, flat = (_ON_TRACK, _ON_TRACK + 0.25) if drive.track else (0.9, 1.0)
        hubs += [((*own.centre[:2], 0.0), size * own.width, flat * own.width) for own in drive.bumps]
    return circles, hubs + _formula_hubs(sizing)


def _formula_hubs(sizing: Sizing) -> list[Hub]:
    """Points that cover each formula's boxes with cells of their size. Triangles cannot follow a long, thin band at a
    bearable cost; it gets coarser ones, and the stated errors allow for that."""
    span, places, sizes = max(sizing.case.body.size), [np.zeros((0, 2))], [np.zeros(0)]
    for own in (own for own in sizing.footprints if not own.drive.bumps):
        low, high, widths = own.low[:, :2], own.high[:, :2], own.widths[:, :2].min(axis=1)
        lengths = (high - low).max(axis=1)
        widths = np.maximum(
            1.6 * np.minimum(widths, lengths if any(map(len, own.jumps[:2])) else np.inf), lengths / _ALONG_BAND
        )
        for share in (np.arange(_ALONG_BAND // 2) + 0.5) / (_ALONG_BAND // 2):
            places.append(low + (high - low) * np.where(high - low > 2 * widths[:, None], share, 0.5))
            sizes.append(widths)
    place, size = np.concatenate(places), np.concatenate(sizes)
    while True:
        hubs: list[Hub] = []
        left = np.where(size < span / 3, size, np.inf)
        while len(hubs) <= _MOST_HUBS and (least := float(left.min(initial=np.inf))) < np.inf:
            centre = place[left.argmin()]
            hubs.append(((centre[0], centre[1], 0.0), least, least))
            left[least + HUB_GROWTH * np.maximum(np.linalg.norm(place - centre, axis=1) - least, 0) < 1.6 * left] = (
                np.inf
            )
        if len(hubs) <= _MOST_HUBS:
            return hubs
        size = np.maximum(size, 1.5 * size.min())


def _width_beside(sizing: Sizing, slope: Slope) -> float:
    return _BESIDE_SLOPES * slope.length / sizing.density


def _edges(sizing: Sizing, slopes: list[Slope], rings: dict[Circle, Array]) -> list[_Edge]:
    case, total = sizing.case, sizing.case.depths[-1]
    interfaces = [case.depths[index] for index in singular_interfaces(case)]
    edges = []
    for item in outlined(case):
        (x, y), radius = centre_of(item), (item.diameter or 0) / 2
        if isinstance(item, Disbond):
            depth = level_of(case, item)
            levels, width = [(depth, TIP)], min(radius / 3, half_thickness(case, depth)) / 2
            width = math.inf if circle_of(item) in rings else width
        else:
            levels = (
                [(item.depth, HOLE), *((depth, FREE_EDGE) for depth in interfaces if depth < item.depth * (1 - 1e-9))]
                if item.depth
                else []
            )
            width = min(skin_of(sizing, item), radius) / (1 if item.depth else 3)

        def from_circle(points: Array, x: float = x, y: float = y, radius: float = radius) -> Array:
            return np.abs(np.hypot(points[..., 0] - x, points[..., 1] - y) - radius)

        corners = tuple(edge_corner(case, 0.0, *level, radius) for level in levels)
        edges.append(_Edge(from_circle, circle_segments((x, y), radius, 0.0), width, corners))
    for face, (axis, end) in _WALLS.items():
        place, support = (end - 0.5) * case.body.size[axis], sizing.support(face)
        levels = [(depth, FREE_EDGE) for depth in interfaces if support != "roller"]
        levels += [
            (depth, CLAMPED)
            for name, depth in (("top", 0.0), ("bottom", total))
            if {support, sizing.support(name)} == {"fixed", "free"}
        ]
        warm = is_warm(sizing, axis, place)
        width = min(
            1.5 * sizing.skin(sizing.age(face)),
            math.inf if support == "roller" else (total / 4 if warm else 4 * total) / sizing.density,
            *(2 * half_thickness(case, depth) for depth, _ in levels if warm or not sizing.loads.moving),
            *(_width_beside(sizing, own) for own in slopes if own.axis == axis and own.place * place > 0),
        )

        def from_wall(points: Array, axis: int = axis, place: float = place) -> Array:
            return np.abs(points[..., axis] - place)

        ends = np.zeros((1, 2, 3))
        ends[0, :, axis], ends[0, :, 1 - axis] = place, np.array([-0.5, 0.5]) * case.body.size[1 - axis]
        edges.append(_Edge(from_wall, ends, width, tuple(edge_corner(case, 0.0, *level) for level in levels), warm))
    return edges


def _borders(
    sizing: Sizing, walls: list[_Edge], mirrors: tuple[int, ...], hubs: list[Hub], largest: float
) -> list[Border]:
    found = (
        border_of(sizing, (axis, end), wall.width, wall.corners, hubs, largest)
        for (face, (axis, end)), wall in zip(_WALLS.items(), walls)
        if wall.warm and sizing.support(face) != "roller" and (end or axis not in mirrors)
    )
    return [own for own in found if own]


def _layered_plan(plan: list[Cells], edges: list[_Edge], span: float) -> list[Cells]:
    """Thin rows of cells along the outlines whose neighbours are too wide."""
    corners = [block.nodes(1) for block in plan]
    keys = np.concatenate([block.vertices.ravel() for block in plan])
    levels = np.zeros(len(keys), int)
    for edge in (edge for edge in edges if edge.width < math.inf):
        distances = [edge.distance(points) for points in corners]
        widths = np.concatenate([own.max(axis=1)[own.min(axis=1) < 1e-9 * span] for own in distances])
        if len(widths):
            on_edge = np.concatenate([own.ravel() for own in distances]) < 1e-9 * span
            needed = math.ceil(math.log(np.median(widths) / edge.width, 1 / RATIO) - 0.45)
            levels[on_edge] = np.maximum(levels[on_edge], min(needed, 5))
    return refine_towards(plan, keys, levels)


def _depth_lines(
    sizing: Sizing,
    edges: list[_Edge],
    hubs: list[Hub],
    slopes: list[Slope],
    rings: dict[Circle, Array],
    borders: list[Border],
) -> Array:
    case = sizing.case
    required = [*case.depths, *(hole.depth for hole in holes_of(case))]
    features, at_corners = in_depth(sizing, borders)
    features += [Feature(0.0, 0.25 * size, 0.5) for _, size, flat in hubs if flat]
    features += [
        Feature(depth, min(edge.width / 3, half_thickness(case, depth) / 2), _STEEP / _THINNING)
        for edge in edges
        for depth in (corner.depth for corner in edge.corners if edge.warm and edge.width < math.inf)
    ]
    features += [
        Feature(level_of(case, own), _UNDER_FRONT * about_front(sizing, own), _STEEP / _THINNING)
        for own in case.defects
        if isinstance(own, Disbond)
    ]
    features += [Feature(-own.place, _width_beside(sizing, own)) for own in slopes if own.axis == 2]
    for heater in standing_heaters(case):
        size = min(skin_of(sizing, heater), (heater.diameter or 0) / 2) * 0.2
        features.append(Feature(0.0 if heater.on == ("top",) else case.depths[-1], size, _STEEP / _THINNING))
    for item in (defect for defect in case.defects if isinstance(defect, Inclusion)):
        half = box_half_width(case, item)
        required += list(half * np.arange(-1, 2) - item.at[2])
        features.append(Feature(-item.at[2], half, flat=half))
    own, jumps = sizing.formula_features(2)
    sizes = sizing.depth_size(sizing.fronts("top", "bottom"), features + own)
    wished = [(depth, 1e-7 * case.depths[-1]) for depth in jumps] + at_corners
    # A long cell that begins in the tail of a hole's front would ripple at its far end.
    wished += [(hole.depth + _TAIL * skin, skin) for hole in holes_of(case) for skin in [skin_of(sizing, hole)]]
    lines = grid_lines(required, wished, sizes, sizing.density * _THINNING)
    rims: list[Heater | Disbond] = [*holes_of(case), *(own for own in case.defects if isinstance(own, Disbond))]
    for rim in rims:
        lines = with_squares(lines, level_of(case, rim), rings.get(circle_of(rim)), circle_of(rim)[2])
    return lines


def _places(case: Case, edges: list[_Edge]) -> tuple[Place, ...]:
    places = []
    for edge in edges:
        for corner in edge.corners:
            segments = edge.segments - [0, 0, corner.depth]
            at = segments[0, 0] if segments[1:].size else segments[0].mean(axis=0)
            places.append(corner.within(min(case.body.size)).place(at, segments))
    return tuple(places)


def _label_walls(plan: list[Cells], labels: Labels, bounds: Array, mirrors: tuple[int, ...]) -> None:
    for block in plan:
        corners, block.labels[...] = block.nodes(1), 0
        for face, (axis, end) in _WALLS.items():
            on_wall = np.abs(corners[..., axis] - bounds[end, axis]) < 3e-12 * np.ptp(bounds, axis=0).max()
            for number in range(block.labels.shape[1]):
                label = labels(mirror_face(axis)) if axis in mirrors and not end else labels(face, "side")
                block.labels[on_wall[:, lagrange.facet(block.shape, 1, number).nodes].all(axis=1), number] = label


def block_mesh(case: Case, loads: Loads, fineness: int, whole: bool = False) -> Mesh:
    """On a half or a quarter if the case allows it. The `whole` mesh, with no fine rim, is for drawing a slab."""
    sizing = Sizing(case, loads, fineness)
    mirrors = () if whole else _mirrors(case, loads)
    bounds = np.outer([-0.5, 0.5], case.body.size)
    bounds[0, list(mirrors)] = 0.0
    circles, hubs = _hubs(sizing)
    rings = rings_of(sizing, circles, hubs, mirrors)
    drawn, outer = as_triangulated(circles, hubs, rings)
    table = np.array([(*circle, size, flat) for circle, size, flat in outer]).reshape(-1, 5)
    largest = max(case.body.size) / (6 if whole else 3.5)

    def size(points: Array) -> Array:
        away = np.abs(np.hypot(points[:, None, 0] - table[:, 0], points[:, None, 1] - table[:, 1]) - table[:, 2])
        return (table[:, 3] + np.where(table[:, 4], HUB_GROWTH, 0.9) * np.maximum(away - table[:, 4], 0)).min(
            axis=1, initial=min(largest, 2 * min(case.body.size))
        ) / sizing.density

    slopes = [] if whole else slopes_of(sizing)
    edges = _edges(sizing, slopes, rings)[: -len(_WALLS) if whole else None]
    borders, inner = [] if whole else _borders(sizing, edges[-len(_WALLS) :], mirrors, outer, largest), bounds.copy()
    for border in borders:
        inner[border.end, border.axis] = border.lines[0]
    try:
        plan = triangulate(inner, drawn, [hub[0] for hub in outer], size)
    except ValueError as error:
        raise case.origin.error(
            ("body",), f"{error}; move the heater or defect a little, to clear the other or to overlap it"
        ) from None
    plan = reduce(with_border, borders, with_rings(plan, rings))
    labels = Labels()
    _label_walls(plan, labels, bounds, mirrors)
    depths = _depth_lines(sizing, edges, hubs, slopes, rings, borders)
    blocks, joints = stack(case, _layered_plan(plan, edges, max(case.body.size)), depths, labels)
    blocks = blocks if whole else towards_rims(sizing, blocks, rings)
    for inclusion in (defect for defect in case.defects if isinstance(defect, Inclusion)):
        blocks = embed(blocks, case, inclusion, {axis: labels(mirror_face(axis)) for axis in mirrors})
    places = clear_of_loads(case, _places(case, edges))
    return Mesh(by_region(with_zones(blocks, places)), labels.faces(), places, joints, mirrors)


def window_mesh(case: Case, loads: Loads, fineness: int) -> Mesh:
    """The window of a slab, on which its fields are drawn. Nothing is solved on it."""
    try:
        return block_mesh(case, loads, fineness, whole=True)
    except InputError:  # outlines that touch: draw the spots' edges less sharply, and keep the holes
        heats = tuple(heat for heat in case.heats if not isinstance(heat, Heater) or heat.depth)
        wider = replace(case.body, size=tuple(side * 1.001 for side in case.body.size))
        return block_mesh(replace(case, heats=heats, body=wider), loads, fineness, whole=True)
