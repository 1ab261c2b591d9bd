"""The points of a layered section at which the solution is not smooth."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fem._types import Array
from fem.case.bodies import Crack, Disbond, Tube
from fem.case.heat import Beam, Heater, Jet
from fem.case.placement import centre_of, outlined
from fem.case.schema import Case
from fem.elements.mesh import FAR_FACE
from fem.elements.places import Place
from fem.geometry.footprint import courses_of
from fem.geometry.frame import AXIS, Frame
from fem.geometry.sizing import Sizing, diffusion_distances, unlike
from fem.geometry.slopes import slopes_of
from fem.geometry.zones import EDGE_REACH, WIDEST_SHARE, ZONE_SHARE
from fem.loads.terms import Held, Inflow

FREE_EDGE, CLAMPED, HOLE, TIP = "an interface at an edge", "a clamped corner", "a hole's corner", "a disbond's edge"
CRACK_TIP = "a crack's tip"


@dataclass(frozen=True)
class Corner:
    """With `what`, stress is infinite here; without, it is only rough. `radius` is half the size of the nearest
    feature, and the half-width of the square of cells that is set aside. Its influence may `reach` further."""

    along: float
    depth: float
    radius: float
    what: str | None
    blunt: bool = False
    reach: float = 0.0

    def within(self, width: float) -> "Corner":
        """In a body of this width."""
        radius = min(self.radius, width / 8)
        return replace(self, radius=radius, reach=max(2 * ZONE_SHARE * radius, min(self.reach, WIDEST_SHARE * width)))

    def place(self, at: Sequence[float], segments: Array | None = None) -> Place:
        radius, reach = (float(f"{own:.3g}") for own in (2 * ZONE_SHARE * self.radius, self.reach))
        return Place(str(self.what), tuple(map(float, at)), radius, reach, segments)


def edge_corner(case: Case, along: float, depth: float, what: str | None, room: float = math.inf) -> Corner:
    """`room` is the radius of the hole or the disbond, if it belongs to one."""
    reach = min(EDGE_REACH * min(depth, case.depths[-1] - depth), ZONE_SHARE * room) * (what == FREE_EDGE)
    return Corner(along, depth, min(room / 2, half_thickness(case, depth)), what, reach=reach)


def singular_interfaces(case: Case) -> list[int]:
    """The numbers, in `case.depths`, of the interfaces that are singular at a free or clamped face."""
    return [
        index + 1
        for index, layer in enumerate(case.layers[:-1])
        if layer.contact_resistance or unlike(case.parts[index], case.parts[index + 1])
    ]


def half_thickness(case: Case, depth: float) -> float:
    """Half the distance from a depth to the nearest other face or interface."""
    return min(gap for gap in (abs(depth - level) for level in case.depths) if gap > 1e-9 * case.depths[-1]) / 2


def _jump(sizing: Sizing, frame: Frame, faces: tuple[str, str], along: float, depth: float) -> bool:
    """Whether two faces are held at different temperatures where they meet."""
    case, point = sizing.case, frame.in_space(np.array([along]), depth)
    held = [term for face in faces for term in sizing.terms_on(face) if isinstance(term, Held)]
    if len(held) < 2:
        return False
    knots = np.unique(
        np.concatenate([[0.0], case.times, *(own.knots for term in held for own in courses_of(case, term, term.rise))])
    )
    times = np.concatenate([knots, (knots[1:] + knots[:-1]) / 2])
    rises = np.array([term.rise.shape(point, times) * term.rise.history(times) + 0 * times for term in held])
    return bool(np.ptp(rises, axis=0).max() > 1e-6 * max(np.abs(rises).max(), 1.0))


def is_warm(sizing: Sizing, axis: int, along: float) -> bool:
    """False if only heaters and jets act, all far from this edge; its free corners then need no fine cells."""
    case = sizing.case
    distances = diffusion_distances(case)
    roots = np.diff(case.depths) / np.diff(distances)
    for heat in case.heats:
        if isinstance(heat, Heater | Jet | Beam):
            if isinstance(case.body, Tube):
                return True
            # Heat runs furthest in a fast layer, with the time that is left once it has got there.
            source = (
                np.interp(getattr(heat, "depth", 0.0), case.depths, distances) if heat.on == ("top",) else distances[-1]
            )
            delays = np.maximum(distances[:-1] - source, 0) + np.maximum(source - distances[1:], 0) * (
                heat.on != ("top",)
            )
            reach = (roots * (3 * math.sqrt(case.times[-1]) - delays)).max() + case.depths[-1] / 2
            if case.time.steady or abs(along - centre_of(heat)[axis]) < heat.reach + reach:
                return True
    for track in (drive.track for drive in sizing.loads.moving if drive.track):
        reach = 2.5 * math.hypot(track.width, 2 * roots.max() * math.sqrt(case.times[-1])) + case.depths[-1] / 2
        if track.places[:, axis].min() - reach < along < track.places[:, axis].max() + reach:
            return True
    others = [
        term for term in sizing.loads.thermal if not any(d.bumps for d in term.drives) or not isinstance(term, Inflow)
    ]
    heaters = {heat.name for heat in case.heats if isinstance(heat, Heater)}
    prestressed = case.prestressed or case.starts_uneven
    return prestressed or bool(sizing.loads.pushes) or any(term.active and term.name not in heaters for term in others)


def _rim(sizing: Sizing, frame: Frame, face: str, along: float, slanted: bool) -> Iterator[Corner]:
    case = sizing.case
    support = sizing.support(face)
    if isinstance(case.body, Tube) and case.body.ends == "plane" and support == "free":
        support = "roller"
    loaded = bool(sizing.terms_on(face))
    for index in range(1, len(case.layers)):
        singular = (support != "roller" or slanted) and index in singular_interfaces(case)
        if singular or loaded:
            yield edge_corner(case, along, case.depths[index], FREE_EDGE if singular else None)
    for other, depth in (frame.top, 0.0), (frame.bottom, case.depths[-1]):
        supports = {support, sizing.support(other)}
        terms = [sizing.terms_on(name) for name in (face, other)]
        what = CLAMPED if supports == {"fixed", "free"} or (slanted and supports != {"free"}) else None
        what = "a jump in the held temperature" if _jump(sizing, frame, (face, other), along, depth) else what
        held = any(isinstance(term, Held) for term in terms[0] + terms[1])
        if what or (all(terms) and held) or ("roller" not in supports and is_warm(sizing, 0, along)):
            yield Corner(along, depth, half_thickness(case, depth), what, slanted)


def _outlines(case: Case, frame: Frame) -> Iterator[Corner]:
    for item in outlined(case):
        radius = (item.diameter or 0) / 2
        if isinstance(item, Disbond):
            levels = [(case.depths[case.part_index(item.below) + 1], TIP)]
        elif item.depth:
            crossed = [case.depths[index] for index in singular_interfaces(case)]
            levels = [
                (item.depth, HOLE),
                (0.0, ""),
                *((depth, FREE_EDGE) for depth in crossed if depth < item.depth * (1 - 1e-9)),
            ]
        else:
            levels = [(0.0 if item.on == ("top",) else case.depths[-1], "")]
        for along in centre_of(item)[0] - radius, centre_of(item)[0] + radius:
            if frame.stations[0] < along < frame.stations[-1]:
                yield from (edge_corner(case, along, depth, what or None, radius) for depth, what in levels)


def _cracks(case: Case) -> Iterator[Corner]:
    for crack in (own for own in case.defects if isinstance(own, Crack)):
        along, crossed = centre_of(crack)[0], [case.depths[index] for index in singular_interfaces(case)]
        yield edge_corner(case, along, crack.depth, CRACK_TIP)
        for depth in (own for own in crossed if own < crack.depth * (1 - 1e-9)):
            yield edge_corner(case, along, depth, FREE_EDGE, crack.depth - depth)
        yield edge_corner(case, along, 0.0, None, crack.depth)


def _load_edges(sizing: Sizing) -> Iterator[Corner]:
    """Where a formula jumps along the top or the bottom, as a heater's flux does at its rim."""
    for own in (own for own in sizing.footprints if len(own.chart[1]) == 1):
        depth = -own.chart[1][0]
        yield from (
            Corner(along, depth, min(own.narrowest, half_thickness(sizing.case, depth)), None) for along in own.jumps[0]
        )


