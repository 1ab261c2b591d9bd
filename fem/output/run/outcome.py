"""One run of many: the part of its summary that a study keeps."""

from fem.case.schema import Case
from fem.errors import SolveError
from fem.output.run.summary import summarise
from fem.parallel.jobs import Outcome
from fem.solver.solution import compute

_KEPT = (
    *("times", "probes", "errors", "accuracy", "peaks", "extremes", "margins", "first_limit", "boiling", "curvature"),
    *("bow", "interfaces", "defects", "inelastic", "melt", "removal", "warnings", "seconds"),
)


def outcome_of(case: Case) -> Outcome:
    if (solution := compute(case, None)).failure:
        raise SolveError(f"{case.origin.name}: {solution.failure}")
    summary = summarise(solution)
    for name in "melt", "removal":
        (summary[name] or {}).pop("history", None)
    return {name: summary[name] for name in _KEPT}
