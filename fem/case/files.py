"""Finds and loads cases."""

import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from fem import ceilings
from fem.case.checks import check_case
from fem.case.habits import Habits
from fem.case.parameters import find_parameters
from fem.case.reading.reader import Findings, Key, Origin, Table, keyed_fields, plain_key
from fem.case.reading.text import read_text
from fem.case.requests import Hologram
from fem.case.resolve import UNUSED, resolve
from fem.case.schema import CASE, FORMAT, Case
from fem.errors import InputError, suggest

_HEADER = re.compile(r"^([ \t]*\[\[?)([^\[\]=,#\n]+)(\]\]?[ \t]*(?:#.*)?)$", re.MULTILINE)
_PLAIN_HOLOGRAM = Table(Hologram).write(Hologram())


def shipped(folder: str) -> Path:
    """cases, meshes or verification: inside the package when installed, beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    return package / folder if (package / folder).is_dir() else package.parent / folder


def examples() -> dict[str, Path]:
    return {path.stem: path for path in sorted(shipped("cases").glob("*.toml"))}


def example_copy(name: str) -> tuple[str, dict[str, bytes]]:
    """An example's text and the files that it refers to, so that it stands on its own in any folder."""
    if name.casefold() not in examples():
        raise InputError(f"there is no example {name[:100]!r}; {suggest(name, examples())}")
    source = examples()[name.casefold()]
    text, files = source.read_text("utf-8"), dict[str, bytes]()
    for own in re.findall(r'(?m)^(?:file|image|mask) = "(.+?)"', text):
        files |= {path.name: path.read_bytes() for path in (source.parent / own).parent.glob(Path(own).stem + ".*")}
        text = text.replace(f'"{own}"', f'"{Path(own).name}"')
    return text, files


def find_case(name: str | os.PathLike[str]) -> Path:
    """The file of that name, or else the shipped example."""
    path = Path(name)
    if os.path.isfile(path):
        return path
    if str(name).casefold() in examples():
        return examples()[str(name).casefold()]
    raise InputError(f"{name}: there is no such case file or example; {suggest(path.stem, examples())}")


def line_numbers(text: str) -> dict[Key, int]:
    lines: dict[Key, int] = {}
    counts: dict[Key, int] = {}
    table: Key = ()
    for number, line in enumerate(text.split("\n"), 1):
        if header := _HEADER.match(line):
            table = tuple(word.strip("\"' \t").casefold() for word in header[2].split("."))
            lines.setdefault(table, number)
            if header[1].endswith("[["):
                counts[table] = counts.get(table, -1) + 1
                table = (*table, counts[table])
            lines[table] = number
        elif assignment := re.match(r"""\s*([\w."' -]{1,200})=""", line):
            words = (word.strip("\"' \t").casefold() for word in assignment[1].split("."))
            lines.setdefault((*table, *words), number)
    return lines


def _syntax_hint(line: str) -> str:
    if re.search("[“”„«»‘’]", line):
        return 'use straight quotes: "like this"'
    if re.search(r"=\s*[-+]?\d+,\d", line):
        return 'write decimals with a point, or put the value in quotes: "0,5 mm"'
    if "\\" in line:
        return "write paths with / or in 'single quotes'"
    if re.search(r"""=\s*\[?\s*(?:[-+\d.e]+\s*[^\s\d.e,\]#]|[^\s\d"'\[{+-])""", line):
        return 'a word, or a number with a unit, needs quotes: "2 mm"; true and false are in small letters'
    return "each line is key = value, or a [table]; a key may appear once in its table"


def _parse(text: str, name: str) -> dict[str, Any]:
    tables = {plain_key(key): key for key in keyed_fields(Case)}
    # [[Layer]] and [[layer]] must make one list, in the order written.
    text = _HEADER.sub(lambda match: match[1] + tables.get(plain_key(match[2]), match[2]) + match[3], text)
    text = re.sub(r"(?im)(=\s*)(true|false)(?=\s*(#|$))", lambda match: match[0].lower(), text.replace("\xa0", " "))
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{name}: the brackets are nested too deeply") from None
    except ValueError as error:
        place = re.search(r"\(at line (\d+)", str(error))
        number = int(place[1]) if place else text.rstrip().count("\n") + 1
        line = text.split("\n")[number - 1].strip()[:100]
        cause = str(error).split(" (at ")[0][:200]
        raise InputError(f"{name}, line {number}: {line!r} is not valid TOML ({cause}); {_syntax_hint(line)}") from None


