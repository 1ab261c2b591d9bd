"""How well a phase matches a picture's fringes, quickly enough to try thousands: on a fixed few of its pixels."""

import numpy as np
from scipy import fft, ndimage

from fem._types import Array
from fem.optics.filters import block_sums, fringes_of, pixel_grid, strongest_wave, window_spectra
from fem.optics.photograph import Photograph

_CELLS, _IN_CELL = 48, 20  # across the longer side, and the pixels taken from each
COARSE, MIDDLING, FINE = 48, 8, 3  # cells across a window: small ones forgive a wrong start, and large ones are sharp
_CARRIER = 8  # fringes across: a tilt of fewer is found among the cells


class Sampler:
    """Phases are [row of cells, column, pixel] at its `pixels`, and NaN off the face."""

    def __init__(self, photograph: Photograph) -> None:
        self.photograph, shape = photograph, photograph.signal.shape
        self.fringes, self.cell = fringes_of(photograph.signal, photograph.usable), max(shape) / _CELLS
        cells = pixel_grid([max(round(size / self.cell), 1) for size in shape])[:, :, None]
        within = np.random.default_rng(0).random((*cells.shape[:2], _IN_CELL, 2))
        self.pixels = ((cells + within) * self.cell).astype(int).clip(0, np.subtract(shape[::-1], 1))
        self._values = self.fringes[self.pixels[..., 1], self.pixels[..., 0]]
        self._cells = cells[:, :, 0] * np.float32(1 / _CELLS)
        self.sign, self.carrier, self.tilt = 1.0, np.zeros(2), np.zeros(2)  # radians per pixel, and across all cells

    def carriers(self) -> list[Array]:
        """None, and that of the picture's strongest straight fringes if they are many."""
        wave = strongest_wave(self.fringes)[1]
        if np.hypot(*wave) * max(self.fringes.shape) < 2 * np.pi * _CARRIER:
            return [np.zeros(2)]
        return [np.zeros(2), wave, *[-wave] * (not self.photograph.has_phase)]

    def sums(self, phase: Array) -> Array:
        """[row, column] of the cells, without the `tilt`."""
        total = (
            np.float32(self.sign) * phase + (self.pixels @ self.carrier).astype(np.float32)
            if self.carrier.any()
            else np.float32(self.sign) * phase
        )
        values, total = self._values * np.isfinite(total), np.nan_to_num(total)
        return ((values * np.cos(total)).sum(axis=2) - 1j * (values * np.sin(total)).sum(axis=2)) / self._values.size

    def in_windows(self, sums: Array, size: int, tilt: Array | None = None) -> float:
        """Whatever the piston in each."""
        turned = sums * np.exp(-1j * (self._cells @ (self.tilt if tilt is None else tilt)))
        return float(np.abs(block_sums(turned, size)).sum())

    def whole(self, sums: Array) -> tuple[float, Array]:
        """Over the whole picture, at the tilt that suits best; and that tilt."""
        size, wave = strongest_wave(sums.astype(np.complex64), (2 * _CELLS,) * 2)
        return size, _CELLS * wave

    def scores(self, phase: Array) -> Array:
        """Over the whole, in middling windows, and in fine ones."""
        whole, tilt = self.whole(sums := self.sums(phase))
        return np.array(
            [whole, *(max(self.in_windows(sums, size, own) for own in (tilt, 0 * tilt)) for size in (MIDDLING, FINE))]
        )


class Spectrogram:
    """How much each window of a picture speaks for fringes of each spacing and direction. `centres` are in pixels."""

    def __init__(self, fringes: Array) -> None:
        self.size = size = max(2 * round(min(max(fringes.shape) / 24, min(fringes.shape) / 2 - 1)), 16)
        power = np.abs(window_spectra(fringes, size, 2 * size)) ** 2
        power += np.roll(power[:, :, ::-1, ::-1], 1, axis=(2, 3))
        self.centres = (pixel_grid(power.shape[:2]).reshape(-1, 2) + 1) * (size // 2)
        power, rings = (
            power.reshape(-1, *power.shape[2:]),
            np.hypot(*np.meshgrid(*[fft.fftfreq(2 * size, 0.5 / size)] * 2)),
        )
        noise = ndimage.mean(np.median(power, axis=0), rings.astype(int), np.arange(int(rings.max()) + 1))
        self._votes = ((np.log1p(power / (noise[rings.astype(int)] + 1e-30)) - 0.8) * (rings > 3)).astype(np.float32)

    def votes(self, slopes: Array) -> Array:
        """[...] for the phase's slopes [..., window, (across, down)] in radians per pixel, or NaN off the face."""
        count = 2 * self.size
        bins = np.rint(np.nan_to_num(slopes) * np.float32(count / 2 / np.pi)).astype(np.int32)
        bins *= np.abs(bins).max(axis=-1, keepdims=True) < self.size
        places = (np.arange(len(self._votes)) * count + bins[..., 1] % count) * count + bins[..., 0] % count
        return self._votes.take(places).sum(axis=-1)
