"""Values that vary: formulas, histories, and properties tabulated against temperature."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from fem._types import Array
from fem.case import ceilings
from fem.case.formula import Formula
from fem.case.reader import Choice, File, Findings, Key, Kind, ListOf, Quantity, Text, fold_keys
from fem.case.spreadsheet import read_columns

TEMPERATURE = Quantity("K", least=0, usual=(150, 6000), slip='a bare number is in kelvin; for Celsius write "20 degC"')
Points = tuple[tuple[float, float], ...]


def _object(required: list[str], **properties: Kind) -> dict[str, Any]:
    described = {name: kind.schema() for name, kind in properties.items()}
    return {"type": "object", "properties": described, "required": required, "additionalProperties": False}


def _formula(value: Any, key: Key, findings: Findings) -> Formula:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError('expected { formula = "..." }, with the formula in quotes')
    return Formula(str(value), findings.origin.describe(key))


def _file_columns(name: Any, key: Key, findings: Findings, units: Sequence[str], names: Sequence[str]) -> Any:
    return read_columns(Path(File().parse(name, key, findings)), units, names)


@dataclass(frozen=True)
class Varying(Kind):
    """A quantity, or a formula of time and place."""

    quantity: Quantity

    def parse(self, value: Any, key: Key, findings: Findings) -> float | Formula:
        if not isinstance(value, Mapping):
            return self.quantity.parse(value, key, findings)
        return _formula(fold_keys(value, ["formula"], key, findings).get("formula"), key, findings)

    def schema(self) -> dict[str, Any]:
        return {"anyOf": [self.quantity.schema(), _object(["formula"], formula=Text())]}

    def write(self, value: Any) -> Any:
        return {"formula": value.text} if isinstance(value, Formula) else value


@dataclass(frozen=True)
class Pairs(Kind):
    """Points [[a, b], ...], inline or from a file, with `a` rising. `names` are patterns for a file's headings."""

    first: Quantity
    second: Quantity
    names: tuple[str, str]
    jumps: bool = False

    def parse(self, value: Any, key: Key, findings: Findings) -> Any:
        if isinstance(value, Mapping):
            name = fold_keys(value, ["file"], key, findings).get("file")
            value = list(zip(*_file_columns(name, key, findings, (self.first.unit, self.second.unit), self.names)))
        value = value.tolist() if hasattr(value, "tolist") else value
        if not isinstance(value, list | tuple) or not all(
            isinstance(row, list | tuple) and len(row) == 2 for row in value
        ):
            raise ValueError('expected pairs [[a, b], ...] or { file = "table.csv" }')
        if not 0 < len(value) <= ceilings.TABLE_ROWS:
            raise ValueError(f"has {len(value)} points, but takes from 1 to the limit of {ceilings.TABLE_ROWS}")
        points = tuple((self.first.parse(a, key, findings), self.second.parse(b, key, findings)) for a, b in value)
        _check_rising([a for a, _ in points], self.jumps)
        return points

    def schema(self) -> dict[str, Any]:
        return {
            "anyOf": [{"type": "array", "items": ListOf(Quantity(), 2, 2).schema()}, _object(["file"], file=File())]
        }

    def write(self, value: Any) -> Any:
        return [list(point) for point in value]


def _check_rising(values: Sequence[float], repeats: bool = False) -> None:
    for row, (before, after) in enumerate(pairwise(values), 2):
        if after < before or (after == before and not repeats):
            raise ValueError(
                f"the table is not sorted: point {row} has {after:g} after {before:g}; put it in rising order"
            )


