"""Colour maps as saved pictures. The axes are drawn once, and each frame only colours the pixels within them."""

from collections.abc import Iterator

import numpy as np
from PIL import Image

from fem._types import Array
from fem.output.figures.axes import BELOW, WIDTH, Scale, draw_axes, draw_upright, outline, room_for
from fem.output.figures.drawing import Box, Drawing, Words, as_png, shortened, write_on
from fem.output.plots import Axis, Cut, Maps, Sheet, palette_colours
from fem.output.raster import OBLIQUE, rasterised

_SHARP, _ABOVE, _TALLEST = 1.25, 36, 340  # the first is pixels to a unit of the drawing
_SHOWN, _SHADES, _GREYS = 3, 80, 16  # all fit in the 256 colours of a PNG with a palette, which is quick to write


def _placed(cut: Cut, sheet: Sheet) -> Array:
    """[point, (across, up, towards the reader)], the first two from 0 to 1."""
    if cut.plane:
        across, up = (Scale(axis, 0, 1)(sheet.points[:, index]) for axis, index in zip(cut.axes, cut.plane))
        return np.column_stack([across, up, 0 * up])
    seen = sheet.points @ OBLIQUE
    return (seen - seen.min(axis=0)) / np.maximum(np.ptp(seen, axis=0), 1e-30)


def _layout(cut: Cut, sheet: Sheet, scales: list[Axis]) -> tuple[Drawing, list[tuple[Box, Box]]]:
    """Also each map's box and its colour bar's."""
    spans = [np.ptp(own.limits) for own in cut.axes] or np.ptp(sheet.points @ OBLIQUE, axis=0)
    ratio = spans[1] / spans[0] if cut.true_to_scale else 0.22
    columns, left = 1 if ratio < 0.4 else 2, 8 + room_for(cut.axes[1], _TALLEST) if cut.axes else 12
    width = min(WIDTH / columns - left - 26 - max(room_for(own, _TALLEST) for own in scales), _TALLEST / ratio)
    width, height = (4 * max(own // 4, 4) for own in (width, width * ratio))  # whole pixels
    cell = height + BELOW + 12
    drawing, boxes = Drawing(WIDTH, -(-len(scales) // columns) * cell + _ABOVE), []
    for number, scale in enumerate(scales):
        x, y = 4 * (left // 4) + number % columns * WIDTH / columns, _ABOVE + number // columns * cell
        box, bar = Box(x, y, x + width, y + height), Box(x + width + 12, y, x + width + 24, y + height)
        if cut.axes:
            draw_axes(drawing, box, Scale(cut.axes[0], box.left, box.right), Scale(cut.axes[1], box.bottom, box.top))
        draw_upright(drawing, Scale(scale, bar.bottom, bar.top), bar.right, 1)
        drawing.strokes.append(outline(bar))
        boxes.append((box, bar))
    return drawing, boxes


def _within(image: Array, box: Box) -> Array:
    left, top, right, bottom = (round(_SHARP * own) for own in box)
    return image[top + 1 : bottom, left + 1 : right]


def _colour_numbers(shares: Array, panel: int) -> Array:
    return (shares.clip(0, 1) * (_SHADES - 1) + 0.5).astype(np.uint8) + np.uint8(_GREYS + panel * _SHADES)


def _pictures(maps: Maps, frames: list[int]) -> Iterator[bytes]:
    cut, scales = maps.cuts[0], dict(list(maps.scales.items())[:_SHOWN])
    if not (last := next(filter(None, cut.sheets), None)):
        return
    drawing, boxes = _layout(cut, last, list(scales.values()))
    greys = np.repeat(np.linspace(0, 255, _GREYS, dtype=np.uint8), 3)
    shades = (palette_colours(own.palette, np.linspace(0, 1, _SHADES)) for own in scales.values())
    palette = np.concatenate([greys, *shades], axis=None).tobytes()
    background, pixels = drawing.image(_SHARP).convert("L"), None
    for frame in frames:
        title = Words(WIDTH / 2, _ABOVE / 2 - 2, f"{shortened(cut.name)}; {maps.labels[frame]}", size=14)
        write_on(titled := background.copy(), title, _SHARP)
        image = np.asarray(titled) // (256 // _GREYS)
        for panel, ((box, bar), (name, scale)) in enumerate(zip(boxes, scales.items())):
            strip, window = _within(image, bar), _within(image, box)
            strip[:] = _colour_numbers(np.linspace(1, 0, len(strip)), panel)[:, None]
            if not (sheet := cut.sheets[frame]):
                continue
            if pixels is None or sheet.points is not last.points:
                height, width = window.shape
                places = _placed(cut, sheet) * (width, -height, 1) + (0, height, 0)
                pixels, last = rasterised(places, sheet.triangles, width, height), sheet
            shares = pixels.matrix @ Scale(scale, 0, 1)(sheet.values[name])
            numbers = _colour_numbers(np.nan_to_num(shares), panel)
            window[pixels.rows, pixels.columns] = np.where(np.isfinite(shares), numbers, _GREYS - 1)
        picture = Image.fromarray(image)
        picture.putpalette(palette)
        yield as_png(picture)


def map_files(maps: Maps, saved: dict[int, str]) -> dict[str, bytes]:
    """Of the first cut. `saved` has a name for some of its frames."""
    return {f"figures/{name}.png": own for name, own in zip(saved.values(), _pictures(maps, list(saved)))}
