"""Arithmetic on single numbers, recorded as a graph that holds each expression once."""

import math
import operator
from collections.abc import Callable, Hashable, Iterable
from typing import Any

# What a value varies with. Each is computed in the outermost loop that it can be.
UNIFORM, CELL, POINT = range(3)

# A traced tensor holds a node as one of these numbers, far above any of physics. So torch itself can
# slice, stack and overwrite nodes, and all that is left to record is arithmetic.
_FIRST_HANDLE, _SPACING = 2.0**1000, 2.0**960
# From this many entries, a table in memory is faster than to compare with each index.
_TABLE = 6
COMPARISONS: dict[str, Callable[[float, float], bool]] = {
    "lt": operator.lt,
    "le": operator.le,
    "eq": operator.eq,
}


class Untraceable(Exception):
    """The function does something that a kernel cannot."""


class Node:
    """The result of `operation` on `operands`. Its `stage` counts the sums over the cell that it awaits."""

    __slots__ = ("graph", "handle", "level", "operands", "operation", "stage")

    def __init__(self, graph: "Graph", operation: str, operands: tuple["Node", ...], handle: float) -> None:
        self.graph, self.operation, self.operands, self.handle = graph, operation, operands, handle
        self.level, self.stage = UNIFORM, 0
        for operand in operands:
            if operand.level > self.level:
                self.level = operand.level
            if operand.stage > self.stage:
                self.stage = operand.stage

    @property
    def is_constant(self) -> bool:
        """If so, its handle is its value."""
        return self.operation == "constant"

    def apply(self, operation: str) -> "Node":
        return self.graph.node(operation, self)

    def __add__(self, other: "Operand") -> "Node":
        a, b = self._sorted(other)
        if a.operation == "constant":
            if b.is_constant:
                return self.graph.of(a.handle + b.handle)
            if a.handle == 0:
                return b
        if a.operation == "neg" and b.operation == "neg":
            return -(a.operands[0] + b.operands[0])
        if b.operation == "neg" and b.operands[0] is a:
            return self.graph.of(0.0)
        return 2 * a if a is b else self.graph.node("add", a, b)

    def __mul__(self, other: "Operand") -> "Node":
        a, b = self._sorted(other)
        if a.operation == "constant":
            if b.is_constant:
                return self.graph.of(a.handle * b.handle)
            if a.handle in (0, 1):
                return b if a.handle else a
            if a.handle < 0:
                return -(-a * b)
            if b.operation == "mul" and b.operands[0].is_constant:
                return a * b.operands[0] * b.operands[1]
        if a.operation == "neg":
            return -(a.operands[0] * b)
        return -(a * b.operands[0]) if b.operation == "neg" else self.graph.node("mul", a, b)

    def __neg__(self) -> "Node":
        if self.is_constant:
            return self.graph.of(-self.handle)
        return self.operands[0] if self.operation == "neg" else self.apply("neg")

    def reciprocal(self) -> "Node":
        if self.is_constant:
            return self.graph.of(1 / self.handle if self.handle else math.inf)
        return -self.operands[0].reciprocal() if self.operation == "neg" else self.apply("reciprocal")

    def __sub__(self, other: "Operand") -> "Node":
        return self + -other

    def __rsub__(self, other: float) -> "Node":
        return -self + other

    def __truediv__(self, other: "Operand") -> "Node":
        # Derivatives divide by the same few numbers many times, and a division costs ten products.
        return self * self.graph.of(other).reciprocal()

    def __rtruediv__(self, other: float) -> "Node":
        return self.reciprocal() * other

    __radd__, __rmul__ = __add__, __mul__

    def __abs__(self) -> "Node":
        return self.graph.of(abs(self.handle)) if self.is_constant else self.apply("fabs")

    def __lt__(self, other: "Operand") -> "Node":
        return self.graph.choice("lt", self, other, 1.0, 0.0)

    def __le__(self, other: "Operand") -> "Node":
        return self.graph.choice("le", self, other, 1.0, 0.0)

    def __gt__(self, other: "Operand") -> "Node":
        return self.graph.of(other) < self

    def __ge__(self, other: "Operand") -> "Node":
        return self.graph.of(other) <= self

    def equals(self, other: "Operand") -> "Node":
        return self.graph.choice("eq", self, other, 1.0, 0.0)

    def choose(self, true: "Operand", false: "Operand") -> "Node":
        """One or the other, by this truth value. Truth values are the numbers 1 and 0."""
        if self.operation in COMPARISONS and [x.handle for x in self.operands[2:]] == [1, 0]:
            return self.graph.choice(self.operation, self.operands[0], self.operands[1], true, false)
        return self.graph.choice("eq", self, 0.0, false, true)

    def pick(self, choices: Iterable["Operand"]) -> "Node":
        """The one of the `choices` that has this index, or 0 if none has."""
        entries, result = list(map(self.graph.of, choices)), self.graph.of(0.0)
        count = len(entries)
        if count >= _TABLE and self.level > UNIFORM and all(entry.level == UNIFORM for entry in entries):
            index = (self >= 0).choose((self < count).choose(self, count), count)
            return self.graph.node("lookup", index, *entries, result)
        for k, entry in enumerate(entries):
            result = self.equals(k).choose(entry, result)
        return result

    def total(self) -> "Node":
        """The sum over the Gauss points of the cell."""
        if self.is_constant and not self.handle:
            return self
        node = self.apply("total")
        node.level, node.stage = CELL, self.stage + 1
        return node

    def __bool__(self) -> bool:
        raise Untraceable("it branches on a value")

    def _sorted(self, other: "Operand") -> tuple["Node", "Node"]:
        """Constants first, and then the older node, so that a + b and b + a are one."""
        if not isinstance(other, Node):
            other = self.graph.of(other)
        return (self, other) if self.handle <= other.handle else (other, self)


Operand = Node | float


class Graph:
    """`variables` maps handles to the nodes that are not constant, each after its operands."""

    def __init__(self) -> None:
        self.variables: dict[float, Node] = {}
        self.sources: dict[Node, Any] = {}  # where each input is read from
        self._known: dict[Hashable, Node] = {}

    def of(self, value: Operand) -> Node:
        """The node for a handle or for a plain number."""
        if isinstance(value, Node):
            return value
        node = self._known.get(value)
        if node is None:
            if not abs(value) < _FIRST_HANDLE:
                # Infinities and their like would not sort before the handles, so they are not folded.
                node = self._known[value] = self.input(float(value), UNIFORM)
            else:
                node = self._known[value] = Node(self, "constant", (), float(value))
        return node

    def input(self, source: Any, level: int) -> Node:
        node = self._new("input", ())
        node.level, self.sources[node] = level, source
        return node

    def node(self, operation: str, *operands: Node) -> Node:
        node = self._known.get(key := (operation, operands))
        if node is None:
            node = self._known[key] = self._new(operation, operands)
        return node

    def choice(self, comparison: str, *operands: Operand) -> Node:
        """For the operands (a, b, true, false): `true` where a and b compare so, and else `false`."""
        a, b, true, false = map(self.of, operands)
        if a.is_constant and b.is_constant:
            return true if COMPARISONS[comparison](a.handle, b.handle) else false
        return true if true is false else self.node(comparison, a, b, true, false)

    def _new(self, operation: str, operands: tuple[Node, ...]) -> Node:
        handle = _FIRST_HANDLE + len(self.variables) * _SPACING
        node = self.variables[handle] = self._known[handle] = Node(self, operation, operands, handle)
        return node
