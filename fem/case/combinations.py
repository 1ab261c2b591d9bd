"""Which features do not work together. All others do. The manual's table is made from this one."""

from collections.abc import Callable, Iterator
from typing import Any

from fem.case.bodies import Block, Crack, Disc, MeshFile, Plate, Slab, Tube
from fem.case.heat import Beam, Boiling, Burner, Convection, Flux, Heater, Jet, Radiation, Source, Temperature
from fem.case.material import REQUIRED, THERMAL
from fem.case.parts import Part
from fem.case.reading.formula import Formula
from fem.case.reading.reader import Key
from fem.case.schema import Case
from fem.case.timetables import Timetable, Train
from fem.case.values import Curve, Directed

Finder = Callable[[Case], list[Key]]


def _heats(key: str, test: Callable[[Any], Any]) -> Finder:
    return lambda case: [("heat", index, key) for index, heat in enumerate(case.heats) if test(heat)]


def _pieces(key: str) -> Finder:
    return lambda case: [
        (table, index, key)
        for table in ("layer", "region", "coating")
        for index, piece in enumerate(getattr(case, table + "s"))
        if getattr(piece, key, None)
    ]


def _properties(kind: type) -> Finder:
    def find(case: Case) -> list[Key]:
        materials = (own for part in case.parts for own in (part.given if kind is Directed else part.variants))
        keys = (
            ("material", own.name, name)
            for own in materials
            for name in (*REQUIRED, "shear_modulus")
            if type(getattr(own, name)) is kind
        )
        return list(dict.fromkeys(keys))

    return find


def _cycles(case: Case) -> list[Key]:
    return [
        (table, index, name)
        for table, items in (("heat", case.heats), ("pressure", case.pressures))
        for index, item in enumerate(items)
        for name, value in vars(item).items()
        if isinstance(value, Train) or (isinstance(value, Timetable) and value.repeat > 1)
    ]


def _changes(value: Any) -> bool:
    return isinstance(value, Timetable) or bool(getattr(value, "variables", ()))


def _flowing(test: Callable[[Part], Any], key: str) -> Finder:
    return lambda case: [("physics", key)] * any(map(test, case.parts))


def _flowing_and(test: Callable[[Part], Any]) -> Finder:
    return lambda case: [
        ("physics", "plasticity" if part.yields else "creep") for part in case.parts if part.flows and test(part)
    ]


def _varies_with_depth(heat: Any) -> bool:
    formulas = (own for own in vars(heat).values() if isinstance(own, Formula))
    return getattr(heat, "on", ()) != ("bottom",) and any("z" in own.variables for own in formulas)


def _on(face: str, *kinds: type) -> Finder:
    return _heats("on", lambda heat: isinstance(heat, kinds) and face in heat.on)  # type: ignore[attr-defined]


def _melting(test: Callable[[Part], Any]) -> Finder:
    def find(case: Case) -> list[Key]:
        melting = (part for part in case.parts if any(own.latent_heat is not None for own in part.given))
        return [("physics", "latent_heat")] * (case.melts and any(map(test, melting)))

    return find


def _relaxation(case: Case) -> list[Key]:
    return [("material", own.name, "relaxation_time") for own in case.used_materials if own.relaxation_time]


def _conducting(case: Case) -> list[Key]:
    return [key for key in _properties(Curve)(case) if key[-1] in THERMAL]


