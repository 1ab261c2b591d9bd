"""Meshes of the plate, and of the sections: disc, strip and tube."""

from collections.abc import Callable
from dataclasses import replace
from itertools import product

import numpy as np

from fem._types import Array
from fem.case.bodies import Crack, Inclusion
from fem.case.material import thermal_properties
from fem.case.placement import centre_of, holes_of, standing_heaters
from fem.case.schema import Case
from fem.case.values import Curve
from fem.elements.mesh import BLUNT, FAR_FACE, Labels, Mesh, by_region, make_cells, scramble
from fem.geometry.frame import AXIS, Frame, frame_of
from fem.geometry.layering import refine_towards
from fem.geometry.shapes.corners import CRACK_TIP, TIP, Corner, corners_of, is_warm
from fem.geometry.shapes.inclusion import box_half_width, embed
from fem.geometry.shapes.stack import level_keys, stack
from fem.geometry.sizing import ELASTIC_GROWTH, THERMAL_GROWTH, Feature, Sizing, grid_lines, size_from, wave_age
from fem.geometry.zones import clear_of_loads, with_zones
from fem.loads.build import Loads
from fem.loads.heater import heater_face
from fem.loads.waves import delays, lifetime, speeds_of

_FLOWING_CELLS = 60  # in a plate, by thickness; and as many again among the cells that heat asks for
_IN_MELTS, _IN_WAVES = 0.03, 0.035  # of the size that a smooth field needs; of the way that a front has come
_ROLLER_NOTE = (
    "A roller runs over a bend in the wall. How freely the wall slides past it depends on how the bend is rounded, "
    "which the case does not say, so displacement and stress may be some per cent further off than their ±. Draw the "
    "rounded bend as a mesh, or hold that face as fixed."
)


def _along_fronts(sizing: Sizing, plain: Callable[[Array], Array], depths: Array) -> Array:
    """Smaller cells wherever a melt or a wave may come. Each row of `depths` lies in one layer."""
    case, sizes = sizing.case, plain(depths)
    layers = (np.searchsorted(case.depths, depths.mean(axis=-1, keepdims=True)) - 1).clip(0, len(case.layers) - 1)
    if case.melts:
        melting = np.array([bool(part.melt) for part in case.parts])[layers]
        share, thickness = min(_IN_MELTS * (case.tolerance / 1e-3) ** 0.5, 1.0), np.diff(case.depths)[layers]
        sizes = np.where(melting, share * np.minimum(sizes, thickness), sizes)
    if case.relaxes and (youngest := wave_age(case, sizing.loads.thermal)) < lifetime(case):
        marks = delays(case)
        for face, start in ("top", 0.0), ("bottom", marks[-1]):
            ages = np.abs(np.interp(depths, case.depths, marks) - start)
            ages = (
                np.maximum(ages, youngest) + np.maximum(ages - 1.2 * min(lifetime(case), case.times[-1]), 0) / _IN_WAVES
            )
            sizes = np.minimum(sizes, _IN_WAVES * speeds_of(case)[layers] * ages) if sizing.terms_on(face) else sizes
    return sizes


def plate_mesh(case: Case, loads: Loads, fineness: int) -> Mesh:
    sizing = Sizing(case, loads, fineness)
    features, jumps = sizing.formula_features(-1)
    # Across the corner of a table more cells help and higher orders hardly do; and in a plate cells cost little.
    tables = (own for part in case.parts for own in thermal_properties(part.material))
    density = sizing.density * (4 if any(isinstance(own, Curve) and len(own.value) > 2 for own in tables) else 1)
    plain = sizing.depth_size(sizing.fronts("top", "bottom"), features)
    depths = grid_lines([*case.depths, *jumps], (), lambda own: _along_fronts(sizing, plain, own), density)
    if flowing := [index for index, part in enumerate(case.parts) if part.flows]:
        # Where flow ends is not known yet, and the stress has a kink there.
        inside = np.isin(np.searchsorted(case.depths, depths[1:] / 2 + depths[:-1] / 2) - 1, flowing)
        shares = np.diff(depths) / np.diff(depths)[inside].sum() + 1 / inside.sum()
        counts = np.where(inside, np.ceil(shares * _FLOWING_CELLS * (1e-3 / max(case.tolerance, 1e-3)) ** 0.5), 1)
        ends = np.append(0, np.cumsum(counts))
        depths = np.interp(np.arange(ends[-1] + 1), ends, depths)
    labels = Labels()
    blocks, joints = stack(case, [make_cells("point", scramble(np.zeros((1, 1))), np.zeros((1, 1, 0)))], depths, labels)
    return Mesh(by_region(blocks), labels.faces(), joints=joints)


