"""Times at which to look for a peak that a property's table makes, however smoothly the temperature changes."""

from collections.abc import Callable

import numpy as np

from fem._types import Array
from fem.case.integral import thermal_strain
from fem.case.material import Material
from fem.case.values import Curve, value_at
from fem.solver.level import Level

_CHANGE = 0.15  # of a stress or a strength between two times; a peak between them is then at most half that higher
_HALVINGS = 40  # an interval is then as short as a time can be told from the next
_ENTRIES_AT_ONCE = 4_000_000


def _variation(own: Material, initial: float) -> tuple[Array, Array] | None:
    """Rises, and up to each the sum of all relative changes in stiffness, strength and mean expansion."""
    tables = own.youngs_modulus, own.poisson_ratio, own.expansion, own.tensile_strength, own.compressive_strength
    knots = [np.array(table.temperature) for table in tables if isinstance(table, Curve)]
    if not knots:
        return None
    corners = np.unique(np.concatenate(knots)) - initial
    rises = np.interp(np.arange(4 * len(corners) - 3) / 4, np.arange(len(corners)), corners)
    rises[np.abs(rises) < 1e-6] = 1e-6
    strain = thermal_strain(own.expansion, initial)
    mean = strain(rises) / rises
    factors = [value_at(table, initial + rises) for table in (own.youngs_modulus, *tables[3:]) if table]
    factors += [np.maximum(1 - 2 * value_at(own.poisson_ratio, initial + rises), 1e-3)]
    changes = sum(np.abs(np.diff(np.log(factor + 0 * rises))) for factor in factors)
    changes += np.abs(np.diff(np.arcsinh(mean / (0.1 * np.abs(mean).max() + 1e-300))))  # it may pass through zero
    return rises, np.append(0.0, np.cumsum(changes))


def _watched(level: Level) -> list[tuple[Array, tuple[Array, Array]]]:
    """The nodes of each block whose properties change much, with their variation."""
    case, watched = level.conduction.case, []
    for block, nodes in zip(level.space.mesh.blocks, level.space.by_block(level.conduction.numbering.cells)):
        for variation in (_variation(own, case.rest) for own in case.parts[block.region].variants):
            watched += [(np.unique(nodes), variation)] if variation and variation[1][-1] > _CHANGE else []
    return watched


def has_tables(level: Level) -> bool:
    return bool(_watched(level))


def through_tables(level: Level, times: Array, allowed: Callable[[Array], Array]) -> Array:
    """Halves each interval, where the middle is `allowed`, until no node's properties change much in it."""
    watched = _watched(level)

    def changes(ends: Array) -> Array:
        distinct, which = np.unique(ends, return_inverse=True)
        rises = level.rises(distinct)
        reached = np.vstack([np.interp(rises[nodes], *variation) for nodes, variation in watched])
        return np.abs(np.diff(reached[:, which.reshape(ends.shape)], axis=2)).max(axis=(0, 2))

    pending = np.column_stack([times[:-1], times[1:]])[times[:-1] >= 0]
    for _ in range(_HALVINGS if watched else 0):
        if not len(pending := pending[allowed(pending.mean(axis=1))]):
            break
        batches = np.array_split(pending, 1 + len(pending) * level.conduction.size // _ENTRIES_AT_ONCE)
        early, late = pending[np.concatenate([changes(own) for own in batches if len(own)]) > _CHANGE].T
        middles = (early + late) / 2
        times, pending = np.union1d(times, middles), np.column_stack([[*early, *middles], [*middles, *late]])
    return times
