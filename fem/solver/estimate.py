"""The error of a solve: its difference from the solve before it, on the same mesh at a lower order.

The finer solve is the one reported. The difference bounds its error whenever the step in order at least halves the
error, and taking the largest difference in each cell keeps a chance agreement at one point from hiding it.
"""

from dataclasses import replace

import numpy as np

from fem._types import Array
from fem.case.material import REQUIRED
from fem.case.quantities import DISPLACEMENT, STRESS, TEMPERATURE, Family
from fem.case.schema import Case
from fem.case.values import Curve, value_at
from fem.elements import lagrange
from fem.elements.mesh import Mesh
from fem.solver.fields import Fields, Sample
from fem.stress.inelastic.body import PLASTIC

LEAST_FACTOR = 0.6  # however fast the differences shrink, this share of the last is stated as the error
_SLOWEST = 0.2  # differences that shrink by less are fits and starts; a load that is unresolved has its own bound
SPREAD = 0.2  # of the largest error, which spreads from where it is made
_AT_SINGULAR_PLACES = 2.5
_FAINT = 1e-3  # a field below this share of what it could be has no relative error to speak of
_OF_ZONES = 0.2  # of the rise within the singular zones: a smaller one outside them is measured against this
_OF_SHED = 0.5  # of the stress that a melt would have as a solid: a smaller one is measured against this
_LEAST_RISE = 1e-5  # K; a temperature of some hundred kelvin holds a smaller rise to too few digits


def by_family(magnitudes: Array) -> Array:
    """[..., family, frame]: the largest of each family's columns in [..., 10, frame]."""
    return np.maximum.reduceat(magnitudes, [TEMPERATURE, DISPLACEMENT.start, STRESS.start], axis=-2)


def lifted_difference(mesh: Mesh, index: int, order: int, fine: Array, lower: int, coarse: Array) -> Array:
    """[cell, node, 10, frame] of one block at the finer solve's nodes, in the frames that both have."""
    shape = mesh.blocks[index].shape
    count = min(fine.shape[-1], coarse.shape[-1])
    lifted = lagrange.values_at_nodes(shape, lower, order) @ coarse[..., :count].reshape(*coarse.shape[:2], -1)
    lifted = lifted.reshape(*fine.shape[:3], count)
    lifted -= fine[..., :count]
    lifted[:, :, STRESS][mesh.zoned_nodes(index, order)] = 0
    return lifted


def compare(fine: Fields, coarse: Fields) -> Fields:
    """The finer, with the differences as its errors."""
    errors = []
    for index, (own, other) in enumerate(zip(fine.states, coarse.states)):
        difference = lifted_difference(fine.mesh, index, fine.order, own, coarse.order, other)
        errors.append(by_family(np.abs(difference, out=difference).max(axis=1)))
    return replace(fine, errors=errors)


def _kinks(case: Case, fields: Fields, region: int) -> dict[Family, slice]:
    """Stress has a kink where yielding ends, and temperature where melting does. Only very small cells follow it."""
    own = [index for index, block in enumerate(fields.mesh.blocks) if block.region == region]
    if fields.lasting and any(fields.lasting.states[index][:, :, PLASTIC].any() for index in own):
        return {Family.STRESS: STRESS}
    melt = fields.mesh.dimension > 1 and case.parts[region].melt
    if melt and any(fields.states[index][:, :, TEMPERATURE].max() > melt.solidus for index in own):
        return {Family.TEMPERATURE: slice(TEMPERATURE, TEMPERATURE + 1)}
    return {}


def mean_shares(case: Case, fields: Fields, index: int, difference: Array) -> Array:
    """[cell, family, frame]: what counts of each cell's largest `difference`. In a part with a kink, the mean counts.
    That falls as the square of the order, so the finer solve has about half the difference."""
    shares, block, order = (
        np.ones((len(difference), len(Family), difference.shape[-1])),
        fields.mesh.blocks[index],
        fields.order,
    )
    for family, columns in _kinks(case, fields, block.region).items():
        shape, sizes = block.shape, np.abs(difference[:, :, columns]).max(axis=2)
        weights = np.abs(lagrange.quadrature(shape, order)[1] @ lagrange.basis_at_quadrature(shape, order, order)[:, 0])
        shares[:, family] = LEAST_FACTOR * weights @ sizes / weights.sum() / np.maximum(sizes.max(axis=1), 1e-300)
    return shares


