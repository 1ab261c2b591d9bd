"""Large arrays on disk. Computed numbers hardly compress until the digits that mean nothing are rounded away."""

import zipfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from fem._types import Array

LARGE = 6_000_000  # values over all frames; smaller results are written as they are
_OF_ERROR, _OF_ITSELF = 1 / 16, 2.0**-5


def rounded(values: Array, error: float) -> Array:
    """To a power of two that is at most a sixteenth of `error`, which is a share of their range."""
    known = values[np.isfinite(values)]
    step = _OF_ERROR * error * float(np.ptp(known)) if known.size else 0.0
    if not step > 1e-30:
        return values
    step = 2.0 ** np.floor(np.log2(step))
    return (np.rint(values * values.dtype.type(1 / step)) * values.dtype.type(step)) + values.dtype.type(0)


def rounded_up(errors: Array) -> Array:
    """By 6 % at most."""
    shares, powers = np.frexp(errors)
    return np.ldexp(np.ceil(shares / _OF_ITSELF) * _OF_ITSELF, powers).astype(errors.dtype)


def save_arrays(path: Path, arrays: Mapping[str, Array], compressed: bool) -> None:
    """As `np.savez`; `np.savez_compressed` takes several times as long for a few per cent."""
    with zipfile.ZipFile(
        path, "w", zipfile.ZIP_DEFLATED if compressed else zipfile.ZIP_STORED, compresslevel=1
    ) as file:
        for name, values in arrays.items():
            with file.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(values), allow_pickle=False)
