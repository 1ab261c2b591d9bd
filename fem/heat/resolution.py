"""What a space is too coarse to show. Two orders on one mesh are both blind to a front or a footprint that is much
smaller than a cell, and agree; so its effect is bounded from the load itself."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fem._types import Array
from fem.case.material import thermal_properties
from fem.case.parts import Part, diffusivities
from fem.case.schema import Case
from fem.case.values import value_at
from fem.elements.patch import Border
from fem.geometry.buried import Entrances
from fem.geometry.footprint import courses_of
from fem.geometry.quadrature import Quadrature
from fem.geometry.sizing import is_fluid, shock_age, start_age
from fem.loads.build import Loads
from fem.loads.history import CONSTANT, History
from fem.loads.terms import Drive, Exchange, Film, Held, Push, Term

# A front of diffusion length l, in a cell of thickness h and order p, is judged by s = l p² / h. Against the
# half-space, orders 2 to 10 err by 0.8, 0.17, 0.04 and 0.01 of q l / k at s = 0.3, 1, 2 and 3, and converge regularly
# beyond.
_REGULAR = 4.5
_ROUGH = 0.1  # a load that strays from its polynomial in a cell by more of its size is not resolved
_LAGS = np.geomspace(1e-12, 1.5, 70)
_RATIO = 1.7  # between the ages at which a response is looked at; a peak between two is then 4 % higher at most
_PARTS = 4  # of a polynomial piece of a history, which spans two or three radians of a wave


def _front_error(fineness: Array) -> Array:
    return np.where(fineness < _REGULAR, 1.3 * np.exp(-1.4 * np.minimum(fineness, _REGULAR)) + 0.02, 0.0)


def _medium(part: Part) -> tuple[float, float]:
    """The least conductivity and heat capacity per volume."""
    least = [[min(getattr(own, "value", [own])) for own in thermal_properties(each)] for each in part.variants]
    return min(own[0] for own in least), min(own[1] * own[2] for own in least)


def _peak_time(course: History, end: float) -> float:
    if not end or course is CONSTANT:
        return end
    knots = np.union1d([0.0, end], course.knots[course.knots < end])
    times = (knots[:-1, None] + np.diff(knots)[:, None] * np.array([0.01, 0.25, 0.5, 0.75, 1.0])).ravel()
    return float(times[np.abs(course(times)).argmax()])


@dataclass(frozen=True)
class Shock:
    """The times at which one drive jumps or bends, and for each the age from which it is worth following. Before that
    age the cells cannot follow a `hard` shock at all, and ripple."""

    term: Term
    times: Array
    ages: Array
    jumps: Array
    hard: bool

    def aftermath(self, end: float, instant: float) -> Array:
        """Ages that grow evenly from each jump or bend that matters, until the next one has taken over. None is less
        than the share `instant` of its time."""
        ages = np.where((self.jumps != 0) & (not self.hard), self.ages / 4, self.ages)
        ages = np.maximum(ages, instant * self.times + 1e-30 * end)
        if isinstance(self.term, Push):
            return (self.times + ages)[self.jumps != 0]
        matters = (ages < np.diff(self.times, append=end)) | (self.jumps != 0) | (self.times == 0)
        starts, ages = self.times[matters], np.minimum(ages[matters], end)
        spans = np.diff(starts, append=end)
        counts = np.ceil(np.log(np.maximum(spans / ages, 1.0)) / math.log(_RATIO)).astype(int)
        owner = np.repeat(np.arange(len(starts)), counts)
        return starts[owner] + ages[owner] * _RATIO ** (np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner])


class Resolution:
    def __init__(self, case: Case, loads: Loads, quadrature: Quadrature) -> None:
        self.case, self.loads, self.quadrature, self.space = case, loads, quadrature, quadrature.space

    def courses(self) -> Iterator[tuple[Term, Drive, History]]:
        for term in (*self.loads.thermal, *self.loads.pushes):
            uneven = isinstance(term, Held) and self.case.starts_uneven  # so that it may jump even if it is at rest
            for drive in (drive for drive in term.drives if drive.scale or uneven):
                yield from ((term, drive, own) for own in courses_of(self.case, term, drive, self.space.mesh))

    @cached_property
    def knots(self) -> Array:
        """Between these times every load is a polynomial."""
        knots = np.unique(np.concatenate([np.zeros(0), *(course.knots for _, _, course in self.courses())]))
        return knots[(knots > 0) & (knots < self.case.times[-1])]

    def _thicknesses(self, border: Border) -> Array:
        """Of the cells, across their facet; of cells that a source fills, their least."""
        owner = self.space.joined.blocks[border.patch]
        if border.facet is None:
            return np.ptp(owner.geometry[border.cells], axis=1).min(axis=1)
        return owner.thicknesses(border.cells, border.facet)

    def _crossing_times(self, border: Border) -> Array:
        """The age at which s is 1."""
        return (self._thicknesses(border) / self.space.order**2) ** 2 / diffusivities(self.case.parts[border.region])[0]

    @cached_property
    def _entrances(self) -> Entrances:
        return Entrances(self.case, self.space.mesh)

    def _buried_crossing_time(self, term: Term) -> float:
        """In a user's mesh, thin cells at a face follow a front no sooner than the thick ones right behind them."""
        if self.case.layers or isinstance(term, Push) or not term.faces:
            return 0.0
        thicknesses = self._entrances.thicknesses[self._entrances.excess(term) > 1]
        facets = sum(len(own.cells) for own in self.quadrature.plain(term))
        return float(np.median(thicknesses) / self.space.order**2) ** 2 if 2 * len(thicknesses) >= facets else 0.0

    @cached_property
    def shocks(self) -> list[Shock]:
        case, found = self.case, []
        # By this s the ripple of the next lower order, against which this one is checked, is within the tolerance.
        fineness = (3 - 1.7 * math.log10(case.tolerance)) * (self.space.order / max(self.space.order - 1, 1)) ** 2
        for term, _, course in () if case.time.steady else self.courses():
            borders = self.quadrature.plain(term)
            if not borders:
                continue
            crossing = float(np.median(np.concatenate([self._crossing_times(own) for own in borders])))
            age = fineness**2 * max(crossing, self._buried_crossing_time(term))
            times, jumps, bends = course.breaks
            small = case.tolerance * course.largest
            jumped = np.abs(jumps) > small
            ages = np.where(jumped, age, np.maximum(age, small / np.maximum(np.abs(bends), 1e-280)))
            if isinstance(term, Push):
                ages = np.where(jumped, 0.0, np.inf)
            kept = times < case.times[-1]
            hard = is_fluid(term) and (term.active or case.starts_uneven)
            found.append(Shock(term, times[kept], ages[kept], (jumps * jumped)[kept], hard))
        for start in () if case.time.steady else self.loads.starts[:1]:
            found.append(Shock(start, np.zeros(1), np.array([start_age(case)]), np.ones(1), True))
        return found

    def moments(self, end: float, instant: float = 1e-12) -> Array:
        """Times, in no order, that are close enough to follow the response to every load."""
        times = [np.zeros(0), *(shock.aftermath(end, instant) for shock in self.shocks)]
        for _, _, course in self.courses() if end else ():
            knots, parts = np.union1d([0.0, end], course.knots[course.knots < end]), _PARTS if course.degree > 1 else 2
            times.append(np.interp(np.arange(0, len(knots) - 1, 1 / parts), np.arange(len(knots)), knots))
        return np.concatenate(times)

    def gaps(self, moments: Array) -> Array:
        """After a jump comes a gap in which the front is thinner than the cells: 1 for a time in such a gap, 2 if the
        cells would also ripple in it, and else 0."""
        kinds = np.zeros(len(moments), int)
        for shock in (shock for shock in self.shocks if shock.jumps.any()):
            starts, ages = shock.times[shock.jumps != 0], shock.ages[shock.jumps != 0] / (1 if shock.hard else 4)
            last = np.maximum(np.searchsorted(starts, moments) - 1, 0)
            inside = (moments > starts[last]) & (moments < starts[last] + 0.999 * ages[last])
            kinds = np.maximum(kinds, inside * (1 + shock.hard))
        return kinds

    def _strength(self, term: Term, drive: Drive, course: History, border: Border, rise: float) -> tuple[Array, float]:
        """For a course of 1: the flux, source, temperature or pressure [cell, point]; and the most that it can change
        the temperature. `rise` is the largest in the body."""
        time = _peak_time(course, self.case.times[-1])
        values = drive.shape(border.points, time) / (1.0 if drive.separable else max(course.largest, 1e-300))
        if isinstance(term, Film) and drive is term.ambient:
            return values * self._largest(term, term.coefficient, border), np.abs(values).max() * course.largest
        if isinstance(term, Film):  # a steady, even film starts no front of its own
            gap = max(self._largest(term, term.ambient, border), rise) * bool(drive.profile or not drive.constant)
            return values * gap, gap
        if isinstance(term, Exchange):
            flux = term.law(np.zeros(values.shape), values * course.largest, border.region)[0]
            return flux / max(course.largest, 1e-300), np.abs(values).max() * course.largest
        if total := getattr(term, "total", None):
            values = (
                values * total / sum(np.vdot(own.weights, drive.shape(own.points)) for own in self.quadrature(term))
            )
        return values, math.inf

    def _largest(self, term: Term, drive: Drive, border: Border) -> float:
        courses = courses_of(self.case, term, drive, self.space.mesh)
        return max(own.largest for own in courses) * (
            np.abs(drive.shape(border.points)).max() if drive.separable else abs(drive.scale) if drive.track else 1
        )

    def _front(self, term: Term, course: History, border: Border, values: Array, times: Array) -> Array:
        """[cell, time]: the error in temperature that a thin front can cause."""
        crossing, strongest = self._crossing_times(border), np.abs(values).max(axis=1)
        errors = np.zeros((len(crossing), len(times)))
        lags = np.maximum(times, 1e-300)[:, None] * _LAGS
        # A step shows most, by 2.25 times its height, in a window half as long again as its age.
        heights, ages = course.windows(times * (1 - 1e-13), lags)[1] / 2.25, lags / 1.5
        if not isinstance(term, Held):
            heights = heights * np.sqrt(ages / math.prod(_medium(self.case.parts[border.region])))
        bins = np.ceil(3 * np.log2(np.maximum(crossing, 1e-300)))
        for own in np.unique(bins):
            errors[bins == own] = (heights * _front_error(np.sqrt(ages / 2 ** (own / 3)))).max(axis=1)
        return errors * strongest[:, None]

    def _footprint(self, term: Term, course: History, border: Border, values: Array, times: Array) -> Array:
        """[cell, time]: the effect of what the cell's polynomials cannot hold of the load, were it all in one spot."""
        weights = border.weights[0] / self.space.coordinates.weight(border.points[0])
        moments = border.values.T * weights
        misfit = np.abs(values[0] - border.values @ np.linalg.lstsq(moments @ border.values, moments @ values[0])[0])
        if (height := misfit.max()) <= _ROUGH * np.abs(values).max():
            return np.zeros((1, len(times)))
        conductivity, capacity = _medium(self.case.parts[border.region])
        dimension = self.space.mesh.dimension
        own = dimension - (border.facet is not None)
        radius, width = (
            (size / (2, np.pi, 4.2)[own - 1]) ** (1 / own) for size in (weights @ misfit / height, weights.sum())
        )
        spread = max(width / radius, 1.0)
        steady = (
            (radius**term.power / conductivity * (spread, 1 + math.log(spread), 1.0)[dimension - 1])
            if term.power
            else 1.0
        )
        if self.case.time.steady:
            return np.full((1, len(times)), height * steady * abs(float(course(0.0))))
        response = course.ages(np.maximum(times, 1e-30), self.case.tolerance, term.power / 2)[1]
        response = response * (1.0, 1.2 / math.sqrt(conductivity * capacity), 1 / capacity)[term.power]
        return height * np.minimum(response, steady * course.largest)[None]

    def errors(self, times: Array, rise: float) -> list[Array] | None:
        """For each block [cell, family, time]; None if everything is resolved."""
        case, space = self.case, self.space
        found = [np.zeros((len(patch.cells), 3, len(times))) for patch in space.patches]
        for term, drive, course in self.courses():
            if drive.track:  # its cells are made for it, wherever it is at a frame
                continue
            fronts = term.faces and not case.time.steady and not isinstance(term, Push)
            if fronts and case.layers:  # the mesh is made for them, so this is mostly all that there is to do
                slowest = max((self._crossing_times(own).max() for own in self.quadrature.plain(term)), default=0.0)
                ages = (
                    course.ages(times[times > 0], case.tolerance, term.power / 2)[0] if times[-1] > 0 else np.zeros(0)
                )
                fronts = ages.min(initial=np.inf) < 2 * _REGULAR**2 * slowest
            for border in self.quadrature(term, _peak_time(course, case.times[-1])):
                if border.tame and not fronts:
                    continue
                values, most = self._strength(term, drive, course, border, rise)
                errors = self._front(term, course, border, values, times) if fronts else 0.0
                if not border.tame:
                    errors = errors + self._footprint(term, course, border, values, times)
                material, initial = case.parts[border.region].material, case.rest
                young, expansion = (
                    abs(value_at(own, initial)) for own in (material.youngs_modulus, material.expansion)
                )
                length = self._thicknesses(border)[:, None] / space.order
                effects = (
                    (0.0, length / young, 1.5)
                    if isinstance(term, Push)
                    else (1.0, expansion * length, 2 * young * expansion)
                )
                for family, effect in enumerate(effects):
                    found[border.patch][border.cells, family] += (
                        effect * np.minimum(errors, most) * (times > 0 if fronts else times >= 0)
                    )
        return space.by_block(self._spread(found)) if any(own.any() for own in found) else None

    def _spread(self, errors: list[Array]) -> list[Array]:
        """To every cell that shares a vertex, at half the size."""
        keys = [patch.cells.vertices for patch in self.space.patches]
        vertices = np.unique(np.concatenate(keys, axis=None))
        places, highest = (
            [np.searchsorted(vertices, own) for own in keys],
            np.zeros((len(vertices), *errors[0].shape[1:])),
        )
        for place, own in zip(places, errors):
            some = own.any(axis=(1, 2))
            np.maximum.at(highest, place[some], own[some, None])
        return [np.maximum(own, 0.5 * highest[place].max(axis=1)) for place, own in zip(places, errors)]

    def telling_times(self) -> Array:
        """Of a user's mesh, which is not made for the loads: when what it cannot show matters most."""
        case, times = self.case, [np.zeros(0)]
        for term, _, course in () if case.layers or case.time.steady else self.courses():
            moments = course.moments(np.array(case.times))
            ages, sizes = course.ages(moments, case.tolerance, term.power / 2)
            times.append(moments[[sizes.argmax(), np.where(sizes > 0.3 * sizes.max(), ages, np.inf).argmin()]])
            starts, jumps, _ = course.breaks
            if not (isinstance(term, Film) and term.active and jumps.any()):
                continue
            for border in self.quadrature.plain(term):
                coefficient = self._largest(term, term.coefficient, border)
                age = shock_age(case.parts[border.region], 2 * float(np.median(self._thicknesses(border))), coefficient)
                times.append(starts[[np.abs(jumps).argmax()]] + age / 2)
        found = np.unique(np.concatenate(times))
        return found[found < case.times[-1]]
