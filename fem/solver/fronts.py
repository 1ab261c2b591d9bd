"""The cells beside a front that moves: where a melt begins, the rim of a crater, and a wave of heat.

Stress jumps or is singular there, and at a wave temperature too. Like a singular zone, those cells are not held to the
tolerance in that frame, and are left out of the peaks. Their ± is as large as the jump.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fem._types import Array
from fem.case.quantities import TEMPERATURE, Family
from fem.case.schema import Case
from fem.elements import lagrange
from fem.elements.mesh import Mesh
from fem.elements.patch import slopes_at_nodes
from fem.solver.estimate import by_family, field_errors
from fem.solver.fields import Fields

_BEYOND_RANGE = 1.5  # on the range in one cell, since a jump may be spread over several
_AT_KINKS = 0.5  # of the change from node to node: temperature only bends where a melt begins
_OF_WORST = 1.35  # two solves lag alike where the latent heat outweighs all other
_NEARLY_MOLTEN = 0.1  # of the rise to the melting point; but in a plate, what is so close to it counts as front
_ABOUT_RIMS = 0.3  # of a rim's radius
_UNTOUCHED = 0.1  # of the tolerance, times the crater's depth


def exempt_families(case: Case) -> list[Family]:
    """A melt has no shape of its own, but in a plate; and a wave puts a kink in the displacement."""
    plate = len(case.body.coordinates) == 1
    return [
        Family.STRESS,
        *[Family.TEMPERATURE] * plate,
        *[Family.DISPLACEMENT] * (case.relaxes or (case.melts and not plate)),
    ]


def with_neighbours(mesh: Mesh, marks: list[Array]) -> list[Array]:
    """From [cell, frame] of each block."""
    keys = np.unique(np.concatenate([own.vertices for own in mesh.blocks], axis=None))
    places, marked = (
        [np.searchsorted(keys, own.vertices) for own in mesh.blocks],
        np.zeros((len(keys), marks[0].shape[1]), bool),
    )
    for place, own in zip(places, marks):
        np.logical_or.at(marked, place, own[:, None])
    return [np.logical_or.reduce(marked[place], axis=1) for place in places]


def melt_fronts(case: Case, mesh: Mesh, states: Sequence[Array]) -> list[Array]:
    marks = []
    for block, own in zip(mesh.blocks, states):
        lowest, highest = own[:, :, TEMPERATURE].min(axis=1), own[:, :, TEMPERATURE].max(axis=1)
        if not (melt := case.parts[block.region].melt):
            marks.append(np.zeros(lowest.shape, bool))
        elif mesh.dimension == 1:
            marks.append(melt.crossed(lowest, highest))
        else:
            same = [each[:, :, TEMPERATURE] for other, each in zip(mesh.blocks, states) if other.region == block.region]
            molten = np.max([each.max(axis=(0, 1)) for each in same], axis=0) > melt.solidus
            marks.append(molten & (highest > melt.solidus - _NEARLY_MOLTEN * abs(melt.solidus - case.rest)))
    return with_neighbours(mesh, marks)


def crater_rims(case: Case, mesh: Mesh, order: int, sinking: Sequence[Array]) -> list[Array]:
    """About each place where the face that has receded meets that which has not."""
    marks = [np.zeros(own.shape[::2], bool) for own in sinking]
    least = _UNTOUCHED * case.tolerance * np.max([np.nan_to_num(own).max(axis=(0, 1)) for own in sinking], axis=0)
    for index, cells, number in mesh.facets(mesh.labels_of(["top"])) if mesh.dimension > 1 else ():
        own = sinking[index][cells[:, None], lagrange.facet(mesh.blocks[index].shape, order, number).nodes]
        rims = (own.max(axis=1) > least) & (own.min(axis=1) <= least)
        for block, mark in zip(mesh.blocks, marks):
            centres = mesh.blocks[index].centres[cells]
            mark |= (np.linalg.norm(block.centres[:, None] - centres, axis=2) < _ABOUT_RIMS * centres[:, 0]) @ rims
        marks[index][cells] |= rims
    return marks


def exempt(case: Case, fine: Fields, coarse: Fields) -> list[Array]:
    """[cell, family, frame] of each block: beside a front in either solve, or gone in either."""
    count, families = (
        min(own.states[0].shape[-1] for own in (fine, coarse)),
        np.isin(list(Family), exempt_families(case)),
    )
    found = [np.zeros((len(own), len(Family), count), bool) for own in fine.states]
    for fields in fine, coarse:
        for own, front in zip(found, fields.fronts or ()):
            own |= front[:, None, :count] & families[:, None]
        for own, sinking in zip(found, fields.sinking or ()):
            own |= np.isnan(sinking[:, :1, :count])
    return found


def aligned(fine: Fields, coarse: Fields) -> Fields:
    """The coarser solve at the places to which the finer one's nodes have sunk."""
    if not fine.sinking or not coarse.sinking:
        return coarse
    count, states = min(own.states[0].shape[-1] for own in (fine, coarse)), []
    fine, coarse = fine.frames(slice(count)), coarse.frames(slice(count))
    for index, (sunk, other) in enumerate(zip(fine.sinking or (), coarse.sinking or ())):
        block, own = fine.mesh.blocks[index], fine.states[index]
        table, inverse = slopes_at_nodes(block, fine.order)
        upward = np.einsum("cnr,rnm->cnm", inverse[:, :, -1], table)
        lifting = lagrange.values_at_nodes(block.shape, coarse.order, fine.order)
        shifts = np.nan_to_num((lifting @ other - sunk) / (1 - upward @ sunk))
        slopes = (upward @ own.reshape(*own.shape[:2], -1)).reshape(own.shape)
        lifted = (lifting @ coarse.states[index].reshape(len(own), lifting.shape[1], -1)).reshape(own.shape)
        states.append(lifted + slopes * shifts[:, :, None])
    return replace(coarse, order=fine.order, states=states)


