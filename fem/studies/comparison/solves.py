"""The solves of a fit. Those that it will soon want are made side by side, and then handed over in the order in which
they are asked for, so that the fit is the same however many workers there are."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, replace
from time import perf_counter
from typing import Any

from fem.case.quantities import Family
from fem.case.requests import Time
from fem.case.schema import Case
from fem.errors import SolveError
from fem.parallel.jobs import Outcome, job_of
from fem.parallel.workers import Workers
from fem.result import Progress
from fem.solver.slab.parts import Memory
from fem.solver.solution import Solution, compute


@dataclass(frozen=True, eq=False)
class Question:
    """What to `read` of a solve at some `times`. Only the `families` that are measured are held to the tolerance. A
    slab that is `summed` has no echoes, and its stated error allows for that."""

    read: Callable[[Solution], Any]
    times: tuple[float, ...]
    families: tuple[Family, ...]
    summed: bool
    probed: bool

    def __call__(self, case: Case, progress: Progress | None = None, memory: Memory | None = None) -> Outcome:
        accuracy = replace(case.accuracy, where=None, fields=tuple(own.name.lower() for own in self.families))
        case = replace(case, expectations=(), accuracy=accuracy, probes=case.probes * self.probed)
        case = (
            replace(case, body=replace(case.body, superposition=True)) if self.summed and case.holes_interact else case
        )
        solution = compute(case if case.time.steady else replace(case, time=Time(at=self.times)), progress, memory)
        if solution.failure:
            raise SolveError(f"{case.origin.name}: {solution.failure}")
        reached = float(solution.errors[list(self.families)].max())
        return {"answer": self.read(solution), "notes": solution.notes, "reached": reached}


class Solves:
    """`notes` and the relative `error` are those of the last answer."""

    def __init__(self, workers: Workers, progress: Progress) -> None:
        self.workers, self._progress = workers, progress
        self.notes: tuple[str, ...] = ()
        self.error = 0.0
        self._memory: Memory = {}
        self._seconds: dict[Question, float] = {}  # of the last that was solved here
        self._ready: dict[Question, dict[Hashable, Outcome]] = {}

    def prepare(self, question: Question, keys: Iterable[Hashable], case_of: Callable[[Any], Case | None]) -> None:
        """Where sharing pays. One that fails is left to be solved here, which then tells why."""
        keys, seconds = list(dict.fromkeys(keys)), self._seconds.get(question, 0.0)
        if len(keys) < 2 or not self.workers.shares(len(keys), seconds):
            return
        before = self._ready.get(question, {})
        self._ready[question] = ready = {key: before[key] for key in keys if key in before}
        cases = {number: case_of(key) for number, key in enumerate(keys) if key not in ready}
        jobs = [
            job_of(str(number), question, replace(case, measurements=(), records=()))
            for number, case in cases.items()
            if case
        ]
        for number, outcome in self.workers.run(jobs, len(jobs), seconds) if jobs else ():
            ready |= {} if "error" in outcome else {keys[int(number)]: outcome}

    def answer(self, question: Question, key: Hashable, case: Case) -> Any:
        if not (outcome := self._ready.get(question, {}).pop(key, None)):
            start = perf_counter()
            outcome = question(case, self._progress, self._memory)
            self._seconds[question] = perf_counter() - start
        self.notes, self.error = outcome["notes"], outcome["reached"]
        return outcome["answer"]
