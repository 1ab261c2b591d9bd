"""A material in words."""

from typing import Any

from fem.case.destruction import Weibull
from fem.case.inelastic import Creep, FlowCurve
from fem.case.material import PROPERTIES, Material, source_of, unit_of
from fem.case.values import Curve, Directed
from fem.output.text import show, show_range


def _shown(value: Any, unit: str) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, Creep):
        energy = show(value.activation_energy / 1e3, "", digits=4)
        return f"{value.rate:.4g} /s × (σ / {show(value.stress, 'Pa')})^{value.exponent:g} × exp(-{energy} kJ/mol / RT)"
    if isinstance(value, Weibull):
        return f"modulus {value.modulus:g}, scale {show(value.scale, 'Pa')} for 1 m³, aspect {value.aspect:g}"
    if isinstance(value, FlowCurve):
        (_, first), (strain, last) = value.points[0], value.points[-1]
        return f"a curve that gains {show(last - first, unit)} by a plastic strain of {strain:g}"
    if isinstance(value, Directed):
        return f"{_shown(value.in_plane, unit)} in plane; {_shown(value.through, unit)} through"
    if not isinstance(value, Curve):
        return show(value, unit)
    ends = f"{show(value.value[0], unit)} to {show(value.value[-1], unit)}"
    return f"{ends} over {show_range(value.temperature[0], value.temperature[-1], 'K')}" + f", {value.kind}" * bool(
        value.kind
    )


def material_rows(material: Material) -> list[list[str]]:
    """Property, value and source."""
    given = (name for name in PROPERTIES if getattr(material, name) is not None)
    return [[name, _shown(getattr(material, name), unit_of(name)), source_of(material, name)] for name in given]
