"""The drawing of a case's body, and its legend."""

from itertools import cycle

from fem.case.bodies import Tube
from fem.case.heat import Boiling, Convection, Radiation, Temperature
from fem.output.description import describe
from fem.output.sketch.drawing import FILLS, Entry, Sketch
from fem.output.sketch.layered import draw_layered
from fem.output.sketch.meshed import draw_meshed
from fem.solver.solution import Frames

_HEATING, _EXCHANGE = ("#c62839", "#e07b00", "#a3331a", "#d6479f"), ("#1f6fb2", "#00909e", "#7b52ab", "#2a9d4b")
_HOLDING, _FLAW = ("#39424e", "#77808c"), "#6b3fa0"


def sketch_of(frames: Frames) -> tuple[Sketch, str]:
    """Also its caption."""
    case, sketch = frames.case, Sketch()
    heating, exchange, holding = map(cycle, (_HEATING, _EXCHANGE, _HOLDING))
    for index, piece in enumerate([*case.layers, *case.regions, *case.coatings]):
        sketch.legend.append(Entry("", FILLS[index % len(FILLS)], case.parts[index].name, describe(piece, True)))
    marked = []
    for heat in case.heats:
        colour = next(exchange if isinstance(heat, Convection | Radiation | Boiling | Temperature) else heating)
        about = describe(heat, True, case.body.coordinates in ("xz", "xy"))
        marked.append((heat, sketch.enter(colour, " ".join(dict.fromkeys([heat.type, heat.name])), about)))
    marked += [(own, sketch.enter("#8c564b", "pressure", describe(own, True))) for own in case.pressures]
    marked += [(own, sketch.enter(next(holding), "support", describe(own, True))) for own in case.supports]
    for own in case.defects:
        marked.append((own, sketch.enter(_FLAW, " ".join(dict.fromkeys([own.type, own.name])), describe(own, True))))
    about = describe(case.body, True)
    caption = f"A {case.body.shape}{f' ({about})' * bool(about)}."
    if case.layers and not isinstance(case.body, Tube):
        draw_layered(case, sketch, marked)
        caption += " Thicknesses are not to scale, and arrows show only where a load acts."
    else:
        draw_meshed(case, sketch, frames.body.mesh, marked)
        caption += " Its axis lies below, and its start is on the left." * isinstance(case.body, Tube)
    return sketch, caption + " White dots are probes." * bool(
        case.probes and (case.layers or len(case.probes[0].at) < 3)
    )
