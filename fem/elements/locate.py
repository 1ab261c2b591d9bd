"""Finds the cell and the reference coordinates of points, in straight and curved cells alike."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from fem._types import Array
from fem.elements import lagrange
from fem.elements.maps import Maps
from fem.elements.mesh import Mesh, adjugate, determinant

_ON_BOUNDARY = 1e-8
# How far outside a cell a point may lie, as a share of the cell, if no cell holds it: typed coordinates are rounded,
# and a curved face only approximates the true one.
_STRAIGHT_SLACK, _CURVED_SLACK = 1e-4, 5e-3
_BATCH = 20_000
_STEPS = 25, 60  # of Newton's method, and of the damped one
_PATIENCE, _FAR = 6, 0.09  # after so many steps, a cell that has a point so far outside yields to one that holds it
_REMEMBERED = 200, 300_000  # points: the fewest in a search that is worth keeping, and the most in all that are kept


@dataclass(frozen=True)
class Location:
    """Block (-1 outside the mesh), cell and reference coordinates of each point."""

    block: Array
    cell: Array
    coordinates: Array
    within: Array  # False for a point that is only near its cell


def _ranges(counts: Array) -> tuple[Array, Array]:
    """For counts [2, 1]: the owners [0, 0, 1] and the positions [0, 1, 0]."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]


def _newton(jacobian: Array, miss: Array) -> Array:
    volume = determinant(jacobian)
    return (miss[:, :, None] * adjugate(jacobian)).sum(axis=1) / np.where(volume == 0, np.inf, volume)[:, None]


def _damped(jacobian: Array, miss: Array) -> Array:
    """Levenberg and Marquardt's step. Newton's takes the bow of a thin, curved cell for a way across it; this one goes
    along the cell until the miss is as small as its thickness."""
    left, sizes, right = np.linalg.svd(jacobian)
    gains = sizes / (sizes**2 + (miss**2).sum(axis=1, keepdims=True) + 1e-300)
    return (left @ (gains[:, :, None] * (right @ miss[:, :, None])))[:, :, 0]


def _outside(shape: str, coordinates: Array) -> Array:
    return -np.hstack(lagrange.barycentric(shape, coordinates)).min(axis=1)


def _invert(maps: Maps, cells: Array, points: Array, owners: Array, damped: bool) -> tuple[Array, Array]:
    """Reference coordinates, in a cell that is not affine by Newton's method; and how far outside the cell they lie.
    Those with the same of the rising `owners` are one point, in rival cells."""
    points = points - maps.origins[cells]
    coordinates = lagrange.nodes(maps.shape, 1)[0] + np.einsum("pa,par->pr", points, maps.inverse[cells])
    active = np.flatnonzero(~maps.affine[cells])
    coordinates[active] = lagrange.centre(maps.shape)
    lost = np.zeros(len(cells), bool)
    for turn in range(_STEPS[damped] if len(active) else 0):
        mapped = maps(cells[active], coordinates[active])
        step = (_damped if damped else _newton)(mapped[:, 1:], points[active] - mapped[:, 0])
        moved = np.clip(coordinates[active] + step, -0.1, 1.1)
        going = np.abs(moved - coordinates[active]).max(axis=1) > 1e-7
        coordinates[active] = moved
        active = active[going]
        if turn == _PATIENCE and len(active):
            outside = _outside(maps.shape, coordinates)
            settled = np.delete(owners, active)[np.delete(outside, active) <= _ON_BOUNDARY]
            lost[active] = np.isin(owners[active], settled) & (outside[active] > _FAR)
            active = active[~lost[active]]
        if not len(active):
            break
    outside = _outside(maps.shape, coordinates)
    outside[active] = outside[lost] = np.inf
    return coordinates, outside


def _nearest_inside(shape: str, coordinates: Array) -> Array:
    shares = [own.clip(0) for own in lagrange.barycentric(shape, coordinates)]
    return np.hstack([own[:, 1:] / own.sum(axis=1, keepdims=True) for own in shares])


