"""report.html of a limit map."""

from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from fem._types import Array
from fem.limits.criteria import LIMITS
from fem.limits.loading import at_times, scaled
from fem.limits.mapping import LimitMap
from fem.limits.search.finding import search
from fem.limits.search.measures import of_quantity
from fem.output.figures.page import Page, label, new_figure, series_colours, some_frames
from fem.output.figures.profiles import depth_figure, through_depth
from fem.output.text import display_unit, show, write_csv
from fem.solver.solution import compute
from fem.studies.limits.files import limit_headlines, limit_table


def _drawable(values: Array) -> Array:
    return np.where(np.isfinite(values) & (values > 0), values, np.nan)


def _load_unit(found: LimitMap) -> tuple[str, float]:
    loads = _drawable(found.ceiling)
    unit, scale = display_unit(
        found.loading.unit, 1e6 if found.loading.unit == "W/m^2" else float(np.nanmax(loads, initial=1e-30))
    )
    return {
        "W/m^2": f"heat flux, {unit}",
        "W": f"power, {unit}",
        "W/m": f"power, {unit}",
        "": "factor on the load",
    }.get(found.loading.unit, f"source, {unit}"), scale


def _map_figure(found: LimitMap) -> Figure:
    figure, (axes,) = new_figure(height=5.6)
    name, scale = _load_unit(found)
    times, marker = found.times, "." if len(found.times) < 8 else ""
    compression, ceiling = _drawable(found.compression) / scale, _drawable(found.ceiling) / scale
    lowest = np.where(found.spalls, found.compression, np.inf).min(axis=0) / scale
    axes.fill_between(times, _drawable(lowest), ceiling, color="gold", alpha=0.25, linewidth=0, label="spalling window")
    for depth, loads, spalls, colour in zip(found.depths, compression, found.spalls, series_colours(len(found.depths))):
        axes.plot(times, loads, color=colour, alpha=0.22, linewidth=1)
        named = (
            f"compression at {show(depth, 'm', digits=2)}"
            if len(found.depths) <= 14 or depth in found.depths[some_frames(len(found.depths), 8)]
            else None
        )
        axes.plot(times, np.where(spalls, loads, np.nan), color=colour, marker=marker, label=named)
    shown = [lowest, ceiling]
    for region, part in enumerate(found.case.parts[:4]):
        for limit, colour in zip(LIMITS, ("crimson", "black", "darkorange")):
            loads = _drawable(found.curve((limit, region))[0]) / scale
            if (region or limit != "compression") and np.isfinite(loads).any():
                suffix = f", {label(part.name)}" if len(found.case.parts) > 1 else ""
                axes.plot(
                    times,
                    loads,
                    color=colour,
                    linewidth=1.3 if region else 2.4,
                    linestyle=("-", "--", ":", "-.")[region],
                    marker=marker,
                    label=limit + suffix,
                )
                shown += [loads] if limit == "melting" and not region else []
    for (limit, region), colour in zip(found.cracks, cycle(("royalblue", "teal", "purple", "saddlebrown"))):
        shown.append(_drawable(found.curve((limit, region))[0]) / scale)
        name_of_part = label(found.case.parts[region].name)
        axes.plot(times, shown[-1], color=colour, linewidth=2.4, marker=marker, label=f"{limit}, {name_of_part}")
    if found.case.limits.spall_temperature:
        text = f"surface at {found.case.limits.spall_temperature - 273.15:.0f} °C"
        axes.plot(
            times,
            _drawable(found.curve(("spall", 0))[0]) / scale,
            color="magenta",
            linestyle="-.",
            marker=marker,
            label=text,
        )
    if found.weibull:
        shown.append(_drawable(found.weibull["load"]) / scale)
        axes.plot(
            times, shown[-1], color="darkgreen", linewidth=2.4, linestyle="--", marker=marker, label="Weibull spalling"
        )
    known = _drawable(np.concatenate(shown))
    known = known[np.isfinite(known)] if np.isfinite(known).any() else np.ones(1)
    axes.set(ylim=(known.min() / 2, known.max() * 5), xlabel="time, s", ylabel=name)
    axes.set(xscale="log", yscale="log")
    if times[0] < 1e-3 * (1 - 1e-9):
        axes.axvspan(times[0], min(1e-3, times[-1]), color="0.5", alpha=0.12, label="Fourier's law in doubt")
    axes.margins(x=0.01)
    figure.legend(loc="outside right upper", fontsize="small", frameon=False)
    return figure


