"""report.html of a limit map."""

from dataclasses import replace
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
from fem.output.figures.canvas import new_figure
from fem.output.page.page import Page
from fem.output.plots import Axis, Chart, Curve, Panel, axis_for, series_colours, some_frames
from fem.output.run.profiles import depth_chart
from fem.output.run.scales import Scales, time_axis
from fem.output.text import show, write_csv
from fem.output.units import Unit, as_typed
from fem.solver.solution import compute
from fem.studies.limits.files import left_out, limit_headlines, limit_table, safe_load

_LIMIT_COLOURS = ("#c62839", "#ee8a95"), ("#000000", "#8a8a8a"), ("#e07b00", "#f2bd7c")
_FOURIER = 1e-3  # s
_MOST_PARTS = 4  # the weakest get curves of their own
_AGES = np.array([0.03, 0.1, 0.3, 1.0])


def _drawable(values: Array) -> Array:
    return np.where(np.isfinite(values) & (values > 0), values, np.nan)


def _load_axis(found: LimitMap, loads: Array) -> Axis:
    names = {"W/m^2": "heat flux", "W": "power", "W/m": "power", "": "factor on the load"}
    known = loads[np.isfinite(loads)] if np.isfinite(loads).any() else np.ones(1)
    axis = axis_for(names.get(found.loading.unit, "source"), found.loading.unit, [np.median(known)], log=True)
    return replace(axis, limits=(known.min() / 2, known.max() * 5))


def _in_steps(curve: Curve) -> Curve:
    """A pulse may come at any time between two of the map's, so only the later and lower load is known to hold."""
    x, y = curve.x.repeat(2)[:-1], curve.y.repeat(2)[1:]
    lower = None if curve.lower is None else curve.lower.repeat(2)[1:]
    return replace(curve, x=x, y=y, lower=lower, dots=tuple(2 * own for own in curve.dots))


