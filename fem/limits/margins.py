"""How close each layer comes to each limit, and when and where it first reaches one, between the frames too."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from fem._types import Array
from fem.case.requests import Time
from fem.errors import InputError, SolveError
from fem.limits.criteria import known_limits, turning_times
from fem.limits.peaks import Course, Measure, Peak, courses, sharpen
from fem.solver.solution import Solution, compute

_LARGE = 30_000  # unknowns; a solution above this is looked at less often


@dataclass(frozen=True)
class Onset:
    time: float
    error: float
    peak: Peak


@dataclass(frozen=True)
class Margin:
    """The highest utilisation of one limit in one part, its time, and the first time at which it is 1."""

    region: int
    limit: str
    peak: Peak
    time: float
    onset: Onset | None
    at_frames: float  # the highest utilisation in the frames alone


def _scan_times(solution: Solution) -> Array:
    frames, small = solution.times, solution.engine.unknowns < _LARGE
    turns = turning_times(solution.case, frames[-1], 64 if small else 16)
    edges = np.union1d(frames, turns) if len(frames) < 100 else frames[[0, -1]]
    between = [frames[0] * np.geomspace(1e-3, 1, 10 if small else 4)]
    between += [
        np.geomspace(a, b, min(2 + int(math.log(b / a) / (0.35 if small else 1.0)), 30)) for a, b in pairwise(edges)
    ]
    kept = solution.stepping.kept_times if solution.stepping else np.zeros(0)
    times = np.unique(np.concatenate([turns, kept[kept < frames[-1]] if small else kept[:0], *between]))
    return times[np.abs(times[:, None] / frames - 1).min(axis=1) > 1e-9]


def _scan(solution: Solution, measures: list[Measure]) -> tuple[Array, list[Course]]:
    """The measures' courses through the frames and the times between them."""
    parts, times = [courses(solution, measures)], [solution.times]
    extra = np.zeros(0) if solution.case.time.steady else _scan_times(solution)
    batch = max(4, 600_000 // solution.engine.unknowns)
    for start in range(0, len(extra), batch):
        times.append(extra[start : start + batch])
        parts.append(courses(solution.at(times[-1]), measures))
    order = np.argsort(np.concatenate(times))
    merged = [
        Course(*(np.concatenate(arrays)[order] for arrays in zip(*(vars(c).values() for c in same))))
        for same in zip(*parts)
    ]
    return np.concatenate(times)[order], merged


def _peaks_at(solution: Solution, measures: list[Measure], times: list[float]) -> list[Peak | None]:
    """Each measure's peak at its own time."""
    distinct, which = np.unique(times, return_inverse=True)
    on_frames = np.isin(distinct, solution.times).all()
    frames = solution.frames(np.searchsorted(solution.times, distinct)) if on_frames else solution.at(distinct)
    return sharpen(frames, measures, courses(frames, measures), which.tolist())


def _top(times: Array, values: Array) -> float:
    """The time of the top of the parabola through the highest value and its neighbours."""
    best = int(values.argmax())
    if not 0 < best < len(values) - 1 or not np.isfinite(values[best - 1 : best + 2]).all():
        return float(times[best])
    (before, after), (low, high) = (
        times[[best - 1, best + 1]] - times[best],
        values[best] - values[[best - 1, best + 1]],
    )
    return float(times[best] + (low * after**2 - high * before**2) / (2 * (low * after - high * before) + 1e-300))


def _highest(
    solution: Solution, measures: list[Measure], times: Array, found: list[Course]
) -> tuple[list[float], list[Peak | None]]:
    """Each measure's peak over all time, and when it comes: the best of the scan, improved by successive parabolas."""
    moments = [float(times[course.values.argmax()]) for course in found]
    peaks = _peaks_at(solution, measures, moments)
    known = [dict(zip(times.tolist(), course.values.tolist())) for course in found]
    climbing = [index for index, peak in enumerate(peaks) if peak]
    for _ in range(6 if solution.engine.unknowns < _LARGE else 1):
        tops = {index: _top(*np.array(sorted(known[index].items())).T) for index in climbing}
        tops = {index: time for index, time in tops.items() if time not in known[index]}
        if not tops:
            break
        climbing = []
        for (index, time), other in zip(
            tops.items(), _peaks_at(solution, [measures[index] for index in tops], list(tops.values()))
        ):
            if other and (own := peaks[index]):
                known[index][time], gain = other.value, other.value - own.value
                if gain > 0:
                    peaks[index], moments[index] = replace(other, error=other.error + 0.3 * gain), time
                climbing += [index] * bool(abs(gain) > max(own.error, 0.1 * solution.case.tolerance * abs(own.value)))
    return moments, peaks


def _onsets(solution: Solution, measures: list[Measure], times: Array, found: list[Course]) -> list[Onset | None]:
    """The first time each measure is 1, by false position on its square, since a fresh front grows as √t."""
    result: list[Onset | None] = [None] * len(measures)
    brackets = {}
    for index, course in enumerate(found):
        if (course.values >= 1).any():
            late = int(np.argmax(course.values >= 1))
            brackets[index] = [
                (times[late - 1], course.values[late - 1]) if late else (0.0, 0.0),
                (times[late], course.values[late]),
            ]
    for turn in range(8 if solution.engine.unknowns < _LARGE else 3):
        if not brackets:
            break
        lines = {index: _crossing(bracket, turn == 5) for index, bracket in brackets.items()}
        peaks = _peaks_at(solution, [measures[index] for index in lines], [time for time, _ in lines.values()])
        for (index, (time, slope)), peak in zip(lines.items(), peaks):
            if peak:
                brackets[index][int(peak.value >= 1)] = time, peak.value
                better = _crossing(brackets[index])[0]
                result[index] = Onset(better, min((1.5 * peak.error + 0.2 * abs(peak.value - 1)) / slope, better), peak)
            if not peak or not time or abs(peak.value - 1) < max(peak.error, solution.case.tolerance):
                del brackets[index]
    return result


def _crossing(bracket: list[tuple[float, float]], halve: bool = False) -> tuple[float, float]:
    """The time at which a utilisation passes 1, and its rate there."""
    early, late = bracket
    low, high, span = max(early[1], 0.0) ** 2, late[1] ** 2, late[0] - early[0]
    share = 0.5 if halve else max((1 - low) / (high - low), 1e-9)
    return early[0] + share * span, (high - low) / 2 / max(span, 1e-300)


def _resolved(solution: Solution, measures: list[Measure], onsets: list[Onset | None]) -> list[Onset | None]:
    """A limit reached long before the next frame may lie in a front thinner than the cells: solve again for that
    time."""
    case = solution.case
    for _ in range(2):
        vague = [
            i
            for i, onset in enumerate(onsets)
            if onset and onset.time > 1e-9 and onset.peak.error > 3 * case.tolerance and onset.peak.zone < 0
        ]
        if not vague or solution.engine.unknowns > _LARGE or (solution.stepping and len(solution.stepping.paces) > 300):
            break
        moments = sorted(onset.time for index in vague if (onset := onsets[index]))
        try:
            solution = compute(
                replace(case, time=Time(at=tuple(sorted({*moments, min(1.5 * moments[-1], case.times[-1])}))))
            )
        except (SolveError, InputError):
            break
        own = [measures[index] for index in vague]
        for index, onset in zip(vague, _onsets(solution, own, *_scan(solution, own))):
            onsets[index] = onset or onsets[index]
    return onsets


def find_margins(solution: Solution) -> list[Margin]:
    known = known_limits(solution.case)
    if not known:
        return []
    measures = list(known.values())
    times, found = _scan(solution, measures)
    moments, peaks = _highest(solution, measures, times, found)
    onsets = _resolved(solution, measures, _onsets(solution, measures, times, found))
    if (rest := None if solution.case.time.steady else solution.exposure(0.0)) is not None:
        residual = sharpen(rest, measures, courses(rest, measures), [0] * len(measures))
        onsets = [Onset(0.0, 0.0, peak) if peak and peak.value >= 1 else onset for peak, onset in zip(residual, onsets)]
    return [
        Margin(
            *key,
            peak,
            moment,
            onset or (Onset(moment, moment * peak.error, peak) if peak.value >= 1 else None),
            course.values[np.isin(times, solution.times)].max(),
        )
        for key, peak, moment, onset, course in zip(known, peaks, moments, onsets, found)
        if peak
    ]
