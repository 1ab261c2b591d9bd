"""Raises the order, and then refines the mesh, until the tolerance is met or more work stops paying."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from fem._types import Array
from fem.case.material import REQUIRED
from fem.case.quantities import Family
from fem.case.schema import Case
from fem.case.values import varies
from fem.elements.mesh import Mesh
from fem.errors import SolveError
from fem.heat.audit import Audit, audit, heat_asked
from fem.heat.conduction import Balance, needs_steps
from fem.heat.stepping import Stepping
from fem.loads.build import Loads
from fem.solver import budget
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
from fem.solver.refinement import HIGHEST_ORDER, Pair, Size, Standing, Stop, next_step, order_after

_MOST_UNKNOWNS = {1: 20_000, 2: 400_000, 3: 300_000}  # refinement stops here; a first solve may be larger
_MOST_STEPPED_UNKNOWNS = {1: 4_000, 2: 60_000, 3: 150_000}
# Stress beside a hole in a solid, or across the kink of a table, takes ten times the work of displacement. By default
# refinement for stress alone stops here, and says what it reached; a tolerance that the case states is pursued further.
_MOST_FOR_STRESS = {False: (20_000, 250_000, 70_000), True: (4_000, 9_000, 40_000)}
_QUICK_UNKNOWNS = 150_000  # the first orders are lowered for a mesh that would pass this
_KEPT_UNKNOWNS = 20_000  # above this a level's factors are freed once the next one starts
_GAIN = 0.8  # a solve that leaves more of the best error so far has gained little
_PAYING = 0.6  # an order that leaves more of the last difference does less than finer cells would
# The share of the tolerance that may lie in both solves alike. Newton's method errs alike in both, and so, nearly, do a
# table's corner between nodes and what spreads from a singular place. Else only the loads' quadrature is shared.
_SHARED_IF_NONLINEAR, _SHARED_AT_CORNERS, _SHARED = 0.1, 0.02, 1e-3
_ROUNDING_MARGIN, _AUDIT_MARGIN = 3, 2  # these are means or last corrections, and the worst point is worse
_BETWEEN_FRAMES = 1.5  # on a difference for which no rate of convergence is known
_SPREAD_BETWEEN_FRAMES = 0.3  # of the largest; more than at a frame, which has the frames beside it too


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
        floor = scales * np.maximum(
            _SPREAD_BETWEEN_FRAMES * relative, np.minimum(shared[:, following], self.errors[:, None])
        )
        fields = replace(fields, errors=[_BETWEEN_FRAMES * np.maximum(own, floor) for own in fields.errors])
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
        HIGHEST_ORDER[mesh.dimension] - 2,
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
    tabulated = any(varies(getattr(part.material, name) for name in REQUIRED) for part in case.parts)
    nonlinear = tabulated or isinstance(fine.heat, Stepping)
    shared = _SHARED_IF_NONLINEAR if nonlinear else _SHARED_AT_CORNERS if fields.mesh.places else _SHARED
    audited = audit(case, asked, _balance(fine, count), fields.mesh.mirrors)
    lost = audited.miss / max(1 - audited.miss, 0.01)  # as a share of the heat that entered
    least = max(case.tolerance * shared, _ROUNDING_MARGIN * fine.rounding, _AUDIT_MARGIN * lost)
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


class _Ladder:
    """Solves one pair after another. Each solve is also a rung more accurate in time than the one before."""

    def __init__(self, case: Case, loads: Loads, mesher: Callable[[int], Mesh], progress: Progress) -> None:
        self.case, self.loads, self.mesher, self.progress = case, loads, lru_cache(2)(mesher), progress
        self.linear = not needs_steps(case, loads)
        self._asked = heat_asked(case, loads, self.mesher(0))
        self._rung, self._fineness = 0, -1
        self._level: Level | None = None  # the last, and the difference of its pair
        self._earlier: Array | None = None

    def size_of(self, fineness: int, order: int) -> Size:
        mesh = self.mesher(fineness)
        return Size(budget.unknowns(mesh, order), budget.fits(mesh, order, len(self.case.times)))

    def _solve(self, order: int, rung: int, guide: Guide = NO_GUIDE) -> Level:
        level = Level(self.case, self.loads, self.mesher(self._fineness), order, rung, self.progress, guide)
        if not len(level.times):
            raise SolveError(f"{self.case.origin.name}: {level.failure}")
        return level

    def climb(self, pair: Pair, same_in_time: bool) -> tuple[Converged, bool]:
        """Also whether the rise in order paid. A new mesh may start as accurate in time as the last pair did."""
        case, order, dimension = self.case, pair.order, len(self.case.body.coordinates)
        if self._level is None or pair.fineness != self._fineness:
            self._fineness, self._rung = pair.fineness, self._rung - same_in_time
            self._level = self._earlier = None  # so that its memory is free for the next
            self._level = self._solve(order, self._rung)
        coarse, earlier = self._level, self._earlier
        self._rung += 1
        if coarse.unknowns > _KEPT_UNKNOWNS:
            coarse.elasticity.release()
        fine = self._solve(order_after(order, dimension), self._rung, coarse.guide)
        latest = _assess(case, fine, coarse, earlier, self._asked)
        narrow = LEAST_FACTOR * latest.reached <= case.tolerance < latest.reached
        if narrow and earlier is None and self.linear and order > 2 and fine.space.order == order + 1:
            # The rate of convergence may be all that is missing, and a lower order shows it at a fraction of the cost
            # of a higher one.
            lower = self._solve(order - 1, self._rung - 2)
            below = compare(fine.space.mesh, order, coarse.states, order - 1, lower.states)
            earlier = (field_errors(below) / latest.scales).max(axis=1)
            latest = _assess(case, fine, coarse, earlier, self._asked)
        self._level, self._earlier = fine, latest.differences
        return latest, bool(earlier is None or latest.differences.max() < _PAYING * earlier.max())


def _most_unknowns(case: Case, linear: bool, best: Converged) -> tuple[int, bool]:
    """Where refinement ends, and whether that is because only stress still misses a tolerance that nobody stated."""
    stepped, dimension = not linear and not case.time.steady, len(case.body.coordinates)
    most = (_MOST_STEPPED_UNKNOWNS if stepped else _MOST_UNKNOWNS)[dimension]
    if case.accuracy.tolerance is None and np.delete(best.errors, Family.STRESS).max() <= case.tolerance:
        return min(most, _MOST_FOR_STRESS[stepped][dimension - 1]), True
    return most, False


def converge(case: Case, loads: Loads, mesher: Callable[[int], Mesh], progress: Progress) -> Converged:
    """`mesher` makes the mesh of a given fineness."""
    ladder, dimension = _Ladder(case, loads, mesher, progress), len(case.body.coordinates)
    first = first_order(case, ladder.mesher(0))
    budget.require_room(case, ladder.mesher(0), first + 1)
    step: Pair | Stop = Pair(0, first)
    best, stalls = None, 0
    while isinstance(step, Pair):
        try:
            # The error is taken to lie in space, until a finer mesh has failed to help.
            latest, paying = ladder.climb(step, best is not None and dimension > 1 and not stalls)
        except np.linalg.LinAlgError:
            step = Stop("the equations of the next solve were singular to working precision")
            break
        stalls = 0 if best is None or latest.reached < _GAIN * best.reached else stalls + 1
        best = latest if best is None or latest.reached < best.reached or latest.failure else best
        if best.reached <= case.tolerance or best.failure:
            return best
        most = _most_unknowns(case, ladder.linear, best)
        standing = Standing(dimension, step.fineness, latest.fine.space.order, first, paying, stalls, *most)
        step = next_step(standing, ladder.size_of)
    if best is None:
        raise SolveError(
            f"{case.origin.name}: the equations are singular to working precision. The body is too slender, "
            "its materials differ too much, or parts of it are joined at a single point"
        )
    return replace(best, stop=step.reason)
