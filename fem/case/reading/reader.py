"""Reads a document into frozen dataclasses, collecting every problem, and describes them as a JSON Schema.

Each field of a table carries a `Kind`, which reads its value, gives its schema and writes it back.
"""

import dataclasses
import os
import re
from collections.abc import Mapping
from dataclasses import MISSING, dataclass, field
from pathlib import Path
from typing import Any

from fem.case.reading.units import quantity, split_number
from fem.errors import InputError, shorten, suggest

Key = tuple[str | int, ...]


@dataclass(frozen=True)
class Origin:
    """Where a case came from, so that a message can name the file and the line."""

    name: str = "case"
    folder: Path = Path()
    lines: Mapping[Key, int] = field(default_factory=dict)
    confined: bool = False  # whether it may name no file outside its folder

    def describe(self, key: Key) -> str:
        line = next((self.lines[key[:end]] for end in range(len(key), 0, -1) if key[:end] in self.lines), None)
        path = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part[:60]}" for part in key).lstrip(".")
        return self.name + (f", line {line}" if line else "") + (f": {path}" if path else "")

    def error(self, key: Key, message: str) -> InputError:
        return InputError(f"{self.describe(key)}: {message}")


@dataclass
class Findings:
    """The problems and the doubts met while reading one case, and how each of its tables was read."""

    origin: Origin
    problems: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    readings: list[str] = field(default_factory=list)
    units: list[tuple[str, str]] = field(default_factory=list)  # in SI, and as typed

    def refuse(self, key: Key, message: str) -> None:
        self.problems.append(f"{self.origin.describe(key)}: {message}")

    def doubt(self, key: Key, message: str) -> None:
        self.doubts.append(f"{self.origin.describe(key)}: {message}")

    def raise_problems(self) -> None:
        if self.problems:
            more = [f"... and {len(self.problems) - 50} more"] if len(self.problems) > 50 else []
            raise InputError("\n".join(self.problems[:50] + more))


class Kind:
    """How one value is written. `parse` raises ValueError with the cause and the mend."""

    def parse(self, value: Any, key: Key, findings: Findings) -> Any:
        raise NotImplementedError

    def schema(self) -> dict[str, Any]:
        raise NotImplementedError

    def write(self, value: Any) -> Any:
        return value

    def read(self, value: Any, key: Key, findings: Findings) -> Any:
        """The value, or None once its problem is recorded."""
        known = len(findings.problems)
        try:
            result = self.parse(value, key, findings)
        except ValueError as error:
            findings.refuse(key, str(error))
            return None
        return result if len(findings.problems) == known or isinstance(self, Table | ListOf) else None


def spec(kind: Kind, about: str, default: Any = MISSING, key: str | None = None) -> Any:
    """A dataclass field that is read from a case file."""
    return field(default=default, metadata={"kind": kind, "about": about, "key": key})


def keyed_fields(table: Any) -> dict[str, dataclasses.Field[Any]]:
    return {item.metadata["key"] or item.name: item for item in dataclasses.fields(table) if item.metadata}


def plain_key(key: str) -> str:
    """A key in any letter case, with spaces, hyphens or capitals between its words."""
    return re.sub(r"[\s_'-]", "", key).casefold()


def fold_keys(value: Any, known: Any, key: Key, findings: Findings) -> dict[str, Any]:
    """A table with its keys in their proper spelling; unknown and repeated ones are refused."""
    if not isinstance(value, Mapping):
        raise ValueError(f"expected a table of keys, not {shorten(value)}")
    spelling = {plain_key(name): name for name in known}
    folded: dict[str, Any] = {}
    for given, item in value.items():
        name = spelling.get(plain_key(str(given)))
        if name is None:
            findings.refuse((*key, str(given).casefold()), f"unknown key; {suggest(str(given), known)}")
        elif name in folded and isinstance(item, list) and item and isinstance(item[0], Mapping):
            findings.refuse((*key, name), "is spelled in two ways, which loses its order; spell it one way")
        elif name in folded:
            findings.refuse((*key, name), "is given twice; keep one")
        else:
            folded[name] = item
    return folded


@dataclass(frozen=True)
class Quantity(Kind):
    """A number with a unit. Outside `usual` it is accepted with a warning that names the likely `slip`."""

    unit: str = ""
    above: float | None = None
    least: float | None = None
    below: float | None = None
    most: float | None = None
    usual: tuple[float, float] | None = None
    slip: str = ""

    def parse(self, value: Any, key: Key, findings: Findings) -> float:
        number = quantity(value, self.unit)
        findings.units.append((self.unit, split_number(value)[1] if isinstance(value, str) else ""))
        shown = f"{number:g} {self.unit.lstrip('Δ')}".strip()
        for bound, broken, words in (
            (self.above, number.__le__, "more than"),
            (self.least, number.__lt__, "at least"),
            (self.below, number.__ge__, "less than"),
            (self.most, number.__gt__, "at most"),
        ):
            if bound is not None and broken(bound):
                raise ValueError(f"is {shown}, but must be {words} {bound:g}")
        if self.above == 0 and number < 1e-30:
            raise ValueError(f"is {shown}, which is too small to compute with")
        meant = self.unit == "K" and findings.units[-1][1] and number < 6000  # as "77 K"
        if self.usual and number and not meant and not self.usual[0] <= abs(number) <= self.usual[1]:
            findings.doubt(key, f"{shown} is improbable; {self.slip or f'a bare number is in {self.unit}'}")
        return number

    def schema(self) -> dict[str, Any]:
        names = "exclusiveMinimum", "minimum", "exclusiveMaximum", "maximum"
        bounds = zip(names, (self.above, self.least, self.below, self.most))
        return {"type": ["number", "string"]} | {name: bound for name, bound in bounds if bound is not None}


