"""A drawing of a user's geometry with the name of each face and solid on it, so that a case can refer to them."""

import re
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from scipy import ndimage

from fem._types import Array
from fem.elements.mesh import unit
from fem.geometry.imported.drawing import Drawing
from fem.output.figures.canvas import encode, label
from fem.output.groups import facets_of, group_names, owners_of
from fem.output.tessellation import outlines

# From these four directions every outward side is seen at least once.
_VIEWS = np.array([[1.0, -1.3, 0.9], [-1.0, 1.3, 0.9], [1.3, 1.0, -0.9], [-1.3, -1.0, -0.9]])
_PIXELS = 600
_MOST_LABELS = 150


def _colours(palette: str, owners: Array) -> Array:
    colours = colormaps[palette](owners % min(colormaps[palette].N, 8 if palette != "tab20" else 20))
    return np.where(owners[:, None] < 0, (0.88, 0.88, 0.88, 1.0), colours)


def _tag(axes: Any, place: Array, name: str, colour: Any, shift: Any = (0, 0)) -> None:
    box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": colour, "linewidth": 1.0}
    line = {"arrowstyle": "-", "color": colour, "shrinkB": 0} if np.any(shift) else None
    text = label(re.sub(r"^face (\d+)$", r"\1", name))
    style = {"ha": "center", "va": "center", "size": 8, "bbox": box, "arrowprops": line}
    axes.annotate(text, tuple(place), tuple(shift), textcoords="offset points", annotation_clip=False, **style)


def _draw_section(figure: Figure, drawing: Drawing, axis_names: list[str]) -> None:
    areas, faces = group_names(drawing, 2), group_names(drawing, 1)
    extents = np.ptp(np.concatenate([block.geometry.reshape(-1, 2) for block in drawing.blocks]), axis=0)
    figure.set_figheight(float(np.clip(1.2 + 9 * extents[1] / extents[0], 3.6, 7)))
    axes = figure.add_subplot(xlabel=axis_names[0], ylabel=axis_names[1])
    polygons = [own for block in drawing.blocks for own in 1e3 * outlines(block)]
    owners = owners_of(drawing, 2, np.concatenate([block.vertices.sum(axis=1) for block in drawing.blocks]))
    axes.add_collection(PolyCollection(polygons, facecolors=_colours("Pastel2", owners), edgecolors="face"))
    for index, place in _roomiest(polygons, owners, extents).items():
        _tag(axes, place, areas[index], "0.5")
    facets = facets_of(drawing, np.concatenate([drawing.outline, *(drawing.groups[1, name] for name in faces)]))
    owners = owners_of(drawing, 1, np.concatenate([own.vertices.sum(axis=1) for own, _, _ in facets]))
    lines = np.concatenate([1e3 * own.at(np.linspace(0, 1, 7)[:, None]) for own, _, _ in facets])
    normals, colours = np.concatenate([own for _, own, _ in facets]), _colours("Dark2", owners)
    axes.add_collection(LineCollection(list(lines), colors=colours, linewidths=2))
    axes.autoscale_view()
    axes.margins(0.08)
    axes.set_aspect("equal" if extents.max() < 12 * extents.min() else "auto")
    taken, scale = [np.full(2, np.inf)], 1e3 * (extents.max() if extents.max() < 12 * extents.min() else extents)
    for index, name in enumerate(faces[:_MOST_LABELS]):
        if len(own := np.flatnonzero(owners == index)):
            # Near the face's middle, unless another label is there.
            spots = lines[own, 3] / scale + 0.03 * normals[own]
            crowding = np.clip(0.06 - np.linalg.norm(spots[:, None] - taken, axis=2).min(axis=1), 0, None)
            best = int((np.linalg.norm(spots - spots.mean(axis=0), axis=1) + 100 * crowding).argmin())
            reach = 14 + 16 * (crowding[best] > 0.03) * (1 + len(taken) % 2)
            taken.append(spots[best])
            _tag(axes, lines[own[best], 3], name, colours[own[best]], reach * normals[own[best]])


