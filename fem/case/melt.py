"""How much of a material is liquid at a temperature."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fem.case.material import Material
from fem.case.values import value_at

_SPREAD = 0.8  # of the tolerance: the narrowest range of melting, as a share of the rise to it
_LEAST_RISE = 0.03  # of latent heat over specific heat, for a body that starts at its melting point


@dataclass(frozen=True)
class Melt:
    """The `heat` per volume is taken up evenly from `solidus` to `liquidus`. Where that range is wider than the true
    one, a temperature within it may be off by the `blur`."""

    solidus: float
    liquidus: float
    heat: float
    blur: float

    def liquid(self, temperature: Any) -> Any:
        return np.clip((temperature - self.solidus) / (self.liquidus - self.solidus), 0.0, 1.0)

    def taken_up(self, start: float, temperature: Any) -> Any:
        """The latent heat per volume, on the way from one temperature to another."""
        return self.heat * (self.liquid(temperature) - self.liquid(start))

    def crossed(self, lowest: Any, highest: Any) -> Any:
        """Whether a range of temperatures has a front in it."""
        if self.blur:
            return (lowest < self.liquidus) & (highest > self.solidus)
        return ((lowest < self.solidus) & (highest > self.solidus)) | (
            (lowest < self.liquidus) & (highest > self.liquidus)
        )


def melt_of(material: Material, rests: Sequence[float], held: Sequence[float], tolerance: float) -> Melt:
    """A sharp melting point is spread about itself, but never over a temperature at which the body `rests`: one that
    does so at its melting point is solid. The spread is small beside the rise to it from the first of those, or to a
    `held` temperature."""
    assert material.melting_point is not None and material.latent_heat is not None
    low, span = material.melting_point, material.melting_range or 0.0
    least = _LEAST_RISE * material.latent_heat / value_at(material.specific_heat, low)
    rise = max(abs(own - rests[0]) for own in (low, *held))
    wider = max(_SPREAD * tolerance * max(rise, 0.1, 0.0 if held else least) - span, 0.0)
    below = wider / 2
    for start in reversed(rests):
        if start <= low * (1 + 1e-12):
            below = min(below, max(low - start, 0.0))
        elif start >= low + span:
            below = max(below, wider - (start - low - span))
    heat = material.latent_heat * float(value_at(material.density, low + span / 2))
    return Melt(low - below, low + span + wider - below, heat, max(below, wider - below))
