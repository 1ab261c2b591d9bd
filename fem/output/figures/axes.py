"""Axes and their ticks in a drawing, as the live page has them."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from fem._types import Array
from fem.output.figures.drawing import Box, Drawing, Stroke, Words, length_of, shortened
from fem.output.plots import Axis, stretching

WIDTH, BELOW = 920, 48  # of a figure, and under its axes
GREY, _GRID = "#525d6b", "#e6e9ee"


def _even_ticks(low: float, high: float, count: float) -> list[float]:
    rough = (high - low) / max(count, 1.5)
    power = 10.0 ** math.floor(math.log10(rough))
    step = power * next(own for own in (1, 2, 5, 10) if own * power >= 0.999 * rough)
    ticks = [index * step for index in range(math.ceil(low / step - 1e-6), math.floor(high / step + 1e-6) + 1)]
    return _even_ticks(low, high, 1.3 * count) if count > 2 and len(ticks) < 3 else ticks


@dataclass(frozen=True)
class Scale:
    """An axis that is drawn from `start` to `end`."""

    axis: Axis
    start: float
    end: float

    def __call__(self, values: Any) -> Array:
        axis = self.axis
        forth: Any = np.log10 if axis.log else stretching(axis.knots, axis.shares) if axis.knots else np.asarray
        low, high = forth(np.array(axis.limits))
        values = np.where(np.greater(values, 0) | (not axis.log), values, np.nan)
        return self.start + (self.end - self.start) * (forth(values) - low) / (high - low)

    def _place(self, shown: float) -> float:
        return float(self(shown * self.axis.unit.scale + self.axis.unit.offset))

    def _text(self, tick: float) -> str:
        """With the fewest digits, from three, that leave it in its place."""
        rounded = (float(f"{tick:.{digits}g}") for digits in range(3, 12))
        near = next((own for own in rounded if abs(self._place(own) - self._place(tick)) < 0.5), tick)
        mantissa, _, power = (f"{near + 0.0:.12g}" if abs(near) < 1e6 else f"{near:.11e}").partition("e")
        return (f"{float(mantissa):.12g}e{int(power)}" if power else mantissa).replace("-", "−")

    def ticks(self, level: bool) -> list[tuple[float, str]]:
        """Places and texts. On a `level` axis the texts lie side by side."""
        (low, high), room = self.axis.shown(self.axis.limits).tolist(), 70 if level else 40
        if self.axis.log and high > 4 * low:
            powers = range(math.floor(math.log10(low)), math.floor(math.log10(high) + 1e-9) + 1)
            wanted = [own * 10.0**power for own in (1, 5, 2)[: 3 if high < 300 * low else 1] for power in powers]
        else:
            wanted = self.axis.shown(self.axis.knots).tolist()
            for lower, upper in pairwise(sorted({low, high, *(own for own in wanted if low < own < high)})):
                wanted += _even_ticks(lower, upper, abs(self._place(upper) - self._place(lower)) / room)
        kept: list[tuple[float, str]] = []
        for tick in wanted:
            place, text = self._place(tick), self._text(tick)
            needs = ((own, level * (length_of(text + other) / 2 + 10)) for own, other in kept)
            inside = min(self.start, self.end) - 0.01 <= place <= max(self.start, self.end) + 0.01
            if inside and all(abs(place - own) > max(need, 0.6 * room) for own, need in needs):
                kept.append((place, text))
        return kept


def rule(start: tuple[float, float], end: tuple[float, float], colour: str = GREY, **style: Any) -> Stroke:
    return Stroke(np.array([start, end]), colour, 1.0, **style)


def outline(box: Box) -> Stroke:
    return Stroke(np.array(box)[[[0, 1], [2, 1], [2, 3], [0, 3], [0, 1]]], GREY, 1.0)


def room_for(axis: Axis, length: float) -> float:
    """Beside an upright axis: for its ticks and its label."""
    return 32 + max((length_of(text) for _, text in Scale(axis, length, 0).ticks(False)), default=0.0)


def draw_upright(drawing: Drawing, scale: Scale, x: float, side: int) -> list[float]:
    """On the left for a `side` of -1. Returns the places of its ticks."""
    ticks, label = scale.ticks(False), shortened(scale.axis.label)
    for place, text in ticks:
        drawing.strokes.append(rule((x, place), (x + 4 * side, place)))
        drawing.words.append(Words(x + 6 * side, place, text, (1 - side) / 2))
    size = min(13.0, round(13 * (scale.start - scale.end + 30) / max(length_of(label), 1)))
    beyond = x + side * (room_for(scale.axis, scale.start - scale.end) - 14)
    drawing.words.append(Words(beyond, (scale.start + scale.end) / 2, label, upright=True, size=max(size, 8)))
    return [place for place, _ in ticks]


def draw_axes(drawing: Drawing, box: Box, x: Scale, y: Scale) -> list[Stroke]:
    """Returns the lines of a grid."""
    grid = [rule((box.left, own), (box.right, own), _GRID) for own in draw_upright(drawing, y, box.left, -1)]
    for place, text in x.ticks(True):
        grid.append(rule((place, box.top), (place, box.bottom), _GRID))
        drawing.strokes.append(rule((place, box.bottom), (place, box.bottom + 4)))
        drawing.words.append(Words(min(place, box.right + 10 - length_of(text) / 2), box.bottom + 14, text))
    drawing.words.append(Words((box.left + box.right) / 2, box.bottom + 33, shortened(x.axis.label)))
    drawing.strokes.append(outline(box))
    return grid
