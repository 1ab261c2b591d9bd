"""Double-exposure holographic fringes: Δφ = (2π / λ) (e_light + e_view) · Δu, and brightness (1 + cos Δφ) / 2."""

from collections.abc import Callable

import numpy as np

from fem._types import Array
from fem.case.requests import Hologram

_ORIGIN = np.zeros(2)


def sensitivity(hologram: Hologram, points: Array = _ORIGIN) -> Array:
    """[..., axis]: radians of phase per metre of displacement, at points [..., (x, y)]."""
    places, total = np.concatenate([points, 0 * points[..., :1]], axis=-1), np.zeros(3)
    for direction, source in (hologram.light, hologram.lamp), (hologram.view, hologram.camera):
        vector = np.subtract(source, places) if source else np.array(direction)
        total = total + vector / np.linalg.norm(vector, axis=-1, keepdims=True)
    return 2 * np.pi / hologram.wavelength * total


def radians_per_metre(hologram: Hologram, points: Array) -> Array:
    """Of displacement along the sensitivity vector. A point that is NaN counts as the origin."""
    return np.linalg.norm(sensitivity(hologram, np.nan_to_num(points)), axis=-1)


def phase_at(hologram: Hologram, moved: Callable[[Array], Array], points: Array) -> Array:
    """[point, frame], from what gives the displacement [point, axis, frame]. A shear is half to either side."""

    def plain(places: Array) -> Array:
        return (moved(places) * sensitivity(hologram, places)[..., None]).sum(axis=1)

    half = np.divide(hologram.shear, 2)
    return plain(points + half) - plain(points - half) if hologram.shear else plain(points)


def unresolved_share(phase: Array) -> float:
    """The share of the picture in which a fringe is narrower than two pixels."""
    steps = np.maximum(np.abs(np.diff(phase, axis=0))[:, 1:], np.abs(np.diff(phase, axis=1))[1:])
    return int((steps > np.pi).sum()) / max(int(np.isfinite(steps).sum()), 1)


def render(phase: Array, speckle: float = 0.0, seed: int = 0) -> Array:
    """Brightness from 0 to 1; black where there is no surface.

    Each pixel averages the fringes that cross it, as a camera's would. Fringes finer than the pixels then fade to
    grey instead of aliasing into a coarse pattern that looks real.
    """
    steps = [np.nan_to_num(np.gradient(phase, axis=axis)) for axis in (0, 1)]
    visibility = np.clip(4 - 4 * np.abs(steps).max(axis=0) / np.pi, 0, 1)
    brightness = np.nan_to_num((1 + visibility * np.cos(phase)) / 2)
    if speckle:
        # Speckle multiplies the intensity; a gamma distribution gives it any contrast up to that of a laser's, 1.
        brightness = (
            brightness * np.random.default_rng(seed).gamma(speckle**-2, speckle**2, phase.shape) / (1 + speckle)
        )
    return np.clip(brightness, 0, 1)
