"""How the coordinates of a mesh lie in space."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fem._types import Array
from fem.case.quantities import axes_of


@dataclass(frozen=True)
class Coordinates:
    names: str  # such as "xz"; "rz" turns about z

    @cached_property
    def axes(self) -> list[int]:
        return axes_of(self.names)

    @property
    def revolved(self) -> bool:
        return self.names == "rz"

    @property
    def extent_unit(self) -> str:
        """What an energy is given per."""
        return "" if self.revolved else {1: "/m²", 2: "/m", 3: ""}[len(self.axes)]

    def in_space(self, points: Array) -> Array:
        result = np.zeros((*points.shape[:-1], 3))
        result[..., self.axes] = points
        return result

    def weight(self, points: Array) -> Array | float:
        return 2 * np.pi * points[..., 0] if self.revolved else 1.0
