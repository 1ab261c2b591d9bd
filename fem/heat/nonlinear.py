"""Conduction in enthalpy form, H(θ)' = F(θ, t), for properties and loads that depend on temperature or time."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np

from fem._types import Array
from fem.algebra.factor import Factor
from fem.algebra.search import shortened
from fem.elements.patch import Border
from fem.heat.conduction import Conduction
from fem.loads.terms import Drive, Exchange, Film, Held, Inflow, Term

_AT_FRONTS, _BESIDE_JITTER = 0.3, 0.1  # so much of a step's error counts where a melt has passed, and in any case
_AT_ONCE = 1e30  # 1 / s: an inertia beside which conduction is nothing
_MOST_PROJECTIONS = 30  # of Newton's method; heat that is still missing then shows in the balance


def _on_border(drive: Drive, points: Array) -> Callable[[float], Array]:
    if not drive.separable:
        return partial(drive, points)
    shape = drive.shape(points)
    # Each iteration of Newton's method asks for the same time again.
    return (lambda time: shape) if drive.constant else lru_cache(2)(lambda time: shape * drive.history(time))


@dataclass(frozen=True)
class State:
    """The unknowns at a time, with their H and F, and the power of each load. The first `nodes` of them are θ, with
    the nodes' stored heat and their net inflow."""

    time: float
    unknowns: Array
    enthalpy: Array
    inflow: Array
    powers: Array
    nodes: int

    @property
    def rises(self) -> Array:
        return self.unknowns[: self.nodes]

    def at(self, time: float) -> "State":
        return State(time, self.unknowns, self.enthalpy, self.inflow, self.powers, self.nodes)


class Unfit(Exception):
    """The unknowns describe no body, or Newton's method has no move from them."""


Solver = Callable[[State, Array], Array]  # Newton's move from a state, for what its equations leave over


