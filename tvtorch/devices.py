"""The device that a user asks for, and the threads that a problem can use."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch

from tvtorch.errors import InputError


def choose_device(name: str | torch.device) -> torch.device:
    try:
        device = torch.device(name)
    except RuntimeError:
        raise InputError(f"device: {name!r} is not known. Choose cpu, cuda or cuda:N") from None
    if device.type not in ("cpu", "cuda"):
        raise InputError(
            f"device: {device.type} is not supported, as the solver needs sparse float64. Choose cpu or cuda"
        )
    if device.type == "cuda" and (device.index or 0) >= (count := torch.cuda.device_count()):
        found = f"finds {count} CUDA device(s)" if torch.version.cuda else "was built without CUDA"
        raise InputError(f"device: {device} is not available, as this PyTorch {found}. Choose cpu")
    return device


@contextmanager
def threads_for(points: int) -> Iterator[None]:
    """One thread for arrays of few `points`. More gain nothing there, and stall badly on a busy machine."""
    threads = torch.get_num_threads()
    if points >= 2**15 or threads == 1:
        yield
        return
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
