"""Thermal strain, from a constant or a table of expansion."""

from collections.abc import Callable

from fem._types import Array
from fem.case.integral import Integral
from fem.case.schema import Part
from fem.case.values import Curve


def thermal_strain(part: Part, initial: float) -> Callable[[Array], Array]:
    """The free strain against the rise above `initial`; zero at the part's stress-free temperature."""
    expansion, free = part.material.expansion, part.stress_free_temperature
    if not isinstance(expansion, Curve):
        return lambda rise: expansion * (rise + (initial - free))
    if expansion.kind == "instantaneous":
        integral = Integral(expansion, 1.0, free)
        return lambda rise: integral(rise + initial)
    # A mean coefficient is a secant from the table's reference temperature, which need not be the stress-free one.
    reference = expansion.reference or 0.0
    return lambda rise: expansion(rise + initial) * (rise + initial - reference) - expansion(free) * (free - reference)
