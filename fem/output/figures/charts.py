"""A chart as a saved figure."""

from collections.abc import Iterator

import numpy as np

from fem._types import Array
from fem.output.figures.axes import BELOW, WIDTH, Scale, draw_axes, room_for, rule
from fem.output.figures.drawing import Box, Drawing, Stroke, Words, as_png, length_of, shortened
from fem.output.plots import Chart, Curve

_ABOVE, _ROW, _SMALL, _SHARP = 12, 19, 11.5, 1.5  # the last is pixels to a unit of the drawing
_NARROWEST = 220  # of a panel
_TURN = np.linspace(0, 2 * np.pi, 10, endpoint=False)
_DOT = 2.6 * np.column_stack([np.cos(_TURN), np.sin(_TURN)])


def _strokes(curve: Curve, x: Array, y: Array, lower: Array | None) -> Iterator[Stroke]:
    points = np.column_stack([x, y])
    if lower is not None:
        known = np.flatnonzero(np.isfinite(x + y + lower))
        for run in np.split(known, np.flatnonzero(np.diff(known) > 1) + 1):
            yield Stroke(np.vstack([points[run], np.column_stack([x, lower])[run[::-1]]]), curve.colour, opacity=0.22)
        return
    yield Stroke(points, curve.colour, curve.width, (6, 4) * curve.dashed, 0.25 if curve.faint else 1.0)
    yield from (Stroke(points[own] + _DOT, curve.colour) for own in curve.dots if own < len(points))


def chart_drawing(chart: Chart) -> Drawing:
    panels = chart.panels[: chart.shown]
    named = {shortened(own.name): own for panel in panels for own in panel.curves if own.name}
    legend = max((48 + length_of(own, _SMALL) for own in named), default=0.0)
    width = max(WIDTH, legend + _NARROWEST * len(panels))
    drawing = Drawing(width, max(1.15 * chart.height, _ROW * len(named) + 2 * _ABOVE))
    across, bottom = (width - legend) / len(panels), drawing.height - BELOW
    for number, panel in enumerate(panels):
        box = Box(number * across + room_for(panel.y, bottom - _ABOVE), _ABOVE, (number + 1) * across - 14, bottom)
        x, y = Scale(panel.x, box.left, box.right), Scale(panel.y, box.bottom, box.top)
        strokes = draw_axes(drawing, box, x, y)
        strokes += [rule((own, box.top), (own, box.bottom), dashes=(2, 3)) for own in x(panel.rules)]
        for own in panel.curves:
            strokes += _strokes(own, x(own.x), y(own.y), None if own.lower is None else y(own.lower))
        drawing.windows.append((box, strokes))
    for row, (name, own) in enumerate(named.items()):
        ends, level = width - legend + np.array([4, 32]), np.full(2, _ABOVE + _ROW * (row + 0.5))
        band = own.lower is not None
        drawing.strokes.append(next(_strokes(own, ends, level - 5 * band, level + 5 if band else None)))
        drawing.words.append(Words(ends[1] + 6, level[0], name, 0, size=_SMALL))
    return drawing


def chart_files(chart: Chart, name: str) -> dict[str, bytes]:
    drawing = chart_drawing(chart)
    return {f"figures/{name}.png": as_png(drawing.image(_SHARP)), f"figures/{name}.svg": drawing.svg()}
