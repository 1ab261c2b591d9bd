"""What the way a case is written says of how its results should be shown."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Habits:
    """`units` pairs an SI unit with one that was typed for it, the commonest first; a bare number has the unit "".
    `fringes` says whether the case has a [hologram] or a measurement."""

    units: tuple[tuple[str, str], ...] = ()
    fringes: bool = False

    def with_units(self, typed: Iterable[tuple[str, str]]) -> "Habits":
        more = [pair for pair, _ in Counter(typed).most_common() if pair not in self.units]
        return Habits((*self.units, *more), self.fringes)

    def to_dict(self) -> dict[str, Any]:
        return {"units": [list(pair) for pair in self.units], "fringes": self.fringes}

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> "Habits":
        return cls(tuple((str(si), str(typed)) for si, typed in saved["units"]), bool(saved["fringes"]))
