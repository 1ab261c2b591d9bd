"""Computed fields as plain data: ten numbers at each node of each cell, with each cell's estimated error."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from fem._types import Array
from fem.case.quantities import COLUMNS, LIFT, STRESS, Family, family
from fem.elements import lagrange
from fem.elements.locate import Locator, locator_of
from fem.elements.mesh import Mesh
from fem.elements.places import Nearness, Surroundings
from fem.elements.sinking import is_left, sunken
from fem.stress.invariants import principal, von_mises
from fem.stress.section import VOIGT

BY_FRAME = "states", "errors", "fronts", "sinking", "lagging"  # the lists of Fields that end in the frame
_IN_CORES = 2.0  # on the errors of temperature and displacement, which converge slowly there
_INNERMOST = 0.1  # of a singular place's radius: no cell of a solid follows the stress so far in
_DENSE_WORK = 30_000  # products in each cell that repay a dense product of its own


def quantity_of(states: Array, name: str) -> Array:
    """[..., frame] from states [..., 10, frame]."""
    if name in COLUMNS:
        return states[..., COLUMNS[name], :]
    stress = states[..., STRESS, :].transpose(-2, *range(states.ndim - 2), -1)
    return von_mises(stress) if name == "von_mises" else principal(stress, name == "principal_max")


def _interpolate(values: Array, cells: Array, states: Array) -> Array:
    """From the shape functions' values [point, node] in these cells."""
    count = values.shape[1]
    if len(cells) < 20:
        return values[:, None] @ states[cells].reshape(len(cells), count, -1)
    order = cells.argsort(kind="stable")
    starts = np.flatnonzero(np.diff(cells[order], prepend=-1))
    if len(cells) * states[0].size > _DENSE_WORK * len(starts):
        found = np.empty((len(cells), states[0, 0].size))
        for own in np.split(order, starts[1:]):
            found[own] = values[own] @ states[cells[own[0]]].reshape(count, -1)
        return found
    columns = (cells[:, None] * count + np.arange(count)).ravel()
    matrix = sparse.csr_array(
        (values.ravel(), columns, np.arange(len(cells) + 1) * count), (len(cells), len(states) * count)
    )
    return matrix @ states.reshape(len(states) * count, -1)


@dataclass(frozen=True)
class Sample:
    """Fields at points. Outside the body the values are NaN and the region is -1."""

    points: Array
    states: Array  # [point, 10, frame]
    errors: Array  # [point, family, frame]
    regions: Array
    zones: Array  # the singular place that a point is close to, or -1

    def __getitem__(self, chosen: Array | slice) -> "Sample":
        return Sample(*(array[chosen] for array in (self.points, self.states, self.errors, self.regions, self.zones)))

    def nearness(self, surroundings: Surroundings) -> Nearness:
        """Kept, since many measures ask."""
        known = vars(self).setdefault("_nearness", {})
        if surroundings not in known:
            known[surroundings] = surroundings(self.points)
        return known[surroundings]

    def value(self, quantity: str) -> Array:
        return quantity_of(self.states, quantity)

    def error(self, quantity: str) -> Array:
        return self.errors[:, family(quantity)]


def mean_lift(sample: Sample, weights: Array) -> Array:
    """[frame], over the points that lie in the body."""
    shares = weights * (sample.regions >= 0)
    return shares @ np.nan_to_num(sample.states[:, LIFT]) / shares.sum()


