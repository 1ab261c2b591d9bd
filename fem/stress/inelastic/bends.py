"""How far the materials' tables bend within a step, whose two ends say nothing of a dip in strength between them."""

import numpy as np

from fem._types import Array
from fem.case.integral import thermal_strain
from fem.case.parts import Part
from fem.case.schema import Case
from fem.case.values import Curve, value_at
from fem.stress.inelastic.law import members

_TYPICAL_STRAIN = 1e-3  # turns a change of modulus into one of stress


def _turning(part: Part, rest: float) -> tuple[Array, Array] | None:
    """Temperatures, and up to each the sum of all changes in the slopes of strength, stiffness and thermal stress."""
    own = part.material
    tables = [own.youngs_modulus, own.expansion, *[own.yield_strength, own.hardening] * part.yields]
    if not (knots := [table.temperature for table in tables if isinstance(table, Curve)]):
        return None
    corners = np.unique(np.concatenate(knots))
    corners = np.concatenate([corners[:1] - 1, corners, corners[-1:] + 1])
    warm = np.interp(np.arange(4 * len(corners) - 3) / 4, np.arange(len(corners)), corners)
    young = value_at(own.youngs_modulus, warm) + 0 * warm
    stresses = [_TYPICAL_STRAIN * young, young.max() * thermal_strain(own.expansion, rest)(warm - rest)]
    weighted = zip(tables[2:], (1.0, 10 * _TYPICAL_STRAIN))
    stresses += [weight * table(warm) for table, weight in weighted if isinstance(table, Curve)]
    turns = np.abs(np.diff(np.diff(stresses) / np.diff(warm))).sum(axis=0)
    return warm[1:-1], np.append(0.0, np.cumsum(turns))


class Bends:
    """Of points in these `regions`."""

    def __init__(self, case: Case, regions: Array) -> None:
        tables = ((index, _turning(part, case.rest)) for index, part in enumerate(case.parts))
        self._members = [(members(regions, index), own) for index, own in tables if own]

    def __call__(self, before: Array, after: Array) -> float:
        """A bound, as a stress, on how far a point strays from the chord between two temperatures. A corner counts
        by its distance from the nearer end, at most."""
        worst = 0.0
        for points, (warm, turned) in self._members:
            ends = np.array([before[points], after[points]])
            low, high = np.searchsorted(warm, ends.min(axis=0), "right"), np.searchsorted(warm, ends.max(axis=0))
            if (inside := high > low).any():
                low, high, ends = low[inside], high[inside], ends[:, inside]
                reach = np.minimum(warm[high - 1] - ends.min(axis=0), ends.max(axis=0) - warm[low])
                reach = np.minimum(reach, np.abs(ends[1] - ends[0]) / 4)
                worst = max(worst, float((reach * (turned[high] - turned[low])).max()))
        return worst
