"""How much memory there is, for solvers that can trade it for time."""

import os
from contextlib import suppress
from pathlib import Path

import numpy as np

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def total_memory() -> float:
    """The bytes of this machine or container. Unlike the free ones, they are the same in every run."""
    limits = [float("inf")]
    with suppress(AttributeError, ValueError):  # Windows does not say, but refuses what it cannot give.
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


def require_memory(size: float) -> None:
    """Raise `MemoryError` unless `size` bytes can be had, for a library that would abort the process."""
    np.empty(int(size), np.uint8)
