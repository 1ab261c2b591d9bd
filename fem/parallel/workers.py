"""Runs many cases: here, in a pool of processes, or on a Dask cluster."""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from fem.algebra.threads import keep_to_one_thread
from fem.errors import InputError, SolveError
from fem.parallel.jobs import Job, Outcome, do_job

_MOST_ON_WINDOWS = 61  # processes that it can wait for
_WORTH_A_POOL = 0.5  # seconds of work
ENDINGS = tuple(own for own in signal.Signals if own.name in ("SIGINT", "SIGTERM", "SIGHUP"))


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def end_with_parent() -> None:
    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    if hasattr(signal, "SIGHUP"):
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def interrupts_delayed() -> Iterator[None]:
    """An interrupt that falls within the hooks of a fork would be printed and lost."""
    caught: list[int] = []
    numbers = ENDINGS * (threading.current_thread() is threading.main_thread())
    handlers = {own: signal.signal(own, lambda number, _: caught.append(number)) for own in numbers}
    try:
        yield
    finally:
        for own, handler in handlers.items():
            signal.signal(own, handler)
        for number in caught[:1]:
            signal.raise_signal(number)


def _start_worker() -> None:
    keep_to_one_thread()
    end_with_parent()


def _pool(jobs: Iterator[Job], count: int, lost: list[Job]) -> Iterator[tuple[str, Outcome]]:
    """Until the jobs end or a worker dies; the jobs then in hand go to `lost`."""
    # Forking spares each worker the imports, and scripts the guard on __main__.
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    others = multiprocessing.active_children()
    running: dict[Future[Outcome], Job] = {}
    with ProcessPoolExecutor(count, context, _start_worker) as pool:
        try:
            while True:
                for job in islice(jobs, 2 * count - len(running)):
                    lost.append(job)
                    with interrupts_delayed():
                        running[pool.submit(do_job, job.task, job.document, job.folder)] = job
                    lost.pop()
                if not running:
                    return
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    outcome = future.result()
                    yield running.pop(future).key, outcome
        except BrokenProcessPool:
            lost += running.values()
        except BaseException:
            for child in set(multiprocessing.active_children()) - set(others):
                child.terminate()
            raise


def _run_locally(jobs: Iterable[Job], count: int) -> Iterator[tuple[str, Outcome]]:
    if count == 1:
        yield from ((job.key, do_job(job.task, job.document, job.folder)) for job in jobs)
        return
    waiting, count = iter(jobs), min(count, _MOST_ON_WINDOWS) if sys.platform == "win32" else count
    while True:
        lost: list[Job] = []
        yield from _pool(waiting, count, lost)
        if not lost:
            return
        for job in lost:  # alone, to find the one that kills its worker
            again: list[Job] = []
            yield from _pool(iter([job]), 1, again)
            if again:
                yield job.key, {"error": "its process died, most likely for lack of memory"}


def _run_on_cluster(jobs: Iterable[Job], address: str) -> Iterator[tuple[str, Outcome]]:
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise InputError('--scheduler needs Dask: run pip install ".[cluster]" in the clone') from None
    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError):
        raise InputError(
            f"--scheduler {address}: no Dask scheduler answers there; start one with: dask scheduler"
        ) from None
    with client:
        meshes: dict[tuple[Path, ...], Any] = {}
        keys = {}
        for job in jobs:
            folder = job.folder
            if job.files:
                paths = [job.files[0].parent.resolve() / job.files[0].name, *job.files[1:]]
                root = Path(os.path.commonpath([folder.resolve(), *(path.parent for path in paths)]))
                folder = folder.resolve().relative_to(root)
                if job.files not in meshes:  # sent once, however many cases use it
                    contents = {path.relative_to(root).as_posix(): path.read_bytes() for path in paths}
                    meshes[job.files] = client.submit(pickle.loads, pickle.dumps(contents))
            keys[client.submit(do_job, job.task, job.document, folder, meshes.get(job.files), pure=False)] = job.key
        for done, future in enumerate(as_completed(keys)):
            try:
                if future.cancelled():
                    raise ConnectionError
                failed = future.status != "finished"
                outcome = {"error": f"the cluster lost it: {future.exception()}"} if failed else future.result()
            except (OSError, CancelledError):
                raise SolveError(
                    f"--scheduler {address}: the scheduler was lost with {len(keys) - done} solves in hand; start it "
                    "again and repeat the command. Only a sweep keeps what it has finished"
                ) from None
            yield keys[future], outcome


@dataclass(frozen=True)
class Workers:
    """So many processes, by default one for each core; or the Dask cluster at `scheduler`."""

    jobs: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.jobs is not None and self.jobs < 1:
            raise InputError(f"--jobs {self.jobs}: give at least 1")

    def run(self, jobs: Iterable[Job], count: int, seconds: float | None = None) -> Iterator[tuple[str, Outcome]]:
        """The outcomes of `count` jobs, as they end. A study that is no sweep says how many `seconds` each takes, and
        gets a pool unasked only where that pays, and where fork spares the user's script from being run again."""
        if self.scheduler:
            return _run_on_cluster(jobs, self.scheduler)
        return _run_locally(jobs, self._processes(count, seconds))

    def _processes(self, count: int, seconds: float | None) -> int:
        forks = sys.platform == "linux" and not multiprocessing.current_process().daemon
        pooled = seconds is None or (count * seconds > _WORTH_A_POOL and (forks or self.jobs))
        return max(min(self.jobs or cores(), count), 1) if pooled else 1

    def shares(self, count: int, seconds: float) -> bool:
        """Whether so many jobs would leave this process."""
        return bool(self.scheduler) or self._processes(count, seconds) > 1
