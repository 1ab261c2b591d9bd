"""One solve: one mesh, one order, one accuracy in time."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from fem._types import Array
from fem.case.schema import Case
from fem.geometry.mesh import Mesh
from fem.loads.build import Loads
from fem.loads.terms import Exchange
from fem.solver.conduction import Balance, Conduction, needs_steps
from fem.solver.elasticity import Elasticity
from fem.solver.fields import Fields
from fem.solver.modal import LinearSteady, LinearSystem, Modal
from fem.solver.section import section_of
from fem.solver.space import Space
from fem.solver.steady import NonlinearSteady
from fem.solver.stepping import Paces, Stepping

Progress = Callable[[str], None]
BEFORE = -1.0  # the time of the state before any load, which has only the residual stress


@dataclass(frozen=True)
class Guide:
    """What a solve tells the next finer one on the same mesh."""

    paces: Paces = ()
    condition: float = math.inf


NO_GUIDE = Guide()


class Level:
    """`rung` counts the solves before this one. Each is more accurate in time than the last, so that the difference
    between two shows the error in time along with that in space."""

    def __init__(
        self, case: Case, loads: Loads, mesh: Mesh, order: int, rung: int, progress: Progress, guide: Guide = NO_GUIDE
    ) -> None:
        self.space = Space(mesh, order, section_of(case, mesh))
        self.conduction = Conduction(case, loads, self.space)
        self.elasticity = Elasticity(case, loads, self.space, guide.condition)
        self.unknowns = self.conduction.size + self.elasticity.size
        label = f"solving at order {order}, {self.unknowns:,} unknowns"
        progress(label)
        times = np.array(case.times)
        self.heat: LinearSteady | NonlinearSteady | Modal | Stepping
        if not needs_steps(case, loads):
            accuracy = max(case.tolerance * 0.2 / 4 ** max(rung, 0), 1e-11)
            self._modal = partial(Modal, accuracy=accuracy, variant=rung)
            self.heat = (
                LinearSteady(self.conduction) if case.time.steady else self._modal(LinearSystem(self.conduction), times)
            )
        elif case.time.steady:
            self.heat = NonlinearSteady(self.conduction, case.tolerance)
        else:
            # The step control measures the second-order stage, which errs far more than the step that is kept;
            # but not across the kinks of a boiling curve, and the time of a crisis then magnifies that error.
            boils = any(isinstance(term, Exchange) and term.boils for term in loads.thermal)
            accuracy = max(case.tolerance * (0.1 / 8**rung if boils else 4 / 4**rung), 1e-11)
            self.heat = Stepping(
                self.conduction, times, accuracy, guide.paces, lambda time: progress(f"{label}, t = {time:.4g} s")
            )
        self.failure: str | None = getattr(self.heat, "failure", None)
        self.times = times[: self.heat.frames.shape[1]]
        self.states, self.amplitudes = self.respond(self.heat.frames, self.times)

    @property
    def guide(self) -> Guide:
        return Guide(getattr(self.heat, "paces", ()), self.elasticity.condition)

    @cached_property
    def balance(self) -> Balance:
        return self.heat.balance()

    @property
    def rounding(self) -> float:
        """The share of the fields that rounding, or an iteration that was cut short, may have spoilt."""
        return max(self.elasticity.rounding, getattr(self.heat, "rounding", 0.0))

    def respond(self, rises: Array, times: Array) -> tuple[list[Array], Array]:
        rises = np.ascontiguousarray(rises)
        return self.elasticity.states(
            [rises.take(numbers, axis=0) for numbers in self.conduction.numbering.cells], times
        )

    @cached_property
    def throughout(self) -> Modal | Stepping:
        """Conduction that holds between the frames too, as soon after each jump as the cells can follow."""
        if isinstance(self.heat, Stepping):
            return self.heat
        assert isinstance(self.heat, Modal)
        times, end = [self.times], self.times[-1]
        shortest = min(
            (own.ages.min(initial=end) for own in self.conduction.resolution.shocks if own.ages.any()), default=end
        )
        for shock in self.conduction.resolution.shocks:
            if len(shock.times) and (age := max(shock.ages.min(), 1e-12 * end)) < end:
                count = 2 + int(math.log(end / age))
                times += [
                    shock.times[shock.ages.argmin()] + np.geomspace(age, end, count),
                    shock.times[[1 % len(shock.times), -1]],
                ]
        checked = np.unique(np.concatenate(times))
        return self._modal(
            self.heat.system, checked[(checked > 0) & (checked <= end)], shortest=max(shortest, 1e-14 * end)
        )

    def rises(self, times: Array) -> Array:
        """[node, time], at rising times from BEFORE on. At 0 nothing has warmed yet."""
        if self.conduction.case.time.steady:
            return self.heat.frames * (times >= 0)
        rises = np.zeros((len(times), self.conduction.size))
        if times[-1] > 0:
            rises[times > 0] = self.throughout.rises(times[times > 0]).T
        return rises.T

    def at(self, times: Array) -> tuple[list[Array], Array]:
        return self.respond(self.rises(times), times)

    def fields(self, times: Array) -> tuple[Fields, Array]:
        """The same for the whole body, with errors of zero."""
        states, amplitudes = self.at(times)
        errors = [np.zeros((len(own), 3, len(times))) for own in states]
        return Fields(self.space.mesh, self.space.order, states, errors).unfolded(), amplitudes

    def unresolved(self, times: Array) -> list[Array] | None:
        """For each block [cell, family, time]: the errors that the cells are too coarse to show in any comparison."""
        return self.conduction.resolution.errors(times, float(np.abs(self.heat.frames).max(initial=0)))
