"""The files of one run."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from fem._types import Array
from fem.case.quantities import quantities_of
from fem.optics.fringes import sensitivity, unresolved_share
from fem.optics.surface import Surface, has_surface
from fem.output.folder import file_names
from fem.output.run import archive
from fem.output.text import to_json, write_csv
from fem.output.vtk import write_series
from fem.solver.fields import Sample
from fem.solver.solution import Frames

_ERRORS = ["temperature_error", "displacement_error", "stress_error"]


def _table(sample: Sample, quantities: tuple[str, ...]) -> Array:
    """[point, frame, column]"""
    return np.stack([*map(sample.value, quantities), *sample.errors.swapaxes(0, 1)], axis=-1)


def _write_tables(frames: Frames, folder: Path) -> None:
    case, times = frames.case, frames.times.tolist()
    quantities = quantities_of(case.body.coordinates)
    table = _table(frames.probes, quantities).tolist()
    rows = ([time, probe.name, *values] for probe, own in zip(case.probes, table) for time, values in zip(times, own))
    write_csv(folder / "probes.csv", ["time", "probe", *quantities, *_ERRORS], rows)
    for name, (_, distances, sample) in zip(file_names(line.name for line in case.lines), frames.lines()):
        places = np.column_stack([distances, sample.points]).tolist()
        table = _table(sample, quantities).swapaxes(0, 1).tolist()
        rows = ([time, *place, *values] for time, own in zip(times, table) for place, values in zip(places, own))
        write_csv(
            folder / "lines" / f"{name}.csv", ["time", "distance", *case.body.coordinates, *quantities, *_ERRORS], rows
        )


def write_run(
    folder: Path,
    frames: Frames,
    exposure: Frames | None,
    summary: dict[str, Any],
    report: bool,
    progress: Callable[[str], None],
) -> list[str]:
    """Returns the warnings, with any about the fringes added."""
    progress("writing the fields")
    write_series(frames, folder)
    _write_tables(frames, folder)
    archive.save(folder / "solution.npz", frames, exposure)
    warnings, picture = list(summary["warnings"]), None
    if has_surface(frames):
        surface = Surface(frames)
        x, y, displacement = surface.grid()
        np.savez(folder / "surface.npz", x=x, y=y, times=frames.times, displacement=displacement)
        vector = sensitivity(frames.case.hologram).astype(np.float32)
        phases = displacement @ vector
        if exposure:
            phases -= (
                Surface(exposure)(np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2))[..., 0].reshape(
                    len(y), len(x), 3
                )
                @ vector
            )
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

        write_report(folder, frames, summary, picture, progress)
    return warnings
