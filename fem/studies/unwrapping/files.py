"""Unwrapped pictures as JSON, arrays, VTK and words."""

from pathlib import Path
from typing import Any

import numpy as np

from fem._types import Array
from fem.output.text import show, to_json
from fem.output.vtk import write_image
from fem.output.wording import Table


def unwrap_table(summary: dict[str, Any]) -> Table:
    rows = [
        [
            Path(own["image"]).name,
            f"steps of {', '.join(f'{step:g}' for step in own['steps'])}°"
            if own["steps"]
            else f"phase, with a turn of {own['phase_range']}"
            if own["phase_range"]
            else "brightness",
            show(own["fringes"], digits=3),
            show(own["range"], "m", digits=3),
            f"{1 - own['lost']:.0%}",
        ]
        for own in summary["pictures"]
    ]
    return ["Picture", "read as", "fringes", "lowest to highest", "unwrapped"], rows


def write_unwrapped(folder: Path, summary: dict[str, Any], maps: list[dict[str, Array]]) -> None:
    (folder / "unwrapped.json").write_text(to_json(summary), encoding="ascii")
    for number, own in enumerate(maps, 1):
        arrays: dict[str, Any] = {
            name: each if name == "mask" else each.astype(np.float32) for name, each in own.items()
        }
        np.savez(folder / f"unwrapped-{number}.npz", **arrays)
        if own["mask"].any():
            shown = {key: own[key] for key in ("displacement", "quality")}
            write_image(folder / f"unwrapped-{number}.vtu", own["x"], own["y"], shown)
