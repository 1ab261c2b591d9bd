"""Extremes under moving loads. Their fields span too many dimensions for a course, so each time is searched on its
own, and times are added about each peak and each onset until a parabola or a line through the others predicts it."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from fem._types import Array
from fem.limits.search.measures import Found, Measure, Onset, Peak
from fem.loads.moments import moments_of
from fem.solver.level import BEFORE
from fem.solver.solution import Solution

_ROUNDS = 4  # what a peak could still gain after them counts in its error
_CLOSE = 0.1  # of an interval: times that are wanted so close together are taken as one
_SURE = 0.01  # of its time: an onset that is known so closely is not narrowed down further
_JUMP = 0.05  # of a moving load at its largest
StillSearch = Callable[[Sequence[Solution], Sequence[Measure], Array], list[Peak | None]]


def _top(times: Array, values: Array, best: int, jumps: Array) -> tuple[float, float]:
    """Where the peak beside the `best` of the values may lie, and how much higher it may be. It may be a cusp at a
    turn, with the parabola on one side only; across one of a load's `jumps` no parabola holds."""
    found = (times[best], 0.0)
    for start in range(max(best - 2, 0), min(best, len(times) - 3) + 1):
        own = slice(start, start + 3)
        bend, slope, _ = np.polyfit(times[own] - times[best], values[own], 2)
        if bend >= 0 or times[start + 1] in jumps:
            continue
        vertex = times[best] - slope / (2 * bend)
        if times[max(best - 1, start)] < vertex < times[min(best + 1, start + 2)]:
            found = max(found, (vertex, -(slope**2) / (4 * bend)), key=lambda own: own[1])
    return found


