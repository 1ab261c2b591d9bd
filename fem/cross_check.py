"""Holds a solution against the second solver, at its probes, its peaks, and some hundreds of points all over it."""

import time
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from fem._types import Array
from fem.case.quantities import COLUMNS, Family, family, quantities_of
from fem.case.schema import Case
from fem.elements import lagrange
from fem.elements.places import Surroundings
from fem.errors import SolveError
from fem.geometry.imported.finishing import finished_drawing
from fem.reference.body import Triangles
from fem.reference.solver import Reference
from fem.solver.estimate import by_family
from fem.solver.fields import Sample, quantity_of
from fem.solver.pace import Progress
from fem.solver.solution import Solution

_SITES = 250  # in the cells, and as many on the faces
# The second solver's error is this many times its last change, which holds if halving takes off two fifths of it.
_PER_CHANGE = 1.5
# From level to level a change shrinks to about a quarter. To less, it does so by chance; beside a singular place it
# hardly shrinks at all.
_FASTEST, _SLOWEST = 1 / 8, 0.8
_SPREAD = 0.25  # of the nearly largest change: at one point two levels may agree by chance
_EXCEPTIONS, _FURTHEST = 0.02, 3  # the share of the points that may lie beyond the errors, and by how many times
_SHARP = 6e-3  # of the fields: no further level is solved once the two solvers agree this closely
_CONCLUSIVE = 0.03  # of the fields: with a larger error of its own, the second solver shows gross faults only
_LOST = 0.25  # and with this much, a disagreement says nothing: it has not begun to converge
_MOST_LEVELS = 6
# A further level may have so many cells, and so many cells times steps: to be sharper, to be conclusive at all, or to
# clear up a disagreement.
_SHARPER, _TO_CONCLUDE, _TO_CLEAR_UP = (12_000, 1.5e6), (20_000, 2e6), (50_000, 2e7)


def triangles_of(case: Case) -> Triangles:
    """The user's cells, with any coatings, but with none of the cells that the fast solver adds for the loads."""
    drawing = finished_drawing(case)
    pieces = [
        (block, lagrange.nodes(block.shape, 1)[corners], block.vertices[:, corners])
        for block in drawing.blocks
        for corners in ([[0, 1, 2]] if block.shape == "triangle" else [[0, 1, 3], [0, 3, 2]])
    ]
    starts = np.cumsum([0, *(len(block) for block, _, _ in pieces)])
    keys, cells = np.unique(np.concatenate([own for _, _, own in pieces]), return_inverse=True)
    cells, points = cells.reshape(-1, 3), np.zeros((len(keys), 2))
    points[cells] = np.concatenate([block.at(corners) for block, corners, _ in pieces])

    def place(chosen: Array, local: Array) -> Array:
        result = np.zeros(local.shape)
        for (block, corners, _), start in zip(pieces, starts):
            own = (chosen >= start) & (chosen < start + len(block))
            inside = (corners[0] + local[own] @ (corners[1:] - corners[0])).reshape(-1, 2)
            shapes = lagrange.values(block.shape, block.degree, inside).reshape(own.sum(), local.shape[1], -1)
            result[own] = shapes @ block.geometry[chosen[own] - start]
        return result

    pairs = np.concatenate([cells[:, side] for side in ([0, 1], [1, 2], [2, 0])])
    names = {name for item in (*case.heats, *case.supports, *case.pressures) for name in getattr(item, "on", ())}
    edges = {name: pairs[np.isin(keys[pairs].sum(axis=1), drawing.group(name, 1, case.origin, ()))] for name in names}
    return Triangles(points, cells, np.concatenate([block.regions for block, _, _ in pieces]), edges, place)


