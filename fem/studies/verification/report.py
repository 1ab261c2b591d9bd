"""report.html of the verification."""

import platform
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from fem.output.figures.canvas import new_figure
from fem.output.page.page import Page
from fem.output.plots import series_colours
from fem.output.text import show
from fem.studies.verification.files import HEADER, cells, verification_table


def _plate_figure(curves: list[dict[str, Any]]) -> Figure:
    figure, axes = new_figure(1, 2, 3.9)
    for each, curve, name in zip(axes, curves, ("temperature rise / its largest", "in-plane stress / its largest")):
        depths, chosen = np.array(curve["depths"][1:]) * 1e3, range(0, len(curve["times"]), 2)
        for index, colour in zip(chosen, series_colours(len(chosen))):
            exact, solver = (
                np.array(curve[key][index][1:]) / np.abs(curve["exact"][index]).max() for key in ("exact", "solver")
            )
            each.semilogx(depths, exact, color=colour, label=f"t = {show(curve['times'][index], 's')}")
            each.semilogx(depths[::2], solver[::2], "o", color=colour, markersize=3.5, markerfacecolor="none")
        each.set(xlabel="depth, mm", ylabel=name)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right upper", fontsize="small", frameon=False)
    return figure


def _convergence_figure(checks: list[dict[str, Any]]) -> Figure:
    across = min(len(checks), 3)
    figure, axes = new_figure(-(-len(checks) // across), across, 3.6 * -(-len(checks) // across))
    for each, check in zip(axes, checks):
        for study in check["convergence"]:
            steps, errors = np.array(study["steps"]), np.array(study["errors"], float)
            (line,) = each.loglog(
                steps,
                errors,
                "o-",
                markersize=3,
                label=f"{study['quantity']}: {study['observed']:.2f} ({study['theory']})",
            )
            each.loglog(
                steps, errors[-1] * (steps / steps[-1]) ** study["theory"], ":", color=line.get_color(), linewidth=1
            )
        each.set(
            title=check["title"],
            xlabel="time step" if "time" in check["title"] else "cell size",
            ylabel="relative error",
        )
        each.set_xticks(steps, [f"1/{round(1 / step)}" for step in steps])
        each.xaxis.set_minor_formatter(NullFormatter())
        each.set_ylim(bottom=each.get_ylim()[0] / (1 + 1.5 ** (2 * len(check["convergence"]))))
        each.title.set_fontsize("medium")
        each.legend(fontsize="x-small", frameon=False, loc="lower right")
    for each in axes[len(checks) :]:
        each.remove()
    return figure


def write_verification_report(folder: Path, summary: dict[str, Any]) -> None:
    checks = summary["checks"]
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "scikit-fem"))
    page = Page(
        f"Verification of coatfem {summary['version']}",
        f"Python {platform.python_version()} on {platform.system()}; {libraries}",
    )
    count = sum(len(check["rows"]) for check in checks)
    page.cards(
        [
            (
                "Checks passed",
                f"{sum(check['passed'] for check in checks)} of {len(checks)}",
                f"{count} values against independent references",
            )
        ]
    )
    page.paragraph(
        "Each row is the value of a check that comes closest to its limit. Every value is listed further down."
    )
    header, rows = verification_table(summary)
    page.table(header[:-1], [row[:-1] for row in rows])
    for check in (check for check in checks if "curves" in check):
        page.heading(check["title"])
        page.figure(
            _plate_figure(check["curves"]),
            "plate",
            "A free granite plate, 10 mm thick, under 200 kW/m². Lines are the closed form, circles the solver.",
        )
    if studies := [check for check in checks if "convergence" in check]:
        page.heading("Convergence on manufactured solutions")
        page.figure(
            _convergence_figure(studies),
            "convergence",
            "The legends give the observed order, and in brackets the theoretical one, which the dotted lines follow.",
        )
    for check in checks:
        page.heading(f"{check['name']}: {check['title'] or ''}")
        page.paragraph(
            "Reference: " + "; ".join(dict.fromkeys(row["source"] for row in check["rows"] if row["source"])) + "."
        )
        page.table(["", *HEADER], [[row["what"], *cells(row)] for row in check["rows"]])
    page.write(folder)