def _load_features(sizing: Sizing, frame: Frame) -> tuple[list[Feature], list[Feature]]:
    """What the loads ask for along the face, and through the depth."""
    case, total = sizing.case, sizing.case.depths[-1]
    start, end = frame.stations[[0, -1]]
    share = 0.17 if case.removal else 0.25 if case.kinked else 0.48  # of a spot's width
    along, down = sizing.formula_features(0)[0], sizing.formula_features(1)[0]
    for face, depth in (frame.top, 0.0), (frame.bottom, total), ("", total / 2):
        drives = sizing.drives_on([face])
        own = [
            Feature(frame.station_of(bump.centre), share * bump.width, 0.5, 1.5 * bump.width)
            for drive in drives
            for bump in drive.bumps
        ]
        along += own
        down += [Feature(depth, 1.4 * min(feature.size for feature in own), 0.8)] if own else []
    for part, upper, lower in zip(case.parts, case.depths, case.depths[1:]):
        down += [Feature((upper + lower) / 2, total / 6, flat=(lower - upper) / 2)] * part.yields
    for face, place in (frame.start, start), (frame.end, end):
        drives = sizing.drives_on([face, "side"] if face in ("left", "right") else [face])
        if face in (AXIS, FAR_FACE):
            continue
        along.append(Feature(place, sizing.skin(sizing.age(face)), THERMAL_GROWTH))
        down += [Feature(level, sizing.skin(sizing.age(face))) for level in case.depths[1:-1]]
        plane = getattr(case.body, "ends", "") == "plane"
        if drives or not (plane or sizing.support(face) == "roller"):
            # Saint-Venant: an edge disturbs the stress for about a thickness.
            along.append(Feature(place, total / 4, 0.7))
            down += [Feature(level, total / 4) for level in (0.0, total)]
    if frame.top != "top":  # a thick tube's fields vary as log r and 1 / r²
        down.append(Feature(0.0, 0.5 * frame.contour[:, 0].min(), 0.5))
        along += [
            Feature(station, 2 * radius, 0.5)
            for station, (radius, _) in zip(frame.stations, frame.contour)
            if np.ptp(frame.contour[:, 0])
        ]
    for heater in standing_heaters(case):
        radius = (heater.diameter or 0) / 2
        upper, lower = (0.0, heater.depth) if heater.on == ("top",) else (total, total)
        skin = sizing.skin(sizing.age(heater_face(heater.name)), upper, lower)
        along += [
            Feature(centre_of(heater)[0] + side * radius, min(0.9 * skin, radius), THERMAL_GROWTH) for side in (-1, 1)
        ]
        down += [Feature(lower, radius, 0.7), Feature(upper, min(skin, radius), 0.9)]
    return along, down


