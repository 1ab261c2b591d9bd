"""The second stage of a search: from each shortlisted point and time, uphill to the peak between them."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fem._types import Array
from fem.case.quantities import TEMPERATURE
from fem.limits.search.grounds import Survey
from fem.limits.search.ridges import corners_of, ridge_moves
from fem.limits.search.shortlist import NEAR, Shortlist

TO_LIMIT = -1  # the window of a climber that seeks a value of 1
_MOST_MOVES = 60  # a climber that is still moving then has what it could yet gain counted as error
_ALIKE = 1e-6  # peaks this close in value are mirror images, or lie on a level ridge
_AT_ONCE = 2000


class _Heights(NamedTuple):
    """The first two are [climber, offset, time], and the others [climber, offset, axis]."""

    values: Array
    temperatures: Array
    coordinates: Array
    points: Array
    normals: Array


@dataclass(eq=False)
class Climber:
    """It starts from a `point` of a survey. Its time is a `place` in the calendar, which stays within `span`. It climbs
    to be the highest of its `window`, and could still rise by about `gain`."""

    shortlist: Shortlist
    survey: Survey
    point: int
    place: float
    span: tuple[float, float]
    window: int
    value: float

    def __post_init__(self) -> None:
        self.coordinates, self.position = self.survey.coordinates[self.point], self.survey.sample.points[self.point]
        self.normal, self.region = self.survey.normals[self.point], int(self.survey.sample.regions[self.point])
        self.walls = self.survey.walls(self.point)
        self.strides, self.gain, self._timed = np.ones(len(self.coordinates) + 1), np.inf, (np.nan, 0.0)

    def settle(self, found: _Heights, row: int, offset: int, place: float) -> None:
        self.coordinates, self.position = found.coordinates[row, offset], found.points[row, offset]
        self.normal, self.place = found.normals[row, offset], place

    @property
    def time(self) -> float:
        if self._timed[0] != self.place:
            self._timed = self.place, float(self.shortlist.times_at(np.array(self.place)))
        return self._timed[1]

    def heights(self, times: Array) -> Array:
        """Its measure where it stands."""
        return _heights([self], np.zeros((1, 1, len(self.coordinates))), times[None]).values[0, 0]


def _rivals(shortlist: Shortlist, column: int) -> list[tuple[Survey, int, float]]:
    """The best point of each group that comes near the best at one time."""
    found, floor = [], shortlist.values[column] - NEAR * abs(shortlist.values[column])
    for own in (own for own in shortlist.candidates if len(own.points)):
        values = shortlist.evaluate(own.survey, own.points, own.bases, np.array([column]))[:, 0]
        order = np.argsort(-values, kind="stable")
        order = order[values[order] >= floor]
        firsts = order[np.unique(own.survey.groups[own.points[order]], return_index=True)[1]]
        found += [(own.survey, int(own.points[index]), float(values[index])) for index in firsts]
    kept: list[tuple[Survey, int, float]] = []
    for survey, point, value in sorted(found, key=lambda rival: -rival[2]):
        # Cells that share their best point each get a climber, as the peak may lie in any of them.
        alike = kept and kept[-1][2] - value <= _ALIKE * abs(value)
        if not alike or np.abs(survey.sample.points[point] - kept[-1][0].sample.points[kept[-1][1]]).max() < 1e-13:
            kept.append((survey, point, value))
    return kept


def climbers(shortlist: Shortlist, free: Array) -> list[Climber]:
    """`free` says in which intervals of the calendar a climber may be."""
    values, windows, highest = shortlist.values, shortlist.windows, shortlist.highest()
    joined = np.concatenate([[False], free, [False]])
    within = joined & np.concatenate([[False], np.diff(windows) == 0, [False]])
    before, after = np.append(-np.inf, values[:-1]), np.append(values[1:], -np.inf)
    tops = ((values > before) | ~within[:-1]) & ((values >= after) | ~within[1:]) & np.isfinite(values)
    near = values >= highest - NEAR * np.abs(np.nan_to_num(highest))
    starts = [(column, int(windows[column])) for column in np.flatnonzero(tops & near).tolist()]
    best = {window: column for column, window in sorted(starts, key=lambda start: values[start[0]])}
    if shortlist.measure.limit:
        best[TO_LIMIT] = first = min(int(np.append(values >= 1, True).argmax()), len(values) - 1)
        nearly = np.flatnonzero(values[: first + 1] >= 1 - NEAR).tolist()
        starts += [(column, TO_LIMIT) for column in nearly if tops[column] or column >= first - 1]
    found = []
    for column, window in starts:
        span = column - 1.0 * joined[column], column + 1.0 * within[column + 1]
        rivals = (_rivals(shortlist, column) if best[window] == column else []) or [shortlist.best_at(column)]
        found += [Climber(shortlist, survey, point, column, span, window, value) for survey, point, value in rivals]
    return found


def _grouped(group: Sequence[Climber], key: Callable[[Climber], Hashable]) -> list[list[int]]:
    members = defaultdict(list)
    for index, climber in enumerate(group):
        members[key(climber)].append(index)
    return list(members.values())


def _heights(group: Sequence[Climber], offsets: Array, times: Array) -> _Heights:
    """At each one's `offsets` [climber, offset, coordinate] and `times` [climber, time]. All have the same courses."""
    count, width, size = offsets.shape
    coordinates = np.array([climber.coordinates for climber in group]).reshape(count, 1, size) + offsets
    coordinates = coordinates.clip(*np.array([climber.walls for climber in group]).swapaxes(0, 1)[:, :, None])
    points, normals = np.zeros((2, count, width, len(group[0].position)))
    for chosen in _grouped(group, lambda climber: id(climber.survey)):
        patches = np.repeat([group[index].survey.patches[group[index].point] for index in chosen], width)
        charted = group[chosen[0]].survey.chart(patches, coordinates[chosen].reshape(len(patches), size))
        for whole, own in zip((coordinates, points, normals), charted):
            whole[chosen] = own.reshape(len(chosen), width, own.shape[1])
    for chosen in _grouped(group, lambda climber: id(climber.shortlist)):
        cleared = group[chosen[0]].shortlist.measure.cleared(points[chosen].reshape(-1, points.shape[2]))
        points[chosen] = cleared.reshape(len(chosen), width, -1)
    regions = np.repeat([climber.region for climber in group], width)
    rows = np.column_stack([points.reshape(count * width, -1), regions])
    # As bytes, rows are sorted several times faster than by np.unique's axis.
    _, firsts, which = np.unique(rows.view(f"V{8 * rows.shape[1]}").ravel(), return_index=True, return_inverse=True)
    distinct, which, courses = rows[firsts], which.reshape(count, width), group[0].shortlist.courses
    samples = [course.fields.sample(distinct[:, :-1], distinct[:, -1].astype(int)) for course in courses]
    bases = [course.basis(sample.states) for course, sample in zip(courses, samples)]
    weights = [course.weights(times.ravel()).reshape(-1, *times.shape).swapaxes(0, 1) for course in courses]
    values, temperatures = np.zeros((2, count, width, times.shape[1]))
    for chosen in _grouped(group, lambda climber: id(climber.shortlist)):
        shortlist, own = group[chosen[0]].shortlist, which[chosen].ravel()
        states = [
            (basis[own].reshape(len(chosen), 10 * width, -1) @ weight[chosen]).reshape(len(own), 10, -1)
            for basis, weight in zip(bases, weights)
        ]
        if shortlist.adjust:
            facing, moments = normals[chosen].reshape(len(own), -1), np.repeat(times[chosen], width, axis=0)
            states = shortlist.adjust(states, samples[0].points[own], facing, samples[0].regions[own], moments)
        admitted = shortlist.measure.admits(samples)[own]
        found = np.full((len(own), times.shape[1]), -np.inf)
        found[admitted] = shortlist.measure([each[admitted] for each in states])
        values[chosen] = found.reshape(len(chosen), width, -1)
        temperatures[chosen] = states[0][:, TEMPERATURE].reshape(len(chosen), width, -1)
    return _Heights(values, temperatures, coordinates, points, normals)


