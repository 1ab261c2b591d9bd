"""Each load as the manual states it: a function of place and time, and a flux also of the wall's temperature."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.constants import Stefan_Boltzmann

from fem._types import Array
from fem.case import measured
from fem.case.bodies import MeshFile, Tube
from fem.case.heat import Boiling, Burner
from fem.case.reading.formula import Formula
from fem.case.schema import Case
from fem.case.timetables import Timetable, Train
from fem.case.values import Curve, value_at


def formulas_of(load: Any) -> Iterator[Formula]:
    return (value for value in vars(load).values() if isinstance(value, Formula))


def points_of(case: Case, table: Any) -> Array:
    return np.array(table) if isinstance(table, tuple) else table.until(case.times[-1])


def turns_of(case: Case, load: Any) -> list[float]:
    """Of its tables against time."""
    tables = (
        own
        for name, own in vars(load).items()
        if isinstance(own, Timetable | Train) or (name == "history" and isinstance(own, tuple))
    )
    corners = [row[0] for row in getattr(load, "path", ())]
    return corners + [time for own in tables for time in points_of(case, own)[:, 0].tolist()]


def centre_of(load: Any, time: Any) -> tuple[Any, ...]:
    times, *places = np.transpose(load.path) if load.path else ((),)
    return tuple(np.interp(time, times, own) for own in places) or load.at


def heater_face(heater: Any) -> str:
    """The spot or the hole of a heater in a layered body."""
    return f"heater {heater.name}"


@dataclass(frozen=True)
class Places:
    """Points [coordinate of the section, ...] at which loads are wanted."""

    case: Case
    points: Array

    def variables(self, time: Any) -> dict[str, Array]:
        first, second = self.points
        names = self.case.body.coordinates
        x = first * (names != "z")
        y, z = (second, 0 * second) if names == "xy" else (0 * second, second)
        drawn_upright = names == "rz" and isinstance(self.case.body, MeshFile)
        return {"t": time, "x": x, "y": z if drawn_upright else y, "z": z, "r": np.hypot(x, y)}

    def value(self, value: Any, time: Any) -> Array:
        if isinstance(value, Timetable):
            return self._tabulated(value, time) + 0 * self.points[0]
        return (value(**self.variables(time)) if isinstance(value, Formula) else value) + 0 * self.points[0]

    def _tabulated(self, table: Any, time: Any) -> Any:
        """At a jump, the value before it."""
        points = points_of(self.case, table)
        return points[-1, 1] if self.case.time.steady else np.interp(time * (1 - 1e-12), *points.T)

    def factor(self, load: Any, time: Any) -> Any:
        history = getattr(load, "history", None)
        if history is None or isinstance(history, Formula):
            factor = 1.0 if history is None else history(t=time)
        else:
            factor = self._tabulated(history, time)
        return (
            factor * (1 + load.pulsation * np.sin(2 * np.pi * load.frequency * time))
            if isinstance(load, Burner)
            else factor
        )

    def distance(self, load: Any, time: Any = 0.0) -> Array:
        at = centre_of(load, time)
        if isinstance(body := self.case.body, Tube):
            return np.abs(self.points[1] - (at[0] if at else (body.bore[0][1] + body.bore[-1][1]) / 2))
        squares = sum((own - centre) ** 2 for own, centre in zip(self.points, at or (0.0,)))
        return np.sqrt(squares) * (body.shape != "plate")

    def _beam(self, beam: Any, time: Any) -> Array:
        area = (np.pi * beam.radius**2 / 2) ** (0.5 if self.case.body.coordinates in ("xz", "xy") else 1)
        flux = beam.absorptivity * self.value(beam.power, time) / area
        flux *= np.exp(-2 * (self.distance(beam, time) / beam.radius) ** 2)
        if not beam.absorption_depth:
            return flux
        depth = -self.points[1] if "top" in beam.on else self.points[1] + self.case.depths[-1]
        return flux * np.exp(-depth / beam.absorption_depth) / beam.absorption_depth

    def spot(self, heater: Any) -> Array:
        return 1.0 * (self.distance(heater) <= (1 + 1e-9) * (heater.diameter or np.inf) / 2)

    def given(self, load: Any, time: Any) -> Array:
        """What a load states: a flux, a source, a temperature or a coefficient."""
        if load.type == "jet":
            value = self.value(load.peak, time) * np.exp(-load.decay * self.distance(load, time) ** 2)
        elif load.type == "beam":
            value = self._beam(load, time)
        elif load.type == "heater":
            value = self.value(load.power, time) * self.spot(load)  # still to be divided by its area
        elif load.type == "burner":
            value = _burner_coefficient(load, self.distance(load, time), self.value(load.coefficient, time))
        else:
            value = self.value(getattr(load, "coefficient", getattr(load, "value", 0.0)), time)
        return value * self.factor(load, time)

    def flux(self, load: Any, time: float, wall: Array, regions: Array, dry: bool) -> Array:
        """Into the body."""
        if load.type == "convection" and isinstance(load.coefficient, Curve):
            return load.coefficient(wall) * (self.value(load.ambient, time) - wall)
        if load.type == "convection":
            return self.given(load, time) * (self.value(load.ambient, time) - wall)
        if load.type == "burner":
            return self.given(load, time) * (_exhaust(load)[2] - wall)
        if load.type == "radiation":
            emissivity = np.zeros(wall.shape)
            for region in np.unique(regions):
                own: Any = self.case.parts[region].material.emissivity if load.emissivity is None else load.emissivity
                emissivity[regions == region] = value_at(own, wall[regions == region])
            return emissivity * Stefan_Boltzmann * (self.value(load.ambient, time) ** 4 - wall**4)
        if load.type == "boiling":
            superheats, fluxes = _boiling_curve(load)
            superheat = wall - measured.saturation(load.pressure).temperature
            beyond = (superheat - superheats[-1]).clip(min=0) * np.diff(fluxes)[-1] / np.diff(superheats)[-1]
            return -load.dry_coefficient * superheat if dry else -np.interp(superheat, superheats, fluxes) - beyond
        return self.given(load, time)

    def pressure(self, load: Any, time: float) -> Array:
        if isinstance(load, Burner):
            return (
                load.pressure
                * self.factor(load, time)
                * np.exp(-((self.distance(load, time) / load.nozzle_radius) ** 2))
            )
        return self.value(load.value, time) * self.factor(load, time)


def _exhaust(burner: Burner) -> tuple[float, float, float]:
    """The static temperature, the speed and the recovery temperature."""
    kinetic = (burner.heat_capacity_ratio - 1) / 2 * burner.mach**2
    static = (burner.stagnation_temperature or measured.STAGNATION_TEMPERATURE) / (1 + kinetic)
    speed = burner.mach * np.sqrt(burner.heat_capacity_ratio * measured.GAS_CONSTANT * static)
    if burner.oxidiser_excess is not None:
        static, speed = (
            np.interp(burner.oxidiser_excess, *own) for own in (measured.EXIT_TEMPERATURE, measured.EXIT_SPEED)
        )
    return static, speed, static * (1 + np.sqrt(burner.prandtl) * kinetic)


def _burner_coefficient(burner: Burner, distance: Array, measured_value: Array) -> Array:
    factor = burner.factor * np.interp(burner.stand_off / burner.nozzle_radius, *measured.STAND_OFF)
    factor *= np.interp(burner.angle, *measured.ANGLE)
    if burner.model == "measured":
        return factor * measured_value * np.exp(-burner.decay * distance**2)
    (static, speed, _), prandtl, ratio = _exhaust(burner), burner.prandtl, burner.heat_capacity_ratio
    viscosity, distance = measured.gas_viscosity(static), distance.clip(min=1e-6 * burner.nozzle_radius)
    density = max(burner.pressure, 1e5) / (measured.GAS_CONSTANT * static)
    reynolds = density * speed * (distance / burner.nozzle_radius).clip(max=1) * distance / viscosity
    laminar = burner.detonation * 0.323 * reynolds**0.5 * prandtl ** (1 / 3)
    nusselt = np.where(reynolds < measured.TRANSITION, laminar, 0.95 * 0.0296 * reynolds**0.8 * prandtl**0.43)
    return factor * nusselt * viscosity * ratio / (ratio - 1) * measured.GAS_CONSTANT / prandtl / distance


def _boiling_curve(boiling: Boiling) -> Array:
    points = boiling.curve or measured.BOILING_CURVES[str(boiling.structure)]
    return np.transpose([(0.0, 0.0), *(point for point in points if point[0] > 0)])


def crisis_temperature(boiling: Boiling) -> float:
    superheats, fluxes = _boiling_curve(boiling)
    last = np.interp(boiling.critical_flux or np.inf, fluxes, superheats)
    return measured.saturation(boiling.pressure).temperature + float(last)
