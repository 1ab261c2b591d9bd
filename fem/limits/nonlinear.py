"""Limit loads of a nonlinear case, by root-finding on the load. Every run serves all limits and all times at once."""

import math
from dataclasses import dataclass

import numpy as np

from fem._types import Array
from fem.case.schema import Case
from fem.errors import SolveError
from fem.limits.criteria import known_limits, utilisation
from fem.limits.loading import Curves, Loading, Row, at_times, heated_surface, scaled, survey_order
from fem.limits.peaks import courses
from fem.solver.level import Progress
from fem.solver.solution import Solution, compute

_STEP = 2.5  # between the loads that bracket the limits
BEYOND_MELTING = 10  # loads are not tried past this many times the melting load
_MOST_RUNS = 70


@dataclass(frozen=True)
class _Run:
    """The highest utilisation [row, time] reached so far, and its error; NaN after the run's end."""

    factor: float
    values: Array
    errors: Array


def _run(
    case: Case, loading: Loading, rows: list[Row], times: Array, depths: Array, factor: float, count: int
) -> tuple[_Run, Solution | None]:
    values, errors = np.full((2, len(rows), len(times)), np.nan)
    try:
        solution = compute(at_times(scaled(case, factor), times[:count]))
    except SolveError:
        return _Run(factor, values, errors), None
    steps = solution.stepping.kept_times if solution.stepping else np.geomspace(times[0] / 10, times[count - 1], 60)
    moments = np.union1d(steps[(steps > times[0] / 30) & (steps < solution.times[-1])], solution.times)
    frames, measures = solution.at(moments), known_limits(case)
    found = {
        (limit, region): (c.values, c.errors)
        for (region, limit), c in zip(measures, courses(frames, list(measures.values()), survey_order(frames)))
    }
    points, inward = heated_surface(frames, loading)
    for index, depth in enumerate(depths):
        sample = frames.fields.sample(points + depth * inward)
        parts = [
            utilisation(case, r, "compression", sample[(sample.regions == r) & (sample.zones < 0)])
            for r in range(len(case.parts))
        ]
        own, error = (np.concatenate([*arrays, np.zeros((1, len(moments)))]) for arrays in zip(*parts))
        found["depth", index] = own.max(axis=0), error[own.argmax(axis=0), np.arange(len(moments))]
    if case.limits.spall_temperature:
        sample, rise = frames.fields.sample(points), max(case.limits.spall_temperature - case.initial.temperature, 1e-6)
        found["spall", 0] = (
            (np.nanmax(sample.states[:, 0], axis=0) - case.initial.temperature) / rise,
            np.nanmax(sample.errors[:, 0], axis=0) / rise,
        )
    asked = np.searchsorted(moments, solution.times)
    for index, row in enumerate(rows):
        own, error = found[row]
        highest = np.maximum.accumulate(np.where(own >= np.maximum.accumulate(own), np.arange(len(own)), 0))[asked]
        values[index, : len(asked)], errors[index, : len(asked)] = own[highest], error[highest]
    return _Run(factor, values, errors), solution


def _root(factors: Array, values: Array, errors: Array) -> tuple[float, float, float]:
    """The first factor at which the utilisation is 1, the doubt of that interpolation, and the error of the solves."""
    known = ~np.isnan(values)
    factors, values, errors = np.log(factors[known]), values[known], errors[known]
    if not (values >= 1).any():
        return math.inf, 0.0, 0.0
    high = int(np.argmax(values >= 1))
    if high == 0:
        return 0.0, 0.0, 0.0
    width, middle = factors[high] - factors[high - 1], (factors[high] + factors[high - 1]) / 2
    if values[high - 1] <= 0:
        return math.exp(middle), width / 2, 0.0
    logs = np.log(np.maximum(values, 1e-30))
    slope = (logs[high] - logs[high - 1]) / width
    guesses = [factors[high] - logs[high] / slope]
    others = [
        i
        for i in (high - 2, high + 1)
        if 0 <= i < len(logs) and (logs[i] - logs[high - (i < high)]) * (i - high) > 1e-9 and values[i] > 0
    ]
    for other in others:  # inverse quadratic interpolation, from each side
        three = [high - 1, high, other]
        guesses.append(
            sum(factors[a] * math.prod(logs[b] / (logs[b] - logs[a]) for b in three if b != a) for a in three)
        )
    best = float(np.clip(np.mean(guesses[1:] or guesses), factors[high - 1], factors[high]))
    doubt = min(max(np.ptp(guesses[1:]) if others[1:] else 0.0, np.ptp(guesses) / 3), width) if others else width / 2
    return math.exp(best), doubt, max(errors[high - 1 : high + 1]) / slope


