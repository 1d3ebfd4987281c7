"""Sums of cell values into nodes and matrices, in an order that the number of threads does not change."""

from functools import cache

import torch
from torch import Tensor

from tvtorch.kernels import machine
from tvtorch.kernels.assembler import Assembler

# Cells taken together: they share the cache lines of the values, and mostly those of the target.
_TILE = 16
# Numbers that are worth a further thread. Each thread adds to nodes of its own, in runs of this many.
_THREAD_WORK, _RUN = 200_000, 64


def add_to_nodes(field: Tensor, values: Tensor, nodes: Tensor) -> None:
    """field[nodes[a, e], k] += values[k, a, e]."""
    width = values.numel() // nodes.numel()
    _add(_routine(1, width, len(nodes), 1), field, values, nodes, nodes, nodes, threads=1)


def add_to_matrix(matrix: Tensor, values: Tensor, nodes: Tensor, starts: Tensor, lengths: Tensor) -> None:
    """matrix[starts[a, b, e] + i lengths[a, e] + k] += values[i, k, a, b, e]."""
    width, count = round((values.numel() // starts.numel()) ** 0.5), len(nodes)
    threads = min(torch.get_num_threads(), 1 + values.numel() // _THREAD_WORK)
    _add(_routine(width, width, count, count), matrix, values, nodes, starts, lengths, threads=threads)


def _add(routine: machine.Routine, target: Tensor, values: Tensor, *indices: Tensor, threads: int) -> None:
    arrays = target, values.contiguous(), *indices
    routine([threads, indices[0].shape[-1], *(x.data_ptr() for x in arrays)], threads)


@cache
def _routine(height: int, width: int, rows: int, columns: int) -> machine.Routine:
    """For cells that each give `rows` × `columns` pieces of `height` × `width` numbers."""
    code = Assembler()
    threads, count = code.word(1), code.word(2)
    target, values, nodes, starts, lengths = (code.word(k, "ptr") for k in range(3, 8))

    def whole(array: str, index: str) -> str:
        return code.let(f"load i64, ptr {code.at(array, index)}")

    with code.shares(threads, 1) as (thread, _), code.loop(0, count, _TILE) as first:
        end = code.least(code.index(first, 1, _TILE), count)
        with code.loop(0, rows) as a, code.loop(first, end) as e:
            row = code.index(a, count, e)
            run = code.let(f"udiv i64 {whole(nodes, row)}, {_RUN}")
            owner = code.let(f"urem i64 {run}, {threads}") if columns > 1 else thread
            with code.when(code.let(f"icmp eq i64 {owner}, {thread}")), code.loop(0, columns) as b:
                entry = code.index(code.index(a, columns, b), count, e)
                start = code.index(whole(starts, entry), 1 if columns > 1 else width)
                for i in range(height):
                    line = code.at(target, code.index(whole(lengths, row), i, start) if i else start)
                    for k in range(width):
                        value = code.at(values, code.index((i * width + k) * rows * columns, count, entry))
                        place = code.at(line, k)
                        code.store(code.compute("add", code.load(place), code.load(value)), place)
    return machine.Routine(machine.machine_code(code.text()))
