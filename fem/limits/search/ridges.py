"""Where a strength is a table of temperature, a utilisation has a sharp ridge along the isotherm of each corner. A
survey's points may all lie far below it, and a climb along the axes cannot follow it."""

from collections.abc import Callable

import numpy as np

from fem._types import Array
from fem.case.quantities import TEMPERATURE
from fem.case.values import Curve

_STEEP = 1.03  # a strength that changes less between two points hides nothing that a climb would not be started for
_SECANTS, _REACH = 4, 4.0  # steps towards an isotherm, and how many strides they may go


def corners_of(strength: Curve) -> Array:
    """The temperatures at which it bends upward, as at the foot of a fall."""
    slopes = np.diff(strength.value) / np.diff(strength.temperature)
    return np.array(strength.temperature)[np.diff(slopes, prepend=0, append=0) > 0]


def steep_within(strength: Curve, low: float, high: float) -> bool:
    """Whether any two temperatures in this range could have a steep corner between them."""
    corners = corners_of(strength)
    highest = strength(np.clip(strength.temperature, low, high)).max()
    return bool((highest > _STEEP * strength(corners[(corners > low) & (corners <= high)])).any())


def crossings(strength: Curve, first: Array, second: Array) -> Array:
    """[corner, ...]: the share of the way between two temperatures at which each lies; NaN unless it is steep there."""
    corners = corners_of(strength).reshape(-1, *[1] * first.ndim)
    crossed = (first < corners) != (second < corners)
    crossed &= np.maximum(strength(first), strength(second)) > _STEEP * strength(corners)
    return np.divide(corners - first, second - first, out=np.full(crossed.shape, np.nan), where=crossed)


def on_links(strength: Curve, measure: Callable[[Array], Array], states: Array) -> Array:
    """[link, column]: the highest on the ridges that cross between the two ends [link, 2, 10, column]."""
    shares = crossings(strength, states[:, 0, TEMPERATURE], states[:, 1, TEMPERATURE])
    corner, link, column = np.nonzero(~np.isnan(shares))
    first, second = (states[link, end, :, column] for end in (0, 1))
    found = np.full(shares.shape[1:], -np.inf)
    between = first + shares[corner, link, column, None] * (second - first)
    np.maximum.at(found, (link, column), measure(between[..., None])[:, 0])
    return found


def ridge_moves(
    look: Callable[[Array, Array], tuple[Array, Array]], targets: Array, slopes: Array
) -> tuple[Array, Array]:
    """The best value [climber] and move [climber, axis], in strides, among those that take a stride or none along one
    axis, and slide along another onto the isotherm at `targets`. `slopes` are of the temperature, for each stride.
    `look` gives the values and the temperatures of some climbers after some moves."""
    count, axes = slopes.shape
    ways = [(side * np.eye(axes)[first], other) for first in range(axes) for other in range(axes) for side in (-1, 1)]
    ways = [(move, other) for move, other in ways if not move[other]] + [(np.zeros(axes), own) for own in range(axes)]
    owners = np.repeat(np.arange(count), len(ways))
    moves, sliding = np.tile([own for own, _ in ways], (count, 1)), np.tile([own for _, own in ways], count)
    kept = slopes[owners, sliding] != 0
    owners, moves, sliding = owners[kept], moves[kept], sliding[kept]
    every, slope = np.arange(len(owners)), slopes[owners, sliding]
    best, found, misses, slides = np.full(count, -np.inf), np.zeros((count, axes)), 0 * slope, 0 * slope
    for _ in range(_SECANTS + 1 if len(owners) else 0):
        values, temperatures = look(owners, moves)
        for at in np.flatnonzero(values > best[owners]):
            if values[at] > best[owners[at]]:
                best[owners[at]], found[owners[at]] = values[at], moves[at]
        before, misses = misses, np.nan_to_num(temperatures - targets[owners])
        slope = np.divide(misses - before, slides, out=slope, where=(slides != 0) & (misses != before))
        slides = (moves[every, sliding] - misses / slope).clip(-_REACH, _REACH) - moves[every, sliding]
        moves[every, sliding] += slides
    return best, found