@dataclass(frozen=True)
class Whole(Kind):
    least: int
    most: int

    def parse(self, value: Any, key: Key, findings: Findings) -> int:
        number = quantity(value, "")
        if number != int(number) or not self.least <= number <= self.most:
            raise ValueError(f"is {number:g}, but must be a whole number from {self.least} to the limit of {self.most}")
        return int(number)

    def schema(self) -> dict[str, Any]:
        return {"type": "integer", "minimum": self.least, "maximum": self.most}


class Flag(Kind):
    def parse(self, value: Any, key: Key, findings: Findings) -> bool:
        words = {"true": True, "yes": True, "false": False, "no": False}
        if str(value).strip().lower() not in words:
            raise ValueError(f"expected true or false, not {shorten(value)}")
        return words[str(value).strip().lower()]

    def schema(self) -> dict[str, Any]:
        return {"type": "boolean"}


class Text(Kind):
    """A name or a title. A whole number is accepted too, since mesh groups may be numbered."""

    def parse(self, value: Any, key: Key, findings: Findings) -> str:
        if isinstance(value, bool) or not isinstance(value, str | int) or not 0 < len(str(value).strip()) <= 1000:
            raise ValueError(f"expected a text in quotes, of 1 to 1000 characters, not {shorten(value)}")
        return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", str(value)).strip()

    def schema(self) -> dict[str, Any]:
        return {"type": ["string", "integer"]}


class File(Text):
    """A path, relative to the case file."""

    def parse(self, value: Any, key: Key, findings: Findings) -> str:
        name = super().parse(str(value) if isinstance(value, Path) else value, key, findings)
        folder = findings.origin.folder
        path = (folder / name.replace("\\", "/")).absolute()
        if findings.origin.confined and not Path(os.path.realpath(path)).is_relative_to(folder.resolve()):
            raise ValueError(
                f"{shorten(name)} lies outside the case's folder, where the workbench reads; move it there"
            )
        return str(path)


@dataclass(frozen=True)
class Choice(Kind):
    options: tuple[str, ...]

    def parse(self, value: Any, key: Key, findings: Findings) -> str:
        spelling = {plain_key(option): option for option in self.options}
        if not isinstance(value, str) or plain_key(value) not in spelling:
            raise ValueError(f"{shorten(value)} is not a choice here; {suggest(str(value), self.options)}")
        return spelling[plain_key(value)]

    def schema(self) -> dict[str, Any]:
        return {"enum": list(self.options)}


@dataclass(frozen=True)
class ListOf(Kind):
    """A list. One item may stand for a list of one."""

    item: Kind
    least: int = 1
    most: int = 100

    def parse(self, value: Any, key: Key, findings: Findings) -> tuple[Any, ...] | None:
        value = value.tolist() if hasattr(value, "tolist") else value
        single = not isinstance(value, list | tuple)
        items = [value] if single else value
        if not self.least <= len(items) <= self.most:
            wanted = self.least if self.least == self.most else f"from {self.least} to the limit of {self.most}"
            raise ValueError(f"has {len(items)} entries, but takes {wanted}")
        read = tuple(
            self.item.read(item, key if single else (*key, index), findings) for index, item in enumerate(items)
        )
        return read if isinstance(self.item, Table) or None not in read else None

    def schema(self) -> dict[str, Any]:
        many = {"type": "array", "items": self.item.schema(), "minItems": self.least, "maxItems": self.most}
        return many if self.least > 1 or isinstance(self.item, Table) else {"anyOf": [self.item.schema(), many]}

    def write(self, value: Any) -> Any:
        return [self.item.write(item) for item in value]


class Table(Kind):
    """A table read into a dataclass, or into one of several, chosen by the value of its key `tag`."""

    def __init__(self, *classes: type, tag: str | None = None) -> None:
        self.tag = tag
        self.classes = {getattr(table, tag) if tag else "": table for table in classes}

    def parse(self, value: Any, key: Key, findings: Findings) -> Any:
        name = ""
        if self.tag and isinstance(value, Mapping):
            given = [item for word, item in value.items() if plain_key(str(word)) == self.tag]
            if not given:
                raise ValueError(f"the key {self.tag!r} is missing; it is one of {', '.join(self.classes)}")
            name = Choice(tuple(self.classes)).read(given[0], (*key, self.tag), findings)
            if name is None:
                return None
        table = self.classes.get(name) or next(iter(self.classes.values()))
        fields = keyed_fields(table)
        folded = fold_keys(value, [*fields, self.tag] if self.tag else fields, key, findings)
        values = {}
        for word, item in fields.items():
            if word in folded:
                values[item.name] = item.metadata["kind"].read(folded[word], (*key, word), findings)
            elif item.default is MISSING:
                values[item.name] = None
                findings.refuse((*key, word), f"is missing; add it ({item.metadata['about']})")
        return table(**values)

    def schema(self) -> dict[str, Any]:
        options = []
        for name, table in self.classes.items():
            fields = keyed_fields(table)
            tag = {self.tag: {"const": name}} if self.tag else {}
            properties = {
                word: item.metadata["kind"].schema() | {"description": item.metadata["about"]}
                for word, item in fields.items()
            }
            required = [*tag, *(word for word, item in fields.items() if item.default is MISSING)]
            options.append(
                {"type": "object", "properties": tag | properties, "required": required, "additionalProperties": False}
            )
        return {"oneOf": options} if self.tag else options[0]

    def write(self, value: Any) -> dict[str, Any]:
        document = {self.tag: getattr(value, self.tag)} if self.tag else {}
        for word, item in keyed_fields(value).items():
            if getattr(value, item.name) not in (None, ()):
                document[word] = item.metadata["kind"].write(getattr(value, item.name))
        return document
