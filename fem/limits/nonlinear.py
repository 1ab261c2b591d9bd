"""Limit loads of a nonlinear case, by root-finding on the load. Every run serves all limits and all times at once."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fem._types import Array
from fem.case.quantities import TEMPERATURE, Family
from fem.case.requests import Accuracy
from fem.case.schema import Case
from fem.case.values import varies
from fem.errors import SolveError
from fem.limits.criteria import utilisation
from fem.limits.flakes import onsets, weibull_questions
from fem.limits.fracture.curves import staked_rows, utilisations
from fem.limits.loading import (
    Curves,
    Loading,
    Question,
    Row,
    at_times,
    heating_alone,
    is_heating,
    questions_of,
    scaled,
    spall_rise,
)
from fem.limits.search.finding import settled
from fem.limits.search.measures import Measure, is_faint, of_quantity
from fem.solver.pace import Progress
from fem.solver.solution import Solution, compute

_STEP = 2.5  # between the loads that bracket the limits
_NEAR = 1.5  # a doubt about a utilisation further than this factor from 1 does not move a limit
_WIDEST = 0.05  # a wider bracket is narrowed however large the errors, which may be less at the root itself
BEYOND_MELTING = 10  # loads are not tried past this many times the melting load
_CRACKS_CUT_SHORT = (
    f"Loads above {BEYOND_MELTING} times the least that peels or cracks the body are not tried for further cracks; "
    "such a limit is null."
)
_MOST_RUNS = 120  # of narrowing down; the doubt that they leave is in the stated errors
_CLOSE_FOR_CRACKS = 5e-3  # a toughness is never known as well as this
_LEAST_FACTOR = 1e-9  # a limit that is still reached under this share of the load is reached with none
_TYPICAL_ONSET = 400.0  # K
_STEEPER = 2.5  # the load goes as the rise to the power 1 + 3 / modulus
_PLATE_UNKNOWNS = 150  # for each layer


@dataclass(frozen=True)
class _Run:
    """The highest utilisation [row, time] reached so far, and its error; NaN after the run's end."""

    factor: float
    values: Array
    errors: Array


def _used(case: Case, question: Question, states: Sequence[Array], slacks: Sequence[Array]) -> Array:
    if question.row[0] in ("spall", "weibull"):  # the latter's own rise goes with the load and the time
        rise = states[0][:, TEMPERATURE] + slacks[0][:, Family.TEMPERATURE] - case.rest
        return rise / (spall_rise(case) if question.row[0] == "spall" else _TYPICAL_ONSET)
    return utilisation(case, question.region, question.limit, states, slacks)


def _quick(case: Case) -> Case:
    """A plate's cells close in on each corner of a modulus table at each frame, but a map's loads lie between its runs,
    where the corners are elsewhere. So unless the case asks for more, that ends early, and the errors show it."""
    tables = (getattr(part.material, name) for part in case.parts for name in ("youngs_modulus", "expansion"))
    if len(case.body.coordinates) > 1 or case.accuracy != Accuracy() or not varies(tables):
        return case
    return replace(case, accuracy=Accuracy(size_limit=_PLATE_UNKNOWNS * len(case.parts)))


def _run(
    case: Case, loading: Loading, questions: list[Question], rows: list[Row], times: Array, factor: float, count: int
) -> tuple[_Run, Solution | None]:
    values, errors = np.full((2, len(rows), len(times)), np.nan)
    measures = [Measure(partial(_used, case, own), own.region, own.limit != "melting", own.ground) for own in questions]

    def solve(frames: Array) -> list[Solution]:
        return [compute(at_times(scaled(_quick(case), factor), frames))]

    try:
        solutions = solve(times[:count])
    except SolveError:
        return _Run(factor, values, errors), None
    ends = solutions[0].times
    values[:, : len(ends)] = errors[:, : len(ends)] = 0.0
    for key, (used, doubts) in utilisations(solutions[0]).items() if set(rows) & set(staked_rows(case)) else ():
        values[rows.index(key), : len(ends)], errors[rows.index(key), : len(ends)] = used, doubts
    if not questions:
        return _Run(factor, values, errors), solutions[0]
    answers, solutions = settled(solutions, measures, solve, ends, tolerance=case.tolerance, near=(1 / _NEAR, _NEAR))
    for question, found in zip(questions, answers):
        row = rows.index(question.row)
        for at, peak in enumerate(found.peaks):
            if peak and peak.value > values[row, at] and not is_faint(peak):
                values[row, at], errors[row, at] = peak.value, peak.error
        if question.row[0] == "weibull":
            rises = [
                own.rise for own in onsets(at_times(scaled(case, factor), ends), loading, question.region, ends)[1]
            ]
            for table in values, errors:
                table[row, : len(ends)] *= _TYPICAL_ONSET / np.array(rises)
    return _Run(factor, values, errors), solutions[0]


