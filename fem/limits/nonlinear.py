"""Limit loads of a nonlinear case, by root-finding on the load. Every run serves all limits and all times at once."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress
from time import perf_counter
from typing import Any

import numpy as np

from fem._types import Array
from fem.case.quantities import TEMPERATURE, Family
from fem.case.requests import Accuracy
from fem.case.schema import Case
from fem.case.values import varies
from fem.errors import SolveError
from fem.limits.criteria import table_of, utilisation
from fem.limits.flakes import onsets, weibull_questions
from fem.limits.fracture.curves import staked_rows, utilisations
from fem.limits.loading import (
    Curves,
    Loading,
    Question,
    Remarks,
    Row,
    at_times,
    heating_alone,
    is_heating,
    questions_of,
    remarks_of,
    scaled,
    spall_rise,
)
from fem.limits.roots import STEP, next_runs, root_of
from fem.limits.search.finding import settled
from fem.limits.search.measures import Found, Measure, is_faint, of_quantity
from fem.parallel.jobs import Outcome, job_of
from fem.parallel.workers import Workers
from fem.solver.pace import Progress
from fem.solver.solution import Solution, compute, ever_better

_NEAR = 1.5  # a doubt about a utilisation further than this factor from 1 does not move a limit
_SLACK = 3.0  # errors spread, so beyond this no place is likely to meet the tolerance
_WIDEST = 0.05  # a wider bracket is narrowed however large the errors, which may be less at the root itself
BEYOND_MELTING = 10  # loads are not tried past this many times the melting load
_CRACKS_CUT_SHORT = (
    f"Loads above {BEYOND_MELTING} times the least that peels or cracks the body are not tried for further cracks; "
    "such a limit is null."
)
_ENDED_EARLY = (
    "To be quick, a map ends its solves early at the corners of a plate's tables; state an [accuracy] tolerance to "
    "have them followed."
)
_MOST_RUNS = 120  # of narrowing down; the doubt that they leave is in the stated errors
_GAINING = 0.6  # of the last doubt
_CLOSE_FOR_CRACKS = 5e-3  # a toughness is never known as well as this
_LEAST_FACTOR = 1e-9  # a limit that is still reached under this share of the load is reached with none
_TYPICAL_ONSET = 400.0  # K
_STEEPER = 2.5  # the load goes as the rise to the power 1 + 3 / modulus
_VAGUE = 0.2  # of a limit load
_PLATE_UNKNOWNS, _MOST_ROOM = 150, 8  # for each layer; and so many times that, where it leaves a limit in wide doubt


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


def _measure(case: Case, question: Question) -> Measure:
    region, limit = question.region, question.limit
    strength = table_of(case, region, limit)
    return Measure(partial(_used, case, question), region, limit != "melting", question.ground, strength=strength)


def _quick(case: Case, room: int) -> Case:
    """A plate's cells close in on each corner of a modulus table at each frame, but a map's loads lie between its runs,
    where the corners are elsewhere. So unless the case asks for more, that ends early, and the errors show it."""
    tables = (getattr(part.material, name) for part in case.parts for name in ("youngs_modulus", "expansion"))
    if len(case.body.coordinates) > 1 or case.accuracy != Accuracy() or not varies(tables):
        return case
    return replace(case, accuracy=Accuracy(size_limit=room * _PLATE_UNKNOWNS * len(case.parts)))


def _answers(
    case: Case, loaded: Case, times: Array, measures: list[Measure], slack: float
) -> tuple[Solution, list[Found], Remarks]:
    """Under one load. The fields may miss the tolerance by the `slack`, once each utilisation near 1 meets it."""

    def solve(frames: Array) -> list[Solution]:
        return [compute(at_times(loaded, frames))]

    for solution in ever_better(at_times(loaded, times), slack):
        answers, (last,) = (
            settled([solution], measures, solve, solution.times, tolerance=case.tolerance, near=(1 / _NEAR, _NEAR))
            if measures
            else ([], [solution])
        )
        remarks = _remarks(case, last)
        near = (own for found in answers for own in found.peaks if own and 1 / _NEAR < own.value < _NEAR)
        if slack > 1 and remarks.reached <= slack * case.tolerance:
            reached = min(max((own.error / own.unit for own in near), default=0.0), remarks.reached)
            remarks = remarks._replace(reached=reached)
        if remarks.reached <= case.tolerance:
            break
    return solution, answers, remarks


def _run(
    case: Case,
    loading: Loading,
    questions: list[Question],
    rows: list[Row],
    times: Array,
    factor: float,
    count: int,
    room: int = 1,
) -> tuple[_Run, Remarks | None]:
    values, errors = np.full((2, len(rows), len(times)), np.nan)
    measures = [_measure(case, own) for own in questions]
    cracks, loaded = set(rows) & set(staked_rows(case)), scaled(_quick(case, room), factor)
    slack = 1.0 if cracks or len(case.body.coordinates) == 1 else _SLACK
    try:
        first, answers, remarks = _answers(case, loaded, times[:count], measures, slack)
    except SolveError:
        return _Run(factor, values, errors), None
    ends = first.times
    values[:, : len(ends)] = errors[:, : len(ends)] = 0.0
    for key, (used, doubts) in utilisations(first).items() if cracks else ():
        values[rows.index(key), : len(ends)], errors[rows.index(key), : len(ends)] = used, doubts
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
    return _Run(factor, values, errors), remarks


def _remarks(case: Case, solution: Solution) -> Remarks:
    found = remarks_of(solution)
    return found if _quick(case, 1) is case else found._replace(shortfall=_ENDED_EARLY)


def _task(*request: Any) -> Outcome:
    """`_run` as a worker's task, which is given the case last."""
    return dict(zip(("run", "remarks"), _run(request[-1], *request[:-1])))


