"""Finds two columns in a table by their headings, and reads them into SI."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fem.case.reading.headings import Heading, is_only_unit, mentioned_units, plain_name, read_heading
from fem.case.reading.reader import Quantity
from fem.case.reading.spreadsheet import Sheet, read_sheets, starts_as_number
from fem.case.reading.units import conversion
from fem.errors import shorten, suggest

_NOT_MEASURED = re.compile(r"(?i)[-–—.…]*|n/?a|nan")
_SOMETHING_ELSE = re.compile(
    r"(?i)±|\+/-|^uc_|\b(?:error|err|uncert\w*|deviation|std|stdev|tolerance|shear|rigidity|bulk modulus|volum\w*|"
    r"cubical|hardness|yield|fatigue)\b|погрешн|сдвиг|объ[её]мн"
)
_SCALED = re.compile(r"(?i)[×x*·]\s*10\s*(?:\^|[-⁻⁰-⁹¹²³])|\b(?:multipl(?:y|ied)|divided?|thousands|millions)\b|умнож")
_SHARED_UNITS = ("Pa", "")  # of several properties, so that such a unit alone does not tell a column
_SAME = 0.02  # two columns this close are one quantity in two systems of units, each rounded


@dataclass(frozen=True)
class Wanted:
    """`names` is a pattern for the words of its heading, in small letters. A `logged` column may have words in place
    of readings, or clock times."""

    quantity: Quantity
    names: str
    logged: bool = False

    def is_plausible(self, values: Sequence[float]) -> bool:
        own = self.quantity
        low, high = own.usual or (1e-3, own.most or own.below or math.inf)
        return all(low <= abs(value) <= high for value in values if value)


@dataclass(frozen=True)
class Columns:
    """`heading` is that of the second, and `reading` says what was taken."""

    first: list[float]
    second: list[float]
    heading: str
    reading: str
    doubts: list[str]


@dataclass(frozen=True)
class _Column:
    index: int
    heading: Heading
    values: dict[int, float]  # by row
    reading: str


def _headings(sheet: Sheet, names: str) -> list[str]:
    """Each column's cells in the rows of the heading, joined. These start at the row that names the first quantity, or
    at a row of units just above it."""
    heads = sheet.heads
    named = [index for index, cells in enumerate(heads) if any(re.search(names, plain_name(own)) for own in cells)]
    if len(heads) > 1 and all(map(is_only_unit, heads[-2])) and not all(map(is_only_unit, heads[-1])):
        heads = [*heads[:-2], heads[-1], heads[-2]]  # the units stand over the names
        named = [min(index, len(heads) - 2) for index in named]
    start = named[-1] if named else max(len(heads) - 1 - all(map(is_only_unit, heads[-1] if heads else ())), 0)
    while start and (all(map(is_only_unit, heads[start - 1])) or not all(heads[start - 1]) or start - 1 in named):
        start -= 1
    columns: list[list[str]] = []
    for cells in zip(*heads[start:]):
        # A name that spans two columns of units stands over the first alone.
        spanned = columns and not cells[0] and cells[-1] and all(map(is_only_unit, cells))
        columns.append([columns[-1][0], *cells[1:]] if spanned else list(cells))
    return [" ".join(filter(None, dict.fromkeys(_bracketed(cells)))) for cells in columns] or [""] * len(
        sheet.rows[0][1]
    )


def _bracketed(cells: list[str]) -> list[str]:
    """Units on a row of their own are set off, as they would be on one line."""
    first = next((index for index in range(1, len(cells)) if all(map(is_only_unit, cells[index:]))), len(cells))
    units = " ".join(own for own in cells[first:] if own.strip("[]()-–—"))
    return [*cells[:first], units if not units or units[0] in "[(" else f"[{units}]"]


def _unit_in_remarks(sheet: Sheet, wanted: Wanted, cells: list[str]) -> str:
    """The unit that a title or a note gives for a column that has none."""
    target = wanted.quantity.unit
    for remark in sheet.remarks:
        for clause in re.split(r"[;,](?![^()]*\))|\band\b", remark):
            for unit in mentioned_units(clause, target):
                if re.search(wanted.names, plain_name(clause)) or conversion(unit, target) == (1.0, 0.0):
                    return unit
                raise ValueError(
                    f"it has no unit, but the file mentions {unit}: the numbers may be in that or in {target}; put "
                    "the unit in the heading, in brackets"
                )
        for value, unit in re.findall(r"(\d+)\s*(°\s?[CFС])", remark) if target == "K" else ():
            if value in cells:
                raise ValueError(f"its {value} may be in kelvin, or the {value} {unit} of the title; add the unit")
    return ""


def _in_seconds(cell: str) -> str:
    if not (clock := re.fullmatch(r"(\d+):([0-5]\d):([0-5]\d)(?:[.,](\d+))?", cell)):
        return cell
    digits = clock[4] or ""
    return f"{3600 * int(clock[1]) + 60 * int(clock[2]) + int(clock[3])}{digits}e-{len(digits)} s"


def _column(sheet: Sheet, index: int, text: str, wanted: Wanted) -> _Column:
    target, gaps = wanted.quantity.unit, len(sheet.rows[0][1]) > 2
    label = shorten(text) if text else str(index + 1)
    cells = {
        row: (line, own[index])
        for row, (line, own) in enumerate(sheet.rows)
        if not (gaps and _NOT_MEASURED.fullmatch(own[index]))
    }
    if wanted.logged and target == "s":
        cells = {row: (line, _in_seconds(cell)) for row, (line, cell) in cells.items()}
    elif wanted.logged:
        cells = {row: own for row, own in cells.items() if starts_as_number(own[1]) or own[1] == "#FORMULA?"}
    for line, cell in cells.values():
        if cell in ("", "#FORMULA?"):
            mend = "holds a formula with no result; open and save the workbook" if cell else "is empty; fill it"
            raise ValueError(f"{sheet.name}, line {line}: a cell {mend}, or remove the row")
    own_units = [re.search(r"[^\d\s.,eE+-]\D*$", cell) is not None for _, cell in cells.values()]
    try:
        heading = read_heading(text, target, wanted.names)
        if target and not heading.unit and not all(own_units):
            heading = replace(heading, unit=_unit_in_remarks(sheet, wanted, [cell for _, cell in cells.values()]))
    except ValueError as error:
        raise ValueError(f"{sheet.name}, column {label}: {error}") from None
    readings = {
        scale: {row: sheet.number(*own, heading.unit, target, scale) for row, own in cells.items()}
        for scale in heading.scales
    }
    if not heading.unit and target == "K" and any(own_units) and not all(own_units):
        line, cell = next(own for own, has in zip(cells.values(), own_units) if not has)
        raise ValueError(
            f"{sheet.name}, line {line}: {cell} may be in kelvin, or in the unit of the other rows; add it"
        )
    likely = [scale for scale, own in readings.items() if wanted.is_plausible(list(own.values()))]
    if len(readings) > 1 and len(likely) != 1 and cells:
        row, (_, cell) = next(iter(cells.items()))
        one, other = (f"{own[row]:g} {target}".strip() for own in readings.values())
        raise ValueError(
            f"{sheet.name}, column {label}: its power of ten has two readings, so that {cell} may be {one} or {other}; "
            f"put the factor that multiplies the numbers before the unit, as in x (1e3 {heading.unit or target})"
        )
    scale = (likely or heading.scales)[0]
    unit = f"{scale:g} " * (scale != 1) + (heading.unit or target.lstrip("Δ").replace("K", "kelvin", target == "K"))
    taken = (
        f"in {unit}" if heading.unit else "with its cells' units" if all(own_units) else f"has no unit: taken in {unit}"
    )
    return _Column(index, heading, readings[scale], f"column {label} {taken if unit else 'as plain numbers'}")


def _doubts(sheet: Sheet, column: _Column, text: str, wanted: Wanted, fahrenheit: bool) -> Iterator[str]:
    """What may be wrong with a column that was read all the same."""
    target, name = wanted.quantity.unit, column.heading.name
    if (
        target
        and "no unit" in column.reading
        and (fahrenheit or (name[1:] and not re.search(f"{wanted.names}|value", name)))
    ):
        if fahrenheit and target == "1/K":
            raise ValueError(f"{sheet.name}, column {shorten(text)}: it may be per kelvin or per °F; add its unit")
        yield "that may not be what its heading means; add the unit in brackets"
    if _SOMETHING_ELSE.search(text):
        yield "its heading names something else; check that it is the right column"
    if (
        column.heading.scales == (1.0,)
        and (note := next(filter(_SCALED.search, sheet.remarks), ""))
        and text not in note
    ):
        yield f"the note {shorten(note)} is not applied; if it should be, put its factor before the unit"
    pointed = [cells[column.index] for _, cells in sheet.rows if "." in cells[column.index]]
    if sheet.points_may_group and pointed:
        yield f"the point in {pointed[0]} is taken as decimal; if it marks thousands, remove it"


def _candidates(headings: list[str], wanted: Wanted, taken: Sequence[int] = ()) -> list[int]:
    """The columns with the most evidence: the name counts for more than the unit."""
    target, scores = wanted.quantity.unit, []
    for index, text in enumerate(headings):
        try:
            heading = read_heading(text, target, wanted.names)
        except ValueError:
            heading = None
        name = heading.name if heading else plain_name(text)
        named = bool(re.search(wanted.names, name)) or name == "value"
        unit = bool(heading and heading.unit) and (named or target not in _SHARED_UNITS)
        scores.append(0 if index in taken or _SOMETHING_ELSE.search(text) else (2 if heading else 0.5) * named + unit)
    return [index for index, score in enumerate(scores) if score and score == max(scores)]


def _chosen(sheet: Sheet, headings: list[str], column: str) -> int:
    def words(text: str) -> str:
        return " ".join(text.casefold().split())

    for same in words, lambda text: words(re.split(r"[(\[,]", text)[0]), plain_name:
        found = [index for index, text in enumerate(headings) if same(text) == words(column)]
        if len(found) == 1:
            return found[0]
    if column.isdecimal() and 0 < int(column) <= len(headings):
        return int(column) - 1
    known = [text or str(number) for number, text in enumerate(headings, 1)]
    raise ValueError(f"{sheet.name} has no single column {shorten(column)}; {suggest(column, known)}")


def _agree(first: _Column, second: _Column) -> bool:
    rows = first.values.keys() & second.values.keys()
    one, other = (np.array([own.values[row] for row in rows]) for own in (first, second))
    return first.heading.unit != second.heading.unit and bool(rows) and np.allclose(one, other, rtol=_SAME, atol=0)


def _metric(columns: list[_Column], target: str) -> _Column:
    """Of those with the most rows, one whose unit is a power of ten of the SI unit."""
    factors = [math.log10(conversion(own.heading.unit, target)[0]) for own in columns]
    return max(zip(columns, factors), key=lambda own: (len(own[0].values), -abs(own[1] - round(own[1]))))[0]


def _read(sheet: Sheet, wanted: Sequence[Wanted], column: str | None) -> Columns:
    headings = _headings(sheet, wanted[0].names)
    width, chosen = len(headings), [] if column is None else [_chosen(sheet, headings, column)]
    firsts = _candidates(headings, wanted[0], chosen)
    seconds = chosen or _candidates(headings, wanted[1], firsts if len(firsts) < width else ())
    if width == 2:
        firsts, seconds = ([1], [0]) if firsts == [1] or (seconds == [0] and firsts != [0]) else ([0], [1])
    elif chosen and chosen != [0] and not any(headings):
        firsts = [0]
    known = "".join(f", {shorten(text)}" for text in headings[:12] if text)
    unclear = ValueError(
        f"{sheet.name} has {width} columns{known.replace(',', ':', 1)}, and it is not clear which two to use; name one "
        "with column = a heading or a number. If it has decimal commas, separate the columns with semicolons"
    )
    if not firsts or not seconds or (width > 2 and not chosen and not headings[-1]):
        raise unclear
    values = [_column(sheet, index, headings[index], wanted[1]) for index in seconds]
    if not all(_agree(values[0], other) for other in values[1:]):
        raise unclear
    second = _metric(values, wanted[1].quantity.unit)
    # Of tables side by side, each has its own first column on its left.
    places = [_column(sheet, index, headings[index], wanted[0]) for index in firsts]
    nearest = next((own for own in reversed(places) if own.index < second.index), places[0])
    alike = [own for own in places if own is nearest or _agree(own, nearest)]
    if any(abs(own.index - nearest.index) == 1 and own not in alike for own in places):
        raise ValueError(f"{sheet.name}: column {nearest.index + 1} and the one beside it do not agree; keep one")
    first = _metric(alike, wanted[0].quantity.unit)
    if missing := sorted(second.values.keys() - first.values.keys()):
        raise ValueError(f"{sheet.name}, line {sheet.rows[missing[0]][0]}: a cell is empty; fill it or remove the row")
    doubts = [
        f"{sheet.name}: {own.reading}, but {doubt}"
        for own, want in zip((first, second), wanted)
        for doubt in _doubts(sheet, own, headings[own.index], want, own is second and "F" in first.heading.unit)
    ]
    reading = f"{sheet.name}, {len(second.values)} rows; {first.reading}; {second.reading}"
    points = [first.values[row] for row in second.values], list(second.values.values())
    return Columns(*points, headings[second.index], reading, doubts)


def read_columns(path: Path, wanted: Sequence[Wanted], column: str | None = None, sheet: str | None = None) -> Columns:
    """`column` names the second of the two that are wanted."""
    sheets = read_sheets(path, sheet=sheet)
    if sheets[1:]:
        sheets = [own for own in sheets if _holds(own, wanted, column)] or sheets
    if sheets[1:]:
        names = ", ".join(own.name.removeprefix(f"{path.name}, sheet ") for own in sheets[:12])
        raise ValueError(f"{path.name} has several sheets that may be meant: {names}; name one with sheet = ...")
    return _read(sheets[0], wanted, column)


def headings_of(path: str, names: str, sheet: str | None) -> list[str]:
    """Of the first sheet that may be meant. `names` is a pattern for the heading of the first column."""
    return _headings(read_sheets(Path(path), sheet=sheet)[0], names)


def _holds(sheet: Sheet, wanted: Sequence[Wanted], column: str | None) -> bool:
    """Whether nothing speaks against this sheet."""
    headings = _headings(sheet, wanted[0].names)
    try:
        return bool(
            _chosen(sheet, headings, column) + 1
            if column
            else _candidates(headings, wanted[1]) or _read(sheet, wanted, None)
        )
    except ValueError:
        return False
