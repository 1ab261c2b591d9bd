"""The three limits, as utilisations: 0 at rest and 1 at the limit."""

from functools import partial

import numpy as np

from fem._types import Array
from fem.case.schema import Case
from fem.case.values import value_at
from fem.errors import InputError
from fem.limits.peaks import Measure
from fem.loads.build import build_loads
from fem.solver.fields import Sample

# For each limit: the material's key, the quantity, and its sign.
LIMITS = {
    "melting": ("melting_point", "temperature", 1),
    "tension": ("tensile_strength", "principal_max", 1),
    "compression": ("compressive_strength", "principal_min", -1),
}


def allowance(case: Case, region: int, limit: str, temperature: Array | float) -> Array | float:
    """The rise to the melting point, or the strength at that temperature."""
    value = getattr(case.parts[region].material, LIMITS[limit][0])
    return max(value - case.initial.temperature, 1e-6) if limit == "melting" else value_at(value, temperature)


def utilisation(case: Case, region: int, limit: str, sample: Sample) -> tuple[Array, Array]:
    _, quantity, sign = LIMITS[limit]
    allowed = allowance(case, region, limit, sample.states[:, 0])
    values = (sign * sample.value(quantity) - (case.initial.temperature if limit == "melting" else 0)) / allowed
    errors = sample.error(quantity) / allowed
    # What is mostly error, such as the ripple of a front that is still thinner than a cell, must not trip a limit.
    return np.where(errors > 0.3 * values, np.minimum(values, np.maximum(values - 2 * errors, 0.1)), values), errors


def known_limits(case: Case) -> dict[tuple[int, str], Measure]:
    """A measure for each part and each limit that its material states."""
    return {
        (region, limit): Measure(partial(utilisation, case, region, limit), region, limit != "melting")
        for region, part in enumerate(case.parts)
        for limit, (key, _, _) in LIMITS.items()
        if getattr(part.material, key) is not None
    }


def require_limits(case: Case) -> None:
    missing = {
        (
            f"{case.origin.describe(('material', part.material.name, key))}: is missing, and limits needs it; add "
            f"it to [material.{part.material.name}]"
        ): None
        for part in case.parts
        for key, _, _ in LIMITS.values()
        if getattr(part.material, key) is None
    }
    if missing:
        raise InputError("\n".join(missing))


def turning_times(case: Case, end: float, most: int) -> Array:
    """Times at which a history turns, where a peak may hide between frames. Of very many, some runs of neighbours."""
    loads = build_loads(case)
    histories = {drive.history for term in (*loads.thermal, *loads.pushes) for drive in term.drives}
    knots = [history.knots for history in histories]
    knots += [
        np.interp(np.arange(0, len(h.knots), 0.25), np.arange(len(h.knots)), h.knots) for h in histories if h.degree > 1
    ]
    times = np.unique(np.concatenate([np.zeros(0), *knots]))
    times = times[(times > 1e-9 * end) & (times < end)]
    times = times[np.diff(times, append=np.inf) > 1e-7 * end]
    if len(times) <= most:
        return times
    starts = np.linspace(0, len(times) - 8, max(most // 8, 2)).astype(int)
    return np.unique(times[(starts[:, None] + np.arange(8)).ravel()])
