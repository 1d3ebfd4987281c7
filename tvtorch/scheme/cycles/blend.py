"""Values between and beyond a few solved periods, by the polynomial through them."""

import math
from collections.abc import Sequence

from torch import Tensor


def weights_at(times: Sequence[float], time: float) -> list[float]:
    """Lagrange's weights of values at the `times`."""
    return [math.prod((time - other) / (one - other) for other in times if other != one) for one in times]


def weights_over(times: Sequence[float], start: float, end: float) -> list[float]:
    """The weights of the mean from `start` to `end`, by two Gauss points."""
    early, late = (weights_at(times, (start + end + side * (end - start) / 3**0.5) / 2) for side in (-1, 1))
    return [(a + b) / 2 for a, b in zip(early, late, strict=True)]


def blend(weights: Sequence[float], fields: Sequence[Tensor]) -> Tensor:
    total = weights[0] * fields[0]
    for weight, field in zip(weights[1:], fields[1:], strict=True):
        total.add_(field, alpha=weight)
    return total
