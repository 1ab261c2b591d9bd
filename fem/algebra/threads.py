"""BLAS threads to suit the work: on small matrices they cost several times more than they give."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

import scipy.linalg  # noqa: F401 (its BLAS must be loaded before the controller looks for it)
from threadpoolctl import ThreadpoolController

_CONTROLLER = ThreadpoolController().select(user_api="blas")
_allowed = max((library["num_threads"] for library in _CONTROLLER.info()), default=1)
# The setting belongs to the process. Threads that each saved and restored it would leave it wrong, so one has it.
_OWNER = threading.RLock()


def keep_to_one_thread() -> None:
    """For a worker that shares the machine with others."""
    global _allowed
    _allowed = 1


@contextmanager
def blas_threads(many: bool) -> Iterator[None]:
    """One thread, or as many as the environment allowed at start-up."""
    if not _OWNER.acquire(blocking=False):
        yield
        return
    try:
        with _CONTROLLER.limit(limits=_allowed if many else 1):
            yield
    finally:
        _OWNER.release()
