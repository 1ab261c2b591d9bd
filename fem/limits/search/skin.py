"""The instant after a held temperature jumps. The warm skin has no thickness yet, so no mesh can show it; but it keeps
the strain along the face and the traction on it, which settles its stress."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fem._types import Array
from fem.case.quantities import STRESS, TEMPERATURE
from fem.case.schema import Case
from fem.case.values import value_at
from fem.loads.terms import Held
from fem.stress.expansion import thermal_strain
from fem.stress.section import VOIGT, section_of


def _shocked(case: Case, region: int, states: Array, normals: Array, rises: Array) -> Array:
    part, initial, section = case.parts[region], case.initial.temperature, section_of(case)
    material: Any = part.material
    (young, poisson), (new_young, new_poisson) = (
        (
            (value_at(own, temperature) + 0 * temperature)[..., None, None]
            for own in (material.youngs_modulus, material.poisson_ratio)
        )
        for temperature in (states[:, TEMPERATURE], initial + rises)
    )
    strain = thermal_strain(part, initial)
    swelling = (strain(rises) - strain(states[:, TEMPERATURE] - initial))[..., None, None]
    stress = np.moveaxis(states[:, STRESS][:, VOIGT], 3, 1)  # [point, column, 3, 3]
    across = (normals[:, :, None] * normals[:, None, :])[:, None]
    along = np.diag(section.normal[:3]) - across  # in plane stress, one direction only

    def trace(tensor: Array) -> Array:
        return np.einsum("...ii->...", tensor)[..., None, None]

    elastic = along @ ((1 + poisson) * stress - poisson * trace(stress) * np.eye(3)) @ along / young - swelling * along
    pushed = trace(stress @ across)
    total = (new_young * trace(elastic) + trace(along) * new_poisson * pushed) / (
        1 + new_poisson - trace(along) * new_poisson
    )
    stress = (
        stress
        - along @ stress @ along
        + (new_young * elastic + new_poisson * (total + pushed) * along) / (1 + new_poisson)
    )
    states = states.copy()
    states[:, TEMPERATURE], states[:, STRESS] = (
        initial + rises,
        stress[..., [0, 1, 2, 0, 1, 0], [0, 1, 2, 1, 2, 2]].swapaxes(1, 2),
    )
    return states


def with_skin(
    case: Case,
    number: int,
    term: Held,
    states: Sequence[Array],
    points: Array,
    normals: Array,
    regions: Array,
    times: Array,
) -> list[Array]:
    """The states just after these times, from those at them. The face is held in the solution of this `number`."""
    section, own = section_of(case), states[number].copy()
    after = times * (1 + 1e-11) + 1e-20
    rises = term.rise.shape(section.in_space(points)[:, None], after) * term.rise.history(after) + 0 * own[:, 0]
    for region in set(regions.tolist()) - {-1}:
        chosen = regions == region
        own[chosen] = _shocked(case, region, own[chosen], section.in_space(normals[chosen]), rises[chosen])
    return [own if index == number else each for index, each in enumerate(states)]
