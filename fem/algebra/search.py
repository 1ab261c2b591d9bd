"""How far to follow a move of Newton's method on a convex energy."""

from collections.abc import Callable
from typing import TypeVar

_FLAT = 0.3  # of the energy's slope at the start: so much may be left at the end, either way
_MOST_TRIALS = 12
Found = TypeVar("Found")


def shortened(trial: Callable[[float], tuple[Found, float]], slope: float) -> Found:
    """`trial` takes a share of the move, and also gives how fast the energy still falls there; at 0 that is `slope`."""
    found, turned = trial(1.0)
    low, high = (0.0, slope), (1.0, turned)
    for _ in range(_MOST_TRIALS if turned < -_FLAT * slope < 0 else 0):
        share = low[0] + (high[0] - low[0]) * min(max(low[1] / (low[1] - high[1]), 0.1), 0.9)
        found, turned = trial(share)
        if abs(turned) <= _FLAT * slope:
            break
        low, high = (low, (share, turned)) if turned < 0 else ((share, turned), high)
    return found
