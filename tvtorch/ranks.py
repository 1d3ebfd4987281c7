"""Sharing independent jobs among the processes that `torchrun` starts. Without it there is one."""

import atexit
import os
from collections.abc import Sequence
from datetime import timedelta
from functools import cache
from typing import TypeVar

import torch
from torch import distributed

from tvtorch.devices import choose_device

T = TypeVar("T")

# A process with little to do may wait long for the others.
_PATIENCE = timedelta(days=30)


def rank() -> int:
    """The number of this process, from 0. Process 0 writes what all have in common."""
    return int(os.environ.get("RANK", 0)) if count() > 1 else 0


def count() -> int:
    """How many processes there are, on all machines."""
    return int(os.environ.get("WORLD_SIZE", 1))


def local_count() -> int:
    """How many processes there are on this machine."""
    return int(os.environ.get("LOCAL_WORLD_SIZE", count()))


def share(jobs: Sequence[T]) -> list[T]:
    """The jobs of this process. All must pass the same list, so leave finished jobs in it."""
    return list(jobs[rank() :: count()])


def device(name: str) -> torch.device:
    """The device of this process for `--device NAME`: a bare "cuda" deals out this machine's GPUs."""
    chosen = choose_device(name)
    if chosen.type == "cuda" and chosen.index is None:
        return torch.device("cuda", int(os.environ.get("LOCAL_RANK", 0)) % torch.cuda.device_count())
    return chosen


def wait() -> None:
    """Return once every process has called this."""
    if count() == 1:
        return
    if not distributed.is_initialized():
        gpus = torch.cuda.is_available() and distributed.is_nccl_available()
        distributed.init_process_group("cpu:gloo,cuda:nccl" if gpus else "gloo", timeout=_PATIENCE)
        atexit.register(_leave)
    # Unlike `barrier`, this stays on the CPU whichever back ends there are.
    distributed.all_reduce(_token())


@cache
def _token() -> torch.Tensor:
    """It outlives each wait. Else gloo's thread may be the one to free it, and in torch 2.6 hang the exit."""
    return torch.zeros(1, device="cpu")


def _leave() -> None:
    if distributed.is_initialized():
        distributed.destroy_process_group()
