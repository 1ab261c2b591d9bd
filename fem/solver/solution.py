"""From a case to its fields at every frame."""

import time
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from fem._types import Array
from fem.case import bodies
from fem.case.placement import holes_of
from fem.case.schema import Case
from fem.geometry.build import mesher_of
from fem.geometry.locate import Locator
from fem.geometry.mesh import Mesh, Place
from fem.loads.build import Loads, build_loads
from fem.solver.accuracy import Converged, converge, sample_probes
from fem.solver.fields import Fields, Sample
from fem.solver.level import Progress
from fem.solver.slab import Memory, Slab, solve_slab
from fem.solver.superposition import Superposition
from fem.solver.threads import blas_threads

AnyFields = Fields | Superposition
_DRAWING_ORDER = 3


@dataclass(frozen=True, eq=False)
class Frames:
    """Fields at the frames: all that a result needs once it is computed, and all that is saved."""

    case: Case
    times: Array
    fields: AnyFields

    @cached_property
    def body(self) -> Fields:
        """The fields on a mesh of the whole body, or of a slab's window."""
        if isinstance(self.fields, Fields):
            return self.fields
        return self.fields.on_mesh(mesher_of(self.case)(self.case, build_loads(self.case), 0), _DRAWING_ORDER)

    @cached_property
    def probes(self) -> Sample:
        return sample_probes(self.case, self.fields.sample)

    @property
    def places(self) -> tuple[Place, ...]:
        return self.fields.mesh.places if isinstance(self.fields, Fields) else self.fields.places


@dataclass(frozen=True, eq=False)
class Solution(Frames):
    """`engine` keeps the factors, and gives the fields at other times. `failure` says why frames are missing."""

    engine: Converged | Slab
    scales: Array
    errors: Array  # the largest in temperature, displacement and stress, as shares of `scales` [family, frame]
    seconds: float
    notes: tuple[str, ...] = field(default=())
    failure: str | None = None


def checked_mesh(case: Case, loads: Loads) -> Mesh:
    """The first mesh, once every probe is known to lie in it."""
    mesh = mesher_of(case)(case, loads, 0)
    if isinstance(case.body, bodies.Tube | bodies.MeshFile) or case.defects:
        points = np.array([probe.at for probe in case.probes]).reshape(-1, mesh.dimension)
        points[:, mesh.mirrors] = np.abs(points[:, mesh.mirrors])
        locate = Locator(mesh)
        for index in np.flatnonzero(locate(points, np.array([case.part_index(p.layer) for p in case.probes], int)).block < 0):
            probe = case.probes[index]
            extent = ", ".join(f"{name} from {low:g} to {high:g}" for name, (low, high) in zip(case.body.coordinates, mesh.bounds.T))
            outside = repr(probe.layer) if probe.layer else f"the body ({extent} m)"
            raise case.origin.error(("probe", int(index), "at"), f"{list(probe.at)} m lies outside {outside}; a bare number is in metres")
        for index, line in enumerate(() if mesh.mirrors else case.lines):
            if (locate(np.linspace(line.start, line.end, line.points)).block < 0).all():
                raise case.origin.error(("line", index), "lies outside the body; a bare number is in metres")
    return mesh


def compute(case: Case, progress: Progress | None = None, memory: Memory | None = None) -> Solution:
    progress = progress or (lambda message: None)
    mesher = None if isinstance(case.body, bodies.Slab) else mesher_of(case)  # imports are not part of the solve
    start = time.perf_counter()
    with blas_threads(False):
        loads = build_loads(case)
        notes, failure = list(loads.notes), None
        engine: Converged | Slab
        fields: AnyFields
        if mesher is None:
            engine, fields, scales, errors = solve_slab(case, progress, {} if memory is None else memory)
            fine = engine.plate.fine
            if holes_of(case):
                notes.append(
                    "A slab adds up the fields of single heaters: each ignores the neighbouring holes, and uniform "
                    'loads ignore all holes. shape = "block" includes them, and the edges.'
                )
        else:
            first = checked_mesh(case, loads)
            refined = partial(mesher, case, loads)
            engine = converge(case, loads, lambda fineness: refined(fineness) if fineness else first, progress)
            fields, scales, errors, fine, failure = engine.fields, engine.scales, engine.errors, engine.fine, engine.failure
            notes += first.notes
    if fine.elasticity.unbalanced > 1e-3:
        notes.append("No support takes the net force of the pressure, so the body's inertia does; add a [[support]] if it is held.")
    times = np.array(case.times[: scales.shape[1]])
    return Solution(case, times, fields, engine, scales, errors, time.perf_counter() - start, tuple(notes), failure)
