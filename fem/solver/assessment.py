"""The stated error of a solve, from the one before it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fem._types import Array
from fem.case.bodies import Crack, Disbond
from fem.case.material import REQUIRED
from fem.case.quantities import Family
from fem.case.schema import Case
from fem.case.values import largest, varies
from fem.heat.audit import Audit, audit
from fem.heat.conduction import Balance
from fem.heat.stepping import Stepping
from fem.loads.terms import Held
from fem.solver.estimate import (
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
from fem.solver.level import Level
from fem.solver.tractions import with_tractions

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


def is_own_section(case: Case) -> bool:
    return not (case.layers or case.time.steady) and len(case.body.coordinates) == 2


def assess(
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
    factors = np.maximum(factors, _IN_OWN_SECTIONS * is_own_section(case))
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
