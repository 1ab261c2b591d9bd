"""The last stage of a search: the value and the error at each climber's place, from the solves themselves."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import accumulate, product

import numpy as np

from fem._types import Array
from fem.limits.search.climbing import TO_LIMIT, Climber
from fem.limits.search.measures import Measure, Peak
from fem.limits.search.shortlist import NEAR, surveys
from fem.solver.estimate import sample_scales
from fem.solver.fields import Sample
from fem.solver.solution import Frames, Solution

_NODES_AT_ONCE = 400_000  # unknowns times frames


def _about(climber: Climber, singular: bool) -> Array:
    """Its place, and after that the points that show whether a singular zone is beside it."""
    survey, size = climber.survey, len(climber.coordinates)
    if not (climber.shortlist.measure.stress and singular and size):
        return climber.position[None]
    corners = survey.steps[climber.point] * np.vstack([np.eye(size), -np.eye(size)]) + climber.coordinates
    reach = np.ptp(survey.chart(np.full(2 * size, survey.patches[climber.point]), corners)[1], axis=0)
    return climber.position + reach * np.array(list(product((0, -1, 1), repeat=len(reach))))


def peaks_of(every: Sequence[Frames], scales: Sequence[Array], climbers: Sequence[Climber]) -> dict[Climber, Peak]:
    """The solves have one frame. They are sampled at once for all, and once for those that peak at one place."""
    if not climbers:
        return {}
    about = {own: _about(own, bool(every[0].places)) for own in climbers}
    places = {(points.tobytes(), own.region): points for own, points in about.items()}
    counts = list(map(len, places.values()))
    points, regions = np.concatenate(list(places.values())), np.repeat([region for _, region in places], counts)
    samples = [frames.fields.sample(points, regions) for frames in every]
    parts = {
        key: [own[end - count : end] for own in samples] for key, count, end in zip(places, counts, accumulate(counts))
    }
    return {own: _peak(parts[each.tobytes(), own.region], scales, own) for own, each in about.items()}


def _peak(samples: list[Sample], scales: Sequence[Array], climber: Climber) -> Peak:
    measure, time = climber.shortlist.measure, max(climber.time, 0.0)
    inside = np.all([own.regions >= 0 for own in samples], axis=0)
    if not inside[0]:  # a node of a badly bent cell, which the locator misses
        return Peak(climber.value, abs(climber.value), abs(climber.value), time, climber.position, climber.region)
    samples = [own[inside] for own in samples]
    states = [own.states for own in samples]
    if adjust := climber.shortlist.adjust:
        normals = np.tile(climber.normal, (len(states[0]), 1))
        states = adjust(states, samples[0].points, normals, samples[0].regions, np.array([[time]]))
    values = measure(states)[:, 0]
    upper = measure(states, [own.errors for own in samples])[0, 0]
    whole = measure(states, [own[None, :, None] for own in scales])[0, 0]
    # Where the course is not exact, it may have missed the peak by as much as it misses the value.
    error = upper - values[0] + abs(climber.value - values[0])
    error += 0.0 if climber.window == TO_LIMIT else min(climber.gain, NEAR * abs(climber.value))
    zones = np.maximum(samples[0].nearness(measure.influence).places, samples[0].zones)
    zone = int(zones[((values > upper) | (np.arange(len(values)) == 0)) & measure.stress].max(initial=-1))
    return Peak(
        float(values[0]), float(error), float(whole - values[0]), time, climber.position, climber.region, zone, time
    )


class Verdicts:
    """`bounds` has for each time examined [measure, 2]: the highest surveyed value, and the highest that its error
    allows. The sizes of the fields at those times set the scale of an error."""

    def __init__(self, solutions: Sequence[Solution], measures: Sequence[Measure]) -> None:
        self.solutions, self.measures = solutions, measures
        self.bounds: dict[float, Array] = {}
        self.peaks: dict[Climber, Peak] = {}
        self._scales = [dict(zip(own.times.tolist(), own.scales.T)) for own in solutions]
        self._survey(solutions)

    def _survey(self, every: Sequence[Frames]) -> None:
        found = np.full((len(self.measures), 2, len(every[0].times)), -np.inf)
        for ground in dict.fromkeys(measure.ground for measure in self.measures):
            for _, samples in surveys(ground, [frames.fields for frames in every]):
                for frames, sample, scales in zip(every, samples, self._scales):
                    if ((sample.zones < 0) & (sample.regions >= 0)).any():
                        for time, sizes in zip(frames.times.tolist(), sample_scales(frames.case, sample).T):
                            scales[time] = np.maximum(scales.get(time, 0.0), sizes)
                for own, measure in zip(found, self.measures):
                    if measure.ground == ground and (admitted := measure.admits(samples)).any():
                        kept = slice(None) if admitted.all() else admitted
                        states, errors = [s.states[kept] for s in samples], [s.errors[kept] for s in samples]
                        np.maximum(own, [measure(states).max(axis=0), measure(states, errors).max(axis=0)], out=own)
        self.bounds |= zip(every[0].times.tolist(), np.moveaxis(found, 2, 0))

    def examine(self, climbers: Iterable[Climber], further: Array) -> None:
        """At the climbers' times, and at `further` ones."""
        wanted: dict[float, list[Climber]] = defaultdict(list, {time: [] for time in further.tolist()})
        for climber in dict.fromkeys(climbers):
            wanted[climber.time].append(climber)
        frames, times = self.solutions[0].times, np.array(sorted(wanted))
        between, size = times[~np.isin(times, frames)], sum(own.engine.unknowns for own in self.solutions)
        batches = [times[np.isin(times, frames)], *np.array_split(between, 1 + len(between) * size // _NODES_AT_ONCE)]
        for batch in filter(len, batches):
            every = [solution.at(batch) for solution in self.solutions]
            if batch[0] not in self.bounds:
                self._survey(every)
            for index, time in enumerate(batch.tolist()):
                if not wanted[time]:
                    continue
                still = [own.frames([index]) for own in every]
                last = frames[np.searchsorted(frames, time)]
                scales = [
                    np.max([sizes for when, sizes in own.items() if when <= last], axis=0) for own in self._scales
                ]
                self.peaks |= peaks_of(still, scales, wanted[time])

    def covering(self, climber: Climber, measure: int, end: float) -> Peak:
        """Its peak, with an error that covers all that was examined up to the time `end`."""
        peak = self.peaks[climber]
        upper, time = max(
            ((own[measure, 1], time) for time, own in self.bounds.items() if time <= end), default=(-np.inf, 0)
        )
        return (
            replace(peak, error=float(upper - peak.value), doubted=max(time, 0.0))
            if upper - peak.value > peak.error
            else peak
        )
