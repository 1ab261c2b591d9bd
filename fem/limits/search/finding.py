"""The one search for extremes, over all places and all times from 0. Peaks, margins and limit maps all come from it.

A course of each solution finds where and when a measure is highest. The value and its error are then taken from the
solves themselves at that time, and if the error is large the case is solved again with a frame there.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from fem._types import Array
from fem.elements.places import Surroundings
from fem.errors import InputError, SolveError
from fem.limits.search.climbing import TO_LIMIT, Climber, climb, climbers
from fem.limits.search.course import Stills, courses_of, shocks_of
from fem.limits.search.grounds import WHOLE_BODY, Ground
from fem.limits.search.measures import Found, Measure, Peak
from fem.limits.search.onset import Crossing, first_crossing, onset_of
from fem.limits.search.passage import follow_fronts
from fem.limits.search.pursuit import Pursuit
from fem.limits.search.replay import replay
from fem.limits.search.shortlist import NEAR, Courses, shortlists
from fem.limits.search.skin import with_skin
from fem.limits.search.verdicts import Verdicts, peaks_of
from fem.loads.terms import Held
from fem.solver.solution import Frames, Solution

_PRECISION = 0.03  # of the tolerance: what a climb may leave ungained
_STILL_PRECISION = 0.2  # the same in each of the many searches under a moving load
_DOUBTFUL = 2.0  # an error of more than so many tolerances is worth a further solve
_FURTHER_SOLVES = 4  # what is still doubtful after them has its error stated, and a warning
_SLACK_AT_ONSET = 30  # where the fields dwarf a limit, the error at its onset may still be so many times the tolerance
_ANY = (-np.inf, np.inf)
_RIPPLE = 0.3  # of the tolerance: a peak that passes the initial state by less, and by less than its error, is none


def _climbed(
    solutions: Sequence[Solution], measures: Sequence[Measure], ends: Array, precision: float
) -> list[list[Climber]]:
    """Each measure's climbers, on the calendar and on the skin of each held face that jumps."""
    calendar, courses = courses_of(solutions, ends)
    lists = shortlists(measures, courses, calendar.times, ends)
    # A gap hides no peak, but for one that is fixed at a depth: its wave arrives late.
    found = [climbers(own, calendar.gaps <= bool(own.measure.ground.depth)) for own in lists]
    climb([own for each in found for own in each], precision)
    for number, solution in enumerate(solutions):
        for shock in shocks_of(solution):
            times = shock.times[(shock.jumps != 0) & (shock.times < ends[-1])]
            if not isinstance(shock.term, Held) or not len(times):
                continue
            chosen = [index for index, own in enumerate(measures) if own.ground == WHOLE_BODY]
            skins = [replace(measures[index], ground=Ground(shock.term.faces)) for index in chosen]
            adjust = partial(with_skin, solution.case, number, shock.term)
            lists = shortlists(skins, courses, times, np.nextafter(ends, 0), adjust)
            more = [climbers(own, np.zeros(len(times) - 1, bool)) for own in lists]
            climb([own for each in more for own in each], precision)
            for index, own in zip(chosen, more):
                found[index] += own
    return found


def _still_climbers(
    every: Sequence[Frames], measures: Sequence[Measure], values: Array, precision: float
) -> list[list[Climber]]:
    """In the frames that come near each measure's highest `values` [measure, frame]."""
    best = values.max(axis=1, keepdims=True)
    padded = np.pad(values, ((0, 0), (1, 1)), constant_values=-np.inf)
    tops = (values > padded[:, :-2]) & (values >= padded[:, 2:]) & np.isfinite(values)
    beside = np.pad(tops, ((0, 0), (1, 1)))
    near = values >= np.where(np.isfinite(best), best - NEAR * np.abs(np.nan_to_num(best)), np.inf)
    chosen = np.union1d(np.flatnonzero(((tops | beside[:, 2:] | beside[:, :-2]) & near).any(axis=0)), [0]).astype(int)
    times = every[0].times[chosen]
    stills: Courses = [Stills(frames.fields.frames(chosen), times) for frames in every]
    found = [climbers(own, np.zeros(len(times) - 1, bool)) for own in shortlists(measures, stills, times, times[-1:])]
    climb([own for each in found for own in each], precision)
    return found


