"""Sums of cell values into nodes or matrix entries. The only place that knows about torch-scatter."""

from collections.abc import Callable
from functools import cache, cached_property

import torch
from torch import Tensor


@cache
def segment_sum() -> Callable[[Tensor, Tensor], Tensor] | None:
    """torch-scatter's `segment_csr`, whose sums are reproducible on CUDA, if it is installed."""
    try:
        from torch_scatter import segment_csr
    except (ImportError, OSError):
        return None
    return segment_csr


class Scatter:
    """A fixed map from M local slots to global ones, given as `index` (M,)."""

    def __init__(self, index: Tensor) -> None:
        self.index = index

    def gather(self, source: Tensor) -> Tensor:
        """Rows (n, size) to (n, M)."""
        return source.gather(1, self.index.expand(len(source), -1))

    def add(self, target: Tensor, values: Tensor) -> None:
        """Add `values` (n, M) into `target` (n, size)."""
        index = self.index
        if segment_csr := segment_sum():
            order, index, pointers = self._segments
            values = segment_csr(values.gather(1, order.expand_as(values)), pointers[None])
        target.scatter_add_(1, index.expand_as(values), values)

    @cached_property
    def _segments(self) -> tuple[Tensor, Tensor, Tensor]:
        ordered, order = self.index.sort(stable=True)
        targets, counts = ordered.unique_consecutive(return_counts=True)
        return order, targets, torch.cat([counts.new_zeros(1), counts.cumsum(0)])
