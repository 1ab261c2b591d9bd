"""Rows of quadrilaterals along the warm walls of a block. They cross at its corners, where triangles grade badly."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from fem._types import Array
from fem.elements.mesh import Cells, join, make_cells
from fem.geometry.shapes.corners import Corner
from fem.geometry.shapes.rims import HUB_GROWTH, Hub
from fem.geometry.shapes.stack import level_keys
from fem.geometry.sizing import Feature, Sizing, grid_lines, size_from

# The first row: a face's stress falls to zero at the wall over the shorter of these.
_OF_SKIN, _OF_THICKNESS = 0.5, 0.12
_GROWTH, _IN_DEPTH = 1.6, 0.3  # with this growth, a feature of that share gives a first cell that is about square
_WIDEST, _CLEAR = 0.6, 1.5  # of the way to the middle; and times a circle's radius, which stays among the triangles
_SECOND = 3.0  # times the first line's distance from a singular corner: the cells beside its zone must be short too
_KEYS = 1000  # levels for each wall, apart from those of rings


@dataclass(frozen=True, eq=False)
class Border:
    """The `lines` that run along a wall, from the innermost to the wall itself, and the wall's singular `corners`."""

    axis: int
    end: int
    lines: Array
    corners: Sequence[Corner]


def _first_row(sizing: Sizing, *faces: str) -> float:
    return min(_OF_THICKNESS * sizing.case.depths[-1], *(_OF_SKIN * sizing.skin(sizing.age(own)) for own in faces))


def border_of(
    sizing: Sizing, wall: tuple[int, int], most: float, corners: Sequence[Corner], hubs: list[Hub], largest: float
) -> Border | None:
    """Its first row is at `most` so wide, and no triangle is beyond `largest`. None if the hubs leave no room."""
    axis, end = wall
    place = (end - 0.5) * sizing.case.body.size[axis]
    first = min(most, min([_first_row(sizing, "top", "bottom"), *(own.radius for own in corners)]) / sizing.density)
    near = [
        Feature(abs(place - circle[axis]), size, HUB_GROWTH, _CLEAR * circle[2] + flat)
        for circle, size, flat in hubs
        if circle[2] or size < largest
    ]
    width = min(_WIDEST * abs(place), largest, *(own.at - own.flat for own in near))
    if width < 2 * first:
        return None
    second = [(_SECOND * first, first)] * bool(corners)
    away = grid_lines((first, width), second, partial(size_from, [Feature(0.0, 0.0, _GROWTH), *near]), sizing.density)
    return Border(axis, end, place + (1 - 2 * end) * np.append(away[::-1], 0.0), corners)


def in_depth(sizing: Sizing, borders: list[Border]) -> tuple[list[Feature], list[tuple[float, float]]]:
    """Square cells along the top and bottom edges; and (depth, clearance) of lines that keep the cells at a singular
    corner within its zone."""
    faces = (("top", 0.0), ("bottom", sizing.case.depths[-1])) if borders else ()
    return [Feature(depth, _IN_DEPTH * _first_row(sizing, face), _GROWTH) for face, depth in faces], [
        (own.depth + side * times * own.radius, 0.3 * times * own.radius)
        for times in (1.0, _SECOND)
        for border in borders
        for own in border.corners
        for side in (-1, 1)
    ]


def with_border(plan: list[Cells], border: Border) -> list[Cells]:
    """Widens a plan that ends at the border's innermost line."""
    axis, lines, rows = border.axis, border.lines, []
    first = _KEYS * (1 + 2 * axis + border.end)
    for block in plan:
        for number in range(block.labels.shape[1]):
            sides = block.facets(np.arange(len(block)), number)
            sides = sides[(np.abs(sides.nodes(2)[..., axis] - lines[0]) < 1e-7 * np.ptp(lines)).all(axis=1)]
            keys = [sides.vertices, *(level_keys(sides.vertices, first + level) for level in range(1, len(lines)))]
            for level, pair in enumerate(pairwise(lines) if len(sides) else ()):
                corners = np.repeat(sides.nodes(1), 2, axis=1)
                corners[..., axis] = np.tile(pair, 2)
                rows.append(make_cells("quad", np.stack(keys[level : level + 2], axis=-1).reshape(-1, 4), corners))
    return join([*plan, *rows])
