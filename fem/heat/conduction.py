"""Conduction in space: ∫ ρc θ' v + ∫ k ∇θ·∇v = ∫ q v, in the rise θ above the initial temperature."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from fem._types import Array
from fem.algebra.factor import Factor, Group, Pattern
from fem.algebra.sums import add_up
from fem.case.schema import Case
from fem.elements.patch import Border, within
from fem.elements.space import Space
from fem.geometry.quadrature import Quadrature
from fem.heat.medium import Medium, enthalpy
from fem.heat.melting import Melting
from fem.heat.resolution import Resolution
from fem.loads.build import Loads
from fem.loads.terms import Held, Inflow


@dataclass(frozen=True)
class Balance:
    """Per frame: the heat that each load has put into the body, the heat stored, and that which has gone with what was
    removed. In a steady case, powers."""

    gains: dict[str, Array]
    stored: Array
    removed: Array | float = 0.0


class Conduction:
    """The pieces of the discrete problem that the exact and the stepping integrators share."""

    def __init__(self, case: Case, loads: Loads, space: Space) -> None:
        self.case, self.terms, self.starts, self.space = case, loads.thermal, loads.starts, space
        self.quadrature = Quadrature(case, space)
        self.resolution = Resolution(case, loads, self.quadrature)
        mesh = space.joined
        self.numbering = space.numbering(lambda joint: joint.conductance < math.inf)
        self.size = self.numbering.size
        self.media = [(Medium(case, patch), numbers) for patch, numbers in zip(space.patches, self.numbering.cells)]
        self.melting = Melting(case, space.patches, self.numbering.cells)
        groups = space.groups(self.numbering)
        self.contacts: list[tuple[Array, Array]] = []
        for joint in (joint for joint in mesh.joints if 0 < joint.conductance < math.inf):
            for border in space.borders(joint.labels):
                upper = border.numbers(self.numbering.cells)
                numbers = np.hstack([upper, self.numbering.twins[upper]])
                self.contacts.append((numbers, np.kron([[1, -1], [-1, 1]], border.mass(joint.conductance))))
                groups.append(Group(numbers, numbers.shape[1], space.cell_numbers[border.patch][border.cells]))
        self.held = np.zeros(self.size, bool)
        self.held_nodes: dict[str, tuple[Array, Array]] = {}
        for term in (term for term in self.terms if isinstance(term, Held)):
            nodes = np.flatnonzero(space.facet_nodes(mesh.labels_of(term.faces), self.numbering) & ~self.held)
            self.held[nodes] = True
            self.held_nodes[term.name] = nodes, space.coordinates.in_space(space.positions(self.numbering)[nodes])
        self.pattern = Pattern(space.mesh, groups, self.held)
        if (
            case.time.steady
            and self.terms
            and (not mesh.connected or any(joint.conductance == 0 for joint in mesh.joints))
        ):
            self._check_sinks()

    def _check_sinks(self) -> None:
        pieces = self.numbering.pieces([numbers for numbers, _ in self.contacts])
        faces = [face for term in self.terms if not isinstance(term, Inflow) for face in term.faces]
        if set(pieces) - set(pieces[self.space.facet_nodes(self.space.mesh.labels_of(faces), self.numbering)]):
            raise self.case.origin.error(
                ("time", "steady"),
                "a piece of the body is cut off from all cooling, so it has no steady state; join or cool it",
            )

    def integrate(self, borders: Iterable[Border], values: Iterable[Array]) -> Array:
        """∫ value v, for each shape function v."""
        return self.numbering.gather(
            (border.numbers(self.numbering.cells), (border.weights * value) @ border.values)
            for border, value in zip(borders, values)
        )

    def inflow(self, term: Inflow, time: float = 0.0) -> Array:
        """The load vector, without its history."""
        parts = (self.integrate([own], [term.flux.shape(own.points, time)]) for own in self.quadrature(term, time))
        vector = sum(parts, np.zeros(self.size))
        if term.total is None:
            return vector
        if vector.sum() <= 0:
            raise self.case.origin.error(
                ("heat",), f"the spot of {term.name!r} misses its face; check its at and diameter"
            )
        return vector * term.total / vector.sum()

    @cached_property
    def stored_at_start(self) -> Array:
        borders = [(term, own) for term in self.starts for own in self.quadrature(term)]
        heats = (enthalpy(self.case, own.region, own.points, term.rise.shape(own.points)) for term, own in borders)
        return self.integrate((own for _, own in borders), heats)

    @cached_property
    def rises_at_start(self) -> list[Array]:
        """Each patch's [cell, node]; they may jump from one region to the next."""
        rises = [np.zeros(own.shape) for own in self.numbering.cells]
        for own, patch in zip(rises, self.space.patches):
            points = self.space.coordinates.in_space(patch.cells.nodes(self.space.order))
            for cells, region in patch.runs:
                part = self.case.parts[region]
                own[cells] = part.at(part.start, points[cells]) - self.case.rest
        return rises

    def masses(self, rises: Array) -> Array:
        """M times each column, if the properties are constant."""
        parts = [medium.stored(rises.T.take(numbers, axis=1)).transpose(1, 2, 0) for medium, numbers in self.media]
        return self.numbering.assemble(parts)

    def stored(self, rises: Array) -> Array:
        """∫ H v: the heat stored at each node."""
        return self.numbering.assemble([medium.stored(rises.take(numbers)) for medium, numbers in self.media])[:, 0]

    def stored_and_lost(self, rises: Array) -> tuple[Array, Array]:
        """The same, and what each node loses by conduction and across contacts."""
        stored, lost = zip(*[medium.stored_and_lost(rises.take(numbers)) for medium, numbers in self.media])
        total = self.numbering.assemble(lost)[:, 0]
        for numbers, matrices in self.contacts:
            total += add_up(numbers.ravel(), matrices @ rises[numbers][..., None], self.size)[:, 0]
        return self.numbering.assemble(stored)[:, 0], total

    def lost(self, rises: Array, couplings: Sequence[tuple[Array, Array]]) -> Array:
        """The loss alone, for each row of `rises`: with constant properties, and further (node numbers, matrices)."""
        parts = [medium.lost(rises.take(numbers, axis=1)).transpose(1, 2, 0) for medium, numbers in self.media]
        total = self.numbering.assemble(parts)
        for numbers, matrices in (*self.contacts, *couplings):
            total += add_up(numbers.ravel(), matrices @ rises.T[numbers], self.size)
        return total.T

    def factor(
        self, rises: Array, inertia: float, films: Sequence[tuple[Border, Array]], slopes: Array | None = None
    ) -> Factor:
        """Of inertia * mass + stiffness at these rises, with the films' matrices and the `slopes` of the liquid
        fraction."""
        latent = self.melting.capacities(slopes)
        insides = [medium.matrices(rises[numbers], inertia, own) for (medium, numbers), own in zip(self.media, latent)]

        def make(patch: int, cells: slice) -> Array:
            matrices = insides[patch](cells)
            for index, film in within(films, patch, cells):
                matrices[index] += film
            return matrices

        makers = [partial(make, patch) for patch in range(len(insides))]
        return self.pattern.factor([*makers, *(matrices.__getitem__ for _, matrices in self.contacts)])
