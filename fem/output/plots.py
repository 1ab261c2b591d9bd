"""Plots and maps as plain data in SI, from which both the live page and the saved figures are drawn."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fem._types import Array
from fem.output.units import Unit, display_unit

# Evenly spaced samples of matplotlib's inferno, viridis and RdBu_r.
PALETTES = {
    "heat": "#000004 #210c4a #57106e #8a226a #bc3754 #e45a31 #f98e09 #f9cb35 #fcffa4",
    "plain": "#440154 #472d7b #3b528b #2c728e #21918c #28ae80 #5ec962 #addc30 #fde725",
    "signed": "#053061 #2a71b2 #6bacd1 #c2ddec #f7f6f6 #fbccb4 #e48066 #ba2832 #67001f",
}
DISTINCT = (
    "#1f6fb2",
    "#e07b00",
    "#2a9d4b",
    "#c62839",
    "#7b52ab",
    "#8c564b",
    "#d6479f",
    "#5f6b78",
    "#9a9a00",
    "#00a0b0",
)
_THIN, _LEAST_BAND = 0.12, 0.25  # a band thinner than the first share of an axis is widened to the second


@dataclass(frozen=True)
class Axis:
    """It opens on `limits`, and can be widened to `whole`. With `knots`, each band between two has a scale of its own,
    and the knots lie at these `shares` of the axis."""

    name: str
    unit: Unit
    limits: tuple[float, float]
    log: bool = False
    knots: tuple[float, ...] = ()
    shares: tuple[float, ...] = ()
    whole: tuple[float, float] | None = None
    palette: str = "plain"

    @property
    def label(self) -> str:
        return self.name + f", {self.unit.name}" * bool(self.unit.name)

    def shown(self, values: Any) -> Array:
        return (np.asarray(values, float) - self.unit.offset) / self.unit.scale


@dataclass(frozen=True)
class Curve:
    """With `lower`, the band between that and `y` is filled in place of a line. `dots` are indices."""

    name: str
    x: Array
    y: Array
    colour: str = DISTINCT[0]
    width: float = 1.6
    dashed: bool = False
    faint: bool = False
    dots: tuple[int, ...] = ()
    lower: Array | None = None


@dataclass(frozen=True)
class Panel:
    """`rules` are dotted lines across the x axis."""

    x: Axis
    y: Axis
    curves: list[Curve]
    rules: tuple[float, ...] = ()


@dataclass(frozen=True)
class Chart:
    """The first `shown` panels are drawn, and the reader may choose among all. `height` is in pixels."""

    panels: list[Panel]
    shown: int = 3
    height: int = 270


@dataclass(frozen=True)
class Sheet:
    """Triangles in space, with the quantities at their points in one frame."""

    points: Array
    triangles: Array
    parts: Array  # of each triangle
    singular: Array
    values: dict[str, Array]


@dataclass(frozen=True)
class Cut:
    """It has a sheet for each frame, or None where nothing is left. `plane` says which of x, y and z its two `axes`
    are; without it, the cut is seen in 3D. `motion` names the quantities that move it along x, y and z."""

    name: str
    sheets: list[Sheet | None]
    plane: tuple[int, ...] = ()
    axes: tuple[Axis, ...] = ()
    motion: tuple[str | None, ...] = ()

    @property
    def true_to_scale(self) -> bool:
        spans = [own.limits[1] - own.limits[0] for own in self.axes] or [1.0]
        return not any(own.knots for own in self.axes) and max(spans) < 8 * min(spans)


@dataclass(frozen=True)
class Maps:
    """`scales` has a colour scale for each quantity, of which the first three are shown at first."""

    cuts: list[Cut]
    scales: dict[str, Axis]
    labels: list[str]
    parts: list[str] = field(default_factory=list)
    opening: int = -1  # the frame that is shown at first


def axis_for(name: str, unit: str, values: Any, least: float = 0.0, margin: float = 0.05, log: bool = False) -> Axis:
    """It spans the finite values, and `least` at least, so that no error is magnified to look like a result."""
    known = np.asarray(values, float)
    known = known[np.isfinite(known) & ((known > 0) | (not log))]
    low, high = (float(known.min()), float(known.max())) if known.size else (float(log), float(log))
    shown = display_unit(unit, max(abs(low), abs(high), least) or {"m": 1e-6}.get(unit, 1.0))
    if log:
        room = (high / low) ** margin if high > low else 2.0
        return Axis(name, shown, (low / room, high * room), True)
    span = max(high - low, least) if high > low else max(least, shown.scale)
    room = (span * (1 + 2 * margin) - (high - low)) / 2
    return Axis(name, shown, (low - room, high + room))


def band_shares(knots: Array) -> tuple[float, ...]:
    """Where rising knots must lie on an axis for every band to be seen; none if all are wide enough."""
    widths = np.diff(knots) / np.ptp(knots)
    if widths.min() >= min(_THIN, 0.5 / len(widths)):
        return ()
    widths = np.maximum(widths, min(_LEAST_BAND * 1.4, 1 / len(widths)))
    return tuple((np.append(0, np.cumsum(widths)) / widths.sum()).tolist())


def stretching(knots: Any, shares: Any) -> Callable[[Any], Array]:
    """Linear between the knots, and on beyond the last ones."""
    knots, shares = np.asarray(knots, float), np.asarray(shares, float)

    def stretched(values: Any) -> Array:
        band = np.clip(np.searchsorted(knots, values) - 1, 0, len(knots) - 2)
        return shares[band] + (values - knots[band]) * (np.diff(shares) / np.diff(knots))[band]

    return stretched


def palette_colours(palette: str, shares: Any) -> Array:
    """[..., (red, green, blue)] from 0 to 255."""
    stops = np.array([list(bytes.fromhex(own[1:])) for own in PALETTES[palette].split()])
    return np.stack([np.interp(shares, np.linspace(0, 1, len(stops)), own) for own in stops.T], -1).astype(np.uint8)


def series_colours(count: int) -> list[str]:
    return ["#" + own.tobytes().hex() for own in palette_colours("plain", np.linspace(0, 0.88, count))]


def some_frames(count: int, most: int) -> list[int]:
    return sorted({count - 1, *np.linspace(0, count - 1, most).round().astype(int).tolist()})


def curve_or_band(curve: Curve, most: int) -> list[Curve]:
    """With more points than `most`, a band that holds all of it. Fewer points would show a false wave when zoomed."""
    x, y = curve.x, curve.y
    if len(x) <= most:
        return [curve]
    starts = np.arange(0, len(x) - 1, -(-4 * len(x) // most))
    ends = np.append(starts[1:], len(x) - 1)
    low, high = (np.repeat(pick(pick.reduceat(y, starts), y[ends]), 2) for pick in (np.fmin, np.fmax))
    along, name = x[np.column_stack([starts, ends]).ravel()], f"{curve.name}: its range"
    edges = [Curve(name, along, own, curve.colour, 0.8) for own in (low, high)]
    return [*edges, Curve(name, along, high, curve.colour, lower=low)]
