"""An SVG drawing with a lettered legend."""

from copy import deepcopy
from dataclasses import dataclass, field
from string import ascii_uppercase
from typing import Any, NamedTuple
from xml.etree import ElementTree

WIDTH = 480
FILLS = ("#f3d9b1", "#c9d6e3", "#cfe6c8", "#e9cfe0", "#f5f0b8", "#d9d2f0", "#f7c9b8", "#d5d5d5")
_LONGEST = 30  # letters of a name within the drawing


class Entry(NamedTuple):
    tag: str
    colour: str
    name: str
    about: str


def _root() -> ElementTree.Element:
    style = {"font-family": "system-ui, sans-serif", "font-size": "13", "role": "img", "aria-label": "The body"}
    return ElementTree.Element("svg", {"xmlns": "http://www.w3.org/2000/svg"} | style)


@dataclass
class Sketch:
    height: float = 0.0
    legend: list[Entry] = field(default_factory=list)
    root: ElementTree.Element = field(default_factory=_root)
    _tagged: list[complex] = field(default_factory=list)

    def add(self, shape: str, text: str | None = None, /, **attributes: Any) -> None:
        written = {
            name.replace("_", "-"): f"{value:.1f}" if isinstance(value, float) else str(value)
            for name, value in attributes.items()
        }
        ElementTree.SubElement(self.root, shape, written).text = text

    def line(self, points: Any, colour: str, width: float = 1.5, **attributes: Any) -> None:
        path = " ".join(f"{x:.1f},{y:.1f}" for x, y in points)
        self.add("polyline", points=path, stroke=colour, stroke_width=width, **{"fill": "none"} | attributes)

    def arrow(self, tail: complex, tip: complex, colour: str) -> None:
        if abs(tip - tail) > 3:
            back = 5 * (tail - tip) / abs(tail - tip)
            for part in (tail, tip), (tip + back * (1 + 0.55j), tip, tip + back * (1 - 0.55j)):
                self.line([(own.real, own.imag) for own in part], colour)

    def write(self, x: float, y: float, text: str, anchor: str = "start", colour: str = "#1c2430") -> None:
        text = text if len(text) <= _LONGEST else text[: _LONGEST - 1] + "…"
        halo = {"stroke": "#ffffffb0", "stroke_width": 3, "paint_order": "stroke"}
        self.add("text", text, x=float(x), y=float(y + 4.5), text_anchor=anchor, fill=colour, **halo)

    def enter(self, colour: str, name: str, about: str) -> Entry:
        """A line of the legend with the next letter."""
        count = sum(bool(own.tag) for own in self.legend)
        self.legend.append(Entry(ascii_uppercase[count % 26] + str(count // 26 or ""), colour, name, about))
        return self.legend[-1]

    def tag(self, x: float, y: float, entry: Entry) -> None:
        """It steps aside where it would hide another."""
        while any(abs(complex(x, y) - own) < 15 for own in self._tagged) and x < WIDTH - 24:
            x += 4
        self._tagged.append(complex(x, y))
        self.add("circle", cx=float(x), cy=float(y), r=8, fill=entry.colour, stroke="white")
        style = {"text_anchor": "middle", "fill": "white", "font_size": 11, "font_weight": "bold"}
        self.add("text", entry.tag, x=float(x), y=float(y + 4), **style)

    def markup(self, width: float = WIDTH) -> str:
        self.root.set("viewBox", f"0 0 {width:.0f} {self.height:.0f}")
        return ElementTree.tostring(self.root, encoding="unicode")

    def with_legend(self) -> str:
        whole, lines = deepcopy(self), [f"{own.name}: {own.about}" for own in self.legend]
        whole._tagged.clear()
        for entry, line in zip(self.legend, lines):
            whole.tag(12, whole.height + 10, entry)
            whole.add("text", line, x=26, y=whole.height + 14.0, font_size=11)
            whole.height += 20
        return whole.markup(max([WIDTH, *(30 + 6 * len(own) for own in lines)]))
