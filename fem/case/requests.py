"""The tables that say what to compute and what to hold it against."""

from dataclasses import dataclass
from typing import Any

from fem import ceilings
from fem.case.bodies import LENGTH, POINT, POSITION
from fem.case.quantities import Family
from fem.case.reading.reader import Choice, File, Flag, ListOf, Quantity, Text, Whole, spec
from fem.case.values import TEMPERATURE

_MOMENT = Quantity("s", least=1e-12, most=1e12)
_SECONDS = Quantity("s", least=0)
_DIRECTION = ListOf(Quantity(), 3, 3)
PHASE_RANGES = (*(f"{bits} bits" for bits in (8, 10, 12, 14, 16)), "turns", "radians", "degrees")
_PIXEL = ListOf(Quantity(least=-1e6, most=1e6), 2, 2)


@dataclass(frozen=True, kw_only=True)
class Time:
    end: float | None = spec(_MOMENT, "the time of the last frame", None)
    frames: int | None = spec(Whole(1, ceilings.FRAMES), "evenly spaced frames up to end; default: 10", None)
    at: tuple[float, ...] = spec(ListOf(_MOMENT, 1, ceilings.FRAMES), "the frames' times", ())
    steady: bool = spec(Flag(), "solve for the steady state", False)


@dataclass(frozen=True, kw_only=True)
class Accuracy:
    tolerance: float | None = spec(
        Quantity(least=1e-10, most=0.5),
        "error allowed, relative to each frame's largest; default 1e-3, 1e-2 in 3D",
        None,
    )
    fields: tuple[str, ...] = spec(
        ListOf(Choice(("temperature", "displacement", "stress")), 1, 3), "those held to it; default: all three", ()
    )
    where: str | None = spec(Choice(("everywhere", "probes")), "where they are held to it; default: everywhere", None)
    time_limit: float | None = spec(Quantity("s", above=0), "no further solve starts that would end later", None)
    size_limit: int | None = spec(Whole(100, ceilings.UNKNOWNS), "no further solve has more unknowns", None)

    @property
    def families(self) -> list[Family]:
        return [own for own in Family if own.name.lower() in self.fields or not self.fields]


@dataclass(frozen=True, kw_only=True)
class Probe:
    name: str = spec(Text(), "its name in the results")
    at: tuple[float, ...] = spec(POINT, "a point of the body")
    layer: str | None = spec(Text(), "on an interface, the layer or region; default: the upper one", None)


@dataclass(frozen=True, kw_only=True)
class Line:
    name: str = spec(Text(), "its name in the results")
    start: tuple[float, ...] = spec(POINT, "its first point", key="from")
    end: tuple[float, ...] = spec(POINT, "its last point", key="to")
    points: int = spec(Whole(2, ceilings.LINE_POINTS), "how many points to sample", 101)


class _Deferred(Quantity):
    """A number whose unit depends on another key; `resolve` converts it."""

    def parse(self, value: object, key: object, findings: object) -> float:
        return value  # type: ignore[return-value]

    def schema(self) -> dict[str, Any]:
        return {"type": ["number", "string", "boolean"]}


@dataclass(frozen=True, kw_only=True)
class Expect:
    probe: str = spec(Text(), "the probe's name", None)
    quantity: str = spec(Text(), "the quantity, such as temperature", None)
    result: str | None = spec(
        Text(), "in place of both: a dotted path into the summary, with lists counted from 0", None
    )
    time: tuple[float, ...] = spec(ListOf(_SECONDS, 1, ceilings.FRAMES), "frame times; default: the last", ())
    value: tuple[float, ...] = spec(
        ListOf(_Deferred(), 1, ceilings.FRAMES),
        "the reference value at each time; of a result, a number in SI, or true or false",
    )
    within: tuple[float, ...] = spec(ListOf(_Deferred(), 1, ceilings.FRAMES), "the absolute difference allowed", ())
    minus: str | None = spec(Text(), "a probe to subtract", None)
    source: str | None = spec(Text(), "where the reference comes from", None)


