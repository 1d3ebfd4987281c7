"""A task's function as machine code: traced at one point of one cell, and run over all of them."""

import json
import math
from collections.abc import Hashable, Sequence

import numpy as np
import torch
from torch import Tensor

from tvtorch.kernels import cache, machine
from tvtorch.kernels.graph import CELL, POINT, UNIFORM, Graph
from tvtorch.kernels.layout import Layout, Port
from tvtorch.kernels.loops import Loops
from tvtorch.kernels.naming import lasting_name
from tvtorch.kernels.schedule import Schedule
from tvtorch.kernels.task import Task
from tvtorch.kernels.tracing import Tracer

_LEVELS = {Layout.UNIFORM: UNIFORM, Layout.CELLS: CELL, Layout.NODES: CELL}
# Operations on single numbers that are worth waking a further thread for.
_THREAD_WORK = 200_000


def lanes_for(task: Task) -> int:
    """No more than there are cells."""
    return min(machine.lanes(), 1 << task.first(Layout.CONNECTIVITY).shape[1].bit_length() - 1)


class Trace:
    """The graph of a task."""

    def __init__(self, task: Task) -> None:
        self._graph, self._lanes = Graph(), lanes_for(task)
        self._ports = [Port.of(tensor, layout) for tensor, layout, _ in task.inputs]
        self.points, self._nodes = task.first(Layout.TABLE).shape[-2], len(task.first(Layout.CONNECTIVITY))
        tracer = Tracer(self._graph)
        inputs = [self._stand_in(tracer, number, port) for number, port in enumerate(self._ports)]
        with np.errstate(all="ignore"), torch.no_grad(), tracer:
            results = task.function(inputs)
        self.shapes = [tuple(x.shape) for x in results]
        self._results = [
            (layout, list(tracer.nodes(x).flat)) for layout, x in zip(task.results, results, strict=False)
        ]
        self.schedule = Schedule(self._graph, (node for _, nodes in self._results for node in nodes))

    def text(self) -> str:
        return Loops(self._graph, self.schedule, self._ports, self._results, self.points, self._lanes).text

    def _stand_in(self, tracer: Tracer, number: int, port: Port) -> Tensor:
        if port.layout is Layout.CONNECTIVITY:
            return torch.arange(self._nodes, device="cpu")[:, None]
        shape = (self._nodes, *port.shape[1:]) if port.layout is Layout.NODES else port.shape
        level = _LEVELS.get(port.layout, POINT)
        nodes = [self._graph.input((number, k), level) for k in range(math.prod(shape))]
        return tracer.tensor(np.array(nodes, object).reshape(shape))


class Program:
    """Gives the results of any task with the key and the ports of the traced one."""

    def __init__(self, code: bytes, shapes: Sequence[Sequence[int]], points: int, work: int) -> None:
        self._code, self._shapes, self._points, self._work = code, shapes, points, work
        self._routine = machine.Routine(code)

    @classmethod
    def of(cls, trace: Trace) -> "Program":
        work = trace.schedule.size * trace.points
        return cls(machine.machine_code(trace.text()), trace.shapes, trace.points, work)

    @classmethod
    def recall(cls, key: Hashable) -> "Program | None":
        """The program that any process has kept for this `key`, which saves tracing it."""
        stored = cache.read(f"{machine.identity()}\n{name}") if (name := lasting_name(key)) else None
        if stored is None:
            return None
        heading, _, code = stored.partition(b"\n")
        return cls(code, *json.loads(heading))

    def keep(self, key: Hashable) -> None:
        if name := lasting_name(key):
            heading = json.dumps([self._shapes, self._points, self._work]).encode()
            cache.write(f"{machine.identity()}\n{name}", heading + b"\n" + self._code)

    def __call__(self, task: Task) -> list[Tensor]:
        links = task.first(Layout.CONNECTIVITY)
        count = links.shape[1]
        inputs = [_dense(tensor, layout) for tensor, layout, _ in task.inputs]
        layouts = list(zip(task.results, self._shapes, strict=False))
        arrays = [torch.empty(self._shape(*x, count), dtype=torch.float64, device="cpu") for x in layouts]
        threads = min(torch.get_num_threads(), 1 + count * self._work // _THREAD_WORK)
        self._routine([count, *(x.data_ptr() for x in inputs + arrays)], threads)
        return [_reduced(x, layout, task) for x, (layout, _) in zip(arrays, layouts, strict=True)]

    def _shape(self, layout: Layout, shape: Sequence[int], count: int) -> tuple[int, ...]:
        if layout is Layout.POINTS:
            return *shape[:-2], self._points, count
        return (*shape[:-1], count) if layout is Layout.CELLS else (*shape, count)


def _dense(tensor: Tensor, layout: Layout) -> Tensor:
    dtype = torch.int64 if layout is Layout.CONNECTIVITY else torch.float64
    return (tensor if tensor.dtype is dtype else tensor.to(dtype)).contiguous()


def _reduced(array: Tensor, layout: Layout, task: Task) -> Tensor:
    """From the results of each cell. NumPy's sums do not depend on the number of threads."""
    if layout is Layout.UNIFORM:
        return torch.from_numpy(np.asarray(array.numpy(force=True).sum(-1)))
    if layout is Layout.NODES:
        field = array.new_zeros(len(task.first(Layout.NODES)), *array.shape[1:-1])
        return field.index_add_(
            0, task.first(Layout.CONNECTIVITY).flatten(), array.movedim(-1, 1).flatten(0, 1)
        )
    return array.amin(-1) if layout is Layout.LEAST else array


def agrees(program: Program, task: Task) -> bool:
    """Whether it gives what torch gives, on a few cells."""
    sample = task.sample()
    expected, found = sample.eagerly(), program(sample)
    if all(_excess(x, y) <= 0 for x, y in zip(expected, found, strict=True)):
        return True
    # Terms may cancel and leave round-off alone, which a slight change of the inputs shows.
    shaken = task.sample(1 + 1e-9).eagerly()
    return all(_excess(x, y) <= 10 * _excess(x, z) for x, y, z in zip(expected, found, shaken, strict=True))


def _excess(expected: Tensor, found: Tensor) -> float:
    """How much of the greatest difference is beyond round-off."""
    if expected.shape != found.shape:
        return math.inf
    finite = expected.isfinite()
    error = (found - expected).where(finite, 0).abs().nan_to_num(math.inf, math.inf).max()
    return max((error - 1e-9 * expected.where(finite, 0).abs().max()).item(), 0)
