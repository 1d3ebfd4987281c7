"""A function of a list of tensors on some cells, with the inputs that it is to be run on."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from tvtorch.kernels.layout import Argument, Layout

_SAMPLED_CELLS = 11


@dataclass(frozen=True)
class Task:
    """`results` are the layouts of what the `function` gives. It may leave out the last of them.

    Tasks of one `name` do the same job. If their `key` is equal too, they do it by the same operations.
    """

    name: Hashable
    key: Hashable
    function: Callable[[Sequence[Tensor]], Sequence[Tensor]]
    inputs: Sequence[Argument]
    results: Sequence[Layout]

    def first(self, layout: Layout) -> Tensor:
        return next(tensor for tensor, kind, _ in self.inputs if kind is layout)

    def eagerly(self) -> Sequence[Tensor]:
        return self.function([argument.value for argument in self.inputs])

    def adjoint(self, wanted: tuple[bool, ...], gradients: Sequence[Tensor | None]) -> "Task":
        """The gradients by the `wanted` inputs, from the `gradients` by the results that were used."""
        used, count = tuple(k for k, x in enumerate(gradients) if x is not None), len(self.inputs)

        def function(tensors: Sequence[Tensor]) -> Sequence[Tensor]:
            inputs = [x.detach().requires_grad_(w) for x, w in zip(tensors, wanted, strict=False)]
            variables = [x for x in inputs if x.requires_grad]
            with torch.enable_grad():
                results = self.function(inputs)
                total = sum((results[k] * x).sum() for k, x in zip(used, tensors[count:], strict=True))
            if not isinstance(total, Tensor) or not total.requires_grad:
                return [torch.zeros_like(x) for x in variables]
            return torch.autograd.grad(total, variables, materialize_grads=True)

        seeds = [Argument(x, self.results[k]) for k, x in enumerate(gradients) if x is not None]
        layouts = [argument.layout for argument, w in zip(self.inputs, wanted, strict=True) if w]
        return Task((self.name, wanted, used), self.key, function, [*self.inputs, *seeds], layouts)

    def sample(self, jitter: float = 1.0) -> "Task":
        """The same on a few cells, each with nodes of its own, and moved away from any special state."""
        links = self.first(Layout.CONNECTIVITY)
        count = min(links.shape[1], _SAMPLED_CELLS)
        cells = torch.arange(count, device="cpu") * links.shape[1] // count
        nodes, generator = links[:, cells], torch.Generator().manual_seed(0)

        def few(tensor: Tensor, layout: Layout, size: float) -> Argument:
            if layout is Layout.CONNECTIVITY:
                return Argument(torch.arange(nodes.numel(), device="cpu").view_as(nodes), layout)
            if layout in (Layout.CELLS, Layout.POINTS, Layout.NODES):
                tensor = tensor[nodes.flatten()] if layout is Layout.NODES else tensor[..., cells]
            noise = torch.rand(tensor.shape, generator=generator, dtype=torch.float64, device="cpu")
            return Argument(tensor.detach().double() + (jitter * size) * noise, layout)

        return replace(self, inputs=[few(*argument) for argument in self.inputs])
