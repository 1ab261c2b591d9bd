"""What the solver knows of a load. Every [[heat]] table becomes one or more of these terms.

Points are always (x, y, z); in an axisymmetric body x is the radius. Temperatures are rises above the initial one.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fem._types import Array
from fem.case.bodies import MeshFile
from fem.case.quantities import axes_of
from fem.case.reading.formula import Formula, names_in
from fem.case.reading.reader import Key
from fem.case.schema import Case
from fem.case.values import Points
from fem.errors import InputError
from fem.loads.history import CONSTANT, History, from_formula, from_points
from fem.loads.profile import Profile
from fem.loads.separation import separated


@dataclass(frozen=True)
class Bump:
    """Tells the mesher that a load changes over `width` about `centre`."""

    centre: tuple[float, float]
    width: float


@dataclass(frozen=True)
class Drive:
    """scale * profile(points, t) * history(t)."""

    scale: float = 1.0
    profile: Profile | None = None
    history: History = CONSTANT
    bumps: tuple[Bump, ...] = ()
    rough: bool = False  # the mesher must search the profile for its features

    @property
    def separable(self) -> bool:
        return not (self.profile and self.profile.timed)

    def shape(self, points: Array, time: Any = 0.0) -> Array:
        return self.scale * (self.profile(points, time) if self.profile else 1.0) * np.ones(points.shape[:-1])

    def __call__(self, points: Array, time: float) -> Array:
        return self.shape(points, time) * self.history(time)

    @property
    def constant(self) -> bool:
        return self.separable and self.history is CONSTANT


@dataclass(frozen=True, kw_only=True)
class Term:
    name: str
    faces: tuple[str, ...] = ()

    @property
    def drives(self) -> tuple[Drive, ...]:
        return tuple(value for value in vars(self).values() if isinstance(value, Drive))

    @property
    def active(self) -> bool:
        """Whether the term disturbs a body at its initial temperature."""
        return self.drives[-1].scale != 0

    @property
    def power(self) -> int:
        """A narrow load acts on the spot in proportion to this power of its width."""
        return 0 if isinstance(self, Held | Push) else 1 if self.faces else 2


@dataclass(frozen=True, kw_only=True)
class Inflow(Term):
    """Heat per area of `faces`, or per volume of `regions`. With `total`, it is scaled to add up to that power."""

    flux: Drive
    regions: tuple[int, ...] = ()
    total: float | None = None


@dataclass(frozen=True, kw_only=True)
class Film(Term):
    """q = coefficient * (ambient - rise)."""

    coefficient: Drive
    ambient: Drive


@dataclass(frozen=True, kw_only=True)
class Held(Term):
    rise: Drive


@dataclass(frozen=True, kw_only=True)
class Exchange(Term):
    """q = law(rise, ambient, region), which returns the flux into the body and minus its slope.

    Once the face passes the rise `crisis` anywhere, it is dry, and `dry` is its film coefficient to the ambient.
    """

    law: Callable[[Array, Array, int], tuple[Array, Array]]
    ambient: Drive
    crisis: float = np.inf
    dry: float = 0.0

    @property
    def boils(self) -> bool:
        return self.crisis < np.inf


@dataclass(frozen=True, kw_only=True)
class Push(Term):
    pressure: Drive


def checked_history(case: Case, formula: Formula, base: History = CONSTANT, lagging: bool = True) -> History:
    """The history `base` times a formula of time. A pressure is not `lagging`: it acts at the instant of a jump."""
    try:
        return from_formula(formula, base, case.times, case.tolerance, lagging)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{formula.where}: {error}") from None


@dataclass
class Setting:
    """What a load's builder needs of its case, and where it leaves its notes."""

    case: Case
    key: Key = ()
    notes: list[str] = field(default_factory=list)
    _tables: dict[Any, History] = field(default_factory=dict)

    def refuse(self, key: str, message: str) -> InputError:
        return self.case.origin.error((*self.key, key), message)

    def formula(self, text: str) -> Formula:
        """One that a builder writes."""
        return Formula(text, self.case.origin.describe(self.key))

    def history(self, given: Points | Formula | None) -> History:
        """Equal histories are one object, so that the solver convolves them once."""
        if given is None:
            return CONSTANT
        name = given.text if isinstance(given, Formula) else given
        if name not in self._tables:
            if self.case.time.steady:
                last = float(given()) if isinstance(given, Formula) else given[-1][1]
                self._tables[name] = from_points(((0.0, last),))
            elif isinstance(given, Formula):
                self._tables[name] = checked_history(self.case, given)
            else:
                self._tables[name] = from_points(given)
        return self._tables[name]

    def drive(
        self,
        value: float | Formula,
        history: Points | Formula | None = None,
        offset: float = 0.0,
        least: float = -np.inf,
        lagging: bool = True,
    ) -> Drive:
        """(value - offset) * history. A formula is refused where it falls below `least`."""
        base = self.history(history)
        if not isinstance(value, Formula):
            return Drive(value - offset, history=base)
        upright = isinstance(self.case.body, MeshFile) and self.case.body.coordinates == "rz"
        profile, origin = Profile(value, upright, offset, least), np.zeros(3)
        if not value.variables:
            return Drive(float(profile(origin, 0.0)), history=base)
        if value.variables != {"t"}:
            return Drive(profile=profile, history=base, rough=True)
        timed = checked_history(self.case, profile.at(origin), base, lagging)
        profile(origin, timed.knots[:-1, None] + np.diff(timed.knots)[:, None] * np.linspace(0, 1, 17))
        return Drive(history=timed)

    def drives(self, value: float | Formula, history: Points | Formula | None) -> list[Drive]:
        """Drives that add up to value * history, each of them separable if that can be done."""
        if not isinstance(value, Formula) or not {"t"} < value.variables or not (products := separated(value.tree)):
            return [self.drive(value, history)]
        drives = [self.drive(replace(value, tree=place), history) for place, _ in products]
        return [
            replace(drive, history=checked_history(self.case, replace(value, tree=time), drive.history))
            if names_in(time)
            else drive
            for drive, (_, time) in zip(drives, products)
        ]

    def rise(self, temperature: float | Formula) -> Drive:
        return self.drive(temperature, offset=self.case.initial.temperature, least=0.0)

    def squared_distance(self, at: tuple[float, ...]) -> str:
        """A formula for it, from a load's centre along the coordinates that `at` gives (by default, along the face)."""
        coordinates = self.case.body.coordinates
        count = len(at) if at and isinstance(self.case.body, MeshFile) else len(coordinates) - 1
        terms = (
            f"({'xyz'[axis]} - {float(place)!r})^2" for axis, place in zip(axes_of(coordinates)[:count], (*at, 0, 0))
        )
        return f"({' + '.join(terms) or 0})"

    def gaussian(self, drive: Drive, at: tuple[float, ...], decay: float) -> Drive:
        """A drive times exp(-decay r²)."""
        x, y, *_ = (*at, 0.0, 0.0)
        # The floor keeps numbers too small to be normal out of the solve.
        profile = Profile(self.formula(f"exp(max({-float(decay)!r}*{self.squared_distance(at)}, -200))"))
        return replace(drive, profile=profile, bumps=(Bump((x, y), decay**-0.5),))
