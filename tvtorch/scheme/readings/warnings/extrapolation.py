"""A fitted material that is used beyond its data."""

import torch
from torch import Tensor

from tvtorch.fem.algebra import determinant, symmetric
from tvtorch.kernels.layout import Layout
from tvtorch.kernels.runner import kernel
from tvtorch.materials.strain import FULL
from tvtorch.scheme.readings.warnings import warn
from tvtorch.scheme.steps.body import Body, State
from tvtorch.scheme.steps.deformation import Deformation

# How far beyond the span of its data a fitted material may go unremarked, as a part of that span.
_MARGIN = 0.02


@torch.no_grad()
def warn_of_extrapolation(body: Body, state: State, time: float) -> bool:
    """Whether a fitted material has left the span of its data."""
    for number, block in enumerate(body.blocks):
        for quantity, (low, high) in block.source.data_range.items():
            margin = _MARGIN * max(high - low, 0.01 * high)
            check, values = (
                (_clearance, state.thetas) if quantity == "temperature" else (_leeway, state.deformations)
            )
            if not body.run(check, values[number], float(max(low - margin, 0)), float(high + margin))[0] >= 0:
                warn(
                    f"at t = {time:g} the {quantity} leaves the range that the material was fitted on, "
                    f"{low:.4g} to {high:.4g}; beyond it the material is an extrapolation"
                )
                return True
    return False


@kernel(Layout.LEAST)
def _clearance(theta: Tensor, low: float, high: float) -> list[Tensor]:
    return [torch.minimum(theta - low, high - theta).amin()]


@kernel(Layout.LEAST)
def _leeway(at: Deformation, low: float, high: float) -> list[Tensor]:
    """Negative if a principal stretch lies outside, by Sylvester's criterion."""
    pairs = FULL if (2, 2) in at.pairs else at.pairs
    C = symmetric(torch.broadcast_tensors(*(at.C[pair] for pair in pairs)), pairs)
    eye = torch.eye(len(C), dtype=C.dtype, device=C.device)[..., None, None]
    gaps = C - low * low * eye, high * high * eye - C
    return [torch.stack([m for A in gaps for m in (A[0, 0], determinant(A[:2, :2]), determinant(A))]).amin()]
