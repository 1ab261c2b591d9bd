"""Solves a slab: one plate for all uniform loads, and one endless disc for each distinct kind of heater or jet."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from fem._types import Array
from fem.case.bodies import Disc, Plate
from fem.case.heat import Convection, Heater, Jet, Temperature
from fem.case.placement import centre_of
from fem.case.quantities import LIFT
from fem.case.reading.formula import Formula
from fem.case.requests import Accuracy
from fem.case.schema import Case
from fem.elements.lagrange import gauss
from fem.geometry.shapes.layered import plate_mesh, section_mesh
from fem.geometry.sizing import diffusivities
from fem.heat.audit import Audit
from fem.heat.conduction import Balance
from fem.loads.build import build_loads
from fem.solver.accuracy import Converged, converge, sample_probes
from fem.solver.estimate import sample_errors, sample_scales, with_floors
from fem.solver.fields import Fields, Sample
from fem.solver.level import Progress
from fem.solver.slab.holes import neglect_of
from fem.solver.slab.superposition import KIND, SCALE, Superposition

_UNIT = {"power": 1.0, "peak": 1e6}
_MOST_ROUNDS = 3  # of tightening the parts; the sum then states what it reached
Memory = dict[Case, Converged]  # parts already solved: a fit that changes only powers or places solves nothing again


def _radius(case: Case, local: list[Any]) -> float:
    """Far enough that heat and edge effects have died out. The rim's springs stand for the rest of the slab."""
    points = [*(probe.at for probe in case.probes), *(end for line in case.lines for end in (line.start, line.end))]
    shown = max([math.hypot(*case.body.size), *(math.hypot(*point[:2]) for point in points)])
    shown += max(math.hypot(*centre_of(heat)) for heat in local)
    source = max(heat.diameter or 0 if isinstance(heat, Heater) else 5 / math.sqrt(heat.decay) for heat in local)
    materials: list[Any] = [part.material for part in case.parts]
    if case.time.steady:
        conductance = sum(material.conductivity * layer.thickness for material, layer in zip(materials, case.layers))
        resistance = sum(
            layer.thickness / material.conductivity + layer.contact_resistance
            for material, layer in zip(materials, case.layers)
        )
        films = [heat.coefficient for heat in case.heats if isinstance(heat, Convection)]
        cooling = sum(float(film()) if isinstance(film, Formula) else film for film in films)
        heated = 20 * math.sqrt(conductance * (resistance + (1 / cooling if cooling else 0)))
    else:
        heated = 10 * math.sqrt(max(diffusivities(part)[1] for part in case.parts) * case.times[-1])
    moduli = [material.youngs_modulus for material in materials]
    elastic = 20 * case.depths[-1] * (max(moduli) / min(moduli)) ** 0.5
    return 2.0 ** math.ceil(math.log2(max(1.2 * shown, source + heated + elastic)))


def _disc_case(case: Case, heat: Any, radius: float) -> Case:
    """One unit load, with the uniform films and held faces at rest."""
    rest, centre = case.initial.temperature, centre_of(heat)
    quiet = [h.at_rest(rest) for h in case.heats if isinstance(h, Convection | Temperature)]
    unit = replace(heat, name="", at=(), **{heat.strength: _UNIT[heat.strength]})
    # Only probes beside a hole's corner shape the mesh.
    placed = [replace(probe, name="", at=(math.dist(probe.at[:2], centre), probe.at[2])) for probe in case.probes]
    near = [
        p
        for p in placed
        if getattr(heat, "depth", 0) and math.dist(p.at, (heat.diameter / 2, -heat.depth)) < heat.diameter / 2
    ]
    layers = tuple(replace(layer, stress_free_temperature=None) for layer in case.layers)
    return replace(
        case, body=Disc(radius=radius), heats=(unit, *quiet), layers=layers, pressures=(), probes=tuple(near)
    )


def _others(fields: Superposition, index: int) -> Callable[[Array], Sample]:
    """The fields of all loads but one heater or jet."""
    return replace(fields, placements=np.delete(fields.placements, index, axis=0)).sample


