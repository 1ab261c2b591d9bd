"""Runs the cases of a sweep: here, in a pool of processes, or on a Dask cluster."""

import multiprocessing
import os
import signal
import sys
import tempfile
import threading
from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from itertools import islice
from pathlib import Path
from typing import Any

from fem.errors import InputError, SolveError
from fem.result import solve
from fem.solver.threads import keep_to_one_thread

Outcome = dict[str, Any]
Job = tuple[str, dict[str, Any]]  # a key, and the case as a document with its tables written out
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
    "warnings",
    "seconds",
)


def solve_job(document: dict[str, Any], mesh: bytes | None = None) -> Outcome:
    """`mesh` is the content of the case's mesh file, for a worker that cannot see it."""
    try:
        if mesh is None:
            summary = solve(document).summary
            return {name: summary[name] for name in _KEPT}
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "mesh" + Path(document["body"]["file"]).suffix)
            path.write_bytes(mesh)
            return solve_job(document | {"body": document["body"] | {"file": str(path)}})
    except (InputError, SolveError) as error:
        return {"error": str(error)}
    except Exception as error:  # one case must not end the sweep
        return {"error": f"{type(error).__name__}: {error}"}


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
                    running[pool.submit(solve_job, job[1])] = job
                    lost.pop()
                if not running:
                    return
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    outcome = future.result()
                    yield running.pop(future)[0], outcome
        except BrokenProcessPool:
            lost += running.values()
        except BaseException:
            for child in set(multiprocessing.active_children()) - set(others):
                child.terminate()
            raise


def run_locally(jobs: Iterable[Job], count: int) -> Iterator[tuple[str, Outcome]]:
    if count == 1:
        yield from ((key, solve_job(document)) for key, document in jobs)
        return
    waiting = iter(jobs)
    while True:
        lost: list[Job] = []
        yield from _pool(waiting, count, lost)
        if not lost:
            return
        for job in lost:  # alone, to find the one that kills its worker
            again: list[Job] = []
            yield from _pool(iter([job]), 1, again)
            if again:
                yield job[0], {"error": "its process died, most likely for lack of memory"}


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
        meshes: dict[str, Any] = {}
        keys = {}
        for key, document in jobs:
            name = document["body"].get("file")
            if name and name not in meshes:  # sent once, however many cases use it
                meshes[name] = client.submit(bytes, Path(name).read_bytes())
            keys[client.submit(solve_job, document, meshes.get(name), pure=False)] = key
        for future in as_completed(keys):
            failed = future.status != "finished"
            yield keys[future], {"error": f"the cluster lost it: {future.exception()}"} if failed else future.result()
