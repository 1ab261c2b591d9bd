"""What a case does to its drawing before it is solved: leaves out the holes, and lays the coatings."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from fem._types import Array
from fem.case.schema import Case
from fem.elements import lagrange
from fem.elements.locate import Locator
from fem.elements.mesh import Cells, Mesh, by_region
from fem.geometry.imported.coating import lay_coating, notched, notches
from fem.geometry.imported.drawing import Drawing, automatic_faces, outline_of, read_drawing, straightened, where


def _with_regions(case: Case, drawing: Drawing) -> list[Cells]:
    """A cell that is in no region has the region -1."""
    groups = [
        drawing.group(region.name, drawing.dimension, case.origin, ("region", index, "name"))
        for index, region in enumerate(case.regions)
    ]
    blocks = []
    for block, numbers in zip(drawing.blocks, drawing.numbers):
        names = block.vertices.sum(axis=1)
        members = np.array([np.isin(names, group) for group in groups])
        if (wrong := np.flatnonzero(np.maximum(members.sum(axis=0), drawing.areas) != 1)).size:
            cell = wrong[0]
            place = f"cell {numbers[cell]} at {where(block.centres[cell])}"
            owners = [repr(region.name) for region, flag in zip(case.regions, members[:, cell]) if flag]
            if owners:
                raise case.origin.error(
                    ("region",), f"{place} has two materials: it is in {' and '.join(owners)}; keep one of them"
                )
            own = [
                repr(name)
                for (size, name), group in drawing.groups.items()
                if size == drawing.dimension and names[cell] in group
            ]
            raise case.origin.error(
                ("region",), f"{place} has no material; add a [[region]] for one of its groups: {', '.join(own)}"
            )
        regions = np.where(members.any(axis=0), members.argmax(axis=0), -1)
        blocks.append(replace(block, regions=regions, zones=block.zones.copy()))
    return blocks


def _without_holes(case: Case, drawing: Drawing) -> Drawing:
    holes = np.concatenate([block.vertices[block.regions < 0].sum(axis=1) for block in drawing.blocks])
    if not len(holes):
        return drawing
    names = [name for (size, name), own in drawing.groups.items() if size == 2 and np.isin(own, holes).all()]
    blocks = [block[block.regions >= 0] for block in drawing.blocks if block.regions.max() >= 0]
    outline, facets = outline_of(blocks), np.concatenate([block.facet_keys().ravel() for block in blocks])
    own = {name for _, name, _, _ in drawing.sizes}
    groups = {
        key: np.intersect1d(group, facets) for key, group in drawing.groups.items() if key[0] == 1 and key[1] in own
    }
    groups = {(1, name): own for name, own in automatic_faces(blocks, outline, case.body.coordinates).items()} | groups
    names.sort(key=lambda name: (len(name), name))
    note = f"Taken as holes, since no [[region]] gives them a material: {', '.join(names)}."
    groups = {key: group for key, group in groups.items() if len(group)}
    return replace(drawing, blocks=blocks, outline=outline, groups=groups, notes=(*drawing.notes, note))


def _on_axis(blocks: list[Cells]) -> Array:
    facets = [block.facets(np.arange(len(block)), n) for block in blocks for n in range(block.labels.shape[1])]
    return np.concatenate([own.vertices[~own.geometry[..., 0].any(axis=1)].sum(axis=1) for own in facets])


def _check_clear(new: list[Cells], old: list[Cells], revolved: bool) -> None:
    """A coating may not grow into the body, into itself across a gap, or over the axis."""
    keys = np.concatenate([block.facet_keys().ravel() for block in new])
    outline, probes = outline_of([*old, *new]), []
    for block in new:
        outer = np.isin(block.facet_keys(), np.intersect1d(keys, outline))
        for number in range(outer.shape[1]):
            places = lagrange.gauss(5)[0][:, None]
            depth = block.thicknesses(outer[:, number], number)[:, None, None]
            normals = block.unit_normals(outer[:, number], number, places)
            probes.append((block.facets(outer[:, number], number).at(places) + 0.01 * depth * normals).reshape(-1, 2))
        if revolved and block.geometry[..., 0].min() < 0:
            raise ValueError("it would cross the axis; make it thinner, or draw the coating")
    points = np.concatenate(probes)
    inside = Locator(Mesh(by_region([*old, *new]), {}))(points).within
    if inside.any():
        raise ValueError(
            f"it fills the gap near {where(points[inside.argmax()])}; make it thinner, or draw the coating"
        )


def _coated(case: Case, drawing: Drawing, index: int) -> Drawing:
    coating, key, revolved = case.coatings[index], ("coating", index, "on"), case.body.coordinates == "rz"
    faces = np.concatenate([drawing.group(name, 1, case.origin, key) for name in coating.on])
    faces = np.setdiff1d(faces, _on_axis(drawing.blocks)) if revolved else faces
    if not len(faces) or not np.isin(faces, drawing.outline).all():
        raise case.origin.error(
            key, "a coating goes on outer faces, and one of these lies inside the body or on its axis"
        )
    while cuts := notches(drawing.blocks, drawing.outline, faces, coating.thickness):
        blocks, heirs = notched(drawing.blocks, *cuts[0])
        drawing = _with_blocks(drawing, blocks, np.array([cuts[0][0].key], np.uint64), heirs)
    try:
        coat = lay_coating(drawing.blocks, drawing.outline, faces, coating.thickness, index)
        new = [replace(straightened(own), regions=np.full(len(own), len(case.regions) + index)) for own in coat.blocks]
        _check_clear(new, drawing.blocks, revolved)
    except ValueError as error:
        raise case.origin.error(("coating", index, "thickness"), str(error)) from None
    return _with_blocks(drawing, [*drawing.blocks, *new], coat.covered, coat.heirs)


def _with_blocks(drawing: Drawing, blocks: list[Cells], gone: Array, pairs: list[tuple[int, int]]) -> Drawing:
    """Facets that are `gone` leave their faces, and the second of each pair joins the faces of the first."""
    outline, (old, heirs) = outline_of(blocks), np.array(pairs, np.uint64).T
    groups = {
        key: np.union1d(np.setdiff1d(group, gone), heirs[np.isin(old, group)]) if key[0] == 1 else group
        for key, group in drawing.groups.items()
    }
    groups |= {
        key: outline
        for key, group in drawing.groups.items()
        if key[0] == 1 and np.isin(drawing.outline, group).all() and key[1] == "boundary"
    }
    return replace(drawing, blocks=blocks, outline=outline, groups=groups)


@lru_cache(maxsize=1)
def _finished(case: Case, drawing: Drawing) -> Drawing:
    drawing = _without_holes(case, replace(drawing, blocks=_with_regions(case, drawing)))
    for index in range(len(case.coatings)):
        drawing = _coated(case, drawing, index)
    return drawing


def finished_drawing(case: Case) -> Drawing:
    """The cells of the body, each with its region. Its `numbers` no longer hold."""
    return _finished(case, read_drawing(case.body, case.origin))
