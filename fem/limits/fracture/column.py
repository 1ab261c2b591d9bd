"""The force, moment and stiffness of the stacks above and below a cut, and the energy that freeing them releases."""

from dataclasses import dataclass

import numpy as np

from fem._types import Array
from fem.case.quantities import COLUMNS, TEMPERATURE
from fem.case.schema import Case
from fem.elements.lagrange import gauss
from fem.solver.fields import Fields
from fem.stress.hooke import Hooke
from fem.stress.section import section_of

CIRCLE_BUCKLES, BAND_BUCKLES = 58.728, 4 * np.pi**2  # clamped: N size² / D, with (2 × 3.8317)² for a diameter
_READ = [TEMPERATURE, COLUMNS["stress_xx"], COLUMNS["stress_yy"]]


@dataclass(frozen=True)
class Stack:
    """[cut, frame]. The `moment` and the stiffness in `bending` are about the `neutral` height."""

    force: Array
    moment: Array
    stretching: Array
    bending: Array
    neutral: Array

    def energy(self, restraint: str = "free") -> Array:
        stretched, bent = self.force**2 / self.stretching / 2, self.moment**2 / self.bending / 2
        return stretched * (restraint != "fixed") + bent * (restraint == "free")


class Column:
    """Under a `place` on the face, with cuts at these depths."""

    def __init__(self, case: Case, fields: Fields, cuts: Array, place: tuple[float, ...] = ()) -> None:
        levels = np.concatenate([own.nodes(1)[..., -1] for own in fields.mesh.blocks], axis=None)
        edges = np.union1d(np.concatenate([cuts, case.depths]), -levels if not place else np.linspace(0, cuts.max(), 9))
        edges = edges[(edges >= 0) & (edges <= case.depths[-1])]
        roots, weights = gauss(fields.order // 2 + 2)
        self.case = case
        self._heights = -(edges[:-1, None] + np.diff(edges)[:, None] * roots).ravel()
        self._weights = (np.diff(edges)[:, None] * weights).ravel()
        self._regions = (np.searchsorted(case.depths, edges[:-1], "right") - 1).repeat(len(roots))
        self._points = np.column_stack([np.tile(place, (len(self._heights), 1)), self._heights])
        self._above = (-self._heights < cuts[:, None]).astype(float)
        self._section = section_of(case)

    def pick(self, fields: Fields) -> Array:
        """[point, (temperature, stress xx, stress yy), frame]"""
        return np.nan_to_num(fields.sample(self._points, self._regions).states[:, _READ])

    def _moduli(self, temperature: Array) -> Array:
        """[point, frame or 1]: for a strain along x, with that along y held unless the section is thin."""
        laws = [Hooke(part, self._section, self.case.rest) for part in self.case.parts[: len(self.case.layers)]]
        moduli = np.ones((len(temperature), 1 if all(law.constant for law in laws) else temperature.shape[1]))
        for region, law in enumerate(laws):
            own = self._regions == region
            matrix = law.compliance(temperature[own] - self.case.rest, self._section.in_space(self._points[own]))
            held = 0.0 if self._section.plane_stress else matrix[..., 0, 1] ** 2 / matrix[..., 1, 1]
            moduli[own] = 1 / (matrix[..., 0, 0] - held)
        return moduli

    def stacks(self, picked: Array, round_: bool = False) -> tuple[Stack, Stack]:
        """Above each cut and below it; if `round_`, for the mean of the two stresses in the plane."""
        moduli, stress, found = self._moduli(picked[:, 0]), picked[:, 1 : 2 + round_].mean(axis=1), []
        for chosen, origin in (self._above, 0.0), (1 - self._above, -self.case.depths[-1]):
            powers = [chosen * (self._weights * (self._heights - origin) ** power) for power in range(3)]
            force, moment = (own @ stress for own in powers[:2])
            stretching, first, second = (own @ moduli for own in powers)
            neutral = first / stretching
            found.append(Stack(force, moment - neutral * force, stretching, second - first * neutral, neutral + origin))
        return found[0], found[1]

    def released(self, upper: Stack, lower: Stack) -> Array:
        """[cut, frame] of a plate, by a long crack that runs steadily. The strain along its front stays as it was."""
        return upper.energy() + lower.energy(self.case.body.restraint)


def harmless_curvature(upper: Stack, toughness: Array) -> Array:
    """1 / width² of the narrowest buckled band whose sides release the `toughness`; 0 if none does. With x the share
    of the force at which it buckles, they release G₀ (1 - x) (1 + 3 x) (Hutchinson and Suo, 1991)."""
    pressed = np.maximum(-upper.force, 1e-100)
    room = 4 - 3 * np.minimum(toughness / (pressed**2 / upper.stretching / 2 + 1e-200), 2.0)
    return (room >= 0) * (1 + np.sqrt(room.clip(0))) / 3 * pressed / upper.bending / BAND_BUCKLES


def against_depth(case: Case, fields: Fields, count: int = 40) -> tuple[Array, Array]:
    """Depths, closer under the top of each layer, and the energy [depth, frame] that a crack at each releases."""
    shares = np.linspace(0, 1, count + 1)[1:] ** 2
    depths = np.concatenate([top + (bottom - top) * shares for top, bottom in zip(case.depths, case.depths[1:])])[:-1]
    # Under a thin film, the energy changes within a few of its thicknesses.
    wide = np.flatnonzero((depths[1:] > 1.3 * depths[:-1]) & (depths[1:] > case.depths[1]))
    gaps = zip(depths[wide], depths[wide + 1])
    steps = (np.geomspace(upper, lower, 3 + int(6 * np.log(lower / upper))) for upper, lower in gaps)
    depths = np.sort(np.concatenate([depths, *(own[1:-1] for own in steps)]))
    column = Column(case, fields, depths)
    return depths, column.released(*column.stacks(column.pick(fields)))
