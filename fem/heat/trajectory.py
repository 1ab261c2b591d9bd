"""Every time step of a solve, kept as a few numbers in a basis that grows as it must."""

import numpy as np

from fem._types import Array

_STENCIL = 4  # a cubic between steps matches the order of the steps themselves


class Trajectory:
    """Each state is kept to `precision` times its largest rise."""

    def __init__(self, start: Array, precision: float) -> None:
        self.basis, self._precision = np.zeros((0, len(start))), precision
        self.times: list[float] = []
        self._coordinates: list[Array] = []
        self._turns: list[int] = [0]  # the steps after which the loads are not smooth
        self.add(0.0, start)

    def add(self, time: float, rises: Array) -> None:
        coordinates = self.basis @ rises
        rest = rises - coordinates @ self.basis
        if np.abs(rest).max() > self._precision * np.abs(rises).max():
            rest -= (self.basis @ rest) @ self.basis
            self.basis = np.vstack([self.basis, rest / np.linalg.norm(rest)])
            coordinates = self.basis @ rises
        self.times.append(time)
        self._coordinates.append(coordinates)

    def turn(self) -> None:
        self._turns.append(len(self.times) - 1)

    def __call__(self, times: Array) -> Array:
        """[unknown, time]"""
        return (self.coordinates(times).T @ self.basis).T

    def coordinates(self, times: Array) -> Array:
        """[coordinate, time], through the nearest steps since the last turn. A fresh front grows as the root of its
        age, so that is the variable."""
        steps, table = np.array(self.times), np.zeros((len(self.times), len(self.basis)))
        for row, own in zip(table, self._coordinates):
            row[: len(own)] = own
        turns = np.unique([*self._turns, len(steps) - 1])
        times = times.clip(0, steps[-1])
        after = np.searchsorted(steps, times).clip(1, len(steps) - 1)
        piece = np.searchsorted(turns, after)
        first, last = turns[piece - 1], turns[piece]
        # The state at a turn is left out where it can be: a held temperature may have jumped from it.
        start = np.maximum(
            np.minimum(after - _STENCIL // 2, last - _STENCIL + 1), first + (after > first + 1) * (last > first + 2)
        )
        stencil = start[:, None] + np.arange(_STENCIL)
        used = stencil <= last[:, None]
        stencil = np.minimum(stencil, last[:, None])
        roots, wanted = np.sqrt(steps[stencil] - steps[first, None]), np.sqrt(times - steps[first])
        result = np.zeros((len(times), len(self.basis)))
        for node in range(_STENCIL):
            gaps = roots[:, node, None] - roots
            others = used & (gaps != 0)
            weights = np.where(others, (wanted[:, None] - roots) / np.where(others, gaps, 1), 1).prod(axis=1)
            result += (weights * used[:, node])[:, None] * table[stencil[:, node]]
        return result.T
