"""The fields of an endless slab: axisymmetric solutions moved to each heater, plus one plate for the uniform loads."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fem._types import Array
from fem.geometry.mesh import Mesh, Place
from fem.solver.fields import Fields, Sample

_SURVEYED = 4  # heaters of each kind about which peaks are sought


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
            rise, radial, _, axial, rr, hoop, zz, _, _, rz = np.moveaxis(scale * own.states, 1, 0)
            turned = (
                cos * radial,
                sin * radial,
                axial,
                cos**2 * rr + sin**2 * hoop,
                sin**2 * rr + cos**2 * hoop,
                zz,
                cos * sin * (rr - hoop),
                sin * rz,
                cos * rz,
            )
            for column, values in enumerate((rise - scale * self.initial, *turned)):
                states[:, column] += values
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

    def on_mesh(self, mesh: Mesh, order: int) -> Fields:
        """The sum at the nodes of a mesh of the window, for drawing."""
        states, errors = [], []
        for block in mesh.blocks:
            nodes = block.nodes(order)
            _, firsts, shared = np.unique(block.node_keys(order), return_index=True, return_inverse=True)
            points = nodes.reshape(-1, 3)[firsts]
            sample = self.sample(points, block.region)
            if (lost := sample.regions < 0).any():  # a curved wall can dip a hair into its hole
                inside = points[lost] + 0.02 * (block.centres[firsts[lost] // nodes.shape[1]] - points[lost])
                again = self.sample(inside, block.region)
                sample.states[lost], sample.errors[lost] = again.states, again.errors
            shared = shared.reshape(nodes.shape[:2])
            states.append(sample.states[shared])
            errors.append(sample.errors[shared].max(axis=1))
        return Fields(mesh, order, states, errors)

    def frames(self, chosen: Array | slice | list[int]) -> "Superposition":
        kinds = [fields.frames(chosen) for fields in self.kinds]
        return replace(
            self, kinds=kinds, plate=self.plate.frames(chosen), bending=self.bending[:, chosen], lift=self.lift[chosen]
        )
