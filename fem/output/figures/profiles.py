"""Line plots of a run: through the depth, along the surface and the case's lines, and against time."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fem._types import Array
from fem.case.bodies import Tube
from fem.case.quantities import axes_of
from fem.elements import lagrange
from fem.geometry.frame import frame_of
from fem.output.figures.page import in_units, label, new_figure, series_colours, some_frames
from fem.output.text import display_unit, show
from fem.solver.fields import Sample
from fem.solver.solution import Frames

_MOST_CURVES = 12
_FLAT = 1e-7


def frame_label(frames: Frames, frame: int) -> str:
    return "steady state" if frames.case.time.steady else f"t = {show(frames.times[frame], 's')}"


def _curves(frames: Frames, axes: Any, along: Array, values: Array, name: str, unit: str) -> None:
    chosen = some_frames(len(frames.times), _MOST_CURVES)
    values, unit = in_units(values[:, chosen], unit)
    for column, (frame, colour) in enumerate(zip(chosen, series_colours(len(chosen)))):
        axes.plot(along, values[:, column], color=colour, label=frame_label(frames, frame))
    axes.set_ylabel(f"{name}, {unit}")
    low, high = axes.get_ylim()
    if high - low < _FLAT * abs(high):  # or rounding would fill the plot
        axes.set_ylim(low - 0.01 * abs(low), high + 0.01 * abs(high))


def _legend(figure: Figure, axes: Any) -> None:
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right upper", fontsize="small", frameon=False)


def through_depth(frames: Frames, point: Array) -> tuple[Array, Sample]:
    """The fields on the line through the layers that passes a point; each layer is sampled up to its own faces."""
    case = frames.case
    shares = np.union1d(np.linspace(0, 1, 1500 if case.has_fronts else 120), np.geomspace(1e-5, 1, 90))
    depths = np.concatenate([upper + shares * (lower - upper) for upper, lower in zip(case.depths, case.depths[1:])])
    if isinstance(case.body, Tube):
        frame = frame_of(case)
        stations = np.linspace(0, frame.stations[-1], 4001)
        gaps = np.linalg.norm(frame(stations[:, None], np.linspace(0, case.depths[-1], 21)) - point, axis=2).min(axis=1)
        points = frame(np.full(len(depths), stations[gaps.argmin()]), depths)
    else:
        points = np.column_stack([np.tile(point[:-1], (len(depths), 1)), -depths])
    sample = frames.fields.sample(points, np.repeat(np.arange(len(case.layers)), len(shares)))
    if case.defects:
        lost = sample.regions < 0
        sample.states[lost] = frames.fields.sample(points[lost]).states
    return depths, sample


def depth_figure(frames: Frames, point: Array) -> Figure:
    case = frames.case
    depths, sample = through_depth(frames, point)
    figure, axes = new_figure(1, 2)
    stress = "stress_hoop" if case.body.coordinates == "rz" else "stress_xx"
    _curves(frames, axes[0], depths * 1e3, sample.value("temperature"), "temperature", "K")
    _curves(
        frames,
        axes[1],
        depths * 1e3,
        np.where(sample.zones[:, None] >= 0, np.nan, sample.value(stress)),
        f"in-plane stress ({stress[7:]})",
        "Pa",
    )
    for each in axes:
        each.set_xlabel("depth, mm")
        for depth in case.depths[1:-1]:
            each.axvline(depth * 1e3, color="0.4", linestyle=":", linewidth=1)
    _legend(figure, axes[0])
    return figure


def peeling_figure(frames: Frames, depths: Array, energies: Array) -> Figure:
    figure, (axes,) = new_figure()
    _curves(frames, axes, depths * 1e3, energies, "energy release rate", "J/m^2")
    for depth, layer in zip(frames.case.depths[1:-1], frames.case.layers):
        axes.axvline(depth * 1e3, color="0.4", linestyle=":", linewidth=1)
        if layer.toughness:
            scale = display_unit("J/m^2", np.abs(energies[:, some_frames(len(frames.times), _MOST_CURVES)]).max())[1]
            axes.plot(depth * 1e3, layer.toughness / scale, "rx", label=f"toughness under {label(layer.name)}")
    axes.set(xscale="log", xlabel="depth of the crack, mm", xlim=(frames.case.depths[1] * 30, depths[-1] * 1e3))
    _legend(figure, axes)
    return figure


def line_figure(frames: Frames, distances: Array, sample: Sample, along: str = "distance along the line") -> Figure:
    moving = np.flatnonzero(np.ptp(sample.points, axis=0) > 0)
    if len(moving) == 1:
        distances, along = sample.points[:, moving[0]], frames.case.body.coordinates[moving[0]]
    last = "xyz"[axes_of(frames.case.body.coordinates)[-1]]
    figure, axes = new_figure(1, 3, 3.2)
    shown = (
        (f"displacement_{last}", "lift" if "top" in frames.case.body.faces else f"displacement {last}", "m"),
        ("temperature", "temperature", "K"),
        ("von_mises", "von Mises stress", "Pa"),
    )
    for each, (quantity, name, unit) in zip(axes, shown):
        values = sample.value(quantity)
        _curves(
            frames,
            each,
            distances * 1e3,
            np.where((sample.zones >= 0)[:, None] & (unit == "Pa"), np.nan, values),
            name,
            unit,
        )
        each.set_xlabel(f"{along}, mm")
    _legend(figure, axes[0])
    return figure


def probe_figure(frames: Frames, times: Array, sample: Sample) -> Figure:
    last = "xyz"[axes_of(frames.case.body.coordinates)[-1]]
    figure, axes = new_figure(1, 3, 3.2)
    marked = np.flatnonzero(np.isin(times, frames.times)).tolist()
    for each, (quantity, name, unit) in zip(
        axes,
        (
            ("temperature", "temperature", "K"),
            (f"displacement_{last}", f"displacement {last}", "m"),
            ("von_mises", "von Mises stress", "Pa"),
        ),
    ):
        values, unit = in_units(sample.value(quantity)[:10], unit)
        for probe, own in zip(frames.case.probes, values):
            each.plot(times, own, marker="." * (len(marked) < 40), markevery=marked, label=label(probe.name))
        each.set(
            xlabel="time, s",
            ylabel=f"{name}, {unit}",
            xscale="log" if frames.times[-1] > 300 * frames.times[0] and len(frames.times) < 300 else "linear",
        )
    _legend(figure, axes[0])
    return figure


def growth_figure(history: dict[str, Any], shown: dict[str, tuple[str, str]]) -> Figure:
    """Some columns of the history of a melt or of a removal, each with its name and unit, and its error as a band."""
    shown = {key: own for key, own in shown.items() if any(history[key])}
    figure, axes = new_figure(1, len(shown), 3.0)
    for each, (key, (name, unit)) in zip(axes, shown.items()):
        (values, errors), unit = in_units([history[key], history[f"{key}_error"]], unit)
        each.plot(history["time"], values)
        each.set(xlabel="time, s", ylabel=f"{name}, {unit}", ylim=(0, None))
        each.fill_between(history["time"], values - errors, values + errors, alpha=0.2, linewidth=0)
    return figure


def crater_figure(frames: Frames) -> Figure:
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
    figure, (axes,) = new_figure(height=3.0)
    _curves(frames, axes, np.append(-along[::-1], along) * 1e3, -np.vstack([sunk[::-1], sunk]), "z", "m")
    axes.set_xlabel("x, mm")
    _legend(figure, axes)
    return figure
