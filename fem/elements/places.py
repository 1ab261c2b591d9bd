"""Where stress is infinite in theory, and which points lie near such a place."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from fem._types import Array

_PAIRS_AT_ONCE = 50_000  # these stay in the cache
_CIRCLE_SIDES = 96  # the polygon is then within 0.05 % of its circle
_HAIR = 1e-9


@dataclass(frozen=True, eq=False)
class Place:
    """Within `radius` of it stress is not held to the tolerance, and within `reach` it is left out of the verdicts.
    Both come from the body alone. The corner of a faceted curve has no reach, and only the cells that touch it are set
    aside. In a solid the place runs along `segments` [segment, end, axis]."""

    what: str
    at: tuple[float, ...]
    radius: float
    reach: float = 0.0
    segments: Array | None = field(default=None, repr=False)

    @cached_property
    def ends(self) -> Array:
        return np.array([[self.at] * 2]) if self.segments is None else self.segments


def circle_segments(centre: Sequence[float], radius: float, height: float) -> Array:
    angles = np.linspace(0, 2 * np.pi, _CIRCLE_SIDES + 1)
    points = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles]) * radius + [*centre, height]
    return np.stack([points[:-1], points[1:]], axis=1)


def offsets_from(segments: Array, points: Array) -> Array:
    """[point, segment, axis]: from the nearest point of each segment."""
    along, offsets = segments[:, 1] - segments[:, 0], points[:, None] - segments[:, 0]
    shares = np.einsum("psa,sa->ps", offsets, along) / np.maximum((along**2).sum(axis=1), 1e-300)
    return offsets - shares.clip(0, 1)[..., None] * along


def _offsets_from_nearest(segments: Array, points: Array) -> Array:
    """[point, axis]: the shortest of the same. The segment is chosen by products of matrices, which is far quicker."""
    starts, along, points = segments[:, 0] - segments[0, 0], segments[:, 1] - segments[:, 0], points - segments[0, 0]
    lengths, ahead = np.maximum((along**2).sum(axis=1), 1e-300), points @ along.T - (starts * along).sum(axis=1)
    shares = (ahead / lengths).clip(0, 1)
    # |p - a - s t|², less |p|², which all segments share.
    best = ((starts**2).sum(axis=1) - 2 * points @ starts.T + shares * (shares * lengths - 2 * ahead)).argmin(axis=1)
    return points - starts[best] - shares[np.arange(len(points)), best, None] * along[best]


@dataclass(frozen=True)
class Nearness:
    """For each point: the place that it is deepest within, or -1; its distance as a share of that place's size, or
    else 1; and its offset from the place."""

    places: Array
    shares: Array
    offsets: Array


@dataclass(frozen=True, eq=False)
class Surroundings:
    """The points within the radius of some places, or if `wide` within their reach."""

    places: Sequence[Place] = ()
    wide: bool = False

    @cached_property
    def cores(self) -> "Surroundings":
        return Surroundings(self.places)

    @cached_property
    def _sizes(self) -> Array:
        return np.array([own.reach if self.wide else own.radius * bool(own.reach) for own in self.places])

    @cached_property
    def _boxes(self) -> Array:
        """[lower and upper, place, axis]"""
        corners = np.array([[pick(own.ends, axis=(0, 1)) for own in self.places] for pick in (np.min, np.max)])
        return corners + np.array([-1, 1])[:, None, None] * self._sizes[:, None]

    def __call__(self, points: Array) -> Nearness:
        found = Nearness(np.full(len(points), -1), np.ones(len(points)), np.zeros(points.shape))
        if not self.places or not len(points):
            return found
        low, high = self._boxes
        met = ((low < points.max(axis=0)) & (high > points.min(axis=0))).all(axis=1) & (self._sizes > 0)
        for index in np.flatnonzero(met).tolist():
            near, ends = (
                np.flatnonzero(((points > low[index]) & (points < high[index])).all(axis=1)),
                self.places[index].ends,
            )
            for own in np.array_split(near, 1 + len(near) * len(ends) // _PAIRS_AT_ONCE):
                offsets = _offsets_from_nearest(ends, points[own])
                shares = np.linalg.norm(offsets, axis=1) / self._sizes[index]
                deeper = shares < np.minimum(found.shares[own], 1 - _HAIR)
                own = own[deeper]
                found.places[own], found.shares[own], found.offsets[own] = index, shares[deeper], offsets[deeper]
        return found

    def cleared(self, points: Array) -> Array:
        """Points inside are moved straight out to the border, so that a search can slide along it."""
        for _ in range(3):  # one border may lie within another
            near = self(points)
            if (near.places < 0).all():
                break
            points = points + near.offsets * (1 / np.maximum(near.shares, _HAIR) - 1)[:, None]
        return points
