"""What a comparison may change: the parameters to fit, those that are in doubt, and where each picture lies."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fem._types import Array
from fem.case.combinations import nonlinear_keys
from fem.case.doubts import doubts_of, is_scalable, scaled
from fem.case.parameters import Parameter, find_parameters
from fem.case.requests import Measurement
from fem.case.schema import Case
from fem.errors import InputError
from fem.optics.photograph import Photograph, origin_of

_SEARCH = 0.42  # how far from its start a parameter is sought at first: a start that is 25 % low is a third short
_PIXELS, _SCALE = 10.0, 0.15  # the same for a picture's origin and marks, and for its scale
_ORIGIN, _MARKS = 1.0, 2.0  # pixels: how well these are taken to be known, unless the case says otherwise
_WARMTH = 30.0  # K, the same for a temperature
_NOT_FITTED = "time", "line", "accuracy", "expect", "limits", "record", "uncertain"


@dataclass(frozen=True)
class Unknown:
    """It is sought within `reach` of its start, and is known beforehand to its `prior`. It is `shown` if the user asked
    for it. A `strength` is the size of a load, in which the phase may be `linear`; a `place` is a coordinate. One with
    a `slot` places a picture, and one with a `base` is a factor on that table."""

    path: str
    unit: str
    start: float
    reach: float
    strength: bool = False
    linear: bool = False
    place: bool = False
    prior: float = math.inf
    shown: bool = True
    slot: tuple[int, int] | None = None
    base: Any = None

    def at(self, value: float) -> Any:
        return float(value) if self.base is None else scaled(self.base, float(value))

    @property
    def multiplies(self) -> bool:
        """Whether it is sought by factors, and so keeps its sign."""
        return not (self.place or self.slot or self.unit == "K")


def settings_of(photograph: Photograph) -> dict[str, float]:
    """The numbers that place a picture, by their keys."""
    item = photograph.item
    if item.pixel_size:
        origin = origin_of(item, photograph.size)
        return {"pixel_size": item.pixel_size, "origin.x": origin[0], "origin.y": origin[1]}
    return {
        f"pixels.{number}.{axis}": own for number, mark in enumerate(item.pixels, 1) for axis, own in zip("xy", mark)
    }


def with_settings(item: Measurement, settings: Array) -> Measurement:
    first, *others = own = settings.tolist()
    if item.pixel_size:
        return replace(item, pixel_size=first, origin=tuple(others))
    return replace(item, pixels=tuple(zip(own[::2], own[1::2])))


def _of_pictures(photographs: Sequence[Photograph]) -> dict[str, Unknown]:
    found = {}
    for picture, photograph in enumerate(photographs):
        for index, (key, value) in enumerate(settings_of(photograph).items()):
            path, scale = f"measurement.{picture + 1}.{key}", key == "pixel_size"
            reach, prior = (_SCALE * value, 0.0) if scale else (_PIXELS, _ORIGIN if "origin" in key else _MARKS)
            own = Unknown(path, "m" * scale, value, reach * (1 if scale else photograph.step), place=not scale)
            found[path] = replace(own, prior=prior * photograph.step, shown=False, slot=(picture, index))
    return found


def _of_model(case: Case, parameter: Parameter, deviation: float = 0.0) -> Unknown:
    path, value, table, where = parameter.path, parameter.value, parameter.path.split(".")[0], case.origin.name
    unmeasured = table == "measurement" or (table == "probe" and not case.records)
    if not (isinstance(value, float) or is_scalable(value)) or (not deviation and (table in _NOT_FITTED or unmeasured)):
        raise InputError(f"{where}: {path}: only a number or a table of the model that the case states can be fitted")
    start, place = (1.0 if is_scalable(value) else value), parameter.component is not None
    reach = _WARMTH if parameter.unit == "K" and not is_scalable(value) else _SEARCH * abs(start)
    if place:
        sizes = (parameter.table.get(key, 0) for key in ("diameter", "radius"))
        reach = max(0.7 * reach, 0.7 * max(sizes), 0.5 * parameter.table.get("decay", np.inf) ** -0.5)
        reach = reach or 0.1 * case.depths[-1] * (table == "probe")
    if not (reach := reach or deviation):
        raise InputError(f"{where}: {path}: a fit cannot start from zero; give a rough value")
    strength = (
        table in ("heat", "pressure")
        and parameter.key in ("power", "peak", "value", "factor")
        and parameter.unit != "K"
    )
    vibrates = any(item.kind == "time-average" for item in case.measurements)
    linear = strength and parameter.key != "factor" and not (nonlinear_keys(case) or case.kinked or vibrates)
    if is_scalable(value):
        return Unknown(path, "", start, reach, strength, linear, base=value)
    return Unknown(path, parameter.unit, start, reach, strength, linear, place)


def _named(case: Case, path: str, placing: dict[str, Unknown]) -> list[Unknown]:
    pattern = re.escape(path.strip().casefold()).replace(r"\*", r"\d+")
    if own := [
        each for name, each in placing.items() if re.fullmatch(pattern + r"(\..*)?", name) and path.count(".") > 1
    ]:
        return [replace(each, prior=math.inf, shown=True) for each in own]
    found = []
    for parameter in find_parameters(case.to_dict(), path, case.origin.name):
        if parameter.key == "at" and parameter.component is None and parameter.path.split(".")[0] != "time":
            axes = case.body.coordinates[: len(parameter.value or ()) or len(case.body.coordinates) - 1]
            found += [own for axis in axes for own in _named(case, f"{parameter.path}.{axis}", placing)]
        else:
            found.append(_of_model(case, parameter))
    return found


def unknowns_of(case: Case, paths: Sequence[str], photographs: Sequence[Photograph]) -> list[Unknown]:
    """Those that are asked for come first."""
    placing = _of_pictures(photographs)
    found = {own.path: own for path in paths for own in _named(case, path, placing)}
    lost = {path.rsplit(".", 1)[0] for path, own in found.items() if own.slot and own.place}
    for path, own in placing.items():  # who doubts one coordinate hardly knows the other
        placing[path] = replace(own, prior=own.reach) if own.place and path.rsplit(".", 1)[0] in lost else own
    for doubt in doubts_of(case):
        own = (
            found.get(doubt.path)
            or placing.get(doubt.path)
            or replace(
                _of_model(case, find_parameters(case.to_dict(), doubt.path, "")[0], doubt.deviation), shown=False
            )
        )
        found[doubt.path] = replace(own, prior=doubt.deviation)
    return [*found.values(), *(own for path, own in placing.items() if path not in found and own.prior)]


def reach_at(unknown: Unknown, value: float) -> float:
    """That of a factor goes with its value."""
    return (
        unknown.reach * abs(value / unknown.start) if unknown.multiplies and value and unknown.start else unknown.reach
    )
