"""Fringes in a picture of brightness where the model has none, so that there is no wave to hold them against. Leads,
edges and shadows lie there too, but do not repeat, and close no ring about a bright middle."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from fem._types import Array
from fem.optics.filters import by_pixel, local_mean, taper, window_spectra

_PEAK, _SHOWN = 20, 0.3  # times the usual power of a wave in a window; and of the amplitude of the model's fringes
_WINDOWS = 5, 10  # across the picture
_BLURS = 1.5, 3.0, 6.0, 12.0  # pixels
_DARK, _CALM = 0.1, 0.6  # a ring is so far below its surroundings; and of that, the most that speckle may usually be
_LEVEL = 0.5  # radians: the model has no ring of its own about a place whose phase bulges by less
_CUT = 0.9  # of the root of its area: so much of a ring may lie beyond the edge


def _trains(varying: Array, bare: Array, amplitude: float) -> Array:
    """Radians per pixel, or 0. A line has its power at all longer waves too, and a printer's screen in many windows."""
    found = np.zeros(bare.shape)
    for half in (max(min(bare.shape) // (2 * own), 8) for own in _WINDOWS):
        whole = taper(2 * half).sum()
        if not (inside := window_spectra(np.float32(1) * bare, 2 * half)[..., 0, 0].real > 0.5 * whole).any():
            continue
        power = np.abs(window_spectra(2 * varying * bare, 2 * half) / whole) ** 2
        waves = np.rint(np.meshgrid(*[np.fft.fftfreq(2 * half, 0.5 / half)] * 2, indexing="ij"))
        rings, (down, across) = np.rint(np.hypot(*waves)).astype(int), np.rint(waves / 2).astype(int)
        # Speckle grows with the light.
        levels = power / np.maximum(power[:, :, rings > 2].mean(axis=2), 1e-30)[..., None, None]
        usual = ndimage.mean(np.median(levels[inside], axis=0), rings, np.arange(rings.max() + 1))[rings]
        everywhere = np.abs(window_spectra(2 * varying, 2 * half) / whole) ** 2
        clear = (levels > _PEAK * usual) & (power > (_SHOWN * amplitude) ** 2) & (rings > 2)
        clear &= power > 4 * np.maximum(power[:, :, down, across], np.percentile(everywhere, 80, axis=(0, 1)))
        chosen, peaks = clear.any(axis=(2, 3)) & inside, (power * clear).reshape(*inside.shape, -1).argmax(axis=2)
        chosen &= ndimage.convolve(1 * chosen, np.ones((3, 3), int), mode="constant") > 2  # as speckle never does
        own = by_pixel(chosen * rings.take(peaks) * np.pi / half, half, bare.shape)
        found = np.where(own > 0, own, found)
    return found * bare


def _bulge(phase: Array, own: Array) -> float:
    """The range of the phase in some pixels, less its tilt, which closes no ring."""
    plane = np.column_stack([*np.nonzero(own), np.ones(own.sum())])
    return float(np.ptp(phase[own] - plane @ np.linalg.lstsq(plane, phase[own])[0]))


def _rings(grey: Array, phase: Array, bare: Array, valid: Array, amplitude: float) -> Array:
    """With all that they enclose. In a dark fringe, specks of light are no middles."""
    found, rim = np.zeros(bare.shape, bool), valid & ~ndimage.minimum_filter(valid, 3, mode="constant")
    for blur in _BLURS:
        shares = local_mean(grey, valid, blur) / np.maximum(local_mean(grey, valid, 3 * blur), 1e-30) - 1
        if np.median(np.abs(shares[bare][::5])) > _CALM * _DARK:  # speckle would close rings of its own
            continue
        dark = valid & (shares < -_DARK)
        labels, middles = ndimage.label(~dark)[0], np.zeros(bare.shape, bool)
        areas, cut = (np.bincount(labels[own], minlength=labels.max() + 1) for own in (valid, rim))
        boxes = ndimage.find_objects(labels)
        for number in filter(None, np.flatnonzero((areas > (4 * blur) ** 2) & (cut < _CUT * np.sqrt(areas)))):
            box = boxes[number - 1]
            own = labels[box] == number
            if bare[box][own].mean() > 0.9 and _bulge(phase[box], own) < _LEVEL:
                middles[box] |= ndimage.binary_fill_holes(own) & bool(grey[box][own].mean() > amplitude)
        found |= ndimage.maximum_filter(middles, 2 * round(2 * blur) + 1) & bare
    return found


def unforeseen(grey: Array, phase: Array, bare: Array, valid: Array, amplitude: float) -> Iterator[tuple[Array, float]]:
    """Patches of them, each with its radians per pixel. `grey` is the root of the brightness, the model's `phase` has
    no fringes where it is `bare`, and elsewhere they have this `amplitude`."""
    if bare.sum() < 400:
        return
    slopes = _trains(grey - local_mean(grey, valid, max(grey.shape) / 12), bare, amplitude)
    labels, count = ndimage.label((slopes > 0) | _rings(grey, phase, bare, valid, amplitude))
    for own in (labels == number for number in range(1, count + 1)):
        if own.sum() > 400:
            yield own, max(float(slopes[own].mean()), 2 * np.pi / np.sqrt(own.sum() / np.pi))
