"""A slab whose holes disturb each other's fields, solved in 3D: a block, ringed by cells that stand for the rest."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fem._types import Array
from fem.case.bodies import Block
from fem.case.heat import Heater, Jet
from fem.case.placement import centre_of
from fem.case.schema import Case
from fem.elements.mesh import Mesh, Surround
from fem.errors import InputError, SolveError
from fem.geometry.shapes.block import block_mesh
from fem.loads.build import Loads, build_loads
from fem.solver import budget
from fem.solver.accuracy import Converged, ceiling_of, converge
from fem.solver.pace import Progress
from fem.solver.slab.parts import heated_length, window_rule

_RATIO = 3.3  # of each ring to the last; orders 3 and 4 follow 1 / r and log r across that
_DECAYS = 8  # of the free rim's disturbance, before it reaches the window
# A free rim at L in place of an endless slab changes the fields at r by this times (r / L)², as in a disc. So much of
# the tolerance is spent on that.
_RIM, _SPENT = 0.3, 0.1


def _half_sizes(case: Case) -> Array:
    """Of the window, widened to hold every heater, jet, probe and line."""
    points = [np.divide(case.body.size, 2), *(probe.at[:2] for probe in case.probes)]
    points += [end[:2] for line in case.lines for end in (line.start, line.end)]
    for heat in (heat for heat in case.heats if isinstance(heat, Heater | Jet)):
        room = (heat.diameter or 0) if isinstance(heat, Heater) else 1 / math.sqrt(heat.decay)
        points.append(np.abs(centre_of(heat)) + room)
    return np.abs(np.array(points)).max(axis=0)


def _gaps(case: Case, half: Array) -> Array:
    """From the block's walls to each ring."""
    materials: list[Any] = [part.material for part in case.parts]
    moduli, thicknesses = np.array([own.youngs_modulus for own in materials]), np.diff(case.depths)
    # A stiff layer sheds its load over √(its stiffness times the compliance in shear of those under it).
    shedding = math.sqrt((moduli * thicknesses) @ np.cumsum((3 * thicknesses / moduli)[::-1])[::-1])
    jets = [3 / math.sqrt(heat.decay) for heat in case.heats if isinstance(heat, Jet)]
    heated = heated_length(case) / 2 + max(jets, default=0.0)
    gap = heated + _DECAYS * shedding
    if not any(support.type == "fixed" for support in case.supports):
        gap = max(gap, max(math.hypot(*half), heated / 4) * math.sqrt(_RIM / _SPENT / case.tolerance))
    first = min(half.min(), gap / _RATIO)
    count = max(math.ceil(math.log(1 + gap / first, _RATIO)), 2)
    return first * (np.geomspace(1, 1 + gap / first, count + 1)[1:] - 1)


def _mesh(inner: Case, loads: Loads, gaps: Array, surround: Surround, fineness: int) -> Mesh:
    return replace(block_mesh(inner, loads, fineness, gaps=gaps), surround=surround)


def solve_with_all_holes(case: Case, progress: Progress) -> Converged | str:
    """Or why that cannot be done."""
    half = _half_sizes(case)
    gaps, accuracy = _gaps(case, half), replace(case.accuracy, tolerance=case.tolerance)
    inner, outer = (
        replace(case, body=Block(size=tuple((2 * own).tolist())), accuracy=accuracy, lines=())
        for own in (half, half + gaps[-1])
    )
    points, weights = window_rule(case)
    surround = Surround(_SPENT * case.tolerance, points[: len(points) * (not case.supports)], weights)
    try:
        loads = build_loads(outer)
        mesher = partial(_mesh, inner, loads, gaps, surround)
        first, ceiling = mesher(0), ceiling_of(outer, True)
        if (size := budget.unknowns(first, 3)) > ceiling.unknowns:
            return f"it would have about {size:,} unknowns, past {ceiling.words}"
        return converge(outer, loads, lambda fineness: mesher(fineness) if fineness else first, progress)
    except (InputError, SolveError) as error:
        return str(error).rpartition(": ")[2].partition(";")[0].rstrip(".")
