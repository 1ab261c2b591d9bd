"""The rows of a gauge at all times, and their errors."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fem._types import Array
from fem.case.quantities import Family
from fem.limits.fracture.gauges import Gauge
from fem.limits.search.course import courses_of
from fem.loads.moments import moments_of
from fem.solver.assessment import Converged
from fem.solver.fields import Fields
from fem.solver.level import BEFORE
from fem.solver.solution import Solution

_ROUNDS = 4  # each leaves a quarter of an interval
_NEAR = 0.25  # an energy between the calendar's times is higher by less than this share
_BULGE = 0.5  # of its lead over the lower neighbour: so much a peak may gain, four times what a parabola does
_VALUES_AT_ONCE = 4_000_000
_NODES_AT_ONCE = 400_000  # unknowns times frames


def solves_at(solution: Solution, times: Array) -> tuple[Fields, Fields]:
    """The finer and the coarser."""
    engine = solution.engine
    assert isinstance(engine, Converged) and isinstance(solution.fields, Fields)
    if not np.isin(times, solution.times).all():
        return engine.fine.fields(times)[0], engine.coarse.fields(times)[0]
    chosen, space = np.searchsorted(solution.times, times), engine.coarse.space
    states = [own[..., chosen] for own in engine.coarse.states]
    coarse = Fields(space.mesh, space.order, states, [np.zeros((len(own), 3, len(times))) for own in states])
    return solution.fields.frames(chosen), coarse.unfolded()


def least_share(solution: Solution) -> float:
    """Of an energy: what both solves may have alike."""
    return 2 * float(max(solution.errors[Family.TEMPERATURE], 0.1 * solution.errors.max()))


def assessed(solution: Solution, gauge: Gauge, times: Array) -> tuple[Array, Array]:
    """Values and errors [row, time]."""
    fine, coarse = solves_at(solution, times)
    picked, other = gauge.pick(fine), gauge.like(coarse)
    values = gauge.rows(picked)
    errors = 2 * np.abs(values - other.rows(other.pick(coarse))) + least_share(solution) * np.abs(values)
    return values, errors + gauge.doubts(picked)


@dataclass(frozen=True)
class Highest:
    value: float
    error: float
    time: float


class Timeline:
    """`values` [row, time] at `times` from BEFORE on, which are close about each row's peak and each stake's onset."""

    def __init__(self, solution: Solution, gauge: Gauge, ends: Array | None = None) -> None:
        self._solution, self._gauge = solution, gauge
        self.times, self.at = self._source()
        self.values = self.at(self.times)
        self._gains = np.zeros(len(self.values))
        for _ in range(0 if solution.case.time.steady else 1 if solution.case.kinked else _ROUNDS):
            before = self.values.max(axis=1)
            self._add(self._wanted(solution.times[-1:] if ends is None else ends))
            self._gains = self.values.max(axis=1) - before

    def _source(self) -> tuple[Array, Callable[[Array], Array]]:
        solution, gauge, case = self._solution, self._gauge, self._solution.case

        def solved(times: Array) -> Array:
            batches = np.array_split(
                times, min(1 + len(times) * solution.engine.unknowns // _NODES_AT_ONCE, len(times))
            )
            return np.hstack([gauge.rows(gauge.pick(solution.engine.bare(own))) for own in batches])  # type: ignore[arg-type]

        if case.time.steady:
            return np.zeros(1), solved
        if solution.loading:
            return np.union1d(solution.loading.steps().clip(max=solution.times[-1]), solution.times), solved
        if case.relaxes:
            return np.union1d(solution.steps(), solution.times), solved
        if solution.loads.moving:
            return np.union1d(
                [BEFORE, 0.0, *solution.times], moments_of(case, solution.loads, solution.times[-1])[0]
            ), solved
        calendar, (course,) = courses_of([solution], solution.times)
        assert isinstance(course.fields, Fields)
        bases = [course.basis(own) for own in gauge.pick(course.fields)]
        size = sum(own[..., 0].size for own in bases)

        def mixed(times: Array) -> Array:
            batches = np.array_split(
                course.weights(times), min(1 + len(times) * size // _VALUES_AT_ONCE, len(times)), axis=1
            )
            return np.hstack([gauge.rows([np.tensordot(own, weights, 1) for own in bases]) for weights in batches])

        return calendar.times, mixed

    def _wanted(self, ends: Array) -> Array:
        """The intervals to divide."""
        found = [np.zeros(0, int)]
        for count in np.searchsorted(self.times, ends, "right"):
            for row in self.values[:, :count]:
                padded = np.pad(row, 1, constant_values=-np.inf)
                tops = np.flatnonzero((row > padded[:-2]) & (row >= padded[2:]) & (row > (1 - _NEAR) * row.max()))
                lead = row[tops] - np.minimum(padded[tops], padded[tops + 2])
                tops = tops[row[tops] + _BULGE * lead >= row.max()]
                found += [tops - 1, tops[tops < count - 1]]
        found += [np.flatnonzero(self.values[own.row] >= own.toughness)[:1] - 1 for own in self._gauge.stakes]
        return np.unique(np.concatenate(found))

    def _add(self, intervals: Array) -> None:
        intervals = intervals[intervals > 0]
        more = np.interp((intervals[:, None] + [0.25, 0.5, 0.75]).ravel(), np.arange(len(self.times)), self.times)
        more = np.setdiff1d(more[self._solution.engine.parts[0].fine.conduction.resolution.gaps(more) < 2], self.times)
        if len(more):
            order = np.argsort(times := np.append(self.times, more))
            self.times, self.values = times[order], np.hstack([self.values, self.at(more)])[:, order]

    def highest(self) -> list[Highest]:
        """Of each row. Of equals, the earliest."""
        tops = self.values.max(axis=1, keepdims=True)
        times, which = np.unique(
            self.times[(self.values >= tops - 1e-9 * np.abs(tops)).argmax(axis=1)], return_inverse=True
        )
        values, errors = (own[np.arange(len(which)), which] for own in assessed(self._solution, self._gauge, times))
        errors += np.abs(values - tops[:, 0]) + self._gains
        return [Highest(*map(float, own)) for own in zip(values, errors, times[which].clip(0))]

    def onset(self, row: int, level: float, share: float) -> tuple[float, float]:
        """When a row first comes to a `level`, and the error of that if the row may be off by `share`."""

        def crossing(height: float) -> float:
            late = int(np.append(self.values[row, :-1] >= height, True).argmax())
            if self.times[late] <= 0:
                return 0.0
            return float(np.interp(height, self.values[row, late - 1 : late + 1], self.times[late - 1 : late + 1]))

        time, late = crossing(level), int(np.searchsorted(self.times, crossing(level)).clip(1, len(self.times) - 1))
        spread = max(abs(crossing(level * (1 + side * share)) - time) for side in (-1, 1))
        return time, spread + bool(time) * (self.times[late] - self.times[late - 1]) / 4
