"""Quasi-static thermoelasticity: ∫ σ(u) : ε(v) = ∫ t·v."""

import contextlib
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from fem._types import Array
from fem.algebra.factor import Factor, Pattern
from fem.algebra.rounding import corrected
from fem.case.quantities import DISPLACEMENT, STRESS, TEMPERATURE
from fem.case.schema import Case
from fem.elements.mesh import FAR_FACE
from fem.elements.patch import Border, within
from fem.elements.smoothing import Smoothing
from fem.elements.space import Space
from fem.geometry.quadrature import Quadrature
from fem.loads.build import Loads
from fem.loads.terms import Push
from fem.stress.continuum import Continuum
from fem.stress.hooke import Hooke
from fem.stress.section import VOIGT, Section
from fem.stress.supports import Supports

_SINGLE, _DOUBLE = 6e-8, 1e-16  # the rounding of each precision
_CLOSE = 0.1  # a factor whose answers are spoilt by less than this share gains a digit with each correction
# Of the tolerance: what rounding may spoil, so as not to show; the same by the bound from the condition, which
# overstates it; and the last correction by a factor that is not close, which understates it.
_ROUNDING, _WORST_ROUNDING, _ROUNDING_IF_FAR = 1e-3, 1e-2, 1e-5
_NODES_AT_ONCE = 200_000  # times frames; this stays in the cache
_FEWEST_FRAMES, _LARGE = 10, 500_000  # a factor is read once for so many frames, unless memory is short by then
_SINGLE_CONDITION = 3e5  # each correction then gains two digits or so
# In a slender body rounding can make a pivot negative. Each diagonal entry is then raised by the least of these shares
# that cures it, and conjugate gradients take that out of the answer again.
_STIFFENINGS = (0.0, 1e-15, 4e-15, 1.6e-14, 6.4e-14)


@dataclass(frozen=True)
class System:
    """The factorised stiffness, bordered by the section's modes: their nodal forces, responses and Schur complement.
    `condition` times `epsilon` is roughly the largest share of a displacement that can be due to rounding."""

    factor: Factor
    diagonal: Array
    condition: float
    epsilon: float
    coupling: Array
    response: Array
    complement: Array


