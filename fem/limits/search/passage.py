"""Extremes of a body through which fronts move. Its time steps follow every state to the tolerance, so each step is
surveyed, and times are added about each peak and each onset. Its cells are small, so a close lattice in each stands
for a climb; what a closer one gains counts in the error."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from fem._types import Array
from fem.case.quantities import Family
from fem.elements import lagrange
from fem.heat.relaxing import Relaxing
from fem.heat.resolution import Resolution
from fem.heat.stepping import Stepping
from fem.limits.search.measures import Found, Measure, Onset, Peak
from fem.solver.estimate import by_family
from fem.solver.fields import Fields, Sample
from fem.solver.fronts import exempt_families, with_neighbours
from fem.solver.solution import Solution

_NODES_AT_ONCE = 150_000  # unknowns times frames
_ROUNDS = {1: 2, 2: 1, 3: 1}  # by dimension; each leaves a third of an interval
_CLOSER = {1: 4, 2: 3, 3: 2}  # times the order: the lattice at the best time
_BULGE = 0.5  # of its lead over the lower neighbour: so much a peak between the steps may gain
_LEVEL = 0.05  # of the tolerance: values so close lie on a plateau, of which the first frame or the start is told
_RIPPLE = 0.2  # of a field's range: so far a wave's front may overshoot
_TO_THE_MELT = 2.5  # cells over which the stress may go on rising, from the last that counts


def _admitted(solution: Solution, fields: Fields, measure: Measure, index: int, sample: Sample) -> Array:
    """[with and without the cells beside fronts, point, frame] of one block's survey."""
    case, count = solution.case, len(sample.points) // len(fields.states[index])
    cells = np.ones((2, *fields.errors[index].shape[::2]), bool)
    family = Family.STRESS if measure.stress else Family.TEMPERATURE if measure.thermal else Family.DISPLACEMENT
    if fields.fronts and family in exempt_families(case) and (case.relaxes or not measure.thermal):
        cells[1] &= ~fields.fronts[index]
    if fields.sinking:
        cells &= ~np.isnan(fields.sinking[index][:, 0])
    return cells.repeat(count, axis=1) & measure.admits([sample])[:, None]


def _hides_a_pulse(measure: Measure, samples: list[Sample], masks: list[Array]) -> Array:
    """For each frame: whether the zones of waves hold a peak that is no ripple, as they do between two close fronts."""
    values, (anywhere, outside) = np.vstack([measure([own.states]) for own in samples]), np.hstack(masks)
    top, rest = (values.max(axis=0, initial=-1e300, where=own) for own in (anywhere, outside))
    return top - rest > _RIPPLE * np.ptp(values, axis=0)


def _surveys(
    solution: Solution, fields: Fields, measures: Sequence[Measure], order: int, times: Array
) -> Iterator[tuple[int, int, Sample, Array]]:
    """The numbers of the measure and the block, its survey, and the points that count."""
    samples, heat = list(fields.survey(order)), solution.engine.parts[0].fine.heat
    followed = heat.system.followed(times) if isinstance(heat, Stepping) and isinstance(heat.system, Relaxing) else None
    for number, measure in enumerate(measures):
        chosen = {index: own for index, own in enumerate(samples) if measure.region in (-1, own.regions[0])}
        masks = [_admitted(solution, fields, measure, index, own) for index, own in chosen.items()]
        hidden = followed is not None and followed & _hides_a_pulse(measure, list(chosen.values()), masks)
        for (index, sample), mask in zip(chosen.items(), masks):
            yield number, index, sample, np.where(hidden, mask[0], mask[1])


def _highest(solution: Solution, fields: Fields, measures: Sequence[Measure], times: Array) -> Array:
    """[measure, frame], at the nodes."""
    values = np.full((len(measures), fields.states[0].shape[-1]), -np.inf)
    for number, _, sample, admitted in _surveys(solution, fields, measures, fields.order, times):
        values[number] = np.maximum(
            values[number], np.where(admitted, measures[number]([sample.states]), -np.inf).max(axis=0)
        )
    return values


