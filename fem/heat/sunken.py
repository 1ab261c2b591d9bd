"""Conduction in the cells of one patch, whose nodes sink by D, so that z = Z - D.

With test functions that move with them, d/dt ∫ H v = -∫ k ∇θ·∇v + ∫ H D' ∂v/∂z, and the faces' terms. A volume is J =
1 - ∂D/∂Z times what it was, and a gradient gains ∇D ∂/∂Z / J.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fem._types import Array
from fem.case.integral import Integral
from fem.case.material import thermal_properties
from fem.case.parts import Part
from fem.case.schema import Case
from fem.case.values import value_at, varies
from fem.elements.patch import Patch
from fem.heat.nonlinear import Unfit

_WARMER = 1e-2  # K, over which the slope of the conductivity is taken
_ANYWHERE = np.zeros(3), 0.0  # a point and a temperature


@dataclass(frozen=True)
class _Plain:
    """Of a part that is the same everywhere and at all temperatures."""

    density: float
    capacity: float
    conductivity: Array


class Properties:
    """Of each part, at points (x, y, z) and rises."""

    def __init__(self, case: Case) -> None:
        self.case, self._ways = case, ("in_plane", "through")[-len(case.body.coordinates) :]
        self._integrals = [
            [Integral(own.density, own.specific_heat, case.rest) for own in part.given] for part in case.parts
        ]
        self._constants = list(map(self._plain, case.parts))

    def _plain(self, part: Part) -> _Plain | None:
        if part.graded or varies(thermal_properties(part.material)):
            return None
        density, conductivity = (
            part.mean("density", "through", *_ANYWHERE),
            [part.mean("conductivity", way, *_ANYWHERE) for way in self._ways],
        )
        return _Plain(density, density * part.mean("specific_heat", "through", *_ANYWHERE), np.array(conductivity))

    def enthalpy(self, region: int, points: Array, rises: Array) -> Any:
        part, rest = self.case.parts[region], self.case.rest
        if plain := self._constants[region]:
            total: Any = plain.capacity * rises
        else:
            total = sum(
                share * own(rest + rises) for own, (_, share) in zip(self._integrals[region], part.mixed(points))
            )
        return total + (part.melt.taken_up(rest, rest + rises) if part.melt else 0)

    def capacity(self, region: int, points: Array, rises: Array) -> Any:
        """Without the latent heat."""
        if plain := self._constants[region]:
            return plain.capacity
        warm = self.case.rest + rises
        mixed = self.case.parts[region].mixed(points)
        return sum(share * value_at(own.density, warm) * value_at(own.specific_heat, warm) for own, share in mixed)

    def density(self, region: int, points: Array, rises: Array) -> Any:
        if plain := self._constants[region]:
            return plain.density
        return self.case.parts[region].mean("density", "through", points, self.case.rest + rises)

    def conductivity(self, region: int, points: Array, rises: Array) -> Array:
        """[..., axis]"""
        found = np.empty((*rises.shape, len(self._ways)))
        if plain := self._constants[region]:
            found[...] = plain.conductivity
        for axis, way in () if plain else enumerate(self._ways):
            found[..., axis] = self.case.parts[region].mean("conductivity", way, points, self.case.rest + rises)
        return found


@dataclass(frozen=True)
class _Points:
    """[cell, point] or [cell, point, axis]; `tilt` is ∇D."""

    rise: Array
    places: Array
    speed: Array
    tilt: Array
    volume: Array
    gradient: Array
    enthalpy: Array
    conductivity: Array


class Sunken:
    """Arguments are [cell, node]: θ, D and D'. Regions above `first` are gone."""

    def __init__(self, properties: Properties, patch: Patch) -> None:
        self._properties, self._patch = properties, patch
        self._slopes = patch.inverse @ patch.table[:, 1:]  # [cell, point, axis, node]
        self._flat = self._slopes.reshape(len(self._slopes), -1, self._slopes.shape[3])

    def _by_region(self, function: Any, places: Array, rises: Array) -> Array:
        parts = [function(region, places[cells], rises[cells]) for cells, region in self._patch.runs]
        return np.concatenate(parts) if parts[1:] else parts[0]

    def _weights(self, first: int) -> Array:
        return self._patch.weights * (self._patch.cells.regions >= first)[:, None] if first else self._patch.weights

    def _at_points(self, nodal: Array, first: int) -> _Points:
        nodal = nodal * (self._patch.cells.regions >= first)[:, None] if first else nodal
        rise, sunk, speed = nodal @ self._patch.values.T
        slopes = (self._flat @ (nodal[:2] - nodal[:2, :, :1]).transpose(1, 2, 0)).reshape(*self._slopes.shape[:3], 2)
        plain, tilt = slopes[..., 0], slopes[..., 1]
        if not (volume := 1 - tilt[..., -1]).min() > 0:
            raise Unfit
        places, own = self._patch.points - sunk[..., None] * [0.0, 0.0, 1.0], self._properties
        enthalpy, conductivity = (self._by_region(each, places, rise) for each in (own.enthalpy, own.conductivity))
        gradient = plain + tilt * (plain[..., -1] / volume)[..., None]
        return _Points(rise, places, speed, tilt, volume, gradient, enthalpy, conductivity)

    def stored_and_gained(self, nodal: Array, first: int) -> tuple[Array, Array]:
        own, weights = self._at_points(nodal, first), self._weights(first)
        flux = own.conductivity * own.gradient
        pull = -own.volume[..., None] * flux
        pull[..., -1] += own.enthalpy * own.speed - (flux * own.tilt).sum(axis=-1)
        gained = (pull * weights[..., None]).reshape(len(pull), 1, -1) @ self._flat
        return (weights * own.volume * own.enthalpy) @ self._patch.values, gained[:, 0]

    def matrices(self, nodal: Array, first: int, inertia: float, latent: Array | float) -> tuple[Array, Array, Array]:
        """The slopes of inertia × stored - gained against θ, D and D'."""
        own, properties, values = self._at_points(nodal, first), self._properties, self._patch.values
        weights = self._weights(first) * own.volume
        slopes = self._slopes + own.tilt[..., None] * (self._slopes[:, :, -1:] / own.volume[..., None, None])
        upward, flux = slopes[:, :, -1], own.conductivity * own.gradient
        capacity = latent + self._by_region(lambda *at: properties.capacity(*at) + 0 * at[2], own.places, own.rise)
        warmer = self._by_region(properties.conductivity, own.places, own.rise + _WARMER) - own.conductivity
        carried, changed = ((each[:, :, None] @ slopes)[:, :, 0] for each in (flux, warmer / _WARMER * own.gradient))

        def summed(tests: Array, factor: Array | float, trials: Array) -> Array:
            return (tests * (weights * factor)[..., None]).swapaxes(1, 2) @ trials

        def conducted(factor: Array) -> Array:
            tests = slopes * (own.conductivity * (weights * factor)[..., None])[..., None]
            return tests.reshape(self._flat.shape).swapaxes(1, 2) @ slopes.reshape(self._flat.shape)

        heated = capacity[..., None] * (inertia * values - own.speed[..., None] * upward) + changed
        stored = inertia * own.enthalpy[..., None] * values + carried
        by_depth = conducted(own.gradient[..., -1]) + summed(upward, 1.0, carried) - summed(stored, 1.0, upward)
        return conducted(np.ones(1)) + summed(heated, 1.0, values), by_depth, -summed(upward, own.enthalpy, values)
