"""The files of one run."""

from pathlib import Path
from typing import Any

import numpy as np

from fem._types import Array
from fem.case.quantities import LASTING, LIQUID, Family, quantities_of, reported_of
from fem.case.schema import Case
from fem.limits.fracture.column import against_depth
from fem.limits.fracture.gauges import is_layered_plate
from fem.optics.surface import has_surface
from fem.output.compact import LARGE, rounded, save_arrays
from fem.output.folder import file_names
from fem.output.run import archive
from fem.output.run.holograms import Fringes, Holograms
from fem.output.text import write_csv
from fem.output.vtk import write_series
from fem.solver.fields import Fields
from fem.solver.readings import Histories, Readings
from fem.solver.solution import Frames

_ERRORS = ["temperature_error", "displacement_error", "stress_error"]


def _columns(case: Case) -> list[str]:
    stored = quantities_of(case.body.coordinates)
    lasting = [name + ending for name in LASTING * case.inelastic + (LIQUID,) * case.melts for ending in ("", "_error")]
    return [
        *stored,
        *_ERRORS,
        *reported_of(case.body.coordinates)[len(stored) :],
        "heat_flux_error",
        "strain_error",
        *lasting,
    ]


def _table(readings: Readings) -> Array:
    """[point, frame, column]"""
    columns = (
        readings.error(own) if own.endswith("_error") else readings.value(own) for own in _columns(readings.case)
    )
    return np.stack(list(columns), axis=-1)


def _write_probes(path: Path, times: Array, readings: Readings) -> None:
    probes = readings.case.probes
    table = _table(readings) if probes else ()
    rows = (
        [time, probe.name, *values.tolist()]
        for probe, own in zip(probes, table)
        for time, values in zip(times.tolist(), own)
    )
    write_csv(path, ["time", "probe", *_columns(readings.case)], rows)


def _write_tables(frames: Frames, folder: Path) -> None:
    case, times = frames.case, frames.times.tolist()
    _write_probes(folder / "probes.csv", frames.times, frames.probe_readings)
    if isinstance(frames.fields, Fields) and is_layered_plate(case):
        depths, energies = (own.tolist() for own in against_depth(case, frames.fields))
        released = ([time, *pair] for time, own in zip(times, zip(*energies)) for pair in zip(depths, own))
        write_csv(folder / "peeling.csv", ["time", "depth", "energy_release_rate"], released)
    for name, (_, distances, readings) in zip(file_names(line.name for line in case.lines), frames.lines()):
        places = np.column_stack([distances, readings.sample.points]).tolist()
        table = _table(readings).swapaxes(0, 1).tolist()
        rows = ([time, *place, *values] for time, own in zip(times, table) for place, values in zip(places, own))
        write_csv(folder / "lines" / f"{name}.csv", ["time", "distance", *case.body.coordinates, *_columns(case)], rows)


def _write_surface(path: Path, holograms: Holograms, error: float) -> None:
    x, y, displacement = holograms.grid
    if large := displacement.size > LARGE:
        # With the frames and rows first in memory, neighbouring values are alike and compress better.
        displacement = np.asfortranarray(np.stack([rounded(own, error) for own in displacement]))
    save_arrays(path, {"x": x, "y": y, "times": holograms.frames.times, "displacement": displacement}, large)


def write_fields(folder: Path, frames: Frames, exposure: Frames | None, errors: Array, report: bool) -> Fringes | None:
    """All that owes nothing to the summary. `errors` are the relative ones of the three families."""
    write_series(frames, folder, errors)
    _write_tables(frames, folder)
    if not has_surface(frames):
        return None
    holograms = Holograms(frames, exposure)
    _write_surface(folder / "surface.npz", holograms, errors[Family.DISPLACEMENT])
    for name, content in holograms.files().items() if report else ():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_bytes(content)
    return holograms.shown()


def write_findings(
    folder: Path, frames: Frames, exposure: Frames | None, histories: Histories | None, summary: dict[str, Any]
) -> None:
    for name in (name for name in ("melt", "removal") if summary.get(name)):
        write_csv(folder / f"{name}.csv", list(summary[name]["history"]), zip(*summary[name]["history"].values()))
    if histories:
        _write_probes(folder / "histories.csv", *histories)
    archive.save(folder / "solution.npz", frames, exposure, histories)
