"""A solution at all times, as a few states and the weights that combine them.

The temperatures of a run span few dimensions. Times are picked until their temperatures span all the others, and stress
is solved for at those alone. Where stress is not linear in temperature, the properties' fields must be spanned too.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import cast

import numpy as np
from scipy.linalg import blas, solve_triangular

from fem._types import Array
from fem.case.integral import thermal_strain
from fem.case.values import value_at, varies
from fem.heat.resolution import Shock
from fem.heat.stepping import Stepping
from fem.limits.search.tables import has_tables, through_tables
from fem.solver.level import BEFORE, Level
from fem.solver.solution import AnyFields, Solution

_SKETCH = 96  # random combinations that stand for a field of properties or of pressure
_TABLES = 5  # groups of features for each material, of which the first are its swelling and the change of its moduli
_ENTRIES_AT_ONCE = 4_000_000
_EVEN_TIMES, _CHECKED = 200, 16
_FEW_TIMES = 600  # a calendar with fewer has each interval divided in three


@dataclass(frozen=True)
class Calendar:
    """The times to look at, and the kind of gap that each interval between them is."""

    times: Array
    gaps: Array


def shocks_of(solution: Solution) -> list[Shock]:
    return [shock for part in solution.engine.parts for shock in part.fine.conduction.resolution.shocks]


def calendar_of(solutions: list[Solution], asked: Array) -> Calendar:
    end, levels = asked[-1], [part.fine for solution in solutions for part in solution.engine.parts]
    shocks = [shock for solution in solutions for shock in shocks_of(solution)]
    times = [level.conduction.resolution.moments(end) for level in levels]
    times += [np.array(level.heat.trajectory.times) for level in levels if isinstance(level.heat, Stepping)]
    fixed = np.concatenate(
        [[BEFORE, 0.0], asked, *(own.times for own in solutions), *(own.times[own.jumps != 0] for own in shocks)]
    )
    found = np.unique(np.concatenate([fixed, *times]))
    found = found[found <= end]

    def gaps(moments: Array) -> Array:
        return np.max([level.conduction.resolution.gaps(moments) for level in levels], axis=0)

    found = found[(gaps(found) < 2) | np.isin(found, fixed)]
    for level in levels:
        found = through_tables(level, found, lambda moments: gaps(moments) < 2)
    kinds = gaps((found[1:] + found[:-1]) / 2)
    if any(has_tables(level) for level in levels):  # a table can make a peak at any time
        kinds[kinds == 1] = 0
    kinds[0] = 2
    return Calendar(found, kinds)


class _Features:
    """Numbers [feature, time] of one part, in which its states are linear, or as good as linear."""

    def __init__(self, level: Level) -> None:
        self.level, self.case = level, level.conduction.case
        self._random = np.random.default_rng(0)
        self._tabulated = [
            (material, np.unique(np.concatenate(nodes, axis=None)))
            for region, part in enumerate(self.case.parts)
            if (nodes := [own for block, own in zip(level.space.mesh.blocks, self._numbers) if block.region == region])
            for material in part.variants
            if varies((material.youngs_modulus, material.poisson_ratio, material.expansion, material.shear_modulus))
        ]
        moduli = (
            own for each, _ in self._tabulated for own in (each.youngs_modulus, each.poisson_ratio, each.shear_modulus)
        )
        self.softening = varies(moduli)
        self._sketches: dict[int, Array] = {}

    @property
    def _numbers(self) -> list[Array]:
        return self.level.space.by_block(self.level.conduction.numbering.cells)

    def _sketch(self, values: Array) -> Array:
        if len(values) not in self._sketches:
            self._sketches[len(values)] = self._random.standard_normal((_SKETCH, len(values)))
        return self._sketches[len(values)] @ values

    def _tables(self, times: Array) -> list[Array]:
        rises, initial = self.level.rises(times), self.case.rest
        found: list[Array] = []
        for material, nodes in self._tabulated:
            warm = initial + rises[nodes]
            change = value_at(material.poisson_ratio, warm) - value_at(material.poisson_ratio, initial) + 0 * warm
            for modulus in filter(None, (material.youngs_modulus, material.shear_modulus)):
                change += value_at(modulus, warm) / value_at(modulus, initial) - 1
            swelling = thermal_strain(material.expansion, initial)(rises[nodes])
            found += map(self._sketch, (swelling, change, change**2, change * swelling, change**2 * swelling))
        return found

    def __call__(self, times: Array) -> list[tuple[Array, float]]:
        """Groups of features, each with the share of the tolerance to which it must be spanned."""
        level, started = self.level, times > 0
        heat = level.throughout.coordinates(np.where(started, times, 0.0)) * started
        groups = [(heat, 1e-3), *[(1.0 * started[None], 1e-3)] * self.case.starts_uneven]
        groups += [
            ((push.pressure.history(times.clip(0)) * (times >= 0))[None], 1e-3) for push in level.elasticity.pushes
        ]
        batches = np.array_split(times, 1 + len(times) * level.unknowns // _ENTRIES_AT_ONCE)
        loads = [self._sketch(own) for own, _ in groups] * self.softening
        if self._tabulated:
            tables = [(np.hstack(same), 0.1) for same in zip(*(self._tables(own) for own in batches if len(own)))]
            groups += tables
        if not all(push.pressure.separable for push in level.elasticity.pushes):
            forces = (level.elasticity.pressure_forces(own).reshape(-1, len(own)) for own in batches if len(own))
            groups.append((np.hstack(list(map(self._sketch, forces))), 1e-2))
            loads.append(groups[-1][0])
        if self.softening:
            # A softer place passes its load on to all others, so the changes multiply the loads at other places too.
            # Products of unlike random sums stand for all such pairs.
            change = sum(own for own, _ in tables[1::_TABLES])
            for load in (*loads, *(own for own, _ in tables[::_TABLES]), np.roll(change, 3, axis=0)):
                paired = change * np.roll(load, 1, axis=0)
                groups += [(paired, 0.1), (paired * np.roll(change, 2, axis=0), 0.1)]
        return groups


class Course:
    """`fields` has the picked states as its frames. `times` are all that it has been made to span. Where moduli change
    that is not exact, and the `doubtful` ones, from all stretches, are those that it spans least."""

    def __init__(self, solution: Solution, times: Array) -> None:
        self._features = [_Features(part.fine) for part in solution.engine.parts]
        groups = [group for features in self._features for group in features(times)]
        self._scales = [1e-3 / share / max(np.linalg.norm(own, axis=0).max(), 1e-300) for own, share in groups]
        features = np.vstack([own * scale for (own, _), scale in zip(groups, self._scales)])
        # Each time is judged beside the largest state so far, since a limit map asks about early times too.
        sizes = np.maximum(np.maximum.accumulate(np.linalg.norm(features, axis=0)), 1e-7)
        rest, picked = features / sizes, []
        while (lengths := np.einsum("ft,ft->t", rest, rest)).max() > max(1e-3 * solution.case.tolerance, 1e-9) ** 2:
            picked.append(int(lengths.argmax()))
            direction = rest[:, picked[-1]] / math.sqrt(lengths[picked[-1]])
            rest = blas.dger(-1.0, direction @ rest, direction, a=rest.T, overwrite_a=True).T
        stretches = np.array_split(np.arange(len(times)), min(_CHECKED, len(times)))
        inexact = any(own.softening for own in self._features)
        self.doubtful = np.array([own[lengths[own].argmax()] for own in stretches if inexact], int)
        self._directions: Array
        self._directions, triangle = (
            np.linalg.qr(features[:, picked]) if picked else (features[:, :0], np.zeros((0, 0)))
        )
        order = np.argsort(picked)
        self.picked = np.append(0, np.array(picked, int)[order])
        self._to_basis = solve_triangular(triangle, np.eye(len(picked)))[order] if picked else triangle
        self.times = times
        self.kinked = any(has_tables(part.fine) for part in solution.engine.parts)  # so that a peak may be a cusp
        self.table = np.vstack([np.ones(len(times)), self._directions.T @ features])
        self.fields: AnyFields = solution.engine.bare(times[self.picked])

    def basis(self, states: Array) -> Array:
        """From the picked states [..., 10, frame] to those that the weights multiply."""
        # The first state is the one before any load; the others count from it.
        changes = (states[..., 1:] - states[..., :1]) @ self._to_basis
        return np.concatenate([states[..., :1], changes], axis=-1)

    def weights(self, times: Array) -> Array:
        """[state, time], at any times."""
        distinct, which = np.unique(times, return_inverse=True)
        known = np.searchsorted(self.times, distinct).clip(0, len(self.times) - 1)
        weights, new = self.table[:, known], self.times[known] != distinct
        if new.any():
            groups = [own for features in self._features for own, _ in features(distinct[new])]
            weights[1:, new] = self._directions.T @ np.vstack([own * scale for own, scale in zip(groups, self._scales)])
        return weights[:, which]


class Stills:
    """Frames, in the form of a course."""

    kinked = False

    def __init__(self, fields: AnyFields, times: Array) -> None:
        self.fields, self.times, self.table = fields, times, np.eye(len(times))

    def basis(self, states: Array) -> Array:
        return states

    def weights(self, times: Array) -> Array:
        return self.table[:, np.searchsorted(self.times, times)]


def has_course(solution: Solution) -> bool:
    """Whether a few states span all its others."""
    case = solution.case
    return not (case.time.steady or case.has_fronts or case.inelastic or solution.loads.moving)


def _smooth_times(calendar: Calendar) -> Array:
    """Those of the calendar, and more where a curve through them would show corners."""
    times = calendar.times
    thirds = np.arange(3 * len(times) - 2) / 3 if len(times) < _FEW_TIMES else np.zeros(0)
    more = np.append(np.linspace(0, times[-1], _EVEN_TIMES), np.interp(thirds, np.arange(len(times)), times))
    clear = calendar.gaps[np.searchsorted(times, more).clip(1, len(calendar.gaps)) - 1] == 0
    return np.union1d(times, more[clear])


@contextmanager
def sharing_course(solution: Solution) -> Iterator[None]:
    """Meanwhile one course serves the extremes, the cracks and the probes' curves, even in copies of this process. In a
    solid it costs as much as a solve."""
    if "_shared" in vars(solution) or not has_course(solution):
        yield
        return
    calendar = calendar_of([solution], solution.times)
    course = Course(solution, _smooth_times(calendar) if solution.case.probes else calendar.times)
    vars(solution)["_shared"] = calendar, [course]
    try:
        yield
    finally:
        del vars(solution)["_shared"]


def courses_of(solutions: Sequence[Solution], ends: Array) -> tuple[Calendar, list[Course]]:
    """Up to the last of `ends`, which are frames."""
    if len(solutions) == 1 and ends[-1] == solutions[0].times[-1] and "_shared" in vars(solutions[0]):
        return cast(tuple[Calendar, list[Course]], vars(solutions[0])["_shared"])
    calendar = calendar_of(list(solutions), ends)
    return calendar, [Course(own, calendar.times) for own in solutions]
