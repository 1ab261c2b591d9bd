"""The commands that list and copy what is shipped."""

import json
import tomllib
from argparse import Namespace
from pathlib import Path

from fem.case.files import example_copy, examples
from fem.case.material import library_entry, library_material, library_names, plain_name, references
from fem.case.schema import json_schema
from fem.cli import console
from fem.errors import InputError, suggest
from fem.output.materials import material_rows


def new(options: Namespace) -> int:
    if options.example is None:
        console.table(
            ["Example", ""],
            [[name, tomllib.loads(path.read_text("utf-8"))["title"]] for name, path in examples().items()],
        )
        return 0
    (text, needed), target = example_copy(options.example), Path(options.file or f"{options.example}.toml")
    files = {target.parent / name: content for name, content in needed.items()}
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
