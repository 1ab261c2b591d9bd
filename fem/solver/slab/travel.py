"""Lays a standing load's solves along its path: ∫ g(t - s) dS(|x - p(t - s)|, s), with S the response to a step."""

import math
from dataclasses import dataclass

import numpy as np

from fem._types import Array
from fem.case.parts import diffusivities
from fem.case.schema import Case
from fem.heat.audit import Audit
from fem.heat.conduction import Balance
from fem.loads.history import History
from fem.loads.track import Track
from fem.solver.assessment import Converged
from fem.solver.estimate import SPREAD, by_family
from fem.solver.fields import Fields
from fem.solver.slab.echoes import lines_of
from fem.solver.slab.trail import STENCIL, Trail

_AGE_RATIO, _PANEL = 1.45, 3  # between the ages that are solved for, and how many of those a panel spans
# Before the first age a response rises as a power of the age, between 1/2 and 1. The sum and its check assume two.
_EARLY_POWERS = 0.7, 0.4
_MARGIN = 1.5  # on the difference between the two
_STEEPEST = 1.3  # a Gaussian's slope, in peaks per width, is at most 1.22
_MARKED = 2.5  # widths between two marks


def ages_of(case: Case, track: Track, history: History, tolerance: float, density: float) -> tuple[float, ...]:
    """Until the first the load has hardly moved or changed."""
    youngest = history.shortest_time(np.array(case.times), case.tolerance, 0.5)
    first = min(3 * tolerance ** (2 / 3) * track.dwell, youngest / 3)
    # The error of the interpolation goes as the sixth power of this ratio's logarithm.
    ratio = _AGE_RATIO ** (density ** -(2 / 3))
    count = max(math.ceil(math.log(case.times[-1] / first, ratio)) + 2, STENCIL)
    return tuple((first * ratio ** np.arange(count)).tolist())


def _slopes(positions: Array, count: int) -> Array:
    """[position, node]: of Lagrange's polynomials through 0, 1, ... count - 1."""
    powers = np.arange(count)
    return (powers * positions[:, None] ** np.maximum(powers - 1, 0)) @ np.linalg.inv(
        np.vander(powers, increasing=True)
    )


