"""Stress, strain and the other fields that are reported."""

import torch
from torch import Tensor

from tvtorch.autodiff import chain, variable
from tvtorch.fem.algebra import determinant, gram, product, transposed
from tvtorch.materials.strain import FULL, Strain
from tvtorch.scheme.steps.body import Body, State
from tvtorch.scheme.steps.deformation import PLANE_AND_NORMAL
from tvtorch.scheme.steps.mechanical import step_energy
from tvtorch.scheme.steps.thermal import heat_produced
from tvtorch.scheme.steps.variation import nominal_stress


def stress_and_strain(
    body: Body, number: int, cells: Tensor | slice, before: State, now: State, tau: float
) -> Tensor:
    """The Cauchy stress in Pa, viscous and branch parts included, and the Green–Lagrange strain (C − I)/2.

    They are stacked as (2, 6, Q, E) for some `cells` of block `number`, in the order xx yy zz xy yz xz.
    """
    F, F_before = (state.deformations[number].material_F(cells) for state in (now, before))
    pairs = FULL if body.mesh.dimension == 3 else PLANE_AND_NORMAL
    C_before, theta = Strain(gram(F_before, pairs), pairs), before.temperatures[number][:, cells]
    material, B = body.blocks[number].material, before.branches[number]
    energy = step_energy(
        material, C_before, theta, B[..., cells] if material.relaxation else B, tau, torch.ones_like(theta)
    )
    factors, m = [F, F - F_before] if body.linearized else [F], len(pairs)
    variables, keep = [variable(c) for M in factors for c in gram(M, pairs)], torch.is_grad_enabled()
    with torch.enable_grad():
        slopes = chain(*energy(Strain(variables[:m], pairs), variables[m:])[1:], variables, keep=keep)
    P = torch.stack(nominal_stress(factors, slopes, pairs), 1)
    sigma, C = product(P, transposed(F)) / determinant(F), product(transposed(F), F)
    C.diagonal().sub_(1)
    doubled = torch.stack([sigma + transposed(sigma), C])
    return torch.stack([doubled[:, i, j] for i, j in FULL], 1) / 2


@torch.no_grad()
def cell_fields(body: Body, before: State, now: State, tau: float) -> dict[str, Tensor]:
    """Means over each cell: `stress` (E, 6), `J`, `dissipation_rate` in W/m³, and `phase` if there is one."""
    fields: dict[str, Tensor] = {}
    for number, block in enumerate(body.blocks):
        deformation, earlier = now.deformations[number], before.deformations[number]
        viscous, *_ = heat_produced(
            body,
            block.material,
            deformation,
            earlier,
            before.temperatures[number],
            before.branches[number],
            tau,
        )
        at_points = {
            "stress": stress_and_strain(body, number, slice(None), before, now, tau)[0],
            "J": deformation.J,
            "dissipation_rate": viscous / tau,
            "phase": block.material.elastic.phase(deformation.C),
        }
        for name, values in at_points.items():
            if values is None:
                continue
            if name not in fields:
                # Cells of a material without wells keep NaN for their phase.
                fields[name] = values.new_full((len(body.mesh.cells), *values.shape[:-2]), torch.nan)
            fields[name][block.site.cells] = block.cells.mean(values).movedim(-1, 0)
    return fields
