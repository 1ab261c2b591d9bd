"""The cells of a table as spreadsheets save it: any delimiter, decimal commas, titles, empty rows, tall headings."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path

from fem import ceilings
from fem.case.reading.headings import header_conversion, is_only_unit
from fem.case.reading.text import read_text
from fem.case.reading.units import conversion, split_number
from fem.case.reading.workbook import is_workbook, workbook_rows

_COMMENT = re.compile(
    r'[ "]*(?:#(?![^\s;,]*[!?]|N/A|Н/Д|#+(?:$|[;,\t]))#*|%(?=\s+\S|[^\W\d]))'
)  # #DIV/0! is damaged data
_SCALE = re.compile(r"10(\^|[⁻⁰-⁹¹²³]|[-−]\d)|1\s*/|1[eE][-+]?\d+\s*[^\d\s]")  # how a unit may start
_NO_HEADING = re.compile(r"[-+\d.,eE]*\d|in\b.*|.*\bin|.*[:=]")  # of a comment that only seems to be in columns
_FIRST_HEADING = re.compile(r"(?i)[tт]\b|temp|темп|time|врем")
Row = tuple[int, list[str]]  # line number, cells


@dataclass(frozen=True)
class Sheet:
    """A table's cells as text. `heads` are the rows above them that have a cell for each column, and `remarks` all
    other text. `mark` is the decimal mark, or None if the file does not show it."""

    name: str
    heads: list[list[str]]
    rows: list[Row]
    mark: str | None
    remarks: list[str]
    points_may_group: bool = False  # as in 210.000, where semicolons suggest decimal commas

    @property
    def header(self) -> list[str]:
        """The last row of names, with the units that stand under it."""
        if not self.heads[1:] or not all(map(is_only_unit, self.heads[-1])):
            return self.heads[-1] if self.heads else []
        return [f"{name} [{unit.strip('[]')}]" if unit.strip("[]()-") else name for name, unit in zip(*self.heads[-2:])]

    def number(self, line: int, cell: str, unit: str, target: str, scale: float = 1.0) -> float:
        """One cell in SI; a unit in the cell overrides the `unit` and `scale` of the header."""
        try:
            value, own = split_number(cell, self.mark)
            if re.match(r"(?:-|\.\.|to\b)\.?\s*\d", own):
                raise ValueError(f"{cell[:40]!r} is a range; give one number, for a mean expansion the range's end")
            factor, offset = conversion(own, target) if own else header_conversion(unit, target)
        except ValueError as error:
            raise ValueError(f"{self.name}, line {line}: {error}") from None
        return float(f"{value * factor * (1.0 if own else scale) + offset:.15g}")


def starts_as_number(cell: str) -> bool:
    return bool(re.match(r"[-+−–]?\s*[.,]?\d", cell))


def _split(lines: Sequence[str], delimiter: str) -> list[Row]:
    reader = csv.reader(
        ((line.strip() if delimiter == " " else line) + "\n" for line in lines),
        delimiter=delimiter,
        skipinitialspace=True,
    )
    rows = []
    for parts in reader:
        cells = [
            re.sub(r"""^(?:="(.*)"|'(.*?)'?)$""", r"\1\2", re.sub(r"\s*\n\s*", " ", part.strip())) for part in parts
        ]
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


def _fitted(line: str, count: int) -> list[str] | None:
    """A line of headings that is not parted as the numbers are, cut into `count` cells."""
    masked, depth = "", 0  # with nothing to cut at inside brackets
    for letter in line:
        depth += (letter in "([") - (letter in ")]")
        masked += "x" if depth > 0 and letter not in "([" else letter
    for gap in r"\t+", ";", r"\|", r"\s{2,}", ",", r"(?<=[)\]]),?\s*(?=[^\s(\[,])", r"(?<![,/\s])\s+(?=[^\s(\[/°])":
        cuts = [0, *(end for match in re.finditer(gap, masked) for end in match.span()), len(line)]
        if len(cuts) == 2 * count:
            return [line[start:end].strip(' "') for start, end in zip(cuts[::2], cuts[1::2])]
    return None


def _first_of_body(rows: list[Row], numeric: bool) -> int:
    if not numeric:
        width = Counter(sum(map(bool, cells)) for _, cells in reversed(rows)).most_common(1)[0][0] if rows else 0
        first = next((index + 1 for index, (_, cells) in enumerate(rows) if sum(map(bool, cells)) >= width), len(rows))
        units = rows[first + 1 :] and all(is_only_unit(own) and not starts_as_number(own) for own in rows[first][1])
        return first + bool(units)
    numbers = ([cell for cell in cells if starts_as_number(cell)] for _, cells in rows)
    first = next((index for index, own in enumerate(numbers) if own[1:] and not all(map(_SCALE.match, own))), len(rows))
    # A row with a single number, just above the data, is damaged data and no header.
    while 0 < first < len(rows) and any(re.fullmatch(r"[-+\d.,eE]*\d", cell) for cell in rows[first - 1][1]):
        if _FIRST_HEADING.match(rows[first - 1][1][0]):  # unless that is the name of an alloy
            break
        first -= 1
    return first


def _upright(rows: list[Row]) -> list[Row]:
    """Handbooks often run the temperatures along a row, with the headings on the left."""
    wide = [(line, cells) for line, cells in rows if sum(map(starts_as_number, cells[1:])) > 1]
    if not wide[1:] or not _FIRST_HEADING.match(wide[0][1][0]):
        return rows
    if any(starts_as_number(cells[0]) for _, cells in wide) or len({cells[0] for _, cells in wide}) < len(wide):
        return rows
    titles = [(line, [" ".join(cells)]) for line, cells in rows if line < wide[0][0]]
    columns = zip_longest(*(cells for line, cells in rows if line >= wide[0][0] and any(cells[1:])), fillvalue="")
    return titles + [(wide[0][0], list(cells)) for cells in columns if any(cells)]


def _sheet(
    name: str, rows: list[Row], comments: dict[int, str], delimiter: str, numeric: bool, lines: Sequence[str] = ()
) -> Sheet:
    rows = _upright(rows) if numeric else rows
    first = _first_of_body(rows, numeric)
    above, body, remarks = rows[:first], rows[first:], list(comments.values())
    if not body:
        raise ValueError(f"{name} has no rows of numbers; it needs one row per point, in columns")
    while numeric and body[1:] and not any(map(starts_as_number, body[-1][1])):
        remarks.append(" ".join(body.pop()[1]))
    used = sorted({index for _, cells in body for index, cell in enumerate(cells) if cell})

    def pick(cells: list[str]) -> list[str]:
        return [cells[index] if index < len(cells) else "" for index in used]

    heads: list[list[str]] = []
    for line, cells in above:
        remarks.append((" " if delimiter == " " else ", ").join(filter(None, cells)))
        if (
            len(cells) == 2 * len(used)
            and all(cells[used[-1] + 1 :])
            and len(cells) > used[-1] + 1
            and delimiter != " "
        ):
            cells = [", ".join(pair) for pair in zip(cells[::2], cells[1::2])]  # unquoted "T, K,k, W/(m K)"
        elif numeric and (delimiter == " " or len(cells) == 1):
            cells = _fitted(lines[line - 1].strip()[:1000] if lines else "", len(used)) or [""]
        else:
            cells = pick(cells)
        lone = numeric and len(cells) == len(used) and (heads or line == above[-1][0])
        if sum(map(bool, cells)) >= min(len(used), 2) or (lone and any(cells)):
            heads.append(cells)
    if numeric and not heads:
        fitted = (_fitted(text, len(used)) for line, text in comments.items() if line < body[0][0])
        heads = [cells for cells in fitted if cells and not any(_NO_HEADING.fullmatch(own) for own in cells)]
    body = [(line, pick(cells)) for line, cells in body if pick(cells) not in heads]
    if numeric and len(used) > 2 and heads and body[1:] and body[0][1] == [str(n + 1) for n in range(len(used))]:
        del body[0]  # the columns' numbers
    mark = _mark(body, delimiter)
    return Sheet(name, heads, body, mark, remarks, delimiter == ";" and mark is None)


def read_sheets(path: Path, numeric: bool = True, sheet: str | None = None) -> list[Sheet]:
    """The tables of a file: one, unless it is a workbook. Unless `numeric`, cells may be words, and the header is the
    first row that fills the width."""
    if is_workbook(path):
        found, errors = [], []
        for name, rows in workbook_rows(path, sheet).items():
            try:
                found.append(_sheet(f"{path.name}, sheet {name!r}", rows, {}, "\t", numeric))
            except ValueError as error:
                errors.append(error)
        if not found:
            raise errors[0]
        return found
    if sheet is not None:
        raise ValueError(f"{path.name} is no workbook, and has no sheets; leave out the key sheet")
    lines = read_text(path, ceilings.TABLE_BYTES).split("\n")
    if len(lines) > 2 * ceilings.TABLE_ROWS + 100:
        raise ValueError(f"{path.name} has more than {ceilings.TABLE_ROWS} rows; thin it out")
    marks = {number: mark for number, line in enumerate(lines, 1) if (mark := _COMMENT.match(line))}
    comments = {number: lines[number - 1][mark.end() :].strip()[:1000] for number, mark in marks.items()}
    lines = ["" if number in marks or line.lower().startswith("sep=") else line for number, line in enumerate(lines, 1)]
    worded = [line for line in lines if line.strip() and not starts_as_number(line.strip('" '))]
    delimiter = _delimiter(lines, single_column=not numeric and not any("," in line for line in worded))
    try:
        return [_sheet(path.name, _split(lines, delimiter), comments, delimiter, numeric, lines)]
    except csv.Error as error:
        raise ValueError(f"{path.name} is not a CSV table: {error}") from None
