"""One plate, with a constant flux into its top from t = 0 and its other face insulated."""

import numpy as np
from numpy.typing import ArrayLike

from fem._types import Array

_SWITCH = 0.1  # the Fourier number below which images converge faster than modes; both reach rounding in 8 terms
_TERMS = np.arange(1, 9)


def _ierfc(x: Array) -> Array:
    from scipy.special import erfcx  # kept out of the start-up of every run

    x = np.minimum(x, 26.0)
    return np.exp(-(x**2)) * (1 / np.sqrt(np.pi) - x * erfcx(x))


def _shape(share: Array, fourier: Array) -> Array:
    """The rise in units of flux * thickness / conductivity, at a share of the thickness below the top."""
    share, fourier = share[..., None], fourier[..., None]
    spread = 2 * np.sqrt(np.maximum(fourier, 1e-300))
    images = spread * (_ierfc((2 * _TERMS - 2 + share) / spread) + _ierfc((2 * _TERMS - share) / spread))
    waves = np.exp(-np.minimum((_TERMS * np.pi) ** 2 * fourier, 600)) * np.cos(_TERMS * np.pi * share) / _TERMS**2
    modes = (fourier + 1 / 3 - share + share**2 / 2)[..., 0] - 2 / np.pi**2 * waves.sum(axis=-1)
    return np.where(fourier[..., 0] < _SWITCH, images.sum(axis=-1), modes)


def _moment(fourier: Array) -> Array:
    """The mean of ζ times the shape, with ζ from -1 at the bottom to 1 at the top.

    Early on the far face is not felt, and the half-space's moment is exact to exp(-1 / (4 Fo)).
    """
    odd = 2 * np.arange(40) + 1.0
    waves = np.exp(-np.minimum((odd * np.pi) ** 2 * fourier[..., None], 600)) / odd**4
    return np.where(
        fourier < 0.005, fourier * (1 - 8 / 3 * np.sqrt(fourier / np.pi)), 1 / 12 - 8 / np.pi**4 * waves.sum(axis=-1)
    )


def plate_rise(
    depth: ArrayLike, time: ArrayLike, flux: float, thickness: float, conductivity: float, heat_capacity: float
) -> Array:
    """The temperature rise in K. `heat_capacity` is density times specific heat; `depth` and `time` broadcast."""
    fourier = conductivity * np.asarray(time, float) / (heat_capacity * thickness**2)
    return flux * thickness / conductivity * _shape(np.asarray(depth, float) / thickness, fourier)


def plate_stress(
    depth: ArrayLike,
    time: ArrayLike,
    flux: float,
    thickness: float,
    conductivity: float,
    heat_capacity: float,
    stiffness: float,
    restraint: str = "free",
) -> Array:
    """The in-plane stress in Pa, with `stiffness` = α E / (1 - ν). `restraint` is "free", "flat" or "fixed"."""
    if restraint not in ("free", "flat", "fixed"):
        raise ValueError(f'restraint is "free", "flat" or "fixed", not {restraint!r}')
    share = np.asarray(depth, float) / thickness
    fourier = conductivity * np.asarray(time, float) / (heat_capacity * thickness**2)
    relieved = (restraint != "fixed") * fourier + (restraint == "free") * 3 * (1 - 2 * share) * _moment(fourier)
    return -stiffness * flux * thickness / conductivity * (_shape(share, fourier) - relieved)
