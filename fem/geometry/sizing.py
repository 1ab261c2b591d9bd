"""How large cells may be: from diffusion lengths, the loads' footprints and the singular places."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from fem._types import Array
from fem.case.material import REQUIRED, thermal_properties
from fem.case.placement import holes_of
from fem.case.schema import Case, Part
from fem.case.values import value_at
from fem.loads.build import Loads
from fem.loads.heater import heater_face
from fem.loads.history import polynomial_pieces
from fem.loads.terms import Drive, Held, Inflow, Term

THERMAL_GROWTH = 0.6  # neighbours differ by exp(growth) in size
ELASTIC_GROWTH = 1.05
_FRONT = 5.0  # heat has not gone further than this many diffusion lengths
_SHARES = np.unique(
    np.concatenate([np.geomspace(1e-10, 0.05, 40), np.linspace(0, 1, 41), 1 - np.geomspace(1e-10, 0.05, 40)])
)


@dataclass(frozen=True)
class Feature:
    """Cells are `size` long within `flat` of `at`, and grow from there."""

    at: float
    size: float
    growth: float = ELASTIC_GROWTH
    flat: float = 0.0


def size_from(features: Sequence[Feature], places: Array) -> Array:
    sizes = np.full(places.shape, np.inf)
    for feature in features:
        distance = np.maximum(np.abs(places - feature.at) - feature.flat, 0)
        sizes = np.minimum(sizes, feature.size + feature.growth * distance)
    return sizes


def grid_lines(
    required: Iterable[float], wished: Iterable[tuple[float, float]], size: Callable[[Array], Array], density: float
) -> Array:
    """Lines through the `required` places, through the `wished` (place, clearance) where there is room, and between
    them as `size` asks. `density` multiplies the number of cells."""
    lines = sorted(set(required))
    first, last = lines[0], lines[-1]
    lines = [first, *(after for before, after in pairwise(lines) if after - before > 1e-12 * (last - first))]
    for place, clearance in wished:
        if first < place < last and min(abs(place - line) for line in lines) > clearance:
            lines.append(place)
    breaks = np.sort(lines)
    samples = breaks[:-1, None] + np.diff(breaks)[:, None] * _SHARES
    inverse = 1 / size(samples)
    counts = np.cumsum((inverse[:, 1:] + inverse[:, :-1]) * np.diff(samples) / 2, axis=1)
    result = [breaks[:1]]
    for along, count, end in zip(samples, counts, breaks[1:]):
        count = np.concatenate([[0.0], count]) + max(0.7 - count[-1], 1e-9) * _SHARES
        cells = max(1, math.ceil(count[-1] * density - 0.3))
        result += [np.interp(np.arange(1, cells) * count[-1] / cells, count, along), np.array([end])]
    return np.concatenate(result)


def diffusivities(part: Part) -> tuple[float, float]:
    """The least and the greatest, over the range of the material's tables."""
    properties = thermal_properties(part.material)
    temperatures = np.concatenate([getattr(value, "temperature", [300.0]) for value in properties])
    conductivity, density, specific_heat = (value_at(value, temperatures) for value in properties)
    spread = np.atleast_1d(conductivity / density / specific_heat)
    return float(spread.min()), float(spread.max())


def diffusion_distances(case: Case) -> Array:
    """s = ∫ dz / √diffusivity down to each interface, at a middling diffusivity. Heat takes a time s² to get there."""
    roots = np.sqrt([math.sqrt(math.prod(diffusivities(part))) for part in case.parts[: len(case.layers)]])
    return np.concatenate([[0.0], np.cumsum(np.diff(case.depths) / roots)])


def unlike(first: Part, second: Part) -> bool:
    """Whether an interface between the two is singular where it meets a free face."""
    return first.stress_free_temperature != second.stress_free_temperature or any(
        getattr(first.material, name) != getattr(second.material, name) for name in REQUIRED[3:]
    )


