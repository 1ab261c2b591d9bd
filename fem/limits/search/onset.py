"""When a measure first reaches 1."""

from copy import copy
from dataclasses import dataclass

import numpy as np

from fem.limits.search.climbing import TO_LIMIT, Climber, climb
from fem.limits.search.measures import Onset, Peak

_ROUNDS = 4  # of cutting the interval in 16, which leaves 1e-4 of it to a straight line
_MOST_RETURNS = 6  # to a place that has got further; what the last one leaves counts in the error


@dataclass(frozen=True)
class Crossing:
    """A climber at a value of 1, and the rate at which it passes that: infinite if it jumps past."""

    climber: Climber
    rate: float


def _traced_back(climber: Climber, precision: float) -> Crossing:
    climber, rate = copy(climber), np.inf
    for _ in range(_MOST_RETURNS if climber.time > 0 and not climber.shortlist.adjust else 0):
        places = np.append(np.arange(1, np.ceil(climber.place)), climber.place)
        for turn in range(_ROUNDS):
            times = climber.shortlist.times_at(places)
            values = climber.heights(times)
            late = int(np.append(values[:-1] >= 1, True).argmax())
            if late == 0:
                climber.place = places[0]
                return Crossing(climber, rate if turn else np.inf)
            rise = max(values[late] - values[late - 1], 1e-300)
            rate = rise / max(times[late] - times[late - 1], 1e-300) if turn < 2 else rate
            climber.place = places[late - 1] + min((1 - values[late - 1]) / rise, 1) * (places[late] - places[late - 1])
            places = np.linspace(places[late - 1], places[late], 17)
        # By then another place may have got further.
        climber.value, climber.strides, climber.gain = 1.0, np.full(len(climber.strides), 0.5), np.inf
        climber.span, climber.window = (climber.place, climber.place), 0
        climb([climber], precision)
        if climber.value < 1 + precision:
            break
    climber.window = TO_LIMIT
    return Crossing(climber, rate)


def first_crossing(climbers: list[Climber], precision: float) -> Crossing | None:
    """Each climber that has reached 1 in the earliest interval is a candidate, unless another is then at a higher
    value than it is."""
    reached = sorted(
        (own for own in climbers if own.shortlist.measure.limit and own.value >= 1),
        key=lambda own: (own.time, -own.value),
    )
    best: Crossing | None = None
    for climber in reached:
        if best and climber.shortlist.times[int(climber.span[0])] >= best.climber.time:
            continue
        if best and not climber.shortlist.adjust and climber.heights(np.array([best.climber.time]))[0] < 1 + precision:
            continue
        found = _traced_back(climber, precision)
        best = found if best is None or found.climber.time < best.climber.time else best
    return best


def onset_of(crossing: Crossing, peak: Peak) -> Onset:
    """Within its error the measure may have reached 1 in an earlier pulse, or not before a later one."""
    if not np.isfinite(crossing.rate):
        return Onset(peak.time, 0.0, peak)
    shortlist = crossing.climber.shortlist
    times, values = shortlist.times.clip(0), np.maximum(shortlist.values, crossing.climber.heights(shortlist.times))
    error = peak.error + abs(peak.value - 1)
    early, late = (int(np.append(values >= level, True).argmax()) for level in (1 - error, 1 + error))
    spread = max(peak.time - times[min(early, len(times) - 1)], times[max(late - 1, 0)] - peak.time)
    return Onset(peak.time, float(max(min(1.5 * error / max(crossing.rate, 1e-300), times[-1]), spread)), peak)
