"""A measurement's pictures as one signal, and where its pixels lie on the surface."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from fem._types import Array
from fem.case.reading.reader import Key, Origin
from fem.case.requests import Measurement
from fem.optics.filters import pixel_grid
from fem.optics.images import read_image
from fem.optics.phase_maps import read_phase_map, turn_of

_MOST_PIXELS = 2.2e6  # a larger picture is averaged down to this as it is read
_TWO_TONED = 0.8  # of the pixels lie at the two ends of the grey scale in a halftone
_UNLIT, _UNLIT_PIXELS = 0.1, 7  # of the brightness; no pixel in a window so wide has more
_DOTS = 1.6  # pixels, by which that is blurred


def binned(values: Array, factor: int) -> Array:
    """The means of square blocks; a ragged edge is dropped."""
    rows, columns = values.shape[0] // factor, values.shape[1] // factor
    return values[: rows * factor, : columns * factor].reshape(rows, factor, columns, factor).mean(axis=(1, 3))


def mapped(matrix: Array, points: Array) -> Array:
    """[..., 2] under a projective map; NaN beyond its horizon."""
    found = points @ matrix[:, :2].T + matrix[:, 2]
    return found[..., :2] / np.where(found[..., 2:] > 1e-9, found[..., 2:], np.nan)


def origin_of(item: Measurement, size: tuple[int, int]) -> tuple[float, ...]:
    return item.origin or ((size[0] - 1) / 2, (size[1] - 1) / 2)


def placement_of(item: Measurement, size: tuple[int, int]) -> Array:
    """The projective map from a file's (column, row) to (x, y)."""
    if item.pixel_size:
        (column, row), step = origin_of(item, size), item.pixel_size
        return np.array([[step, 0, -step * column], [0, -step, step * row], [0, 0, 1]])
    pixels, points = np.array(item.pixels) / max(size), np.array(item.points)
    if len(pixels) == 2:  # scale and rotation; rows run down and y up, so a third mark follows by a quarter turn
        (across, down), (x, y) = pixels[1] - pixels[0], points[1] - points[0]
        pixels, points = np.vstack([pixels, pixels[0] + (down, -across)]), np.vstack([points, points[0] + (-y, x)])
    span, ones = max(np.ptp(points, axis=0).max(), 1e-30), np.column_stack([pixels, np.ones(len(pixels))])
    design = np.block(
        [[ones, 0 * ones, -points[:, :1] / span * pixels], [0 * ones, ones, -points[:, 1:] / span * pixels]]
    )
    design = design[:, : 8 if len(pixels) > 3 else 6]
    solution = np.linalg.lstsq(design, points.T.ravel() / span, rcond=None)[0]
    matrix = np.concatenate([solution, np.zeros(8 - len(solution)), [1]]).reshape(3, 3)
    if max(np.linalg.cond(design), np.linalg.cond(matrix)) > 1e6:
        raise ValueError("the marks coincide or lie on one line; spread them over the picture")
    return np.diag([span, span, 1]) @ matrix @ np.diag([1 / max(size), 1 / max(size), 1]) * np.sign(matrix[2] @ ones[0])


@dataclass(frozen=True, eq=False)
class Photograph:
    """`signal` is the brightness, or for a measured phase the complex modulation * exp(i phase). Its pixels are
    `step` times those of the file, which has `size` columns and rows, and the first lies at the file's `corner`."""

    signal: Array
    usable: Array
    item: Measurement
    size: tuple[int, int]
    step: int = 1
    corner: tuple[float, float] = (0.0, 0.0)
    phase_range: str | float | None = None

    @property
    def has_phase(self) -> bool:
        return np.iscomplexobj(self.signal)

    @property
    def placement(self) -> Array:
        """The projective map from its own (column, row) to (x, y)."""
        to_file = np.array([[self.step, 0, self.corner[0]], [0, self.step, self.corner[1]], [0, 0, 1.0]])
        return placement_of(self.item, self.size) @ to_file

    def grid(self) -> Array:
        """[row, column, (column, row)]"""
        return pixel_grid(self.signal.shape)

    def points(self) -> Array:
        """[row, column, 2]; NaN beyond the horizon of an oblique view."""
        return mapped(self.placement, self.grid())

    def pixels(self, points: Array) -> Array:
        found = points @ (inverse := np.linalg.inv(self.placement))[:, :2].T + inverse[:, 2]
        return found[..., :2] / found[..., 2:]

    def ground(self, outside: Array) -> Array:
        """The unlit surround of a specimen, where it joins the pixels that are known to be `outside`. A model that is
        too large would take it for a dark fringe."""
        if self.has_phase or not outside.any():
            return np.zeros(outside.shape, bool)
        brightest = ndimage.maximum_filter(ndimage.uniform_filter(self.signal, 3), _UNLIT_PIXELS)
        floor, lit = np.percentile(brightest[::3, ::3], [1, 90])
        labels = ndimage.label(brightest < floor + _UNLIT * (lit - floor))[0]
        return ndimage.maximum_filter(np.isin(labels, labels[outside & (labels > 0)]), _UNLIT_PIXELS + 4)

    def binned(self, factor: int) -> "Photograph":
        column, row = np.add(self.corner, self.step * (factor - 1) / 2)
        signal, usable = binned(self.signal, factor), binned(self.usable, factor) == 1
        return replace(self, signal=signal, usable=usable, step=self.step * factor, corner=(column, row))

    def cropped(self, kept: Array, margin: int) -> "Photograph":
        """To the box about the pixels that are `kept`."""
        rows, columns = (np.flatnonzero(kept.any(axis=axis))[[0, -1]] for axis in (1, 0))
        box = tuple(slice(max(first - margin, 0), last + margin + 1) for first, last in (rows, columns))
        corner = self.corner[0] + self.step * box[1].start, self.corner[1] + self.step * box[0].start
        return replace(self, signal=self.signal[box], usable=self.usable[box], corner=corner)


