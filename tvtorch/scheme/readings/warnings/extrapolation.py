"""A fitted material that is used beyond its data."""

import torch
from torch import Tensor

from tvtorch.fem.algebra import determinant, symmetric
from tvtorch.scheme.readings.warnings import warn
from tvtorch.scheme.steps.body import Body, State

# How far beyond the span of its data a fitted material may go unremarked, as a part of that span.
_MARGIN = 0.02


@torch.no_grad()
def warn_of_extrapolation(body: Body, state: State, time: float) -> bool:
    """Whether a fitted material has left the span of its data."""
    for number, block in enumerate(body.blocks):
        for quantity, (low, high) in block.material.data_range.items():
            deformation, theta = state.deformations[number], state.temperatures[number]
            margin = _MARGIN * max(high - low, 0.01 * high)
            if quantity == "temperature":
                inside = (theta >= low - margin) & (theta <= high + margin)
            else:
                C = symmetric(deformation.C.components, deformation.pairs)
                eye = torch.eye(len(C), dtype=C.dtype, device=C.device)[..., None, None]
                least, greatest = max(low - margin, 0) ** 2 * eye, (high + margin) ** 2 * eye
                inside = _definite(C - least) & _definite(greatest - C)
            if not inside.all():
                warn(
                    f"at t = {time:g} the {quantity} leaves the range that the material was fitted on, "
                    f"{low:.4g} to {high:.4g}; beyond it the material is an extrapolation"
                )
                return True
    return False


def _definite(A: Tensor) -> Tensor:
    return (A[0, 0] > 0) & (determinant(A[:2, :2]) > 0) & (determinant(A) > 0)
