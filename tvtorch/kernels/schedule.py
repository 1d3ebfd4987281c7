"""Which loop each node of a graph is computed in.

For each few cells, a kernel runs over their Gauss points once for every round of sums over the cell, and
once more for its results.
"""

from collections.abc import Iterable

from tvtorch.kernels.graph import CELL, POINT, UNIFORM, Graph, Node


class Schedule:
    """`once` comes before all cells. Then come `before[k]` and the loop `inside[k]`, which yields `sums[k]`.

    The nodes that are `kept` are needed by a later loop than their own. Inputs are read where they are used.
    """

    def __init__(self, graph: Graph, results: Iterable[Node]) -> None:
        results = list(results)
        last = max((node.stage for node in results), default=0)
        first_use, last_use = dict.fromkeys(results, last), dict.fromkeys(results, last)
        for node in reversed(graph.variables.values()):
            if node in first_use:
                loop = node.stage - 1 if node.operation == "total" else first_use[node]
                for operand in node.operands:
                    first_use[operand] = min(first_use.get(operand, last), loop)
                    last_use[operand] = max(last_use.get(operand, 0), loop)

        self.once: list[Node] = []
        self.before, self.inside, self.sums = ([list[Node]() for _ in range(last + 1)] for _ in range(3))
        self.kept: dict[Node, int] = {}
        for node in graph.variables.values():
            if node not in first_use or node.operation == "input":
                continue
            if node.operation == "total":
                self.sums[node.stage - 1].append(node)
            elif node.level == UNIFORM:
                self.once.append(node)
            elif node.level == CELL:
                self.before[node.stage].append(node)
            else:
                self.inside[first_use[node]].append(node)
            if node.level == POINT and last_use[node] > first_use[node]:
                self.kept[node] = len(self.kept)
        self.used, self.size = first_use.keys(), len(first_use)
