"""Reads a measurement's pictures, and places their pixels on the surface."""

import math
import os
import warnings
from dataclasses import dataclass

import numpy as np
from PIL import Image, ImageOps
from scipy import ndimage

from fem import ceilings
from fem._types import Array
from fem.case.reading.reader import Key, Origin
from fem.case.requests import Measurement

_MOST_PIXELS = 2.2e6  # a larger picture is averaged down to this as it is read


def binned(values: Array, factor: int) -> Array:
    """The means of square blocks; a ragged edge is dropped."""
    rows, columns = values.shape[0] // factor, values.shape[1] // factor
    return values[: rows * factor, : columns * factor].reshape(rows, factor, columns, factor).mean(axis=(1, 3))


@dataclass(frozen=True, eq=False)
class Photograph:
    """`signal` is the brightness, or for a measured phase the complex modulation * exp(i phase).
    `placement` is the projective map from (column, row, 1) to (x, y, 1)."""

    signal: Array
    usable: Array
    placement: Array

    @property
    def has_phase(self) -> bool:
        return np.iscomplexobj(self.signal)

    def points(self) -> Array:
        """[row, column, 2]; NaN beyond the horizon of an oblique view."""
        rows, columns = np.indices(self.signal.shape)
        mapped = np.stack([columns, rows, np.ones(rows.shape)], axis=-1) @ self.placement.T
        return mapped[..., :2] / np.where(mapped[..., 2:] > 1e-9, mapped[..., 2:], np.nan)

    def pixels(self, points: Array) -> Array:
        mapped = np.column_stack([points, np.ones(len(points))]) @ np.linalg.inv(self.placement).T
        return mapped[:, :2] / mapped[:, 2:]

    def binned(self, factor: int) -> "Photograph":
        return Photograph(
            binned(self.signal, factor), binned(self.usable, factor) == 1, self.placement @ _coarser(factor)
        )


def _coarser(factor: int) -> Array:
    return np.array([[factor, 0, (factor - 1) / 2], [0, factor, (factor - 1) / 2], [0, 0, 1.0]])


def _read(name: str, kind: str = "intensity") -> tuple[Array, tuple[int, int], int]:
    """Grey values, or for a phase map exp(i phase); the size in the file; and the factor by which it was reduced."""
    if not os.path.isfile(name):
        raise ValueError(f"there is no file {name}; paths are relative to the case file")
    too_large = ValueError(
        f"{name} is larger than the limit of {ceilings.IMAGE_PIXELS / 1e6:g} megapixels; crop or reduce it"
    )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            with Image.open(name, formats=("PNG", "JPEG", "TIFF", "BMP")) as opened:
                if opened.width * opened.height > ceilings.IMAGE_PIXELS:
                    raise Image.DecompressionBombError
                picture = ImageOps.exif_transpose(opened)
                values = np.asarray(
                    picture if picture.mode in ("L", "F") or picture.mode.startswith("I") else picture.convert("RGB")
                )
    except Image.DecompressionBombError:
        raise too_large from None
    except (OSError, SyntaxError, ValueError, EOFError):
        raise ValueError(f"{name} cannot be read: it is damaged, or is not a PNG, JPEG, TIFF or BMP picture") from None
    if min(values.shape[:2]) < 48:
        raise ValueError(f"{name} has fewer than 48 pixels on a side, which is too few")
    if kind == "phase" and values.ndim == 3 and np.ptp(values[::8, ::8], axis=2).mean() > 8:
        raise ValueError(f"{name} is in colour; a phase map must be grey, from black to white over one turn")
    # Floating-point phase maps are in radians; whole numbers span one turn.
    radians = 1.0 if values.dtype.kind == "f" else 2 * np.pi / (256 if values.dtype == np.uint8 else 65536)
    factor, strips = math.ceil(math.sqrt(values.shape[0] * values.shape[1] / _MOST_PIXELS)), []
    for start in range(0, len(values), 64 * factor):
        grey = np.nan_to_num(values[start : start + 64 * factor].astype(np.float32), posinf=0, neginf=0)
        grey = grey.mean(axis=2) if grey.ndim == 3 else grey
        strips.append(binned(np.exp(1j * radians * grey) if kind == "phase" else grey, factor))
    return np.concatenate(strips), (values.shape[1], values.shape[0]), factor


def stepped_phase(frames: list[Array], steps: Array) -> Array:
    """b exp(iφ), by least squares from frames a + b cos(φ + step). Steps are in degrees."""
    angles = np.radians(steps)
    design = np.column_stack([np.ones(len(angles)), np.cos(angles), -np.sin(angles)])
    if np.linalg.cond(design) > 20:
        raise ValueError("the steps are too alike to give a phase; they are in degrees, such as [0, 120, 240]")
    weights = np.linalg.pinv(design)
    return np.tensordot((weights[1] + 1j * weights[2]).astype(np.complex64), frames, 1)


def unwrap(signal: Array, usable: Array, smoothing: float = 1.0) -> Array:
    """The continuous phase. Reliable pixels are joined first, so a noisy patch leaves no streak behind it."""
    from skimage.restoration import unwrap_phase

    wrapped = np.angle(ndimage.gaussian_filter(signal * usable, smoothing)).astype(float)
    return (
        np.ma.filled(unwrap_phase(np.ma.array(wrapped, mask=~usable), rng=0), np.nan)
        if usable.any()
        else wrapped * np.nan
    )


def _placement(item: Measurement, size: tuple[int, int]) -> Array:
    if item.pixel_size:
        (column, row), step = item.origin or ((size[0] - 1) / 2, (size[1] - 1) / 2), item.pixel_size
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


def read_photograph(item: Measurement, origin: Origin, key: Key) -> Photograph:
    word = "image"
    try:
        frames, sizes, factors = zip(*(_read(name, "intensity" if item.steps else item.kind) for name in item.image))
        if len(set(sizes)) > 1:
            raise ValueError("the frames differ in size; crop them alike")
        word = "steps"
        signal = stepped_phase(list(frames), np.array(item.steps)) if item.steps else frames[0]
        usable = np.ones(signal.shape, bool)
        if item.steps:  # where nothing is modulated, there is no phase
            modulation = ndimage.uniform_filter(np.abs(signal), 5)
            usable = modulation > max(0.1 * np.percentile(modulation, 95), 1e-4 * np.abs(frames[0]).max())
        word = "mask"
        if item.mask:
            mask, size, _ = _read(item.mask)
            if size != sizes[0]:
                raise ValueError(
                    f"{item.mask} is {size[0]} x {size[1]} pixels, but the picture is {sizes[0][0]} x {sizes[0][1]}"
                )
            usable &= mask > mask.max() / 2
            if not usable.any():
                raise ValueError(f"{item.mask} leaves no pixel; black is left out and white is used")
        word = "pixels"
        return Photograph(signal, usable, _placement(item, sizes[0]) @ _coarser(factors[0]))
    except ValueError as error:
        raise origin.error((*key, word), str(error)) from None
