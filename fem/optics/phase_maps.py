"""What the numbers of a phase map mean: how many make a turn, and which only fill the places without a phase."""

import numpy as np
from scipy import ndimage

from fem._types import Array
from fem.case.requests import PHASE_RANGES

RANGES = dict(zip(PHASE_RANGES, (2.0**8, 2.0**10, 2.0**12, 2.0**14, 2.0**16, 1.0, 2 * np.pi, 360.0)))
USUAL_RANGES = "8 bits", "16 bits", "radians"
_WRAPS = 20  # leaps between neighbours; with fewer, a map is taken not to wrap
_STRAYS = 0.02  # per cent of the pixels at either end may be hot or dead
_FLAT, _FILLS = 5, 3  # pixels across an area of one value; and how many such values are looked at
_SMOOTH, _TORN = 0.06, 0.3  # of a turn, from a true plateau to its neighbours; and the share of a fill's that are not


def turn_of(phase_range: str | float) -> float:
    return RANGES[phase_range] if isinstance(phase_range, str) else phase_range


def _range_of(values: Array, kind: np.dtype) -> str | float:
    """The span of a map that wraps, by its name if it has one. Any other has radians, or all its bits."""
    some, whole = values[:: 1 + len(values) // 1000].astype(float), kind.kind != "f"
    known = some[np.isfinite(some)]
    for ends in ([0, 100], [_STRAYS, 100 - _STRAYS]) if len(known) else ():
        low, high = np.percentile(known, ends)
        span, within = float(high - low), np.where((some >= low) & (some <= high), some, np.nan)
        steps = np.abs(np.concatenate([np.diff(within, axis=axis) for axis in (0, 1)], axis=None))
        if (steps > 0.7 * span).sum() >= _WRAPS:
            named = (name for name, turn in RANGES.items() if 0.93 * turn < span <= turn * (1 + 1e-4))
            return next(named, float(f"{span + whole:.4g}"))
    return f"{8 if kind.itemsize == 1 else 16} bits" if whole else "radians"


def _plateaus(grey: Array) -> list[tuple[float, Array]]:
    """The commonest values of areas that have only one, with those areas."""
    some, found = grey[::3, ::3], []
    level = some[1:, 1:][(some[1:, 1:] == some[:-1, 1:]) & (some[1:, 1:] == some[1:, :-1])]
    values, counts = np.unique(level, return_counts=True)
    for value in values[np.argsort(-counts)[:_FILLS]]:
        if (cores := ndimage.minimum_filter(same := grey == value, _FLAT)).any():
            found.append((float(value), ndimage.maximum_filter(cores, _FLAT + 2) & same))
    return found


def read_phase_map(values: Array, stated: str | float | None) -> tuple[Array, str | float]:
    """The values, with NaN for a fill, and their range. An area of one value is a fill, such as a black ground or a
    label, unless the phase runs smoothly into it."""
    grey = values.mean(axis=2, dtype=np.float32) if values.ndim == 3 else values.clip(-1e30, 1e30).astype(np.float32)
    grey[~np.isfinite(values).reshape(*grey.shape, -1).all(axis=2)] = np.nan
    plateaus = _plateaus(grey)
    for _, area in plateaus:
        grey[area] = np.nan
    taken = stated or _range_of(grey, values.dtype)
    turn, smooth = turn_of(taken), []
    for value, area in plateaus:
        beside = grey[ndimage.maximum_filter(area, 3) & np.isfinite(grey)]
        gaps = np.abs(beside - value) / turn
        smooth.append(not len(beside) or (np.minimum(gaps, np.abs(gaps - 1)) > _SMOOTH).mean() < _TORN)
    for (value, area), kept in zip(plateaus, smooth):
        grey[area] = value if kept else np.nan
    return grey, taken


def wraps(signal: Array, valid: Array) -> bool:
    """Whether exp(i phase) passes from the end of a turn to its start anywhere. A brightness turns back instead."""
    phase = np.where(valid, np.angle(signal) % (2 * np.pi), np.nan)
    return bool(sum((np.abs(np.diff(phase, axis=axis)) > 1.4 * np.pi).sum() for axis in (0, 1)) >= _WRAPS)
