"""Checks of a resolved case that involve more than one key."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from fem import ceilings
from fem.case.bodies import Block, Disc, MeshFile, Plate, Slab, Strip, Tube
from fem.case.combinations import refusals
from fem.case.destruction import WEIBULL
from fem.case.heat import Beam, Boiling, Burner, Convection, Heater, Radiation, Temperature
from fem.case.inelastic import FlowCurve, Physics
from fem.case.material import source_of
from fem.case.placement import check_placement
from fem.case.quantities import LASTING, LIQUID
from fem.case.reading.formula import Formula
from fem.case.reading.reader import Findings, Key
from fem.case.schema import Case
from fem.case.values import Directed, largest, value_at

NOT_SOLVED = dict.fromkeys(
    LASTING, "an elastic run has no plastic or creep strain; set plasticity or creep to true in [physics]"
) | {LIQUID: "nothing melts in this case; set latent_heat = true in [physics]"}


def formulas_of(case: Case) -> Iterator[tuple[Key, Any, Formula]]:
    """The key, the owning table and the formula, for every formula in a case."""
    if isinstance(case.initial.temperature, Formula):
        yield ("initial", "temperature"), case.initial, case.initial.temperature
    for table, items in ("heat", case.heats), ("pressure", case.pressures):
        for index, item in enumerate(items):
            for name, value in vars(item).items():
                if isinstance(value, Formula):
                    yield (table, index, name), item, value


def frame_index(case: Case, time: float) -> int | None:
    if case.time.steady:
        return 0
    return next((index for index, frame in enumerate(case.times) if math.isclose(frame, time, rel_tol=1e-9)), None)


def _check_time(case: Case, findings: Findings) -> None:
    time = case.time
    if sum(map(bool, (time.end, time.at, time.steady))) != 1 or (time.frames and not time.end):
        findings.refuse(("time",), "give one of: end with frames; at = [...]; steady = true")
    for key, times in (("time", "at"), time.at), (("limits", "times"), case.limits.times):
        if any(after <= before * (1 + 1e-9) for before, after in pairwise(times)):
            findings.refuse(key, "the times must rise, with none repeated; sort them")
    sinks = (
        isinstance(heat, Temperature | Radiation | Boiling | Burner)
        or (isinstance(heat, Convection) and heat.coefficient)
        for heat in case.heats
    )
    if time.steady and case.heats and not any(sinks):
        findings.refuse(
            ("time", "steady"), "with fluxes alone there is no steady state; add convection, radiation or a temperature"
        )
    for index, expect in enumerate(case.expectations):
        count = len(expect.time) or 1
        if not expect.result and (len(expect.value) != count or len(expect.within) not in (1, count)):
            findings.refuse(
                ("expect", index, "value"), f"there are {count} time(s); give a value and a within for each"
            )
        for moment in expect.time:
            if frame_index(case, moment) is None:
                findings.refuse(("expect", index, "time"), f"{moment:g} s is not a frame; add it to [time] at")


def _check_formulas(case: Case, findings: Findings) -> None:
    names = case.body.coordinates
    allowed = set() if isinstance(case.body, Slab) else set(names) | ({"r"} if "x" in names else set())
    allowed |= {"x", "y"} if names == "rz" and isinstance(case.body, MeshFile) else set()
    allowed |= set() if case.time.steady else {"t"}
    for key, _, formula in formulas_of(case):
        if key[0] == "initial" and "t" in formula.variables:
            findings.refuse(key, "is the temperature at t = 0, so its formula cannot use t; remove it")
        elif unknown := sorted(formula.variables - allowed - ({"z"} if key[0] == "initial" and case.layers else set())):
            mend = "use block" if isinstance(case.body, Slab) else f"it may use {', '.join(sorted(allowed))}"
            what = "steady case" if unknown == ["t"] else case.body.shape
            findings.refuse(key, f"the formula {formula.text[:60]!r} uses {unknown[0]}, which a {what} lacks; {mend}")


def _check_heats(case: Case, findings: Findings) -> None:
    held: set[str] = set()
    for index, heat in enumerate(case.heats):
        key: Key = ("heat", index)
        if isinstance(heat, Temperature):
            if held & set(heat.on):
                findings.refuse((*key, "on"), "this face is already held at a temperature; keep one")
            held |= set(heat.on)
        if isinstance(heat, Boiling):
            if (heat.structure is None) == (heat.curve is None):
                findings.refuse(key, "give either structure (a measured curve) or curve (your own)")
            elif heat.curve and (heat.curve[-1][0] <= 0 or any(b[1] <= a[1] for a, b in pairwise(heat.curve))):
                findings.refuse((*key, "curve"), "the flux must rise with the superheat; end the curve at the crisis")
        if isinstance(heat, Burner) and heat.oxidiser_excess is not None and heat.stagnation_temperature is not None:
            findings.refuse((*key, "oxidiser_excess"), "this sets the gas temperature; remove stagnation_temperature")
        if isinstance(heat, Burner) and heat.pulsation and case.time.steady:
            findings.refuse((*key, "pulsation"), "a pulsating burner has no steady state; remove it or give times")
        if isinstance(heat, Radiation) and heat.emissivity is None and case.layers:
            ends = dict(zip(case.body.faces, ([0], [len(case.layers) - 1])))
            exposed = (
                case.parts[layer].material for face in heat.on for layer in ends.get(face, range(len(case.layers)))
            )
            if lacking := next((material for material in exposed if material.emissivity is None), None):
                findings.refuse((*key, "emissivity"), f"is missing, and {lacking.name!r} has none; add it")
        if isinstance(heat, Heater | Beam) and case.body.coordinates in ("xz", "xy"):
            findings.doubt(
                (*key, "power"), f"in a plane section a {heat.type} is a long band, and its power is per metre"
            )
        if isinstance(heat, Beam) and isinstance(case.body, Plate):
            findings.doubt(
                (*key, "type"), "a plate has the intensity of the beam's axis everywhere; a disc has its spot"
            )
    for index, heat in enumerate(case.heats):
        if not isinstance(heat, Temperature) and held & set(getattr(heat, "on", ())) and not getattr(heat, "depth", 0):
            findings.doubt(("heat", index, "on"), "this face is held at a temperature, so the load has no effect there")


def _check_supports(case: Case, findings: Findings) -> None:
    body = case.body
    for index, support in enumerate(case.supports):
        key, fixed = ("support", index), support.type == "fixed"
        if fixed and isinstance(body, Plate) and body.restraint != "fixed":
            findings.doubt(key, "on a plate a support holds only z; restraint decides the in-plane motion")
        if fixed and getattr(body, "section", "") == "generalized":
            findings.doubt(key, 'a generalized section still stretches along its length; "plane-strain" holds that too')
        along = isinstance(body, Tube) and body.ends == "plane" and {"inner", "outer"} & set(support.on)
        if along and (fixed or len({radius for radius, _ in body.bore}) > 1):
            findings.refuse(key, 'this support takes axial force, which plane ends rule out; use ends = "free"')


def _check_materials(case: Case, findings: Findings) -> None:
    for index, layer in enumerate(case.layers):
        if layer.grading is not None and not layer.graded_to:
            findings.refuse(("layer", index, "grading"), "has no material to grade into; add graded_to")
    for material in case.used_materials:
        key: Key = ("material", material.name)
        directed = any(isinstance(own, Directed) for own in (material.youngs_modulus, material.poisson_ratio))
        if directed and material.shear_modulus is None:
            findings.refuse((*key, "shear_modulus"), "is missing; elastic constants by direction need it")
        elif not directed and material.shear_modulus is not None:
            findings.refuse(
                (*key, "shear_modulus"),
                "follows from E and ν unless they differ by direction; remove it, or give them so",
            )
    for part in (part for part in case.parts if part.directed):
        tables = (table for own in part.variants for table in (own.youngs_modulus, own.poisson_ratio))
        knots = np.unique([case.rest, *(knot for table in tables for knot in getattr(table, "temperature", ()))])
        warmth = np.interp(np.arange(4 * len(knots) - 3) / 4, np.arange(len(knots)), knots)
        points = np.linspace(*part.span, 21)[:, None, None] * np.ones(3)
        young, stiff, ratio, across = (
            part.mean(name, way, points, warmth)
            for name in ("youngs_modulus", "poisson_ratio")
            for way in ("in_plane", "through")
        )
        if np.any((ratio <= -1) | (1 - ratio - 2 * across**2 * stiff / young < 1e-6)):
            findings.refuse(
                ("material", part.given[0].name, "poisson_ratio"),
                "the elastic constants are not positive definite, so the material would collapse; keep in_plane above "
                "-1, and in_plane + 2 through² × (E through / E in_plane) below 1",
            )


def _check_physics(case: Case, findings: Findings) -> None:
    physics = case.physics or Physics()
    for switch, name in ("plasticity", "yield_strength"), ("creep", "creep"):
        if getattr(physics, switch) and case.parts and not any(getattr(own, name) for own in case.used_materials):
            findings.refuse(("physics", switch), f"no material of the case has {name}; add it, or switch this off")
    for material in case.used_materials:
        key: Key = ("material", material.name)
        if material.creep and not physics.creep and source_of(material, "creep") == "case file":
            findings.doubt((*key, "creep"), "is not used; set creep = true in [physics]")
        if material.hardening and not material.yield_strength:
            findings.refuse((*key, "yield_strength"), "is missing; hardening starts from it, so add it")
        elif isinstance(material.hardening, FlowCurve) and material.yield_strength:
            first, strength = material.hardening.points[0][1], value_at(material.yield_strength, case.rest)
            if material.hardening_rule != "isotropic":
                mend = 'add hardening_rule = "isotropic", or give a slope'
                findings.refuse((*key, "hardening"), f"kinematic hardening does not take a curve; {mend}")
            elif first and abs(first / strength - 1) > 0.02:
                findings.doubt(
                    (*key, "hardening"),
                    f"the curve starts at {first:g} Pa, but the material yields at {strength:g} Pa; only what the "
                    "curve gains is used",
                )
    for index, layer in enumerate(case.layers[:-1]):
        flawed = any(getattr(own, "below", None) == layer.name for own in case.defects)
        if layer.toughness and not (flawed or isinstance(case.body, Plate)):
            findings.doubt(("layer", index, "toughness"), "is checked only on a plate, or at a disbond under it")
    for index, expect in enumerate(case.expectations):
        if expect.quantity in NOT_SOLVED and expect.quantity not in case.quantities:
            findings.refuse(("expect", index, "quantity"), NOT_SOLVED[expect.quantity])


def _check_destruction(case: Case, findings: Findings) -> None:
    switched = bool(case.physics and case.physics.latent_heat)
    for material in case.used_materials:
        key: Key = ("material", material.name)
        if material.latent_heat is None and material.melting_range and switched:
            findings.refuse((*key, "latent_heat"), "is missing; a melting_range needs it, so add it")
        elif material.latent_heat is not None and switched and material.melting_point is None:
            findings.refuse((*key, "melting_point"), "is missing; the latent heat is taken up there, so add it")
        elif material.latent_heat and not switched and source_of(material, "latent_heat") == "case file":
            findings.doubt((*key, "latent_heat"), "is not used; set latent_heat = true in [physics]")
    if switched and case.parts and all(own.latent_heat is None for own in case.used_materials):
        findings.refuse(
            ("physics", "latent_heat"), "no material of the case has latent_heat; add it, or switch this off"
        )
    if not (case.removal and case.layers):
        return
    ceiling, top = case.removal.temperature, case.parts[0]
    if ceiling == WEIBULL and not top.material.weibull:
        findings.refuse(
            ("material", top.material.name, "weibull"),
            'is missing; add it, as in { modulus = 20, scale = "70 MPa" }, or give [removal] a temperature',
        )
    elif ceiling == WEIBULL and not largest(top.material.expansion):
        findings.refuse(("material", top.material.name, "expansion"), "is 0, so no stress spalls it; give it a value")
    for part in case.parts if isinstance(ceiling, float) else ():
        if (
            part.melt
            and not part.material.melting_range
            and math.isclose(float(ceiling), part.material.melting_point or 0)
        ):
            findings.refuse(
                ("removal", "temperature"),
                f"is the melting point of {part.name!r}, so it is open whether that goes solid or molten; switch "
                "latent_heat off and give it as the heat of [removal], or make this higher",
            )
    hottest = max(own for own in (case.rest, *(part.start for part in case.parts)) if isinstance(own, float))
    if isinstance(ceiling, float) and ceiling <= hottest:
        findings.refuse(
            ("removal", "temperature"),
            f"is {ceiling:g} K, but the body starts at {hottest:g} K; make it higher. A bare number is in kelvin",
        )


def _check_records(case: Case, findings: Findings) -> None:
    for index, record in enumerate(case.records):
        if case.time.steady:
            findings.refuse(("record", index), "is a series in time, which a steady case lacks; give [time] an end")
        if record.quantity in NOT_SOLVED and record.quantity not in case.quantities:
            findings.refuse(("record", index, "quantity"), NOT_SOLVED[record.quantity])


def _check_accuracy(case: Case, findings: Findings) -> None:
    if case.accuracy.where == "probes" and not case.probes:
        findings.refuse(("accuracy", "where"), "the case has no probes; add a [[probe]], or remove this key")


def _check_optics(case: Case, findings: Findings) -> None:
    for name in "light", "view":
        if getattr(case.hologram, name)[2] <= 0:
            findings.refuse(("hologram", name), "must point away from the surface: its z must be positive")
    for name, other in ("lamp", "light"), ("camera", "view"):
        if (place := getattr(case.hologram, name)) and getattr(case.hologram, other) != (0.0, 0.0, 1.0):
            findings.refuse(("hologram", name), f"sets the direction at each point; remove {other}")
        elif place and place[2] <= 0:
            findings.refuse(("hologram", name), "must lie in front of the surface: its z must be positive")
    if case.hologram.shear and not any(case.hologram.shear):
        findings.refuse(("hologram", "shear"), "is zero, which gives no fringes; remove it, or give the shear")
    if (case.measurements or case.time.steady) and case.hologram.reference_time > case.times[-1] * (1 + 1e-9):
        findings.refuse(
            ("hologram", "reference_time"), f"is after the last frame, at {case.times[-1]:g} s; make it earlier"
        )
    pixels = case.hologram.pixels
    if pixels and pixels[0] * pixels[-1] * len(case.times) > ceilings.SURFACE_PIXELS:
        findings.refuse(
            ("hologram", "pixels"),
            f"all frames together pass the limit of {ceilings.SURFACE_PIXELS:,} pixels; ask for fewer",
        )
    if case.hologram.face and not isinstance(case.body, MeshFile) and case.hologram.face.casefold() != "top":
        findings.refuse(("hologram", "face"), "only a mesh has a choice of face; the others show their top")
    for index, item in enumerate(case.measurements):
        key: Key = ("measurement", index)
        if not isinstance(case.body, Disc | Slab | Block | Strip) and not case.hologram.face:
            findings.refuse(key, f"a {case.body.shape} shows no face; on a mesh, name one in [hologram] face")
        if item.kind == "time-average" and item.steps:
            findings.refuse((*key, "steps"), "the fringes of a vibration are one picture; remove this")
        for word in ("phase_range",) * (item.kind != "phase" or bool(item.steps)) + ("sign",) * (
            item.kind != "phase" and not item.steps
        ):
            if getattr(item, word):
                findings.refuse((*key, word), 'is of a measured phase; add kind = "phase", or remove this')
        if len(item.image) != (len(item.steps) or 1):
            findings.refuse((*key, "steps"), "give one picture, or three or more with a phase step for each")
        if len(item.pixels) != len(item.points) or (item.pixel_size is None) == (not item.pixels):
            findings.refuse((*key, "pixel_size"), "give pixel_size and origin, or equally many pixels and points")


def check_case(case: Case, findings: Findings) -> None:
    wanted, unwanted = ("region", "layer") if isinstance(case.body, MeshFile) else ("layer", "region")
    if getattr(case, unwanted + "s"):
        findings.refuse((unwanted,), f"a {case.body.shape} takes [[{wanted}]] tables, not [[{unwanted}]]")
        return
    if case.coatings and (wanted == "layer" or case.body.section == "solid"):
        mend = "add a [[layer]] instead" if wanted == "layer" else "draw it as a solid of its own"
        findings.refuse(("coating",), f"is laid only on a 2D mesh or drawing; {mend}")
        return
    if wanted == "layer" and not case.layers:  # a mesh may lack regions until `check` has listed its groups
        findings.refuse((wanted,), "is missing; add a [[layer]] table with a material and a thickness")
        return
    if case.layers and case.layers[-1].contact_resistance:
        key = ("layer", len(case.layers) - 1, "contact_resistance")
        findings.refuse(key, "the last layer has no next one; put it on the layer above the joint")
    if case.layers and case.layers[-1].toughness:
        key = ("layer", len(case.layers) - 1, "toughness")
        findings.refuse(key, "the last layer has no interface below it; put it on the layer above the interface")
    _check_physics(case, findings)
    _check_destruction(case, findings)
    _check_supports(case, findings)
    _check_time(case, findings)
    _check_formulas(case, findings)
    _check_heats(case, findings)
    _check_records(case, findings)
    _check_accuracy(case, findings)
    _check_optics(case, findings)
    _check_materials(case, findings)
    refused = dict(refusals(case))
    for refusal in refused.items():
        findings.refuse(*refusal)
    check_placement(case, findings, {key[:2] for key in refused})
