"""Where the fronts of a wave of heat are in a plate.

A jump in a load on a face starts a jump in temperature, which runs at √(diffusivity / τ) and fades as exp(-age / 2τ).
Where the impedance ρ c × speed changes, a part of it turns back; a layer without τ turns back all of it.
"""

import heapq
import math
from dataclasses import dataclass

import numpy as np

from fem._types import Array
from fem.case.parts import along
from fem.case.schema import Case
from fem.case.values import value_at

WIDTH = 0.12  # of the way that a front has come: so far to either side of it no cell can follow it
_FAINT = 0.1  # of the tolerance: a smaller jump is none
_MOST_LEGS = 400  # after so many, fronts are taken to be everywhere until they have faded


def lags_of(case: Case) -> Array:
    return np.array([part.material.relaxation_time or 0.0 for part in case.parts])


def _media(case: Case) -> tuple[Array, Array]:
    """Each layer's speed and impedance."""
    media = [along(part.given[0], "through") for part in case.parts]
    conductivity, capacity = np.transpose(
        [(value_at(m.conductivity, 0), value_at(m.density, 0) * value_at(m.specific_heat, 0)) for m in media]
    )
    speeds = np.sqrt(conductivity / capacity / np.maximum(lags_of(case), 1e-60))
    return speeds, speeds * capacity


def speeds_of(case: Case) -> Array:
    return _media(case)[0]


def lifetime(case: Case) -> float:
    """The age by which every front has faded."""
    return 2 * float(lags_of(case).max()) * math.log(1 / (_FAINT * case.tolerance))


def delays(case: Case) -> Array:
    """The time that a front takes from the top to each interface."""
    return np.append(0.0, np.cumsum(np.diff(case.depths) / speeds_of(case)))


@dataclass(frozen=True)
class Legs:
    """Each straight run of the fronts from one jump: the ages at which it starts and ends, the delay from the top to
    where it starts, its direction, its size there, and the rate at which it fades."""

    starts: Array
    ends: Array
    origins: Array
    ways: Array
    sizes: Array
    rates: Array
    crowded: float  # the age from which they are too many to follow

    def at(self, age: float, size: float, tolerance: float) -> Array:
        """The delays from the top to the fronts that still matter."""
        since = age - self.starts
        left = size * self.sizes * np.exp(-self.rates * since.clip(0))
        return (self.origins + self.ways * since)[(since >= 0) & (age <= self.ends) & (left > _FAINT * tolerance)]


def legs_from(case: Case, top: bool) -> Legs:
    """From the top or the bottom face. Sizes are bounds: what meets is added, and a joint passes and turns back all."""
    lags, impedances, marks = lags_of(case), _media(case)[1], delays(case)
    first, count = 0 if top else len(lags) - 1, len(lags)
    legs: list[tuple[float, ...]] = []
    waiting = [(0.0, first, 1 if top else -1, 1.0)] * bool(lags[first])
    while waiting and len(legs) < _MOST_LEGS:
        start, layer, way, size = heapq.heappop(waiting)
        while waiting and math.isclose(waiting[0][0], start, rel_tol=1e-9) and waiting[0][1:3] == (layer, way):
            size += heapq.heappop(waiting)[3]
        span, beyond = marks[layer + 1] - marks[layer], layer + way
        legs.append((start, start + span, marks[layer + (way < 0)], way, size, 0.5 / lags[layer]))
        back, through = 1.0, 0.0
        if 0 <= beyond < count and lags[beyond]:
            through = 2 * impedances[layer] / (impedances[layer] + impedances[beyond])
            back = 1.0 if case.layers[min(layer, beyond)].contact_resistance else abs(through - 1)
        for share, *course in (back, layer, -way), (through, beyond, way):
            if (left := size * share * math.exp(-0.5 * span / lags[layer])) > _FAINT * case.tolerance:
                heapq.heappush(waiting, (start + span, int(course[0]), int(course[1]), left))
    starts, ends, origins, ways, sizes, rates = np.reshape(legs, (-1, 6)).T
    return Legs(starts, ends, origins, ways, sizes, rates, waiting[0][0] if waiting else math.inf)
