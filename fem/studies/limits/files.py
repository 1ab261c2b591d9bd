"""A limit map as JSON, CSV and words."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from fem._version import __version__
from fem.case.schema import FORMAT
from fem.limits.criteria import LIMITS, stated_limits
from fem.limits.fracture.gauges import FRACTURES
from fem.limits.mapping import LimitMap
from fem.output.ranking import ranked
from fem.output.text import plain, show, show_range, to_json, write_csv
from fem.output.units import display_unit
from fem.output.verdict import CLOSE, Verdict
from fem.output.wording import Table

_BOUNDLESS = 1e15
_MOST_LAYERS = 2  # that get a column, besides those that set the safe load


def limit_summary(found: LimitMap) -> dict[str, Any]:
    case, loading, window = found.case, found.loading, found.compression[found.spalls]
    overall = {limit: found.overall(limit) for limit in ("melting", "tension", *(limit for limit, _ in found.cracks))}
    stated, spalled = stated_limits(case), found.curve(("spall", 0))
    layers = {
        part.name: {
            limit: found.curve((limit, region))
            for limit in (*LIMITS, *(own for own, at in found.cracks if at == region))
        }
        for region, part in enumerate(case.parts)
    }
    return plain(
        {
            "format": FORMAT,
            "version": __version__,
            "title": case.title,
            "criteria": case.limits.criteria,
            "load": {"name": loading.name, "unit": loading.unit, "value": loading.size, "with": loading.others},
            "times": found.times,
            "depths": found.depths,
            **{limit: loads for limit, (loads, _) in overall.items()},
            "compression": found.compression,
            "spall_by_temperature": spalled[0] if case.limits.spall_temperature else None,
            "weibull": found.weibull,
            "errors": {limit: errors for limit, (_, errors) in overall.items()}
            | {"compression": [found.curve(("depth", index))[1] for index in range(len(found.depths))]}
            | ({"spall_by_temperature": spalled[1]} if case.limits.spall_temperature else {}),
            **{
                key: {name: {limit: curve[which] for limit, curve in own.items()} for name, own in layers.items()}
                for which, key in enumerate(("layers", "layer_errors"))
            },
            "unstated": {
                part.name: [limit for limit in LIMITS if (region, limit) not in stated]
                for region, part in enumerate(case.parts)
            },
            "safe": found.safe(),
            "would_yield": found.yielding,
            "spalls": found.spalls,
            "spalling_window": [window.min(), window.max()] if len(window) else None,
            "thickest_flake": found.thickest_flake(),
            "specific_energy": found.specific_energy,
            "least_specific_energy": found.least_energy(),
            "warnings": ranked(found.warnings),
            "seconds": {"solve": found.seconds},
            "case": case.to_dict(),
        }
    )


def safe_load(summary: dict[str, Any]) -> Verdict:
    """Up to the map's last time, against the case's own load."""
    safe, unit, given = summary["safe"], summary["load"]["unit"], summary["load"]["value"]
    load, limit, layer = (safe[key][-1] for key in ("load", "limit", "layer"))
    until = f"for {show(summary['times'][-1], 's', digits=3)}"
    if load is None:
        return Verdict("unknown", f"No limit is found {until}", "That does not show that any load is safe; see below.")
    first = f"{limit}{f' in {layer}' * bool(layer)}"
    if not load and summary["layers"].get(layer, {}).get(limit, [0])[-1]:
        reason = f"The load that reaches {first} is lost in its error; lower [accuracy] tolerance."
        return Verdict("unknown", f"No load is sure to be safe {until}", reason)
    if not load:
        reason = f"With the heating off, the case's other loads reach {first}. Some heating may relieve that, which "
        reason += "this map does not look for: run the case at the load that you have in mind."
        return Verdict("fails", f"A limit is passed with no heating at all, within {until[4:]}", reason)
    step = 10.0 ** (math.floor(math.log10(load / (scale := display_unit(unit, load).scale))) - 2) * scale
    amount = show(math.floor(load / step) * step, unit, size=load, digits=3) if unit else f"{load:.3g} times the load"
    reason = f"Above that, the first limit is {first}. The case's own load is {show(given / load, digits=3)} times it."
    if others := summary["load"]["with"]:
        names = ", ".join(map(repr, others[:4])) + " and the rest" * (len(others) > 4)
        reason += f" This is the load of {summary['load']['name']!r}, with {names} scaled in step."
    reason += " It has no factor of safety, and only the limits that the materials state are checked."
    level = "fails" if given >= load else "doubtful" if given > CLOSE * load else "holds"
    if yielding := summary["would_yield"]:
        answer = f"No limit of this map up to {amount} {until}, but {' and '.join(yielding)} would yield sooner"
        return Verdict("fails" if level == "fails" else "doubtful", answer, reason)
    if bare := [name for name, own in summary["unstated"].items() if {"tension", "compression"} <= set(own)]:
        reason += f" The stress in {', '.join(bare)} is not checked against any strength."
        level = "unknown" if level == "holds" else level
        return Verdict(level, f"Safe up to {amount} {until}, as far as it is checked", reason)
    return Verdict(level, f"Safe up to {amount} {until}", reason)


def _onsets(summary: dict[str, Any]) -> list[tuple[str, str, str]]:
    own = summary.get("weibull") or {"temperature": ()}
    if not (warm := list(filter(None, own["temperature"]))):
        return []
    flakes = (show(pick(filter(None, own["flake_thickness"])), "m", digits=2) for pick in (min, max))
    span = show_range(min(warm), max(warm), "K")
    return [("Weibull spalling", span, f"over this map's loads, with median flakes of {' to '.join(flakes)}")]


def limit_headlines(summary: dict[str, Any]) -> list[tuple[str, str, str]]:
    unit, window, flake, energy = (
        summary["load"]["unit"],
        summary["spalling_window"],
        summary["thickest_flake"],
        summary["least_specific_energy"],
    )
    if not window:
        reached = any(load for row in summary["compression"] for load in row)
        cause = "the body melts or cracks first" if reached else "no load brings a stated strength in compression"
        detail = f"at the depths of this map, from {show(min(summary['depths']), 'm', digits=3)}, {cause}"
        return [("Spalling window", "none", detail), *_onsets(summary)]
    lines = [
        (
            "Spalling window",
            f"{show(window[0], unit, digits=3)} to {show(window[1], unit, digits=3)}",
            "over the times and depths of this map",
        ),
        (
            "Thickest flake",
            "at least " * flake["at_least"] + show(flake["depth"], "m", digits=2),
            f"near {show(flake['load'], unit, digits=2)} and t = {show(flake['time'], 's', digits=2)}",
        ),
    ]
    if energy:
        detail = (
            f"a {show(energy['depth'], 'm', digits=2)} flake at {show(energy['load'], unit, digits=3)}, t = "
            f"{show(energy['time'], 's', digits=3)}"
        )
        lines.append(("Least specific energy", show(energy["value"], "J/m^3", digits=3), detail))
    return lines + _onsets(summary)


def _never(summary: dict[str, Any], limit: str, layers: Iterable[str]) -> str:
    """What it means that no load reaches a limit in these layers."""
    lacking = [limit in summary["unstated"][name] for name in layers]
    return "not stated" if all(lacking) else "none, where stated" if any(lacking) else "none"


def _tabled_layers(summary: dict[str, Any]) -> list[str]:
    layers = summary["layers"]
    weakest = sorted(layers, key=lambda name: layers[name]["compression"][-1] or math.inf)[:_MOST_LAYERS]
    return [name for name in layers if name in weakest or name in summary["safe"]["layer"]]


def left_out(summary: dict[str, Any]) -> str:
    """A sentence, if the table lacks some layers."""
    lacking = len(_tabled_layers(summary)) < len(summary["layers"])
    return "Only the weakest layers are shown; the safe load covers all, and limits.csv lists them." * lacking


def limit_table(summary: dict[str, Any]) -> Table:
    """It has the limit that sets the safe load."""
    unit, errors, layers = summary["load"]["unit"], summary["errors"], summary["layers"]
    columns = [
        (limit, summary[limit], errors[limit], _never(summary, limit, layers))
        for limit in ("melting", "tension", *FRACTURES)
        if limit in summary
    ]
    for name in _tabled_layers(summary):
        loads, doubts = (summary[key][name]["compression"] for key in ("layers", "layer_errors"))
        columns.append((f"compression in {name}", loads, doubts, _never(summary, "compression", [name])))
    for row in sorted({0, len(summary["depths"]) // 2, len(summary["depths"]) - 1}):
        name, never = show(summary["depths"][row], "m", digits=3), _never(summary, "compression", layers)
        columns.append((f"compression at {name}", summary["compression"][row], errors["compression"][row], never))
    if summary["spall_by_temperature"]:
        columns.append(("spall temperature", summary["spall_by_temperature"], errors["spall_by_temperature"], "none"))
    if weibull := summary.get("weibull"):
        columns.append(("Weibull spalling", weibull["load"], weibull["load_error"], "none"))
    chosen = sorted(set(np.linspace(0, len(summary["times"]) - 1, 8).round().astype(int).tolist()))
    known = [load for _, loads, _, _ in columns for load in loads if load and load < _BOUNDLESS]
    size = float(np.median(known)) if known else None  # so that all have one unit
    rows = [
        [
            show(summary["times"][at], "s", digits=3),
            *(
                never if loads[at] is None else _load(loads[at], unit, own[at], size)
                for _, loads, own, never in columns
            ),
        ]
        for at in chosen
    ]
    return [
        f"Load in {display_unit(unit, size or 1).name}, by" if unit else "Factor on the load, by",
        *(own[0] for own in columns),
    ], rows


def _load(load: float, unit: str, error: float | None, size: float | None) -> str:
    """Without its unit, which the table's head has."""
    if load > _BOUNDLESS:
        return "none in practice"
    text = show(load, unit, max(error, 1e-4 * load) if load and error else None, size or 1)
    return text.removesuffix(display_unit(unit, size or 1).name).strip()


def write_limit_files(folder: Path, summary: dict[str, Any]) -> None:
    (folder / "limits.json").write_text(to_json(summary), encoding="ascii")
    times, depths = summary["times"], summary["depths"]
    columns = {name: summary[name] for name in ("melting", "tension", "spall_by_temperature") if summary[name]}
    columns |= {f"{limit}.{name}": loads for name, layer in summary["layers"].items() for limit, loads in layer.items()}
    columns |= {f"weibull.{name}": values for name, values in (summary["weibull"] or {}).items()}
    write_csv(folder / "limits.csv", ["time", *columns], zip(times, *columns.values()))
    tables = summary["compression"], summary["errors"]["compression"], summary["spalls"], summary["specific_energy"]
    rows = (
        [depth, time, *(table[row][at] for table in tables)]
        for row, depth in enumerate(depths)
        for at, time in enumerate(times)
    )
    write_csv(folder / "compression.csv", ["depth", "time", "load", "load_error", "spalls", "specific_energy"], rows)
