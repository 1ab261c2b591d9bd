"""Double-exposure holographic fringes: Δφ = (2π / λ) (e_light + e_view) · Δu, and brightness (1 + cos Δφ) / 2."""

import numpy as np

from fem._types import Array
from fem.case.requests import Hologram


def sensitivity(hologram: Hologram) -> Array:
    """Radians of phase per metre of displacement, along each axis."""
    light, view = (np.divide(vector, np.linalg.norm(vector)) for vector in (hologram.light, hologram.view))
    return 2 * np.pi / hologram.wavelength * (light + view)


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
