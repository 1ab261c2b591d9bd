"""Boiling in capillary-porous structures: the measured curves, and the two critical-flux formulas.

The measurements and formulas are those of Genbach, Bondartsev and co-authors; water is IAPWS-IF97.
"""

import math

import numpy as np

from fem._types import Array
from fem.case.heat import Boiling
from fem.case.measured import BOILING_CURVES, saturation
from fem.loads.terms import Exchange, Setting, Term

GRAVITY = 9.81


def hydrodynamic_critical_flux(
    pressure: float,
    *,
    head: float = 10.0,
    tilt: float = 0.0,
    pore_radius: float = 0.275e-3,
    height: float = 0.27,
    moisture: float = 0.1,
    thickness: float = 1.5e-3,
    permeability: float = 5.8e-10,
    porosity: float = 1.0,
    vapour_ratio: float = 1.0,
) -> float | None:
    """The smaller root of A q² - B q + C = 0 in W/m², or None if there is none. SI; `tilt` is degrees from vertical.

    `vapour_ratio` is the mass flow of vapour over that of liquid.
    """
    water = saturation(pressure)
    capacity = water.latent_heat * porosity * thickness * water.density
    inertia = 3 * height**2 * (1 + vapour_ratio) / (2 * capacity**2 * moisture)
    friction = 3 * height**2 * water.viscosity / (2 * capacity * permeability * moisture)
    drive = GRAVITY * head * math.cos(math.radians(tilt)) + 2 * water.surface_tension / (water.density * pore_radius)
    discriminant = friction**2 - 4 * inertia * drive
    return 2 * drive / (friction + math.sqrt(discriminant)) if discriminant >= 0 else None


def empirical_critical_flux(
    pressure: float,
    *,
    cell_width: float = 0.55e-3,
    thickness: float = 1.5e-3,
    tilt: float = 0.0,
    bubble_diameter: float = 0.5e-3,
) -> float | None:
    """The measured correlation in W/m², or None outside its range (below 0.1 MPa, or cells of 0.28 mm or less)."""
    if pressure < 1e5 or cell_width <= 0.28e-3:
        return None
    water = saturation(pressure)
    buoyancy = math.sqrt(GRAVITY * (water.density - water.vapour_density) * water.vapour_density * bubble_diameter)
    structure = (cell_width / 0.14e-3) ** 0.3 * (thickness / 0.18e-3) ** 0.5 * (1 + math.cos(math.radians(tilt))) ** 0.6
    return 0.0347 * water.latent_heat * buoyancy * structure


def critical_fluxes(boiling: Boiling) -> dict[str, float | None]:
    """What both formulas give for this structure."""
    shared = {"thickness": boiling.thickness, "tilt": boiling.tilt}
    return {
        "hydrodynamic": hydrodynamic_critical_flux(
            boiling.pressure,
            head=boiling.head,
            pore_radius=boiling.cell_width / 2,
            height=boiling.height,
            permeability=boiling.permeability,
            porosity=boiling.porosity,
            **shared,
        ),
        "empirical": empirical_critical_flux(boiling.pressure, cell_width=boiling.cell_width, **shared),
    }


def boiling_curve(boiling: Boiling) -> tuple[Array, Array]:
    """Superheats and fluxes from the origin to the crisis."""
    points = boiling.curve or BOILING_CURVES[str(boiling.structure)]
    superheats, fluxes = np.array([(0.0, 0.0), *(point for point in points if point[0] > 0)]).T
    critical = min(boiling.critical_flux or math.inf, fluxes[-1])
    below = fluxes < critical
    return np.append(superheats[below], np.interp(critical, fluxes, superheats)), np.append(fluxes[below], critical)


def boiling_terms(boiling: Boiling, setting: Setting) -> list[Term]:
    superheats, fluxes = boiling_curve(boiling)
    if (boiling.critical_flux or 0) > fluxes[-1]:
        raise setting.refuse(
            "critical_flux", f"the curve ends at {fluxes[-1]:g} W/m²; to go higher, give your own curve"
        )
    if boiling.structure and not 0.9e5 <= boiling.pressure <= 1.1e5:
        setting.notes.append(
            f"{boiling.name}: the curve was measured at 0.1 MPa, and is used at {boiling.pressure / 1e6:g} MPa."
        )
    # No heat leaves below saturation. The last piece runs on past the crisis, so that a step can find its time.
    slopes = np.concatenate([[0.0], np.diff(fluxes) / np.diff(superheats)])

    def law(rise: Array, ambient: Array, region: int) -> tuple[Array, Array]:
        piece = np.minimum(np.searchsorted(superheats, rise - ambient), len(superheats) - 1)
        return -fluxes[piece] - slopes[piece] * (rise - ambient - superheats[piece]), slopes[piece]

    water = setting.rise(saturation(boiling.pressure).temperature)
    crisis = water.scale + superheats[-1]
    return [
        Exchange(
            name=boiling.name, faces=boiling.on, law=law, ambient=water, crisis=crisis, dry=boiling.dry_coefficient
        )
    ]
