"""A nearly incompressible material in cells that cannot keep their volume and still deform."""

import torch
from torch import Tensor

from tvtorch.materials.branches import at_rest, per_branch
from tvtorch.materials.material import COLD, Material
from tvtorch.materials.strain import FULL, Strain
from tvtorch.scheme.readings.warnings import warn
from tvtorch.scheme.steps.body import Body, State

# The bulk modulus over the shear modulus at a Poisson ratio of 0.49.
_LOCKING_RATIO = 49.0


@torch.no_grad()
def warn_of_locking(body: Body, start: State, free: Tensor, duration: float) -> bool:
    """Whether the standard element locks. `free` (N·d,) marks the displacements that are not held."""
    # Motion along one axis alone, as in a sheared layer, is the same with either element.
    if body.mean_dilatation or free.view_as(start.u).any(0).sum() < 2:
        return False
    ratio = max(
        (bulk / shear).where(shear > 0, 0).max().item()
        for bulk, shear in (moduli(block.material, start.theta.mean(), duration) for block in body.blocks)
    )
    if ratio > _LOCKING_RATIO:
        warn(
            f"the bulk modulus is about {ratio:.0f} times the shear modulus, so the standard element will "
            'be too stiff in bending and shear. Set solver.element = "locking-free"'
        )
    return ratio > _LOCKING_RATIO


def moduli(material: Material, theta: Tensor, duration: float) -> tuple[Tensor, Tensor]:
    """The bulk modulus, and the shear modulus that is left after `duration`. Each is (1,) or (E,).

    They come from second differences of the energy, which also serve energies with no stiffness at F = I.
    """
    amounts = theta.new_tensor([0.0, -0.1, 0.1])[:, None]
    exponents = theta.new_tensor([[1 / 3, 1 / 3, 1 / 3], [0.5, -0.5, 0]])[:, None] * amounts
    strains = [
        Strain.from_deformation_gradient(F[None, None]) for F in exponents.exp().flatten(0, 1).diag_embed()
    ]
    theta = theta.clamp_min(COLD).expand(1, 1)
    W = torch.stack([material.free_energy(C, theta).mean(0) for C in strains]).unflatten(0, (2, 3))
    bulk, shear = (W[:, 1] - 2 * W[:, 0] + W[:, 2]) / 0.1**2
    if relaxation := material.relaxation:
        B = at_rest(relaxation, strains[0]).unbind()
        left = (-duration / relaxation(strains[0], Strain(B, FULL), theta)).exp()
        shear = shear + (per_branch(relaxation.moduli, B[0]) * left).sum(0).mean(0)
    return bulk.expand_as(shear), shear
