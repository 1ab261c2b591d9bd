"""Measures of a stress [6, ...] that do not depend on the axes."""

import numpy as np

from fem._types import Array


def principal_range(stress: Array) -> tuple[Array, Array]:
    """The least and the greatest principal stress."""
    xx, yy, zz, xy, yz, xz = stress
    if not yz.any() and not (xy.any() and xz.any()):
        inner, outer, shear = (zz, yy, xz) if xz.any() else (yy, zz, xy)
        radius = np.hypot((xx - inner) / 2, shear)
        return np.minimum((xx + inner) / 2 - radius, outer), np.maximum((xx + inner) / 2 + radius, outer)
    mean, size = (xx + yy + zz) / 3, von_mises(stress) / 3
    a, b, c = xx - mean, yy - mean, zz - mean
    third = a * b * c + 2 * xy * yz * xz - a * yz**2 - b * xz**2 - c * xy**2
    angle = np.arccos(np.clip(third / np.maximum(2 * size**3, 1e-300), -1, 1)) / 3
    return mean + 2 * size * np.cos(angle + 2 * np.pi / 3), mean + 2 * size * np.cos(angle)


def von_mises(stress: Array) -> Array:
    xx, yy, zz, xy, yz, xz = stress
    return np.sqrt(((xx - yy) ** 2 + (yy - zz) ** 2 + (zz - xx) ** 2) / 2 + 3 * (xy**2 + yz**2 + xz**2))
