"""summary.json: everything that a run found, as plain data."""

from typing import Any

import numpy as np

from fem._version import __version__
from fem.case.checks import frame_index
from fem.case.heat import Boiling
from fem.case.quantities import DISPLACEMENT, quantities_of
from fem.case.schema import FORMAT, Case
from fem.limits.criteria import LIMITS
from fem.limits.margins import find_margins
from fem.limits.peaks import Measure, Peak, find_peaks, of_quantity
from fem.loads.boiling import boiling_curve, critical_fluxes, saturation
from fem.output.text import plain
from fem.output.validity import validity_warnings
from fem.solver.accuracy import Converged
from fem.solver.section import section_of
from fem.solver.solution import Solution
from fem.solver.threads import blas_threads


def _placed(case: Case, peak: Peak, time: float) -> dict[str, Any]:
    return {"time": time, "at": peak.point, "layer": case.parts[peak.region].name, "singular": peak.zone >= 0}


def _peaks(solution: Solution) -> dict[str, Any]:
    case = solution.case
    signs = {"temperature": 1, "von_mises": 1, "principal_max": 1, "principal_min": -1}
    measures = {name: of_quantity(name, sign) for name, sign in signs.items()}
    measures["displacement"] = Measure(
        lambda s: (np.linalg.norm(s.states[:, DISPLACEMENT], axis=1), s.errors[:, 1]), stress=False
    )
    if "top" in case.body.faces:
        measures["lift"] = of_quantity("displacement_z")
    return {
        name: {"value": signs.get(name, 1) * peak.value, "error": peak.error}
        | _placed(case, peak, solution.times[peak.frame])
        for name, peak in zip(measures, find_peaks(solution, list(measures.values())))
        if peak
    }


def _margins(solution: Solution) -> dict[str, Any]:
    """For each layer and limit; None where the material does not state the limit."""
    case = solution.case
    layers: dict[str, Any] = {part.name: dict.fromkeys([*LIMITS, "first"]) for part in case.parts}
    for margin in find_margins(solution):
        layer, onset = layers[case.parts[margin.region].name], margin.onset
        reached = onset and {"limit": margin.limit, "time_error": onset.error} | _placed(case, onset.peak, onset.time)
        used = max(margin.peak.value, 0.0)
        layer[margin.limit] = {
            "utilisation": used,
            "margin": 1 - used,
            "error": margin.peak.error,
            "reached": reached,
            "at_frames": min(max(margin.at_frames, 0.0), used),
        }
        layer[margin.limit] |= _placed(case, margin.peak, margin.time)
        layer["first"] = _earliest([layer["first"], reached])
    return layers


def _earliest(events: list[Any]) -> Any:
    return min(filter(None, events), key=lambda event: event["time"], default=None)


def _energy(solution: Solution) -> dict[str, Any]:
    """Each load counts as in or out by its net sum up to the frame."""
    balance = solution.engine.balance()
    gains = np.array([np.zeros(len(solution.times)), *balance.gains.values()])
    heat_in, heat_out = np.maximum(gains, 0).sum(axis=0), np.maximum(-gains, 0).sum(axis=0)
    stored = balance.stored + np.zeros(len(solution.times))
    unit = ("W" if solution.case.time.steady else "J") + section_of(solution.case).extent_unit
    largest = np.maximum(np.maximum.accumulate(np.maximum(heat_in, heat_out)), 1e-30)
    return {
        "unit": unit,
        "in": heat_in,
        "out": heat_out,
        "stored": stored,
        "imbalance": (heat_in - heat_out - stored) / largest,
    }


def _boiling(solution: Solution) -> dict[str, Any]:
    case, engine, result = solution.case, solution.engine, {}
    for heat in (heat for heat in case.heats if isinstance(heat, Boiling)):
        assert isinstance(engine, Converged)
        watch = getattr(engine.fine.heat, "watches")[heat.name]  # noqa: B009
        superheats, fluxes = boiling_curve(heat)
        water = saturation(heat.pressure).temperature
        superheat = case.initial.temperature + watch.rise - water
        flux = float(np.interp(superheat, superheats, fluxes))
        place = {"time": watch.time, "at": engine.fine.space.positions(engine.fine.conduction.numbering)[watch.node]}
        coarse = getattr(engine.coarse.heat, "watches")[heat.name] if engine.coarse else None  # noqa: B009
        error = max(abs(coarse.time - watch.time), case.tolerance * watch.time) if coarse and coarse.crisis else None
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


def _expectations(solution: Solution) -> list[dict[str, Any]]:
    case, rows = solution.case, []
    names = [probe.name for probe in case.probes]
    for expect in case.expectations:
        values, errors = solution.probes.value(expect.quantity), solution.probes.error(expect.quantity)
        value, error = values[names.index(expect.probe)], errors[names.index(expect.probe)]
        if expect.minus:
            value, error = value - values[names.index(expect.minus)], error + errors[names.index(expect.minus)]
        for time, expected, within in zip(
            expect.time or case.times[-1:], expect.value, expect.within * len(expect.value)
        ):
            frame = frame_index(case, time) or 0
            result, own_error = (value[frame], error[frame]) if frame < len(value) else (np.nan, np.nan)
            named = {
                "probe": expect.probe,
                "minus": expect.minus,
                "quantity": expect.quantity,
                "time": time,
                "source": expect.source,
            }
            rows.append(
                named
                | {
                    "expected": expected,
                    "result": result,
                    "error": own_error,
                    "within": within,
                    "passed": abs(result - expected) <= within,
                }
            )
    return rows


def summarise(solution: Solution) -> dict[str, Any]:
    case = solution.case
    quantities = quantities_of(case.body.coordinates)
    with blas_threads(False):
        values = {name: solution.probes.value(name) for name in quantities}
        margins = _margins(solution)
        melting = _earliest([layer["melting"] and layer["melting"]["reached"] for layer in margins.values()])
        summary = plain(
            {
                "format": FORMAT,
                "version": __version__,
                "title": case.title,
                "partial": solution.failure is not None,
                "times": solution.times,
                "outside_model": solution.times >= (melting["time"] if melting else np.inf),
                "probes": {
                    probe.name: {name: values[name][index] for name in quantities}
                    for index, probe in enumerate(case.probes)
                },
                "errors": {
                    probe.name: {name: solution.probes.error(name)[index] for name in quantities}
                    for index, probe in enumerate(case.probes)
                },
                "accuracy": {
                    "tolerance": case.tolerance,
                    "met": solution.errors.max() <= case.tolerance,
                    "reached": solution.errors.max(),
                    **dict(zip(("temperature", "displacement", "stress"), solution.errors)),
                },
                "peaks": _peaks(solution),
                "singular_places": [vars(place) for place in solution.places[:200]],
                "margins": margins,
                "first_limit": _earliest([layer["first"] for layer in margins.values()]),
                "boiling": _boiling(solution),
                "energy": _energy(solution),
                "expectations": _expectations(solution),
                "unknowns": solution.engine.unknowns,
                "seconds": {"solve": solution.seconds},
            }
        )
        return summary | {"warnings": validity_warnings(solution, summary), "case": case.to_dict()}