def nonlinear_curves(
    case: Case, loading: Loading, times: Array, depths: Array, progress: Progress, workers: Workers, only: str = ""
) -> tuple[Curves, list[Remarks], list[Row]]:
    """Also the rows that some solve failed to follow far enough. It may be `only` of "cracks" or of "flakes"."""
    questions = [
        *questions_of(case, loading, depths) * (not only),
        *weibull_questions(case, loading) * (only != "cracks"),
    ]
    rows = [*dict.fromkeys(question.row for question in questions), *staked_rows(case) * (only != "flakes")]
    close = max(case.tolerance, _CLOSE_FOR_CRACKS * bool(only))
    # Where no melting point is stated, the first limit of any kind sets how far to look.
    melting = [index for index, row in enumerate(rows) if row[0] == "melting"] or list(range(len(rows)))
    every = np.ones(len(rows), bool)

    def attempt(*planned: tuple[float, int, Array], room: int = 1) -> None:
        """For each run: its factor, the times that it follows, and the rows that it answers."""
        jobs = []
        for number, (factor, count, wanted) in enumerate(planned):
            asked = [own for own in questions if wanted[rows.index(own.row)]]
            jobs.append(job_of(str(number), partial(_task, loading, asked, rows, times, factor, count, room), case))
        for key, outcome in workers.run(jobs, len(jobs), seconds):
            if "error" in outcome:
                raise SolveError(f"{case.origin.name}: {outcome['error'].removeprefix('case: ')}")
            run, wanted = outcome["run"], planned[int(key)][2]
            run.values[~wanted] = run.errors[~wanted] = np.nan
            runs.append(run)
            remarks.extend(filter(None, [outcome["remarks"]]))
            progress(f"run {len(runs)}: {run.factor * loading.size:.3g} {loading.unit}")
        runs.sort(key=lambda each: each.factor)

    # Down until nothing fails, then up, with each stronger load followed only as long as some limit is still open.
    start = perf_counter()
    first, remarked = _run(case, loading, questions, rows, times, _first_factor(case, times), len(times))
    runs, remarks, seconds = [first], [remarked] if remarked else [], perf_counter() - start
    # Loads go two at a time where runs are slow, however many cores there are, so that the answer is the same.
    powers = np.arange(1, 2 + (len(case.body.coordinates) > 1))
    while not (runs[0].values < 1).all() and runs[0].factor > _LEAST_FACTOR:
        step = STEP if len(runs) < 6 else STEP**4
        attempt(*((runs[0].factor / step**power, len(times), every) for power in powers.tolist()))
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
        counts = (
            (power, open_times[runs[-1].factor * STEP ** (power - 1) < BEYOND_MELTING * melted[open_times]])
            for power in powers.tolist()
        )
        attempt(*((runs[-1].factor * STEP**power, own[-1] + 1, every) for power, own in counts if len(own)))
    # What is reached by an early time is reached by every later one, however far past that time's melting load.
    reached = np.array([run.values for run in runs]) >= 1
    owed = np.logical_or.accumulate(reached.any(axis=0), axis=1) & ~reached.any(axis=0)
    lowest = np.where(owed.any(axis=1), reached.any(axis=2).argmax(axis=0), -1)
    if owed.any():
        attempt(*((runs[own].factor * (1 + 1e-6), len(times), lowest == own) for own in np.unique(lowest[lowest >= 0])))
    most, room, before = len(runs) + _MOST_RUNS, 1, np.array(np.inf)
    while True:
        factors, values, errors = (
            np.array([getattr(run, name) for run in runs]) for name in ("factor", "values", "errors")
        )
        roots = np.array(
            [
                [root_of(factors, values[:, row, at], errors[:, row, at]) for at in range(len(times))]
                for row in range(len(rows))
            ]
        )
        unsettled = np.where(
            roots[..., 1] > np.maximum(close, np.minimum(roots[..., 2] / 2, _WIDEST)), roots[..., 1], 0.0
        )
        if not unsettled.any() and room < _MOST_ROOM and _quick(case, room) is not case:
            # Where a utilisation stays near 1, the errors of quick solves leave the limit in wide doubt.
            vague = ((np.abs(values - 1) < errors) & (roots[..., 2] > _VAGUE)).any(axis=(1, 2))
            if vague.any():
                room, known = 2 * room, ~np.isnan(values[vague])
                runs[:] = compress(runs, ~vague)
                counts = known.any(axis=1).sum(axis=1).tolist()
                attempt(*zip(factors[vague].tolist(), counts, known.any(axis=2)), room=room)
                continue
        if not unsettled.any() or len(runs) >= most:
            reach = np.where(np.isnan(values[:, 0]), 0.0, factors[:, None]).max(axis=0)
            cut_short = reach < np.minimum(roots[melting, :, 0].min(axis=0), factors[-1])
            lost = [row for row, own in zip(rows, np.isinf(roots[..., 0]) & (cut_short | owed)) if own.any()]
            return {row: (own[:, 0], own[:, 1] + own[:, 2]) for row, own in zip(rows, roots)}, remarks, lost
        # A run at the estimate settles a smooth curve at once. Where that gains little, the doubt is halved instead.
        aims, before = np.where(unsettled < _GAINING * before, roots[..., 0], roots[..., 3]), unsettled
        attempt(*next_runs(factors, values, roots, unsettled, aims)[: most - len(runs)], room=room)


