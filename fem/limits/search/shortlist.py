"""The first stage of a search: of all surveyed points at all times of the calendar, those that come near the highest.

Times whose states are alike are taken together. A bound on the measure over each such cluster rules out most points, so
that a long history costs little more than a short one, and nothing is left unexamined.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from fem._types import Array
from fem.case.quantities import TEMPERATURE
from fem.case.values import Curve
from fem.limits.search.course import Course, Stills
from fem.limits.search.grounds import Ground, Survey
from fem.limits.search.measures import Measure
from fem.limits.search.ridges import crossings, on_links, steep_within
from fem.solver.fields import Fields, Sample
from fem.solver.solution import AnyFields

NEAR = 0.12  # between surveyed points, and between the calendar's times, a peak is higher by less than this share
_DENSE = 20_000  # points times columns that are quicker to evaluate than to bound
_LINKS_AT_ONCE = 200_000  # times columns
_CLUSTERS, _FEWEST = 12, 6  # clusters to begin with, and the times in one that is not worth dividing
# A norm of stress that bounds the change of every principal stress and of von Mises's.
_SQUARES = np.array([[1.0, *[0.0] * 9], [0, 1, 1, 1, *[0] * 6], [*[0] * 4, 1.5, 1.5, 1.5, 3, 3, 3]])
Courses = Sequence[Course | Stills]
# Changes each solution's states [point, 10, column], given the points, normals, regions and times [point or 1, column].
Adjust = Callable[[list[Array], Array, Array, Array, Array], list[Array]]


def surveys(ground: Ground, every: Sequence[AnyFields]) -> Iterator[tuple[Survey, list[Sample]]]:
    """The points of each solution's own mesh, with all solutions there."""
    mirrored = {own.mesh.mirrored for own in every if isinstance(own, Fields)}
    for fields in every:
        for survey in ground.surveys(fields, len(mirrored) == 1):
            own = survey.sample
            yield survey, [own if other is fields else other.sample(own.points, own.regions) for other in every]


@dataclass
class Candidates:
    """Some points of one survey, with each course's basis there [point, 10, state]; or the first ends of some links
    across ridges, with the basis at both [link, 2, 10, state]."""

    survey: Survey
    points: Array
    bases: list[Array]