def _tried(group: Sequence[Climber], moves: Array) -> tuple[_Heights, Array]:
    """After one move [climber, axis] each, in strides; with their places in the calendar."""
    moves = moves * [own.strides for own in group]
    steps = np.array([own.survey.steps[own.point] for own in group]).reshape(len(group), -1)
    places = ([own.place for own in group] + moves[:, -1] / 2).clip(*np.array([own.span for own in group]).T)
    return _heights(group, (steps * moves[:, :-1])[:, None], group[0].shortlist.times_at(places)[:, None]), places


def _onto_ridges(group: list[Climber], centres: Array, sides: Array) -> dict[int, tuple[float, Array]]:
    """The best value and move of each climber that has a corner of its strength within reach. The temperatures are
    those at its place [climber], and a stride to either side [2, climber, axis]."""
    changes = np.nan_to_num(sides - centres[:, None]) * np.array([-1, 1])[:, None, None]
    slopes, targets = np.where(np.abs(changes[0]) > np.abs(changes[1]), *changes), dict[int, float]()
    for index, own in enumerate(group):
        strength = None if own.shortlist.adjust else own.shortlist.measure.strength
        if strength and len(corners := corners_of(strength)):
            nearest = corners[np.abs(corners - centres[index]).argmin()]
            targets |= {index: nearest} if abs(nearest - centres[index]) < 2 * np.abs(slopes[index]).max() else {}
    near = [group[index] for index in targets]

    def look(owners: Array, moves: Array) -> tuple[Array, Array]:
        found = _tried([near[own] for own in owners], moves)[0]
        return found.values[:, 0, 0], found.temperatures[:, 0, 0]

    if not near:
        return {}
    return dict(zip(targets, zip(*ridge_moves(look, np.array(list(targets.values())), slopes[list(targets)]))))


