"""The mesh of a case whose body is a user's file: materials, faces, and warnings about its quality."""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from fem._types import Array
from fem.case.schema import Case
from fem.elements.lagrange import facet
from fem.elements.locate import Locator
from fem.elements.mesh import Cells, Labels, Mesh, by_region, join
from fem.geometry.imported.drawing import Drawing, where
from fem.geometry.imported.finishing import finished_drawing
from fem.geometry.imported.fitting import (
    layers_for,
    section_with_layers,
    skins_of,
    with_buried_layers,
    with_small_cells,
)
from fem.geometry.imported.singular import Singular, find_places
from fem.geometry.imported.solid_layers import edges_along, solid_with_layers
from fem.geometry.refine import halve
from fem.geometry.zones import clear_of_loads, with_zones
from fem.loads.build import Loads

_LAYERS_IN_ZONE = 2  # of a section, within the radius of a singular place


def _named_faces(case: Case, drawing: Drawing) -> dict[str, Array]:
    faces: dict[str, Array] = {}
    tables: dict[str, tuple[Any, ...]] = {"heat": case.heats, "support": case.supports, "pressure": case.pressures}
    wanted = [
        ((table, index, "on"), name)
        for table, items in tables.items()
        for index, item in enumerate(items)
        for name in getattr(item, "on", ())
    ]
    everyone = np.concatenate([block.facet_keys().ravel() for block in drawing.blocks])
    for key, name in [*wanted, *([(("hologram", "face"), case.hologram.face)] if case.hologram.face else [])]:
        faces[name] = drawing.group(name, drawing.dimension - 1, case.origin, key)
        if not np.isin(faces[name], everyone).all():
            raise case.origin.error(
                key, f"the facets of {name!r} are not faces of the cells; mesh the face and the body together"
            )
        if key[0] == "pressure" and not np.isin(faces[name], drawing.outline).all():
            raise case.origin.error(key, f"{name!r} lies inside the body, where a pressure has no side to act from")
    return faces


def _label(blocks: list[Cells], faces: dict[str, Array], labels: Labels, revolved: bool) -> list[Cells]:
    """A facet inside the body is labelled on one side only, so that its load counts once. The axis is no face."""
    keys = np.concatenate([block.facet_keys().ravel() for block in blocks])
    marks = np.zeros(len(keys), int)
    distinct, firsts = np.unique(keys, return_index=True)
    if faces:
        named = np.isin(distinct, np.concatenate(list(faces.values())))
        marks[firsts[named]] = labels.of_members({name: np.isin(distinct[named], own) for name, own in faces.items()})
    parts = np.split(marks, np.cumsum([block.labels.size for block in blocks])[:-1])
    blocks = [replace(block, labels=part.reshape(block.labels.shape)) for block, part in zip(blocks, parts)]
    for block in blocks if revolved else ():
        for number in range(block.labels.shape[1]):
            block.labels[
                (block.geometry[:, facet(block.shape, block.degree, number).nodes, 0] == 0).all(axis=1), number
            ] = 0
    return blocks


def _unjoined(blocks: list[Cells], outline: Array) -> tuple[str, ...]:
    """A boundary facet with a cell just outside it belongs to parts that touch but share no nodes."""
    probes = []
    for block in blocks:
        outer = np.isin(block.facet_keys(), outline)
        for number in range(outer.shape[1]):
            facets = block.facets(outer[:, number], number)
            normals = block.unit_normals(outer[:, number], number)[:, 0]
            depth = np.abs(((facets.centres - block.centres[outer[:, number]]) * normals).sum(axis=1, keepdims=True))
            probes.append(facets.centres + 0.03 * depth * normals)
    points = np.concatenate(probes)
    touching = np.flatnonzero(Locator(Mesh(by_region(blocks), {}))(points).within)
    if not len(touching):
        return ()
    return (
        f"Parts of the mesh touch but share no nodes, at {len(touching)} facets, such as near "
        f"{where(points[touching[0]])}. "
        "No heat or force crosses there. If they should be bonded, fuse them (BooleanFragments in Gmsh) and "
        "mesh again.",
    )


@lru_cache(maxsize=1)
def _prepared(case: Case, drawing: Drawing) -> tuple[Mesh, Singular]:
    labels = Labels()
    faces = _named_faces(case, drawing)
    blocks = [replace(block, zones=block.zones.copy()) for block in drawing.blocks]
    blocks = join(_label(blocks, faces, labels, case.body.coordinates == "rz"))
    singular = find_places(case, blocks, drawing.outline, labels.faces())
    named = [drawing.name_of(name, drawing.dimension - 1, case.origin, ()) for name in faces]
    cautions = [caution for name, caution in drawing.cautions.items() if name in named]
    places = clear_of_loads(case, singular.places)
    notes = *drawing.notes, *cautions, *_unjoined(blocks, drawing.outline)
    return Mesh(by_region(blocks), labels.faces(), places, notes=notes, connected=False), singular


def _corner_layers(blocks: list[Cells], singular: Singular) -> Array:
    sizes, order = np.zeros(len(singular.radii)), singular.ridges[:, 0].argsort()
    for block in blocks:
        cells, corners = np.nonzero(np.isin(block.vertices, singular.ridges))
        ridges = order[np.searchsorted(singular.ridges[order, 0], block.vertices[cells, corners])]
        np.maximum.at(sizes, ridges, np.linalg.norm(np.ptp(block.geometry[cells], axis=1), axis=1))
    return np.maximum(layers_for(sizes / singular.radii), 1) + _LAYERS_IN_ZONE


def imported_mesh(case: Case, loads: Loads, fineness: int) -> Mesh:
    """The user's cells, fitted to the loads and halved `fineness` times, with geometric layers under each front and
    at the singular places."""
    mesh, singular = _prepared(case, finished_drawing(case))
    blocks = with_small_cells(case, loads, mesh)
    for _ in range(fineness):
        blocks = halve(blocks)
    mesh, density = replace(mesh, blocks=by_region(blocks)), 2**fineness
    skins = skins_of(case, loads, mesh, density)
    if mesh.dimension == 2:
        blocks = section_with_layers(
            case, loads, mesh, singular.ridges[:, 0], _corner_layers(blocks, singular), density
        )
        blocks = with_buried_layers(case, replace(mesh, blocks=by_region(blocks)), skins)
    else:
        mesh = replace(mesh, blocks=by_region(with_buried_layers(case, mesh, skins)))
        blocks = solid_with_layers(case, loads, mesh, edges_along(mesh.blocks, mesh.places, density), density)
    return replace(mesh, blocks=by_region(with_zones(blocks, mesh.places)))
