"""Runs kernels: compiled where that pays and is possible, and else as the torch code that they are."""

import os
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from tvtorch.errors import require_choice
from tvtorch.kernels.arguments import Call, value_of
from tvtorch.kernels.graph import Untraceable
from tvtorch.kernels.layout import Layout, Port
from tvtorch.kernels.program import Program, Trace, agrees, lanes_for
from tvtorch.kernels.task import Task

MODES = ("auto", "eager", "compiled")
# Rough costs in seconds. An operation of torch takes a fixed time and a time for each number. Tracing and
# checking it, and compiling its arithmetic, are paid once.
_EAGER_OPERATION, _EAGER_NUMBER, _TRACED_OPERATION, _COMPILED_NODE = 5e-6, 1.5e-9, 1e-4, 1.5e-4
# What the eager path must cost for each operation in all steps, for loading LLVM to be worth it.
_WORTHWHILE = 4e-4
# A job whose operations change more often than this has state that kernels cannot follow.
_VERSIONS = 3
_REMEMBERED = 256

_programs: dict[Hashable, Program] = {}


class Kernel(NamedTuple):
    """A `function` of some cells, the layouts of its `results`, and how often a step `uses` it.

    Among its arguments are a connectivity and a table. It treats all points alike and apart, except through
    `cell_sum` and in the sums that its results are.
    """

    function: Callable[..., Sequence[Tensor]]
    results: tuple[Layout, ...]
    uses: float


def kernel(*results: Layout, uses: float = 1.0) -> Callable[[Callable[..., Sequence[Tensor]]], Kernel]:
    return partial(Kernel, results=results, uses=uses)


class Runner:
    """For a run of about `steps` steps on `points` Gauss points.

    Which path runs depends on those alone, and not on the clock or the cache, so that results repeat exactly.
    """

    def __init__(self, steps: float, points: int, device: torch.device) -> None:
        mode = os.environ.get("TVTORCH_KERNELS") or "auto"
        require_choice("the environment variable TVTORCH_KERNELS", mode, MODES)
        self._steps, self._points, self._forced = steps, points, mode == "compiled"
        self._cost = steps * (_EAGER_OPERATION + points * _EAGER_NUMBER)
        self.enabled = device.type == "cpu" and mode != "eager" and (self._forced or self._cost > _WORTHWHILE)
        self.obstacles: set[str] = set()  # why kernels that were worth compiling run eagerly
        self._checked: dict[Hashable, Program | None] = {}
        self._versions: Counter[Hashable] = Counter()

    @property
    def path(self) -> str:
        """Which has run: "eager", "compiled", or "mixed" if some kernels could not be compiled."""
        if not any(self._checked.values()):
            return "eager"
        return "mixed" if self.obstacles else "compiled"

    def __call__(self, kernel: Kernel, *arguments: Any) -> Sequence[Tensor]:
        if self.enabled and (self._forced or kernel.uses * self._cost > _TRACED_OPERATION + _COMPILED_NODE):
            call = Call(kernel.function, arguments)
            task = Task(kernel.function, call.key, call, call.inputs, kernel.results)
            if program := self._program(task, kernel.uses):
                tensors = [argument.value for argument in task.inputs]
                if torch.is_grad_enabled() and any(x.requires_grad for x in tensors):
                    return _Differentiable.apply(self, program, task, *tensors)
                return program(task)
        return kernel.function(*map(value_of, arguments))

    def run(self, task: Task) -> Sequence[Tensor]:
        program = self._program(task, 1.0)
        return program(task) if program else task.eagerly()

    def _program(self, task: Task, uses: float) -> Program | None:
        ports = tuple(Port.of(tensor, layout) for tensor, layout, _ in task.inputs)
        key = task.name, task.key, ports, task.first(Layout.TABLE).shape, lanes_for(task)
        if (known := self._checked.get(key, False)) is not False:
            return known
        job = task.name, id(task.first(Layout.CONNECTIVITY))
        if self._versions[job] >= _VERSIONS:
            self.obstacles.add("its state keeps changing")
            return None
        self._versions[job] += 1
        self._checked[key] = None
        try:
            with torch.no_grad():
                self._checked[key] = self._built(key, task, uses)
        except Exception as error:  # If the function itself is at fault, the eager path says so.
            self.obstacles.add(str(error).partition("\n")[0])
        return self._checked[key]

    def _built(self, key: Hashable, task: Task, uses: float) -> Program | None:
        if key in _programs and agrees(_programs[key], task):
            return _programs[key]
        trace = Trace(task)
        size = trace.schedule.size
        eager = trace.operations * _EAGER_OPERATION + size * self._points * _EAGER_NUMBER
        if not self._forced and self._steps * uses * eager < size * _COMPILED_NODE:
            return None
        if not agrees(program := Program(trace), task):
            raise Untraceable("its trace gives other results")
        if len(_programs) >= _REMEMBERED:
            del _programs[next(iter(_programs))]
        _programs[key] = program
        return program


class _Differentiable(torch.autograd.Function):
    """The backward pass of a kernel is a kernel too."""

    @staticmethod
    def forward(ctx: Any, runner: Runner, program: Program, task: Task, *tensors: Tensor) -> tuple[Tensor, ...]:
        ctx.runner, ctx.task = runner, task
        ctx.set_materialize_grads(False)
        results = program(task)
        ctx.mark_non_differentiable(*(x for x, k in zip(results, task.results, strict=False) if k is Layout.LEAST))
        return tuple(results)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, *gradients: Tensor | None) -> tuple[Tensor | None, ...]:
        wanted = ctx.needs_input_grad[3:]
        found = iter(ctx.runner.run(ctx.task.adjoint(wanted, gradients)))
        return None, None, None, *(next(found) if w else None for w in wanted)
