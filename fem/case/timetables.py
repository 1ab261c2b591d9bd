"""What a load does in time: histories, tables of its value, trains of pulses, and paths."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from fem import ceilings
from fem._types import Array
from fem.case.reading.columns import Wanted, headings_of
from fem.case.reading.formula import Formula
from fem.case.reading.reader import File, Findings, Key, Kind, ListOf, Quantity, Table, Text, Whole, fold_keys, spec
from fem.case.values import (
    FILE_KEYS,
    TEMPERATURE_NAMES,
    Curve,
    Pairs,
    Points,
    Property,
    Varying,
    check_rising,
    file_columns,
    object_schema,
    read_formula,
)

_TIME, TIME_NAMES = Quantity("s", least=0, most=1e12), r"^[tτ]\b|time|врем|zeit"
_SPAN, _CYCLES = Quantity("s", least=1e-15, most=1e12), Whole(1, ceilings.CYCLES)
_PLACE = Quantity("m", least=-1e6, most=1e6)
Path = tuple[tuple[float, ...], ...]


def _repeated(points: Array, period: float, count: float, end: float) -> Array:
    """[point, 2], with no cycle that begins after the time `end`."""
    cycles = int(max(min(count, (end - points[0, 0]) // period + 2), 1))
    if cycles * len(points) > ceilings.HISTORY_POINTS:
        raise ValueError(
            f"its {cycles:,} cycles have more than the limit of {ceilings.HISTORY_POINTS:,} points; shorten the time"
        )
    times = (points[:, 0] + period * np.arange(cycles)[:, None]).ravel()
    # The end of one cycle and the start of the next are one time, whatever the rounding.
    firsts = np.flatnonzero(np.diff(times, prepend=-np.inf) > 4 * np.spacing(times))
    return np.column_stack([times[firsts].repeat(np.diff(firsts, append=len(times))), np.tile(points[:, 1], cycles)])


@dataclass(frozen=True)
class Timetable:
    """Linear between `points` (time, value). A cycle runs from 0 to the last time, and there are `repeat` of them."""

    points: Points
    repeat: int = 1

    @cached_property
    def size(self) -> float:
        """The highest value; if none is positive, the lowest."""
        values = [value for _, value in self.points]
        return max(values) if max(values) > 0 else min(values)

    def scaled(self, factor: float, offset: float = 0.0) -> "Timetable":
        return replace(self, points=tuple((time, factor * (value - offset)) for time, value in self.points))

    def until(self, end: float) -> Array:
        points = np.array([(0.0, self.points[0][1])] * (self.points[0][0] > 0) + list(self.points))
        return points if self.repeat == 1 else _repeated(points, points[-1, 0], self.repeat, end)


@dataclass(frozen=True, kw_only=True)
class Train:
    """Square pulses of height 1."""

    period: float = spec(_SPAN, "from the start of one pulse to that of the next")
    width: float = spec(_SPAN, "the length of a pulse")
    count: int | None = spec(_CYCLES, "the number of pulses; default: until the end", None)
    start: float = spec(_TIME, "the start of the first pulse", 0.0)

    def until(self, end: float) -> Array:
        start, stop = self.start, self.start + self.width
        if self.width >= self.period:
            stop = start + self.period * self.count if self.count else 2 * max(start, end) + 1
        pulse = np.array([(start, 0.0), (start, 1.0), (stop, 1.0), (stop, 0.0)])
        return pulse if self.width >= self.period else _repeated(pulse, self.period, self.count or math.inf, end)


Course = Points | Formula | Timetable | Train
_TRAIN, _TRAIN_KEYS = Table(Train), ("period", "width", "count", "start")


def _timetable(points: Points, given: Mapping[str, Any], key: Key, findings: Findings) -> Timetable:
    repeat = _CYCLES.read(given.get("repeat", 1), (*key, "repeat"), findings) or 1
    if repeat > 1 and not points[-1][0]:
        raise ValueError("a cycle runs from 0 to the table's last time, which is 0; add a later point")
    return Timetable(points, repeat)


def _from_file(given: Mapping[str, Any]) -> dict[str, Any]:
    return {name: own for name, own in given.items() if name in FILE_KEYS}


class History(Kind):
    """A factor against time."""

    points = Pairs(_TIME, Quantity(), (TIME_NAMES, r"fact|^(amp|ampl\w*|load|scale)$|множ|коэф|коеф"), jumps=True)

    def parse(self, value: Any, key: Key, findings: Findings) -> Course | None:
        if not isinstance(value, Mapping):
            return self.points.parse(value, key, findings)
        given = fold_keys(value, ["formula", "points", "repeat", *FILE_KEYS, *_TRAIN_KEYS], key, findings)
        if set(given) == {"formula"}:
            formula = read_formula(given["formula"], key, findings)
            if formula.variables - {"t"}:
                raise ValueError("a history is a formula of t alone; put the dependence on place in the value")
            return formula
        if given and set(given) <= set(_TRAIN_KEYS):
            return _train(given, key, findings)
        if set(given) - {"repeat"} != {"points"} and set(given) - {"repeat", "column", "sheet"} != {"file"}:
            raise ValueError(
                "give one of: formula; points or file, with repeat; period and width, with count and start"
            )
        table = _timetable(
            self.points.parse(given.get("points", _from_file(given)), key, findings), given, key, findings
        )
        return table if table.repeat > 1 else table.points

    def schema(self) -> dict[str, Any]:
        others = (
            object_schema(["points"], points=self.points, repeat=_CYCLES),
            object_schema(["formula"], formula=Text()),
        )
        file = object_schema(["file"], **FILE_KEYS, repeat=_CYCLES)
        return {"anyOf": [self.points.schema()["anyOf"][0], file, *others, _TRAIN.schema()]}

    def write(self, value: Any) -> Any:
        if isinstance(value, Timetable):
            return {"points": self.points.write(value.points), "repeat": value.repeat}
        if isinstance(value, Train):
            return _TRAIN.write(value)
        return {"formula": value.text} if isinstance(value, Formula) else self.points.write(value)


def _train(given: Mapping[str, Any], key: Key, findings: Findings) -> Train:
    train: Train = _TRAIN.parse(given, key, findings)
    if train.width and train.period and train.width > train.period * (1 + 1e-12):
        raise ValueError(
            f"the pulses overlap: their width of {train.width:g} s is more than the period of {train.period:g} s; "
            "shorten the width, or give each train a load of its own"
        )
    return train


@dataclass(frozen=True)
class LoadValue(Varying):
    """A quantity or a table of it against time; unless `plain`, also a formula; and if `of_wall`, a table against the
    wall's temperature. `heading` is a pattern for its column in a file."""

    heading: str = ""
    plain: bool = False
    of_wall: bool = False

    def _keys(self) -> dict[str, Kind]:
        keys: dict[str, Kind] = {
            "time": ListOf(_TIME, 1, ceilings.TABLE_ROWS),
            "value": ListOf(self.quantity, 1, ceilings.TABLE_ROWS),
            "repeat": _CYCLES,
        }
        keys |= {"temperature": ListOf(Quantity("K"), 1, ceilings.TABLE_ROWS)} if self.of_wall else {}
        return keys | FILE_KEYS | ({} if self.plain else {"formula": Text()})

    def _is_of_wall(self, given: Mapping[str, Any], key: Key, findings: Findings) -> bool:
        if not self.of_wall or "file" not in given:
            return "temperature" in given
        texts = [own.casefold() for own in _headings(given, key, findings, f"{TIME_NAMES}|{TEMPERATURE_NAMES}")]
        timed = any(
            re.search(r"time|врем|zeit|[(\[,/]\s*([mµμun]?s|sec\w*|min|h|с|мин)\s*[)\]]?$", own) for own in texts
        )
        warm = any(
            re.search(r"temp|темп|wall|[(\[,/]\s*(°\s*[cfс]|[kк]|deg\s*[cf])\s*[)\]]?$", own) for own in texts[:1]
        )
        if timed == warm:
            raise ValueError(
                "it is not clear whether the file's table is against time or the wall's temperature; head its first "
                'column "time (s)" or "temperature (degC)"'
            )
        return warm

    def parse(self, value: Any, key: Key, findings: Findings) -> Any:
        if not isinstance(value, Mapping):
            return self.quantity.parse(value, key, findings)
        kinds = self._keys()
        given = fold_keys(value, kinds, key, findings)
        if set(given) == {"formula"}:
            return super().parse(given, key, findings)
        if self._is_of_wall(given, key, findings):
            return Property(self.quantity, self.heading).parse(given, key, findings)
        if set(given) - {"repeat", "column", "sheet"} == {"file"}:
            pairs = Pairs(_TIME, self.quantity, (TIME_NAMES, self.heading), jumps=True)
            return _timetable(pairs.parse(_from_file(given), key, findings), given, key, findings)
        if set(given) - {"repeat"} != {"time", "value"}:
            formula = "" if self.plain else ', { formula = "..." }'
            raise ValueError(
                f'expected a number{formula}, {{ time = [...], value = [...] }} or {{ file = "table.csv" }}'
            )
        times, values = (kinds[name].read(given[name], (*key, name), findings) for name in ("time", "value"))
        if times is None or values is None:
            return None
        if len(times) != len(values):
            raise ValueError(f"has {len(times)} times but {len(values)} values; make them equal")
        check_rising(times, repeats=True)
        return _timetable(tuple(zip(times, values)), given, key, findings)

    def schema(self) -> dict[str, Any]:
        return {"anyOf": [self.quantity.schema(), object_schema([], **self._keys())]}

    def write(self, value: Any) -> Any:
        if isinstance(value, Timetable):
            times, values = map(list, zip(*value.points))
            return {"time": times, "value": values} | ({"repeat": value.repeat} if value.repeat > 1 else {})
        if isinstance(value, Curve):
            return Property(self.quantity, self.heading).write(value)
        return super().write(value)


