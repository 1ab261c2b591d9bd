"""report.html of a run."""

from pathlib import Path
from typing import Any

import numpy as np

from fem.case.bodies import Tube
from fem.case.requests import Hologram
from fem.case.schema import Case
from fem.limits.fracture.column import against_depth
from fem.limits.fracture.gauges import is_layered_plate
from fem.optics.fringes import sensitivity
from fem.output import wording
from fem.output.failure import release_table
from fem.output.folder import file_names
from fem.output.page.page import Page
from fem.output.plots import DISTINCT, some_frames
from fem.output.run.cuts import maps_of
from fem.output.run.holograms import Fringes
from fem.output.run.profiles import crater_chart, depth_chart, growth_chart, line_chart, peeling_chart, probe_chart
from fem.output.run.scales import Scales, frame_label, place_axis
from fem.output.run.schedule import load_chart
from fem.output.sketch.body import sketch_of
from fem.output.spread import spread_table
from fem.output.text import show, show_point
from fem.output.verdict import verdict_of
from fem.solver.fields import Fields
from fem.solver.readings import Histories
from fem.solver.solution import Frames

_MOST_SLIDES = _MOST_LINES = 12
_MOST_EDGES = 8


def _fringes(page: Page, hologram: Hologram, fringes: Fringes, labels: list[str]) -> None:
    page.heading("Holographic fringes")
    caption = (
        f"Simulated double exposure against t = {show(hologram.reference_time, 's')}, at "
        f"{show(hologram.wavelength, 'm')}. In the middle, one fringe is "
        f"{show(2 * np.pi / sensitivity(hologram)[2], 'm')} of lift{' across the shear' * bool(hologram.shear)}. "
        "Black is a hole or lies off the body; even grey is where fringes are finer than the pixels."
    )
    axes = [place_axis(name, *ends) for name, ends in zip("xy", fringes.bounds.T)]
    page.pictures("fringes", list(fringes.pictures.values()), axes, [labels[own] for own in fringes.pictures], caption)


def _setting(page: Page, frames: Frames) -> None:
    sketch, caption = sketch_of(frames)
    page.sketch(sketch, "body", caption)
    if chart := load_chart(frames):
        page.chart(chart, "loads", "The loads against time.")


def _fields(page: Page, scales: Scales, labels: list[str]) -> None:
    case = scales.frames.case
    if case.layers:
        page.heading("Through the depth")
        where = f"Through the hottest point ({show_point(scales.hottest, case.body.coordinates)}). "
        caption = where * (len(scales.hottest) > 1) + "Tension is positive; a gap is a hole or a singular zone."
        page.chart(depth_chart(scales), "depth", caption + (scales.stretch_note or " Dotted lines are interfaces."))
    if len(scales.hottest) > 1 and (found := maps_of(scales, labels))[0].cuts:
        maps, chosen = found
        caption = "All frames share one scale; that of stress is set outside the singular zones. A value under the "
        caption += "pointer is read off the drawing; a [[probe]] gives one with its error." + scales.stretch_note
        if len(chosen) < len(labels):
            caption += f" {len(chosen)} of the {len(labels)} frames are shown; fields.pvd has them all."
        page.heading("Maps")
        saved = {index: f"fields-{chosen[index] + 1:04d}" for index in some_frames(len(chosen), _MOST_SLIDES)}
        page.maps(maps, "fields", caption, saved)


