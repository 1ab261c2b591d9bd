"""What the model leaves unexplained in a picture: the residual phase, dead areas, and anomalies."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from fem._types import Array
from fem.optics.pattern import Pattern, steepness
from fem.optics.photograph import unwrap

_SHIFTS = np.linspace(-np.pi, np.pi, 32, endpoint=False)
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
    explained: float  # the share of the informative area within CLOSE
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
    box = ndimage.find_objects(region.astype(int))[0]
    heights = shift[own] if kind == "crack" else unwrap(np.exp(1j * shift[box]), region[box], 0.5)[region[box]]
    heights = heights - 2 * np.pi * np.round(np.median(heights[np.abs(np.angle(np.exp(1j * heights))) <= np.abs(shift[own]).min() + 0.2]) / (2 * np.pi))
    return Anomaly(kind, centre, float(length), float(width), float(heights[np.abs(heights).argmax()]))


def find_residual(pattern: Pattern, phase: Array) -> Residual:
    """In each small window, the shift of the model's fringes that fits the picture best, and how much better it fits."""
    width = max(2.0, max(pattern.shape) / 130)
    linear, square, power, dead = np.complex64(0), np.complex64(0), np.float32(0), np.zeros(pattern.shape, bool)
    noises, strengths, seen = [], [], []
    fitted = []
    for values, offset in pattern.channels:
        total = pattern.total(phase) + np.float32(offset)
        mean, first, second = pattern.light(values, total)
        model = mean + first * np.cos(total) + second * np.cos(2 * total)
        dead |= _dead_areas(pattern, values, model, width) & (not pattern.photograph.has_phase)
        fitted.append((values - mean, first, total, values - model))
    alive = pattern.valid & ~dead
    for varying, first, total, left in fitted:
        wave = first * np.exp(1j * total) * alive
        linear, square = linear + ndimage.gaussian_filter(varying * wave, width), square + ndimage.gaussian_filter(wave**2, width)
        power = power + ndimage.gaussian_filter(np.abs(wave) ** 2, width)
        blurred = ndimage.gaussian_filter(left * alive, width / 2)
        noises.append(pattern.smooth(np.abs(blurred - ndimage.gaussian_filter(blurred, width)), 4 * width))
        strengths.append(np.abs(wave[alive]).mean() if alive.any() else 0.0)
        seen.append(ndimage.gaussian_filter(varying * alive, 1.0)[alive].std() if alive.any() else 0.0)
    # The misfit Σ (y - B cos(φ + ψ))², less a constant, at each trial shift ψ.
    costs = np.array([(square * np.complex64(np.exp(2j * shift) / 2) - linear * np.complex64(2 * np.exp(1j * shift))).real for shift in _SHIFTS])
    # Where less than a fringe is in view, two shifts fit alike; the smaller is the likelier.
    best = (costs + 0.01 * power * np.square(_SHIFTS, dtype=np.float32)[:, None, None]).argmin(axis=0)
    before, at, after = (np.take_along_axis(costs, (best[None] + step) % len(_SHIFTS), 0)[0] for step in (-1, 0, 1))
    shift = _SHIFTS[best] + np.clip((before - after) / np.maximum(2 * (before - 2 * at + after), 1e-30), -1, 1) * (_SHIFTS[1] - _SHIFTS[0])
    gain = np.maximum(costs[len(_SHIFTS) // 2] - at, 0)
    # A measured phase says something everywhere; brightness only where fringes are less than a quarter picture apart.
    dense = ndimage.uniform_filter(steepness(pattern.total(phase)), 2 * round(2 * width) + 1) > 8 * np.pi / max(pattern.shape)
    informative = alive & (dense | pattern.photograph.has_phase) & (ndimage.gaussian_filter(alive * 1.0, width, mode="constant") > 0.6)
    noise = np.linalg.norm(noises, axis=0) + 1e-12
    significance = np.sqrt(gain) / noise
    visible = np.sqrt(gain / np.maximum(power, 1e-30))
    off = informative & (np.abs(shift) > CLOSE) & (visible > 0.25) & (significance > 4)
    faint = informative & (np.abs(shift) > CLOSE / 2) & (visible > 0.15) & (significance > 3)
    labels, _ = ndimage.label(ndimage.maximum_filter(faint, 2 * round(2 * width) + 1))
    points, anomalies, suspect = pattern.photograph.points(), [], np.zeros(pattern.shape, bool)
    for number in np.flatnonzero(np.bincount(labels[off], minlength=1) > 3 * width**2):
        own = (labels == number) & faint
        anomalies.append(_describe(points, own, (labels == number) & informative, (visible**2).astype(float), pattern.sign * shift))
        suspect |= labels == number
    explained = 1 - off.sum() / informative.sum() if informative.any() else 0.0
    contrast = float(np.sum(strengths) / np.sqrt(2) / max(np.sum(seen), 1e-30))
    return Residual(np.where(informative, pattern.sign * shift, np.nan), dead, ndimage.maximum_filter(suspect, 2 * round(width) + 1), anomalies, float(explained), contrast)