def _energy_figure(found: LimitMap, least: dict[str, float]) -> Figure:
    figure, axes = new_figure(1, 3, 3.4, sharey=True)
    name, scale = _load_unit(found)
    energy = np.where(found.spalls, _drawable(found.specific_energy), np.nan) / 1e9
    depths = _drawable(found.depths) * 1e3
    colours = ScalarMappable(LogNorm(np.nanmin(depths) * 0.99, np.nanmax(depths) * 1.01), "viridis")
    for depth, loads, own in zip(depths, found.compression, energy):
        if np.isfinite(own).any():
            axes[0].plot(_drawable(loads) / scale, own, ".-", markersize=2, color=colours.to_rgba(depth))
            axes[1].plot(found.times, own, ".-", markersize=2, color=colours.to_rgba(depth))
    axes[2].plot(depths, _drawable(np.nan_to_num(energy, nan=np.inf).min(axis=1)), "k.-")
    for each, title, place in zip(
        axes, (name, "time, s", "flake thickness, mm"), (least["load"] / scale, least["time"], least["depth"] * 1e3)
    ):
        each.plot(place, least["value"] / 1e9, "r*", markersize=11)
        each.set(xscale="log", yscale="log", xlabel=title)
        for axis in each.xaxis, each.yaxis:
            low, high = axis.get_view_interval()
            axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,)))
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter(NullFormatter())
    axes[0].set_ylabel("specific energy Q, GJ/m³")
    figure.colorbar(colours, ax=axes, label="flake thickness, mm", format="%g")
    return figure


def _stress_diagrams(page: Page, found: LimitMap) -> None:
    """At the load that reaches the first limit at the map's middle time, up to that time."""
    middle = len(found.times) // 2
    load = float(min(found.ceiling[middle], found.overall("compression")[0][middle]))
    load = load if 0 < load < np.inf else found.loading.size
    times = found.times[middle] * np.array([0.03, 0.1, 0.3, 1.0])
    frames = compute(at_times(scaled(found.case, load / found.loading.size), times))
    hottest = search([frames], [of_quantity("temperature", zero=found.case.rest)], frames_only=True)[0].peak
    assert hottest is not None
    page.heading("Stress through the depth")
    caption = (
        f"At {show(load, found.loading.unit, digits=3)}, the load that reaches the first limit by t = "
        f"{show(times[-1], 's', digits=3)}. Tension is positive."
    )
    page.figure(depth_figure(frames, hottest.point), "depth", caption)
    depths, sample = through_depth(frames, hottest.point)
    columns = {name: sample.value(name) for name in ("temperature", "principal_max", "principal_min")}
    rows = (
        [load, time, depth, *(values[row, at] for values in columns.values())]
        for at, time in enumerate(frames.times)
        for row, depth in enumerate(depths)
    )
    write_csv(page.folder / "stress-diagrams.csv", ["load", "time", "depth", *columns], rows)


def write_limit_report(folder: Path, found: LimitMap, summary: dict[str, Any]) -> None:
    case = found.case
    page = Page(
        folder,
        f"Limits: {case.title or Path(case.origin.name).stem}",
        f"The {case.limits.criteria} criteria, for the load {found.loading.name}",
    )
    page.cards(limit_headlines(summary))
    page.warnings(found.warnings)
    page.heading("Limit map")
    caption = (
        "The load that first reaches each limit by a given time. A compression curve is faint where melting or "
        "tension comes first."
    )
    page.figure(_map_figure(found), "limit-map", caption)
    page.table(*limit_table(summary))
    if summary["least_specific_energy"]:
        page.heading("Specific energy")
        caption = (
            "Q = ∫ q dt / δ, the heat spent on each cubic metre thrown off, where spalling comes first. The star is "
            "the least; the right panel has the least for each thickness."
        )
        page.figure(_energy_figure(found, summary["least_specific_energy"]), "specific-energy", caption)
    if case.layers:
        _stress_diagrams(page, found)
    page.materials(case)
    page.write()