@dataclass(frozen=True, eq=False)
class Travel:
    """`kind` is the standing load, with a frame at each age; the moving one is `scale` times as strong."""

    name: str
    kind: Converged
    scale: float
    track: Track
    history: History
    sharp: bool  # whether the load has a rim
    density: float  # of the stations

    def _stations(self, time: float, check: bool) -> tuple[Array, Array, Array]:
        """Their ages, first steps and weights. The `check` has fewer, and interpolates through fewer ages."""
        solved, count = np.array(self.kind.fine.times), STENCIL - check
        length = self.track.width * (0.25 if self.sharp else 1.5) / self.density
        power, spacing = _EARLY_POWERS[check], math.log(solved[1] / solved[0])
        ages, weights = self.track.rule(
            self.history,
            time,
            np.append(solved[:: max(round(_PANEL / self.density), 1)], solved[-1]),
            length,
            5 - check,
        )
        positions = np.log(ages / solved[0]) / spacing
        firsts = (np.floor(positions).astype(int) - STENCIL // 2 + 1).clip(0, len(solved) - STENCIL)
        skipped = 1 * (check & (positions - firsts > STENCIL / 2 - 0.5))
        shares = np.zeros((len(ages), STENCIL))
        shares[np.arange(len(ages))[:, None], skipped[:, None] + np.arange(count)] = _slopes(
            positions - firsts - skipped, count
        )
        shares *= (weights / ages / spacing)[:, None]
        # The first step, in pieces between the history's knots, each at the centre of its rise.
        cuts = np.unique(np.append(time - self.history.knots, [0.0, time]).clip(0, min(solved[0], time))) / solved[0]
        rises = np.diff(cuts**power)
        young = solved[0] * power / (1 + power) * np.diff(cuts ** (1 + power)) / rises
        early_shares = (rises * self.history(time - young))[:, None] * np.eye(STENCIL)[0]
        return (
            np.append(young, ages),
            np.append(np.zeros(len(young), int), firsts),
            self.scale * np.vstack([early_shares, shares]),
        )

    def _marks(self, time: float) -> Array:
        """Rows (x, y, width) along what it has passed; the older, the wider."""
        case, track = self.kind.fine.conduction.case, self.track
        turns = self.history.turns[self.history.turns < time][-1:]
        bumps = track.bumps_at(
            np.array([time]), turns, np.zeros((0, 3)), min(diffusivities(own)[0] for own in case.parts), _MARKED
        )
        return np.array([(*own.centre[:2], own.width) for own in bumps])

    def _lag(self, time: float, ages: Array, weights: Array) -> float:
        """How far the load in the first step is from the present one, in strength and in place."""
        young = ages < self.kind.fine.times[0]
        shares, now = weights[young, 0], np.array([time * (1 - 1e-13)])
        shifts = np.linalg.norm(self.track(time - ages[young]) - self.track(now), axis=1) / self.track.width
        return float(abs(self.scale * self.history(now)[0] - shares.sum()) + _STEEPEST * np.abs(shares) @ shifts)

    def _laid(self, steps: Fields, times: Array, check: bool) -> Trail:
        started = np.flatnonzero(times > 0)
        rows = [(frame, *self._stations(times[frame], check)) for frame in started]
        marks = [np.insert(self._marks(times[frame]), 0, frame, axis=1) for frame in started[: 0 if check else None]]
        lags = np.zeros(len(times))
        lags[started] = [self._lag(times[frame], ages, weights) for frame, ages, _, weights in rows]
        return Trail(
            steps,
            np.array(self.kind.fine.conduction.case.rest),
            np.array(abs(self.scale) * self.history.largest),
            np.concatenate([np.zeros(0, int), *(np.full(len(ages), frame) for frame, ages, _, _ in rows)]),
            np.concatenate([np.zeros((0, 2)), *(self.track(times[frame] - ages)[:, :2] for frame, ages, _, _ in rows)]),
            np.concatenate([np.zeros(0, int), *(row[2] for row in rows)]),
            np.concatenate([np.zeros((0, STENCIL)), *(row[3] for row in rows)]),
            np.zeros((3, len(times))),
            np.concatenate([np.zeros((0, 4)), *marks]),
            lags,
        )

    def trail(self, times: Array, errors: bool) -> Trail:
        """Its error is the largest difference from a sum with the coarser solve and fewer stations."""
        fine, level = self._laid(self.kind.fields, times, False), self.kind.coarse
        if not errors:
            return fine
        coarse = self._laid(
            Fields(level.space.mesh, level.space.order, level.states, self.kind.fields.errors), times, True
        )
        lines = lines_of(fine.steps, 1)
        levels = np.unique([*(-np.array(level.conduction.case.depths)), *lines[:: -max(len(lines) // 8, 1)]]).clip(
            lines[0], lines[-1]
        )
        around = np.array(
            [
                [0, 0],
                *(
                    radius * np.array([np.cos(angle), np.sin(angle)])
                    for radius, angle in zip(np.linspace(0.15, 2, 24), 2.4 * np.arange(24))
                ),
            ]
        )
        for frame in np.unique(fine.owners):
            marks = fine.marks[fine.marks[:, 0] == frame]
            plan = np.vstack(
                [marks[0, 1:3] + marks[0, 3] * around, *(own[1:3] + own[3] * around[::8] for own in marks[1:])]
            )
            one, other = np.zeros((2, len(plan), len(levels), 10, 1))
            for states, own in (one, fine), (other, coarse):
                own.frames([frame]).add_on_grid(states, plan, levels, -1, slice(10))
            differences, sizes = (by_family(np.abs(own).max(axis=(0, 1)))[:, 0] for own in (one - other, one))
            fine.errors[:, frame] = np.maximum(_MARGIN * differences, SPREAD * self.kind.errors * sizes)
        return fine

    def summed(self, values: Array, times: Array) -> Array:
        """[time] of what the standing load has at each age, such as the heat stored."""
        trail = self._laid(self.kind.fields, times, False)
        each = (values[trail.firsts[:, None] + np.arange(STENCIL)] * trail.weights).sum(axis=1)
        return np.bincount(trail.owners, each, len(times)) + 0.0

    def balance(self, times: Array) -> Balance:
        own = self.kind.balance()
        return Balance(
            {name: self.summed(gain, times) for name, gain in own.gains.items()}, self.summed(own.stored, times)
        )

    def audit(self, times: Array) -> Audit:
        own = self.kind.audit
        asked, entered = (
            self.scale * own.asked[""][0] / self.kind.fine.times[0] * self.history.dose(times),
            self.summed(own.entered[""], times),
        )
        misses = np.abs(entered - asked) / np.maximum(np.abs(asked), 1e-4 * np.abs(asked).max() + 1e-280)
        return Audit({self.name: asked}, {self.name: entered}, {self.name: misses})
