"""The loads against time, as the case states them."""

from collections.abc import Iterator
from itertools import cycle
from typing import Any

import numpy as np

from fem._types import Array
from fem.case.reading.formula import Formula
from fem.case.reading.reader import keyed_fields
from fem.case.values import Curve as Tabulated
from fem.elements.coordinates import Coordinates
from fem.loads.terms import Drive, Setting
from fem.output.plots import DISTINCT, Chart, Curve, Panel, axis_for, curve_or_band
from fem.output.run.scales import time_axis
from fem.solver.solution import Frames

_KEYS = "value", "peak", "power", "factor", "ambient", "coefficient"
_NAMES = {"W/m^2": "heat flux", "W/m^3": "source", "W": "power", "K": "temperature", "Pa": "pressure", "": "factor"}
_EVEN, _BETWEEN, _MOST_PLACES = 200, 6, 300
_MOST_POINTS, _MOST_VALUES = 30_000, 5_000_000  # of a curve; and places times times


def _places(frames: Frames, item: Any) -> Array:
    """Points at which a formula of place is tried."""
    mesh = frames.body.mesh
    on = mesh.facets(mesh.labels_of(getattr(item, "on", ())))
    found = [mesh.blocks[index].facets(cells, number).centres for index, cells, number in on] or [mesh.centres]
    points = np.concatenate(found)
    return Coordinates(frames.case.body.coordinates).in_space(points[:: 1 + len(points) // _MOST_PLACES])


def _times(drives: list[Drive], end: float) -> Array:
    """Each jump is there twice, so that a square pulse is drawn square."""
    found = [np.linspace(0, end, _EVEN)]
    for own in (drive.history for drive in drives):
        found += [own.knots, np.nextafter(own.knots, np.inf), own.knots * (1 + 1e-12)]
        if own.degree > 1:
            found.append((own.knots[:-1] + np.diff(own.knots) * np.linspace(0, 1, _BETWEEN)[:, None]).ravel())
    times = np.unique(np.concatenate(found).clip(1e-12 * end, end))
    return times


def _courses(frames: Frames) -> Iterator[tuple[str, str, Array, Array]]:
    """Name, unit, times and values."""
    case, setting = frames.case, Setting(frames.case)
    for item in (*case.heats, *case.pressures):
        name, fields = getattr(item, "name", "pressure"), keyed_fields(item)
        for key in (own for own in _KEYS if own in fields):
            value, kind = getattr(item, key), fields[key].metadata["kind"]
            if isinstance(value, Tabulated) or (key == "coefficient" and isinstance(value, float)):
                continue
            drives = setting.drives(value, None if key == "coefficient" else getattr(item, "history", None))
            times, spread = _times(drives, frames.times[-1]), any(own.profile for own in drives)
            places = _places(frames, item) if spread else np.zeros((1, 3))
            places = places[:: 1 + len(places) * len(times) // _MOST_VALUES]
            values = sum(
                (own.shape(places)[:, None] if own.separable else np.stack([own.shape(places, t) for t in times], 1))
                * (own.history(times) + 0 * times)
                for own in drives
            )
            values = np.take_along_axis(np.asarray(values), np.abs(values).argmax(axis=0)[None], axis=0)[0]
            label = name + f", {key}" * (key in ("ambient", "coefficient", "peak"))
            label += ", at its largest" * (spread and isinstance(value, Formula))
            yield label, getattr(kind, "quantity", kind).unit, times, values


def load_chart(frames: Frames) -> Chart | None:
    """A panel for each unit."""
    if frames.case.time.steady:
        return None
    groups: dict[str, list[Curve]] = {}
    for (name, unit, times, values), colour in zip(_courses(frames), cycle(DISTINCT)):
        unit = "W/m" if unit == "W" and frames.case.body.coordinates in ("xz", "xy") else unit
        curves = groups.setdefault(unit, [])
        twin = any(np.array_equal(own.y, values) for own in curves)
        curves += curve_or_band(Curve(name, times, values, colour, 2.0, twin), _MOST_POINTS)
    x, panels = time_axis([0, frames.times[-1]]), []
    for unit, curves in groups.items():
        values = np.concatenate([*(own.y for own in curves), [frames.case.rest if unit == "K" else 0.0]])
        name = _NAMES.get(unit, "power" if unit == "W/m" else "coefficient")
        panels.append(Panel(x, axis_for(name, unit, values, margin=0.08), curves))
    return Chart(panels, len(panels), 190) if panels else None
