"""The commands that solve."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import fem
from fem.case.parameters import parse_value
from fem.cli import console
from fem.cli.options import assignments, case_of, folder_of
from fem.errors import SolveError
from fem.output import wording
from fem.output.folder import check_folder
from fem.output.spread import spread_table
from fem.output.text import to_json
from fem.output.verdict import verdict_of
from fem.parallel.workers import cores


def _checked(folder: Path, options: Namespace, *names: str) -> Path:
    check_folder(folder, [*names, *([] if options.no_report else ["report.html"])])
    return folder


def _workers(options: Namespace) -> dict[str, Any]:
    return {"jobs": cores() if options.jobs is None else options.jobs, "scheduler": options.scheduler}


def _finish(
    options: Namespace, summary: dict[str, Any], folder: Path, title: str, tables: list[Any], last: str = ""
) -> None:
    console.progress("")
    if options.json:
        print(to_json(summary))
    else:
        print(title)
        for header, rows in tables:
            console.table(header, rows)
        print(f"\n{last}".rstrip(), f"Written to {folder if options.no_report else folder / 'report.html'}", sep="\n")
    console.warn(summary.get("warnings", ()))


def run(options: Namespace) -> int:
    case = case_of(options)
    folder = _checked(
        folder_of(options, "results"), options, "summary.json", "fields.pvd", "probes.csv", "solution.npz"
    )
    failure = None
    try:
        result = fem.solve(case, progress=console.progress, cross_check=options.cross_check, **_workers(options))
    except SolveError as error:
        if error.partial is None:
            raise
        result, failure = error.partial, str(error)
    folder = result.write(folder, report=not options.no_report, progress=console.progress)
    summary = result.summary
    missed = [wording.expectation_row(row) for row in summary["expectations"] if not row["passed"]]
    tables = [
        ((), wording.headlines(case, summary)),
        wording.margin_table(case, summary),
        spread_table(summary),
        wording.probe_table(case, summary),
        wording.cross_check_table(case, summary),
        (wording.EXPECTATION_HEADER, missed),
    ]
    count = len(summary["expectations"])
    last = ". ".join(verdict_of(summary)[1:]) + "\n" + wording.accuracy_line(summary)
    last += f"\n{count - len(missed)} of {count} expectations met" if count else ""
    _finish(options, summary, folder, case.title or options.case, tables, last)
    if not summary.get("cross_check", {"agrees": True})["agrees"]:
        return console.fail(f"{options.case}: the cross-check does not confirm this result", 1)
    if failure or missed:
        return console.fail(failure or f"{options.case}: {len(missed)} of {count} expectations are not met", 1)
    return 0


def limits(options: Namespace) -> int:
    from fem.studies.limits.files import left_out, limit_headlines, limit_table, safe_load

    case, folder = case_of(options), _checked(folder_of(options, "limits"), options, "limits.json", "limits.csv")
    study = fem.find_limits(case, progress=console.progress, **_workers(options))
    study.write(folder, report=not options.no_report)
    _finish(
        options,
        study.summary,
        folder,
        case.title or options.case,
        [limit_table(study.summary), ((), limit_headlines(study.summary))],
        f"{'. '.join(safe_load(study.summary)[1:])} {left_out(study.summary)}",
    )
    return 0


def compare(options: Namespace) -> int:
    from fem.studies.comparison.files import anomaly_table, fit_table, record_table, verdict_line

    case, folder = case_of(options), _checked(folder_of(options, "comparison"), options, "comparison.json")
    study = fem.compare(case, fit=options.fit, progress=console.progress, **_workers(options))
    study.write(folder, report=not options.no_report)
    summary = study.summary
    _finish(
        options,
        summary,
        folder,
        case.title or options.case,
        [fit_table(summary), anomaly_table(summary), record_table(summary)],
        verdict_line(summary),
    )
    return 0


def unwrap(options: Namespace) -> int:
    from fem.studies.unwrapping.files import unwrap_table

    folder = _checked(Path(options.out or f"{Path(options.pictures[0]).stem}-unwrapped"), options, "unwrapped.json")
    keys = {key: parse_value(value) for key, value in assignments(options.set, "--set").items()}
    study = fem.unwrap(options.pictures, **keys)
    study.write(folder, report=not options.no_report)
    _finish(options, study.summary, folder, options.pictures[0], [unwrap_table(study.summary)])
    return 0


def verify(options: Namespace) -> int:
    from fem.studies.verification.files import verification_table

    folder = _checked(Path(options.out or "verification-results"), options, "verification.json")
    study = fem.verify(options.names, slow=options.slow, progress=console.progress)
    study.write(folder, report=not options.no_report)
    passed = [check["passed"] for check in study.summary["checks"]]
    last = f"{sum(passed)} of {len(passed)} checks pass; each row is its check's closest call"
    _finish(options, study.summary, folder, "Verification", [verification_table(study.summary)], last)
    return 0 if all(passed) else 1


def _values(text: str) -> list[Any]:
    listed = parse_value(f"[{text}]")
    return (
        listed
        if isinstance(listed, list)
        else [parse_value(part.strip()) for part in text.split(";" if ";" in text else ",") if part.strip()]
    )


def sweep(options: Namespace) -> int:
    from fem.studies.sweep.files import sweep_table

    case, folder = case_of(options), _checked(folder_of(options, "sweep"), options, "sweep.json", "sweep.csv")
    vary = {path: _values(text) for path, text in assignments(options.vary, "--vary").items()}
    console.warn(
        f"{path}: some values have a unit and some are bare, which is SI. Give each its unit, and if they have "
        "decimal commas, separate them with ;"
        for path, values in vary.items()
        if len({isinstance(value, str) for value in values}) > 1
    )
    study = fem.sweep(
        case,
        vary,
        cases=options.cases,
        journal=folder,
        progress=console.progress,
        **_workers(options),
    )
    study.write(folder, report=not options.no_report)
    summary = study.summary
    last = (
        f"{summary['solved']} cases solved, {summary['resumed']} taken from the earlier run, {summary['failed']} failed"
    )
    _finish(options, summary, folder, case.title or options.case, [sweep_table(summary)], last)
    return 1 if summary["failed"] else 0
