"""report.html of a sweep: each result against the first parameter, with a curve for each value of the others."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fem.case.quantities import si_unit
from fem.output.figures.canvas import in_units, label, new_figure
from fem.output.page.page import Page
from fem.output.plots import series_colours
from fem.output.text import show
from fem.studies.sweep.files import flat_row, sweep_table

_MOST_CURVES = 12


def _figure(rows: list[dict[str, Any]], parameters: dict[str, str], columns: list[tuple[str, str, str]]) -> Figure:
    """`columns` are (name, title, unit)."""
    first, *others = parameters
    across = min(len(columns), 3)
    figure, axes = new_figure(-(-len(columns) // across), across, 0.9 + 2.6 * -(-len(columns) // across))
    numeric = all(isinstance(row[first], float | int) for row in rows)
    places, unit = (
        in_units([row[first] for row in rows], parameters[first])
        if numeric
        else (np.array([label(str(row[first])) for row in rows]), "")
    )
    names = [
        ", ".join(
            show(row[path], parameters[path]) if isinstance(row[path], float) else str(row[path]) for path in others
        )
        for row in rows
    ]
    groups = {name: np.flatnonzero(np.array(names) == name) for name in dict.fromkeys(names)}
    joined = numeric and len(groups) <= _MOST_CURVES
    groups = groups if len(groups) <= _MOST_CURVES else {"": np.arange(len(rows))}
    for each, (column, title, own_unit) in zip(axes, columns):
        values, shown = in_units([row.get(column, np.nan) for row in rows], own_unit)
        for (name, members), colour in zip(groups.items(), series_colours(len(groups))):
            members = members[np.argsort(places[members])] if numeric else members
            each.plot(
                places[members],
                values[members],
                marker="o",
                markersize=3,
                linestyle="-" if joined else "",
                color=colour,
                label=label(name),
            )
        if column.startswith("margin."):
            each.axhline(0, color="crimson", linewidth=1)
        each.set(xlabel=label(first) + f", {unit}" * bool(unit), ylabel=label(title) + f", {shown}" * bool(shown))
        each.xaxis.label.set_fontsize("small")
    for each in axes[len(columns) :]:
        each.remove()
    if len(groups) > 1:
        figure.legend(
            *axes[0].get_legend_handles_labels(),
            title=label(", ".join(others)),
            loc="outside upper center",
            ncols=6,
            fontsize="small",
            frameon=False,
        )
    return figure


def write_sweep_report(folder: Path, summary: dict[str, Any]) -> None:
    page = Page(
        f"Sweep: {summary['title'] or 'case'}",
        f"{len(summary['cases'])} cases, {summary['failed']} failed. sweep.csv has every value.",
    )
    rows = [flat_row(own) for own in summary["cases"] if not own["error"]]
    notes = {
        "melted": "melt, and are outside the model from then on",
        "extreme.von_mises.singular": "have their peak stress beside a singular place",
    }
    counts = {text: sum(bool(row.get(column)) for row in rows) for column, text in notes.items()}
    counts["do not meet the tolerance"] = sum(not row["tolerance_met"] for row in rows)
    page.warnings([*summary["warnings"], *(f"{count} of the cases {text}." for text, count in counts.items() if count)])
    names = list(dict.fromkeys(name for row in rows for name in row))
    peaks = [
        ("extreme.temperature", "hottest", "K"),
        ("extreme.von_mises", "largest von Mises stress", "Pa"),
        ("extreme.displacement", "largest displacement", "m"),
    ]
    margins = [(name, "margin: " + name[7:].replace(".", ", "), "") for name in names if name.startswith("margin.")]
    shown = ("temperature", "displacement_z", "von_mises")
    probes = [
        (name, name[6:], si_unit(name.split(".")[-1]))
        for name in names
        if name.startswith("probe.") and name.endswith(shown)
    ]
    for title, columns, caption in (
        ("Peaks", peaks, "Over the whole body and all times."),
        ("Margins", margins, "The share of each limit that is left; below the red line, the limit is passed."),
        ("Probes", probes, "At the last frame."),
    ):
        if rows and columns:
            page.heading(title)
            page.figure(_figure(rows, summary["parameters"], columns[:9]), title.lower(), caption)
    page.heading("Cases")
    page.table(*sweep_table(summary, 500))
    page.write(folder)
