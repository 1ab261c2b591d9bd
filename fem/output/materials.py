"""A material in words."""

from fem.case.material import PROPERTIES, Material, source_of, unit_of
from fem.case.values import Curve
from fem.output.text import show


def material_rows(material: Material) -> list[list[str]]:
    """Property, value and source."""
    rows = []
    for name in (name for name in PROPERTIES if getattr(material, name) is not None):
        value, unit = getattr(material, name), unit_of(name)
        if isinstance(value, Curve):
            ends = f"{show(value.value[0], unit, digits=5)} to {show(value.value[-1], unit, digits=5)}"
            text = f"{ends} over {value.temperature[0]:.0f} to {value.temperature[-1]:.0f} K" + (
                f", {value.kind}" if value.kind else ""
            )
        else:
            text = show(value, unit, digits=6)
        rows.append([name, text, source_of(material, name)])
    return rows
