"""Limit loads of a linear case, from two solves: the state is B + s A, with A the response to the heating alone."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from fem._types import Array
from fem.case.quantities import STRESS, TEMPERATURE, Family
from fem.case.schema import Case
from fem.elements.mesh import adjugate, determinant
from fem.limits.criteria import LIMITS, allowance
from fem.limits.loading import (
    Curves,
    Loading,
    Question,
    Row,
    at_times,
    heating_alone,
    questions_of,
    spall_rise,
    with_arrivals,
    without_heating,
)
from fem.limits.search.finding import settled
from fem.limits.search.measures import Measure, Peak, is_faint
from fem.solver.pace import Progress
from fem.solver.solution import Solution, compute
from fem.stress.invariants import principal
from fem.stress.section import VOIGT

_AT_ONCE = 1e100  # 1 / s where the limit is passed with no heating at all
_LEAST_ERROR = 0.1  # of the tolerance: a plate is solved far below it, where two solves may err alike
_ROUNDING = 1e-10  # of the largest response: so much of it shows before the load has begun
_NORMAL = np.array([1.0, 1.0, 1.0, 0.0, 0.0, 0.0])[:, None, None]


def _stress_share(unit: Array, rest: Array | None, strength: float) -> Array:
    """1 / s, for the least s at which the largest principal value of rest + s * unit is `strength`.

    With C = strength * I - rest, it is the largest root of det(μ C - unit) = 0, a cubic with real roots.
    """
    if rest is None:
        return principal(unit, True) / strength
    exceeded = principal(rest, True) >= strength * (1 - 1e-9)
    size = np.maximum(np.abs(unit).max(axis=0), 1e-30)
    room = np.eye(3) - np.moveaxis(np.where(exceeded, 0, rest / strength)[VOIGT], (0, 1), (-2, -1))
    matrix = adjugate(room) @ np.moveaxis((unit / size)[VOIGT], (0, 1), (-2, -1)) / determinant(room)[..., None, None]
    mean = np.einsum("...ii->...", matrix) / 3
    matrix -= mean[..., None, None] * np.eye(3)
    spread = np.sqrt(np.maximum(np.einsum("...ij,...ji->...", matrix, matrix) / 6, 1e-60))
    root = mean + 2 * spread * np.cos(np.arccos(np.clip(determinant(matrix) / (2 * spread**3), -1, 1)) / 3)
    return np.where(exceeded, _AT_ONCE, root * size / strength)


def _share(case: Case, question: Question, states: Sequence[Array], slacks: Sequence[Array]) -> Array:
    """The case's own heating, as a share of that which reaches the limit."""
    spall = question.row[0] == "spall"
    allowed = spall_rise(case) if spall else float(allowance(case, question.region, question.limit, 0.0))
    if question.limit == "melting":
        rise, *rest = (
            own[:, TEMPERATURE] + slack[:, Family.TEMPERATURE] - case.rest for own, slack in zip(states, slacks)
        )
        room = allowed - sum(rest)
        return np.where(room > 0, rise / np.maximum(room, 1e-30), _AT_ONCE)
    sign = LIMITS[question.limit][2]
    unit, *rest = (
        sign * np.moveaxis(own[:, STRESS], 1, 0) + _NORMAL * slack[:, Family.STRESS]
        for own, slack in zip(states, slacks)
    )
    return _stress_share(unit, rest[0] if rest else None, allowed)


def _factor(peak: Peak | None, noise: float) -> tuple[float, float, float]:
    """The load factor, its relative error, and the least that it could be."""
    if peak is None or peak.value + peak.error < noise:
        return np.inf, 0.0, np.inf
    if peak.value >= _AT_ONCE / 2:
        return 0.0, 0.0, 0.0
    least = 1 / max(peak.value + peak.error, 1e-300)
    if is_faint(peak):
        return np.inf, 0.0, least
    return 1 / peak.value, peak.error / (peak.value - peak.error) if peak.error < peak.value else np.inf, least


def linear_curves(
    case: Case, loading: Loading, times: Array, depths: Array, progress: Progress
) -> tuple[Curves, list[Solution], list[Row]]:
    """Also the rows that are left empty for being lost in their error, although they might govern."""

    def solve(frames: Array) -> list[Solution]:
        timed = at_times(case, with_arrivals(case, frames, depths))
        if len(case.body.coordinates) == 1:  # tension early on is a thousandth of the stress at the surface
            timed = replace(timed, accuracy=replace(case.accuracy, tolerance=min(case.tolerance, 1e-6)))
        alone = heating_alone(timed)
        return [compute(alone, progress), *([compute(without_heating(timed), progress)] if alone != timed else [])]

    solutions, questions = solve(times), questions_of(case, loading, depths)
    if any(own.failure for own in solutions):
        return {}, solutions, []
    measures = [
        Measure(partial(_share, case, own), own.region, own.limit != "melting", own.ground) for own in questions
    ]
    found, solutions = settled(solutions, measures, solve, times, tolerance=case.tolerance)
    tables: dict[Row, Array] = {}
    for question, answer in zip(questions, found):
        largest = max((peak.value for peak in answer.peaks if peak and peak.value < _AT_ONCE / 2), default=0.0)
        own = np.array([_factor(peak, _ROUNDING * largest) for peak in answer.peaks]).T
        known = tables.get(question.row, own)
        tables[question.row] = np.vstack(
            [np.where(own[0] < known[0], own[:2], known[:2]), np.minimum(own[2], known[2])]
        )
    governing = np.min([own[0] for own in tables.values()], axis=0)
    lost = [
        row for row, own in tables.items() if (np.isinf(own[0]) & (own[2] < governing) & np.isfinite(governing)).any()
    ]
    return (
        {row: (own[0], np.maximum(own[1], _LEAST_ERROR * case.tolerance)) for row, own in tables.items()},
        solutions,
        lost,
    )
