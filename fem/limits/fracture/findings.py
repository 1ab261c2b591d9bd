"""What the summary says of cracks."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fem._types import Array
from fem.case.bodies import Block, Crack, Disbond
from fem.case.placement import centre_of, half_size, holes_of
from fem.case.quantities import COLUMNS, axes_of
from fem.limits.fracture.column import BAND_BUCKLES, CIRCLE_BUCKLES
from fem.limits.fracture.fronts import Front
from fem.limits.fracture.gauges import Channelling, Flaw, Gauge, Peeling, flaws_of, is_layered_plate
from fem.limits.fracture.replicas import mode_angles
from fem.limits.fracture.sizes import Buckling, harmless, thickest
from fem.limits.fracture.timeline import Highest, Timeline, assessed, solves_at
from fem.limits.fracture.tip import degrees_between
from fem.solver.fields import Fields
from fem.solver.level import BEFORE
from fem.solver.solution import Solution

_FEW_LAYERS = 5  # with more, only an interface that has a toughness gets its mode angle
# The opening is read close behind the tip. Cells that reach further, as shares of the room, turn it by so many degrees.
_FINE_TIP, _PER_COARSENESS = 0.2, 30.0
_LEAST_DOUBT = {2: 0.1, 3: 0.5}  # degrees that two orders share, in a section and in a solid
_FAINT = 1e-6  # of the largest energy: a smaller one has no mode to speak of
_UNSURE = 0.1  # of a rate: an error beyond this is warned of
_NO_SIZE = "The {} is not given: at some other size the case does not fit or does not solve. Sweep that size."
_NEAR_BUCKLING = 0.2  # the bulge is then a quarter higher than linear theory has it


@dataclass
class Fracture:
    """The summary's keys; the margins by layer and limit; and warnings."""

    interfaces: dict[str, Any] = field(default_factory=dict)
    channel: dict[str, Any] | None = None
    defects: dict[str, Any] = field(default_factory=dict)
    margins: dict[tuple[str, str], dict[str, Any]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def _follow(found: Fracture, solution: Solution, gauge: Gauge, framed: Array) -> list[Highest]:
    """Over all times. Adds the margins."""
    timeline = Timeline(solution, gauge)
    highest = timeline.highest()
    for stake in gauge.stakes:
        peak, layer = highest[stake.row], solution.case.parts[stake.region].name
        used, placed = peak.value / stake.toughness, {"at": stake.at, "layer": layer, "singular": False}
        time, error = timeline.onset(stake.row, stake.toughness, peak.error / peak.value) if used >= 1 else (0.0, 0.0)
        margin = {
            "utilisation": used,
            "margin": 1 - used,
            "error": peak.error / stake.toughness,
            "reached": {"limit": stake.limit, "time": time, "time_error": error} | placed if used >= 1 else None,
            "at_frames": min(framed[stake.row].max() / stake.toughness, used),
            "time": peak.time,
        } | placed
        rivals = [margin, *filter(None, [found.margins.get((layer, stake.limit))])]
        first = min(filter(None, (own["reached"] for own in rivals)), key=lambda own: own["time"], default=None)
        found.margins[layer, stake.limit] = max(rivals, key=lambda own: own["utilisation"]) | {"reached": first}
    return highest


def _size(curvature: Highest, factor: float) -> dict[str, float] | None:
    """From a row that goes as 1 / size²."""
    if curvature.value <= max(curvature.error, 1e-6):
        return None
    size = math.sqrt(factor / curvature.value)
    return {"value": size, "error": size * curvature.error / curvature.value, "time": curvature.time}


def _plate(found: Fracture, solution: Solution, fields: Fields) -> None:
    case, gauge, count = solution.case, Peeling(solution.case, fields), len(solution.case.layers) - 1
    values, errors = assessed(solution, gauge, solution.times)
    highest = _follow(found, solution, gauge, values)
    stacks = gauge.column.stacks(gauge.column.pick(fields))
    for index, layer in enumerate(case.layers[:-1]):
        angles, doubts = np.full((2, len(solution.times)), np.nan)
        shown = values[index] > np.maximum(4 * errors[index], _FAINT * values[index].max() + 1e-12)
        isotropic = all(own.material.shear_modulus is None for own in case.parts[index : index + 2])
        if shown.any() and isotropic and (count < _FEW_LAYERS or layer.toughness):
            angles, doubts = np.where(
                shown, mode_angles(case, fields, index, stacks, int(values[index].argmax())), np.nan
            )
            doubts += np.degrees(errors[index] / np.maximum(values[index], 1e-300))
        found.interfaces[layer.name] = {
            "energy_release_rate": values[index],
            "energy_release_rate_error": errors[index],
            "mode_angle": angles,
            "mode_angle_error": doubts,
            "largest": vars(highest[index]),
            "buckling_diameter": _size(highest[count + index], CIRCLE_BUCKLES),
            "buckling_width": _size(highest[count + index], BAND_BUCKLES),
        }
        if layer.toughness:
            sizes = {"thickest": thickest(case, index), "harmless_disbond": _size(highest[2 * count + index], 1.0)}
            found.interfaces[layer.name] |= sizes
            found.warnings += [_NO_SIZE.format(f"thickest {layer.name!r} that stays on")] * (not sizes["thickest"])
            if abs(angles[values[index].argmax()]) > 90:
                found.warnings.append(
                    f"A crack under {layer.name!r} would be pressed shut at its tip, where its faces would overlap. It "
                    "runs by sliding alone, so its toughness should be that for shear."
                )
    coating = (own for own, block in zip(fields.states, fields.mesh.blocks) if block.region == 0)
    pulled = any(own[:, :, COLUMNS["stress_xx"]].max() > 0 for own in coating)
    values, errors = np.zeros((2, 1, len(solution.times)))
    largest = None
    if pulled or case.parts[0].material.fracture_toughness:
        values, errors = assessed(solution, channel := Channelling(case, fields), solution.times)
        largest = vars(_follow(found, solution, channel, values)[0]) if channel.stakes else None
    if errors.max() > _UNSURE * values.max() > 0 and values.max() > 0.1 * highest[0].value:
        found.warnings.append(
            f"The rate of a channel crack through {case.layers[0].name!r} is unsure and probably too low, as it is for "
            "a film on a far softer base; add its ± to it."
        )
    found.channel = {"energy_release_rate": values[0], "energy_release_rate_error": errors[0], "largest": largest}


def _modes(solution: Solution, gauge: Flaw, times: Array, shown: Array, shares: Array) -> dict[str, Any]:
    """Where along the front the energy is largest. `shares` are its relative errors."""
    fine, coarse = solves_at(solution, times)
    own, other = (each.release(each.pick(fields)) for each, fields in ((gauge, fine), (gauge.like(coarse), coarse)))
    best = own.energy.argmax(axis=0), np.arange(len(times))
    regions = gauge.domains[0].front.sides
    shown = shown & all(solution.case.parts[region].material.shear_modulus is None for region in regions)
    intensity = np.where(shown, own.intensity[best], np.nan)
    doubts = degrees_between(intensity, own.otherwise[best]) + 2 * degrees_between(intensity, other.intensity[best])
    doubts += _PER_COARSENESS * max(min(max(each.coarseness for each in gauge.domains), 1.0) - _FINE_TIP, 0.0)
    doubts += _LEAST_DOUBT[fine.mesh.dimension]
    plain = np.where(own.plain[best], intensity, complex(np.nan, np.nan))
    return {
        "at": gauge.stations[best[0]][:, axes_of(solution.case.body.coordinates)],
        "mode_angle": np.degrees(np.angle(intensity)),
        "mode_angle_error": doubts,
        "k_i": plain.real,
        "k_ii": np.where(shown, plain.imag, np.nan),
        "k_error": np.abs(plain) * (shares / 2 + np.radians(doubts)),
    }


def _is_shut(modes: dict[str, Any]) -> bool:
    return bool((np.abs(modes["mode_angle"]) > 90 + modes["mode_angle_error"]).any())


def _is_held_all_round(solution: Solution, defect: Disbond) -> bool:
    case, centre, radius = solution.case, centre_of(defect), defect.diameter / 2
    inside = all(abs(place) + radius < half for half, place in zip(half_size(case.body), centre))
    return inside and all(math.dist(centre, centre_of(hole)) > hole.width + radius for hole in holes_of(case))


def _flaw(
    found: Fracture, solution: Solution, fields: Fields, defect: Crack | Disbond, fronts: list[Front]
) -> dict[str, Any]:
    case, gauge = solution.case, Flaw(solution.case, fields, defect, fronts)
    values, errors = assessed(solution, gauge, solution.times)
    shown = values[0] > np.maximum(2 * errors[0], _FAINT * values[0].max())
    own = {"energy_release_rate": values[0], "energy_release_rate_error": errors[0]}
    own |= _modes(solution, gauge, solution.times, shown, errors[0] / np.maximum(values[0], 1e-300))
    entry: dict[str, Any] = own | {"largest": vars(_follow(found, solution, gauge, values)[0])}
    shut, largest = _is_shut(own), entry["largest"]
    if not shut and largest["time"] not in solution.times and largest["value"] > 2 * largest["error"]:
        times, shares = np.array([largest["time"] or BEFORE]), np.array([largest["error"] / largest["value"]])
        shut = _is_shut(_modes(solution, gauge, times, np.ones(1, bool), shares))
    if shut:
        found.warnings.append(
            f"The faces of {defect.name!r} overlap at its tip at some times, since the model has no contact; its "
            "energy release rate is too high then, so take it as an upper bound."
        )
    if isinstance(defect, Disbond) and _is_held_all_round(solution, defect):
        entry["buckling"] = vars(buckling := Timeline(solution, Buckling(case, fields, defect)).highest()[0])
        if buckling.value > _NEAR_BUCKLING:
            found.warnings.append(
                f"The coating over {defect.name!r} has {buckling.value:.0%} of the compression at which it buckles. "
                "The model is linear, so its bulge and its energy release rate are too low; take it as likely to grow."
            )
    if isinstance(defect, Disbond) and gauge.stakes and not isinstance(case.body, Block):
        entry["harmless_diameter"] = harmless(case, defect)
        found.warnings += [_NO_SIZE.format(f"harmless size of {defect.name!r}")] * (not entry["harmless_diameter"])
    return entry


def fracture_of(solution: Solution) -> Fracture:
    found, case, fields = Fracture(), solution.case, solution.fields
    if not isinstance(fields, Fields):
        return found
    if is_layered_plate(case):
        _plate(found, solution, fields)
    for defect, (fronts, reason) in flaws_of(case).items():
        if fronts:
            found.defects[defect.name] = _flaw(found, solution, fields, defect, fronts)
        else:
            found.defects[defect.name] = {"energy_release_rate": [None] * len(solution.times)}
            found.warnings.append(f"{defect.name!r} has no energy release rate: {reason}.")
    return found
