"""Warnings about results that were solved well but may not mean what the user hopes."""

import operator
import warnings
from collections.abc import Mapping
from typing import NamedTuple

import torch
from torch import Tensor

from tvtorch.errors import ModelWarning
from tvtorch.fem.algebra import determinant, symmetric
from tvtorch.materials.material import Material
from tvtorch.materials.strain import Strain
from tvtorch.scheme.steps.body import Body, State
from tvtorch.scheme.steps.thermal import ThermalStep

# The bulk modulus over the shear modulus at a Poisson ratio of 0.49.
_LOCKING_RATIO = 49.0
# How far beyond the span of its data a fitted material may go unremarked, as a part of that span.
_MARGIN = 0.02


def _warn(message: str) -> None:
    warnings.warn(message, ModelWarning, stacklevel=2)


@torch.no_grad()
def warn_of_locking(body: Body, start: State) -> None:
    if body.mean_dilatation:
        return
    ratio = max(_bulk_over_shear(m, start.theta.mean()) for m in {block.material for block in body.blocks})
    if ratio > _LOCKING_RATIO:
        _warn(
            f"the bulk modulus is about {ratio:.0f} times the shear modulus, so the standard element will "
            'be too stiff in bending and shear. Set solver.element = "locking-free"'
        )


def _bulk_over_shear(material: Material, theta: Tensor) -> float:
    """From second differences of the energy, which also serve energies with no stiffness at F = I."""
    amounts = theta.new_tensor([-0.1, 0.0, 0.1])[:, None]
    exponents = theta.new_tensor([[1 / 3, 1 / 3, 1 / 3], [0.5, -0.5, 0]])[:, None] * amounts
    W = material.free_energy(Strain.from_deformation_gradient(exponents.exp().diag_embed()), theta)
    bulk, shear = (W[:, 0] - 2 * W[:, 1] + W[:, 2]).tolist()
    return bulk / shear if shear > 0 else 0.0


@torch.no_grad()
def warn_of_extrapolation(body: Body, state: State, time: float) -> bool:
    """Whether a fitted material has left the span of its data."""
    for block, deformation, theta in zip(body.blocks, state.deformations, state.temperatures, strict=True):
        for quantity, (low, high) in block.material.data_range.items():
            margin = _MARGIN * max(high - low, 0.01 * high)
            if quantity == "temperature":
                inside = (theta >= low - margin) & (theta <= high + margin)
            else:
                C = symmetric(deformation.C.components, deformation.pairs)
                eye = torch.eye(len(C), dtype=C.dtype, device=C.device)[..., None, None]
                least, greatest = max(low - margin, 0) ** 2 * eye, (high + margin) ** 2 * eye
                inside = _definite(C - least) & _definite(greatest - C)
            if not inside.all():
                _warn(
                    f"at t = {time:g} the {quantity} leaves the range that the material was fitted on, "
                    f"{low:.4g} to {high:.4g}; beyond it the material is an extrapolation"
                )
                return True
    return False


def _definite(A: Tensor) -> Tensor:
    return (A[0, 0] > 0) & (determinant(A[:2, :2]) > 0) & (determinant(A) > 0)


class HeatAudit(NamedTuple):
    """Sums over a run, in J, that tell whether its steps are short enough for its temperatures."""

    largest_defect: float = 0.0
    exchanged: float = 0.0  # ∫ |A|
    spurious: float = 0.0  # ∫ |A − A_secant|, the part of the defect that turns into heat
    reversible: float = 0.0  # what is left of A_secant once the change of strain has stored its part

    @torch.no_grad()
    def after(self, step: ThermalStep) -> "HeatAudit":
        body, before = step.body, step.before
        sums = before.u.new_zeros(3)
        for number, (block, A) in enumerate(zip(body.blocks, step.adiabatic, strict=True)):
            parts = [A]
            if not body.secant and A.any():
                C, theta = step.deformations[number].C, before.temperatures[number]
                secant = block.material.secant_heat(C, before.deformations[number].C, theta)
                stored = block.material.internal_energy(C, theta) - before.internal_energies[number]
                parts += [A - secant, secant - stored]
            sums[: len(parts)] += torch.stack([(part.abs() * block.cells.weights).sum() for part in parts])
        return HeatAudit(self.largest_defect, *map(operator.add, self[1:], sums.tolist()))

    def warn(self, last_row: Mapping[str, Tensor]) -> None:
        dissipated = last_row["dissipated_energy"].item()
        round_off = 1e-11 * (last_row["thermal_energy"].abs() + last_row["mechanical_energy"].abs()).item()
        for defect, heat, remedy in (
            (self.spurious, dissipated + self.reversible, ', or time.adiabatic = "secant"'),
            (self.largest_defect, dissipated + self.exchanged, ""),
        ):
            if defect > heat / 2 > round_off:
                return _warn(
                    f"the energy balance has a defect of {defect:.3g}, which is {defect / heat:.2g} times "
                    "the heat produced, so changes of temperature may be inaccurate. "
                    f"Try a smaller time.step{remedy}"
                )
