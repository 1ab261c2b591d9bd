"""Local means of pictures, and their windowed spectra."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from fem._types import Array


def block_sums(values: Array, size: int) -> Array:
    """Of square blocks; those at a ragged edge are smaller."""
    rows, columns = (np.arange(0, own, size) for own in values.shape)
    return np.add.reduceat(np.add.reduceat(values, rows, axis=0), columns, axis=1)


def strongest_wave(values: Array, padded: Sequence[int] | None = None) -> tuple[float, Array]:
    """Its size, and its radians per pixel (across, down)."""
    spectrum = np.abs(fft.fft2(values, padded))
    peak = np.unravel_index(spectrum.argmax(), spectrum.shape)
    cycles = [fft.fftfreq(size)[at] for size, at in zip(spectrum.shape, peak)]
    return float(spectrum[peak]), 2 * np.pi * np.array(cycles[::-1])


def blurred(values: Array, width: float) -> Array:
    """About a Gaussian mean of this deviation, with nothing beyond the picture. A wide one is made on fewer pixels."""
    if (step := int(width // 3)) < 2:
        return ndimage.gaussian_filter(values, width, mode="constant", truncate=3)
    coarse = ndimage.gaussian_filter(block_sums(values, step) / step**2, width / step, mode="constant", truncate=3)
    for axis, size in enumerate(values.shape):
        places = ((np.arange(size) - (step - 1) / 2) / step).clip(0, coarse.shape[axis] - 1)
        before = places.astype(int)
        shares = np.expand_dims((places - before).astype(np.float32), 1 - axis)
        coarse = coarse.take(before, axis) * (1 - shares) + coarse.take(before + 1, axis, mode="clip") * shares
    return coarse


def local_mean(values: Array, valid: Array, width: float) -> Array:
    return blurred(values * valid, width) / np.maximum(blurred(valid.astype(np.float32), width), 1e-3)


def steepness(phase: Array) -> Array:
    """Radians per pixel."""
    return np.hypot(*np.gradient(phase))


def fringes_of(signal: Array, valid: Array) -> Array:
    """With no background, and an amplitude of about 1."""
    if np.iscomplexobj(signal):
        return (signal / np.maximum(np.abs(signal), 1e-30) * valid).astype(np.complex64)
    root, wide = np.sqrt(np.maximum(signal - np.percentile(signal[valid], 0.2), 0)), max(signal.shape) / 12
    varying = root - local_mean(root, valid, wide)
    return (varying / np.sqrt(local_mean(varying**2, valid, wide) + 1e-12) * valid).astype(np.float32)


def taper(size: int) -> Array:
    """Its squares add up to 1 over windows that overlap by half."""
    side = np.sin(np.pi * (np.arange(size) + 0.5) / size).astype(np.float32)
    return np.outer(side, side)


def window_spectra(values: Array, size: int, padded: int | None = None) -> Array:
    """[row, column, wavenumber down, across] of windows that overlap by half."""
    windows = sliding_window_view(values, (size, size))[:: size // 2, :: size // 2]
    return fft.fft2(windows * taper(size), (padded or size,) * 2)


def by_pixel(windows: Array, half: int, shape: Sequence[int]) -> Array:
    """The value of the nearest of some windows that overlap by `half`."""
    pairs = zip(shape, windows.shape)
    return windows[np.ix_(*((np.arange(size) / half - 0.5).astype(int).clip(0, count - 1) for size, count in pairs))]


def pixel_grid(shape: Sequence[int] | Array) -> Array:
    """[row, column, (column, row)]"""
    return np.moveaxis(np.indices(list(shape))[::-1], 0, -1)


def slopes_of(phase: Array, spacing: float = 1.0) -> Array:
    """[row, column, (across, down)]"""
    return np.moveaxis(np.array(np.gradient(phase, spacing))[::-1], 0, -1)