@dataclass(frozen=True, eq=False)
class Fields:
    """Values are stored cell by cell, so nothing is ever averaged across an interface."""

    mesh: Mesh
    order: int
    states: list[Array]  # for each block: [cell, node, 10, frame]
    errors: list[Array]  # for each block: [cell, family, frame]
    lasting: "Fields | None" = None  # the plastic and creep strains, as fem.stress.inelastic.body places them
    fronts: list[Array] | None = None  # for each block [cell, frame]: beside a front that moves
    sinking: list[Array] | None = None  # for each block [cell, node, frame] under a face that recedes; NaN once gone
    lagging: list[Array] | None = None  # for each block [cell, node, frame]: the temperature that drives a lagging flux

    @property
    def locator(self) -> Locator:
        return locator_of(self.mesh)

    def interpolated(self, index: int, cells: Array, coordinates: Array) -> Array:
        """[point, 10, frame] in one block."""
        values = lagrange.values(self.mesh.blocks[index].shape, self.order, coordinates)
        return _interpolate(values, cells, self.states[index]).reshape(len(cells), 10, -1)

    def still(self, frame: int) -> "Fields | None":
        """One frame, on the mesh of what is left then; None if nothing is."""
        own = self.frames([frame])
        if not own.sinking:
            return own
        if not (left := [index for index, each in enumerate(own.sinking) if is_left(each)]):
            return None
        mesh = sunken(self.mesh, self.order, [each[..., 0] for each in own.sinking])
        kept: dict[str, Any] = {
            name: [getattr(own, name)[index] for index in left] for name in BY_FRAME[:3] if getattr(own, name)
        }
        return Fields(mesh, self.order, **kept)

    @cached_property
    def stills(self) -> list["Fields | None"]:
        return [self.still(frame) for frame in range(self.states[0].shape[-1])]

    def _sample_stills(self, points: Array, regions: Array | int) -> Sample:
        """A point has the region in which it lay at first, and NaN once it is gone."""
        first = replace(self, sinking=None).sample(points, regions)
        for frame, still in enumerate(self.stills):
            own = still and still.sample(points, regions)
            first.states[..., frame] = own.states[..., 0] if own else np.nan
            first.errors[..., frame] = own.errors[..., 0] if own else np.nan
        return first

    def sample(self, points: Array, regions: Array | int = -1) -> Sample:
        if self.sinking:
            return self._sample_stills(points, regions)
        found = self.locator(points, regions)
        frames = self.states[0].shape[-1]
        result = Sample(
            points,
            np.full((len(points), 10, frames), np.nan),
            np.full((len(points), 3, frames), np.nan),
            np.full(len(points), -1),
            np.full(len(points), -1),
        )
        for index in set(found.block.tolist()) - {-1}:
            block, everyone = self.mesh.blocks[index], np.flatnonzero(found.block == index)
            for own in (everyone[start : start + 20_000] for start in range(0, len(everyone), 20_000)):
                cells = found.cell[own]
                result.states[own] = self.interpolated(index, cells, found.coordinates[own])
                result.errors[own], result.regions[own], result.zones[own] = (
                    self.errors[index][cells],
                    block.region,
                    block.zones[cells],
                )
        return self._with_cores(result)

    def _with_cores(self, sample: Sample) -> Sample:
        """A cell's error does not cover the stress in the part of it that lies within a singular place's radius."""
        if self.mesh.cores.places:
            near = self.mesh.cores(sample.points)
            within = (near.places >= 0) & (sample.zones < 0) & (sample.regions >= 0)
            sample.zones[within] = near.places[within]
            sample.errors[within, : Family.STRESS] *= _IN_CORES
            within |= near.shares < _INNERMOST
            sample.errors[within, Family.STRESS] += np.abs(sample.states[within, STRESS]).max(axis=1)
        return sample

    def on_grid(self, plan: Array, levels: Array) -> tuple[Array, Array]:
        """Of a solid: states [point, level, 10, frame] at each (x, y) and z, and whether each is near a singular
        place."""
        sample = self.sample(np.column_stack([np.repeat(plan, len(levels), axis=0), np.tile(levels, len(plan))]))
        return sample.states.reshape(len(plan), len(levels), 10, -1), sample.zones.reshape(len(plan), -1) >= 0

    def survey(self, order: int) -> Iterator[Sample]:
        """Each block, at the nodes of `order` in every cell."""
        for block, states, errors in zip(self.mesh.blocks, self.states, self.errors):
            points = block.nodes(order)
            count = points.shape[1]
            if order != self.order:
                states = lagrange.values_at_nodes(block.shape, self.order, order) @ states.reshape(
                    *states.shape[:2], -1
                )
            repeated = (np.repeat(array, count, axis=0) for array in (errors, block.regions, block.zones))
            yield self._with_cores(
                Sample(points.reshape(-1, points.shape[2]), states.reshape(len(block) * count, 10, -1), *repeated)
            )

    def frames(self, chosen: Array | slice | list[int]) -> "Fields":
        picked: dict[str, Any] = {
            name: [own[..., chosen] for own in getattr(self, name)] for name in BY_FRAME if getattr(self, name)
        }
        return replace(self, **picked, lasting=self.lasting and self.lasting.frames(chosen))

    def unfolded(self) -> "Fields":
        """The whole of a body that was solved on a half or a quarter."""
        if not self.mesh.mirrors:
            return self
        whole, axis = self.mesh.doubled, self.mesh.mirrors[0]
        signs = np.ones(10)
        signs[[1 + axis, *(4 + VOIGT[axis, other] for other in range(3) if other != axis)]] = -1

        def doubled(own: "Fields") -> "Fields":
            states = [*own.states, *(each * signs[:, None] for each in own.states)]
            return Fields(
                whole,
                own.order,
                states,
                own.errors * 2,
                own.lasting and doubled(own.lasting),
                own.fronts and own.fronts * 2,
            )

        return doubled(self).unfolded()
