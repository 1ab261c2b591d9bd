"""What the solver knows of a load. Every [[heat]] table becomes one or more of these terms.

Points are always (x, y, z); in an axisymmetric body x is the radius. Temperatures are rises above the initial one.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fem._types import Array
from fem.case.bodies import MeshFile
from fem.case.formula import Formula
from fem.case.quantities import axes_of
from fem.case.reader import Key
from fem.case.schema import Case
from fem.case.values import Points
from fem.errors import InputError
from fem.loads.history import CONSTANT, History, from_function, from_points

Profile = Callable[[Array, Any], Array]


@dataclass(frozen=True)
class Bump:
    """Tells the mesher that a load changes over `width` about `centre`."""

    centre: tuple[float, float]
    width: float


@dataclass(frozen=True)
class Drive:
    """scale * profile(points, t) * history(t). If `separable`, the profile does not depend on t."""

    scale: float = 1.0
    profile: Profile | None = None
    history: History = CONSTANT
    separable: bool = True
    bumps: tuple[Bump, ...] = ()
    rough: bool = False  # the mesher must sample the profile to find its features

    def shape(self, points: Array, time: Any = 0.0) -> Array:
        return self.scale * (self.profile(points, time) if self.profile else 1.0) * np.ones(points.shape[:-1])

    def __call__(self, points: Array, time: float) -> Array:
        return self.shape(points, time) * self.history(time)

    @property
    def constant(self) -> bool:
        return self.separable and self.history is CONSTANT

    def timeline(self, points: Array, end: float, tolerance: float) -> History:
        """The drive's course in time; if that differs from place to place, a blend of it over some of `points`."""
        if self.separable:
            return self.history
        some = points.reshape(-1, 3)[np.linspace(0, points.size // 3 - 1, 9).astype(int)]

        def blend(time: Array) -> Array:
            return self.shape(some, time[..., None]) @ np.linspace(1, 2, len(some)) * self.history(time)

        try:
            return from_function(blend, end, tolerance, self.history.knots)
        except ValueError as error:
            raise InputError(f"a formula of time and place: {error}") from None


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


@dataclass
class Setting:
    """What a load's builder needs of its case, and where it leaves its notes."""

    case: Case
    key: Key = ()
    notes: list[str] = field(default_factory=list)
    _tables: dict[Any, History] = field(default_factory=dict)

    def refuse(self, key: str, message: str) -> InputError:
        return self.case.origin.error((*self.key, key), message)

    def timed(self, function: Callable[[Array], Array], base: History = CONSTANT) -> History:
        """The history `base` times a function of time."""

        def product(time: Array) -> Array:
            return function(time) * base(time)

        try:
            product(
                np.linspace(0, self.case.times[-1], 3)
            )  # the ends, which the pieces never sample, must be finite too
            return from_function(product, self.case.times[-1], self.case.tolerance, base.knots)
        except InputError:
            raise
        except ValueError as error:
            raise self.case.origin.error(self.key, str(error)) from None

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
                self._tables[name] = self.timed(lambda time: given(t=time))
            else:
                self._tables[name] = from_points(given)
        return self._tables[name]

    def drive(
        self,
        value: float | Formula,
        history: Points | Formula | None = None,
        offset: float = 0.0,
        least: float = -np.inf,
    ) -> Drive:
        """(value - offset) * history. A formula is refused where it falls below `least`."""
        base = self.history(history)
        if not isinstance(value, Formula):
            return Drive(value - offset, history=base)
        axisymmetric_mesh = isinstance(self.case.body, MeshFile) and self.case.body.coordinates == "rz"

        def profile(points: Array, time: Any) -> Array:
            x, y, z = points[..., 0], points[..., 2 if axisymmetric_mesh else 1], points[..., 2]
            values = value(t=time, x=x, y=y, z=z, r=np.hypot(x, points[..., 1]))
            if values.min() < least - 1e-9 * np.abs(values).max():
                raise InputError(
                    f"{value.where}: the formula {value.text[:60]!r} falls to {values.min():g}; keep it from "
                    f"going below {least:g}"
                )
            return values - offset

        if not value.variables:
            return Drive(float(profile(np.zeros(3), 0.0)), history=base)
        if value.variables == {"t"}:
            return Drive(history=self.timed(lambda time: profile(np.zeros(3), time), base))
        return Drive(profile=profile, history=base, separable="t" not in value.variables, rough=True)

    def rise(self, temperature: float | Formula) -> Drive:
        return self.drive(temperature, offset=self.case.initial.temperature, least=0.0)

    def distance_from(self, at: tuple[float, ...]) -> Callable[[Array], Array]:
        """Distance from a load's centre, along the coordinates that `at` gives (by default, along the face)."""
        coordinates = self.case.body.coordinates
        count = len(at) if at and isinstance(self.case.body, MeshFile) else len(coordinates) - 1
        axes, centre = axes_of(coordinates)[:count], np.array([*at, 0.0, 0.0][:count])
        return lambda points: np.sqrt(((points[..., axes] - centre) ** 2).sum(axis=-1))

    def gaussian(self, drive: Drive, at: tuple[float, ...], decay: float) -> Drive:
        """A drive times exp(-decay r²)."""
        distance = self.distance_from(at)
        x, y, *_ = (*at, 0.0, 0.0)
        return replace(
            drive,
            profile=lambda points, time: np.exp(-np.minimum(decay * distance(points) ** 2, 200)),
            bumps=(Bump((x, y), decay**-0.5),),
        )