class Locator:
    """Sorts the cells' boxes into a grid of bins that is graded like the mesh. Fields at other times ask for the same
    points again, so answers are kept, and must not be changed."""

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        self._block, self._cell = _ranges(np.array([len(block) for block in mesh.blocks]))
        self._region = np.array([block.region for block in mesh.blocks])[self._block]
        self._slack = np.array([_STRAIGHT_SLACK if b.degree == 1 else _CURVED_SLACK for b in mesh.blocks])[self._block]
        self._curved = self._slack > _STRAIGHT_SLACK
        self._maps = [Maps(block) for block in mesh.blocks]
        low, high = np.concatenate([own.boxes() for own in self._maps], axis=1)
        pad = (high - low) * np.where(self._curved, 0.03, self._slack)[:, None]
        self._low, self._high = low - pad, high + pad
        across = min(len(mesh), int(2 * len(mesh) ** (1 / mesh.dimension)) + 1)
        self._edges = [np.unique(np.sort(axis)[np.arange(across) * len(axis) // across])[1:] for axis in low.T]
        self._shape = tuple(len(edges) + 1 for edges in self._edges)
        first = self._bins(self._low)
        spans = self._bins(self._high) - first + 1
        owners, rest = _ranges(spans.prod(axis=0))
        bins = np.zeros(len(owners), int)
        for size, start, span in zip(self._shape, first, spans):
            rest, step = np.divmod(rest, span[owners])
            bins = bins * size + start[owners] + step
        self._in_zone = np.concatenate([block.zones for block in mesh.blocks]) >= 0
        self._known: dict[bytes, Location] = {}
        self._members = owners[np.argsort(bins, kind="stable")]
        self._starts = np.concatenate([[0], np.cumsum(np.bincount(bins, minlength=np.prod(self._shape)))])

    def _bins(self, points: Array) -> Array:
        return np.array([np.searchsorted(edges, axis, side="right") for edges, axis in zip(self._edges, points.T)])

    def __call__(self, points: Array, regions: Array | int = -1) -> Location:
        """On an interface the region asked for is taken; for -1, the first in the case (the upper layer)."""
        regions = np.broadcast_to(regions, len(points))
        count = len(points)
        key = points.tobytes() + regions.tobytes() if _REMEMBERED[0] <= count <= _BATCH else b""
        if key in self._known:
            return self._known[key]
        found = Location(np.full(count, -1), np.zeros(count, int), np.zeros(points.shape), np.zeros(count, bool))
        for start in range(0, len(points), _BATCH):
            self._search(points[start : start + _BATCH], regions[start : start + _BATCH], found, start)
        if key and sum(len(own.cell) for own in self._known.values()) < _REMEMBERED[1]:
            self._known[key] = found
        return found

    def _onto(self, cell: int, coordinates: Array, point: Array) -> tuple[float, Array]:
        """How far a point is from a cell, and the coordinates of the nearest point in that."""
        block = self.mesh.blocks[self._block[cell]]
        inside = _nearest_inside(block.shape, coordinates[None])
        place = lagrange.values(block.shape, block.degree, inside) @ block.geometry[self._cell[cell]]
        return float(np.linalg.norm(place - point)), inside[0]

    def _search(self, points: Array, regions: Array, found: Location, offset: int) -> None:
        bins = np.ravel_multi_index(tuple(self._bins(points)), self._shape)
        point, position = _ranges(self._starts[bins + 1] - self._starts[bins])
        cell = self._members[self._starts[bins][point] + position]
        for places, low, high in zip(points.T, self._low.T, self._high.T):
            near = np.flatnonzero(((own := places[point]) >= low[cell]) & (own <= high[cell]))
            point, cell = point[near], cell[near]
        near = (regions[point] < 0) | (regions[point] == self._region[cell])
        point, cell = point[near], cell[near]
        coordinates, outside = np.zeros((len(point), points.shape[1])), np.zeros(len(point))
        blocks = self._block[cell]
        wanted = np.ones(len(point), bool)
        for damped in (
            False,
            True,
        ):  # the second time where no cell holds a point, in the cells that Newton's method lost
            for index in set(blocks[wanted].tolist()):
                own = np.flatnonzero(wanted & (blocks == index))
                coordinates[own], outside[own] = _invert(
                    self._maps[index], self._cell[cell[own]], points[point[own]], point[own], damped
                )
            held = np.bincount(point, outside <= _ON_BOUNDARY, len(points))[point] > 0
            wanted = ~held & (outside > _FAR) & self._curved[cell]
        ranked = np.lexsort((self._in_zone[cell], self._region[cell], np.maximum(outside, _ON_BOUNDARY), point))
        ranked = ranked[outside[ranked] <= self._slack[cell[ranked]]]
        best = ranked[np.diff(point[ranked], prepend=-1) > 0]
        target = offset + point[best]
        found.within[target] = outside[best] <= _ON_BOUNDARY
        for at in np.flatnonzero(~found.within[target]) if np.ptp(self._region) else ():
            # The slack of a large cell can reach right through a thin one of another material.
            rivals = np.arange(*np.searchsorted(point, point[best[at]] + np.arange(2)))
            if len(rivals := rivals[self._region[cell[rivals]] != self._region[cell[best[at]]]]):
                options = [self._onto(cell[own], coordinates[own], points[point[own]]) for own in (best[at], *rivals)]
                if nearest := int(np.argmin([gap * (1 + bool(index)) for index, (gap, _) in enumerate(options)])):
                    best[at] = rivals[nearest - 1]
                    coordinates[best[at]] = options[nearest][1]
        found.block[target], found.cell[target] = blocks[best], self._cell[cell[best]]
        found.coordinates[target] = coordinates[best]


def locator_of(mesh: Mesh) -> Locator:
    """One for each mesh, which lives as long as that does."""
    if "locator" not in vars(mesh):
        vars(mesh)["locator"] = Locator(replace(mesh))
    return cast(Locator, vars(mesh)["locator"])
