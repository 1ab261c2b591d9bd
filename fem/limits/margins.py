"""A run's extremes, and how close each layer comes to each limit."""

from dataclasses import dataclass, replace
from time import perf_counter

import numpy as np

from fem._types import Array
from fem.case.quantities import Family
from fem.case.requests import Time
from fem.case.schema import Case
from fem.case.values import varies
from fem.errors import InputError, SolveError
from fem.limits.criteria import known_limits, unsolved_yielding
from fem.limits.search.course import shocks_of
from fem.limits.search.finding import doubtful_times, search, settled
from fem.limits.search.measures import DISTANCE_MOVED, Found, Measure, of_quantity
from fem.solver.solution import Solution, compute

SIGNS = {"temperature": 1, "von_mises": 1, "principal_max": 1, "principal_min": -1}
_TIGHTER = 10  # where the error leaves open whether a limit is reached, the case is solved so much more accurately
_DIP = 0.3  # of the tolerance
Key = tuple[str, str] | tuple[str, int, str]  # ("peak", name), or (kind, region, limit or end)


@dataclass(frozen=True)
class Extremes:
    """`always` over all times from 0, and `at_frames`. Temperatures count from the initial one. `doubtful` has the
    times at which further solves did not bring the error down to that of the frames."""

    always: dict[Key, Found]
    at_frames: dict[Key, Found]
    doubtful: list[float]


def _measures(case: Case) -> dict[Key, Measure]:
    initial = case.rest
    measures: dict[Key, Measure] = {
        ("peak", name): of_quantity(name, sign, zero=initial * (name == "temperature")) for name, sign in SIGNS.items()
    }
    measures["peak", "displacement"] = DISTANCE_MOVED
    if "top" in case.body.faces:
        measures["peak", "lift"] = of_quantity("displacement_z")
    return measures | {("limit", *key): measure for key, measure in known_limits(case).items()}


def _ranges(solution: Solution) -> dict[Key, Measure]:
    """The coldest point, and the range of each part that has tables. Some node ahead of a front always dips a little
    below the initial temperature, which says nothing of either."""
    case = solution.case
    dip = _DIP * case.tolerance * solution.scales[Family.TEMPERATURE].max()
    tabulated = [
        index
        for index, part in enumerate(case.parts)
        if varies(getattr(part.material, name) for name in part.properties)
    ]
    ends = [(-1, "low", -1), *((region, *end) for region in tabulated for end in (("low", -1), ("high", 1)))]
    return {
        ("range", region, end): replace(of_quantity("temperature", sign, region, case.rest), negligible=dip)
        for region, end, sign in ends
    }


def is_open(found: Found) -> bool:
    """Whether the error leaves open if a limit is reached."""
    return found.peak is not None and abs(found.peak.value - 1) < found.peak.error


def _at_frames(solution: Solution, measures: dict[Key, Measure], always: dict[Key, Found]) -> dict[Key, Found]:
    """A peak over all times that falls on a frame is that of the frames too, unless it is the instant after a jump."""
    jumps = [own.times[own.jumps != 0] for own in shocks_of(solution) if not solution.case.time.steady]
    plain = set() if solution.case.kinked else set(solution.times.tolist()).difference(*map(list, jumps))
    known = {key: Found(own.peaks) for key, own in always.items() if own.peak and own.peak.time in plain}
    left = {key: own for key, own in measures.items() if key not in known}
    known |= zip(left, search([solution], list(left.values()), frames_only=True) if left else ())
    return {key: known[key] for key in measures}


def find_extremes(solution: Solution) -> Extremes:
    case, measures = solution.case, _measures(solution.case)
    reported, start = dict(measures), perf_counter() - solution.seconds

    def again(times: Array, tolerance: float | None = case.accuracy.tolerance) -> list[Solution]:
        left = case.accuracy.time_limit and case.accuracy.time_limit - (perf_counter() - start)
        if left is not None and left < solution.seconds:
            raise SolveError("no time is left")
        solution.release()
        accuracy = replace(case.accuracy, tolerance=tolerance, time_limit=left)
        time = case.time if case.time.steady else Time(at=tuple(times.tolist()))
        return [compute(replace(case, time=time, accuracy=accuracy, lines=(), expectations=()))]

    measures |= _ranges(solution) | {("yield", region, ""): own for region, own in unsolved_yielding(case).items()}
    if any(place.reach > place.radius for place in solution.places):
        stresses = {key: own for key, own in known_limits(case).items() if own.stress}
        measures |= {("beside", *key): replace(own, beside=True, limit=False) for key, own in stresses.items()}
    every = list(measures.values())
    found, solutions = settled([solution], every, again, watched=len(reported))
    unsure = [own.peak.time for key, own in zip(measures, found) if key[0] == "limit" and own.peak and is_open(own)]
    if unsure and solutions[0].reached <= case.tolerance and not case.kinked:
        tolerance = max(case.tolerance / _TIGHTER, 1e-10)
        try:
            tighter = again(np.union1d(solution.times[-1:], [time for time in unsure if time > 1e-12]), tolerance)
            if not tighter[0].failure and tighter[0].errors.max() < solutions[0].errors.max():
                found, solutions = search(tighter, every), tighter
        except (SolveError, InputError):  # the summary warns that the question is open
            pass
    always = dict(zip(measures, found))
    at_frames = _at_frames(solution, reported, always if solutions[0] is solution else {})
    for key, framed in at_frames.items():
        # The frames are among all times, whichever search has the last digits; but a further solve may know better.
        peak, own = framed.peak, always[key].peak
        if peak and own and own.value < peak.value - peak.error * (solutions[0] is not solution):
            always[key] = replace(always[key], peaks=[replace(peak, error=max(own.error, peak.error))])
    return Extremes(always, at_frames, doubtful_times(found[: len(reported)], solutions))
