"""Preconditioned conjugate gradients, with one synchronisation in each iteration."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from tvtorch.solvers.sparsity import Indefinite


class Iterate(NamedTuple):
    x: Tensor
    iterations: int
    converged: bool


def conjugate_gradients(
    matrix: Tensor, rhs: Tensor, precondition: Callable[[Tensor], Tensor], reduction: float, limit: int
) -> Iterate:
    """Iterate until the preconditioned residual has shrunk by `reduction`.

    At negative curvature it stops early, with a direction along which the quadratic still falls.
    """
    x, residual = torch.zeros_like(rhs), rhs.clone()
    direction = precondition(residual)
    energy = first = residual.dot(direction)
    for iteration in range(1, limit + 1):
        image = torch.mv(matrix, direction)
        curvature = direction.dot(image)
        length = torch.where(curvature > 0, energy / curvature, float(iteration == 1))
        x.addcmul_(direction, length)
        residual.addcmul_(image, length, value=-1)
        correction = precondition(residual)
        energy, earlier = residual.dot(correction), energy
        start, left, bend = torch.stack([first, energy, curvature]).tolist()
        if abs(left) <= reduction**2 * start:
            return Iterate(x, iteration, True)
        if not left > 0:
            raise Indefinite
        if not bend > 0:
            break
        direction = correction.addcmul_(direction, energy / earlier)
    return Iterate(x, iteration, False)
