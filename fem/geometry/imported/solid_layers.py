"""Thin cells in a user's solid: along its singular edges and the edges of each front, and under the fronts."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from fem._types import Array
from fem.case.schema import Case
from fem.elements import lagrange
from fem.elements.mesh import Cells, Mesh, by_region, unit
from fem.elements.places import Place, Surroundings
from fem.geometry.cutting import both_ways, cut, directed, strands, without_cracks
from fem.geometry.extent import in_space
from fem.geometry.imported.fitting import STRAIGHT, Front, fronts_of, layers_for
from fem.geometry.layering import refine_towards
from fem.loads.build import Loads
from fem.loads.terms import Drive, Inflow

_FAINT = 0.03  # of the tolerance, times the largest flux: under less, a front needs no layers
_ON_PLACE, _IN_ZONE = 0.03, 0.25  # of a place's radius: how near an edge is to lie on it, and the cells beside it
_GENTLE = 0.375  # of a layer to the last; the low orders of a solid cannot follow the tail of a front across more
_STEP = 1e-3  # of the depth of a front, over which a load's slope is taken
_SLACK = 2.0  # an edge is slanted, and so longer than its cell is thick


@dataclass(frozen=True)
class Edges:
    """The keys [edge, 2] of the `ends` of edges, and how thick the cells beside each may be."""

    ends: Array
    thicknesses: Array


def _joined(parts: Sequence[Edges]) -> Edges:
    return Edges(
        np.concatenate([np.zeros((0, 2), np.uint64), *(own.ends for own in parts)]),
        np.concatenate([np.zeros(0), *(own.thicknesses for own in parts)]),
    )


def edges_along(blocks: Sequence[Cells], places: Sequence[Place], density: int) -> Edges:
    """Those that lie on the singular places. They are found anew, since the cells may have been cut."""
    surroundings, radii, found = Surroundings(places), np.array([own.radius for own in places]), []
    for block in blocks if places else ():
        pairs = np.concatenate([own.pairs for own in strands(block.shape)])
        corners = lagrange.nodes(block.shape, 1)[pairs]
        points = block.at(np.concatenate([corners, corners.mean(axis=1, keepdims=True)], axis=1).reshape(-1, 3))
        near = surroundings(points.reshape(-1, 3))
        on = (near.shares < _ON_PLACE).reshape(len(block), -1, 3).all(axis=2)
        middles = near.places.reshape(len(block), -1, 3)[on, 2]
        found.append(Edges(block.vertices[:, pairs][on], _IN_ZONE * radii[middles] / density))
    return _joined(found)


def _sides(shape: str) -> Array:
    return np.array([lagrange.facet(shape, 1, number).nodes for number in range(lagrange.facet_count(shape))])


def _strong(case: Case, fronts: list[Front]) -> list[Array]:
    """For each front, the facets that its load reaches."""
    sizes = [
        np.abs(own.term.flux.shape(in_space(case)(own.facets.nodes(3)))).max(axis=1)
        if isinstance(own.term, Inflow) and own.term.flux.separable
        else np.ones(len(own.facets))
        for own in fronts
    ]
    largest = {
        own.term: max(size.max() for other, size in zip(fronts, sizes) if other.term is own.term) for own in fronts
    }
    return [size >= _FAINT * case.tolerance * largest[own.term] for own, size in zip(fronts, sizes)]


def _sloping(case: Case, fronts: list[Front]) -> Array:
    """For each side of each facet: whether the load changes across it by enough to matter, within the front's depth."""
    changes, largest = [], dict[Drive, float]()
    for front in fronts:
        ends = front.facets.nodes(1)[:, _sides(front.facets.shape)]
        middles, along = ends.mean(axis=2), unit(ends[:, :, 1] - ends[:, :, 0])
        inward = front.facets.centres[:, None] - middles
        inward = _STEP * front.thickness * unit(inward - along * (inward * along).sum(axis=2, keepdims=True))
        own = {}
        for drive in (drive for drive in front.term.drives if drive.profile):
            outer, inner = (
                np.array([drive.shape(points, time) for time in case.times]) for points in (middles, middles + inward)
            )
            own[drive] = np.abs(inner - outer).max(axis=0).ravel() / _STEP
            largest[drive] = max(largest.get(drive, 0.0), np.abs(outer).max())
        changes.append((np.zeros(middles[..., 0].size, bool), own))
    least = _FAINT * case.tolerance
    return np.concatenate(
        [np.any([none, *(size > least * largest[drive] for drive, size in own.items())], 0) for none, own in changes]
    )


