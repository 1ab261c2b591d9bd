"""Line plots of a run: through the depth, along the surface and the case's lines, and against time."""

from dataclasses import replace
from typing import Any

import numpy as np

from fem._types import Array
from fem.case.quantities import si_unit
from fem.elements import lagrange
from fem.output.plots import DISTINCT, Axis, Chart, Curve, Panel, axis_for, curve_or_band, series_colours, some_frames
from fem.output.run.scales import Scales, frame_label, lift_of, offered, place_axis, time_axis
from fem.solver.readings import Readings
from fem.solver.solution import Frames

MOST_CURVES = 12
_MOST_POINTS = 20_000  # in one plot


def _by_frame(frames: Frames, along: Array, values: Array) -> list[Curve]:
    chosen = some_frames(len(frames.times), MOST_CURVES)
    return [
        Curve(frame_label(frames, frame), along, values[:, frame], colour)
        for frame, colour in zip(chosen, series_colours(len(chosen)))
    ]


def _along(scales: Scales, x: Axis, along: Array, readings: Readings, quantities: list[str]) -> list[Panel]:
    panels, singular = [], readings.sample.zones[:, None] >= 0
    for quantity in quantities:
        values = np.where(singular & (si_unit(quantity) == "Pa"), np.nan, readings.value(quantity))
        values = scales.cleaned(quantity, values)
        y = scales.axis(quantity, values, readings.error(quantity))
        panels.append(Panel(x, y, _by_frame(scales.frames, along, values)))
    return panels


def depth_chart(scales: Scales) -> Chart:
    case, x = scales.frames.case, scales.depth_axis
    along = ("stress_hoop",) if case.body.coordinates == "rz" else ("stress_xx", "stress_yy")
    sizes = [np.nanmax(np.abs(scales.depth_line[1].value(own)), initial=0) for own in along]
    first = "temperature", along[-1] if sizes[-1] > 1.5 * sizes[0] else along[0]
    panels = _along(scales, x, *scales.depth_line, offered(case, first))
    return Chart([replace(own, rules=(x.knots or case.depths)[1:-1]) for own in panels], 2, 300)


def line_chart(scales: Scales, distances: Array, readings: Readings) -> Chart:
    case, points, name = scales.frames.case, readings.sample.points, "distance along the line"
    if len(moving := np.flatnonzero(np.ptp(points, axis=0) > 0)) == 1:
        distances, name = points[:, moving[0]], case.body.coordinates[moving[0]]
    x, first = place_axis(name, distances.min(), distances.max()), (lift_of(case), "temperature", "von_mises")
    return Chart(_along(scales, x, distances, readings, offered(case, first, len(case.body.coordinates) < 3)))


def peeling_chart(frames: Frames, depths: Array, energies: Array) -> Chart:
    case, curves = frames.case, _by_frame(frames, depths, energies)
    for depth, layer in zip(case.depths[1:-1], case.layers):
        if layer.toughness:
            across, level = np.array([[0.85 * depth, depth, depth / 0.85], 3 * [layer.toughness]])
            curves.append(Curve(f"toughness under {layer.name}", across, level, colour="#c62839", width=3))
    y = axis_for("energy release rate", "J/m^2", np.concatenate([own.y for own in curves]), 1e-6)
    x = replace(place_axis("depth of the crack", 0.03 * case.depths[1], depths[-1]), log=True)
    return Chart([Panel(x, y, curves, case.depths[1:-1])], 1, 300)


def probe_chart(scales: Scales, times: Array, readings: Readings) -> Chart:
    frames, panels = scales.frames, []
    x = time_axis(times, frames.times[-1] > 300 * frames.times[0] and len(frames.times) < 300)
    if x.log:
        x = replace(x, limits=(max(x.limits[0], frames.times[0] / 100), x.limits[1]))
    framed = np.flatnonzero(np.isin(times, frames.times if len(frames.times) < 40 else ()))
    for quantity in offered(frames.case):
        values, curves = scales.cleaned(quantity, readings.value(quantity)[: len(DISTINCT)]), []
        for probe, own, colour in zip(frames.case.probes, values, DISTINCT):
            curves += curve_or_band(
                Curve(probe.name, times, own, colour, dots=tuple(framed)), _MOST_POINTS // len(values)
            )
        panels.append(Panel(x, scales.axis(quantity, values, readings.error(quantity)), curves))
    return Chart(panels)


def growth_chart(history: dict[str, Any], shown: dict[str, tuple[str, str]]) -> Chart:
    """Some columns of the history of a melt or of a removal, each with its name and unit, and its error as a band."""
    times, panels = np.array(history["time"], float), []
    for key, (name, unit) in shown.items():
        if any(history[key]):
            values, errors = np.array([history[key], history[f"{key}_error"]], float)
            curves = [Curve("", times, values + errors, lower=values - errors), Curve("", times, values)]
            panels.append(Panel(time_axis(times), axis_for(name, unit, np.append(values, 0)), curves))
    return Chart(panels, height=240)


def crater_chart(frames: Frames) -> Chart:
    """Of a disc."""
    fields = frames.body
    radii, depths = [], []
    for index, cells, number in fields.mesh.facets(fields.mesh.labels_of(["top"])):
        block = fields.mesh.blocks[index]
        nodes = cells[:, None], lagrange.facet(block.shape, fields.order, number).nodes
        radii.append(block.nodes(fields.order)[nodes][..., 0].ravel())
        depths.append((fields.sinking or [])[index][nodes].reshape(len(radii[-1]), -1))
    order = np.concatenate(radii).argsort()
    along, sunk = np.concatenate(radii)[order], np.concatenate(depths)[order]
    curves = _by_frame(frames, np.append(-along[::-1], along), -np.vstack([sunk[::-1], sunk]))
    return Chart([Panel(place_axis("x", -along[-1], along[-1]), axis_for("z", "m", -sunk), curves)], 1, 240)
