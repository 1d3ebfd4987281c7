"""Derivatives of many rows in one backward pass, which works since each row has variables of its own."""

from collections.abc import Sequence

import torch
from torch import Tensor


def row_slopes(values: Tensor, variables: Sequence[Tensor]) -> Tensor:
    """(rows, entries of all variables) the derivatives of `values` (rows,) by `variables` (..., rows)."""
    if values.requires_grad:
        slopes = torch.autograd.grad(values.sum(), variables, retain_graph=True, materialize_grads=True)
    else:
        slopes = tuple(torch.zeros_like(variable) for variable in variables)
    return torch.cat([slope.reshape(-1, len(values)) for slope in slopes]).T