def _front_edges(case: Case, loads: Loads, mesh: Mesh, density: int) -> tuple[Edges, Edges]:
    """The edges of the facets of all fronts that are too thin for their cells; and those of them at which the face ends
    or folds, unless it does so against rollers, which act as a mirror for a load that has no slope there."""
    fronts = [own for own in fronts_of(case, loads, mesh, density) if own.thickness < np.inf]
    strong = _strong(case, fronts)
    needy = {own.term for own, chosen in zip(fronts, strong) if own.layers[chosen].any()}
    rows = [(own, _sides(own.facets.shape), chosen) for own, chosen in zip(fronts, strong) if own.term in needy]
    every = _joined(
        [
            Edges(
                own.facets.vertices[:, sides].reshape(-1, 2), np.where(chosen, own.thickness, np.inf).repeat(len(sides))
            )
            for own, sides, chosen in rows
        ]
    )
    if not rows:
        return every, every
    normals = np.concatenate([own.normals[:, sides].mean(axis=2).reshape(-1, 3) for own, sides, _ in rows])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    which = np.unique(every.ends.sum(axis=1), return_inverse=True)[1]
    sums, counts = np.column_stack([np.bincount(which, own)[which] for own in normals.T]), np.bincount(which)[which]
    rollers = mesh.labels_of(face for own in case.supports if own.type == "roller" for face in own.on)
    mirrors = [mesh.blocks[index].facets(cells, number) for index, cells, number in mesh.facets(rollers)]
    mirrored = np.concatenate([every.ends[:0, 0], *(own.facet_keys() for own in mirrors)], axis=None)
    ends = (counts % 2 == 1) & (~np.isin(every.ends.sum(axis=1), mirrored) | _sloping(case, [own[0] for own in rows]))
    ends |= np.linalg.norm(sums, axis=1) < STRAIGHT * counts
    needed = every.thicknesses < np.inf
    return Edges(every.ends[needed], every.thicknesses[needed]), Edges(
        every.ends[needed & ends], every.thicknesses[needed & ends]
    )


def _leaving(blocks: list[Cells], edges: Edges) -> tuple[Array, Array]:
    """The other edges [edge, 2] that start on these, and how many times too long each is."""
    keys, which = np.unique(edges.ends, return_inverse=True)
    allowed = np.full(len(keys), np.inf)
    np.minimum.at(allowed, which.ravel(), edges.thicknesses.repeat(2))
    found, lengths = [], []
    for block in blocks:
        block = block[np.flatnonzero(np.isin(block.vertices, keys).any(axis=1))]
        pairs = np.concatenate([own.pairs[:, ::way] for own in strands(block.shape) for way in (1, -1)])
        found.append(block.vertices[:, pairs].reshape(-1, 2))
        lengths.append(np.linalg.norm(np.diff(block.nodes(1)[:, pairs], axis=2), axis=3).ravel())
    ends, length = np.concatenate(found), np.concatenate(lengths)
    chosen = np.isin(ends[:, 0], keys) & ~np.isin(directed(ends), both_ways(edges.ends))
    return ends[chosen], length[chosen] / allowed[np.searchsorted(keys, ends[chosen, 0])]


def _in_sheets(blocks: list[Cells], edges: Edges) -> list[Cells]:
    """Bricks are cut right across. That may cut the `edges` themselves, whose halves then stay as they are."""
    ends, excess = _leaving(blocks, edges)
    for _ in range(layers_for(excess.max(initial=1.0))):
        if (excess > 1).any():
            blocks = cut(blocks, directed(ends[excess > 1]))
            ends, excess = _leaving(blocks, edges)
    return blocks


def _in_layers(blocks: list[Cells], edges: Edges) -> list[Cells]:
    """All vertices of a connected set of edges get as many layers, and an edge that bridges it is halved first."""
    ends, excess = _leaving(blocks, edges)
    if excess.max(initial=0) <= _SLACK:
        return blocks
    if (bridging := np.isin(ends[:, 1], edges.ends)).any():
        blocks = cut(blocks, both_ways(ends[bridging]))
        ends, excess = _leaving(blocks, edges)
    keys, which = np.unique(edges.ends, return_inverse=True)
    graph = sparse.coo_array((np.ones(len(edges.ends)), tuple(which.reshape(-1, 2).T)), (len(keys),) * 2)
    count, sets = connected_components(graph, directed=False)
    layers = np.zeros(count, int)
    np.maximum.at(layers, sets[np.searchsorted(keys, ends[:, 0])], layers_for(excess / _SLACK, _GENTLE))
    return refine_towards(blocks, keys, layers[sets], _GENTLE)


def solid_with_layers(case: Case, loads: Loads, mesh: Mesh, singular: Edges, density: int) -> list[Cells]:
    """Without tetrahedra, the `singular` edges are left to the estimate, whose cuts are then thin enough."""
    blocks, shapes = list(mesh.blocks), {block.shape for block in mesh.blocks}
    layered = _in_sheets if shapes == {"hexahedron"} else _in_layers
    edges = _joined([_front_edges(case, loads, mesh, density)[1], *[singular] * ("tetra" in shapes)])
    blocks = without_cracks(blocks, partial(layered, edges=edges)) or blocks
    edges = _front_edges(case, loads, Mesh(by_region(blocks), mesh.faces), density)[0]
    return without_cracks(blocks, partial(layered, edges=edges)) or blocks
