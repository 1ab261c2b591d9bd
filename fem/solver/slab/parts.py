"""Solves a slab: one plate for all uniform loads, and one endless disc for each distinct kind of heater or jet."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from fem._types import Array
from fem.case.bodies import Disc, Plate
from fem.case.heat import Convection, Heater, Spot, Temperature
from fem.case.parts import diffusivities
from fem.case.placement import centre_of, standing_spots
from fem.case.quantities import Family
from fem.case.reading.formula import Formula
from fem.case.requests import Time
from fem.case.schema import Case
from fem.case.values import value_at
from fem.geometry.shapes.layered import plate_mesh, section_mesh
from fem.loads.build import build_loads
from fem.loads.terms import Inflow
from fem.solver.accuracy import converge
from fem.solver.assessment import Converged, held_errors, sample_probes
from fem.solver.estimate import sample_errors, sample_scales, with_floors
from fem.solver.fields import Sample
from fem.solver.pace import Progress
from fem.solver.refinement import HIGHEST_ORDER
from fem.solver.slab.holes import mouths_share
from fem.solver.slab.reflection import Reflection
from fem.solver.slab.superposition import Superposition
from fem.solver.slab.travel import Travel, ages_of
from fem.solver.slab.whole import Slab

_UNIT = {"power": 1.0, "peak": 1e6}
_PARTS_TOLERANCE = 1e-3  # they are sections, whatever the holes allow the sum
_DROPPED = 0.03  # of the tolerance: a load on a wall that is smaller gets no echo
_MOST_HOLES = 24  # the work of the echoes grows as the square of their number
_MOST_ROUNDS = 3  # of tightening the parts, and the echoes; the sum then states what it reached
_GAIN = 0.8  # tighter parts that leave more of the error have not paid
Memory = dict[Case, Converged]  # parts already solved: a fit that changes only powers or places solves nothing again


def _heated_length(case: Case) -> float:
    """How far from a load its heat has died out."""
    if not case.time.steady:
        return 10 * math.sqrt(max(diffusivities(part)[1] for part in case.parts) * case.times[-1])
    layers: list[tuple[Any, Any]] = [
        ([each.conductivity for each in part.variants], own) for part, own in zip(case.parts, case.layers)
    ]
    conductance = sum(max(conductivity) * own.thickness for conductivity, own in layers)
    resistance = sum(own.thickness / min(conductivity) + own.contact_resistance for conductivity, own in layers)
    films: list[Any] = [heat.coefficient for heat in case.heats if isinstance(heat, Convection)]
    cooling = sum(float(film()) if isinstance(film, Formula) else film for film in films)
    return 20 * math.sqrt(conductance * (resistance + (1 / cooling if cooling else 0)))


def _radius(case: Case, local: list[Any]) -> float:
    """Far enough that heat and edge effects have died out. The rim's springs stand for the rest of the slab."""
    points = [*(probe.at for probe in case.probes), *(end for line in case.lines for end in (line.start, line.end))]
    shown = max([math.hypot(*case.body.size), *(math.hypot(*point[:2]) for point in points)])
    shown += max(math.hypot(*place) for heat in local for place in (centre_of(heat), *(row[1:] for row in heat.path)))
    source = max(heat.width * (2 if isinstance(heat, Heater) else 5) for heat in local)
    moduli: list[Any] = [own.youngs_modulus for part in case.parts for own in part.variants]
    moduli += [
        2 * value_at(own.shear_modulus, 0.0) for part in case.parts for own in part.variants if own.shear_modulus
    ]
    elastic = 20 * case.depths[-1] * (max(moduli) / min(moduli)) ** 0.5
    return 2.0 ** math.ceil(math.log2(max(1.2 * shown, source + _heated_length(case) + elastic)))


