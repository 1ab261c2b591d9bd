"""Which triangle each pixel shows, and where in it."""

from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw
from scipy import sparse

from fem._types import Array


def view_from(direction: Array) -> Array:
    """Columns: to the right, up, and towards the reader; z stays upright."""
    towards = direction / np.linalg.norm(direction)
    right = np.cross([0, 0, 1], towards) / np.hypot(*towards[:2])
    return np.column_stack([right, np.cross(towards, right), towards])


OBLIQUE = view_from(np.array([1.0, -1.3, 0.9]))


class Pixels(NamedTuple):
    """`matrix` takes values at the points to those at the covered pixels."""

    rows: Array
    columns: Array
    matrix: sparse.csr_array


def rasterised(places: Array, triangles: Array, width: int, height: int) -> Pixels:
    """`places` are [point, (column, row, nearness)]."""
    corners = places[triangles]
    seen = np.flatnonzero(((corners.max(axis=1)[:, :2] >= 0) & (corners.min(axis=1)[:, :2] <= (width, height))).all(1))
    seen = seen[np.argsort(corners[seen, :, 2].sum(axis=1), kind="stable")]
    pen = ImageDraw.Draw(image := Image.new("I", (width, height)))
    for number, outline in zip(seen.tolist(), corners[seen, :, :2].clip(-1e6, 1e6).reshape(-1, 6).tolist()):
        pen.polygon(outline, number + 1)
    owners = np.asarray(image)
    rows, columns = np.nonzero(owners)
    own = triangles[owners[rows, columns] - 1]
    x, y = places[own, 0] - (columns[:, None] + 0.5), places[own, 1] - (rows[:, None] + 0.5)
    areas = x[:, [1, 2, 0]] * y[:, [2, 0, 1]] - x[:, [2, 0, 1]] * y[:, [1, 2, 0]]
    weights = np.maximum(areas * np.sign(areas.sum(axis=1, keepdims=True)), 1e-30)
    weights /= weights.sum(axis=1, keepdims=True)
    starts = 3 * np.arange(len(own) + 1)
    return Pixels(rows, columns, sparse.csr_array((weights.ravel(), own.ravel(), starts), (len(own), len(places))))
