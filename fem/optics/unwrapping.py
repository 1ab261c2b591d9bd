"""The continuous phase of a picture, with no model, and where it can be trusted."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from fem._types import Array
from fem.optics.filters import blurred, fringes_of, local_mean, taper, window_spectra

_WINDOW = 32  # pixels
_COHERENT = 0.3  # the least mean cosine between a picture's phase and its filtered one
_TORN = 0.045  # of the pixels about a place lie on a cut; a measured phase may have three times as many
NOTABLE_LOSS = 0.001  # of a picture; the steepest part of it may have many fringes
_VALLEY, _EMPTY = (0.35, 0.55), 0.15  # of the full modulation; and the pixels in it, over those on either side
_STEEPEST = 2.7  # radians per pixel; at π a fringe is lost without a trace


@dataclass(frozen=True)
class Unwrapped:
    """The `phase` is NaN where its `quality`, from 0 to 1, is too low or no sure way leads there. That is the share
    `lost` of the usable pixels."""

    phase: Array
    quality: Array
    lost: float


def denoised(signal: Array, size: int = _WINDOW, power: float = 1.0) -> Array:
    """Each window keeps what stands out in its own spectrum, so that dense fringes survive as well as wide ones."""
    half = size // 2
    padded = np.pad(signal, [(half, half + -own % half) for own in signal.shape])
    spectra = window_spectra(padded, size)
    strength = ndimage.uniform_filter(np.abs(spectra), (1, 1, 3, 3), mode="wrap")
    windows = fft.ifft2(spectra * (strength / (strength.max(axis=(2, 3), keepdims=True) + 1e-30)) ** power) * taper(
        size
    )
    found = np.zeros(padded.shape, np.complex64)
    for down, across in np.ndindex(2, 2):
        quarter = windows[:, :, down * half :, across * half :][:, :, :half, :half].swapaxes(1, 2)
        quarter = quarter.reshape(len(quarter) * half, -1)
        found[down * half :, across * half :][: len(quarter), : quarter.shape[1]] += quarter
    return found[half:, half:][: signal.shape[0], : signal.shape[1]]


def joined(wrapped: Array, usable: Array) -> Array:
    """Reliable pixels are joined first, so a noisy patch leaves no streak behind it. NaN where it is not usable."""
    from skimage.restoration import unwrap_phase

    if not usable.any():
        return np.full(wrapped.shape, np.nan)
    return np.ma.filled(unwrap_phase(np.ma.array(wrapped.astype(float), mask=~usable), rng=0), np.nan)


def _largest_piece(mask: Array) -> Array:
    labels, count = ndimage.label(mask)
    return labels == 1 + np.bincount(labels.ravel())[1:].argmax() if count else mask


def _leaps(phase: Array, limit: float) -> Array:
    """The pixels on either side of a step that is larger."""
    found = np.zeros(phase.shape, bool)
    for own, values in (found, phase), (found.T, phase.T):
        leaps = np.abs(np.diff(values, axis=0)) > limit
        own[1:] |= leaps
        own[:-1] |= leaps
    return found


def with_quadrature(brightness: Array, usable: Array) -> Array:
    """exp(iφ) from the fringes of one picture, but for its sign. The spiral transform gives sin φ times the direction
    in which φ rises, and that follows by continuity from the lie of the fringes."""
    size = 16 * int(np.clip(max(brightness.shape) // 128, 2, 8))
    fringes = denoised(fringes_of(brightness, usable), size, 2.0).real
    down, across = np.gradient(fringes)
    lie = blurred((across + 1j * down) ** 2 / (blurred(across**2 + down**2, size / 6) + 1e-30), size / 10)
    direction = np.nan_to_num(joined(np.angle(lie), usable)) / 2
    sizes = [fft.next_fast_len(own + size) for own in fringes.shape]
    waves = fft.fftfreq(sizes[1]) + 1j * fft.fftfreq(sizes[0])[:, None]
    spiral = fft.ifft2(fft.fft2(fringes, sizes) * np.exp(1j * np.angle(waves)))[: len(fringes), : fringes.shape[1]]
    return fringes + 1j * (spiral * np.exp(-1j * direction)).imag


def _stray(signal: Array, usable: Array) -> Array:
    """Where phase-stepped frames are modulated far less than on the specimen, and not by degrees: stray light."""
    modulation = ndimage.uniform_filter(np.abs(signal), 9)
    modulation /= max(np.percentile(modulation[usable], 95), 1e-30)
    faint, between, full = np.histogram(modulation[usable], (0, *_VALLEY, np.inf))[0]
    return ndimage.maximum_filter(modulation < np.mean(_VALLEY), 7) & bool(between < _EMPTY * min(faint, full))


def unwrap(signal: Array, usable: Array) -> Unwrapped:
    """Of a complex signal, or of a brightness."""
    if np.iscomplexobj(signal):
        plain = fringes_of(signal, usable)
        smooth = denoised(plain)
    else:
        plain, smooth = np.sqrt(2) * fringes_of(signal, usable), denoised(with_quadrature(signal, usable))
    wrapped = np.angle(smooth)
    reach = 2.5 if np.iscomplexobj(signal) else max(signal.shape) / 60
    quality = np.abs(local_mean(plain * np.exp(-1j * wrapped), usable, reach)).clip(0, 1) * usable
    quality *= ~_stray(signal, usable) if np.iscomplexobj(signal) and usable.any() else True
    good, wide = usable & (quality > _COHERENT), 6.0 if np.iscomplexobj(signal) else max(signal.shape) / 30
    # Noise that the filter has left shows as a cut, across which the phase leaps.
    for _ in range(3):
        good = _largest_piece(ndimage.binary_opening(good, iterations=2, border_value=1) & good)
        phase = joined(wrapped, good)
        if not (cuts := _leaps(phase, _STEEPEST)).any():
            break
        good &= ~ndimage.binary_dilation(cuts, iterations=3)
        # Among many cuts there are no fringes, whatever the filter has made of the noise.
        good &= local_mean(np.float32(1) * ndimage.binary_dilation(cuts), usable, wide) < _TORN * (
            1 + 2 * np.iscomplexobj(signal)
        )
    phase = np.where(_largest_piece(good), phase, np.nan)
    return Unwrapped(
        phase, quality * np.isfinite(phase), float(np.isnan(phase[usable]).mean()) if usable.any() else 1.0
    )