def apart(case: Case, fields: Fields, coarse: Fields) -> Fields:
    """With no errors in what is exempt."""
    return replace(fields, errors=[own * ~out for own, out in zip(fields.errors, exempt(case, fields, coarse))])


def _across_waves(fields: Fields, masks: list[Array]) -> Array:
    """[family, frame]: the largest range in a run of exempt cells, since an old wave is spread over many."""
    order = np.concatenate([own.centres[:, 0] for own in fields.mesh.blocks]).argsort()
    states, marks = np.concatenate(fields.states)[order], np.concatenate(masks)[order, Family.TEMPERATURE]
    found = np.zeros((10, marks.shape[1]))
    for frame, own in enumerate(marks.T):
        for start, end in np.flatnonzero(np.diff(own, prepend=False, append=False)).reshape(-1, 2):
            found[:, frame] = np.maximum(found[:, frame], np.ptp(states[start:end, :, :, frame], axis=(0, 1)))
    return by_family(found)


def with_jumps(case: Case, fields: Fields, coarse: Fields) -> Fields:
    """Gives the cells that were exempt the largest range of any of them. In one that only the coarser solve has lost,
    that is of the whole field."""
    masks, count = exempt(case, fields, coarse), fields.errors[0].shape[-1]
    ranges = [by_family(np.ptp(own, axis=1)) for own in fields.states]
    jump = _BEYOND_RANGE * np.max([(own * mask).max(axis=0) for own, mask in zip(ranges, masks)], axis=0)
    jump = np.maximum(jump, _across_waves(fields, masks)) if case.relaxes else jump
    jump[Family.TEMPERATURE] *= _AT_KINKS / _BEYOND_RANGE / fields.order if case.melts else 1.0
    spread = by_family(np.ptp(np.concatenate([own.reshape(-1, 10, count) for own in fields.states]), axis=0))
    lost: list[Any] = (
        [np.isnan(own[:, :1, :count]) for own in coarse.sinking] if coarse.sinking else [False] * len(masks)
    )
    errors = [own + mask * np.where(gone, spread, jump) for own, mask, gone in zip(fields.errors, masks, lost)]
    return replace(fields, errors=errors, fronts=[own[:, Family.STRESS] for own in masks])


def blurred(case: Case, fields: Fields) -> Fields:
    """Both solves spread a sharp melting point alike, and a front that is a little off shifts all temperatures. So
    once anything has melted, none is surer than that spread, or in a plate than the worst."""
    blocks = zip(fields.mesh.blocks, fields.states)
    blurs = [
        (melt.blur + 1e-30) * (own[:, :, TEMPERATURE].max(axis=(0, 1)) > melt.solidus)
        for block, own in blocks
        if (melt := case.parts[block.region].melt)
    ]
    if not blurs:
        return fields
    blur = np.maximum.accumulate(np.max(blurs, axis=0))
    worst = field_errors(fields)[Family.TEMPERATURE] * (blur > 0) * (fields.mesh.dimension == 1) * _OF_WORST
    least = np.outer(np.equal(list(Family), Family.TEMPERATURE), np.maximum(blur, worst))
    return replace(fields, errors=[np.maximum(own, least) for own in fields.errors])
