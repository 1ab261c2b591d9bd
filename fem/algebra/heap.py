"""Makes the many short-lived arrays of a small solve cheap to allocate."""

from functools import cache

import numpy as np

_BYTES = 32_000_000  # just under the largest block that glibc will learn to keep


@cache
def widen_heap() -> None:
    """Page faults on fresh arrays can take a third of a small solve. Once glibc has freed one large block, it keeps
    smaller ones for reuse; and NumPy asks for huge pages wherever a large array lies. So a few large arrays are made
    and dropped. They are never written to, and take no memory; with another allocator they do nothing."""
    np.empty(_BYTES, np.uint8)
    both = [np.empty(_BYTES - 1_000_000, np.uint8) for _ in range(2)]
    del both