def _crossing(factors: Array, logs: Array) -> float:
    """Where a broken line first reaches 0; past its last point, as that piece goes on."""
    high = max(int(np.append(logs[:-1] >= 0, True).argmax()), 1)
    slope = (logs[high] - logs[high - 1]) / (factors[high] - factors[high - 1])
    return float(factors[high] - logs[high] / slope) if slope > 0 else math.inf


def _root(factors: Array, values: Array, errors: Array) -> tuple[float, float, float, float]:
    """The first factor at which the utilisation is 1, the doubt of that interpolation, the error of the solves, and the
    factor that would halve the doubt.

    A table's corner, or another place taking the lead, puts a corner in the utilisation. With one such corner near, the
    root lies between those of the chord across it and of the chords on either side."""
    known = ~np.isnan(values)
    factors, values, errors = np.log(factors[known]), values[known], errors[known]
    if not (values >= 1).any():
        return math.inf, 0.0, 0.0, math.inf
    high = int(np.argmax(values >= 1))
    if high == 0:
        return 0.0, 0.0, 0.0, 0.0
    low, logs = high - 1, np.log(np.maximum(values, 1e-30))
    if values[low] <= 0:
        middle = math.exp(factors[low : high + 1].mean())
        return middle, math.expm1((factors[high] - factors[low]) / 2), 0.0, middle
    chord = _crossing(factors, logs)
    bounds, curved = [chord], []
    for near, far, across in (low, low - 1, high), (high, high + 1, low):
        rising = 0 <= far < len(logs) and values[far] > 0 and (logs[far] - logs[near]) * (far - near) > 1e-9
        if rising:
            bounds.append(factors[near] - logs[near] * (factors[far] - factors[near]) / (logs[far] - logs[near]))
            three = [near, far, across]  # inverse quadratic interpolation
            curved += [
                sum(factors[a] * math.prod(logs[b] / (logs[b] - logs[a]) for b in three if b != a) for a in three)
            ]
        else:  # nothing is known of the slope beyond this end, but that the root's is not below half the chord's
            bounds.append(factors[across] if 0 <= far < len(logs) else 2 * chord - factors[near])
    hull = np.clip(bounds, factors[low], factors[high])
    inside = [own for own in curved if hull.min() <= own <= hull.max()]
    best = float(np.mean(inside or [chord]))
    soonest, latest = (_crossing(factors, np.log(np.maximum(values + side * errors, 1e-30))) for side in (1, -1))
    solves = max(chord - soonest, latest - chord, 0.0)
    doubt, middle = math.expm1(np.abs(hull - best).max()), math.exp((hull.min() + hull.max()) / 2)
    return math.exp(best), doubt, math.expm1(solves) if solves < 1 else math.inf, middle


