"""Every quantity at some points, with its error: those that are stored, and the heat flux and the strain."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from fem._types import Array
from fem.case.quantities import COLUMNS, LASTING, LIQUID, STRESS, TEMPERATURE, Family
from fem.case.schema import Case
from fem.solver.fields import Sample
from fem.solver.flux import FLUX_ERROR
from fem.stress.hooke import Hooke
from fem.stress.inelastic.body import CREEP, PLASTIC, TENSOR
from fem.stress.section import section_of

_TO_TENSOR = np.array([1.0, 1.0, 1.0, 0.5, 0.5, 0.5])[:, None]
_WARMER = 1e-3  # K, over which the slope of the strain is taken


@dataclass(frozen=True, eq=False)
class Readings:
    """`find_flux` gives the sample of the flux's fields at the same points, once that is needed."""

    case: Case
    sample: Sample
    find_flux: Callable[[], Sample]
    lasting: Sample | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        """What gives the flux holds a whole solve, so another process is sent the flux itself."""
        return Readings, (self.case, self.sample, partial(Sample.__getitem__, self.flux, slice(None)), self.lasting)

    @cached_property
    def flux(self) -> Sample:
        return self.find_flux()

    @cached_property
    def strain(self) -> tuple[Array, Array]:
        """The tensor's components [point, 6, frame], and their error [point, frame]."""
        case, sample, section = self.case, self.sample, section_of(self.case)
        strain, error = np.full(sample.states[:, STRESS].shape, np.nan), np.full(sample.errors[:, 0].shape, np.nan)
        for region in set(sample.regions.tolist()) - {-1}:
            chosen, law = sample.regions == region, Hooke(case.parts[region], section, case.rest)
            own = sample[chosen]
            rises, points = own.states[:, TEMPERATURE] - case.rest, section.in_space(own.points)
            strain[chosen], warmer = (
                _TO_TENSOR * law.total_strain(own.states[:, STRESS], rises + more, points) for more in (0, _WARMER)
            )
            yielding = (np.abs(law.compliance(rises, points)) * _TO_TENSOR).sum(axis=-1).max(axis=-1)
            error[chosen] = yielding * own.errors[:, Family.STRESS]
            error[chosen] += np.abs(warmer - strain[chosen]).max(axis=1) / _WARMER * own.errors[:, Family.TEMPERATURE]
        if case.melts:  # a melt has no shape to be strained from
            molten = self.value(LIQUID) > 0.99
            return np.where(molten[:, None], np.nan, strain), np.where(molten, np.nan, error)
        if self.lasting:
            return strain + self.lasting.states[:, TENSOR], error + self.lasting.errors[:, Family.STRESS]
        return strain, error

    def _liquid(self, warmer: Array | float) -> Array:
        temperature = self.sample.states[:, TEMPERATURE] + warmer
        found = 0 * temperature
        for region, part in enumerate(self.case.parts):
            if part.melt:
                found[self.sample.regions == region] = part.melt.liquid(temperature[self.sample.regions == region])
        return found

    def value(self, quantity: str) -> Array:
        """[point, frame]"""
        if quantity == LIQUID:
            return self._liquid(0.0)
        if self.lasting and quantity in LASTING:
            return np.maximum(self.lasting.states[:, (PLASTIC, CREEP)[LASTING.index(quantity)]], 0.0)
        kind, _, component = quantity.rpartition("_")
        if kind == "heat_flux":
            return self.flux.states[:, COLUMNS[f"displacement_{component}"]]
        if kind == "strain":
            return self.strain[0][:, COLUMNS[f"stress_{component}"] - STRESS.start]
        return self.sample.value(quantity)

    def error(self, quantity: str) -> Array:
        if quantity.startswith(LIQUID):
            doubt, own = self.sample.errors[:, Family.TEMPERATURE], self._liquid(0.0)
            return np.maximum(self._liquid(doubt) - own, own - self._liquid(-doubt))
        if self.lasting and (name := quantity.removesuffix("_error")) in LASTING:
            return self.lasting.errors[:, LASTING.index(name)]
        if quantity.startswith("heat_flux"):
            return self.flux.errors[:, FLUX_ERROR]
        return self.strain[1] if quantity.startswith("strain") else self.sample.error(quantity)


Histories = tuple[Array, Readings]  # times, and the probes then
