"""Records what torch code does to tensors of handles, the operations of autograd included."""

from contextvars import ContextVar
from functools import cache
from operator import attrgetter
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.utils._python_dispatch import TorchDispatchMode

from tvtorch.kernels.graph import Graph, Node, Untraceable
from tvtorch.kernels.operations import ARRAYS, ELEMENTWISE, MOVES

_active: ContextVar["Tracer | None"] = ContextVar("tracer", default=None)
_handles = np.frompyfunc(attrgetter("handle"), 1, 1)


def cell_sum(values: Tensor) -> Tensor:
    """The sum (…, 1, E) of `values` (…, Q, E) over each cell. A kernel must use this to go on with it."""
    return values.sum(-2, keepdim=True) if _active.get() is None else _CellSum.apply(values)


class _CellSum(torch.autograd.Function):
    """A trace sees one point, which stands for each in turn. All get the sum, so this is its own adjoint."""

    @staticmethod
    def forward(ctx: Any, values: Tensor) -> Tensor:
        tracer = _active.get()
        assert tracer
        return tracer.tensor(np.frompyfunc(Node.total, 1, 1)(tracer.nodes(values)))

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> Tensor:
        return cell_sum(gradient)


class Tracer(TorchDispatchMode):
    """While it is entered, arithmetic on handles adds to the `graph`. Truths and indices are float64."""

    def __init__(self, graph: Graph) -> None:
        super().__init__()
        self.graph = graph
        self._nodes = np.frompyfunc(graph.of, 1, 1)

    @classmethod
    def _should_skip_dynamo(cls) -> bool:
        """Otherwise the first trace imports torch's compiler, which takes seconds."""
        return False

    def __enter__(self) -> "Tracer":
        self._token = _active.set(self)
        return super().__enter__()

    def __exit__(self, *failure: Any) -> None:
        _active.reset(self._token)
        super().__exit__(*failure)

    def nodes(self, tensor: Tensor) -> np.ndarray:
        return np.asarray(self._nodes(tensor.tolist()), object).reshape(tensor.shape)

    def tensor(self, nodes: Any) -> Tensor:
        return torch.from_numpy(np.array(_handles(nodes), np.float64, order="C"))

    def __torch_dispatch__(self, operation: Any, _: Any, arguments: Any = (), options: Any = None) -> Any:
        name, in_place = _classify(operation)
        options = options or {}
        if name == "_efficientzerotensor":  # which would take torch round this mode
            return torch.zeros(*arguments, dtype=torch.float64, device="cpu")
        if name is None or not any(map(self._varies, arguments)):
            return operation(*arguments, **options)
        if name in ELEMENTWISE:
            rule, of = ELEMENTWISE[name], self.graph.of

            def on_handles(*operands: float | None) -> float:
                return rule(*[x if x is None else of(x) for x in operands], **options).handle

            operands = [x.numpy(force=True) if isinstance(x, Tensor) else x for x in arguments]
            handles = np.frompyfunc(on_handles, len(operands), 1)(*operands)
            result = torch.from_numpy(np.array(handles, np.float64, order="C"))
        elif name in ARRAYS:
            result = self.tensor(ARRAYS[name](*map(self._unpacked, arguments), **options))
        elif name == "_to_copy":
            result = self._converted(arguments[0], options.get("dtype") or torch.float64)
        else:
            raise Untraceable("it branches on a value" if "scalar" in name else f"it uses {name}")
        if in_place and arguments[0].dtype != torch.float64:
            raise Untraceable(f"it writes to a tensor of {arguments[0].dtype}")
        return arguments[0].copy_(result) if in_place else result

    def _varies(self, argument: Any) -> bool:
        if isinstance(argument, list):
            return any(map(self._varies, argument))
        if isinstance(argument, nn.Parameter):
            raise Untraceable("it holds on to a parameter, in place of asking its module for it")
        return isinstance(argument, Tensor) and not self.graph.variables.keys().isdisjoint(
            argument.numpy(force=True).ravel().tolist()
        )

    def _unpacked(self, argument: Any) -> Any:
        if isinstance(argument, list):
            return [self._unpacked(x) for x in argument]
        return self.nodes(argument) if isinstance(argument, Tensor) else argument

    def _converted(self, tensor: Tensor, dtype: torch.dtype) -> Tensor:
        if dtype == torch.float64:
            return tensor.clone()
        if dtype.is_floating_point or dtype == torch.bool:
            raise Untraceable(f"it converts to {dtype}")
        return self.tensor(np.frompyfunc(lambda x: x.apply("trunc"), 1, 1)(self.nodes(tensor)))


@cache
def _classify(operation: Any) -> tuple[str | None, bool]:
    """Its name, or None if it only moves numbers, and whether it works in place."""
    name = operation.overloadpacket.__name__
    plain = name.removesuffix("_")
    return (None if operation.is_view or plain in MOVES else plain), plain != name
