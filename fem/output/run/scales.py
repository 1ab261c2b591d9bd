"""How a run's quantities, times and depths are laid on axes."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from fem._types import Array
from fem.case.bodies import Tube
from fem.case.quantities import LASTING, LIQUID, TEMPERATURE, axes_of, quantities_of, si_unit
from fem.case.schema import Case
from fem.geometry.frame import frame_of
from fem.output.plots import Axis, axis_for, band_shares
from fem.output.text import show
from fem.output.units import display_unit, place_unit
from fem.solver.readings import Readings
from fem.solver.solution import Frames

_NAMES = {
    "von_mises": "von Mises stress",
    "principal_max": "highest principal stress",
    "principal_min": "lowest principal stress",
    "stress_hoop": "hoop stress",
}
_ROUNDING = 1e-7  # of a quantity's natural size
_STIFFNESS, _EXPANSION = 1e11, 1e-5  # Pa and 1/K; only their order matters
_ERRORS_ACROSS = 10  # an axis spans so many typical errors at least
_FELT, _SKIN = 0.02, 0.12  # where the rise passes the first share of its largest lies within the second: a skin


def quantity_name(quantity: str) -> str:
    return _NAMES.get(quantity, quantity.replace("_", " "))


def frame_label(frames: Frames, frame: int) -> str:
    return "steady state" if frames.case.time.steady else f"t = {show(frames.times[frame], 's')}"


def lift_of(case: Case) -> str:
    return "displacement_" + "xyz"[axes_of(case.body.coordinates)[-1]]


def offered(case: Case, first: tuple[str, ...] = (), components: bool = True) -> list[str]:
    """The quantities that a reader may choose from, with those that are shown at once in front."""
    first = first or ("temperature", "von_mises", lift_of(case))
    every = [*quantities_of(case.body.coordinates), *(own for own in (*LASTING, LIQUID) if own in case.quantities)]
    return list(dict.fromkeys([*first, *(own for own in every if components or not own.startswith("stress_"))]))


def place_axis(name: str, low: float, high: float) -> Axis:
    unit = place_unit()
    unit = unit if (high - low) / unit.scale > 0.05 else display_unit("m", high - low)
    return Axis(name, unit, (low, high if high > low else low + unit.scale))


def time_axis(times: Any, log: bool = False) -> Axis:
    return axis_for("time", "s", times, margin=0.01, log=log)


def round_up(value: float) -> float:
    power = 10.0 ** math.floor(math.log10(value))
    return next(step * power for step in (1, 2, 5, 10) if step * power >= value)


def through_depth(frames: Frames, point: Array) -> tuple[Array, Readings]:
    """The fields on the line through the layers that passes a point; each layer is sampled up to its own faces."""
    case = frames.case
    shares = np.union1d(np.linspace(0, 1, 1500 if case.has_fronts else 120), np.geomspace(1e-5, 1, 90))
    depths = np.concatenate([upper + shares * (lower - upper) for upper, lower in zip(case.depths, case.depths[1:])])
    if isinstance(case.body, Tube):
        frame = frame_of(case)
        stations = np.linspace(0, frame.stations[-1], 4001)
        gaps = np.linalg.norm(frame(stations[:, None], np.linspace(0, case.depths[-1], 21)) - point, axis=2).min(axis=1)
        points = frame(np.full(len(depths), stations[gaps.argmin()]), depths)
    else:
        points = np.column_stack([np.tile(point[:-1], (len(depths), 1)), -depths])
    regions = np.repeat(np.arange(len(case.layers)), len(shares))
    if case.defects:
        regions[frames.fields.sample(points, regions).regions < 0] = -1
    return depths, frames.read(points, regions)


@dataclass(frozen=True, eq=False)
class Scales:
    """Of one run, whose `hottest` point the plots pass through. `rise` and `motion` are the largest anywhere."""

    frames: Frames
    hottest: Array
    rise: float = 0.0
    motion: float = 0.0

    def rounding(self, quantity: str) -> float:
        case = self.frames.case
        rise = max(self.rise, 1e-2 * case.rest * case.prestressed, 1e-3)
        sizes = {"K": max(rise, 1.0), "Pa": _STIFFNESS * _EXPANSION * rise, "m": max(self.motion, 1e-9)}
        return _ROUNDING * sizes.get(si_unit(quantity), 1e-3)

    def cleaned(self, quantity: str, values: Array) -> Array:
        """What differs from the state at rest by rounding alone is that state."""
        rest = self.frames.case.rest * (quantity == "temperature")
        return np.where(np.abs(values - rest) < self.rounding(quantity), rest, values)

    def axis(self, quantity: str, values: Array, errors: Array, margin: float = 0.05) -> Axis:
        known = errors[np.isfinite(errors)]
        least = max(_ERRORS_ACROSS * float(np.median(known)) if known.size else 0.0, 1e3 * self.rounding(quantity))
        return axis_for(quantity_name(quantity), si_unit(quantity), values, least, margin)

    @cached_property
    def depth_line(self) -> tuple[Array, Readings]:
        return through_depth(self.frames, self.hottest)

    def felt(self, temperatures: Array) -> Array:
        """Which of the points [point, frame] take part in the heating."""
        rises = np.abs(np.nan_to_num(temperatures - self.frames.case.rest)).max(axis=1)
        return (rises > _FELT * rises.max()) & (rises > 1e3 * self.rounding("temperature"))

    @cached_property
    def depth_axis(self) -> Axis:
        """A thin layer gets room, and so does a thin skin of the first."""
        knots, (depths, readings) = list(self.frames.case.depths), self.depth_line
        reach = depths[self.felt(readings.sample.states[:, TEMPERATURE])].max(initial=0)
        if 0 < reach < _SKIN * knots[1]:
            knots.insert(1, round_up(reach))
        axis, shares = place_axis("depth", 0.0, knots[-1]), band_shares(np.array(knots))
        return replace(axis, knots=tuple(knots), shares=shares) if shares else axis

    @property
    def stretch_note(self) -> str:
        if not (self.frames.case.layers and self.depth_axis.knots):
            return ""
        return " The depth is not to scale: it is stretched between the dotted lines, so that thin layers show."
