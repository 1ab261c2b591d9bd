"""Loads that still have a slope where their face ends.

An insulated or rolling end, or the axis, acts as a mirror, in which such a load has a kink. The fields round it off
over the depth of the heat or of a layer. Cells far longer than that miss it at every order alike, so no comparison
shows it.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fem._types import Array
from fem.geometry.extent import Ranges, charts, in_space
from fem.geometry.footprint import spans_of
from fem.geometry.frame import frame_of
from fem.geometry.sizing import Sizing, front_age
from fem.loads.terms import Drive

_NEGLIGIBLE = 1e-3  # of the tolerance: every stated error is at least this
_FINEST = 1e-4  # at a tighter tolerance, the slope that rounding gives would count
_STEP = 1e-7  # of the face, over which the slope is taken
_POINTS, _TIMES = 25, 7  # along each coordinate, and between two switches of a load whose shape changes


@dataclass(frozen=True)
class Slope:
    """A load on the `chart` slopes along `axis` at its `place`. The kink is rounded off over `length` or more."""

    chart: Ranges
    axis: int
    place: float
    length: float


def _sloping_ends(sizing: Sizing, drive: Drive, chart: Ranges) -> Iterator[tuple[int, float]]:
    case = sizing.case
    frame = frame_of(case) if len(chart) == 2 else None
    spots = [[frame.station_of(own.centre), 0.0] if frame else own.centre for own in drive.bumps]
    lines = [
        np.append(np.linspace(cuts[0], cuts[-1], _POINTS), np.clip([own[axis] for own in spots], cuts[0], cuts[-1]))
        if len(cuts) > 1
        else np.array(cuts)
        for axis, cuts in enumerate(chart)
    ]
    spans = spans_of(case, drive)
    times = np.interp(np.arange(0.5 / _TIMES, len(spans) - 1, 1 / _TIMES), np.arange(len(spans)), spans)

    def values(grid: list[Array]) -> Array:
        """[coordinates..., time]"""
        points = np.stack(np.meshgrid(*grid, indexing="ij"), axis=-1)
        points = frame.in_space(points[..., 0], -points[..., 1]) if frame else in_space(case)(points)
        return np.stack([drive.shape(points, time) for time in np.unique(times)], axis=-1)

    least = _NEGLIGIBLE * max(case.tolerance, _FINEST) * np.abs(values(lines)).max()
    for axis, cuts in (own for own in enumerate(chart) if len(own[1]) > 1):
        for place, other in (cuts[0], cuts[-1]), (cuts[-1], cuts[0]):
            step = _STEP * (other - place)
            near = values([*lines[:axis], place + step * np.arange(3), *lines[axis + 1 :]])
            slope = np.abs(np.moveaxis(near, axis, -1) @ [-1.5, 2.0, -0.5]).max() / abs(step)
            if slope * min(case.depths[-1], abs(other - place)) > least:
                yield axis, place


def slopes_of(sizing: Sizing) -> list[Slope]:
    """A source that slopes through the depth is left out: the cells at its interfaces are made for that."""
    case, found = sizing.case, []
    depths = np.array(case.depths)
    for term in (*sizing.loads.thermal, *sizing.loads.pushes):
        drives = [own for drive in term.drives for own in drive.standing() if own.profile]
        for chart in charts(case, term) if drives else ():
            lower, upper = -chart[-1][0], -chart[-1][-1]
            age = np.inf if case.time.steady or term in sizing.loads.pushes else front_age(case, term)
            touched = (depths[1:] >= upper) & (depths[:-1] <= lower)
            length = min(np.diff(depths)[touched].min(), sizing.skin(age, upper, lower))
            ends = {end for drive in drives for end in _sloping_ends(sizing, drive, chart)}
            found += [
                Slope(chart, axis, place, length) for axis, place in sorted(ends) if term.faces or axis < len(chart) - 1
            ]
    return found
