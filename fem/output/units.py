"""The unit in which a value is shown: the one that the user typed, or else one whose prefix suits it."""

import math
import re
from bisect import bisect
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from fem.case.habits import Habits
from fem.case.reading.units import conversion, tidy

_PREFIXES = {-9: "n", -6: "µ", -3: "m", 0: "", 3: "k", 6: "M", 9: "G"}
_RANGES = {"m": (-9, 0), "s": (-9, 0), "Pa": (0, 6), "W": (-3, 6), "J": (-3, 9)}
_SMALLEST = {"s": 0.01, "Pa": 1.0}  # a typed unit suits values from this, by default 0.1, up to _LARGEST
_LARGEST = 1e4
_OF_FLUIDS = (1e5, 101325.0)  # bars and atmospheres are for pressures, never for stress
_OF_GAP = 0.05  # so far may rounding move a time towards the next
_INCH, _PSI = 0.0254, 6894.757293168
_HABITS: ContextVar[Habits | None] = ContextVar("habits", default=None)
_MOMENTS: ContextVar[Sequence[float]] = ContextVar("moments", default=())


class Unit(NamedTuple):
    """SI = value * scale + offset"""

    name: str
    scale: float = 1.0
    offset: float = 0.0


_CELSIUS, _FAHRENHEIT = Unit("°C", 1.0, 273.15), Unit("°F", 5 / 9, 459.67 * 5 / 9)
_CUSTOMARY = {
    "m": (Unit("in", _INCH), Unit("mil", 1e-3 * _INCH), Unit("µin", 1e-6 * _INCH)),
    "Pa": (Unit("ksi", 1e3 * _PSI), Unit("psi", _PSI)),
}


def adopt(habits: Habits | None, moments: Sequence[float] = ()) -> None:
    """For the rest of this context. Times are shown finely enough to tell the rising `moments` apart."""
    _HABITS.set(habits)
    _MOMENTS.set(moments)


@contextmanager
def as_typed(habits: Habits | None, moments: Sequence[float] = ()) -> Iterator[None]:
    before = _HABITS.get(), _MOMENTS.get()
    adopt(habits, moments)
    try:
        yield
    finally:
        adopt(*before)


def digits_for_time(time: float, scale: float, least: int) -> int:
    """In a unit of this `scale`: enough to tell it from the frames and the turns of a load on either side."""
    moments, slack = _MOMENTS.get(), 1e-11 * abs(time)
    near = moments[max(bisect(moments, time - slack) - 1, 0) : bisect(moments, time + slack) + 1]
    gap = min((late - early for early, late in pairwise(near) if late - early > slack), default=math.inf)
    moves = (abs(float(f"{time / scale:.{digits}g}") * scale - time) for digits in range(least, 12))
    return least + next((more for more, move in enumerate(moves) if move < _OF_GAP * gap), 0)


def _raised(name: str) -> str:
    return re.sub(r"(?<=[^\W\d])\^?([23])\b", lambda match: "²³"[int(match[1]) - 2], name)


@lru_cache(maxsize=256)
def _typed(habits: Habits, unit: str) -> tuple[Unit, ...]:
    names = (tidy(typed) for si, typed in habits.units if si == unit and typed)
    return tuple(
        Unit(_raised(re.sub(r"^[uμ](?=m$|s$)", "µ", name)).replace("degC", "°C").replace("degF", "°F"), *factors)
        for name in names
        if (factors := conversion(name, unit))[0] not in _OF_FLUIDS or unit != "Pa"
    )


def _temperature(habits: Habits) -> Unit:
    offsets = [own.offset for own in _typed(habits, "K")]
    if _CELSIUS.offset in offsets or not any(si == "K" for si, _ in habits.units):
        return _CELSIUS
    return _FAHRENHEIT if any(offsets) else Unit("K")


def _is_customary(own: Unit, unit: str) -> bool:
    size = own.scale / {"m": _INCH, "Pa": _PSI}[unit]
    return any(abs(math.log10(size / base) - round(math.log10(size / base))) < 1e-6 for base in (1, 12))


def display_unit(unit: str, size: float) -> Unit:
    """For values of this size. "K" is a temperature, and "ΔK" a difference of two."""
    habits = _HABITS.get()
    if unit in ("K", "ΔK"):
        own = _temperature(habits) if habits else Unit("K")
        return own if unit == "K" else Unit(own.name, own.scale)
    known = 0 < size < math.inf
    if habits and unit and (typed := _typed(habits, unit)):
        for own in typed:
            if (
                not known
                or unit == "1/K"
                or _SMALLEST.get(unit, 0.1) <= size / own.scale < (1e3 if own.scale < 2e-6 else _LARGEST)
            ):
                return own
        if unit in _CUSTOMARY and _is_customary(typed[0], unit):
            return next((own for own in _CUSTOMARY[unit] if size > 0.1 * own.scale), _CUSTOMARY[unit][-1])
    low, high = _RANGES.get(unit.split("/")[0], (0, 0))
    power = 3 * math.floor(math.log10(size * (10 if unit in ("s", "Pa") else 1)) / 3) if known else 0
    power = min(max(power, low), high)
    return Unit(_PREFIXES[power] + _raised(unit), 10.0**power)


def place_unit() -> Unit:
    """Of coordinates: the commonest that was typed for a length, and else millimetres."""
    habits = _HABITS.get()
    typed = [own for own in (_typed(habits, "m") if habits else ()) if own.scale > 1e-4]
    return typed[0] if typed else Unit("mm", 1e-3)


def difference_of(unit: str) -> str:
    return "ΔK" if unit == "K" else unit
