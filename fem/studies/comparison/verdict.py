"""Whether a fit explains each picture and each record, and what the user should know besides."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import ndimage

from fem._types import Array
from fem.case.heat import Beam, Heater, Jet
from fem.case.placement import centre_of
from fem.case.quantities import si_unit
from fem.case.schema import Case
from fem.optics.filters import steepness
from fem.optics.pattern import Pattern
from fem.optics.phase_maps import USUAL_RANGES, wraps
from fem.optics.residual import CLOSE
from fem.output.text import show
from fem.output.units import difference_of
from fem.studies.comparison.fitting import MOSTLY_SEEN, Fit

_AGREEING = 0.8  # of the fringes' length
LEAST_SEEN = 0.15  # of the model's fringes: with fewer in the picture there is no match
_LARGEST_BOW = 0.2  # radians, in the mean: a smaller misfit only widens the ±
_NOTABLE_BOW = 0.04
_UNLIKELY = 3.5  # deviations of what was known beforehand
_NOISIEST = 0.2  # of a record's range
_RECORDED = 0.02  # of a record's range: the systematic misfit allowed where it states no uncertainty


def _dimming(pattern: Pattern, phase: Array) -> tuple[float, float] | None:
    """The power by which the root of the brightness falls with the fringes' order, which for a vibration is a half;
    and how closely it follows that."""
    chosen = pattern.sound & (np.abs(phase) > 2 * np.pi)
    if pattern.photograph.has_phase or chosen.mean() < 0.05:
        return None
    mean = pattern.look(pattern.total(phase)).mean[0]
    orders, levels = np.log(np.abs(phase[chosen])), np.log(np.maximum(mean[chosen], 1e-3 * mean[chosen].max()))
    if orders.std() < 0.15 or not levels.std():
        return None
    closeness = -float(np.corrcoef(orders, levels)[0, 1])
    return closeness * float(levels.std() / orders.std()), closeness


def _all_round_a_load(case: Case, fit: Fit, index: int) -> Iterator[str]:
    for heat in (heat for heat in case.heats if isinstance(heat, Heater | Jet | Beam) and not heat.path):
        radius = heat.width * (1 if isinstance(heat, Heater) else 0.2)
        anomalies = fit.residuals[index].anomalies
        if any(math.dist(own.at, centre_of(heat)) < radius and own.width > 2 * radius for own in anomalies):
            yield f"the fringes are out of place all round {heat.name!r}, so it differs from the model's; try --fit"


def objections(case: Case, fit: Fit, index: int) -> Iterator[str]:
    """To one picture; the first is the reason."""
    pattern, residual, bow, phase = fit.patterns[index], fit.residuals[index], fit.bows[index], fit.phases[index]
    if pattern.blank:
        yield "the picture is blank"
    if np.ptp(phase[pattern.valid]) < (0.5 if pattern.photograph.has_phase else 2 * np.pi):
        yield "the model predicts less than one fringe, which is too little to judge by"
    inner, many = ndimage.minimum_filter(pattern.valid, 5), np.ptp(pattern.total(phase)[pattern.valid]) > 3 * np.pi
    if pattern.photograph.phase_range and many and not wraps(pattern.photograph.signal, inner):
        yield 'it never leaps from white to black, as a phase map of so many fringes must; leave out kind = "phase"'
    if np.median(steepness(pattern.total(phase))[pattern.valid]) > 2.2:
        yield "the model's fringes are finer than the picture's pixels"
    if residual.seen < LEAST_SEEN:
        yield "the model's fringes are not in the picture: it shows noise, or another experiment"
    if dimming := _dimming(pattern, phase):
        if pattern.photograph.item.kind == "intensity" and dimming[0] > 0.33 and dimming[1] > 0.9:
            yield 'its fringes dim with their order, as those of a vibration do; if they are, set kind = "time-average"'
        if pattern.photograph.item.kind == "time-average" and dimming[0] < 0.12:
            yield "its fringes do not dim with their order, as those of a vibration must; check its kind"
    if residual.explained < _AGREEING:
        share = f"{residual.explained:.0%} of their length"
        yield f"the fringes match within {CLOSE / 2 / np.pi:.1f} of a fringe over only {share}"
    if bow.size > max(_LARGEST_BOW, fit.model.solves.error * np.ptp(phase[pattern.valid])) or residual.widespread:
        size = f" of {bow.size / 2 / np.pi:.2f} fringes in the mean" * (not residual.widespread)
        yield (
            f"a smooth misfit{size} spans the specimen, so the model's shape is not that of the picture; check the "
            "supports, the loads and the optics"
        )
    yield from _all_round_a_load(case, fit, index)


def record_objection(fit: Fit, index: int) -> str | None:
    item, misfit = fit.model.case.records[index], fit.misfits[index]
    span, unit = np.ptp(fit.records.series[index].values), si_unit(item.quantity)
    allowed = max(
        2 * item.uncertainty if item.uncertainty else max(_RECORDED * span, misfit.noise),
        2 * fit.model.solves.error * span,
    )
    size = math.sqrt(np.mean(misfit.left**2)) if item.uncertainty else misfit.systematic
    if misfit.noise > _NOISIEST * span or np.std(misfit.left) > _NOISIEST * span:
        return f"the record of {item.probe!r} scatters about the model by nearly as much as it changes"
    if size <= allowed:
        return None
    missed, passing = (show(own, difference_of(unit), digits=2) for own in (size, allowed))
    return f"the record of {item.probe!r} is missed by {missed} in the mean, where {passing} would pass"


def unlikely_moves(fit: Fit) -> Iterator[str]:
    """Of what was not to be fitted, but is known only so well."""
    for own, value in zip(fit.unknowns, fit.values):
        if not own.shown and abs(value - own.start) > _UNLIKELY * own.prior:
            move = show(value - own.start, difference_of(own.unit), digits=2) + " pixels" * (
                own.place and bool(own.slot)
            )
            yield f"{own.path} would have to be off by {move}; check it, or fit it"


def picture_warnings(fit: Fit, index: int, agrees: bool) -> Iterator[str]:
    pattern, size, seen = fit.patterns[index], fit.bows[index].size, fit.residuals[index].seen
    item, name = pattern.photograph.item, Path(pattern.photograph.item.image[0]).name
    if pattern.sign < 0 and not item.sign and seen >= LEAST_SEEN:
        yield (
            f"{name}: the SIGN IS REVERSED. Either its phase falls as the surface lifts, or the surface moves the "
            "other way than the model does, and then the fitted loads have the wrong sign. State sign = -1 or 1 to "
            "settle it."
        )
    if (
        (taken := pattern.photograph.phase_range)
        and not item.phase_range
        and (taken not in USUAL_RANGES or fit.residuals[index].explained < _AGREEING)
    ):
        yield f"{name}: its values are taken to have a turn of {taken}; state phase_range if that is wrong."
    if agrees and size > _NOTABLE_BOW:
        yield f"{name}: a smooth misfit of {size / 2 / np.pi:.3f} fringes in the mean remains, and widens the ±."
    if agrees and (clear := fit.residuals[index].clear) < MOSTLY_SEEN:
        yield (
            f"{name}: {1 - clear:.0%} of the model's fringes are too faint in it. Its shape is not tested there, so "
            "the ± allows for another; a picture at a lower load would narrow it."
        )
