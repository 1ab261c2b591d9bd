"""`coatfem check`: how a case, or a geometry file by itself, was understood."""

from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from fem.case.bodies import MeshFile
from fem.case.doubts import doubts_of
from fem.case.records import read_record
from fem.case.schema import Case
from fem.cli import console
from fem.cli.options import case_of, folder_of
from fem.geometry.build import checked_mesh, needs_mesh_to_check
from fem.loads.build import build_loads
from fem.output.description import describe
from fem.output.folder import writing
from fem.output.materials import material_rows
from fem.output.text import show
from fem.output.units import adopt

if TYPE_CHECKING:  # the readers of geometry take longer to import than a layered case takes to check
    from fem.geometry.imported.drawing import Drawing


def _understood(case: Case) -> list[list[str]]:
    rows = [[case.body.shape, describe(case.body)], ["initial", describe(case.initial)]]
    for key in "layer", "region", "coating", "defect", "heat", "support", "pressure", "probe", "line", "measurement":
        for item in getattr(case, key + "s"):
            words = dict.fromkeys(
                [key, getattr(type(item), "type", key) if key != "support" else key, getattr(item, "name", key)]
            )
            rows.append([" ".join(words), describe(item)])
    rows += [["record", describe(own)] for own in case.records]
    rows += [["uncertain", describe(own)] for own in case.uncertains]
    rows += [[key, describe(own)] for key in ("physics", "removal") if (own := getattr(case, key))]
    frames = (
        "steady state"
        if case.time.steady
        else f"{len(case.times)} frames, from {show(case.times[0], 's')} to {show(case.times[-1], 's')}"
    )
    return [*rows, ["time", frames], ["tolerance", f"{case.tolerance:g}"]]


def _groups(drawing: "Drawing", coordinates: str, unit: str) -> bytes:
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


def _is_geometry(path: Path) -> bool:
    if path.suffix.lower() == ".toml" or not path.is_file():
        return False
    from fem.geometry.formats.read import is_geometry

    return is_geometry(path)


def _check_geometry(options: Namespace, path: Path) -> int:
    from fem.output.groups import drawing_alone

    drawing, body = drawing_alone(path, path.absolute().parent)
    print(f"{path}: {'a solid' if body.section == 'solid' else 'a section'}")
    _save(options, {"groups.png": _groups(drawing, body.coordinates, "in the file's unit" if body.unit else "mm")})
    console.warn(note.split(", but the case")[0].rstrip(".") + "." for note in drawing.notes)
    return 0


def check(options: Namespace) -> int:
    if _is_geometry(Path(options.case)):
        return _check_geometry(options, Path(options.case))
    case, pictures = case_of(options), {}
    adopt(None)  # in SI, a unit that was misread shows
    print(case.title or options.case)
    if isinstance(case.body, MeshFile):
        from fem.geometry.imported.drawing import read_drawing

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