def _disc_case(case: Case, heat: Any, radius: float) -> Case:
    """One unit load, with the uniform films and held faces at rest."""
    rest, centre = case.rest, centre_of(heat)
    quiet = [h.at_rest(rest) for h in case.heats if isinstance(h, Convection | Temperature)]
    unit = replace(heat, name="", at=(), path=(), history=None if heat.path else heat.history)
    if isinstance(getattr(heat, heat.strength), float) or heat.path or not heat.size:
        unit = replace(unit, **{heat.strength: _UNIT[heat.strength]})
    else:
        unit = unit.scaled(_UNIT[heat.strength] / heat.size)
    # Only probes beside a hole's corner shape the mesh.
    placed = [replace(probe, name="", at=(math.dist(probe.at[:2], centre), probe.at[2])) for probe in case.probes]
    near = [
        p
        for p in placed
        if getattr(heat, "depth", 0) and math.dist(p.at, (heat.diameter / 2, -heat.depth)) < heat.diameter / 2
    ]
    return replace(case.at_rest(), body=Disc(radius=radius), heats=(unit, *quiet), probes=tuple(near))


@dataclass(frozen=True, eq=False)
class Sum:
    """A slab's fields, with each family's relative `errors`. Of those that are held to the tolerance, the largest has
    `reached` so much, and `computed` without what the holes add. With echoes it has the `plain` sum too; and a
    `remark` says what the holes do to the tolerance."""

    slab: Slab
    fields: Superposition
    scales: Array
    errors: Array
    computed: float
    reached: float
    plain: Superposition | None = None
    remark: str = ""


def _combined(slab: Slab) -> Superposition:
    kinds = [kind.fields for kind in slab.kinds]
    return slab.combine(slab.plate.fields, slab.plate.fine.amplitudes, kinds, np.array(slab.case.times))


def _errors(fields: Superposition, sample: Sample) -> Array:
    """The largest [2, family, frame] of a sample that lacks what the holes add: without that, and with it."""
    whole = replace(sample, errors=sample.errors + fields.neglect(sample.points)) if fields.neglect else sample
    return np.array([sample_errors(own).max(axis=0, initial=0) for own in (sample, whole)])


def _summed(case: Case, slab: Slab) -> Sum:
    fields = _combined(slab)
    bare = replace(fields, neglect=None)
    scales = np.zeros((3, len(case.times)))
    probes = sample_probes(case, bare.sample)
    at_probes = errors = _errors(fields, probes)
    # A trail is surveyed about the places that it has in each frame.
    for frames in [slice(own, own + 1) for own in range(len(case.times))] if fields.trails else [slice(None)]:
        still, errors = fields.frames(frames), errors.copy()
        for whole, _, _ in bare.frames(frames).survey():
            if len((sample := whole[(whole.zones < 0) & (whole.regions >= 0)]).points):
                scales[:, frames] = np.maximum(scales[:, frames], sample_scales(case, sample))
                errors[..., frames] = np.maximum(errors[..., frames], _errors(still, sample))
    scales = with_floors(case, scales, case.depths[-1])
    relative, probed = (errors / scales).max(axis=2), (at_probes / scales).max(axis=2)
    computed, reached = (float(held_errors(case, own, there.copy).max()) for own, there in zip(relative, probed))
    return Sum(slab, fields, scales, relative[1], computed, reached)


def _with_echoes(slab: Slab, sharper: int) -> Slab:
    """The echoes are a fraction of the fields, and so need a lower order than the loads do."""
    case, scales = slab.case, slab.sizes(slab.plate.fields, [own.fields for own in slab.kinds])[Family.TEMPERATURE]
    order = min(max(math.ceil(2 - math.log10(case.tolerance)), 4) + sharper, HIGHEST_ORDER[2])
    parts, least = [*slab.kinds, slab.plate], _DROPPED * case.tolerance / 2**sharper
    fine = Reflection([own.fine for own in parts], slab.placements, order, least, scales)
    coarse = Reflection([own.coarse for own in parts], slab.placements, order - 1, 2 * least, scales)
    return replace(slab, reflections=(fine, coarse))


def _obstacle(case: Case) -> str:
    """Why the holes' echoes cannot be solved for, if so."""
    if sum(bool(getattr(heat, "depth", 0)) for heat in case.heats) > _MOST_HOLES:
        return f"it has over {_MOST_HOLES} holes"
    return "no support takes its pressure" * bool(case.pressures and not case.supports)


