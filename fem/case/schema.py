"""The case: everything the user says, immutable and in SI."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from fem import ceilings
from fem.case.bodies import BODIES, Block, Coating, Crack, Disbond, Inclusion, Layer, MeshFile, Region, Tube
from fem.case.destruction import Removal
from fem.case.habits import Habits
from fem.case.heat import FACES, HEATS, PRESSURE, Temperature, Timed, Value
from fem.case.inelastic import Physics
from fem.case.material import THERMAL, Material, Materials
from fem.case.melt import Melt, melt_of
from fem.case.parts import Part, variables_at
from fem.case.quantities import LASTING, LIQUID, reported_of
from fem.case.reading.formula import Formula
from fem.case.reading.reader import Choice, ListOf, Origin, Table, Text, Whole, spec
from fem.case.requests import Accuracy, Expect, Hologram, Limits, Line, Measurement, Probe, Record, Time, Uncertain
from fem.case.timetables import LoadValue, Timetable, Train
from fem.case.values import TEMPERATURE, Varying
from fem.errors import InputError

FORMAT = 1
_ROOM = 293.15


@dataclass(frozen=True, kw_only=True)
class Initial:
    temperature: float | Formula = spec(
        Varying(TEMPERATURE), "of the whole body at t = 0, or a formula of place", _ROOM
    )


@dataclass(frozen=True, kw_only=True)
class Support:
    on: tuple[str, ...] = spec(FACES, "a face or a list of faces")
    type: str = spec(Choice(("fixed", "roller")), "fixed holds every direction; roller only the normal")


@dataclass(frozen=True, kw_only=True)
class Pressure(Timed):
    on: tuple[str, ...] = spec(FACES, "a face or a list of faces; default: top, or a tube's inner", ())
    value: Value = spec(LoadValue(PRESSURE, r"press|^p\b|давлен|druck"), "positive presses on the face")


def _can_melt(material: Material) -> bool:
    return material.latent_heat is not None and material.melting_point is not None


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
    defects: tuple[Any, ...] = _tables(ceilings.DEFECTS, "flaws", "defect", Inclusion, Disbond, Crack, tag="type")
    materials: tuple[Material, ...] = spec(Materials(), "defines materials, or overrides the library's", (), "material")
    physics: Physics | None = spec(Table(Physics), "what is solved beyond elasticity", None)
    removal: Removal | None = spec(Table(Removal), "the top face recedes by spalling or ablation", None)
    initial: Initial = spec(Table(Initial), "the state at t = 0", Initial())
    heats: tuple[Any, ...] = _tables(ceilings.LOADS, "heating and cooling", "heat", *HEATS, tag="type")
    supports: tuple[Support, ...] = _tables(ceilings.LOADS, "what holds the body", "support", Support)
    pressures: tuple[Pressure, ...] = _tables(ceilings.LOADS, "pressure on faces", "pressure", Pressure)
    time: Time = spec(Table(Time), "a [time] table with end, at, or steady = true", Time())
    accuracy: Accuracy = spec(Table(Accuracy), "the error allowed", Accuracy())
    probes: tuple[Probe, ...] = _tables(ceilings.PROBES, "points to report", "probe", Probe)
    lines: tuple[Line, ...] = _tables(ceilings.LINES, "lines to report", "line", Line)
    expectations: tuple[Expect, ...] = _tables(ceilings.PROBES, "reference values to check", "expect", Expect)
    hologram: Hologram = spec(Table(Hologram), "the optical set-up", Hologram())
    measurements: tuple[Measurement, ...] = _tables(ceilings.LOADS, "photographs", "measurement", Measurement)
    records: tuple[Record, ...] = _tables(ceilings.LOADS, "measured series in time", "record", Record)
    uncertains: tuple[Uncertain, ...] = _tables(ceilings.LOADS, "doubts about the data", "uncertain", Uncertain)
    limits: Limits = spec(Table(Limits), "the limit map", Limits())
    habits: Habits = field(default=Habits(), compare=False, repr=False)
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

    @cached_property
    def moments(self) -> list[float]:
        """The frames, and the times at which a load's table turns."""
        found = [np.array([0.0, *self.times])]
        for name, own in (pair for load in (*self.heats, *self.pressures) for pair in vars(load).items()):
            if isinstance(own, Timetable | Train):
                found.append(own.until(self.times[-1])[:, 0])
            elif name == "history" and isinstance(own, tuple):
                found.append(np.array(own)[:, 0])
        return np.unique(np.concatenate(found)).tolist()

    @property
    def tolerance(self) -> float:
        solid = isinstance(self.body, Block) or (isinstance(self.body, MeshFile) and self.body.section == "solid")
        rough = len(self.body.coordinates) > 1 and (self.removal or self.melts or (self.physics and self.inelastic))
        return self.accuracy.tolerance or (1e-2 if solid or rough or self.holes_interact else 1e-3)

    @cached_property
    def inelastic(self) -> bool:
        """Whether its stress depends on the way by which it came there."""
        return any(part.flows for part in self.parts)

    @cached_property
    def melts(self) -> bool:
        """Whether a part takes up latent heat."""
        return bool(self.physics and self.physics.latent_heat and any(map(_can_melt, self.used_materials)))

    @cached_property
    def relaxes(self) -> bool:
        """Whether heat runs as a wave in some part."""
        return not self.time.steady and any(own.relaxation_time for own in self.used_materials)

    @property
    def has_fronts(self) -> bool:
        """Whether its face, a melt or a wave moves through it."""
        return bool(self.removal) or self.melts or self.relaxes

    @property
    def kinked(self) -> bool:
        """Whether its fields bend or jump at places that only the solve finds."""
        return self.has_fronts or self.inelastic

    @property
    def quantities(self) -> tuple[str, ...]:
        return *reported_of(self.body.coordinates), *LASTING * self.inelastic, *(LIQUID,) * self.melts

    @cached_property
    def holes_disturb(self) -> bool:
        """Whether a slab has a hole that lies in the field of another load."""
        if not hasattr(self.body, "superposition") or not any(getattr(heat, "depth", 0) for heat in self.heats):
            return False
        loads = [heat for heat in self.heats if not hasattr(heat, "at_rest") or heat.at_rest(self.rest) != heat]
        return len(loads) > 1 or self.prestressed or self.starts_uneven or bool(self.pressures)

    @property
    def holes_interact(self) -> bool:
        """Whether it is also to be solved with that."""
        return self.holes_disturb and not self.body.superposition

    @cached_property
    def _pieces(self) -> list[Any]:
        return [*self.layers, *self.regions, *self.coatings, *(d for d in self.defects if isinstance(d, Inclusion))]

    def _start(self, piece: Any) -> float | Formula:
        if isinstance(piece, Inclusion) and self.layers:
            piece = self.layers[min(max(int(np.searchsorted(self.depths, -piece.at[-1])), 1), len(self.layers)) - 1]
        own = getattr(piece, "initial_temperature", None)
        return self.initial.temperature if own is None else own

    @cached_property
    def rest(self) -> float:
        """The temperature from which rises count: the initial one, or the lowest if the parts have their own. A
        formula is taken on the top face."""
        starts = []
        for start in [*map(self._start, self._pieces)] or [self.initial.temperature]:
            radius, height = getattr(self.body, "bore", [(0.0, 0.0)])[0]
            try:
                point = variables_at(np.array([radius, 0.0, height]))
                value = float(start(t=0.0, **point)) if isinstance(start, Formula) else start
            except InputError:  # a mesh may lie far from there
                value = -1.0
            starts.append(value if 0 <= value < 1e4 or not isinstance(start, Formula) else _ROOM)
        return min(starts)

    @cached_property
    def starts_uneven(self) -> bool:
        return any(part.start != self.rest for part in self.parts)

    @cached_property
    def prestressed(self) -> bool:
        """Whether it has stress before any load."""
        return any(part.free != part.start or part.intrinsic_stress for part in self.parts)

    def at_rest(self) -> "Case":
        """Evenly at the temperature `rest`, with no residual stress and no pressure."""
        plain: dict[str, Any] = dict.fromkeys(("stress_free_temperature", "initial_temperature", "intrinsic_stress"))
        pieces: dict[str, Any] = {
            name: tuple(replace(piece, **plain) for piece in getattr(self, name))
            for name in ("layers", "regions", "coatings")
        }
        return replace(self, initial=Initial(temperature=self.rest), pressures=(), **pieces)

    @property
    def rolls_over_a_bend(self) -> bool:
        """How freely a wall slides past a bend under a roller goes with the logarithm of the bend's radius, and so of
        the size of the cells."""
        faces = {face for support in self.supports if support.type == "roller" for face in support.on}
        return isinstance(self.body, Tube) and self.body.bent and bool(faces & {"inner", "outer"})

    @cached_property
    def parts(self) -> tuple[Part, ...]:
        """Layers, or regions and coatings, then the inclusions. A cell's `region` is an index into these."""
        materials, parts = {material.name: material for material in self.materials}, []
        physics = self.physics or Physics()
        tube, upright = isinstance(self.body, Tube), isinstance(self.body, MeshFile) and self.body.coordinates == "rz"
        for index, piece in enumerate(self._pieces):
            given = [materials[name] for name in (piece.material, getattr(piece, "graded_to", None)) if name]
            # Where nothing heats, any thermal data give the same answer.
            lacking: list[dict[str, Any]] = [
                {name: 1.0 for name in THERMAL if getattr(own, name) is None} for own in given
            ]
            given = [replace(own, **more) for own, more in zip(given, lacking)]
            start, free = self._start(piece), getattr(piece, "stress_free_temperature", None)
            depths = self.depths[index : index + 2] if len(given) > 1 else (0.0, 1.0)
            upper, lower = (self.body.bore[0][0] + own if tube else -own for own in depths)
            parts.append(
                Part(
                    piece.name,
                    tuple(given),
                    start,
                    start if free is None else free,
                    getattr(piece, "intrinsic_stress", None) or 0.0,
                    getattr(piece, "grading", None) or 1.0,
                    (upper, lower),
                    0 if tube else 2,
                    upright,
                    physics.plasticity and any(own.yield_strength for own in given),
                    physics.creep and any(own.creep for own in given),
                    self._melt(given[0]),
                )
            )
        return tuple(parts)

    def _melt(self, material: Material) -> Melt | None:
        if not (self.melts and _can_melt(material)):
            return None
        starts = [self.rest, *(own for own in map(self._start, self._pieces) if isinstance(own, float))]
        held = [own.value for own in self.heats if isinstance(own, Temperature) and isinstance(own.value, float)]
        ends = [getattr(own, "ambient", None) for own in self.heats] + [self.removal and self.removal.temperature]
        rests = [*starts, *held, *(own for own in ends if isinstance(own, float))]
        # A steady state stores no heat, and needs no spread for Newton's method.
        return melt_of(
            material, rests, [own for own in held if own != self.rest], 1e-6 if self.time.steady else self.tolerance
        )

    @property
    def used_materials(self) -> list[Material]:
        names = {name for piece in self._pieces for name in (piece.material, getattr(piece, "graded_to", None))}
        return [own for own in self.materials if own.name in names]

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
