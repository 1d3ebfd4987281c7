"""Results of a run with cycles, such that asking for their gradient gives a clear refusal."""

from typing import Any, NoReturn

import torch
from torch import Tensor

from tvtorch.errors import InputError
from tvtorch.scheme.march import March
from tvtorch.solvers.implicit import attach


def without_gradients(march: March, period: float, *results: Tensor) -> list[Tensor]:
    """A learned material has weights that require gradients, so the run itself is not refused."""
    if not torch.is_grad_enabled():
        return list(results)
    inputs = [march.start.theta, *march.loading.over(0, period).tensors()]
    return [attach(result.detach(), _refuse, inputs, march.body.materials) for result in results]


def _refuse(*_: Any) -> NoReturn:
    raise InputError(
        "a run with cycles has no gradients, since most periods are not solved. Differentiate a few periods "
        "without cycles, or compare runs with `tvtorch sweep`"
    )