def _bends(case: Case, frame: Frame) -> Iterator[Corner]:
    steps = np.diff(frame.contour, axis=0)
    turns = np.diff(np.arctan2(steps[:, 0], np.abs(steps[:, 1])))
    lengths = np.diff(frame.stations)
    for index in np.flatnonzero(np.abs(turns) > 1e-6):
        room = min(lengths[index : index + 2]) / 4
        # A throat is sharp on the bore and hollow outside; the hollow side is the singular one.
        hollow = case.depths[-1] if turns[index] > 0 else 0.0
        for depth in case.depths:
            singular = depth == hollow or depth in (case.depths[number] for number in singular_interfaces(case))
            yield Corner(
                frame.stations[index + 1],
                depth,
                min(room, half_thickness(case, depth)),
                "a bend in the wall" if singular else None,
                not singular,
            )


def _sloping(sizing: Sizing, frame: Frame, known: list[Corner]) -> list[Corner]:
    """The further corners at which a load has a slope."""
    points = set[tuple[float, float]]()
    for slope in slopes_of(sizing):
        stations, levels = ([slope.place] if axis == slope.axis else cuts for axis, cuts in enumerate(slope.chart))
        points |= {(along, 0.0 - level) for along in stations for level in levels}
    points -= {(own.along, own.depth) for own in known}
    cut_off = frame.stations[-1] if frame.end == FAR_FACE else None
    return [Corner(*own, half_thickness(sizing.case, own[1]), None) for own in sorted(points) if own[0] != cut_off]


def corners_of(sizing: Sizing, frame: Frame) -> list[Corner]:
    case = sizing.case
    corners = [*_outlines(case, frame), *_cracks(case), *_bends(case, frame), *_load_edges(sizing)]
    for face, end in (frame.start, 0), (frame.end, -1):
        if face not in (AXIS, FAR_FACE):
            corners += _rim(sizing, frame, face, frame.stations[end], math.hypot(*frame.mitres[end]) > 1 + 1e-9)
    corners += _sloping(sizing, frame, corners)
    result = []
    for corner in (own.within(float(np.ptp(frame.stations))) for own in corners):
        radius = corner.radius
        # The zone shrinks to leave a nearby probe outside it, so that the probe is held to the tolerance.
        point = frame(corner.along, corner.depth)
        gaps = [np.abs(point - probe.at).max() for probe in case.probes]
        nearest = min((gap for gap in gaps if gap > radius / 30), default=math.inf)
        result.append(replace(corner, radius=min(radius, 0.6 * nearest)))
    return result
