"""One time step of nonlinear conduction.

The method is Kværnø's four-stage ESDIRK: third order, L-stable, stiffly accurate, with a second-order stage for the
error. It advances the enthalpy, so energy is conserved to the tolerance of Newton's method whatever the step.
"""

import math
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from fem._types import Array
from fem.algebra.search import shortened
from fem.heat.nonlinear import NonlinearSystem, Solver, State, Unfit

GAMMA = 0.43586652150845900
_STAGES = (
    (2 * GAMMA, (GAMMA,)),
    (1.0, ((-4 * GAMMA**2 + 6 * GAMMA - 1) / (4 * GAMMA), (1 - 2 * GAMMA) / (4 * GAMMA))),
    (
        1.0,
        (
            (6 * GAMMA - 1) / (12 * GAMMA),
            -1 / ((24 * GAMMA - 12) * GAMMA),
            (-6 * GAMMA**2 + 6 * GAMMA - 1) / (6 * GAMMA - 3),
        ),
    ),
)
_MOST_ITERATIONS, _MOST_RENEWALS = 30, 4  # of Newton's method and of its matrix; a shorter step is cheaper after these
_STALE = 0.08  # a matrix made for a step that differs by more converges slower than a new one is made
_SLOW = 0.4  # and so does one that leaves this share of the error at each iteration
_FIRST_RATE, _BEST_RATE, _WORST_RATE = 0.5, 1e-3, 0.9  # of convergence: assumed until measured, and believed at most
_DISTRUST = 0.95  # the power to which a rate is raised each time that it is not measured anew
_DIVERGED = 1e9  # K
_NOISE = 2e-12  # K; tables are read at absolute temperatures, which are rounded at some 1e-13
_WIDEST_REACH = 30  # a prediction that magnifies the errors of its points by more is not worth having


@dataclass(frozen=True)
class Step:
    state: State
    slope: Array  # H' at the end, which starts the next step
    gains: Array
    error: float


class Integrator:
    """Takes single steps. `precision` is the error left by Newton's method, as a share of the largest rise."""

    def __init__(self, system: NonlinearSystem, precision: float) -> None:
        self.system, self.precision = system, precision
        self._solver: Solver | None = None
        self._inertia, self._rate = 0.0, _FIRST_RATE
        self._past: list[State] = []  # the starts of the last few steps
        self._origin = 0.0

    @cached_property
    def _faintest_heat(self) -> float:
        """Less is lost in rounding, as the first heat of a load that rises from zero is."""
        conduction = self.system.conduction
        return _NOISE * float(np.abs(conduction.stored(np.ones(conduction.size))).sum())

    def restart(self, time: float) -> None:
        """After a load jumps or bends, the past says nothing of the next step."""
        self._past, self._origin = [], time

    def _predict(self, known: list[State], time: float) -> State:
        """A parabola through the last three states, in √t, as a fresh front grows so."""
        *roots, wanted = (math.sqrt(own - self._origin) for own in (*(state.time for state in known), time))
        if len(set(roots)) < 3:
            return self.system.at_time(known[-1], time)
        shares = [math.prod((wanted - other) / (own - other) for other in roots if other != own) for own in roots]
        if max(map(abs, shares)) > _WIDEST_REACH:
            return self.system.at_time(known[-1], time)
        return self.system.guess(np.dot(shares, [state.unknowns for state in known]), time)

    def forget(self) -> None:
        self._solver = None

    def _stage(self, state: State, known: Array, inertia: float, floor: float) -> State | None:
        """Solves H(θ) = known + F(θ) / inertia, with a matrix that is renewed only when convergence is slow."""
        before, renewals = math.inf, 0
        for _ in range(_MOST_ITERATIONS):
            if self._solver is None or abs(self._inertia / inertia - 1) > _STALE:
                self._solver, self._inertia, self._rate, before = (
                    self.system.solver(state, inertia),
                    inertia,
                    _FIRST_RATE,
                    math.inf,
                )
            change = self._solver(state, state.inflow - inertia * (state.enthalpy - known))
            size = self.system.gap(change, state)
            if not size < _DIVERGED:
                return None
            if before < math.inf:
                self._rate = min(max(size / max(before, 1e-300), self._rate / 2), _WORST_RATE)
            else:
                self._rate = max(self._rate**_DISTRUST, _BEST_RATE)
            slow = size > _SLOW * before
            allowed = max(self.precision * max(np.abs(state.rises).max(), size, floor), _NOISE)
            state = self.system.state(state.unknowns + (0.5 * change if size > before else change), state.time)
            if size * self._rate / (1 - self._rate) <= allowed:
                return state
            before = size
            if slow:
                self._solver, renewals = None, renewals + 1
                if renewals > _MOST_RENEWALS:
                    break
        return None

    def _kinked_stage(self, state: State, known: Array, inertia: float, floor: float) -> State | None:
        """The same where points melt or freeze, so that each iteration needs its own matrix. The equations are the
        slope of a convex energy, and no move goes far past where that is lowest."""

        def left(own: State) -> Array:
            return own.inflow - inertia * (own.enthalpy - known)

        def trial(start: State, change: Array, share: float) -> tuple[State, float]:
            ahead = self.system.state(start.unknowns + share * change, start.time)
            return ahead, float(change[: start.nodes] @ left(ahead)[: start.nodes])

        free, melting = np.flatnonzero(~self.system.conduction.held), self.system.conduction.melting
        expected = melting.liquid(state.rises)
        for _ in range(_MOST_ITERATIONS):
            slopes = melting.slopes(state.rises, expected)
            solver = self.system.solver(state, inertia, slopes)
            if not self.system.gap(change := solver(state, left(state)), state) < _DIVERGED:
                return None
            expected = melting.expected(state.rises, slopes, change)
            state = shortened(partial(trial, state, change), float(change[free] @ left(state)[free]))
            # Heat that is missing at the melting point hardly shows in the temperature.
            stored = max(self.precision * np.abs(state.enthalpy[free]).sum(), self._faintest_heat)
            if abs(left(state)[free].sum()) <= inertia * stored:
                allowed = max(self.precision * max(np.abs(state.rises).max(), floor), _NOISE)
                if self.system.gap(solver(state, left(state)), state) <= allowed:
                    return state
        return None

    def step(self, start: State, slope: Array, end: float, floor: float = 1e-9) -> Step | None:
        """One step to the time `end`, or None if Newton's method fails."""
        width = end - start.time
        states, slopes = [start], [slope]
        self._past = [*(state for state in self._past if state.time < start.time), start][-3:]
        for share, weights in _STAGES:
            known = start.enthalpy + width * sum(weight * earlier for weight, earlier in zip(weights, slopes))
            # Just short of the end, where a load may jump.
            time = start.time + share * width if share < 1 else math.nextafter(end, 0)
            try:
                guess = states[-1] if states[-1].time == time else self._predict([*self._past, *states[1:]][-3:], time)
                state = (self._kinked_stage if self.system.kinked else self._stage)(
                    guess, known, 1 / (GAMMA * width), floor
                )
            except Unfit:
                return None
            if state is None:
                return None
            states.append(state)
            slopes.append((state.enthalpy - known) / (GAMMA * width))
        last, shares = states[-1], width * np.array([*_STAGES[-1][1], GAMMA])
        unbalanced = last.enthalpy - start.enthalpy - shares @ [state.inflow for state in states]
        gains = self.system.gains(shares @ [state.powers for state in states], unbalanced)
        error = max(self.system.error(last.unknowns - states[-2].unknowns, start, last) - 10 * _NOISE, 0.0)
        return Step(last.at(end), slopes[-1], gains, error)
