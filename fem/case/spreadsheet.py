"""CSV tables as spreadsheets save them: any delimiter, decimal commas, titles, empty rows, units in the header."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from fem.case import ceilings
from fem.case.text import read_text
from fem.case.units import conversion, split_number
from fem.errors import shorten

_COMMENT = re.compile(r'[ "]*#(?![^\s;,]*[!?]|N/A|Н/Д|#)')  # but #DIV/0! and its kin are damaged data
Row = tuple[int, list[str]]  # line number, cells


@dataclass(frozen=True)
class Sheet:
    """A table's cells as text. `mark` is its decimal mark, or None if the file does not show it."""

    name: str
    header: list[str]
    rows: list[Row]
    mark: str | None

    def number(self, line: int, cell: str, unit: str, target: str) -> float:
        """One cell in SI; a unit in the cell overrides that of the header."""
        try:
            value, own = split_number(cell, self.mark)
            factor, offset = conversion(own, target) if own else header_conversion(unit, target)
        except ValueError as error:
            raise ValueError(f"{self.name}, line {line}: {error}") from None
        return float(f"{value * factor + offset:.15g}")


def starts_as_number(cell: str) -> bool:
    return bool(re.match(r"[-+−–]?\s*[.,]?\d", cell))


def _split(lines: list[str], delimiter: str) -> list[Row]:
    kept = ("" if _COMMENT.match(line) or line.lower().startswith("sep=") else line for line in lines)
    reader = csv.reader(
        (line.strip() if delimiter == " " else line for line in kept), delimiter=delimiter, skipinitialspace=True
    )
    rows = []
    for parts in reader:
        cells = [re.sub(r"""^(?:="(.*)"|'(.*?)'?)$""", r"\1\2", part.strip()) for part in parts]
        if any(cells):
            rows.append((reader.line_num, cells))
    return rows


def _delimiter(lines: list[str], single_column: bool) -> str:
    """The first delimiter found in most lines with digits. The comma is late: it may be a decimal mark."""
    sample = [re.sub('"[^"]*"', "0", line).strip(" ") for line in lines[-2000:] if re.search(r"\d", line)]
    for delimiter in "\t;|" if single_column else "\t;|, ":
        if 2 * sum(delimiter in line for line in sample) > len(sample):
            if delimiter == "," and all(re.fullmatch(r"[-\d,eE+]*\d +[-\d,eE+]+", line) for line in sample[-3:]):
                return " "
            return delimiter
    return ";"


def _mark(rows: list[Row], delimiter: str) -> str | None:
    """A mark that cannot be grouping thousands shows which one the file uses."""
    numbers = [
        re.split(r"[^\d.,]", cell.lstrip("+-−"))[0] for _, cells in rows for cell in cells if starts_as_number(cell)
    ]
    sure = {
        mark
        for number in numbers
        for mark in re.findall(r"([.,])\d+$", number)
        if not re.fullmatch(rf"[1-9]\d{{0,2}}([{mark}]\d{{3}})+", number)
    }
    if len(sure) == 1:
        return sure.pop()
    return (
        ","
        if not sure
        and delimiter == ";"
        and not any("." in number for number in numbers)
        and all(number.count(",") == 1 for number in numbers)
        else None
    )


def read_sheet(path: Path, numeric: bool = True) -> Sheet:
    """Read a table. Unless `numeric`, cells may be words, and the header is the first row that fills the width."""
    lines = read_text(path, ceilings.TABLE_BYTES).split("\n")
    if len(lines) > 2 * ceilings.TABLE_ROWS + 100:
        raise ValueError(f"{path.name} has more than {ceilings.TABLE_ROWS} rows; thin it out")
    worded = [line for line in lines if line.strip() and not starts_as_number(line.strip('" '))]
    delimiter = _delimiter(lines, single_column=not numeric and not any("," in line for line in worded))
    try:
        rows = _split(lines, delimiter)
    except csv.Error as error:
        raise ValueError(f"{path.name} is not a CSV table: {error}") from None
    width = Counter(sum(map(bool, cells)) for _, cells in reversed(rows)).most_common(1)[0][0] if rows else 0
    if numeric:
        starts = (index for index, (_, cells) in enumerate(rows) if sum(map(starts_as_number, cells)) >= 2)
    else:
        starts = (index + 1 for index, (_, cells) in enumerate(rows) if sum(map(bool, cells)) >= width)
    first = next(starts, len(rows))
    # A row with a single number, just above the data, is damaged data and no header.
    while numeric and 0 < first < len(rows) and any(re.fullmatch(r"[-+\d.,eE]*\d", c) for c in rows[first - 1][1]):
        first -= 1
    if (
        not numeric
        and rows[first + 1 :]
        and all(_is_unit_row(cell) and not starts_as_number(cell) for cell in rows[first][1])
    ):
        first += 1
    body = rows[first:]
    if not body:
        raise ValueError(f"{path.name} has no rows of numbers; it needs one row per point, in columns")
    heads = [cells for _, cells in rows[max(first - 2, 0) : first] if sum(map(bool, cells)) >= min(width, 2)]
    if numeric and first and not heads:
        heads = [rows[first - 1][1]] if len(rows[first - 1][1]) >= 2 else []
    used = sorted({index for _, cells in body for index, cell in enumerate(cells) if cell})

    def pick(cells: list[str]) -> list[str]:
        return [cells[index] if index < len(cells) else "" for index in used]

    header = pick(heads[-1]) if heads else []
    if heads and len(heads[-1]) > used[-1] + 1 and all(heads[-1][used[-1] + 1 :]) and len(heads[-1]) == 2 * len(used):
        header = [", ".join(pair) for pair in zip(heads[-1][::2], heads[-1][1::2])]  # unquoted "T, K,k, W/(m K)"
    elif len(heads) == 2 and all(_is_unit_row(cell) for cell in header):
        header = [
            f"{name} [{unit.strip('[]')}]" if unit.strip("[]()-") else name
            for name, unit in zip(pick(heads[0]), header)
        ]
    body = [(line, pick(cells)) for line, cells in body]
    return Sheet(path.name, header, body, _mark(body, delimiter))