class History(Kind):
    """A factor against time: points, a file or a formula."""

    points = Pairs(Quantity("s", least=0), Quantity(), ("t$|time|врем", "fact|множ|коэф|коеф"), jumps=True)

    def parse(self, value: Any, key: Key, findings: Findings) -> Points | Formula:
        if isinstance(value, Mapping):
            value = fold_keys(value, ["formula", "file"], key, findings)
            if len(value) != 1:
                raise ValueError("give either formula or file")
            if "formula" in value:
                formula = _formula(value["formula"], key, findings)
                if formula.variables - {"t"}:
                    raise ValueError("a history is a formula of t alone; put the dependence on place in the value")
                return formula
        return self.points.parse(value, key, findings)

    def schema(self) -> dict[str, Any]:
        return {"anyOf": [*self.points.schema()["anyOf"], _object(["formula"], formula=Text())]}

    def write(self, value: Any) -> Any:
        return {"formula": value.text} if isinstance(value, Formula) else self.points.write(value)


@dataclass(frozen=True)
class Curve:
    """A property against temperature: linear between points, constant beyond them."""

    temperature: tuple[float, ...]
    value: tuple[float, ...]
    kind: str | None = None  # of an expansion table: mean or instantaneous
    reference: float | None = None  # the temperature from which a mean expansion is measured

    @cached_property
    def _arrays(self) -> tuple[Array, Array]:
        return np.array(self.temperature), np.array(self.value)

    def __call__(self, temperature: Array | float) -> Any:
        return np.interp(temperature, *self._arrays)

    def bends(self, low: float, high: float) -> bool:
        """Whether, between two temperatures, it has a corner that would change it by a fifth over that range."""
        temperatures, values = self._arrays
        turns = np.diff(np.diff(values) / np.diff(temperatures), prepend=0, append=0)
        inside = np.abs(temperatures - (low + high) / 2) < 0.48 * (high - low)
        return bool((inside & (np.abs(turns) * (high - low) > 0.2 * np.abs(values))).any())


def varies(values: Iterable[float | Curve]) -> bool:
    return any(isinstance(value, Curve) for value in values)


def value_at(value: float | Curve, temperature: Any) -> Any:
    return value(temperature) if isinstance(value, Curve) else value


@dataclass(frozen=True)
class Property(Kind):
    """A quantity, or a table of it against temperature. `heading` is a pattern for its column in a file."""

    quantity: Quantity
    heading: str
    expansion: bool = False

    def _keys(self) -> dict[str, Kind]:
        keys: dict[str, Kind] = {
            "temperature": ListOf(TEMPERATURE, 1, ceilings.TABLE_ROWS),
            "value": ListOf(self.quantity, 1, ceilings.TABLE_ROWS),
            "file": File(),
        }
        return keys | ({"kind": Choice(("mean", "instantaneous")), "reference": TEMPERATURE} if self.expansion else {})

    def parse(self, value: Any, key: Key, findings: Findings) -> float | Curve | None:
        if not isinstance(value, Mapping):
            return self.quantity.parse(value, key, findings)
        kinds = self._keys()
        table = fold_keys(value, kinds, key, findings)
        if set(table) & {"file", "temperature", "value"} not in ({"file"}, {"temperature", "value"}):
            raise ValueError('a table is { temperature = [...], value = [...] } or { file = "table.csv" }')
        if "file" in table:
            units, names = ("K", self.quantity.unit), ("t$|temp|темп|т$", self.heading + "|value")
            table["temperature"], table["value"] = _file_columns(table.pop("file"), key, findings, units, names)
        read = {name: kinds[name].read(item, (*key, name), findings) for name, item in table.items()}
        if None in read.values():
            return None
        curve = Curve(**read)
        if len(curve.temperature) != len(curve.value):
            raise ValueError(
                f"has {len(curve.temperature)} temperatures but {len(curve.value)} values; make them equal"
            )
        _check_rising(curve.temperature)
        if self.expansion and (curve.kind is None or (curve.kind == "mean" and curve.reference is None)):
            raise ValueError('an expansion table needs kind = "instantaneous", or kind = "mean" with its reference')
        return curve

    def schema(self) -> dict[str, Any]:
        return {"anyOf": [self.quantity.schema(), _object([], **self._keys())]}

    def write(self, value: Any) -> Any:
        if not isinstance(value, Curve):
            return value
        extra = {name: getattr(value, name) for name in ("kind", "reference") if getattr(value, name) is not None}
        return {"temperature": list(value.temperature), "value": list(value.value)} | extra
