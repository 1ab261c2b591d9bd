"""Melting, removal and waves of heat in words."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fem.case.destruction import WEIBULL
from fem.case.schema import Case
from fem.case.values import value_at
from fem.loads.waves import WIDTH, lags_of
from fem.output.failure import Line
from fem.output.text import show
from fem.solver.fields import Fields
from fem.solver.solution import Solution

_STEEP = 1.0  # a crater's depth over its width


def _time(event: dict[str, Any]) -> str:
    return show(event["time"], "s", event.get("time_error"))


def melt_lines(case: Case, summary: dict[str, Any]) -> list[Line]:
    if not (melt := summary.get("melt")):
        return []
    depth, width = melt["largest"]["depth"], melt["largest"]["width"]
    if not melt["largest"]["volume"]["value"]:
        return [("Melt", "none", "nothing comes to its melting point")]
    details = [f"{show(width['value'], 'm', width['error'])} at its widest"] if width["value"] else []
    details += [] if case.time.steady else [f"deepest at t = {_time(depth)}"]
    details += [f"solid again at t = {_time(melt['frozen'])}"] if melt["frozen"] else []
    return [("Melt depth", show(depth["value"], "m", depth["error"]), "; ".join(details))]


def removal_lines(case: Case, summary: dict[str, Any]) -> list[Line]:
    if not (own := summary.get("removal")):
        return []
    if not own["onset"]:
        return [("Removed", "nothing", "the face stays below the temperature of removal")]
    flat, lines = len(case.body.coordinates) == 1, [("Removal starts", _time(own["onset"]), "")]
    if solved := [frame for frame, value in enumerate(own["temperature"]) if value or own["speed"][frame]]:
        at = {key: values[solved[-1]] for key, values in own.items() if isinstance(values, list)}
        detail = (
            f"by t = {show(summary['times'][solved[-1]], 's')}, then at {show(at['speed'], 'm/s', at['speed_error'])}"
        )
        if not flat:
            volume = show(at["volume"] * 1e6, "cm³", at["volume_error"] * 1e6)
            detail += f"; {show(at['width'], 'm', at['width_error'])} wide, {volume}"
        lines.append(("Depth removed", show(at["depth"], "m", at["depth_error"]), detail))
        if energy := at["energy_per_volume"]:
            lines.append(
                ("Energy per volume", show(energy, "J/m^3", at["energy_per_volume_error"]), "of all heat put in")
            )
        if at["flake_thickness"]:
            detail = f"by Weibull's criterion; the median flake is {show(at['flake_thickness'], 'm', digits=2)} thick"
            lines.append(("Spalls at", show(at["temperature"], "K"), detail))
    for name, event in own["gone"].items():
        if event and name != case.layers[-1].name:
            lines.append((f"{name} is {'gone' if flat else 'pierced'}", _time(event), ""))
    return lines + ([("Burns through", _time(own["burn_through"]), "")] if own["burn_through"] else [])


def _of_melt(solution: Solution, melt: dict[str, Any]) -> Iterator[str]:
    case, parts = solution.case, [part for part in solution.case.parts if part.melt]
    if not melt["largest"]["volume"]["value"]:
        return
    shape = "" if len(case.body.coordinates) == 1 else " and the melt's own displacement"
    yield (
        f"The melt stays in place and only conducts. Stress jumps where it ends, so the cells there{shape} are not "
        "held to the tolerance, and the stress peaks leave them out."
    )
    if melt["freezes"] is not None:
        material = parts[0].material
        rate = value_at(material.youngs_modulus, case.rest) * value_at(material.expansion, case.rest)
        yield (
            f"From t = {show(melt['freezes'], 's', digits=3)} melt freezes again. Temperatures hold, but stress and "
            "displacement are outside the model: what freezes is given back its old stress-free state. In truth it "
            f"starts free of stress, and {material.name} gains some {show(100 * rate, 'Pa', digits=2)} of tension for "
            "each 100 K that it cools, until it cracks or yields."
        )
    if shape and solution.loads.pushes:
        yield "A pressure that is uneven over the melt would blow it away; [removal] follows that."


def _of_removal(solution: Solution, summary: dict[str, Any]) -> Iterator[str]:
    case, own = solution.case, summary["removal"]
    if own["onset"]:
        yield (
            "The removal follows from a heat balance, in which all that reaches its temperature leaves at once. "
            "Measured rates are several times lower, so take it as an upper bound."
        )
    if len(case.body.coordinates) > 1 and (pierced := own["gone"][case.layers[0].name]):
        more = "; use a plate to go on into the next layer" * (len(case.layers) > 1)
        yield f"The crater goes through {case.layers[0].name!r} at t = {_time(pierced)}. Later frames are null{more}."
    elif own["burn_through"]:
        yield f"The plate burns through at t = {_time(own['burn_through'])}. Later frames have no body, and are null."
    if any(width and depth > _STEEP * width for depth, width in zip(own["history"]["depth"], own["history"]["width"])):
        yield "The crater is deeper than wide. The loads are those on a flat face; a jet in a hole flows otherwise."
    if case.removal and case.removal.temperature == WEIBULL and own["onset"]:
        kept = [part.name for part in case.parts if not part.given[0].weibull]
        yield from [f"{', '.join(map(repr, kept))} has no weibull, and so does not spall."] * bool(kept)


def destruction_warnings(solution: Solution, summary: dict[str, Any]) -> Iterator[str]:
    case, fields = solution.case, solution.fields
    yield from _of_melt(solution, summary["melt"]) if summary["melt"] else ()
    yield from _of_removal(solution, summary) if summary["removal"] else ()
    if case.relaxes and isinstance(fields, Fields) and any(own.any() for own in fields.fronts or ()):
        yield (
            f"Temperature and stress jump at the front of the wave of heat. Within {WIDTH:.0%} of the way that it has "
            "come they are not held to the tolerance, and count in the peaks and margins only where they stand far "
            "out. Their ± there is as large as the jump, which doubles where it meets an insulated face."
        )
        lagging = (own for own, block in zip(fields.fronts or (), fields.mesh.blocks) if lags_of(case)[block.region])
        if (filled := np.concatenate(list(lagging)).all(axis=0)).any():
            yield (
                f"By t = {show(solution.times[filled.argmax()], 's')} the zones of the fronts fill every layer with a "
                "relaxation time. The tolerance then holds nowhere in them, even if it reads as met; go by each ±."
            )
    for probe, values in zip(case.probes, solution.probes.states[:, 0] if case.removal else ()):
        solved = np.array(summary["removal"]["speed"], float) >= 0
        if (gone := np.isnan(values) & solved).any():
            yield f"Probe {probe.name!r} is removed by t = {show(solution.times[gone.argmax()], 's')}, and reads null."
