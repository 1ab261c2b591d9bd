"""Hooke's law, σ = C (ε - ε_free), for a material that may be graded and may differ through its thickness."""

from typing import Any

import numpy as np

from fem._types import Array
from fem.case.integral import thermal_strain
from fem.case.parts import Part, along
from fem.case.values import value_at, varies
from fem.stress.section import VOIGT, Section

_PER_SHEAR_MODULUS = np.array([2.0, 2.0, 2.0, 1.0, 1.0, 1.0])  # shear strains are the engineer's
_SHEAR_OF_MELT = 1e-6, 1e-4  # of the solid's, in a plate and elsewhere; with none, a melt would have no shape
_WAYS = "in_plane", "through"


class Hooke:
    """Strain and stress are [..., component, frame], rises [..., frame] and points [..., (x, y, z)]."""

    def __init__(self, part: Part, section: Section, rest: float) -> None:
        self._part, self._section, self._rest = part, section, rest
        self._ways = _WAYS[: 1 + part.directed]
        self._swellings = [
            [thermal_strain(along(own, way).expansion, rest) for own in part.given] for way in self._ways
        ]
        tables = (
            getattr(own, name) for own in part.variants for name in ("youngs_modulus", "poisson_ratio", "shear_modulus")
        )
        self.constant = not (varies(tables) or part.melt)  # whether the tangent is the same at all temperatures
        self.uniform = self.constant and not part.graded  # and at all points

    def _of_solid(self, way: str, temperature: Any, points: Array) -> tuple[Any, Any]:
        mean = self._part.mean
        return mean("youngs_modulus", way, points, temperature), mean("poisson_ratio", way, points, temperature)

    def _constants(self, way: str, temperature: Any, points: Array) -> tuple[Any, Any]:
        """E and ν. The shear modulus goes with the solid fraction, and the bulk modulus stays."""
        young, ratio = self._of_solid(way, temperature, points)
        if not self._part.melt:
            return young, ratio
        solid = np.maximum(1 - self._part.melt.liquid(temperature), _SHEAR_OF_MELT[len(self._section.axes) > 1])
        shear, bulk = solid * young / (2 + 2 * ratio), young / (3 - 6 * ratio)
        return 9 * bulk * shear / (3 * bulk + shear), (1.5 * bulk - shear) / (3 * bulk + shear)

    def _across(self, temperature: Any, points: Array) -> Any:
        """The shear modulus across the thickness."""
        total = 0.0
        for own, share in self._part.mixed(points):
            if own.shear_modulus is None:
                total += (
                    share
                    * value_at(own.youngs_modulus, temperature)
                    / (2 + 2 * value_at(own.poisson_ratio, temperature))
                )
            else:
                total += share * value_at(own.shear_modulus, temperature)
        return total

    def compliance(self, rises: Any, points: Array) -> Array:
        """[..., frame or 1, 6, 6]. The ratio `through` is the thinning under a stress in the plane."""
        temperature, points, axis = (
            self._rest + (0.0 if self.constant else rises),
            points[..., None, :],
            self._part.axis,
        )
        (young, ratio), (stiff, thinning) = (self._constants(way, temperature, points) for way in _WAYS)
        sheared = any(own.shear_modulus is not None for own in self._part.given)
        across = self._across(temperature, points) if sheared else young / (2 + 2 * ratio)
        matrix = np.zeros((*np.broadcast(young, ratio, stiff, thinning, across, [0.0]).shape, 6, 6))
        for row in range(3):
            matrix[..., row, row] = 1 / (stiff if row == axis else young)
            for column in range(row):
                inclined, shear = axis in (row, column), VOIGT[row, column]
                matrix[..., row, column] = matrix[..., column, row] = -(thinning if inclined else ratio) / young
                matrix[..., shear, shear] = 1 / across if inclined else (2 + 2 * ratio) / young
        return matrix

    def stiffness(self, rises: Any, points: Array) -> Array:
        """[..., frame or 1, 6, 6]. In plane stress, the direction that carries none has zeros."""
        normal = self._section.normal
        if self._part.directed:
            kept = np.flatnonzero(normal + (np.arange(6) > 2))
            compliance = self.compliance(rises, points)
            matrix = np.zeros(compliance.shape)
            matrix[..., kept[:, None], kept] = np.linalg.inv(compliance[..., kept[:, None], kept])
            return matrix
        temperature = self._rest + (0.0 if self.constant else rises)
        young, ratio = (
            np.atleast_1d(own)[..., None, None] for own in self._constants(_WAYS[0], temperature, points[..., None, :])
        )
        squeezed = 1 - ratio if self._section.plane_stress else 1 - 2 * ratio
        shears = np.diag(_PER_SHEAR_MODULUS * (normal + (np.arange(6) > 2)))
        return young * ratio / (1 + ratio) / squeezed * np.outer(normal, normal) + young / (2 + 2 * ratio) * shears

    def free(self, rises: Array, points: Array) -> list[Any]:
        """The strain without stress, in the plane and, if that differs, through the thickness. An intrinsic stress
        counts as a shrinking alike in all directions, as a change of the stress-free temperature does."""
        part, points = self._part, points[..., None, :]
        free, shares = part.at(part.free, points), [share for _, share in part.mixed(points)]
        shrinking = 0.0
        if part.intrinsic_stress:
            young, ratio = self._of_solid(_WAYS[0], free, points)
            shrinking = part.intrinsic_stress * (1 - ratio) / young
        return [
            sum(share * (own(rises) - own(free - self._rest)) for own, share in zip(swellings, shares)) - shrinking
            for swellings in self._swellings
        ]

    def free_strain(self, rises: Array, points: Array) -> Array:
        """[..., 6, frame]"""
        free, strain = self.free(rises, points), np.zeros((*rises.shape[:-1], 6, rises.shape[-1]))
        for axis in range(3):
            strain[..., axis, :] = free[-(axis == self._part.axis)]
        return strain

    def tangent(self, rises: Array, points: Array) -> Array:
        """dσ/dε as [..., component, component] of the section, at the first frame; one matrix if it is `uniform`."""
        own = self._section.stresses
        return self.stiffness(rises[..., :1], points)[..., 0, own[:, None], own]

    def stress(self, strain: Array | None, rises: Array, points: Array) -> Array:
        """With no strain, that of the body held still. Unless the law is `constant`, there is one frame."""
        tangent, own = self.tangent(rises, points), self._section.stresses
        if self._part.directed:
            free = self.free_strain(rises, points)[..., own, :]
            return tangent @ (-free if strain is None else strain - free)
        held = -(tangent @ self._section.normal[own, None]) * self.free(rises, points)[0][..., None, :]
        return held if strain is None else tangent @ strain + held

    def strain_across(self, rises: Array, points: Array) -> Array:
        """[..., frame]: of a thin layer that is held in its plane and is free to thicken."""
        axis = self._part.axis if self._part.directed else 0
        row, free = self.stiffness(rises, points)[..., axis, :3], self.free(rises, points)
        return (row.sum(axis=-1) * free[0] + row[..., axis] * (free[-1] - free[0])) / row[..., axis]

    def total_strain(self, stress: Array, rises: Array, points: Array) -> Array:
        """[..., 6, frame] from all six stresses, with the engineer's shears."""
        compliance = self.compliance(rises, points)
        if self.constant:
            return compliance[..., 0, :, :] @ stress + self.free_strain(rises, points)
        return np.einsum("...fij,...jf->...if", compliance, stress) + self.free_strain(rises, points)
