"""Parameters addressed by path, as in layer.coating.thickness, heat.*.power or heat.left.at.x."""

import tomllib
from dataclasses import dataclass
from typing import Any

from fem.case.destruction import Weibull
from fem.case.inelastic import Creep
from fem.case.material import MATERIAL, plain_name
from fem.case.reading.reader import ListOf, Quantity, Table, keyed_fields, plain_key
from fem.case.schema import Case
from fem.errors import InputError, shorten, suggest

# The keys within a value, with their units; None is that of the value.
_INNER = {"period": "s", "width": "s", "start": "s", "count": "", "repeat": "", "in_plane": None, "through": None}
_INNER |= {key: field.metadata["kind"].unit for table in (Creep, Weibull) for key, field in keyed_fields(table).items()}


@dataclass(frozen=True)
class Parameter:
    """One value in a case's document. `path` is its address with no wildcard."""

    path: str
    table: dict[str, Any]
    key: str
    component: int | None
    unit: str = ""
    numeric: bool = False

    @property
    def value(self) -> Any:
        value = self.table.get(self.key)
        return value if self.component is None else [*(value or ()), 0.0, 0.0, 0.0][self.component]

    def set(self, value: Any) -> None:
        if self.component is not None:
            given = self.table.get(self.key, [])
            point = [*given, *[0.0] * (max(self.component + 1, 1 if given else 2) - len(given))]
            point[self.component] = value
            value = point
        elif self.path.startswith("time."):  # the three ways to give times exclude each other
            for other in set(self.table) - ({"end", "frames"} if self.key in ("end", "frames") else set()):
                del self.table[other]
        self.table[self.key] = value


def parse_value(text: str) -> Any:
    """A value from the command line: TOML if it is that, else a text such as 2 mm."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text


def _owners(document: dict[str, Any], table: str, name: str) -> dict[str, tuple[dict[str, Any], type]]:
    """The tables that a name picks, each with the dataclass that knows its keys."""
    kind = keyed_fields(Case)[table].metadata["kind"]
    if table == "material":
        items, kind = dict(document.get(table, {})), MATERIAL
    elif isinstance(kind, ListOf):
        items = {item.get("name", str(number)): item for number, item in enumerate(document.get(table, []), 1)}
        kind = kind.item
    else:
        items = {"": document[table]}
    picked = {key: item for key, item in items.items() if name == "*" or plain_name(key) == plain_name(name)}
    if not picked and name.isdecimal() and 1 <= int(name) <= len(items):
        picked = dict([list(items.items())[int(name) - 1]])
    if not picked:
        raise ValueError(f"there is no {table} {shorten(name)}; {suggest(name, items)}")
    return {key: (item, kind.classes[item[kind.tag] if kind.tag else ""]) for key, item in picked.items()}


def _within(document: dict[str, Any], table: str, words: list[str]) -> list[Parameter]:
    """A key of a value that is a table itself, as in heat.laser.history.period or material.ysz.conductivity.through."""
    found = []
    for key in (own for own in _INNER if plain_key(own) == plain_key(words[-1])):
        try:
            outers = _find(document, ".".join([table, *words[:-1]]))
        except ValueError:  # the last words but one are part of a name
            return []
        for outer in outers:
            if isinstance(outer.value, dict) and key in outer.value:
                unit = outer.unit if _INNER[key] is None else _INNER[key]
                found.append(Parameter(f"{outer.path}.{key}", outer.value, key, None, str(unit), True))
    return found


def _find(document: dict[str, Any], path: str) -> list[Parameter]:
    table, *words = path.strip().split(".")
    table = table.casefold()
    if table == "title" and not words:
        return [Parameter(table, document, table, None)]
    tables = [key for key in keyed_fields(Case) if key not in ("format", "title")]
    if table not in tables or not words:
        mend = "add the key" if table in tables else suggest(table, tables)
        raise ValueError(f"a path is table.key or table.name.key; {mend}")
    if len(words) > 2 and (inner := _within(document, table, words)):
        return inner
    axis = words.pop().lower() if len(words) > 1 and words[-1].lower() in ("x", "y", "z", "r") else None
    found: list[Parameter] = []
    known: list[str] = []
    for name, (item, owner) in _owners(document, table, ".".join(words[:-1])).items():
        fields = keyed_fields(owner)
        kind = keyed_fields(Case)[table].metadata["kind"]
        if isinstance(kind, Table) and kind.tag == plain_key(words[-1]):
            found.append(Parameter(f"{table}.{kind.tag}", item, str(kind.tag), None))
        known += fields
        for key in (key for key in fields if plain_key(key) == plain_key(words[-1])):
            kind = fields[key].metadata["kind"]
            if axis and not isinstance(kind, ListOf):
                raise ValueError(f"{key} is not a point, so it has no {axis}")
            own = getattr(kind, "item", None) or getattr(kind, "quantity", kind)
            component = {"x": 0, "r": 0, "y": 1, "z": len(item.get(key, "xyz")) - 1}[axis] if axis else None
            found.append(
                Parameter(
                    ".".join(filter(None, (table, name, key, axis))),
                    item,
                    key,
                    component,
                    getattr(own, "unit", ""),
                    isinstance(own, Quantity),
                )
            )
    if not found:
        raise ValueError(f"unknown key {shorten(words[-1])}; {suggest(words[-1], known)}")
    return found


def find_parameters(document: dict[str, Any], path: str, where: str) -> list[Parameter]:
    """The parameters that a path names in a document made by `Case.to_dict`."""
    try:
        return _find(document, path)
    except ValueError as error:
        raise InputError(f"{where}: {path[:200]}: {error}") from None
