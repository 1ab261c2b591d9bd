"""Numbers and names as people read them, and as JSON and CSV hold them."""

import csv
import io
import json
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fem.output.units import digits_for_time, display_unit, place_unit

_MOST_DIGITS = 4
_NOISE = 1e-3  # of a unit: a value that is within its error of zero is not shown more finely


def show(
    value: float | None, unit: str = "", error: float | None = None, size: float | None = None, digits: int = 4
) -> str:
    """As in 917.2 ± 0.1 K. The error is rounded up, at least to the value's fourth digit unless `digits` is more, and
    the value to match. `size` sets the prefix."""
    if value is None or not math.isfinite(value):
        return "none"
    name, scale, offset = display_unit(unit, max(abs(value), error or 0) if size is None else size)
    digits = digits_for_time(value, scale, digits) if unit == "s" else digits
    value = round((value - offset) / scale, 9) if offset else value / scale
    if error is None or not math.isfinite(error):
        return f"{float(f'{value:.{digits}g}') + 0.0:.{max(digits, 6)}g} {name}".strip()
    error = max(error / scale, 1e-30 if value else 1e-9)
    if unit in ("%", "K", "Pa", "m") and abs(value) < max(error, _NOISE**2) and error < _NOISE:
        return f"{0:.3f} ± {_NOISE} {name}"
    if value:
        error = max(error, 10.0 ** (math.floor(math.log10(abs(value))) + 1 - max(digits, _MOST_DIGITS)))
    coarse = 0.1 * abs(value) < error < 30 * abs(value)  # one digit of such an error would leave none of the value
    digits = int(coarse) - math.floor(math.log10(error) + 1e-9)
    rounded = math.ceil(error * 10.0**digits - 1e-9) / 10.0**digits
    digits = digits if coarse else -math.floor(math.log10(rounded) + 1e-9)
    style = f".{max(digits, 0)}f" if digits < 10 else ".4g"
    return f"{round(value, digits) + 0.0:{style}} ± {rounded:{style}} {name}".strip()


def show_range(low: float, high: float, unit: str) -> str:
    name, scale, offset = display_unit(unit, max(abs(low), abs(high)))
    return f"{(low - offset) / scale:.0f} to {(high - offset) / scale:.0f} {name}"


def show_point(point: Iterable[float], coordinates: str) -> str:
    unit = place_unit()
    values = (round(value / unit.scale, 7) + 0.0 for value in point)
    # A part may lie far from its drawing's origin.
    texts = (f"{value:.4g}" if abs(value) < 100 else f"{round(value, 2):.9g}" for value in values)
    parts = (f"{name} = {text}" for name, text in zip(coordinates, texts))
    return f"{', '.join(parts)} {unit.name}"


def plain(value: Any) -> Any:
    """For JSON: lists for arrays, and null for what is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_json(document: Any) -> str:
    return json.dumps(document, indent=1, allow_nan=False)


def _cell(value: Any) -> Any:
    if isinstance(value, str):  # a spreadsheet would run a cell that starts like a formula
        return "'" + value if value.lstrip()[:1] in tuple("=+-@") else value
    if isinstance(value, float):
        return f"{value:.12g}" if math.isfinite(value) else ""
    return str(value).lower() if isinstance(value, bool) else value


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    text = io.StringIO()
    csv.writer(text).writerows([_cell(value) for value in row] for row in (header, *rows))
    path.parent.mkdir(exist_ok=True)
    # Excel needs the byte-order mark to read anything but ASCII.
    path.write_bytes(text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig"))