class NonlinearSystem:
    hint = "look for a near-jump in a property table"  # if no step succeeds

    def __init__(self, conduction: Conduction) -> None:
        self.conduction = conduction
        self.dry: set[str] = set()  # boiling faces that have passed their crisis
        self.autonomous = all(drive.constant for term in conduction.terms for drive in term.drives)
        self._steady_inflow, self._steady_powers = np.zeros(conduction.size), np.zeros(len(conduction.terms))
        self._inflows: list[tuple[int, Inflow, Array | None]] = []
        for index, term in enumerate(conduction.terms):
            if isinstance(term, Inflow) and term.flux.constant:
                vector = conduction.inflow(term)
                self._steady_inflow, self._steady_powers[index] = self._steady_inflow + vector, vector.sum()
            elif isinstance(term, Inflow):
                self._inflows.append((index, term, conduction.inflow(term) if term.flux.separable else None))
        surfaces = [(index, term) for index, term in enumerate(conduction.terms) if isinstance(term, Film | Exchange)]
        self._moving = [(index, term) for index, term in surfaces if not all(own.separable for own in term.drives)]
        self._surfaces = [own for pair in surfaces if pair not in self._moving for own in self._surfaces_of(*pair, 0.0)]
        self.kinked = conduction.case.melts  # so that Newton's method can overshoot
        self._boiling = [
            (term, conduction.space.facet_nodes(conduction.space.mesh.labels_of(term.faces), conduction.numbering))
            for term in conduction.terms
            if isinstance(term, Exchange) and term.boils
        ]

    def _surfaces_of(self, index: int, term: Term, time: float) -> Iterator[tuple[int, Border, Array, list[Any]]]:
        for border in self.conduction.quadrature(term, time):
            drives = [_on_border(drive, border.points) for drive in term.drives]
            yield index, border, border.numbers(self.conduction.numbering.cells), drives

    def _exchanges(self, rises: Array, time: float) -> Iterator[tuple[int, Border, Array, Array, Array]]:
        """The term's index, its border and node numbers, the flux into the body, and minus its slope."""
        moving = (own for pair in self._moving for own in self._surfaces_of(*pair, time))
        for index, border, numbers, drives in (*self._surfaces, *moving):
            term: Term = self.conduction.terms[index]
            surface, ambient = rises.take(numbers).dot(border.values.T), drives[-1](time)
            if isinstance(term, Exchange) and term.name not in self.dry:
                flux, slope = term.law(surface, ambient, self._region(border))
            else:
                slope = (
                    np.full(surface.shape, term.dry) if isinstance(term, Exchange) else np.maximum(drives[0](time), 0)
                )
                flux = slope * (ambient - surface)
            yield index, border, numbers, flux, slope

    def _region(self, border: Border) -> int:
        return border.region

    def _inflow(self, time: float) -> tuple[Array, Array]:
        """Of the loads that do not depend on the temperature: into each node, and each term's power."""
        conduction, inflow, powers = self.conduction, self._steady_inflow.copy(), self._steady_powers.copy()
        for index, term, shape in self._inflows:
            vector = (conduction.inflow(term, time) if shape is None else shape) * term.flux.history(time)
            inflow += vector
            powers[index] = vector.sum()
        return inflow, powers

    def state(self, unknowns: Array, time: float) -> State:
        rises, (inflow, powers) = unknowns, self._inflow(time)
        enthalpy, lost = self.conduction.stored_and_lost(rises)
        inflow -= lost
        for index, border, numbers, flux, _ in self._exchanges(rises, time):
            np.add.at(inflow, numbers.ravel(), (border.weights * flux).dot(border.values).ravel())
            powers[index] += np.vdot(border.weights, flux)
        return State(time, rises, enthalpy, inflow, powers, len(rises))

    def parts(self, state: State) -> list[Array]:
        """The unknowns, by their kind."""
        return [state.unknowns]

    def gap(self, change: Array, state: State) -> float:
        """The size of a change in the unknowns, in kelvin."""
        return float(np.abs(change[: state.nodes]).max())

    def error(self, change: Array, start: State, end: State) -> float:
        """The same for the error of a step. A melt's front jumps from point to point, which no step need follow."""
        error = self.gap(change, end)
        if not self.kinked:
            return error
        passed, jitter = self.conduction.melting.passage(start.rises, end.rises)
        change = change.copy()
        change[np.unique(passed)] *= _AT_FRONTS
        return max(
            self.gap(change, end) - jitter, _BESIDE_JITTER * error, self.conduction.melting.leap(start.rises, end.rises)
        )

    def longest(self, state: State) -> float:
        """Of a step from there."""
        return math.inf

    def overshoots(self, start: State, end: State) -> bool:
        """Whether a step has passed over something on which one should end."""
        return False

    def passed(self, state: State) -> State | None:
        """Is told of each step that is kept. If the body changes there, the state from which to start afresh."""
        return None

    @property
    def ended(self) -> bool:
        """Whether there is nothing left to solve."""
        return False

    def start(self) -> State:
        """The temperatures that store at each node the heat of the initial ones."""
        conduction = self.conduction
        state = NonlinearSystem.state(self, np.zeros(conduction.size), 0.0)
        for _ in range(_MOST_PROJECTIONS if conduction.starts else 0):
            lacking = _AT_ONCE * (conduction.stored_at_start - state.enthalpy)
            slopes = conduction.melting.slopes(state.rises, conduction.melting.liquid(state.rises))
            change = conduction.factor(state.rises, _AT_ONCE, [], slopes).solve(lacking[:, None])[:, 0]
            trial = partial(self._lacking, state.rises, change)
            state = shortened(trial, float(change @ lacking)) if self.kinked else trial(1.0)[0]
            if np.abs(change).max() <= 1e-10 * np.abs(state.rises).max():
                break
        return state

    def _lacking(self, rises: Array, change: Array, share: float) -> tuple[State, float]:
        state = NonlinearSystem.state(self, rises + share * change, 0.0)
        return state, float(_AT_ONCE * change @ (self.conduction.stored_at_start - state.enthalpy))

    def at_time(self, state: State, time: float) -> State:
        """The same temperatures under the loads and held temperatures of another time."""
        if self.autonomous and state.time > 0:
            return state.at(time)
        return self.guess(state.unknowns.copy(), time)

    def guess(self, unknowns: Array, time: float) -> State:
        """The state of these temperatures, once the held ones are put right in place."""
        for term in self.conduction.terms:
            if isinstance(term, Held):
                nodes, points = self.conduction.held_nodes[term.name]
                unknowns[nodes] = term.rise(points, time)
        return self.state(unknowns, time)

    def factor(self, state: State, inertia: float, slopes: Array | None = None) -> Factor:
        """Of inertia * dH/dθ - dF/dθ."""
        films = [(border, border.mass(slope)) for _, border, _, _, slope in self._exchanges(state.rises, state.time)]
        return self.conduction.factor(state.rises, inertia, films, slopes)

    def solver(self, state: State, inertia: float, slopes: Array | None = None) -> Solver:
        factor = self.factor(state, inertia, slopes)
        return lambda _, residual: factor.solve(residual[:, None])[:, 0]

    def gains(self, powers: Array, unbalanced: Array) -> Array:
        """Adds what each held face supplies, which is what its nodes' equations leave unbalanced."""
        held = self.conduction.held_nodes
        gains = powers.copy()
        for index, term in enumerate(self.conduction.terms):
            gains[index] += unbalanced[held[term.name][0]].sum() if term.name in held else 0.0
        return gains

    def by_name(self, gains: Array) -> dict[str, Array]:
        """From [frame, term]; one load may be several terms."""
        named: dict[str, Array] = {}
        for term, own in zip(self.conduction.terms, gains.T):
            named[term.name] = named.get(term.name, 0.0) + own
        return named

    def boiling(self, rises: Array) -> Iterator[tuple[Exchange, float, int]]:
        """Each wet boiling face, its highest rise, and the node that has it."""
        for term, mask in self._boiling:
            if term.name not in self.dry:
                node = int(np.where(mask, rises, -np.inf).argmax())
                yield term, float(rises[node]), node
