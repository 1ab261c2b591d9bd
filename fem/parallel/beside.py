"""Work that goes on in a copy of this process, on another core, while this one does other work."""

import multiprocessing
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from multiprocessing.connection import Connection
from typing import Any, TypeVar

from fem.parallel.workers import cores, end_with_parent, interrupts_delayed

Answer = TypeVar("Answer")


def _answer(work: Callable[[], Any], pipe: Connection) -> None:
    end_with_parent()
    try:
        pipe.send([work()])
    except Exception:  # the parent repeats the work, and so meets the error itself
        pipe.send([])


@contextmanager
def beside(work: Callable[[], Answer], worth: bool = True) -> Iterator[Callable[[], Answer]]:
    """Gives the function that waits for the answer. That does the work itself where forking is unsafe or of no use, or
    if the copy fails, so `work` must bear repeating."""
    alone = sys.platform == "linux" and threading.active_count() == 1 and not multiprocessing.parent_process()
    if not (worth and alone and cores() > 1):
        yield cache(work)
        return
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe(duplex=False)
    child = context.Process(target=_answer, args=(work, theirs), daemon=True)

    def answer() -> Answer:
        try:
            found = ours.recv()
        except (EOFError, OSError):
            found = []
        return found[0] if found else work()

    try:
        with theirs, interrupts_delayed(), suppress(OSError), warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*multi-threaded", DeprecationWarning)  # BLAS's threads, which it stops
            child.start()
        yield cache(answer)
    finally:
        ours.close()
        if child.pid:
            child.kill()
            child.join()
