"""summary.json: everything that a run found, as plain data."""

import math
from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np

from fem._version import __version__
from fem.algebra.threads import blas_threads
from fem.case.heat import Boiling
from fem.case.measured import saturation
from fem.case.parts import diffusivities
from fem.case.quantities import quantities_of
from fem.case.schema import Case
from fem.elements.coordinates import Coordinates
from fem.limits.bending import bending_of
from fem.limits.criteria import LIMITS, stated_limits
from fem.limits.destruction import melt_of, removal_of
from fem.limits.edges import edge_rows
from fem.limits.fracture.findings import fracture_of
from fem.limits.fracture.gauges import is_layered_plate
from fem.limits.interfaces import interfaces_of
from fem.limits.lasting import collapse_of, cycles_of, lasting_of
from fem.limits.margins import SIGNS, Extremes, Key, find_extremes
from fem.limits.search.course import sharing_course
from fem.limits.search.measures import Found, Onset, Peak
from fem.loads.boiling import boiling_curve, critical_fluxes
from fem.output.ranking import ranked
from fem.output.run import archive
from fem.output.run.expectations import expectations
from fem.output.run.validity import validity_warnings
from fem.output.text import plain
from fem.output.units import as_typed
from fem.parallel.beside import beside
from fem.solver.assessment import Converged, sample_probes
from fem.solver.solution import Solution

_IDLE = 1e-5  # of the heat that a steady rise could drive: less is no flow
_WORTH_A_CORE = 0.3  # seconds of a solve


def _placed(case: Case, peak: Peak) -> dict[str, Any]:
    return {"time": peak.time, "at": peak.point, "layer": case.parts[peak.region].name, "singular": peak.zone >= 0}


def _peaks(case: Case, found: dict[Key, Found]) -> dict[str, Any]:
    peaks = {str(key[1]): own.peak for key, own in found.items() if key[0] == "peak" and own.peak}
    return {
        name: {
            "value": SIGNS.get(name, 1) * peak.value + case.rest * (name == "temperature"),
            "error": peak.error,
        }
        | _placed(case, peak)
        for name, peak in peaks.items()
    }


def _would_yield(case: Case, extremes: Extremes) -> dict[str, float]:
    found = ((part.name, extremes.always.get(("yield", region, ""))) for region, part in enumerate(case.parts))
    return {name: own.peak.value for name, own in found if own and own.peak and own.peak.value > 1}


def _margins(case: Case, extremes: Extremes) -> dict[str, Any]:
    """For each layer and limit; None where the material does not state the limit."""
    layers: dict[str, Any] = {part.name: dict.fromkeys([*LIMITS, "first"]) for part in case.parts}
    for region, limit in stated_limits(case):
        found, framed = extremes.always["limit", region, limit], extremes.at_frames["limit", region, limit].peak
        if not (peak := found.peak):
            continue
        layer, used = layers[case.parts[region].name], max(peak.value, 0.0)
        onset = (found.onset or Onset(peak.time, peak.time, peak)) if used >= 1 else None
        reached = onset and {"limit": limit, "time_error": onset.error} | _placed(case, onset.peak)
        layer[limit] = {
            "utilisation": used,
            "margin": 1 - used,
            "error": peak.error,
            "reached": reached,
            "at_frames": min(max(framed.value if framed else 0.0, 0.0), used),
        } | _placed(case, peak)
        if (beside := extremes.always.get(("beside", region, limit))) and beside.peak:
            layer[limit]["beside_edges"] = max(beside.peak.value - beside.peak.error, 0.0)
    return layers


def _superposition(solution: Solution) -> dict[str, Any] | None:
    """What the plain sum gives, for a slab whose holes interact."""
    if not solution.plain:
        return None
    case, probes = solution.case, sample_probes(solution.case, solution.plain.sample)
    return {
        key: {
            own.name: {name: take(name)[index] for name in quantities_of("xyz")}
            for index, own in enumerate(case.probes)
        }
        for key, take in (("probes", probes.value), ("errors", probes.error))
    }


def _earliest(margins: Iterable[Any]) -> Any:
    """Of limits that are reached at one time, as in a steady state, the one that is passed furthest."""
    reached = (own for own in margins if own and own.get("reached"))
    first = min(reached, key=lambda own: (own["reached"]["time"], -own["utilisation"]), default=None)
    return first and first["reached"]


def _energy(solution: Solution) -> dict[str, Any]:
    """Each load counts as in or out by its net sum up to the frame."""
    balance, audit = solution.engine.balance(), solution.engine.audit
    gains = np.array([np.zeros(len(solution.times)), *balance.gains.values()])
    heat_in, heat_out = np.maximum(gains, 0).sum(axis=0), np.maximum(-gains, 0).sum(axis=0)
    stored = balance.stored + np.zeros(len(solution.times))
    unit = ("W" if solution.case.time.steady else "J") + Coordinates(solution.case.body.coordinates).extent_unit
    level = solution.engine.parts[0].fine
    at_start = float(np.abs(level.conduction.stored_at_start).sum())
    if solution.case.time.steady:  # where no net heat flows, the measure is what the rise could drive across the body
        rate = (
            min(diffusivities(own)[0] for own in solution.case.parts)
            / np.ptp(level.space.mesh.bounds, axis=0).max() ** 2
        )
        at_start = _IDLE * rate * float(np.abs(level.conduction.stored(level.heat.frames[:, 0])).sum())
    at_start *= 1 if isinstance(solution.engine, Converged) else math.prod(solution.case.body.size)
    largest = np.maximum(np.maximum.accumulate(np.maximum(heat_in, heat_out)), max(at_start, 1e-30))
    return {
        "unit": unit,
        "in": heat_in,
        "out": heat_out,
        "stored": stored,
        **({"removed": balance.removed} if solution.case.removal else {}),
        "imbalance": (heat_in - heat_out - stored - balance.removed) / largest,
        "loads": {name: {"asked": asked, "entered": audit.entered[name]} for name, asked in audit.asked.items()},
    }