FEATURES: dict[str, Finder] = {
    "plasticity": _flowing(lambda part: part.yields, "plasticity"),
    "creep": _flowing(lambda part: part.creeps, "creep"),
    "a property table": _properties(Curve),
    "radiation or boiling": _heats("type", lambda heat: isinstance(heat, Radiation | Boiling)),
    "a coefficient against the wall's temperature": _heats(
        "coefficient", lambda heat: isinstance(getattr(heat, "coefficient", None), Curve)
    ),
    "a coefficient that changes": _heats(
        "coefficient", lambda heat: isinstance(heat, Convection) and _changes(heat.coefficient)
    ),
    "a burner": _heats("type", lambda heat: isinstance(heat, Burner)),
    "a jet": _heats("type", lambda heat: isinstance(heat, Jet)),
    "a heater": _heats("type", lambda heat: isinstance(heat, Heater)),
    "a beam": _heats("type", lambda heat: isinstance(heat, Beam)),
    "an absorption depth": _heats("absorption_depth", lambda heat: getattr(heat, "absorption_depth", 0)),
    "a path": _heats("path", lambda heat: getattr(heat, "path", ())),
    "a heater on a path": _heats("path", lambda heat: isinstance(heat, Heater) and heat.path),
    "a repeated history": _cycles,
    "a graded layer": _pieces("graded_to"),
    "a property by direction": _properties(Directed),
    "a graded material": _flowing_and(lambda part: part.graded),
    "elastic constants by direction": _flowing_and(lambda part: part.material.shear_modulus),
    "a crack": lambda case: [("defect", i, "type") for i, own in enumerate(case.defects) if isinstance(own, Crack)],
    "latent heat": _melting(lambda part: True),
    "melting of a graded material": _melting(lambda part: part.graded),
    "melting with elastic constants by direction": _melting(lambda part: part.material.shear_modulus),
    "removal": lambda case: [("removal",)] * bool(case.removal),
    "a relaxation time": _relaxation,
    "a table of a thermal property": _conducting,
    "a toughness": _pieces("toughness"),
    "a defect": lambda case: [("defect", index, "type") for index in range(len(case.defects))],
    "a hole": _heats("depth", lambda heat: getattr(heat, "depth", 0)),
    "a source": _heats("type", lambda heat: isinstance(heat, Source)),
    "a formula of depth": _heats("type", _varies_with_depth),
    "a held top face": _on("top", Temperature),
    "boiling on the top face": _on("top", Boiling),
    "a flux on the side": _on("side", Flux),
    "a support on the top face": lambda case: [
        ("support", index, "on") for index, own in enumerate(case.supports) if "top" in own.on
    ],
    "a photograph": lambda case: [("measurement",)] * bool(case.measurements),
    "an intrinsic stress": _pieces("intrinsic_stress"),
    "an uneven initial temperature": lambda case: (
        _pieces("initial_temperature")(case)
        + [("initial", "temperature")] * isinstance(case.initial.temperature, Formula)
    ),
}
NONLINEAR = tuple(FEATURES)[:5]
CROSS_CHECK, LIMIT_MAP = "the cross-check", "the limit map"
SETTINGS: dict[str, Callable[[Case], Any]] = {
    "a plate": lambda case: isinstance(case.body, Plate),
    "a disc": lambda case: isinstance(case.body, Disc),
    "a slab": lambda case: isinstance(case.body, Slab),
    "a slab with holes": lambda case: (
        isinstance(case.body, Slab) and any(getattr(own, "depth", 0) for own in case.heats)
    ),
    "a slab with holes beside other loads": lambda case: case.holes_disturb,
    "a block": lambda case: isinstance(case.body, Block),
    "a layer that yields or creeps": lambda case: case.inelastic,
    "a layer that melts": lambda case: case.melts,
    "a face that recedes": lambda case: case.removal,
    "a wave of heat": lambda case: case.relaxes,
    "any shape but a plate": lambda case: not isinstance(case.body, Plate) and not case.time.steady,
    "any shape but a plate or a disc": lambda case: not isinstance(case.body, Plate | Disc),
    "a tube": lambda case: isinstance(case.body, Tube),
    "a tube of changing radius": lambda case: isinstance(case.body, Tube) and len({r for r, _ in case.body.bore}) > 1,
    "a mesh": lambda case: isinstance(case.body, MeshFile),
    "a steady case": lambda case: case.time.steady,
    "a steady case without heat": lambda case: case.time.steady and not case.heats,
}
_BLOCK = 'a slab adds up linear solutions; use shape = "block"'
# For each setting: the features that it does not take, with the mend.
REFUSED: dict[str, dict[str, str]] = {
    "a plate": dict.fromkeys(("a jet", "a heater"), "use a flux, or a disc") | {"a path": "use a strip or a slab"},
    "a disc": {"a path": "it has everything on its axis; use a slab or a block"},
    "a slab": dict.fromkeys((*NONLINEAR, "a coefficient that changes", "a burner", "latent heat"), _BLOCK),
    "a slab with holes": {"a path": 'use shape = "block"'},
    "a slab with holes beside other loads": dict.fromkeys(
        ("a graded layer", "a property by direction"), 'use shape = "block"'
    ),
    "a block": {"a crack": "use a strip, in which it runs along y, or a disc, in which it is a ring"},
    "a layer that yields or creeps": {
        "a graded material": "use several plain layers, or materials without that law",
        "elastic constants by direction": "give that material one modulus, or no such law",
    }
    | dict.fromkeys(("latent heat", "removal", "a relaxation time"), "solve for the one and the other in two cases"),
    "a layer that melts": {
        "melting of a graded material": "use several plain layers",
        "melting with elastic constants by direction": "give that material one modulus",
        "a toughness": "find the energy of cracks in a case without latent heat",
    },
    "a face that recedes": {
        "a toughness": "find the energy of cracks in a case without [removal]",
        "a defect": "remove it",
        "a hole": "use a spot on the face",
        "a source": "use a load on the face",
        "an absorption depth": "remove it, so that the face absorbs the light",
        "a formula of depth": "write it without z",
        "a held top face": "heat it by a flux or by convection",
        "boiling on the top face": "cool it by convection",
        "a flux on the side": "use convection there",
        "a support on the top face": "hold another face",
        "a photograph": "a face that is gone leaves no fringes; remove the one or the other",
    },
    "a wave of heat": dict.fromkeys(("latent heat", "removal"), "remove the one or the other")
    | {
        "a table of a thermal property": "give one value, so that the wave has one speed",
        "a graded layer": "use several plain layers",
        "an uneven initial temperature": "start evenly, and heat it by a load",
    },
    "any shape but a plate": {"a relaxation time": "use a plate, or set it to 0"},
    "any shape but a plate or a disc": {"removal": "use one of these"},
    "a tube": dict.fromkeys(("a heater", "a beam"), "use a jet, which is a ring there, or a flux"),
    "a tube of changing radius": dict.fromkeys(
        ("a graded layer", "a property by direction"), "use a straight bore, or several isotropic layers"
    ),
    "a mesh": {
        "an absorption depth": "it has no depth; remove this, or write a source as a formula",
        "a property by direction": "it has no direction through the thickness; give one value, or use a layered shape",
    },
    "a steady case": dict.fromkeys(
        ("a path", "a repeated history", "removal"), "it has no steady state; give [time] an end"
    )
    | {"creep": "it grows with time; give [time] an end"},
    "a steady case without heat": {"an uneven initial temperature": "give [time] an end, to see it even out"},
    LIMIT_MAP: dict.fromkeys(("plasticity", "creep"), "it finds the first limit of an elastic body; switch this off")
    | {"a relaxation time": "set it to 0, or sweep the load"},
    CROSS_CHECK: dict.fromkeys(
        ("plasticity", "creep", "latent heat", "removal", "a relaxation time", "a heater on a path"),
        "check the case without it",
    ),
}


def refusals(case: Case, studies: tuple[str, ...] = ()) -> Iterator[tuple[Key, str]]:
    for setting, features in REFUSED.items():
        for feature, mend in features.items() if setting in studies or SETTINGS.get(setting, _never)(case) else ():
            yield from ((key, f"{setting} does not take {feature}; {mend}") for key in FEATURES[feature](case))


def _never(case: Case) -> bool:
    return False


def nonlinear_keys(case: Case) -> list[Key]:
    """What makes the response depend on the size of the load."""
    return [key for feature in NONLINEAR for key in FEATURES[feature](case)]


def manual_rows() -> list[str]:
    """For docs/case-file.md."""
    return [f"| {setting} | {'; '.join(features)} |" for setting, features in REFUSED.items()]
