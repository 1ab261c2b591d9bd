"""Colour maps of a run's fields, and its fringe pictures."""

import io
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation
from PIL import Image

from fem._types import Array
from fem.optics.fringes import render
from fem.output.figures.page import encode, in_units, new_figure
from fem.output.figures.profiles import frame_label
from fem.output.vtk import Tessellation, tessellate
from fem.solver.fields import Fields, quantity_of
from fem.solver.solution import Frames

_SHOWN = ("temperature", "temperature", "K", "inferno"), ("von_mises", "von Mises stress", "Pa", "viridis")


def _colour_bar(
    figure: Any, axes: Any, artists: list[Any], values: list[Array], regular: list[Array], shown: tuple[str, ...]
) -> list[Array]:
    """One scale for all frames, set outside the singular zones. Returns the values in its unit."""
    _, name, unit, colours = shown
    known = np.concatenate([own[mask | (unit == "K")].ravel() for own, mask in zip(values, regular)])
    known = known[np.isfinite(known)] if np.isfinite(known).any() else np.zeros(1)
    limits, unit = in_units([known.min(), known.max()], unit)
    scale = known.max() / limits[1] if limits[1] else 1.0
    for artist in artists:
        artist.set_cmap(colours)
        artist.set_clim(limits[0], max(limits[1], limits[0] + 1e-6 * max(abs(limits[0]), 1)))
    figure.colorbar(artists[0], ax=axes, label=f"{name}, {unit}", aspect=12, format="%.5g")
    return [own / scale for own in values]


def _triangulation(drawn: Tessellation) -> Triangulation:
    """In millimetres."""
    corners = {"triangle": [[0, 1, 2]], "quad": [[0, 1, 2], [0, 2, 3]]}
    triangles = np.concatenate([vertices[:, corners[shape]].reshape(-1, 3) for shape, vertices, _ in drawn.cells])
    return Triangulation(drawn.points[:, 0] * 1e3, drawn.points[:, 1] * 1e3, triangles)


def _section(frames: Frames) -> tuple[Any, list[tuple[Any, Array]]]:
    drawn = tessellate(frames.body, 8000)
    triangles = _triangulation(drawn).triangles
    names, points = frames.case.body.coordinates, drawn.points * 1e3
    if frames.case.body.shape == "tube":
        names, points = names[::-1], points[:, ::-1]
    width, height = np.ptp(points, axis=0)
    upright = width < 1.5 * height
    figure, axes = new_figure(*((1, 2) if upright else (2, 1)), 4.6)
    states = np.stack([drawn.states(frame) for frame in range(len(frames.times))], axis=-1)
    series = []
    for each, shown in zip(axes, _SHOWN):
        values = quantity_of(states, shown[0])
        artist = each.tripcolor(Triangulation(points[:, 0], points[:, 1], triangles), values[:, 0], shading="gouraud")
        series.append((artist, _colour_bar(figure, each, [artist], [values], [~drawn.singular], shown)[0]))
        stretched = max(width / height, height / width) > 8
        each.set(
            xlabel=f"{names[0]}, mm",
            ylabel=f"{names[1]}, mm" + " (stretched)" * int(stretched),
            aspect="auto" if stretched else "equal",
        )
        each.margins(0)
        each.grid(False)
        # Ticks chosen by the axes' height would change after the layout, and push the label off the figure.
        each.locator_params(axis="y", nbins=5)
    return figure, series