def _headings(given: Mapping[str, Any], key: Key, findings: Findings, names: str) -> list[str]:
    sheet = Text().parse(given["sheet"], key, findings) if "sheet" in given else None
    return headings_of(File().parse(given.get("file"), key, findings), names, sheet)


class Route(Kind):
    """Rows [t, x, y]: where the centre of a load is at each time."""

    def _rows(self, given: Mapping[str, Any], key: Key, findings: Findings) -> list[Any]:
        """By the headings x, y and z, and else in the file's order."""
        texts = [own.casefold() for own in _headings(given, key, findings, TIME_NAMES)]
        named = [[i for i, text in enumerate(texts) if re.search(rf"(?<![^\W_]){axis}\b", text)] for axis in "xyz"]
        timed = [index for index, text in enumerate(texts) if re.search(TIME_NAMES, text)] or [0]
        columns = [own[0] for own in named if own] or [index for index in range(len(texts)) if index != timed[0]]
        if not 0 < len(columns) < 4 or any(len(own) > 1 for own in named) or (named[1] and not named[0]):
            raise ValueError('it is not clear which columns hold the path; head them "t (s)", "x (mm)" and "y (mm)"')
        wanted = Wanted(_TIME, TIME_NAMES), Wanted(_PLACE, r"(?<![^\W_])[xyz]\b|pos")
        tables = [file_columns({**given, "column": own + 1}, key, findings, *wanted) for own in columns]
        if any(own.first != tables[0].first for own in tables):
            raise ValueError("a cell of the file is empty; fill it or remove the row")
        return list(zip(tables[0].first, *(own.second for own in tables)))

    def parse(self, value: Any, key: Key, findings: Findings) -> Path:
        if isinstance(value, Mapping):
            value = self._rows(fold_keys(value, ["file", "sheet"], key, findings), key, findings)
        value = value.tolist() if hasattr(value, "tolist") else value
        rows = value if isinstance(value, list | tuple) else [value]
        lengths = {len(row) if isinstance(row, list | tuple) else 0 for row in rows}
        if len(lengths) != 1 or not lengths <= {2, 3, 4}:
            raise ValueError('expected rows of equal length, [[t, x, y], ...], or { file = "path.csv" }')
        if len(rows) > ceilings.PATH_POINTS:
            raise ValueError(f"has {len(rows)} points, more than the limit of {ceilings.PATH_POINTS}; thin them out")
        path = tuple(
            (_TIME.parse(row[0], key, findings), *(_PLACE.parse(own, key, findings) for own in row[1:])) for row in rows
        )
        for number, (before, after) in enumerate(pairwise(path), 2):
            if after[0] <= before[0]:
                raise ValueError(
                    f"point {number} has the time {after[0]:g} s after {before[0]:g} s; the times must rise"
                )
        return path

    def schema(self) -> dict[str, Any]:
        rows = {"type": "array", "items": ListOf(Quantity(), 2, 4).schema()}
        return {"anyOf": [rows, object_schema(["file"], file=File(), sheet=Text())]}

    def write(self, value: Any) -> Any:
        return [list(row) for row in value]