def _roomiest(polygons: list[Array], owners: Array, extents: Array | None = None) -> dict[int, Array]:
    """For each owner that shows when the polygons are painted in order, the point that lies deepest inside it."""
    points = np.concatenate(polygons)
    low, high = points.min(axis=0), points.max(axis=0)
    high = low + (high - low).max() if extents is None or extents.max() < 12 * extents.min() else high
    canvas = FigureCanvasAgg(Figure(figsize=(1, 1), dpi=_PIXELS, facecolor="black"))
    axes = canvas.figure.add_axes((0, 0, 1, 1), xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    codes = np.column_stack([(owners + 1) % 256, (owners + 1) // 256 % 256, 0 * owners]) / 255
    axes.add_collection(PolyCollection(polygons, facecolors=codes, linewidths=0, antialiased=False))
    axes.set_axis_off()
    canvas.draw()
    image = np.pad(np.asarray(canvas.buffer_rgba())[::-1, :, :2].astype(int) @ [1, 256], 1)
    depth = ndimage.distance_transform_edt(ndimage.maximum_filter(image, 2) == ndimage.minimum_filter(image, 2))
    shown = np.setdiff1d(image, 0)[:_MOST_LABELS]
    spots = ndimage.maximum_position(depth, image, shown) if len(shown) else []
    return {
        int(code) - 1: low + (np.array(spot[::-1]) - 0.5) / _PIXELS * (high - low)
        for code, spot in zip(shown, spots)
        if depth[spot] > 1
    }


def _draw_solid(figure: Figure, drawing: Drawing) -> None:
    facets = facets_of(drawing, drawing.outline)
    polygons = [polygon for own, _, _ in facets for polygon in 1e3 * outlines(own)]
    normals, cells = (np.concatenate([own[place] for own in facets]) for place in (1, 2))
    centres, keys = (np.concatenate(own) for own in zip(*((f.centres, f.vertices.sum(axis=1)) for f, _, _ in facets)))
    panels = [(2, view) for view in _VIEWS] + [(3, view) for view in _VIEWS[::2]] * (len(group_names(drawing, 3)) > 1)
    figure.set_figheight(1.9 * len(panels))
    for number, (dimension, view) in enumerate(panels, 1):
        towards, right = unit(view), unit(np.cross([0, 0, 1], view))
        screen = np.column_stack([right, np.cross(towards, right)])
        seen = np.flatnonzero(normals @ towards > -0.05)
        seen = seen[np.argsort(centres[seen] @ towards)]
        owners = owners_of(drawing, dimension, (keys if dimension == 2 else cells)[seen])
        flat, colours = [polygons[index] @ screen for index in seen], _colours("tab20", owners)
        colours[:, :3] *= 0.7 + 0.3 * np.abs(normals[seen] @ towards)[:, None]
        axes = figure.add_subplot(len(panels) // 2, 2, number, aspect="equal")
        axes.add_collection(PolyCollection(flat, facecolors=colours, edgecolors="face", linewidths=0.4))
        for index, place in _roomiest(flat, owners).items():
            _tag(axes, place, group_names(drawing, dimension)[index], "0.3")
        sides = " ".join(f"{'+' if value > 0 else '−'}{name}" for name, value in zip("xyz", view))
        axes.set_title(f"{'faces' if dimension == 2 else 'solids'}, seen from {sides}", size=10)
        axes.autoscale_view()
        axes.set_axis_off()
        for name, direction in zip("xyz", screen):
            arrow = {"arrowstyle": "<-", "color": "0.4", "shrinkB": 0}
            corner: Any = {"xycoords": "axes fraction", "textcoords": "offset points", "ha": "center", "va": "center"}
            axes.annotate(name, (0, 0), tuple(30 * direction), arrowprops=arrow, size=8, **corner)


def group_figure(drawing: Drawing, axis_names: list[str]) -> bytes:
    figure = Figure(figsize=(10, 6.5), layout="constrained")
    if drawing.dimension == 2:
        _draw_section(figure, drawing, axis_names)
    else:
        _draw_solid(figure, drawing)
    many = f"; at most {_MOST_LABELS} are marked" * (len(group_names(drawing, drawing.dimension - 1)) > _MOST_LABELS)
    figure.suptitle(f"The names of its faces and {'areas' if drawing.dimension == 2 else 'solids'}{many}")
    return encode(figure, "png")