@dataclass(eq=False)
class Shortlist:
    """Of one measure: at each time the highest value so far found, which is the true one wherever it matters, with its
    survey and point; and all points that come near the highest of a window. Windows end at the times `ends`."""

    measure: Measure
    courses: Courses
    tables: list[Array]  # each course's weights at the times
    times: Array
    ends: Array
    adjust: Adjust | None = None
    candidates: list[Candidates] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.values = np.full(len(self.times), -np.inf)
        self.where = np.zeros((len(self.times), 2), int)
        self.windows = np.searchsorted(self.ends, self.times)

    def times_at(self, places: Array) -> Array:
        before = np.minimum(np.maximum(places, 0), len(self.times) - 1).astype(int)
        early, late = self.times[before], self.times[np.minimum(before + 1, len(self.times) - 1)]
        return early + np.maximum(places - before, 0) * (late - early)

    def best_at(self, column: int) -> tuple[Survey, int, float]:
        index, point = self.where[column].tolist()
        return self.candidates[index].survey, point, float(self.values[column])

    def highest(self) -> Array:
        """At each time: the highest value up to the end of its window."""
        records = np.maximum.accumulate(self.values)
        return records[np.searchsorted(self.windows, self.windows, side="right") - 1]

    def floors(self) -> Array:
        """Below this, a value can neither be the highest of its window nor the first to reach a limit."""
        needed = self.highest()
        if self.measure.limit:
            needed = np.where(
                np.append(0.0, np.maximum.accumulate(self.values)[:-1]) < 1, np.minimum(needed, 1.0), needed
            )
        return np.where(np.isfinite(needed), needed - NEAR * np.abs(np.nan_to_num(needed)), needed)

    def evaluate(self, survey: Survey, points: Array, bases: list[Array], columns: Array) -> Array:
        states = [
            (basis.reshape(-1, len(table)) @ table[:, columns]).reshape(*basis.shape[:-1], -1)
            for basis, table in zip(bases, self.tables)
        ]
        if self.measure.strength and states[0].ndim > 3:
            return on_links(self.measure.strength, lambda own: self.measure([own]), states[0])
        if self.adjust:
            own = survey.sample
            states = self.adjust(
                states, own.points[points], survey.normals[points], own.regions[points], self.times[None, columns]
            )
        return self.measure(states)

    def _examine(self, whole: Candidates, chosen: Array, columns: Array) -> Array:
        values = self.evaluate(whole.survey, whole.points[chosen], [own[chosen] for own in whole.bases], columns)
        better = values.max(axis=0) > self.values[columns]
        self.values[columns[better]] = values.max(axis=0)[better]
        self.where[columns[better]] = np.column_stack(
            [np.full(len(columns), len(self.candidates)), whole.points[chosen[values.argmax(axis=0)]]]
        )[better]
        return values

    def add(
        self, survey: Survey, samples: list[Sample], bases: list[Array], norms: list[Array], bounds: "_Bounds"
    ) -> None:
        points = np.flatnonzero(self.measure.admits(samples))
        if not len(points):
            return
        whole, near = Candidates(survey, np.arange(len(survey.patches)), bases), np.zeros(len(survey.patches), bool)
        states, slacks = ([own[points] for own in each] for each in (bounds.states, bounds.slacks))
        if len(points) * len(self.times) > _DENSE:  # the best points of each cluster set a high floor for all
            self._examine(whole, points[np.unique(self.measure(states).argmax(axis=0))], np.arange(len(self.times)))
        floors = self.floors()
        uppers = self.measure(states, slacks) + (np.inf if self.adjust else 0.0)
        pending = [(points[~(upper < floors[own].min())], own) for upper, own in zip(uppers.T, bounds.clusters)]
        if sum(len(chosen) for chosen, _ in pending) * len(self.times) <= _DENSE * len(pending):
            pending = [(np.unique(np.concatenate([chosen for chosen, _ in pending])), np.arange(len(self.times)))]
        while pending:
            chosen, columns = pending.pop()
            if len(chosen) * len(columns) > _DENSE and len(columns) > _FEWEST:
                halves = _Bounds(
                    self.tables,
                    _clusters(self.tables, columns, 4),
                    *([own[chosen] for own in each] for each in (bases, norms)),
                )
                uppers = self.measure(halves.states, halves.slacks) + (np.inf if self.adjust else 0.0)
                pending += [
                    (chosen[~(upper < floors[own].min())], own) for upper, own in zip(uppers.T, halves.clusters)
                ]
            elif len(chosen):
                values, best = self._examine(whole, chosen, columns), self.values[columns]
                near[chosen] |= (values >= np.maximum(floors[columns], best - NEAR * np.abs(best))).any(axis=1)
        self.candidates.append(Candidates(survey, np.flatnonzero(near), [own[near] for own in bases]))
        if self.measure.strength and not self.adjust:
            self._add_ridges(survey, points, bases[0], self.measure.strength)

    def _add_ridges(self, survey: Survey, points: Array, basis: Array, strength: Curve) -> None:
        """Between the `points` that count."""
        warmth = np.zeros((len(basis), len(self.times)))
        warmth[points] = basis[points, TEMPERATURE] @ self.tables[0]
        if not steep_within(strength, warmth[points].min(), warmth[points].max()):
            return
        links = survey.links[np.isin(survey.links, points).all(axis=1)]
        for own in np.array_split(links, 1 + len(links) * len(self.times) // _LINKS_AT_ONCE):
            crossed = np.isfinite(crossings(strength, *warmth[own.T])).sum(axis=0) > 0
            own, columns = own[crossed.any(axis=1)], np.flatnonzero(crossed.any(axis=0))
            if len(own):
                whole = Candidates(survey, own[:, 0], [basis[own]])
                values = self._examine(whole, np.arange(len(own)), columns)
                best = self.values[columns]
                near = (values >= np.maximum(self.floors()[columns], best - NEAR * np.abs(best))).any(axis=1)
                self.candidates.append(Candidates(survey, own[near, 0], [basis[own[near]]]))


def _clusters(tables: list[Array], columns: Array, count: int) -> list[Array]:
    """Halves the widest cluster of times again and again, across its widest weight."""
    table = np.vstack([own[:, columns] for own in tables])
    clusters = [np.arange(len(columns))]
    ranges: list[Array] = []
    while len(clusters) < min(count, len(columns)):
        ranges += [np.ptp(table[:, own], axis=1) + (len(own) > 1) * 1e-30 for own in clusters[len(ranges) :]]
        widest = int(np.argmax([own.sum() for own in ranges]))
        own = clusters.pop(widest)
        weights = table[ranges.pop(widest).argmax(), own]
        lower = weights < (weights.min() + weights.max()) / 2
        clusters += [own[lower], own[~lower]] if 0 < lower.sum() < len(own) else np.array_split(own, 2)
    return [columns[own] for own in clusters]


class _Bounds:
    """For each course and cluster: the states in its middle, and how far the others are from them at most."""

    def __init__(self, tables: list[Array], clusters: list[Array], bases: list[Array], norms: list[Array]) -> None:
        self.clusters, self.states, self.slacks = clusters, [], []
        for table, basis, norm in zip(tables, bases, norms):
            low, high = (
                np.stack([pick(table[:, own], axis=1) for own in clusters], axis=1) for pick in (np.min, np.max)
            )
            self.states.append((basis.reshape(-1, len(table)) @ ((low + high) / 2)).reshape(len(basis), 10, -1))
            self.slacks.append((norm.reshape(-1, len(table)) @ ((high - low) / 2)).reshape(len(basis), 3, -1))


def shortlists(
    measures: Sequence[Measure], courses: Courses, times: Array, ends: Array, adjust: Adjust | None = None
) -> list[Shortlist]:
    tables = [course.weights(times) for course in courses]
    found = [Shortlist(measure, courses, tables, times, ends, adjust) for measure in measures]
    clusters = _clusters(tables, np.arange(len(times)), _CLUSTERS)
    for ground in dict.fromkeys(measure.ground for measure in measures):
        for survey, samples in surveys(ground, [course.fields for course in courses]):
            bases = [course.basis(own.states) for course, own in zip(courses, samples)]
            norms = [np.sqrt(_SQUARES @ np.square(own)) for own in bases]
            bounds = _Bounds(tables, clusters, bases, norms)
            for own in (own for own in found if own.measure.ground == ground):
                own.add(survey, samples, bases, norms, bounds)
            # The states of a slab's survey are large, and are not needed again.
            vars(survey.sample).update(
                states=survey.sample.states[:, :0].copy(), errors=survey.sample.errors[:, :0].copy()
            )
    return found
