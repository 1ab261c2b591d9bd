"""Runs many cases: here, in a pool of processes, or on a Dask cluster."""

import multiprocessing
import os
import pickle
import signal
import sys
import tempfile
import threading
from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from fem.algebra.threads import keep_to_one_thread
from fem.case.files import read_document
from fem.case.reading.reader import Origin
from fem.errors import InputError, SolveError
from fem.output.run.summary import summarise
from fem.solver.solution import compute

Outcome = dict[str, Any]
_MOST_ON_WINDOWS = 61  # processes that it can wait for
_KEPT = (
    "times",
    "probes",
    "errors",
    "accuracy",
    "peaks",
    "extremes",
    "margins",
    "first_limit",
    "boiling",
    "curvature",
    "bow",
    "interfaces",
    "defects",
    "inelastic",
    "melt",
    "removal",
    "warnings",
    "seconds",
)


class Job(NamedTuple):
    key: str
    document: dict[str, Any]  # the case, with its tables written out
    folder: Path
    files: tuple[Path, ...]  # the mesh, and what it includes


def solve_job(document: dict[str, Any], folder: Path, files: dict[str, bytes] | None = None) -> Outcome:
    """`files` has the mesh and what it includes, for a worker that cannot see them; then all paths are relative."""
    try:
        if files is None:
            case = read_document(document, Origin(folder=folder))
            if (solution := compute(case, None)).failure:
                return {"error": f"{case.origin.name}: {solution.failure}"}
            summary = summarise(solution)
            for name in "melt", "removal":
                (summary[name] or {}).pop("history", None)
            return {name: summary[name] for name in _KEPT}
        with tempfile.TemporaryDirectory() as root:
            for name, content in files.items():
                Path(root, name).parent.mkdir(parents=True, exist_ok=True)
                Path(root, name).write_bytes(content)
            body = document["body"] | {"file": str(Path(root, next(iter(files))))}
            return solve_job(document | {"body": body}, Path(root, folder))
    except (InputError, SolveError) as error:
        return {"error": str(error)}
    except Exception as error:  # one case must not end the sweep
        return {"error": f"{type(error).__name__}: {error}"}


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _start_worker() -> None:
    keep_to_one_thread()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)

    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()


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
                    running[pool.submit(solve_job, job.document, job.folder)] = job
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


def run_locally(jobs: Iterable[Job], count: int) -> Iterator[tuple[str, Outcome]]:
    if count == 1:
        yield from ((job.key, solve_job(job.document, job.folder)) for job in jobs)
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


def run_on_cluster(jobs: Iterable[Job], address: str) -> Iterator[tuple[str, Outcome]]:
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
            keys[client.submit(solve_job, job.document, folder, meshes.get(job.files), pure=False)] = job.key
        for future in as_completed(keys):
            failed = future.status != "finished"
            yield keys[future], {"error": f"the cluster lost it: {future.exception()}"} if failed else future.result()
