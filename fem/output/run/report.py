"""report.html of a run."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from fem._types import Array
from fem.limits.fracture.column import against_depth
from fem.limits.fracture.gauges import is_layered_plate
from fem.optics.fringes import sensitivity
from fem.output import wording
from fem.output.failure import release_table
from fem.output.figures.maps import field_pictures, framed_fringes, fringe_picture, to_png
from fem.output.figures.page import Page, some_frames
from fem.output.figures.profiles import (
    crater_figure,
    depth_figure,
    frame_label,
    growth_figure,
    line_figure,
    peeling_figure,
    probe_figure,
)
from fem.output.folder import file_names
from fem.output.spread import spread_table
from fem.output.text import show, show_point
from fem.output.verdict import verdict_of
from fem.solver.fields import Fields
from fem.solver.readings import Histories
from fem.solver.solution import Frames

_MOST_SLIDES = _MOST_LINES = 12
_MOST_EDGES = 8


def _fringes(page: Page, frames: Frames, bounds: Array, phases: Array, labels: list[str]) -> None:
    hologram = frames.case.hologram
    pictures = [fringe_picture(phase, hologram.speckle) for phase in phases]
    for number, picture in enumerate(pictures, 1):
        page.save(f"fringes/frame-{number:04d}.png", to_png(picture))
    if len(pictures) > 1:
        first, *rest = (pictures[index] for index in some_frames(len(pictures), 100))
        first.save(page.folder / "fringes.gif", save_all=True, append_images=rest, duration=400, loop=0)
    chosen = some_frames(len(pictures), _MOST_SLIDES)
    titles = [labels[index] for index in chosen]
    page.heading("Holographic fringes")
    caption = (
        f"Double exposure against t = {show(hologram.reference_time, 's')}, at "
        f"{show(hologram.wavelength, 'm')}. In the middle, one fringe is "
        f"{show(2 * np.pi / sensitivity(hologram)[2], 'm')} of lift{' across the shear' * bool(hologram.shear)}. "
        "Black is a hole or lies off the body; even grey is where fringes are finer than the pixels."
    )
    page.slider("fringes", list(framed_fringes([pictures[index] for index in chosen], bounds, titles)), titles, caption)


def _profiles(page: Page, frames: Frames, hottest: Array, bounds: Array | None) -> None:
    case = frames.case
    if bounds is not None and case.layers and not case.lines and not case.removal:
        along = np.linspace(0 if case.body.coordinates == "rz" else bounds[0, 0], bounds[1, 0], 600)
        points = np.column_stack([along, np.tile(hottest[1:-1], (len(along), 1)), 0 * along])
        page.heading("Along the surface")
        page.figure(
            line_figure(frames, along, frames.fields.sample(points)),
            "surface",
            "The top face, through the hottest point.",
        )
    for number, (name, (title, distances, readings)) in enumerate(
        zip(file_names(line.name for line in case.lines[:_MOST_LINES]), frames.lines())
    ):
        if not number:
            page.heading("Along the case's lines")
        page.figure(
            line_figure(frames, distances, readings.sample),
            f"line-{name}",
            f"Line {title}. Gaps are holes, and in stress also singular zones.",
        )
    if len(case.lines) > _MOST_LINES:
        page.paragraph(f"{len(case.lines) - _MOST_LINES} further lines are not drawn; the folder lines has them all.")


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
        page.figure(
            peeling_figure(frames, *against_depth(frames.case, frames.fields)),
            "peeling",
            "The energy that a long crack would release at each depth. Dotted lines are interfaces.",
        )


def _destruction(page: Page, frames: Frames, summary: dict[str, Any]) -> None:
    if (own := summary.get("removal")) and any(own["history"]["depth"]):
        page.heading("Removal")
        shown = {"depth": ("depth removed", "m"), "speed": ("speed", "m/s"), "width": ("width", "m")}
        caption = "At the deepest point; the bands are the errors, and removal.csv has the numbers."
        page.figure(growth_figure(own["history"], shown), "removal", caption)
        if len(frames.case.body.coordinates) > 1:
            page.figure(crater_figure(frames), "crater", "The face in each frame. The two axes have their own scales.")
    if (own := summary.get("melt")) and any(own["history"]["depth"]) and not frames.case.time.steady:
        page.heading("Melt")
        shown = {"depth": ("depth of the melt", "m"), "width": ("width", "m")}
        page.figure(growth_figure(own["history"], shown), "melt", "The bands are the errors; melt.csv has the numbers.")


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
    rows = [
        [
            labels[frame],
            *(
                show(energy[name][frame], energy["unit"], size=max(energy["in"] + energy["out"]), digits=6)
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


def write_report(
    folder: Path,
    frames: Frames,
    histories: Histories | None,
    summary: dict[str, Any],
    picture: tuple[Array, Array] | None,
    progress: Callable[[str], None],
) -> None:
    progress("drawing the report")
    case = frames.case
    title = ("Partial result: " if summary["partial"] else "") + (case.title or Path(case.origin.name).stem)
    page = Page(folder, title, wording.accuracy_line(summary))
    page.verdict(*verdict_of(summary))
    page.cards(wording.headlines(case, summary))
    page.warnings(summary["warnings"])
    page.table(*wording.margin_table(case, summary))
    if summary.get("spread"):
        page.heading("What the uncertain inputs leave open")
        page.paragraph("Every other ± on this page is the error of the computation alone. These come from the data.")
        page.table(*spread_table(summary))
    if summary.get("interfaces"):
        page.table(*wording.interface_table(case, summary))
    _destruction(page, frames, summary)
    _cracks(page, frames, summary)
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
    hottest = np.array((summary["peaks"] or summary["extremes"])["temperature"]["at"])
    hottest[:-1] *= not case.removal  # the whole crater is as hot
    labels = [
        frame_label(frames, frame) + (" (outside the model)" if case.has_fronts else " (melted)") * melted
        for frame, melted in enumerate(summary["outside_model"])
    ]
    if case.layers:
        page.heading("Through the depth")
        caption = (
            f"Through the hottest point ({show_point(hottest, case.body.coordinates)}). Dotted lines are "
            "interfaces; tension is positive; a gap is a singular zone."
        )
        page.figure(depth_figure(frames, hottest), "depth", caption)
    if len(hottest) > 1:
        chosen = some_frames(len(frames.times), _MOST_SLIDES)
        pictures = list(field_pictures(frames.frames(chosen), hottest))
        for frame, content in zip(chosen, pictures):
            page.save(f"figures/fields-{frame + 1:04d}.png", content)
        page.heading("Fields")
        page.slider(
            "fields",
            pictures,
            [labels[frame] for frame in chosen],
            "All frames share one scale; that of stress is set outside the singular zones.",
        )
    _profiles(page, frames, hottest, picture[0] if picture else None)
    if picture:
        progress("drawing the fringes")
        _fringes(page, frames, *picture, labels)
    if case.probes:
        page.heading("Probes")
        page.table(*wording.probe_table(case, summary))
        if histories:
            page.figure(
                probe_figure(frames, histories[0], histories[1].sample),
                "probes",
                "The probes from t = 0, with dots at the frames; histories.csv has every quantity with its error.",
            )
    if summary.get("superposition") and case.probes:
        page.heading("Against superposition")
        page.paragraph("In the sum, each heater is blind to the other holes, and the ± allows for that. Last frame.")
        page.table(*wording.superposition_table(case, summary))
    _accounts(page, summary, labels)
    page.materials(case)
    page.write()
