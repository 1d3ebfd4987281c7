"""Derivatives of pointwise energies, which work inside and outside `torch.no_grad`."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from tvtorch.errors import InputError


def partials(value: Tensor, variables: Sequence[Tensor], *, keep: bool) -> list[Tensor]:
    """∂ sum(value) / ∂ variables, with zeros where there is no dependence.

    `keep` makes the result differentiable in its turn.
    """
    if not value.requires_grad:
        return [torch.zeros_like(variable) for variable in variables]
    # Summing, not passing a seed of ones: checking a seed's shape makes torch import SymPy.
    with torch.enable_grad():
        total = value.sum()
    return list(torch.autograd.grad(total, variables, create_graph=keep, materialize_grads=True))


def chain(
    terms: Sequence[Tensor], slopes: Sequence[Tensor], variables: Sequence[Tensor], *, keep: bool
) -> list[Tensor]:
    """Σ slopes · ∂terms/∂variables: the chain rule for a function whose `slopes` by the `terms` are known."""
    with torch.enable_grad():
        root = _Seeded.apply(slopes, *terms)
    return list(torch.autograd.grad(root, variables, create_graph=keep, materialize_grads=True))


class _Seeded(torch.autograd.Function):
    """Stands in for `grad_outputs`, whose check would import SymPy."""

    @staticmethod
    def forward(ctx: Any, slopes: Sequence[Tensor], *terms: Tensor) -> Tensor:
        ctx.slopes = slopes
        return terms[0].new_zeros(())

    @staticmethod
    def backward(ctx: Any, _: Tensor) -> tuple[Tensor | None, ...]:
        return None, *ctx.slopes


def variable(x: Tensor) -> Tensor:
    """A copy of `x` to differentiate by. Where gradients are on, it stays connected to `x`."""
    if torch.is_inference_mode_enabled():
        raise InputError(
            "stresses are derivatives, which torch.inference_mode forbids. Use torch.no_grad, "
            "or in Lightning set Trainer(inference_mode=False)"
        )
    return x.view_as(x) if torch.is_grad_enabled() and x.requires_grad else x.detach().requires_grad_()


def value_and_slopes(function: Callable[..., Tensor], *arguments: Tensor) -> tuple[Tensor, list[Tensor]]:
    """A pointwise function, and its partial derivative by each argument at each point.

    Arguments must have the full shape of the points. Where gradients are on, both results can be
    differentiated again, by the arguments and by whatever else the function uses.
    """
    keep = torch.is_grad_enabled()
    variables = [variable(x) for x in arguments]
    with torch.enable_grad():
        value = function(*variables)
    slopes = partials(value, variables, keep=keep)
    return (value if keep else value.detach()), slopes


def second_partials(slopes: Sequence[Tensor], variables: Sequence[Tensor]) -> Tensor:
    """The pointwise Hessian (n, n, *points), from first derivatives that were taken with `keep`."""
    n = len(variables)
    hessian = variables[0].new_zeros(n, n, *variables[0].shape)
    for row, slope in enumerate(slopes):
        if not slope.requires_grad:
            continue
        with torch.enable_grad():
            total = slope.sum()
        entries = torch.autograd.grad(total, variables[row:], retain_graph=True, allow_unused=True)
        for column, entry in enumerate(entries, row):
            if entry is not None:
                hessian[row, column] = hessian[column, row] = entry
    return hessian
