"""Stored heat and conduction inside the cells of one patch, without element matrices until a factor needs them."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from fem._types import Array
from fem.case.integral import Integral
from fem.case.material import Material
from fem.case.quantities import axes_of
from fem.case.schema import Case
from fem.case.values import Curve, value_at, varies
from fem.elements.patch import Patch


def enthalpy(case: Case, region: int, points: Array, rises: Array) -> Any:
    """Per volume."""
    mixed, melt, warm = case.parts[region].mixed(points), case.parts[region].melt, case.rest + rises
    latent = melt.taken_up(case.rest, warm) if melt else 0.0
    return sum((share * Integral(own.density, own.specific_heat, case.rest)(warm) for own, share in mixed), latent)


class Medium:
    """Rises are [cell, node]. Properties that are not tabulated are folded into the weights."""

    def __init__(self, case: Case, patch: Patch) -> None:
        self.patch, self._initial = patch, case.rest
        self._table = patch.table.swapaxes(0, 1).copy()  # [kind, point, node]
        self._transposed = self._table.swapaxes(1, 2).copy()
        inverse = patch.inverse.transpose(2, 3, 0, 1).copy()
        self._capacity = patch.weights.copy()
        self._metric = np.einsum("aicq,ajcq->ijcq", inverse * patch.weights, inverse)
        # Cells, the metric of some directions in them, and the conductivity along those against temperature.
        self._conducting: list[tuple[slice, Array, Callable[[Array], Array]]] = []
        self._storing: list[tuple[slice, list[tuple[Material, Any]]]] = []
        self._melting = [(cells, melt) for cells, region in patch.runs if (melt := case.parts[region].melt)]
        self.lags = np.array([case.relaxes and (own.material.relaxation_time or 0) for own in case.parts], float)[
            patch.cells.regions, None
        ]
        for cells, region in patch.runs:
            part, points = case.parts[region], patch.points[cells]
            metrics = {"in_plane": self._metric[:, :, cells].copy()}
            if part.directed:
                across = inverse[axes_of(case.body.coordinates).index(part.axis), :, cells]
                metrics["through"] = across[:, None] * across * patch.weights[cells]
                metrics["in_plane"] -= metrics["through"]
            self._metric[:, :, cells] = 0.0
            for way, metric in metrics.items():
                conductivity: Any = partial(part.mean, "conductivity", way, points)
                if isinstance(part.material.conductivity, Curve):
                    conductivity = conductivity if part.graded or part.directed else part.given[0].conductivity
                    self._conducting.append((cells, metric, conductivity))
                else:
                    self._metric[:, :, cells] += metric * conductivity(0.0)
            mixed: list[tuple[Any, Any]] = part.mixed(points)
            if varies((part.material.density, part.material.specific_heat)):
                self._storing.append((cells, mixed))
            else:
                self._capacity[cells] *= sum(share * own.density * own.specific_heat for own, share in mixed)

    @cached_property
    def _enthalpies(self) -> list[tuple[slice, list[tuple[Integral, Any]]]]:
        return [
            (cells, [(Integral(own.density, own.specific_heat, self._initial), share) for own, share in mixed])
            for cells, mixed in self._storing
        ]

    def _stored(self, values: Array) -> Array:
        melted = [melt.taken_up(self._initial, self._initial + values[cells]) for cells, melt in self._melting]
        for cells, mixed in self._enthalpies:
            warm = self._initial + values[cells]
            values[cells] = sum(share * own(warm) for own, share in mixed) if mixed[1:] else mixed[0][0](warm)
        values *= self._capacity
        for (cells, _), heat in zip(self._melting, melted):
            values[cells] += heat * self.patch.weights[cells]
        return values @ self.patch.values

    def stored(self, rises: Array) -> Array:
        """∫ H v. With constant properties, the rises may be [vector, cell, node]."""
        return self._stored(rises @ self._transposed[0])

    def stored_and_lost(self, rises: Array) -> tuple[Array, Array]:
        """∫ H v and ∫ k ∇θ·∇v."""
        values = rises @ self._transposed
        metric, warm = self._metric.copy() if self._conducting else self._metric, self._initial + values[0]
        for cells, own, conductivity in self._conducting:
            metric[:, :, cells] += own * conductivity(warm[cells])
        flux = np.einsum("ijcq,jcq->icq", metric, values[1:])
        return self._stored(values[0]), np.add.reduce(flux @ self._table[1:])

    def lost(self, rises: Array) -> Array:
        """∫ k ∇θ·∇v for rises [vector, cell, node], if k is constant."""
        slopes = (rises.reshape(-1, rises.shape[2]) @ self._transposed[1:]).reshape(len(self._metric), len(rises), -1)
        flux = np.einsum("ijp,jvp->ivp", self._metric.reshape(*self._metric.shape[:2], -1), slopes)
        return np.add.reduce(flux.reshape(len(flux), -1, self._table.shape[1]) @ self._table[1:]).reshape(rises.shape)

    def matrices(self, rises: Array, inertia: float, latent: Array | float = 0.0) -> Callable[[slice], Array]:
        """Makes some cells' matrices of inertia * mass + stiffness, with a `latent` heat capacity. The slope of k is
        left out: that keeps them symmetric, and costs Newton's method an iteration now and then. A flux that `lags`
        answers a quick change less."""
        capacity, whole = inertia * self._capacity, self._metric.copy() if self._conducting else self._metric
        temperature = self._initial + rises @ self.patch.values.T
        for cells, metric, conductivity in self._conducting:
            whole[:, :, cells] += metric * conductivity(temperature[cells])
        for cells, mixed in self._storing:
            warm = temperature[cells]
            capacity[cells] *= sum(
                share * value_at(own.density, warm) * value_at(own.specific_heat, warm) for own, share in mixed
            )
        capacity += inertia * latent * self.patch.weights if self._melting else 0.0
        whole = whole / (1 + inertia * self.lags) if self.lags.any() else whole

        def make(cells: slice) -> Array:
            metric, kinds = whole[:, :, cells].transpose(2, 0, 1, 3), self.patch.table.shape[1]
            coefficients = np.zeros((len(metric), 1, kinds, kinds, metric.shape[3]))
            coefficients[:, 0, 0, 0] = capacity[cells]
            coefficients[:, 0, 1:, 1:] = metric
            return self.patch.matrices(coefficients)

        return make
