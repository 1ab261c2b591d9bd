"""Unwraps each picture by itself."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fem._types import Array
from fem._version import __version__
from fem.case.files import load, read_document
from fem.case.reading.reader import Origin, keyed_fields
from fem.case.requests import Hologram
from fem.case.schema import FORMAT, Case
from fem.errors import InputError
from fem.optics import unwrapping
from fem.optics.fringes import radians_per_metre
from fem.optics.phase_maps import USUAL_RANGES
from fem.optics.photograph import Photograph, read_photograph
from fem.output.text import plain
from fem.studies.study import Study
from fem.studies.unwrapping.files import write_unwrapped

# A case must have a body, though none is solved.
_ANY_BODY = {
    "body": {"shape": "disc", "radius": 1.0},
    "layer": [{"material": "copper", "thickness": 1.0}],
    "heat": [{"type": "flux", "value": 1.0}],
    "time": {"at": [1.0]},
}


def _case_of(names: list[str], keys: dict[str, Any]) -> Case:
    optical = {key: keys.pop(key) for key in keyed_fields(Hologram()) if key in keys}
    if len(names) == 1 and names[0].casefold().endswith(".toml"):
        changes = {f"hologram.{key}": own for key, own in optical.items()}
        return load(names[0], changes | {f"measurement.*.{key}": own for key, own in keys.items()})
    if len(names) == 2:
        raise InputError("unwrap: two pictures give no phase; give one, or at least three phase-stepped frames")
    usual: dict[str, Any] = {} if "pixels" in keys else {"pixel_size": 1.0}
    usual |= {"steps": np.linspace(0, 360, len(names), endpoint=False).tolist()} if len(names) > 1 else {}
    tables = {"hologram": optical, "measurement": [usual | keys | {"image": names}]}
    return read_document(_ANY_BODY | tables, Origin("unwrap"))


def _maps(case: Case, photograph: Photograph) -> dict[str, Array]:
    found, points = unwrapping.unwrap(photograph.signal, photograph.usable), photograph.points()
    phase = (photograph.item.sign or 1) * found.phase
    if np.isfinite(phase).any():
        edge = np.isfinite(phase) & ~np.pad(np.isfinite(phase)[2:-2, 2:-2], 2)
        phase -= np.median(phase[edge if edge.any() else np.isfinite(phase)])
        if not photograph.has_phase:
            phase *= np.sign(np.nanmax(phase) + np.nanmin(phase))
    scale = radians_per_metre(case.hologram, points)
    return {"x": points[..., 0], "y": points[..., 1], "displacement": phase / scale, "phase": phase} | {
        "quality": found.quality,
        "mask": np.isfinite(phase),
    }


def _entry(photograph: Photograph, maps: dict[str, Array]) -> dict[str, Any]:
    phase, displacement = (maps[key][maps["mask"]] for key in ("phase", "displacement"))
    return {
        "image": photograph.item.image[0],
        "fringes": np.ptp(phase) / 2 / np.pi if len(phase) else None,
        "range": np.ptp(displacement) if len(phase) else None,
        "lost": 1 - maps["mask"][photograph.usable].mean(),
        "signed": photograph.has_phase,
        "steps": photograph.item.steps,
        "phase_range": photograph.phase_range,
    }


def _warnings(case: Case, entry: dict[str, Any]) -> Iterator[str]:
    name = Path(entry["image"]).name
    if entry["lost"] > unwrapping.NOTABLE_LOSS:
        yield f"{name}: {entry['lost']:.1%} of it cannot be unwrapped safely, and is NaN; it may hold more fringes."
    if entry["phase_range"] not in (None, *USUAL_RANGES, *(own.phase_range for own in case.measurements)):
        yield f"{name}: a turn is taken to be {entry['phase_range']}; set phase_range if that is wrong."
    if not entry["signed"]:
        yield (
            f"{name}: brightness alone gives no sign, and may turn a slope into a ridge where fringes are sparse. "
            "Check the map against the picture. If this is a phase map, set kind=phase."
        )
    if case.hologram.shear:
        yield f"{name}: the map is the difference of the displacement across the shear."


def unwrap(pictures: str | os.PathLike[str] | Sequence[str | os.PathLike[str]], /, **keys: Any) -> Study:
    """A map of displacement from one picture, from phase-stepped frames, or from each measurement of a case file.
    `keys` are those of [[measurement]] and [hologram]."""
    names = [os.fspath(own) for own in ([pictures] if isinstance(pictures, str | os.PathLike) else pictures)]
    case = _case_of(names, keys)
    if not case.measurements:
        raise case.origin.error(("measurement",), "is missing; add a [[measurement]] table, or name the pictures")
    for index, item in enumerate(case.measurements):
        if item.kind == "time-average":
            raise case.origin.error(("measurement", index, "kind"), "such fringes need a model; use compare")
    photographs = [read_photograph(own, case.origin, ("measurement", i)) for i, own in enumerate(case.measurements)]
    maps = [_maps(case, own) for own in photographs]
    entries = plain(list(map(_entry, photographs, maps)))
    warnings = [text for own in entries for text in _warnings(case, own)]
    summary = {"format": FORMAT, "version": __version__, "pictures": entries, "warnings": warnings}

    def write(folder: Path, report: bool) -> None:
        write_unwrapped(folder, summary, maps)
        if report:
            from fem.studies.unwrapping.report import write_unwrap_report

            write_unwrap_report(folder, summary, photographs, maps)

    return Study(summary, "unwrapped", write)
