"""One picture held against a model phase: brightness = A + B cos φ + C cos 2φ, with A, B and C smooth.

φ is the model's phase plus a piston and a tilt. Any response of the film that is even in φ leaves φ unbiased, and the
second harmonic takes up most of it. A measured phase counts as two pictures a quarter turn apart, with B alone.
Smooth `shapes` of higher degree are added only to see whether the picture asks for them.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import fft, ndimage

from fem._types import Array
from fem.optics.filters import block_sums, blurred, fringes_of, local_mean, steepness, strongest_wave
from fem.optics.photograph import Photograph

PLANE, BOWED, SHAPES = 3, 6, 21  # how many there are up to the first, the second and the fifth degree
_LIGHTS = 15, 6  # shapes of A and B, and of C
_PLAIN_LIGHTS, _FEW = (6, 1), 2.5  # the same for fewer fringes than this, which more shapes would imitate
_MOST_PIXELS = 130_000  # in the equations
_FAINTEST = 0.1  # of B: so much the fringes are taken to show in any place, so that a fit can spread into it
_SPARSEST = 5 * np.pi  # radians across the picture
_BLOCKS = 6  # along each side
_WILD = 9  # times the mean: a tile with a larger χ² has a flaw in it, and counts as so much


@dataclass(frozen=True)
class Look:
    """[channel, row, column]: the picture less A, the model's fringes B exp(iφ), what the two leave over, its slope
    against φ, and the size of its noise. `mean` is A."""

    varying: Array
    wave: Array
    left: Array
    slope: Array
    noise: Array
    mean: Array


def _shapes(valid: Array) -> Array:
    """Legendre's polynomials over the box of the valid pixels, by rising degree."""
    rising = []
    for axis in 1, 0:
        first, last = np.flatnonzero(valid.any(axis=axis))[[0, -1]]
        places = (2 * np.arange(valid.shape[1 - axis]) - first - last) / max(last - first, 1)
        rising.append(legvander(places, 5).astype(np.float32))
    degrees = sorted(np.ndindex(6, 6), key=sum)[:SHAPES]
    return np.array([np.outer(rising[0][:, down], rising[1][:, across]) for down, across in degrees])


def _solved(design: Array, values: Array) -> Array:
    """Least squares, for rows of functions and of values."""
    return np.linalg.lstsq((design @ design.T).astype(float), (design @ values.T).astype(float), rcond=1e-6)[0].astype(
        np.float32
    )


def _some(chosen: Array, most: int) -> Array:
    """Of those pixels; scattered, so as not to beat with the fringes."""
    pixels = np.flatnonzero(chosen)
    return pixels[np.random.default_rng(0).random(len(pixels)) < most / len(pixels)]


