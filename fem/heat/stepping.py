"""Adaptive time steps for nonlinear conduction, landing on frames, on turns of a history and on a boiling crisis."""

import math
from bisect import bisect
from collections.abc import Callable

import numpy as np

from fem._types import Array
from fem.heat.conduction import Balance, Conduction
from fem.heat.integrator import Integrator, Step
from fem.heat.nonlinear import NonlinearSystem, State
from fem.heat.temperatures import Paces, Temperatures, Watch
from fem.heat.trajectory import Trajectory
from fem.loads.terms import Push

_MOST_REJECTIONS = 60
_NEWTON = 0.005  # of a step's allowed error: what Newton's method may leave, since that adds up over the steps
_STORED = 1e-3  # of the tolerance: what is lost in storing the steps
_STRETCH = 0.05  # a step may be so much longer than proposed, to spare a sliver before a stop
_SAFETY, _LEAST_GROWTH, _MOST_GROWTH = 0.9, 0.2, 4.0  # the usual bounds of a step controller
# An early error counts by this power of its age, as diffusion wears it down; less is forgiven before a boiling crisis.
_FADING, _FADING_IF_BOILING = 1.5, 0.5
_ON_CRISIS = 0.02  # of a step's allowed error: so far past the crisis may a step end
_BACK = 0.6  # of a step that has passed over an event
_RIPPLE = 0.02  # of the rise: so far may a sharp front undershoot
_FAINT = 1e-3  # of the largest rise so far: a smaller one has no relative error to speak of
_SHORTEST_FIRST, _SHORTEST = 1e-11, 1e-13  # of the time, which is rounded at 1e-16: a step after a turn, and any step
_SHARP = 0.005  # a bend that shows within this share of the time to the next
_SHORTER = 0.7  # leaves a third of the error of a third-order method
_HARMLESS = 0.002  # a step with less than this share of the allowed error may be repeated
_LOOSEST = 0.05  # no step errs by more of its rise, by the second-order estimate: a peak may lie anywhere
_LOOSEST_LATER = 0.015  # after a turn of the loads, which is where most peaks between frames lie


class Stopped(Exception):
    """The integration cannot go on; the message says when and why."""


def _turns(conduction: Conduction) -> dict[float, float]:
    """The times at which a load jumps or bends, and the longest first step after each: all that the cells can show of
    a jump is followed, and so is the transient after a sharp bend. One long step would end well, but leave nothing
    to interpolate in."""
    turns = {0.0: math.inf}
    for shock in (shock for shock in conduction.resolution.shocks if not isinstance(shock.term, Push)):
        spans = np.diff(shock.times, append=conduction.case.times[-1])
        after_bends = np.where(shock.ages < _SHARP * spans, np.sqrt(shock.ages * spans) / 4, np.inf)
        for time, age in zip(shock.times.tolist(), np.where(shock.jumps, shock.ages / 4, after_bends).tolist()):
            turns[time] = min(turns.get(time, math.inf), max(age, _SHORTEST_FIRST * time))
    return turns


