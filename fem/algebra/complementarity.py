"""The linear complementarity problem, for a small dense matrix that is positive definite where it matters."""

import numpy as np

from fem._types import Array

_BOLD_PIVOTS = 8  # which change every wrong sign at once; later ones change only the first, and so cannot cycle


def complementary(matrix: Array, offsets: Array, active: Array) -> Array | None:
    """The x ≥ 0 for which w = offsets + matrix x ≥ 0 and x · w = 0, from a guess of where x is `active`; or None."""
    active = active.copy()
    for turn in range(_BOLD_PIVOTS + 10 * len(offsets)):
        found = np.zeros(len(offsets))
        try:
            found[active] = -np.linalg.solve(matrix[np.ix_(active, active)], offsets[active])
        except np.linalg.LinAlgError:
            return None
        wrong = np.flatnonzero(np.where(active, found < 0, offsets + matrix @ found < -1e-12 * np.abs(offsets)))
        if not len(wrong):
            return found
        active[wrong[: None if turn < _BOLD_PIVOTS else 1]] ^= True
    return None
