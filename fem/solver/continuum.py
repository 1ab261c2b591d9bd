"""Hooke's law in the cells of one patch: σ = λ tr(ε) I + 2 μ ε - β (thermal strain) I."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from fem._types import Array
from fem.case.schema import Case
from fem.case.values import value_at, varies
from fem.geometry import reference
from fem.geometry.mesh import adjugate, determinant
from fem.solver.forms import component_pairs
from fem.solver.patch import Patch
from fem.solver.properties import thermal_strain
from fem.solver.section import Section

_SHEAR = np.array([2.0, 2.0, 2.0, 1.0, 1.0, 1.0])  # stress per μ and engineering strain


def softens(case: Case) -> bool:
    return any(varies((part.material.youngs_modulus, part.material.poisson_ratio)) for part in case.parts)


class Continuum:
    """Arrays are [cell, node or point, ..., frame], with one frame at a time if the moduli vary. Stress has only the
    section's `stresses`. A displacement's slopes are its derivatives along the reference axes, after its value if the
    section is revolved. The modes are measured from `middle`."""

    def __init__(self, case: Case, patch: Patch, section: Section, middle: Array) -> None:
        self.case, self.patch, self.section, self._middle = case, patch, section, middle
        self._free_strains = [
            (cells, thermal_strain(case.parts[region], case.initial.temperature)) for cells, region in patch.runs
        ]
        self._strain, self._normal = section.strain[section.stresses], section.normal[section.stresses]
        self._elastic = np.array([np.outer(self._normal, self._normal), np.diag(_SHEAR[section.stresses])])
        self._table = patch.table[:, int(not section.revolved) :].swapaxes(0, 1).copy()  # [slope, point, node]
        self._constant = None if softens(case) else self._moduli_at(np.zeros((len(patch.cells), 1)))

    def _moduli_at(self, rises: Array) -> Array:
        result = np.empty((3, *rises.shape))
        for cells, region in self.patch.runs:
            material, temperature = self.case.parts[region].material, self.case.initial.temperature + rises[cells]
            young, poisson = (value_at(own, temperature) for own in (material.youngs_modulus, material.poisson_ratio))
            result[0, cells], result[1, cells], result[2, cells] = self.section.moduli(young, poisson)
        return result

    def moduli(self, rises: Array) -> Array:
        """λ, μ and β, each [cell, point or 1]."""
        return self._moduli_at(rises[..., 0]) if self._constant is None else self._constant

    def _hooke(self, moduli: Array) -> Array:
        return moduli[0, ..., None, None] * self._elastic[0] + moduli[1, ..., None, None] * self._elastic[1]

    def _free_strain(self, rises: Array) -> Array:
        result = np.empty(rises.shape)
        for cells, strain in self._free_strains:
            result[cells] = strain(rises[cells])
        return result

    def _mode_strains(self, points: Array) -> Array:
        return self.section.mode_strains(points - self._middle)[..., self.section.stresses, :]

    def _transform(self, inverse: Array, points: Array) -> Array:
        """[cell, point, kind of slope, derivative in the section's strain table]."""
        if not self.section.revolved:
            return inverse.swapaxes(2, 3)
        transform, radius = np.zeros((*inverse.shape[:2], 3, 3)), points[..., 0]
        transform[..., 1:, :2] = inverse.swapaxes(2, 3)
        on_axis = radius <= 1e-9 * radius.max(axis=1, keepdims=True)  # there u / r becomes du / dr
        transform[..., 0, 2] = 1 / np.where(on_axis, np.inf, radius)
        transform[on_axis, 1:, 2] = inverse[on_axis, 0]
        return transform

    def _operator(self, transform: Array) -> Array:
        """[cell, point, slope × axis, strain]"""
        rows = transform.reshape(-1, transform.shape[3]) @ self._strain.T.reshape(transform.shape[3], -1)
        return rows.reshape(*transform.shape[:2], -1, len(self._strain))

    @cached_property
    def _derivatives(self) -> Array:
        """The transform at the quadrature points, as [cell, derivative, slope, point]."""
        return self._transform(self.patch.inverse, self.patch.points).transpose(0, 3, 2, 1).copy()

    @property
    def _inside(self) -> Array:
        return self._derivatives.transpose(0, 3, 2, 1)

    def stiffness(self, rises: Array) -> Callable[[slice], Array]:
        """Makes the element matrices of some cells."""
        count, kinds = self._strain.shape[1:]
        rows, columns = np.transpose(component_pairs(count))
        patterns = np.einsum("spm,est,tpk->epmk", self._strain[:, rows], self._elastic, self._strain[:, columns])
        moduli = self.moduli(rises)[:2].swapaxes(0, 1) * self.patch.weights[:, None]
        patterns = patterns.transpose(1, 2, 0, 3).reshape(-1, 2 * kinds)

        def make(cells: slice) -> Array:
            transform = self._derivatives[cells]
            weighted = (moduli[cells, :, None, None] * transform[:, None]).reshape(len(transform), 2 * kinds, -1)
            right = (patterns @ weighted).reshape(len(transform), len(rows), *transform.shape[1:])
            return self.patch.matrices(np.einsum("cmiq,cpmjq->cpijq", transform, right), count)

        return make

    def _tested(self, pulls: Array) -> Array:
        """[cell, node, axis × frame], from what multiplies each slope: [cell, axis, frame, slope, point]."""
        forces = pulls.reshape(-1, self._table[..., 0].size) @ self._table.reshape(-1, self._table.shape[2])
        return forces.reshape(len(pulls), -1, forces.shape[1]).swapaxes(1, 2)

    def forces(self, stress: Array) -> tuple[Array, Array]:
        """∫ σ : ε(v), for every shape function and for every mode."""
        stress = stress * self.patch.weights[..., None, None]
        modal = np.tensordot(self._mode_strains(self.patch.points), stress, ((0, 1, 2), (0, 1, 2)))
        pulls = self._operator(self._inside) @ stress
        pulls = pulls.reshape(*stress.shape[:2], len(self._table), -1, stress.shape[3])
        return self._tested(pulls.transpose(0, 3, 4, 2, 1)), modal

    def thermal_forces(self, rises: Array) -> tuple[Array, Array]:
        """The same for the stress of the body held still, which is a pure pressure."""
        mean = self._free_strain(rises).swapaxes(1, 2).copy()
        mean *= -(self.moduli(rises)[2] * self.patch.weights)[:, None]
        swelling = (self._strain.T @ self._normal).T @ self._derivatives.reshape(len(mean), self._strain.shape[2], -1)
        modal = np.zeros((0, rises.shape[2]))
        if self.section.modes:
            modal = np.tensordot(self._normal @ self._mode_strains(self.patch.points), mean, ((0, 1), (0, 2)))
        swelling = swelling.reshape(len(mean), -1, 1, *self._table.shape[:2])
        return self._tested(swelling * mean[:, None, :, None]), modal

    def mode_stress(self, rises: Array) -> Array:
        """At the quadrature points, with a column for each mode."""
        return self._hooke(self.moduli(rises)) @ self._mode_strains(self.patch.points)

    def _causes(self, rises: Array) -> tuple[Array, Array]:
        """[cell, cause, point, frame] of stress: room for the slopes, then the free strain. And a view of that room as
        [cell, slope, axis, point, frame]."""
        count, kinds = self._strain.shape[1:]
        causes = np.empty((len(rises), kinds * count + 1, *rises.shape[1:]))
        causes[:, -1] = self._free_strain(rises)
        return causes, causes[:, :-1].reshape(len(rises), kinds, count, *rises.shape[1:])

    def _stress(self, transform: Array, points: Array, moduli: Array, causes: Array, amplitudes: Array) -> Array:
        """One small matrix for each point takes its causes, at all frames, to its stress."""
        hooke, operator = self._hooke(moduli), self._operator(transform)
        matrix = np.empty((*operator.shape[:2], operator.shape[2] + 1, operator.shape[3]))
        np.matmul(operator, hooke, out=matrix[:, :, :-1])
        matrix[:, :, -1] = -moduli[2, ..., None] * self._normal
        stress = matrix.swapaxes(2, 3) @ causes.swapaxes(1, 2)
        if len(amplitudes):
            stress += hooke @ self._mode_strains(points) @ amplitudes
        return stress

    def stress(self, displacements: Array, amplitudes: Array, rises: Array, heated: bool) -> Array:
        """At the quadrature points, where `rises` are given. Unless `heated`, they only set the moduli."""
        causes, slopes = self._causes(rises)
        causes[:, -1] *= heated
        np.matmul(self._table[:, None], displacements.swapaxes(1, 2)[:, None], out=slopes)
        return self._stress(self._inside, self.patch.points, self.moduli(rises), causes, amplitudes)

    @cached_property
    def _at_nodes(self) -> tuple[Array, Array, Array]:
        """The table of slopes, the inverse Jacobians and the places."""
        cells, order = self.patch.cells, self.patch.order
        table = reference.basis_at_nodes(cells.shape, order, order)
        jacobian = cells.jacobian(reference.basis_at_nodes(cells.shape, cells.degree, order))
        volume = determinant(jacobian)
        if (np.abs(volume).min(axis=1) < 1e-7 * np.abs(volume).max(axis=1)).any():
            # A corner of 180°, or a collapsed edge, has no gradient: take it just inside.
            inside = 0.999 * reference.nodes(cells.shape, order) + 0.001 * reference.centre(cells.shape)
            table = reference.basis(cells.shape, order, inside)
            jacobian = cells.jacobian(reference.basis(cells.shape, cells.degree, inside))
            volume = determinant(jacobian)
        inverse = adjugate(jacobian) / volume[..., None, None]
        return table[:, 1:].swapaxes(0, 1).copy(), inverse, self.section.in_space(cells.nodes(order))

    def _add_missing_slopes(self, slopes: Array, inverse: Array, response: Array) -> None:
        """Strain is one degree lower than temperature, so it cannot follow the top mode of the thermal strain, and
        that mode would show as a false stress. Across a thin cell the response is known, β / (λ + 2μ) times the mode,
        and is added here to `slopes` [cell, reference axis, axis, node, frame]. It gains one order in stress."""
        inverse = inverse.transpose(3, 0, 2, 1).copy()
        steepness = np.add.reduce(inverse * inverse, axis=2)
        thinness = 1 / (1 + (2 / self.patch.order) ** 2 * (steepness.max(axis=0) / steepness - 1))
        for axis, keep in reference.highest_modes(self.patch.cells.shape, self.patch.order).items():
            direction = inverse[axis] * (thinness[axis] / steepness[axis])[:, None]
            slopes[:, axis] += (
                direction.repeat(response.shape[2], axis=2).reshape(slopes[:, axis].shape) * (keep @ response)[:, None]
            )

    def nodal_stress(self, displacements: Array, amplitudes: Array, rises: Array) -> Array:
        """At the nodes, where `rises` are given."""
        table, inverse, points = self._at_nodes
        moduli, (causes, slopes), own = self.moduli(rises), self._causes(rises), displacements.swapaxes(1, 2)
        if self.section.revolved:
            slopes[:, 0], slopes = own, slopes[:, 1:]
        np.matmul(table[:, None], (own - own[:, :, :1])[:, None], out=slopes)  # small cells keep their digits
        self._add_missing_slopes(slopes, inverse, (moduli[2] / (moduli[0] + 2 * moduli[1]))[..., None] * causes[:, -1])
        return self._stress(self._transform(inverse, points), points, moduli, causes, amplitudes)
