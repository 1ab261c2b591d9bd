"""The limit map of a case."""

from pathlib import Path

from fem.algebra.threads import blas_threads
from fem.case.files import load
from fem.limits.mapping import map_limits
from fem.result import CaseLike, Progress
from fem.studies.limits.files import limit_summary, write_limit_files
from fem.studies.study import Study


def find_limits(case: CaseLike, *, progress: Progress | None = None) -> Study:
    """The heating load at which the body first melts, cracks or spalls, by each time of the case's [limits]."""
    with blas_threads(False):
        found = map_limits(load(case), progress)
    summary = limit_summary(found)

    def write(folder: Path, report: bool) -> None:
        write_limit_files(folder, summary)
        if report:
            from fem.studies.limits.report import write_limit_report

            write_limit_report(folder, found, summary)

    return Study(summary, "limits", write)
