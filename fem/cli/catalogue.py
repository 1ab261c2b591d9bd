"""The commands that solve nothing."""

import json
import re
import tomllib
from argparse import Namespace
from pathlib import Path
from typing import Any

from fem.case.bodies import MeshFile
from fem.case.files import examples
from fem.case.material import library_entry, library_material, library_names, plain_name, references
from fem.case.reader import keyed_fields
from fem.case.schema import Case, json_schema
from fem.cli import console
from fem.cli.options import case_of, folder_of
from fem.errors import InputError, suggest
from fem.output.materials import material_rows
from fem.output.text import show


def _value(value: Any, kind: Any) -> str:
    if isinstance(value, tuple):
        shown = ", ".join(_value(item, getattr(kind, "item", None)) for item in value[:6])
        return f"[{shown}{', ...' if value[6:] else ''}]"
    if isinstance(value, float):
        return show(value, getattr(getattr(kind, "quantity", kind), "unit", ""), digits=6)
    return str(getattr(value, "text", value))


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
    frames = (
        "steady state"
        if case.time.steady
        else f"{len(case.times)} frames, from {show(case.times[0], 's')} to {show(case.times[-1], 's')}"
    )
    return [*rows, ["time", frames], ["tolerance", f"{case.tolerance:g}"]]


def check(options: Namespace) -> int:
    from fem.geometry.build import checked_mesh, needs_mesh_to_check
    from fem.loads.build import build_loads

    case = case_of(options)
    print(case.title or options.case)
    if isinstance(case.body, MeshFile):
        from fem.geometry.drawing import read_drawing

        console.table(["Group", "holds", "size"], read_drawing(case.body, case.origin).listing())
    console.table((), _understood(case))
    for material in {part.material.name: part.material for part in case.parts}.values():
        console.table([material.name, "", "source"], material_rows(material))
    for reading in case.readings:
        print(f"\n  {reading}")
    loads = build_loads(case)
    warnings = [*case.warnings, *loads.notes]
    if options.out or needs_mesh_to_check(case):
        mesh = checked_mesh(case, loads)
        warnings += mesh.notes
        if (options.out or isinstance(case.body, MeshFile)) and mesh.dimension > 1:
            from fem.output.mesh_figure import write_mesh_figure

            print(f"\nThe mesh is drawn in {write_mesh_figure(folder_of(options, 'check'), case, mesh)}")
    print("\nThe case is valid.")
    console.warn(warnings)
    return 0


def new(options: Namespace) -> int:
    if options.example is None:
        console.table(
            ["Example", ""],
            [[name, tomllib.loads(path.read_text("utf-8"))["title"]] for name, path in examples().items()],
        )
        return 0
    if options.example.casefold() not in examples():
        raise InputError(f"there is no example {options.example!r}; {suggest(options.example, examples())}")
    source, target = examples()[options.example.casefold()], Path(options.file or f"{options.example}.toml")
    text, files = source.read_text("utf-8"), {}
    # The files that it refers to come along, so that the copy stands on its own.
    for name in re.findall(r'(?m)^(?:file|image|mask) = "(.+?)"', text):
        for path in (source.parent / name).parent.glob(Path(name).stem + ".*"):
            files[target.parent / path.name] = path.read_bytes()
        text = text.replace(f'"{name}"', f'"{Path(name).name}"')
    files = {path: content for path, content in files.items() if not (path.is_file() and path.read_bytes() == content)}
    files[target] = text.encode()
    if taken := next((path for path in files if path.exists()), None):
        raise InputError(
            f"{taken}: this file exists and will not be overwritten; give another name, as in: coatfem new "
            f"{options.example} other/mine.toml"
        )
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        for path, content in files.items():
            path.write_bytes(content)
    except BaseException:
        for path in (path for path in files if path.exists()):
            path.unlink()
        raise
    print(f"Wrote {target}. Edit it, then: coatfem run {target}")
    return 0


def materials(options: Namespace) -> int:
    if options.name is None:
        console.table(["Material", ""], [[name, library_entry(name)["about"]] for name in library_names()])
        return 0
    name = plain_name(options.name)
    if name not in library_names():
        raise InputError(f"there is no material {options.name!r}; {suggest(name, library_names())}")
    print(f"{name}: {library_entry(name)['about']}")
    rows = material_rows(library_material(name))
    console.table(["Property", "value", "source"], rows)
    console.table(
        (), [[f"[{tag}]", text] for tag, text in references().items() if any(f"[{tag}]" in row[2] for row in rows)]
    )
    return 0


def schema(options: Namespace) -> int:
    print(json.dumps(json_schema(), indent=1))
    return 0