def _boiling(solution: Solution) -> dict[str, Any]:
    case, engine, result = solution.case, solution.engine, {}
    for heat in (heat for heat in case.heats if isinstance(heat, Boiling)):
        assert isinstance(engine, Converged)
        watch = engine.fine.heat.watches[heat.name]
        superheats, fluxes = boiling_curve(heat)
        water = saturation(heat.pressure).temperature
        superheat = case.rest + watch.rise - water
        flux = float(np.interp(superheat, superheats, fluxes))
        place = {"time": watch.time, "at": engine.fine.space.positions(engine.fine.conduction.numbering)[watch.node]}
        coarse = engine.coarse.heat.watches[heat.name]
        error = max(abs(coarse.time - watch.time), case.tolerance * watch.time) if coarse.crisis else None
        result[heat.name] = {
            "saturation_temperature": water,
            "critical_flux": fluxes[-1],
            "critical_superheat": superheats[-1],
            "peak_flux": flux,
            "peak_superheat": superheat,
            "margin": 1 - flux / fluxes[-1],
            "crisis": place | {"time_error": error} if watch.crisis else None,
            "formulas": critical_fluxes(heat),
        }
    return result


def _end_of_model(case: Case, margins: dict[str, Any], melt: Any, removal: Any) -> float:
    """When a part melts that has no latent heat, a melt begins to freeze, or the solve ends at a hole."""
    events = [
        own["melting"] and own["melting"]["reached"] for part, own in zip(case.parts, margins.values()) if not part.melt
    ]
    events += [removal["gone"][case.layers[0].name]] if removal and len(case.body.coordinates) > 1 else []
    freezes = np.nextafter(melt["freezes"], np.inf) if melt and melt["freezes"] is not None else np.inf
    return float(min([freezes, *(own["time"] for own in events if own)]))


def summarise(solution: Solution) -> dict[str, Any]:
    case = solution.case
    quantities = case.quantities
    with blas_threads(False), as_typed(case.habits, case.moments):
        values = {name: solution.probe_readings.value(name) for name in quantities if case.probes}
        cracks = bool(case.defects or is_layered_plate(case)) and solution.seconds > _WORTH_A_CORE
        with sharing_course(solution), beside(partial(fracture_of, solution), cracks) as fractured:
            extremes, interfaces, fracture = find_extremes(solution), interfaces_of(solution), fractured()
        margins = _margins(case, extremes)
        for (name, limit), own in fracture.margins.items():
            margins[name][limit] = own
        for layer in margins.values():
            layer["first"] = _earliest(layer.values())
        melt, removal = melt_of(solution), removal_of(solution)
        summary = plain(
            {
                "format": archive.format_of(case),
                "version": __version__,
                "title": case.title,
                "partial": solution.failure is not None,
                "times": solution.times,
                "outside_model": solution.times >= _end_of_model(case, margins, melt, removal),
                "probes": {
                    probe.name: {name: values[name][index] for name in quantities}
                    for index, probe in enumerate(case.probes)
                },
                "errors": {
                    probe.name: {name: solution.probe_readings.error(name)[index] for name in quantities}
                    for index, probe in enumerate(case.probes)
                },
                "accuracy": {
                    "tolerance": case.tolerance,
                    "met": solution.reached <= case.tolerance,
                    "reached": solution.reached,
                    **dict(zip(("temperature", "displacement", "stress"), solution.errors)),
                },
                "peaks": _peaks(case, extremes.at_frames),
                "extremes": _peaks(case, extremes.always),
                "singular_places": [
                    {name: getattr(place, name) for name in ("what", "at", "radius", "reach")}
                    for place in solution.places
                ],
                "edges": edge_rows(solution, extremes),
                **bending_of(solution),
                "interfaces": {name: own | fracture.interfaces.get(name, {}) for name, own in interfaces.items()},
                "channel": fracture.channel,
                "defects": fracture.defects,
                "inelastic": lasting_of(solution),
                "cycles": cycles_of(solution),
                "collapse": collapse_of(solution),
                "melt": melt,
                "recession": removal and removal["depth"],
                "recession_error": removal and removal["depth_error"],
                "removal": removal,
                "margins": margins,
                "first_limit": _earliest(own for layer in margins.values() for own in layer.values()),
                "would_yield": _would_yield(case, extremes),
                "spread": None,
                "superposition": _superposition(solution),
                "boiling": _boiling(solution),
                "energy": _energy(solution),
                "expectations": [],
                "unknowns": solution.engine.unknowns,
                "seconds": {"solve": solution.seconds},
            }
        )
        summary |= {
            "warnings": ranked(validity_warnings(solution, summary, extremes) + fracture.warnings),
            "display": case.habits.to_dict(),
            "case": case.to_dict(),
        }
        return summary | {"expectations": plain(expectations(solution, summary))}
