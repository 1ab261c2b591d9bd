"""Jobs run in a process of their own, which can be ended at any moment. A second one waits with its imports done."""

import asyncio
import contextlib
import multiprocessing
import os
import secrets
import shutil
import signal
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

from fem.errors import InputError, SolveError

Answer = dict[str, Any]


def _work(connection: Any, root: Path) -> None:
    if hasattr(os, "setsid"):
        os.setsid()  # so that what it starts, such as Gmsh, ends with it
    from fem.parallel.workers import end_with_parent
    from fem.workbench.folder import Folder
    from fem.workbench.jobs import JOBS, Job

    end_with_parent()
    import_module("fem.result")
    with contextlib.suppress(EOFError, OSError, KeyboardInterrupt):
        while True:
            name, request, scratch = connection.recv()
            try:
                answer = JOBS[name](Job(request, Folder(root), scratch, connection.send))
            except (InputError, SolveError, OSError) as error:
                answer = {"error": str(error)}
            except MemoryError:
                answer = {"error": "out of memory; use fewer frames or pixels, a coarser mesh or a larger tolerance"}
            except Exception as error:  # the page must get an answer
                answer = {"error": f"coatfem could not do this ({type(error).__name__}: {str(error)[:300]})"}
            connection.send(answer | {"done": True})


class _Process:
    def __init__(self, root: Path) -> None:
        context = multiprocessing.get_context("spawn")
        self.connection, theirs = context.Pipe()
        self._process = context.Process(target=_work, args=(theirs, root))
        self._process.start()
        theirs.close()

    def end(self) -> None:
        if hasattr(os, "killpg") and self._process.pid and self._process.exitcode is None:
            with contextlib.suppress(OSError):  # it may have no group of its own yet
                os.killpg(self._process.pid, signal.SIGKILL)
        self._process.kill()
        self._process.join()


class Worker:
    """One job at a time. Cancelling the task that awaits `run` ends the job."""

    def __init__(self, root: Path) -> None:
        self._root, self._turn, self._closed = root, asyncio.Lock(), False
        self._active, self._spare = _Process(root), _Process(root)

    async def run(self, name: str, request: dict[str, Any], tell: Callable[[Answer], None]) -> None:
        async with self._turn:
            scratch, answer = self._root / f".coatfem-scratch-{secrets.token_hex(4)}", dict[str, Any]()
            try:
                await asyncio.to_thread(self._active.connection.send, (name, request, scratch))
                while not answer.get("done"):
                    tell(answer := await asyncio.to_thread(self._active.connection.recv))
            except (EOFError, OSError):
                tell({"error": "the solve's process died, most likely for lack of memory", "done": True})
            finally:
                if not answer.get("done"):
                    self._replace()
                shutil.rmtree(scratch, ignore_errors=True)

    def _replace(self) -> None:
        self._active.end()
        if not self._closed:
            self._active, self._spare = self._spare, _Process(self._root)

    def close(self) -> None:
        self._closed = True
        for own in self._active, self._spare:
            own.end()
