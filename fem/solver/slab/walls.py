"""Points on the walls of all holes of one kind, and the harmonics of a load on them."""

import numpy as np

from fem._types import Array
from fem.elements.lagrange import gauss
from fem.solver.slab.harmonics import HoleSection
from fem.stress.section import VOIGT

_ANGLES, _HIGHEST = 24, 9  # round a wall, and the last harmonic that is answered; the rest counts in the stated errors
_INSIDE = 1e-6  # of a facet: its ends are read so far within it


def span(loads: Array, least: Array) -> tuple[Array, Array]:
    """The fewest real shapes [entry, shape], with their amplitudes [hole, shape, frame], that leave of the complex
    loads [hole, entry, frame] no entry above `least` [frame]."""
    rest = np.hstack([*(loads / least).real, *(loads / least).imag])
    shapes = np.zeros((len(rest), 0))
    while (sizes := np.abs(rest).max(axis=0)).max() > 1:
        shape = rest[:, sizes.argmax()] / np.linalg.norm(rest[:, sizes.argmax()])
        rest, shapes = rest - np.outer(shape, shape @ rest), np.column_stack([shapes, shape])
    return shapes, shapes.T @ loads


class Walls:
    """`rows` are the holes' placements. `points` [hole, point, angle, axis] are those of the wall's quadrature, and
    after them both ends of each facet. `pulling` [point, angle, 3, 6] takes a stress to its traction in r, θ, z."""

    def __init__(self, section: HoleSection, rows: Array, centres: Array) -> None:
        self.section, self.rows, self.centres, wall = section, rows, centres, section.wall
        shares, self.size = gauss(wall.count)[0], len(wall.points)
        self._to_ends = np.vander([_INSIDE, 1 - _INSIDE], wall.count) @ np.linalg.inv(np.vander(shares))
        ends = (self._to_ends @ wall.points.reshape(-1, wall.count, 2)).reshape(-1, 2)
        angles = 2 * np.pi * np.arange(_ANGLES) / _ANGLES
        cos, sin, zero = np.cos(angles), np.sin(angles), np.zeros(_ANGLES)
        axes = np.moveaxis(np.array([[cos, sin, zero], [-sin, cos, zero], [zero, zero, zero + 1]]), 2, 0)
        normals, self.regions = (
            np.concatenate([own, own[:: wall.count].repeat(2, axis=0)]) for own in (wall.normals, wall.regions)
        )
        self.normals, offsets = (
            np.einsum("ps,asi->pai", own, axes[:, ::2]) for own in (normals, np.vstack([wall.points, ends]))
        )
        self.pulling = axes @ np.einsum("pai,ijs->pajs", self.normals, np.eye(6)[VOIGT])
        self.points = offsets + np.pad(centres, ((0, 0), (0, 1)))[:, None, None]

    def of(self, hole: int) -> tuple[Array, Array]:
        """One hole's points, and their regions."""
        return self.points[hole].reshape(-1, 3), self.regions.repeat(_ANGLES)

    def _spectrum(self, loads: Array) -> Array:
        spectrum = np.fft.rfft(loads[:, : self.size], axis=2) * (2 / _ANGLES)
        spectrum[:, :, 0] /= 2
        return np.moveaxis(spectrum, 2, 0)

    def harmonics(self, loads: Array) -> Array:
        """[harmonic, hole, point, ...] from [hole, point, angle, ...], as the factors of exp(i m θ)."""
        return self._spectrum(loads)[: _HIGHEST + 1]

    def beyond(self, tractions: Array) -> Array:
        """[hole, frame]: what the harmonics leave of tractions [hole, point, angle, axis, frame]."""
        return np.abs(self._spectrum(tractions)[_HIGHEST + 1 :]).sum(axis=0).max(axis=(1, 2))

    def misfit(self, tractions: Array) -> Array:
        """The same, with what the quadrature misses at the facets' ends, such as a front under the top face."""
        facets = tractions[:, : self.size].reshape(len(tractions), -1, self._to_ends.shape[1], tractions[0, 0].size)
        ends = (self._to_ends @ facets).reshape(tractions[:, self.size :].shape)
        return self.beyond(tractions) + np.abs(ends - tractions[:, self.size :]).max(axis=(1, 2, 3))
