"""BLAS threads to suit the work: on small matrices they cost several times more than they give."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import scipy.linalg  # noqa: F401 (its BLAS must be loaded before the controller looks for it)
from threadpoolctl import ThreadpoolController

_CONTROLLER = ThreadpoolController().select(user_api="blas")
_allowed = max((library["num_threads"] for library in _CONTROLLER.info()), default=1)
# The setting belongs to the process, and Python's threads may enter and leave in any order.
_lock, _restore = threading.Lock(), ExitStack()
_requests: dict[object, bool] = {}


def keep_to_one_thread() -> None:
    """For a worker that shares the machine with others."""
    global _allowed
    _allowed = 1


@contextmanager
def blas_threads(many: bool) -> Iterator[None]:
    """One thread, or as many as the environment allowed at start-up. The last to leave restores the caller's."""
    token = object()
    with _lock:
        limiter = _CONTROLLER.limit(limits=_allowed if many else 1)
        if not _requests:
            _restore.enter_context(limiter)
        _requests[token] = many
    try:
        yield
    finally:
        with _lock:
            del _requests[token]
            if _requests:
                _CONTROLLER.limit(limits=_allowed if any(_requests.values()) else 1)
            else:
                _restore.close()
