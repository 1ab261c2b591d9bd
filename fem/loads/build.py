"""Turns a case's [[heat]] and [[pressure]] tables into terms."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from fem.case.heat import Convection, Flux, Jet, Source, Temperature
from fem.case.schema import Case
from fem.loads.boiling import boiling_terms
from fem.loads.burner import burner_terms
from fem.loads.heater import heater_terms
from fem.loads.radiation import radiation_terms
from fem.loads.terms import Film, Held, Inflow, Push, Setting, Term


def _flux(heat: Flux, setting: Setting) -> list[Term]:
    return [Inflow(name=heat.name, faces=heat.on, flux=flux) for flux in setting.drives(heat.value, heat.history)]


def _temperature(heat: Temperature, setting: Setting) -> list[Term]:
    return [Held(name=heat.name, faces=heat.on, rise=setting.rise(heat.value))]


def _source(heat: Source, setting: Setting) -> list[Term]:
    regions = tuple(map(setting.case.part_index, heat.inside)) or tuple(range(len(setting.case.parts)))
    return [Inflow(name=heat.name, regions=regions, flux=flux) for flux in setting.drives(heat.value, heat.history)]


def _jet(heat: Jet, setting: Setting) -> list[Term]:
    flux = setting.gaussian(setting.drive(heat.peak, heat.history), heat.at, heat.decay)
    return [Inflow(name=heat.name, faces=heat.on, flux=flux)]


def _convection(heat: Convection, setting: Setting) -> list[Term]:
    coefficient = setting.drive(heat.coefficient, least=0.0)
    return [Film(name=heat.name, faces=heat.on, coefficient=coefficient, ambient=setting.rise(heat.ambient))]


_BUILDERS: dict[str, Callable[[Any, Setting], list[Term]]] = {
    "flux": _flux,
    "temperature": _temperature,
    "source": _source,
    "jet": _jet,
    "heater": heater_terms,
    "convection": _convection,
    "radiation": radiation_terms,
    "burner": burner_terms,
    "boiling": boiling_terms,
}


@dataclass(frozen=True)
class Loads:
    thermal: tuple[Term, ...]
    pushes: tuple[Push, ...]
    notes: tuple[str, ...]


def build_loads(case: Case) -> Loads:
    setting = Setting(case)
    terms: list[Term] = []
    for index, heat in enumerate(case.heats):
        setting.key = ("heat", index)
        terms += _BUILDERS[heat.type](heat, setting)
    for index, pressure in enumerate(case.pressures):
        setting.key = ("pressure", index)
        terms.append(Push(name="pressure", faces=pressure.on, pressure=setting.drive(pressure.value, lagging=False)))
    pushes = tuple(term for term in terms if isinstance(term, Push))
    return Loads(tuple(term for term in terms if not isinstance(term, Push)), pushes, tuple(setting.notes))
