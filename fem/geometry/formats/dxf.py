"""A DXF drawing as a section: its curves cut the plane into areas, which Gmsh meshes."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from fem.geometry.formats.cad import by_place, meshed, name_groups
from fem.geometry.formats.geo import start_gmsh
from fem.geometry.formats.isolated import Refusal, isolated, require
from fem.geometry.formats.raw import RawMesh

_CURVES = ("LINE", "ARC", "CIRCLE", "ELLIPSE", "SPLINE")
_BODIES = ("REGION", "3DSOLID", "BODY", "SURFACE", "MESH", "3DFACE", "ACAD_PROXY_ENTITY")
_UNITS = {1: "in", 2: "ft", 4: "mm", 5: "cm", 6: "m", 13: "um"}
_GAP = 1e-6  # of the drawing's size: ends nearer than this are one point
_MOST_CURVES = 20_000


def _curves(entities: Iterable[Any], document: Any, outer: str = "0", depth: int = 0) -> Iterator[tuple[Any, str]]:
    """The visible, continuous curves, each with its layer. Dashed ones are centre lines and hidden edges."""
    for entity in entities:
        kind, name = entity.dxftype(), entity.dxf.get("layer", "0")
        name = outer if name == "0" else name
        layer = document.layers.get(name) if name in document.layers else None
        style = entity.dxf.get("linetype", "BYLAYER")
        style = layer.dxf.linetype if layer and style.upper() == "BYLAYER" else style
        dashed = style in document.linetypes and len(document.linetypes.get(style).simplified_line_pattern()) > 1
        hidden = entity.dxf.get("invisible") or (layer and (layer.is_off() or layer.is_frozen()))
        if hidden or dashed or re.match("(?i)CENTER|HIDDEN|DASH|PHANTOM", style) or name.lower() == "defpoints":
            continue
        if kind in _CURVES:
            yield entity, name
        elif kind in _BODIES or depth > 20:
            raise Refusal(f"a {kind} is not supported; explode it into lines, arcs and splines")
        elif kind in ("INSERT", "LWPOLYLINE", "POLYLINE"):
            for own in entity.multi_insert() if kind == "INSERT" and entity.mcount > 1 else [entity]:
                yield from _curves(own.virtual_entities(), document, name, depth + 1)


def _draw(entity: Any, gap: float) -> list[int]:
    """The entity as exact curves in the xy plane."""
    import gmsh
    from ezdxf.math import ConstructionEllipse

    occ, kind = gmsh.model.occ, entity.dxftype()
    if kind == "LINE":
        ends = [entity.dxf.start.vec2, entity.dxf.end.vec2]
        return [occ.addLine(*(occ.addPoint(*end, 0) for end in ends))] if ends[0].distance(ends[1]) > gap else []
    if kind == "SPLINE":
        spline = entity.construction_tool()
        knots, counts = np.unique(spline.knots(), return_counts=True)
        poles = [occ.addPoint(pole.x, pole.y, 0) for pole in spline.control_points]
        weights = list(spline.weights()) or [1.0] * len(poles)
        curve = occ.addBSpline(poles, -1, spline.degree, weights, knots.tolist(), counts.tolist())
        occ.remove([(0, pole) for pole in poles[1:-1]])
        return [curve]
    if kind == "ELLIPSE":
        ellipse = entity.construction_tool()
    else:
        angles = (entity.dxf.start_angle, entity.dxf.end_angle) if kind == "ARC" else (0, 360)
        ellipse = ConstructionEllipse.from_arc(entity.dxf.center, entity.dxf.radius, entity.dxf.extrusion, *angles)
    if ellipse.ratio > 1:
        ellipse.swap_axis()
    radius, start, span = ellipse.major_axis.magnitude, ellipse.start_param % (2 * np.pi), ellipse.param_span
    if radius * span <= gap:
        return []
    place = {"zAxis": [0, 0, np.sign(ellipse.extrusion.z)], "xAxis": [*ellipse.major_axis.vec2, 0]}
    place |= {"angle1": start, "angle2": start + span} if span < 2 * np.pi - 1e-9 else {}
    if ellipse.ratio > 1 - 1e-12:
        return [occ.addCircle(*ellipse.center.vec2, 0, radius, **place)]
    return [occ.addEllipse(*ellipse.center.vec2, 0, radius, radius * ellipse.ratio, **place)]


def _around(dimension: int, tag: int) -> list[int]:
    import gmsh

    return [abs(own) for _, own in gmsh.model.getBoundary([(dimension, tag)], combined=False, oriented=False)]


def _depths(areas: list[int], outside: int) -> dict[int, int]:
    """How many separate outlines lie between each area and the outermost one: 1 is a hole, 2 an island in it."""
    import gmsh

    curves = {area: _around(2, area) for area in [outside, *areas]}
    links = np.array([(c, p) for own in curves.values() for c in own for p in gmsh.model.getAdjacencies(1, c)[1]], int)
    offset = links[:, 0].max() + 1
    graph = coo_array((np.ones(len(links)), (links[:, 0], offset + links[:, 1])), shape=(offset + links.max() + 1,) * 2)
    outline = connected_components(graph, directed=False)[1]
    touched = {area: set(outline[own].tolist()) for area, own in curves.items()}
    depths, reached, depth = {outside: -1}, touched[outside], 0
    while found := [area for area in areas if area not in depths and touched[area] & reached]:
        depths |= dict.fromkeys(found, depth)
        reached, depth = set().union(*(touched[area] for area in found)), depth + 1
    return depths


def _cut(curves: list[tuple[Any, str]]) -> tuple[list[int], dict[int, int], dict[str, list[int]]]:
    """The areas, the depth of each, and the curves on each layer."""
    import gmsh
    from ezdxf import bbox

    occ, box = gmsh.model.occ, bbox.extents(entity for entity, _ in curves)
    size = max(box.size.x, box.size.y)
    if box.size.z > _GAP * size or not min(box.size.x, box.size.y) > 0:
        raise Refusal("its curves do not enclose an area in one plane along x and y; flatten the drawing")
    gmsh.option.setNumber("Geometry.ToleranceBoolean", _GAP * size)
    drawn = [(tag, layer) for entity, layer in curves for tag in _draw(entity, _GAP * size)]
    sheet = occ.addRectangle(box.extmin.x - size, box.extmin.y - size, 0, 3 * size, 3 * size)
    pieces = occ.fragment([(2, sheet)], [(1, tag) for tag, _ in drawn])[1]
    occ.synchronize()
    areas = [tag for _, tag in gmsh.model.getEntities(2)]
    outside = min(areas, key=lambda tag: occ.getBoundingBox(2, tag)[0])
    areas.remove(outside)
    layers: dict[str, list[int]] = {}
    for (_, layer), own in zip(drawn, pieces[1:]):
        for _, tag in own:
            layers.setdefault(layer, []).append(tag)
            if len(set(gmsh.model.getAdjacencies(1, tag)[0])) < 2:
                ends = [*gmsh.model.getAdjacencies(1, tag)[1]]
                loose = min(ends, key=lambda point: len(gmsh.model.getAdjacencies(0, point)[0]))
                x, y, _ = gmsh.model.getValue(0, loose, [])
                raise Refusal(
                    f"a curve on the layer {layer[:60]!r} bounds no area, near ({x:.6g}, {y:.6g}); close the outline "
                    "there, or remove the curve, or turn its layer off"
                )
    depths = _depths(areas, outside)
    occ.remove([(2, outside)], recursive=True)
    occ.synchronize()
    return areas, depths, layers


def _mesh(path: Path) -> RawMesh:
    from itertools import islice

    import ezdxf
    import gmsh

    document = ezdxf.readfile(path)
    curves = list(islice(_curves(document.modelspace(), document), _MOST_CURVES))
    if not 0 < len(curves) < _MOST_CURVES:
        raise Refusal(
            f"it needs from 1 to {_MOST_CURVES} lines, arcs or splines in model space; draw the outline alone"
        )
    start_gmsh()
    areas, depths, layers = _cut(curves)
    order = sorted(
        areas,
        key=lambda area: (
            depths[area],
            -float(f"{gmsh.model.occ.getMass(2, area):.6g}"),
            by_place(2, areas).index([area]),
        ),
    )
    name_groups(2, "area", [[area] for area in order])
    name_groups(1, "face", by_place(1, [tag for _, tag in gmsh.model.getEntities(1)]))
    raw_names = {f"layer {name}" if name.isdecimal() else name: tags for name, tags in layers.items()}
    for name, tags in raw_names.items():
        gmsh.model.addPhysicalGroup(1, sorted(set(tags)), -1, name)
    gmsh.model.addPhysicalGroup(2, [area for area in areas if not depths[area]], -1, "all")
    raw = meshed(2)
    raw.aliases = {key: name for key, name in raw.aliases.items() if name in (f"area {key[1]}", f"face {key[1]}")}
    raw.areas, raw.stated_unit = True, _UNITS.get(document.header.get("$INSUNITS", 0))
    if max(depths.values()) > 1:
        raw.unusable["all"] = "outlines lie within outlines within outlines, so the holes are not clear; name each area"
    return raw


def read_dxf(path: Path) -> RawMesh:
    for module in "gmsh", "ezdxf":
        require(module, "a DXF file")
    return isolated("ezdxf or Gmsh", _mesh, path)
