"""Limit loads of a nonlinear case, by root-finding on the load. Every run serves all limits and all times at once."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from fem._types import Array
from fem.case.schema import Case
from fem.errors import SolveError
from fem.limits.criteria import utilisation
from fem.limits.loading import Curves, Loading, Question, Row, at_times, questions_of, scaled, spall_rise
from fem.limits.measures import Measure
from fem.limits.search import search
from fem.solver.level import Progress
from fem.solver.solution import Solution, compute

_STEP = 2.5  # between the loads that bracket the limits
BEYOND_MELTING = 10  # loads are not tried past this many times the melting load
_MOST_RUNS = 70  # of narrowing down; the doubt that they leave is in the stated errors
_LEAST_FACTOR = 1e-9  # a limit that is still reached under this share of the load is reached with none


@dataclass(frozen=True)
class _Run:
    """The highest utilisation [row, time] reached so far, and its error; NaN after the run's end."""

    factor: float
    values: Array
    errors: Array


def _used(case: Case, question: Question, states: Sequence[Array], slacks: Sequence[Array]) -> Array:
    if question.row[0] == "spall":
        return (states[0][:, 0] + slacks[0][:, 0] - case.initial.temperature) / spall_rise(case)
    return utilisation(case, question.region, question.limit, states, slacks)


def _run(
    case: Case, questions: list[Question], rows: list[Row], times: Array, factor: float, count: int
) -> tuple[_Run, Solution | None]:
    values, errors = np.full((2, len(rows), len(times)), np.nan)
    try:
        solution = compute(at_times(scaled(case, factor), times[:count]))
    except SolveError:
        return _Run(factor, values, errors), None
    values[:, : len(solution.times)] = errors[:, : len(solution.times)] = 0.0
    measures = [Measure(partial(_used, case, own), own.region, own.limit != "melting", own.ground) for own in questions]
    for question, found in zip(questions, search([solution], measures, solution.times)):
        row = rows.index(question.row)
        for at, peak in enumerate(found.peaks):
            if peak and peak.value > values[row, at]:
                values[row, at], errors[row, at] = peak.value, peak.error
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
) -> tuple[Curves, list[Solution], list[Row]]:
    """Also the rows that some solve failed to follow far enough."""
    questions = questions_of(case, loading, depths)
    rows = list(dict.fromkeys(question.row for question in questions))
    # Where no melting point is stated, the first limit of any kind sets how far to look.
    melting = [index for index, row in enumerate(rows) if row[0] == "melting"] or list(range(len(rows)))
    runs: list[_Run] = []
    solutions: list[Solution] = []

    def attempt(factor: float, count: int) -> _Run:
        progress(f"run {len(runs) + 1}: {factor * loading.size:.3g} {loading.unit}")
        run, solution = _run(case, questions, rows, times, factor, count)
        runs.append(run)
        runs.sort(key=lambda each: each.factor)
        solutions[:] = sorted(filter(None, [*solutions, solution]), key=lambda each: each.errors.max())[-1:]
        return run

    # Down until nothing fails, then up, with each stronger load followed only as long as some limit is still open.
    factor = _first_factor(case, times)
    while not (attempt(factor, len(times)).values < 1).all() and factor > _LEAST_FACTOR:
        factor /= _STEP if len(runs) < 6 else _STEP**4
    if all(np.isnan(run.values).all() for run in runs):
        raise SolveError(f"{case.origin.name}: no load could be solved for; run the case to see why")
    while runs[-1].factor < 1 / _LEAST_FACTOR:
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
    most = len(runs) + _MOST_RUNS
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
        if not unsettled.any() or len(runs) >= most:
            reach = np.where(np.isnan(values[:, 0]), 0.0, factors[:, None]).max(axis=0)
            cut_short = reach < np.minimum(roots[melting, :, 0].min(axis=0), factors[-1])
            lost = [row for row, own in zip(rows, roots) if (np.isinf(own[:, 0]) & cut_short).any()]
            return {row: (own[:, 0], own[:, 1] + own[:, 2]) for row, own in zip(rows, roots)}, solutions, lost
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