def by_means(case: Case, fields: Fields, coarse: Fields) -> Fields:
    if not (fields.lasting or case.melts):
        return fields
    mesh, order, pairs = fields.mesh, fields.order, enumerate(zip(fields.states, coarse.states))
    differences = (lifted_difference(mesh, index, order, own, coarse.order, other) for index, (own, other) in pairs)
    shares = (mean_shares(case, fields, index, own) for index, own in enumerate(differences))
    return replace(fields, errors=[own * share for own, share in zip(fields.errors, shares)])


def with_lasting(fields: Fields, coarse: Fields, least: float) -> Fields:
    """Lasting strain has a kink where flow ends, so it converges by fits. `least` is the share that both may miss."""
    if not fields.lasting or not coarse.lasting:
        return fields
    own = compare(fields.lasting, coarse.lasting)
    regular = [each[block.zones == -1] for block, each in zip(own.mesh.blocks, own.states)]
    sizes = by_family(np.max([np.abs(each).max(axis=(0, 1), initial=0) for each in regular], axis=0))
    floor = np.maximum(SPREAD * field_errors(own), least * sizes)
    return replace(fields, lasting=replace(own, errors=[2 * np.maximum(each, floor) for each in own.errors]))


def crosses_corners(case: Case, fields: Fields) -> bool:
    """Whether the temperatures span a sharp corner of a property's table."""
    for block, states in zip(fields.mesh.blocks, fields.states):
        for table in (getattr(own, name) for own in case.parts[block.region].variants for name in REQUIRED):
            if isinstance(table, Curve) and table.bends(
                states[:, :, TEMPERATURE].min(), states[:, :, TEMPERATURE].max()
            ):
                return True
    return False


def calibrated(fields: Fields, scales: Array, ratios: Array | None, least: Array, factor: Array) -> Fields:
    """Turns differences into errors. `ratios` [family] say how much the difference shrank since the pair before.

    If the errors fall by ρ at each step, what remains is ρ / (1 - ρ) times the last difference; twice that is stated,
    or once that if it is more than twice the difference.
    An error also spreads from where it is made, and passes through zero in time. So no cell is credited with less than
    a fifth of the largest in its frame or the two beside it, nor with less than `least`, the relative error that
    may lie in both solves alike. A family that converges slowly and by fits has at least its `factor`.
    """
    factors = np.ones(3)
    if ratios is not None:
        remaining = ratios / np.maximum(1 - ratios, _SLOWEST)
        factors = np.maximum(np.clip(2 * remaining, LEAST_FACTOR, 2.0), np.minimum(remaining, 1 / _SLOWEST))
    factors = np.maximum(factors, factor)
    relative = np.zeros((3, scales.shape[1] + 2))
    relative[:, 1:-1] = field_errors(fields) / scales
    beside = np.maximum(relative[:, 1:-1], np.maximum(relative[:, 2:], relative[:, :-2]))
    floor = scales * np.maximum(SPREAD * beside, least)
    return replace(fields, errors=[np.maximum(errors, floor) * factors[:, None] for errors in fields.errors])


def in_zones(fields: Fields, differences: list[Array]) -> Fields:
    """At a singular place temperature and displacement go as r^λ, with λ down to about a half. Their error then falls
    as order^(-2λ), so that it is `order` times its last step; and the nodes see only about half of that step."""
    errors = []
    for block, own, difference in zip(fields.mesh.blocks, fields.errors, differences):
        slow = (block.zones >= 0)[:, None, None] & (np.arange(len(Family)) != Family.STRESS)[:, None]
        errors.append(np.maximum(own, slow * _AT_SINGULAR_PLACES * fields.order * difference))
    return replace(fields, errors=errors)


