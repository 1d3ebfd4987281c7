"""A search for the weak Wolfe conditions that goes on working when values drown in round-off."""

import math
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

_DECREASE, _CURVATURE = 1e-4, 0.9


class Point(NamedTuple):
    """`x` (n,) with the objective's value there, infinite where it is undefined, and its gradient (n,)."""

    x: Tensor
    value: Tensor
    gradient: Tensor


def line_search(
    evaluate: Callable[[Tensor], Point], start: Point, direction: Tensor, slope: float, noise: float
) -> tuple[Point, float] | None:
    """A better point along a `direction` of descent and the step length, or None.

    Where the value changes by less than `noise`, the slope alone decides.
    """
    length, shortened, best = 1.0, False, None
    for _ in range(30):
        point = evaluate(start.x.add(direction, alpha=length))
        rise, new_slope = torch.stack([point.value - start.value, point.gradient.dot(direction)]).tolist()
        defined = math.isfinite(rise + new_slope)
        # An energy may add and cancel large terms in θ alone. Their round-off shows as a small change
        # that the slopes cannot account for.
        explained = 4 * length * max(abs(slope), abs(new_slope))
        drowned = abs(rise) <= noise or explained < abs(rise) <= 1e8 * noise
        lower = new_slope <= -_CURVATURE * slope if drowned else rise <= _DECREASE * length * slope
        if defined and lower:
            best = point, length
            if new_slope >= _CURVATURE * slope or shortened:
                break
            length *= 3
        elif best:
            break
        else:
            shortened = True
            root = slope / (slope - new_slope) if defined and new_slope > 0 else 0.5
            length *= min(max(root, 0.1), 0.5)
    return best
