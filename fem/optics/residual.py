"""What the model leaves unexplained in a picture: the residual phase, dead areas, and anomalies."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from fem._types import Array
from fem.optics.pattern import Pattern, steepness
from fem.optics.photograph import unwrap

_SHIFTS = np.linspace(-np.pi, np.pi, 32, endpoint=False)
_NOTICED = 3  # deviations, at one place
_CERTAIN = 40  # χ² summed over a patch of such places; on sound synthetic pictures speckle reaches about 15
CLOSE = 0.6  # radians, a tenth of a fringe: a smaller residual counts as agreement


@dataclass(frozen=True)
class Anomaly:
    kind: str
    at: Array
    length: float
    width: float
    phase: float  # the largest residual


@dataclass(frozen=True)
class Residual:
    phase: Array  # measured minus model, wrapped; NaN where the fringes carry no information
    dead: Array
    suspect: Array
    anomalies: list[Anomaly]
    explained: float  # the share of the fringes that lie within CLOSE
    contrast: float  # of the model's fringes in the picture, over what the picture's own variation would allow


def _dead_areas(pattern: Pattern, values: Array, model: Array, width: float) -> Array:
    """Where the model has fringes and the picture shows none, even displaced: a shadow, a lead, a glare."""
    size = 2 * round(1.5 * width) + 1

    def span(array: Array) -> Array:
        array = ndimage.uniform_filter(array, 3)
        return ndimage.maximum_filter(array, size) - ndimage.minimum_filter(array, size)

    expected, typical = span(model), np.ptp(np.percentile(model[pattern.valid], [5, 95]))
    core = (span(values) < 0.25 * expected) & (expected > 0.5 * typical)
    return ndimage.maximum_filter(core, size + 2)


def _describe(points: Array, own: Array, region: Array, weights: Array, shift: Array) -> Anomaly:
    """`own` marks the anomaly's pixels, and `region` them with their surroundings."""
    centre = weights[own] @ points[own] / weights[own].sum()
    directions = np.linalg.eigh(np.cov(points[own].T, aweights=weights[own]))[1]
    width, length = sorted(np.ptp((points[own] - centre) @ directions, axis=0))
    # The two sides of a crack move apart; the skirt of a blister leans one way all round.
    skirt = shift[own & (np.abs(shift) < 1.5)]
    kind = "crack" if abs(skirt.sum()) < 0.5 * np.abs(skirt).sum() or length > 3 * width else "inclusion or disbond"
    if kind == "crack":
        # A window astride the crack sees both sides, and may read half a turn; those few are passed over.
        ranked = shift[own][np.abs(shift[own]).argsort()]
        return Anomaly(kind, centre, float(length), float(width), float(ranked[int(0.95 * len(ranked))]))
    box = ndimage.find_objects(region.astype(int))[0]
    heights = unwrap(np.exp(1j * shift[box]), region[box], 0.5)[region[box]]
    heights = heights - 2 * np.pi * np.round(
        np.median(heights[np.abs(np.angle(np.exp(1j * heights))) <= np.abs(shift[own]).min() + 0.2]) / (2 * np.pi)
    )
    return Anomaly(kind, centre, float(length), float(width), float(heights[np.abs(heights).argmax()]))


