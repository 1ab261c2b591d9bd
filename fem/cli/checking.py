"""`coatfem check`: how a case, or a geometry file by itself, was understood."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from fem.case.bodies import MeshFile
from fem.case.doubts import doubts_of
from fem.case.reading.reader import Origin, keyed_fields
from fem.case.records import read_record
from fem.case.schema import Case
from fem.case.timetables import LoadValue, Timetable, Train
from fem.case.values import Curve
from fem.cli import console
from fem.cli.options import case_of, folder_of
from fem.errors import InputError
from fem.geometry.build import checked_mesh, needs_mesh_to_check
from fem.geometry.formats.read import is_geometry
from fem.geometry.imported.drawing import Drawing, read_drawing
from fem.loads.build import build_loads
from fem.output.folder import writing
from fem.output.materials import material_rows
from fem.output.text import show


def _value(value: Any, kind: Any) -> str:
    if isinstance(value, tuple):
        shown = ", ".join(
            _value(item, getattr(kind, "item", kind if isinstance(kind, LoadValue) else None)) for item in value[:6]
        )
        return f"[{shown}{', ...' if value[6:] else ''}]"
    if isinstance(value, float):
        return show(value, getattr(getattr(kind, "quantity", kind), "unit", ""), digits=6)
    if isinstance(value, Timetable):
        values = [own for _, own in value.points]
        span = f"{_value(min(values), kind)} to {_value(max(values), kind)} over {show(value.points[-1][0], 's')}"
        return span + f", {value.repeat} times" * (value.repeat > 1)
    if isinstance(value, Curve):
        return f"{_value(value.value, kind)} at a wall of {value.temperature[0]:g} to {value.temperature[-1]:g} K"
    return f"({_describe(value)})" if isinstance(value, Train) else str(getattr(value, "text", value))


def _describe(item: Any) -> str:
    values = (
        (key, getattr(item, field.name), field.metadata["kind"])
        for key, field in keyed_fields(item).items()
        if key != "name"
    )
    return "; ".join(f"{key} {_value(value, kind)}" for key, value, kind in values if value not in (None, ()))


def _understood(case: Case) -> list[list[str]]:
    rows = [[case.body.shape, _describe(case.body)], ["initial", _describe(case.initial)]]
    for key in "layer", "region", "coating", "defect", "heat", "support", "pressure", "probe", "line", "measurement":
        for item in getattr(case, key + "s"):
            words = dict.fromkeys(
                [key, getattr(type(item), "type", key) if key != "support" else key, getattr(item, "name", key)]
            )
            rows.append([" ".join(words), _describe(item)])
    rows += [["record", _describe(own)] for own in case.records]
    rows += [["uncertain", _describe(own)] for own in case.uncertains]
    rows += [[key, _describe(own)] for key in ("physics", "removal") if (own := getattr(case, key))]
    frames = (
        "steady state"
        if case.time.steady
        else f"{len(case.times)} frames, from {show(case.times[0], 's')} to {show(case.times[-1], 's')}"
    )
    return [*rows, ["time", frames], ["tolerance", f"{case.tolerance:g}"]]


def _groups(drawing: Drawing, coordinates: str, unit: str) -> bytes:
    from fem.output.figures.groups import group_figure

    console.table(["Group", "holds", "size", f"middle, {unit}"], drawing.listing())
    return group_figure(drawing, [f"{name}, {unit}" for name in coordinates])


def _save(options: Namespace, pictures: dict[str, bytes]) -> None:
    folder = folder_of(options, "check")
    if pictures:
        with writing(folder, "check") as target:
            for name, content in pictures.items():
                (target / name).write_bytes(content)
        print("\nIt is drawn in " + " and ".join(str(folder / name) for name in pictures))


def _check_geometry(options: Namespace, path: Path) -> int:
    """No case says how many dimensions it has, or in which unit. In mm, its numbers stay as they are."""
    origin, step = Origin(str(path), path.absolute().parent), path.suffix.lower() in (".step", ".stp")
    for section in ("plane-strain",) if path.suffix.lower() == ".dxf" else ("solid", "plane-strain"):
        body = MeshFile(file=str(path.absolute()), unit=None if step else "mm", section=section)
        try:
            drawing = read_drawing(body, origin)
            break
        except InputError as error:
            if "does not suit" not in str(error) or section != "solid":
                raise InputError(str(error).split("body.file: ")[-1]) from None
    print(f"{path}: {'a solid' if section == 'solid' else 'a section'}")
    _save(options, {"groups.png": _groups(drawing, body.coordinates, "mm" if step else "in the file's unit")})
    console.warn(note.split(", but the case")[0].rstrip(".") + "." for note in drawing.notes)
    return 0


def check(options: Namespace) -> int:
    if is_geometry(Path(options.case)) and Path(options.case).is_file():
        return _check_geometry(options, Path(options.case))
    case, pictures = case_of(options), {}
    print(case.title or options.case)
    if isinstance(case.body, MeshFile):
        pictures["groups.png"] = _groups(read_drawing(case.body, case.origin), case.body.coordinates, "mm")
    console.table((), _understood(case))
    for material in case.used_materials:
        console.table([material.name, "", "source"], material_rows(material))
    doubts_of(case)
    records = [read_record(case, index) for index in range(len(case.records))]
    for reading in (*case.readings, *(own.reading for own in records)):
        print(f"\n  {reading}")
    try:
        loads = build_loads(case)
        warnings = [*case.warnings, *loads.notes, *(doubt for own in records for doubt in own.doubts)]
        if options.out or needs_mesh_to_check(case):
            mesh = checked_mesh(case, loads)
            warnings += mesh.notes
            if (options.out or isinstance(case.body, MeshFile)) and mesh.dimension > 1:
                from fem.output.figures.mesh import mesh_figure

                pictures["mesh.png"] = mesh_figure(case, mesh)
    finally:  # a wrong name is mended with the drawing of the right ones
        _save(options, pictures)
    print("\nThe case is valid.")
    console.warn(warnings)
    return 0
