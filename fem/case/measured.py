"""The data behind the burner and the boiling structures: the measurements of Genbach, Bondartsev and co-authors, and
water by IAPWS-IF97."""

from dataclasses import dataclass
from functools import cache

import seuif97

from fem.case.heat import STRUCTURES

STAND_OFF = (0, 10, 30, 40, 50, 60), (0.8, 1.0, 1.0, 0.7, 0.4, 0.3)  # in nozzle radii
ANGLE = (0, 10, 20, 30, 50, 60, 75, 80, 90), (0.25, 0.30, 0.35, 0.50, 0.80, 1.00, 1.10, 1.10, 1.00)
EXIT_TEMPERATURE = (0.7, 0.8, 0.9, 1.0), (2670, 2780, 2830, 2810)
EXIT_SPEED = (0.7, 0.8, 0.9, 1.0), (2420, 2410, 2400, 2320)
STAGNATION_TEMPERATURE = 3273.15
# An estimate: with a heat capacity ratio of 1.2 it gives Mach 2.3 at the measured exit speeds and temperatures.
GAS_CONSTANT = 330.0
TRANSITION, HIGHEST_REYNOLDS = 4e5, 1e6
_FLUXES = (2e4, 4e4, 1e5, 2e5, 4e5, 6e5)
# Wall superheat in K at those fluxes, for water at 0.1 MPa, up to the last point before burn-out.
_SUPERHEATS = (
    (5.2, 13.4, 20.5, 37.1, 50),
    (6.5, 16.4, 22.7, 53.3, 61),
    (7.4, 18.2, 23.4, 50.3, 57, 60),
    (8.1, 19.3, 24.7, 55.6, 62.4),
    (2.5, 10, 40),
    (3.7, 5.7, 8),
)
BOILING_CURVES = {name: tuple(zip(own, _FLUXES)) for name, own in zip(STRUCTURES, _SUPERHEATS)}


@dataclass(frozen=True)
class Saturation:
    """Boiling water, in SI. `viscosity` is kinematic."""

    temperature: float
    latent_heat: float
    density: float
    vapour_density: float
    viscosity: float
    surface_tension: float


@cache
def saturation(pressure: float) -> Saturation:
    if not 1e3 <= pressure <= 2.2e7:
        raise ValueError(f"water does not boil at {pressure:g} Pa; give a pressure from 1e3 to 2.2e7 Pa")

    def water(number: int, quality: float = 0.0) -> float:
        # The library numbers its properties, and works in MPa, °C and kJ.
        return float(seuif97.px(pressure / 1e6, quality, number))

    # Its own kinematic viscosity is wrong above 16.5 MPa (dynamic viscosity times density, not over it).
    viscosity = water(24) / water(2)
    return Saturation(water(1) + 273.15, (water(4, 1) - water(4)) * 1e3, water(2), water(2, 1), viscosity, water(29))


def gas_viscosity(temperature: float) -> float:
    """Sutherland's law for air: an estimate for the flame."""
    return float(1.458e-6 * temperature**1.5 / (temperature + 110.4))