@dataclass(frozen=True, eq=False)
class Slab:
    """The solved parts of a slab."""

    case: Case
    plate: Converged
    kinds: list[Converged]
    placements: Array

    @property
    def parts(self) -> list[Converged]:
        return [self.plate, *self.kinds]

    @property
    def stop(self) -> str:
        return max(self.parts, key=lambda part: part.reached * bool(part.stop)).stop

    @property
    def audit(self) -> Audit:
        """Heaters count whole; uniform loads count over the window."""
        local = [heat.name for heat in self.case.heats if isinstance(heat, Heater | Jet)]
        shares = [(name, name, self.plate, math.prod(self.case.body.size)) for name in self.plate.audit.asked]
        shares += [
            (name, "", self.kinds[int(kind)], scale) for name, (kind, _, _, scale) in zip(local, self.placements)
        ]
        return Audit(
            {name: share * part.audit.asked[own] for name, own, part, share in shares},
            {name: share * part.audit.entered[own] for name, own, part, share in shares},
            {name: part.audit.misses[own] for name, own, part, _ in shares},
        )

    def combine(self, plate: Fields, amplitudes: Array, kinds: list[Fields], times: Array | None) -> Superposition:
        """Without `times`, the holes' share of the errors is left out."""
        case, frames = self.case, amplitudes.shape[1]
        bending = np.vstack([amplitudes, np.zeros((2 - len(amplitudes), frames))])
        fields = Superposition(
            kinds, self.placements, plate, bending, np.zeros(frames), case.initial.temperature, case.body.size
        )
        if times is not None:
            fields = replace(fields, neglect=neglect_of(case, partial(_others, fields), times))
        if case.supports:
            return fields
        (along, weights), (down, depth_weights) = gauss(10), gauss(2)
        grid = np.meshgrid(
            (along - 0.5) * case.body.size[0], (along - 0.5) * case.body.size[1], -down * case.depths[-1], indexing="ij"
        )
        lifts = fields.sample(np.stack(grid, axis=-1).reshape(-1, 3)).states[:, LIFT]
        shares = np.einsum("i,j,k->ijk", weights, weights, depth_weights).ravel() * np.isfinite(lifts[:, 0])
        return replace(fields, lift=shares @ np.nan_to_num(lifts) / shares.sum())

    def at(self, times: Array) -> Superposition:
        plate, amplitudes = self.plate.evolve(times)
        return self.combine(plate, amplitudes, [kind.at(times) for kind in self.kinds], times)

    def bare(self, times: Array) -> Superposition:
        return self.combine(*self.plate.fine.fields(times), [kind.bare(times) for kind in self.kinds], None)

    def balance(self) -> Balance:
        """Heaters count whole; uniform loads count over the window."""
        shares = [
            math.prod(self.case.body.size),
            *np.bincount(self.placements[:, KIND].astype(int), self.placements[:, SCALE], len(self.kinds)),
        ]
        gains: dict[str, Array] = {}
        stored: Any = 0.0
        for share, part in zip(shares, self.parts):
            own = part.balance()
            stored = stored + share * own.stored
            for name, gain in own.gains.items():
                gains[name] = gains.get(name, 0.0) + share * gain
        return Balance(gains, stored)

    @property
    def unknowns(self) -> int:
        return sum(part.unknowns for part in self.parts)


def _errors(case: Case, fields: Superposition) -> tuple[Array, Array, Array]:
    """The scales; and each family's relative error, of the parts alone and with what the holes add."""
    bare = replace(fields, neglect=None)
    scales, errors = np.zeros((3, len(case.times))), np.zeros((2, 3, len(case.times)))
    probes = sample_probes(case, bare.sample)
    for sample in chain([probes], (own[(own.zones < 0) & (own.regions >= 0)] for own, _, _ in bare.survey())):
        if sample is not probes and len(sample.points):
            scales = np.maximum(scales, sample_scales(case, sample))
        whole = replace(sample, errors=sample.errors + fields.neglect(sample.points)) if fields.neglect else sample
        errors = np.maximum(errors, [sample_errors(own).max(axis=0, initial=0) for own in (sample, whole)])
    scales = with_floors(case, scales, case.depths[-1])
    computed, relative = (errors / scales).max(axis=2)
    return scales, computed, relative


def solve_slab(case: Case, progress: Progress, memory: Memory) -> tuple[Slab, Superposition, Array, Array]:
    """The parts, their sum, its scales and the relative error of each family."""
    local = [heat for heat in case.heats if isinstance(heat, Heater | Jet)]
    supports = {support.type for support in case.supports}
    restraint = "fixed" if "fixed" in supports else "flat" if supports else "free"
    bare = replace(case, lines=(), expectations=(), measurements=())
    plate = replace(
        bare, body=Plate(restraint=restraint), heats=tuple(h for h in case.heats if h not in local), probes=()
    )
    radius = _radius(case, local) if local else 0.0
    discs = [_disc_case(bare, heat, radius) for heat in local]
    kinds = list(dict.fromkeys(discs))
    rows = [
        (kinds.index(disc), *centre_of(h), getattr(h, str(h.strength)) / _UNIT[str(h.strength)])
        for h, disc in zip(local, discs)
    ]

    def solved(part: Case, tolerance: float) -> Converged:
        part = replace(part, accuracy=Accuracy(tolerance=tolerance))
        if part not in memory:
            loads = build_loads(part)
            mesher = plate_mesh if isinstance(part.body, Plate) else partial(section_mesh, endless=True)
            memory[part] = converge(part, loads, partial(mesher, part, loads), progress)
        return memory[part]

    tolerance = case.tolerance
    for _ in range(_MOST_ROUNDS):
        slab = Slab(
            case,
            solved(plate, tolerance / 10),
            [solved(kind, tolerance) for kind in kinds],
            np.array(rows).reshape(-1, 4),
        )
        kept = [kind.fields for kind in slab.kinds]
        fields = slab.combine(slab.plate.fields, slab.plate.fine.amplitudes, kept, np.array(case.times))
        scales, computed, relative = _errors(case, fields)
        reached = float(computed.max())
        worst = max(part.reached for part in slab.parts)
        if reached <= case.tolerance or worst > tolerance:
            break
        # The parts' errors add up, and their fields may cancel.
        tolerance = max(0.6 * worst * case.tolerance / reached, 1e-10)
    return slab, fields, scales, relative
