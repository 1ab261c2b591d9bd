"""What to solve next: a higher order, cut cells, a finer mesh, or nothing more."""

from collections.abc import Callable
from dataclasses import dataclass, replace

HIGHEST_ORDER = {1: 10, 2: 10, 3: 6}  # by dimension; beyond these an element matrix costs more than finer cells do
_MOST_REFINEMENTS, _MOST_ROUNDS = 8, 12
_MOST_STALLS, _MOST_LOCAL_STALLS = 4, 2
_DOUBLE_STEPS = 8  # near a corner, one more order gains too little from this order on to show the error
_CHEAP = {1: 0, 2: 10_000, 3: 20_000}  # unknowns; below this an order is quicker to try than cells are to cut
_WITHIN_AN_ORDER = {1: 10.0, 2: 2.5, 3: 0.0}  # times the tolerance; in a solid an order costs more than new cells do
_WIDESPREAD = 0.3  # of the cells: where so many miss the tolerance, an order does better than cuts


@dataclass(frozen=True)
class Pair:
    """The solve at `order`, with the next order after it, on the mesh of `fineness` after some `rounds` of cuts."""

    fineness: int
    order: int
    rounds: int = 0


@dataclass(frozen=True)
class Size:
    """Of the finer solve of a pair; `seconds` are those of all that is still to solve for it."""

    unknowns: int
    fits: bool  # in memory
    seconds: float = 0.0


@dataclass(frozen=True)
class Ceiling:
    """Where refinement ends, and how to say so."""

    unknowns: int
    words: str
    seconds: float = float("inf")


@dataclass(frozen=True)
class Standing:
    """Where the `last` pair has left things."""

    dimension: int
    last: Pair
    first_order: int
    excess: float  # the error over the tolerance
    paying: bool  # whether the last rise in order shrank the difference between two solves
    missing: float  # the share of the cells that miss the tolerance
    stalls: int  # pairs in a row that gained little
    ceiling: Ceiling
    kinked: bool = False  # by yielding, so that cuts come first; an order also brings shorter load steps


@dataclass(frozen=True)
class Stop:
    reason: str


def order_after(order: int, dimension: int) -> int:
    return order + (2 if order >= _DOUBLE_STEPS or dimension == 1 else 1)


def next_step(now: Standing, size_of: Callable[[Pair], Size | None]) -> Pair | Stop:
    """The order rises where the error is everywhere or nearly met, as long as that pays. Otherwise the cells that make
    the error are cut; and if none does, all. `size_of` is None for cuts that cannot be made."""
    if now.stalls >= _MOST_STALLS:
        return Stop("several further solves, on finer cells or at higher orders, gained little")
    last, ceiling, order = now.last, now.ceiling, order_after(now.last.order, now.dimension)
    higher = [replace(last, order=order)] * (order_after(order, now.dimension) <= HIGHEST_ORDER[now.dimension])
    local = [replace(last, rounds=last.rounds + 1)] * (last.rounds < _MOST_ROUNDS and now.stalls < _MOST_LOCAL_STALLS)
    finer = [Pair(last.fineness + 1, min(order - 1, now.first_order + 1))] * (last.fineness < _MOST_REFINEMENTS)
    present = size_of(last)
    assert present
    order_first = (
        present.unknowns < _CHEAP[now.dimension]
        or now.excess < _WITHIN_AN_ORDER[now.dimension]
        or now.missing > _WIDESPREAD
    )
    order_first = bool(now.stalls) if now.kinked else order_first
    if now.dimension == 3 and now.paying and not (order_first or now.kinked) and higher and local:
        # Cuts run on through a solid's sheets of cells, and then need two solves.
        raised, cut = size_of(higher[0]), size_of(local[0])
        order_first = bool(raised and cut and raised.unknowns < cut.unknowns)
    sizes = []
    for pair in higher * (now.paying and order_first) + local + higher * now.paying + finer + higher:
        if size := size_of(pair):
            if size.unknowns <= ceiling.unknowns and size.fits and size.seconds <= ceiling.seconds:
                return pair
            sizes.append(size)
    if not sizes:
        return Stop(f"the mesh has been refined {_MOST_REFINEMENTS} times, which is the limit")
    least = min(sizes, key=lambda size: size.unknowns)
    if least.unknowns > ceiling.unknowns:
        return Stop(f"the next solve would have about {least.unknowns:,} unknowns, past {ceiling.words}")
    if not least.fits:
        return Stop(f"the next solve, of about {least.unknowns:,} unknowns, would not fit in memory")
    return Stop("the next solve would end after [accuracy] time_limit")
