"""The limit map of a case."""

from pathlib import Path

from fem.algebra.threads import blas_threads
from fem.case.files import load
from fem.limits.mapping import map_limits
from fem.parallel.workers import Workers
from fem.result import CaseLike, Progress
from fem.studies.limits.files import limit_summary, write_limit_files
from fem.studies.study import Study


def find_limits(
    case: CaseLike, *, progress: Progress | None = None, jobs: int | None = None, scheduler: str | None = None
) -> Study:
    """The heating load at which the body first melts, cracks or spalls, by each time of the case's [limits].

    A nonlinear case is solved many times, by `jobs` processes or by the Dask cluster at `scheduler`."""
    with blas_threads(False):
        found = map_limits(load(case), progress, Workers(jobs, scheduler))
    summary = limit_summary(found)

    def write(folder: Path, report: bool) -> None:
        write_limit_files(folder, summary)
        if report:
            from fem.studies.limits.report import write_limit_report

            write_limit_report(folder, found, summary)

    return Study(summary, "limits", write, found.case.habits)
