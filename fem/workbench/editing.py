"""Changes to a case's text that leave its comments and its layout alone."""

import json
import re
import tomllib
from typing import Any

from fem.case.files import line_numbers
from fem.case.parameters import find_parameters
from fem.case.reading.reader import Key, plain_key
from fem.case.reading.units import conversion, split_number
from fem.case.schema import Case
from fem.errors import InputError

_LONGEST_VALUE = 2000  # lines
_COMMENT = re.compile(r"""(?:"(?:\\.|[^"\\])*"|'[^']*'|[^#"'])*(#.*)""")


def _split(lines: list[str], first: int) -> tuple[Any, int, str]:
    """The value that is assigned on a line, the last line that it takes, and the comment there."""
    for last in range(first, min(first + _LONGEST_VALUE, len(lines))):
        before = "\n".join(["value =" + lines[first].split("=", 1)[1], *lines[first + 1 : last + 1]])
        start = len(before) - len(before.split("\n")[-1])
        for end in (*(match.start() for match in re.finditer(r"[ \t]*#", before) if match.start() >= start), None):
            try:
                return tomllib.loads(before[:end])["value"], last, before[end:] if end else ""
            except tomllib.TOMLDecodeError:
                continue
    raise InputError(f"line {first + 1} is not valid TOML; mend it first")


def _line_of(text: str, table: Key, key: str) -> int | None:
    known = line_numbers(text).items()
    return next(
        (line - 1 for own, line in known if own[:-1] == table and plain_key(str(own[-1])) == plain_key(key)), None
    )


def with_keys(text: str, table: Key, values: dict[str, Any]) -> str:
    """`table` is as ("heat", 0) or ("initial",), and is added if it is missing. A value of None removes its key."""
    if table not in line_numbers(text):
        words = (own if re.fullmatch(r"[A-Za-z0-9_-]+", own) else json.dumps(own) for own in map(str, table))
        header = f"[[{table[0]}]]" if isinstance(table[-1], int) else f"[{'.'.join(words)}]"
        text = f"{text.rstrip()}\n\n{header}\n"
    if table not in line_numbers(text):
        raise InputError(f"the table {table[0]} is written inline; give each its own [[{table[0]}]] heading")
    for key, value in values.items():
        lines, written = text.split("\n"), json.dumps(value, ensure_ascii=False)
        if (first := _line_of(text, table, key)) is not None:
            _, last, comment = _split(lines, first)
            inner = [own[1] for own in map(_COMMENT.match, lines[first:last]) if own]  # they move above the key
            changed = (
                [comment.strip()] * bool(comment)
                if value is None
                else [f"{lines[first].split('=')[0]}= {written}{comment}"]
            )
            lines[first : last + 1] = inner + changed
        elif value is not None:
            own = [
                line - 1 for each, line in line_numbers(text).items() if each[:-1] == table and "=" in lines[line - 1]
            ]
            lines.insert(
                1 + (_split(lines, max(own))[1] if own else line_numbers(text)[table] - 1), f"{key} = {written}"
            )
        text = "\n".join(lines)
    return text


def _as_typed(value: float, typed: Any, unit: str) -> float | str:
    if not isinstance(typed, str) or not (name := split_number(typed)[1]):
        return float(f"{value:.6g}")
    scale, offset = conversion(name, unit)
    return f"{(value - offset) / scale:.6g} {name}"


def with_value(text: str, case: Case, path: str, value: float) -> str:
    """A number at a parameter's path, in the unit that is typed there."""
    document = case.to_dict()
    parameter, name = find_parameters(document, path, case.origin.name)[0], path.split(".")[0]
    owners = document[name].items() if name == "material" else enumerate(document[name])
    place = [own for own, table in owners if table is parameter.table]
    if not isinstance(parameter.value, float) or not (place or document[name] is parameter.table):
        raise InputError(f"{path} is not a plain number in the text; change it there yourself")
    table: Key = (name, *place)
    line = _line_of(text, table, parameter.key)
    typed = None if line is None else _split(text.split("\n"), line)[0]
    if parameter.component is None:
        return with_keys(text, table, {parameter.key: _as_typed(value, typed, parameter.unit)})
    point = list(parameter.table[parameter.key])
    point[: len(typed) if isinstance(typed, list) else 0] = typed if isinstance(typed, list) else []
    point[parameter.component] = _as_typed(value, point[parameter.component], parameter.unit)
    return with_keys(text, table, {parameter.key: point})
