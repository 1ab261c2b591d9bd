"""Quasi-static thermoelasticity: ∫ σ(u) : ε(v) = ∫ t·v, with σ = λ tr(ε) I + 2 μ ε - β (thermal strain) I."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from fem._types import Array
from fem.case.quantities import DISPLACEMENT, STRESS, TEMPERATURE
from fem.case.schema import Case
from fem.case.values import value_at
from fem.geometry import reference
from fem.geometry.mesh import FAR_FACE, adjugate, determinant
from fem.loads.build import Loads
from fem.solver.conduction import varies
from fem.solver.factor import Factor, Group, Pattern
from fem.solver.properties import thermal_strain
from fem.solver.smoothing import Smoothing
from fem.solver.space import Patch, Space, scatter_matrix
from fem.solver.supports import Supports

_CACHED_ENTRIES = 30_000  # element matrices are made in batches that stay in the cache
_SHEAR = np.array([2.0, 2.0, 2.0, 1.0, 1.0, 1.0])  # stress per μ and engineering strain


@dataclass(frozen=True)
class _System:
    """The factorised stiffness, bordered by the section's modes: their nodal forces, responses and Schur complement."""

    factor: Factor
    diagonal: Array
    coupling: Array
    response: Array
    complement: Array


class Elasticity:
    """Arrays of nodal vectors are [node, axis, frame]; those of a block are [cell, node or point, ..., frame]."""

    def __init__(self, case: Case, loads: Loads, space: Space) -> None:
        self.case, self.pushes, self.space, self.section = case, loads.pushes, space, space.section
        self.numbering = space.numbering(lambda joint: joint.open)
        self.supports = Supports(case, space, self.numbering)
        self.count = count = space.mesh.dimension
        self.size = count * self.numbering.size
        groups = [
            Group(
                (count * numbers[..., None] + np.arange(count)).reshape(len(numbers), -1),
                count * reference.boundary_count(block.shape, space.order),
                block.centres,
            )
            for block, numbers in zip(space.mesh.blocks, self.numbering.cells)
        ]
        self.pattern = Pattern(groups, self.size, self.supports.held.ravel())
        self._scatter = scatter_matrix(np.concatenate([n.ravel() for n in self.numbering.cells]), self.numbering.size)
        self._free_strains = [thermal_strain(part, case.initial.temperature) for part in case.parts]
        self._softening = any(
            varies((part.material.youngs_modulus, part.material.poisson_ratio)) for part in case.parts
        )
        self._middle = self.section.in_space(space.mesh.bounds.mean(axis=0))
        self._smoothing = Smoothing(space.mesh, self.numbering)
        self.unbalanced = 0.0  # the largest share of the pressure that no support takes

    def _moduli(self, patch: Patch, rises: Array | float) -> tuple[Array, Array, Array]:
        material, temperature = self.case.parts[patch.cells.region].material, self.case.initial.temperature + rises
        return self.section.moduli(
            value_at(material.youngs_modulus, temperature), value_at(material.poisson_ratio, temperature)
        )

    def _hooke(self, patch: Patch, strain: Array | None, rises: Array, heated: bool = True) -> Array:
        """Stress [cell, point, 6, frame] from strain and temperature."""
        lame, shear, bulk = self._moduli(patch, rises[:, :, None] if self._softening else 0.0)
        pressure = -bulk * self._free_strains[patch.cells.region](rises)[:, :, None] if heated else 0.0
        if strain is None:
            return pressure * self.section.normal[:, None]
        stress = strain * (shear * _SHEAR[:, None])
        pressure = pressure + lame * (strain[:, :, :1] + strain[:, :, 1:2] + strain[:, :, 2:3])
        stress[:, :, :3] += pressure * self.section.normal[:3, None]
        return stress

    def _stiffness(self, patch: Patch, rises: Array) -> Array:
        """[cell, node, axis, node, axis], from the products of all pairs of derivatives in one matrix product."""
        derivatives, table = patch.derivatives(), self.section.strain
        cells, points, kinds, nodes = derivatives.shape
        volume = np.tensordot(self.section.normal, table, 1)
        patterns = np.einsum("am,bk->abmk", volume, volume), np.einsum("s,sam,sbk->abmk", _SHEAR, table, table)
        lame, shear, _ = self._moduli(patch, rises[..., 0] if self._softening else 0.0)
        if np.ndim(lame) or np.ndim(shear):  # λ may be negative, so the square root is taken of λ + μ
            terms = [(lame + shear, patterns[0]), (shear, patterns[1] - patterns[0])]
        else:
            terms = [(np.ones(()), lame * patterns[0] + shear * patterns[1])]
        roots = [
            (np.sqrt(patch.weights * modulus)[..., None], pattern.reshape(-1, kinds**2)) for modulus, pattern in terms
        ]
        result = np.empty((cells, nodes, self.count, nodes, self.count))
        batch = max(1, _CACHED_ENTRIES // (kinds * nodes) ** 2)
        for own in (slice(start, start + batch) for start in range(0, cells, batch)):
            parts = []
            for root, pattern in roots:
                scaled = derivatives[own].reshape(-1, points, kinds * nodes) * root[own]
                products = (scaled.swapaxes(1, 2) @ scaled).reshape(-1, kinds, nodes, kinds, nodes)
                parts.append(pattern @ products.transpose(0, 1, 3, 2, 4).reshape(-1, kinds**2, nodes**2))
            blocks = sum(parts[1:], parts[0]).reshape(-1, self.count, self.count, nodes, nodes)
            for first, second in product(range(self.count), repeat=2):
                result[own, :, first, :, second] = blocks[:, first, second]
        return result

    def _springs(self) -> list[tuple[int, Array, Array, Array]]:
        """Far from a hot spot in an endless slab u = (A + B z) / r, so the rest of the slab acts as σ_rr = -2 μ u /
        r."""
        return [
            (
                b.block,
                b.cells,
                b.nodes,
                b.mass(2 * self._moduli(self.space.patches[b.block], 0.0)[1] / b.points[..., 0]),
            )
            for b in self.space.borders(self.space.mesh.labels_of([FAR_FACE]))
        ]

    def _forces(self, stresses: Sequence[Array] | map) -> tuple[Array, Array]:
        """∫ σ : ε(v) for every shape function and for every mode."""
        nodal, modal = [], 0.0
        table = self.section.strain.transpose(2, 1, 0).reshape(-1, 6)
        for patch, stress in zip(self.space.patches, stresses):
            derivatives, columns = patch.derivatives(), stress.shape[-1]
            stress = stress * patch.weights[..., None, None]
            pulled = (table @ stress).reshape(len(stress), -1, self.count * columns)
            nodal.append(
                (derivatives.reshape(len(stress), -1, derivatives.shape[-1]).swapaxes(1, 2) @ pulled).reshape(
                    -1, self.count * columns
                )
            )
            modal = modal + np.tensordot(
                self.section.mode_strains(patch.points - self._middle), stress, ((0, 1, 2), (0, 1, 2))
            )
        return (self._scatter @ np.concatenate(nodal)).reshape(self.numbering.size, self.count, -1), np.asarray(modal)

    def _solve_nodes(self, factor: Factor, forces: Array) -> Array:
        loads = self.supports.turn(forces).reshape(self.size, -1)
        return self.supports.turn(factor.solve(loads).reshape(forces.shape), back=True)

    def _factorise(self, rises: Sequence[Array]) -> _System:
        patches, numbers = self.space.patches, self.numbering.cells
        matrices = [self._stiffness(patch, rise) for patch, rise in zip(patches, rises)]
        for block, cells, nodes, spring in self._springs():
            matrices[block][cells[:, None, None], nodes[:, None], 0, nodes, 0] += spring
        diagonal = self._scatter @ np.concatenate(
            [np.einsum("ciaia->cia", matrix).reshape(-1, self.count) for matrix in matrices]
        )
        matrices = [
            self.supports.turn_matrices(m, own).reshape(len(own), own.shape[1] * self.count, -1)
            for m, own in zip(matrices, numbers)
        ]
        matrices = self.pattern.merge(matrices)
        factor = self.pattern.factor(matrices)
        if not self.section.modes:
            none = np.zeros((self.numbering.size, self.count, 0))
            return _System(factor, diagonal, none, none, np.zeros((0, 0)))
        strains = (self.section.mode_strains(patch.points - self._middle) for patch in patches)
        coupling, own = self._forces(
            [self._hooke(p, strain, rise, False) for p, strain, rise in zip(patches, strains, rises)]
        )
        response = self._solve_nodes(factor, coupling)
        return _System(factor, diagonal, coupling, response, own - np.tensordot(coupling, response, ((0, 1), (0, 1))))

    @cached_property
    def _constant_system(self) -> _System:
        return self._factorise([np.zeros((1, 1, 1))] * len(self.space.patches))

    def _solve(self, system: _System, nodal: Array, modal: Array) -> tuple[Array, Array]:
        displacements = self._solve_nodes(system.factor, nodal)
        if not self.section.modes:
            return displacements, modal
        amplitudes = np.linalg.solve(
            system.complement, modal - np.tensordot(system.coupling, displacements, ((0, 1), (0, 1)))
        )
        return displacements - system.response @ amplitudes, amplitudes

    def _pressures(self, times: Array) -> tuple[Array, Array]:
        forces = np.zeros((self.numbering.size, self.count, len(times)))
        if not self.pushes or times[0] < 0:
            return forces, np.zeros((len(self.section.modes), len(times)))
        for push in self.pushes:
            for found in self.space.mesh.facets(self.space.mesh.labels_of(push.faces)):
                border, normals = self.space.face_quadrature(*found)
                values = np.stack([push.pressure(border.points, time) for time in times], axis=-1)
                tractions = -(border.weights[..., None] * normals)[..., None] * values[:, :, None]
                np.add.at(forces, border.numbers(self.numbering), np.einsum("qn,cqaf->cnaf", border.values, tractions))
        balanced = self.supports.balance(forces)
        self.unbalanced = max(self.unbalanced, np.abs(balanced - forces).sum() / max(np.abs(forces).sum(), 1e-300))
        return balanced, np.tensordot(self._mode_displacements, balanced, ((0, 1), (0, 1)))

    @cached_property
    def _mode_displacements(self) -> Array:
        displacements = self.section.mode_displacements(self.section.in_space(self.supports.positions) - self._middle)
        self.supports.anchor(displacements)
        return displacements

    def _strain(self, gradient: Array, points: Array, amplitudes: Array) -> Array:
        """From the derivatives [cell, point, derivative, axis × frame] of the displacement."""
        table = self.section.strain.transpose(0, 2, 1).reshape(6, -1)
        strain = table @ gradient.reshape(*gradient.shape[:2], table.shape[1], -1)
        return strain + self.section.mode_strains(points - self._middle) @ amplitudes if len(amplitudes) else strain

    def _internal(self, displacements: Array, amplitudes: Array, rises: Sequence[Array]) -> tuple[Array, Array]:
        """The forces of a state, by way of its stress: unlike K u, they keep their digits in a slender body."""
        stresses = []
        for patch, numbers, rise in zip(self.space.patches, self.numbering.cells, rises):
            own = displacements[numbers].reshape(len(numbers), 1, numbers.shape[1], -1)
            stresses.append(self._hooke(patch, self._strain(patch.derivatives() @ own, patch.points, amplitudes), rise))
        nodal, modal = self._forces(stresses)
        for block, cells, nodes, spring in self._springs():
            numbers = self.numbering.cells[block][cells[:, None], nodes]
            np.add.at(nodal[:, 0], numbers, spring @ displacements[numbers, 0])
        return nodal, modal

    def _equilibrium(self, nodal_rises: Sequence[Array], times: Array) -> tuple[Array, Array]:
        rises = [patch.values @ rise for patch, rise in zip(self.space.patches, nodal_rises)]
        system = self._factorise(rises) if self._softening else self._constant_system
        pushed = self._pressures(times)
        heated = self._forces(map(lambda patch, rise: self._hooke(patch, None, rise), self.space.patches, rises))
        forces = pushed[0] - heated[0]
        displacements, amplitudes = self._solve(system, forces, pushed[1] - heated[1])
        # Rounding the matrix perturbs the energy by about this share. Where it matters, iterative refinement removes
        # it.
        rounding = 1e-16 * np.tensordot(system.diagonal, displacements**2, 2)
        if (rounding > 1e-3 * self.case.tolerance * np.abs((forces * displacements).sum(axis=(0, 1)))).any():
            size = np.abs(displacements).max()
            for _ in range(12):
                internal = self._internal(displacements, amplitudes, rises)
                change, modal_change = self._solve(system, pushed[0] - internal[0], pushed[1] - internal[1])
                before, size = size, np.abs(change).max()
                if size >= before:
                    break
                displacements, amplitudes = displacements + change, amplitudes + modal_change
                if size < 1e-3 * self.case.tolerance * np.abs(displacements).max():
                    break
        return displacements, amplitudes

    def _missing_slopes(self, patch: Patch, inverse: Array, rises: Array) -> Array:
        """Strain is one degree lower than temperature, so it cannot follow the top mode of the thermal strain, and
        that mode would show as a false stress. Across a thin cell the response is known, β / (λ + 2μ) times the mode,
        and is added here, as derivatives [cell, node, reference axis, axis × frame]. It gains one order in stress."""
        lame, shear, bulk = self._moduli(patch, rises if self._softening else 0.0)
        response = bulk / (lame + 2 * shear) * self._free_strains[patch.cells.region](rises)
        steepness = (inverse**2).sum(axis=2)
        thinness = 1 / (1 + (2 / patch.order) ** 2 * (steepness.max(axis=2, keepdims=True) / steepness - 1))
        directions = inverse * (thinness / steepness)[:, :, None]
        slopes = np.zeros((*inverse.shape, rises.shape[-1]))
        for axis, keep in reference.highest_modes(patch.cells.shape, patch.order).items():
            slopes[:, :, axis] = directions[..., axis, None] * (keep @ response)[:, :, None]
        return slopes.reshape(*inverse.shape[:3], -1)

    def _nodal_stress(self, patch: Patch, own: Array, amplitudes: Array, rises: Array) -> Array:
        cells, order = patch.cells, self.space.order
        table = reference.basis_at_nodes(cells.shape, order, order)
        jacobian = cells.jacobian(reference.basis_at_nodes(cells.shape, cells.degree, order))
        volume = determinant(jacobian)
        if (np.abs(volume).min(axis=1) < 1e-7 * np.abs(volume).max(axis=1)).any():
            # A corner of 180°, or a collapsed edge, has no gradient: take it just inside.
            inside = 0.999 * reference.nodes(cells.shape, order) + 0.001 * reference.centre(cells.shape)
            table, jacobian = (
                reference.basis(cells.shape, order, inside),
                cells.jacobian(reference.basis(cells.shape, cells.degree, inside)),
            )
            volume = determinant(jacobian)
        own = own.reshape(*own.shape[:2], -1)
        slopes = (table[:, 1:].reshape(-1, own.shape[1]) @ (own - own[:, :1])).reshape(*own.shape[:2], self.count, -1)
        inverse = adjugate(jacobian) / volume[..., None, None]
        gradient = inverse @ (slopes + self._missing_slopes(patch, inverse, rises))
        points = self.section.in_space(cells.nodes(order))
        if self.section.revolved:  # on the axis u / r becomes du / dr
            radius = points[..., :1]
            off_axis = radius > 1e-9 * radius.max(axis=1, keepdims=True)
            hoop = np.where(off_axis, own / np.where(off_axis, radius, 1), gradient[:, :, 0])
            gradient = np.concatenate([gradient, hoop[:, :, None]], axis=2)
        return self._hooke(patch, self._strain(gradient, points, amplitudes), rises)

    def states(self, rises: Sequence[Array], times: Array) -> tuple[list[Array], Array]:
        """Each block's states [cell, node, 10, frame] from its rises [cell, node, frame], and the modes' amplitudes."""
        states = [np.zeros((*rise.shape[:2], 10, len(times))) for rise in rises]
        amplitudes = np.zeros((len(self.section.modes), len(times)))
        # Frames share one factorisation unless the moduli change, and go through in batches that keep memory flat.
        batch = (
            1
            if self._softening
            else max(1, int(2e5 / sum(numbers.size for numbers in self.numbering.cells)), 10 * (self.size < 5e5))
        )
        for frames in (slice(start, start + batch) for start in range(0, len(times), batch)):
            own = [rise[..., frames] for rise in rises]
            strained, amplitudes[:, frames] = self._equilibrium(own, times[frames])
            moved = strained + self._mode_displacements @ amplitudes[:, frames] if len(amplitudes) else strained.copy()
            self.supports.settle(moved)
            for state, patch, numbers, rise in zip(states, self.space.patches, self.numbering.cells, own):
                state[:, :, TEMPERATURE, frames] = self.case.initial.temperature + rise
                state[:, :, DISPLACEMENT, frames][:, :, self.section.axes] = moved[numbers]
                state[:, :, STRESS, frames] = self._nodal_stress(patch, strained[numbers], amplitudes[:, frames], rise)
            self._smoothing([state[:, :, STRESS, frames] for state in states])
        return states, amplitudes