def _map_chart(found: LimitMap, safe: Array) -> Chart:
    times, case, curves = found.times, found.case, []
    dots = tuple(range(len(times))) if len(times) < 8 else ()

    def add(name: str, loads: Array, colour: str, width: float = 2.4, **style: Any) -> Array:
        curves.append(
            Curve(name, times, _drawable(loads), colour, width, dots=() if style.get("faint") else dots, **style)
        )
        return curves[-1].y

    lowest = _drawable(np.where(found.spalls, found.compression, np.inf).min(axis=0))
    if np.isfinite(lowest).any():
        add("spalling window", found.ceiling, "#e0b400", lower=lowest)
    shown, named = (
        [lowest, _drawable(found.ceiling), safe, _drawable(found.compression.min(axis=0))],
        some_frames(len(found.depths), 14 if len(found.depths) <= 14 else 8),
    )
    for index, colour in enumerate(series_colours(len(found.depths))):
        name, loads = f"compression at {show(found.depths[index], 'm', digits=2)}", found.compression[index]
        add("", loads, colour, 1.0, faint=True)
        if found.spalls[index].any():
            add(name * (index in named), np.where(found.spalls[index], loads, np.nan), colour, 1.6)
    least = [found.curve(*((limit, region) for limit in LIMITS))[0][-1] for region in range(len(case.parts))]
    for place, region in enumerate(sorted(np.argsort(least, kind="stable")[:_MOST_PARTS].tolist())):
        for limit, colours in zip(LIMITS, _LIMIT_COLOURS):
            loads = found.curve((limit, region))[0]
            if np.isfinite(_drawable(loads)).any():
                name = limit + f", {case.parts[region].name}" * (len(case.parts) > 1 or limit == "compression")
                drawn = add(name, loads, colours[place // 2], 1.4 if place else 2.4, dashed=bool(place % 2))
                shown += [drawn] if limit == "melting" and not region else []
    for row, colour in zip(found.cracks, cycle(("#3b5fd9", "#00808a", "#7b2fa0", "#8b4513"))):
        shown.append(add(f"{row[0]}, {case.parts[row[1]].name}", found.curve(row)[0], colour))
    if case.limits.spall_temperature:
        add(
            f"surface at {show(case.limits.spall_temperature, 'K')}",
            found.curve(("spall", 0))[0],
            "#d6479f",
            dashed=True,
        )
    if found.weibull:
        shown.append(add("Weibull spalling", found.weibull["load"], "#14602a", dashed=True))
    y = _load_axis(found, np.concatenate([*shown, np.fmin.reduce([own.y for own in curves])]))
    curves.insert(0, Curve("safe", times, safe, "#2a9d4b", lower=np.full(len(times), y.limits[0])))
    if found.turns is not None:
        curves = list(map(_in_steps, curves))
        times = times[max(int(np.isfinite(np.fmin.reduce(shown)).argmax()) - 1, 0) :]
    x = replace(time_axis(times, log=True), unit=Unit("s"))
    return Chart([Panel(x, y, curves, (_FOURIER,) * bool(times[0] < _FOURIER * (1 - 1e-9) < times[-1]))], 1, 470)


def _energy_figure(found: LimitMap, least: dict[str, float]) -> Figure:
    figure, axes = new_figure(1, 3, 3.4, sharey=True)
    axis = _load_axis(found, _drawable(found.ceiling))
    name, scale = axis.label, axis.unit.scale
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


def _stress_diagrams(folder: Path, page: Page, found: LimitMap) -> None:
    """At the load that reaches the first limit in the middle of the times that have one; up to that time, or under
    loads that change, up to the hottest moment before it."""
    loads = np.minimum(found.ceiling, found.overall("compression")[0])
    limited = np.flatnonzero((loads > 0) & (loads < np.inf))
    middle, limiting = limited[len(limited) // 2] if len(limited) else len(loads) // 2, bool(len(limited))
    load, end = float(loads[middle]) if limiting else found.loading.size, found.times[middle]
    case, warmth = scaled(found.case, load / found.loading.size), [of_quantity("temperature", zero=found.case.rest)]
    times = end * _AGES
    if found.turns is not None and (peak := search([compute(at_times(case, times))], warmth)[0].peak) and peak.time:
        start = found.turns[found.turns < peak.time * (1 - 1e-12)].max()
        times = np.unique(start + (peak.time - start) * _AGES)
    frames = compute(at_times(case, times))
    hottest = search([frames], warmth, frames_only=True)[0].peak
    assert hottest is not None
    page.heading("Stress through the depth")
    which = f"the load that reaches the first limit by t = {show(end, 's', digits=3)}"
    caption = f"At {show(load, found.loading.unit, digits=3)}, {which if limiting else 'the load of the case'}."
    caption += " The times lead up to the hottest moment." * bool(times[-1] < end) + " Tension is positive."
    scales = Scales(frames, hottest.point, abs(hottest.value))
    with as_typed(case.habits, times.tolist()):
        page.chart(depth_chart(scales), "depth", caption + scales.stretch_note)
    depths, sample = scales.depth_line
    columns = {name: sample.value(name) for name in ("temperature", "principal_max", "principal_min")}
    rows = (
        [load, time, depth, *(values[row, at] for values in columns.values())]
        for at, time in enumerate(frames.times)
        for row, depth in enumerate(depths)
    )
    write_csv(folder / "stress-diagrams.csv", ["load", "time", "depth", *columns], rows)


def write_limit_report(folder: Path, found: LimitMap, summary: dict[str, Any]) -> None:
    case = found.case
    page = Page(
        f"Limits: {case.title or Path(case.origin.name).stem}",
        f"The {case.limits.criteria} criteria, for the load {found.loading.name}",
    )
    page.verdict(*safe_load(summary))
    page.cards(limit_headlines(summary))
    page.warnings(found.warnings)
    page.heading("Limit map")
    caption = (
        "The load that first reaches each limit by a given time. A compression curve is faint where melting or "
        "tension comes first."
    )
    caption = f"{caption} {left_out(summary)}".strip()
    if found.turns is not None:
        caption += " The loads change in time, so between two of the map's times the later, lower load is drawn."
    caption += " Fourier's law is in doubt before 1 ms." * bool(found.times[0] < _FOURIER * (1 - 1e-9))
    page.chart(_map_chart(found, _drawable(np.array(summary["safe"]["load"], float))), "limit-map", caption)
    page.table(*limit_table(summary))
    if summary["least_specific_energy"]:
        page.heading("Specific energy")
        caption = (
            "Q = ∫ q dt / δ, the heat spent on each cubic metre thrown off, where spalling comes first. The star is "
            "the least; the right panel has the least for each thickness."
        )
        page.figure(_energy_figure(found, summary["least_specific_energy"]), "specific-energy", caption)
    if case.layers:
        _stress_diagrams(folder, page, found)
    page.materials(case)
    page.write(folder)