def _move(group: list[Climber], precision: float) -> None:
    """One step of a compass search, in place and time at once. Time is the last axis."""
    size, strides = len(group[0].coordinates), np.array([own.strides for own in group])
    compass = np.vstack([np.zeros((1, size)), -np.eye(size), np.eye(size)])
    steps = np.array([own.survey.steps[own.point] for own in group]).reshape(len(group), size) * strides[:, :size]
    places = np.array([[own.place] for own in group]) + strides[:, size:] * [0, -0.5, 0.5]
    places = places.clip(*np.array([own.span for own in group]).T[..., None])
    found = _heights(group, steps[:, None] * compass, group[0].shortlist.times_at(places))

    def beside(table: Array) -> Array:
        """[side, climber, axis]"""
        return np.array(
            [np.column_stack([table[:, 1 + own * size :][:, :size, 0], table[:, 0, 1 + own]]) for own in (0, 1)]
        )

    centres = np.where(np.isfinite(found.values[:, 0, 0]), found.values[:, 0, 0], [own.value for own in group])
    # A parabola that falls by d on one side rises by d / 8 at most on the other. Against a wall, the fall is its slope.
    drops = np.nan_to_num(centres[:, None] - beside(found.values), posinf=0.0)
    ridges = _onto_ridges(group, found.temperatures[:, 0, 0], beside(found.temperatures))
    kinked, leaps = any(course.kinked for course in group[0].shortlist.courses), {}
    for index, (own, centre, falls) in enumerate(zip(group, centres, drops.max(axis=0).clip(min=0))):
        offset, moment = divmod(int(found.values[index].argmax()), 3)
        gain, (on_ridge, move) = found.values[index, offset, moment] - centre, ridges.get(index, (-np.inf, None))
        least = 0.01 * precision * abs(centre)
        if on_ridge - centre > max(gain, least):
            leaps[own], own.value, own.gain = move, on_ridge, 4 * (on_ridge - centre) + falls.sum() / 2
        elif gain > least:
            own.settle(found, index, offset, places[index, moment])
            own.value, own.gain = centre + gain, 4 * gain + falls.sum() / 2
            # Along a crest, the strides across it shrink and those along it grow.
            rising = drops[:, index].min(axis=0) < -least
            own.strides = np.minimum(own.strides * np.where(rising, 2, np.where(falls > 4 * gain, 0.5, 1)), 1)
        else:  # a cusp may rise by half its fall
            own.gain = falls.sum() / 2 if kinked or index in ridges else falls @ own.strides / 4
            own.value, own.strides = centre, own.strides / 4
    if leaps:
        found, places = _tried(list(leaps), np.array(list(leaps.values())))
        for index, own in enumerate(leaps):
            own.settle(found, index, 0, places[index])


def climb(everyone: list[Climber], precision: float) -> None:
    """Until none could gain more than `precision` of its value, or enough to matter."""
    groups = _grouped(everyone, lambda climber: (id(climber.shortlist), climber.window))
    races = [[everyone[index] for index in own] for own in groups]
    for _ in range(_MOST_MOVES):
        active = []
        for rivals in races:
            limited, record = rivals[0].window == TO_LIMIT, max(own.value for own in rivals)
            active += [
                own
                for own in rivals
                if own.gain > precision * abs(own.value)
                and (own.value < 1 <= own.value + 2 * own.gain if limited else own.value + 2 * own.gain >= record)
            ]
        if not active:
            return
        for group in _grouped(active, lambda climber: len(climber.coordinates)):
            for start in range(0, len(group), _AT_ONCE):
                _move([active[index] for index in group[start : start + _AT_ONCE]], precision)