def _cuts(frames: Frames, point: Array) -> tuple[Any, list[tuple[Any, Array]]]:
    case, fields = frames.case, frames.fields
    bounds = (
        fields.mesh.bounds
        if isinstance(fields, Fields)
        else np.column_stack([np.outer([-0.5, 0.5], case.body.size), [-case.depths[-1], 0]])
    )
    x, y, z = (
        np.linspace(low, high, max(40, int(170 * (high - low) / np.ptp(bounds, axis=0).max())))
        for low, high in bounds.T
    )
    if case.layers:
        shares = np.linspace(1e-6, 1 - 1e-6, max(100 // len(case.layers), 4)) ** 1.3
        z = -np.concatenate([upper + shares * (lower - upper) for upper, lower in zip(case.depths, case.depths[1:])])
    level = 0.0 if case.layers else point[2]
    plans = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2), np.column_stack([x, np.full(len(x), point[1])])
    grids = [fields.on_grid(plan, levels) for plan, levels in zip(plans, (np.array([level]), z))]
    regular = [~singular.T.ravel() for _, singular in grids]
    figure, axes = new_figure(2, 2, 5.4, height_ratios=[3, 2])
    series: list[tuple[Any, Array]] = []
    for column, shown in enumerate(_SHOWN):
        own = axes[column::2]
        artists = [
            each.pcolormesh(x * 1e3, rows * 1e3, np.zeros((len(rows), len(x))), shading="nearest")
            for each, rows in zip(own, (y, z))
        ]
        series += zip(
            artists,
            _colour_bar(
                figure,
                own,
                artists,
                [quantity_of(states, shown[0]).swapaxes(0, 1).reshape(-1, len(frames.times)) for states, _ in grids],
                regular,
                shown,
            ),
        )
        own[0].set(ylabel="y, mm", aspect="equal", title=f"plane z = {level * 1e3:.3g} mm")
        own[1].set(ylabel="z, mm", title=f"cut at y = {round(point[1] * 1e3, 2) + 0.0:.3g} mm")
        for each in own:
            each.set_xlabel("x, mm")
            each.title.set_fontsize("medium")
            each.grid(False)
    return figure, series


def _animated(figure: Figure, artists: list[Any]) -> Callable[[], bytes]:
    """Draws the figure once; each snapshot then redraws only these artists, several times faster."""
    figure.set_dpi(110)
    canvas = FigureCanvasAgg(figure)
    for artist in artists:
        artist.set_animated(True)
    canvas.draw()
    background = canvas.copy_from_bbox(figure.bbox)

    def snapshot() -> bytes:
        canvas.restore_region(background)
        for artist in artists:
            figure.draw_artist(artist)
        return to_png(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"))

    return snapshot


def _craters(frames: Frames) -> Iterator[bytes]:
    """Each frame is drawn on its own cells, within the outline of the body as it was."""
    drawn = [still and tessellate(still, 5000) for still in frames.body.stills]
    states = [own.states(0)[..., None] for own in drawn if own] or [np.full((1, 10, 1), np.nan)]
    (left, bottom), (right, top) = frames.body.mesh.bounds * 1e3
    figure, axes = new_figure(*((1, 2) if right - left < 1.5 * (top - bottom) else (2, 1)), 4.6)
    scales = []
    for each, shown in zip(axes, _SHOWN):
        values, colours = [quantity_of(own, shown[0])[:, 0] for own in states], ScalarMappable()
        regular = [~own.singular for own in drawn if own] or [np.ones(1, bool)]
        scales.append((colours, iter(_colour_bar(figure, each, [colours], values, regular, shown))))
        each.set(xlabel="r, mm", ylabel="z, mm", xlim=(left, right), ylim=(bottom, top))
        each.set_aspect("auto" if right - left > 8 * (top - bottom) else "equal")
        each.grid(False)
    for frame, own in enumerate(drawn):
        figure.suptitle(frame_label(frames, frame) + ": not solved, since the crater has gone through" * (not own))
        artists = [
            each.tripcolor(_triangulation(own), next(values), shading="gouraud", cmap=colours.cmap, norm=colours.norm)
            for each, (colours, values) in zip(axes, scales)
            if own
        ]
        yield encode(figure, "png", 110)
        for artist in artists:
            artist.remove()


def field_pictures(frames: Frames, point: Array) -> Iterator[bytes]:
    """One picture for each frame: of the section, or of two cuts through a solid near `point`."""
    if frames.body.sinking:
        yield from _craters(frames)
        return
    figure, series = _section(frames) if len(point) == 2 else _cuts(frames, point)
    title = figure.suptitle(frame_label(frames, 0))
    snapshot = _animated(figure, [title, *(artist for artist, _ in series)])
    for frame in range(len(frames.times)):
        for artist, values in series:
            artist.set_array(values[:, frame])
        title.set_text(frame_label(frames, frame))
        yield snapshot()


def to_png(picture: Image.Image) -> bytes:
    buffer = io.BytesIO()
    picture.save(buffer, "png", compress_level=3)
    return buffer.getvalue()


def fringe_picture(phase: Array, speckle: float) -> Image.Image:
    """One pixel for each point of the surface grid, with y up."""
    return Image.fromarray(np.rint(255 * render(phase, speckle)[::-1]).astype(np.uint8))


def framed_fringes(pictures: list[Image.Image], bounds: Array, titles: list[str]) -> Iterator[bytes]:
    """The same pictures with axes."""
    width, height = np.ptp(bounds, axis=0)
    figure, (axes,) = new_figure(height=float(np.clip(0.9 + 8.2 * height / width, 2.5, 6.0)))
    artist = axes.imshow(
        pictures[0], cmap="gray", vmin=0, vmax=255, extent=bounds.T.ravel() * 1e3, interpolation_stage="data"
    )
    axes.set(xlabel="x, mm", ylabel="y, mm")
    axes.grid(False)
    heading = figure.suptitle("Simulated fringes")
    snapshot = _animated(figure, [artist, heading])
    for picture, title in zip(pictures, titles):
        artist.set_data(picture)
        heading.set_text(f"Simulated fringes, {title}")
        yield snapshot()