@dataclass(frozen=True, kw_only=True)
class Hologram:
    wavelength: float = spec(
        Quantity("m", above=0, usual=(1e-7, 2e-5), slip='a bare number is in metres; write "632.8 nm"'),
        "of the laser",
        632.8e-9,
    )
    light: tuple[float, ...] = spec(_DIRECTION, "from the surface towards the light", (0.0, 0.0, 1.0))
    view: tuple[float, ...] = spec(_DIRECTION, "from the surface towards the camera", (0.0, 0.0, 1.0))
    lamp: tuple[float, ...] = spec(ListOf(POSITION, 3, 3), "in place of light: where the light comes from", ())
    camera: tuple[float, ...] = spec(ListOf(POSITION, 3, 3), "in place of view: where the camera is", ())
    shear: tuple[float, ...] = spec(ListOf(POSITION, 2, 2), "for shearography: [x, y] between its two images", ())
    reference_time: float = spec(_SECONDS, "the time of the first exposure", 0.0)
    pixels: tuple[int, ...] = spec(
        ListOf(Whole(2, ceilings.PIXELS_ACROSS), 1, 2),
        "the longer side, or [columns, rows]; default: 400 to 600",
        (),
    )
    speckle: float = spec(Quantity(least=0, most=1), "speckle contrast of the rendered pictures", 0.0)
    face: str | None = spec(Text(), "on a mesh, the face that is seen", None)


class _Range(Choice):
    def parse(self, value: Any, key: Any, findings: Any) -> Any:
        return (
            super().parse(value, key, findings)
            if isinstance(value, str)
            else Quantity(above=0).parse(value, key, findings)
        )

    def schema(self) -> dict[str, Any]:
        return {"anyOf": [super().schema(), {"type": "number"}]}


class _Sign(Quantity):
    def parse(self, value: Any, key: Any, findings: Any) -> int:
        if (number := super().parse(value, key, findings)) not in (1, -1):
            raise ValueError(f"is {number:g}, but must be 1 or -1")
        return int(number)


@dataclass(frozen=True, kw_only=True)
class Measurement:
    image: tuple[str, ...] = spec(ListOf(File(), 1, 64), "a picture, or a list of phase-stepped frames")
    steps: tuple[float, ...] = spec(ListOf(Quantity("deg"), 3, 64), "the phase step of each frame, in degrees", ())
    time: float | None = spec(_SECONDS, "the time of the second exposure; default: the last frame", None)
    reference_time: float | None = spec(_SECONDS, "the time of the first exposure; default: the hologram's", None)
    kind: str = spec(
        Choice(("intensity", "phase", "time-average")),
        "fringes; a wrapped phase from black to white; or the fringes of a vibration of this amplitude",
        "intensity",
    )
    phase_range: str | float | None = spec(
        _Range(PHASE_RANGES), "one turn of a phase map; default: as its values show", None
    )
    sign: int | None = spec(_Sign(), "1 if a measured phase rises with the lift, or -1; default: whichever fits", None)
    pixel_size: float | None = spec(LENGTH, "the size of a pixel on the surface", None)
    origin: tuple[float, ...] = spec(_PIXEL, "[column, row] of x = y = 0; default: the middle", ())
    pixels: tuple[tuple[float, ...], ...] = spec(ListOf(_PIXEL, 2), "marks in the picture, [[column, row], ...]", ())
    points: tuple[tuple[float, ...], ...] = spec(
        ListOf(ListOf(POSITION, 2, 2), 2), "the same marks on the surface, [[x, y], ...]", ()
    )
    mask: str | None = spec(File(), "a picture of the same size, black where pixels are to be left out", None)


@dataclass(frozen=True, kw_only=True)
class Record:
    probe: str = spec(Text(), "the probe at which it was measured")
    quantity: str = spec(Text(), "what was measured", "temperature")
    file: str = spec(File(), "a table with the time and the value")
    column: str | None = spec(Text(), "the value's heading or number", None)
    sheet: str | None = spec(Text(), "of a workbook", None)
    uncertainty: float | None = spec(_Deferred(), "one standard deviation of a value; default: its own scatter", None)


@dataclass(frozen=True, kw_only=True)
class Uncertain:
    parameter: str = spec(Text(), "its path, as in material.granite.conductivity")
    deviation: float | str = spec(_Deferred(), 'one standard deviation: a quantity, or a percentage such as "10 %"')


@dataclass(frozen=True, kw_only=True)
class Limits:
    times: tuple[float, ...] = spec(
        ListOf(_MOMENT, 1, ceilings.LIMIT_POINTS),
        "default: 5 ms (on a mesh, the first frame) to the last frame, or to 1e6 s if steady",
        (),
    )
    depths: tuple[float, ...] = spec(
        ListOf(Quantity("m", least=0), 1, ceilings.LIMIT_POINTS),
        "flake thicknesses; default: 13 in the first layer",
        (),
    )
    criteria: str = spec(Choice(("stress", "classical")), "the computed stress, or the published formulas", "stress")
    spall_temperature: float | None = spec(TEMPERATURE, "a surface temperature at which spalling begins", None)