def _echoed(case: Case, slab: Slab) -> Sum:
    """At higher orders for as long as that could meet the tolerance."""
    for sharper in range(_MOST_ROUNDS):
        total = _summed(case, _with_echoes(slab, sharper))
        if total.reached <= case.tolerance or total.reached - total.computed > case.tolerance:
            break
    return replace(total, plain=_combined(slab))


def _total(case: Case, slab: Slab, progress: Progress) -> Sum:
    if case.holes_interact and not _obstacle(case):
        progress("reflecting the fields off the holes")
        total = _echoed(case, slab)
        remark = (
            'The echoes between holes so close, or under so thin a front, are not sure enough; use shape = "block".'
        )
    else:
        total, cause = _summed(case, slab), _obstacle(case) * case.holes_interact or "it has superposition = true"
        shares = (mouths_share(case, heat) for heat in standing_spots(case))
        if max(shares, default=0.0) > _DROPPED * case.tolerance:  # no tighter part would mend that
            total = replace(total, computed=min(max(part.reached for part in slab.parts), case.tolerance))
        remark = (
            f"The slab only adds up the fields of single loads, because {cause}. Each ignores the neighbouring holes, "
            "and the stated errors allow for that."
        )
    return replace(total, remark=remark * (total.reached > max(case.tolerance, 1.01 * total.computed)))


def _travels(
    case: Case, radius: float, tolerance: float, solved: Callable[[Case, float], Converged]
) -> Iterator[Travel]:
    moving = {heat.name: heat for heat in case.heats if isinstance(heat, Spot) and heat.path}
    for term in build_loads(case).thermal if moving else ():
        if isinstance(term, Inflow) and (track := term.flux.track):
            heat, history = moving[term.name], term.flux.history
            density = max((_PARTS_TOLERANCE / tolerance) ** 0.25, 1.0)
            ages = Time(at=ages_of(case, track, history, tolerance, density))
            kind = solved(replace(_disc_case(case, heat, radius), time=ages), tolerance)
            yield Travel(
                heat.name,
                kind,
                heat.size / _UNIT[str(heat.strength)],
                track,
                history,
                isinstance(heat, Heater),
                density,
            )


def solve_slab(case: Case, progress: Progress, memory: Memory) -> Sum:
    local, spots = standing_spots(case), [heat for heat in case.heats if isinstance(heat, Spot)]
    supports = {support.type for support in case.supports}
    restraint = "fixed" if "fixed" in supports else "flat" if supports else "free"
    bare = replace(case, lines=(), expectations=(), measurements=())
    plate = replace(
        bare, body=Plate(restraint=restraint), heats=tuple(h for h in case.heats if h not in spots), probes=()
    )
    radius = _radius(case, spots) if spots else 0.0
    discs = [_disc_case(bare, heat, radius) for heat in local]
    kinds = list(dict.fromkeys(discs))
    rows = [(kinds.index(disc), *centre_of(h), h.size / _UNIT[str(h.strength)]) for h, disc in zip(local, discs)]

    def solved(part: Case, tolerance: float) -> Converged:
        part = replace(part, accuracy=replace(case.accuracy, tolerance=tolerance, where=None))
        if part not in memory:
            loads = build_loads(part)
            mesher = plate_mesh if isinstance(part.body, Plate) else partial(section_mesh, endless=True)
            memory[part] = converge(part, loads, partial(mesher, part, loads), progress)
        return memory[part]

    tolerance = case.accuracy.tolerance or _PARTS_TOLERANCE
    before: Sum | None = None
    for _ in range(_MOST_ROUNDS):
        slab = Slab(
            case,
            solved(plate, tolerance / 10),
            [solved(kind, tolerance) for kind in kinds],
            np.array(rows).reshape(-1, 4),
            tuple(_travels(bare, radius, tolerance, solved)),
        )
        total, worst = _total(case, slab, progress), max(part.reached for part in slab.parts)
        if before and total.computed > _GAIN * before.computed and total.computed > case.tolerance:
            return before  # which is as sure, and quicker to search
        if total.computed <= case.tolerance or worst > tolerance:
            break
        # The parts' errors add up, and their fields may cancel.
        tolerance = max(0.6 * worst * case.tolerance / total.computed, 1e-10)
        before = total
    return total
