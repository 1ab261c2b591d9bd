"""What a search maximises, and what it finds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from fem._types import Array
from fem.case.quantities import DISPLACEMENT, Family, family
from fem.case.values import Curve
from fem.elements.places import Surroundings
from fem.limits.search.grounds import WHOLE_BODY, Ground
from fem.solver.fields import Sample, quantity_of

# From each solution's states [point, 10, column] and slacks [point or 1, family, column or 1]: the highest value
# [point, column] that states within those slacks can have.
Function = Callable[[Sequence[Array], Sequence[Array]], Array]
_FAINT = 0.01  # of the fields
_NOWHERE = Surroundings()
NO_SLACK = np.zeros((1, 3, 1))


@dataclass(frozen=True)
class Measure:
    """It is sought on its `ground`, in one `region` or for -1 in all. A `stress` is not taken from the `influence` of
    the singular places; or, if it is sought `beside` them, only from there and outside their zones. Of a `limit`, the
    first time at which it is 1 is sought too."""

    function: Function
    region: int = -1
    stress: bool = True
    ground: Ground = WHOLE_BODY
    limit: bool = False
    engulfed: tuple[int, ...] = ()  # regions whose zones count all the same, since they have little else
    beside: bool = False
    influence: Surroundings = _NOWHERE
    thermal: bool = False  # whether the temperature alone decides it
    negligible: float = 0.0  # a peak that passes the initial state by less is not worth a look at its time
    strength: Curve | None = None  # the table of temperature by which it is divided

    def __call__(self, states: Sequence[Array], slacks: Sequence[Array] | None = None) -> Array:
        return self.function(states, slacks or [NO_SLACK] * len(states))

    def admits(self, samples: Sequence[Sample]) -> Array:
        """Which points count."""
        first = samples[0]
        fits = np.all([own.regions >= 0 for own in samples], axis=0)
        fits &= (first.regions == self.region) | (self.region < 0)
        if not self.stress or not self.influence.places:
            return fits
        zoned, near = np.any([own.zones >= 0 for own in samples], axis=0), first.nearness(self.influence)
        if self.beside:
            return fits & ~zoned & (near.places >= 0) & (first.nearness(self.influence.cores).places < 0)
        return fits & (~(zoned | (near.places >= 0)) | np.isin(first.regions, self.engulfed))

    def cleared(self, points: Array) -> Array:
        """Moved out to the border of what it leaves out."""
        if not self.stress or self.ground != WHOLE_BODY or self.engulfed:
            return points
        return (self.influence.cores if self.beside else self.influence).cleared(points)


def _quantity(name: str, sign: float, zero: float, states: Sequence[Array], slacks: Sequence[Array]) -> Array:
    return sign * (quantity_of(states[0], name) - zero) + slacks[0][:, family(name)]


def of_quantity(name: str, sign: float = 1.0, region: int = -1, zero: float = 0.0) -> Measure:
    """Counted from `zero`."""
    return Measure(
        partial(_quantity, name, sign, zero), region, family(name) == Family.STRESS, thermal=name == "temperature"
    )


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


@dataclass(frozen=True)
class Found:
    """Of one measure: its highest up to the end of each window, if it has any point; and when it first reaches 1."""

    peaks: list[Peak | None]
    onset: Onset | None = None

    @property
    def peak(self) -> Peak | None:
        return self.peaks[-1]
