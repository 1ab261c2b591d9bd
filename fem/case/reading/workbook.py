"""The cells of an Excel workbook, as the text that its reader sees."""

import io
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

from fem import ceilings
from fem.case.reading.text import read_bytes
from fem.errors import shorten, suggest

_RAISED = str.maketrans("0123456789+-−", "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻⁻")
_MOST_CELLS = 10 * ceilings.TABLE_ROWS
Rows = list[tuple[int, list[str]]]


def is_workbook(path: Path) -> bool:
    if path.suffix.lower() in (".xls", ".ods", ".xlsb", ".numbers"):
        with path.open("rb") if path.is_file() else io.BytesIO() as file:
            if file.read(2) in (b"PK", b"\xd0\xcf"):  # some programs give plain text such a name
                raise ValueError(f"{path.name}: this kind of workbook is not read; save it as .xlsx or .csv")
    return path.suffix.lower() in (".xlsx", ".xlsm")


def _text(cell: Any, formula: bool) -> str:
    value = cell.value
    if isinstance(value, list):  # rich text, in which 10⁶ is 106 with the 6 raised
        raised = (getattr(getattr(run, "font", None), "vertAlign", "") == "superscript" for run in value)
        value = "".join(
            re.sub("^[o0]$", "°", str(run)).translate(_RAISED) if up else str(run) for run, up in zip(value, raised)
        )
    if value is None:
        return "#FORMULA?" * formula
    if isinstance(value, bool) or not isinstance(value, int | float):
        return " ".join(str(value).split()) if isinstance(value, str) else f"({value})"
    if re.fullmatch(r"[#0.,]+ ?%", cell.number_format):
        return f"{100 * value:.15g} %"
    # A number format may show a unit that is nowhere else.
    shown = re.fullmatch(r'[#0.,]+(?:\\? )?"([^"]+)"', cell.number_format)
    return f"{value!r} {shown[1] if shown else ''}".strip()


def _rows(values: Any, formulas: Any) -> Rows:
    if values.max_row * values.max_column > _MOST_CELLS:
        raise ValueError(f"the sheet {shorten(values.title)} spans more than {_MOST_CELLS:,} cells; thin it out")
    grid = [
        [_text(cell, formulas.cell(cell.row, cell.column).data_type == "f") for cell in row]
        for row in values.iter_rows()
    ]
    for span in values.merged_cells.ranges:
        # A heading over several columns is each one's; a title over all of them is not.
        own = grid[span.min_row - 1]
        if sum(map(bool, own)) > 1:
            own[span.min_col : span.max_col] = [own[span.min_col - 1]] * (span.max_col - span.min_col)
    return [(line, cells) for line, cells in enumerate(grid, 1) if any(cells)]


def workbook_rows(path: Path, sheet: str | None) -> dict[str, Rows]:
    """Of the sheet with that name or number, or else of all that are visible."""
    import openpyxl

    data = read_bytes(path, ceilings.TABLE_BYTES)
    try:
        if sum(own.file_size for own in zipfile.ZipFile(io.BytesIO(data)).infolist()) > 5 * ceilings.TABLE_BYTES:
            raise ValueError("it is too large when unpacked")
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions, which hold no values
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), data_only=only, rich_text=only) for only in (True, False)
            )
    except Exception as error:  # a damaged archive can make the library raise anything
        raise ValueError(f"{path.name} cannot be read as a workbook ({str(error)[:100]}); save it again") from None
    names = [own.title for own in values.worksheets]
    chosen = [own.title for own in values.worksheets if own.sheet_state == "visible"] or names
    if sheet is not None:
        chosen = [name for name in names if name.casefold().strip() == sheet.casefold()]
        chosen = chosen or [name for number, name in enumerate(names, 1) if str(number) == sheet]
    if not chosen:
        raise ValueError(f"{path.name} has no sheet {shorten(sheet)}; {suggest(str(sheet), names)}")
    try:
        return {name: _rows(values[name], formulas[name]) for name in chosen}
    except ValueError as error:
        raise ValueError(f"{path.name}: {error}") from None
