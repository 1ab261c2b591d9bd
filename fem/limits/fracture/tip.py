"""The field at the tip of a crack between two isotropic materials, and what the opening of its faces says of it.

At the distance r behind the tip, opening + i sliding goes as K r^(1/2 + iε) / (1 + 2iε) (Rice, 1988).
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from fem._types import Array
from fem.case.parts import Part

DISTANCES = np.geomspace(0.02, 0.25, 6)  # behind the tip, as shares of the distance to the nearest other feature


@dataclass(frozen=True)
class Pair:
    """The shear moduli and Kolosov's constants [side, frame] of the upper material and of the lower."""

    shear: Array
    kolosov: Array

    @classmethod
    def of(cls, parts: tuple[Part, Part], point: Array, temperature: Array, plane_stress: bool = False) -> "Pair":
        young, ratio = (
            np.array([part.mean(name, "in_plane", point, temperature) + 0 * temperature for part in parts])
            for name in ("youngs_modulus", "poisson_ratio")
        )
        return cls(young / (2 + 2 * ratio), (3 - ratio) / (1 + ratio) if plane_stress else 3 - 4 * ratio)

    @property
    def modulus(self) -> Array:
        """The harmonic mean of E / (1 - ν²), or in plane stress of E."""
        return 16 / ((self.kolosov + 1) / self.shear).sum(axis=0)

    def _dundurs(self, sign: int) -> Array:
        return np.diff((self.kolosov + sign) / self.shear, axis=0)[0] * self.modulus / 16

    @property
    def oscillation(self) -> Array:
        """ε"""
        return -np.arctanh(self._dundurs(-1)) / np.pi

    @property
    def power_across(self) -> float:
        """Stress goes as r to minus this where a crack in the upper one ends on the lower (Zak and Williams, 1963)."""
        first, second, powers = self._dundurs(1)[0], self._dundurs(-1)[0], np.linspace(0, 1, 1001)
        rest = (first - second**2) / (1 - second**2) - 2 * (first - second) / (1 - second) * (1 - powers) ** 2
        return float(powers[(np.cos(np.pi * powers) + rest < 0).argmax()])


@cache
def _to_the_tip() -> Array:
    """[2, distance]: the weights of a parabola through all DISTANCES, and of a line through the nearest."""
    shares, half = DISTANCES / DISTANCES[-1], len(DISTANCES) // 2 + 1
    weights = np.zeros((2, len(shares)))
    weights[0] = np.linalg.pinv(np.vander(shares, 3))[-1]
    weights[1, :half] = np.linalg.pinv(np.vander(shares[:half], 2))[-1]
    return weights


def intensities(jumps: Array, distances: Array, length: float, oscillation: Array) -> tuple[Array, Array]:
    """From the faces' `jumps` [distance, (opening, sliding, tearing), frame]: a multiple of K length^(iε), and the same
    multiple of the tearing. Each is [2, frame], by two ways to the tip. `distances` are a multiple of DISTANCES."""
    reduced = jumps / np.sqrt(distances)[:, None, None]
    turned = (1 + 2j * oscillation) * np.exp(-1j * oscillation * np.log(distances / length)[:, None])
    weights = _to_the_tip()
    return weights @ ((reduced[:, 0] + 1j * reduced[:, 1]) * turned), weights @ reduced[:, 2]


def degrees_between(first: Array, second: Array) -> Array:
    return np.abs(np.angle(first * np.conj(second))) * 180 / math.pi
