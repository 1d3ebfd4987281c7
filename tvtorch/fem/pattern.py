"""The sparsity pattern of a mesh, built once, and the sum of cell matrices into it."""

import math
from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np
import torch
from scipy import sparse
from torch import Tensor

from tvtorch.fem.arrays import Indices
from tvtorch.fem.scatter import Scatter
from tvtorch.kernels.summation import add_to_matrix


class Pattern:
    """Which of `nodes` nodes share a row of any of the `connectivities` (E, A).

    Each such pair has a slot. For each slot, `row_start` and `row_length` give those of its first node.
    """

    def __init__(self, nodes: int, connectivities: Sequence[Indices], device: torch.device) -> None:
        members = np.concatenate([c.ravel() for c in connectivities])
        lengths = np.concatenate([[0], *(np.full(len(c), c.shape[1]) for c in connectivities)])
        incidence = sparse.csr_array(
            (np.ones(len(members), bool), members, lengths.cumsum()), shape=(len(lengths) - 1, nodes)
        )
        self.graph = incidence.T.tocsr() @ incidence
        self.graph.sort_indices()
        self.graph.data = np.arange(self.graph.nnz)
        self._device = device
        counts = np.diff(self.graph.indptr)
        self.row_start = torch.as_tensor(np.repeat(self.graph.indptr[:-1], counts), device=device).long()
        self.row_length = torch.as_tensor(np.repeat(counts, counts), device=device).long()

    def slots(self, connectivity: Indices) -> Scatter:
        """Where the entries (A·A·E,) of these cells' matrices belong."""
        rows, columns = np.broadcast_arrays(connectivity.T[:, None], connectivity.T[None])
        return Scatter(torch.as_tensor(self.graph[rows.ravel(), columns.ravel()], device=self._device))

    def entries(self, connectivity: Indices, n: int) -> Tensor:
        """Where the entries (n, n, A, A, E) of a few cells' matrices lie among the CSR values."""
        slots = self.slots(connectivity).index.view(-1, *connectivity.shape[::-1])
        first = n * (slots + (n - 1) * self.row_start[slots])
        i = torch.arange(n, device=self._device).view(n, 1, 1, 1)
        return first + n * i[:, None] * self.row_length[slots] + i


class Assembly:
    """A matrix with `n` unknowns at each node of a `pattern`, while cell matrices are summed into it.

    Compiled loops sum straight into the CSR values. Torch sums blocks (n·n, pairs of nodes) first.
    """

    def __init__(self, pattern: Pattern, n: int, compiled: bool) -> None:
        self._pattern, self._n, self._compiled = pattern, n, compiled
        self._sums = pattern.row_start.new_zeros(n * n, pattern.graph.nnz, dtype=torch.float64)

    def add(self, slots: Scatter, matrices: Tensor) -> None:
        """Add symmetric `matrices`, given as their blocks (pairs of components i ≤ k, A·A, E)."""
        if self._compiled:
            add_to_matrix(
                self._sums, matrices, slots.index, self._pattern.row_start, self._pattern.row_length
            )
            return
        sums, nodes = self._sums.view(self._n, self._n, 1, -1), math.isqrt(matrices.shape[1])
        for (i, k), block in zip(combinations_with_replacement(range(self._n), 2), matrices, strict=True):
            slots.add(sums[i, k], block.reshape(1, -1))
            if i != k:
                slots.add(sums[k, i], block.view(nodes, nodes, -1).transpose(0, 1).reshape(1, -1))

    def values(self) -> Tensor:
        """The CSR values, with the unknowns of each node side by side."""
        pattern, n = self._pattern, self._n
        if self._compiled or n == 1:
            return self._sums.view(-1)
        values = self._sums.new_empty(pattern.graph.nnz * n, n)
        first = torch.arange(pattern.graph.nnz, device=values.device).add_(pattern.row_start, alpha=n - 1)
        for i, row in enumerate(self._sums.split(n)):
            values[first.add(pattern.row_length, alpha=i)] = row.T
        return values.view(-1)