def _winners(found: list[Climber], count: int) -> list[Climber | None]:
    """The highest up to the end of each window. Of equals, the earliest."""
    winners: list[Climber | None] = [None] * count
    for own in sorted((own for own in found if own.window != TO_LIMIT), key=lambda own: own.time):
        if (best := winners[own.window]) is None or own.value > best.value + 1e-9 * abs(best.value):
            winners[own.window] = own
    for window in range(1, count):
        if (before := winners[window - 1]) and ((best := winners[window]) is None or best.value <= before.value):
            winners[window] = before
    return winners


def _at_start(found: list[Climber]) -> Climber | None:
    """The best place before any load."""
    if not found or (shortlist := found[0].shortlist).adjust or not np.isfinite(shortlist.values[0]):
        return None
    survey, point, value = shortlist.best_at(0)
    plain = Climber(shortlist, survey, point, 0.0, (0.0, 0.0), TO_LIMIT, value)
    climbed = (own for own in found if own.shortlist is shortlist and own.place == 0)
    return max(climbed, key=lambda own: own.value, default=plain)


def _still_peaks(stills: Sequence[Solution], measures: Sequence[Measure], floors: Array) -> list[Peak | None]:
    """In solutions of one frame. A measure that stays well below its floor is not climbed."""
    courses: Courses = [Stills(own.fields, own.times) for own in stills]
    lists = shortlists(measures, courses, stills[0].times, stills[0].times)
    found = [climbers(own, np.zeros(0, bool)) for own in lists]
    near = [own.values[0] >= floor - 2 * NEAR * abs(floor) for own, floor in zip(lists, floors)]
    climb(
        [own for each, wanted in zip(found, near) for own in each if wanted and own.window != TO_LIMIT],
        _STILL_PRECISION * stills[0].case.tolerance,
    )
    winners = [_winners(own, 1)[0] for own in found]
    for own in (own for own, wanted in zip(winners, near) if own and not wanted):
        own.gain = 0.0
    peaks = peaks_of(stills, [own.scales[:, 0] for own in stills], list(filter(None, winners)))
    return [peaks[own] if own else None for own in winners]


def search(
    solutions: Sequence[Solution], measures: Sequence[Measure], ends: Array | None = None, frames_only: bool = False
) -> list[Found]:
    """Windows run from 0 to each of `ends`, which are frames; by default to the last. The solutions have the same
    frames."""
    influence = Surroundings(max((own.places for own in solutions), key=len), wide=True)
    measures = [replace(own, engulfed=solutions[0].engulfed, influence=influence) for own in measures]
    case = solutions[0].case
    ends, precision = solutions[0].times[-1:] if ends is None else ends, _PRECISION * case.tolerance
    if case.has_fronts:
        return follow_fronts(solutions[0], measures, frames_only or case.time.steady)
    if case.inelastic and not (frames_only or case.time.steady):
        # Temperature still has a course, unless loads move.
        replayed = [index for index, own in enumerate(measures) if not own.thermal or solutions[0].loads.moving]
        if replayed:
            others = [own for index, own in enumerate(measures) if index not in replayed]
            plain = iter(search(solutions, others) if others else ())
            stepped = iter(replay(solutions[0], [measures[index] for index in replayed], _still_peaks))
            return [next(stepped if index in replayed else plain) for index in range(len(measures))]
    if solutions[0].loads.moving and not case.inelastic:
        pursuit = Pursuit(solutions, measures, ends, _still_peaks, frames_only)
        return [pursuit.found(index) for index in range(len(measures))]
    verdicts = Verdicts(solutions, measures)
    starts: Sequence[Climber | None] = [None] * len(measures)
    crossings: Sequence[Crossing | None] = [None] * len(measures)
    telling = np.zeros(0)
    if frames_only or case.time.steady:
        found = _still_climbers(solutions, measures, np.array(list(verdicts.bounds.values()))[..., 0].T, precision)
    else:
        found = _climbed(solutions, measures, ends, precision)
        parts = [part for solution in solutions for part in solution.engine.parts]
        telling = np.concatenate([part.fine.conduction.resolution.telling_times() for part in parts])
        crossings = [first_crossing(own, precision) for own in found]
        starts = [_at_start(own) for own in found] if len(ends) == 1 else starts
    winners = [_winners(own, len(ends)) for own in found]
    for each, start, measure in zip(winners, starts, measures):
        if start and each[0] and 0 < each[0].value - start.value < measure.negligible:
            each[0] = start
    wanted = [*(own for each in winners for own in each), *(own.climber for own in crossings if own), *starts]
    verdicts.examine(filter(None, wanted), telling[telling < ends[-1]])
    answers = []
    for index, (each, crossing, start) in enumerate(zip(winners, crossings, starts)):
        peaks = [verdicts.covering(own, index, end) if own else None for own, end in zip(each, ends)]
        if start and (best := peaks[0]) and not (crossing and crossing.climber.time > 0):
            excess = max(best.value - verdicts.peaks[start].value, 0.0)
            if excess <= min(best.error, _RIPPLE * case.tolerance * best.unit):
                peaks[0] = replace(
                    verdicts.peaks[start], error=best.error + excess, unit=best.unit, doubted=best.doubted
                )
        onset = None
        if crossing:
            onset = onset_of(crossing, verdicts.covering(crossing.climber, index, crossing.climber.time))
        answers.append(Found(peaks, onset))
    return answers


