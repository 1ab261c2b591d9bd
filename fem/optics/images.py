"""Picture files as numbers."""

import io
import os
import warnings
from pathlib import Path

import numpy as np
from PIL import Image, ImageOps

from fem import ceilings
from fem._types import Array

_LEAST_SIDE = 48
_PHOTOMETRIC, _MIN_IS_WHITE = 262, 0  # a tag of TIFF, and a value of it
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
        values = np.asarray(picture if grey else picture.convert("RGB"))
        # Pillow turns such a picture round only if it has 8 bits.
        negative = values.dtype.itemsize == 2 and getattr(opened, "tag_v2", {}).get(_PHOTOMETRIC) == _MIN_IS_WHITE
        return ~values if negative else values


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