class Pattern:
    """`sound` pixels are valid, and neither dead nor anomalous; `telling` ones show fringes too. `grain` is the size
    of the speckle, in pixels."""

    def __init__(self, photograph: Photograph, valid: Array, sign: float) -> None:
        self.photograph, self.shape, self.sign, signal = photograph, valid.shape, sign, photograph.signal
        self.blank = bool(np.std(signal[valid]) <= 1e-4 * np.abs(signal[valid]).max())
        self._offsets: tuple[float, ...]
        if photograph.has_phase:
            scaled = signal / np.sqrt(np.maximum(np.abs(signal), 1e-30))
            self._channels, self._offsets = np.array([scaled.real, scaled.imag], np.float32), (0.0, -np.pi / 2)
        else:
            # The root evens out speckle, whose noise grows with the brightness.
            root = np.sqrt(np.maximum(signal - np.percentile(signal[valid], 0.2), 0))
            self._channels, self._offsets = root[None].astype(np.float32), (0.0,)
            flat = ndimage.maximum_filter(signal, 7) == ndimage.minimum_filter(signal, 7)
            alive = valid & ~ndimage.maximum_filter(flat & (signal >= signal[valid].max()), 9)
            valid = alive if alive.sum() > 200 else valid
        self.valid, self.sound, self.shapes = valid, valid.copy(), _shapes(valid)
        self.telling = self.lined = valid.copy()
        self.extent = float(np.sqrt(valid.sum()))
        self.carrier, self.grain, self._lights = np.zeros(PLANE), 1.0, _LIGHTS

    @property
    def sparse(self) -> bool:
        """Whether it is a brightness with so few fringes that the light must be taken as plain."""
        return self._lights == _PLAIN_LIGHTS and not self.photograph.has_phase

    def total(self, phase: Array, amounts: Array | None = None) -> Array:
        """With the piston and tilt, or with these `amounts` of the first shapes."""
        amounts = self.carrier if amounts is None else amounts
        return np.float32(self.sign) * phase + np.tensordot(amounts.astype(np.float32), self.shapes[: len(amounts)], 1)

    def align(self, phase: Array, wave: Array) -> None:
        """Sets the piston and tilt that match best, near a tilt of `wave` radians per pixel."""
        fringes, grid = fringes_of(self.photograph.signal, self.valid), self.photograph.grid()
        step = max(min(self.shape) // 64, 1)
        turned = fringes * np.exp(-1j * (self.sign * phase + grid @ wave).astype(np.float32))
        turned = block_sums(turned, step)
        wave = wave + strongest_wave(turned, [fft.next_fast_len(4 * size) for size in turned.shape])[1] / step
        self.carrier = np.linalg.lstsq(
            self.shapes[:PLANE, ::5, ::5].reshape(PLANE, -1).T, (grid[::5, ::5] @ wave).ravel()
        )[0]
        self.carrier[0] += np.angle((fringes * np.exp(-1j * self.total(phase))).sum())
        self._lights = _PLAIN_LIGHTS if np.ptp(self.total(phase)[self.valid]) < 2 * np.pi * _FEW else _LIGHTS
        # Where fringes are very wide, brightness cannot tell the phase from the light.
        lined = self.valid & (
            local_mean(steepness(self.total(phase)), self.valid, self.extent / 50) > _SPARSEST / self.extent
        )
        if not self.photograph.has_phase and lined.sum() > 0.15 * self.valid.sum():
            self.telling = self.lined = lined

    def _design(self, cosine: Array, pixels: Array) -> Array:
        if self.photograph.has_phase:
            return cosine.take(pixels)[None]
        (count, harmonic), cosine = self._lights, cosine.take(pixels)
        light = self.shapes[:count].reshape(count, -1).take(pixels, axis=1)
        return np.concatenate([light, light * cosine, light[:harmonic] * (2 * cosine**2 - 1)])

    def look(self, total: Array, wider: float = 1.0) -> Look:
        """B also follows the contrast from place to place, and A the brightness where fringes are dense. In windows
        that are `wider`, they do not follow a flaw."""
        some, wide, rows = _some(self.sound, _MOST_PIXELS // 4), wider * max(self.extent / 25, 2.5 * self.grain), []
        dense = self.sound * (steepness(total) * wide > 2 * wider).astype(np.float32)
        size = np.hypot(*self._channels[[0, -1]]).take(some).mean() / 2
        for values, offset in zip(self._channels, self._offsets):
            cosine, sine = np.cos(total + np.float32(offset)), np.sin(total + np.float32(offset))
            if self.photograph.has_phase:
                rows.append((0 * cosine, (cosine + 1j * sine) * size, 0 * cosine, 0 * cosine))
                continue
            parts = np.split(_solved(self._design(cosine, some), values.take(some)), self._lights[0] * np.array([1, 2]))
            mean, first, second = (np.tensordot(own, self.shapes[: len(own)], 1) for own in parts)
            rows.append(
                (mean, np.abs(first) * (cosine + 1j * sine), second * (2 * cosine**2 - 1), -4 * second * sine * cosine)
            )
        mean, wave, second, bend = map(np.array, zip(*rows))
        left, power = self._channels - mean - wave.real - second, (wave.real**2).sum(axis=0) * self.sound
        if not self.photograph.has_phase:
            mean += blurred(left[0] * dense, wide) / (blurred(dense, wide) + 0.2)
        gained = blurred((left * wave.real).sum(axis=0) * self.sound, wide)
        shown = np.maximum(1 + gained / (blurred(power, wide) + 0.03 * power[self.sound].mean() + 1e-30), _FAINTEST)
        varying, wave = self._channels - mean, wave * shown
        left = varying - wave.real - second * shown
        return Look(varying, wave, left, bend * shown - wave.imag, self._noise(left, wave, wide, some), mean)

    def _noise(self, left: Array, wave: Array, wide: float, some: Array) -> Array:
        """Bright fringes are noisier than dark ones, and lit parts than dim ones."""
        sizes = np.abs(left).mean(axis=0)
        level = local_mean(sizes, self.sound, wide)
        level = np.maximum(level, 0.3 * sizes.take(some).mean()) + 2e-3 * np.abs(wave[0].take(some)).mean() + 1e-12
        if self.photograph.has_phase:
            return np.array([level, level])
        fringe = wave[0].real / level
        first, second = _solved(
            np.array([np.ones(len(some), np.float32), fringe.take(some)]), (sizes / level).take(some)
        )
        return (level * np.maximum(first + second * fringe, 0.5))[None]

    def measure_grain(self, look: Look) -> None:
        """The sum of the noise's correlation along a line, as far as that is clear. It is the median of some blocks,
        since fringes that the model misses are correlated too."""
        noise, total = look.left / look.noise * self.sound, 1.0
        rows, columns = (np.arange(_BLOCKS) * size // _BLOCKS for size in self.shape)

        def sums(values: Array) -> Array:
            return np.add.reduceat(np.add.reduceat(values.sum(axis=0), rows), columns, 1)

        counts, squares = sums(np.float32(1) * self.sound[None]), sums(noise**2)
        for lag in range(1, int(self.extent / 20)):
            pairs = sums(noise * (np.roll(noise, lag, 1) + np.roll(noise, lag, 2))) / np.maximum(2 * squares, 1e-30)
            if (share := float(np.median(pairs[counts > 0.5 * counts.max()]))) < 0.1:
                break
            total += 2 * share
        self.grain = float(min(total, max(self.extent / 30, 1.0)))

    def _weighted(self, total: Array, slopes: Array, count: int, some: Array) -> Iterator[tuple[Array, Array, Array]]:
        """Of each channel, over its noise: the effects [parameter, pixel] that the light cannot imitate, what is left,
        and its slope against φ."""
        look, flat = self.look(total), slopes.reshape(len(slopes), total.size)
        shapes = self.shapes[:count].reshape(count, -1).take(some, axis=1)
        moves = np.concatenate([np.float32(self.sign) * flat.take(some, axis=1), shapes])
        for left, slope, noise, offset in zip(look.left, look.slope, look.noise, self._offsets):
            weights = 1 / noise.take(some)
            left, slope = left.take(some) * weights, slope.take(some) * weights
            own, light = moves * slope, self._design(np.cos(total + np.float32(offset)), some) * weights
            yield (own - _solved(light, own).T @ light).astype(float), left, slope

    def _tiles(self, some: Array) -> Array:
        """Each holds several speckles."""
        side = max(round(4 * self.grain), 8)
        return np.unique(
            some // self.shape[1] // side * self.shape[1] + some % self.shape[1] // side, return_inverse=True
        )[1]

    def equations(self, total: Array, slopes: Array, count: int, faint: bool = False) -> tuple[Array, Array]:
        """The information and the pull of a Gauss-Newton step, for `slopes` [parameter, row, column] of the model's
        phase and then `count` shapes. The noise is measured from the pulls of tiles. Fringes that are too `faint` to
        test a shape still steady a fit, since a whole area of them adds up."""
        chosen = self.telling | (self.sound & self.lined) if faint else self.telling
        some, size = _some(chosen, _MOST_PIXELS // len(self._offsets)), len(slopes) + count
        tiles, matrix, vector = self._tiles(some), np.zeros((size, size)), np.zeros(size)
        pulls, strengths = np.zeros((2, tiles.max() + 1))
        for own, left, slope in self._weighted(total, slopes, count, some):
            matrix, vector = matrix + own @ own.T, vector + own @ left
            pulls, strengths = pulls + np.bincount(tiles, slope * left), strengths + np.bincount(tiles, slope**2)
        squares, scatter = np.square(pulls), np.inf
        for _ in range(4):
            scatter = np.minimum(squares, _WILD * min(scatter, 1e100) * strengths).sum() / max(np.sum(strengths), 1e-30)
        return matrix / max(scatter, 1e-12), vector / max(scatter, 1e-12)

    def asks_for(self, total: Array, slopes: Array) -> dict[int, float]:
        """The χ² of the pulls on the shapes up to BOWED and up to SHAPES, against their own scatter between tiles. That
        takes nothing about the noise on trust, and so holds in the faintest fringes."""
        some, known = _some(self.telling, _MOST_PIXELS // len(self._offsets)), len(slopes) + PLANE
        tiles, channels = self._tiles(some), list(self._weighted(total, slopes, SHAPES, some))
        matrix = np.sum([own @ own.T for own, _, _ in channels], axis=0)
        pulls = np.sum([[np.bincount(tiles, each * left) for each in own] for own, left, _ in channels], axis=0)
        pulls = pulls[known:] - np.linalg.lstsq(matrix[:known, :known], matrix[:known, known:])[0].T @ pulls[:known]
        parts = {count: pulls[: count - PLANE] for count in (BOWED, SHAPES)}
        return {
            count: float(own.sum(axis=1) @ np.linalg.lstsq(own @ own.T, own.sum(axis=1))[0])
            for count, own in parts.items()
        }
