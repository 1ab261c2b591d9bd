"""Plots as JSON with one compressed block of arrays, which assets/data.js unpacks."""

import base64
import dataclasses
import zlib
from typing import Any

import numpy as np

from fem._types import Array
from fem.output.plots import Curve, Cut, Sheet
from fem.output.units import Unit

_LEVELS, _MISSING = 65_000, 65_535


class Packer:
    """Equal arrays are stored once. Whole numbers are stored as differences, and bytes of equal rank together."""

    def __init__(self) -> None:
        self._known: dict[tuple[str, bytes], int] = {}
        self._entries: list[list[Any]] = []
        self._chunks: list[bytes] = []

    def _store(self, kind: str, values: Array, *more: float) -> dict[str, int]:
        key = f"{kind}{more}", values.tobytes()
        if key not in self._known:
            flat = values.ravel()
            flat = flat if kind in ("single", "double") else np.diff(flat, prepend=flat.dtype.type(0))
            self._known[key] = len(self._entries)
            self._entries.append([kind, flat.size, *more])
            self._chunks.append(flat.view(np.uint8).reshape(-1, flat.itemsize).T.tobytes())
        return {"array": self._known[key]}

    def _levelled(self, values: Array) -> dict[str, int]:
        """To 1 / 65,000 of its range."""
        known = np.isfinite(values)
        low, high = (float(values[known].min()), float(values[known].max())) if known.any() else (0.0, 0.0)
        step = (high - low) / _LEVELS
        levels = np.where(known, np.rint((values - low) / (step or 1)), _MISSING)
        return self._store("levels", levels.astype("<u2"), low, step)

    def pack(self, value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return self._store(
                *(("double", value.astype("<f8")) if value.dtype.kind == "f" else ("whole", value.astype("<i4")))
            )
        if isinstance(value, Sheet):
            fields = {name: self.pack(getattr(value, name)) for name in ("triangles", "parts", "singular")}
            levelled = {name: self._levelled(own) for name, own in value.values.items()}
            return fields | {"points": self._store("single", value.points.astype("<f4")), "values": levelled}
        if isinstance(value, Curve):
            value = dataclasses.replace(value, x=np.asarray(value.x, float), y=np.asarray(value.y, float))
            return {name: self.pack(own) for name, own in vars(value).items()}
        if dataclasses.is_dataclass(value):
            more = {"trueToScale": value.true_to_scale} if isinstance(value, Cut) else {}
            return self.pack(vars(value) | more)
        if isinstance(value, dict | Unit):
            return {
                name: self.pack(own) for name, own in (value if isinstance(value, dict) else value._asdict()).items()
            }
        if isinstance(value, list | tuple):
            return [self.pack(own) for own in value]
        return value.item() if isinstance(value, np.generic) else value

    def document(self, content: Any) -> dict[str, Any]:
        packed = self.pack(content)
        block = base64.b64encode(zlib.compress(b"".join(self._chunks), 1)).decode()
        return {"content": packed, "arrays": self._entries, "block": block}
