"""The solved parts of a slab, put together at any times."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from fem._types import Array
from fem.case.placement import standing_spots
from fem.case.quantities import TEMPERATURE, Family
from fem.case.schema import Case
from fem.elements.lagrange import gauss
from fem.heat.audit import Audit
from fem.heat.conduction import Balance
from fem.solver.assessment import Converged
from fem.solver.estimate import by_family, field_scales, widened
from fem.solver.fields import Fields, Sample, mean_lift
from fem.solver.slab.holes import mouths_share, neglect_of
from fem.solver.slab.reflection import Reflection, with_errors
from fem.solver.slab.superposition import CENTRE, KIND, SCALE, Superposition
from fem.solver.slab.travel import Travel


def _window_rule(case: Case) -> tuple[Array, Array]:
    """Points and weights for a mean over the window."""
    (along, weights), (down, depth_weights) = gauss(10), gauss(2)
    grid = np.meshgrid(
        (along - 0.5) * case.body.size[0], (along - 0.5) * case.body.size[1], -down * case.depths[-1], indexing="ij"
    )
    return np.stack(grid, axis=-1).reshape(-1, 3), np.einsum("i,j,k->ijk", weights, weights, depth_weights).ravel()


def _echoed_heat(fields: Superposition, index: int) -> Callable[[Array], Sample]:
    """The temperatures of the echoes of all holes but one, which that one leaves unanswered."""

    def sample(points: Array) -> Sample:
        total = fields.plate.sample(points[:, 2:])
        total.states[...] = np.eye(10)[TEMPERATURE, :, None] * fields.initial
        for echoes in fields.echoes:
            states = echoes.sample(points, total.regions, fields.placements[index, CENTRE])[0]
            total.states[:, TEMPERATURE] += states[:, TEMPERATURE]
        return total

    return sample


@dataclass(frozen=True, eq=False)
class Slab:
    """The solved parts of a slab."""

    case: Case
    plate: Converged
    kinds: list[Converged]
    placements: Array
    travels: tuple[Travel, ...] = ()
    reflections: tuple[Reflection, ...] = ()  # the finer, and the one that checks it

    @property
    def parts(self) -> list[Converged]:
        return [self.plate, *self.kinds, *(own.kind for own in self.travels)]

    @property
    def stop(self) -> str:
        return max(self.parts, key=lambda part: part.reached * bool(part.stop)).stop

    @property
    def audit(self) -> Audit:
        """Heaters count whole; uniform loads count over the window."""
        local = [heat.name for heat in standing_spots(self.case)]
        shares = [(name, name, self.plate, math.prod(self.case.body.size)) for name in self.plate.audit.asked]
        shares += [
            (name, "", self.kinds[int(kind)], scale) for name, (kind, _, _, scale) in zip(local, self.placements)
        ]
        standing = Audit(
            {name: share * part.audit.asked[own] for name, own, part, share in shares},
            {name: share * part.audit.entered[own] for name, own, part, share in shares},
            {name: part.audit.misses[own] for name, own, part, _ in shares},
        )
        every = [standing, *(own.audit(np.array(self.case.times)) for own in self.travels)]
        return Audit(
            *(
                {name: value for own in same for name, value in own.items()}
                for same in zip(*(vars(own).values() for own in every))
            )
        )

    def sizes(self, plate: Fields, kinds: list[Fields]) -> Array:
        """[family, frame]: of the largest single load."""
        strongest = (np.abs(self.placements[self.placements[:, KIND] == own, SCALE]).max() for own in range(len(kinds)))
        sizes = [scale * field_scales(self.case, own) for scale, own in zip(strongest, kinds)]
        return np.max([field_scales(self.case, plate), *sizes], axis=0)

    def _reflected(self, plain: Superposition, times: Array, errors: bool) -> Superposition:
        scales = self.sizes(plain.plate, plain.kinds)
        echoes, left = self.reflections[0](plain, times, scales)
        if not errors:
            return replace(plain, echoes=tuple(filter(None, echoes)))
        coarse = self.reflections[1](plain, times, scales)[0]
        fields = replace(plain, echoes=tuple(with_errors(own, lower) for own, lower in zip(echoes, coarse) if own))
        dropped = self.reflections[0].least * scales
        neglect = neglect_of(self.case, partial(_echoed_heat, fields), times, left + dropped[Family.STRESS])
        assert neglect
        neglect.sizes[:, : Family.STRESS] += dropped[: Family.STRESS]
        return replace(fields, neglect=neglect)

    def _over_mouths(self, kind: int, fields: Fields) -> Fields:
        """The heat that a plain sum lets in by the mouths of holes is a share of all that a load does."""
        local = standing_spots(self.case)
        share = max(mouths_share(self.case, heat) for heat, own in zip(local, self.placements) if own[KIND] == kind)
        if not share:
            return fields
        rest = np.eye(10)[TEMPERATURE, :, None] * self.case.rest
        return widened(fields, [share * by_family(np.abs(own - rest).max(axis=1)) for own in fields.states])

    def combine(
        self, plate: Fields, amplitudes: Array, kinds: list[Fields], times: Array, errors: bool = True
    ) -> Superposition:
        """Unless `errors`, the holes' share of them is left out."""
        case, frames = self.case, amplitudes.shape[1]
        bending = np.vstack([amplitudes, np.zeros((2 - len(amplitudes), frames))])
        fields = Superposition(kinds, self.placements, plate, bending, np.zeros(frames), case.rest, case.body.size)
        fields = replace(fields, trails=tuple(own.trail(times, errors) for own in self.travels))
        if self.reflections:
            fields = self._reflected(fields, times, errors)
        elif errors:
            plain = replace(fields, kinds=[self._over_mouths(*own) for own in enumerate(kinds)])
            fields = replace(plain, neglect=neglect_of(case, lambda row: plain.without(row).sample, times))
        if case.supports:
            return fields
        points, weights = _window_rule(case)
        return replace(fields, lift=mean_lift(fields.sample(points), weights))

    def at(self, times: Array) -> Superposition:
        plate, amplitudes = self.plate.evolve(times)
        return self.combine(plate, amplitudes, [kind.at(times) for kind in self.kinds], times)

    def bare(self, times: Array) -> Superposition:
        return self.combine(*self.plate.fine.fields(times), [kind.bare(times) for kind in self.kinds], times, False)

    def balance(self) -> Balance:
        """Heaters count whole; uniform loads count over the window."""
        shares = [
            math.prod(self.case.body.size),
            *np.bincount(self.placements[:, KIND].astype(int), self.placements[:, SCALE], len(self.kinds)),
        ]
        gains: dict[str, Array] = {}
        stored: Any = 0.0
        moving = ((1.0, own.balance(np.array(self.case.times))) for own in self.travels)
        for share, own in (*zip(shares, (part.balance() for part in self.parts)), *moving):
            stored = stored + share * own.stored
            for name, gain in own.gains.items():
                gains[name] = gains.get(name, 0.0) + share * gain
        return Balance(gains, stored)

    @property
    def unknowns(self) -> int:
        return sum(part.unknowns for part in self.parts)
