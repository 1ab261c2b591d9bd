"""One picture held against a model phase: brightness = A + B cos φ + C cos 2φ, with A, B and C smooth.

φ is the model's phase plus a piston and a tilt. Any response of the film that is even in φ leaves φ unbiased, and the
second harmonic takes up most of it. A measured phase counts as two such pictures, a quarter turn apart.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from fem._types import Array
from fem.optics.photograph import Photograph

_LIGHT_DEGREE = 4
_TILE = 10  # pixels; speckle is correlated over less than this


def steepness(phase: Array) -> Array:
    """Radians per pixel."""
    return np.hypot(*np.gradient(phase))


@dataclass(frozen=True)
class Equations:
    """The normal equations of the physical parameters, with this picture's own unknowns eliminated."""

    matrix: Array
    vector: Array
    scatter: Array  # the covariance of `vector`, measured from the residuals tile by tile
    carrier_step: Array  # [3, 1 + parameters]: the step of piston and tilt, and how it follows the parameters' step


class Pattern:
    def __init__(self, photograph: Photograph, valid: Array) -> None:
        self.photograph, self.shape = photograph, valid.shape
        signal = photograph.signal
        self.blank = bool(np.std(signal[valid]) <= 1e-4 * np.abs(signal[valid]).max())
        if photograph.has_phase:
            self.channels = [(signal.real, 0.0), (signal.imag, -np.pi / 2)]
            self.valid = valid
            self._fringes = signal / np.maximum(np.abs(signal), 1e-30) * valid
        else:
            # The root evens out speckle, whose noise grows with the brightness.
            root = np.sqrt(np.maximum(signal - np.percentile(signal[valid], 0.2), 0))
            self.channels = [(root, 0.0)]
            flat = ndimage.maximum_filter(signal, 5) == ndimage.minimum_filter(signal, 5)
            extreme = (signal <= signal[valid].min()) | (signal >= signal[valid].max())
            alive = valid & ~ndimage.binary_dilation(flat & extreme, iterations=3)
            self.valid = alive if alive.sum() > 200 else valid
            wide = max(self.shape) / 30
            varying = root - self.smooth(root, wide)
            self._fringes = varying / np.sqrt(self.smooth(varying**2, wide) + 1e-12) * self.valid
        self._fringes = self._fringes.astype(np.complex64)
        points = np.nan_to_num(photograph.points())
        centred = (points - points[valid].mean(axis=0)) / (np.ptp(points[valid], axis=0) + 1e-30)
        self.tilts = np.moveaxis(centred, -1, 0).astype(np.float32)  # radians across the picture, along x and y
        self.carrier = np.zeros(3)
        self.sign = 1.0  # a measured phase may run the other way
        self.sound = self.valid.copy()  # valid, and not dead or anomalous
        rows, columns = np.indices(self.shape)
        self._tiles = rows // _TILE * self.shape[1] + columns // _TILE
        rising = [
            np.polynomial.legendre.legvander(np.linspace(-1, 1, size), _LIGHT_DEGREE).astype(np.float32)
            for size in self.shape
        ]
        degrees = sorted(np.ndindex(_LIGHT_DEGREE + 1, _LIGHT_DEGREE + 1), key=sum)
        self._light = np.array(
            [np.outer(rising[0][:, i], rising[1][:, j]) for i, j in degrees if i + j <= _LIGHT_DEGREE]
        )

    def smooth(self, values: Array, width: float) -> Array:
        """A local mean over the valid pixels."""

        def blur(array: Array) -> Array:
            for _ in range(3):
                array = ndimage.uniform_filter(array, 2 * round(width) + 1, mode="constant")
            return array

        return blur(values * self.valid) / np.maximum(blur(self.valid.astype(np.float32)), 1e-3)

    def total(self, phase: Array) -> Array:
        return (
            self.sign * phase
            + np.float32(self.carrier[0])
            + np.tensordot(self.carrier[1:].astype(np.float32), self.tilts, 1)
        )

    def _demodulated(self, total: Array) -> Array:
        turned = np.empty(self.shape, np.complex64)
        turned.real, turned.imag = np.cos(total), -np.sin(total)
        return self._fringes * turned

    def score(self, total: Array, windows: int) -> float:
        """How well the fringes match within each of `windows` across, whatever the piston in each."""
        size, product = -(-max(self.shape) // windows), self._demodulated(total)
        sums = np.add.reduceat(
            np.add.reduceat(product, np.arange(0, self.shape[1], size), axis=1), np.arange(0, self.shape[0], size)
        )
        return float(np.abs(sums).sum() / max(self.valid.sum(), 1))

    def align(self, phase: Array) -> float:
        """Sets the piston and tilt that match best over the whole picture, and returns that match."""
        for _ in range(2):
            sizes = [fft.next_fast_len(3 * size) for size in self.shape]
            spectrum = np.abs(fft.fft2(self._demodulated(self.total(phase)), sizes))
            peak = np.unravel_index(spectrum.argmax(), spectrum.shape)
            ramp = (
                2
                * np.pi
                * sum(fft.fftfreq(size)[at] * index for size, at, index in zip(sizes, peak, np.indices(self.shape)))
            )
            design = np.column_stack([np.ones(self.valid.sum()), *self.tilts[:, self.valid]])
            self.carrier[1:] += np.linalg.lstsq(design[::7], np.asarray(ramp)[self.valid][::7], rcond=None)[0][1:]
            if not any(peak):
                break
        match = self._demodulated(self.total(phase)).sum()
        self.carrier[0] += np.angle(match)
        return float(abs(match) / max(self.valid.sum(), 1))

    def light(self, values: Array, total: Array) -> tuple[Array, Array, Array]:
        """A, B and C of one channel, fitted over the sound pixels."""
        some = np.flatnonzero(self.sound)[::3]
        design = self._design(total, some).astype(float)
        weights = np.linalg.lstsq(design @ design.T, design @ values.take(some), rcond=1e-8)[0]
        count, weights = len(self._light), weights.astype(np.float32)
        return tuple(np.tensordot(own, self._light[: len(own)], 1) for own in np.split(weights, [count, 2 * count]))  # type: ignore[return-value]

    def _design(self, total: Array, pixels: Array) -> Array:
        light, phase = self._light.reshape(len(self._light), -1).take(pixels, axis=1), total.take(pixels)
        return np.concatenate([light, light * np.cos(phase), light[:6] * np.cos(2 * phase)])

    def equations(self, phase: Array, slopes: Array) -> Equations:
        """Of a Gauss-Newton step. `slopes` [parameter, row, column] are the derivatives of the phase."""
        sound, columns, residuals = self.sound, [], []
        moves = np.concatenate(
            [self.sign * slopes[:, sound], np.ones((1, sound.sum()), np.float32), self.tilts[:, sound]]
        )
        for values, offset in self.channels:
            total = self.total(phase) + np.float32(offset)
            mean, first, second = (each[sound] for each in self.light(values, total))
            angle = total[sound]
            residual = values[sound] - mean - first * np.cos(angle) - second * np.cos(2 * angle)
            # Bright fringes are noisier than dark ones, and lit parts than dim ones.
            level = np.stack([np.ones(len(angle)), np.abs(first), np.abs(first) * np.cos(angle)])
            spread = np.linalg.lstsq(level[:, ::5].T, np.abs(residual[::5]), rcond=None)[0] @ level
            weights = 1 / (np.maximum(spread, 0.4 * spread.mean()) + 1e-3 * np.abs(first).mean() + 1e-12)
            own = (moves * (-first * np.sin(angle) - 2 * second * np.sin(2 * angle)) * weights).astype(float)
            light = (self._design(total, np.flatnonzero(sound)) * weights).astype(float)
            own -= np.linalg.lstsq(light @ light.T, light @ own.T, rcond=1e-8)[0].T @ light
            columns.append(own)
            residuals.append(residual * weights)
        design, residual, count = np.hstack(columns), np.concatenate(residuals), len(slopes)
        carrier = np.linalg.lstsq(
            design[count:] @ design[count:].T,
            design[count:] @ np.column_stack([residual, design[:count].T]),
            rcond=1e-10,
        )[0]
        reduced = design[:count] - carrier[:, 1:].T @ design[count:]
        tiles = np.tile(self._tiles[sound], len(self.channels))
        sums = np.array([np.bincount(tiles, row * residual) for row in reduced]).reshape(count, tiles.max() + 1)
        return Equations(reduced @ reduced.T, reduced @ residual, sums @ sums.T, carrier)
