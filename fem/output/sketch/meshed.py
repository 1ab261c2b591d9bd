"""A tube or a user's mesh in its true shape, with the faces that are loaded or held in their colours."""

import base64
import io
from typing import Any

import numpy as np
from PIL import Image, ImageColor, ImageDraw

from fem._types import Array
from fem.case.bodies import Tube
from fem.case.heat import Heater, Spot
from fem.case.schema import Case
from fem.elements.coordinates import Coordinates
from fem.elements.mesh import Mesh
from fem.loads.spots import centre_in_space, counted_axes
from fem.output.raster import OBLIQUE, view_from
from fem.output.sketch.drawing import FILLS, WIDTH, Entry, Sketch
from fem.output.tessellation import outlines

_SHARP, _MARGIN, _TALLEST = 3, 34, 250  # pixels of the picture to one of the drawing; the other two in the latter
_NAMED_RIGHT = 0.7 * WIDTH  # up to here, a name runs to the right of its dot
_SHARES, _MOST_PLACES = np.linspace(0, 1, 5), 2000  # along a facet; and the places that are tried for a name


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


def _apart(candidates: Array, taken: list[Array], length: float = 0.0) -> Array:
    """The one nearest to the middle of all that keeps clear of the places taken, with its name of this `length`."""
    sides = np.where(candidates[:, :1] < _NAMED_RIGHT, 1, -1)
    covered = candidates[:, None] + (sides * np.arange(0, length + 1, 12))[..., None] * [1, 0]
    crowding = np.clip(22 - np.linalg.norm(covered[:, :, None] - taken, axis=3).min(axis=(1, 2)), 0, None)
    best = int((np.linalg.norm(candidates - candidates.mean(axis=0), axis=1) + 50 * crowding).argmin())
    taken.extend(covered[best])
    return candidates[best]


def _under(case: Case, item: Any, points: Array) -> Array:
    """Which points [..., axis] of its faces a load reaches; at least the nearest."""
    if not (isinstance(item, Spot) and item.width) or item.path:
        return np.ones(points.shape[:-1], bool)
    offsets = Coordinates(case.body.coordinates).in_space(points) - centre_in_space(case, item)
    distances = np.linalg.norm(offsets[..., counted_axes(case, item)], axis=-1)
    return distances <= max(item.reach / (1 if isinstance(item, Heater) else 2), distances.min())


def _section(case: Case, sketch: Sketch, mesh: Mesh, marked: list[tuple[Any, Entry]]) -> None:
    view = np.eye(2)
    if isinstance(case.body, Tube):
        view = np.array([[0.0, 1.0], [1.0 if case.body.bore[-1][1] > case.body.bore[0][1] else -1.0, 0.0]])
    cells = [outlines(block) @ view for block in mesh.blocks]
    canvas = _Canvas(sketch, np.concatenate([own.reshape(-1, 2) for own in cells]), 0.0, WIDTH)
    laid = enumerate([*case.layers, *case.regions, *case.coatings])
    films = [region for region, own in laid if getattr(own, "thickness", np.inf) * canvas.scale.min() < 3]
    for block, own in zip(mesh.blocks, cells):
        for polygon in canvas.flat(own):
            canvas.pen.polygon(polygon, FILLS[block.region % len(FILLS)])
    for block in sorted(mesh.blocks, key=lambda own: -own.region):  # so that a film is seen, however thin
        for polygon in canvas.flat(outlines(block) @ view) if block.region in films else ():
            canvas.pen.line([*polygon, *polygon[:2]], FILLS[block.region % len(FILLS)], 3 * _SHARP)
    used: dict[tuple[int, int, int], float] = {}
    tags, taken = [], [np.full(2, -1e3)]
    for item, entry in marked:
        shares, found = _SHARES[:, None], []
        for index, chosen, number in mesh.facets(mesh.labels_of(getattr(item, "on", ()))):
            block, keys = mesh.blocks[index], [(index, own, number) for own in chosen.tolist()]
            used |= {key: used.get(key, 0.0) + 4.0 for key in keys}
            points = block.facets(chosen, number).at(shares)
            out = block.unit_normals(chosen, number, shares) @ view / canvas.scale
            found.append((points, points @ view + out * np.array([*map(used.get, keys)])[:, None, None], out))
        if not found:
            continue
        points, lines, out = map(np.concatenate, zip(*found))
        under = _under(case, item, (points[:, 1:] + points[:, :-1]) / 2)
        for line in canvas.flat(np.stack([lines[:, :-1], lines[:, 1:]], axis=2)[under]):
            canvas.pen.line(line, entry.colour, round(2.4 * _SHARP))
        tags.append((canvas.place((lines + 12 * out)[:, 1:][under]), entry))
    canvas.finish()
    for places, entry in tags:
        x, y = _apart(places, taken)
        sketch.tag(x, y, entry)
    for region, part in enumerate(case.parts[:8]):
        if own_cells := [own for block, own in zip(mesh.blocks, cells) if block.region == region]:
            centres = [(own.mean(axis=1) + own[:, 0] * pull) / (1 + pull) for own in own_cells for pull in (0, 2)]
            places = canvas.place(np.concatenate(centres))
            x, y = _apart(places[:: 1 + len(places) // _MOST_PLACES], taken, 7 * len(part.name[:30]))
            sketch.add("circle", cx=float(x), cy=float(y), r=2, fill="#1c2430")
            sketch.write(x + 5 if x < _NAMED_RIGHT else x - 5, y, part.name, "start" if x < _NAMED_RIGHT else "end")
    for probe in case.probes:
        x, y = map(float, canvas.place(np.array(probe.at) @ view))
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
