"""The fields that holes send back, as plain data: shapes in r and z, each of which goes round every hole of one kind
as a harmonic, with an amplitude for each hole and frame."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from fem._types import Array
from fem.elements import lagrange
from fem.elements.mesh import Mesh
from fem.solver.fields import Fields

_SINES = [2, 7, 8]  # the columns u_θ, σ_rθ and σ_θz, which lag a quarter of a wave behind the others
_COSINES = [0, 1, 3, 4, 5, 6, 9]
_POINTS_AT_ONCE = 4000
_NOWHERE = np.zeros(0)
_PAST_WALL = 1.001  # a drawn wall can dip a hair into its hole, and must be read from outside


def _turns() -> Array:
    """[wave, 10, 10]: the factors of 1, cos θ, sin θ, cos 2θ and sin 2θ in a turn about z."""
    steady, cos, sin, cos_twice, sin_twice = table = np.zeros((5, 10, 10))
    steady[[0, 3, 6], [0, 3, 6]] = 1
    for pair in np.ix_([1, 2], [1, 2]), np.ix_([9, 8], [9, 8]):
        cos[pair], sin[pair] = [[1, 0], [0, 1]], [[0, -1], [1, 0]]
    plane = np.ix_([4, 5, 7], [4, 5, 7])
    steady[plane] = np.array([[1, 1, 0], [1, 1, 0], [0, 0, 0]]) / 2
    cos_twice[plane] = np.array([[1, -1, 0], [-1, 1, 0], [0, 0, 2]]) / 2
    sin_twice[plane] = np.array([[0, 0, -2], [0, 0, 2], [1, -1, 0]]) / 2
    return table


_TURNS = _turns()


@lru_cache(maxsize=16)
def _lines(mesh: Mesh, axis: int) -> Array:
    return np.unique(np.concatenate([block.geometry[..., axis].ravel() for block in mesh.blocks]).round(13))


def lines_of(fields: Fields, axis: int) -> Array:
    """Where the cells' vertices lie along an axis."""
    return _lines(fields.mesh, axis)


def radial_table(fields: Fields, distances: Array) -> tuple[Array, Array, Array]:
    """Radii [piece, point] at which to tabulate a section; and for each of the distances its piece, and the weights of
    that piece's points."""
    knots, shares = lines_of(fields, 0), lagrange.gauss(fields.order + 1)[0]
    knots = knots[: np.searchsorted(knots, _PAST_WALL**2 * distances.max(), side="right") + 1]
    pieces = np.clip(np.searchsorted(knots, distances * _PAST_WALL) - 1, 0, len(knots) - 2)
    within = (2 * (distances - knots[pieces]) / np.diff(knots)[pieces] - 1).ravel()
    powers = np.ones((len(shares), len(within)))
    for row in range(len(shares) - 2, -1, -1):  # several times as fast as np.vander
        np.multiply(powers[row + 1], within, out=powers[row])
    weights = (powers.T @ np.linalg.inv(np.vander(2 * shares - 1))).reshape(*distances.shape, -1)
    return knots[:-1, None] + np.diff(knots)[:, None] * shares, pieces, weights


def turning(angles: Array, columns: slice = slice(10)) -> Array:
    """[point, column, column]: takes a state along r, θ and z to one along x, y and z."""
    waves = np.column_stack([np.ones_like(angles), *(own(m * angles) for m in (1, 2) for own in (np.cos, np.sin))])
    table = _TURNS[:, columns, columns].astype(angles.dtype)
    return (waves @ table.reshape(len(table), -1)).reshape(len(angles), *table.shape[1:])