def nonlinear_curves(
    case: Case, loading: Loading, times: Array, depths: Array, progress: Progress, only: str = ""
) -> tuple[Curves, list[Solution], list[Row]]:
    """Also the rows that some solve failed to follow far enough. It may be `only` of "cracks" or of "flakes"."""
    questions = [
        *questions_of(case, loading, depths) * (not only),
        *weibull_questions(case, loading) * (only != "cracks"),
    ]
    rows = [*dict.fromkeys(question.row for question in questions), *staked_rows(case) * (only != "flakes")]
    close = max(case.tolerance, _CLOSE_FOR_CRACKS * bool(only))
    # Where no melting point is stated, the first limit of any kind sets how far to look.
    melting = [index for index, row in enumerate(rows) if row[0] == "melting"] or list(range(len(rows)))
    runs: list[_Run] = []
    solutions: list[Solution] = []

    def attempt(factor: float, count: int) -> _Run:
        progress(f"run {len(runs) + 1}: {factor * loading.size:.3g} {loading.unit}")
        run, solution = _run(case, loading, questions, rows, times, factor, count)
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
        unsettled = np.where(
            roots[..., 1] > np.maximum(close, np.minimum(roots[..., 2] / 2, _WIDEST)), roots[..., 1], 0.0
        )
        if not unsettled.any() or len(runs) >= most:
            reach = np.where(np.isnan(values[:, 0]), 0.0, factors[:, None]).max(axis=0)
            cut_short = reach < np.minimum(roots[melting, :, 0].min(axis=0), factors[-1])
            lost = [row for row, own in zip(rows, roots) if (np.isinf(own[:, 0]) & cut_short).any()]
            return {row: (own[:, 0], own[:, 1] + own[:, 2]) for row, own in zip(rows, roots)}, solutions, lost
        row, at = np.unravel_index(unsettled.argmax(), unsettled.shape)
        guess, tried = roots[row, at, 3], factors[~np.isnan(values[:, row, at])]
        low, high = tried[int(np.clip(np.searchsorted(tried, guess), 1, len(tried) - 1)) - 1 :][:2]
        shared = ((roots[..., 0] >= low) & (roots[..., 0] <= high) & (unsettled > 0)).any(axis=0)
        factor = float(np.clip(guess, low**0.95 * high**0.05, low**0.05 * high**0.95))
        # Two runs of one load have no chord between them.
        factor *= 1 + 1e-6 * np.isclose(factors, factor, rtol=1e-7).any()
        attempt(factor, int(np.flatnonzero(shared).max(initial=at)) + 1)


def crack_curves(case: Case, loading: Loading, times: Array, progress: Progress) -> tuple[Curves, list[str]]:
    """Of a linear case, with any warning. Under its heating alone, every energy goes as the square of the load."""
    timed = at_times(case, times)
    if heating_alone(timed) != timed:
        curves = nonlinear_curves(case, loading, times, np.zeros(0), progress, "cracks")[0]
        ends = np.isinf([factors for factors, _ in curves.values()])
        return curves, [_CRACKS_CUT_SHORT] * bool((ends.any(axis=0) & ~ends.all(axis=0)).any())
    return {
        row: (np.where(used > errors, 1 / np.sqrt(used + 1e-300), np.inf), errors / (used + 1e-300) / 2)
        for row, (used, errors) in utilisations(compute(timed, progress)).items()
    }, []


def flake_curves(case: Case, loading: Loading, times: Array, progress: Progress, linear: bool) -> Curves:
    """Alone. In a `linear` case under its heating alone, the rise and the flux go with the load."""
    timed, questions = at_times(case, times), weibull_questions(case, loading)
    if not linear or case.starts_uneven or not all(map(is_heating, case.heats)):
        return nonlinear_curves(case, loading, times, np.zeros(0), progress, "flakes")[0]
    measures = [replace(of_quantity("temperature", 1, own.region, case.rest), ground=own.ground) for own in questions]
    found = settled([compute(timed, progress)], measures, lambda more: [compute(at_times(case, more))], times)[0]
    curves: Curves = {}
    for question, answer in zip(questions, found):
        law, every = onsets(timed, loading, question.region, times)
        rises, errors = np.transpose([(own.value, own.error) if own else (0.0, 0.0) for own in answer.peaks])
        factors = np.array([law.factor_for(rise, own.flux) for rise, own in zip(rises, every)])
        curves[question.row] = factors, _STEEPER * errors / np.maximum(rises, 1e-300) + 0.1 * case.tolerance
    return curves


def _first_factor(case: Case, times: Array) -> float:
    """The case's own load, less if the map runs far past the case's own time."""
    return 1.0 if case.time.steady else min(1.0, math.sqrt(case.times[-1] / times[-1]))
