"""From a case to its fields at every frame."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from time import perf_counter
from typing import cast

import numpy as np

from fem._types import Array
from fem.algebra.heap import widen_heap
from fem.algebra.threads import blas_threads
from fem.case import bodies
from fem.case.quantities import TEMPERATURE
from fem.case.requests import Time
from fem.case.schema import Case
from fem.elements.mesh import BLUNT, BLUNT_NOTE
from fem.elements.places import Place, Surroundings
from fem.geometry.build import checked_mesh, mesher_of
from fem.geometry.sizing import start_age
from fem.heat.stepping import Stepping
from fem.loads.build import Loads, build_loads
from fem.loads.moments import moments_of
from fem.loads.terms import Push
from fem.solver.accuracy import approaches
from fem.solver.assessment import Converged, probe_places
from fem.solver.fields import Fields, Sample
from fem.solver.flux import flux_of
from fem.solver.level import BEFORE
from fem.solver.loading import Loading
from fem.solver.pace import Progress
from fem.solver.readings import Readings
from fem.solver.slab.parts import Memory, Sum, solve_slab
from fem.solver.slab.superposition import Superposition
from fem.solver.slab.whole import Slab

AnyFields = Fields | Superposition
_DRAWING_ORDER = 3
_NODES_AT_ONCE = 1_000_000  # unknowns times frames
_THINNED_NOTE = (
    "The moving loads turn, switch or pass other features too often for each such time to be searched, so the extremes "
    "and margins come from a selection and may be too low. Add frames where you expect the worst, or shorten the time."
)
_ADRIFT_NOTE = (
    "No support takes the net force of the pressure, so the body's inertia does; add a [[support]] if it is held."
)
_HIDDEN = 1.5  # times the highest rise elsewhere
_HIDDEN_NOTE = (
    "The hottest part of the body lies within the reach of a singular place, so the stress peaks, margins and limit "
    "loads leave it out and are not safe. Put a [[probe]] there to read its stress, or move the load from the edge."
)


@dataclass(frozen=True, eq=False)
class _Flux:
    """Found when it is first read. Readings hold this and not their frames: in a cycle of references, a whole solve
    with its factors would stay in memory until Python next looked for cycles."""

    case: Case
    of: AnyFields

    @cached_property
    def fields(self) -> AnyFields:
        return flux_of(self.case, self.of)

    def sample(self, points: Array, regions: Array | int) -> Sample:
        return self.fields.sample(points, regions)


@dataclass(frozen=True, eq=False)
class Frames:
    """Fields at the frames: all that a result needs once it is computed, and all that is saved."""

    case: Case
    times: Array
    fields: AnyFields

    @cached_property
    def body(self) -> Fields:
        """The fields on a mesh of the whole body, or of a slab's window."""
        fields = self.fields
        if isinstance(fields, Fields):
            return fields
        return fields.on_mesh(mesher_of(self.case)(self.case, build_loads(self.case), 0), _DRAWING_ORDER)

    @property
    def probes(self) -> Sample:
        return self.probe_readings.sample

    @cached_property
    def _flux(self) -> _Flux:
        return _Flux(self.case, self.fields)

    @property
    def flux(self) -> AnyFields:
        return self._flux.fields

    @cached_property
    def body_flux(self) -> Fields:
        return self.flux if isinstance(self.flux, Fields) else self.flux.on_mesh(self.body.mesh, _DRAWING_ORDER)

    def read(self, points: Array, regions: Array | int = -1) -> Readings:
        lasting = self.lasting.sample(points, regions) if self.lasting else None
        return Readings(
            self.case, self.fields.sample(points, regions), partial(self._flux.sample, points, regions), lasting
        )

    @property
    def lasting(self) -> Fields | None:
        return self.fields.lasting if isinstance(self.fields, Fields) else None

    @cached_property
    def probe_readings(self) -> Readings:
        return self.read(*probe_places(self.case))

    def lines(self) -> Iterator[tuple[str, Array, Readings]]:
        """Each line's name, the distance along it, and the fields there."""
        for line in self.case.lines:
            points = np.linspace(line.start, line.end, line.points)
            yield line.name, np.linalg.norm(points - points[0], axis=1), self.read(points)

    def frames(self, chosen: Array | slice | list[int]) -> "Frames":
        return Frames(self.case, self.times[chosen], self.fields.frames(chosen))

    def left(self, frame: int) -> "Frames | None":
        """One frame of a body whose face recedes, on the mesh of what is left then; None if nothing is."""
        still = self.body.stills[frame]
        return Frames(self.case, self.times[[frame]], still) if still else None

    @property
    def engulfed(self) -> tuple[int, ...]:
        """The regions that lie mostly in singular zones."""
        return self.fields.mesh.engulfed if isinstance(self.fields, Fields) else ()

    @property
    def places(self) -> tuple[Place, ...]:
        return self.fields.mesh.places if isinstance(self.fields, Fields) else self.fields.places


