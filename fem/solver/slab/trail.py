"""The field of a load that moves over a slab: the standing load's response at each age, laid along its path."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from fem._types import Array
from fem.case.quantities import TEMPERATURE
from fem.solver.fields import Fields
from fem.solver.slab.echoes import radial_table

# Turning an axisymmetric state about z: for each of `turning_weights`, its (column, axisymmetric column, sign).
TURNING = (
    ((0, 0, 1), (3, 3, 1), (6, 6, 1)),
    ((1, 1, 1), (9, 9, 1)),
    ((2, 1, 1), (8, 9, 1)),
    ((4, 4, 1), (5, 5, 1)),
    ((4, 5, 1), (5, 4, 1)),
    ((7, 4, 1), (7, 5, -1)),
)
STENCIL = 6  # ages through which the response is interpolated
_VALUES_AT_ONCE, _CACHED_VALUES = 8_000_000, 400_000
_FEW_POINTS = 24
_SAMPLED_AT_ONCE = 10_000
_TABULATED = 600  # pairs at one level, from which on a table against radius is quicker


def turning_weights(across: Array, along: Array) -> tuple[Array | float, ...]:
    distances = np.maximum(np.sqrt(across * across + along * along), 1e-300)
    cos, sin = np.where(distances > 1e-300, across / distances, 1.0), along / distances
    return 1.0, cos, sin, cos**2, sin**2, cos * sin


@dataclass(frozen=True, eq=False)
class Trail:
    """The frames of `steps` are the response to a step at rising ages. Each station belongs to one of the frames, its
    `owner`, and lies at `places`. It adds the steps from its `first` on, times its `weights` [station, STENCIL].
    `errors` [family, frame] hold everywhere. `marks` are rows (frame, x, y, width) about which a search should look.
    The flux at the face follows the load at once, which the first step cannot: `lags` [frame] bound what it misses, as
    shares of the steps' load."""

    steps: Fields
    rest: Array  # the temperature from which the steps rise
    strength: Array  # the most that the load is of the steps' load
    owners: Array
    places: Array
    firsts: Array
    weights: Array
    errors: Array
    marks: Array
    lags: Array | None = None  # older results have none

    def _stations(self) -> Iterator[tuple[int, Array]]:
        return ((frame, np.flatnonzero(self.owners == frame)) for frame in np.unique(self.owners).tolist())

    def _table(self, radii: Array, levels: Array, region: int) -> Array:
        """[radius, level, 10, age]"""
        points = np.stack(np.meshgrid(radii, levels, indexing="ij"), axis=-1).reshape(-1, 2)
        table = self.steps.sample(points, region).states
        table[:, TEMPERATURE] -= self.rest
        return table.reshape(radii.size, len(levels), 10, -1)

    def _spread(self, stations: Array) -> Array:
        """[age, station]"""
        weights = np.zeros((self.steps.states[0].shape[-1], len(stations)))
        weights[self.firsts[stations, None] + np.arange(STENCIL), np.arange(len(stations))[:, None]] = self.weights[
            stations
        ]
        return weights

    def add_on_grid(self, states: Array, plan: Array, levels: Array, region: int, columns: slice) -> None:
        """Adds to some `columns` of the states [point, level, column, frame] at each level z under each point."""
        wanted = range(10)[columns]
        farthest = np.abs(plan).sum(axis=1).max() + np.abs(self.places).sum(axis=1).max(initial=0)
        radii = radial_table(self.steps, np.array([farthest]))[0]
        turning = [[own for own in pairs if own[0] in wanted] for pairs in TURNING]
        sources = sorted({source for pairs in turning for _, source, _ in pairs})
        table = self._table(radii.ravel(), levels, region)[:, :, sources]
        for frame, every in self._stations():
            for stations in np.array_split(every, 1 + len(every) * table[..., 0].size // _VALUES_AT_ONCE):
                # For many points, the ages are first summed for each station.
                laid = table @ self._spread(stations) if len(plan) > _FEW_POINTS else table
                laid = np.ascontiguousarray(laid.transpose(3, 0, 2, 1))
                batches = 1 + len(plan) * len(stations) * (len(sources) * len(levels) + 8) // _CACHED_VALUES
                for own in np.array_split(np.arange(len(plan)), min(batches, len(plan))):
                    across, along = (plan[own, axis, None] - self.places[stations, axis] for axis in (0, 1))
                    polar = self._at_radii(
                        laid, np.sqrt(across**2 + along**2), None if len(plan) > _FEW_POINTS else stations
                    )
                    weights = np.stack(np.broadcast_arrays(*turning_weights(across, along)), axis=1)
                    sums = (weights @ polar).reshape(len(own), len(TURNING), len(sources), len(levels))
                    turned = np.zeros((len(own), len(levels), len(wanted)))
                    for number, pairs in enumerate(turning):
                        for target, source, sign in pairs:
                            turned[..., wanted.index(target)] += sign * sums[:, number, sources.index(source)]
                    states[own, :, :, frame] += turned

    def _at_radii(self, laid: Array, distances: Array, stations: Array | None) -> Array:
        """[point, station, column] at distances [point, station], from each station's table [station, radius, ...]; or
        for the given `stations` from that of each age."""
        _, pieces, basis = radial_table(self.steps, distances)
        count, rows = basis.shape[2], np.arange(len(laid)) if stations is None else self.firsts[stations]
        firsts = (pieces * count + rows * laid.shape[1]).astype(np.int32).ravel()
        if stations is None:
            columns = np.stack([firsts + own for own in range(count)], axis=1).ravel()
        else:
            offsets = np.add.outer(np.arange(STENCIL) * laid.shape[1], np.arange(count)).astype(np.int32).ravel()
            columns, basis = np.add.outer(firsts, offsets).ravel(), basis[:, :, None] * self.weights[stations, :, None]
        starts = np.arange(0, basis.size + 1, basis[0, 0].size, dtype=np.int32)
        matrix = sparse.csr_array((basis.ravel(), columns, starts), (pieces.size, len(laid) * laid.shape[1]))
        return (matrix @ laid.reshape(matrix.shape[1], -1)).reshape(*pieces.shape, -1)

    def sample(self, points: Array, regions: Array) -> Array:
        """States [point, 10, frame]."""
        states = np.zeros((len(points), 10, self.errors.shape[1]))
        inside = np.flatnonzero(regions >= 0)
        levels, which = np.unique(np.column_stack([points[inside, 2], regions[inside]]), axis=0, return_inverse=True)
        crowded = np.bincount(which.ravel())[which.ravel()] * len(self.owners) > _TABULATED
        for level in np.unique(which.ravel()[crowded]):
            own = inside[which.ravel() == level]
            grid = states[own, None]
            self.add_on_grid(grid, points[own, :2], levels[level, :1], int(levels[level, 1]), slice(10))
            states[own] = grid[:, 0]
        lone = inside[~crowded]
        for own in filter(len, np.array_split(lone, 1 + len(lone) * len(self.owners) // _SAMPLED_AT_ONCE)):
            states[own] = self._direct(points[own], regions[own])
        return states

    def _direct(self, points: Array, regions: Array) -> Array:
        across, along = (points[:, axis, None] - self.places[:, axis] for axis in (0, 1))
        sites = np.stack(np.broadcast_arrays(np.hypot(across, along), points[:, 2:]), axis=-1).reshape(-1, 2)
        found, stations = (
            self.steps.locator(sites, regions.repeat(len(self.owners))),
            np.arange(len(sites)) % len(self.owners),
        )
        polar = np.full((len(sites), 10), np.nan)
        for index in set(found.block.tolist()) - {-1}:
            own = np.flatnonzero(found.block == index)
            values = self.steps.interpolated(index, found.cell[own], found.coordinates[own])
            values[:, TEMPERATURE] -= self.rest
            ages = self.firsts[stations[own], None, None] + np.arange(STENCIL)
            polar[own] = np.einsum("pca,pa->pc", np.take_along_axis(values, ages, axis=2), self.weights[stations[own]])
        polar, turned = polar.reshape(*across.shape, 10), np.zeros((len(points), 10, len(self.owners)))
        for weight, pairs in zip(turning_weights(across, along), TURNING):
            for target, source, sign in pairs:
                turned[:, target] += sign * weight * polar[..., source]
        return turned @ (self.owners[:, None] == np.arange(self.errors.shape[1]))

    def rings(self) -> Iterator[tuple[Array, Array]]:
        """A centre, and the radii about it, for each mark."""
        for _, x, y, width in self.marks:
            yield np.array([x, y]), width * np.array([0.0, 0.35, 0.7, 1.1, 1.6, 2.3, 3.3, 5.0, 8.0])

    def frames(self, chosen: Array | slice | list[int]) -> "Trail":
        old = np.arange(self.errors.shape[1])[chosen]
        (owners, stations), (marked, marks) = (
            np.nonzero(old[:, None] == own) for own in (self.owners, self.marks[:, 0])
        )
        return replace(
            self,
            owners=owners,
            places=self.places[stations],
            firsts=self.firsts[stations],
            weights=self.weights[stations],
            errors=self.errors[:, chosen],
            lags=None if self.lags is None else self.lags[chosen],
            marks=np.column_stack([marked, self.marks[marks, 1:]]),
        )