@dataclass(frozen=True)
class Sizing:
    """The lengths that a layered mesh must resolve. Each step of `fineness` makes half as many cells again.

    `samples` gives some points (x, y, z) of a face, or for None of the body.
    """

    case: Case
    loads: Loads
    fineness: int
    samples: Callable[[str | None], Array]

    @property
    def density(self) -> float:
        return 1.5**self.fineness

    @property
    def corner_levels(self) -> int:
        return min(max(round(-math.log10(self.case.tolerance) * 0.9), 1) + self.fineness, 10)

    @cached_property
    def _roots(self) -> Array:
        return np.sqrt([diffusivities(part)[0] for part in self.case.parts[: len(self.case.layers)]])

    def terms_on(self, face: str) -> list[Term]:
        sides = ("side",) if face in ("left", "right", "front", "back") else ()
        return [term for term in self.loads.thermal if {face, *sides} & set(term.faces)]

    def support(self, face: str) -> str:
        sides = ("side",) if face in ("left", "right", "front", "back") else ()
        kinds = {support.type for support in self.case.supports if {face, *sides} & set(support.on)}
        return "fixed" if "fixed" in kinds else "roller" if kinds else "free"

    def _age(self, terms: Iterable[Term], face: str | None) -> float:
        """The shortest time that matters for these terms; infinite if they start no front."""
        frames = np.array(self.case.times)
        ages = [math.inf]
        for term in () if self.case.time.steady else terms:
            for drive in term.drives if term.active else ():
                timeline = (
                    drive.history
                    if drive.separable
                    else drive.timeline(self.samples(face), frames[-1], self.case.tolerance)
                )
                ages.append(timeline.shortest_time(frames, self.case.tolerance, 0.0 if isinstance(term, Held) else 0.5))
        return min(ages)

    @cached_property
    def _sources(self) -> list[Inflow]:
        return [term for term in self.loads.thermal if isinstance(term, Inflow) and term.regions]

    @cached_property
    def source_age(self) -> float:
        return self._age(self._sources, None)

    def age(self, face: str) -> float:
        terms = self.terms_on(face)
        return min(self._age(terms, face), self.source_age if terms else math.inf)

    def skin(self, age: float, upper: float = 0.0, lower: float = math.inf) -> float:
        """The diffusion length of `age`, in the slowest layer between two depths."""
        depths = np.array(self.case.depths)
        touched = (depths[1:] >= upper) & (depths[:-1] <= lower)
        return float(self._roots[touched].min() * math.sqrt(age))

    def fronts(self, top: str, bottom: str) -> list[tuple[float, float]]:
        """(depth, age) of each level from which a thermal front starts."""
        depths = self.case.depths
        fronts = [(0.0, self.age(top)), (depths[-1], self.age(bottom))]
        fronts += [(depth, self.source_age) for depth in depths[1:-1]]
        drilled = {hole.name: hole.depth for hole in holes_of(self.case)}
        for heat in self.case.heats:
            if heat.type == "heater":
                level = drilled.get(heat.name, 0.0 if heat.on == ("top",) else depths[-1])
                fronts.append((level, self.age(heater_face(heat.name))))
        return [front for front in set(fronts) if front[1] < math.inf]

    def depth_size(
        self, fronts: Sequence[tuple[float, float]], features: Sequence[Feature]
    ) -> Callable[[Array], Array]:
        """Fronts are graded in the diffusion distance, in which all layers look alike."""
        levels = np.array(self.case.depths)
        distances, reach = diffusion_distances(self.case), _FRONT * math.sqrt(self.case.times[-1])
        # A stiff layer that expands much turns a small error in temperature into a large one in stress.
        materials = [part.material for part in self.case.parts[: len(self._roots)]]
        stresses = np.array(
            [abs(value_at(m.youngs_modulus, 300.0) * value_at(m.expansion, 300.0)) + 1 for m in materials]
        )
        weights = np.maximum((stresses.min() / stresses) ** 0.2, 0.6)

        def size(depths: Array) -> Array:
            # Each row lies in one layer.
            root = (self._roots * weights)[
                np.clip(np.searchsorted(levels, depths.mean(axis=-1, keepdims=True)) - 1, 0, len(self._roots) - 1)
            ]
            sizes = size_from(features, depths)
            for level, age in fronts:
                away = np.abs(np.interp(depths, levels, distances) - np.interp(level, levels, distances))
                sizes = np.minimum(
                    sizes, root * (0.9 * math.sqrt(age) + THERMAL_GROWTH * away + 2 * np.maximum(away - reach, 0))
                )
            return sizes

        return size

    def drives_on(self, faces: Iterable[str]) -> list[Drive]:
        """The drives on these faces; with "" among them, the sources too."""
        terms = (*self.loads.thermal, *self.loads.pushes)
        return [drive for term in terms if set(term.faces or ("",)) & set(faces) for drive in term.drives]

    def sampled_features(
        self, drives: Iterable[Drive], line: Callable[[Array], Array], start: float, end: float
    ) -> list[Feature]:
        """Features of formulas along a line, which maps a distance to points (x, y, z)."""
        features = []
        for drive in (drive for drive in drives if drive.rough):
            frames = self.case.times
            for time in frames[-1:] if drive.separable else frames[:: max(1, len(frames) // 8)]:
                knots = polynomial_pieces(
                    lambda along: drive.shape(line(along), time),  # noqa: B023
                    start,
                    end,
                    4,
                    max(self.case.tolerance, 1e-3),
                    deepest=10,
                )
                features += [Feature((a + b) / 2, b - a, 1.5, (b - a) / 2) for a, b in pairwise(knots)]
        return features
