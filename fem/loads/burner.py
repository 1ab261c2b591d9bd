"""The supersonic burner as convection from the recovery temperature, with its pressure on the surface.

The measurements are those of Genbach, Bondartsev and co-authors; docs/theory.md has the equations.
"""

from dataclasses import replace

import numpy as np

from fem.case.heat import Burner
from fem.loads.profile import Profile
from fem.loads.terms import Bump, Drive, Film, Push, Setting, Term, checked_history

_STAND_OFF = (0, 10, 30, 40, 50, 60), (0.8, 1.0, 1.0, 0.7, 0.4, 0.3)  # in nozzle radii
_ANGLE = (0, 10, 20, 30, 50, 60, 75, 80, 90), (0.25, 0.30, 0.35, 0.50, 0.80, 1.00, 1.10, 1.10, 1.00)
_EXIT_TEMPERATURE = (0.7, 0.8, 0.9, 1.0), (2670, 2780, 2830, 2810)
_EXIT_SPEED = (0.7, 0.8, 0.9, 1.0), (2420, 2410, 2400, 2320)
_STAGNATION_TEMPERATURE = 3273.15
# An estimate: with a heat capacity ratio of 1.2 it gives Mach 2.3 at the measured exit speeds and temperatures.
_GAS_CONSTANT = 330.0
_TRANSITION, _HIGHEST_REYNOLDS = 4e5, 1e6


def _measured(table: tuple[tuple[float, ...], ...], value: float, key: str, unit: str, setting: Setting) -> float:
    low, high = table[0][0], table[0][-1]
    if not low - 1e-9 <= value <= high + 1e-9:
        raise setting.refuse(
            key,
            f"is {value:g}{unit}, but the burner was measured only from {low:g} to {high:g}{unit}; stay within "
            "that, or use convection",
        )
    return float(np.interp(value, table[0], table[1]))


def exit_state(burner: Burner, setting: Setting) -> tuple[float, float, float]:
    """Static temperature, speed and recovery temperature of the jet."""
    kinetic = (burner.heat_capacity_ratio - 1) * burner.mach**2 / 2
    if burner.oxidiser_excess is None:
        static = (burner.stagnation_temperature or _STAGNATION_TEMPERATURE) / (1 + kinetic)
        speed = burner.mach * (burner.heat_capacity_ratio * _GAS_CONSTANT * static) ** 0.5
    else:
        static, speed = (
            _measured(table, burner.oxidiser_excess, "oxidiser_excess", "", setting)
            for table in (_EXIT_TEMPERATURE, _EXIT_SPEED)
        )
    return static, speed, static * (1 + burner.prandtl**0.5 * kinetic)


def _boundary_layer(burner: Burner, static: float, speed: float, setting: Setting) -> Drive:
    """The plate laws with their detonation factors. The speed grows linearly across the nozzle's radius."""
    viscosity = 1.458e-6 * static**1.5 / (static + 110.4)  # Sutherland's law for air: an estimate for the flame
    ratio = burner.heat_capacity_ratio
    conductivity = viscosity * ratio / (ratio - 1) * _GAS_CONSTANT / burner.prandtl
    per_metre = max(burner.pressure, 1e5) / (_GAS_CONSTANT * static) * speed / viscosity
    radius = burner.nozzle_radius
    along = f"max(sqrt({setting.squared_distance(burner.at)}), {1e-6 * radius!r})"
    reynolds = f"({per_metre!r}*{along}*min({along}/{radius!r}, 1))"
    laminar = f"{burner.detonation * 0.323 * burner.prandtl ** (1 / 3)!r}*{reynolds}^0.5"
    turbulent = f"{0.95 * 0.0296 * burner.prandtl**0.43!r}*{reynolds}^0.8"
    beyond = f"step({reynolds} - {_TRANSITION})"
    coefficient = Profile(
        setting.formula(f"({laminar}*(1 - {beyond}) + {turbulent}*{beyond})*{conductivity!r}/{along}")
    )
    setting.notes.append(
        f"{burner.name}: the boundary-layer laws give {float(coefficient(np.zeros(3), 0)):.3g} W/(m² K) near "
        "the centre, "
        "several times the measured 1000, and rest on estimated gas properties. "
        f"They hold up to {_HIGHEST_REYNOLDS / per_metre * 1e3:.3g} mm from the centre (Re = 1e6)."
    )
    x, y, *_ = (*burner.at, 0.0, 0.0)
    return Drive(profile=coefficient, bumps=(Bump((x, y), burner.nozzle_radius),), rough=True)


def burner_terms(burner: Burner, setting: Setting) -> list[Term]:
    static, speed, recovery = exit_state(burner, setting)
    factor = (
        burner.factor
        * _measured(_STAND_OFF, burner.stand_off / burner.nozzle_radius, "stand_off", " nozzle radii", setting)
        * _measured(_ANGLE, burner.angle, "angle", " degrees", setting)
    )
    history = setting.history(burner.history)
    within = history.knots[:-1, None] + np.diff(history.knots)[:, None] * np.linspace(0, 1, 17)
    if np.min(history(np.append(history.knots, within)), initial=0) < 0:
        raise setting.refuse("history", "a burner's factor cannot be negative")
    if burner.pulsation:
        wave = setting.formula(f"1 + {burner.pulsation!r}*sin(2*pi*{burner.frequency!r}*t)")
        history = checked_history(setting.case, wave, history)
    if burner.model == "measured":
        coefficient = setting.gaussian(Drive(burner.coefficient), burner.at, burner.decay)
        cold = factor * burner.coefficient * (recovery - setting.case.initial.temperature)
        setting.notes.append(
            f"{burner.name}: the measured coefficient gives {cold / 1e6:.3g} MW/m² on the cold wall, from a recovery "
            f"temperature of {recovery:.0f} K. The fluxes measured under this burner are higher, 5 to 12 MW/m²; "
            'model = "boundary-layer" or a jet gives those.'
        )
    else:
        coefficient = _boundary_layer(burner, static, speed, setting)
    coefficient = replace(coefficient, scale=factor * coefficient.scale, history=history)
    terms: list[Term] = [
        Film(name=burner.name, faces=burner.on, coefficient=coefficient, ambient=setting.rise(recovery))
    ]
    if burner.pressure:
        pressure = setting.gaussian(Drive(burner.pressure, history=history), burner.at, burner.nozzle_radius**-2)
        terms.append(Push(name=burner.name, faces=burner.on, pressure=pressure))
    return terms
