"""Holds a case against its measured interferograms and records."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from fem._types import Array
from fem._version import __version__
from fem.algebra.threads import blas_threads
from fem.case.files import load
from fem.case.quantities import si_unit
from fem.case.schema import FORMAT, Case
from fem.geometry.sensors import squeezed_probes
from fem.optics.filters import steepness
from fem.optics.fringes import radians_per_metre, sensitivity
from fem.optics.matching import Sampler
from fem.optics.pattern import Pattern
from fem.optics.photograph import Photograph, read_photograph
from fem.optics.unwrapping import NOTABLE_LOSS, joined, unwrap
from fem.output.text import plain
from fem.output.units import as_typed
from fem.parallel.workers import Workers
from fem.result import CaseLike, Progress
from fem.studies.comparison.files import Compared, Recorded, write_comparison
from fem.studies.comparison.fit_model import FitModel
from fem.studies.comparison.fitting import Fit
from fem.studies.comparison.recorded import Records
from fem.studies.comparison.searching import Guess, Search, Setting
from fem.studies.comparison.unknowns import unknowns_of
from fem.studies.comparison.verdict import LEAST_SEEN, objections, picture_warnings, record_objection, unlikely_moves
from fem.studies.study import Study

_MOST_BELIEVED = 0.5  # below this share there is no match from which an anomaly could stand out
_WILDEST = 2.0  # radians; nor is there with a larger smooth misfit
_MOST_PIXELS, _ENOUGH_PIXELS = 6e5, 1.2e5  # a picture is averaged down to the first, and to the second if it may be
_DENSEST = 1.6  # radians per pixel, which that may not pass
_GOOD = 0.9  # a fit that explains so much needs no rival


def _framed(model: FitModel, index: int, values: Array) -> Photograph:
    """The part of a picture that shows the body; all of it, if where it lies is to be fitted."""
    whole = model.originals[index]
    coarse = whole.binned(step := max(1, round(math.sqrt(whole.signal.size / _ENOUGH_PIXELS))))
    on_face = np.isfinite(model.phase(values, index, coarse))
    if on_face.sum() * step**2 < 400:
        raise model.case.origin.error(
            ("measurement", index), f"{whole.item.image[0]} misses the body; check pixel_size and origin, or the marks"
        )
    if not any(own.shown and own.slot and own.slot[0] == index for own in model.unknowns):
        kept = on_face.repeat(step, axis=0).repeat(step, axis=1)
        kept = np.pad(kept, [(0, size - own) for size, own in zip(whole.signal.shape, kept.shape)], mode="edge")
        whole = replace(whole, usable=whole.usable & kept if (whole.usable & kept).any() else kept).cropped(
            kept, 4 * step
        )
    return whole.binned(math.ceil(math.sqrt(whole.signal.size / _MOST_PIXELS)))


def _pattern(model: FitModel, index: int, values: Array, photograph: Photograph, setting: Setting) -> Pattern:
    """The picture averaged down as far as its fringes allow."""
    (sign, wave), coarsest = setting, max(1, round(math.sqrt(photograph.signal.size / _ENOUGH_PIXELS)))
    coarse = photograph.binned(coarsest)
    slopes = steepness(sign * model.phase(values, index, coarse) + coarsest * coarse.grid() @ wave) / coarsest
    step = int(np.clip(_DENSEST / max(np.percentile(np.nan_to_num(slopes), 97), 1e-9), 1, coarsest))
    photograph = model.placed(values, index, photograph.binned(step))
    phase, wave = model.phase(values, index, photograph), step * wave
    on_face = ndimage.minimum_filter(np.isfinite(phase), 3) & ~model.covered(values, photograph.points())
    valid = on_face & photograph.usable & ~photograph.ground(np.isnan(phase))
    valid &= steepness(sign * phase + photograph.grid() @ wave) < 2.2
    valid &= np.nan_to_num(phase) > np.pi if photograph.item.kind == "time-average" else True
    pattern = Pattern(photograph, next(own for own in (valid, on_face, on_face | True) if own.sum() > 200), sign)
    pattern.align(np.nan_to_num(phase), wave)
    return pattern


def _plane(pattern: Pattern, points: Array) -> Array:
    """The tilt in radians per metre of x and y, and the piston, from where each pixel lies."""
    known = np.column_stack([points[pattern.valid], np.ones(pattern.valid.sum())])
    return np.linalg.lstsq(known[::7], pattern.total(np.zeros(pattern.shape, np.float32))[pattern.valid][::7])[0]


def _compared(model: FitModel, fit: Fit, index: int) -> Compared:
    """One picture's maps. A measured phase is unwrapped by itself; fringes are read with the model's help."""
    pattern, original = fit.patterns[index], model.placed(fit.values, index, model.originals[index])
    photograph, bow = model.placed(fit.values, index, pattern.photograph), pattern.sign * fit.bows[index].phase
    computed, left = np.where(fit.on_face[index], fit.phases[index], np.nan), fit.residuals[index].phase
    carrier, unwrapped = pattern.total(0 * fit.phases[index]), None
    if original.has_phase:
        plane = _plane(pattern, photograph.points())
        photograph, carrier = original, original.points() @ plane[:2] + plane[2]
        computed, unwrapped = model.phase(fit.values, index, original), unwrap(original.signal, original.usable)
        turned = original.signal * np.exp(-1j * np.nan_to_num(pattern.sign * computed + carrier).astype(np.float32))
        usable = original.usable & np.isfinite(computed)
        left = pattern.sign * joined(np.angle(ndimage.gaussian_filter(turned * usable, 2.0)), usable)
    else:
        left = joined(np.nan_to_num(left), np.isfinite(left)) + bow
    if np.isfinite(left).any():
        left -= 2 * np.pi * np.round(np.nanmedian(left) / (2 * np.pi))
    scale = radians_per_metre(model.case.hologram, photograph.points())
    return Compared(photograph, original, pattern.sign * computed + carrier, computed / scale, left / scale, unwrapped)


def _fitted(fit: Fit, agrees: bool) -> tuple[dict[str, Any], list[str]]:
    tangled = {index for group in fit.tangled for index in group}
    fitted = {
        unknown.path: {
            "value": value,
            "uncertainty": spread if agrees and index not in tangled else None,
            "unit": unknown.unit,
            "start": unknown.start,
            "identifiable": index not in tangled,
        }
        for index, (unknown, value, spread) in enumerate(zip(fit.unknowns, fit.values, fit.deviations))
        if unknown.shown
    }
    warnings = []
    for *others, held in ([fit.unknowns[index].path for index in group] for group in fit.tangled):
        cause = f"cannot tell {held} apart from {', '.join(others)}" if others else f"hardly depend on {held}"
        warnings.append(f"The measurements {cause}. It was held at the value shown, and no uncertainty is given.")
    for unknown, value in zip(fit.unknowns, fit.values):
        if agrees and unknown.shown and unknown.multiplies and value * unknown.start < 0:
            warnings.append(f"{unknown.path} has changed its sign. If that cannot be, check the measurement's sign.")
    if fitted and not agrees:
        warnings.append(
            "The model does not explain the measurements, so the fitted values mean nothing and have no uncertainty."
        )
    return fitted, warnings


def _anomalies(case: Case, fit: Fit) -> list[dict[str, Any]]:
    """One entry for each place, however many pictures show it."""
    scale, found = np.linalg.norm(sensitivity(case.hologram)), []
    for index, residual in enumerate(fit.residuals):
        matches = residual.explained > _MOST_BELIEVED and residual.seen > LEAST_SEEN and fit.bows[index].size < _WILDEST
        for anomaly in residual.anomalies if matches else ():
            found.append(
                {
                    "at": anomaly.at,
                    "kind": anomaly.kind,
                    "size": anomaly.length,
                    "width": anomaly.width,
                    "height": anomaly.phase / scale,
                    "measurement": index + 1,
                }
            )
    kept: list[dict[str, Any]] = []
    for entry in sorted(found, key=lambda entry: -entry["size"] * entry["width"]):
        if not any(
            other["measurement"] != entry["measurement"] and math.dist(other["at"], entry["at"]) < other["size"] / 2
            for other in kept
        ):
            kept.append(entry)
    return kept


def _measurement(fit: Fit, index: int, picture: Compared, agrees: bool) -> dict[str, Any]:
    pattern, (first, second) = fit.patterns[index], fit.model.pairs[index]
    points = fit.model.placed(fit.values, index, pattern.photograph).points()
    return {
        "image": pattern.photograph.item.image[0],
        "time": second,
        "reference_time": first,
        "agrees": agrees,
        "explained": fit.residuals[index].explained,
        "seen": fit.residuals[index].seen,
        "residual_rms": np.sqrt(np.nanmean(picture.residual**2)) if np.isfinite(picture.residual).any() else None,
        "smooth_misfit_fringes": fit.bows[index].size / (2 * np.pi),
        "speckle_pixels": pattern.grain * pattern.photograph.step,
        "phase_range": pattern.photograph.phase_range,
        "sign": int(pattern.sign),
        "tilt_fringes": _plane(pattern, points)[:2] * np.ptp(points[pattern.valid], axis=0) / (2 * np.pi),
    }


def _record(fit: Fit, index: int, agrees: bool) -> dict[str, Any]:
    item, misfit = fit.model.case.records[index], fit.misfits[index]
    named = {"probe": item.probe, "quantity": item.quantity, "file": item.file, "unit": si_unit(item.quantity)}
    sizes = {"residual_rms": np.sqrt(np.mean(misfit.left**2)), "noise": misfit.noise, "systematic": misfit.systematic}
    return named | {"agrees": agrees, "count": len(misfit.left)} | sizes


def _fit(model: FitModel) -> Fit:
    records = Records(model)
    values = records.approach(model.starts)
    if records.series and not model.originals and (tangled := Fit(model, [], records, values).tangled):
        values = records.approach(model.starts, [group[-1] for group in tangled])
    fits: list[tuple[float, Fit]] = []
    samplers = [Sampler(_framed(model, index, values)) for index in range(len(model.originals))]
    for guess in Search(model, samplers).run(values) if samplers else [Guess(values, [], np.zeros(3))]:
        patterns = [
            _pattern(model, i, guess.values, own.photograph, guess.settings[i]) for i, own in enumerate(samplers)
        ]
        fit = Fit(model, patterns, records, guess.values)
        fit.run(bowed=bool(fits))
        fits.append((min((own.explained * own.seen**0.5 for own in fit.residuals), default=1.0), fit))
        if all(own.explained > _GOOD and own.seen > LEAST_SEEN for own in fit.residuals):
            break
    return max(fits, key=lambda own: own[0] + 0.05 * (own is fits[0]))[1]


def compare(
    case: CaseLike,
    *,
    fit: Sequence[str] | str = (),
    progress: Progress | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Study:
    """The verdict on the case's [[measurement]]s and [[record]]s, and the anomalies in the former, after fitting the
    parameters in `fit`. Its solves are shared by `jobs` processes, or by the Dask cluster at `scheduler`."""
    case, start = load(case), time.perf_counter()
    if not (case.measurements or case.records):
        raise case.origin.error(
            ("measurement",),
            "is missing; add a [[measurement]] table with an image and its pixel_size, or a [[record]]",
        )
    originals = [read_photograph(own, case.origin, ("measurement", i)) for i, own in enumerate(case.measurements)]
    unknowns = unknowns_of(case, [fit] if isinstance(fit, str) else fit, originals)
    model = FitModel(case, unknowns, originals, progress or (lambda message: None), Workers(jobs, scheduler))
    with blas_threads(False), as_typed(case.habits):
        fitting = _fit(model)
        final = model.fitted_case(fitting.values)
        against = [next(objections(final, fitting, index), None) for index in range(len(originals))]
        missed = [record_objection(fitting, index) for index in range(len(case.records))]
        pictures = [_compared(model, fitting, index) for index in range(len(originals))]
        computed = fitting.records.computed(fitting.values)
    names = [Path(item.image[0]).name for item in case.measurements]
    reason = "; ".join([*(f"{name}: {text}" for name, text in zip(names, against) if text), *filter(None, missed)])
    reason = reason or next(unlikely_moves(fitting), "" if fitting.settled else "the fit did not settle")
    fitted, warnings = _fitted(fitting, not reason)
    warnings[:0] = [own for index in range(len(originals)) for own in picture_warnings(fitting, index, not reason)]
    if not all(photograph.has_phase for photograph in originals):
        warnings.append("Brightness alone cannot give the sign of the displacement; the model's is assumed.")
    for name, own in ((name, own.unwrapped) for name, own in zip(names, pictures)):
        if own and own.lost > NOTABLE_LOSS:
            warnings.append(f"{name}: {own.lost:.1%} of it cannot be unwrapped safely, and is NaN in unwrapped_phase.")
    warnings += squeezed_probes(final)
    final = case if reason else final
    summary = plain(
        {
            "format": FORMAT,
            "version": __version__,
            "title": case.title,
            "agrees": not reason,
            "reason": reason or None,
            "fitted": fitted,
            "adjusted": {
                own.path: {"value": value, "start": own.start}
                for own, value in zip(unknowns, fitting.values)
                if not own.shown
            },
            "anomalies": _anomalies(case, fitting),
            "measurements": [_measurement(fitting, i, own, not against[i]) for i, own in enumerate(pictures)],
            "records": [_record(fitting, index, not text) for index, text in enumerate(missed)],
            "warnings": [*case.warnings, *model.solves.notes, *fitting.records.warnings, *warnings],
            "seconds": {"solve": time.perf_counter() - start},
            "case": final.to_dict(),
        }
    )
    recorded = [Recorded(own.times, own.values, values) for own, values in zip(fitting.records.series, computed)]

    def write(folder: Path, report: bool) -> None:
        write_comparison(folder, summary, pictures, recorded)
        if report:
            from fem.studies.comparison.report import write_comparison_report

            write_comparison_report(folder, final, summary, pictures, recorded)

    return Study(summary, "comparison", write, case.habits)
