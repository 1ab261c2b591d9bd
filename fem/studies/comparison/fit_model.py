"""The phase that a case predicts in each of its pictures, as a function of the unknowns."""

from collections.abc import Callable, Container, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fem._types import Array
from fem.case.heat import Heater
from fem.case.placement import centre_of
from fem.case.quantities import Family
from fem.case.schema import Case
from fem.errors import InputError
from fem.geometry.sensors import with_sensors
from fem.optics.fringes import phase_at
from fem.optics.photograph import Photograph, mapped
from fem.optics.surface import Surface
from fem.parallel.workers import Workers
from fem.result import Progress
from fem.solver.solution import AnyFields, Frames, Solution
from fem.studies.comparison.solves import Question, Solves
from fem.studies.comparison.unknowns import Unknown, settings_of, with_settings

_KEPT = 3  # solves
Key = tuple[float, ...]


def exposures(case: Case) -> list[tuple[float, float]]:
    """The two exposure times of each picture."""
    pairs = []
    for index, item in enumerate(case.measurements):
        first = case.hologram.reference_time if item.reference_time is None else item.reference_time
        pairs.append((first, case.times[-1] if item.time is None else item.time))
        if pairs[-1][0] == pairs[-1][1] and not case.time.steady:
            raise case.origin.error(
                ("measurement", index, "time"), "equals the reference time, so there are no fringes to expect"
            )
    return pairs


def _states(solution: Solution) -> dict[float, tuple[Array, AnyFields] | None]:
    """By the time of the exposure; -1 is the steady state."""
    times = [-1.0] if solution.case.time.steady else solution.times.tolist()
    states = {0.0: solution.exposure(0.0)} | {time: solution.frames([index]) for index, time in enumerate(times)}
    return {time: (own.times, own.fields) if own else None for time, own in states.items()}


class FitModel:
    def __init__(
        self, case: Case, unknowns: list[Unknown], originals: Sequence[Photograph], progress: Progress, workers: Workers
    ) -> None:
        self.case, self.unknowns, self.originals, self.progress = case, unknowns, originals, progress
        self.pairs, self.starts = exposures(case), np.array([own.start for own in unknowns])
        self.solves, times = Solves(workers, progress), sorted({time for pair in self.pairs for time in pair if time})
        self._exposed = self.question(_states, times, [Family.TEMPERATURE, Family.DISPLACEMENT], False)
        self._known: dict[Key, tuple[Case, dict[float, Surface | None]]] = {}

    def case_at(self, values: Array) -> Case:
        """With the pictures where the case has them."""
        changes = {own.path: own.at(value) for own, value in zip(self.unknowns, values) if not own.slot}
        return with_sensors(self.case, changes)

    def allows(self, values: Array) -> bool:
        """Whether they make a valid case."""
        try:
            self.case_at(values)
        except InputError:
            return False
        return True

    def fitted_case(self, values: Array) -> Case:
        items = (self.placed(values, index, own).item for index, own in enumerate(self.originals))
        return replace(self.case_at(values), measurements=tuple(items))

    def placed(self, values: Array, picture: int, photograph: Photograph) -> Photograph:
        settings = np.array(list(settings_of(self.originals[picture]).values()))
        for own, value in zip(self.unknowns, values):
            if own.slot and own.slot[0] == picture:
                settings[own.slot[1]] = value
        return replace(photograph, item=with_settings(photograph.item, settings))

    def key(self, values: Array) -> Key:
        """Those of the values that call for a solve."""
        return tuple(value for own, value in zip(self.unknowns, values.tolist()) if not own.slot)

    def question(
        self, read: Callable[[Solution], Any], times: Iterable[float], families: Iterable[Family], probed: bool
    ) -> Question:
        return Question(read, tuple(times), tuple(families), any(not own.slot for own in self.unknowns), probed)

    def prepare(self, question: Question, wanted: Iterable[Array], known: Container[Key]) -> None:
        """Solves side by side for values that will be asked about next."""
        values = {key: own for own in wanted if (key := self.key(own)) not in known}
        self.solves.prepare(
            question, values, lambda key: self.case_at(values[key]) if self.allows(values[key]) else None
        )

    def prepare_phases(self, wanted: Iterable[Array]) -> None:
        self.prepare(self._exposed, wanted if self.originals else (), self._known)

    def _surfaces(self, values: Array) -> tuple[Case, dict[float, Surface | None]]:
        if (key := self.key(values)) not in self._known:
            states = self.solves.answer(self._exposed, key, case := self.case_at(values))
            self._known = dict(list(self._known.items())[1 - _KEPT :])
            self._known[key] = case, {time: own and Surface(Frames(case, *own)) for time, own in states.items()}
        return self._known[key]

    def phase(self, values: Array, picture: int, photograph: Photograph, pixels: Array | None = None) -> Array:
        """At the photograph's `pixels` [..., 2], by default all; NaN off the face. Time-average fringes, J₀², have
        twice the phase of the amplitude, but for the first."""
        (case, surfaces), pixels = self._surfaces(values), photograph.grid() if pixels is None else pixels
        points = np.nan_to_num(
            mapped(self.placed(values, picture, photograph).placement, pixels).reshape(-1, 2), nan=1e9
        )
        first, second = (0.0, -1.0) if self.case.time.steady else self.pairs[picture]
        phase = np.zeros(len(points))
        for sign, surface in (-1, surfaces[first]), (1, surfaces[second]):
            phase += sign * phase_at(case.hologram, surface, points)[:, 0] if surface else 0.0
        if photograph.item.kind == "time-average":
            phase = 2 * np.abs(phase) + 1 / (4 * np.maximum(np.abs(phase), 1))
        return phase.reshape(pixels.shape[:-1]).astype(np.float32)

    def covered(self, values: Array, points: Array) -> Array:
        """Where a heater sits on the face and hides it."""
        case, hidden = self._surfaces(values)[0], np.zeros(points.shape[:-1], bool)
        for heater in (
            heat
            for heat in case.heats
            if isinstance(heat, Heater) and not heat.path and heat.on == ("top",) and case.body.coordinates != "xz"
        ):
            hidden |= np.linalg.norm(points - centre_of(heater), axis=-1) < 0.53 * (heater.diameter or 0)
        return hidden
