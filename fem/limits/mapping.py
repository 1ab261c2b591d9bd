"""The limit map: the load that first reaches each limit by each time, and what follows from it."""

import math
import time
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from fem._types import Array
from fem.case.bodies import Slab
from fem.case.combinations import LIMIT_MAP, nonlinear_keys, refusals
from fem.case.heat import Burner
from fem.case.schema import Case
from fem.case.values import Curve, largest
from fem.errors import SolveError
from fem.heat.convolution import Convolution
from fem.limits.classical import classical_curves
from fem.limits.criteria import LIMITS, stated_limits, unsolved_yielding
from fem.limits.flakes import onsets, weibull_questions
from fem.limits.fracture.curves import staked_rows
from fem.limits.linear import linear_curves
from fem.limits.loading import Curves, Loading, Remarks, Row, at_times, loading_of, remarks_of, scaled
from fem.limits.nonlinear import BEYOND_MELTING, crack_curves, flake_curves, nonlinear_curves
from fem.limits.search.finding import search
from fem.loads.build import build_loads
from fem.loads.spalling import NEVER
from fem.parallel.workers import Workers
from fem.solver.pace import Progress
from fem.solver.solution import compute

CAUTION = (
    "The strength criterion for spalling is conservative: granite is seen to spall at a surface temperature of 400 to "
    "600 °C (below 520 °C in Rauenzahn and Tester, 1989), about twice the rise that the criterion gives. A material's "
    "weibull data add a criterion that comes closer."
)
_YIELDS = 1.05  # of the yield strength; a strength in compression may be as far above it
_WHOLE = "The map is of the first limits of the whole, solid body: it leaves out [removal] and latent heat."


@dataclass(frozen=True, eq=False)
class LimitMap:
    """Loads are in `loading.unit`, and infinite where a limit is not reached."""

    case: Case
    loading: Loading
    times: Array
    depths: Array
    curves: Curves
    warnings: list[str]
    seconds: float
    yielding: dict[str, float] = field(default_factory=dict)  # shares of the yield strength, at the last safe load

    def curve(self, *rows: Row) -> tuple[Array, Array]:
        """The least load over these rows at each time, and its absolute error."""
        never = np.full(len(self.times), np.inf), np.zeros(len(self.times))
        factors, errors = np.array([self.curves.get(row, never) for row in rows]).swapaxes(0, 1)
        best = factors.argmin(axis=0), np.arange(len(self.times))
        loads = factors[best] * self.loading.size
        stated = np.isfinite(loads) & (errors[best] < 1)
        return loads, np.where(stated, np.where(stated, loads, 0) * np.where(stated, errors[best], 0), np.inf)

    def overall(self, limit: str) -> tuple[Array, Array]:
        return self.curve(*((limit, region) for region in range(len(self.case.parts))))

    def safe(self) -> dict[str, Any]:
        """By each time, the least load that reaches any limit, less its error; with that limit and its layer. The load
        is 0 where the error is as large as it, and infinite where no limit is reached."""
        rows = list(self.curves) or [("melting", 0)]
        loads, errors = np.array([self.curve(row) for row in rows]).swapaxes(0, 1)
        sure = np.where(np.isfinite(loads), np.maximum(np.nan_to_num(loads) - np.minimum(errors, 1e300), 0), np.inf)
        first = [rows[row] if np.isfinite(own[row]) else None for row, own in zip(sure.argmin(axis=0), sure.T)]
        names = {"depth": "compression", "spall": "spalling", "weibull": "spalling"}
        return {
            "load": sure.min(axis=0),
            "limit": [row and names.get(row[0], row[0]) for row in first],
            "layer": [
                self.case.parts[row[1]].name if row and row[0] not in ("depth", "spall") else None for row in first
            ],
        }

    @cached_property
    def turns(self) -> Array | None:
        """The times at which a load turns; None if none changes in time, so that the curves are smooth."""
        loads = build_loads(at_times(self.case, self.times))
        drives = [own for term in (*loads.thermal, *loads.pushes) for own in term.drives]
        if all(own.constant for own in drives):
            return None
        return np.unique(np.concatenate([own.history.breaks[0] for own in drives]))

    @property
    def cracks(self) -> list[Row]:
        return [row for row in staked_rows(self.case) if row in self.curves]

    @cached_property
    def weibull(self) -> dict[str, Any] | None:
        """The load at which the face first spalls by each time, with its temperature and the median flake then."""
        if not (rows := [row for row in self.curves if row[0] == "weibull"]):
            return None
        (loads, errors), found = self.curve(*rows), []
        regions = [rows[own][1] for own in np.argmin([self.curves[row][0] for row in rows], axis=0)]
        for moment, load, region in zip(self.times[:, None], loads, regions):
            case = at_times(scaled(self.case, load / self.loading.size), moment) if 0 < load < np.inf else None
            found.append(onsets(case, self.loading, region, moment)[1][0] if case else NEVER)
        return {
            "load": loads,
            "load_error": errors,
            "temperature": [self.case.rest + own.rise for own in found],
            "flake_thickness": [own.thickness for own in found],
        }

    @property
    def compression(self) -> Array:
        """[depth, time]"""
        return np.array([self.curve(("depth", index))[0] for index in range(len(self.depths))])

    @property
    def ceiling(self) -> Array:
        """Above this the body melts or cracks first, which screens a compression curve."""
        return np.minimum(self.overall("melting")[0], self.overall("tension")[0])

    @property
    def spalls(self) -> Array:
        return (self.compression < self.ceiling) & (self.compression > 0)

    @cached_property
    def specific_energy(self) -> Array:
        """Q = ∫ q dt / δ [depth, time] in J/m³, for a flux."""
        term = next(
            own for own in build_loads(at_times(self.case, self.times)).thermal if own.name == self.loading.name
        )
        dose = Convolution(term.drives[0].history, self.times)(np.zeros(1))[0]
        usable = (self.depths[:, None] > 0) & (self.loading.unit == "W/m^2")
        return np.where(
            usable, self.compression * np.maximum(dose, 1e-30) / np.maximum(self.depths[:, None], 1e-30), np.inf
        )

    def thickest_flake(self) -> dict[str, Any] | None:
        """Interpolated between the last depth that spalls and the next."""
        if not self.spalls.any():
            return None
        ratios = np.where(
            np.isfinite(self.compression),
            np.nan_to_num(self.compression, posinf=0) / np.maximum(self.ceiling, 1e-30),
            np.inf,
        )
        last = max(np.flatnonzero(self.spalls.any(axis=1)), key=lambda index: self.depths[index])
        deeper = [index for index in np.argsort(self.depths) if self.depths[index] > self.depths[last]]
        depth, least = float(self.depths[last]), ratios.min(axis=1)
        if deeper and least[last] > 0 and 1 <= least[deeper[0]] < np.inf:
            depth += (self.depths[deeper[0]] - depth) * math.log(least[last]) / math.log(least[last] / least[deeper[0]])
        moment = int(ratios[last].argmin())
        return {
            "depth": depth,
            "at_least": not deeper,
            "time": self.times[moment],
            "load": self.compression[last, moment],
        }

    def least_energy(self) -> dict[str, float] | None:
        energy = np.where(self.spalls, self.specific_energy, np.inf)
        depth, moment = np.unravel_index(energy.argmin(), energy.shape)
        if energy[depth, moment] == np.inf:
            return None
        return {
            "value": energy[depth, moment],
            "depth": self.depths[depth],
            "time": self.times[moment],
            "load": self.compression[depth, moment],
        }