@dataclass(frozen=True, eq=False)
class Echoes:
    """The frames of `shapes` are the shapes, with rises for temperatures, and `numbers` has their harmonics. About each
    of the `centres`, the field is the real part of the sum of shape × amplitude × exp(i m θ). `amplitudes` are [hole,
    shape, frame], and `errors` [hole, cell, family, frame]."""

    shapes: Fields
    numbers: Array
    centres: Array
    amplitudes: Array
    errors: Array

    @cached_property
    def _starts(self) -> Array:
        return np.cumsum([0, *map(len, self.shapes.mesh.blocks)])

    def _at(self, points: Array, regions: Array | int) -> tuple[Array, Array]:
        """The shapes [point, 10, shape] at points (r, z), which are zero outside the body; and the points' cells."""
        found, values = self.shapes.locator(points, regions), np.zeros((len(points), 10, len(self.numbers)))
        for index in set(found.block.tolist()) - {-1}:
            own = np.flatnonzero(found.block == index)
            values[own] = self.shapes.interpolated(index, found.cell[own], found.coordinates[own])
        return values, np.where(found.block >= 0, self._starts[found.block] + found.cell, 0)

    def sample(self, points: Array, regions: Array, without: Array = _NOWHERE) -> tuple[Array, Array]:
        """States [point, 10, frame] and their errors; `without` those of the hole at that centre."""
        states, errors = (np.zeros((len(points), size, self.amplitudes.shape[2])) for size in (10, 3))
        holes = np.flatnonzero([not np.array_equal(centre, without) for centre in self.centres])
        batch = _POINTS_AT_ONCE // max(len(holes), 1)
        for own in (slice(start, start + batch) for start in range(0, len(points) * bool(len(holes)), batch)):
            across, along = np.moveaxis(points[own, :2] - self.centres[holes, None], 2, 0)
            sites = np.column_stack([np.hypot(across, along).ravel(), np.tile(points[own, 2], len(holes))])
            values, cells = self._at(sites, np.tile(regions[own], len(holes)))
            angles = np.arctan2(along, across).ravel()
            waves = np.exp(1j * angles[:, None] * self.numbers)
            polar = np.empty((*across.shape, *states.shape[1:]))
            for columns, factors in (_COSINES, self.amplitudes[holes]), (_SINES, -1j * self.amplitudes[holes]):
                chosen, shape = values[:, columns], (len(holes), -1, len(self.numbers))
                cos, sin = ((chosen * wave[:, None]).reshape(shape) for wave in (waves.real, waves.imag))
                summed = cos @ factors.real.copy() - sin @ factors.imag.copy()
                polar[:, :, columns] = summed.reshape(*across.shape, len(columns), -1)
            states[own] = (turning(angles).reshape(*across.shape, 10, 10) @ polar).sum(axis=0)
            errors[own] = self.errors[holes[:, None], cells.reshape(across.shape)].sum(axis=0)
        return states, errors

    def _waves(self, table: Array, amplitudes: Array, columns: slice) -> Array:
        """[piece, point, harmonic, cosine and sine, level, column, frame] from shapes [piece, point, level, column]."""
        numbers, lagging = np.unique(self.numbers), np.isin(np.arange(10)[columns], _SINES)
        waves = np.empty((*table.shape[:2], len(numbers), 2, *table.shape[2:4], amplitudes.shape[1]), np.float32)
        for index, number in enumerate(numbers):
            own = self.numbers == number
            flat, size = table[..., own].reshape(-1, own.sum()), waves[:, :, 0, 0].shape
            real, imaginary = ((flat @ part).reshape(size) for part in (amplitudes[own].real, amplitudes[own].imag))
            waves[:, :, index, 0] = np.where(lagging[:, None], imaginary, real)
            waves[:, :, index, 1] = np.where(lagging[:, None], real, -imaginary)
        return waves

    def add_on_grid(
        self, states: Array, errors: Array | None, plan: Array, levels: Array, region: int, columns: slice
    ) -> None:
        """Adds to some `columns` of the states [point, level, column, frame] at each level z under each point (x, y).
        The shapes are tabulated against radius once."""
        across, along = np.moveaxis(plan - self.centres[:, None], 2, 0)
        radii, pieces, weights = radial_table(self.shapes, np.hypot(across, along))
        table, cells = self._at(np.stack(np.meshgrid(radii, levels, indexing="ij"), axis=-1).reshape(-1, 2), region)
        table, cells = (own.reshape(*radii.shape, len(levels), *own.shape[1:]) for own in (table[:, columns], cells))
        for hole, angles in enumerate(np.arctan2(along, across)):
            used = np.unique(pieces[hole])
            for piece, waves in zip(used, self._waves(table[used], self.amplitudes[hole], columns)):
                own = np.flatnonzero(pieces[hole] == piece)
                phases = (angles[own, None] * np.unique(self.numbers)).astype(np.float32)
                shares = weights[hole, own, :, None, None].astype(np.float32)
                shares = (shares * np.stack([np.cos(phases), np.sin(phases)], axis=2)[:, None]).reshape(len(own), -1)
                polar = (shares @ waves.reshape(shares.shape[1], -1)).reshape(len(own), *states.shape[1:])
                states[own] += turning(angles[own].astype(np.float32), columns)[:, None] @ polar
            if errors is not None:
                errors += self.errors[hole][cells].max(axis=1)[pieces[hole]]

    def frames(self, chosen: Array | slice | list[int]) -> "Echoes":
        return replace(self, amplitudes=self.amplitudes[..., chosen], errors=self.errors[..., chosen])
