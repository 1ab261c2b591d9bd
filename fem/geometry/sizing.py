"""How large cells may be: from diffusion lengths, the loads' footprints and the singular places."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from fem._types import Array
from fem.case.material import REQUIRED
from fem.case.parts import Part, diffusivities
from fem.case.placement import holes_of
from fem.case.reading.formula import Formula
from fem.case.schema import Case
from fem.case.values import value_at
from fem.elements.mesh import Mesh
from fem.geometry.footprint import Footprint, courses_of, footprints
from fem.loads.build import Loads
from fem.loads.heater import heater_face
from fem.loads.history import History
from fem.loads.removal import Ceilings
from fem.loads.terms import Drive, Film, Held, Inflow, Term

THERMAL_GROWTH = 0.6  # neighbours differ by exp(growth) in size
ELASTIC_GROWTH = 1.05
_FRONT = 5.0  # heat has not gone further than this many diffusion lengths
_ABSORBED = 10  # absorption depths, below which no light is left
_OF_DWELL = 0.5  # a moving load's front has this age where it is steepest
_FIRST_SKIN = 1e-3, 0.03, 0.2  # by dimension: of a layer's thickness
_UNDER_REMOVAL = 0.4  # of the depth that is hot
_GRADED_CELL = 0.4  # of a graded layer's thickness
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
    result = [breaks[:1]]
    for along, sizes, end in zip(samples, size(samples), breaks[1:]):
        # Sizes grow no faster than the distance, or not much: between samples that are this close no feature hides.
        while (
            wide := np.flatnonzero(
                np.diff(along) > np.maximum(np.minimum(sizes[1:], sizes[:-1]), 1e-10 * (last - first))
            )
        ).size:
            along = np.insert(along, wide + 1, (along[wide] + along[wide + 1]) / 2)
            sizes = size(along)
        count = np.concatenate([[0.0], np.cumsum((1 / sizes[1:] + 1 / sizes[:-1]) * np.diff(along) / 2)])
        count += max(0.7 - count[-1], 1e-9) * (along - along[0]) / (end - along[0])
        cells = max(1, math.ceil(count[-1] * density - 0.3))
        result += [np.interp(np.arange(1, cells) * count[-1] / cells, count, along), np.array([end])]
    return np.concatenate(result)


def _courses(case: Case, term: Term, mesh: Mesh | None) -> list[History]:
    drives = (drive for drive in term.drives if term.active or not drive.constant)
    return [course for drive in drives for course in courses_of(case, term, drive, mesh)]


def front_age(case: Case, term: Term, mesh: Mesh | None = None) -> float:
    """The shortest time that matters for a term; infinite if it starts no front."""
    frames, damping = np.array(case.times), 0.5 * bool(term.power)
    ages = [own.shortest_time(frames, case.tolerance, damping) for own in _courses(case, term, mesh)]
    ages += [_OF_DWELL * drive.track.dwell for drive in term.drives if drive.track]
    return min([*ages, start_age(case)])


def start_age(case: Case) -> float:
    """From this age on the cells follow an uneven initial temperature as it evens out; infinite if it is even."""
    if not case.starts_uneven or case.time.steady:
        return math.inf
    share = _FIRST_SKIN[len(case.body.coordinates) - 1]
    ages = ((share * own.thickness) ** 2 / diffusivities(part)[1] for own, part in zip(case.layers, case.parts))
    return min([case.times[0] / 2, *ages])


def wave_age(case: Case, terms: Iterable[Term]) -> float:
    """From this age on the cells and the steps follow the fronts of a wave of heat."""
    return min([case.times[0], *(front_age(case, term) for term in terms)]) / 2


def is_fluid(term: Term) -> bool:
    """Whether it pulls the face towards a temperature."""
    return isinstance(term, Film | Held) or getattr(term, "shocks", False)


def shocks(case: Case, term: Term, mesh: Mesh | None = None) -> bool:
    """Whether a fluid or a held face jumps in temperature. Stress then peaks early, whatever the frames."""
    courses = _courses(case, term, mesh) if is_fluid(term) else []
    return any((np.abs(own.breaks[1]) > 0.05 * own.largest).any() for own in courses)


def shock_age(part: Part, thickness: float, coefficient: float = math.inf) -> float:
    """About the age at which the stress in a wall peaks after its fluid, or its held face, jumps in temperature. With
    a Biot number B the diffusion length is then 0.35 / √B of the thickness; under a held face, tension peaks near
    0.2."""
    biot = coefficient * thickness / float(np.max(value_at(part.material.conductivity, 300.0)))
    share = 0.2 if biot == math.inf else 0.5 / math.sqrt(max(biot, 1e-30))
    return (share * thickness) ** 2 / diffusivities(part)[1]


def faces_of(term: Term) -> tuple[str, ...]:
    """Light that is absorbed in depth counts as a load on its face."""
    return term.faces or getattr(term, "beneath", ())


def diffusion_distances(case: Case) -> Array:
    """s = ∫ dz / √diffusivity down to each interface, at a middling diffusivity. Heat takes a time s² to get there."""
    roots = np.sqrt([math.sqrt(math.prod(diffusivities(part))) for part in case.parts[: len(case.layers)]])
    return np.concatenate([[0.0], np.cumsum(np.diff(case.depths) / roots)])


def unlike(first: Part, second: Part) -> bool:
    """Whether an interface between the two is singular where it meets a free face."""
    return (first.free, first.intrinsic_stress) != (second.free, second.intrinsic_stress) or any(
        getattr(first.given[-1], name) != getattr(second.given[0], name) for name in (*REQUIRED[3:], "shear_modulus")
    )


@dataclass(frozen=True)
class Sizing:
    """The lengths that a layered mesh must resolve. Each step of `fineness` makes half as many cells again."""

    case: Case
    loads: Loads
    fineness: int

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
        return [term for term in self.loads.thermal if {face, *sides} & set(faces_of(term))]

    def support(self, face: str) -> str:
        sides = ("side",) if face in ("left", "right", "front", "back") else ()
        kinds = {support.type for support in self.case.supports if {face, *sides} & set(support.on)}
        return "fixed" if "fixed" in kinds else "roller" if kinds else "free"

    def _age(self, terms: Iterable[Term], face: str | None) -> float:
        """The shortest time that matters for these terms; infinite if they start no front."""
        ages = [math.inf]
        for term in () if self.case.time.steady else terms:
            ages += [front_age(self.case, term), *([self._shock_age(term, face)] if shocks(self.case, term) else [])]
        return min(ages)

    def _shock_age(self, term: Term, face: str | None) -> float:
        """A thin outer layer is shocked together with those behind it."""
        coefficient = math.inf
        if isinstance(term, Film):
            drive = term.coefficient
            drive = drive.standing()[0]
            place = np.array(drive.bumps[0].centre) if drive.bumps else None
            shape = 1.0 if not drive.separable else abs(float(drive.shape(place))) if place is not None else drive.scale
            if drive.separable and drive.rough and place is None:
                shape *= max(own.largest for own in self.footprints if own.drive is drive)
            coefficient = shape * max(own.largest for own in courses_of(self.case, term, drive))
        layer = len(self.case.layers) - 1 if face in ("bottom", "outer") else 0
        return shock_age(self.case.parts[layer], self.case.depths[-1], coefficient)

    @cached_property
    def _sources(self) -> list[Inflow]:
        """Those that reach an interface, or may."""
        sources = (term for term in self.loads.thermal if isinstance(term, Inflow) and term.regions)
        thinnest = min(self.case.layers[end].thickness for end in (0, -1))
        return [term for term in sources if not 0 < _ABSORBED * term.depth < thinnest]

    @cached_property
    def source_age(self) -> float:
        return min(self._age(self._sources, None), start_age(self.case))

    def age(self, face: str) -> float:
        terms = self.terms_on(face)
        sloping = isinstance(self.case.initial.temperature, Formula) and not self.case.time.steady
        return min(self._age(terms, face), self.source_age if terms else self.case.times[0] if sloping else math.inf)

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
            if heat.type == "heater" and not heat.path:
                level = drilled.get(heat.name, 0.0 if heat.on == ("top",) else depths[-1])
                fronts.append((level, self.age(heater_face(heat.name))))
        return [front for front in set(fronts) if front[1] < math.inf]

    def _within_layers(self) -> Iterator[Feature]:
        """Where light fades, under a face that recedes, and where a graded layer changes."""
        case = self.case
        for term in (term for term in self.loads.thermal if isinstance(term, Inflow) and term.depth):
            yield Feature(case.depths[-1] * (term.beneath != ("top",)), term.depth, 0.8)
        lengths = Ceilings(case, self.loads.thermal).lengths if case.removal else ()
        for length, upper, lower in zip(
            lengths[: 1 if len(case.body.coordinates) > 1 else None], case.depths, case.depths[1:]
        ):
            yield Feature(upper, (lower - upper) / 4, 0.2)
            yield Feature(upper, _UNDER_REMOVAL * length, 0.45)
        for part, upper, lower in zip(case.parts, case.depths, case.depths[1:]):
            if part.graded:
                size, power = _GRADED_CELL * (lower - upper), part.grading
                yield Feature((upper + lower) / 2, size, flat=(lower - upper) / 2)
                yield Feature(lower, size / max(power, 1.0), THERMAL_GROWTH)
                # A power that is not whole is rough at the top, and the more so the lower it is.
                rough = max(case.tolerance ** (0.7 / power), 1e-4) if power % 1 else 0.5
                yield Feature(upper, size * min(rough, 0.5))

    def depth_size(
        self, fronts: Sequence[tuple[float, float]], features: Sequence[Feature]
    ) -> Callable[[Array], Array]:
        """Fronts are graded in the diffusion distance, in which all layers look alike."""
        levels, features = np.array(self.case.depths), [*features, *self._within_layers()]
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
        return [drive for term in terms if set(faces_of(term) or ("",)) & set(faces) for drive in term.drives]

    @cached_property
    def footprints(self) -> list[Footprint]:
        return list(footprints(self.case, self.loads.terms))

    def formula_features(self, axis: int) -> tuple[list[Feature], list[float]]:
        """What formulas ask for along one coordinate of the chart, and where they jump; the last is the depth."""
        features, places = [], []
        for own in self.footprints:
            sign, cuts = -1 if axis in (-1, len(own.chart) - 1) else 1, own.chart[axis]
            boxes = np.column_stack([sign * (own.low + own.high)[:, axis] / 2, own.widths[:, axis]])
            features += [
                Feature(at, width, THERMAL_GROWTH, width / 2)
                for at, width in np.unique(boxes[boxes[:, 1] < np.inf], axis=0)
            ]
            jumps = own.jumps[axis]
            gaps = np.diff([cuts[0], *jumps, cuts[-1]])
            skin = self.skin(self._age([own.term], None) if own.term.power else math.inf)
            sizes = np.minimum(np.minimum(gaps[1:], gaps[:-1]) / 2, 0.9 * skin)
            features += [Feature(sign * at, size, THERMAL_GROWTH) for at, size in zip(jumps, sizes)]
            places += (sign * jumps).tolist()
            if len(cuts) == 1:  # a load on a face fades into the body over its own width
                features += [Feature(sign * cuts[0], 1.4 * own.narrowest, 0.8)] * (own.narrowest < math.inf)
        return features, places
