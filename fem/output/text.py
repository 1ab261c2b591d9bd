"""Numbers and names as people read them, and as JSON and CSV hold them."""

import csv
import io
import json
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

_PREFIXES = {-9: "n", -6: "µ", -3: "m", 0: "", 3: "k", 6: "M", 9: "G"}
_RANGES = {"m": (-9, 0), "s": (-9, 0), "Pa": (0, 6), "W": (-3, 6), "J": (-3, 9)}


def display_unit(unit: str, size: float) -> tuple[str, float]:
    """A unit with the prefix that suits values of this size, and what to divide by."""
    low, high = _RANGES.get(unit.split("/")[0], (0, 0))
    power = (
        min(max(3 * math.floor(math.log10(size * (10 if unit in ("s", "Pa") else 1)) / 3), low), high)
        if 0 < size < math.inf
        else 0
    )
    return _PREFIXES[power] + unit.replace("^2", "²").replace("^3", "³"), 10.0**power


def show(
    value: float | None, unit: str = "", error: float | None = None, size: float | None = None, digits: int = 4
) -> str:
    """As in 917.2 ± 0.1 K. The error is rounded up, and the value to match. `size` sets the prefix."""
    if value is None or not math.isfinite(value):
        return "none"
    name, scale = display_unit(unit, max(abs(value), error or 0) if size is None else size)
    value /= scale
    if error is None or not math.isfinite(error):
        return f"{float(f'{value:.{digits}g}') + 0.0:.{max(digits, 6)}g} {name}".strip()
    error = max(error / scale, abs(value) * 1e-7, 1e-9)
    if 0.1 * abs(value) < error < 30 * abs(value):  # one digit of such an error would leave none of the value
        digits = 1 - math.floor(math.log10(error))
        rounded = math.ceil(error * 10.0**digits - 1e-9) / 10.0**digits
        return f"{round(value, digits) + 0.0:.{max(digits, 0)}f} ± {rounded:.{max(digits, 0)}f} {name}".strip()
    digits = -math.floor(math.log10(error))
    rounded = math.ceil(error * 10.0**digits - 1e-9) / 10.0**digits
    digits = -math.floor(math.log10(rounded) + 1e-9)
    return f"{round(value, digits) + 0.0:.{max(digits, 0)}f} ± {rounded:.{max(digits, 0)}f} {name}".strip()


def show_point(point: Iterable[float], coordinates: str) -> str:
    return ", ".join(f"{name} = {round(value * 1e3, 7) + 0.0:.4g}" for name, value in zip(coordinates, point)) + " mm"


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
