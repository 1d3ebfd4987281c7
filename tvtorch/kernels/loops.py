"""The loops over cells and Gauss points that compute a graph.

The function's words are the threads' counter, E, and the address of each input and each result. A result
is an array (components, Q, E) if it is at the points, and else (components, E), summed over each cell.
"""

import math
from collections.abc import Sequence

from tvtorch.kernels.assembler import Assembler
from tvtorch.kernels.graph import POINT, Graph, Node, Untraceable
from tvtorch.kernels.layout import Layout, Port
from tvtorch.kernels.schedule import Schedule

# Cells that a thread takes at a time: whole cache lines, and few enough to even out the threads' work.
# Those with few Gauss points are quickly done, so they need a longer run for fetching ahead to pay.
_SHARE, _LONG_SHARE = 128, 512
# How many cells ahead to fetch. A kernel reads more rows at once than the processor would follow by itself.
_AHEAD = 16
_STACK_BYTES = 2**19


class Loops:
    """Each input of the `graph` has the source (number among the `inputs`, component)."""

    def __init__(
        self,
        graph: Graph,
        schedule: Schedule,
        inputs: Sequence[Port],
        results: Sequence[tuple[Layout, Sequence[Node]]],
        points: int,
        lanes: int,
    ) -> None:
        self._graph, self._schedule, self._inputs, self._points = graph, schedule, inputs, points
        self._code = code = Assembler(lanes)
        self._links = [port.layout for port in inputs].index(Layout.CONNECTIVITY)
        self._nodes, self._stack = inputs[self._links].shape[0], 0
        self._count = code.word(1)
        self._arrays = [code.word(2 + k, "ptr") for k in range(len(inputs) + len(results))]
        read = {
            source[0]
            for node, source in graph.sources.items()
            if node in schedule.used and isinstance(source, tuple)
        }
        self._gathered = {
            k: self._reserve(self._nodes * math.prod(port.shape))
            for k, port in enumerate(inputs)
            if port.layout is Layout.NODES and k in read
        }
        self._kept = self._reserve(points * len(schedule.kept))
        self._sums = self._reserve(max(map(len, schedule.sums)))
        self._results = [
            (layout, nodes, array, "" if layout is Layout.POINTS else self._reserve(len(nodes)))
            for (layout, nodes), array in zip(results, self._arrays[len(inputs) :], strict=True)
        ]
        self._names: dict[Node, str] = {}  # of values that hold until the next cells
        self._local: dict[Node, str] = {}  # of values that hold in this loop only

        self._compute(schedule.once, self._names)
        self._tables = {node: self._table(node) for node in schedule.used if node.operation == "lookup"}
        size = _LONG_SHARE if points <= 4 else _SHARE
        with code.shares(self._count, size) as share, code.loop(*share, lanes) as cell:
            # The last cells overlap those before them, and write the same results again.
            self._cell = code.least(cell, code.let(f"sub i64 {self._count}, {lanes}"))
            self._gather()
            for stage in range(len(schedule.inside)):
                self._run_over_points(stage)
            self._write_sums()
        self.text = code.text()

    def _reserve(self, count: int) -> str:
        self._stack += count * self._code.lanes * 8
        if self._stack > _STACK_BYTES:
            raise Untraceable("it is too large")
        return self._code.let(f"alloca {self._code.real}, i64 {count}")

    def _slot(self, stack: str, index: int | str) -> str:
        return self._code.at(stack, index, self._code.real)

    def _table(self, lookup: Node) -> str:
        stack = self._reserve(len(lookup.operands) - 1)
        for k, entry in enumerate(lookup.operands[1:]):
            self._code.store(self._value(entry), self._slot(stack, k))
        return stack

    def _row(self, array: str, row: int | str) -> str:
        """Where the present cells are in a row of an array (…, E)."""
        return self._code.at(array, self._code.index(row, self._count, self._cell))

    def _gather(self) -> None:
        code = self._code
        with code.loop(0, self._nodes) as a:
            row = self._row(self._arrays[self._links], a)
            nodes = code.let(f"load {code.whole}, ptr {row}, align 8")
            code.prefetch(code.at(row, _AHEAD))
            for k, stack in self._gathered.items():
                width = math.prod(self._inputs[k].shape)
                starts = code.let(f"mul {code.whole} {nodes}, splat (i64 {width})")
                for i in range(width):
                    values = code.gather(code.at(self._arrays[k], i), starts)
                    code.store(values, self._slot(stack, code.index(a, width, i)))

    def _run_over_points(self, stage: int) -> None:
        code, schedule = self._code, self._schedule
        sums, last = schedule.sums[stage], stage == len(schedule.inside) - 1
        self._local = {}
        self._compute(schedule.before[stage], self._names)
        self._fill(self._sums, len(sums), 0.0)
        for layout, nodes, _, stack in self._results if last else ():
            if stack:
                self._fill(stack, len(nodes), math.inf if layout is Layout.LEAST else 0.0)
        self._local = {}
        with code.loop(0, self._points) as self._point:
            self._kept_here = self._slot(self._kept, code.index(self._point, len(schedule.kept)))
            self._compute(schedule.inside[stage], self._local)
            for k, node in enumerate(sums):
                self._accumulate("add", node.operands[0], self._slot(self._sums, k))
            for layout, nodes, array, stack in self._results if last else ():
                for k, node in enumerate(nodes):
                    if layout is Layout.POINTS:
                        code.store(self._value(node), self._at_point(array, k))
                    else:
                        operation = "minimum" if layout is Layout.LEAST else "add"
                        self._accumulate(operation, node, self._slot(stack, k))
        for k, node in enumerate(sums):
            self._names[node] = code.load(self._slot(self._sums, k))

    def _write_sums(self) -> None:
        for _, nodes, array, stack in self._results:
            if stack and len(nodes):
                with self._code.loop(0, len(nodes)) as k:
                    self._code.store(self._code.load(self._slot(stack, k)), self._row(array, k))

    def _fill(self, stack: str, count: int, value: float) -> None:
        if count:
            with self._code.loop(0, count) as k:
                self._code.store(self._code.constant(value), self._slot(stack, k))

    def _accumulate(self, operation: str, node: Node, slot: str) -> None:
        self._code.store(self._code.compute(operation, self._code.load(slot), self._value(node)), slot)

    def _compute(self, nodes: Sequence[Node], names: dict[Node, str]) -> None:
        for node in nodes:
            if node.operation == "lookup":
                names[node] = self._code.look_up(self._tables[node], self._value(node.operands[0]))
            else:
                names[node] = self._code.compute(node.operation, *map(self._value, node.operands))
            if node in self._schedule.kept:
                self._code.store(names[node], self._slot(self._kept_here, self._schedule.kept[node]))

    def _value(self, node: Node) -> str:
        name = self._local.get(node) or self._names.get(node)
        if name:
            return name
        if node.is_constant:
            name = self._code.constant(node.handle)
        elif node.operation == "input":
            name = self._read(self._graph.sources[node])
        else:
            assert node.level == POINT
            name = self._code.load(self._slot(self._kept_here, self._schedule.kept[node]))
        self._local[node] = name
        return name

    def _read(self, source: tuple[int, int] | float) -> str:
        code = self._code
        if isinstance(source, float):
            return code.constant(source)
        number, k = source
        (layout, shape), array = self._inputs[number], self._arrays[number]
        if layout is Layout.UNIFORM:
            return code.spread(code.at(array, k))
        if layout is Layout.NODES:
            return code.load(self._slot(self._gathered[number], k))
        if layout is Layout.TABLE:
            row, column = divmod(k, shape[-1])
            here = code.at(array, code.index(self._point, shape[-1]))
            return code.spread(code.at(here, row * self._points * shape[-1] + column))
        place = self._at_point(array, k) if layout is Layout.POINTS else self._row(array, k)
        code.prefetch(code.at(place, _AHEAD))
        return code.load(place)

    def _at_point(self, array: str, k: int) -> str:
        return self._code.at(self._row(array, self._point), self._code.index(k * self._points, self._count))
