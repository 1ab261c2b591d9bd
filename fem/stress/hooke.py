"""Hooke's law with thermal strain: σ = λ tr(ε) I + 2 μ ε - β ε_thermal I."""

import numpy as np

from fem._types import Array
from fem.case.schema import Part
from fem.case.values import value_at, varies
from fem.stress.expansion import thermal_strain
from fem.stress.section import Section

_PER_SHEAR_MODULUS = np.array([2.0, 2.0, 2.0, 1.0, 1.0, 1.0])  # shear strains are the engineer's


class Hooke:
    """Strain and stress are [..., component, frame], with the section's components; rises are [..., frame]."""

    def __init__(self, part: Part, section: Section, initial: float) -> None:
        self._young, self._poisson = part.material.youngs_modulus, part.material.poisson_ratio
        self._initial, self._plane_stress = initial, section.plane_stress
        self._thermal_strain = thermal_strain(part, initial)
        self._identity, self._shear = section.normal[section.stresses], np.diag(_PER_SHEAR_MODULUS[section.stresses])
        self.constant = not varies((self._young, self._poisson))  # whether the tangent is

    def _moduli(self, rises: Array) -> Array:
        """λ, μ and β."""
        temperature = self._initial + (0.0 if self.constant else rises)
        young, poisson = value_at(self._young, temperature), value_at(self._poisson, temperature)
        squeezed = 1 - poisson if self._plane_stress else 1 - 2 * poisson
        return np.array([young * poisson / (1 + poisson) / squeezed, young / (2 + 2 * poisson), young / squeezed])

    def tangent(self, rises: Array) -> Array:
        """dσ/dε as [..., component, component] at the first frame; one matrix if it is constant."""
        lame, shear, _ = self._moduli(rises[..., 0])[..., None, None]
        return lame * np.outer(self._identity, self._identity) + shear * self._shear

    def stress(self, strain: Array | None, rises: Array) -> Array:
        """With no strain, that of the body held still. Unless the law is `constant`, there is one frame."""
        held = (-self._moduli(rises)[2] * self._thermal_strain(rises))[..., None, :] * self._identity[:, None]
        return held if strain is None else self.tangent(rises) @ strain + held

    def strain_across(self, rises: Array) -> Array:
        """[..., frame]: of a thin layer that is held in its plane and is free to thicken."""
        lame, shear, thermal = self._moduli(rises)
        return thermal / (lame + 2 * shear) * self._thermal_strain(rises)