@dataclass(frozen=True, eq=False)
class Solution(Frames):
    """`engine` keeps the factors, and gives the fields at other times. `failure` says why frames are missing. A slab
    with echoes also has its `plain` sum, and its `remark` says what the holes do to the tolerance."""

    loads: Loads
    engine: Converged | Slab
    scales: Array
    errors: Array  # the largest in temperature, displacement and stress, as shares of `scales` [family, frame]
    reached: float  # the largest error that the case holds to its tolerance
    seconds: float
    notes: tuple[str, ...] = field(default=())
    failure: str | None = None
    plain: Superposition | None = None
    remark: str = ""

    @property
    def loading(self) -> Loading | None:
        """The load steps of a body that yields or creeps."""
        return self.engine.parts[0].fine.loading

    def steps(self) -> Array:
        """BEFORE, and the times of a stepped solve's steps at which the cells can follow the loads."""
        level = self.engine.parts[0].fine
        assert isinstance(level.heat, Stepping)
        pushed = [
            own.aftermath(self.times[-1], 1e-12)
            for own in level.conduction.resolution.shocks
            if isinstance(own.term, Push)
        ]
        times = np.unique(np.concatenate([level.heat.trajectory.times, *pushed]))
        return np.append(BEFORE, times[(level.conduction.resolution.gaps(times) < 2) & (times <= self.times[-1])])

    @property
    def shortfall(self) -> str:
        """Why the tolerance is missed, in sentences."""
        engine, tolerance = self.engine, self.case.tolerance
        causes = [self.remark] if self.remark else []
        if any(part.unresolved for part in engine.parts):
            mend = "smooth or widen that load" if self.case.layers else "make the mesh finer there"
            causes.append(f"The cells are too coarse for the thin front or the narrow footprint of a load; {mend}.")
        for name in (name for name, misses in engine.audit.misses.items() if misses.max() > tolerance):
            causes.append(
                f"The heat that entered from {name!r} may differ by {engine.audit.misses[name].max():.2%} from what "
                "the case asks for."
            )
        if engine.stop:
            causes.append(f"Refinement stopped because {engine.stop}.")
        return " ".join(causes) or "The errors of the slab's parts add up, or their fields cancel."

    def at(self, times: Array) -> Frames:
        """At any rising times from BEFORE up to the last frame."""
        if np.isin(times, self.times).all():
            return self.frames(np.searchsorted(self.times, times))
        source = (
            self
            if self.suits(times)
            else self.again(np.union1d(times[times > 0], self.times[-1:][: int(times[-1] <= 0)]))
        )
        with blas_threads(False):
            return source.at(times) if source is not self else Frames(self.case, times, self.engine.at(times))

    def release(self) -> None:
        """Makes room for another solve."""
        for part in self.engine.parts:
            part.fine.release()
            part.coarse.release()

    def suits(self, times: Array) -> bool:
        """Whether the cells are fine where the loads are at these times."""
        return (
            self.loads.throughout or isinstance(self.engine, Slab) or bool(np.isin(times[times > 0], self.times).all())
        )

    def again(self, times: Array) -> "Solution":
        """The same case with these frames, on cells that need not suit its probes."""
        return compute(
            replace(
                self.case,
                time=Time(at=tuple(times.tolist())),
                probes=(),
                lines=(),
                expectations=(),
                accuracy=replace(self.case.accuracy, where=None),
            )
        )

    def stills(self, times: Array) -> Iterator["Solution"]:
        """Each of these times as a solution of one frame. The sizes of its fields are those of the next frame."""
        nodes = self.engine.unknowns * (1 if isinstance(self.engine, Converged) else 100)
        for batch in np.array_split(times, min(1 + len(times) * nodes // _NODES_AT_ONCE, len(times))):
            between = np.setdiff1d(batch, self.times)
            found = [self.at(own) for own in ([between] if self.suits(between) else between[:, None]) if len(own)]
            for time in batch:
                source = next(own for own in (self, *found) if time in own.times)
                still = source.frames([int(np.searchsorted(source.times, time))])
                frame = min(int(np.searchsorted(self.times, time)), len(self.times) - 1)
                yield replace(self, times=still.times, fields=still.fields, scales=self.scales[:, [frame]])

    def exposure(self, time: float) -> Frames | None:
        """The state at a hologram's first exposure; None if the body has not moved by then."""
        if time > self.times[-1] * (1 + 1e-9) and not self.failure:
            if (later := self.again(np.append(self.times, time))).failure:
                raise self.case.origin.error(("hologram", "reference_time"), f"{later.failure}; make it earlier")
            return later.frames([-1])
        return self.at(np.array([min(time, self.times[-1]) or BEFORE])) if time or self.case.prestressed else None


def _hides_the_heat(case: Case, fields: Fields) -> bool:
    """Whether in some frame the rise is far higher within the reach of a singular place than anywhere else."""
    reach, rises = Surroundings(fields.mesh.places, wide=True), np.zeros((2, fields.states[0].shape[-1]))
    for block, states in zip(fields.mesh.blocks, fields.states) if fields.mesh.places else ():
        inside = reach(block.nodes(fields.order).reshape(-1, fields.mesh.dimension)).places >= 0
        own = np.abs(states[:, :, TEMPERATURE] - case.rest).reshape(len(inside), -1)
        rises = np.maximum(rises, [own[chosen].max(axis=0, initial=0) for chosen in (inside, ~inside)])
    return bool((rises[0] > np.maximum(_HIDDEN * rises[1], max(0.1 * rises.max(), 1e-6))).any())


def _notes(case: Case, loads: Loads) -> list[str]:
    """Those that are known before the solve."""
    notes = list(loads.notes)
    notes += [_THINNED_NOTE] * bool(loads.moving and not case.kinked and not moments_of(case, loads, case.times[-1])[1])
    if len({part.start for part in case.parts}) > 1 and not case.time.steady:
        notes.append(
            f"Parts of different temperature touch at t = 0. The extremes leave out the first "
            f"{start_age(case):.2g} s, in which the stress at their interface may be a little higher."
        )
    if graded := [repr(part.name) for part in case.parts if part.graded and part.has_limits]:
        notes.append(
            f"The margins of {', '.join(graded)} take the lower limits of its two materials throughout; "
            "one that only one of them states is taken for both."
        )
    return notes


def _solution(case: Case, loads: Loads, solved: Sum | Converged, notes: list[str], start: float) -> Solution:
    engine = solved.slab if isinstance(solved, Sum) else solved
    hidden = isinstance(solved, Converged) and _hides_the_heat(case, solved.fields)
    adrift = (engine.parts[0].fine.remnant or engine.parts[0].fine.elasticity).unbalanced > 1e-3
    return Solution(
        case,
        np.array(case.times[: solved.scales.shape[1]]),
        solved.fields,
        loads,
        engine,
        solved.scales,
        solved.errors,
        solved.reached,
        perf_counter() - start,
        (*notes, *[_HIDDEN_NOTE] * hidden, *[_ADRIFT_NOTE] * bool(adrift)),
        getattr(solved, "failure", None),
        getattr(solved, "plain", None),
        getattr(solved, "remark", ""),
    )


def ever_better(
    case: Case, slack: float, progress: Progress | None = None, memory: Memory | None = None
) -> Iterator[Solution]:
    """The last is the solution. Before it come those on the way that are within `slack` times the tolerance, for a
    caller who needs it met only in some places."""
    progress = progress or (lambda message: None)
    mesher = None if isinstance(case.body, bodies.Slab) else mesher_of(case)  # imports are not part of the solve
    start = perf_counter()
    widen_heap()
    with blas_threads(False):
        loads = build_loads(case)
        notes = _notes(case, loads)
        answers: Iterator[Sum | Converged]
        if mesher is None:
            answers = iter([solve_slab(case, progress, {} if memory is None else memory)])
        else:
            first, refined = checked_mesh(case, loads), partial(mesher, case, loads)
            answers = approaches(case, loads, lambda own: refined(own) if own else first, progress, slack)
            notes += [*first.notes, *[BLUNT_NOTE] * any((block.zones == BLUNT).any() for block in first.blocks)]
    while True:
        with blas_threads(False):
            solved = cast(Sum | Converged | None, next(answers, None))
            if solved is None:
                return
            solution = _solution(case, loads, solved, notes, start)
        yield solution


def compute(case: Case, progress: Progress | None = None, memory: Memory | None = None) -> Solution:
    return next(ever_better(case, 1.0, progress, memory))
