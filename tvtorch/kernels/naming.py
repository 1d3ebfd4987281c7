"""Names for kernels that mean the same in every process."""

import hashlib
import types
from collections.abc import Hashable
from enum import Enum
from functools import cache
from pathlib import Path

import torch

from tvtorch.kernels.modules import PLAIN, is_settled


class _Unnamed(Exception):
    pass


def lasting_name(key: Hashable) -> str | None:
    """A name for the `key` of a task, which changes with any edit of this package.

    A user's own code has none, as there is no telling all that it reads. It is traced in each process, and
    its machine code is found by that trace.
    """
    try:
        return f"{_version()} {_spelled(key)}"
    except (_Unnamed, OSError):
        return None


def _spelled(item: object) -> str:
    if isinstance(item, (*PLAIN, Enum)):
        return repr(item)
    if isinstance(item, tuple | frozenset):
        parts = list(map(_spelled, item))
        return f"({', '.join(parts if isinstance(item, tuple) else sorted(parts))})"
    if isinstance(item, type | types.FunctionType) and is_settled(item) and "<" not in item.__qualname__:
        return f"{item.__module__}.{item.__qualname__}"
    raise _Unnamed


@cache
def _version() -> str:
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    if not files:
        raise _Unnamed
    return torch.__version__ + hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
