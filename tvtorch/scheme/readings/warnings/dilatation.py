"""Quadratic cells that bend too easily, because the locking-free element sees only their mean volume."""

import torch
from torch import Tensor

from tvtorch.materials.strain import FULL, PAIRS
from tvtorch.scheme.readings.warnings import warn
from tvtorch.scheme.readings.warnings.locking import moduli
from tvtorch.scheme.steps.body import Body

# The share of the strain energy that may be missing.
_ALLOWED = 0.1


@torch.no_grad()
def warn_of_mean_dilatation(body: Body, u: Tensor, theta: Tensor, duration: float) -> None:
    """A cell swells on one side and shrinks on the other at no cost, where the solid would have to bend."""
    if not body.mean_dilatation or body.mesh.order == 1:
        return
    sums = u.new_zeros(3)
    for block, deformation in zip(body.blocks, body.deform(u), strict=True):
        (bulk, shear), weights = moduli(block.material, theta, duration), block.cells.weights
        e = [(deformation.C[i, j] - float(i == j)) / 2 for i, j in FULL]
        mean = (e[0] + e[1] + e[2]) / 3
        distortion = sum((normal - mean) ** 2 for normal in e[:3]) + 2 * sum(s**2 for s in e[3:])
        stored = shear * distortion + bulk.minimum(2 * shear) * (3 * mean) ** 2 / 2
        # What a bent plate would store in place of that swelling. A rod would store a quarter of it.
        part = (3 * bulk + shear) / 2 if deformation.pairs == PAIRS[2] else 2 * bulk
        missing = shear * part / (3 * bulk + 4 * shear) * (deformation.J / deformation.mean_J).log() ** 2
        sums += torch.stack([(density * weights).sum() for density in (stored, missing, shear)])
    total, lost, scale = sums.tolist()
    # The strains of a rigid motion are the solver's noise.
    noise = 1e-6 * u.abs().max().item() / body.mesh.extent + 1e-13
    if lost > _ALLOWED * total and total > scale * noise**2:
        warn(
            "the mesh is too coarse for the locking-free element: the body comes out too soft, by up to "
            f"about {lost / total:.0%}. Use at least 4 cells across the parts that "
            "bend, or quadratic quadrilaterals or hexahedra"
        )
