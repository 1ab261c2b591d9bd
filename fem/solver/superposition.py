"""The fields of an endless slab: axisymmetric solutions moved to each heater, plus one plate for the uniform loads."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby

import numpy as np
from scipy import sparse

from fem._types import Array
from fem.geometry import reference
from fem.geometry.mesh import Mesh, Place
from fem.solver.fields import Fields, Sample

_SURVEYED = 3  # heaters of each kind about which peaks are sought
# Turning an axisymmetric state about z: for each of `_weights`, the (column, axisymmetric column, sign) that it joins.
_TURNING = (
    ((0, 0, 1), (3, 3, 1), (6, 6, 1)),
    ((1, 1, 1), (9, 9, 1)),
    ((2, 1, 1), (8, 9, 1)),
    ((4, 4, 1), (5, 5, 1)),
    ((4, 5, 1), (5, 4, 1)),
    ((7, 4, 1), (7, 5, -1)),
)


def _weights(cos: Array, sin: Array) -> tuple[Array | float, ...]:
    return 1.0, cos, sin, cos**2, sin**2, cos * sin


@dataclass(frozen=True, eq=False)
class Superposition:
    """`placements` has a row (kind, x, y, scale) for each heater and jet.

    `bending` [2, frame] is the plate's strain at mid-depth and its slope along z. `lift` [frame] is subtracted from
    the displacement of a slab that nothing holds.
    """

    kinds: list[Fields]
    placements: Array
    plate: Fields
    bending: Array
    lift: Array
    initial: float
    window: tuple[float, float]

    @cached_property
    def places(self) -> tuple[Place, ...]:
        return tuple(
            replace(place, at=(x + place.at[0], y, place.at[1]))
            for kind, x, y, _ in self.placements
            for place in self.kinds[int(kind)].mesh.places
        )

    def uniform_motion(self, points: Array) -> Array:
        """[point, axis, frame]: the stretching and bending of the plate, less the mean lift."""
        x, y, z = points.T[..., None]
        strain = self.bending[0] + self.bending[1] * (z - self.plate.mesh.bounds.mean())
        return np.stack([strain * x, strain * y, -self.bending[1] * (x**2 + y**2) / 2 - self.lift], axis=1)

    def sample(self, points: Array, regions: Array | int = -1) -> Sample:
        total = self.plate.sample(points[:, 2:], regions)
        states, errors, found, zones = total.states, total.errors, total.regions.copy(), total.zones
        states[:, 1:4] += self.uniform_motion(points)
        first_place = 0
        for kind, x, y, scale in self.placements:
            offsets = points[:, :2] - (x, y)
            radii = np.hypot(*offsets.T)
            own = self.kinds[int(kind)].sample(np.column_stack([radii, points[:, 2]]), total.regions)
            cos, sin = np.where(radii > 0, offsets.T / np.where(radii > 0, radii, 1), [[1.0], [0.0]])[..., None]
            scaled = scale * own.states
            scaled[:, 0] -= scale * self.initial
            for weight, pairs in zip(_weights(cos, sin), _TURNING):
                for target, source, sign in pairs:
                    states[:, target] += sign * weight * scaled[:, source]
            errors += abs(scale) * own.errors
            found[own.regions < 0] = -1
            zones[own.zones >= 0] = first_place + own.zones[own.zones >= 0]
            first_place += len(self.kinds[int(kind)].mesh.places)
        return Sample(points, states, errors, found, zones)

    def _rays(self) -> Iterator[tuple[Fields, Array, Array]]:
        """From the most crowded heaters of each kind, towards the nearest neighbour and away from it."""
        centres = self.placements[:, 1:3]
        gaps = np.linalg.norm(centres[:, None] - centres, axis=2)
        nearest = np.where(gaps > 0, gaps, np.inf)
        crowding = np.abs(self.placements[:, 3]) + 0.3 * np.abs(self.placements[:, 3]) @ (
            nearest.min(initial=1.0) / nearest
        )
        for kind, fields in enumerate(self.kinds):
            own = np.flatnonzero(self.placements[:, 0] == kind)
            for index in own[np.argsort(-crowding[own], kind="stable")[:_SURVEYED]]:
                other = nearest[index].argmin()
                if nearest[index, other] == np.inf:
                    yield fields, centres[index], np.array([1.0, 0.0])
                    continue
                for sign in (1, -1):
                    yield fields, centres[index], sign * (centres[other] - centres[index]) / nearest[index, other]

    def survey(self, order: int | None = None) -> Iterator[tuple[Sample, Array]]:
        """Like Fields.survey, but along rays from the heaters, and down through a corner of the window."""
        half = np.divide(self.window, 2)
        rays = [*self._rays(), (self.plate, half, np.zeros(2))]
        rows = []
        for fields, centre, direction in rays:
            for block in fields.mesh.blocks:
                nodes = block.nodes(2 if fields is not self.plate else order or fields.order)
                reach = np.repeat(np.ptp(nodes, axis=1), nodes.shape[1], axis=0)[:, [0, 0, -1]] * 0.7
                nodes = nodes.reshape(-1, nodes.shape[2])
                points = np.column_stack([centre + nodes[:, :1] * direction, nodes[:, -1]])
                shown = (np.abs(points[:, :2]) <= np.maximum(half, np.abs(centre))).all(axis=1)
                rows.append(np.column_stack([points, np.full(len(points), block.region), reach])[shown])
        table = np.concatenate(rows)
        table = table[np.unique(table[:, :4].round(12), axis=0, return_index=True)[1]]
        sample = self.sample(table[:, :3], table[:, 3].astype(int))
        yield sample[sample.regions >= 0], table[sample.regions >= 0, 4:]

    def on_grid(self, plan: Array, levels: Array, region: int = -1) -> tuple[Array, Array]:
        """States [point, level, 10, frame] at each point (x, y) and level z, and whether each is near a singular place.

        Each kind is tabulated against radius once, so the cost hardly grows with the number of heaters.
        """
        points = np.column_stack([np.repeat(plan, len(levels), axis=0), np.tile(levels, len(plan))])
        states = np.tile(self.plate.sample(levels[:, None], region).states, (len(plan), 1, 1, 1))
        states[:, :, 1:4] += self.uniform_motion(points).reshape(len(plan), len(levels), 3, -1)
        singular = np.zeros(states.shape[:2], bool)
        for kind, fields in enumerate(self.kinds):
            knots = np.unique(
                np.concatenate([block.geometry[..., 0].ravel() for block in fields.mesh.blocks]).round(13)
            )
            shares = reference.gauss(fields.order + 1)[0]
            radii = (knots[:-1, None] + np.diff(knots)[:, None] * shares).ravel()
            table = fields.sample(np.stack(np.meshgrid(radii, levels, indexing="ij"), axis=-1).reshape(-1, 2), region)
            table.states[:, 0] -= self.initial
            _, x, y, scales = self.placements[self.placements[:, 0] == kind].T
            across, along = plan[:, :1] - x, plan[:, 1:] - y
            distances = np.hypot(across, along)
            # A drawn wall can dip a hair into its hole, and must be read from outside.
            pieces = np.clip(np.searchsorted(knots, distances * 1.001) - 1, 0, len(knots) - 2)
            powers = np.vander((2 * (distances - knots[pieces]) / np.diff(knots)[pieces] - 1).ravel(), len(shares))
            lagrange = (powers @ np.linalg.inv(np.vander(2 * shares - 1))).reshape(*distances.shape, -1) * scales[
                :, None
            ]
            columns = (pieces[..., None] * len(shares) + np.arange(len(shares))).ravel()
            cos, sin = (
                np.where(distances > 0, across, 1) / np.where(distances > 0, distances, 1),
                along / np.maximum(distances, 1e-300),
            )
            values = table.states.reshape(len(radii), len(levels), 10, -1)
            for weight, pairs in zip(_weights(cos[..., None], sin[..., None]), _TURNING):
                matrix = sparse.csr_array(
                    ((weight * lagrange).ravel(), columns, np.arange(len(plan) + 1) * lagrange[0].size),
                    (len(plan), len(radii)),
                )
                for target, source, sign in pairs:
                    states[:, :, target] += sign * (matrix @ values[:, :, source].reshape(len(radii), -1)).reshape(
                        len(plan), len(levels), -1
                    )
            singular |= (table.zones >= 0).reshape(-1, len(shares), len(levels))[pieces, 0].any(axis=1)
        return states, singular

    def on_mesh(self, mesh: Mesh, order: int) -> Fields:
        """The sum at the nodes of a mesh of the window, for drawing. It carries no errors."""
        states = []
        for _, same in groupby(mesh.blocks, lambda block: (block.region, block.shape, block.degree)):
            blocks = list(same)
            nodes = np.concatenate([block.nodes(order) for block in blocks]).round(13)
            plan, where = np.unique(nodes[..., 0] + 1j * nodes[..., 1], return_inverse=True)
            levels, level = np.unique(nodes[..., 2], return_inverse=True)
            grid = self.on_grid(np.column_stack([plan.real, plan.imag]), levels, blocks[0].region)[0]
            own = grid[where.reshape(nodes.shape[:2]), level.reshape(nodes.shape[:2])]
            states += np.split(own, np.cumsum([len(block) for block in blocks])[:-1])
        return Fields(mesh, order, states, [np.zeros((len(own), 3, own.shape[-1])) for own in states])

    def frames(self, chosen: Array | slice | list[int]) -> "Superposition":
        kinds = [fields.frames(chosen) for fields in self.kinds]
        return replace(
            self, kinds=kinds, plate=self.plate.frames(chosen), bending=self.bending[:, chosen], lift=self.lift[chosen]
        )
