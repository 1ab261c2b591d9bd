"""The rise at which a heated face spalls, by the weakest-link model of Dey and of Rauenzahn and Tester (1989).

Half of all places have lost a flake once (σ / scale)^m · π C² / (2 ln 2) · (k ΔT / m q)³ = 1, with the stress σ of a
face that is held in its plane, Weibull's modulus m, the flake's aspect C, and the flux q that goes in.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fem._types import Array
from fem.case.integral import thermal_strain
from fem.case.parts import along
from fem.case.schema import Case
from fem.case.values import value_at
from fem.loads.terms import Drive, Exchange, Film, Inflow, Term

_RISES = np.geomspace(0.1, 1e4, 300)
_GAIN = 0.005  # a flux that is higher by less moves the rise by under 0.1 %
_MEDIAN_FLAKE = 2.9  # times k ΔT / m q


@dataclass(frozen=True)
class Onset:
    """The flux is that at this rise, where it is highest; `thickness` is that of the median flake."""

    rise: float
    flux: float
    thickness: float


NEVER = Onset(math.inf, 0.0, math.nan)


def load_moments(terms: Sequence[Term], end: float) -> Array:
    """Times at which the loads are highest: each at which a history passes all that it was before, and some more for
    the formulas of place and time."""
    drives = [drive for term in terms for drive in term.drives]
    found = [np.linspace(0, end, 2 if all(own.separable for own in drives) else 33)[1:]]
    for history in {own.history for own in drives}:
        knots = np.union1d([0.0, end], history.knots[history.knots < end])
        times = (knots[:-1, None] + np.diff(knots)[:, None] * [1e-9, 0.25, 0.5, 0.75, 1.0]).ravel()
        levels = np.floor(np.log(np.maximum.accumulate(np.abs(history(times))) + 1e-300) / _GAIN)
        found.append(times[np.diff(levels, prepend=-np.inf) > 0])
    return np.unique(np.concatenate(found))


class FaceFlux:
    """What the loads put in at some points (x, y, z) of each face. A load that moves is taken where it stands at its
    bumps. A heater that fills a face of its own counts alone."""

    def __init__(self, terms: Sequence[Term], points: Mapping[str, Array]) -> None:
        self._faces = [
            ([term for term in terms if face in term.faces and isinstance(term, Inflow | Film | Exchange)], own)
            for face, own in points.items()
        ]

    @staticmethod
    def _values(drive: Drive, points: Array, time: float) -> Array:
        return np.max([own(points, time) for own in drive.standing()], axis=0)[:, None]

    def _of(self, term: Term, points: Array, rises: Array, time: float, region: int) -> Array:
        *others, last = (self._values(drive, points, time) for drive in term.drives)
        if isinstance(term, Exchange):
            return term.law(rises + 0 * last, last, region)[0]
        return others[0].clip(0) * (last - rises) if others else last

    def __call__(self, rises: Array, time: float, region: int) -> Array:
        """The highest, for each rise that the face might have."""
        sums = (
            sum((self._of(term, points, rises, time, region) for term in terms), np.zeros((1, len(rises)))).max(axis=0)
            for terms, points in self._faces
        )
        return np.max(list(sums), axis=0)


class Spalling:
    """Of one part, with its properties at the temperature of the face."""

    def __init__(self, case: Case, region: int) -> None:
        self._region, given = region, case.parts[region].given[0]
        assert given.weibull
        flat, warm, law = along(given, "in_plane"), case.rest + _RISES, given.weibull
        stress = np.abs(thermal_strain(flat.expansion, case.rest)(_RISES)) * value_at(flat.youngs_modulus, warm)
        stress = np.maximum(stress / (1 - value_at(flat.poisson_ratio, warm)), 1e-30)
        self._conducted = value_at(along(given, "through").conductivity, warm) * _RISES / law.modulus
        logs = law.modulus * np.log(stress / law.scale) + math.log(math.pi * law.aspect**2 / (2 * math.log(2)))
        self._logs = np.log(self._conducted) + logs / 3  # of the flux under which it spalls at each rise

    def onset(self, fluxes: FaceFlux, time: float) -> Onset:
        return self.under(fluxes(_RISES, time, self._region))

    def factor_for(self, rise: float, flux: float) -> float:
        """On a load that gives this rise and this flux, both in proportion, for the face to spall."""
        if not (rise > 0 and flux > 0):
            return math.inf
        return self.under(flux / rise * _RISES).rise / rise

    def under(self, fluxes: Array | float) -> Onset:
        """Given the flux at each rise, or one for all."""
        logs = np.log(np.maximum(fluxes, 1e-30)) + 0 * _RISES
        if (late := int((self._logs >= logs).argmax())) == 0 or logs[late] < 0:
            return NEVER
        both = slice(late - 1, late + 1)
        rise, flux, conducted = (
            math.exp(np.interp(0.0, (self._logs - logs)[both], own[both]))
            for own in (np.log(_RISES), logs, np.log(self._conducted))
        )
        return Onset(rise, flux, _MEDIAN_FLAKE * conducted / flux)
