"""The steady state of nonlinear conduction."""

import numpy as np

from fem._types import Array
from fem.heat.conduction import Balance, Conduction
from fem.heat.nonlinear import NonlinearSystem
from fem.heat.temperatures import Temperatures, Watch


class NonlinearSteady(Temperatures):
    """Newton's method, with Aitken's relaxation against the cycles that a kinked law can cause."""

    def __init__(self, conduction: Conduction, accuracy: float) -> None:
        self.system = system = NonlinearSystem(conduction)
        initial = conduction.case.initial.temperature
        state = system.at_time(system.state(np.zeros(conduction.size), 0.0), 0.0)
        relaxation, before = 1.0, None
        self.failure: str | None = "no steady state was found: Newton's method does not converge; try a transient run"
        # A trace of inertia keeps the matrix regular while a boiling face is still too cold to lose heat.
        inertia = 1e-10 / np.ptp(conduction.space.mesh.bounds, axis=0).max() ** 2 if conduction.terms else 1.0
        for iteration in range(300):
            change = system.factor(state, inertia).solve(state.inflow[:, None])[:, 0]
            size = np.abs(change).max()
            if size <= 1e-3 * accuracy * max(np.abs(state.rises).max(), 1e-6):
                state, self.failure = system.state(state.rises + change, 0.0), None
                break
            if before is not None and iteration > 5 and (before != change).any():
                relaxation = float(
                    np.clip(-relaxation * (before @ (change - before)) / ((change - before) ** 2).sum(), 0.05, 1)
                )
            taken = min(relaxation, 0.5 * (initial + max(state.rises.max(), 300.0)) / size)
            before = change if taken == relaxation else None
            state = system.state(state.rises + taken * change, 0.0)
            if not -2 * initial - 300 < state.rises.mean() < 1e9:
                break
        if state.rises.min() < -initial - 0.02 * np.abs(state.rises).max():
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

    def rises(self, times: Array) -> Array:
        return self.frames

    def balance(self) -> Balance:
        gains = self.system.gains(self._state.powers, -self._state.inflow)
        return Balance(self.system.by_name(gains[None]), np.zeros(1))
