"""report.html of a comparison with measured fringes."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy import ndimage

from fem._types import Array
from fem.case.schema import Case
from fem.optics.fringes import render
from fem.output.figures.canvas import in_units, label, new_figure
from fem.output.page.page import Page
from fem.output.text import show
from fem.studies.comparison.files import Compared, Recorded, anomaly_table, fit_table, record_table, verdict_line


def _on_surface(axes: Any, picture: Compared, values: Array, **style: Any) -> Any:
    """Pixels where they lie on the surface, in millimetres."""
    points = np.nan_to_num(picture.photograph.points()) * 1e3
    if np.count_nonzero(picture.photograph.placement[[0, 1, 2, 2], [1, 0, 0, 1]]):
        return axes.pcolormesh(points[..., 0], points[..., 1], values, shading="gouraud", rasterized=True, **style)
    return axes.imshow(values, extent=(*points[0, [0, -1], 0], *points[[-1, 0], 0, 1]), **style)


def _side_by_side(picture: Compared, anomalies: list[dict[str, Any]]) -> Figure:
    points, signal = picture.photograph.points() * 1e3, picture.photograph.signal
    spans = np.nanmax(points, axis=(0, 1)) - np.nanmin(points, axis=(0, 1))
    figure, axes = new_figure(2, 2, float(np.clip(1.3 + 7.4 * spans[1] / spans[0], 4, 9)), sharex=True, sharey=True)
    measured = np.angle(signal) if picture.photograph.has_phase else signal
    grey = {"cmap": "gray", "vmin": np.percentile(measured, 1), "vmax": np.percentile(measured, 99) + 1e-9}
    for each in axes[::2]:
        _on_surface(each, picture, measured, **grey)
    simulated = (picture.phase + np.pi) % (2 * np.pi) if picture.photograph.has_phase else render(picture.phase)
    _on_surface(axes[1], picture, simulated, cmap="gray")
    if np.isfinite(picture.phase).any() and np.nanmax(picture.phase) - np.nanmin(picture.phase) < 2000:
        levels = np.pi * np.arange(
            2 * np.floor(np.nanmin(picture.phase) / (2 * np.pi)) - 1, np.nanmax(picture.phase) / np.pi + 2, 2
        )
        axes[2].contour(
            points[..., 0],
            points[..., 1],
            picture.phase,
            levels,
            colors="deepskyblue",
            linewidths=0.6,
            linestyles="solid",
        )
    known = np.abs(picture.residual[np.isfinite(picture.residual)]) * 1e6
    size = max(np.percentile(known, 99.8), 0.03) if len(known) else 0.03
    axes[3].set_facecolor("0.8")
    figure.colorbar(
        _on_surface(axes[3], picture, picture.residual * 1e6, cmap="RdBu_r", vmin=-size, vmax=size),
        ax=axes[3],
        label="µm",
        shrink=0.85,
    )
    for number, anomaly in enumerate(anomalies, 1):
        centre, turn = np.array(anomaly["at"]) * 1e3, np.exp(1j * np.linspace(0, 2 * np.pi, 60)) * anomaly["size"] * 600
        for each in axes[0], axes[3]:
            each.plot(
                centre[0] + turn.real,
                centre[1] + turn.imag,
                color="darkorange",
                linewidth=1.5,
                scalex=False,
                scaley=False,
            )
            each.annotate(str(number), centre + anomaly["size"] * 480, color="darkorange", fontweight="bold")
    for each, title in zip(
        axes, ("measurement", "simulation", "the simulation's dark fringes, overlaid", "measured minus computed")
    ):
        each.set(title=title, aspect="equal", xlabel="x, mm", ylabel="y, mm")
        each.title.set_fontsize("medium")
        each.grid(False)
        each.label_outer()
    return figure


def _along_lines(case: Case, picture: Compared) -> Figure:
    points = picture.photograph.points()
    middle = points[len(points) // 2]
    lines = {
        line.name: np.array([(*end[:-1], 0.0)[:2] for end in (line.start, line.end)])
        for line in case.lines[:4]
        if case.layers
    }
    lines = {name: ends for name, ends in lines.items() if np.ptp(ends, axis=0).any()} or {
        "across the middle": middle[[0, -1]]
    }
    figure, axes = new_figure(len(lines), 1, 0.6 + 2.4 * len(lines))
    for each, (name, ends) in zip(axes, lines.items()):
        places = np.linspace(ends[0], ends[1], 400)
        where = picture.photograph.pixels(places).T[::-1]
        computed, residual = (
            ndimage.map_coordinates(values, where, order=1, cval=np.nan) * 1e6
            for values in (picture.computed, picture.residual)
        )
        axis = int(np.ptp(ends, axis=0).argmax())
        each.plot(places[::2, axis] * 1e3, (computed + residual)[::2], ".", markersize=4, label="measured")
        each.plot(places[:, axis] * 1e3, computed, color="black", linewidth=1, label="computed")
        each.set(xlabel=f"{'xy'[axis]}, mm", ylabel="displacement, µm", title=label(name))
        each.legend(frameon=False)
    return figure


def _record_figure(own: dict[str, Any], record: Recorded) -> Figure:
    figure, axes = new_figure(2, 1, 4.4, sharex=True, height_ratios=[2, 1])
    (measured, computed), unit = in_units([record.measured, record.computed], own["unit"])
    axes[0].plot(record.times, measured, ".", markersize=3, label="measured")
    axes[0].plot(record.times, computed, color="black", linewidth=1, label="computed")
    axes[0].set_ylabel(f"{own['quantity']}, {unit}")
    axes[0].legend(frameon=False)
    axes[1].plot(record.times, measured - computed, ".", markersize=3)
    axes[1].set(xlabel="time, s", ylabel=f"difference, {unit}")
    return figure


def write_comparison_report(
    folder: Path, case: Case, summary: dict[str, Any], pictures: list[Compared], records: list[Recorded]
) -> None:
    page, (answer, _, reason) = (
        Page(case.title or Path(case.origin.name).stem),
        verdict_line(summary).partition(": "),
    )
    page.verdict("fails" if not summary["agrees"] else "doubtful" if "," in answer else "holds", answer, reason)
    cards = [
        (
            "Residual, RMS",
            show(own["residual_rms"], "m", digits=2),
            f"{Path(own['image']).name}: {own['explained']:.0%} of the fringes match",
        )
        for own in summary["measurements"][:5]
    ]
    page.cards(cards)
    page.warnings(summary["warnings"])
    page.table(*fit_table(summary))
    page.table(*anomaly_table(summary))
    for number, (own, picture) in enumerate(zip(summary["measurements"], pictures), 1):
        page.heading(f"{Path(own['image']).name}, t = {show(own['time'], 's')}")
        caption = (
            "Piston, tilt and uneven light are fitted out. Circles mark anomalies. The residual is grey where the "
            "fringes carry no information."
        )
        page.figure(_side_by_side(picture, summary["anomalies"]), f"comparison-{number}", caption, vector=False)
        page.figure(
            _along_lines(case, picture),
            f"lines-{number}",
            "Displacement along the sensitivity vector; face-on, that is the lift.",
        )
    page.table(*record_table(summary))
    for number, (own, record) in enumerate(zip(summary["records"], records), 1):
        page.heading(f"The record of {own['probe']}")
        page.figure(_record_figure(own, record), f"record-{number}", f"record-{number}.csv has the numbers.")
    page.materials(case)
    page.write(folder)
