"""The fields of an endless slab: axisymmetric solutions moved to each heater, plus one plate for the uniform loads."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby

import numpy as np
from scipy import sparse

from fem._types import Array
from fem.case.quantities import DISPLACEMENT, TEMPERATURE
from fem.elements.mesh import Mesh
from fem.elements.places import Place, circle_segments
from fem.solver.fields import Fields, Sample
from fem.solver.slab.echoes import Echoes, lines_of, radial_table
from fem.solver.slab.holes import Neglect
from fem.solver.slab.rings import Plan, plan_of
from fem.solver.slab.trail import TURNING, Trail, turning_weights

KIND, CENTRE, SCALE = 0, slice(1, 3), 3  # the columns of a placement
_SURVEYED_VALUES = 6_000_000  # at a time
_POINTS_AT_ONCE = 4000


def _thinned(radii: Array) -> Array:
    """Without the close lines about a corner, but with the corner itself; and with a line between each two."""
    gaps = np.minimum(np.diff(radii, prepend=-np.inf), np.diff(radii, append=np.inf))
    crowding = np.maximum(np.diff(radii, prepend=-np.inf), np.diff(radii, append=np.inf))
    kept: list[float] = [0.0]
    for radius in radii[np.lexsort((gaps, crowding))]:
        kept += [radius] * bool(np.abs(np.subtract(kept, radius)).min() > 0.1 * radius)
    edges = np.sort(kept)
    return np.interp(np.arange(0, len(edges) - 0.9, 0.5), np.arange(len(edges)), edges)


@dataclass(frozen=True, eq=False)
class Superposition:
    """`placements` has a row (kind, x, y, scale) for each heater and jet.

    `bending` [2, frame] is the plate's strain at mid-depth and its slope along z. `lift` [frame] is subtracted from
    the displacement of a slab that nothing holds. `echoes` are what the holes do to the fields of other loads,
    and `neglect` bounds what they leave out. Each load that moves has one of the `trails`.
    """

    kinds: list[Fields]
    placements: Array
    plate: Fields
    bending: Array
    lift: Array
    initial: float
    window: tuple[float, float]
    neglect: Neglect | None = None
    echoes: tuple[Echoes, ...] = ()
    trails: tuple[Trail, ...] = ()

    @cached_property
    def places(self) -> tuple[Place, ...]:
        return tuple(
            replace(place, at=(x + place.at[0], y, place.at[1]), segments=circle_segments((x, y), *place.at))
            for kind, x, y, _ in self.placements
            for place in self.kinds[int(kind)].mesh.places
        )

    def uniform_motion(self, points: Array) -> Array:
        """[point, axis, frame]: the stretching and bending of the plate, less the mean lift."""
        x, y, z = points.T[..., None]
        strain = self.bending[0] + self.bending[1] * (z - self.plate.mesh.bounds.mean())
        return np.stack([strain * x, strain * y, -self.bending[1] * (x**2 + y**2) / 2 - self.lift], axis=1)

    def without(self, row: int) -> "Superposition":
        """The sum of all loads but one heater or jet."""
        return replace(self, placements=np.delete(self.placements, row, axis=0))

    def _first_places(self) -> Array:
        """For each placement, the number of its first singular place."""
        return np.cumsum([0, *(len(self.kinds[int(kind)].mesh.places) for kind in self.placements[:, KIND])])

    def _placed(self, points: Array, regions: Array) -> Iterator[tuple[int, Array, Sample]]:
        """Each placement's row, the points' offsets from it, and its kind there. A search asks about few points at a
        time, so those of like loads go together."""
        count = len(points)
        for kind, fields in enumerate(self.kinds):
            every = np.flatnonzero(self.placements[:, KIND] == kind)
            for rows in filter(len, np.array_split(every, 1 + len(every) * count // _POINTS_AT_ONCE)):
                offsets = points[:, :2] - self.placements[rows, None, CENTRE]
                sites = np.column_stack([np.hypot(*offsets.reshape(-1, 2).T), np.tile(points[:, 2], len(rows))])
                found = fields.sample(sites, np.tile(regions, len(rows)))
                yield from ((row, offsets[at], found[at * count : (at + 1) * count]) for at, row in enumerate(rows))

    def sample(self, points: Array, regions: Array | int = -1) -> Sample:
        total = self.plate.sample(points[:, 2:], regions)
        states, errors, found, zones = total.states, total.errors, total.regions.copy(), total.zones
        states[:, DISPLACEMENT] += self.uniform_motion(points)
        for row, offsets, own in self._placed(points, total.regions):
            scale, first_place = self.placements[row, SCALE], self._first_places()[row]
            scaled = scale * own.states
            scaled[:, TEMPERATURE] -= scale * self.initial
            for weight, pairs in zip(turning_weights(*offsets.T[..., None]), TURNING):
                for target, source, sign in pairs:
                    states[:, target] += sign * weight * scaled[:, source]
            errors += abs(scale) * own.errors
            found[own.regions < 0] = -1
            zones[own.zones >= 0] = first_place + own.zones[own.zones >= 0]
        for echoes in self.echoes:
            more, doubts = echoes.sample(points, total.regions)
            states, errors = states + more, errors + doubts
        for trail in self.trails:
            states, errors = states + trail.sample(points, total.regions), errors + trail.errors
        return Sample(points, states, errors + self.neglect(points) if self.neglect else errors, found, zones)

    def grid(self, plan: Array, levels: Array, region: int = -1) -> Sample:
        """At each level z under each point (x, y), with the levels varying fastest.

        Each kind is tabulated against radius once, so the cost hardly grows with the number of heaters.
        """
        points = np.column_stack([np.repeat(plan, len(levels), axis=0), np.tile(levels, len(plan))])
        plate = self.plate.sample(levels[:, None], region)
        states, errors = (np.tile(own, (len(plan), 1, 1, 1)) for own in (plate.states, plate.errors))
        states[:, :, DISPLACEMENT] += self.uniform_motion(points).reshape(len(plan), len(levels), 3, -1)
        zones = np.full(states.shape[:2], -1)
        for kind, fields in enumerate(self.kinds):
            placed = self.placements[:, KIND] == kind
            _, x, y, scales = self.placements[placed].T
            across, along = plan[:, :1] - x, plan[:, 1:] - y
            distances = np.hypot(across, along)
            radii, pieces, basis = radial_table(fields, distances)
            count, radii, basis = radii.shape[1], radii.ravel(), basis * scales[:, None]
            table = fields.sample(np.stack(np.meshgrid(radii, levels, indexing="ij"), axis=-1).reshape(-1, 2), region)
            table.states[:, TEMPERATURE] -= self.initial
            columns = (pieces[..., None] * count + np.arange(count)).ravel()
            values = table.states.reshape(len(radii), len(levels), 10, -1)
            for weight, pairs in zip(turning_weights(across[..., None], along[..., None]), TURNING):
                matrix = sparse.csr_array(
                    ((weight * basis).ravel(), columns, np.arange(len(plan) + 1) * basis[0].size),
                    (len(plan), len(radii)),
                )
                for target, source, sign in pairs:
                    states[:, :, target] += sign * (matrix @ values[:, :, source].reshape(len(radii), -1)).reshape(
                        len(plan), len(levels), -1
                    )
            own_errors = table.errors.reshape(-1, count, *errors.shape[1:]).max(axis=1)
            own_zones = table.zones.reshape(-1, count, len(levels))[:, 0]
            for piece, scale, first_place in zip(pieces.T, scales, self._first_places()[:-1][placed]):
                errors += abs(scale) * own_errors[piece]
                zones = np.where(own_zones[piece] >= 0, first_place + own_zones[piece], zones)
        for echoes in self.echoes:
            echoes.add_on_grid(states, errors, plan, levels, region, slice(10))
        for trail in self.trails:
            trail.add_on_grid(states, plan, levels, region, slice(10))
            errors += trail.errors
        states, errors = (own.reshape(len(points), *own.shape[2:]) for own in (states, errors))
        regions = np.where(np.isfinite(states[:, TEMPERATURE, 0]), np.tile(plate.regions, len(plan)), -1)
        return Sample(points, states, errors + self.neglect(points) if self.neglect else errors, regions, zones.ravel())

    def on_grid(self, plan: Array, levels: Array, region: int = -1) -> tuple[Array, Array]:
        """States [point, level, 10, frame], and whether each is near a singular place."""
        sample = replace(self, neglect=None).grid(plan, levels, region)
        return sample.states.reshape(len(plan), len(levels), 10, -1), sample.zones.reshape(len(plan), -1) >= 0

    @cached_property
    def plan(self) -> Plan:
        rings = [_thinned(lines_of(fields, 0)) for fields in self.kinds]
        hubs = [(own[CENTRE], rings[int(own[KIND])]) for own in self.placements]
        hubs += [own for trail in self.trails for own in trail.rings()]
        return plan_of(np.reshape([centre for centre, _ in hubs], (-1, 2)), [radii for _, radii in hubs], self.window)

    def levels(self) -> Iterator[tuple[int, Array]]:
        """Each layer, and levels in it that are as close as the cells of any part."""
        parts = self.plate, *self.kinds, *(own.steps for own in self.trails)
        for block in self.plate.mesh.blocks:
            low, high = block.geometry.min(), block.geometry.max()
            lines = np.unique(np.concatenate([lines_of(fields, -1) for fields in parts]))
            lines = np.clip(lines[(lines > low - 1e-12) & (lines < high + 1e-12)], low, high)
            gaps = [
                np.interp(lines, (own[1:] + own[:-1]) / 2, np.diff(own)) for own in (lines_of(f, -1) for f in parts)
            ]
            least = np.maximum(0.6 * np.min(gaps, axis=0), 0.1 * np.minimum(lines - low, high - lines))
            kept = [low]
            for line, gap in zip(lines, least):
                kept += [line] * bool(min(line - kept[-1], high - line) > gap)
            edges = np.array([*kept, high])
            yield block.region, np.interp(np.arange(0, len(edges) - 0.9, 0.5), np.arange(len(edges)), edges)

    def survey(self) -> Iterator[tuple[Sample, Array, Array]]:
        """The plan at a few levels at a time; those levels' numbers, and all the levels of their layer. The top comes
        first, since its high values let a search skip the most."""
        count = max(1, _SURVEYED_VALUES // (len(self.plan.points) * 13 * len(self.lift)))
        for region, levels in self.levels():
            for chosen in np.array_split(np.arange(len(levels)), -(-len(levels) // count))[::-1]:
                yield self.grid(self.plan.points, levels[chosen], region), chosen, levels

    def on_mesh(self, mesh: Mesh, order: int) -> Fields:
        """The sum at the nodes of a mesh of the window, for drawing."""
        states, errors = [], []
        for _, same in groupby(mesh.blocks, lambda block: (block.region, block.shape, block.degree)):
            blocks = list(same)
            nodes = np.concatenate([block.nodes(order) for block in blocks]).round(13)
            plan, where = np.unique(nodes[..., 0] + 1j * nodes[..., 1], return_inverse=True)
            levels, level = np.unique(nodes[..., 2], return_inverse=True)
            grid = self.grid(np.column_stack([plan.real, plan.imag]), levels, blocks[0].region)
            chosen, ends = (
                (where * len(levels) + level).reshape(nodes.shape[:2]),
                np.cumsum(list(map(len, blocks)))[:-1],
            )
            states += np.split(grid.states[chosen], ends)
            errors += np.split(grid.errors[chosen].max(axis=1), ends)
        return Fields(mesh, order, states, errors)

    def frames(self, chosen: Array | slice | list[int]) -> "Superposition":
        kinds = [fields.frames(chosen) for fields in self.kinds]
        return replace(
            self,
            kinds=kinds,
            plate=self.plate.frames(chosen),
            bending=self.bending[:, chosen],
            lift=self.lift[chosen],
            neglect=self.neglect and replace(self.neglect, sizes=self.neglect.sizes[..., chosen]),
            echoes=tuple(own.frames(chosen) for own in self.echoes),
            trails=tuple(own.frames(chosen) for own in self.trails),
        )
