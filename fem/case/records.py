"""The series of the [[record]] tables. They are read when they are used, so a result opens without them."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fem._types import Array
from fem.case.quantities import si_unit
from fem.case.reading.columns import Wanted, read_columns
from fem.case.reading.reader import Quantity
from fem.case.schema import Case
from fem.case.timetables import TIME_NAMES
from fem.case.values import TEMPERATURE, TEMPERATURE_NAMES

_FEWEST = 5
_LEAP = 0.25  # of a record's range
_NAMES = {
    "displacement": r"displ|lift|defl|^[uw]\b|перемещ|weg",
    "heat": r"flux|^q\b|поток",
    "strain": r"strain|ε|dehn|деформ",
}


@dataclass(frozen=True)
class Series:
    """Rising `times` from 0 on. `reading` says what was taken from the file."""

    times: Array
    values: Array
    reading: str
    doubts: list[str]

    @property
    def resolution(self) -> float:
        return _resolution(self.values)


def _resolution(values: Array) -> float:
    """The logger's last digit, if many of the values repeat; else 0."""
    distinct = np.unique(values)
    return float(np.diff(distinct).min()) if 2 < len(distinct) < len(values) / 2 else 0.0


def _wild(values: Array) -> Array:
    """A logger's spikes: one or two values far beyond the others about them."""
    if len(values) < 2 * _FEWEST:
        return np.zeros(len(values), bool)
    usual = np.median(sliding_window_view(np.pad(values, 2, mode="reflect"), 5), axis=1)
    noise, leaps = np.median(np.abs(np.diff(values, 2))), np.abs(values - usual)
    leaps[[0, 1, -2, -1]] *= leaps[[0, 1, -2, -1]] > 2 * np.ptp(usual)  # an end may be steep
    return leaps > max(8 * noise, 2.5 * _resolution(values), _LEAP * np.ptp(usual), 1e-9 * np.abs(usual).max())


def read_record(case: Case, index: int) -> Series:
    item, key = case.records[index], ("record", index, "file")
    wanted = Wanted(Quantity(si_unit(item.quantity)), _NAMES.get(item.quantity.partition("_")[0], item.quantity))
    wanted = Wanted(TEMPERATURE, TEMPERATURE_NAMES) if item.quantity == "temperature" else wanted
    try:
        table = read_columns(
            Path(item.file),
            [Wanted(Quantity("s"), TIME_NAMES + "|elapsed", True), replace(wanted, logged=True)],
            item.column,
            item.sheet,
        )
    except ValueError as error:
        raise case.origin.error(key, str(error)) from None
    times, values, doubts = np.array(table.first), np.array(table.second), list(table.doubts)
    if (falls := np.flatnonzero(np.diff(times) < 0)).size:
        raise case.origin.error(key, f"the time falls back after {times[falls[0]]:g} s; sort it, or split the file")
    if (wild := _wild(values)).any():
        listed = ", ".join(f"{own:g}" for own in times[wild][:5])
        doubts.append(f"{wild.sum()} of its values leap away from their neighbours, and are left out: at {listed} s")
        times, values = times[~wild], values[~wild]
    if (times > 0).sum() < _FEWEST:
        raise case.origin.error(key, f"it has fewer than {_FEWEST} values after t = 0, when the loads start")
    if item.quantity == "temperature" and values.min() < 150 and "no unit" in table.reading.rpartition(";")[2]:
        raise case.origin.error(
            key, f"its {values.min():g} has no unit, and would be in kelvin; put (°C) in the heading"
        )
    if times[0] > 0.5 * times[-1]:
        doubts.append(f"its times start at {times[0]:g} s, but the loads at 0; if that is a clock, subtract the start")
    where = case.origin.describe(key)
    return Series(
        times[times >= 0], values[times >= 0], f"{where}: {table.reading}", [f"{where}: {own}" for own in doubts]
    )
