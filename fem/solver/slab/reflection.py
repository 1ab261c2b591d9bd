"""Each hole takes off its wall the heat flux and the traction that the other loads' fields leave there.

What it sends back is an echo, in a few harmonics about its axis. Echoes in stress are reflected from hole to hole until
they have died out. Heat is reflected once, exactly in time; its second echo is left to the stated errors.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fem._types import Array
from fem.case.quantities import STRESS, Family
from fem.elements import lagrange
from fem.solver.estimate import by_family
from fem.solver.fields import Fields
from fem.solver.level import Level
from fem.solver.slab.echoes import Echoes
from fem.solver.slab.harmonics import HoleSection
from fem.solver.slab.heat_echo import HeatEcho
from fem.solver.slab.superposition import CENTRE, KIND, Superposition
from fem.solver.slab.walls import Walls, span

# Of each family's largest error, in every cell. Long after a pulse, that of temperature lies in time and is everywhere.
_SPREAD = np.array([0.8, 0.2, 0.0])
_MOST_REFLECTIONS = 25  # what is left after them counts in the stated errors


def _echoes(walls: Walls, parts: list[tuple[int, list[Array], Array]]) -> Echoes:
    """From each part's harmonic, shapes and amplitudes."""
    space, amplitudes = walls.section.space, np.concatenate([own for _, _, own in parts], axis=1)
    # Seven digits are ample for a correction, and the rest would only fill the disk.
    states = [np.concatenate(same, axis=3, dtype=np.float32).astype(float) for same in zip(*(own[1] for own in parts))]
    shapes = Fields(space.mesh, space.order, states, [np.zeros((len(own), 3, 0)) for own in states])
    numbers = np.concatenate([np.full(own.shape[1], number) for number, _, own in parts])
    errors = np.zeros((len(walls.centres), len(space.mesh), 3, amplitudes.shape[2]))
    return Echoes(shapes, numbers, walls.centres, amplitudes, errors)


def _tractions(walls: Walls, states: Array) -> Array:
    """[hole, point, angle, axis, frame] along r, θ and z, which cancel those of the states [hole, point, 10, frame]."""
    stress = states[:, :, STRESS].reshape(*walls.points.shape[:3], 6, -1)
    return np.nan_to_num(-walls.pulling @ stress, copy=False)


class Reflection:
    """The echoes at one order of the elements. `levels` are the solves of each kind of load, and last the plate's. A
    load on a wall that is below `least` of the fields is dropped; `scales` are those of temperature at the frames."""

    def __init__(self, levels: Sequence[Level], placements: Array, order: int, least: float, scales: Array) -> None:
        self.least, self._walls, self._heat = least, [], []
        self._last: tuple[Array, tuple[list[Echoes | None], Array]] | None = None
        for kind, level in enumerate(levels[:-1]):
            case, rows = level.conduction.case, np.flatnonzero(placements[:, KIND] == kind)
            if getattr(case.heats[0], "depth", 0):
                section = HoleSection(case, level.space.mesh, order)
                self._walls.append(Walls(section, rows, placements[rows, CENTRE]))
                self._heat.append(HeatEcho(self._walls[-1], levels, placements, least * scales))

    def _answer(
        self, walls: Walls, tractions: Array, rises: dict[int, tuple[Array, Array]], least: Array
    ) -> list[tuple[int, list[Array], Array]]:
        parts, size = [], walls.section.system.conduction.size
        for number, load in enumerate(walls.harmonics(tractions)):
            load = load * np.array([1, 1j, 1])[:, None]  # u_θ lags
            shapes, amplitudes = span(load.reshape(len(load), -1, load.shape[3]), least)
            warm, warmth = rises.get(number, (np.zeros((size, 0)), amplitudes[:, :0]))
            if shapes.shape[1] + warm.shape[1]:
                states = walls.section.states(number, warm, shapes.reshape(load.shape[1], 3, shapes.shape[1]))
                parts.append((number, states, np.concatenate([warmth, amplitudes], axis=1)))
        return parts

    def __call__(self, plain: Superposition, times: Array, scales: Array) -> tuple[list[Echoes | None], Array]:
        """The echoes of each kind of hole; and the traction [hole, frame] that they leave, in the placements' order.
        The sizes of the fields are `scales` [family, frame]. The last answer is kept, as a solve's is."""
        if self._last is None or not np.array_equal(self._last[0], times):
            self._last = times.copy(), self._reflect(plain, times, scales)
        return self._last[1]

    def _reflect(self, plain: Superposition, times: Array, scales: Array) -> tuple[list[Echoes | None], Array]:
        least, found = self.least * scales, [list[tuple[int, list[Array], Array]]() for _ in self._walls]
        left = np.zeros((len(plain.placements), len(times)))
        tractions = []
        for walls in self._walls:
            states = [plain.without(row).sample(*walls.of(hole)).states for hole, row in enumerate(walls.rows)]
            tractions.append(_tractions(walls, np.array(states)))
            left[walls.rows] = walls.misfit(tractions[-1])
        rises = [heat(times, least[Family.TEMPERATURE]) for heat in self._heat]
        for _ in range(_MOST_REFLECTIONS):
            answers = [self._answer(*own, least[Family.STRESS]) for own in zip(self._walls, tractions, rises)]
            latest = [_echoes(walls, own) for walls, own in zip(self._walls, answers) if own]
            if not latest:
                break
            rises = [{} for _ in rises]
            for index, walls in enumerate(self._walls):
                found[index] += answers[index]
                states = [
                    np.sum([own.sample(*walls.of(hole), centre)[0] for own in latest], axis=0)
                    for hole, centre in enumerate(walls.centres)
                ]
                tractions[index] = _tractions(walls, np.array(states))
                left[walls.rows] += walls.beyond(tractions[index])
        else:
            for walls, own in zip(self._walls, tractions):
                left[walls.rows] += _MOST_REFLECTIONS * np.abs(own).max(axis=(1, 2, 3))
        echoes = [_echoes(walls, own) if own else None for walls, own in zip(self._walls, found)]
        return echoes, left[np.sort(np.concatenate([own.rows for own in self._walls]))]


def with_errors(fine: Echoes, coarse: Echoes | None) -> Echoes:
    """The difference of the two, at the worst angle or more."""
    mesh, order = fine.shapes.mesh, fine.shapes.order
    both = [(fine, 1.0), *[(coarse, -1.0)] * bool(coarse)]
    numbers, errors = np.concatenate([own.numbers for own, _ in both if own]), []
    amplitudes = np.concatenate([sign * own.amplitudes for own, sign in both if own], axis=1).astype(np.complex64)
    for index, block in enumerate(mesh.blocks):
        shapes = [
            lagrange.values_at_nodes(block.shape, own.shapes.order, order) @ states.reshape(*states.shape[:2], -1)
            for own, _ in both
            if own
            for states in [own.shapes.states[index]]
        ]
        table = np.concatenate([own.reshape(10 * own[..., 0].size, -1) for own in shapes], axis=1).astype(np.complex64)
        sizes = sum(np.abs(table[:, numbers == own] @ amplitudes[:, numbers == own]) for own in np.unique(numbers))
        errors.append(
            by_family(np.reshape(sizes, (len(amplitudes), len(block), -1, 10, amplitudes.shape[2])).max(axis=2))
        )
    whole = np.concatenate(errors, axis=1).astype(float)
    regular = np.concatenate([block.zones for block in mesh.blocks]) < 0
    return replace(fine, errors=np.maximum(whole, _SPREAD[:, None] * whole[:, regular].max(axis=1, keepdims=True)))
