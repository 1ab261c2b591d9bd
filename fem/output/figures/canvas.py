"""What all of matplotlib's figures here share."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fem._types import Array
from fem.output.units import display_unit

WIDTH = 9.2  # inches


def label(text: str) -> str:
    """A user's text for matplotlib, which reads $...$ as mathematics and hides a label that starts with _."""
    text = text if len(text) <= 50 else text[:49] + "…"
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def new_figure(rows: int = 1, columns: int = 1, height: float = 3.6, **options: Any) -> tuple[Figure, list[Any]]:
    figure = Figure(figsize=(WIDTH, height), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **options).ravel())
    for each in axes:
        each.grid(alpha=0.25)
    return figure, axes


def in_units(values: Any, unit: str) -> tuple[Array, str]:
    """Values in the unit that suits them, and its name."""
    values = np.asarray(values, float)
    name, scale, offset = display_unit(unit, float(np.abs(values[np.isfinite(values)]).max(initial=0)))
    return (values - offset) / scale, name


@contextmanager
def quietly() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|constrained_layout not applied")
        yield


def encode(figure: Figure, kind: str, dpi: int = 150) -> bytes:
    buffer, options = io.BytesIO(), {"pil_kwargs": {"compress_level": 2}} if kind == "png" else {}
    with quietly():
        figure.savefig(buffer, format=kind, dpi=dpi, **options)  # type: ignore[arg-type]
    figure.set_layout_engine(None)  # the layout is settled; working it out is half the cost of a save
    return buffer.getvalue()


def figure_files(figure: Figure, name: str, vector: bool) -> dict[str, bytes]:
    return {f"figures/{name}.{kind}": encode(figure, kind) for kind in ("png", "svg")[: 1 + vector]}
