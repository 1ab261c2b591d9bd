"""A case held against its [[record]]s."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.fft import dct
from scipy.optimize import least_squares

from fem._types import Array
from fem.case.quantities import Family, driving_family
from fem.case.records import Series, read_record
from fem.errors import InputError, SolveError
from fem.limits.histories import history_at
from fem.solver.assessment import probe_places
from fem.solver.solution import Solution
from fem.studies.comparison.fit_model import FitModel, Key
from fem.studies.comparison.solves import Question

_MOST_VALUES = 1500  # of a record; a longer one is thinned evenly, with a warning
_SHAPES = 12  # smooth ones, in which a misfit is told from noise
_SIGNIFICANT = 4  # deviations of their χ²
_WIDEST = 100.0  # the factor by which a start may be off
_LOOSE = 0.3  # on a change by the factor e, against residuals of 1: it keeps what no record sees at its start
_NUDGE = 0.02
_ROUGHLY = 1.5  # by this factor a stated uncertainty may overstate the scatter


@dataclass(frozen=True)
class Misfit:
    """Measured minus computed, in a record's unit: the `noise` of one value, and the root mean square of what is
    `systematic`, or 0. Independent noise of the size `slow` would hide as much in the smooth shapes as this does."""

    left: Array
    noise: float
    systematic: float
    slow: float

    @property
    def weight(self) -> float:
        """As much of a systematic misfit may hide in a parameter as shows beside it, however many values there are."""
        return 1 / math.sqrt(self.slow**2 + len(self.left) * self.systematic**2)


def _slow_noise(left: Array, rough: Array) -> float:
    """Neighbours that err alike put more noise into long waves than their scatter shows: (1 + r) / (1 - r) times the
    variance, if each error keeps the share r of the last. The longest waves themselves show what that misses."""
    kept = rough[1:] @ rough[:-1] / max(rough @ rough, 1e-60)
    waves = dct(left, norm="ortho")[: 3 * _SHAPES]
    return math.sqrt(max(np.mean(rough**2) * (1 + kept) / (1 - kept), np.mean(waves**2)))


def _histories(wanted: list[tuple[str, str, Array]], times: Array, solution: Solution) -> list[Array]:
    """Of each probe and quantity, at its own among the `times`."""
    readings = history_at(solution, wanted[0][1], *probe_places(solution.case), times)
    names = [probe.name for probe in solution.case.probes]
    return [
        readings.value(quantity)[names.index(probe), np.searchsorted(times, own)] for probe, quantity, own in wanted
    ]


class Records:
    def __init__(self, model: FitModel) -> None:
        self.model, case, self.warnings = model, model.case, []
        self.series: list[Series] = []
        for index in range(len(case.records)):
            own = read_record(case, index)
            step = 1 + (len(own.times) - 1) // _MOST_VALUES
            self.series.append(replace(own, times=own.times[::step], values=own.values[::step]))
            self.warnings += own.doubts + [f"{own.reading}; one value in {step} is used."] * (step > 1)
        self._times = np.unique(np.concatenate([np.zeros(0), *(own.times for own in self.series)]))
        self._known: dict[Key, list[Array]] = {}

    @cached_property
    def _question(self) -> Question:
        case, later = self.model.case, self._times[self._times > 0]
        kinds = sorted({Family.TEMPERATURE, *(driving_family(own.quantity) for own in case.records)})
        frames = np.unique(later[np.geomspace(1, len(later), 5).round().astype(int) - 1])
        wanted = [(item.probe, item.quantity, own.times) for item, own in zip(case.records, self.series)]
        return self.model.question(partial(_histories, wanted, self._times), frames.tolist(), kinds, True)

    def prepare(self, wanted: Iterable[Array]) -> None:
        if self.series:
            self.model.prepare(self._question, wanted, self._known)

    def computed(self, values: Array) -> list[Array]:
        if not self.series:
            return []
        if (key := self.model.key(values)) not in self._known:
            self._known[key] = self.model.solves.answer(self._question, key, self.model.case_at(values))
        return self._known[key]

    def left(self, values: Array) -> list[Array]:
        """A probe that is removed reads nothing, and counts for nothing."""
        return [np.nan_to_num(own.values - computed) for own, computed in zip(self.series, self.computed(values))]

    def misfits(self, lefts: list[Array]) -> list[Misfit]:
        found = []
        for item, own, left in zip(self.model.case.records, self.series, lefts):
            count = min(_SHAPES, len(left) // 2)
            shapes = np.linalg.qr(legvander(np.linspace(-1, 1, len(left)), count - 1))[0]
            smooth = shapes.T @ left
            scatter = math.sqrt(max(left @ left - smooth @ smooth, 0) / (len(left) - count))
            scatter = max(scatter, own.resolution / math.sqrt(12), 1e-6 * np.ptp(own.values), 1e-30)
            noise, excess = max(scatter, item.uncertainty or 0.0), smooth @ smooth / scatter**2 - count
            systematic = (
                scatter * math.sqrt(excess / len(left)) if excess > _SIGNIFICANT * math.sqrt(2 * count) else 0.0
            )
            slow = noise if systematic else max(noise, _slow_noise(left, left - shapes @ smooth))
            # A stated uncertainty that the scatter does not explain is the sensor's calibration, alike in all values.
            shared = max(noise**2 - (_ROUGHLY * scatter) ** 2, 0.0)
            found.append(Misfit(left, noise, systematic, math.sqrt(slow**2 + len(left) * shared)))
        return found

    def approach(self, start: Array, held: Sequence[int] = ()) -> Array:
        """Least squares from far off, in the logarithm of what keeps its sign."""
        unknowns = self.model.unknowns
        free = [index for index, own in enumerate(unknowns) if own.shown and not own.slot and index not in held]
        if not (free and self.series):
            return start
        spans = [max(np.ptp(own.values), 1e-30) * math.sqrt(len(own.values)) / 100 for own in self.series]
        reaches, logs = (np.array([getattr(unknowns[own], name) for own in free]) for name in ("reach", "multiplies"))

        def values_at(moves: Array) -> Array:
            found = start.copy()
            found[free] = np.where(logs, start[free] * np.exp(moves), start[free] + reaches * moves)
            return found

        def residuals(moves: Array) -> Array:
            self.model.progress("fitting the records")
            try:
                lefts = self.left(values_at(moves))
            except (InputError, SolveError):  # outside its allowed range
                lefts = [own.values * 0 + 1e3 * span for own, span in zip(self.series, spans)]
            return np.concatenate([*(own / span for own, span in zip(lefts, spans)), _LOOSE * moves / 10])

        def nudges(moves: Array) -> list[Array]:
            ways = _NUDGE * np.eye(len(free))
            return [way if self.model.allows(values_at(moves + way)) else -way for way in ways]

        def tried(moves: Array) -> Array:
            """Most steps are kept, and their slopes are wanted next."""
            self.prepare(values_at(moves + own) for own in (0.0, *nudges(moves)))
            return residuals(moves)

        def slopes(moves: Array) -> Array:
            here = residuals(moves)
            return np.transpose([(residuals(moves + own) - here) / own.sum() for own in nudges(moves)])

        self.left(start)  # what is wrong with the case itself is the user's to see
        widest = math.log(_WIDEST) + 0.1
        return values_at(
            least_squares(tried, np.zeros(len(free)), slopes, (-widest, widest), xtol=3e-3, ftol=1e-3, max_nfev=30).x
        )