def _is_unit_row(cell: str) -> bool:
    return cell.strip("[]()") in ("", "-", "1") or any(
        _converts(cell.strip("[]"), target)
        for target in ("m", "W", "K", "s", "W/(m K)", "J/(kg K)", "Pa", "1/K", "W/m^2", "kg/m^3", "")
    )


def _converts(unit: str, target: str) -> bool:
    try:
        header_conversion(unit, target)
    except ValueError:
        return False
    return True


def split_heading(heading: str) -> tuple[str, str]:
    """Name and unit of "T (°C)", "T [°C]", "T, °C", "T / °C" or "T in °C"."""
    match = re.fullmatch(r"(.+?)\s*(?:\[(.*)\]|,\s*(.*)|\s/\s(.*)|\sin\s(.*))", heading) if "[" in heading else None
    match = match or re.fullmatch(r"(.+?)\s*(?:\((.*)\)|,\s*(.*)|\s/\s(.*)|\sin\s(.*))", heading)
    if not match:
        return heading, ""
    unit = next(group for group in match.groups()[1:] if group is not None).strip()
    return match[1], "" if unit in ("-", "–", "1") else unit


@cache
def header_conversion(unit: str, target: str) -> tuple[float, float]:
    """Like `conversion`, but a header may hold a multiplier, as in "1e-6/K"."""
    multiplier = 1.0
    if re.match(r"[×x]?\s*\d", unit):
        multiplier, unit = split_number(unit.lstrip("×x "))
    factor, offset = conversion(unit, target)
    return multiplier * factor, offset


def _column_unit(heading: str, target: str) -> str:
    name, unit = split_heading(heading)
    if unit or not target:
        return unit
    # "temperature_C", "T °C", "T/°C" and a bare "°C" carry a unit without setting it off.
    tails = [name[match.end() :] for match in re.finditer(r"[_ /]", name)] + ([name] if len(name) > 1 else [])
    found = next(
        (tail for tail in tails if tail and _converts(tail.replace("_per_", "/").replace("_", " "), target)), ""
    )
    if not found and re.search(r"\d|°|/", name.lstrip("0123456789")):
        raise ValueError("its unit cannot be read; put the unit in brackets after the name")
    return found.replace("_per_", "/").replace("_", " ")


def _columns(sheet: Sheet, targets: Sequence[str], names: Sequence[str]) -> list[int]:
    """Which column is which: by its name or unit where the header tells, else by position."""
    width = len(sheet.rows[0][1])

    def tells(heading: str, target: str, pattern: str) -> bool:
        name, unit = split_heading(heading)
        return bool(re.match(pattern, name.casefold())) or bool(unit and target and _converts(unit, target))

    found = [
        [index for index, heading in enumerate(sheet.header) if tells(heading, target, pattern)]
        for target, pattern in zip(targets, names)
    ]
    if all(sheet.header) and all(len(indices) == 1 for indices in found) and found[0] != found[1]:
        return [indices[0] for indices in found]
    if width == 2:
        return [1, 0] if found[0] == [1] or (found[1] == [0] and not found[0]) else [0, 1]
    raise ValueError(
        f"{sheet.name} has {width} columns and its header does not tell which two to use; keep only those two. "
        "If it has decimal commas, separate the columns with semicolons"
    )


def read_columns(path: Path, targets: Sequence[str], names: Sequence[str]) -> tuple[list[float], list[float]]:
    """Two columns in the SI units `targets`. `names` are patterns for their headings, should their order differ."""
    sheet = read_sheet(path)
    rows = list(sheet.rows)
    while len(rows) > 1 and not any(map(starts_as_number, rows[-1][1])):  # a note under the table
        rows.pop()
    rows = [(line, cells) for line, cells in rows if cells != sheet.header]
    result = []
    for index, target in zip(_columns(sheet, targets, names), targets):
        heading = sheet.header[index] if sheet.header else ""
        try:
            unit = _column_unit(heading, target)
            header_conversion(unit, target)
        except ValueError as error:
            raise ValueError(f"{sheet.name}, column {shorten(heading)}: {error}") from None
        values = []
        for line, cells in rows:
            if not cells[index]:
                raise ValueError(f"{sheet.name}, line {line}: a cell is empty; fill it or remove the row")
            values.append(sheet.number(line, cells[index], unit, target))
        result.append(values)
    return result[0], result[1]
