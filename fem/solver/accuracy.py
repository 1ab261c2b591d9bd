"""Raises the order, and then refines the mesh, until the tolerance is met or more work stops paying."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fem._types import Array
from fem.case.schema import Case
from fem.errors import SolveError
from fem.geometry.mesh import Mesh
from fem.loads.build import Loads
from fem.solver import budget
from fem.solver.audit import Audit, audit, heat_asked
from fem.solver.conduction import Balance, needs_steps
from fem.solver.estimate import (
    LEAST_FACTOR,
    calibrated,
    compare,
    crosses_corners,
    field_errors,
    field_scales,
    sample_errors,
    widened,
)
from fem.solver.fields import Fields, Sample
from fem.solver.level import NO_GUIDE, Guide, Level, Progress
from fem.solver.stepping import Stepping

_HIGHEST_ORDER = {1: 10, 2: 10, 3: 6}
_MOST_UNKNOWNS = {1: 20_000, 2: 400_000, 3: 300_000}  # refinement stops here; a first solve may be larger
_MOST_STEPPED_UNKNOWNS = {1: 4_000, 2: 60_000, 3: 150_000}
# Stress beside a hole in a solid, or across the kink of a table, takes ten times the work of displacement. By default
# refinement for stress alone stops here, and says what it reached; a tolerance that the case states is pursued further.
_MOST_FOR_STRESS = {False: (20_000, 250_000, 70_000), True: (4_000, 9_000, 40_000)}
_MOST_REFINEMENTS = 8
_QUICK_UNKNOWNS = 150_000  # the first orders are lowered for a mesh that would pass this
_KEPT_UNKNOWNS = 20_000  # above this a level's factors are freed once the next one starts


@dataclass(frozen=True, eq=False)
class Converged:
    """The finest solve and the one before it. Relative errors are shares of `scales` [family, frame]."""

    fields: Fields
    scales: Array
    errors: Array  # the largest of each family, relative
    differences: Array  # of each family between the two solves, relative
    fine: Level
    coarse: Level
    failure: str | None
    audit: Audit
    unresolved: bool  # whether cells that are too coarse for a load account for more than the tolerance
    stop: str = ""  # why refinement ended short of the tolerance

    @property
    def reached(self) -> float:
        return float(self.errors.max())

    @property
    def unknowns(self) -> int:
        return self.fine.unknowns

    @property
    def parts(self) -> list["Converged"]:
        return [self]

    def evolve(self, times: Array) -> tuple[Fields, Array]:
        """The fields and the modes' amplitudes at any rising times from BEFORE up to the last frame."""
        space = self.fine.space
        states, amplitudes = self.fine.at(times)
        fields = compare(space.mesh, space.order, states, self.coarse.space.order, self.coarse.at(times)[0])
        # As at the frames: an error spreads from where it is made, and the two solves may share some of it.
        scales = field_scales(self.fine.conduction.case, fields)
        following = np.minimum(np.searchsorted(self.fine.times, times), self.scales.shape[1] - 1)
        relative = field_errors(fields) / scales
        shared = np.min([own.min(axis=0) for own in self.fields.errors], axis=0) / self.scales
        floor = scales * np.maximum(0.3 * relative, np.minimum(shared[:, following], self.errors[:, None]))
        fields = replace(fields, errors=[1.5 * np.maximum(own, floor) for own in fields.errors])
        return widened(fields, self.fine.unresolved(times)).unfolded(), amplitudes

    def at(self, times: Array) -> Fields:
        return self.evolve(times)[0]

    def bare(self, times: Array) -> Fields:
        """Without errors."""
        return self.fine.fields(times)[0]

    def balance(self) -> Balance:
        return _balance(self.fine, self.scales.shape[1])


def _balance(level: Level, count: int) -> Balance:
    """Of the whole body, in the first frames."""
    own, copies = level.balance, 2 ** len(level.space.mesh.mirrors)
    return Balance({name: copies * gain[:count] for name, gain in own.gains.items()}, copies * own.stored[:count])


def sample_probes(case: Case, sample: Callable[[Array, Array], Sample]) -> Sample:
    points = np.array([probe.at for probe in case.probes]).reshape(-1, len(case.body.coordinates))
    return sample(points, np.array([case.part_index(probe.layer) for probe in case.probes], int))


def first_order(case: Case, mesh: Mesh) -> int:
    """The lower order of the first pair."""
    digits = -math.log10(case.tolerance)
    order = min(
        max(math.ceil((digits + 2, 1.4 * digits - 0.3, digits + 0.9)[mesh.dimension - 1]), 3),
        _HIGHEST_ORDER[mesh.dimension] - 2,
    )
    while order > (2 if mesh.connected else 1) and budget.unknowns(mesh, order + 1) > _QUICK_UNKNOWNS / (
        1 if mesh.connected else 4
    ):
        order -= 1
    return order


