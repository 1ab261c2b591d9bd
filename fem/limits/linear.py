"""Limit loads of a linear case, from two solves: the state is B + s A, with A the response to the heating alone."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from fem._types import Array
from fem.case.quantities import STRESS
from fem.case.requests import Accuracy
from fem.case.schema import Case
from fem.geometry.mesh import adjugate, determinant
from fem.geometry.sizing import diffusivities
from fem.limits.criteria import LIMITS, allowance, turning_times
from fem.limits.loading import (
    Curves,
    Loading,
    Row,
    at_times,
    heated_surface,
    heating_alone,
    survey_order,
    without_heating,
)
from fem.solver.fields import Sample, principal_range
from fem.solver.level import Progress
from fem.solver.section import VOIGT
from fem.solver.solution import Solution, compute


def _moments(case: Case, times: Array) -> Array:
    """A limit counts if it was reached at any earlier time, so the times asked for are filled in. They start before
    heat has crossed the first layer, since stress may peak while it does."""
    solid = len(case.body.coordinates) == 3
    # A user's mesh is not graded for earlier times than were asked for.
    crossing = case.layers[0].thickness ** 2 / diffusivities(case.parts[0])[1] if case.layers else math.inf
    edges = np.union1d(
        [max(min(times[0], 0.05 * crossing), 1e-3 * times[0]), *times],
        turning_times(case, times[-1], 24 if solid else 96),
    )
    step = math.log(1.7 if solid else 1.25)
    filled = [np.geomspace(a, b, 1 + math.ceil(math.log(b / a) / step))[1:-1] for a, b in pairwise(edges)]
    return np.unique(np.concatenate([edges, *filled]))


def _stress_factor(unit: Array, rest: Array | None, strength: float) -> tuple[Array, Array]:
    """The least s at which the largest principal value of rest + s * unit is `strength`; and that of `unit` itself.

    With C = strength * I - rest, 1 / s is the largest root of det(μ C - unit) = 0, a cubic with real roots.
    """
    own = principal_range(unit)[1]
    if rest is None:
        return strength / np.maximum(own, 1e-30), own
    exceeded = principal_range(rest)[1] >= strength * (1 - 1e-9)
    size = np.maximum(np.abs(unit).max(axis=0), 1e-30)
    room = np.eye(3) - np.moveaxis(np.where(exceeded, 0, rest / strength)[VOIGT], (0, 1), (-2, -1))
    matrix = adjugate(room) @ np.moveaxis((unit / size)[VOIGT], (0, 1), (-2, -1)) / determinant(room)[..., None, None]
    mean = np.einsum("...ii->...", matrix) / 3
    matrix -= mean[..., None, None] * np.eye(3)
    spread = np.sqrt(np.maximum(np.einsum("...ij,...ji->...", matrix, matrix) / 6, 1e-60))
    root = mean + 2 * spread * np.cos(np.arccos(np.clip(determinant(matrix) / (2 * spread**3), -1, 1)) / 3)
    return np.where(exceeded, 0.0, strength / size / np.maximum(root, 1e-30)), own


def _factors(case: Case, limit: str, unit: Sample, rest: Sample | None, allowed: float) -> tuple[Array, Array]:
    """The least factor in each frame over these points, and its relative error."""
    initial = case.initial.temperature
    if limit == "melting":
        response = unit.states[:, 0] - initial
        factors = np.maximum(allowed - (rest.states[:, 0] - initial if rest else 0), 0) / np.maximum(response, 1e-30)
    else:
        sign = LIMITS[limit][2]
        stresses = (sign * np.moveaxis(sample.states[:, STRESS], 1, 0) if sample else None for sample in (unit, rest))
        factors, response = _stress_factor(next(stresses), next(stresses), allowed)  # type: ignore[arg-type]
    errors = unit.error(LIMITS[limit][1])
    # A response that is lost in its own error reaches no limit that could be stated.
    factors = np.where((response > 2 * errors + 1e-11 * np.abs(response).max(axis=0)) | (factors == 0), factors, np.inf)
    best = factors.argmin(axis=0), np.arange(factors.shape[1])
    relative = errors[best] / np.maximum(response[best], 1e-30)
    if rest:
        relative += rest.error(LIMITS[limit][1])[best] / np.maximum(
            factors[best] * np.maximum(response[best], 1e-30), 1e-30
        )
    return factors[best], relative


def linear_curves(
    case: Case, loading: Loading, times: Array, depths: Array, progress: Progress
) -> tuple[Curves, list[Solution]]:
    moments = _moments(case, times)
    timed = at_times(case, moments)
    if len(case.body.coordinates) == 1:  # tension early on is a thousandth of the stress at the surface
        timed = replace(timed, accuracy=Accuracy(tolerance=min(case.tolerance, 1e-6)))
    alone = heating_alone(timed)
    solutions = [compute(alone, progress), *([compute(without_heating(timed), progress)] if alone != timed else [])]
    curves: Curves = {}

    def take(row: Row, limit: str, sample: Sample, allowed: float | None = None) -> None:
        for region in set(sample.regions.tolist()) - {-1}:
            unit = sample[(sample.regions == region) & ((sample.zones < 0) | (limit == "melting"))]
            rest = solutions[1].fields.sample(unit.points, region) if solutions[1:] else None
            if rest:
                usable = (rest.regions >= 0) & ((rest.zones < 0) | (limit == "melting"))
                unit, rest = unit[usable], rest[usable]
            if len(unit.points):
                own = _factors(case, limit, unit, rest, allowed or float(allowance(case, region, limit, 0.0)))
                key = (limit, region) if row[1] < 0 else row
                known = curves.get(key, own)
                curves[key] = np.minimum(own[0], known[0]), np.where(own[0] < known[0], own[1], known[1])

    for sample, _ in solutions[0].fields.survey(survey_order(solutions[0])):
        for limit in LIMITS:
            take((limit, -1), limit, sample)
    points, inward = heated_surface(solutions[0], loading)
    below = solutions[0].fields.sample(np.concatenate([points + depth * inward for depth in (*depths, 0.0)]))
    for index in range(len(depths)):
        take(("depth", index), "compression", below[index * len(points) : (index + 1) * len(points)])
    if case.limits.spall_temperature:
        take(
            ("spall", 0),
            "melting",
            below[len(depths) * len(points) :],
            max(case.limits.spall_temperature - case.initial.temperature, 1e-6),
        )
    asked = np.searchsorted(moments, times)
    for row, (factors, errors) in curves.items():
        earliest = np.maximum.accumulate(
            np.where(factors <= np.minimum.accumulate(factors), np.arange(len(moments)), 0)
        )[asked]
        curves[row] = factors[earliest], errors[earliest]
    return curves, solutions