def _best_shifts(linear: Array, square: Array, power: Array) -> tuple[Array, Array]:
    """The shift ψ that minimises Σ (y - B cos(φ + ψ))² in each window, and how much it lowers that sum."""
    costs = np.array(
        [
            (square * np.complex64(np.exp(2j * shift) / 2) - linear * np.complex64(2 * np.exp(1j * shift))).real
            for shift in _SHIFTS
        ]
    )
    # Where less than a fringe is in view, two shifts fit alike; the smaller is the likelier.
    best = (costs + 0.01 * power * np.square(_SHIFTS, dtype=np.float32)[:, None, None]).argmin(axis=0)
    before, at, after = (np.take_along_axis(costs, (best[None] + step) % len(_SHIFTS), 0)[0] for step in (-1, 0, 1))
    between = np.clip((before - after) / np.maximum(2 * (before - 2 * at + after), 1e-30), -1, 1)
    return _SHIFTS[best] + between * (_SHIFTS[1] - _SHIFTS[0]), np.maximum(
        costs[len(_SHIFTS) // 2] - at + between * (before - after) / 4, 0
    )


def _certain(noticed: Array, squares: Array, width: float) -> Array:
    """The patches of `noticed` that speckle cannot explain. A crack may stand out at no single place, so the evidence
    is summed over each patch, across the gap between a crack's two sides, and once for each independent window."""
    patches, count = ndimage.label(ndimage.maximum_filter(noticed, 2 * round(width) + 1))
    evidence = np.bincount(patches[noticed], squares[noticed], count + 1) / (4 * np.pi * width**2)
    return noticed & (evidence > _CERTAIN)[patches]


def find_residual(pattern: Pattern, phase: Array) -> Residual:
    width = max(2.0, max(pattern.shape) / 130)
    dead, rows = np.zeros(pattern.shape, bool), []
    for values, offset in pattern.channels:
        total = pattern.total(phase) + np.float32(offset)
        mean, first, second = pattern.light(values, total)
        model = mean + first * np.cos(total) + second * np.cos(2 * total)
        dead |= _dead_areas(pattern, values, model, width) & (not pattern.photograph.has_phase)
        rows.append((values - mean, values - model, first * np.exp(1j * total)))
    alive = pattern.valid & ~dead
    varying, left, wave = (np.array(channels) * alive for channels in zip(*rows))

    def local(values: Array, reach: float = width) -> Array:
        return ndimage.gaussian_filter(values.sum(axis=0), reach)

    power = local(np.abs(wave) ** 2)
    shift, gain = _best_shifts(local(varying * wave), local(wave**2), power)
    # A measured phase says something everywhere; brightness only where fringes are less than a quarter picture apart.
    sparsest, crowding = (
        8 * np.pi / max(pattern.shape),
        ndimage.uniform_filter(steepness(pattern.total(phase)), 2 * round(2 * width) + 1),
    )
    informative = (
        alive
        & ((crowding > sparsest) | pattern.photograph.has_phase)
        & (ndimage.gaussian_filter(alive * 1.0, width, mode="constant") > 0.6)
    )
    if not informative.any():
        return Residual(np.full(pattern.shape, np.nan), dead, dead, [], 0.0, 0.0)
    calm_varying, calm_left = (ndimage.uniform_filter(values, (1, 3, 3)) for values in (varying, left))
    # For white noise this is χ² with one degree of freedom, whose median is 0.455. Coarse speckle raises it.
    chance = gain * 4 * np.pi * width**2 / (local((left - calm_left) ** 2) / len(left) + 1e-5 * power + 1e-30)
    significance = np.sqrt(chance / np.clip(np.median(chance[informative]) / 0.455, 1, 25))
    visible = np.sqrt(gain / np.maximum(power, 1e-30))
    displaced = informative & (np.abs(shift) > CLOSE) & (visible > 0.25)
    # Fringes of quite another spacing or direction fit no shift; the model then takes none of the variation away.
    foreign = (
        informative
        & (crowding * width > 0.5)
        & (local(calm_left**2, 1.5 * width) > 0.85 * local(calm_varying**2, 1.5 * width))
    )
    faint = informative & (np.abs(shift) > CLOSE / 2) & (visible > 0.15) & (significance > _NOTICED)
    strong = _certain(faint | foreign, faint * significance**2, width)
    shifted = displaced & (strong | (significance > 5))
    labels, _ = ndimage.label(ndimage.maximum_filter(strong, 2 * round(2 * width) + 1))
    points, numbers = (
        pattern.photograph.points(),
        np.flatnonzero(np.bincount(labels[shifted & strong], minlength=1) > 3 * width**2),
    )
    weights = (visible**2 + 0.1 * foreign).astype(float)
    anomalies = [
        _describe(points, (labels == n) & strong, (labels == n) & informative, weights, pattern.sign * shift)
        for n in numbers
    ]
    # Counted by the length of the fringes: most of what a picture says is where they crowd.
    lengths = informative * np.maximum(crowding, sparsest)
    explained = 1 - lengths[shifted | foreign].sum() / lengths.sum()
    contrast = np.abs(wave[:, alive]).mean() / np.sqrt(2) / max(calm_varying[:, alive].std(), 1e-30)
    # A flaw's skirt reaches on below the noise, for about its own radius, and would bias a fit.
    suspect = np.zeros(pattern.shape, bool)
    for own in (labels == number for number in numbers):
        suspect |= ndimage.distance_transform_edt(~own) < min(np.sqrt(own.sum() / np.pi), 8 * width)
    return Residual(
        np.where(informative, pattern.sign * shift, np.nan), dead, suspect, anomalies, float(explained), float(contrast)
    )
