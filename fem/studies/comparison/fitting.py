"""Fits a model's parameters to fringe pictures: a search that cannot be trapped by one fringe, then least squares."""

import contextlib
from collections.abc import Callable
from functools import partial

import numpy as np

from fem._types import Array
from fem.errors import InputError
from fem.optics.pattern import Pattern, steepness
from fem.optics.residual import Residual, find_residual
from fem.studies.comparison.fit_model import FitModel

_WINDOWS = (20, 20, 9, 9, 4)  # across the picture: small ones forgive a wrong start, large ones are sharp
_DISTINCT = 0.01  # a parameter is told apart if this share of its effect is unlike all the others'
_NUDGE = 0.03  # of a parameter's reach, for its derivative


def _best(score: Callable[[float], float], low: float, high: float, count: int) -> float:
    """The place of the highest score on a grid, sharpened by a parabola."""
    grid = np.linspace(low, high, count)
    scores = np.array([score(place) for place in grid])
    top = int(scores.argmax())
    if 0 < top < count - 1 and (bend := scores[top - 1] - 2 * scores[top] + scores[top + 1]) < 0:
        return float(grid[top] + (grid[1] - grid[0]) * (scores[top - 1] - scores[top + 1]) / (2 * bend))
    return float(grid[top])


class Fit:
    """After `run`: `values`, their `covariance`, the `tangled` groups that cannot be told apart, and the
    `residuals`."""

    def __init__(self, model: FitModel, patterns: list[Pattern]) -> None:
        self.model, self.patterns, self.unknowns = model, patterns, model.unknowns
        self._points = [pattern.photograph.points() for pattern in patterns]
        self.values = np.array([unknown.start for unknown in self.unknowns])
        self.reaches = np.array([unknown.reach for unknown in self.unknowns])
        self.phases = self._predict(self.values)
        self.slopes = self._derivatives()
        self.free, self.tangled = self._untangle()
        self.covariance = np.zeros((len(self.values),) * 2)
        self.residuals: list[Residual] = []
        self.settled = True

    def _predict(self, values: Array) -> list[Array]:
        return [np.nan_to_num(self.model.phase(values, index, points)) for index, points in enumerate(self._points)]

    def _moved(self, index: int, shift: float) -> list[Array]:
        """The change of each picture's phase when one parameter moves by `shift` reaches."""
        values = self.values + shift * self.reaches * (np.arange(len(self.values)) == index)
        # Where a hole moves, a pixel has surface in only one of the two.
        return [np.where((new != 0) & (old != 0), new - old, 0) for new, old in zip(self._predict(values), self.phases)]

    def _derivatives(self) -> list[Array]:
        """For each picture: [parameter, row, column], per reach."""
        rows = []
        for index, unknown in enumerate(self.unknowns):
            try:
                rows.append(
                    [
                        change / (1.0 if unknown.linear else _NUDGE)
                        for change in self._moved(index, 1.0 if unknown.linear else _NUDGE)
                    ]
                )
            except InputError:  # at the edge of its allowed range
                rows.append([-change / _NUDGE for change in self._moved(index, -_NUDGE)])
        return [
            np.array([row[number] for row in rows], np.float32).reshape(-1, *pattern.shape)
            for number, pattern in enumerate(self.patterns)
        ]

    def _untangle(self) -> tuple[list[int], list[list[int]]]:
        """Holds each parameter whose effect the others, with piston and tilt, can imitate. Linear ones are kept
        first."""
        columns = []
        for pattern, slopes, phase in zip(self.patterns, self.slopes, self.phases):
            carrier = np.vstack([np.ones(pattern.valid.sum()), pattern.tilts[:, pattern.valid]]).T
            own = np.column_stack([*slopes[:, pattern.valid], phase[pattern.valid]]).astype(float)
            columns.append(own - carrier @ np.linalg.lstsq(carrier, own, rcond=None)[0])
        *effects, whole = np.concatenate(columns).T
        free: list[int] = []
        tangled = []
        for index in sorted(range(len(effects)), key=lambda index: not self.unknowns[index].linear):
            others = np.array([effects[other] for other in free]).reshape(len(free), len(whole)).T
            shares = np.linalg.lstsq(others, effects[index], rcond=None)[0]
            size = np.linalg.norm(effects[index])
            if np.linalg.norm(effects[index] - others @ shares) > max(
                _DISTINCT * size, self.model.case.tolerance * np.linalg.norm(whole)
            ):
                free.append(index)
            else:
                felt = size > self.model.case.tolerance * np.linalg.norm(whole)
                tangled.append(
                    [
                        *(
                            other
                            for other, share in zip(free, shares)
                            if felt and abs(share) * np.linalg.norm(effects[other]) > 0.03 * size
                        ),
                        index,
                    ]
                )
        return sorted(free), tangled

    def _tables(self, span: float) -> dict[int, tuple[Array, list[list[Array]]]]:
        """For each free parameter: shifts, and the change of phase at each."""
        tables = {}
        for index in self.free:
            known = {0.0: [0 * phase for phase in self.phases]}
            for shift in (
                (-1.0, 1.0) if self.unknowns[index].linear else span * np.array([-1, -0.66, -0.33, 0.33, 0.66, 1])
            ):
                with contextlib.suppress(InputError):  # outside its allowed range
                    known[shift] = (
                        [shift * slopes[index] for slopes in self.slopes]
                        if self.unknowns[index].linear
                        else self._moved(index, shift)
                    )
            if len(known) > 1:
                tables[index] = np.array(sorted(known)), [known[shift] for shift in sorted(known)]
        return tables

    def _search(self, span: float) -> None:
        """Scans each parameter and each tilt in turn, with the parameters' effects taken to add up."""
        tables, shifts = self._tables(span), np.zeros(len(self.values))

        def effect(index: int, shift: float) -> list[Array]:
            knots, changes = tables[index]
            left = int(np.clip(np.searchsorted(knots, shift) - 1, 0, len(knots) - 2))
            share = np.float32((shift - knots[left]) / (knots[left + 1] - knots[left]))
            return [low + share * (high - low) for low, high in zip(changes[left], changes[left + 1])]

        def score(windows: int, totals: list[Array], changes: Callable[[float], list[Array]], shift: float) -> float:
            return sum(
                p.score(total + np.float32(p.sign) * change, windows)
                for p, total, change in zip(self.patterns, totals, changes(shift))
            )

        def tilted(pattern: Pattern, windows: int, total: Array, axis: int, shift: float) -> float:
            return pattern.score(total + np.float32(shift) * pattern.tilts[axis], windows)

        phases = self.phases
        for turn, windows in enumerate(_WINDOWS):
            self.model.progress(f"searching, pass {turn + 1} of {len(_WINDOWS)}")
            for index in tables:
                phases = [phase - change for phase, change in zip(phases, effect(index, shifts[index]))]
                totals = [pattern.total(phase) for pattern, phase in zip(self.patterns, phases)]
                low, high = np.clip(
                    shifts[index] + span * np.array([-1, 1]) * (2, 2, 0.5, 0.3, 0.15)[turn], *tables[index][0][[0, -1]]
                )
                shifts[index] = _best(
                    partial(score, windows, totals, partial(effect, index)), low, high, 25 if turn < 2 else 13
                )
                phases = [phase + change for phase, change in zip(phases, effect(index, shifts[index]))]
            for pattern, phase in zip(self.patterns, phases):
                for axis in 0, 1:
                    pattern.carrier[1 + axis] += _best(
                        partial(tilted, pattern, windows, pattern.total(phase), axis), -4.0 * windows, 4.0 * windows, 13
                    )
        self._step(shifts, phases)

    def _step(self, shifts: Array, phases: list[Array]) -> None:
        """Moves the parameters. `phases` is what the linear model expects there."""
        before, self.values = self.values, self.values + shifts * self.reaches
        if all(self.unknowns[index].linear for index in self.free):
            self.phases = phases
            return
        try:
            self.phases = self._predict(self.values)
        except InputError:
            self.values, self.settled = before, False
            return
        if np.abs(shifts).max() > _NUDGE:
            self.slopes = self._derivatives()

    def _refine(self) -> None:
        for _ in range(12):
            parts = [
                p.equations(phase, slopes[self.free])
                for p, phase, slopes in zip(self.patterns, self.phases, self.slopes)
            ]
            inverse = (
                np.linalg.pinv(sum(part.matrix for part in parts), rcond=1e-12, hermitian=True)
                if self.free
                else np.zeros((0, 0))
            )
            shifts = np.zeros(len(self.values))
            shifts[self.free] = inverse @ sum(part.vector for part in parts)
            steps = [part.carrier_step @ [1, *-shifts[self.free]] for part in parts]
            changes = [np.tensordot(shifts.astype(np.float32), slopes, 1) for slopes in self.slopes]
            moved = [
                (p.sign * c + step[0] + np.tensordot(step[1:], p.tilts, 1))[p.sound]
                for p, c, step in zip(self.patterns, changes, steps)
            ]
            size = max(float(np.sqrt(np.mean(own**2))) for own in moved)
            damping = min(1.0, 0.7 / max(size, 1e-9), 0.3 / max(np.abs(shifts).max(initial=0), 1e-9))
            for pattern, step in zip(self.patterns, steps):
                pattern.carrier += damping * step
            self.covariance[np.ix_(self.free, self.free)] = inverse @ sum(part.scatter for part in parts) @ inverse
            self.settled = size < 0.02
            self._step(
                damping * shifts, [phase + np.float32(damping) * change for phase, change in zip(self.phases, changes)]
            )
            if size < 0.005:
                break

    def _choose_signs(self) -> None:
        for pattern, phase in zip(self.patterns, self.phases):
            options = []
            for sign in (1.0, -1.0) if pattern.photograph.has_phase else (1.0,):
                pattern.sign, pattern.carrier[:] = sign, 0.0
                options.append((pattern.score(pattern.total(phase), _WINDOWS[0]), sign, pattern.carrier.copy()))
                pattern.align(phase)  # a strong carrier is found only so
                options.append((0.9 * pattern.score(pattern.total(phase), _WINDOWS[0]), sign, pattern.carrier.copy()))
            _, pattern.sign, pattern.carrier = max(options, key=lambda option: option[0])

    def run(self) -> None:
        self._choose_signs()
        if self.free:
            for span in (1.0,) if all(self.unknowns[index].linear for index in self.free) else (1.0, 0.35):
                self._search(span)
        for pattern, phase, points in zip(self.patterns, self.phases, self._points):
            resolved = (
                pattern.valid
                & (phase != 0)
                & ~self.model.covered(self.allowed_values(), points)
                & (steepness(pattern.total(phase)) < 2.2)
            )
            pattern.valid = pattern.sound = resolved if resolved.sum() > 200 else pattern.valid
            pattern.align(phase)
        for _ in range(3):
            self.model.progress("fitting")
            self._refine()
            self.residuals = [find_residual(pattern, phase) for pattern, phase in zip(self.patterns, self.phases)]
            changed = 0
            for pattern, residual in zip(self.patterns, self.residuals):
                sound = pattern.valid & ~residual.dead & ~residual.suspect
                if sound.sum() > 0.3 * pattern.valid.sum():
                    changed, pattern.sound = changed + int((sound != pattern.sound).sum()), sound
            if changed < 1e-3 * self.patterns[0].valid.size:
                break

    def allowed_values(self) -> Array:
        """The fitted values, or the start if they make no valid case."""
        try:
            self.model.case_at(self.values)
        except InputError:
            return np.array([unknown.start for unknown in self.unknowns])
        return self.values

    def uncertainties(self) -> Array:
        """One standard deviation: the pictures' noise, and the solver's own error."""
        return np.hypot(np.sqrt(np.diag(self.covariance)) * self.reaches, self.model.error * np.abs(self.values))
