"""The device that a user asks for, and the memory and the threads that a problem can use."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch

from tvtorch.errors import InputError

# Gauss points in a block: enough to hide the cost of a call, and on a CPU few enough to stay in cache.
_CPU_BLOCK, _LEAST_CUDA_BLOCK, _LARGEST_CUDA_BLOCK = 2**16, 2**10, 2**21
# The rest is for the matrices, the state and the solver, which are allocated later.
_BLOCK_SHARE = 0.25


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


def points_per_block(device: torch.device, bytes_per_point: int = 4096, dimension: int = 3) -> int:
    """How many Gauss points to work on at once. The default suits the tangent of 8-node hexahedra."""
    if device.type != "cuda":
        return _CPU_BLOCK * (2 if dimension == 2 else 1)
    cached = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
    fitting = int(_BLOCK_SHARE * (torch.cuda.mem_get_info(device)[0] + cached)) // bytes_per_point
    # A power of two, so that small changes of the free memory seldom change the order of sums.
    return 1 << (min(max(fitting, _LEAST_CUDA_BLOCK), _LARGEST_CUDA_BLOCK).bit_length() - 1)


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