def _lines(sizing: Sizing, frame: Frame, corners: list[Corner]) -> tuple[Array, Array]:
    case = sizing.case
    along, down = _load_features(sizing, frame)
    fronts = sizing.fronts(frame.top, frame.bottom)
    stations, levels = [*frame.stations], [*case.depths, *(hole.depth for hole in holes_of(case))]
    levels += [own.depth for own in case.defects if isinstance(own, Crack)]
    wished_along = [
        (frame.station_of(bump.centre), bump.width / 3)
        for drive in sizing.drives_on([frame.top, frame.bottom])
        if not drive.track
        for bump in drive.bumps
    ]
    wished_down: list[tuple[float, float]] = []
    for item in (defect for defect in case.defects if isinstance(defect, Inclusion)):
        half = box_half_width(case, item)
        stations += [place for place in item.at[0] + half * np.arange(-1, 2) if place >= stations[0]]
        levels += list(half * np.arange(-1, 2) - item.at[1])
        along.append(Feature(item.at[0], half / 2, 0.8, half))
        down.append(Feature(-item.at[1], half / 2, 0.8, half))
    plain_along, plain_down = list(along), sizing.depth_size(fronts, list(down))
    for corner in corners:
        # The cells at a corner must be about square, whichever direction asks for the finer ones.
        beside = np.clip(corner.depth + corner.radius * np.array([[-1e-6], [1e-6]]), 0, case.depths[-1])
        size = min(
            corner.radius, 2 * float(size_from(plain_along, np.array(corner.along))), 2 * plain_down(beside).min()
        )
        growth = ELASTIC_GROWTH if size < corner.radius or not corner.what else 0.8
        along.append(Feature(corner.along, (0.6 if corner.what else 1.0) * size, growth))
        down.append(Feature(corner.depth, (0.6 if corner.what else 1.0) * size, growth))
        stations.append(corner.along)
        # The zone's edge; then, where stress is high, a cell no longer than its distance from the corner.
        sides = (-1, 1, -2, 2) if corner.what and is_warm(sizing, 0, corner.along) else (-1, 1)
        for side in sides if corner.what or corner.blunt else ():
            wished_along.append((corner.along + side * corner.radius, corner.radius / 3))
            wished_down.append((corner.depth + side * corner.radius, corner.radius / 3))
    for wished, axis, span in (wished_along, 0, np.ptp(frame.stations)), (wished_down, 1, case.depths[-1]):
        wished[:0] = [(place, 1e-7 * span) for place in sizing.formula_features(axis)[1]]
    return (
        grid_lines(stations, wished_along, lambda places: size_from(along, places), sizing.density),
        grid_lines(levels, wished_down, sizing.depth_size(fronts, down), sizing.density),
    )


def section_mesh(case: Case, loads: Loads, fineness: int, endless: bool = False) -> Mesh:
    """A graded grid, with geometric layers about each corner. An `endless` disc stands for a slab."""
    frame = frame_of(case, endless)
    sizing = Sizing(case, loads, fineness)
    corners = corners_of(sizing, frame)
    stations, depths = _lines(sizing, frame, corners)
    labels = Labels()
    keys = scramble(np.arange(len(stations)))
    plan = make_cells(
        "line", np.stack([keys[:-1], keys[1:]], axis=1), np.stack([stations[:-1], stations[1:]], axis=1)[..., None]
    )
    for name, end, facet in (frame.start, 0, 1), (frame.end, -1, 0):
        plan.labels[end, facet] = labels(name, "side") if name in ("left", "right") else labels(name)
    blocks, joints = stack(case, [plan], depths, labels, (frame.top, frame.bottom))
    cracks = [defect for defect in case.defects if isinstance(defect, Crack)]
    for crack, block in product(cracks, blocks):  # the cells to its right get vertices of their own
        column, row = np.abs(stations - centre_of(crack)[0]).argmin(), np.abs(depths - crack.depth).argmin()
        parted = np.isin(block.vertices, level_keys(keys[column], np.arange(row)))
        parted &= (block.centres[:, 0] > stations[column])[:, None]
        block.vertices[parted] = scramble(block.vertices[parted])
    for inclusion in (defect for defect in case.defects if isinstance(defect, Inclusion)):
        blocks = embed(blocks, case, inclusion, {0: labels(AXIS)} if frame.start == AXIS else {})
    for block in blocks:
        for corner in (corner for corner in corners if corner.blunt):
            block.zones[np.abs(block.centres - [corner.along, -corner.depth]).max(axis=1) < corner.radius] = BLUNT
    blocks = [replace(block, geometry=frame(block.geometry[..., 0], -block.geometry[..., 1])) for block in blocks]
    if corners:
        columns = [np.abs(stations - corner.along).argmin() for corner in corners]
        rows = np.array([np.abs(depths - corner.depth).argmin() for corner in corners])
        # Where no heat comes, stress is low, and a coarser corner spoils it less.
        levels = [max(sizing.corner_levels - 2 * (not is_warm(sizing, 0, corner.along)), 1) for corner in corners]
        levels = [
            sizing.corner_levels if corner.what in (TIP, CRACK_TIP) else own for corner, own in zip(corners, levels)
        ]
        chosen = level_keys(keys[columns], rows)
        if cracks:
            chosen, levels = np.append(chosen, scramble(chosen)), levels * 2
        blocks = refine_towards(blocks, chosen, np.array(levels))
    notes = (_ROLLER_NOTE,) * case.rolls_over_a_bend
    places = clear_of_loads(case, [own.place(frame(own.along, own.depth).tolist()) for own in corners if own.what])
    return Mesh(by_region(with_zones(blocks, places)), labels.faces(), places, joints, notes=notes)
