"""The arguments of a kernel, and their reduction to a list of tensors.

A bare tensor is (…, Q, E), and a float is the same everywhere. Anything else that is not one of the classes
here is compiled in, and must be hashable.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import ExitStack
from functools import cached_property, lru_cache
from typing import Any, Generic, TypeVar

import torch
from torch import Tensor

from tvtorch.kernels.layout import Argument, Layout
from tvtorch.kernels.modules import ModuleArgument

T = TypeVar("T")


class Deferred(Generic[T]):
    """A call that is made when its `value` is first needed. A compiled kernel never needs it.

    The kernel repeats the call for each point instead, which is faster than to fetch the result.
    """

    def __init__(self, function: Callable[..., T], *arguments: Any) -> None:
        self.function, self.arguments = function, arguments
        self._with_gradients = torch.is_grad_enabled()

    @cached_property
    def value(self) -> T:
        with torch.set_grad_enabled(self._with_gradients):
            return self.function(*map(value_of, self.arguments))

    def __getattr__(self, name: str) -> Any:
        """The public attributes of the value."""
        if name.startswith("_") or name == "value":
            raise AttributeError(name)
        return getattr(self.value, name)


def value_of(argument: Any) -> Any:
    return argument.value if isinstance(argument, Deferred | Argument | ModuleArgument) else argument


class Call:
    """A function of `arguments`, as one of its `inputs`. Calls with equal `key` differ only in those."""

    def __init__(self, function: Callable[..., Sequence[Tensor]], arguments: Sequence[Any]) -> None:
        self._root = Deferred(function, *arguments)
        self.inputs: list[Argument] = []
        self._seen: dict[int, int] = {}
        self.key = self._describe(self._root)

    def __call__(self, tensors: Sequence[Tensor]) -> Sequence[Tensor]:
        """The function's results for other tensors in the place of the `inputs`."""
        with ExitStack() as swaps:
            return _rebuilt(self._root, iter(tensors), {}, swaps)

    def _describe(self, item: Any) -> Hashable:
        # This runs for each argument of each call, so the commonest cases come first.
        kind, seen = type(item), self._seen
        if kind not in _OURS and not isinstance(item, Tensor):
            return item
        if kind is float:
            item = Argument(_number(item), Layout.UNIFORM)
        elif id(item) in seen:
            return Call, seen[id(item)]
        else:
            seen[id(item)] = len(seen)
        if kind is Deferred:
            return item.function, *map(self._describe, item.arguments)
        if kind is ModuleArgument:
            self.inputs += item.inputs
            return item.key
        self.inputs.append(item if type(item) is Argument else Argument(item, Layout.POINTS))
        return float if kind is float else Tensor


_OURS = {Argument, Deferred, ModuleArgument, float}


@lru_cache(64)
def _number(value: float) -> Tensor:
    return torch.tensor(value, dtype=torch.float64, device="cpu")


def _rebuilt(item: Any, tensors: Iterator[Tensor], done: dict[int, Any], swaps: ExitStack) -> Any:
    if type(item) is float:
        return next(tensors)
    if not isinstance(item, Deferred | Argument | Tensor | ModuleArgument):
        return item
    if id(item) not in done:
        if isinstance(item, Deferred):
            done[id(item)] = item.function(*[_rebuilt(x, tensors, done, swaps) for x in item.arguments])
        elif isinstance(item, ModuleArgument):
            done[id(item)] = swaps.enter_context(item.holding([next(tensors) for _ in item.inputs]))
        else:
            done[id(item)] = next(tensors)
    return done[id(item)]
