"""The case: everything the user says, immutable and in SI."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from fem import ceilings
from fem.case.bodies import BODIES, Block, Coating, Disbond, Inclusion, Layer, MeshFile, Region, Tube
from fem.case.heat import FACES, HEATS, PRESSURE
from fem.case.material import Material, Materials
from fem.case.reading.formula import Formula
from fem.case.reading.reader import Choice, ListOf, Origin, Table, Text, Whole, spec
from fem.case.requests import Accuracy, Expect, Hologram, Limits, Line, Measurement, Probe, Time
from fem.case.values import TEMPERATURE, Varying

FORMAT = 1


@dataclass(frozen=True, kw_only=True)
class Initial:
    temperature: float = spec(TEMPERATURE, "of the whole body at t = 0", 293.15)


@dataclass(frozen=True, kw_only=True)
class Support:
    on: tuple[str, ...] = spec(FACES, "a face or a list of faces")
    type: str = spec(Choice(("fixed", "roller")), "fixed holds every direction; roller only the normal")


@dataclass(frozen=True, kw_only=True)
class Pressure:
    on: tuple[str, ...] = spec(FACES, "a face or a list of faces; default: top, or a tube's inner", ())
    value: float | Formula = spec(Varying(PRESSURE), "positive presses on the face")


@dataclass(frozen=True)
class Part:
    """A layer, a region or an inclusion: a piece of the body with one material."""

    name: str
    material: Material
    stress_free_temperature: float


def _tables(most: int, about: str, key: str, *classes: type, tag: str | None = None) -> Any:
    return spec(ListOf(Table(*classes, tag=tag), 0, most), about, (), key)


@dataclass(frozen=True, kw_only=True)
class Case:
    """A checked problem. Make one with `fem.load`, from a file or a dictionary, and vary it with `fem.load(case,
    changes)`."""

    format: int = spec(Whole(1, FORMAT), "the version of the case format", FORMAT)
    title: str | None = spec(Text(), "shown in the report", None)
    body: Any = spec(Table(*BODIES, tag="shape"), "a [body] table with its shape")
    layers: tuple[Layer, ...] = _tables(ceilings.LAYERS, "from the top face down, or the bore outward", "layer", Layer)
    regions: tuple[Region, ...] = _tables(ceilings.LAYERS, "the materials of a mesh", "region", Region)
    coatings: tuple[Coating, ...] = _tables(
        ceilings.LAYERS, "laid on a 2D mesh, the innermost first", "coating", Coating
    )
    defects: tuple[Any, ...] = _tables(ceilings.DEFECTS, "flaws", "defect", Inclusion, Disbond, tag="type")
    materials: tuple[Material, ...] = spec(Materials(), "defines materials, or overrides the library's", (), "material")
    initial: Initial = spec(Table(Initial), "the state at t = 0", Initial())
    heats: tuple[Any, ...] = _tables(ceilings.LOADS, "heating and cooling", "heat", *HEATS, tag="type")
    supports: tuple[Support, ...] = _tables(ceilings.LOADS, "what holds the body", "support", Support)
    pressures: tuple[Pressure, ...] = _tables(ceilings.LOADS, "pressure on faces", "pressure", Pressure)
    time: Time = spec(Table(Time), "a [time] table with end, at, or steady = true")
    accuracy: Accuracy = spec(Table(Accuracy), "the error allowed", Accuracy())
    probes: tuple[Probe, ...] = _tables(ceilings.PROBES, "points to report", "probe", Probe)
    lines: tuple[Line, ...] = _tables(ceilings.LINES, "lines to report", "line", Line)
    expectations: tuple[Expect, ...] = _tables(ceilings.PROBES, "reference values to check", "expect", Expect)
    hologram: Hologram = spec(Table(Hologram), "the optical set-up", Hologram())
    measurements: tuple[Measurement, ...] = _tables(ceilings.LOADS, "photographs", "measurement", Measurement)
    limits: Limits = spec(Table(Limits), "the limit map", Limits())
    origin: Origin = field(default=Origin(), compare=False, repr=False)
    warnings: tuple[str, ...] = field(default=(), compare=False, repr=False)
    readings: tuple[str, ...] = field(default=(), compare=False, repr=False)

    @cached_property
    def times(self) -> tuple[float, ...]:
        """The frames' times. A steady case has one frame, labelled 0."""
        if self.time.end is None:
            return self.time.at or (0.0,)
        count = self.time.frames or 10
        return tuple(float(f"{self.time.end * (index + 1) / count:.14g}") for index in range(count))

    @property
    def tolerance(self) -> float:
        solid = isinstance(self.body, Block) or (isinstance(self.body, MeshFile) and self.body.section == "solid")
        return self.accuracy.tolerance or (1e-2 if solid or self.holes_interact else 1e-3)

    @cached_property
    def holes_interact(self) -> bool:
        """Whether a slab has a hole that lies in the field of another load, and is to be solved with that."""
        if getattr(self.body, "superposition", True) or not any(getattr(heat, "depth", 0) for heat in self.heats):
            return False
        rest = self.initial.temperature
        loads = [heat for heat in self.heats if not hasattr(heat, "at_rest") or heat.at_rest(rest) != heat]
        prestressed = any(layer.stress_free_temperature not in (None, rest) for layer in self.layers)
        return len(loads) > 1 or prestressed or bool(self.pressures)

    @property
    def rolls_over_a_bend(self) -> bool:
        """How freely a wall slides past a bend under a roller goes with the logarithm of the bend's radius, and so of
        the size of the cells."""
        faces = {face for support in self.supports if support.type == "roller" for face in support.on}
        return isinstance(self.body, Tube) and self.body.bent and bool(faces & {"inner", "outer"})

    @cached_property
    def parts(self) -> tuple[Part, ...]:
        """Layers, or regions and coatings, then the inclusions. A cell's `region` is an index into these."""
        materials = {material.name: material for material in self.materials}
        pieces: list[Any] = [
            *self.layers,
            *self.regions,
            *self.coatings,
            *(d for d in self.defects if isinstance(d, Inclusion)),
        ]
        free = [getattr(piece, "stress_free_temperature", None) for piece in pieces]
        return tuple(
            Part(piece.name, materials[piece.material], self.initial.temperature if given is None else given)
            for piece, given in zip(pieces, free)
        )

    @cached_property
    def depths(self) -> tuple[float, ...]:
        """The depth of the top face, of each interface and of the bottom face."""
        return tuple(sum(layer.thickness for layer in self.layers[:end]) + 0.0 for end in range(len(self.layers) + 1))

    def part_index(self, name: str | None) -> int:
        """The index of a part in `parts`; -1 for None."""
        return -1 if name is None else [part.name for part in self.parts].index(name)

    def to_dict(self) -> dict[str, Any]:
        """The case as `fem.load` reads it: in SI, with defaults, library values and tables written out."""
        return CASE.write(self)


CASE = Table(Case)


def json_schema() -> dict[str, Any]:
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", "title": "coatfem case"} | CASE.schema()
