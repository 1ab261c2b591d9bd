"""The largest value of a measure over the body and the frames, outside the singular zones."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from fem._types import Array
from fem.solver.fields import Sample
from fem.solver.solution import Frames


@dataclass(frozen=True)
class Measure:
    """`function` gives [point, frame] values and errors. It is sought in one `region`, or for -1 in all.
    A `stress` is not taken from the singular zones."""

    function: Callable[[Sample], tuple[Array, Array]]
    region: int = -1
    stress: bool = True

    def __call__(self, sample: Sample) -> tuple[Array, Array]:
        values, errors = self.function(sample)
        excluded = (
            (sample.regions < 0)
            | (self.stress & (sample.zones >= 0))
            | ((self.region >= 0) & (sample.regions != self.region))
        )
        return np.where(excluded[:, None], -np.inf, values), errors


def of_quantity(name: str, sign: float = 1.0, region: int = -1) -> Measure:
    return Measure(
        lambda sample: (sign * sample.value(name), sample.error(name)), region, not name.startswith(("temp", "disp"))
    )


@dataclass(frozen=True)
class Peak:
    """`zone` is the singular place beside which it lies, or -1. There the true value is higher, without bound."""

    value: float
    error: float
    frame: int
    point: Array
    region: int
    zone: int = -1


@dataclass
class Course:
    """A measure's peak in each frame, at the surveyed points."""

    values: Array
    errors: Array
    points: Array
    reaches: Array
    regions: Array


def courses(frames: Frames, measures: Sequence[Measure], order: int | None = None) -> list[Course]:
    count, dimension = len(frames.times), len(frames.case.body.coordinates)
    found = [
        Course(
            np.full(count, -np.inf),
            np.zeros(count),
            np.zeros((count, dimension)),
            np.zeros((count, dimension)),
            np.full(count, -1),
        )
        for _ in measures
    ]
    for sample, reaches in frames.fields.survey(order):
        for measure, course in zip(measures, found):
            if measure.region >= 0 and not (sample.regions == measure.region).any():
                continue
            values, errors = measure(sample)
            best = values.argmax(axis=0)
            better = np.flatnonzero(values[best, np.arange(count)] > course.values)
            best = best[better]
            course.values[better], course.errors[better] = values[best, better], errors[best, better]
            course.points[better], course.reaches[better], course.regions[better] = (
                sample.points[best],
                reaches[best],
                sample.regions[best],
            )
    return found


def sharpen(
    frames: Frames, measures: Sequence[Measure], found: Sequence[Course], chosen: Sequence[int]
) -> list[Peak | None]:
    """Each measure's peak in its chosen frame, found between the nodes by searching ever smaller boxes."""
    peaks: list[Peak | None] = [
        Peak(c.values[f], c.errors[f], f, c.points[f], int(c.regions[f])) if c.regions[f] >= 0 else None
        for c, f in zip(found, chosen)
    ]
    live = [(index, peak) for index, peak in enumerate(peaks) if peak]
    if not live:
        return peaks
    dimension = len(live[0][1].point)
    offsets = np.array(list(product((0, -1, 1) if dimension == 3 else (0, -1, -0.5, 0.5, 1), repeat=dimension)))
    wanted = sorted(set(chosen))
    fields = frames.fields.frames(wanted)
    for step in range(1 + math.ceil(-1.1 * math.log10(frames.case.tolerance))):
        points = np.concatenate(
            [peak.point + offsets * found[index].reaches[peak.frame] / 2**step for index, peak in live]
        )
        sample = fields.sample(points, np.repeat([peak.region for _, peak in live], len(offsets)))
        for number, (index, peak) in enumerate(live):
            own = sample[number * len(offsets) : (number + 1) * len(offsets)]
            values, errors = (array[:, wanted.index(peak.frame)] for array in measures[index](own))
            zone = peak.zone
            if step == 0 and measures[index].stress:
                rising = (own.zones >= 0) & (
                    measures[index].function(own)[0][:, wanted.index(peak.frame)] > peak.value + peak.error
                )
                zone = int(own.zones[rising].max(initial=-1))
            best = values.argmax()
            better = replace(peak, zone=zone)
            if values[best] > peak.value + 1e-3 * peak.error:
                better = replace(better, value=values[best], error=errors[best], point=own.points[best])
            peaks[index] = better
            live[number] = index, better
    return peaks


def find_peaks(frames: Frames, measures: Sequence[Measure]) -> list[Peak | None]:
    found = courses(frames, measures)
    return sharpen(frames, measures, found, [int(course.values.argmax()) for course in found])
