"""A geometry file as triangles that know the names of their faces, for the page to click on."""

from pathlib import Path
from typing import Any

import numpy as np

from fem._types import Array
from fem.geometry.imported.drawing import Drawing
from fem.output.groups import drawing_alone, facets_of, group_names
from fem.output.page.packing import Packer
from fem.output.tessellation import outlines

_RIBBON = 0.012  # of a section's size: how wide its faces are drawn


def _fans(polygons: Array) -> Array:
    """[polygon, triangle, corner, axis]"""
    return polygons[:, [[0, own, own + 1] for own in range(1, polygons.shape[1] - 1)]]


def _names(drawing: Drawing, dimension: int, keys: Array) -> list[tuple[str, ...]]:
    """Of each facet or cell, the narrowest first."""
    names = [name for size, name in drawing.groups if size == dimension]
    found: list[tuple[str, ...]] = [()] * len(keys)
    for name in sorted(names, key=lambda own: (own in ("boundary", "all"), len(drawing.groups[dimension, own]))):
        for index in np.flatnonzero(np.isin(keys, drawing.groups[dimension, name])):
            found[index] += (name,)
    return found


def _extents(drawing: Drawing) -> Array:
    return np.ptp(np.concatenate([own.geometry.reshape(-1, drawing.dimension) for own in drawing.blocks]), axis=0)


def _pieces(drawing: Drawing) -> list[tuple[Array, list[tuple[tuple[str, ...], tuple[str, ...]]]]]:
    """Triangles [piece, triangle, corner, axis], and each piece's names as a face and as a region."""
    size, found = drawing.dimension, list[Any]()
    inner = [drawing.groups[1, name] for name in group_names(drawing, 1)] if size == 2 else []
    extent = _extents(drawing).max()
    for block in drawing.blocks if size == 2 else ():
        found.append((_fans(outlines(block)), [((), own) for own in _names(drawing, 2, block.vertices.sum(axis=1))]))
    for facets, normals, cells in facets_of(drawing, np.concatenate([drawing.outline, *inner])):
        if size == 2:
            line = facets.at(np.linspace(0, 1, 1 + facets.degree**2)[:, None])
            polygons = np.concatenate([line, line[:, ::-1] + _RIBBON * extent * normals[:, None]], axis=1)
        else:
            polygons = outlines(facets)
        names = _names(drawing, size - 1, facets.vertices.sum(axis=1)), _names(drawing, size, cells)
        found.append((_fans(polygons), list(zip(*names))))
    return found


def pickable(path: Path, folder: Path) -> dict[str, Any]:
    drawing, body = drawing_alone(path, folder)
    numbers: dict[Any, int] = {}
    pieces = _pieces(drawing)
    owners = [
        np.repeat([numbers.setdefault(own, len(numbers)) for own in names], fans.shape[1]) for fans, names in pieces
    ]
    corners = np.concatenate([fans.reshape(-1, drawing.dimension) for fans, _ in pieces])
    points, triangles = np.unique(np.pad(corners, ((0, 0), (0, 3 - drawing.dimension))), axis=0, return_inverse=True)
    return {
        "mesh": Packer().document({"points": points, "triangles": triangles.ravel(), "owners": np.concatenate(owners)}),
        "names": [{"faces": faces, "regions": regions} for faces, regions in numbers],
        "regions": group_names(drawing, drawing.dimension),
        "solid": drawing.dimension == 3,
        "hasUnit": body.unit is None,
        "size": (1e3 * _extents(drawing)).tolist(),
    }
