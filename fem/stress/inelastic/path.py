"""Steps along the loads, as long as the error allows. Within a step every load is linear in time.

Before t = 0 time only counts: the intrinsic stress comes on from -3 to -2, the parts go from their stress-free to their
initial temperature by -1, and the loads that act at once come on by 0.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fem._types import Array
from fem.stress.inelastic.bends import Bends
from fem.stress.inelastic.body import Body, Setting, Trial
from fem.stress.inelastic.law import INSTANT, Memory, Stride, length
from fem.stress.inelastic.newton import balanced
from fem.stress.inelastic.record import Cycle, Record, Skip

_SAFETY, _LEAST_GROWTH, _MOST_GROWTH = 0.85, 0.1, 3.0  # the usual bounds of a step controller
_ABRUPT = 4.0  # a step that is so much longer than the last starts afresh
_KINK = 8.0  # times the loads' tolerance: a smaller turn of theirs is no reason to start afresh
_LARGE_FLOW = 0.03  # of the drive: once that is more than the stress, errors are measured against it
_TURNING = 0.15  # the error of a backward step, for each radian by which the flow turns in it
_CREEP = 5.0  # its errors add up over the steps, and stay when the body cools
_BENDS = 2.5  # two sets of steps may miss a dip in a table alike
_SLACK = 2.0  # a step that is repeated from the cycle before may err by so much more
_SHORTEST = 1e-14  # of the time, which is rounded at 1e-16
_SLIVER = 0.005  # of the loads' tolerance: a shorter step is not tried
_RUPTURE = 1.0  # a strain that no theory of small strains should be taken to


@dataclass(frozen=True)
class Stretch:
    """The loads [station, load] at close `times`, linear between. A step ends on each of the `stops`, and strays from
    the loads by no more than their `tolerances`. `stress` is about as large as any stress will be, or less."""

    times: Array
    loads: Array
    stops: Array
    tolerances: Array
    stress: float

    def at(self, time: float) -> Array:
        after = min(max(int(self.times.searchsorted(time)), 1), len(self.times) - 1)
        share = (time - self.times[after - 1]) / (self.times[after] - self.times[after - 1])
        return (1 - share) * self.loads[after - 1] + share * self.loads[after]

    def reach(self, time: float, loads: Array, width: float) -> float:
        """The end of a step from here: the last station within `width` to which the loads run straight enough."""
        first = int(self.times.searchsorted(time, "right"))
        gap = self.times[first] - time
        if gap > 1.1 * (width := max(width, _SHORTEST * abs(time), _SHORTEST * gap)):
            return time + gap / math.ceil(gap / width)
        limit = min(time + 1.1 * width, *self.stops[self.stops.searchsorted(time, "right") :][:1])
        last = max(int(self.times.searchsorted(limit, "right")), first + 1)
        low, high = np.full(len(loads), -np.inf), np.full(len(loads), np.inf)
        for station in range(first, last) if last > first + 1 else ():
            span, change = self.times[station] - time, self.loads[station] - loads
            if ((change < low * span) | (change > high * span)).any():
                return float(self.times[station - 1])
            low, high = (
                np.maximum(low, (change - self.tolerances) / span),
                np.minimum(high, (change + self.tolerances) / span),
            )
        return float(self.times[last - 1])


@dataclass(frozen=True)
class _State:
    time: float
    loads: Array
    temperature: Array
    trial: Trial
    nodes: Memory

    @property
    def memory(self) -> Memory:
        return self.trial.response.memory


class Stopped(Exception):
    """No equilibrium was found beyond the path's `time`."""


