"""A pretend CUDA device. Its tensors stay on the CPU, but say that they are on "cuda:0" and follow its rules.

It shows that code keeps its tensors together. It cannot show speed, memory, or faults of CUDA's own kernels.
"""

import sys
from contextlib import contextmanager, nullcontext

import pytest
import torch
from torch import Tensor

from tests.devices.rules import DEVICE, EITHER, HOST, Rules, place_of, placed

CUDA, CPU = torch.device("cuda", 0), torch.device("cpu")
FREE_MEMORY = 2**33

_BASE = torch._C.TensorBase
# Without a `device`, the first make a tensor on the host, and the others beside their first argument.
_FACTORIES = (
    *("tensor", "scalar_tensor", "empty", "zeros", "ones", "full", "eye", "arange", "linspace", "logspace"),
    *("rand", "randn", "randint", "randperm", "tril_indices", "triu_indices"),
)
_FOLLOWERS = ("as_tensor", "asarray", "empty_like", "zeros_like", "ones_like", "full_like")
_METHODS = ("new_tensor", "new_empty", "new_zeros", "new_ones", "new_full")
# What Lightning and the sizing of blocks ask of the driver.
_DRIVER = {
    "device_count": 1,
    "current_device": 0,
    "mem_get_info": (FREE_MEMORY, FREE_MEMORY),
    "memory_reserved": 0,
    "memory_allocated": 0,
    "get_device_capability": (7, 0),
    "set_device": None,
    "synchronize": None,
    "stream": nullcontext(),
}


@contextmanager
def pretend_cuda():
    """Within it, `device="cuda"` works. At its end, it fails with all that CUDA would have refused."""
    rules = Rules()
    with pytest.MonkeyPatch.context() as patch, rules:
        for owner, names in ((torch, _FACTORIES + _FOLLOWERS), (Tensor, _METHODS)):
            for name in names:
                patch.setattr(owner, name, _factory(getattr(owner, name), name not in _FACTORIES, rules))
        patch.setattr(torch, "sparse_csr_tensor", _sparse_factory(torch.sparse_csr_tensor, rules))
        for name, member in _members(rules).items():
            patch.setattr(Tensor, name, member)
        for name, answer in _DRIVER.items():
            patch.setattr(torch.cuda, name, lambda *_, answer=answer, **__: answer)
        yield rules
    assert not rules.faults, "CUDA would refuse:\n" + "\n".join(rules.faults)


class _Transfer(torch.autograd.Function):
    @staticmethod
    def forward(ctx, tensor, place):
        ctx.place = place_of(tensor)
        return placed(tensor.clone(), place)

    @staticmethod
    def backward(ctx, gradient):
        return _Transfer.apply(gradient, ctx.place), None


def _moved(tensor, place):
    return tensor if place_of(tensor) == place else _Transfer.apply(tensor, place)


def _place(device):
    return DEVICE if torch.device(device).type == "cuda" else HOST


def _factory(make, follows, rules):
    def made(*arguments, device=None, **named):
        if device is not None:
            place = _place(device)
        else:
            place = place_of(arguments[0]) if follows and isinstance(arguments[0], Tensor) else HOST
        if place == DEVICE and named.get("generator") is not None:
            rules.refuse(f"{make.__name__} with a generator of the host's")
        tensor = make(
            *arguments, device=None if device is None else CPU if place == DEVICE else device, **named
        )
        if place_of(tensor) == EITHER:
            return placed(tensor, place)
        moved = _moved(tensor, place)
        return moved.detach().requires_grad_() if named.get("requires_grad") else moved

    return made


def _sparse_factory(make, rules):
    def made(starts, columns, values, *arguments, device=None, **named):
        arrays = [x if device is None else _moved(x, _place(device)) for x in (starts, columns, values)]
        if len(set(map(place_of, arrays))) > 1:
            rules.refuse("a sparse matrix mixes the host and the device")
        return make(*arrays, *arguments, **named)

    return made


def _members(rules):
    """What takes the place of the methods and properties of `Tensor` that know about devices."""
    deep_copy = Tensor.__deepcopy__

    def device(tensor):
        # PyTorch's private modules deal with the real storage.
        if place_of(tensor) == HOST or _caller().startswith("torch._"):
            return _BASE.device.__get__(tensor)
        return CUDA

    def to(tensor, *arguments, copy=False, **named):
        if arguments and isinstance(arguments[0], Tensor):
            arguments = arguments[0].device, arguments[0].dtype
        target, dtype, *_ = torch._C._nn._parse_to(*arguments, **named)
        tensor = _BASE.to(tensor, dtype or tensor.dtype, copy=copy)
        return tensor if target is None else _moved(tensor, _place(target))

    def numpy(tensor, *, force=False):
        if place_of(tensor) == DEVICE and not force:
            rules.refuse("numpy() of a tensor on the device")
        return _BASE.numpy(_moved(tensor, HOST), force=force)

    def data_ptr(tensor):
        if place_of(tensor) == DEVICE and _caller().startswith("tvtorch."):
            rules.refuse("an address on the device")
        return _BASE.data_ptr(tensor)

    return {
        "device": property(device),
        "is_cuda": property(lambda tensor: place_of(tensor) != HOST),
        "is_cpu": property(lambda tensor: place_of(tensor) == HOST),
        "to": to,
        "cpu": lambda tensor: _moved(tensor, HOST),
        "cuda": lambda tensor: _moved(tensor, DEVICE),
        "numpy": numpy,
        "data_ptr": data_ptr,
        "__deepcopy__": lambda tensor, memo: placed(deep_copy(tensor, memo), place_of(tensor)),
    }


def _caller():
    return sys._getframe(2).f_globals.get("__name__", "")
