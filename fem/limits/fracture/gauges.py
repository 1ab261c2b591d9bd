"""Each way in which a case can crack, as rows of numbers that follow from its fields."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from fem._types import Array
from fem.case.bodies import Crack, Disbond, Plate
from fem.case.quantities import COLUMNS, axes_of
from fem.case.schema import Case
from fem.case.values import value_at
from fem.limits.fracture.column import Column, harmless_curvature
from fem.limits.fracture.domain import Domain, Release
from fem.limits.fracture.fronts import Front, fronts_of
from fem.limits.fracture.replicas import Channel, softening
from fem.solver.fields import Fields

FRACTURES = "peeling", "cracking"


@dataclass(frozen=True)
class Stake:
    """A `row` that is held against a toughness, in J/m²."""

    limit: str
    region: int
    row: int
    toughness: float
    at: tuple[float, ...]


class Gauge(ABC):
    """What it picks is linear in the fields, so that it can be mixed from a course's few states."""

    stakes: list[Stake]

    @abstractmethod
    def pick(self, fields: Fields) -> list[Array]:
        """Arrays [..., frame]."""

    @abstractmethod
    def rows(self, picked: list[Array]) -> Array:
        """[row, frame]"""

    def doubts(self, picked: list[Array]) -> Array | float:
        """The errors that two solves share."""
        return 0.0

    @abstractmethod
    def like(self, fields: Fields) -> "Gauge":
        """For another order on the same mesh."""


class Peeling(Gauge):
    """For the interfaces of a plate, in turn: the energy; the compression above over its stiffness in bending; and
    1 / width² of a buckled band that would spread."""

    def __init__(self, case: Case, fields: Fields) -> None:
        self.column = Column(case, fields, np.array(case.depths[1:-1]))
        self._toughness = np.array([[own.toughness or np.inf] for own in case.layers[:-1]])
        self.stakes = [
            Stake("peeling", index, index, own.toughness, (-case.depths[index + 1],))
            for index, own in enumerate(case.layers)
            if own.toughness
        ]

    def pick(self, fields: Fields) -> list[Array]:
        return [self.column.pick(fields)]

    def rows(self, picked: list[Array]) -> Array:
        upper, lower = self.column.stacks(picked[0])
        energy = self.column.released(upper, lower)
        return np.vstack([energy, -upper.force / upper.bending, harmless_curvature(upper, self._toughness)])

    def like(self, fields: Fields) -> Gauge:
        return self


class Channelling(Gauge):
    """The moduli are those of the frame with the most tension."""

    def __init__(self, case: Case, fields: Fields) -> None:
        coating = (own for own, block in zip(fields.states, fields.mesh.blocks) if block.region == 0)
        frame = int(np.concatenate(list(coating))[:, :, COLUMNS["stress_xx"]].mean(axis=(0, 1)).argmax())
        self._channel, strength = Channel(case, fields, frame), case.parts[0].material.fracture_toughness
        self._share = self._channel.share + softening(case, fields, frame).max()
        self.stakes = [Stake("cracking", 0, 0, strength**2 / self._channel.modulus, (0.0,))] if strength else []

    def pick(self, fields: Fields) -> list[Array]:
        return [self._channel.pick(fields)]

    def rows(self, picked: list[Array]) -> Array:
        return self._channel.released(picked[0])[None]

    def doubts(self, picked: list[Array]) -> Array:
        return self._share * self.rows(picked)

    def like(self, fields: Fields) -> Gauge:
        return self


class Flaw(Gauge):
    """Of a disbond or a crack: the largest energy along its fronts, and that which drives it. A crack that is pressed
    shut is driven by its sliding alone, and its energy is that of a modulus at the initial temperature."""

    def __init__(self, case: Case, fields: Fields, defect: Crack | Disbond, fronts: list[Front]) -> None:
        self.case, self.defect, self.domains = case, defect, [Domain(case, fields, own) for own in fronts]
        self.stations = np.concatenate([own.stations for own in self.domains])
        region, self._modulus = fronts[0].sides[0], 0.0
        toughness, material = case.layers[region].toughness, case.parts[region].material
        if isinstance(defect, Crack):
            ratio = value_at(material.poisson_ratio, case.rest) * (getattr(case.body, "section", "") != "plane-stress")
            self._modulus = value_at(material.youngs_modulus, case.rest) / (1 - ratio**2)
            toughness = material.fracture_toughness and material.fracture_toughness**2 / self._modulus
        at = tuple(self.stations[0, axes_of(case.body.coordinates)].tolist())
        self.stakes = [Stake(FRACTURES[isinstance(defect, Crack)], region, 1, toughness, at)] if toughness else []
        self._counts: list[int] = []
        self._last: tuple[list[Array], Release] | None = None

    def pick(self, fields: Fields) -> list[Array]:
        parts = [own.pick(fields) for own in self.domains]
        self._counts = list(map(len, parts))
        return [array for own in parts for array in own]

    def release(self, picked: list[Array]) -> Release:
        if self._last is None or self._last[0] is not picked:
            spans = zip(self.domains, self._counts, np.cumsum(self._counts))
            found = [own.release(picked[end - count : end]) for own, count, end in spans]
            self._last = picked, Release(*map(np.concatenate, zip(*(vars(own).values() for own in found))))
        return self._last[1]

    def _driving(self, found: Release) -> Array:
        if not self._modulus:
            return found.energy.max(axis=0)
        return ((found.intensity.real.clip(0) ** 2 + found.intensity.imag**2) / self._modulus).max(axis=0)

    def rows(self, picked: list[Array]) -> Array:
        found = self.release(picked)
        return np.array([found.energy.max(axis=0), self._driving(found)])

    def doubts(self, picked: list[Array]) -> Array:
        found = self.release(picked)
        return np.tile((found.energy + found.doubt).max(axis=0) - found.energy.max(axis=0), (2, 1))

    def like(self, fields: Fields) -> "Flaw":
        return Flaw(self.case, fields, self.defect, [own.front for own in self.domains])


def flaws_of(case: Case) -> dict[Crack | Disbond, tuple[list[Front], str]]:
    """Each with its fronts, or with the reason why it has no energy release rate."""
    reason = "the domain integral does not hold in a body that yields, creeps or melts"
    found = [own for own in case.defects if isinstance(own, Crack | Disbond)]
    return {own: ([], reason) if case.inelastic or case.melts else fronts_of(case, own) for own in found}


def is_layered_plate(case: Case) -> bool:
    """One whose layers stay whole."""
    return isinstance(case.body, Plate) and len(case.layers) > 1 and not (case.melts or case.removal)


def staked_gauges(case: Case, fields: object) -> list[Gauge]:
    """Those that have a toughness to be held against."""
    if not isinstance(fields, Fields):
        return []
    found: list[Gauge] = [Flaw(case, fields, own, fronts) for own, (fronts, _) in flaws_of(case).items() if fronts]
    if is_layered_plate(case):
        found += [
            Peeling(case, fields),
            *([Channelling(case, fields)] if case.parts[0].material.fracture_toughness else []),
        ]
    return [own for own in found if own.stakes]