def nonlinear_curves(
    case: Case, loading: Loading, times: Array, depths: Array, progress: Progress
) -> tuple[Curves, list[Solution]]:
    rows: list[Row] = [(limit, region) for region, limit in known_limits(case)]
    rows += [("depth", index) for index in range(len(depths))] + [("spall", 0)] * bool(case.limits.spall_temperature)
    melting = [index for index, row in enumerate(rows) if row[0] == "melting"]
    runs: list[_Run] = []
    solutions: list[Solution] = []

    def attempt(factor: float, count: int) -> _Run:
        progress(f"run {len(runs) + 1}: {factor * loading.size:.3g} {loading.unit}")
        run, solution = _run(case, loading, rows, times, depths, factor, count)
        runs.append(run)
        runs.sort(key=lambda each: each.factor)
        solutions[:] = sorted(filter(None, [*solutions, solution]), key=lambda each: each.errors.max())[-1:]
        return run

    # Down until nothing fails, then up, with each stronger load followed only as long as some limit is still open.
    factor = _first_factor(case, times)
    while (attempt(factor, len(times)).values >= 1).any() and len(runs) < 14:
        factor /= _STEP
    if all(np.isnan(run.values).all() for run in runs):
        raise SolveError(f"{case.origin.name}: no load could be solved for; run the case to see why")
    while len(runs) < _MOST_RUNS / 2:
        table = np.array([run.values for run in runs])
        melted = np.where(
            (table[:, melting] >= 1).any(axis=1), np.array([run.factor for run in runs])[:, None], np.inf
        ).min(axis=0)
        open_times = np.flatnonzero(
            (~(table >= 1).any(axis=0)).any(axis=0)
            & (runs[-1].factor < BEYOND_MELTING * melted)
            & ~np.isnan(table[-1, 0])
        )
        if not len(open_times):
            break
        attempt(runs[-1].factor * _STEP, open_times[-1] + 1)
    while True:
        factors, values, errors = (
            np.array([getattr(run, name) for run in runs]) for name in ("factor", "values", "errors")
        )
        roots = np.array(
            [
                [_root(factors, values[:, row, at], errors[:, row, at]) for at in range(len(times))]
                for row in range(len(rows))
            ]
        )
        unsettled = np.where(roots[..., 1] > np.maximum(case.tolerance, roots[..., 2] / 2), roots[..., 1], 0.0)
        if not unsettled.any() or len(runs) >= _MOST_RUNS:
            return {row: (own[:, 0], own[:, 1] + own[:, 2]) for row, own in zip(rows, roots)}, solutions
        guess = roots[..., 0].flat[unsettled.argmax()]
        above = int(np.clip(np.searchsorted(factors, guess), 1, len(factors) - 1))
        low, high = factors[above - 1 : above + 1]
        shared = np.flatnonzero(
            ((roots[..., 0] >= low / _STEP) & (roots[..., 0] <= high * _STEP) & (unsettled > 0)).any(axis=0)
        )
        attempt(float(np.clip(guess, low**0.8 * high**0.2, low**0.2 * high**0.8)), shared[-1] + 1)


def _first_factor(case: Case, times: Array) -> float:
    """The case's own load, less if the map runs far past the case's own time."""
    return 1.0 if case.time.steady else min(1.0, math.sqrt(case.times[-1] / times[-1]))
