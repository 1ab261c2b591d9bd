"""The maps of a run: the cuts that a reader may choose from, and the fields on them."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fem._types import Array
from fem.case.bodies import Tube
from fem.case.quantities import axes_of, si_unit
from fem.elements.coordinates import Coordinates
from fem.geometry.frame import frame_of
from fem.output.plots import Axis, Cut, Maps, Sheet, some_frames
from fem.output.run.scales import Scales, offered, place_axis, round_up
from fem.output.slicing import Slice, on_plane, outside, whole_section
from fem.output.tessellation import Tessellation, tessellate
from fem.output.text import show_point
from fem.solver.fields import Sample
from fem.solver.readings import Readings
from fem.solver.solution import Frames

_MOST_FRAMES, _MOST_VALUES = 24, 2_400_000  # with more values, the page would take long to open
_POINTS = 3500  # or as many as the fields have
_MOST_PLANS = 2  # under the top face
_SMALL_SPOT, _ROOM = 0.1, 2.5  # a heated zone below this share of the width is shown with so many times its own
_ALONG, _ACROSS = 161, 15  # points of an unrolled wall; the latter in each layer


class _Plan(NamedTuple):
    name: str
    slice: Slice
    plane: tuple[int, ...]


def _plans(scales: Scales, drawn: Tessellation) -> Iterator[_Plan]:
    case, hottest = scales.frames.case, scales.hottest
    if len(hottest) == 2:
        yield _Plan("section", whole_section(drawn), tuple(axes_of(case.body.coordinates)))
        return
    low, high = drawn.points.min(axis=0), drawn.points.max(axis=0)
    # A plane that only touches the body would show nothing.
    point = np.where(hottest - low < 1e-6 * (high - low), low + 1e-6 * (high - low), np.minimum(hottest, high))
    planes = [(f"cut at {show_point([point[axis].round(6)], 'xyz'[axis])}", axis, point[axis]) for axis in (1, 0, 2)]
    if case.layers:
        tops = [(f"top of {own.name}", 2, -depth) for own, depth in zip(case.layers[1:][:_MOST_PLANS], case.depths[1:])]
        planes = [planes[0], ("top face", 2, 0.0), planes[1], *tops]
    else:
        yield _Plan("outside", outside(drawn), ())
    for name, axis, level in planes:
        if found := on_plane(drawn, axis, level):
            yield _Plan(name, found, tuple(own for own in range(3) if own != axis))


def _on(found: Slice, whole: Sample) -> Sample:
    states = (found.matrix @ whole.states[..., 0])[..., None]
    return Sample(whole.points, states, *(own[found.nearest] for own in (whole.errors, whole.regions, whole.zones)))


class _Gatherer:
    """Makes sheets, and keeps what their colour scales need."""

    def __init__(self, scales: Scales) -> None:
        self.scales, self.case = scales, scales.frames.case
        self.quantities = offered(self.case, components=len(scales.hottest) < 3)
        self.ends: dict[str, list[tuple[float, float, float]]] = {name: [] for name in self.quantities}

    def sheet(self, points: Array, triangles: Array, parts: Array, readings: Readings) -> Sheet:
        values, singular = {}, readings.sample.zones >= 0
        for name in self.quantities:
            values[name] = own = self.scales.cleaned(name, readings.value(name)[:, 0])
            counted = np.isfinite(own) & (~singular | singular.all() | (si_unit(name) != "Pa"))
            if counted.any():
                error = np.median(readings.error(name)[counted, 0][::7])
                self.ends[name].append((own[counted].min(), own[counted].max(), error))
        return Sheet(points, triangles, parts, singular, values)

    def sheets(self, frames: Frames, drawn: Tessellation, plans: list[_Plan], chosen: list[int]) -> list[list[Sheet]]:
        """[plan][frame]"""
        in_space = Coordinates(self.case.body.coordinates).in_space(drawn.points)
        points = [own.slice.matrix @ in_space for own in plans]
        found: list[list[Sheet]] = []
        for frame in chosen:
            whole = [drawn.sample(own, frame) for own in (drawn.fields, frames.lasting) if own]
            found.append([])
            for (_, own, _), places in zip(plans, points):
                sample, *lasting = (_on(own, each) for each in whole)
                readings = Readings(self.case, sample, lambda: whole[0], *lasting)  # noqa: B023 (no flux is read)
                found[-1].append(self.sheet(places, own.triangles, own.parts, readings))
        return [list(own) for own in zip(*found)]

    def colour_scales(self) -> dict[str, Axis]:
        found = {}
        for name, ends in self.ends.items():
            table = np.reshape(ends, (-1, 3))
            axis = self.scales.axis(name, table[:, :2], table[:, 2], margin=0)
            low, high = axis.limits
            if name == "von_mises" and low < 0:
                axis = replace(axis, limits=(0.0, high - low))
            elif min(-low, high) > 0.1 * max(-low, high):
                axis = replace(axis, limits=(-max(-low, high), max(-low, high)), palette="signed")
            found[name] = replace(axis, palette="heat") if name == "temperature" else axis
        return found


def _depth_as_height(depth: Axis, name: str = "z") -> Axis:
    knots, shares = tuple(0.0 - own for own in depth.knots[::-1]), tuple(1 - own for own in depth.shares[::-1])
    return replace(depth, name=name, limits=(-depth.limits[1], 0.0), knots=knots, shares=shares)


def _axes(scales: Scales, plane: tuple[int, ...], sheets: list[Sheet]) -> tuple[Axis, ...]:
    case, axes = scales.frames.case, []
    layered = bool(case.layers) and not isinstance(case.body, Tube)
    felt = np.concatenate([own.points[scales.felt(own.values["temperature"][:, None])] for own in sheets])
    for index in plane:
        name = case.body.coordinates[axes_of(case.body.coordinates).index(index)]
        low, high = (float(pick([pick(own.points[:, index]) for own in sheets])) for pick in (np.min, np.max))
        axis = _depth_as_height(scales.depth_axis) if layered and index == 2 else place_axis(name, low, high)
        if (
            layered
            and 2 in plane[1:]
            and index < 2
            and len(felt)
            and 0 < np.ptp(felt[:, index]) < _SMALL_SPOT * (high - low)
        ):
            middle, half = (
                (felt[:, index].min() + felt[:, index].max()) / 2,
                round_up(_ROOM * np.ptp(felt[:, index]) / 2),
            )
            axis = replace(axis, limits=(max(middle - half, low), min(middle + half, high)), whole=(low, high))
        axes.append(axis)
    return tuple(axes)


def _unrolled(gatherer: _Gatherer, chosen: list[int]) -> Cut:
    """A tube's wall, in which thin layers can be stretched."""
    scales, case = gatherer.scales, gatherer.case
    frame, shares = frame_of(case), np.linspace(0, 1, _ACROSS) ** 1.5
    stations = np.union1d(np.linspace(0, frame.stations[-1], _ALONG), frame.stations[:: 1 + len(frame.stations) // 100])
    depths = np.concatenate([upper + shares * (lower - upper) for upper, lower in zip(case.depths, case.depths[1:])])
    along, down = (own.ravel() for own in np.meshgrid(stations, depths))
    regions = np.repeat(np.arange(len(case.layers)), _ACROSS * len(stations))
    first = np.arange(len(along)).reshape(len(case.layers), _ACROSS, -1)[:, :-1, :-1].reshape(-1, 1, 1)
    triangles = (first + np.array([[0, 1, len(stations)], [1, len(stations) + 1, len(stations)]])).reshape(-1, 3)
    points, read = (
        np.column_stack([along, 0 * along, down]),
        scales.frames.frames(chosen).read(frame(along, down), regions),
    )

    def one(sample: Sample, index: int) -> Sample:
        return replace(sample, states=sample.states[..., [index]], errors=sample.errors[..., [index]])

    stills = (
        replace(read, sample=one(read.sample, index), lasting=read.lasting and one(read.lasting, index))
        for index in range(len(chosen))
    )
    sheets = [gatherer.sheet(points, triangles, regions[triangles[:, 0]], own) for own in stills]
    axes = place_axis("distance along the bore", 0.0, frame.stations[-1]), scales.depth_axis
    return Cut("the wall, unrolled", list(sheets), (0, 2), axes)


def maps_of(scales: Scales, labels: list[str]) -> tuple[Maps, list[int]]:
    """Also the frames that they show."""
    frames, gatherer = scales.frames, _Gatherer(scales)
    case, drawn = frames.case, tessellate(frames.body, _POINTS)
    plans = list(_plans(scales, drawn))
    size = len(gatherer.quantities) * sum(len(own.slice.nearest) for own in plans)
    chosen = some_frames(len(frames.times), int(np.clip(_MOST_VALUES // size, 1, _MOST_FRAMES)))
    series: list[list[Sheet | None]]
    if frames.body.sinking:  # each frame has cells of its own
        series = [[]]
        for left in map(frames.left, chosen):
            own = left and tessellate(left.body, _POINTS)
            series[0].append(gatherer.sheets(left, own, list(_plans(scales, own)), [0])[0][0] if left and own else None)
    else:
        series = [list(own) for own in gatherer.sheets(frames, drawn, plans, chosen)]
    moves = [
        next((f"displacement_{own}" for own in names if f"displacement_{own}" in gatherer.quantities), None)
        for names in ("xr", "y", "z")
    ]
    cuts = []
    for (name, _, plane), sheets in zip(plans, series):
        if known := [own for own in sheets if own]:
            plane = plane[::-1] if isinstance(case.body, Tube) else plane
            cuts.append(Cut(name, sheets, plane, _axes(scales, plane, known), tuple(moves)))
    if isinstance(case.body, Tube):
        cuts.insert(0 if scales.depth_axis.knots or not cuts[0].true_to_scale else 1, _unrolled(gatherer, chosen))
    warmth = [np.nanmax(np.abs(own.values["temperature"] - case.rest), initial=0) if own else 0 for own in series[0]]
    opening = int(np.flatnonzero(np.array(warmth) >= 0.9 * max(warmth))[-1])
    shown, parts = [labels[own] for own in chosen], [own.name for own in case.parts]
    return Maps(cuts, gatherer.colour_scales(), shown, parts, opening), chosen
