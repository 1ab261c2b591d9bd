"""What to solve next: a higher order, a finer mesh, or nothing more."""

from collections.abc import Callable
from dataclasses import dataclass

HIGHEST_ORDER = {1: 10, 2: 10, 3: 6}  # by dimension; beyond these an element matrix costs more than finer cells do
_MOST_REFINEMENTS = 8
_MOST_STALLS = 3
_DOUBLE_STEPS = 8  # near a corner, one more order gains too little from this order on to show the error


@dataclass(frozen=True)
class Standing:
    """Where the last solve has left things. It was at `order`, on the mesh of `fineness`."""

    dimension: int
    fineness: int
    order: int
    first_order: int
    paying: bool  # whether the last rise in order shrank the difference between two solves
    stalls: int  # solves in a row that gained little
    most: int  # unknowns
    stress_alone: bool  # whether `most` is the lower limit for a case in which only stress still misses


@dataclass(frozen=True)
class Size:
    unknowns: int
    fits: bool  # in memory


@dataclass(frozen=True)
class Pair:
    """The solve at `order` on the mesh of `fineness`, with the next order after it."""

    fineness: int
    order: int


@dataclass(frozen=True)
class Stop:
    reason: str


def order_after(order: int, dimension: int) -> int:
    return order + (2 if order >= _DOUBLE_STEPS or dimension == 1 else 1)


def next_step(now: Standing, size_of: Callable[[int, int], Size]) -> Pair | Stop:
    """`size_of(fineness, order)` is that of one solve. The order rises while that pays; then the mesh is refined."""

    def affordable(pair: Pair) -> bool:
        order = order_after(pair.order, now.dimension)
        if order > HIGHEST_ORDER[now.dimension]:
            return False
        size = size_of(pair.fineness, order)
        return size.unknowns <= now.most and size.fits

    if now.stalls >= _MOST_STALLS:
        return Stop("three further solves, on finer cells or at higher orders, gained little")
    higher, finer = Pair(now.fineness, now.order), Pair(now.fineness + 1, min(now.order - 1, now.first_order + 1))
    options = [higher] * now.paying + [finer] * (now.fineness < _MOST_REFINEMENTS) + [higher]
    if chosen := next(filter(affordable, options), None):
        return chosen
    if now.fineness >= _MOST_REFINEMENTS:
        return Stop(f"the mesh has been refined {_MOST_REFINEMENTS} times, which is the limit")
    unknowns = size_of(finer.fineness, order_after(finer.order, now.dimension)).unknowns
    if unknowns <= now.most:
        return Stop(f"a finer mesh, of about {unknowns:,} unknowns, would not fit in memory")
    if now.stress_alone:
        return Stop(
            f"refinement for stress alone ends at {now.most:,} unknowns, unless the case states [accuracy] tolerance"
        )
    return Stop(f"a finer mesh would have about {unknowns:,} unknowns, past the size limit of {now.most:,}")
