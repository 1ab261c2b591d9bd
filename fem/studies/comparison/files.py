"""A comparison with measured fringes as JSON, arrays, VTK and words."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from fem._types import Array
from fem.optics.photograph import Photograph
from fem.optics.unwrapping import Unwrapped
from fem.output.text import show, show_point, to_json, write_csv
from fem.output.units import difference_of
from fem.output.vtk import write_image
from fem.output.wording import Table


@dataclass(frozen=True)
class Compared:
    """Maps on the pixels of `photograph`. Displacements are in metres along the sensitivity vector."""

    photograph: Photograph
    original: Photograph
    phase: Array  # the model's, with the fitted piston and tilt
    computed: Array
    residual: Array
    unwrapped: Unwrapped | None  # the measured phase, with no help from the model


@dataclass(frozen=True)
class Recorded:
    times: Array
    measured: Array
    computed: Array


def verdict_line(summary: dict[str, Any]) -> str:
    if not summary["agrees"]:
        return f"The model does NOT agree with the measurement: {summary['reason']}"
    count = len(summary["anomalies"])
    flipped = any("SIGN IS REVERSED" in own for own in summary["warnings"])
    return (
        "The model agrees with the measurement"
        + ", but only with the phase's sign reversed" * flipped
        + (f", apart from {count} anomal{'y' if count == 1 else 'ies'}" if count else "")
    )


def fit_table(summary: dict[str, Any]) -> Table:
    rows = [
        [
            path,
            show(own["value"], own["unit"], own["uncertainty"]) + " (not determined)" * (own["uncertainty"] is None),
            show(own["start"], own["unit"]),
        ]
        for path, own in summary["fitted"].items()
    ]
    return ["Parameter", "fitted, ± one standard deviation", "start"], rows


def record_table(summary: dict[str, Any]) -> Table:
    rows = [
        [
            f"{own['quantity']} at {own['probe']}",
            str(own["count"]),
            *(show(own[key], difference_of(own["unit"]), digits=2) for key in ("residual_rms", "noise", "systematic")),
            "agrees" if own["agrees"] else "does NOT agree",
        ]
        for own in summary["records"]
    ]
    return ["Record", "values", "residual, RMS", "noise", "systematic", ""], rows


def anomaly_table(summary: dict[str, Any]) -> Table:
    rows = [
        [
            str(number),
            show_point(np.round(own["at"], 4).tolist(), "xy"),
            f"{own['size'] * 1e3:.1f} by {own['width'] * 1e3:.1f} mm",
            show(own["height"], "m", digits=2),
            own["kind"],
        ]
        for number, own in enumerate(summary["anomalies"], 1)
    ]
    return ["Anomaly", "place", "size", "height", "shaped like"], rows


def write_comparison(folder: Path, summary: dict[str, Any], pictures: list[Compared], records: list[Recorded]) -> None:
    (folder / "comparison.json").write_text(to_json(summary), encoding="ascii")
    if summary["fitted"] and summary["agrees"]:
        (folder / "fitted.toml").write_text(tomli_w.dumps(summary["case"]), encoding="utf-8")
    for number, own in enumerate(records, 1):
        write_csv(folder / f"record-{number}.csv", list(vars(own)), np.column_stack(list(vars(own).values())).tolist())
    for number, picture in enumerate(pictures, 1):
        x, y = np.moveaxis(picture.photograph.points(), -1, 0)
        maps = {
            "measured": picture.computed + picture.residual,
            "computed": picture.computed,
            "residual": picture.residual,
        }
        phases = (
            {}
            if picture.unwrapped is None
            else {
                "wrapped_phase": np.angle(picture.photograph.signal),
                "unwrapped_phase": picture.unwrapped.phase,
                "quality": picture.unwrapped.quality,
            }
        )
        arrays: dict[str, Any] = {
            name: values.astype(np.float32) for name, values in ({"x": x, "y": y} | maps | phases).items()
        }
        np.savez(folder / f"measured-{number}.npz", **arrays)
        if np.isfinite(picture.residual).any():
            write_image(folder / f"measured-{number}.vtu", x, y, maps)
