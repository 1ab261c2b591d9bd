"""Measures of a stress [6, ...] that do not depend on the axes."""

import numpy as np

from fem._types import Array


def principal(stress: Array, greatest: bool) -> Array:
    """The greatest or the least principal stress."""
    xx, yy, zz, xy, yz, xz = stress
    if not yz.any() and not ((upright := xz.any()) and xy.any()):
        inner, outer, shear = (zz, yy, xz) if upright else (yy, zz, xy)
        radius = np.sqrt(np.square(0.5 * (xx - inner)) + np.square(shear))  # several times faster than hypot
        middle = 0.5 * (xx + inner)
        return np.maximum(middle + radius, outer) if greatest else np.minimum(middle - radius, outer)
    mean, squares = (xx + yy + zz) / 3, (np.square(yz), np.square(xz), np.square(xy))
    a, b, c = xx - mean, yy - mean, zz - mean
    size = np.sqrt((a * a + b * b + c * c) / 6 + sum(squares) / 3)
    third = a * b * c + 2 * xy * yz * xz - a * squares[0] - b * squares[1] - c * squares[2]
    sign = 1.0 if greatest else -1.0
    angle = np.arccos(np.clip(third / np.maximum(2 * size * size * size, 1e-300) * sign, -1, 1)) / 3
    return mean + 2 * sign * size * np.cos(angle)


def von_mises(stress: Array) -> Array:
    xx, yy, zz, xy, yz, xz = stress
    return np.sqrt(((xx - yy) ** 2 + (yy - zz) ** 2 + (zz - xx) ** 2) / 2 + 3 * (xy**2 + yz**2 + xz**2))
