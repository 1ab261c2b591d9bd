"""A sweep as JSON, tidy CSV tables and words."""

import json
from pathlib import Path
from typing import Any

from fem.limits.criteria import LIMITS
from fem.output.text import show, to_json, write_csv
from fem.output.wording import Table


def flat_row(own: dict[str, Any]) -> dict[str, Any]:
    """One case's results, each under its column's name. Probes are at the last frame."""
    row = {
        path: json.dumps(value) if isinstance(value, list | dict) else value
        for path, value in own["parameters"].items()
    }
    row |= {"status": "failed" if own["error"] else "ok", "error": own["error"]}
    if own["error"]:
        return row
    first = own["first_limit"] or {}
    row |= {
        "tolerance_met": own["accuracy"]["met"],
        "melted": any(m["melting"] and m["melting"]["reached"] for m in own["margins"].values()),
    }
    row |= {
        f"first_limit{suffix}": first.get(key)
        for suffix, key in (("", "limit"), (".layer", "layer"), (".time", "time"))
    }
    for kind in "extreme", "peak":
        for name, peak in own[kind + "s"].items():
            row |= {
                f"{kind}.{name}": peak["value"],
                f"{kind}.{name}.error": peak["error"],
                f"{kind}.{name}.singular": peak["singular"],
            }
    row |= {
        f"margin.{name}.{limit}": layer[limit]["margin"]
        for name, layer in own["margins"].items()
        for limit in LIMITS
        if layer[limit]
    }
    row |= {f"margin.{name}.boiling": cooling["margin"] for name, cooling in own["boiling"].items()}
    if melt := own.get("melt"):
        row |= {f"melt.{name}": size["value"] for name, size in melt["largest"].items()}
    if removal := own.get("removal"):
        row |= {f"removal.{name}": removal[name][-1] for name in ("depth", "speed", "volume", "width")}
        row |= {f"removal.{name}": removal[name] and removal[name]["time"] for name in ("onset", "burn_through")}
    row |= {
        f"probe.{name}.{quantity}": values[-1]
        for name, probe in own["probes"].items()
        for quantity, values in probe.items()
    }
    return row | {"warnings": " | ".join(own["warnings"])}


def sweep_table(summary: dict[str, Any], most: int = 25) -> Table:
    rows = []
    for own in summary["cases"][:most]:
        values = [
            show(value, summary["parameters"][path]) if isinstance(value, float) else str(value)
            for path, value in own["parameters"].items()
        ]
        if own["error"]:
            rows.append([*values, "failed", "", ""])
            continue
        peaks = [
            show(own["extremes"][name]["value"], unit, own["extremes"][name]["error"])
            for name, unit in (("temperature", "K"), ("von_mises", "Pa"))
        ]
        first = own["first_limit"]
        peaks[1] += " (singular)" * own["extremes"]["von_mises"]["singular"]
        rows.append(
            [
                *values,
                *peaks,
                f"{first['limit']} in {first['layer']} at {show(first['time'], 's', digits=3)}" if first else "none",
            ]
        )
    header = [*summary["parameters"], "hottest", "von Mises", "first limit"]
    return header, rows + [[f"and {len(summary['cases']) - most} more", *[""] * (len(header) - 1)]] * (
        len(summary["cases"]) > most
    )


def write_sweep_files(folder: Path, summary: dict[str, Any]) -> None:
    (folder / "sweep.json").write_text(to_json(summary), encoding="ascii")
    rows = [flat_row(own) for own in summary["cases"]]
    columns = list(dict.fromkeys(name for row in rows for name in row))
    write_csv(
        folder / "sweep.csv",
        ["case", *columns],
        ([number, *map(row.get, columns)] for number, row in enumerate(rows, 1)),
    )
