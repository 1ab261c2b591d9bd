"""The sizes of a user's body about a singular place. They come from its faces, so every mesh of it gives the same."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fem._types import Array
from fem.elements import lagrange
from fem.elements.mesh import Cells, unit
from fem.elements.places import Place, offsets_from
from fem.geometry.shapes.corners import FREE_EDGE
from fem.geometry.zones import EDGE_REACH, WIDEST_SHARE, ZONE_SHARE

_PIECES = 4  # along a curved facet
_AT_ONCE = 200


def flat_pieces(cells: Cells) -> Array:
    """[cell, piece, corner, axis]: straight segments or triangles."""
    order = 1 if cells.degree == 1 else _PIECES
    pieces = lagrange.pieces(cells.shape, order)
    pieces = np.concatenate([pieces[:, :3], pieces[:, 1:]]) if cells.shape == "quad" else pieces
    return cells.nodes(order)[:, pieces]


def _distance(points: Array, pieces: Array) -> float:
    """The least, between any of the points and any of the pieces."""
    sides = np.stack([pieces, np.roll(pieces, -1, axis=1)], axis=2)
    least = np.linalg.norm(offsets_from(sides.reshape(-1, *sides.shape[2:]), points), axis=2).min()
    if pieces.shape[1] == 3:
        along, offsets = sides[:, :, 1] - pieces, points[:, None, None] - pieces
        normals = unit(np.cross(along[:, 0], along[:, 1]))
        over = (np.einsum("ptsa,tsa->pts", offsets, np.cross(normals[:, None], along)) > 0).all(axis=2)
        least = np.abs(np.einsum("pta,ta->pt", offsets[:, :, 0], normals))[over].min(initial=least)
    return float(least)


@dataclass(frozen=True)
class Faces:
    """The outer faces and the interfaces in flat `pieces`; of each, its smooth face and whether that is outer."""

    pieces: Array
    numbers: Array
    outer: Array

    def distance(self, points: Array, chosen: Array) -> float:
        pieces, least = self.pieces[chosen], np.inf
        for own in np.array_split(points, 1 + len(points) // _AT_ONCE):
            apart = np.maximum(pieces.min(axis=1) - own.max(axis=0), own.min(axis=0) - pieces.max(axis=1))
            bounds = np.linalg.norm(apart.clip(min=0), axis=1)
            order = bounds.argsort()
            for start in range(0, len(order), _AT_ONCE):
                if bounds[order[start]] >= least * (1 - 1e-6):
                    break
                least = min(least, _distance(own, pieces[order[start : start + _AT_ONCE]]))
        return float(least)


def widths_of(blocks: Sequence[Cells], count: int) -> Array:
    """Of each region: a section's length, and the lesser of a solid's length and breadth."""
    widths = np.full(count, np.inf)
    for region in np.unique(np.concatenate([block.regions for block in blocks])):
        corners = np.concatenate(
            [block.nodes(1)[block.regions == region].reshape(-1, block.geometry.shape[2]) for block in blocks]
        )
        for _ in range(corners.shape[1] - 1):  # the longest chord, and then the longest across it
            start = corners[np.linalg.norm(corners - corners[0], axis=1).argmax()]
            chord = corners[np.linalg.norm(corners - start, axis=1).argmax()] - start
            widths[region], corners = np.linalg.norm(chord), corners - np.outer(corners @ unit(chord), unit(chord))
    return widths


def place_of(what: str, segments: Array, faces: Faces, touching: Sequence[int], width: float) -> Place:
    """The nearest feature is the nearest face that is not `touching` it; or, in a solid, half its own extent."""
    points, others = segments.reshape(-1, segments.shape[2]), ~np.isin(faces.numbers, touching)
    points = np.unique(np.concatenate([points, segments.mean(axis=1)]), axis=0)
    extent = np.ptp(points, axis=0).max() / 2 if points.shape[1] == 3 else np.inf
    radius = min(ZONE_SHARE * min(faces.distance(points, others), extent), ZONE_SHARE * WIDEST_SHARE * width)
    reach = EDGE_REACH * faces.distance(points, others & faces.outer) if what == FREE_EDGE else 0.0
    reach = max(radius, min(reach, WIDEST_SHARE * width, ZONE_SHARE * extent))
    at = points[np.linalg.norm(points - (points.min(axis=0) + points.max(axis=0)) / 2, axis=1).argmin()]
    return Place(
        what, tuple(at.tolist()), float(f"{radius:.3g}"), float(f"{reach:.3g}"), segments if len(at) == 3 else None
    )
