"""Least squares on pictures and records together, from within a fringe; and the ± that follows.

Each picture is also fitted with further smooth shapes. What these take up is the model's misfit, and is no flaw; flaws
are sought in what they leave. A misfit may hide in a parameter as well as show beside it, so it widens the ±.
"""

import math
from dataclasses import dataclass
from operator import truediv

import numpy as np

from fem._types import Array
from fem.errors import InputError, SolveError
from fem.optics.filters import slopes_of
from fem.optics.pattern import BOWED, PLANE, SHAPES, Pattern
from fem.optics.photograph import mapped
from fem.optics.residual import Residual, find_residual
from fem.studies.comparison.fit_model import FitModel
from fem.studies.comparison.recorded import Misfit, Records
from fem.studies.comparison.unknowns import reach_at

_DISTINCT = 0.01  # a parameter is told apart if this share of its effect is unlike all the others'
_NUDGE = 0.03  # of a parameter's reach, for its derivative
_MOST_STEPS, _ROUNDS = 14, 3
_LONGEST, _SETTLED = 0.7, 0.02  # radians, in the mean: the longest step, and the last
_SHAPE = 4.0  # radians: how large a shape is expected to be, where the picture does not tell
_UNTESTED = 0.2  # of the whole phase: the same, for the ± of a picture that has partly faded
_SIGNIFICANT = {BOWED: 16.0, SHAPES: 50.0}  # χ² of so many shapes, which noise passes once in a thousand times
_LEAST_MISFIT = 0.003  # radians; so much lies in the film's response and in the pixels
_SPARSE_MISFIT = 0.03  # and so much in uneven light, among one or two fringes
_OF_VIBRATIONS = 0.007  # their fringes are lopsided, so the film's response shifts them
_PLAIN = 0.8  # of the fringes: if fewer match, shapes are tried though none pulls
MOSTLY_SEEN, _PARTLY_SEEN = 0.92, 0.5  # of the fringes; with fewer, the ± allows for a bow, and for any smooth shape
_RIGID = 1e12  # times as sure: an unknown that is held at the end of its range
_AT_ODDS = 9.0  # χ², besides three for each unknown
_FIRST_BOW = 3  # steps with the second degree alone


@dataclass(frozen=True)
class Bow:
    """Of one picture: the `phase` that the shapes add, and the root mean square of what stands out of the noise."""

    phase: Array
    size: float


@dataclass(frozen=True)
class _System:
    """Over the free unknowns, in reaches, and then each picture's shapes."""

    matrix: Array
    vector: Array
    parts: list[Array]  # each picture's own matrix
    pulls: list[Array]  # and its vector
    recorded: tuple[Array, Array]  # the same of all records, over the free unknowns


def _conflict(matrix: Array, pull: Array) -> float:
    """The χ² by which one measurement alone would be fitted better, where that is beyond chance. The others, or what
    is known beforehand, then hold the unknowns elsewhere."""
    scales = np.sqrt(np.maximum(matrix.diagonal(), 1e-300))
    gain = float(pull / scales @ np.linalg.lstsq(matrix / np.outer(scales, scales), pull / scales, 1e-6)[0])
    return gain if gain > _AT_ODDS + 3 * len(pull) else 0.0


