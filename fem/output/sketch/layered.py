"""A plate, disc, strip, slab or block from the side, and where it has spots, from above."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fem.case.bodies import Crack, Disbond, Disc, Inclusion
from fem.case.heat import Flux, Heater, Source, Spot
from fem.case.schema import Case, Pressure, Support
from fem.output.plots import band_shares, stretching
from fem.output.sketch.drawing import FILLS, WIDTH, Entry, Sketch
from fem.output.text import show

_LEFT, _RIGHT, _TOP = 56.0, WIDTH - 56.0, 70.0
_INK, _ARROW, _LEAST_LAYER = "#39424e", 30.0, 22.0
_MOST_TAGS = 12  # spots beyond these are drawn without a letter


@dataclass
class _Side:
    """The section, in pixels. `used` is how far the marks on each face already reach out."""

    case: Case
    sketch: Sketch
    used: Counter[str] = field(default_factory=Counter)

    def __post_init__(self) -> None:
        body, depths = self.case.body, np.array(self.case.depths)
        self.width = (
            2 * body.radius if isinstance(body, Disc) else getattr(body, "size", [getattr(body, "width", 1)])[0]
        )
        self.bottom = _TOP + max(110.0, 1.6 * _LEAST_LAYER * len(self.case.layers))
        self.share = stretching(depths, band_shares(depths) or depths / depths[-1])

    def x(self, place: float) -> float:
        return float(np.clip(WIDTH / 2 + place / self.width * (_RIGHT - _LEFT), _LEFT, _RIGHT))

    def y(self, depth: float) -> float:
        return float(_TOP + self.share(depth) * (self.bottom - _TOP))

    def length(self, size: float, least: float) -> float:
        return float(np.clip(size / self.width * (_RIGHT - _LEFT), least, _RIGHT - _LEFT))

    def edges(self, face: str) -> list[tuple[complex, complex, complex]]:
        """Start, end and outward normal."""
        known = {
            "top": (complex(_LEFT, _TOP), complex(_RIGHT, _TOP), -1j),
            "bottom": (complex(_LEFT, self.bottom), complex(_RIGHT, self.bottom), 1j),
            "left": (complex(_LEFT, _TOP), complex(_LEFT, self.bottom), -1 + 0j),
            "right": (complex(_RIGHT, _TOP), complex(_RIGHT, self.bottom), 1 + 0j),
        }
        return [known[own] for own in (("left", "right") if face == "side" else (face,)) if own in known]

    def layers(self) -> None:
        for index, (upper, lower) in enumerate(zip(self.case.depths, self.case.depths[1:])):
            box = {"x": _LEFT, "y": self.y(upper), "width": _RIGHT - _LEFT, "height": self.y(lower) - self.y(upper)}
            self.sketch.add("rect", fill=FILLS[index % len(FILLS)], stroke=_INK, **box)
        if isinstance(self.case.body, Disc):
            self.sketch.line([(WIDTH / 2, _TOP), (WIDTH / 2, self.bottom + 6)], _INK, 0.8, stroke_dasharray="8 3 2 3")

    def names(self) -> None:
        for layer, upper, lower in zip(self.case.layers, self.case.depths, self.case.depths[1:]):
            height = max((self.y(upper) + self.y(lower)) / 2, self.y(lower) - 12)
            self.sketch.write(_LEFT + 6, height, f"{layer.name[:18]}, {show(layer.thickness, 'm')}")

    def along(self, item: Any, entry: Entry) -> None:
        """What acts on whole faces."""
        pushes, inward = (
            isinstance(item, Flux | Pressure),
            not (isinstance(getattr(item, "value", 0), float) and getattr(item, "value", 0) < 0),
        )
        for face in item.on:
            near = float(self.used[face])
            self.used[face] += 18 if pushes else 11
            for start, end, out in self.edges(face):
                count = int(abs(end - start) / (28 if pushes else 4 if not isinstance(item, Support) else 11))
                places = np.linspace(start, end, count + 1) + near * out
                self._marks(item, entry, places, out, inward)
                spot = start + (end - start) * ((0.93 - near / 120) if out.imag else 0.5 - near / 60)
                spot += (near + 9 + 10 * pushes) * out
                self.sketch.tag(spot.real, spot.imag, entry)

    def _marks(self, item: Any, entry: Entry, places: Any, out: complex, inward: bool) -> None:
        if isinstance(item, Flux | Pressure):
            for place in places:
                tail, tip = (place + 17 * out, place + out)[:: 1 if inward else -1]
                self.sketch.arrow(tail, tip, entry.colour)
        elif isinstance(item, Support):
            for place in places:
                if item.type == "roller":
                    centre = place + 4.5 * out
                    self.sketch.add("circle", cx=centre.real, cy=centre.imag, r=3.5, fill="none", stroke=entry.colour)
                else:
                    far = place + 8 * out * (1 + 1j)
                    self.sketch.line([(place.real, place.imag), (far.real, far.imag)], entry.colour)
        else:
            waves = places + out * (5 + 2.5 * np.sin(1.2 * np.arange(len(places))) * (item.type != "temperature"))
            self.sketch.line(zip(waves.real, waves.imag), entry.colour, 2.0)

    def spot(self, item: Spot, entry: Entry, tagged: bool) -> None:
        start, end, out = (self.edges(item.on[0]) or self.edges("top"))[0]
        middle, half = self.x(_centres(item)[0][0]), self.length(item.width, 6.0)
        place, near = complex(middle, start.imag) if out.imag else (start + end) / 2, float(self.used[item.on[0]])
        if isinstance(item, Heater) and item.depth:
            box = {"x": middle - half, "y": _TOP - 1, "width": 2 * half, "height": self.y(item.depth) - _TOP + 1}
            self.sketch.add("rect", fill="white", stroke=entry.colour, stroke_width=2, **box)
            tag = place + 12 * out
        else:
            flat = isinstance(item, Heater)
            for share in np.linspace(-1, 1, int(np.clip(half / 5, 1, 4)) * 2 + 1) * (1 if flat else 1.3):
                tip = place + share * half * out * 1j + (near + 1) * out
                if _LEFT - 60 * abs(out.real) <= tip.real <= _RIGHT + 60 * abs(out.real):
                    self.sketch.arrow(tip + _ARROW * (0.7 if flat else np.exp(-(share**2))) * out, tip, entry.colour)
            tag = place + (min(near, 18) + _ARROW + 11) * out
        if len(ends := [self.x(own[0]) for own in _centres(item)]) > 1:
            self.sketch.arrow(tag, complex(max(ends, key=lambda own: abs(own - middle)), tag.imag), entry.colour)
        if tagged:
            self.sketch.tag(tag.real, tag.imag, entry)
        if abs(_centres(item)[0][0]) > self.width / 2:
            self.sketch.write(tag.real, tag.imag - 16, "further out", "middle", entry.colour)

    def source(self, item: Source, entry: Entry) -> None:
        for index, layer in enumerate(self.case.layers):
            if layer.name in item.inside or not item.inside:
                self.used[f"in {index}"] += 1
                left = _RIGHT - 20 * self.used[f"in {index}"]
                self.sketch.tag(
                    left, (self.y(self.case.depths[index]) + self.y(self.case.depths[index + 1])) / 2, entry
                )

    def defect(self, item: Any, entry: Entry) -> None:
        x = self.x(item.at[0] if item.at and len(self.case.body.coordinates) > 1 else 0.0)
        if isinstance(item, Crack):
            self.sketch.line([(x, _TOP), (x, y := max(self.y(item.depth), _TOP + 6))], entry.colour, 3.0)
            half = 2.0
        elif isinstance(item, Disbond):
            y, half = (
                self.y(self.case.depths[self.case.part_index(item.below) + 1]),
                self.length(item.diameter / 2, 5.0),
            )
            self.sketch.line([(x - half, y), (x + half, y)], entry.colour, 4.0)
        else:
            upper, lower = (self.y(side * item.diameter / 2 - item.at[-1]) for side in (-1, 1))
            y, half = (upper + lower) / 2, self.length(item.diameter / 2, 3.0)
            self.sketch.add("ellipse", cx=x, cy=y, rx=half, ry=max((lower - upper) / 2, 3.0), fill=entry.colour)
        self.sketch.tag(x + half + 11, y, entry)


def _centres(item: Spot) -> list[tuple[float, ...]]:
    return [(*own, 0.0, 0.0)[:2] for own in ([own[1:] for own in item.path] or [item.at])]


def _from_above(case: Case, sketch: Sketch, spots: list[tuple[Any, Entry]]) -> None:
    size = np.array(case.body.size)
    scale, top = min((_RIGHT - _LEFT) / size[0], 170 / size[1]), sketch.height + 18
    middle = np.array([WIDTH / 2, top + scale * size[1] / 2])
    sketch.write(WIDTH / 2, top - 11, "from above", "middle", "#525d6b")
    box = dict(zip(("x", "y", "width", "height"), [*(middle - scale * size / 2), *(scale * size)]))
    sketch.add("rect", fill=FILLS[0], stroke=_INK, **{name: float(own) for name, own in box.items()})
    for item, entry in spots:
        places = middle + scale * np.array(_centres(item) if isinstance(item, Spot) else [(*item.at, 0, 0)[:2]]) * (
            1,
            -1,
        )
        radius = max(scale * (item.width if isinstance(item, Spot) else item.diameter / 2), 2.5)
        sketch.line(places[:: 1 + len(places) // 2000], entry.colour, stroke_dasharray="4 3")
        x, y = map(float, places[0])
        turn, corners = np.linspace(0, 2 * np.pi, 61), middle + np.outer([-0.5, 0.5], scale * size)
        outline = places[0] + radius * np.column_stack([np.cos(turn), np.sin(turn)])
        sketch.line(outline.clip(*corners), entry.colour, 1.0, fill=entry.colour + "55")
        if len(spots) <= _MOST_TAGS:
            x, y = np.clip([x + 0.7 * radius + 7, y - 0.7 * radius - 7], *corners)
            sketch.tag(x, y, entry)
    for probe in case.probes:
        x, y = map(float, middle + scale * np.array(probe.at[:2]) * (1, -1))
        sketch.add("circle", cx=x, cy=y, r=3, fill="white", stroke="black")
    sketch.height = top + scale * size[1] + 6


def draw_layered(case: Case, sketch: Sketch, marked: list[tuple[Any, Entry]]) -> None:
    side = _Side(case, sketch)
    side.layers()
    spots = [(item, entry) for item, entry in marked if isinstance(item, Spot)]
    for item, entry in sorted(marked, key=lambda own: (isinstance(own[0], Spot), not isinstance(own[0], Support))):
        if isinstance(item, Spot):
            side.spot(item, entry, len(spots) <= _MOST_TAGS)
        elif isinstance(item, Source):
            side.source(item, entry)
        elif isinstance(item, Crack | Disbond | Inclusion):
            side.defect(item, entry)
        else:
            side.along(item, entry)
    side.names()
    for probe in case.probes:
        x = side.x(probe.at[0] if len(probe.at) > 1 else 0.0)
        sketch.add("circle", cx=x, cy=side.y(-probe.at[-1]), r=3, fill="white", stroke="black")
    sketch.height = side.bottom + side.used["bottom"] + (60 if any("bottom" in own.on for own, _ in spots) else 20)
    flaws = [(item, entry) for item, entry in marked if isinstance(item, Disbond | Inclusion)]
    if len(case.body.coordinates) == 3 and spots + flaws:
        _from_above(case, sketch, spots + flaws)
