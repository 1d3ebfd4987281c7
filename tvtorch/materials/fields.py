"""Parameters that vary over the body, and the place where a block of cells evaluates them."""

import inspect
from collections.abc import Callable
from typing import Any, Protocol

import torch
from torch import Tensor, nn

from tvtorch.errors import InputError
from tvtorch.expressions import Expression

# From points (*shape, d) in the undeformed body to values (*shape).
OfPoints = Callable[[Tensor], Tensor]


class Site(Protocol):
    """A block of E cells with Q Gauss points each."""

    @property
    def device(self) -> torch.device: ...

    @property
    def count(self) -> int:
        """The number of cells in the whole mesh."""

    @property
    def cells(self) -> Tensor:
        """The numbers (E,) of the block's cells."""

    def at_gauss_points(self, function: OfPoints, /) -> Tensor:
        """The values (Q, E) of `function`."""

    def through_nodes(self, function: OfPoints, /) -> Tensor:
        """The values (Q, E) that the cells interpolate from those at their nodes, as for a temperature."""


class Field(nn.Module):
    """A parameter as a function of points. `given` is the text or the function that the user wrote."""

    given: str | OfPoints

    def extra_repr(self) -> str:
        return repr(self.given)


class ExpressionField(Field):
    """An expression in x, y and z."""

    def __init__(self, text: str) -> None:
        super().__init__()
        self.given, self.expression = text, Expression(text)
        if "t" in self.expression.variables:
            raise InputError(f"{text!r} has t, but a material does not change with time; use x, y and z")

    def forward(self, points: Tensor) -> Tensor:
        return self.expression(points, points.new_zeros(())).expand(points.shape[:-1])


class FunctionField(Field):
    """A Python function, or a module.

    A simulation is differentiated by the tensors that its materials hold. So the field finds those behind
    the function's result, and holds them as buffers.
    """

    def __init__(self, function: OfPoints) -> None:
        super().__init__()
        try:
            inspect.signature(function).bind(None)
        except TypeError:
            raise InputError(
                "a function must take the points alone, as a material does not change with time; "
                "write it like lambda X: 1 + X[..., 0]"
            ) from None
        except ValueError:
            pass  # Built-in functions have no signature.
        # Past `nn.Module`, which would adopt a module and so list its parameters twice.
        object.__setattr__(self, "given", function)
        self._leaves: list[Tensor] = []

    def forward(self, points: Tensor) -> Tensor:
        assert callable(self.given)
        with torch.enable_grad():
            values = torch.as_tensor(self.given(points), dtype=points.dtype, device=points.device)
            if values.dim() and values.shape != points.shape[:-1]:
                raise InputError(
                    f"the function must give one value for each point, but for points {tuple(points.shape)} "
                    f"it gives {tuple(values.shape)}"
                )
            values = values.expand(points.shape[:-1])
        for leaf in _leaves_of(values):
            if not any(leaf is known for known in self._leaves):
                self.register_buffer(f"leaf{len(self._leaves)}", leaf, persistent=False)
                self._leaves.append(leaf)
        if not values.requires_grad:
            return values
        return _Redirected.apply([values, *self._leaves], *self.buffers())


class _Redirected(torch.autograd.Function):
    """Values whose gradients go to stand-ins for their leaves, which a backward pass may have swapped in."""

    @staticmethod
    def forward(ctx: Any, graph: list[Tensor], *stand_ins: Tensor) -> Tensor:
        ctx.graph = graph
        return graph[0].detach().clone()

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        values, *leaves = ctx.graph
        with torch.enable_grad():
            total = (values * gradient.detach()).sum()
        wanted = [leaf for leaf in leaves if leaf.requires_grad]
        slopes = iter(torch.autograd.grad(total, wanted, retain_graph=True, allow_unused=True))
        return None, *(next(slopes) if leaf.requires_grad else None for leaf in leaves)


def _leaves_of(values: Tensor) -> list[Tensor]:
    """The tensors that `values.backward()` would give a gradient."""
    pending: list[Any] = [values.grad_fn]
    seen: dict[Any, None] = {}
    while pending:
        if (node := pending.pop()) is not None and node not in seen:
            seen[node] = None
            pending += [earlier for earlier, _ in node.next_functions]
    return [node.variable for node in seen if hasattr(node, "variable")]
