"""One solve: one mesh, one order, one accuracy in time."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from fem._types import Array
from fem.case.schema import Case
from fem.elements.mesh import Mesh
from fem.elements.space import Space
from fem.heat.conduction import Balance, Conduction
from fem.heat.modal import LinearSteady, LinearSystem, Modal
from fem.heat.moving import Moving
from fem.heat.nonlinear import NonlinearSystem
from fem.heat.receding import Receding
from fem.heat.relaxing import Relaxing
from fem.heat.steady import NonlinearSteady
from fem.heat.stepping import Stepping
from fem.heat.temperatures import Paces, Temperatures
from fem.loads.build import Loads
from fem.loads.terms import Exchange
from fem.solver.fields import Fields
from fem.solver.fronts import crater_rims, melt_fronts
from fem.solver.loading import Loading
from fem.solver.remnant import Remnant
from fem.stress.elasticity import Elasticity
from fem.stress.section import section_of

BEFORE = -1.0  # the time of the state before any load, which has only the residual stress


@dataclass(frozen=True)
class _AccuracyInTime:
    """A share of the tolerance in the first solve, which each further one divides by `gain`."""

    first: float
    gain: float

    def of(self, case: Case, rung: int) -> float:
        return max(case.tolerance * self.first / self.gain**rung, _FINEST)


_FINEST = 1e-11  # below this, rounding decides whether a step or a basis is accepted
_MODAL = _AccuracyInTime(
    0.2, 4
)  # the last change of a basis is about its error, and most of the tolerance is for space
_MOVING = _AccuracyInTime(0.4, 3)
_STEPPED = _AccuracyInTime(4, 4)  # the control measures the second-order stage, which errs far more than the step kept
_BOILING = _AccuracyInTime(0.1, 8)  # but not across the kinks of a cooling curve, and a crisis's time magnifies that
# Nor where a face starts to recede, or a melt passes; but beyond a plate that is a small part of the body.
_FRONTS = _AccuracyInTime(0.4, 2.5), _AccuracyInTime(1.0, 2.5)
_LOAD_STEPS = _AccuracyInTime(2, 3)  # a step is judged by how far it strays from a line, and ends closer than that
_RICHNESS = {1: 7, 2: 3, 3: 2}  # of the quadrature where a part melts, whose points do so one by one
_LONGEST_STEPS = 0.03
_KEPT_UNKNOWNS = 20_000  # up to here, keeping a factor costs little memory
_YOUNGEST = 1e-12  # of the last frame's time: an age below this is lost in the rounding of the time itself


@dataclass(frozen=True)
class Guide:
    """What a solve tells the next. Its `paces` suit only the same mesh."""

    paces: Paces = ()
    condition: float = math.inf


NO_GUIDE = Guide()


class Response(NamedTuple):
    """The fields of the part that is solved, with errors of zero, and the modes' amplitudes."""

    fields: Fields
    amplitudes: Array


