"""The steady state of nonlinear conduction."""

from functools import partial

import numpy as np

from fem._types import Array
from fem.algebra.search import shortened
from fem.heat.conduction import Balance, Conduction
from fem.heat.nonlinear import NonlinearSystem, State
from fem.heat.temperatures import Temperatures, Watch
from fem.loads.terms import Exchange

_MOST_ITERATIONS, _PLAIN_ITERATIONS = 300, 5  # a smooth law has converged after the second; then relaxation starts
_SETTLED = 1e-3  # of the tolerance: the last change
_LEAST_RELAXATION = 0.05  # below this the iteration would stand still
_TRACE = 1e-10  # of inertia, over the body's size squared: it keeps the matrix regular until a boiling face is wet
_RIPPLE = 0.02  # of the rise: so far may a coarse mesh undershoot
_ROOM, _DIVERGED = 300.0, 1e9  # K: a rise that any step may take half of, and one that no answer has


class NonlinearSteady(Temperatures):
    """Newton's method, with Aitken's relaxation against the cycles that a kinked law can cause."""

    def __init__(self, conduction: Conduction, accuracy: float) -> None:
        self.system = system = NonlinearSystem(conduction)
        initial = conduction.case.rest
        state = system.at_time(system.state(np.zeros(conduction.size), 0.0), 0.0)
        relaxation, before = 1.0, None
        self.failure: str | None = "no steady state was found: Newton's method does not converge; try a transient run"
        inertia = _TRACE / np.ptp(conduction.space.mesh.bounds, axis=0).max() ** 2 if conduction.terms else 1.0
        space = conduction.space
        strides = [
            (term.stride, space.facet_nodes(space.mesh.labels_of(term.faces), conduction.numbering))
            for term in conduction.terms
            if isinstance(term, Exchange)
        ]
        boils = any(system.boiling(state.rises))
        for iteration in range(_MOST_ITERATIONS):
            change = system.factor(state, inertia).solve(state.inflow[:, None])[:, 0]
            size = np.abs(change).max()
            if size <= _SETTLED * accuracy * max(np.abs(state.rises).max(), 1e-6):
                state, self.failure = system.state(state.rises + change, 0.0), None
                break
            if before is not None and iteration > _PLAIN_ITERATIONS and (before != change).any():
                relaxation = float(
                    np.clip(
                        -relaxation * (before @ (change - before)) / ((change - before) ** 2).sum(),
                        _LEAST_RELAXATION,
                        1,
                    )
                )
            taken = min(relaxation, 0.5 * (initial + max(state.rises.max(), _ROOM)) / size)
            for stride, nodes in strides if iteration < _MOST_ITERATIONS // 2 else ():
                taken = min(taken, stride / max(np.abs(change[nodes]).max(initial=0), 1e-300))
            before = change if taken == relaxation else None
            trial = partial(self._trial, state, taken * change)
            # Below saturation a boiling face has no slope, so whole steps would leap to and fro across the answer.
            state = shortened(trial, float(taken * change @ state.inflow)) if boils else trial(1.0)[0]
            if not -2 * initial - _ROOM < state.rises.mean() < _DIVERGED:
                break
        if state.rises.min() < -initial - _RIPPLE * np.abs(state.rises).max():
            self.failure = "there is no steady state: the loads draw more heat than can reach the body"
        self.watches = {term.name: Watch(rise, 0.0, node) for term, rise, node in system.boiling(state.rises)}
        for term, rise, _ in system.boiling(state.rises):
            if rise > term.crisis:
                self.failure = (
                    f"there is no steady state: {term.name!r} passes its boiling crisis and the wall burns out; "
                    "lower the load, or give [time] an end to follow the burn-out"
                )
        self._state = state
        self.frames = state.rises[:, None][:, : 0 if self.failure else 1]

    def _trial(self, start: State, move: Array, share: float) -> tuple[State, float]:
        state = self.system.state(start.rises + share * move, 0.0)
        return state, float(move @ state.inflow)

    def rises(self, times: Array) -> Array:
        return self.frames

    def balance(self) -> Balance:
        gains = self.system.gains(self._state.powers, -self._state.inflow)
        return Balance(self.system.by_name(gains[None]), np.zeros(1))