def _surveyed(solution: Solution, measures: Sequence[Measure], times: Array) -> Array:
    batches = np.array_split(times, min(1 + len(times) * solution.engine.unknowns // _NODES_AT_ONCE, len(times)))
    return np.hstack([_highest(solution, solution.engine.bare(own), measures, own) for own in batches])  # type: ignore[arg-type]


def _peak(solution: Solution, still: Fields, measure: Measure, time: float) -> Peak | None:
    """In fields of one frame, with their errors."""
    order, best, upper = _CLOSER[still.mesh.dimension] * still.order, None, -np.inf
    if measure.stress and still.fronts and solution.case.melts and still.mesh.dimension == 1:
        beside = zip(still.states, still.errors, with_neighbours(still.mesh, still.fronts))
        more = [errors + _TO_THE_MELT * by_family(np.ptp(own, axis=1)) * near[:, None] for own, errors, near in beside]
        still = replace(still, errors=more)
    for _, index, sample, admitted in _surveys(solution, still, [measure], order, np.array([time])):
        values, uppers = (
            np.where(admitted, measure([sample.states], own), -np.inf)[:, 0] for own in (None, [sample.errors])
        )
        upper, at = max(upper, uppers.max()), int(values.argmax())
        if np.isfinite(values[at]) and (best is None or values[at] > best.value):
            point, block = sample.points[at].copy(), still.mesh.blocks[index]
            if still.sinking:
                point[-1] -= (lagrange.values_at_nodes(block.shape, still.order, order) @ still.sinking[index]).flat[at]
            unit = measure([sample.states[[at]]], [solution.scales.max(axis=1)[None, :, None]])[0, 0] - values[at]
            best = Peak(float(values[at]), 0.0, float(unit), max(time, 0.0), point, block.region)
    if not best:
        return None
    gain = (best.value - _highest(solution, still, [measure], np.array([time]))[0, 0]) / _CLOSER[still.mesh.dimension]
    return replace(best, error=float(upper - best.value + max(gain, 0.0)))


def _rivals(values: Array, precision: float) -> Array:
    """The intervals beside each peak in time that could be the highest, by more than the `precision`."""
    known = np.where(np.isfinite(values), values, values.max())
    padded = np.pad(known, 1, mode="edge")
    reach = known + _BULGE * (known - np.minimum(padded[:-2], padded[2:]))
    tops = np.isfinite(values) & (known >= np.maximum(padded[:-2], padded[2:]))
    tops = np.flatnonzero(tops & (reach > values.max() + precision * abs(values.max())))
    return np.concatenate([tops - 1, tops[tops < len(values) - 1]])


def _onset(resolution: Resolution, times: Array, values: Array, error: float) -> tuple[float, float]:
    """When it first comes to 1, and how far off that may be."""

    def crossing(level: float) -> float:
        late = int(np.append(values[:-1] >= level, True).argmax())
        if not late or not np.isfinite(values[late - 1 : late + 1]).all():
            return float(times[late])
        return float(np.interp(level, values[late - 1 : late + 1], times[late - 1 : late + 1]))

    time = crossing(1.0)
    late = int(np.searchsorted(times, time).clip(1, len(times) - 1))
    if resolution.gaps(times[late - 1 : late + 1].mean(keepdims=True)) == 2:  # at once, for all that the cells can tell
        return float(times[late - 1]), float(times[late] - times[late - 1])
    spread = max(abs(crossing(min(1 + side * error, values.max())) - time) for side in (-1, 1))
    return time, spread + bool(time) * min(time - times[late - 1], times[late] - time) / 4


def _best(solution: Solution, times: Array, values: Array) -> float:
    level = values >= values.max() - _LEVEL * solution.case.tolerance * abs(values.max())
    framed = level & np.isin(times, solution.times) & ~level[0]
    return float(times[(framed if framed.any() else level).argmax()])


def follow_fronts(solution: Solution, measures: Sequence[Measure], frames_only: bool) -> list[Found]:
    assert isinstance(solution.fields, Fields)
    times, values = solution.times, _highest(solution, solution.fields, measures, solution.times)
    gains, resolution = np.zeros(len(measures)), solution.engine.parts[0].fine.conduction.resolution
    for turn in range(0 if frames_only else 1 + _ROUNDS[solution.fields.mesh.dimension]):
        if turn:
            chosen = [_rivals(own, 0.1 * solution.case.tolerance) for own in values if np.isfinite(own).any()]
            chosen += [np.flatnonzero(own >= 1)[:1] - 1 for own, measure in zip(values, measures) if measure.limit]
            intervals = np.unique(np.concatenate([np.zeros(0, int), *chosen]))
            more = np.interp((intervals[intervals > 0, None] + [1 / 3, 2 / 3]).ravel(), np.arange(len(times)), times)
            more = more[resolution.gaps(more) < 2]
        else:
            more = solution.steps()
        if len(more := np.setdiff1d(more, times)):
            before, order = values.max(axis=1), np.argsort(times := np.append(times, more))
            times, values = times[order], np.hstack([values, _surveyed(solution, measures, more)])[:, order]
            gains = np.nan_to_num(values.max(axis=1)) - np.nan_to_num(before) if turn else gains
    wanted = {index: _best(solution, times, own) for index, own in enumerate(values) if np.isfinite(own).any()}
    reached = {
        index: float(times[(values[index] >= 1).argmax()])
        for index in wanted
        if measures[index].limit and not frames_only and values[index].max() >= 1
    }
    moments = np.unique([*wanted.values(), *reached.values()])
    stills = {float(own.times[0]): own.fields for own in solution.stills(moments)} if len(moments) else {}
    found = [Found([None])] * len(measures)
    for index, time in wanted.items():
        peak, onset = _peak(solution, stills[time], measures[index], time), None  # type: ignore[arg-type]
        if index in reached and (first := _peak(solution, stills[reached[index]], measures[index], reached[index])):  # type: ignore[arg-type]
            gain = first.value - values[index, np.searchsorted(times, reached[index])]
            when, doubt = _onset(resolution, times.clip(0), values[index], first.error + abs(gain))
            onset = Onset(when, doubt, replace(first, time=when))
        found[index] = Found(
            [
                peak
                and replace(
                    peak,
                    error=peak.error + max(gains[index], 0.0) + values[index].max() - values[index, times == time][0],
                )
            ],
            onset,
        )
    return found
