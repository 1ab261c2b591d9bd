"""How much a body has bent. Both measures are positive where the top face is convex."""

from typing import Any

import numpy as np

from fem.case.bodies import Disc, Plate, Strip
from fem.case.placement import half_size
from fem.case.quantities import LIFT, Family
from fem.solver.assessment import Converged
from fem.solver.solution import Solution

_ROUNDING = 1e-10  # of the plate's stretch over its thickness


def bending_of(solution: Solution) -> dict[str, Any]:
    """A plate's curvature; and of a disc or a strip, the lift of the middle over that of the rim."""
    body, engine, count = solution.case.body, solution.engine, len(solution.times)
    found: dict[str, Any] = dict.fromkeys(("curvature", "curvature_error", "bow", "bow_error"))
    if isinstance(body, Plate) and isinstance(engine, Converged):
        fine, coarse = (own.amplitudes[1:, :count].sum(axis=0) for own in (engine.fine, engine.coarse))
        least = solution.errors[: Family.STRESS].max() * np.fmax.accumulate(np.abs(fine))
        least += _ROUNDING * np.abs(engine.fine.amplitudes[:1, :count]).sum(axis=0) / solution.case.depths[-1]
        found |= {"curvature": fine, "curvature_error": np.fmax(np.abs(fine - coarse), least) + 0 * fine}
    if isinstance(body, Disc | Strip):
        rim = half_size(body)[0]
        places = np.array([0.0, rim, -rim if isinstance(body, Strip) else rim])
        # A hole, a crater or a melt in the middle leaves the bottom face to measure.
        for level in (-solution.case.depths[-1], 0.0)[: 1 if solution.case.has_fronts else 2]:
            if ((sample := solution.fields.sample(np.column_stack([places, np.full(3, level)]))).regions >= 0).all():
                shares = np.array([1.0, -0.5, -0.5])
                found |= {
                    "bow": shares @ sample.states[:, LIFT],
                    "bow_error": np.abs(shares) @ sample.errors[:, Family.DISPLACEMENT],
                }
    return found