def widened(fields: Fields, extra: list[Array] | None) -> Fields:
    """With further errors for each block, which may run on past its last frame."""
    if extra is None:
        return fields
    return replace(fields, errors=[own + more[..., : own.shape[-1]] for own, more in zip(fields.errors, extra)])


def _departures(case: Case, highest: Array, lowest: Array) -> Array:
    """[family, frame] from the extremes [10, frame]; temperature counts from the initial one."""
    rest = np.zeros((10, 1))
    rest[TEMPERATURE] = case.rest
    return by_family(np.maximum(highest - rest, rest - lowest))


def with_floors(case: Case, scales: Array, thickness: float) -> Array:
    """A field that is nearly zero (the stress of a free, evenly warm body; what is left long after a pulse) has no
    relative error to speak of. It is measured against a thousandth of what the temperature could cause."""
    rise = scales[Family.TEMPERATURE]
    rise = np.maximum(rise, np.maximum(_FAINT * np.maximum.accumulate(rise), _LEAST_RISE))
    offset, initial = (
        max(abs(part.free - case.rest) if isinstance(part.free, float) else 0.0 for part in case.parts),
        case.rest,
    )
    strains = [abs(value_at(part.material.expansion, initial)) for part in case.parts]
    stresses = [strain * value_at(part.material.youngs_modulus, initial) for strain, part in zip(strains, case.parts)]
    intrinsic = max(abs(part.intrinsic_stress) for part in case.parts)
    melting = (own * (case.rest + rise > part.melt.solidus) for own, part in zip(stresses, case.parts) if part.melt)
    shed = _OF_SHED * rise * np.max([0 * rise, *melting], axis=0)
    share = _FAINT * (rise + offset)
    floors = [
        rise,
        np.maximum(share * max(strains) * thickness * _FAINT, 1e-30),
        np.maximum(share * min(filter(None, stresses), default=0), np.maximum(shed, max(_FAINT * intrinsic, 1e-9))),
    ]
    return np.maximum(scales, floors)


def sample_scales(case: Case, sample: Sample) -> Array:
    states = sample.states[(sample.zones < 0) & (sample.regions >= 0)]
    return _departures(case, states.max(axis=0), states.min(axis=0))


def field_scales(case: Case, fields: Fields) -> Array:
    """[family, frame]: the largest rise, displacement and stress outside the singular zones."""
    mesh = fields.mesh
    regular = [
        states[(block.zones < 0)[:, None] & ~mesh.zoned_nodes(index, fields.order)][None] if mesh.places else states
        for index, (block, states) in enumerate(zip(mesh.blocks, fields.states))
    ]
    regular = [states for states in regular if states.size] or fields.states
    highest = np.max([states.max(axis=(0, 1)) for states in regular], axis=0)
    lowest = np.min([states.min(axis=(0, 1)) for states in regular], axis=0)
    scales = _departures(case, highest, lowest)
    if mesh.places:
        anywhere = np.max(
            [np.abs(own[:, :, TEMPERATURE] - case.rest).max(axis=(0, 1)) for own in fields.states], axis=0
        )
        scales[Family.TEMPERATURE] = np.maximum(scales[Family.TEMPERATURE], _OF_ZONES * anywhere)
    return with_floors(case, scales, np.ptp(mesh.bounds, axis=0).min())


def sample_errors(sample: Sample) -> Array:
    """[point, family, frame], without the stress in singular zones, which is not held to the tolerance."""
    errors = np.nan_to_num(sample.errors)
    errors[sample.zones != -1, Family.STRESS] = 0
    return errors


def field_errors(fields: Fields) -> Array:
    """[family, frame]: the largest error outside the singular zones."""
    regular = [errors[block.zones == -1] for block, errors in zip(fields.mesh.blocks, fields.errors)]
    return np.concatenate(regular if any(map(len, regular)) else fields.errors).max(axis=0)