def crack_curves(
    case: Case, loading: Loading, times: Array, progress: Progress, workers: Workers
) -> tuple[Curves, list[str]]:
    """Of a linear case, with any warning. Under its heating alone, every energy goes as the square of the load."""
    timed = at_times(case, times)
    if heating_alone(timed) != timed:
        curves = nonlinear_curves(case, loading, times, np.zeros(0), progress, workers, "cracks")[0]
        ends = np.isinf([factors for factors, _ in curves.values()])
        return curves, [_CRACKS_CUT_SHORT] * bool((ends.any(axis=0) & ~ends.all(axis=0)).any())
    return {
        row: (np.where(used > errors, 1 / np.sqrt(used + 1e-300), np.inf), errors / (used + 1e-300) / 2)
        for row, (used, errors) in utilisations(compute(timed, progress)).items()
    }, []


def flake_curves(
    case: Case, loading: Loading, times: Array, progress: Progress, workers: Workers, linear: bool
) -> Curves:
    """Alone. In a `linear` case under its heating alone, the rise and the flux go with the load."""
    timed, questions = at_times(case, times), weibull_questions(case, loading)
    if not linear or case.starts_uneven or not all(map(is_heating, case.heats)):
        return nonlinear_curves(case, loading, times, np.zeros(0), progress, workers, "flakes")[0]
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
