"""A tube or a user's mesh in its true shape, with the faces that are loaded or held in their colours."""

import base64
import io
from typing import Any

import numpy as np
from PIL import Image, ImageColor, ImageDraw

from fem._types import Array
from fem.case.bodies import Tube
from fem.case.schema import Case
from fem.elements.mesh import Mesh
from fem.output.raster import OBLIQUE, view_from
from fem.output.sketch.drawing import FILLS, WIDTH, Entry, Sketch
from fem.output.tessellation import outlines

_SHARP, _MARGIN, _TALLEST = 3, 34, 250  # pixels of the picture to one of the drawing; the other two in the latter


class _Canvas:
    """Fits flat points into a strip of the drawing."""

    def __init__(self, sketch: Sketch, points: Array, left: float, width: float) -> None:
        low, spans = points.min(axis=0), np.maximum(np.ptp(points, axis=0), 1e-30)
        self.scale = np.full(2, min((width - 2 * _MARGIN) / spans[0], _TALLEST / spans[1]))
        if spans.max() > 12 * spans.min():
            self.scale = np.maximum(self.scale, 40 / spans)
        self.size = np.ceil([width, self.scale[1] * spans[1] + 2 * _MARGIN])
        self.sketch, self.left, self.middle = sketch, left, low + spans / 2
        self.image = Image.new("RGB", tuple((_SHARP * self.size).astype(int)), "white")
        self.pen = ImageDraw.Draw(self.image)

    def place(self, points: Array) -> Array:
        return self.size / 2 + (points - self.middle) * self.scale * (1, -1)

    def flat(self, points: Array) -> list[list[float]]:
        return (_SHARP * self.place(points)).reshape(len(points), -1).tolist()

    def finish(self) -> None:
        self.image.quantize(128, Image.Quantize.FASTOCTREE).save(buffer := io.BytesIO(), "png")
        address = "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()
        self.sketch.add("image", href=address, x=self.left, width=float(self.size[0]), height=float(self.size[1]))
        self.sketch.height = max(self.sketch.height, float(self.size[1]))


def _apart(candidates: Array, taken: list[Array]) -> int:
    """The one nearest to the middle of all that keeps clear of the places taken."""
    crowding = np.clip(26 - np.linalg.norm(candidates[:, None] - taken, axis=2).min(axis=1), 0, None)
    best = int((np.linalg.norm(candidates - candidates.mean(axis=0), axis=1) + 50 * crowding).argmin())
    taken.append(candidates[best])
    return best


