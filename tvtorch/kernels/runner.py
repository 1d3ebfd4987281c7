"""Runs kernels: compiled where that pays and is possible, and else as the torch code that they are."""

import os
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from tvtorch.errors import require_choice
from tvtorch.kernels import machine
from tvtorch.kernels.arguments import Call, value_of
from tvtorch.kernels.graph import Untraceable
from tvtorch.kernels.layout import Layout, Port
from tvtorch.kernels.program import Program, Trace, agrees, lanes_for
from tvtorch.kernels.task import Task

MODES = ("auto", "eager", "compiled")
# Compiling takes as long as this many eager steps on a tiny mesh would lose. Both grow alike with the
# material's operations. At this size, an eager step loses twice as much.
_BREAK_EVEN, _DOUBLING_SIZE = 150, 20_000
# The first steps have no earlier ones to start from, which costs as much as this many further ones.
_START = 10
# A job whose operations change more often than this has state that kernels cannot follow.
_VERSIONS = 8
_REMEMBERED = 256

_programs: dict[Hashable, Program] = {}


class Kernel(NamedTuple):
    """A `function` of some cells, and the layouts of its `results`.

    Among its arguments are a connectivity and a table. It treats all points alike and apart, except through
    `cell_sum` and in the sums that its results are.
    """

    function: Callable[..., Sequence[Tensor]]
    results: tuple[Layout, ...]


def kernel(*results: Layout) -> Callable[[Callable[..., Sequence[Tensor]]], Kernel]:
    return partial(Kernel, results=results)


class Runner:
    """For a run of about `steps` steps on cells whose Gauss points times nodes add up to `size`.

    A step takes `effort` times the usual work.
    It is `enabled` if compiling pays. Neither the clock nor the cache has a say, so results repeat exactly.
    """

    def __init__(self, steps: float, size: int, device: torch.device, effort: float = 1) -> None:
        self._mode = os.environ.get("TVTORCH_KERNELS") or "auto"
        require_choice("the environment variable TVTORCH_KERNELS", self._mode, MODES)
        self._size, self._on_cpu, self.enabled = size, device.type == "cpu", False
        self._effort = effort
        self.obstacles: set[str] = set()  # why kernels that were worth compiling run eagerly
        self._checked: dict[Hashable, Program | None] = {}
        self._versions: Counter[Hashable] = Counter()
        self.expect(steps)

    def expect(self, steps: float) -> None:
        """Reckon with at least this many `steps` in all."""
        loss = (self._effort * steps + _START) * (1 + self._size / _DOUBLING_SIZE)
        pays = self._mode == "compiled" or loss > _BREAK_EVEN
        if pays and self._on_cpu and self._mode != "eager" and not self.enabled:
            self.enabled = machine.is_available()

    @property
    def path(self) -> str:
        """Which has run: "eager", "compiled", or "mixed" if some kernels could not be compiled."""
        if not any(self._checked.values()):
            return "eager"
        return "mixed" if self.obstacles else "compiled"

    def __call__(self, kernel: Kernel, *arguments: Any) -> Sequence[Tensor]:
        if self.enabled:
            call = Call(kernel.function, arguments)
            task = Task(kernel.function, call.key, call, call.inputs, kernel.results)
            if program := self._program(task):
                tensors = [argument.value for argument in task.inputs]
                if torch.is_grad_enabled() and any(x.requires_grad for x in tensors):
                    return _Differentiable.apply(self, program, task, *tensors)
                return program(task)
        return kernel.function(*map(value_of, arguments))

    def run(self, task: Task) -> Sequence[Tensor]:
        program = self._program(task)
        return program(task) if program else task.eagerly()

    def _program(self, task: Task) -> Program | None:
        ports = tuple([Port.of(tensor, layout) for tensor, layout, _ in task.inputs])
        key = task.name, task.key, ports, tuple(task.first(Layout.TABLE).shape), lanes_for(task)
        with suppress(KeyError):
            return self._checked[key]
        job = task.name, task.first(Layout.CONNECTIVITY).data_ptr()
        if self._versions[job] >= _VERSIONS:
            self.obstacles.add("its state keeps changing")
            return None
        self._versions[job] += 1
        self._checked[key] = None
        try:
            with torch.no_grad():
                self._checked[key] = _built(key, task)
        except Exception as error:  # If the function itself is at fault, the eager path says so.
            self.obstacles.add(str(error).partition("\n")[0])
        return self._checked[key]


def _built(key: Hashable, task: Task) -> Program:
    program = _programs.get(key) or Program.recall(key)
    if program is None or not agrees(program, task):
        if not agrees(program := Program.of(Trace(task)), task):
            raise Untraceable("its trace gives other results")
        program.keep(key)
    if len(_programs) >= _REMEMBERED:
        del _programs[next(iter(_programs))]
    _programs[key] = program
    return program


class _Differentiable(torch.autograd.Function):
    """The backward pass of a kernel is a kernel too."""

    @staticmethod
    def forward(
        ctx: Any, runner: Runner, program: Program, task: Task, *tensors: Tensor
    ) -> tuple[Tensor, ...]:
        ctx.runner, ctx.task = runner, task
        ctx.set_materialize_grads(False)
        results = program(task)
        ctx.mark_non_differentiable(
            *(x for x, k in zip(results, task.results, strict=False) if k is Layout.LEAST)
        )
        return tuple(results)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, *gradients: Tensor | None) -> tuple[Tensor | None, ...]:
        wanted = ctx.needs_input_grad[3:]
        found = iter(ctx.runner.run(ctx.task.adjoint(wanted, gradients)))
        return None, None, None, *(next(found) if w else None for w in wanted)