class Path:
    """`largest` is the highest stress so far, and `accuracy` the share of it by which a step may err."""

    def __init__(self, body: Body, start: Array, accuracy: float, progress: Callable[[float], None]) -> None:
        self.body, self.accuracy, self.progress = body, accuracy, progress
        setting, blank = body.setting(start), Memory.blank(body.components, len(body.regions))
        trial = body.trial(np.zeros(body.size), setting, blank, INSTANT)
        self._now = _State(
            -3.0, start, setting.temperature, trial, Memory.blank(body.components, len(body.clear_nodes))
        )
        self._before: _State | None = None
        self._bends, self._width = Bends(body.case, body.regions), math.inf
        self.record, self.peaks = Record(), [0.0]
        self.cycles: list[Cycle] = []
        self._cycle_start = self._now
        self.record.add(-3.0, trial.unknowns, start, self._now.nodes)

    @property
    def time(self) -> float:
        return self._now.time

    @property
    def loads(self) -> Array:
        return self._now.loads

    @property
    def largest(self) -> float:
        return self.peaks[-1]

    def _ratio(self, time: float, loads: Array, tolerances: Array) -> float:
        """This step's length over that of the last, if it goes on from that smoothly; else 0."""
        now, before = self._now, self._before
        if (
            before is None
            or before.time < 0 <= now.time
            or (ratio := (time - now.time) / (now.time - before.time)) > _ABRUPT
        ):
            return 0.0
        change = (loads - now.loads) / tolerances
        turn = np.abs(change - ratio * (now.loads - before.loads) / tolerances).max()
        return ratio * bool(turn <= max(0.6 * np.abs(change).max(), _KINK))

    def _strides(self, time: float, ratio: float) -> list[Stride]:
        """For the points and for the nodes: the two-step backward formula, or after a turn the one-step one."""
        now, before, duration = self._now, self._before, max(time, 0.0) - max(self.time, 0.0)
        if not (ratio and before and now.memory.accumulated[1].any()):
            return [Stride(duration)] * 2
        pairs = (now.memory, before.memory), (now.nodes, before.nodes)
        kept, weight = ratio**2 / (1 + 2 * ratio), (1 + ratio) / (1 + 2 * ratio)
        return [Stride(weight * duration, kept * (late.creep - early.creep)) for late, early in pairs]

    def _elastic(self, setting: Setting) -> Trial:
        """Were nothing to flow in the step."""
        body, strong = self.body, setting.unyielding
        trial = body.trial(self._now.trial.unknowns, strong, self._now.memory, INSTANT)
        move = body.solver(trial, strong)(trial.residual)
        return body.trial(trial.unknowns + move, strong, self._now.memory, INSTANT)

    def _error(self, found: Trial, setting: Setting, expected: Array, ratio: float) -> float:
        """As a stress: how far the strain and the creep are from a line through the step, and what the turning of the
        flow costs."""
        now, before, watched, response = self._now, self._before, self.body.watched, found.response
        error = _BENDS * self._bends(now.temperature, setting.temperature)
        if not response.flowing:
            return error
        change = Memory(response.memory.values - now.memory.values)
        crept = (
            change.creep - ratio * (now.memory.creep - before.memory.creep) if ratio and before else 2 * change.creep
        )
        strays = np.maximum(length(found.drive - expected), _CREEP * setting.modulus * length(crept))
        strays *= 0.25 * (ratio / (1 + ratio) if ratio else 1.0)
        if len(expected) > 1:
            cosines = (response.direction * now.trial.response.direction).sum(axis=0)
            relief = np.minimum(setting.modulus * change.accumulated[0], setting.strength.limit)
            strays = np.maximum(strays, _TURNING * relief * np.sqrt((1 - cosines**2).clip(0)))
        return max(error, float(strays[watched].max()))

    def _try(self, time: float, stretch: Stretch) -> tuple[Callable[[], None], float]:
        """How to accept the step, and its error as a share of that allowed."""
        body, now, before, loads = self.body, self._now, self._before, stretch.at(time)
        setting, ratio = body.setting(loads), self._ratio(time, loads, stretch.tolerances)
        if ratio and before:
            start = now.trial.unknowns + ratio * (now.trial.unknowns - before.trial.unknowns)
            expected = now.trial.drive + ratio * (now.trial.drive - before.trial.drive)
        else:
            start, expected = (elastic := self._elastic(setting)).unknowns, elastic.drive
        strides, scale = self._strides(time, ratio), max(self.largest, stretch.stress)
        allowed = self.accuracy * max(scale, _LARGE_FLOW * np.abs(now.trial.drive[:, body.watched]).max())
        found = balanced(body, start, setting, now.memory, strides[0], body.precision * allowed)

        def accept() -> None:
            assert found
            nodes = body.at_nodes(found, loads, now.nodes, strides[1])
            self._before, self._now = now, _State(time, loads, setting.temperature, found, nodes)
            self._log(found.largest)

        return accept, math.inf if found is None else self._error(found, setting, expected, ratio) / allowed

    def _log(self, largest: float) -> None:
        self.peaks.append(max(self.largest, largest))
        self.record.add(self.time, self._now.trial.unknowns, self.loads, self._now.nodes)
        self.progress(max(self.time, 0.0))

    def _is_sliver(self, time: float, stretch: Stretch) -> bool:
        """Where the strain jumps, as on a level part of a hardening curve, no step is short enough."""
        gap = stretch.times[stretch.times.searchsorted(self.time, "right")] - self.time
        if time - self.time <= 3 * _SHORTEST * max(abs(self.time), gap):
            return True
        creeps = self.time >= 0 and any(own.creeps for own in self.body.case.parts)
        return not creeps and (np.abs(stretch.at(time) - self.loads) / stretch.tolerances).max() < _SLIVER

    def follow(self, stretch: Stretch, plan: Array | None = None) -> None:
        """To its end; if there is a `plan`, by those steps, or shorter ones where they do not do."""
        while self.time < stretch.times[-1]:
            goal = None if plan is None else plan[plan.searchsorted(self.time, "right")]
            time = stretch.reach(self.time, self.loads, self._width) if goal is None else goal
            while True:
                accept, error = self._try(time, stretch)
                width = time - self.time
                proposal = width * min(max(_SAFETY / math.sqrt(max(error, 1e-9)), _LEAST_GROWTH), _MOST_GROWTH)
                if error <= (1.0 if plan is None else _SLACK):
                    break
                if self._is_sliver(time, stretch):
                    if error == math.inf:
                        raise Stopped
                    proposal = self._width = width
                    break
                self._width = width / 3 if error == math.inf else proposal
                time = stretch.reach(self.time, self.loads, min(self._width, width / 1.2))
            self._width = max(proposal, self._width) if proposal > width else proposal
            accept()
            if length(self._now.memory.lasting)[self.body.watched].max() > _RUPTURE:
                raise Stopped

    def follow_cycle(self, stretch: Stretch, plan: Array | None) -> Array:
        """Returns its steps. It starts afresh, so that the same plan from the same state gives the same end."""
        first, self._cycle_start, self._before = len(self.record.times) - 1, self._now, None
        self.follow(stretch, plan)
        self.cycles.append(self.record.cycle(first, self.body.clear_nodes))
        return np.array(self.record.times[first + 1 :])

    def skip(self, count: int, period: float, stress: float) -> bool:
        """Jumps over so many repeats of the last cycle, if they would leave the stress and the hardening as they are,
        even were each to change them as much as the last did."""
        body, now, start = self.body, self._now, self._cycle_start
        growths = now.trial.unknowns - start.trial.unknowns, now.nodes.values - start.nodes.values
        memory, setting = (
            Memory(now.memory.values + count * (now.memory.values - start.memory.values)),
            body.setting(now.loads),
        )
        ahead = body.trial(now.trial.unknowns + count * growths[0], setting.unyielding, memory, INSTANT)
        hardening = body.flow.hardened(setting.strength, memory) - body.flow.hardened(setting.strength, now.memory)
        drift = np.abs(np.vstack([ahead.response.stress - now.trial.response.stress, hardening])[:, body.watched]).max()
        if (
            drift > 0.5 * self.accuracy * max(self.largest, stress)
            or length(memory.lasting)[body.watched].max() > _RUPTURE
        ):
            return False
        self.record.skip = Skip(now.time, period, count, *growths)
        self._before = None
        self._now = replace(
            now, time=self.record.skip.end, trial=ahead, nodes=Memory(now.nodes.values + count * growths[1])
        )
        self._log(0.0)
        return True
