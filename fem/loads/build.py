"""Turns a case's [[heat]] and [[pressure]] tables into terms."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from fem._types import Array
from fem.case.heat import Convection, Flux, Source, Temperature
from fem.case.material import thermal_properties
from fem.case.parts import diffusivities
from fem.case.quantities import axes_of
from fem.case.schema import Case
from fem.case.values import Curve, varies
from fem.loads.boiling import boiling_terms
from fem.loads.burner import burner_terms
from fem.loads.heater import heater_terms
from fem.loads.radiation import radiation_terms
from fem.loads.spots import beam_terms, jet_terms, moving_flux
from fem.loads.terms import Drive, Exchange, Film, Held, Inflow, Push, Setting, Start, Term

_STRIDES = 100  # across a cooling curve
_SLOPE_STEP = 1e-3  # K
_SHORT_TRACK = 16  # widths; up to this length, cells that suit the frames cover most of a track anyway


def _flux(heat: Flux, setting: Setting) -> list[Term]:
    drives = [moving] if (moving := moving_flux(heat, setting)) else setting.drives(heat.value, heat.history)
    return [Inflow(name=heat.name, faces=heat.on, flux=flux) for flux in drives]


def _temperature(heat: Temperature, setting: Setting) -> list[Term]:
    return [Held(name=heat.name, faces=heat.on, rise=setting.rise(heat.value))]


def _source(heat: Source, setting: Setting) -> list[Term]:
    regions = tuple(map(setting.case.part_index, heat.inside)) or tuple(range(len(setting.case.parts)))
    return [Inflow(name=heat.name, regions=regions, flux=flux) for flux in setting.drives(heat.value, heat.history)]


def _wall_law(table: Curve, rest: float, rise: Array, ambient: Array, region: int) -> tuple[Array, Array]:
    """Where the flux falls as the wall gets further from the fluid, as past a boiling crisis, the slope is taken as a
    small one, so that the matrix stays definite."""
    coefficient, gap = table(rest + rise), rise - ambient
    slope = coefficient + gap * (table(rest + rise + _SLOPE_STEP) - table(rest + rise - _SLOPE_STEP)) / (
        2 * _SLOPE_STEP
    )
    return -coefficient * gap, np.maximum(slope, 0.1 * coefficient)


def _convection(heat: Convection, setting: Setting) -> list[Term]:
    if isinstance(heat.coefficient, Curve):
        walls = np.array([*heat.coefficient.temperature, setting.case.rest])
        if setting.case.time.steady and (np.diff(heat.coefficient.value) < 0).any():
            setting.notes.append(
                f"{heat.name}: a coefficient that falls may allow several steady states. This is the first that the "
                "wall meets on its way from the initial temperature."
            )
        law = partial(_wall_law, heat.coefficient, setting.case.rest)
        return [
            Exchange(
                name=heat.name,
                faces=heat.on,
                law=law,
                ambient=setting.rise(heat.ambient),
                shocks=True,
                stride=max(np.ptp(walls) / _STRIDES, 1.0),
            )
        ]
    coefficient = setting.drive(heat.coefficient, least=0.0)
    return [Film(name=heat.name, faces=heat.on, coefficient=coefficient, ambient=setting.rise(heat.ambient))]


_BUILDERS: dict[str, Callable[[Any, Setting], list[Term]]] = {
    "flux": _flux,
    "temperature": _temperature,
    "source": _source,
    "jet": jet_terms,
    "beam": beam_terms,
    "heater": heater_terms,
    "convection": _convection,
    "radiation": radiation_terms,
    "burner": burner_terms,
    "boiling": boiling_terms,
}


@dataclass(frozen=True)
class Loads:
    """Conduction is `stepped` if it is nonlinear, or if its matrix or the shape of a load changes in time. Unless
    `throughout`, the cells suit a moving load only at the frames and beside the probes."""

    thermal: tuple[Term, ...]
    pushes: tuple[Push, ...]
    starts: tuple[Start, ...]
    notes: tuple[str, ...]
    stepped: bool
    throughout: bool

    @property
    def terms(self) -> tuple[Term, ...]:
        return *self.thermal, *self.pushes, *self.starts

    @property
    def moving(self) -> list[Drive]:
        return [drive for term in self.terms for drive in term.drives if drive.track]


def _needs_steps(case: Case, terms: list[Term]) -> bool:
    return (
        any(varies(thermal_properties(part.material)) for part in case.parts)
        or case.has_fronts
        or any(isinstance(own, Exchange) or (isinstance(own, Film) and not own.coefficient.constant) for own in terms)
        or any(
            not (drive.separable or drive.track) for own in terms if not isinstance(own, Push) for drive in own.drives
        )
    )


def _with_bumps(case: Case, term: Term, throughout: bool) -> Term:
    changes: dict[str, Any] = {}
    for name, drive in vars(term).items():
        if isinstance(drive, Drive) and drive.track and throughout:
            changes[name] = replace(drive, bumps=drive.track.all_bumps(case.times[-1]))
        elif isinstance(drive, Drive) and drive.track:
            probes = np.zeros((len(case.probes), 3))
            probes[:, axes_of(case.body.coordinates)] = np.reshape(
                [own.at for own in case.probes], (-1, len(case.body.coordinates))
            )
            slowest = min(diffusivities(part)[0] for part in case.parts)
            bumps = drive.track.bumps_at(np.array(case.times), drive.history.turns, probes, slowest)
            changes[name] = replace(drive, bumps=bumps)
    return replace(term, **changes)


def build_loads(case: Case) -> Loads:
    setting = Setting(case)
    terms: list[Term] = []
    for index, heat in enumerate(case.heats):
        setting.key = ("heat", index)
        terms += _BUILDERS[heat.type](heat, setting)
    for index, pressure in enumerate(case.pressures):
        setting.key = ("pressure", index)
        drive = setting.drive(pressure.value, pressure.history, lagging=False)
        terms.append(Push(name="pressure", faces=pressure.on, pressure=drive))
    starts = tuple(
        Start(
            name="start",
            regions=tuple(i for i, part in enumerate(case.parts) if part.start == own),
            rise=setting.rise(own),
        )
        for own in dict.fromkeys(part.start for part in case.parts)
        if own != case.rest
    )
    stepped, tracks = _needs_steps(case, terms), [drive.track for term in terms for drive in term.drives if drive.track]
    flawed = any(own.type != "inclusion" for own in case.defects)  # its energy release rate is sought at all times
    throughout = (
        stepped
        or case.inelastic
        or flawed
        or all(own.length(case.times[-1]) <= _SHORT_TRACK * own.width for own in tracks)
    )
    terms = [_with_bumps(case, term, throughout) for term in terms]
    pushes = tuple(term for term in terms if isinstance(term, Push))
    thermal = tuple(term for term in terms if not isinstance(term, Push))
    return Loads(thermal, pushes, starts, tuple(setting.notes), stepped, throughout)
