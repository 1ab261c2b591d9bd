"""Says where a result leaves the range of its model."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from fem.case.bodies import Disbond, MeshFile, Plate, Slab
from fem.case.quantities import LIFT, Family
from fem.case.values import Curve
from fem.elements.places import Surroundings
from fem.limits.criteria import LIMITS, stated_limits
from fem.limits.fracture.gauges import FRACTURES
from fem.limits.loading import is_heating
from fem.limits.margins import Extremes, is_open
from fem.output.destruction import destruction_warnings
from fem.output.text import show, show_point, show_range
from fem.output.units import as_typed
from fem.solver.solution import Solution

_SMALL_STRAIN = 0.05
_ROOM = 10  # K
_EARLIEST = 1e-12  # s, of a frame


def _accuracy(solution: Solution, summary: dict[str, Any]) -> Iterator[str]:
    accuracy = summary["accuracy"]
    if solution.failure:
        yield f"Partial result, {len(solution.times)} of {len(solution.case.times)} frames: {solution.failure}."
    if not accuracy["met"]:
        reached = ", ".join(f"{accuracy[name]:.2g} in {name}" for name in ("temperature", "displacement", "stress"))
        yield f"The tolerance of {accuracy['tolerance']:g} is not met; reached: {reached}. {solution.shortfall}"


def _frame_at(solution: Solution, time: float) -> str:
    """With enough digits to put a frame on a narrow pulse."""
    knots = [own.history.knots for term in solution.loads.thermal for own in term.drives]
    with as_typed(solution.case.habits, np.unique(np.concatenate([solution.case.moments, *knots])).tolist()):
        return show(time, "s")


def _doubts(solution: Solution, extremes: Extremes) -> Iterator[str]:
    case = solution.case
    if extremes.doubtful:
        mend = "; add a frame there" if case.layers else "; make the mesh finer under the loads"
        yield (
            f"Between the frames, at t = {_frame_at(solution, extremes.doubtful[0])}, the solve is less sure than at "
            f"them. The errors of the extremes and margins show it{mend}."
        )
    for region, limit in stated_limits(case):
        if is_open(found := extremes.always["limit", region, limit]) and found.peak:
            yield (
                f"{case.parts[region].name!r} may or may not reach its limit in {limit}: it uses "
                f"{show(100 * found.peak.value, '%', 100 * found.peak.error)} of it. Take it as reached."
            )


def _singular(solution: Solution, summary: dict[str, Any]) -> Iterator[str]:
    case, places = solution.case, solution.places
    if places:
        first = {place.what: place for place in reversed(places)}
        counts = Counter(place.what for place in places)
        listed = "; ".join(
            f"{what} at {show_point(place.at, case.body.coordinates)}"
            + (f" and {counts[what] - 1} more" if counts[what] > 1 else "")
            for what, place in reversed(first.items())
        )
        yield (
            f"Stress is singular (infinite in theory) at {listed}. Peaks and margins leave out what lies within "
            f"{show(max(max(place.radius, place.reach) for place in places), 'm')} of these places, or less. "
            "Failure may start there sooner."
        )
    if passed := [
        (own["beside_edges"], name, limit)
        for name, layer in summary["margins"].items()
        for limit in LIMITS
        if (own := layer[limit]) and own.get("beside_edges", 0) >= 1 > own["utilisation"]
    ]:
        listed = ", ".join(f"{name!r} in {limit}" for _, name, limit in sorted(passed, reverse=True))
        yield (
            f"Beside an edge, outside its singular zone, the strength is passed by {listed}. The margins leave that "
            "out, so check the edge by a test, or round or chamfer it."
        )
    for region in solution.engulfed:
        yield (
            f"{case.parts[region].name!r} lies beside singular places almost everywhere, so its peaks and margins do "
            "include them, and depend on the mesh. If these are the vertices of a curve, draw it with arcs or curved "
            "cells; otherwise mesh it more finely."
        )
    near = solution.probes.nearness(Surroundings(places)).places
    for probe, zone in zip(case.probes, np.where(near >= 0, near, solution.probes.zones)):
        if zone >= 0:
            yield (
                f"Probe {probe.name!r} is at or beside a singular place ({places[zone].what}): its stress depends "
                "on the mesh and is not held to the tolerance. Move it away, or go by the table of edges."
            )
    if isinstance(case.body, MeshFile):
        yield "The stated errors take the mesh's shape as exact; how well it follows the real part is not included."


def _events(solution: Solution, summary: dict[str, Any]) -> Iterator[str]:
    coordinates, steady = solution.case.body.coordinates, solution.case.time.steady
    for name, cooling in summary["boiling"].items():
        if crisis := cooling["crisis"]:
            yield (
                f"Burn-out: {name!r} reaches its boiling crisis at t = {show(crisis['time'], 's')}, "
                f"{show_point(crisis['at'], coordinates)}. From then on its whole face is dry. Lower the flux, or "
                "choose a structure with a higher crisis."
            )
    melted = sorted(
        (layer["melting"]["reached"]["time"], name)
        for part, (name, layer) in zip(solution.case.parts, summary["margins"].items())
        if not part.melt and layer["melting"] and layer["melting"]["reached"]
    )
    if melted:
        when = "" if steady else f" at t = {show(melted[0][0], 's')}"
        others = "".join(f", and so does {name!r}" for _, name in melted[1:])
        yield (
            f"Melting: {melted[0][1]!r} reaches its melting point{when}{others}. Results from then on are outside the "
            "model. Lower the load, or set latent_heat = true in [physics] and give the material one."
        )
    margins = [layer[limit] for layer in summary["margins"].values() for limit in LIMITS if layer[limit]]
    missed = [own for own in margins if own["utilisation"] > 1.1 * own["at_frames"] + own["error"] + 0.02]
    if missed:
        worst = max(missed, key=lambda own: own["utilisation"])
        when = f"at t = {_frame_at(solution, worst['time'])}" if worst["time"] > _EARLIEST else "just after t = 0"
        yield (
            f"The frames miss a peak in {worst['layer']!r} {when}. The headlines and margins include it, but the "
            "fields, maps and tables do not; add a frame there to see it."
        )
    first = summary["first_limit"]
    if first and first["limit"] in FRACTURES:
        yield (
            f"{first['layer']!r} passes its toughness in {first['limit']}; the results let no crack grow. Make it "
            "thinner, or lower the load."
        )
    elif first and first["limit"] != "melting":
        mapped = not solution.case.kinked and any(map(is_heating, solution.case.heats))
        yield (
            f"{first['layer']!r} passes its strength in {first['limit']}; the results treat it as whole "
            f"{'' if solution.case.inelastic else 'and elastic '}after that. Lower the load"
            f"{', for which coatfem limits gives the safe value' * mapped}."
        )


def _flow(solution: Solution, summary: dict[str, Any]) -> Iterator[str]:
    case = solution.case
    yielding = sorted((share, name) for name, share in summary["would_yield"].items())
    if yielding:
        mend = "Set plasticity = true in [physics]" + ', with shape = "block"' * isinstance(case.body, Slab)
        if case.has_fronts:
            mend = "Yielding is not solved for where a melt, a wave or the face moves, so go by the temperatures"
        (share, name), others = yielding[-1], "".join(f" and {name!r}" for _, name in yielding[:-1])
        yield (
            f"{name!r}{others} would yield: the stress comes to {share:.0%} of the yield strength, so the elastic "
            f"stresses are too high and no residual stress is left. {mend}."
        )
    if (
        solution.lasting
        and (largest := max(own["strain"] or 0 for own in summary["inelastic"].values())) > _SMALL_STRAIN
    ):
        yield f"The lasting strain comes to {largest:.0%}. The model takes strains as small, so take this as failure."


def _ranges(solution: Solution, summary: dict[str, Any], extremes: Extremes) -> Iterator[str]:
    case, initial = solution.case, solution.case.rest
    if (coldest := extremes.always["range", -1, "low"].peak) and coldest.value - coldest.error > initial:
        yield "The temperature falls below absolute zero: the loads draw more heat than there is. Check their signs."
    for region, part in enumerate(case.parts):
        low, high = (
            own and own.peak for own in (extremes.always.get(("range", region, end)) for end in ("low", "high"))
        )
        if not (low and high):
            continue
        material, slack = part.material, max(low.error, high.error, 1e-6)
        visited = [initial - low.value * (low.value > low.error or case.time.steady), initial + high.value]
        outside: dict[tuple[float, float], list[str]] = {}
        for name in (name for name in part.properties if isinstance(getattr(material, name), Curve)):
            table = getattr(material, name).temperature
            if part.melt and table[-1] - table[0] < part.melt.liquidus - part.melt.solidus + 1:  # a step on melting
                continue
            # Handbook tables start at 300 K; room temperature is no cause for alarm.
            if (
                min(visited) < table[0] - slack - _ROOM * (abs(table[0] - case.rest) < _ROOM)
                or max(visited) > table[-1] + slack
            ):
                outside.setdefault((table[0], table[-1]), []).append(name)
        if outside:
            tables = "; ".join(
                f"{', '.join(names)}: {show_range(start, end, 'K')}" for (start, end), names in outside.items()
            )
            yield (
                f"{case.parts[region].name!r} runs from {show_range(min(visited), max(visited), 'K')}, outside the "
                f"range of its tables ({tables}). Their end values are used there; extend them."
            )
    lift = summary["extremes"].get("lift")
    if (
        lift
        and not isinstance(case.body, Plate)
        and summary["extremes"]["displacement"]["value"] > case.depths[-1] / 2
        and not any("bottom" in s.on or "top" in s.on for s in case.supports)
    ):
        yield (
            "The body moves by more than half its thickness. If that is bending, small-displacement theory "
            "overstates it; lower the load, or hold the body."
        )


def _stress_free(solution: Solution) -> Iterator[str]:
    for part in solution.case.parts:
        if isinstance(part.material.expansion, Curve) and isinstance(part.free, float) and part.free != part.start:
            first, last = (part.material.expansion.temperature[end] for end in (0, -1))
            yield from [
                f"{part.name!r} is free of stress at {show(part.free, 'K')}, outside the range of its expansion table "
                f"({show_range(first, last, 'K')}). The end value is used there; extend it."
            ] * (not first - _ROOM <= part.free <= last)


def _closing(solution: Solution) -> Iterator[str]:
    case = solution.case
    for defect in (defect for defect in case.defects if isinstance(defect, Disbond)):
        region, across = case.part_index(defect.below), len(case.body.coordinates) - 1
        point = np.array([[*(*defect.at, 0.0, 0.0)[:across], -case.depths[region + 1]]])
        upper, lower = (solution.fields.sample(point, own) for own in (region, region + 1))
        if (upper.states[0, LIFT] - lower.states[0, LIFT] < -upper.errors[0, Family.DISPLACEMENT]).any():
            yield (
                f"The faces of {defect.name!r} press into each other; the model has no contact, so they overlap "
                "instead. Trust only the times at which it is open."
            )


def _lost_probes(solution: Solution) -> Iterator[str]:
    for probe, region in zip(solution.case.probes, solution.probes.regions) if not solution.case.removal else ():
        if region < 0:
            yield f"Probe {probe.name!r} lies just outside the refined cells, so it has no values; move it inward."


def validity_warnings(solution: Solution, summary: dict[str, Any], extremes: Extremes) -> list[str]:
    found = [
        *_accuracy(solution, summary),
        *_events(solution, summary),
        *destruction_warnings(solution, summary),
        *_flow(solution, summary),
        *_doubts(solution, extremes),
        *_ranges(solution, summary, extremes),
        *_stress_free(solution),
        *_singular(solution, summary),
        *_lost_probes(solution),
    ]
    return [*solution.case.warnings, *found, *_closing(solution), *solution.notes]
