"""A torch module as an argument of kernels. Its tensors are inputs, and its other state is compiled in."""

import types
from collections.abc import Collection, Hashable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
from torch import Tensor, nn

from tvtorch.kernels.graph import Untraceable
from tvtorch.kernels.layout import Argument, Layout

_BOOKKEEPING = vars(nn.Module()).keys() - {"training", "_forward_hooks", "_forward_pre_hooks"}
# Packages whose functions and classes do not change while a program runs.
_SETTLED = ("builtins", "abc", "typing", "functools", "numpy", "torch", "tvtorch")
PLAIN = (type(None), bool, int, float, str, bytes)
_DEPTH = 8


class ModuleArgument:
    """The `value` as it is now. Its tensors are the same everywhere, but for the `fields`, (E,) or (Q, E)."""

    def __init__(self, value: nn.Module, fields: Collection[Tensor] = ()) -> None:
        self.value, self._fields = value, {id(field) for field in fields}

    @cached_property
    def _survey(self) -> "_Survey":
        return _Survey(self.value)

    @property
    def key(self) -> Hashable:
        return self._survey.key

    @cached_property
    def inputs(self) -> list[Argument]:
        tensors = [table[name] for table, name in self._survey.places]
        spread = {1: Layout.CELLS, 2: Layout.POINTS}
        return [Argument(x, spread[x.dim()] if id(x) in self._fields else Layout.UNIFORM) for x in tensors]

    @contextmanager
    def holding(self, tensors: Sequence[Tensor]) -> Iterator[nn.Module]:
        """The module with other tensors in the place of its `inputs`. It is left as it was found."""
        survey = _Survey(self.value)
        attributes = [dict(vars(module)) for module in survey.modules]
        own = [table[name] for table, name in survey.places]
        try:
            for (table, name), tensor in zip(survey.places, tensors, strict=True):
                table[name] = tensor
            yield self.value
            untouched = all(table[k] is x for (table, k), x in zip(survey.places, tensors, strict=True))
            if not untouched or _Survey(self.value).key != survey.key:
                raise Untraceable("it changes its own state")
        finally:
            for (table, name), tensor in zip(survey.places, own, strict=True):
                table[name] = tensor
            for module, before in zip(survey.modules, attributes, strict=True):
                vars(module).clear()
                vars(module).update(before)


class _Survey:
    """The `modules` within one, the `places` of their tensors, and a `key` for all else that they read."""

    def __init__(self, root: nn.Module) -> None:
        self.modules: list[nn.Module] = []
        self.places: list[tuple[dict[str, Any], str]] = []
        self._seen: dict[int, int] = {}
        self.key = self._describe(root, _DEPTH)

    def _describe(self, value: Any, depth: int) -> Hashable:
        if isinstance(value, PLAIN):
            return value
        if isinstance(value, Tensor):
            return value.shape, value.detach().cpu().numpy().tobytes()
        if isinstance(value, np.ndarray | np.generic):
            return value.shape, value.tobytes()
        if isinstance(value, dict):
            return tuple((k, self._describe(x, depth - 1)) for k, x in value.items()) if depth > 0 else None
        if isinstance(value, list | tuple):
            return tuple(self._describe(x, depth - 1) for x in value) if depth > 0 else None
        if isinstance(value, set):
            return frozenset(value)
        if id(value) in self._seen:
            return "seen", self._seen[id(value)]
        self._seen[id(value)] = len(self._seen)
        if isinstance(value, nn.Module):
            return self._module(value)
        if isinstance(value, type | types.FunctionType):
            return value if is_settled(value) else (value.__qualname__, self._definition(value, depth))
        if isinstance(value, types.ModuleType | types.BuiltinFunctionType):
            return value
        within = [getattr(value, name, None) for name in ("__dict__", "__func__", "fget", "args", "keywords")]
        return self._describe(type(value), depth), self._describe(within, depth)

    def _module(self, module: nn.Module) -> Hashable:
        self.modules.append(module)
        state = {k: x for k, x in vars(module).items() if k not in _BOOKKEEPING} | module._modules
        for table in (module._parameters, module._buffers):
            for name, tensor in table.items():
                is_input = tensor is not None and tensor.is_floating_point()
                state[name] = "input" if is_input else tensor
                if is_input:
                    self.places.append((table, name))
        return self._describe(type(module), _DEPTH), self._describe(state, _DEPTH)

    def _definition(self, value: type | types.FunctionType, depth: int) -> Hashable:
        """Of a user's class or function: its code, and the attributes, closures and globals that it names."""
        if isinstance(value, type):
            members = {k: x for k, x in vars(value).items() if k == "__call__" or not k.startswith("__")}
            return self._describe([value.__bases__, members], depth + 1)
        names = set(_names(value.__code__))
        read = {name: value.__globals__[name] for name in sorted(names & value.__globals__.keys())}
        for prefix, module in list(read.items()):
            if isinstance(module, types.ModuleType) and module.__name__.partition(".")[0] not in _SETTLED:
                read |= {f"{prefix}.{k}": vars(module)[k] for k in sorted(names & vars(module).keys())}
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        return value.__code__, self._describe([read, cells, value.__defaults__], depth + 1)


def is_settled(definition: Any) -> bool:
    return (definition.__module__ or "").partition(".")[0] in _SETTLED


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)