def read_document(document: Mapping[str, Any], origin: Origin) -> Case:
    version = document.get("format", FORMAT)
    if isinstance(version, int) and version > FORMAT:
        raise origin.error(("format",), f"format {version} is newer than this coatfem reads; upgrade coatfem")
    findings = Findings(origin)
    case = CASE.read(document, (), findings)
    if case is not None:
        case = resolve(case, findings)
        _check_what_was_read(case, findings)
    findings.raise_problems()
    # One warning for each key is enough, however long its table.
    doubts = {re.sub(r"\[\d+\]$", "", doubt.split(": ")[1]): doubt for doubt in reversed(findings.doubts)}
    # `Case.to_dict` writes a [hologram] for every case.
    stated = [own for key, own in document.items() if plain_key(str(key)) == "hologram" and own != _PLAIN_HOLOGRAM]
    habits = Habits(fringes=bool(stated or case.measurements)).with_units(own for own in findings.units if own[0])
    warnings = tuple(reversed(doubts.values()))
    return replace(case, origin=origin, habits=habits, warnings=warnings, readings=tuple(findings.readings))


def read_case_text(text: str, name: str, folder: Path, confined: bool = False) -> Case:
    return read_document(_parse(text, name), Origin(name, folder, line_numbers(text), confined))


def _check_what_was_read(case: Case, findings: Findings) -> None:
    """Faulty values are None. The checks that can still run add their findings; one that meets a None stops."""
    faulty = bool(findings.problems)
    if faulty and not all(item and None not in (item.material, item.thickness) for item in case.layers):
        return
    if faulty and any(
        re.search(r": (time|body|material|layer|region|coating|defect)\b", text) for text in findings.problems
    ):
        return
    known = list(findings.problems)
    try:
        check_case(case, findings)
    except (TypeError, AttributeError, ValueError, KeyError):
        if not faulty:
            raise
    # A value that was refused once must not be reported again as absent.
    refused = {text.split(": ")[1].split(".")[0] for text in known if text.count(": ") > 1}
    findings.problems[len(known) :] = [
        text for text in findings.problems[len(known) :] if text.split(": ")[1].split(".")[0] not in refused
    ]


def load(source: str | os.PathLike[str] | Mapping[str, Any] | Case, changes: Mapping[str, Any] | None = None) -> Case:
    """A case from a file, the name of an example, a dictionary with the keys of a file, or another case.

    `changes` maps parameter paths to new values, as in {"layer.coating.thickness": "1 mm"}.
    """
    if isinstance(source, Case):
        case = source
    elif isinstance(source, Mapping):
        case = read_document(source, Origin())
    else:
        path = find_case(source)
        try:
            text = read_text(path, ceilings.CASE_BYTES)
        except ValueError as error:
            raise InputError(f"{source}: {error}") from None
        case = read_case_text(text, str(source), path.absolute().parent)
    if not changes:
        return case
    document = case.to_dict()
    for address, value in changes.items():
        for parameter in find_parameters(document, address, case.origin.name):
            parameter.set(value.item() if hasattr(value, "item") and not getattr(value, "ndim", 0) else value)
    changed = read_document(document, case.origin)
    # The document lists every material that the old case used, which is no slip of the user's.
    warnings = [text for text in changed.warnings if UNUSED not in text or text in case.warnings]
    # Its tables are written out, so what was said of their files would be lost.
    warnings += [text for text in case.warnings if re.search(r"\.(file|kind): ", text) and text not in warnings]
    habits = Habits(case.habits.units, case.habits.fringes or changed.habits.fringes)
    habits = habits.with_units(own for own in changed.habits.units if own[1])
    return replace(changed, habits=habits, warnings=tuple(warnings), readings=(*case.readings, *changed.readings))