def _defaults(case: Case, linear: bool) -> tuple[Array, Array]:
    end = 1e6 if case.time.steady else case.times[-1]
    # A user's mesh is not graded for a thin front, so its map starts no earlier than its frames.
    start = min(5e-3, end / 100) if case.layers else case.times[0] or 1.0
    times = case.limits.times or np.unique(np.geomspace(start, end, (40 if linear else 10) if start < end else 1))
    thickness = case.layers[0].thickness if case.layers else 5e-4
    depths = np.array(
        case.limits.depths or np.geomspace(0.01, 1, 13) * min(thickness * (1 if case.layers[1:] else 0.5), 5e-3)
    )
    if case.layers and depths.max() > case.depths[-1] * (1 + 1e-9):
        raise case.origin.error(
            ("limits", "depths"), f"{depths.max():g} m is deeper than the body, which is {case.depths[-1]:g} m thick"
        )
    return np.array(times), depths


def _warnings(case: Case, times: Array, remarks: list[Remarks], linear: bool, lost: list[Row]) -> list[str]:
    notes = (note for own in remarks for note in own.notes)
    warnings = [*case.warnings, *dict.fromkeys([*build_loads(at_times(case, times)).notes, *notes])]
    stated = stated_limits(case)
    warnings += [CAUTION] * any(limit == "compression" for _, limit in stated)
    for region, part in enumerate(case.parts):
        if lacking := [key for limit, (key, _, _) in LIMITS.items() if (region, limit) not in stated]:
            warnings.append(
                f"{part.name!r} is not checked against what {part.material.name} does not state: {', '.join(lacking)}. "
                "It may fail so at any load of this map; give the material those limits."
            )
        tables = (getattr(part.material, name) for name in part.properties)
        end = min((own.temperature[-1] for own in tables if isinstance(own, Curve)), default=math.inf)
        if end < largest(part.material.melting_point or 0.0):
            warnings.append(
                f"A table of {part.name!r} ends at {end:.0f} K, below its melting point. The loads that make it hotter "
                "rest on the end values; extend the tables if those limits matter."
            )
    if lost:
        names = ", ".join(dict.fromkeys(name.replace("depth", "compression at a depth") for name, _ in lost))
        cause = (
            "the response is lost in its error; lower [accuracy] tolerance"
            if linear
            else "the solves of stronger loads failed"
        )
        warnings.append(f"Some limits are null although they may be reached ({names}): {cause}.")
    if times[0] < 1e-3 * (1 - 1e-9):
        warnings.append("Fourier's law is not held to be valid below 1 ms; the curves there only continue the model.")
    if case.time.steady:
        warnings.append(
            f"The map follows the body from rest up to {times[-1]:g} s. Where a curve still falls there, the "
            "steady limit is lower."
        )
    if not linear:
        warnings.append(
            f"Loads above {BEYOND_MELTING} times the melting load (with no melting point, the first limit) are not "
            "tried; a limit beyond that is null."
        )
    if any(own.singular for own in remarks):
        warnings.append(
            "Stress is infinite at the body's singular corners, which may fail sooner; the map leaves them out."
        )
    worst = max(remarks, key=lambda own: own.reached, default=None)
    if worst and (reached := worst.reached) > case.tolerance:
        warnings.append(
            f"The tolerance of {case.tolerance:g} is not met: the fields reached {reached:.2g}. {worst.shortfall} "
            "See the map's errors; one that is as large as its load is null."
        )
    return warnings


