"""Fills in what a case leaves to defaults, and ties each name to what it refers to, in any letter case."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from fem.case.bodies import Crack, Disbond, MeshFile
from fem.case.heat import FaceHeat, Source, Spot
from fem.case.material import PROPERTIES, REQUIRED, THERMAL, Material, library_material, library_names, plain_name
from fem.case.quantities import COLUMNS, INVARIANTS, LASTING, LIQUID, reported_of, si_unit
from fem.case.reading.formula import Formula
from fem.case.reading.reader import Choice, Findings, Key, ListOf, Quantity
from fem.case.requests import Expect, Record, Time
from fem.case.schema import Case
from fem.errors import shorten, suggest

UNUSED = "no layer, region or defect uses this material"
_FRACTURE_UNITS = ("energy_release_rate", "J/m^2"), ("mode_angle", "deg")


def _match(name: str | None, known: Iterable[str | None], what: str, key: Key, findings: Findings) -> Any:
    names = [item for item in known if item is not None]
    found = next((item for item in names if name is not None and item.casefold() == name.casefold()), None)
    if name is not None and found is None:
        findings.refuse(key, f"there is no {what} {shorten(name)}; {suggest(name, names)}")
    return found


def _named(items: Sequence[Any], table: str, findings: Findings, default: str = "type") -> tuple[Any, ...]:
    """Every item with a name of its own."""
    taken = {item.name.casefold() for item in items if item and item.name}
    seen: set[str] = set()
    result = []
    for index, item in enumerate(items):
        if item and item.name is None:
            base = getattr(item, default, None) or table
            name = base if base.casefold() not in taken else f"{base}-{index + 1}"
            taken.add(name.casefold())
            item = replace(item, name=name)
        if item and item.name.casefold() in seen:
            findings.refuse((table, index, "name"), f"{shorten(item.name)} is used twice; give each its own name")
        seen.add(item.name.casefold() if item else "")
        result.append(item)
    return tuple(result)


def _material(
    name: str, own: dict[str, Material], key: Key, findings: Findings, needed: Sequence[str]
) -> Material | None:
    given = own.get(name)
    base = plain_name(given.like) if given and given.like else name
    if base not in library_names() and (given is None or given.like):
        key = ("material", name, "like") if given else key
        findings.refuse(key, f"there is no material {shorten(base)}; {suggest(base, [*own, *library_names()])}")
        return None
    material = replace(given, like=given.like and base) if given else Material(name=name)
    if base in library_names():
        missing = [item for item in PROPERTIES if getattr(material, item) is None]
        material = replace(material, **{item: getattr(library_material(base), item) for item in missing})
    for item in needed:
        if getattr(material, item) is None:
            findings.refuse(
                ("material", name, item), 'is missing; add it, or take it from the library with like = "..."'
            )
    return material


def _conducts(case: Case) -> bool:
    pieces = (*case.layers, *case.regions, *case.coatings)
    uneven = any(getattr(piece, "initial_temperature", None) is not None for piece in pieces)
    return bool(case.heats) or uneven or isinstance(getattr(case.initial, "temperature", None), Formula)


def _with_materials(case: Case, findings: Findings) -> Case:
    own = {material.name: material for material in case.materials or ()}
    needed = () if any(": material" in problem for problem in findings.problems) else REQUIRED
    needed = needed if _conducts(case) else needed[len(THERMAL) :]
    used: dict[str, Material | None] = {}
    tables: dict[str, Any] = {}
    for table in "layer", "region", "coating", "defect":
        items = list(getattr(case, table + "s"))
        for index, item in enumerate(items):
            for word in "material", "graded_to":
                if getattr(item, word, None) and case.materials is not None:
                    name = plain_name(getattr(item, word))
                    if name not in used:
                        used[name] = _material(name, own, (table, index, word), findings, needed)
                    items[index] = replace(items[index], **{word: name})
        tables[table + "s"] = _named(items, table, findings, "type" if table == "defect" else "material")
    for name in own.keys() - used.keys():
        if name in library_names():
            findings.doubt(("material", name), UNUSED)
    materials = tuple(material for material in (own | used).values() if material)
    return replace(case, materials=materials, **tables)


def _on_faces(item: Any, key: Key, case: Case, findings: Findings) -> Any:
    if item is None or item.on is None or case.body is None:
        return item
    if isinstance(case.body, MeshFile):
        if not item.on:
            findings.refuse((*key, "on"), "is missing; name a group of the mesh (coatfem check lists them)")
        return item
    faces = [_match(name, case.body.faces, "face", (*key, "on"), findings) for name in item.on or case.body.faces[:1]]
    return replace(item, on=tuple(dict.fromkeys(faces)))


def _of_result(item: Expect, key: Key, findings: Findings) -> Expect:
    for word in ("probe", "quantity", "minus", "time"):
        if getattr(item, word):
            findings.refuse((*key, word), "does not go with result; a frame is a number in the path, counted from 0")
    if len(item.value or ()) > 1 or len(item.within or ()) > 1:
        findings.refuse((*key, "value"), "a result has one value; add an [[expect]] for each")
    if not item.value or isinstance(item.value[0], bool):
        return replace(item, within=())
    if item.within == ():
        findings.refuse((*key, "within"), "is missing; add it (the absolute difference allowed)")
    words = str(item.result).split(".")
    # Where the path shows what it measures, a value may have a unit.
    named = [
        own for own in words if own in (*COLUMNS, *INVARIANTS, "displacement", "lift") or own.startswith("heat_flux")
    ]
    unit = "s" if words[-1].startswith("time") else "m" if "at" in words else ""
    if named and not unit and words[0] != "accuracy":
        unit = si_unit(named[-1].replace("lift", "displacement"))
    unit = unit or next((own for start, own in _FRACTURE_UNITS if any(w.startswith(start) for w in words)), "")
    unit = unit or "m" * bool({"recession", "depth", "width"} & set(words))
    unit = unit or {"bow": "m", "curvature": "1/m", "interfaces": "Pa"}.get(words[0], "")
    difference = unit.replace("K", "ΔK")
    kinds = {
        "value": Quantity(difference if {"error", "errors"} & set(words) else unit),
        "within": Quantity(difference, least=0),
    }
    read: dict[str, Any] = {
        word: ListOf(kind, 0).read(getattr(item, word) or (), (*key, word), findings) for word, kind in kinds.items()
    }
    return replace(item, **read)


def _expectation(item: Expect, key: Key, case: Case, findings: Findings) -> Expect:
    if item.result:
        return _of_result(item, key, findings)
    for word in ("probe", "quantity", "within"):
        if getattr(item, word) in (None, ()) and not any(
            f"expect[{int(key[1]) + 1}].{word}" in own for own in findings.problems
        ):
            other = "" if word == "within" else ", or give result in place of probe and quantity"
            findings.refuse((*key, word), f"is missing; add it{other}")
    probes = [probe.name for probe in case.probes if probe]
    changes: dict[str, Any] = {
        name: _match(getattr(item, name), probes, "probe", (*key, name), findings) for name in ("probe", "minus")
    }
    if case.body and item.quantity and item.value and item.within:
        name = _quantity(item.quantity, key, case, findings)
        unit = si_unit(name or "")
        difference = unit.replace("K", "ΔK")
        kinds = {"value": Quantity(difference if item.minus else unit), "within": Quantity(difference, least=0)}
        changes["quantity"] = name
        for word, kind in kinds.items() if name else ():
            changes[word] = ListOf(kind, 1, len(getattr(item, word))).read(getattr(item, word), (*key, word), findings)
    return replace(item, **changes)


def _quantity(name: str, key: Key, case: Case, findings: Findings) -> Any:
    return Choice((*reported_of(case.body.coordinates), *LASTING, LIQUID)).read(name, (*key, "quantity"), findings)


def _record(item: Record, key: Key, case: Case, findings: Findings) -> Record:
    probe = _match(item.probe, (own.name for own in case.probes if own), "probe", (*key, "probe"), findings)
    if not (case.body and item.quantity):
        return item
    name = _quantity(item.quantity, key, case, findings)
    kind, given = Quantity(si_unit(name or "").replace("K", "ΔK"), above=0), item.uncertainty
    spread = kind.read(given, (*key, "uncertainty"), findings) if name and given is not None else None
    return replace(item, probe=probe, quantity=name, uncertainty=spread)


def resolve(case: Case, findings: Findings) -> Case:
    """Works on a case with faults too (their values are None), so that all of a file's errors show at once."""
    lists = "layers regions coatings defects heats supports pressures probes lines expectations"
    lists += " measurements records uncertains"
    empty: dict[str, Any] = {name: () for name in lists.split() if getattr(case, name) is None}
    case = _with_materials(replace(case, **empty), findings)
    if case.time == Time() and not _conducts(case):
        case = replace(case, time=Time(steady=True))
    elif case.time == Time():
        findings.refuse(("time",), "is missing; add it (a [time] table with end, at, or steady = true)")
    pieces: list[Any] = [
        *case.layers,
        *case.regions,
        *case.coatings,
        *(d for d in case.defects if not isinstance(d, Disbond | Crack)),
    ]
    parts = [piece.name for piece in pieces if piece]
    if len({name.casefold() for name in parts}) < len(parts) and not findings.problems:
        table, clash = (
            ("coating", "a coating has the name of a region")
            if case.coatings
            else ("defect", "an inclusion has the name of a layer")
        )
        findings.refuse((table,), f"{clash}; give it its own")
    body = case.body
    unitless = isinstance(body, MeshFile) and body.file and not body.unit
    if unitless and not body.file.lower().endswith((".step", ".stp")) and "body.unit" not in str(findings.problems):
        findings.refuse(("body", "unit"), 'is missing; add it (the unit of the file\'s coordinates, such as "mm")')
    heats = list(_named(case.heats, "heat", findings))
    for index, heat in enumerate(heats):
        if isinstance(heat, Spot) and not heat.at and len({row[1:] for row in heat.path or ()}) == 1:
            heat = replace(heat, at=heat.path[0][1:], path=())
        if isinstance(heat, FaceHeat):
            heats[index] = _on_faces(heat, ("heat", index), case, findings)
        elif isinstance(heat, Source) and heat.inside:
            inside = (_match(name, parts, "layer or region", ("heat", index, "in"), findings) for name in heat.inside)
            heats[index] = replace(heat, inside=tuple(inside))
    upper = [layer.name for layer in case.layers[:-1] if layer]
    defects = [
        replace(item, below=_match(item.below, upper, "interface below", ("defect", index, "below"), findings))
        if isinstance(item, Disbond)
        else item
        for index, item in enumerate(case.defects)
    ]
    probes = [
        item and replace(item, layer=_match(item.layer, parts, "layer or region", ("probe", index, "layer"), findings))
        for index, item in enumerate(_named(case.probes, "probe", findings))
    ]
    return replace(
        case,
        heats=tuple(heats),
        defects=tuple(defects),
        probes=tuple(probes),
        lines=_named(case.lines, "line", findings),
        supports=tuple(_on_faces(item, ("support", i), case, findings) for i, item in enumerate(case.supports)),
        pressures=tuple(_on_faces(item, ("pressure", i), case, findings) for i, item in enumerate(case.pressures)),
        records=tuple(item and _record(item, ("record", i), case, findings) for i, item in enumerate(case.records)),
        expectations=tuple(
            item and _expectation(item, ("expect", i), case, findings) for i, item in enumerate(case.expectations)
        ),
    )
