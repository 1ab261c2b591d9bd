"""Which cells to cut, and across which direction, from the difference between two solves."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fem._types import Array
from fem.case.quantities import Family
from fem.case.schema import Case
from fem.elements import lagrange
from fem.elements.locate import locator_of
from fem.elements.mesh import Cells, Mesh, by_region
from fem.elements.places import Surroundings
from fem.geometry.cutting import both_ways, cut, edges_of, lengths_of, strands, without_cracks
from fem.geometry.zones import with_zones
from fem.solver.estimate import SPREAD, by_family, lifted_difference, mean_shares
from fem.solver.fronts import aligned, exempt
from fem.solver.level import Level

_AIM = 0.45  # of the tolerance: cells that differ by more are cut, so that the next pair meets it with room to spare
_OF_WORST = 0.05  # but not those below this share of the worst, whose error may have spread from there
# An error that is made in a cell ripples along the direction that is too coarse. One that is smooth there comes from
# elsewhere, or from the time steps.
_RIPPLE, _OF_ROUGHEST = 0.2, 0.6  # the least share of the difference, and of the roughest direction's ripple
_GAIN = 6  # a cut takes at least this factor off a smooth field's error; a cell that needs more is cut again
_MOST_CUTS = 3
_OF_LONGEST = 0.8  # the edges of a triangle or tetrahedron that are cut
# An error in a zone, at the share s of its radius from the place, shows outside as about this times s ^ 1.5.
_LEAK = 0.3
_INWARD = 1e-3  # of the way to its cell's centre, so that a node belongs to one cell


@dataclass(frozen=True)
class Marks:
    """The cells at `points` are to be halved `counts` times across the `factors` [mark, factor] of their shape."""

    points: Array
    regions: Array
    factors: Array
    counts: Array


def _weights(case: Case, mesh: Mesh, block: Cells, probed: Array) -> Array:
    """[cell, family]: how much of each cell's difference counts against the tolerance."""
    weights = np.where((block.zones == -1)[:, None], 1.0, np.zeros(len(Family)))
    if (zoned := block.zones >= 0).any():
        shares = Surroundings(mesh.places)(block[zoned].nodes(1).reshape(-1, mesh.dimension)).shares
        shares = shares.reshape(zoned.sum(), -1)
        weights[zoned] = (_LEAK * shares.max(axis=1) ** 1.5 * (shares.min(axis=1) < 1))[:, None]
    weights *= SPREAD if case.accuracy.where == "probes" else 1.0
    weights[probed, : Family.STRESS] = 1.0
    weights[probed & (block.zones == -1)] = 1.0
    return weights * np.isin(np.arange(len(Family)), case.accuracy.families)


def marks_of(case: Case, fine: Level, coarse: Level, scales: Array) -> Marks | None:
    """None if no error is made in any cell in particular."""
    mesh, order = fine.space.mesh, fine.space.order
    probes = np.array([probe.at for probe in case.probes]).reshape(-1, mesh.dimension)
    probed = locator_of(mesh)(mesh.folded(probes), np.array([case.part_index(own.layer) for own in case.probes], int))
    fields, other = fine.response.fields, aligned(fine.response.fields, coarse.response.fields)
    rows, left_out = [], case.has_fronts and exempt(case, fields, other)
    for index, (block, states, lower) in enumerate(zip(mesh.blocks, fields.states, other.states)):
        weights = _weights(case, mesh, block, np.isin(np.arange(len(block)), probed.cell[probed.block == index]))
        difference = lifted_difference(mesh, index, order, states, other.order, lower)
        sizes = by_family(np.abs(difference)) / scales * weights[:, None, :, None] / case.tolerance
        sizes *= mean_shares(case, fields, index, difference)[:, None]
        sizes *= ~left_out[index][:, None] if left_out else 1.0
        cells = np.flatnonzero(sizes.max(axis=(1, 2, 3)) > _AIM)
        if not len(cells):
            continue
        node, family, frame = np.unravel_index(sizes[cells].reshape(len(cells), -1).argmax(axis=1), sizes.shape[1:])
        worst, picked = difference[cells, :, :, frame], (np.arange(len(cells)), family, 0)
        ripples = np.zeros((len(cells), 3))
        for factor, matrix in enumerate(lagrange.ripples(block.shape, order, int(order > 2))):
            ripples[:, factor] = by_family(np.abs(matrix @ worst).max(axis=1)[..., None])[picked]
        ripples /= by_family(np.abs(worst).max(axis=1)[..., None])[picked][:, None]
        points = block[cells].at(
            (1 - _INWARD) * lagrange.nodes(block.shape, order) + _INWARD * lagrange.centre(block.shape)
        )
        rows.append((points[picked[0], node], block.regions[cells], ripples, sizes[cells, node, family, frame]))
    if not rows:
        return None
    points, regions, ripples, excess = map(np.concatenate, zip(*rows))
    kept = (ripples.max(axis=1) > _RIPPLE) & (excess > _OF_WORST * excess.max())
    if excess[kept].max(initial=0) < 0.5 * excess.max():
        return None
    counts = np.ceil(np.log(excess / _AIM) / np.log(_GAIN)).clip(1, _MOST_CUTS)
    factors = ripples > _OF_ROUGHEST * ripples.max(axis=1, keepdims=True)
    return Marks(points[kept], regions[kept], factors[kept], counts[kept])


def refined(mesh: Mesh, marks: Marks) -> Mesh | None:
    """None if the cells cannot be cut."""
    for done in range(int(marks.counts.max())):
        left = marks.counts > done
        found, ends = locator_of(mesh)(marks.points[left], marks.regions[left]), [np.zeros((0, 2), np.uint64)]
        for index in set(found.block.tolist()) - {-1}:
            block, factors = (
                mesh.blocks[index][found.cell[found.block == index]],
                marks.factors[left][found.block == index],
            )
            lengths, owners = lengths_of(block), np.array([own.factor for own in strands(block.shape)])
            longest = np.stack([lengths[:, owners == own].max(axis=1) for own in owners], axis=1)
            ends.append(edges_of(block, factors[:, owners] & (lengths > _OF_LONGEST * longest)))
        if not (blocks := without_cracks(mesh.blocks, partial(cut, names=both_ways(np.concatenate(ends))))):
            return None
        mesh = replace(mesh, blocks=by_region(with_zones(blocks, mesh.places)))
    return mesh