class Level:
    """`rung` counts the solves before this one. Each is more accurate in time than the last, so that the difference
    between two shows the error in time along with that in space. `stepped` is told the time after each step."""

    def __init__(
        self,
        case: Case,
        loads: Loads,
        mesh: Mesh,
        order: int,
        rung: int,
        stepped: Callable[[float], None],
        guide: Guide = NO_GUIDE,
    ) -> None:
        section = section_of(case, mesh)
        self.space = Space(mesh, order, section, _RICHNESS[mesh.dimension] if case.melts else 2)
        self.conduction = Conduction(case, loads, self.space)
        self.elasticity = Elasticity(case, loads, self.space, section, guide.condition)
        self.unknowns = self.conduction.size + self.elasticity.size
        times = np.array(case.times)
        self._modal = partial(Modal, accuracy=_MODAL.of(case, max(rung, 0)), variant=rung)
        self.heat: Temperatures
        self.loads = loads
        self._last: tuple[Array, Response] | None = None
        if not loads.stepped and loads.moving:
            system = LinearSystem(self.conduction)
            self.heat = Moving(self._modal(system, times), times, _MOVING.of(case, max(rung, 0)))
        elif not loads.stepped:
            steady = case.time.steady
            self.heat = LinearSteady(self.conduction) if steady else self._modal(LinearSystem(self.conduction), times)
        elif case.time.steady:
            self.heat = NonlinearSteady(self.conduction, case.tolerance)
        else:
            boils = any(isinstance(term, Exchange) and (term.boils or term.shocks) for term in loads.thermal)
            fronts = _FRONTS[mesh.dimension > 1]
            accuracy = (_BOILING if boils else fronts if case.removal or case.melts else _STEPPED).of(case, rung)
            self.heat = Stepping(self._system(rung), times, accuracy, guide.paces, stepped)
        self.failure = self.heat.failure
        self.times = times[: self.heat.frames.shape[1]]
        self.loading: Loading | None = None
        self.remnant = Remnant(self.heat, loads, section) if case.removal and isinstance(self.heat, Stepping) else None
        if case.inelastic and len(self.times):
            self.loading = self._load(
                min(
                    _LOAD_STEPS.of(case, rung),
                    _LONGEST_STEPS / _LOAD_STEPS.gain**rung,
                ),
                stepped,
            )
            self.failure, self.times = self.loading.failure or self.failure, self.times[self.times <= self.loading.end]
        if len(self.times):
            self.response = self.respond(self.heat.frames[:, : len(self.times)], self.times)
            self.states, self.amplitudes = self.response.fields.states, self.response.amplitudes

    def _system(self, rung: int) -> NonlinearSystem:
        if self.conduction.case.removal:
            return Receding(self.conduction)
        return Relaxing(self.conduction, rung) if self.conduction.case.relaxes else NonlinearSystem(self.conduction)

    def _load(self, accuracy: float, stepped: Callable[[float], None]) -> Loading:
        end, tracks = self.times[-1], [drive.track for drive in self.loads.moving if drive.track]
        further = [np.zeros(0), *(track.steps(end, track.width) for track in tracks), *(own.turns for own in tracks)]
        further += [np.array(self.heat.trajectory.times)] if isinstance(self.heat, Stepping) else []
        return Loading(
            self.elasticity,
            self.conduction.resolution,
            lambda times: self._by_cell(self.rises(times), times),
            self.times,
            np.concatenate(further),
            accuracy,
            stepped,
        )

    @property
    def guide(self) -> Guide:
        return Guide(self.heat.paces, self.elasticity.condition)

    def release(self) -> None:
        """Frees a large factor, which is made again if it is needed."""
        if self.unknowns > _KEPT_UNKNOWNS:
            self.elasticity.release()
            self._last = None

    @cached_property
    def balance(self) -> Balance:
        return self.heat.balance()

    @property
    def rounding(self) -> float:
        """The share of the fields that rounding, or an iteration that was cut short, may have spoilt."""
        return max(self.elasticity.rounding, self.heat.rounding, self.remnant.rounding if self.remnant else 0.0)

    def _by_cell(self, rises: Array, times: Array) -> list[Array]:
        rises = np.ascontiguousarray(rises)
        nodal = [rises.take(numbers, axis=0) for numbers in self.conduction.numbering.cells]
        unstarted = times < 0 if self.conduction.case.time.steady else times <= 0
        for own, start in zip(nodal, self.conduction.rises_at_start) if self.loads.starts else ():
            own[..., unstarted] = start[..., None]
        return nodal

    def _fields(self, states: list[Array]) -> Fields:
        errors = [np.zeros((len(own), 3, own.shape[-1])) for own in states]
        return Fields(self.space.mesh, self.space.order, states, errors)

    def _with_fronts(self, fields: Fields, times: Array) -> Fields:
        case, marks = self.conduction.case, []
        if isinstance(self.heat, Stepping) and isinstance(system := self.heat.system, Relaxing):
            ends = np.cumsum([len(own) for own in fields.states])
            lagging = case.rest + self.heat.trajectories[1](times).reshape(*system.numbers.shape, -1)
            return replace(
                fields, fronts=np.split(system.fronts(times), ends[:-1]), lagging=np.split(lagging, ends[:-1])
            )
        marks += [melt_fronts(case, fields.mesh, fields.states)] if case.melts else []
        marks += [crater_rims(case, fields.mesh, fields.order, fields.sinking)] if fields.sinking else []
        return replace(fields, fronts=[np.any(own, axis=0) for own in zip(*marks)] or None)

    def respond(self, rises: Array, times: Array) -> Response:
        nodal = self._by_cell(rises, times)
        if self.loading:
            states, amplitudes, lasting = self.loading.states(nodal, times)
            return Response(replace(self._fields(states), lasting=self._fields(lasting)), amplitudes)
        if self.remnant:
            sinking = self.remnant.sinking(times)
            states, amplitudes = self.remnant.states(self.space.by_block(nodal), sinking, times)
            return Response(self._with_fronts(replace(self._fields(states), sinking=sinking), times), amplitudes)
        states, amplitudes = self.elasticity.states(nodal, times)
        return Response(self._with_fronts(self._fields(states), times), amplitudes)

    @cached_property
    def throughout(self) -> Modal | Stepping:
        """Conduction that holds between the frames too, as soon after each jump as the cells can follow. Without steps,
        it leaves out the loads that move."""
        if isinstance(self.heat, Stepping):
            return self.heat
        assert isinstance(self.heat, Modal | Moving)
        times, end = [self.times], self.times[-1]
        shortest = min(
            (own.ages.min(initial=end) for own in self.conduction.resolution.shocks if own.ages.any()), default=end
        )
        for shock in self.conduction.resolution.shocks:
            if len(shock.times) and (age := max(shock.ages.min(), _YOUNGEST * end)) < end:
                count = 2 + int(math.log(end / age))
                times += [
                    shock.times[shock.ages.argmin()] + np.geomspace(age, end, count),
                    shock.times[[1 % len(shock.times), -1]],
                ]
        checked = np.unique(np.concatenate(times))
        return self._modal(
            self.heat.system, checked[(checked > 0) & (checked <= end)], shortest=max(shortest, _YOUNGEST / 100 * end)
        )

    def rises(self, times: Array) -> Array:
        """[node, time], at rising times from BEFORE on. At 0 nothing has warmed yet."""
        if self.conduction.case.time.steady:
            return self.heat.frames * (times >= 0)
        rises = np.zeros((len(times), self.conduction.size))
        if times[-1] > 0:
            rises[times > 0] = self.throughout.rises(times[times > 0]).T
            if isinstance(self.heat, Moving):
                rises[times > 0] += self.heat.trails(times[times > 0]).T
        return rises.T

    def at(self, times: Array) -> Response:
        """The last answer is kept, since its errors are often asked for next."""
        if self._last is None or not np.array_equal(self._last[0], times):
            self._last = None  # so that its memory is free meanwhile
            self._last = times.copy(), self.respond(self.rises(times), times)
        return self._last[1]

    def fields(self, times: Array) -> tuple[Fields, Array]:
        """The same for the whole body."""
        fields, amplitudes = self.at(times)
        return fields.unfolded(), amplitudes

    def unresolved(self, times: Array) -> list[Array] | None:
        """For each block [cell, family, time]: the errors that the cells are too coarse to show in any comparison."""
        return self.conduction.resolution.errors(times, float(np.abs(self.heat.frames).max(initial=0)))