class Fit:
    """After `run`: `values`, their `deviations`, the `tangled` groups that cannot be told apart, each picture's
    `phases`, `bows` and `residuals`, and each record's `misfits`."""

    def __init__(self, model: FitModel, patterns: list[Pattern], records: Records, values: Array) -> None:
        self.model, self.patterns, self.records, self.unknowns, self.values = (
            model,
            patterns,
            records,
            model.unknowns,
            values,
        )
        self.reaches = np.array([reach_at(own, value) for own, value in zip(self.unknowns, values)])
        self._anchor()
        self.free, self.tangled = self._untangle()
        self._priors = (self.reaches / [own.prior for own in self.unknowns])[self.free] ** 2
        self.deviations, self.settled = np.zeros(len(values)), True
        self.residuals: list[Residual] = []
        self.bows: list[Bow] = []
        self.misfits: list[Misfit] = []

    def _predict(self, values: Array) -> list[Array]:
        """Each picture's phase, and then what each record leaves, with the other sign."""
        phases = [self.model.phase(values, index, own.photograph) for index, own in enumerate(self.patterns)]
        return phases + [-own for own in self.records.left(values)]

    def _slid(self, index: int, picture: int, gradient: Array) -> Array:
        """The change of a picture's phase as one of its own settings moves by a nudge."""
        photograph = self.model.placed(self.values, picture, self.patterns[picture].photograph)
        nudged = self.values + _NUDGE * self.reaches * (np.arange(len(self.values)) == index)
        grid = photograph.grid()
        moves = photograph.pixels(mapped(self.model.placed(nudged, picture, photograph).placement, grid)) - grid
        return (moves * gradient).sum(axis=-1)

    def _anchor(self) -> None:
        """Takes the model and its slopes, per reach, at the present values."""
        ways = np.diag(self.reaches)
        steps = {index: 1.0 if own.linear else _NUDGE for index, own in enumerate(self.unknowns) if not own.slot}
        steps = {
            index: step if self.model.allows(self.values + step * ways[index]) else -_NUDGE
            for index, step in steps.items()
        }
        wanted = [self.values, *(self.values + step * ways[index] for index, step in steps.items())]
        self.model.prepare_phases(wanted)
        self.records.prepare(wanted)
        self._anchored, exact = self.values, self._predict(self.values)
        gradients = [slopes_of(own) for own in exact[: len(self.patterns)]]
        self._exact = [np.nan_to_num(own) for own in exact]
        self._slopes = [np.zeros((len(self.values), *own.shape), own.dtype) for own in exact]
        for index, own in enumerate(self.unknowns):
            if own.slot:
                self._slopes[own.slot[0]][index] = (
                    np.nan_to_num(self._slid(index, own.slot[0], gradients[own.slot[0]])) / _NUDGE
                )
                continue
            way, step = ways[index], steps[index]
            for slopes, new, old in zip(self._slopes, self._predict(self.values + step * way), exact):
                slopes[index] = np.nan_to_num(new - old) / step  # where a hole moves, only one of the two has a face
        self.on_face = [np.isfinite(own) for own in exact[: len(self.patterns)]]

    def _at(self, shifts: Array | float = 0.0) -> list[Array]:
        """The model, as linear from its anchor."""
        moves = (self.values - self._anchored) / self.reaches
        moves[self.free] += shifts
        return [
            own + np.tensordot(moves.astype(own.dtype), slopes, 1) for own, slopes in zip(self._exact, self._slopes)
        ]

    @property
    def phases(self) -> list[Array]:
        return self._at()[: len(self.patterns)]

    def _untangle(self) -> tuple[list[int], list[list[int]]]:
        """Holds each parameter whose effect the others, with piston and tilt, can imitate. Linear ones are kept first,
        and what is known beforehand is never held."""
        columns = []
        for number, (slopes, exact) in enumerate(zip(self._slopes, self._exact)):
            if number < len(self.patterns):
                some = np.flatnonzero((pattern := self.patterns[number]).valid)[::5]
                own = np.vstack([slopes.reshape(len(slopes), exact.size)[:, some], exact.take(some)]).T.astype(float)
                plane = pattern.shapes[:PLANE].reshape(PLANE, -1)[:, some].T
                own -= plane @ np.linalg.lstsq(plane, own)[0]
            else:
                measured = self.records.series[number - len(self.patterns)].values
                own = np.column_stack([slopes.T, measured - measured[0]])
            columns.append(own / max(np.linalg.norm(own[:, -1]), 1e-30))
        effects, least = np.concatenate(columns).T, self.model.case.tolerance
        free: list[int] = []
        tangled = []
        for index in sorted(
            (i for i, own in enumerate(self.unknowns) if own.prior == math.inf),
            key=lambda i: not self.unknowns[i].linear,
        ):
            shares, size = np.linalg.lstsq(effects[free].T, effects[index])[0], np.linalg.norm(effects[index])
            if np.linalg.norm(effects[index] - shares @ effects[free]) > max(_DISTINCT * size, least):
                free.append(index)
            else:
                parts = np.abs(shares) * np.linalg.norm(effects[free], axis=1)
                tangled.append([*(own for own, part in zip(free, parts) if size > least and part > 0.03 * size), index])
        return sorted([*free, *(index for index, own in enumerate(self.unknowns) if own.prior < math.inf)]), tangled

    def _places(self, picture: int, count: int) -> Array:
        """Of the free unknowns and one picture's shapes, in a system with `count` shapes for each."""
        return np.append(np.arange(len(self.free)), len(self.free) + picture * count + np.arange(count))

    def _system(self, shifts: Array, amounts: Array, faint: bool = False) -> _System:
        """With the unknowns moved by `shifts`, and these `amounts` [picture, shape]."""
        size, count, model = len(self.free), amounts.shape[1], self._at(shifts)
        loose = np.tile(np.where(np.arange(count) < PLANE, 1e-6, _SHAPE**-2), len(amounts))
        away = ((self.values - self.model.starts) / self.reaches)[self.free] + shifts
        matrix, vector = (
            np.diag(np.append(self._priors + 1e-6, loose)),
            -np.append(self._priors * away, loose * (amounts * (np.arange(count) >= PLANE)).ravel()),
        )
        parts, pulls, recorded = [], [], (np.zeros((size, size)), np.zeros(size))
        for number, pattern in enumerate(self.patterns):
            own, pull = pattern.equations(
                pattern.total(model[number], amounts[number]), self._slopes[number][self.free], count, faint
            )
            places = self._places(number, count)
            matrix[np.ix_(places, places)] += own
            vector[places] += pull
            parts.append(own)
            pulls.append(pull)
        lefts = [-own for own in model[len(self.patterns) :]]
        for left, misfit, slopes in zip(lefts, self._at_best(lefts), self._slopes[len(self.patterns) :]):
            design = slopes[self.free] * misfit.weight
            recorded = recorded[0] + design @ design.T, recorded[1] + design @ left * misfit.weight
        matrix[:size, :size] += recorded[0]
        vector[:size] += recorded[1]
        return _System(matrix, vector, parts, pulls, recorded)

    def _at_best(self, lefts: list[Array]) -> list[Misfit]:
        """What would be left of the records after the best step. Only that misfit may lower their weight."""
        if not lefts:
            return []
        noises, slopes = (
            [own.noise for own in self.records.misfits(lefts)],
            [own[self.free] for own in self._slopes[len(self.patterns) :]],
        )
        design = np.hstack([own / noise for own, noise in zip(slopes, noises)])
        pull = design @ np.concatenate([own / noise for own, noise in zip(lefts, noises)])
        step = np.linalg.lstsq(design @ design.T + np.diag(self._priors), pull)[0] if self.free else np.zeros(0)
        return self.records.misfits([left - step @ own for left, own in zip(lefts, slopes)])

    def _step(self, system: _System, count: int) -> tuple[Array, Array, float]:
        """A damped step of the unknowns and of the amounts, and its length: in radians, or where there are only records
        in twentieths of a deviation."""
        step, size = np.linalg.solve(system.matrix, system.vector), len(self.free)
        squares = [
            step[places] @ own @ step[places] / max(own[size, size], 1e-30)
            for number, own in enumerate(system.parts)
            for places in [self._places(number, count)]
        ]
        length = math.sqrt(max(squares, default=step @ system.vector / 400))
        damping = min(
            1.0, _LONGEST / max(length, 1e-9) if squares else 1.0, 0.5 / max(np.abs(step[:size]).max(initial=0), 1e-9)
        )
        return damping * step[:size], damping * step[size:].reshape(-1, count), length

    def _blocked(self, shifts: Array) -> list[int]:
        """The places, among the free unknowns, of the doubted inputs that these shifts would make invalid."""
        moves = np.eye(len(self.values))[self.free] * (shifts * self.reaches[self.free])[:, None]
        doubted = (
            place for place, own in enumerate(self.free) if not (self.unknowns[own].shown or self.unknowns[own].slot)
        )
        return [place for place in doubted if not self.model.allows(self.values + moves[place])]

    def _refine(self) -> None:
        for _ in range(_MOST_STEPS):
            system = self._system(np.zeros(len(self.free)), self._carriers(PLANE), faint=True)
            shifts, amounts, length = self._step(system, PLANE)
            if blocked := self._blocked(shifts):
                system.matrix[blocked, blocked] *= _RIGID
                shifts, amounts, length = self._step(system, PLANE)
                shifts[blocked] = 0.0
            before, self.values = self.values, self.values.copy()
            self.values[self.free] += shifts * self.reaches[self.free]
            for pattern, own in zip(self.patterns, amounts):
                pattern.carrier += own
            away, linear = (
                np.abs(self.values - self._anchored) / self.reaches,
                np.array([own.linear for own in self.unknowns], bool),
            )
            self.settled = length < 2 * _SETTLED
            if (away > np.where(linear, 5 * _NUDGE, _NUDGE)).any():
                anchored = self._anchored
                try:
                    self._anchor()
                except (InputError, SolveError):  # it is led out of the allowed range
                    self.values, self.settled = anchored if not self.model.allows(before) else before, False
                    self._anchor()
                    return
            elif length < _SETTLED:
                return

    def _carriers(self, count: int) -> Array:
        return np.array([np.pad(own.carrier, (0, count - PLANE)) for own in self.patterns]).reshape(-1, count)

    def _relax(self, shifts: Array, amounts: Array, first: int) -> tuple[Array, Array, _System]:
        """The same fit with all shapes, which changes neither the values nor the pictures' carriers."""
        for turn in range(_MOST_STEPS):
            count = BOWED if turn < first else SHAPES
            system = self._system(shifts, amounts[:, :count])
            more, further, length = self._step(system, count)
            shifts, amounts = shifts + more, amounts + np.pad(further, ((0, 0), (0, SHAPES - count)))
            first = first if length > 5 * _SETTLED else 0
            if count == SHAPES and length < 2 * _SETTLED:
                break
        return shifts, amounts, system

    def _adopt(self, shifts: Array, amounts: Array) -> Array:
        """Takes over the relaxed fit's values if they are allowed, and returns what is left of the shifts."""
        values = self.values.copy()
        values[self.free] += shifts * self.reaches[self.free]
        if not self.model.allows(values):
            return shifts
        for pattern, own in zip(self.patterns, amounts):
            pattern.carrier = own[:PLANE].copy()
        self.values = values
        self._anchor()
        return 0 * shifts

    def _at_odds(self, system: _System, back: Array) -> tuple[list[float], float]:
        """The conflict of each picture, and of the records, at the fit without shapes, which lies so far `back`."""
        size, odds = len(self.free), []
        for number, (own, pull) in enumerate(zip(system.parts, system.pulls)):
            pull = pull + own @ back[self._places(number, SHAPES)]
            odds.append(_conflict(own[: size + PLANE, : size + PLANE], pull[: size + PLANE]))
        matrix, pull = system.recorded
        return odds, _conflict(matrix, pull + matrix @ back[:size]) if self.patterns and size else 0.0

    def _judge(self, shifts: Array, amounts: Array, system: _System) -> None:
        """The bows and the deviations, from the system at the relaxed fit."""
        size, relaxed, strict = len(self.free), self._at(shifts), self._at()
        degrees, matrix = np.append(np.zeros(size), np.tile(np.arange(SHAPES), len(amounts))), system.matrix.copy()
        found, hidden, self.bows = np.append(shifts, amounts - self._carriers(SHAPES)), np.zeros(size), []

        def with_shapes(count: int) -> tuple[Array, float]:
            """The best fit with so many, and by how much its χ² is higher."""
            kept, move = degrees < count, -found.copy()
            move[kept] = -np.linalg.solve(
                system.matrix[np.ix_(kept, kept)], system.matrix[np.ix_(kept, ~kept)] @ move[~kept]
            )
            return found + move, float(move @ system.matrix @ move)

        (plain, worst), (bowed, rest) = with_shapes(PLANE), with_shapes(BOWED)
        # Where part of the model's shape goes untested, that no bow shows is no proof that there is none.
        seen = max((own.clear for own in self.residuals), default=1.0)
        if seen < MOSTLY_SEEN or worst - rest > _SIGNIFICANT[BOWED] * len(amounts):
            hidden = np.maximum(np.abs(bowed - plain), np.abs(bowed))[:size]
        odds, recorded = self._at_odds(system, found - plain)
        informations = [max(own[size, size], 1e-30) for own in system.parts]
        apart = max(map(truediv, odds, informations), default=0.0)  # radians², for all pictures alike
        matrix[:size, :size] -= system.recorded[0] * (1 - 1 / (1 + sum(odds) + recorded))
        for number, (pattern, own, information) in enumerate(zip(self.patterns, system.parts, informations)):
            places = self._places(number, SHAPES)
            chance = float((found - plain)[places] @ own @ (found - plain)[places])
            excess = chance - SHAPES + PLANE if chance > _SIGNIFICANT[SHAPES] else 0.0
            phase = pattern.total(relaxed[number], amounts[number]) - pattern.total(strict[number])
            self.bows.append(Bow(phase, math.sqrt(max(excess, odds[number]) / information)))
            least = (_SPARSE_MISFIT if pattern.sparse else _LEAST_MISFIT) ** 2 + apart
            matrix[np.ix_(places, places)] -= own * (1 - 1 / (1 + excess + recorded + least * information))
        spread = np.diag(np.linalg.inv(matrix[np.ix_(degrees < PLANE, degrees < PLANE)]))[:size]
        if seen < MOSTLY_SEEN:
            free = degrees < (BOWED if seen > _PARTLY_SEEN else SHAPES)
            # A wrong support bends the body by a share of its whole movement, however many fringes that is.
            spans = [np.ptp(phase[own.valid]) for own, phase in zip(self.patterns, strict)]
            sizes = np.append(np.ones(size), np.maximum(_SHAPE, _UNTESTED * np.repeat(spans, SHAPES)))
            looser = system.matrix + np.diag((degrees >= PLANE) * (sizes**-2.0 - _SHAPE**-2))
            spread = np.maximum(spread, np.diag(np.linalg.inv(looser[np.ix_(free, free)]))[:size])
        vibrates = any(own.photograph.item.kind == "time-average" for own in self.patterns)
        own_error = (
            max(self.model.solves.error, _OF_VIBRATIONS * vibrates)
            * np.abs(self.values)
            * [own.multiplies for own in self.unknowns]
        )
        self.deviations[self.free] = np.hypot(
            np.sqrt(spread + hidden**2) * self.reaches[self.free], own_error[self.free]
        )

    def _is_plain(self) -> bool:
        """Whether no picture asks for any shape. Then the `residuals` are those of the fit as it is."""
        totals = [own.total(phase) for own, phase in zip(self.patterns, self.phases)]
        for pattern, total, slopes in zip(self.patterns, totals, self._slopes):
            asked = pattern.asks_for(total, slopes[self.free])
            if asked[BOWED] > _SIGNIFICANT[BOWED]:  # a bow shows most in the wide fringes
                pattern.telling, pattern.lined = pattern.telling | (pattern.sound & ~pattern.lined), pattern.valid
            if any(own > _SIGNIFICANT[count] for count, own in asked.items()):
                return False
        self.residuals = list(map(find_residual, self.patterns, totals, totals))
        return all(own.explained > _PLAIN and not own.widespread for own in self.residuals)

    def _leave_out(self) -> bool:
        """What is dead or suspect; and whether that is much of a change."""
        changed = False
        for pattern, residual, on_face in zip(self.patterns, self.residuals, self.on_face):
            sound = pattern.valid & on_face & ~residual.dead & ~residual.suspect
            if sound.sum() > 0.3 * pattern.valid.sum():
                telling = sound & pattern.lined & np.logical_not(residual.faded)
                telling = telling if telling.sum() > 0.1 * sound.sum() else sound
                changed |= bool((telling != pattern.telling).sum() > 0.01 * pattern.valid.sum())
                changed |= bool((residual.suspect & pattern.sound).sum() > 0.5 * residual.suspect.sum())
                pattern.sound, pattern.telling = sound, telling
        return changed

    def run(self, bowed: bool = False) -> None:
        """A picture that is `bowed` leads the plain fit astray, so the values are then those of the fit with shapes."""
        shifts, amounts, plain = np.zeros(len(self.free)), np.zeros((0, SHAPES)), True
        for pattern, phase in zip(self.patterns, self.phases):
            pattern.measure_grain(pattern.look(pattern.total(phase)))
        for _ in range(_ROUNDS):
            self.model.progress("fitting")
            before, fresh = self.values, plain
            if not bowed:
                self._refine()
            if plain := not bowed and self._is_plain():
                shifts, amounts = 0 * shifts, self._carriers(SHAPES)
            else:  # the relaxed fit goes on from where it was
                shifts = shifts + ((before - self.values) / self.reaches)[self.free] * (not fresh)
                first = (_MOST_STEPS - 2 if bowed else _FIRST_BOW) * fresh
                shifts, amounts, system = self._relax(shifts, self._carriers(SHAPES) if fresh else amounts, first)
                loads = np.array([self.unknowns[own].linear for own in self.free], bool)
                astray = np.abs(shifts * self.reaches[self.free]) > np.abs(self.values[self.free])  # as to its sign
                bowed = bowed or bool((astray & loads).any())
                shifts = self._adopt(shifts, amounts) if bowed else shifts
                totals = [own.total(phase, each) for own, phase, each in zip(self.patterns, self._at(shifts), amounts)]
                plains = map(Pattern.total, self.patterns, self.phases)
                self.residuals = list(map(find_residual, self.patterns, totals, plains))
            if not self._leave_out():
                break
        self._judge(shifts, amounts, self._system(shifts, amounts) if plain else system)
        self.misfits = self.records.misfits(self.records.left(self.values))
