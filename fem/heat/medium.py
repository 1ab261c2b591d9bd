"""Stored heat and conduction inside the cells of one patch, without element matrices until a factor needs them."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from fem._types import Array
from fem.case.integral import Integral
from fem.case.schema import Case
from fem.case.values import Curve, value_at, varies
from fem.elements.patch import Patch


class Medium:
    """Rises are [cell, node]. Properties that are not tabulated are folded into the weights."""

    def __init__(self, case: Case, patch: Patch) -> None:
        self.patch, self._initial = patch, case.initial.temperature
        self._table = patch.table.swapaxes(0, 1).copy()  # [kind, point, node]
        self._transposed = self._table.swapaxes(1, 2).copy()
        inverse = patch.inverse.transpose(2, 3, 0, 1).copy()
        self._capacity = patch.weights.copy()
        self._metric = np.einsum("aicq,ajcq->ijcq", inverse * patch.weights, inverse)
        self._conducting: list[tuple[slice, Curve]] = []
        self._storing: list[tuple[slice, Any]] = []
        for cells, region in patch.runs:
            material: Any = case.parts[region].material
            if isinstance(material.conductivity, Curve):
                self._conducting.append((cells, material.conductivity))
            else:
                self._metric[:, :, cells] *= material.conductivity
            if varies((material.density, material.specific_heat)):
                self._storing.append((cells, material))
            else:
                self._capacity[cells] *= material.density * material.specific_heat

    @cached_property
    def _enthalpies(self) -> list[tuple[slice, Integral]]:
        return [(cells, Integral(own.density, own.specific_heat, self._initial)) for cells, own in self._storing]

    def _stored(self, values: Array) -> Array:
        for cells, enthalpy in self._enthalpies:
            values[cells] = enthalpy(self._initial + values[cells])
        values *= self._capacity
        return values @ self.patch.values

    def stored(self, rises: Array) -> Array:
        """∫ H v."""
        return self._stored(rises @ self._transposed[0])

    def stored_and_lost(self, rises: Array) -> tuple[Array, Array]:
        """∫ H v and ∫ k ∇θ·∇v."""
        values = rises @ self._transposed
        flux = np.einsum("ijcq,jcq->icq", self._metric, values[1:])
        for cells, conductivity in self._conducting:
            flux[:, cells] *= conductivity(self._initial + values[0, cells])
        return self._stored(values[0]), np.add.reduce(flux @ self._table[1:])

    def lost(self, rises: Array) -> Array:
        """∫ k ∇θ·∇v for rises [vector, cell, node], if k is constant."""
        slopes = (rises.reshape(-1, rises.shape[2]) @ self._transposed[1:]).reshape(len(self._metric), len(rises), -1)
        flux = np.einsum("ijp,jvp->ivp", self._metric.reshape(*self._metric.shape[:2], -1), slopes)
        return np.add.reduce(flux.reshape(len(flux), -1, self._table.shape[1]) @ self._table[1:]).reshape(rises.shape)

    def matrices(self, rises: Array, inertia: float) -> Callable[[slice], Array]:
        """Makes some cells' matrices of inertia * mass + stiffness. The slope of k is left out: that keeps them
        symmetric, and costs Newton's method an iteration now and then."""
        capacity, conductivity = inertia * self._capacity, np.ones(self._capacity.shape)
        temperature = self._initial + rises @ self.patch.values.T
        for cells, curve in self._conducting:
            conductivity[cells] = curve(temperature[cells])
        for cells, own in self._storing:
            capacity[cells] *= value_at(own.density, temperature[cells])
            capacity[cells] *= value_at(own.specific_heat, temperature[cells])

        def make(cells: slice) -> Array:
            metric, kinds = self._metric[:, :, cells].transpose(2, 0, 1, 3), self.patch.table.shape[1]
            coefficients = np.zeros((len(metric), 1, kinds, kinds, metric.shape[3]))
            coefficients[:, 0, 0, 0] = capacity[cells]
            np.multiply(metric, conductivity[cells, None, None], out=coefficients[:, 0, 1:, 1:])
            return self.patch.matrices(coefficients)

        return make