def _reduced(values: Array, turn: float | None = None) -> tuple[Array, int]:
    """Grey values, or exp(i phase) if a `turn` is given, with NaN where they are not known; and by how much they were
    reduced."""
    factor, strips = math.ceil(math.sqrt(values.shape[0] * values.shape[1] / _MOST_PIXELS)), []
    for start in range(0, len(values), 64 * factor):
        grey = np.nan_to_num(values[start : start + 64 * factor], nan=np.nan, posinf=np.nan, neginf=np.nan)
        grey = (
            grey.mean(axis=2, dtype=np.float32)
            if grey.ndim == 3
            else grey.clip(-1e30, 1e30)
            if grey.dtype.kind == "f"
            else grey
        )
        grey = grey.astype(np.float32)
        strips.append(binned(np.exp(1j * np.float32(2 * np.pi / turn) * grey) if turn else grey, factor))
    return np.concatenate(strips), factor


def stepped_phase(frames: list[Array], steps: Array) -> Array:
    """b exp(iφ), by least squares from frames a + b cos(φ + step). Steps are in degrees."""
    angles = np.radians(steps)
    design = np.column_stack([np.ones(len(angles)), np.cos(angles), -np.sin(angles)])
    if np.linalg.cond(design) > 20:
        raise ValueError("the steps are too alike to give a phase; they are in degrees, such as [0, 120, 240]")
    weights = np.linalg.pinv(design)
    return np.tensordot((weights[1] + 1j * weights[2]).astype(np.complex64), frames, 1)


def _without_dots(grey: Array) -> Array:
    """A halftone has its grey in the size of its dots."""
    low, high = np.percentile(grey[::3, ::3], [1, 99])
    ends = np.abs(grey[::3, ::3] - (low + high) / 2) > 0.4 * (high - low)
    bright = (grey[::3, ::3] > (low + high) / 2).mean()
    return ndimage.gaussian_filter(grey, _DOTS) if ends.mean() > _TWO_TONED and 0.05 < bright < 0.95 else grey


def _frame(name: str, item: Measurement) -> tuple[Array, tuple[int, int], int, str | float | None]:
    values, turn = read_image(name), None
    if item.kind == "phase" and not item.steps:
        if values.ndim == 3 and np.ptp(values[::8, ::8], axis=2).mean() > 8:
            raise ValueError(f"{name} is in colour; a phase map must be grey, from black to white over one turn")
        values, turn = read_phase_map(values, item.phase_range)
    signal, factor = _reduced(values, turn_of(turn) if turn else None)
    return signal, (values.shape[1], values.shape[0]), factor, turn


def read_photograph(item: Measurement, origin: Origin, key: Key) -> Photograph:
    word = "image"
    try:
        frames, sizes, factors, turns = zip(*(_frame(name, item) for name in item.image))
        if len(set(sizes)) > 1:
            raise ValueError("the frames differ in size; crop them alike")
        usable = np.all([np.isfinite(own) for own in frames], axis=0)
        if usable.sum() < 200:
            raise ValueError(f"{item.image[0]} has hardly a pixel that is a number")
        filled = [np.where(usable, own, own[usable].mean()) for own in frames]
        word = "steps"
        signal = stepped_phase(filled, np.array(item.steps)) if item.steps else filled[0]
        signal = signal if np.iscomplexobj(signal) else _without_dots(signal)
        if item.steps:  # where nothing is modulated, there is no phase
            modulation = ndimage.uniform_filter(np.abs(signal), 9)
            usable &= modulation > max(0.05 * np.percentile(modulation, 95), 1e-4 * np.abs(filled[0]).max())
        word = "mask"
        if item.mask:
            if (mask := read_image(item.mask)).shape[1::-1] != sizes[0]:
                shown = " x ".join(map(str, mask.shape[1::-1]))
                raise ValueError(f"{item.mask} is {shown} pixels, but the picture is {sizes[0][0]} x {sizes[0][1]}")
            mask = np.nan_to_num(_reduced(mask)[0])
            if not (usable := usable & (mask > mask.max() / 2)).any():
                raise ValueError(f"{item.mask} leaves no pixel; black is left out and white is used")
        word, middle = "pixels", (factors[0] - 1) / 2
        placement_of(item, sizes[0])
        return Photograph(signal, usable, item, sizes[0], factors[0], (middle, middle), turns[0])
    except ValueError as error:
        raise origin.error((*key, word), str(error)) from None