def _yielding(found: LimitMap) -> dict[str, float]:
    """A metal's strength in compression stands for its yielding, but it can yield in tension or shear well before."""
    case, load = found.case, found.safe()["load"][-1]
    if not (measures := unsolved_yielding(case)) or not 0 < load < np.inf:
        return {}
    solution = compute(at_times(scaled(case, load / found.loading.size), found.times[-1:]))
    peaks = zip(measures, (own.peak for own in search([solution], list(measures.values()))))
    return {case.parts[region].name: own.value for region, own in peaks if own and own.value - own.error > _YIELDS}


def map_limits(case: Case, progress: Progress | None, workers: Workers) -> LimitMap:
    start, progress = time.perf_counter(), progress or (lambda message: None)
    case = replace(case, accuracy=replace(case.accuracy, fields=(), where=None))  # a map is of all fields and places
    for refusal in refusals(case, (LIMIT_MAP,)):
        raise case.origin.error(*refusal)
    whole = [_WHOLE] * bool(case.removal or case.melts)
    case = replace(case, removal=None, physics=None, warnings=(*case.warnings, *whole)) if whole else case
    loading = loading_of(case)
    tabulated = [
        key for part in case.parts for key, _, _ in LIMITS.values() if isinstance(getattr(part.material, key), Curve)
    ]
    linear = not (nonlinear_keys(case) or tabulated or any(isinstance(heat, Burner) for heat in case.heats))
    if tabulated and isinstance(case.body, Slab):
        raise case.origin.error(("material",), f'a slab cannot follow a table of {tabulated[0]}; use shape = "block"')
    strengths = stated_limits(case) or case.limits.spall_temperature
    flakes = weibull_questions(case, loading)
    if not strengths and not staked_rows(case) and not flakes:
        name = case.parts[0].material.name if case.parts else "NAME"
        raise case.origin.error(
            ("material", name),
            f"no material states a limit to map; add melting_point, tensile_strength or compressive_strength to "
            f"[material.{name}]",
        )
    times, depths = _defaults(case, linear)
    remarks: list[Remarks] = []
    lost: list[Row] = []
    if case.limits.criteria == "classical":
        curves = classical_curves(case, loading, times, depths)
    elif linear and not strengths:
        curves = {}
    elif linear:
        curves, solutions, lost = linear_curves(case, loading, times, depths, progress)
        if failure := next((solution.failure for solution in solutions if solution.failure), None):
            raise SolveError(f"{case.origin.name}: {failure}")
        remarks = list(map(remarks_of, solutions))
    else:
        curves, remarks, lost = nonlinear_curves(case, loading, times, depths, progress, workers)
    warnings = _warnings(case, times, remarks, linear, lost)
    if linear and staked_rows(case) and case.limits.criteria == "stress":
        cracks, notes = crack_curves(case, loading, times, progress, workers)
        curves, warnings = curves | cracks, warnings + notes
    if flakes and (linear or case.limits.criteria == "classical"):
        curves |= flake_curves(case, loading, times, progress, workers, linear)
    if not flakes and not case.layers and any(part.material.weibull for part in case.parts):
        warnings.append("Weibull's criterion is left out: on a mesh it takes a flux or a jet, but no heater.")
    found = LimitMap(case, loading, times, depths, curves, warnings, 0.0)
    yielding = _yielding(found) if case.limits.criteria == "stress" else {}
    warnings += [
        f"At the safe load, {name!r} would yield: its stress comes to {share:.0%} of its yield strength, which is no "
        "limit of this map. Run the case at a lower load, or with plasticity = true in [physics]."
        for name, share in yielding.items()
    ]
    return replace(found, yielding=yielding, seconds=time.perf_counter() - start)
