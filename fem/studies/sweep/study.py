"""Solves a case for many values of its parameters."""

import contextlib
import hashlib
import json
import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any

from fem import ceilings
from fem._version import __version__
from fem.case.bodies import MeshFile
from fem.case.files import load
from fem.case.parameters import find_parameters, parse_value
from fem.case.reading.headings import split_heading
from fem.case.reading.spreadsheet import read_sheets, starts_as_number
from fem.case.schema import FORMAT, Case
from fem.errors import InputError
from fem.geometry.imported.drawing import read_drawing
from fem.geometry.sensors import coating_warnings, left_behind
from fem.output.run.outcome import outcome_of
from fem.output.text import plain
from fem.parallel.jobs import Job, Outcome
from fem.parallel.workers import Workers
from fem.result import CaseLike, Progress
from fem.studies.study import Study
from fem.studies.sweep.files import write_sweep_files

_JOURNAL = ".coatfem-sweep.jsonl"


def _table_of_cases(path: Path, case: Case, notes: list[str]) -> list[dict[str, Any]]:
    """A row for each case. An empty cell keeps the case's own value."""
    try:
        sheet, *others = read_sheets(path, numeric=False)
        notes += [f"Only the first table is read: {sheet.name}."] * bool(others)
        columns = {}
        for index, heading in enumerate(sheet.header):
            address, unit = split_heading(heading)
            if heading and "." not in address and address.casefold() != "title":
                notes.append(f"{path.name}: the column {heading!r} is no parameter path, and is ignored.")
                continue
            parameter = find_parameters(case.to_dict(), address, f"{path}, header")[0]
            columns[index] = address if "*" in address else parameter.path, unit, parameter
        if len({address for address, _, _ in columns.values()}) < len(columns):
            raise ValueError(f"{path}: two columns name the same parameter; keep one")
        return [
            {
                address: sheet.number(line, cell, unit, parameter.unit)
                if parameter.numeric and starts_as_number(cell)
                else parse_value(cell)
                for index, (address, unit, parameter) in columns.items()
                if (cell := cells[index])
            }
            for line, cells in sheet.rows
        ]
    except ValueError as error:
        raise InputError(str(error)) from None


def _changes(case: Case, vary: Mapping[str, Iterable[Any]], cases: Any, notes: list[str]) -> list[dict[str, Any]]:
    grid = {path: [values] if isinstance(values, str) else list(values) for path, values in vary.items()}
    rows: list[Any] = (
        [{}]
        if cases is None
        else _table_of_cases(Path(cases), case, notes)
        if isinstance(cases, str | os.PathLike)
        else list(cases)
    )
    count = len(rows) * math.prod(map(len, grid.values()))
    if not count or not (grid or any(rows)):
        raise InputError(
            f"{case.origin.name}: there is nothing to sweep; give --vary PATH=V1,V2,... or --cases with a "
            "parameter path atop each column"
        )
    if count > ceilings.SWEEP_CASES:
        raise InputError(
            f"{case.origin.name}: {count:,} cases are more than the limit of {ceilings.SWEEP_CASES:,}; split the sweep"
        )
    return [dict(row) | dict(zip(grid, values)) for row in rows for values in product(*grid.values())]


def _journal_entries(path: Path | None) -> dict[str, Outcome]:
    entries = {}
    for line in path.read_text(encoding="utf-8", errors="replace").splitlines() if path and path.is_file() else ():
        with contextlib.suppress(ValueError, TypeError):  # a kill can cut the last line short
            key, outcome = json.loads(line)
            entries[key] = outcome
    return entries


def sweep(
    case: CaseLike,
    vary: Mapping[str, Iterable[Any]] | None = None,
    *,
    cases: str | os.PathLike[str] | Sequence[Mapping[str, Any]] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    journal: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
) -> Study:
    """Solves every combination of the values in `vary`, for each row of `cases` (a CSV file, or a list of changes).

    `jobs` processes share the work (default: all cores), or the Dask cluster at `scheduler`. Finished cases are
    recorded in the folder `journal`, and a later sweep with that folder does not solve them again.
    """
    case, workers = load(case), Workers(jobs, scheduler)
    notes = list(case.warnings)
    changes = _changes(case, vary or {}, cases, notes)
    units = {
        path: find_parameters(case.to_dict(), path, case.origin.name)[0].unit
        for path in dict.fromkeys(key for row in changes for key in row)
    }
    named = [parameter.path for path in units for parameter in find_parameters(case.to_dict(), path, "")]
    if twice := next((path for path in named if named.count(path) > 1), None):
        raise InputError(f"{case.origin.name}: {twice} is varied twice, under two names; keep one")
    record = Path(journal, _JOURNAL) if journal else None
    earlier = _journal_entries(record)
    outcomes: dict[str, Outcome] = {}
    rows: list[tuple[str, dict[str, Any]]] = []
    behind: set[str] = set()

    @cache
    def mesh_of(body: MeshFile) -> tuple[tuple[Path, ...], str]:
        """Its files, and their fingerprint."""
        files = read_drawing(body, case.origin).files
        return files, "".join(hashlib.sha256(file.read_bytes()).hexdigest() for file in files)

    def waiting() -> Iterator[Job]:
        for number, change in enumerate(changes):
            try:
                own = load(case, change)
                document = own.to_dict()
                behind.update(left_behind(case, own))
                files, mesh = mesh_of(own.body) if isinstance(own.body, MeshFile) else ((), "")
            except ValueError as error:
                outcomes[str(number)] = {"error": str(error)}
                rows.append((str(number), {path: str(change.get(path, "")) for path in units}))
                continue
            key = hashlib.sha256(json.dumps([__version__, document, mesh], sort_keys=True).encode()).hexdigest()
            rows.append((key, {path: find_parameters(document, path, "")[0].value for path in units}))
            if key not in outcomes:
                outcomes[key] = earlier.get(key, {})
                if not outcomes[key]:
                    yield Job(key, outcome_of, document, case.origin.folder, files)

    solved = 0
    for key, outcome in workers.run(waiting(), len(changes)):
        outcomes[key] = outcome
        solved += "error" not in outcome
        if record and "error" not in outcome:
            record.parent.mkdir(parents=True, exist_ok=True)
            with record.open("a", encoding="utf-8") as file:
                file.write("\n" + json.dumps([key, outcome]))
        if progress:
            progress(f"case {min(solved + len(earlier), len(changes))} of {len(changes)}")
    results = [{"parameters": plain(parameters), "error": None} | outcomes[key] for key, parameters in rows]
    failed = [f"Case {number} failed: {own['error']}" for number, own in enumerate(results, 1) if own["error"]]
    notes += coating_warnings(case, named)
    if behind:
        notes.append(
            f"The layers move past the probes {', '.join(map(repr, sorted(behind)))}, which keep their coordinates. "
            "To keep one on an interface or a face, give its place beside each thickness in a table of --cases."
        )
    summary = {"format": FORMAT, "version": __version__, "title": case.title, "parameters": units, "cases": results}
    summary |= {
        "solved": solved,
        "resumed": sum(key in earlier for key, _ in rows),
        "failed": len(failed),
        "warnings": [*notes, *failed[:20]],
    }

    def write(folder: Path, report: bool) -> None:
        write_sweep_files(folder, summary)
        if report:
            from fem.studies.sweep.report import write_sweep_report

            write_sweep_report(folder, summary)

    return Study(summary, "sweep", write, case.habits)
