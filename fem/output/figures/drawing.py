"""Lines, areas and words, as SVG and as pixels. A run's figures are drawn so, in a fifth of matplotlib's time."""

import io
import re
from dataclasses import dataclass, field
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np
from PIL import Image, ImageColor, ImageDraw, ImageFont

from fem._types import Array

INK, SIZE = "#1c2430", 13.0
_FINER = 2  # lines are drawn so many times as large and then reduced, which smooths them
_LONGEST = 50  # letters


class Box(NamedTuple):
    left: float
    top: float
    right: float
    bottom: float


class Stroke(NamedTuple):
    """Points [point, (x, y)], with NaN for gaps. With no `width` it is filled."""

    points: Array
    colour: str
    width: float = 0.0
    dashes: tuple[float, ...] = ()
    opacity: float = 1.0


class Words(NamedTuple):
    """`y` is the middle of the line; `anchor` is the share of the text that lies before `x`: 0, 0.5 or 1."""

    x: float
    y: float
    text: str
    anchor: float = 0.5
    upright: bool = False
    size: float = SIZE


@cache
def _font(size: float) -> ImageFont.FreeTypeFont:
    """DejaVu Sans comes with matplotlib, which is imported only if it keeps the font elsewhere."""
    found = find_spec("matplotlib")
    path = Path(str(found and found.origin)).parent / "mpl-data/fonts/ttf/DejaVuSans.ttf"
    if not path.is_file():
        from matplotlib.font_manager import findfont

        path = Path(findfont("DejaVu Sans"))
    return ImageFont.truetype(path, size, layout_engine=ImageFont.Layout.BASIC)


def shortened(text: str) -> str:
    text = re.sub(r"[\x00-\x1f\ud800-\udfff\ufffe\uffff]", " ", text)
    return text if len(text) <= _LONGEST else text[: _LONGEST - 1] + "…"


def length_of(text: str, size: float = SIZE) -> float:
    return _font(4 * size).getlength(text) / 4


def _runs(points: Array) -> list[Array]:
    gaps = np.flatnonzero(~np.isfinite(points).all(axis=1))
    pieces = (points[start + 1 : end] for start, end in zip([-1, *gaps], [*gaps, len(points)]))
    return [own.clip(-1e4, 1e4) for own in pieces if len(own) > 1]


def _dashed(run: Array, dashes: tuple[float, ...]) -> list[Array]:
    along = np.append(0, np.cumsum(np.hypot(*np.diff(run, axis=0).T)))
    places = np.arange(0, along[-1], sum(dashes))[:, None] + np.linspace(0, dashes[0], 3)
    return list(np.stack([np.interp(places, along, own) for own in run.T], axis=-1))


def write_on(image: Image.Image, words: Words, scale: float) -> None:
    font = _font(words.size * scale)
    strip = Image.new("L", (int(font.getlength(words.text)) + 2, int(1.4 * font.size)))
    ImageDraw.Draw(strip).text((1, strip.height / 2), words.text, 255, font, "lm")
    shares = (0.5, 1 - words.anchor) if words.upright else (words.anchor, 0.5)
    strip = strip.transpose(Image.Transpose.ROTATE_90) if words.upright else strip
    left, top = (round(scale * own - share * size) for own, share, size in zip(words[:2], shares, strip.size))
    image.paste(INK, (left, top), strip)


def as_png(image: Image.Image) -> bytes:
    image.save(buffer := io.BytesIO(), "png", compress_level=1)
    return buffer.getvalue()


@dataclass
class Drawing:
    """Each of the `windows` is cut off at its box; `strokes` and `words` lie over them."""

    width: float
    height: float
    windows: list[tuple[Box, list[Stroke]]] = field(default_factory=list)
    strokes: list[Stroke] = field(default_factory=list)
    words: list[Words] = field(default_factory=list)

    def svg(self) -> bytes:
        size = {"width": f"{self.width:.0f}", "height": f"{self.height:.0f}"}
        style = {"font-family": "DejaVu Sans, Verdana, sans-serif", "fill": INK, "stroke-linejoin": "round"}
        root = ElementTree.Element("svg", {"xmlns": "http://www.w3.org/2000/svg"} | size | style)
        root.set("viewBox", "0 0 {width} {height}".format(**size))
        ElementTree.SubElement(root, "rect", size, fill="white")
        for (left, top, right, bottom), strokes in *self.windows, ((0, 0, self.width, self.height), self.strokes):
            numbers = [f"{own:.1f}" for own in (left, top, right - left, bottom - top)]
            window = ElementTree.SubElement(root, "svg", dict(zip(("x", "y", *size), numbers)))
            window.set("viewBox", " ".join(numbers))
            for own in strokes:
                runs = ("M" + "L".join(f"{x:.1f} {y:.1f}" for x, y in run.tolist()) for run in _runs(own.points))
                pen = {"fill": "none", "stroke": own.colour, "stroke-width": f"{own.width:g}"}
                pen |= {"stroke-dasharray": " ".join(map(str, own.dashes))} if own.dashes else {}
                look = pen if own.width else {"fill": own.colour}
                ElementTree.SubElement(window, "path", look, d="".join(runs), opacity=f"{own.opacity:g}")
        for x, y, text, anchor, upright, font_size in self.words:
            look = {"text-anchor": ("start", "middle", "end")[int(2 * anchor)], "font-size": f"{font_size:g}"}
            place = f"translate({x:.1f} {y:.1f})" + " rotate(-90)" * upright
            ElementTree.SubElement(root, "text", look, transform=place, y=f"{0.35 * font_size:.1f}").text = text
        return ElementTree.tostring(root, encoding="utf-8", xml_declaration=True)

    def image(self, scale: float) -> Image.Image:
        fine = _FINER * scale
        whole = Image.new("RGB", (round(scale * self.width) * _FINER, round(scale * self.height) * _FINER), "white")
        for box, strokes in self.windows:
            left, top, right, bottom = (round(fine * own) for own in box)
            window = Image.new("RGB", (right - left, bottom - top), "white")
            _paint(window, strokes, fine, (left, top))
            whole.paste(window, (left, top))
        _paint(whole, self.strokes, fine, (0, 0))
        whole = whole.reduce(_FINER)
        for words in self.words:
            write_on(whole, words, scale)
        return whole


def _paint(image: Image.Image, strokes: list[Stroke], scale: float, corner: tuple[int, int]) -> None:
    pen = ImageDraw.Draw(image, "RGBA")
    for own in strokes:
        colour, runs = (*ImageColor.getrgb(own.colour), round(255 * own.opacity)), _runs(own.points)
        for run in [dash for whole in runs for dash in _dashed(whole, own.dashes)] if own.dashes else runs:
            points = (scale * run - corner).ravel().tolist()
            if own.width:
                pen.line(points, colour, max(round(scale * own.width), 1))
            else:
                pen.polygon(points, colour)
