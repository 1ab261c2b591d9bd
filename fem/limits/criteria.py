"""The three limits, as utilisations: 0 at rest and 1 at the limit."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from fem._types import Array
from fem.case.quantities import TEMPERATURE, Family
from fem.case.schema import Case
from fem.case.values import Curve, largest, value_at
from fem.limits.search.measures import Measure
from fem.solver.fields import quantity_of

# For each limit: the material's key, the quantity, and its sign.
LIMITS = {
    "melting": ("melting_point", "temperature", 1),
    "tension": ("tensile_strength", "principal_max", 1),
    "compression": ("compressive_strength", "principal_min", -1),
}


def allowance(case: Case, region: int, limit: str, temperature: Array | float) -> Array | float:
    """The rise to the melting point, or the strength at that temperature."""
    value = getattr(case.parts[region].material, LIMITS[limit][0])
    return max(value - case.rest, 1e-6) if limit == "melting" else value_at(value, temperature)


def utilisation(case: Case, region: int, limit: str, states: Sequence[Array], slacks: Sequence[Array]) -> Array:
    key, quantity, sign = LIMITS[limit]
    temperature, slack = states[0][:, TEMPERATURE], slacks[0]
    if limit == "melting" and (point := getattr(case.parts[region].material, key)) <= case.rest:  # it starts molten
        return (temperature + slack[:, Family.TEMPERATURE]) / point
    if limit == "melting":
        return (temperature + slack[:, Family.TEMPERATURE] - case.rest) / allowance(case, region, limit, 0.0)
    allowed, table = allowance(case, region, limit, temperature), getattr(case.parts[region].material, key)
    if isinstance(table, Curve) and len(table.value) > 1:
        steepest = np.abs(np.diff(table.value) / np.diff(table.temperature)).max()
        allowed = np.maximum(allowed - steepest * slack[:, Family.TEMPERATURE], min(table.value))
    return (sign * quantity_of(states[0], quantity) + slack[:, Family.STRESS]) / allowed


def _if_table(strength: object) -> Curve | None:
    return strength if isinstance(strength, Curve) and len(set(strength.value)) > 1 else None


def table_of(case: Case, region: int, limit: str) -> Curve | None:
    """The strength, if it changes with temperature."""
    return _if_table(getattr(case.parts[region].material, LIMITS[limit][0]))


def stated_limits(case: Case) -> list[tuple[int, str]]:
    """Each part, with each limit that its material states."""
    return [
        (region, limit)
        for region, part in enumerate(case.parts)
        for limit, (key, _, _) in LIMITS.items()
        if getattr(part.material, key) is not None and not (limit == "compression" and _flows_first(case, region))
    ]


def _flows_first(case: Case, region: int) -> bool:
    """A metal's strength in compression is its yield strength, which is no limit once yielding is solved for."""
    material = case.parts[region].material
    if not (case.parts[region].yields and material.yield_strength and material.compressive_strength):
        return False
    return bool(value_at(material.compressive_strength, case.rest) <= 1.05 * largest(material.yield_strength))


def _yielding(strength: float | Curve, states: Sequence[Array], slacks: Sequence[Array]) -> Array:
    return (quantity_of(states[0], "von_mises") + slacks[0][:, Family.STRESS]) / value_at(
        strength, states[0][:, TEMPERATURE]
    )


def unsolved_yielding(case: Case) -> dict[int, Measure]:
    """Von Mises's stress over the yield strength, in the parts that have one and are taken as elastic."""
    strengths = {region: part.material.yield_strength for region, part in enumerate(case.parts) if not part.yields}
    return {
        region: Measure(partial(_yielding, own), region, strength=_if_table(own))
        for region, own in strengths.items()
        if own
    }


def known_limits(case: Case) -> dict[tuple[int, str], Measure]:
    return {
        (region, limit): Measure(
            partial(utilisation, case, region, limit),
            region,
            limit != "melting",
            limit=True,
            thermal=limit == "melting",
            strength=table_of(case, region, limit),
        )
        for region, limit in stated_limits(case)
    }
