"""How much memory there is, and how it is got, for solvers that can trade it for time."""

import ctypes
import os
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import torch

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
# What the CPU's allocators say through torch, as a plain `RuntimeError`.
_REFUSALS = (
    "can't allocate memory",
    "cannot allocate memory",
    "not enough memory",
    "bad_alloc",
    "bad allocation",
)
# Options of glibc's `mallopt`.
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3


def total_memory() -> float:
    """The bytes that this process may have. Unlike the free ones, they are the same in every run."""
    limits = [float("inf")]
    with suppress(AttributeError, ValueError):  # Windows does not say, but refuses what it cannot give.
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(ImportError):
        import resource

        caps = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
        limits += [cap for cap in caps if cap > 0]
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


def is_out_of_memory(error: BaseException) -> bool:
    """Whether the `error` means that memory ran out, on the host or on a device."""
    if isinstance(error, MemoryError | torch.OutOfMemoryError):
        return True
    return isinstance(error, RuntimeError) and any(words in str(error).lower() for words in _REFUSALS)


def require_memory(size: float) -> None:
    """Raise `MemoryError` unless `size` bytes can be had, for a library that would abort the process."""
    np.empty(int(size), np.uint8)


def keep_freed_memory() -> None:
    """Have glibc reuse arrays of a few MB, which it would hand back and fault in again at each iteration.

    This holds for the whole process, so it is for commands alone.
    """
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_MMAP_THRESHOLD, 2**25)
        mallopt(_TRIM_THRESHOLD, 2**27)