class Elasticity:
    """Arrays of nodal vectors are [node, axis, frame]; those of a patch are [cell, node or point, ..., frame].

    If the `condition` of a coarser solve shows that it is safe, a large factor is kept in single precision, which
    halves its time and memory, and the answer is corrected."""

    def __init__(self, case: Case, loads: Loads, space: Space, section: Section, condition: float = math.inf) -> None:
        self.case, self.pushes, self.space, self.section = case, loads.pushes, space, section
        self.numbering = space.numbering(lambda joint: joint.open)
        self._quadrature = Quadrature(case, space)
        self.supports = Supports(case, space, section, self.numbering)
        self.count = count = space.mesh.dimension
        self.size = count * self.numbering.size
        self.pattern = Pattern(space.mesh, space.groups(self.numbering, count), self.supports.held.ravel())
        self.laws = laws = [Hooke(part, section, case.rest) for part in case.parts]
        self._softening = not all(law.constant for law in laws)
        self.middle = self.section.in_space(space.mesh.bounds.mean(axis=0))
        self.continua = [Continuum(laws, patch, section, self.middle) for patch in space.patches]
        self.smoothing = Smoothing(space, self.numbering)
        self.unbalanced = 0.0  # the largest share of the pressure that no support takes
        self.condition = condition
        self.rounding = 0.0  # the largest share of a displacement that may still be due to rounding

    @cached_property
    def _springs(self) -> list[tuple[Border, Array]]:
        """Far from a hot spot in an endless slab u = (A + B z) / r, so the rest of it acts as σ_rr = -2 μ u / r."""
        springs = []
        for border in self.space.borders(self.space.mesh.labels_of([FAR_FACE])):
            law = self.continua[border.patch].laws[border.region]
            shear = law.stiffness(np.zeros(1), border.points)[..., 0, VOIGT[0, 1], VOIGT[0, 1]]
            springs.append((border, border.mass(2 * shear / border.points[..., 0])))
        return springs

    @property
    def _at_rest(self) -> list[Array]:
        return [np.zeros((*patch.weights.shape, 1)) for patch in self.space.patches]

    def assemble(self, forces: Iterable[tuple[Array, Array]]) -> tuple[Array, Array]:
        """The sums of each patch's forces on its nodes and on the modes."""
        nodal, modal = zip(*forces)
        total = self.numbering.assemble(nodal)
        return total.reshape(self.numbering.size, self.count, -1), sum(modal[1:], modal[0])

    def _solve_nodes(self, factor: Factor, forces: Array) -> Array:
        loads = self.supports.turn(forces).reshape(self.size, -1)
        return self.supports.turn(factor.solve(loads).reshape(forces.shape), back=True)

    def _factorise(self, rises: Sequence[Array]) -> System:
        tangents = [continuum.tangents(rise) for continuum, rise in zip(self.continua, rises)]
        return self.factorise([own.stiffness(each) for own, each in zip(self.continua, tangents)], lambda: tangents)

    def factorise(self, stiffnesses: Sequence[Callable[[slice], Array]], tangents: Callable[[], list[Array]]) -> System:
        """From what makes each patch's element matrices, and its tangents for the modes."""
        diagonals = [np.empty(numbers.shape) for numbers in self.pattern.numbers]

        def make(stiffening: float, patch: int, cells: slice) -> Array:
            matrices = stiffnesses[patch](cells)
            for index, spring in within(self._springs, patch, cells):
                matrices[:, :: self.count, :: self.count][index] += spring
            diagonals[patch][cells] = matrices.diagonal(axis1=1, axis2=2)
            self.supports.turn_matrices(matrices, self.numbering.cells[patch][cells])
            if stiffening:
                np.einsum("cii->ci", matrices)[...] *= 1 + stiffening
            return matrices

        attempts = [(True, 0.0)] * (self.pattern.large and self.condition < _SINGLE_CONDITION)
        for single, stiffening in (*attempts, *((False, share) for share in _STIFFENINGS)):
            with contextlib.suppress(np.linalg.LinAlgError):
                makers = [partial(make, stiffening, patch) for patch in range(len(stiffnesses))]
                factor, epsilon = self.pattern.factor(makers, single), _SINGLE if single else _DOUBLE + stiffening
                break
        else:
            raise np.linalg.LinAlgError("the matrix is not positive definite")
        diagonal = self.numbering.assemble(diagonals)
        # Rounding ties each unknown to the ground with about epsilon times its own stiffness.
        self.condition = float(np.abs(factor.solve(diagonal.reshape(-1, 1))).max())
        if not self.section.modes:
            none = np.zeros((self.numbering.size, self.count, 0))
            return System(factor, diagonal, self.condition, epsilon, none, none, np.zeros((0, 0)))
        coupling, own = self.assemble(c.forces(c.mode_stress(each)) for c, each in zip(self.continua, tangents()))
        response = self._solve_nodes(factor, coupling)
        return System(
            factor,
            diagonal,
            self.condition,
            epsilon,
            coupling,
            response,
            own - np.tensordot(coupling, response, ((0, 1), (0, 1))),
        )

    @cached_property
    def _constant_system(self) -> System:
        return self._factorise(self._at_rest)

    def solve(self, system: System, nodal: Array, modal: Array) -> tuple[Array, Array]:
        displacements = self._solve_nodes(system.factor, nodal)
        if not self.section.modes:
            return displacements, modal
        amplitudes = np.linalg.solve(
            system.complement, modal - np.tensordot(system.coupling, displacements, ((0, 1), (0, 1)))
        )
        return displacements - system.response @ amplitudes, amplitudes

    def displaced(self, rises: Sequence[Array], forces: Array) -> Array:
        """By `forces` [node, axis, column] alone, with the moduli of these rises at each patch's points."""
        return self._solve_nodes(self._factorise(rises).factor, forces)

    def release(self) -> None:
        """Frees the factor, which is made again if it is needed."""
        vars(self).pop("_constant_system", None)

    def _pressed(self, push: Push, time: float) -> Array:
        """[node, axis], without the history."""
        forces = np.zeros((self.numbering.size, self.count))
        for border in self._quadrature(push, time):
            tractions = -(border.weights * push.pressure.shape(border.points, time))[..., None] * border.normals
            np.add.at(forces, border.numbers(self.numbering.cells), border.values.T @ tractions)
        return forces

    def pressure_forces(self, times: Array) -> Array:
        """A time before 0 has none."""
        forces, started = np.zeros((self.numbering.size, self.count, len(times))), np.maximum(times, 0.0)
        for push in self.pushes:
            shapes = [self._pressed(push, time) for time in started[: 1 if push.pressure.separable else None]]
            forces += np.stack(shapes, axis=-1) * push.pressure.history(started) * (times >= 0)
        return forces

    def highest_pressures(self, times: Array) -> Array:
        """[pressure, time]: the value of each where it is largest."""

        def highest(push: Push, time: float) -> float:
            values = [push.pressure.shape(own.points, time) + 0 * own.weights for own in self._quadrature(push, time)]
            every = np.concatenate([[0.0], *values], axis=None)
            return float(every[np.abs(every).argmax()])

        started = np.maximum(times, 0.0)
        shapes = [
            [highest(own, time) for time in started[: 1 if own.pressure.separable else None]] for own in self.pushes
        ]
        return np.array(
            [shape * own.pressure.history(started) * (times >= 0) for own, shape in zip(self.pushes, shapes)]
        )

    def pressures(self, times: Array) -> tuple[Array, Array]:
        forces = self.pressure_forces(times)
        if not self.pushes:
            return forces, np.zeros((len(self.section.modes), len(times)))
        balanced = self.supports.balance(forces)
        self.unbalanced = max(self.unbalanced, np.abs(balanced - forces).sum() / max(np.abs(forces).sum(), 1e-300))
        return balanced, np.tensordot(self._mode_displacements, balanced, ((0, 1), (0, 1)))

    @cached_property
    def _mode_displacements(self) -> Array:
        displacements = self.section.mode_displacements(self.section.in_space(self.supports.positions) - self.middle)
        self.supports.anchor(displacements)
        return displacements

    def _internal(
        self, displacements: Array, amplitudes: Array, rises: Sequence[Array], heated: bool
    ) -> tuple[Array, Array]:
        """The forces of a state, by way of its stress: unlike K u, they keep their digits in a slender body."""
        nodal, modal = self.assemble(
            continuum.forces(continuum.stress(displacements[numbers], amplitudes, rise, heated))
            for continuum, numbers, rise in zip(self.continua, self.numbering.cells, rises)
        )
        for border, spring in self._springs:
            numbers = border.numbers(self.numbering.cells)
            np.add.at(nodal[:, 0], numbers, spring @ displacements[numbers, 0])
        return nodal, modal

    def _corrected(
        self, system: System, rises: Sequence[Array], pushed: tuple[Array, Array], state: tuple[Array, Array]
    ) -> tuple[Array, Array]:
        def joined(parts: tuple[Array, Array]) -> Array:
            return np.concatenate([parts[0].reshape(self.size, -1), parts[1]])

        def parted(whole: Array) -> tuple[Array, Array]:
            return whole[: self.size].reshape(state[0].shape), whole[self.size :]

        # A factor that has lost the weakest bending understates each correction of it, so more is asked of that one.
        leaves = system.condition * system.epsilon / _CLOSE
        answer, left = corrected(
            joined(state),
            joined(pushed) - joined(self._internal(*state, rises, True)),
            lambda whole: joined(self._internal(*parted(whole), rises, False)),
            lambda whole: joined(self.solve(system, *parted(whole))),
            (_ROUNDING if leaves < 1 else _ROUNDING_IF_FAR) * self.case.tolerance,
            slice(self.size),
            leaves,
        )
        self.rounding = max(self.rounding, left)
        return parted(answer)

    def _equilibrium(self, nodal_rises: Sequence[Array], times: Array) -> tuple[Array, Array]:
        rises = [patch.values @ rise for patch, rise in zip(self.space.patches, nodal_rises)]
        pushed = self.pressures(times)
        heated = self.assemble(own.forces(own.held_stress(rise)) for own, rise in zip(self.continua, rises))
        forces, on_modes = pushed[0] - heated[0], pushed[1] - heated[1]
        if not (forces.any() or on_modes.any()):  # a body at rest needs no factor
            return forces, on_modes
        system = self._factorise(rises) if self._softening else self._constant_system
        displacements, amplitudes = self.solve(system, forces, on_modes)
        # Rounding can spoil the stress, which the energy shows; or a weak bending, which has next to no energy.
        spoilt = system.epsilon * system.diagonal.ravel() @ displacements.reshape(self.size, -1) ** 2
        allowed = _ROUNDING * self.case.tolerance * np.abs(np.einsum("naf,naf->f", forces, displacements))
        if system.condition * system.epsilon > _WORST_ROUNDING * self.case.tolerance or (spoilt > allowed).any():
            return self._corrected(system, rises, pushed, (displacements, amplitudes))
        return displacements, amplitudes

    def finished(
        self, strained: Array, amplitudes: Array, stresses: list[Array], states: list[Array] | None = None
    ) -> list[Array]:
        """Each patch's states [cell, node, 10, frame] but for the temperature, in `states` if they are given."""
        moved = strained + self._mode_displacements @ amplitudes if len(amplitudes) else strained.copy()
        self.supports.settle(moved)
        states = states or [np.zeros((*own.shape, 10, strained.shape[2])) for own in self.numbering.cells]
        for state, numbers, stress in zip(states, self.numbering.cells, self.smoothing(stresses)):
            state[:, :, DISPLACEMENT][:, :, self.section.axes] = moved.take(numbers, axis=0)
            state[:, :, STRESS][:, :, self.section.stresses] = stress
        return states

    def states(self, rises: Sequence[Array], times: Array) -> tuple[list[Array], Array]:
        """Each block's states [cell, node, 10, frame] from each patch's rises, and the modes' amplitudes."""
        states = [np.zeros((*rise.shape[:2], 10, len(times))) for rise in rises]
        amplitudes = np.zeros((len(self.section.modes), len(times)))
        # Frames share one factorisation unless the moduli change, and go through in batches that keep memory flat.
        nodes, fewest = sum(own.size for own in self.numbering.cells), _FEWEST_FRAMES * (self.size < _LARGE)
        batch = 1 if self._softening else max(1, _NODES_AT_ONCE // nodes, fewest)
        for frames in (slice(start, start + batch) for start in range(0, len(times), batch)):
            own = [rise[..., frames] for rise in rises]
            strained, amplitudes[:, frames] = self._equilibrium(own, times[frames])
            stresses = [
                continuum.nodal_stress(strained.take(numbers, axis=0), amplitudes[:, frames], rise)
                for continuum, numbers, rise in zip(self.continua, self.numbering.cells, own)
            ]
            self.finished(strained, amplitudes[:, frames], stresses, [state[..., frames] for state in states])
        for state, rise in zip(states, rises):
            state[:, :, TEMPERATURE] = self.case.rest + rise
        return self.space.by_block(states), amplitudes
