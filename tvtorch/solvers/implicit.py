"""Derivatives for results that were computed without a graph."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.autograd.function import once_differentiable

# Gives an output, and what turns the gradient of the result into the gradient of that output.
Recipe = Callable[..., tuple[Tensor, Callable[[Tensor], Tensor]]]


def attach(result: Tensor, recipe: Recipe, inputs: Sequence[Tensor], module: nn.Module) -> Tensor:
    """`result`, made differentiable by `inputs` and by the tensors of `module`.

    The backward pass calls `recipe(*inputs)`, so no intermediate value is kept until then. For an explicit
    result, the recipe gives the result and the identity. For the root x of r(x, inputs), it gives r and
    the map g ↦ −(∂r/∂x)⁻ᵀ g: the implicit function theorem.
    """
    if not torch.is_grad_enabled():
        return result
    tensors = {k: v for k, v in (*module.named_parameters(), *module.named_buffers()) if v.requires_grad}
    if not tensors and not any(x.requires_grad for x in inputs):
        return result
    return _Attached.apply(result, recipe, _Host(module), list(tensors), *tensors.values(), *inputs)


class _Host(nn.Module):
    """Lets `functional_call` run any function while the module's tensors are swapped."""

    def __init__(self, module: nn.Module) -> None:
        super().__init__()
        self.module = module

    def forward(self, function: Callable[[], Tensor]) -> Tensor:
        return function()


class _Attached(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, result: Tensor, recipe: Recipe, host: _Host, names: list[str], *tensors: Tensor
    ) -> Tensor:
        ctx.recipe, ctx.host, ctx.names = recipe, host, names
        ctx.save_for_backward(*tensors)
        return result.clone()

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        # Copies, so that a parameter computed from another one is not counted twice.
        copies = [x.detach().requires_grad_(x.requires_grad) for x in ctx.saved_tensors]

        def pairing() -> Tensor:
            output, adjoint = ctx.recipe(*copies[len(ctx.names) :])
            with torch.no_grad():
                weights = adjoint(gradient)
            return (output * weights).sum()

        swapped = {f"module.{name}": copy for name, copy in zip(ctx.names, copies, strict=False)}
        with torch.enable_grad():
            total = torch.func.functional_call(ctx.host, swapped, (pairing,))
        if total.requires_grad:
            total.backward(inputs=[copy for copy in copies if copy.requires_grad])
        return None, None, None, None, *(copy.grad for copy in copies)
