"""The files of one run."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from fem._types import Array
from fem.case.quantities import LASTING, LIQUID, quantities_of, reported_of
from fem.case.schema import Case
from fem.limits.fracture.column import against_depth
from fem.limits.fracture.gauges import is_layered_plate
from fem.optics.fringes import phase_at, sensitivity, unresolved_share
from fem.optics.surface import Surface, has_surface
from fem.output.folder import file_names
from fem.output.run import archive
from fem.output.text import to_json, write_csv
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


def write_run(
    folder: Path,
    frames: Frames,
    exposure: Frames | None,
    histories: Histories | None,
    summary: dict[str, Any],
    report: bool,
    progress: Callable[[str], None],
) -> list[str]:
    """Returns the warnings, with any about the fringes added."""
    progress("writing the fields")
    write_series(frames, folder)
    _write_tables(frames, folder)
    for name in (name for name in ("melt", "removal") if summary.get(name)):
        write_csv(folder / f"{name}.csv", list(summary[name]["history"]), zip(*summary[name]["history"].values()))
    if histories:
        _write_probes(folder / "histories.csv", *histories)
    archive.save(folder / "solution.npz", frames, exposure, histories)
    warnings, picture = list(summary["warnings"]), None
    if has_surface(frames):
        surface = Surface(frames)
        x, y, displacement = surface.grid()
        np.savez(folder / "surface.npz", x=x, y=y, times=frames.times, displacement=displacement)
        hologram, points = frames.case.hologram, np.stack(np.meshgrid(x, y), axis=-1)

        def seen(own: Surface) -> Array:
            return phase_at(hologram, own, points.reshape(-1, 2)).T.reshape(-1, len(y), len(x)).astype(np.float32)

        vector = sensitivity(hologram, points).astype(np.float32)
        phases = seen(surface) if hologram.shear else np.einsum("f...a,...a->f...", displacement, vector)
        phases -= seen(Surface(exposure)) if exposure else 0.0
        share = max(map(unresolved_share, phases))
        if share > 1e-3 and not any("finer than the pixels" in warning for warning in warnings):
            warnings.append(
                f"Fringes are finer than the pixels in up to {share:.1%} of the picture, which is drawn grey there; "
                "raise [hologram] pixels, or bring reference_time closer to the frames."
            )
        picture = surface.bounds, phases
        del displacement
    summary = summary | {"warnings": warnings}
    (folder / "summary.json").write_text(to_json(summary), encoding="ascii")
    if report:
        from fem.output.run.report import write_report  # matplotlib takes longer to import than most solves

        write_report(folder, frames, histories, summary, picture, progress)
    return warnings