class Pursuit:
    """`peaks` has each measure's highest at each time that has been searched."""

    def __init__(
        self,
        solutions: Sequence[Solution],
        measures: Sequence[Measure],
        ends: Array,
        search: StillSearch,
        frames_only: bool,
    ) -> None:
        self.solutions, self.measures, self.ends, self._search = solutions, measures, ends, search
        self.peaks: dict[float, list[Peak | None]] = {}
        first = solutions[0]
        self._tolerance, self._frames_only = first.case.tolerance, frames_only
        histories = (drive.history for drive in first.loads.moving)
        self._jumps = np.concatenate([own.breaks[0][np.abs(own.breaks[1]) > _JUMP * own.largest] for own in histories])
        between = [] if frames_only else [BEFORE, *moments_of(first.case, first.loads, ends[-1])[0]]
        self._add(np.union1d(first.times[first.times <= ends[-1]], between))
        for _ in range(0 if frames_only else _ROUNDS):
            wanted = self._merged([own for index in range(len(measures)) for own in self._wanted(index)])
            if not len(wanted):
                break
            self._add(wanted)

    def _add(self, times: Array) -> None:
        stills = [own.stills(times[::-1]) for own in self.solutions]  # the latest are mostly the highest
        for time, every in zip(times[::-1].tolist(), zip(*stills)):
            end = self.ends[np.searchsorted(self.ends, time)]
            floors = np.array([self._floor(index, time, end) for index in range(len(self.measures))])
            self.peaks[time] = self._search(every, self.measures, floors)

    def _floor(self, index: int, time: float, end: float) -> float:
        """Well below this, a value at this time decides nothing."""
        times, values = self._curve(index, end)
        highest = values.max(initial=-np.inf)
        return min(highest, 1.0) if self.measures[index].limit and not (values[times < time] >= 1).any() else highest

    def _curve(self, index: int, end: float) -> tuple[Array, Array]:
        known = sorted((time, own.value) for time, each in self.peaks.items() if time <= end and (own := each[index]))
        times, values = np.reshape(known, (-1, 2)).T
        return times.clip(0), values

    def _at(self, index: int, time: float) -> Peak:
        peak = self.peaks[time or BEFORE][index]
        assert peak
        return peak

    def _gains(self, index: int, end: float) -> list[tuple[float, float]]:
        """For each local peak that could be the highest up to `end`: a better time, and its excess over the highest."""
        times, values = self._curve(index, end)
        padded = np.pad(values, 1, constant_values=-np.inf)
        tops = np.flatnonzero((values >= np.maximum(padded[:-2], padded[2:])) & (times > 0)) if len(times) > 2 else ()
        found = ((own, *_top(times, values, int(own), self._jumps)) for own in tops)
        return [(time, values[own] + 2 * gain - values.max()) for own, time, gain in found if gain]

    def _crossing(self, index: int) -> tuple[float, float, float, float] | None:
        """The two times between which it first reaches 1, the likely time, and how far off that may be. A curve that
        bends one way crosses between its chord and the continued chords beside that; all are taken in √t."""
        times, values = self._curve(index, self.ends[-1])
        if not self.measures[index].limit or not (values >= 1).any():
            return None
        if not (late := int((values >= 1).argmax())):
            return 0.0, 0.0, 0.0, 0.0
        near = slice(max(late - 2, 0), late + 2)
        roots, own = np.sqrt(times[near]), values[near]
        guesses = roots[:-1] + (1 - own[:-1]) * np.diff(roots) / np.maximum(np.diff(own), 1e-12)
        chord, guesses = guesses[late - 1 - near.start] ** 2, guesses.clip(0) ** 2
        guesses = guesses.clip(times[late - 1], times[late])
        if late == len(times) - 1 or late == 1:  # with a side unknown, the bend may be either way
            guesses = np.append(guesses, min(times[late - 1 : late + 1], key=lambda time: abs(time - chord)))
        # The chord beside the nearer end says more than the one beside the further.
        nearer_is_late = values[late] - 1 <= 1 - values[late - 1]
        if len(own) == 4:
            guesses = guesses[1:] if nearer_is_late else guesses[:-1]
        return times[late - 1], times[late], float(guesses.max() + guesses.min()) / 2, float(np.ptp(guesses)) / 2

    def _wanted(self, index: int) -> list[float]:
        wanted = []
        for end in self.ends:
            times, values = self._curve(index, end)
            best = self._at(index, times[values.argmax()]) if len(times) else None
            allowed = max(best.error, self._tolerance * best.unit) if best else np.inf
            wanted += [time for time, gain in self._gains(index, end) if gain > allowed]
        if (crossing := self._crossing(index)) and (onset := self._onset(index)):
            wanted += [onset.time] * bool(crossing[3] > max(_SURE * onset.time, onset.error / 2))
        return wanted

    def _merged(self, wanted: list[float]) -> Array:
        known, kept = np.unique(np.clip(list(self.peaks), 0, None)), [-np.inf]
        for time in sorted(wanted):
            early, late = known[max(int(np.searchsorted(known, time)), 1) - 1 :][:2]
            time = float(np.clip(time, early + _CLOSE**3 * (late - early), late - _CLOSE**3 * (late - early)))
            kept += [time] * bool(time - kept[-1] > 3 * _CLOSE * min(time - early, late - time))
        return np.array(kept[1:])

    def _onset(self, index: int) -> Onset | None:
        if not (crossing := self._crossing(index)):
            return None
        early, late, time, doubt = crossing
        below, above = (self._at(index, own) for own in (early, late))
        nearer = above if above.value - 1 <= 1 - below.value or not early else below
        slope = (above.value - below.value) / max(late - early, 1e-300)
        slope = min(slope, max(abs(nearer.value - 1), nearer.error) / max(abs(time - nearer.time), 1e-300))
        error = min(1.5 * doubt + nearer.error / max(slope, 1e-300), self.ends[-1]) if late else 0.0
        return Onset(time, error, replace(nearer, time=time))

    def found(self, index: int) -> Found:
        peaks: list[Peak | None] = []
        for end in self.ends:
            times, values = self._curve(index, end)
            if not len(times):
                peaks.append(None)
                continue
            best = self._at(index, times[values.argmax()])
            upper = max(own.value + own.error for own in (self._at(index, time) for time in times))
            gain = max([0.0, *(gain for _, gain in self._gains(index, end))]) * (not self._frames_only)
            peaks.append(replace(best, error=upper - best.value + gain))
        return Found(peaks, None if self._frames_only else self._onset(index))
