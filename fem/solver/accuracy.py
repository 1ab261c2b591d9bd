"""Solves one pair of orders after another, on better cells, until the tolerance is met or more work stops paying."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fem._types import Array
from fem.case.bodies import Crack, Disbond
from fem.case.material import REQUIRED
from fem.case.quantities import Family
from fem.case.schema import Case
from fem.case.values import largest, varies
from fem.elements.mesh import Mesh
from fem.errors import SolveError
from fem.heat.audit import Audit, audit, heat_asked
from fem.heat.conduction import Balance
from fem.heat.stepping import Stepping
from fem.loads.build import Loads
from fem.loads.terms import Held
from fem.solver import budget
from fem.solver.estimate import (
    LEAST_FACTOR,
    by_means,
    calibrated,
    compare,
    crosses_corners,
    field_errors,
    field_scales,
    in_zones,
    sample_errors,
    widened,
    with_lasting,
)
from fem.solver.fields import Fields, Sample
from fem.solver.fronts import aligned, apart, blurred, with_jumps
from fem.solver.level import NO_GUIDE, Guide, Level
from fem.solver.marking import marks_of, refined
from fem.solver.pace import Pace, Progress
from fem.solver.refinement import HIGHEST_ORDER, Ceiling, Pair, Size, Standing, Stop, next_step, order_after
from fem.solver.tractions import with_tractions

_MOST_UNKNOWNS = {1: 20_000, 2: 400_000, 3: 300_000}  # refinement stops here; a first solve may be larger
_MOST_STEPPED_UNKNOWNS = {1: 4_000, 2: 60_000, 3: 150_000}
# Stress across the kink of a table, or at the rim of a spot on a solid mesh, takes ten times the work of displacement.
# By default refinement for stress alone stops here; a tolerance that the case states is pursued further.
_MOST_FOR_STRESS = {False: (20_000, 250_000, 300_000), True: (4_000, 15_000, 40_000)}
_QUICK_UNKNOWNS = 150_000  # the first orders are lowered for a mesh that would pass this
_GAIN = 0.8  # a solve that leaves more of the best error so far has gained little
_PAYING = 0.6  # an order that leaves more of the last difference does less than finer cells would
# The share of the tolerance that may lie in both solves alike. Newton's method errs alike in both, and so, nearly, do a
# table's corner between nodes and what spreads from a singular place. Else only the loads' quadrature is shared.
_SHARED_IF_NONLINEAR, _SHARED_AT_CORNERS, _SHARED = 0.1, 0.02, 1e-3
_SHARED_BY_STEPS = 0.27  # of what the loads may stray from a step: two sets of steps may miss a peak alike
_ROUNDING_MARGIN, _AUDIT_MARGIN = 3, 2  # these are means or last corrections, and the worst point is worse
# The least factors on a difference: across a table's corner, and where the field was rough enough for cells to be cut.
_ACROSS_CORNERS, _AFTER_CUTS = 2.0, 1.2
_AT_FRONTS = 1.3  # where a melt, a wave or the face moves
_IN_SOLIDS = 1.4  # for temperature, whose orders there are too low for it to converge regularly
# Times the order, where the error falls only as its square: in a held temperature that slopes where its face ends, and
# in the displacement of all that a crack frees.
_IF_ROUGH = 0.7
# A front that crosses the few thick layers of a user's section can leave the finer solve as wrong as the coarser one.
_IN_OWN_SECTIONS = 1.6
_AFTER_FLOW, _AT_KINKS = 1.0, _ACROSS_CORNERS  # where a part flows: on the differences that count, and at a point
_RESIDUAL = 0.2  # of the highest stress so far: a smaller one is measured against this
_BETWEEN_FRAMES = 1.5  # on a difference for which no rate of convergence is known
_SPREAD_BETWEEN_FRAMES = 0.3  # of the largest; more than at a frame, which has the frames beside it too


@dataclass(frozen=True, eq=False)
class Converged:
    """The finest solve and the one before it. Relative errors are shares of `scales` [family, frame]."""

    fields: Fields
    scales: Array
    errors: Array  # the largest of each family, relative
    held: Array  # the same where the case holds it to the tolerance, and else 0
    differences: Array  # of each family between the two solves, relative
    fine: Level
    coarse: Level
    failure: str | None
    audit: Audit
    unresolved: bool  # whether cells that are too coarse for a load account for more than the tolerance
    stop: str = ""  # why refinement ended short of the tolerance

    @property
    def reached(self) -> float:
        return float(self.held.max())

    @property
    def unknowns(self) -> int:
        return self.fine.unknowns

    @property
    def parts(self) -> list["Converged"]:
        return [self]

    def evolve(self, times: Array, spread: bool = True) -> tuple[Fields, Array]:
        """The fields and the modes' amplitudes at any rising times from BEFORE up to the last frame. Unless
        `spread`, no cell is charged with the error of another."""
        case, fine, coarse = self.fine.conduction.case, self.fine.at(times), self.coarse.at(times)
        fields = compare(fine.fields, aligned(fine.fields, coarse.fields))
        fields = apart(case, fields, coarse.fields) if case.has_fronts else fields
        fields = with_lasting(fields, coarse.fields, float(self.errors[Family.STRESS]) / 2)
        # As at the frames: an error spreads from where it is made, and the two solves may share some of it.
        scales = field_scales(case, fields)
        following = np.minimum(np.searchsorted(self.fine.times, times), self.scales.shape[1] - 1)
        relative = field_errors(fields) / scales
        shared = np.min([own.min(axis=0) for own in self.fields.errors], axis=0) / self.scales
        floor = scales * np.maximum(
            _SPREAD_BETWEEN_FRAMES * spread * relative, np.minimum(shared[:, following], self.errors[:, None])
        )
        errors = [_BETWEEN_FRAMES * np.maximum(own, floor) for own in fields.errors]
        fields = with_tractions(case, in_zones(replace(fields, errors=errors), fields.errors))
        fields = with_jumps(case, blurred(case, fields), coarse.fields) if case.has_fronts else fields
        return widened(fields, self.fine.unresolved(times)).unfolded(), fine.amplitudes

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
    gains = {name: copies * gain[:count] for name, gain in own.gains.items()}
    return Balance(gains, copies * own.stored[:count], (own.removed + 0 * own.stored)[:count])


def probe_places(case: Case) -> tuple[Array, Array]:
    points = np.array([probe.at for probe in case.probes]).reshape(-1, len(case.body.coordinates))
    return points, np.array([case.part_index(probe.layer) for probe in case.probes], int)


def sample_probes(case: Case, sample: Callable[[Array, Array], Sample]) -> Sample:
    return sample(*probe_places(case))


def held_errors(case: Case, everywhere: Array, at_probes: Callable[[], Array]) -> Array:
    """Of the errors of each family, those that the case holds to its tolerance."""
    errors = at_probes() if case.accuracy.where == "probes" else everywhere
    return errors * np.isin(np.arange(len(Family)), case.accuracy.families)


def _skips_an_order(case: Case) -> bool:
    """The corners of a plate's stress tables want many nodes. The usual first solve is then in vain, and its time steps
    cost as much as those of a finer one."""
    tables = (getattr(part.material, name) for part in case.parts for name in ("youngs_modulus", "expansion"))
    plain = not (case.inelastic or case.has_fronts or case.accuracy.size_limit)
    return len(case.body.coordinates) == 1 and plain and varies(tables)


def first_order(case: Case, mesh: Mesh) -> int:
    """The lower order of the first pair."""
    digits = -math.log10(case.tolerance)
    order = math.ceil((digits + 2, 1.4 * digits - 0.3, digits + 0.9)[mesh.dimension - 1])
    order -= Family.STRESS not in case.accuracy.families  # which, as a slope, converges one order later
    order = min(max(order, 3), HIGHEST_ORDER[mesh.dimension] - 2)
    if case.inelastic or case.melts or case.relaxes:  # kinks want cells
        order = min(order, 3 + (mesh.dimension > 1 and digits > 2.5))
    order = min(order + 2 * _skips_an_order(case), HIGHEST_ORDER[mesh.dimension] - 2)
    most = min(_QUICK_UNKNOWNS / (1 if mesh.connected else 3), case.accuracy.size_limit or math.inf)
    while (
        order > (2 if mesh.connected or case.kinked else 1)
        and budget.unknowns(mesh, order_after(order, mesh.dimension)) > most
    ):
        order -= 1
    return order


def _is_own_section(case: Case) -> bool:
    return not (case.layers or case.time.steady) and len(case.body.coordinates) == 2


def _assess(
    case: Case, fine: Level, coarse: Level, earlier: Array | None, asked: dict[str, Array], cut: bool
) -> Converged:
    count = min(len(fine.times), len(coarse.times))
    lower = aligned(fine.response.fields, coarse.response.fields)
    pointwise = compare(fine.response.fields.frames(slice(count)), lower)
    pointwise = apart(case, pointwise, lower) if case.has_fronts else pointwise
    fields = by_means(case, pointwise, lower)
    scales = field_scales(case, fields)
    if fine.loading:  # what is left after flow is a difference of larger stresses and strains
        stress = _RESIDUAL * fine.loading.largest(fine.times[:count])
        stiffest = max(largest(part.material.youngs_modulus) for part in case.parts)
        moved = stress / stiffest * np.ptp(fields.mesh.bounds, axis=0).min()
        scales = np.maximum(scales, [0 * stress, moved, stress])
    if fine.remnant:  # the last of a body has hardly any stress
        scales[Family.DISPLACEMENT :] = np.maximum(scales, _RESIDUAL * np.maximum.accumulate(scales, axis=1))[
            Family.DISPLACEMENT :
        ]
    differences = (field_errors(fields) / scales).max(axis=1)
    tabulated = any(varies(getattr(part.material, name) for name in REQUIRED) for part in case.parts)
    nonlinear = tabulated or case.inelastic or isinstance(fine.heat, Stepping)
    shared = _SHARED_IF_NONLINEAR if nonlinear else _SHARED_AT_CORNERS if fields.mesh.places else _SHARED
    over = fine.remnant.over(fine.times[:count]) if fine.remnant else False
    audited = audit(case, asked, _balance(fine, count), fields.mesh.mirrors, over)
    lost = audited.miss / max(1 - audited.miss, 0.01)  # as a share of the heat that entered
    least = max(case.tolerance * shared, _ROUNDING_MARGIN * fine.rounding, _AUDIT_MARGIN * lost)
    floors = np.full(scales.shape, least)
    if fine.loading and fine.loading.path.record.memories[-1].accumulated.any():
        shared_steps = _SHARED_BY_STEPS * fine.loading.accuracy * fine.loading.largest(fine.times[:count])
        floors[Family.DISPLACEMENT :] = np.maximum(least, shared_steps / scales[Family.STRESS])
    ratios = None if earlier is None or case.kinked else differences / np.maximum(earlier, 1e-300)
    factors = np.full(len(Family), max(_ACROSS_CORNERS * crosses_corners(case, fields), _AFTER_CUTS * cut))
    cracked = any(isinstance(own, Crack | Disbond) for own in case.defects)
    kinked = fields.mesh.dimension == 2 and any(isinstance(own, Held) and own.rise.rough for own in fine.loads.thermal)
    factors = np.maximum(factors, _IF_ROUGH * fields.order * np.array([kinked, cracked, False]))
    factors = np.maximum(factors, [_IN_SOLIDS * (fields.mesh.dimension == 3), 0, 0])
    factors = np.maximum(factors, _IN_OWN_SECTIONS * _is_own_section(case))
    factors[Family.DISPLACEMENT :] = _AFTER_FLOW if case.inelastic else factors[Family.DISPLACEMENT :]
    factors = np.maximum(factors, _AT_FRONTS * case.has_fronts)
    fields = with_lasting(blurred(case, calibrated(fields, scales, ratios, floors, factors)), lower, least)
    fields = with_tractions(case, in_zones(fields, pointwise.errors))
    resolved, fields = field_errors(fields), widened(fields, fine.unresolved(fine.times))
    errors = field_errors(fields)
    unresolved = bool(((errors - resolved) / scales > case.tolerance).any())

    def at_probes() -> Array:
        probes = sample_probes(case, lambda points, regions: fields.sample(fields.mesh.folded(points), regions))
        return (sample_errors(probes).max(axis=0, initial=0) / scales).max(axis=1)

    relative = (errors / scales).max(axis=1)
    if case.probes and any((block.zones != -1).any() for block in fields.mesh.blocks):  # even where cells do not count
        relative = np.maximum(relative, at_probes())
    if fine.remnant and coarse.remnant:
        relative[Family.TEMPERATURE] = max(relative[Family.TEMPERATURE], fine.remnant.doubt(coarse.remnant, fine.times))
    failure = fine.failure
    if not failure and count < len(case.times):
        failure = (
            f"the solve stopped after t = {case.times[count - 1]:g} s: the coarser solve that checks it failed there"
        )
    held = held_errors(case, relative, at_probes)
    if fields.lasting or (
        case.melts and fields.mesh.dimension > 1
    ):  # the error at a point is still the largest in its cell
        both = zip(fields.errors, pointwise.errors)
        fields = replace(fields, errors=[np.maximum(own, _AT_KINKS * each) for own, each in both])
    fields = with_jumps(case, fields, lower) if case.has_fronts else fields
    return Converged(fields.unfolded(), scales, relative, held, differences, fine, coarse, failure, audited, unresolved)


class _Ladder:
    """Solves one pair after another. Each solve is also a rung more accurate in time than the one before."""

    def __init__(self, case: Case, loads: Loads, mesher: Callable[[int], Mesh], progress: Progress) -> None:
        self.case, self.loads, self._mesher, self._dimension = case, loads, mesher, len(case.body.coordinates)
        self.linear = not (loads.stepped or case.inelastic)
        self.pace = Pace(self._dimension, not (self.linear or case.time.steady), progress)
        self._meshes: dict[tuple[int, int], Mesh | None] = {(0, 0): mesher(0)}
        self._asked = heat_asked(case, loads, mesher(0))
        self._rung = 0
        self._last: tuple[Pair, Converged] | None = None

    def mesh_of(self, pair: Pair) -> Mesh | None:
        key = pair.fineness, pair.rounds
        if key not in self._meshes and pair.rounds:
            assert self._last
            last, latest = self._last
            marks = None if latest.unresolved else marks_of(self.case, latest.fine, latest.coarse, latest.scales)
            mesh = self._meshes[last.fineness, last.rounds]
            self._meshes[key] = refined(mesh, marks) if mesh and marks else None
        elif key not in self._meshes:
            self._meshes[key] = self._mesher(pair.fineness)
        return self._meshes[key]

    def _is_new(self, pair: Pair) -> bool:
        return self._last is None or replace(self._last[0], order=pair.order) != pair

    def size_of(self, pair: Pair) -> Size | None:
        if not (mesh := self.mesh_of(pair)):
            return None
        order = order_after(pair.order, self._dimension)
        sizes = [budget.unknowns(mesh, own) for own in (order, pair.order)]
        seconds = sum(map(self.pace.expected, sizes[: 1 + self._is_new(pair)]))
        return Size(sizes[0], budget.fits(mesh, order, len(self.case.times)), self.pace.elapsed + seconds)

    def _solve(self, mesh: Mesh, order: int, rung: int, guide: Guide = NO_GUIDE, following: int = 0) -> Level:
        size = budget.unknowns(mesh, order)
        self.pace.begin(
            f"solving {len(mesh):,} cells at order {order}", size, following and budget.unknowns(mesh, following)
        )
        stepped = partial(self.pace.stepped, end=self.case.times[-1], earlier=guide.paces)
        level = Level(self.case, self.loads, mesh, order, rung, stepped, guide)
        self.pace.end()
        if not len(level.times):
            raise SolveError(f"{self.case.origin.name}: {level.failure}")
        return level

    def climb(self, pair: Pair, same_in_time: bool) -> tuple[Converged, bool]:
        """Also whether the rise in order paid. A new mesh may start as accurate in time as the last pair did."""
        case, order, higher, mesh = self.case, pair.order, order_after(pair.order, self._dimension), self.mesh_of(pair)
        assert mesh
        # Cuts that were planned from the last pair no longer hold.
        self._meshes = {key: own for key, own in self._meshes.items() if own is mesh or key == (pair.fineness + 1, 0)}
        if self._last:
            self._last[1].fine.release()
        if self._last is None or self._is_new(pair):
            guide = Guide(condition=self._last[1].fine.guide.condition) if self._last else NO_GUIDE
            self._rung, self._last = self._rung - same_in_time, None  # so that its memory is free for the next
            coarse, earlier = self._solve(mesh, order, self._rung, guide, higher), None
        else:
            coarse, earlier = self._last[1].fine, self._last[1].differences
        self._rung += 1
        coarse.release()
        fine = self._solve(mesh, higher, self._rung, coarse.guide)
        latest = _assess(case, fine, coarse, earlier, self._asked, pair.rounds > 0)
        narrow = LEAST_FACTOR * latest.reached <= case.tolerance < latest.reached and not _is_own_section(case)
        if narrow and earlier is None and self.linear and order > 2 and higher == order + 1 and not pair.rounds:
            # The rate of convergence may be all that is missing, and a lower order shows it at a fraction of the cost
            # of a higher one.
            lower = self._solve(mesh, order - 1, self._rung - 2)
            below = compare(coarse.response.fields, lower.response.fields)
            earlier = (field_errors(below) / latest.scales).max(axis=1)
            latest = _assess(case, fine, coarse, earlier, self._asked, False)
        self._last, named = (pair, latest), case.accuracy.families
        return latest, bool(earlier is None or latest.differences[named].max() < _PAYING * earlier[named].max())


def ceiling_of(case: Case, linear: bool, stress_alone: bool = False) -> Ceiling:
    """It is lower where only stress still misses a tolerance that nobody stated."""
    stepped, dimension, asked = (
        case.inelastic or not (linear or case.time.steady),
        len(case.body.coordinates),
        case.accuracy,
    )
    most, lower = (
        (_MOST_STEPPED_UNKNOWNS if stepped else _MOST_UNKNOWNS)[dimension],
        _MOST_FOR_STRESS[stepped][dimension - 1],
    )
    most = asked.size_limit or (min(most, lower) if stress_alone and asked.tolerance is None else most)
    return Ceiling(
        most, f"the size limit of {most:,}, which [accuracy] size_limit can raise", asked.time_limit or math.inf
    )


def _missing(case: Case, solved: Converged) -> float:
    """The share of the cells that miss the tolerance, and by more than what spreads from the worst."""
    blocks, named = solved.fields.mesh.blocks, case.accuracy.families
    errors = [(own / solved.scales)[block.zones == -1][:, named] for block, own in zip(blocks, solved.fields.errors)]
    cells = np.concatenate(errors).max(axis=(1, 2))
    return float((cells > max(case.tolerance, 1.01 * cells.min(initial=np.inf))).sum() / max(len(cells), 1))


def converge(case: Case, loads: Loads, mesher: Callable[[int], Mesh], progress: Progress) -> Converged:
    """`mesher` makes the mesh of a given fineness."""
    return next(approaches(case, loads, mesher, progress, 1.0))


def approaches(
    case: Case, loads: Loads, mesher: Callable[[int], Mesh], progress: Progress, slack: float
) -> Iterator[Converged]:
    """Each better answer that is within `slack` times the tolerance, and the last in any case."""
    mesh, dimension = mesher(0), len(case.body.coordinates)
    ladder = _Ladder(case, loads, lambda fineness: mesher(fineness) if fineness else mesh, progress)
    first = first_order(case, mesh)
    budget.require_room(case, mesh, first + 1)
    step: Pair | Stop = Pair(0, first)
    best, stalls = None, 0
    while isinstance(step, Pair):
        try:
            # The error is taken to lie in space, until a finer mesh has failed to help.
            latest, paying = ladder.climb(
                step, best is not None and (dimension > 1 or case.inelastic or case.melts) and not stalls
            )
        except np.linalg.LinAlgError:
            step = Stop("the equations of the next solve were singular to working precision")
            break
        stalls = 0 if best is None or latest.reached < _GAIN * best.reached else stalls + 1
        best = latest if best is None or latest.reached < best.reached or latest.failure else best
        if best.reached <= case.tolerance or (best.failure and not (best.fine.loading and best.fine.loading.collapse)):
            yield best
            return
        if best is latest and best.reached <= slack * case.tolerance:
            yield best
        ceiling = ceiling_of(case, ladder.linear, bool(best.held[: Family.STRESS].max() <= case.tolerance))
        standing = Standing(
            dimension,
            step,
            first,
            latest.reached / case.tolerance,
            case.inelastic or (paying and not case.melts),
            _missing(case, latest),
            stalls,
            ceiling,
            case.kinked,
        )
        step = next_step(standing, ladder.size_of)
    if best is None:
        raise SolveError(
            f"{case.origin.name}: the equations are singular to working precision. The body is too slender, "
            "its materials differ too much, or parts of it are joined at a single point"
        )
    yield replace(best, stop=step.reason)
