"""The device that a user asks for, or a clear refusal."""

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
