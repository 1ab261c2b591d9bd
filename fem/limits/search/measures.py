"""What a search maximises, and what it finds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from fem._types import Array
from fem.case.quantities import DISPLACEMENT, Family, family
from fem.limits.search.grounds import WHOLE_BODY, Ground
from fem.solver.fields import Sample, quantity_of

# From each solution's states [point, 10, column] and slacks [point or 1, family, column or 1]: the highest value
# [point, column] that states within those slacks can have.
Function = Callable[[Sequence[Array], Sequence[Array]], Array]
_FAINT = 0.01  # of the fields
NO_SLACK = np.zeros((1, 3, 1))


@dataclass(frozen=True)
class Measure:
    """It is sought on its `ground`, in one `region` or for -1 in all. A `stress` is not taken from the singular zones.
    Of a `limit`, the first time at which it is 1 is sought too."""

    function: Function
    region: int = -1
    stress: bool = True
    ground: Ground = WHOLE_BODY
    limit: bool = False
    engulfed: tuple[int, ...] = ()  # regions whose zones count all the same, since they have little else

    def __call__(self, states: Sequence[Array], slacks: Sequence[Array] | None = None) -> Array:
        return self.function(states, slacks or [NO_SLACK] * len(states))

    def admits(self, samples: Sequence[Sample]) -> Array:
        """Which points count."""
        hidden = [self.stress & (own.zones >= 0) & ~np.isin(own.regions, self.engulfed) for own in samples]
        fits = [(own.regions >= 0) & ~mask for own, mask in zip(samples, hidden)]
        return np.all(fits, axis=0) & ((samples[0].regions == self.region) | (self.region < 0))


def _quantity(name: str, sign: float, zero: float, states: Sequence[Array], slacks: Sequence[Array]) -> Array:
    return sign * (quantity_of(states[0], name) - zero) + slacks[0][:, family(name)]


def of_quantity(name: str, sign: float = 1.0, region: int = -1, zero: float = 0.0) -> Measure:
    """Counted from `zero`."""
    return Measure(partial(_quantity, name, sign, zero), region, family(name) == Family.STRESS)


DISTANCE_MOVED = Measure(
    lambda states, slacks: np.linalg.norm(states[0][:, DISPLACEMENT], axis=1) + slacks[0][:, Family.DISPLACEMENT],
    stress=False,
)


@dataclass(frozen=True)
class Peak:
    """`error` also covers every other place and time that was examined, where the true value may be the highest. `unit`
    is what an error as large as the fields themselves would do to it. `zone` is the singular place beside which it
    lies, or -1; there the true value is higher, without bound."""

    value: float
    error: float
    unit: float
    time: float
    point: Array
    region: int
    zone: int = -1
    doubted: float = 0.0  # the time to which the error is mostly due


def is_faint(peak: Peak) -> bool:
    """Whether a response is so far below the fields, and so near its error, that it is taken for none."""
    return peak.value <= max(min(2 * peak.error, _FAINT * min(peak.unit, 1e50)), 0.0)


@dataclass(frozen=True)
class Onset:
    time: float
    error: float
    peak: Peak
