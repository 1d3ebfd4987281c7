"""Preconditioned conjugate gradients, with one synchronisation in each iteration."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from tvtorch.solvers.linear.sparsity import Indefinite


class Iterate(NamedTuple):
    x: Tensor
    iterations: int
    converged: bool


def projected(matrix: Tensor, rhs: Tensor, vectors: Sequence[Tensor]) -> Tensor | None:
    """The best solution in the span of some `vectors`, or None if there is no such thing."""
    if not vectors:
        return None
    basis = torch.linalg.qr(torch.stack(list(vectors)).T).Q.T.contiguous()
    basis = basis * (torch.stack(list(vectors)) != 0).any(0)  # Held unknowns stay at zero.
    images = torch.stack([torch.mv(matrix, vector) for vector in basis])
    factor, failed = torch.linalg.cholesky_ex(basis @ images.T)
    x = torch.cholesky_solve((basis @ rhs)[:, None], factor)[:, 0] @ basis
    return None if failed or not x.isfinite().all() else x


def conjugate_gradients(
    matrix: Tensor,
    rhs: Tensor,
    precondition: Callable[[Tensor], Tensor],
    reduction: float,
    limit: int,
    start: Tensor | None = None,
) -> Iterate:
    """Iterate until a step is `reduction` times the solution, in the norm of the matrix.

    At negative curvature it stops early, with a direction along which the quadratic still falls.
    """
    x, residual, total = torch.zeros_like(rhs), rhs.clone(), 0.0
    if start is not None:
        x, residual, total = start, rhs - torch.mv(matrix, start), start.dot(rhs).item()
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
