"""Fits a user's mesh to its loads: smaller cells under a narrow footprint, thin ones under a fresh front."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fem._types import Array
from fem.case.parts import diffusivities
from fem.case.schema import Case
from fem.elements import lagrange
from fem.elements.mesh import Cells, Mesh, by_region
from fem.geometry.buried import Entrances
from fem.geometry.cutting import both_ways, cut, directed, edges_of, lengths_of, without_cracks
from fem.geometry.extent import in_space
from fem.geometry.footprint import courses_of, rough_cells
from fem.geometry.layering import refine_towards
from fem.geometry.refine import RATIO, bisect
from fem.geometry.sizing import front_age, shock_age, shocks
from fem.loads.build import Loads
from fem.loads.terms import Film, Term

# What these leave unresolved has its bound in the stated errors, and a warning.
_MOST_ADDED, _MOST_LAYERS = 2500, 12
STRAIGHT = 0.98  # the mean of two normals that are 23° apart
_SKINS = {2: 1.5, 3: 2.0}  # by dimension: diffusion lengths in the outermost cell


def _rough(case: Case, term: Term, mesh: Mesh) -> Iterator[Cells]:
    """The facets, or for a source the cells, that are too large for it."""
    pieces = [
        mesh.blocks[index].facets(cells, number) for index, cells, number in mesh.facets(mesh.labels_of(term.faces))
    ]
    pieces += [block[np.isin(block.regions, getattr(term, "regions", ()))] for block in mesh.blocks]
    for drive in (own for each in term.drives if each.profile for own in each.standing()):
        for cells, rough in rough_cells(case, term, drive, [own for own in pieces if len(own)]):
            yield from [cells[rough]] * bool(len(rough))


def _smaller(blocks: list[Cells], rough: list[Cells]) -> list[Cells] | None:
    if blocks[0].geometry.shape[2] == 2:
        edges = (own.vertices.sum(axis=1) if own.shape == "line" else own.facet_keys() for own in rough)
        return bisect(blocks, np.concatenate(list(edges), axis=None))
    ends = []
    for own in rough:
        lengths = lengths_of(own)
        ends.append(edges_of(own, lengths > 0.6 * lengths.max(axis=1, keepdims=True)))
        for block in (block for block in blocks if block.shape != "tetra"):  # in which no cut spreads to the depth
            under = block[np.isin(block.vertices, own.vertices).sum(axis=1) > 2]
            depths = lengths_of(under) if len(under) else np.zeros((0, 0))
            ends += [edges_of(under, depths >= np.median(lengths.max(axis=1)))] if len(under) else []
    return without_cracks(blocks, partial(cut, names=both_ways(np.concatenate(ends))))


def with_small_cells(case: Case, loads: Loads, mesh: Mesh) -> list[Cells]:
    blocks = list(mesh.blocks)
    while True:
        current = Mesh(tuple(blocks), mesh.faces)
        rough = [own for term in loads.terms for own in _rough(case, term, current)]
        finer = _smaller(blocks, rough) if rough else None
        if finer is None or sum(map(len, finer)) > len(mesh) + _MOST_ADDED:
            return blocks
        blocks = finer


def _age(case: Case, term: Term, mesh: Mesh, facets: Cells, thickness: float) -> float:
    age = front_age(case, term, mesh)
    if shocks(case, term, mesh):
        coefficient = math.inf
        if isinstance(term, Film):
            points = in_space(case)(facets.geometry)
            coefficient = (
                np.abs(term.coefficient.shape(points)).max() if term.coefficient.separable else term.coefficient.scale
            )
            coefficient *= max(own.largest for own in courses_of(case, term, term.coefficient, mesh))
        age = min(age, shock_age(case.parts[facets.region], 2 * thickness, coefficient))
    return age


def layers_for(shares: Array, ratio: float = RATIO) -> Array:
    """How many geometric layers make a cell so many times thinner."""
    return np.ceil(np.log(np.maximum(shares, 1.0)) / math.log(1 / ratio) - 1e-6).astype(int).clip(max=_MOST_LAYERS)


@dataclass(frozen=True)
class Front:
    """Facets at which a front starts, with the `normals` [facet, vertex, axis], and for each the `layers` that it
    needs for the outermost to be `thickness` thick."""

    term: Term
    facets: Cells
    normals: Array
    layers: Array
    thickness: float


def fronts_of(case: Case, loads: Loads, mesh: Mesh, density: int) -> Iterator[Front]:
    """The mesh is `density` times finer than it was drawn, and so are its layers."""
    for term in () if case.time.steady else loads.thermal:
        for index, cells, number in mesh.facets(mesh.labels_of(term.faces)):
            block = mesh.blocks[index]
            facets, thicknesses = block.facets(cells, number), block.thicknesses(cells, number)
            age = _age(case, term, mesh, facets, density * float(thicknesses.max()))
            wanted = _SKINS[mesh.dimension] * math.sqrt(diffusivities(case.parts[facets.region])[0] * age) / density
            normals = block.unit_normals(cells, number, lagrange.nodes(facets.shape, 1))
            yield Front(term, facets, normals, layers_for(thicknesses / wanted), wanted)


def _layers_wanted(case: Case, loads: Loads, mesh: Mesh, density: int) -> tuple[Array, Array, Array]:
    """For each end of each facet of a section's fronts: its vertex, its layers, and the facet's normal."""
    fronts = list(fronts_of(case, loads, mesh, density))
    return (
        np.concatenate([np.zeros(0, np.uint64), *(own.facets.vertices.ravel() for own in fronts)]),
        np.concatenate([np.zeros(0, int), *(own.layers.repeat(2) for own in fronts)]),
        np.concatenate([np.zeros((0, 2)), *(own.normals.reshape(-1, 2) for own in fronts)]),
    )


def section_with_layers(
    case: Case, loads: Loads, mesh: Mesh, corners: Array, layers: Array, density: int
) -> list[Cells]:
    """So many geometric `layers` about the singular `corners`, and more about the ends of each front and under it."""
    keys, levels, normals = _layers_wanted(case, loads, mesh, density)
    which = np.unique(keys, return_inverse=True)[1]
    sums = np.column_stack([np.bincount(which, own)[which] for own in normals.T])
    counts = np.bincount(which)[which]
    ends = (counts % 2 == 1) | (np.linalg.norm(sums, axis=1) < STRAIGHT * counts)
    blocks = refine_towards(
        list(mesh.blocks), np.append(keys[ends], corners), np.append(levels[ends] + (levels[ends] > 0), layers)
    )
    keys, levels, _ = _layers_wanted(case, loads, Mesh(by_region(blocks), mesh.faces), density)
    return refine_towards(blocks, keys, levels)


def skins_of(case: Case, loads: Loads, mesh: Mesh, density: int) -> list[tuple[Term, float]]:
    """For each term that starts a front: the diffusion distance, in √s, of the first cell that it may enter."""
    skins = {
        term: _SKINS[mesh.dimension] * math.sqrt(front_age(case, term, mesh)) / density
        for term in (() if case.time.steady else loads.thermal)
    }
    for front in fronts_of(case, loads, mesh, density):
        root = math.sqrt(diffusivities(case.parts[front.facets.region])[0])
        skins[front.term] = min(skins[front.term], front.thickness / root)
    return [(term, skin) for term, skin in skins.items() if skin < math.inf]


def _at_once(entrances: Entrances, layers: Array) -> list[Cells]:
    """So many `layers` behind each entrance. In a solid all get as many, so that its wedges can follow."""
    if entrances.mesh.dimension == 3:
        layers = layers.max() * (layers > 0)
    keys = [entrances.vertices_before(np.flatnonzero(layers > level)) for level in range(layers.max())]
    return refine_towards(list(entrances.mesh.blocks), *np.unique(np.concatenate(keys), return_counts=True))


def with_buried_layers(case: Case, mesh: Mesh, skins: list[tuple[Term, float]]) -> list[Cells]:
    """Geometric layers wherever a front comes out of thin cells into thick ones. Bricks are cut right across. Other
    cells get all their layers at once: among the slivers of a cut, a second look would always find more to cut."""
    for _ in range(_MOST_LAYERS if skins else 0):
        entrances, blocks, finer = Entrances(case, mesh), list(mesh.blocks), None
        layers = layers_for(np.max([entrances.excess(term, skin) for term, skin in skins], axis=0))
        if not layers.any():
            break
        if all(block.shape == "hexahedron" for block in blocks):
            finer = without_cracks(blocks, partial(cut, names=directed(entrances.edges_from(np.flatnonzero(layers)))))
        if finer is None:
            return _at_once(entrances, layers)
        mesh = replace(mesh, blocks=by_region(finer))
    return list(mesh.blocks)
