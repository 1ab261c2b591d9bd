"""The heating load that a limit map scales, and the rows of the map."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from fem._types import Array
from fem.case.heat import Burner, Convection, Temperature
from fem.case.parts import diffusivities
from fem.case.placement import standing_heaters
from fem.case.reading.formula import Formula
from fem.case.requests import Time
from fem.case.schema import Case
from fem.limits.criteria import stated_limits
from fem.limits.search.grounds import WHOLE_BODY, Ground
from fem.loads.build import build_loads
from fem.loads.heater import heater_face
from fem.loads.spots import centre_in_space
from fem.loads.terms import Film
from fem.solver.solution import Solution

_UNITS = {"flux": "W/m^2", "jet": "W/m^2", "burner": "W/m^2", "heater": "W", "beam": "W", "source": "W/m^3"}


def is_heating(heat: Any) -> bool:
    """A negative flux is cooling, and stays as it is."""
    strength = heat.size if heat.strength else -1.0
    return isinstance(strength, Formula) or strength > 0


@dataclass(frozen=True)
class Loading:
    """All heating loads are scaled together. The map states the `size` of the largest of the first kind."""

    name: str
    size: float
    unit: str
    faces: tuple[str, ...]
    others: tuple[str, ...] = ()


class Remarks(NamedTuple):
    """What a map must tell of one of its solves. The notes leave out those of the loads, which were scaled."""

    notes: list[str]
    singular: bool
    reached: float
    shortfall: str


def remarks_of(solution: Solution) -> Remarks:
    notes = [own for own in solution.notes if own not in solution.loads.notes]
    return Remarks(notes, bool(solution.places), float(solution.errors.max()), solution.shortfall)


def loading_of(case: Case) -> Loading:
    heating = [heat for heat in case.heats if is_heating(heat)]
    if not heating:
        raise case.origin.error(
            ("heat",),
            "limits scales a heating load, and there is none; add a flux, jet, beam, heater, source or burner",
        )

    def size(heat: Any) -> float:
        if not isinstance(heat, Burner):
            return 0.0 if isinstance(heat.size, Formula) else float(heat.size)
        film = next(term for term in build_loads(case).thermal if isinstance(term, Film) and term.name == heat.name)
        return float(film.coefficient.shape(np.array(centre_in_space(case, heat))) * film.ambient.scale)

    first = max((heat for heat in heating if heat.type == heating[0].type), key=size)
    unit = "W/m" if _UNITS[first.type] == "W" and case.body.coordinates in ("xz", "xy") else _UNITS[first.type]
    faces = getattr(first, "on", case.body.faces[:1])
    others = tuple(heat.name for heat in heating if heat is not first)
    return Loading(first.name, size(first) or 1.0, unit if size(first) else "", faces, others)


def at_times(case: Case, times: Array) -> Case:
    return replace(case, time=Time(at=tuple(times.tolist())), probes=(), lines=(), expectations=())


def with_arrivals(case: Case, times: Array, depths: Array) -> Array:
    """Under the face, the peak comes after a pulse has ended. A frame at which that change has just reached the
    shallowest depth makes the cells follow it."""
    drives = [drive for term in build_loads(at_times(case, times)).thermal for drive in term.drives if drive.scale]
    falls = [when for own in drives for when, jump, _ in zip(*own.history.breaks) if jump < 0 < when < times[-1]]
    if not falls or not (depths > 0).any():
        return times
    arrival = min(falls) + depths[depths > 0].min() ** 2 / (4 * max(diffusivities(part)[1] for part in case.parts))
    return np.union1d(times, [arrival] * bool(min(falls) * (1 + 1e-6) < arrival < times[-1]))


def scaled(case: Case, factor: float) -> Case:
    return replace(case, heats=tuple(heat.scaled(factor) if is_heating(heat) else heat for heat in case.heats))


def without_heating(case: Case) -> Case:
    """Holes stay, so that the body is the same."""
    return scaled(case, 0.0)


def heating_alone(case: Case) -> Case:
    """No residual stress, no pressure, and all surroundings at the initial temperature."""
    rest = case.rest

    def quiet(heat: Any) -> Any:
        if isinstance(heat, Convection | Temperature):
            return heat.at_rest(rest)
        return heat if is_heating(heat) else replace(heat, **{heat.strength: 0.0})

    return replace(case.at_rest(), heats=tuple(map(quiet, case.heats)))


# The rows of a map: ("melting" | "tension" | "compression", region), ("depth", index), ("spall", 0) and
# ("weibull", region).
Row = tuple[str, int]
Curves = dict[Row, tuple[Array, Array]]  # the load factor at each time, infinite if none, and its relative error


@dataclass(frozen=True)
class Question:
    """One limit, in one region and on one ground. A row is the worst of its questions."""

    row: Row
    limit: str
    region: int
    ground: Ground = WHOLE_BODY


def questions_of(case: Case, loading: Loading, depths: Array) -> list[Question]:
    """The spall temperature counts as a melting point of the heated face."""
    heaters = [heater_face(heat.name) for heat in standing_heaters(case) if case.layers]
    faces, stated = (*loading.faces, *heaters), stated_limits(case)
    questions = [Question((limit, region), limit, region) for region, limit in stated]
    questions += [
        Question(("depth", index), limit, region, Ground(faces, float(depth)))
        for index, depth in enumerate(depths)
        for region, limit in stated
        if limit == "compression"
    ]
    return questions + [Question(("spall", 0), "melting", -1, Ground(faces))] * bool(case.limits.spall_temperature)


def spall_rise(case: Case) -> float:
    return max((case.limits.spall_temperature or 0.0) - case.rest, 1e-6)
