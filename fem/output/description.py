"""A table of a case in one line."""

from pathlib import Path
from typing import Any

from fem.case.reading.reader import File, keyed_fields
from fem.case.timetables import LoadValue, Timetable, Train
from fem.case.values import Curve
from fem.output.text import show, show_range


def _value(value: Any, kind: Any, brief: bool) -> str:
    if isinstance(value, tuple):
        most, inner = 3 if brief else 6, getattr(kind, "item", kind if isinstance(kind, LoadValue) else None)
        shown = ", ".join(_value(item, inner, brief) for item in value[:most]) + ", ..." * bool(value[most:])
        return shown if brief and isinstance(value[0], str) else f"[{shown}]"
    if isinstance(value, float):
        return show(value, getattr(getattr(kind, "quantity", kind), "unit", ""), digits=4 if brief else 6)
    if isinstance(value, Timetable):
        low, high = (_value(pick(own for _, own in value.points), kind, brief) for pick in (min, max))
        span = f"between {low} and {high} over {show(value.points[-1][0], 's')}"
        return span + f", {value.repeat} times" * (value.repeat > 1)
    if isinstance(value, Curve):
        walls = show_range(value.temperature[0], value.temperature[-1], "K")
        return f"{_value(value.value, kind, brief)} at a wall of {walls}"
    if isinstance(value, Train):
        return f"({describe(value, brief)})"
    text = str(getattr(value, "text", value))
    return (Path(text).name if isinstance(kind, File) else text[:80] + "…" * (len(text) > 80)) if brief else text


def describe(item: Any, brief: bool = False, plane: bool = False) -> str:
    """If `brief`, without the keys that have their defaults, and with tables in time left to the plots. In a `plane`
    section a power is per length."""
    parts = []
    for key, field in keyed_fields(item).items():
        value = getattr(item, field.name)
        if key == "name" or value in (None, ()) or (brief and (value == field.default or value == (0.0,) * 2)):
            continue
        if brief and key in ("path", "history", "bore", "curve") and not isinstance(value, Train):
            parts += [f"with a {key}"] * (key != "bore")
        else:
            name = "" if brief and key in ("material", "value", "type") else key.replace("_", " " if brief else "_")
            parts.append(f"{name} {_value(value, field.metadata['kind'], brief)}".strip())
            parts[-1] += " for each metre" * (plane and key == "power")
    return "; ".join(parts)
