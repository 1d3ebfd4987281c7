"""Preconditioned conjugate gradients, with one synchronisation in each iteration."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from tvtorch.solvers.linear.sparsity import Indefinite


class Iterate(NamedTuple):
    x: Tensor
    iterations: int
    converged: bool


def conjugate_gradients(
    matrix: Tensor, rhs: Tensor, precondition: Callable[[Tensor], Tensor], reduction: float, limit: int
) -> Iterate:
    """Iterate until a step is `reduction` times the solution, in the norm of the matrix.

    At negative curvature it stops early, with a direction along which the quadratic still falls.
    """
    x, residual, total = torch.zeros_like(rhs), rhs.clone(), 0.0
    direction = precondition(residual)
    energy = residual.dot(direction)
    for iteration in range(1, limit + 1):
        image = torch.mv(matrix, direction)
        left, curvature = torch.stack([energy, direction.dot(image)]).tolist()
        if left == 0:
            return Iterate(x, iteration, True)
        if not left > 0:
            raise Indefinite
        if not curvature > 0:
            return Iterate(x if total else direction, iteration, False)
        length = left / curvature
        x.add_(direction, alpha=length)
        total += length * left
        if length * left <= reduction**2 * total:
            return Iterate(x, iteration, True)
        correction = precondition(residual.sub_(image, alpha=length))
        energy = residual.dot(correction)
        direction = correction.addcmul_(direction, energy / left)
    return Iterate(x, limit, False)
