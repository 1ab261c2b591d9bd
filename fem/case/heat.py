"""The [[heat]] tables. A new kind of load is a class here, listed in HEATS, and a builder in fem.loads."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

from fem.case.bodies import LENGTH, POINT
from fem.case.reading.formula import Formula
from fem.case.reading.reader import Choice, ListOf, Quantity, Text, spec
from fem.case.timetables import Course, History, LoadValue, Path, Route, Timetable
from fem.case.values import TEMPERATURE, Curve, Pairs, Points, Property

FACES = ListOf(Text())
FLUX = Quantity("W/m^2", usual=(0.05, 1e11), slip="check the prefix: mW is a milliwatt, MW a megawatt")
PRESSURE = Quantity("Pa", usual=(1, 1e10), slip="a bare number is in pascals, and mPa is not MPa")
COEFFICIENT = Quantity("W/(m^2 K)", least=0)
EMISSIVITY = Quantity(least=0, most=1)
_DECAY = Quantity("1/m^2", above=0, usual=(0.1, 1e12), slip="a bare number is per square metre")
_FLUX_NAMES, _POWER_NAMES = r"flux|^q\b|поток|peak", r"power|^p\b|мощн|leistung"
_COEFFICIENT_NAMES = r"coef|^(h|htc|α|alpha)\b|transfer|коэф"
_WARMTH = LoadValue(TEMPERATURE, r"temp|темп|ambient|gas|fluid")
_POWER = LoadValue(Quantity("W"), _POWER_NAMES, plain=True)
Value = float | Formula | Timetable
STRUCTURES = ("0.08x0.14x0.14", "0.55", "2x0.55", "2x1", "heat-pipe", "thin-film")


@dataclass(frozen=True, kw_only=True)
class Heat:
    type: ClassVar[str]
    strength: ClassVar[str | None] = None  # the key that `limits` scales
    name: str = spec(Text(), "a name for results and parameters", None)

    @property
    def size(self) -> Any:
        """Its strength; of a table, the highest."""
        value = getattr(self, str(self.strength))
        return value.size if isinstance(value, Timetable) else value

    def scaled(self, factor: float) -> Self:
        value: Any = getattr(self, str(self.strength))
        if isinstance(value, Formula):
            value = Formula(f"{float(factor)!r}*({value.text})", value.where)
        else:
            value = value.scaled(factor) if isinstance(value, Timetable) else factor * value
        return replace(self, **{str(self.strength): value})


@dataclass(frozen=True, kw_only=True)
class FaceHeat(Heat):
    on: tuple[str, ...] = spec(FACES, "a face or a list of faces; default: top, or a tube's inner", ())


@dataclass(frozen=True, kw_only=True)
class Timed:
    history: Course | None = spec(History(), "a factor against time", None)


@dataclass(frozen=True, kw_only=True)
class Spot(Timed, FaceHeat):
    """A load with a centre."""

    at: tuple[float, ...] = spec(POINT, "its centre, [x] or [x, y], or in a tube [z]; default: the middle", ())
    path: Path = spec(Route(), "in place of at: [[t, x, y], ...], straight between the points", ())

    @property
    def width(self) -> float:
        """The radius of its rim, or that at which it has fallen to 1 / e."""
        raise NotImplementedError

    @property
    def reach(self) -> float:
        """Beyond this radius it is all but gone."""
        return 3 * self.width


@dataclass(frozen=True, kw_only=True)
class Flux(Timed, FaceHeat):
    type = "flux"
    strength = "value"
    value: Value = spec(LoadValue(FLUX, _FLUX_NAMES), "heat flux into the body")


@dataclass(frozen=True, kw_only=True)
class Temperature(FaceHeat):
    type = "temperature"
    value: Value = spec(_WARMTH, "the temperature at which the face is held")

    def at_rest(self, initial: float) -> "Temperature":
        return replace(self, value=initial)


@dataclass(frozen=True, kw_only=True)
class Source(Timed, Heat):
    type = "source"
    strength = "value"
    value: Value = spec(LoadValue(Quantity("W/m^3"), r"source|heat|^q\b"), "heat released per volume")
    inside: tuple[str, ...] = spec(FACES, "a layer or region, or a list; default: everywhere", (), key="in")


@dataclass(frozen=True, kw_only=True)
class Jet(Spot):
    type = "jet"
    strength = "peak"
    peak: float | Timetable = spec(LoadValue(FLUX, _FLUX_NAMES, plain=True), "the flux at the centre")
    decay: float = spec(_DECAY, "the flux is peak * exp(-decay * r^2)", 1000.0)

    @property
    def width(self) -> float:
        return self.decay**-0.5


@dataclass(frozen=True, kw_only=True)
class Beam(Spot):
    type = "beam"
    strength = "power"
    power: float | Timetable = spec(_POWER, "its power; in a plane section, per metre of length")
    radius: float = spec(LENGTH, "where the intensity has fallen to 1/e^2")
    absorptivity: float = spec(Quantity(above=0, most=1), "the share that is not reflected", 1.0)
    absorption_depth: float = spec(
        Quantity("m", least=0), "the source falls as exp(-depth / it); 0 heats the face", 0.0
    )

    @property
    def width(self) -> float:
        return self.radius / 2**0.5


@dataclass(frozen=True, kw_only=True)
class Heater(Spot):
    type = "heater"
    strength = "power"
    power: float | Timetable = spec(_POWER, "its power; in a plane section, per metre of length")
    diameter: float | None = spec(LENGTH, "its diameter; on a mesh, leave it out to heat the whole face", None)
    depth: float = spec(Quantity("m", least=0), "0 is a spot on the face; else the depth of its blind hole", 0.0)

    @property
    def width(self) -> float:
        return (self.diameter or 0.0) / 2

    @property
    def reach(self) -> float:
        return self.width


@dataclass(frozen=True, kw_only=True)
class Convection(FaceHeat):
    type = "convection"
    coefficient: Value | Curve = spec(
        LoadValue(COEFFICIENT, _COEFFICIENT_NAMES, of_wall=True), "the heat transfer coefficient"
    )
    ambient: Value = spec(_WARMTH, "the fluid's temperature")

    def at_rest(self, initial: float) -> "Convection":
        return replace(self, ambient=initial)


@dataclass(frozen=True, kw_only=True)
class Radiation(FaceHeat):
    type = "radiation"
    emissivity: float | Curve | None = spec(Property(EMISSIVITY, "emis"), "default: the material's", None)
    ambient: Value = spec(_WARMTH, "the temperature of the surroundings")


@dataclass(frozen=True, kw_only=True)
class Burner(Spot):
    type = "burner"
    strength = "factor"
    model: str = spec(Choice(("measured", "boundary-layer")), "where the coefficient comes from", "measured")
    nozzle_radius: float = spec(LENGTH, "the nozzle's radius", 0.003)
    stand_off: float = spec(Quantity("m", least=0), "from the nozzle to the surface", 0.06)
    angle: float = spec(Quantity("deg", least=0, most=90), "between the jet and the surface", 90.0)
    coefficient: float | Timetable = spec(
        LoadValue(COEFFICIENT, _COEFFICIENT_NAMES, plain=True),
        "measured model: the coefficient at the best stand-off",
        1000.0,
    )
    decay: float = spec(_DECAY, "measured model: the coefficient falls as exp(-decay * r^2)", 1000.0)
    detonation: float = spec(Quantity(least=1, most=10), "boundary-layer model: factor on the laminar law", 5.5)
    factor: float = spec(Quantity(least=0), "multiplies the coefficient of either model", 1.0)
    stagnation_temperature: float | None = spec(TEMPERATURE, "of the gas; default: 3000 degC", None)
    oxidiser_excess: float | None = spec(Quantity(), "0.7 to 1: takes the measured exit temperature and speed", None)
    mach: float = spec(Quantity(above=0, most=10), "Mach number at the exit", 2.3)
    heat_capacity_ratio: float = spec(Quantity(above=1, most=1.67), "of the gas; an estimate", 1.2)
    prandtl: float = spec(Quantity(above=0, most=2), "of the gas; an estimate", 0.7)
    pressure: float = spec(PRESSURE, "on the surface under the nozzle", 5e5)
    pulsation: float = spec(Quantity(least=0, most=1), "amplitude of coefficient and pressure, as a fraction", 0.0)
    frequency: float = spec(Quantity("Hz", above=0), "of the pulsation", 200.0)

    @property
    def width(self) -> float:
        return self.decay**-0.5 if self.model == "measured" else self.nozzle_radius


@dataclass(frozen=True, kw_only=True)
class Boiling(FaceHeat):
    type = "boiling"
    structure: str | None = spec(Choice(STRUCTURES), "a measured curve, by its wire screens", None)
    curve: Points | None = spec(
        Pairs(
            Quantity("ΔK", least=0), Quantity("W/m^2", least=0), ("superheat|^δt|^dt|перегр|прегр", r"flux|^q\b|поток")
        ),
        "your own curve [[superheat, flux], ...]; its last point is the crisis",
        None,
    )
    pressure: float = spec(Quantity("Pa", least=1e3, most=2.2e7), "of the water", 1e5)
    critical_flux: float | None = spec(Quantity("W/m^2", above=0), "ends the curve sooner", None)
    dry_coefficient: float = spec(COEFFICIENT, "heat transfer from the dry wall to the steam", 0.0)
    cell_width: float = spec(LENGTH, "for the critical-flux formulas: of the screen", 0.55e-3)
    thickness: float = spec(LENGTH, "for the critical-flux formulas: of the structure", 1.5e-3)
    height: float = spec(LENGTH, "for the critical-flux formulas: of the heated surface", 0.27)
    head: float = spec(Quantity("m", least=0), "for the critical-flux formulas: of the liquid", 10.0)
    tilt: float = spec(Quantity("deg", least=0, most=90), "for the critical-flux formulas: from the vertical", 0.0)
    permeability: float = spec(Quantity("m^2", above=0), "for the critical-flux formulas", 5.8e-10)
    porosity: float = spec(Quantity(above=0, most=1), "for the critical-flux formulas", 1.0)


HEATS = (Flux, Temperature, Source, Jet, Beam, Heater, Convection, Radiation, Burner, Boiling)
