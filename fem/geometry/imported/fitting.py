"""Fits a user's section to its loads: smaller cells under a narrow footprint, thin ones under a fresh front."""

import math

import numpy as np

from fem._types import Array
from fem.case.schema import Case
from fem.elements import lagrange
from fem.elements.mesh import Cells, Mesh, by_region
from fem.geometry.extent import in_space
from fem.geometry.footprint import courses_of, rough_cells
from fem.geometry.refine import RATIO, bisect, refine_towards
from fem.geometry.sizing import diffusivities, front_age, shock_age, shocks
from fem.loads.build import Loads
from fem.loads.terms import Film, Term

# What these leave unresolved has its bound in the stated errors, and a warning.
_MOST_ADDED, _MOST_LAYERS = 2500, 12
_STRAIGHT = 0.98  # the mean of two normals that are 23° apart


def _rough_edges(case: Case, term: Term, mesh: Mesh) -> list[Array]:
    pieces = [
        mesh.blocks[index].facets(cells, number) for index, cells, number in mesh.facets(mesh.labels_of(term.faces))
    ]
    pieces += [block[np.isin(block.regions, getattr(term, "regions", ()))] for block in mesh.blocks]
    found = []
    for drive in (drive for drive in term.drives if drive.profile):
        for cells, rough in rough_cells(case, term, drive, [own for own in pieces if len(own)]):
            found.append((cells.vertices.sum(axis=1) if term.faces else cells.facet_keys())[rough].ravel())
    return found


def with_small_cells(case: Case, loads: Loads, mesh: Mesh) -> list[Cells]:
    blocks = list(mesh.blocks)
    while True:
        current = Mesh(tuple(blocks), mesh.faces)
        edges = [own for term in (*loads.thermal, *loads.pushes) for own in _rough_edges(case, term, current)]
        if not sum(map(len, edges)):
            return blocks
        finer = bisect(blocks, np.concatenate(edges))
        if sum(map(len, finer)) > len(mesh) + _MOST_ADDED:
            return blocks
        blocks = finer


def _age(case: Case, term: Term, mesh: Mesh, facets: Cells, thickness: float) -> float:
    age = front_age(case, term, mesh)
    if shocks(case, term, mesh):
        coefficient = math.inf
        if isinstance(term, Film):
            points = in_space(case)(facets.geometry)
            coefficient = np.abs(term.coefficient.shape(points)).max() if term.coefficient.separable else 1.0
            coefficient *= max(own.largest for own in courses_of(case, term, term.coefficient, mesh))
        age = min(age, shock_age(case.parts[facets.region], 2 * thickness, coefficient))
    return age


def _layers_wanted(case: Case, loads: Loads, mesh: Mesh, density: int) -> tuple[Array, Array, Array]:
    """For each end of each facet at which a front starts: its vertex, the geometric layers that it needs, and the
    facet's normal."""
    keys, levels, normals = [np.zeros(0, np.uint64)], [np.zeros(0, int)], [np.zeros((0, 2))]
    for term in () if case.time.steady else loads.thermal:
        for index, cells, number in mesh.facets(mesh.labels_of(term.faces)):
            block = mesh.blocks[index]
            facets, thicknesses = block.facets(cells, number), density * block.thicknesses(cells, number)
            age = _age(case, term, mesh, facets, float(thicknesses.max()))
            skin = math.sqrt(diffusivities(case.parts[facets.region])[0] * age)
            needed = np.ceil(np.log(np.maximum(thicknesses / (1.5 * skin), 1.0)) / math.log(1 / RATIO))
            keys.append(facets.vertices.ravel())
            levels.append(np.repeat(needed.astype(int).clip(max=_MOST_LAYERS), 2))
            normals.append(block.unit_normals(cells, number, lagrange.nodes("line", 1)).reshape(-1, 2))
    return np.concatenate(keys), np.concatenate(levels), np.concatenate(normals)


def with_layers(case: Case, loads: Loads, mesh: Mesh, corners: Array, density: int) -> list[Cells]:
    """Geometric layers about the singular `corners` and the ends of each front, and then under the fronts. The mesh is
    `density` times finer than it was drawn, and so are its layers."""
    keys, levels, normals = _layers_wanted(case, loads, mesh, density)
    which = np.unique(keys, return_inverse=True)[1]
    sums = np.column_stack([np.bincount(which, own)[which] for own in normals.T])
    counts = np.bincount(which)[which]
    ends = (counts % 2 == 1) | (np.linalg.norm(sums, axis=1) < _STRAIGHT * counts)
    blocks = refine_towards(
        list(mesh.blocks),
        np.append(keys[ends], corners),
        np.append(levels[ends] + (levels[ends] > 0), np.full(len(corners), 3)),
    )
    keys, levels, _ = _layers_wanted(case, loads, Mesh(by_region(blocks), mesh.faces), density)
    return refine_towards(blocks, keys, levels)
