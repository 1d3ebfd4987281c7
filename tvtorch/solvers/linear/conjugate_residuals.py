"""Generalised conjugate residuals, for matrices that are not symmetric."""

from collections.abc import Callable

import torch
from torch import Tensor

from tvtorch.solvers.linear.conjugate_gradients import Iterate


def solve_perturbed(
    inverse: Callable[[Tensor], Tensor],
    extra: Callable[[Tensor], Tensor],
    rhs: Tensor,
    reduction: float,
    limit: int,
) -> Iterate:
    """Solve (A + `extra`) x = `rhs`, given the `inverse` of A.

    It minimises the residual of x + A⁻¹ extra x = A⁻¹ rhs until that is `reduction` times x. This residual
    has the units of x, so that a large condition number of A does not distort it.
    """
    x = inverse(rhs)
    forces = extra(x)
    if not forces.abs().max() > 1e-13 * rhs.abs().max():
        return Iterate(x, 0, True)
    residual = -inverse(forces)
    earlier: list[tuple[Tensor, Tensor]] = []
    for iteration in range(1, limit + 1):
        if residual.norm() <= reduction * x.norm():
            return Iterate(x + residual, iteration, True)
        direction, image = residual, residual + inverse(extra(residual))
        for old_direction, old_image in earlier:
            share = image.dot(old_image)
            direction, image = direction - share * old_direction, image - share * old_image
        size = image.norm().clamp_min(torch.finfo(image.dtype).tiny)
        earlier.append((direction / size, image / size))
        length = residual.dot(earlier[-1][1])
        x, residual = x + length * earlier[-1][0], residual - length * earlier[-1][1]
    return Iterate(x, limit, False)
