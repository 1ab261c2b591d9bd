"""Conduction by Cattaneo's law, τ q' + q = -k ∇θ. Here q = -k ∇ψ, with a temperature that lags: τ ψ' + ψ = θ.

The unknowns are θ, and ψ in each cell. The steps damp what is too sharp for them, which keeps a front's ripples near
it; so their length goes with the age of the youngest front, and their error is not judged beside any front.
"""

import math

import numpy as np

from fem._types import Array
from fem.geometry.sizing import wave_age
from fem.heat.conduction import Conduction
from fem.heat.nonlinear import NonlinearSystem, Solver, State
from fem.loads.waves import WIDTH, delays, legs_from, lifetime

_STEP, _SHORTER = 0.018, 0.7  # of a front's age in the first solve, and the factor for each further one


class Relaxing(NonlinearSystem):
    def __init__(self, conduction: Conduction, rung: int) -> None:
        super().__init__(conduction)
        self.case = case = conduction.case
        self.numbers = np.concatenate(conduction.numbering.cells)
        self._lags = np.concatenate([medium.lags for medium, _ in conduction.media])
        self._stiffness = np.concatenate([own.matrices(0.0 * each, 0.0)(slice(None)) for own, each in conduction.media])
        depths = -conduction.space.positions(conduction.numbering)[self.numbers, 0]
        self._spans = np.interp([depths.min(axis=1), depths.max(axis=1)], case.depths, delays(case))
        self._youngest, self._oldest = wave_age(case, conduction.terms), lifetime(case)
        self._share, self._jumps = _STEP * _SHORTER ** max(rung, 0), []
        for term, _, course in conduction.resolution.courses():
            times, jumps, bends = course.breaks
            gaps = np.minimum(np.diff(times, prepend=-np.inf), np.diff(times, append=np.inf))
            # A ramp that is shorter than a front is wide acts as a jump.
            sizes = np.abs(jumps) + np.abs(bends) * np.where(gaps < WIDTH * self._youngest, gaps, 0.0)
            chosen = sizes > 1e-9 * course.largest
            for face in set(term.faces) if term in conduction.terms and chosen.any() else ():
                self._jumps.append((legs_from(case, face == "top"), times[chosen], sizes[chosen] / course.largest))

    def _fronts(self, time: float) -> tuple[Array, float]:
        """The cells beside a front, and the age of the youngest."""
        cells, youngest = np.zeros(len(self.numbers), bool), math.inf
        for legs, starts, sizes in self._jumps:
            live = slice(*np.searchsorted(starts, [time - self._oldest, time]))
            for age, size in zip(time - starts[live], sizes[live]):
                places, reach = legs.at(age, size, self.case.tolerance)[:, None], WIDTH * max(age, self._youngest)
                cells |= ((self._spans[0] < places + reach) & (self._spans[1] > places - reach)).any(axis=0)
                cells |= age >= legs.crowded
                youngest = min(youngest, age) if len(places) or age >= legs.crowded else youngest
        return cells & (self._lags[:, 0] > 0), youngest

    def fronts(self, times: Array) -> Array:
        """[cell, time]"""
        return np.column_stack([self._fronts(time)[0] for time in times.tolist()])

    def followed(self, times: Array) -> Array:
        """Whether every front has by then come further than its zone is wide."""
        return np.array([self._fronts(time)[1] > 3 * WIDTH * self._youngest for time in times.tolist()])

    def _lagging(self, unknowns: Array) -> Array:
        return unknowns[self.conduction.size :].reshape(self.numbers.shape)

    def _lost(self, values: Array) -> Array:
        """By conduction along the gradient of values [cell, node]."""
        return np.bincount(self.numbers.ravel(), (self._stiffness @ values[..., None]).ravel(), self.conduction.size)

    def state(self, unknowns: Array, time: float) -> State:
        plain, lagging = super().state(unknowns[: self.conduction.size], time), self._lagging(unknowns)
        lead = plain.rises[self.numbers] - lagging
        enthalpy, inflow = (
            np.append(plain.enthalpy, self._lags * lagging),
            np.append(plain.inflow + self._lost(lead), lead),
        )
        return State(time, unknowns, enthalpy, inflow, plain.powers, plain.nodes)

    def start(self) -> State:
        return self.state(np.zeros(self.conduction.size + self.numbers.size), 0.0)

    def parts(self, state: State) -> list[Array]:
        return [state.rises, state.unknowns[state.nodes :]]

    def solver(self, state: State, inertia: float, slopes: Array | None = None) -> Solver:
        plain, shares = super().solver(state, inertia), 1 / (1 + inertia * self._lags)

        def move(now: State, residual: Array) -> Array:
            behind = shares * self._lagging(residual)
            change = plain(now, residual[: now.nodes] - self._lost(behind))
            return np.append(change, behind + shares * change[self.numbers])

        return move

    def error(self, change: Array, start: State, end: State) -> float:
        return float(np.abs(change[self.numbers[~self._fronts(end.time)[0]]]).max(initial=0))

    def longest(self, state: State) -> float:
        age = self._fronts(state.time + 1e-9 * max(self._youngest, state.time))[1]
        return self._share * max(age, self._youngest) if self._youngest < self._oldest else math.inf
