"""The error of a step, for dividing it."""

from collections.abc import Sequence

import torch
from torch import Tensor

from tvtorch.scheme.predictor import extrapolation_terms


def relative_error(
    times: Sequence[float], fields: Sequence[Tensor], time: float, new: Tensor, scale: float
) -> float:
    """Backward Euler's local error τ²/2 |ẍ| in a `new` field, over `scale`.

    It follows from how far the field lies off the line through the last two. A run starts from rest.
    """
    tau, earlier = time - times[0], times[0] - times[:2][-1]
    miss = new - torch.stack(extrapolation_terms(times[:2], fields[:2], time)).sum(0)
    return miss.abs().max().item() * tau / (2 * tau + earlier) / scale
