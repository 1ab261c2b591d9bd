"""Conduction under a top face that recedes, so as never to pass a temperature.

The cells of the topmost layer that is left are squeezed between the face and that layer's bottom. The unknowns are θ,
and at the face's nodes the depth s and the speed v. At each of these either v is 0, or θ is at its ceiling; the heat
that leaves with the material then closes that node's balance. The nodes of a layer that is gone stand for the face.
"""

import math
from collections.abc import Iterator

import numpy as np

from fem._types import Array
from fem.algebra.complementarity import complementary
from fem.algebra.sums import add_up
from fem.algebra.unsymmetric import factorised
from fem.elements import lagrange
from fem.elements.patch import Border
from fem.heat.conduction import Conduction
from fem.heat.nonlinear import NonlinearSystem, Solver, State, Unfit
from fem.heat.sunken import Properties, Sunken
from fem.loads.removal import Ceilings

_SLIVER = 0.05, 0.25  # of the tolerance, times its thickness: a plate's or disc's layer with less left is gone
# A disc's cells may turn inside out just before a wide floor goes. The steps then stall, and it counts as gone.
_CRUSHED, _STALLED = 3.0, 1e-7  # of the tolerance; of what is left
_STRIDE = 0.7  # of what is left of a layer: so much a step may remove at the speed of its start
_NEAR = 0.1  # of the tolerance: a step ends so close to the ceiling, since the rise bends there
_SHALLOW = 0.1  # of the first layer: an error in depth counts against no less than this, or than the depth


