"""Picture files as numbers, and how many of those a phase map takes for one turn."""

import io
import math
import os
import warnings
from pathlib import Path

import numpy as np
from PIL import Image, ImageOps

from fem import ceilings
from fem._types import Array
from fem.case.requests import PHASE_RANGES

RANGES = dict(zip(PHASE_RANGES, (2.0**8, 2.0**10, 2.0**12, 2.0**14, 2.0**16, 1.0, 2 * np.pi, 360.0)))
_LEAST_SIDE = 48
_WRAPS = 20  # leaps between neighbours; with fewer, a map is taken not to wrap
# For each of TIFF's orientations: whether rows and columns change places, and then the step along each.
_UPRIGHT = {2: (0, 1, -1), 3: (0, -1, -1), 4: (0, -1, 1), 5: (1, 1, 1), 6: (1, 1, -1), 7: (1, -1, -1), 8: (1, -1, 1)}


def _deep_tiff(content: bytes) -> Array | None:
    """One of 32 or 64 bits, of which Pillow refuses some and misreads others; None for any other file."""
    if content[:2] not in (b"II", b"MM"):
        return None
    import tifffile

    with tifffile.TiffFile(io.BytesIO(content)) as file:
        page = file.pages.first
        if page.imagewidth * page.imagelength > ceilings.IMAGE_PIXELS:
            raise Image.DecompressionBombError
        if page.bitspersample < 32 or len(page.shape) != 2:
            return None
        try:
            values = page.asarray()
        except (ValueError, KeyError, ImportError):  # a compression that only Pillow has
            if file.byteorder == ">":
                raise NotImplementedError from None
            return None
        swapped, down, across = _UPRIGHT.get(int(page.tags.valueof("Orientation", 1)), (0, 1, 1))
        return (values.T if swapped else values)[::down, ::across]


def _plain(content: bytes) -> Array:
    # From a file's name Pillow maps a turned TIFF into memory with its sides mixed up.
    with Image.open(io.BytesIO(content), formats=("PNG", "JPEG", "TIFF", "BMP")) as opened:
        if opened.width * opened.height > ceilings.IMAGE_PIXELS:
            raise Image.DecompressionBombError
        picture = ImageOps.exif_transpose(opened)
        grey = picture.mode in ("L", "F") or picture.mode.startswith("I")
        return np.asarray(picture if grey else picture.convert("RGB"))


def read_image(name: str) -> Array:
    """[row, column], or in colour [row, column, 3]. Raises ValueError with the cause."""
    if not os.path.isfile(name):
        raise ValueError(f"there is no file {name}; paths are relative to the case file")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if os.path.getsize(name) > 16 * ceilings.IMAGE_PIXELS:
                raise Image.DecompressionBombError
            values = _deep_tiff(content := Path(name).read_bytes())
            values = _plain(content) if values is None else values
    except Image.DecompressionBombError:
        limit = ceilings.IMAGE_PIXELS / 1e6
        raise ValueError(f"{name} is larger than the limit of {limit:g} megapixels; crop or reduce it") from None
    except NotImplementedError:
        raise ValueError(f"{name} is a big-endian TIFF whose compression is not read; save it uncompressed") from None
    except Exception:  # the decoders raise all kinds on a damaged file
        raise ValueError(f"{name} cannot be read: it is damaged, or is not a PNG, JPEG, TIFF or BMP picture") from None
    if min(values.shape[:2]) < _LEAST_SIDE:
        raise ValueError(f"{name} has fewer than {_LEAST_SIDE} pixels on a side, which is too few")
    if values.dtype.kind == "c":
        raise ValueError(f"{name} holds complex numbers; save its phase or its brightness")
    return values


def phase_range_of(values: Array) -> str | float:
    """The span of a map that wraps, by its name if it has one. Any other has radians, or all its bits."""
    some = values[:: 1 + len(values) // 1000].astype(float)
    some = some.mean(axis=2) if some.ndim == 3 else some
    known, whole = some[np.isfinite(some)], values.dtype.kind != "f"
    span = float(np.ptp(known)) if len(known) else 0.0
    with np.errstate(invalid="ignore"):
        wraps = (np.abs(np.diff(some, axis=1)) > 0.7 * span).sum() + (np.abs(np.diff(some, axis=0)) > 0.7 * span).sum()
    if wraps >= _WRAPS:
        for name, turn in sorted(RANGES.items(), key=lambda own: own[1]):
            if 0.93 * turn < span <= turn * (1 + 1e-4):
                return name
        return float(f"{span + whole:.4g}")
    bits = 8 if values.dtype.itemsize == 1 else 16
    return f"{bits} bits" if whole and math.isfinite(span) else "radians"