def _assess(case: Case, fine: Level, coarse: Level, earlier: Array | None, asked: dict[str, Array]) -> Converged:
    count = min(len(fine.times), len(coarse.times))
    states = [state[..., :count] for state in fine.states]
    fields = compare(fine.space.mesh, fine.space.order, states, coarse.space.order, coarse.states)
    scales = field_scales(case, fields)
    differences = (field_errors(fields) / scales).max(axis=1)
    # Newton's method errs alike in both solves; so, nearly, does what spreads from a singular corner.
    least = case.tolerance * (0.1 if isinstance(fine.heat, Stepping) else 0.02 if fields.mesh.places else 1e-3)
    audited = audit(case, asked, _balance(fine, count), fields.mesh.mirrors)
    least = max(least, 3 * fine.rounding, 2 * audited.miss / max(1 - audited.miss, 0.01))
    ratios = None if earlier is None else differences / np.maximum(earlier, 1e-300)
    fields = calibrated(fields, scales, ratios, least, crosses_corners(case, fields))
    resolved, fields = field_errors(fields), widened(fields, fine.unresolved(fine.times))
    errors = field_errors(fields)
    unresolved = bool(((errors - resolved) / scales > case.tolerance).any())
    if any((block.zones != -1).any() for block in fields.mesh.blocks):  # a probe counts even where its cell does not
        probes = sample_probes(case, lambda points, regions: fields.sample(fields.mesh.folded(points), regions))
        errors = np.maximum(errors, sample_errors(probes).max(axis=0, initial=0))
    failure = fine.failure
    if not failure and count < len(case.times):
        failure = (
            f"the solve stopped after t = {case.times[count - 1]:g} s: the coarser solve that checks it failed there"
        )
    relative = (errors / scales).max(axis=1)
    return Converged(fields.unfolded(), scales, relative, differences, fine, coarse, failure, audited, unresolved)


def _obstacle(finer: Mesh, order: int, fineness: int, most: int, stress_alone: bool) -> str:
    size = budget.unknowns(finer, order)
    if fineness >= _MOST_REFINEMENTS:
        return f"the mesh has been refined {_MOST_REFINEMENTS} times, which is the limit"
    if size <= most:
        return f"a finer mesh, of about {size:,} unknowns, would not fit in memory"
    if stress_alone:
        return f"refinement for stress alone ends at {most:,} unknowns, unless the case states [accuracy] tolerance"
    return f"a finer mesh would have about {size:,} unknowns, past the size limit of {most:,}"


def converge(case: Case, loads: Loads, mesher: Callable[[int], Mesh], progress: Progress) -> Converged:
    """`mesher` makes the mesh of a given fineness."""
    mesh, fineness, rung, stalls = mesher(0), 0, 0, 0
    order = lowest = first_order(case, mesh)
    highest = _HIGHEST_ORDER[mesh.dimension]
    budget.require_room(case, mesh, order + 1)
    linear = not needs_steps(case, loads)
    stepped = not linear and not case.time.steady
    most = (_MOST_STEPPED_UNKNOWNS if stepped else _MOST_UNKNOWNS)[mesh.dimension]

    asked, stress_alone = heat_asked(case, loads, mesh), False

    def solve(order: int, rung: int, guide: Guide = NO_GUIDE) -> Level:
        level = Level(case, loads, mesh, order, rung, progress, guide)
        if not len(level.times):
            raise SolveError(f"{case.origin.name}: {level.failure}")
        return level

    def affordable(mesh: Mesh, order: int) -> bool:
        return order <= highest and budget.unknowns(mesh, order) <= most and budget.fits(mesh, order, len(case.times))

    def after(order: int) -> int:
        # Near a corner, one more order gains too little at high orders to show the error.
        return order + (2 if order >= 8 or mesh.dimension == 1 else 1)

    best: Converged | None = None
    level: Level | None = None
    earlier: Array | None = None
    try:
        while True:
            level = level or solve(order, rung)
            rung += 1
            if level.unknowns > _KEPT_UNKNOWNS:
                level.elasticity.release()
            latest = _assess(case, solve(after(order), rung, level.guide), level, earlier, asked)
            narrow = LEAST_FACTOR * latest.reached <= case.tolerance < latest.reached
            if narrow and earlier is None and linear and 2 < order < 8 and mesh.dimension > 1:
                # The rate of convergence may be all that is missing, and a lower order shows it at a fraction of the
                # cost of a higher one.
                below = compare(
                    latest.fine.space.mesh, order, level.states, order - 1, solve(order - 1, rung - 2).states
                )
                earlier = (field_errors(below) / latest.scales).max(axis=1)
                latest = _assess(case, latest.fine, level, earlier, asked)
            level, order = latest.fine, after(order)
            stalls = 0 if best is None or latest.reached < 0.8 * best.reached else stalls + 1
            best = latest if best is None or latest.reached < best.reached or latest.failure else best
            if best.reached <= case.tolerance or best.failure:
                return best
            if stalls >= 3:
                return replace(best, stop="three further solves, on finer cells or at higher orders, gained little")
            if case.accuracy.tolerance is None and best.errors[:2].max() <= case.tolerance:
                stress_alone = True
                most = min(most, _MOST_FOR_STRESS[stepped][mesh.dimension - 1])
            paying = earlier is None or latest.differences.max() < 0.6 * earlier.max()
            earlier = latest.differences
            if paying and affordable(mesh, after(order)):
                continue
            finer = mesher(fineness + 1)
            lower = min(order - 1, lowest + 1)
            if fineness < _MOST_REFINEMENTS and affordable(finer, after(lower)):
                mesh, fineness, order, level, earlier = finer, fineness + 1, lower, None, None
                # The error is taken to lie in space, until a finer mesh has failed to help.
                rung -= mesh.dimension > 1 and not stalls
            elif not affordable(mesh, after(order)):
                return replace(best, stop=_obstacle(finer, after(lower), fineness, most, stress_alone))
    except np.linalg.LinAlgError:
        if best is not None:
            return replace(best, stop="the equations of the next solve were singular to working precision")
        raise SolveError(
            f"{case.origin.name}: the equations are singular to working precision. The body is too slender, "
            "its materials differ too much, or parts of it are joined at a single point"
        ) from None