def doubtful_times(
    found: Sequence[Found], solutions: Sequence[Solution], tolerance: float = 0.0, near: tuple[float, float] = _ANY
) -> list[float]:
    """The times between the frames at which the solves are much less sure than at the frames."""
    # A pursuit has solved for each of its times already, and steps are as short between frames as at them.
    if solutions[0].loads.moving or solutions[0].case.kinked:
        return []
    allowed = _DOUBTFUL * max(tolerance, solutions[0].case.tolerance, *(own.errors.max() for own in solutions))
    peaks = [peak for own in found for peak in own.peaks if peak and peak.error > allowed * peak.unit]
    peaks = [peak for peak in peaks if peak.value + peak.error >= near[0] and peak.value - peak.error <= near[1]]
    onsets = [own.onset for own in found if own.onset and own.onset.error]
    peaks += [own.peak for own in onsets if own.peak.error > allowed * min(own.peak.unit, _SLACK_AT_ONSET)]
    return sorted({peak.doubted for peak in peaks if peak.doubted > 1e-12 and peak.doubted not in solutions[0].times})


def _is_spent(earlier: Solution, further: Solution) -> bool:
    """Whether new frames brought no finer cells, though they need them. Still more frames would bring none either."""
    return further.reached > _DOUBTFUL * further.case.tolerance and further.engine.unknowns <= earlier.engine.unknowns


def settled(
    solutions: list[Solution],
    measures: Sequence[Measure],
    solve: Callable[[Array], list[Solution]],
    ends: Array | None = None,
    watched: int | None = None,
    tolerance: float = 0.0,
    near: tuple[float, float] = _ANY,
) -> tuple[list[Found], list[Solution]]:
    """A search, repeated while it leaves doubt about the first `watched` measures. `solve` gives the solutions with
    other frames. An error within `tolerance` is no doubt, even if the solves were held to less; nor is that of a
    value which cannot lie in the range `near`."""
    found = search(solutions, measures, ends)
    times = solutions[0].times[-1:] if ends is None else ends
    for _ in range(_FURTHER_SOLVES):
        if not (doubtful := doubtful_times(found[:watched], solutions, tolerance, near)):
            break
        times = np.union1d(times, doubtful)
        for own in solutions:
            own.release()
        try:
            further = solve(times)
        except (SolveError, InputError):  # too large, most likely; the doubt stays in the stated errors
            break
        if any(own.failure for own in further):
            break
        spent = all(map(_is_spent, solutions, further))
        found, solutions = search(further, measures, ends), further
        if spent:
            break
    return found, solutions
