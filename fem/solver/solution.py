"""From a case to its fields at every frame."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from fem._types import Array
from fem.algebra.heap import widen_heap
from fem.algebra.threads import blas_threads
from fem.case import bodies
from fem.case.quantities import TEMPERATURE
from fem.case.schema import Case
from fem.elements.mesh import BLUNT, BLUNT_NOTE
from fem.elements.places import Place, Surroundings
from fem.geometry.build import checked_mesh, mesher_of
from fem.loads.build import build_loads
from fem.solver.accuracy import Converged, converge, sample_probes
from fem.solver.fields import Fields, Sample
from fem.solver.level import BEFORE
from fem.solver.pace import Progress
from fem.solver.slab.parts import Memory, Sum, solve_slab
from fem.solver.slab.superposition import Superposition
from fem.solver.slab.whole import Slab

AnyFields = Fields | Superposition
_DRAWING_ORDER = 3
_HIDDEN = 1.5  # times the highest rise elsewhere
_HIDDEN_NOTE = (
    "The hottest part of the body lies within the reach of a singular place, so the stress peaks, margins and limit "
    "loads leave it out and are not safe. Put a [[probe]] there to read its stress, or move the load from the edge."
)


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

    @cached_property
    def probes(self) -> Sample:
        return sample_probes(self.case, self.fields.sample)

    def lines(self) -> Iterator[tuple[str, Array, Sample]]:
        """Each line's name, the distance along it, and the fields there."""
        for line in self.case.lines:
            points = np.linspace(line.start, line.end, line.points)
            yield line.name, np.linalg.norm(points - points[0], axis=1), self.fields.sample(points)

    def frames(self, chosen: Array | slice | list[int]) -> "Frames":
        return Frames(self.case, self.times[chosen], self.fields.frames(chosen))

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
        with blas_threads(False):
            return Frames(self.case, times, self.engine.at(times))

    def exposure(self, time: float) -> Frames | None:
        """The state at a hologram's first exposure; None if the body has not moved by then."""
        prestressed = any(part.stress_free_temperature != self.case.initial.temperature for part in self.case.parts)
        return self.at(np.array([min(time, self.times[-1]) or BEFORE])) if time or prestressed else None


def _hides_the_heat(case: Case, fields: Fields) -> bool:
    """Whether in some frame the rise is far higher within the reach of a singular place than anywhere else."""
    reach, rises = Surroundings(fields.mesh.places, wide=True), np.zeros((2, fields.states[0].shape[-1]))
    for block, states in zip(fields.mesh.blocks, fields.states) if fields.mesh.places else ():
        inside = reach(block.nodes(fields.order).reshape(-1, fields.mesh.dimension)).places >= 0
        own = np.abs(states[:, :, TEMPERATURE] - case.initial.temperature).reshape(len(inside), -1)
        rises = np.maximum(rises, [own[chosen].max(axis=0, initial=0) for chosen in (inside, ~inside)])
    return bool((rises[0] > np.maximum(_HIDDEN * rises[1], max(0.1 * rises.max(), 1e-6))).any())


def compute(case: Case, progress: Progress | None = None, memory: Memory | None = None) -> Solution:
    progress = progress or (lambda message: None)
    mesher = None if isinstance(case.body, bodies.Slab) else mesher_of(case)  # imports are not part of the solve
    start = time.perf_counter()
    widen_heap()
    with blas_threads(False):
        loads = build_loads(case)
        notes = list(loads.notes)
        solved: Sum | Converged
        if mesher is None:
            solved = solve_slab(case, progress, {} if memory is None else memory)
        else:
            first = checked_mesh(case, loads)
            refined = partial(mesher, case, loads)
            solved = converge(case, loads, lambda fineness: refined(fineness) if fineness else first, progress)
            notes += [*first.notes, *[BLUNT_NOTE] * any((block.zones == BLUNT).any() for block in first.blocks)]
            notes += [_HIDDEN_NOTE] * _hides_the_heat(case, solved.fields)
    engine = solved.slab if isinstance(solved, Sum) else solved
    if engine.parts[0].fine.elasticity.unbalanced > 1e-3:
        notes.append(
            "No support takes the net force of the pressure, so the body's inertia does; add a [[support]] if "
            "it is held."
        )
    return Solution(
        case,
        np.array(case.times[: solved.scales.shape[1]]),
        solved.fields,
        engine,
        solved.scales,
        solved.errors,
        solved.reached,
        time.perf_counter() - start,
        tuple(notes),
        getattr(solved, "failure", None),
        getattr(solved, "plain", None),
        getattr(solved, "remark", ""),
    )
