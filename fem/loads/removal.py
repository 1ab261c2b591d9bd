"""The rise at which the top face of a plate or a disc is removed."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from fem._types import Array
from fem.case.destruction import WEIBULL
from fem.case.parts import diffusivities
from fem.case.placement import standing_heaters
from fem.case.schema import Case
from fem.case.values import value_at
from fem.loads.heater import heater_face
from fem.loads.spalling import NEVER, FaceFlux, Onset, Spalling, load_moments
from fem.loads.terms import Term

_SHARES = np.union1d(np.linspace(0, 1, 100), np.geomspace(1e-5, 1, 60))  # of a disc's radius


def top_faces(case: Case) -> list[str]:
    return ["top", *(heater_face(own.name) for own in standing_heaters(case) if own.on == ("top",))]


class Ceilings:
    """With Weibull's criterion the whole face has the rise of the highest flux, and a layer without its data stays."""

    def __init__(self, case: Case, terms: Sequence[Term]) -> None:
        assert case.removal
        self.case, self._terms, self._given = case, terms, case.removal.temperature
        radii = np.unique(getattr(case.body, "radius", 0.0) * _SHARES)
        self._fluxes = FaceFlux(terms, dict.fromkeys(top_faces(case), radii[:, None] * [1.0, 0.0, 0.0]))
        self._laws = {
            layer: Spalling(case, layer)
            for layer, part in enumerate(case.parts)
            if self._given == WEIBULL and part.given[0].weibull
        }
        self._constant = all(drive.constant for term in terms for drive in term.drives)
        self._last: tuple[tuple[int, float], Onset] = (-1, 0.0), NEVER

    def onset(self, layer: int, time: float) -> Onset:
        if layer not in self._laws:
            return NEVER
        if (key := (layer, time * (not self._constant))) != self._last[0]:
            self._last = key, self._laws[layer].onset(self._fluxes, time)
        return self._last[1]

    def __call__(self, layer: int, time: float, survived: float = 0.0, since: float = 0.0) -> float:
        """What has `survived` a higher rise does not spall all at once when the flux falls. The excess fades in the
        time that the face takes to recede by its heated depth."""
        if isinstance(self._given, float):
            return self._given - self.case.rest
        own, part = self.onset(layer, time), self.case.parts[layer]
        gradient = own.flux / value_at(part.material.conductivity, self.case.rest + min(own.rise, 1e4))
        rate = diffusivities(part)[1] * (gradient / own.rise) ** 2
        return own.rise + max(survived - own.rise, 0.0) * math.exp(-rate * max(time - since, 0.0))

    @cached_property
    def lengths(self) -> Array:
        """k ΔT / q of each layer: the depth that is hot when removal starts, and while it goes on. It sizes cells
        and steps."""
        found = []
        for layer, part in enumerate(self.case.parts):
            conductivity = min(min(getattr(own.conductivity, "value", [own.conductivity])) for own in part.variants)
            rises = ((time, self(layer, time)) for time in load_moments(self._terms, self.case.times[-1]))
            gradients = (self._fluxes(np.array([own]), time, layer)[0] / own for time, own in rises if own < math.inf)
            found.append(conductivity / max([1e-30, *gradients]))
        return np.array(found)