class Stepping(Temperatures):
    """`frames` holds the frames that were finished, and `failure` why the rest were not.

    An error that two solves share is not seen in their difference. So `paces` has the end of each step and the longest
    that the next, finer solve may take there; `guide` is the same from the solve before.
    """

    def __init__(
        self, system: NonlinearSystem, times: Array, accuracy: float, guide: Paces, progress: Callable[[float], None]
    ) -> None:
        self.system, conduction = system, system.conduction
        self._integrator = Integrator(system, accuracy * _NEWTON)
        self._accuracy, self._progress = accuracy, progress
        self._state = system.start()
        self._gains = system.gains(0 * self._state.powers, self._stored - conduction.stored_at_start)
        self.trajectories = [Trajectory(own, _STORED * conduction.case.tolerance) for own in system.parts(self._state)]
        self.trajectory = self.trajectories[0]
        # The first step errs by about a fifth of its rise however short it is, so only its weight can let it pass.
        self._width, self._floor, self._restart = times[0] * min(2 * accuracy, 0.1) ** (2 / 3), 1e-9, 0.0
        self._slope: Array | None = None
        self._fresh = 0.0  # up to this age a front is thinner than the cells, and no step could follow it
        self.watches: dict[str, Watch] = {
            term.name: Watch(rise, 0.0, node, rise >= term.crisis)
            for term, rise, node in system.boiling(self._state.rises)
        }
        system.dry.update(name for name, own in self.watches.items() if own.crisis)
        self.failure: str | None = None
        self.paces: list[tuple[float, float]] = []
        self._guide = [*guide, (math.inf, math.inf)]
        finished: list[tuple[Array, Array, float]] = []
        turns = _turns(conduction)
        try:
            for stop in np.union1d(conduction.resolution.knots, times):
                if self._state.time in turns:
                    self._turn(turns[self._state.time])
                self._advance(stop)
                if stop == times[len(finished)]:
                    finished.append((self._state.rises, self._gains, (self._stored - conduction.stored_at_start).sum()))
        except Stopped as stop_reason:
            self.failure = f"the solve stopped at t = {self._state.time:.6g} s: {stop_reason}"
        self.frames = np.array([rises for rises, _, _ in finished]).reshape(-1, conduction.size).T
        self._finished = finished

    @property
    def _stored(self) -> Array:
        return self._state.enthalpy[: self._state.nodes]

    def _turn(self, width: float) -> None:
        self._slope, self._restart, self._width = None, self._state.time, min(self._width, width)
        self._fresh = 3 * self._width
        for own in self.trajectories:
            own.turn()

    def _advance(self, stop: float) -> None:
        rejections = 0
        while self._state.time < stop and not self.system.ended:
            start = self._state
            if self._slope is None:
                after = self.system.state(start.unknowns, math.nextafter(start.time, math.inf))
                self._state = start = after.at(start.time)
                self._slope = after.inflow
                self._integrator.restart(start.time)
            remaining, longest = stop - start.time, self._guide[bisect(self._guide, (start.time, math.inf))][1]
            pieces = math.ceil(remaining / min(self._width, longest, self.system.longest(start)) - _STRETCH)
            end = stop if pieces <= 1 else start.time + remaining / pieces
            width = end - start.time
            if rejections > _MOST_REJECTIONS or width <= 0:
                raise Stopped(f"Newton's method fails even with a step of {width:.2g} s; {self.system.hint}")
            step = self._integrator.step(start, self._slope, end, self._floor)
            if step is None:
                self._integrator.forget()
                self._width, rejections = width / 4, rejections + 1
                continue
            scale = max(np.abs(step.state.rises).max(), self._floor)
            # An error made soon after a load starts has diffused away by the next stop.
            weight = ((end - self._restart) / (stop - self._restart)) ** (
                _FADING_IF_BOILING if self.watches else _FADING
            )
            loosest = _LOOSEST_LATER if self._restart else _LOOSEST
            weight = max(weight, min(self._accuracy / loosest, 1.0) * (end - self._restart > self._fresh))
            ratio = step.error * weight / (self._accuracy * scale)
            proposal = width * min(_MOST_GROWTH, max(_LEAST_GROWTH, _SAFETY * max(ratio, 1e-9) ** (-1 / 3)))
            share = self._share_before_crisis(start, step.state, scale)
            if (ratio > 1 or share < 1) and width > _SHORTEST * stop:
                self._width, rejections = min(proposal, share * width), rejections + 1
                continue
            self._width = max(proposal, self._width) if proposal > width and pieces <= 1 else proposal
            self._accept(step, scale)
            self.paces.append((end, _SHORTER * width if ratio > _HARMLESS else math.inf))
            self._progress(end)
            rejections = 0

    def _share_before_crisis(self, start: State, end: State, scale: float) -> float:
        """How much of a step to keep so that it ends on a boiling crisis, or another event, rather than past it."""
        shares = [_BACK if self.system.overshoots(start, end) else 1.0]
        for (term, before, _), (_, after, _) in zip(self.system.boiling(start.rises), self.system.boiling(end.rises)):
            margin = _ON_CRISIS * self._accuracy * scale
            if before < term.crisis and after > term.crisis + margin:
                shares.append(min((term.crisis + margin / 2 - before) / (after - before), _SAFETY))
        return min(shares)

    def _accept(self, step: Step, scale: float) -> None:
        state = step.state
        if state.rises.min() < -self.system.conduction.case.rest - _RIPPLE * scale:
            raise Stopped("the temperature falls below absolute zero; the loads draw more heat than the body holds")
        self._state, self._slope, self._gains = state, step.slope, self._gains + step.gains
        self._floor = max(self._floor, _FAINT * scale)
        for trajectory, own in zip(self.trajectories, self.system.parts(state)):
            trajectory.add(state.time, own)
        if after := self.system.passed(state):  # the heat that the body has lost by it counts as removed
            self._gains[-1] += (state.enthalpy - after.enthalpy)[: state.nodes].sum()
            self._state = after
            self._integrator.forget()
            self._turn(math.inf)
        for term, rise, node in list(self.system.boiling(state.rises)):
            if rise > self.watches[term.name].rise or rise >= term.crisis:
                self.watches[term.name] = Watch(rise, state.time, node, rise >= term.crisis)
            if rise >= term.crisis:
                self.system.dry.add(term.name)
                self._integrator.forget()
                self._turn(math.inf)

    def coordinates(self, times: Array) -> Array:
        return self.trajectory.coordinates(times)

    def rises(self, times: Array) -> Array:
        """[node, time], at any times up to the last step."""
        return self.trajectory(times)

    def balance(self) -> Balance:
        gains = np.array([gains for _, gains, _ in self._finished])
        stored, removed = np.array([own for _, _, own in self._finished]), gains[:, len(self.system.conduction.terms) :]
        return Balance(self.system.by_name(gains), stored, removed.sum(axis=1))