class Receding(NonlinearSystem):
    """`gone` has the time at which each layer was used up; on a disc, at which the first was pierced. `onset`
    is the time at which removal began."""

    hint = "the face may be colder than what lies under it, and would then fly off at once; heat it from the top only"

    def __init__(self, conduction: Conduction) -> None:
        super().__init__(conduction)
        self.case, space, numbers = conduction.case, conduction.space, conduction.numbering.cells
        self.ceilings, self._properties = Ceilings(self.case, conduction.terms), Properties(self.case)
        self._cells = [(Sunken(self._properties, own), each) for own, each in zip(space.patches, numbers)]
        self._face = [(own, own.numbers(numbers)) for own in space.borders(space.mesh.labels_of(["top"]))]
        self._places, self._regions = space.positions(conduction.numbering), np.zeros(conduction.size, int)
        for block, own in zip(space.mesh.blocks, space.by_block(numbers)):
            self._regions[own] = np.maximum(self._regions[own], block.region)
        self.top = np.unique(np.concatenate([own for _, own in self._face], axis=None))
        self.areas = conduction.integrate((own for own, _ in self._face), [np.ones(1)] * len(self._face))[self.top]
        self._below = self._under_the_face()
        self.radii, self._near = self._places[self.top, 0], _NEAR * self.case.tolerance
        self._approach, self._arrived = (0.0, 0.0, 0.0), False
        self.sliver = _SLIVER[len(self.top) > 1] * self.case.tolerance
        self.gone: list[float] = []
        self.onset: float | None = None
        self._survived, self._since, self._sunk = 0.0, 0.0, np.zeros(conduction.size)
        self._expose(0)

    def _under_the_face(self) -> Array:
        """[node, node of the face]: interpolates along the face to the place above each node."""
        size, order = self.conduction.size, self.conduction.space.order
        if self._places.shape[1] == 1:
            return np.ones((size, 1))
        facets, radii = np.concatenate([own for _, own in self._face]), self._places[:, 0]
        facets = facets[radii[facets].min(axis=1).argsort()]
        own = facets[(np.searchsorted(radii[facets].min(axis=1), radii, "right") - 1).clip(0)]
        start, end = radii[own[:, lagrange.nodes("line", order)[:, 0].argsort()[[0, -1]]]].T
        found = np.zeros((size, len(self.top)))
        values = lagrange.values("line", order, ((radii - start) / (end - start))[:, None])
        np.put_along_axis(found, np.searchsorted(self.top, own), values, axis=1)
        return found

    def _spread(self, layer: int) -> Array:
        """From the depth that is gone of a layer to the sinking of each node."""
        upper, lower = self.case.depths[layer : layer + 2]
        shares = ((lower + self._places[:, -1]) / (lower - upper)).clip(0, 1) * (self._regions == layer)
        return shares[:, None] * self._below

    def _expose(self, layer: int) -> None:
        size, self.layer = self.conduction.size, layer
        self._sinking, self._owners = self._spread(layer), np.arange(size)
        if layer:
            self._owners[self._regions < layer] = np.where(
                self._regions == layer, self._places[:, -1], -np.inf
            ).argmax()
        self._unknown = np.where(self.conduction.held, -1, self._owners)

    def _split(self, unknowns: Array) -> list[Array]:
        size, count = self.conduction.size, len(self.top)
        return [unknowns[:size], unknowns[size:-count], unknowns[-count:]]

    def parts(self, state: State) -> list[Array]:
        return self._split(state.unknowns)

    def _nodal(self, unknowns: Array) -> Array:
        """θ, D and D' at each node."""
        rises, depths, speeds = self._split(unknowns)
        return np.array([rises, self._sinking @ (depths - self.case.depths[self.layer]), self._sinking @ speeds])

    def _region(self, border: Border) -> int:
        return max(border.region, self.layer)

    def _exchanges(self, rises: Array, time: float) -> Iterator[tuple[int, Border, Array, Array, Array]]:
        """Per area of the faces as they were. A flux is per area as seen from above, and so does not change."""
        order = self.conduction.space.order
        for index, border, numbers, flux, slope in super()._exchanges(rises, time):
            if self._places.shape[1] > 1 and (sunk := self._sunk[numbers]).any():
                along = border.values @ lagrange.basis_at_nodes("line", order, order)[:, 1]
                radial, upward = (own[numbers] @ along.T for own in self._places.T)
                stretch = np.hypot(radial, upward - sunk @ along.T) / np.hypot(radial, upward)
                flux, slope = flux * stretch, slope * stretch
            yield index, border, numbers, flux, slope

    def _carried(self, nodal: Array) -> Iterator[tuple[Border, Array, Array, Array, Array]]:
        """At the face's points: the speed, the heat that leaves with each volume, and its slope against θ."""
        assert self.case.removal
        for border, numbers in self._face:
            rises, sunk, speeds = nodal[:, self._owners[numbers]] @ border.values.T
            at = self.layer, border.points - (self.case.depths[self.layer] + sunk)[..., None] * [0.0, 0.0, 1.0], rises
            heat = self._properties.enthalpy(*at) + self.case.removal.heat * self._properties.density(*at)
            yield border, numbers, speeds, heat, self._properties.capacity(*at)

    def state(self, unknowns: Array, time: float) -> State:
        conduction, unknowns = self.conduction, unknowns.copy()
        rises, depths, speeds = self._split(unknowns)
        rises[:] = rises[self._owners]
        nodal, (inflow, powers), removed = self._nodal(unknowns), self._inflow(time), 0.0
        self._sunk = nodal[1]
        stored, gained = zip(*[own.stored_and_gained(nodal[:, numbers], self.layer) for own, numbers in self._cells])
        inflow += conduction.numbering.assemble(gained)[:, 0]
        for numbers, matrices in conduction.contacts:
            np.subtract.at(inflow, numbers, (matrices @ rises[numbers][..., None])[..., 0])
        for index, border, numbers, flux, _ in self._exchanges(rises, time):
            np.add.at(inflow, numbers, (border.weights * flux) @ border.values)
            powers[index] += np.vdot(border.weights, flux)
        for border, numbers, speed, heat, _ in self._carried(nodal):
            np.subtract.at(inflow, numbers, (border.weights * speed * heat) @ border.values)
            removed += np.vdot(border.weights, speed * heat)
        enthalpy = np.concatenate([conduction.numbering.assemble(stored)[:, 0], depths, 0 * speeds])
        inflow = np.concatenate([np.bincount(self._owners, inflow, len(rises)), speeds, 0 * speeds])
        return State(time, unknowns, enthalpy, inflow, np.append(powers, removed), len(rises))

    def start(self) -> State:
        return self.state(np.append(super().start().unknowns, np.zeros(2 * len(self.top))), 0.0)

    def guess(self, unknowns: Array, time: float) -> State:
        speeds = self._split(unknowns)[2]
        speeds[:] = speeds.clip(0)
        return super().guess(unknowns, time)

    def _by_face(self, blocks: list[tuple[Array, Array]]) -> Array:
        """[node, node of the face], from (node numbers, element matrices) that act on the nodes' sinking."""
        total = np.zeros(self._sinking.shape)
        for numbers, matrices in blocks:
            own = self._owners[numbers]
            total += add_up(own.ravel(), matrices @ self._sinking[own], len(total))
        return total * (self._unknown >= 0)[:, None]

    def solver(self, state: State, inertia: float, slopes: Array | None = None) -> Solver:
        conduction, nodal, rows, face = (
            self.conduction,
            self._nodal(state.unknowns),
            self._unknown,
            self._owners[self.top],
        )
        latent = conduction.melting.capacities(slopes)
        found = [
            own.matrices(nodal[:, each], self.layer, inertia, more) for (own, each), more in zip(self._cells, latent)
        ]
        by_rise, by_depth, by_speed = ([*zip(conduction.numbering.cells, own)] for own in zip(*found))
        self._sunk = nodal[1]
        by_rise += [(own[2], own[1].mass(own[4])) for own in self._exchanges(state.rises, state.time)]
        for border, numbers, speed, heat, capacity in self._carried(nodal):
            by_rise.append((numbers, border.mass(speed * capacity)))
            by_speed.append((numbers, border.mass(heat)))
        try:
            solve = factorised([*by_rise, *conduction.contacts], rows)
        except np.linalg.LinAlgError:
            raise Unfit from None
        idle, deeper = rows != np.arange(len(rows)), self._by_face(by_depth)
        cooling = solve(deeper / inertia + self._by_face(by_speed))

        def move(now: State, residual: Array) -> Array:
            heat, lag, _ = self._split(residual)
            speeds, warmer = self._split(now.unknowns)[2], solve((heat - deeper @ lag / inertia) * ~idle)
            room = self.ceilings(self.layer, now.time, self._survived, self._since) - (now.rises + warmer)[face]
            wanted = complementary(cooling[face], room.clip(max=1e30) - cooling[face] @ speeds, speeds > 0)
            if wanted is None:
                raise Unfit
            change = wanted - speeds
            return np.concatenate([warmer - cooling @ change, (change + lag) / inertia, change])

        return move

    def gap(self, change: Array, state: State) -> float:
        """A depth counts by the gradient that it shifts, and by its own size."""
        rises, depths, _ = self._split(change)
        scale, reached = np.abs(state.rises).max(), self._split(state.unknowns)[1].max()
        length = min(self.ceilings.lengths[self.layer], max(reached, _SHALLOW * self.case.depths[1]))
        return float(max(np.abs(rises[self._regions >= self.layer]).max(), np.abs(depths).max() * scale / length))

    def longest(self, state: State) -> float:
        _, depths, speeds = self.parts(state)
        _, reached, slope = self._approach
        arrival = (1 - self._near - reached) / slope if slope > 0 and not self._arrived else math.inf
        left = (self.case.depths[self.layer + 1] - depths) / np.maximum(speeds, 1e-200)
        return min(_STRIDE * float(left.min()), arrival)

    def _share(self, state: State) -> float:
        """The face's highest rise, as a share of its ceiling."""
        ceiling = self.ceilings(self.layer, math.nextafter(state.time, 0), self._survived, self._since)
        return float(state.rises[self.top].max()) / ceiling

    def overshoots(self, start: State, end: State) -> bool:
        return not self._arrived and self._share(start) < 1 - self._near and bool(self.parts(end)[2].any())

    def _arrives(self, state: State) -> bool:
        """Whether the face has just come to its ceiling. The square of its rise grows about evenly until then."""
        (earlier, before, _), share, was = self._approach, self._share(state), self._arrived
        self._approach = state.time, max(share, 0) ** 2, (max(share, 0) ** 2 - before) / (state.time - earlier)
        self._arrived = share >= 1 - self._near * (1 + was)
        if self._arrived and not self.onset:
            self.onset = state.time + max(1 - share**2, 0) / max(self._approach[2], 1e-300)
        return self._arrived and not was

    def passed(self, state: State) -> State | None:
        rises, depths, speeds = self.parts(state)
        ceiling = self.ceilings(self.layer, math.nextafter(state.time, 0), self._survived, self._since)
        arrives, width = self._arrives(state), state.time - self._since
        self._survived, self._since = min(float(rises[self.top].max()), ceiling), state.time
        upper, lower = self.case.depths[self.layer : self.layer + 2]
        left = (lower - depths.max()) / (lower - upper)
        if (
            len(self.top) > 1
            and left < _CRUSHED * self.case.tolerance
            and 0 < width * speeds.max() < _STALLED * left * lower
        ):
            self.sliver = max(self.sliver, left)
        if left > self.sliver:
            return state if arrives else None
        self.gone.append(state.time)
        if self.ended:
            left = state.enthalpy * (len(self.top) > 1)
            return State(state.time, state.unknowns, left, state.inflow, state.powers, state.nodes)
        self._expose(self.layer + 1)
        self._survived, self._arrived, self._approach = 0.0, False, (state.time, 1.0, 0.0)
        return self.state(np.concatenate([rises, lower + 0 * depths, 0 * speeds]), state.time)

    @property
    def ended(self) -> bool:
        return len(self.gone) == (1 if len(self.top) > 1 else len(self.case.layers))

    def layers_at(self, times: Array) -> Array:
        """How many are gone."""
        return np.searchsorted(self.gone, times)

    def depths_within(self, depths: Array, times: Array) -> Array:
        """Depths [node of the face, time], kept in the layers of those times against the errors of interpolation."""
        levels, layers = np.array(self.case.depths), np.minimum(self.layers_at(times), self.layer)
        least = 0.1 * self.sliver * np.diff(levels)[layers]
        return depths.clip(levels[layers], levels[layers + 1] - least)

    def sinking(self, depths: Array, times: Array) -> Array:
        """[node, time]"""
        found, layers = np.zeros((self.conduction.size, len(times))), np.minimum(self.layers_at(times), self.layer)
        for layer in set(layers.tolist()):
            found[:, layers == layer] = self._spread(layer) @ (depths[:, layers == layer] - self.case.depths[layer])
        return found
