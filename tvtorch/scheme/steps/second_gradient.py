"""The energy ∫ H(∇²y) over a group of patches, and its derivatives."""

import torch
from torch import Tensor

from tvtorch.autodiff import value_and_slopes
from tvtorch.fem.curvature import Patches
from tvtorch.materials.parts import SecondGradient


def energy(patches: Patches, H: SecondGradient, u: Tensor) -> Tensor:
    return (H(patches.curvature(u).square().sum((1, 2))) * patches.volumes).sum()


def add_forces(patches: Patches, H: SecondGradient, u: Tensor, forces: Tensor) -> Tensor:
    """Add the first derivative into `forces` (N, d), and return the energy."""
    curvature = patches.curvature(u)
    value, (slope,) = value_and_slopes(lambda s: H(s) * patches.volumes, curvature.square().sum((1, 2)))
    patches.add(forces, patches.rows.mT @ (2 * slope[:, None, None] * curvature))
    return value.sum()


def stiffness(patches: Patches, H: SecondGradient, u: Tensor) -> Tensor:
    """The second derivative (pairs i ≤ k, P·P, E)."""
    curvature = patches.curvature(u)
    slope, (bend,) = value_and_slopes(
        lambda s: value_and_slopes(H, s)[1][0] * patches.volumes, curvature.square().sum((1, 2))
    )
    pull = (patches.rows.mT @ curvature).permute(2, 1, 0).contiguous()
    K = (4 * bend * pull)[:, None, :, None] * pull[None, :, None]
    K.diagonal().add_((2 * slope * torch.einsum("erp,erq->pqe", patches.rows, patches.rows))[..., None])
    return torch.cat([row[i:] for i, row in enumerate(K)]).flatten(1, 2)