def _profiles(page: Page, scales: Scales) -> None:
    frames, case, hottest = scales.frames, scales.frames.case, scales.hottest
    if case.layers and len(hottest) > 1 and not (case.lines or case.removal or isinstance(case.body, Tube)):
        # The cells' own points follow a spot that even steps would miss.
        nodes = np.concatenate([block.nodes(3)[..., 0].ravel() for block in frames.body.mesh.blocks])
        nodes = np.unique(nodes.round(12))
        along = np.union1d(nodes[:: 1 + len(nodes) // 400], np.linspace(nodes[0], nodes[-1], 300))
        points = np.column_stack([along, np.tile(hottest[1:-1], (len(along), 1)), 0 * along])
        page.heading("Along the surface")
        page.chart(
            line_chart(scales, along, frames.read(points)), "surface", "The top face, through the hottest point."
        )
    names = file_names(line.name for line in case.lines[:_MOST_LINES])
    for number, (name, (title, distances, readings)) in enumerate(zip(names, frames.lines())):
        if not number:
            page.heading("Along the case's lines")
        caption = f"Line {title}. Gaps are holes, and in stress also singular zones."
        page.chart(line_chart(scales, distances, readings), f"line-{name}", caption)
    if len(case.lines) > _MOST_LINES:
        page.paragraph(f"{len(case.lines) - _MOST_LINES} further lines are not drawn; the folder lines has them all.")


def _probes(page: Page, scales: Scales, histories: Histories | None, summary: dict[str, Any]) -> None:
    case = scales.frames.case
    page.heading("Probes")
    page.table(*wording.probe_table(case, summary))
    if histories:
        which = f"first {len(DISTINCT)} " * (len(case.probes) > len(DISTINCT))
        caption = f"The {which}probes from t = 0, with dots at the frames; histories.csv has the numbers and errors."
        page.chart(probe_chart(scales, *histories), "probes", caption)
    if summary.get("superposition"):
        page.heading("Against superposition")
        page.paragraph("In the sum, each heater is blind to the other holes, and the ± allows for that. Last frame.")
        page.table(*wording.superposition_table(case, summary))


def _cracks(page: Page, frames: Frames, summary: dict[str, Any]) -> None:
    header, rows = release_table(frames.case, summary)
    if not rows:
        return
    page.heading("Cracks")
    page.table(header, rows)
    page.paragraph(
        "A crack runs once its energy release rate passes the toughness. Its mode angle is 0° for pure opening and "
        "±90° for pure sliding; beyond that its tip is pressed shut."
    )
    if isinstance(frames.fields, Fields) and is_layered_plate(frames.case):
        page.chart(
            peeling_chart(frames, *against_depth(frames.case, frames.fields)),
            "peeling",
            "The energy that a long crack would release at each depth. Dotted lines are interfaces.",
        )


def _destruction(page: Page, frames: Frames, summary: dict[str, Any]) -> None:
    if (own := summary.get("removal")) and any(own["history"]["depth"]):
        page.heading("Removal")
        shown = {"depth": ("depth removed", "m"), "speed": ("speed", "m/s"), "width": ("width", "m")}
        caption = "At the deepest point; the bands are the errors, and removal.csv has the numbers."
        page.chart(growth_chart(own["history"], shown), "removal", caption)
        if len(frames.case.body.coordinates) > 1:
            page.chart(crater_chart(frames), "crater", "The face in each frame. The two axes have their own scales.")
    if (own := summary.get("melt")) and any(own["history"]["depth"]) and not frames.case.time.steady:
        page.heading("Melt")
        shown = {"depth": ("depth of the melt", "m"), "width": ("width", "m")}
        page.chart(growth_chart(own["history"], shown), "melt", "The bands are the errors; melt.csv has the numbers.")


def _accounts(page: Page, summary: dict[str, Any], labels: list[str]) -> None:
    if summary["boiling"]:
        page.heading("Boiling")
        header = ["Cooling", "saturation", "peak flux", "end of the curve", "hydrodynamic formula", "empirical formula"]
        fluxes = (
            (name, own, (own["peak_flux"], own["critical_flux"], *own["formulas"].values()))
            for name, own in summary["boiling"].items()
        )
        page.table(
            header,
            [
                [name, show(own["saturation_temperature"], "K"), *(show(flux, "W/m^2") for flux in values)]
                for name, own, values in fluxes
            ],
        )
        page.paragraph("The run takes the end of the boiling curve as the crisis; the two formulas are for comparison.")
    energy = summary["energy"]
    page.heading("Energy balance")
    names = [name for name in ("in", "out", "stored", "removed") if name in energy]
    size = max(abs(own) for name in names for own in energy[name])
    rows = [
        [
            labels[frame],
            *(
                show(energy[name][frame] * (abs(energy[name][frame]) > 1e-9 * size), energy["unit"], size=size)
                for name in names
            ),
            f"{energy['imbalance'][frame]:.0e}",
        ]
        for frame in some_frames(len(labels), 5)
    ]
    page.table(["", "heat in", "heat out", *names[2:], "imbalance, relative"], rows)
    if summary["expectations"]:
        page.heading("Expectations")
        page.table(wording.EXPECTATION_HEADER, [wording.expectation_row(row) for row in summary["expectations"]])


def _details(page: Page, case: Case, summary: dict[str, Any]) -> None:
    if summary.get("interfaces"):
        header, rows = wording.interface_table(case, summary)
        if rows:
            page.heading("Interfaces")
            page.table(header, rows)
    if summary.get("edges"):
        page.heading("Edges")
        page.paragraph(
            "Stress is infinite in theory at these places, and the verdicts above leave them out. The table has the "
            "mean stress about the worst of them, which ranks designs but does not predict failure."
        )
        header, rows = wording.edge_table(case, summary)
        page.table(header, rows[:_MOST_EDGES])
        if len(rows) > _MOST_EDGES:
            page.paragraph(f"{len(rows) - _MOST_EDGES} lesser ones are not listed; summary.json has them all.")
    if "cross_check" in summary:
        page.heading("A second opinion")
        page.paragraph(
            "A second solver, with plain quadratic elements from scikit-fem and plain time steps, has solved the same "
            "case. Its ± comes from halving its cells and steps. The two agree if they differ by no more than their "
            "two errors at 98 % of the points and frames compared, and nowhere by more than the second's error and "
            "three times this solver's. The closest call is where they use most of their two errors. A share of the "
            "fields is one of the frame's largest rise, displacement or stress. Probes are shown in the last frame. "
            "Extremes between the frames are not cross-checked."
        )
        page.table(*wording.cross_check_table(case, summary))


def _opening(case: Case, summary: dict[str, Any]) -> Page:
    title = ("Partial result: " if summary["partial"] else "") + (case.title or Path(case.origin.name).stem)
    page = Page(title, wording.accuracy_line(summary))
    page.verdict(*verdict_of(summary))
    return page


def headlines_of(case: Case, summary: dict[str, Any]) -> Page:
    """The part of the report that needs no drawing."""
    page = _opening(case, summary)
    page.cards(wording.headlines(case, summary))
    return page


def report_of(frames: Frames, histories: Histories | None, summary: dict[str, Any], fringes: Fringes | None) -> Page:
    case = frames.case
    page = _opening(case, summary)
    _setting(page, frames)
    page.cards(wording.headlines(case, summary))
    page.warnings(summary["warnings"])
    page.table(*wording.margin_table(case, summary))
    if summary.get("spread"):
        page.heading("What the uncertain inputs leave open")
        page.paragraph("Every other ± on this page is the error of the computation alone. These come from the data.")
        page.table(*spread_table(summary))
    _destruction(page, frames, summary)
    _cracks(page, frames, summary)
    peaks = summary["peaks"] or summary["extremes"]
    hottest = np.array(peaks["temperature"]["at"])
    hottest[:-1] *= not case.removal  # the whole crater is as hot
    motion = peaks.get("displacement", {}).get("value") or 0.0
    scales = Scales(frames, hottest, abs(peaks["temperature"]["value"] - case.rest), motion)
    labels = [
        frame_label(frames, frame) + (" (outside the model)" if case.has_fronts else " (melted)") * melted
        for frame, melted in enumerate(summary["outside_model"])
    ]
    if fringes:
        _fringes(page, case.hologram, fringes, labels)
    _fields(page, scales, labels)
    _profiles(page, scales)
    if case.probes:
        _probes(page, scales, histories, summary)
    _details(page, case, summary)
    _accounts(page, summary, labels)
    page.materials(case)
    return page