def _section(case: Case, sketch: Sketch, mesh: Mesh, marked: list[tuple[Any, Entry]]) -> None:
    axes = slice(None, None, -1 if isinstance(case.body, Tube) else 1)
    cells = [outlines(block)[..., axes] for block in mesh.blocks]
    canvas = _Canvas(sketch, np.concatenate([own.reshape(-1, 2) for own in cells]), 0.0, WIDTH)
    laid = enumerate([*case.layers, *case.regions, *case.coatings])
    films = [region for region, own in laid if getattr(own, "thickness", np.inf) * canvas.scale.min() < 3]
    for block, own in zip(mesh.blocks, cells):
        for polygon in canvas.flat(own):
            canvas.pen.polygon(polygon, FILLS[block.region % len(FILLS)])
    for block in sorted(mesh.blocks, key=lambda own: -own.region):  # so that a film is seen, however thin
        for polygon in canvas.flat(outlines(block)[..., axes]) if block.region in films else ():
            canvas.pen.line([*polygon, *polygon[:2]], FILLS[block.region % len(FILLS)], 3 * _SHARP)
    used: dict[tuple[int, int, int], float] = {}
    tags, taken = [], [np.full(2, -1e3)]
    for item, entry in marked:
        spots = []
        for index, chosen, number in mesh.facets(mesh.labels_of(getattr(item, "on", ()))):
            block, keys = mesh.blocks[index], [(index, own, number) for own in chosen.tolist()]
            used |= {key: used.get(key, 0.0) + 4.0 for key in keys}
            shares = np.linspace(0, 1, 5)[:, None]
            out = block.unit_normals(chosen, number, shares)[..., axes] / canvas.scale
            lines = (
                block.facets(chosen, number).at(shares)[..., axes]
                + out * np.array([*map(used.get, keys)])[:, None, None]
            )
            for line in canvas.flat(lines):
                canvas.pen.line(line, entry.colour, round(2.4 * _SHARP))
            spots += [canvas.place(lines[:, along] + 12 * out[:, along]) for along in range(1, 4)]
        tags += [(np.concatenate(spots), entry)] if spots else []
    canvas.finish()
    for places, entry in tags:
        x, y = places[_apart(places, taken)]
        taken.append(np.array([x - 20, y]))  # a name runs to the right of its dot
        sketch.tag(x, y, entry)
    for region, part in enumerate(case.parts[:8]):
        if own_cells := [own for block, own in zip(mesh.blocks, cells) if block.region == region]:
            centres = [(own.mean(axis=1) + own[:, 0] * pull) / (1 + pull) for own in own_cells for pull in (0, 2)]
            places = canvas.place(np.concatenate(centres))
            x, y = places[_apart(places, taken)]
            taken += [np.array([x + step, y]) for step in range(10, 7 * len(part.name[:30]), 15)]
            sketch.add("circle", cx=float(x), cy=float(y), r=2, fill="#1c2430")
            sketch.write(x + 5 if x < 0.7 * WIDTH else x - 5, y, part.name, "start" if x < 0.7 * WIDTH else "end")
    for probe in case.probes:
        x, y = map(float, canvas.place(np.array(probe.at)[axes]))
        sketch.add("circle", cx=x, cy=y, r=3, fill="white", stroke="black")


def _solid(sketch: Sketch, mesh: Mesh, marked: list[tuple[Any, Entry]]) -> None:
    keys, counts = np.unique(np.concatenate([block.facet_keys().ravel() for block in mesh.blocks]), return_counts=True)
    colour_of = {own: entry.colour for item, entry in marked[::-1] for own in mesh.labels_of(getattr(item, "on", ()))}
    facets: list[tuple[Array, Array, str]] = []
    for block in mesh.blocks:
        outer = np.isin(block.facet_keys(), keys[counts == 1])
        for number in np.flatnonzero(outer.any(axis=0)).tolist():
            chosen = np.flatnonzero(outer[:, number])
            colours = (colour_of.get(own, FILLS[block.region % len(FILLS)]) for own in block.labels[chosen, number])
            facets += zip(outlines(block.facets(chosen, number)), block.unit_normals(chosen, number)[:, 0], colours)
    for half, view in enumerate((OBLIQUE, view_from(-OBLIQUE[:, 2]))):
        seen = [
            (own @ view, normal @ view[:, 2], colour) for own, normal, colour in facets if normal @ view[:, 2] > -0.1
        ]
        canvas = _Canvas(sketch, np.concatenate([own[:, :2] for own, _, _ in seen]), half * WIDTH / 2, WIDTH / 2)
        for points, facing, colour in sorted(seen, key=lambda own: own[0][:, 2].mean()):
            shade = tuple(int(own * (0.65 + 0.35 * abs(facing))) for own in ImageColor.getrgb(colour))
            canvas.pen.polygon(canvas.flat(points[None, :, :2])[0], shade)
        canvas.finish()
        sketch.write((half + 0.5) * WIDTH / 2, 14, ("from +x −y +z", "from −x +y −z")[half], "middle", "#525d6b")


def draw_meshed(case: Case, sketch: Sketch, mesh: Mesh, marked: list[tuple[Any, Entry]]) -> None:
    if mesh.dimension == 2:
        _section(case, sketch, mesh, marked)
    else:
        _solid(sketch, mesh, marked)