def _sites(solution: Solution, reference: Reference, peaks: dict[str, Any]) -> Sample:
    """The probes come first, and then the peaks."""
    case, body = solution.case, reference.body(0)
    face = body.face(body.mesh.boundary_facets(), np.zeros(1), np.ones(1))
    centres = np.asarray(body.basis.global_coordinates())[:, :, body.basis.X.shape[1] // 2]
    named = [*((own.at, own.layer) for own in case.probes), *((own["at"], own["layer"]) for own in peaks.values())]
    points, regions = [np.array([at for at, _ in named])], [np.array([case.part_index(layer) for _, layer in named])]
    for places, own in (centres, body.regions), (face.points, face.regions):
        chosen = np.random.default_rng(0).permutation(len(own))[:_SITES]
        points.append(places.T[chosen, -len(case.body.coordinates) :])
        regions.append(own[chosen])
    sample = solution.fields.sample(np.concatenate(points), np.concatenate(regions))
    if case.regions:  # the second solver only halves a user's cells, which are too long for the end of a coating
        sample.zones[:] = np.where(
            sample.zones == -1, sample.nearness(Surroundings(solution.places, wide=True)).places, sample.zones
        )
    return sample[(sample.regions >= 0) | (np.arange(len(sample.regions)) < len(named))]


@dataclass(frozen=True)
class _Opinion:
    """The second solver's `states` at the sites, and its `errors` [site, family, frame]."""

    sites: Sample
    scales: Array
    states: Array
    errors: Array

    @property
    def counted(self) -> Array:
        """Stress in a singular zone depends on the mesh, in both solvers."""
        stress = np.arange(len(Family)) == Family.STRESS
        return ~((self.sites.zones != -1)[:, None] & stress)[..., None] & np.isfinite(self.errors + self.sites.errors)

    @property
    def differences(self) -> Array:
        return by_family(np.abs(self.states - self.sites.states))

    @property
    def shares(self) -> Array:
        """Of the difference that the two errors allow."""
        return np.where(self.counted, self.differences / (self.errors + self.sites.errors), 0.0)

    @property
    def agrees(self) -> Array:
        """[family]: a stated error is an estimate, which holds nearly everywhere and is nowhere far out."""
        gross = self.counted & (self.differences > self.errors + _FURTHEST * self.sites.errors)
        beyond = (self.shares > 1).sum(axis=(0, 2))
        return ~gross.any(axis=(0, 2)) & (beyond <= _EXCEPTIONS * self.counted.sum(axis=(0, 2)))

    @property
    def typical(self) -> Array:
        """[family]: the second solver's error at the median site in its least sure frame, as a share of the fields."""
        return np.nan_to_num(
            np.ma.median(np.ma.masked_where(~self.counted, self.errors / self.scales), axis=0).filled(0)
        ).max(axis=1)


def _opinion(sites: Sample, scales: Array, levels: list[Array]) -> _Opinion:
    changes = by_family(np.abs(levels[-1] - levels[-2]))
    if len(levels) > 2:
        before = by_family(np.abs(levels[-2] - levels[-3]))
        rate = (changes / np.maximum(before, 1e-300)).clip(0.5, _SLOWEST)
        changes = np.maximum(changes * rate / (1 - rate), before * _FASTEST)
    regular = changes[sites.zones == -1] if (sites.zones == -1).any() else changes
    floor = np.maximum(_SPREAD * np.quantile(regular, 0.95, axis=0), 1e-6 * scales)
    return _Opinion(sites, scales, levels[-1], _PER_CHANGE * np.maximum(changes, floor))


def _side_by_side(solution: Solution, opinion: _Opinion, site: int, quantity: str, frame: int) -> dict[str, Any]:
    sites, own = opinion.sites, family(quantity)
    return {
        "quantity": quantity,
        "time": solution.times[frame],
        "at": sites.points[site],
        "layer": solution.case.parts[sites.regions[site]].name,
        "value": sites.value(quantity)[site, frame],
        "error": sites.errors[site, own, frame],
        "reference": quantity_of(opinion.states, quantity)[site, frame],
        "reference_error": opinion.errors[site, own, frame],
    }


def _summary(solution: Solution, opinion: _Opinion, peaks: dict[str, Any]) -> dict[str, Any]:
    case, differences = solution.case, {}
    quantities, shares = quantities_of(case.body.coordinates), opinion.shares
    for own in Family:
        site, frame = map(int, np.unravel_index(shares[:, own].argmax(), shares[:, own].shape))
        gaps = np.abs(opinion.states - opinion.sites.states)[site, :, frame]
        quantity = max(
            (name for name in quantities if name in COLUMNS and family(name) == own),
            key=lambda name: gaps[COLUMNS[name]],
        )
        differences[own.name.lower()] = {
            "agrees": opinion.agrees[own],
            "beyond_errors": (shares[:, own] > 1).sum() / max(opinion.counted[:, own].sum(), 1),
            "relative": np.where(opinion.counted, opinion.differences / opinion.scales, 0)[:, own].max(),
            "reference_relative": opinion.typical[own],
        } | _side_by_side(solution, opinion, site, quantity, frame)
    named = {"lift": "displacement_z"} | {name: name for name in quantities}
    return {
        "agrees": opinion.agrees.all(),
        "conclusive": opinion.typical.max() <= _CONCLUSIVE,
        "differences": differences,
        "peaks": {
            name: _side_by_side(solution, opinion, site, named[name], case.times.index(peak["time"]))
            for site, (name, peak) in enumerate(peaks.items(), len(case.probes))
            if name in named and peak["time"] in case.times
        },
        "probes": {
            probe.name: {name: quantity_of(opinion.states, name)[site] for name in quantities}
            for site, probe in enumerate(case.probes)
        },
        "errors": {
            probe.name: {name: opinion.errors[site, family(name)] for name in quantities}
            for site, probe in enumerate(case.probes)
        },
        "singular_probes": [probe.name for probe, zone in zip(case.probes, opinion.sites.zones) if zone != -1],
        "points": len(opinion.states),
    }


def reference_of(case: Case) -> Reference:
    """Raises InputError for what the second solver does not cover."""
    return Reference(case, triangles_of(case) if case.regions and case.body.coordinates != "xyz" else None)


def _tell(progress: Progress, cells: int, now: float) -> None:
    progress(f"cross-checking on {cells:,} cells" + f", t = {now:.4g} s" * bool(now))


def cross_check(
    solution: Solution, reference: Reference, peaks: dict[str, Any], progress: Progress, sharp: bool = True
) -> dict[str, Any]:
    """The summary's `cross_check`. Where the second solver fails, `agrees` is None and `failure` says why. Unless
    `sharp`, it stops at the first level that is conclusive."""
    start, sites, levels = time.perf_counter(), _sites(solution, reference, peaks), []
    points = np.pad(sites.points.T, ((2 - sites.points.shape[1], 0), (0, 0)))
    for level in range(_MOST_LEVELS):
        cells = len(reference.body(level).regions)
        told = partial(_tell, progress, cells)
        told(0.0)
        try:
            levels.append(reference.states(level, points, sites.regions, told))
        except (SolveError, RuntimeError, np.linalg.LinAlgError) as error:  # SuperLU raises the second
            return {"agrees": None, "failure": str(error), "seconds": time.perf_counter() - start}
        if level:
            opinion = _opinion(sites, solution.scales, levels)
            own = opinion.typical.max()
            wanted = _TO_CONCLUDE if own > _CONCLUSIVE else _SHARPER if sharp and own > _SHARP else (0, 0)
            most_cells, most_work = wanted if opinion.agrees.all() else _TO_CLEAR_UP
            finer = cells * (2 if solution.case.body.shape == "plate" else 4)
            if finer > most_cells or finer * len(reference.times(level + 1)) > most_work:
                break
    if own > _LOST and not opinion.agrees.all():
        failure = f"on {cells:,} cells its own error is still {own:.0%} of the fields"
        return {"agrees": None, "failure": failure, "seconds": time.perf_counter() - start}
    return _summary(solution, opinion, peaks) | {
        "failure": None,
        "cells": cells,
        "seconds": time.perf_counter() - start,
    }
