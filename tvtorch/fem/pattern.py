"""The sparsity pattern of a mesh, built once, and the sum of cell matrices into it."""

from collections.abc import Sequence

import numpy as np
import torch
from scipy import sparse
from torch import Tensor

from tvtorch.fem.arrays import Indices
from tvtorch.fem.scatter import Scatter


class Pattern:
    """Which of `nodes` nodes share a row of any of the `connectivities` (E, A).

    A matrix is first summed as blocks (n·n, pairs of nodes), and then laid out for CSR with the n unknowns
    of each node side by side.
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
        self._row_start = torch.as_tensor(np.repeat(self.graph.indptr[:-1], counts), device=device).long()
        self._row_length = torch.as_tensor(np.repeat(counts, counts), device=device).long()

    def slots(self, connectivity: Indices) -> Scatter:
        """Where the entries (A·A·E,) of these cells' matrices belong."""
        rows, columns = np.broadcast_arrays(connectivity.T[:, None], connectivity.T[None])
        return Scatter(torch.as_tensor(self.graph[rows.ravel(), columns.ravel()], device=self._device))

    def entries(self, connectivity: Indices, n: int) -> Tensor:
        """Where the entries (n, n, A, A, E) of a few cells' matrices lie among the CSR values."""
        slots = self.slots(connectivity).index.view(-1, *connectivity.shape[::-1])
        first = n * (slots + (n - 1) * self._row_start[slots])
        i = torch.arange(n, device=self._device).view(n, 1, 1, 1)
        return first + n * i[:, None] * self._row_length[slots] + i

    def zeros(self, n: int) -> Tensor:
        """The blocks of an empty matrix."""
        return torch.zeros(n * n, self.graph.nnz, dtype=torch.float64, device=self._device)

    def values(self, blocks: Tensor) -> Tensor:
        """The CSR values of a matrix."""
        n = round(len(blocks) ** 0.5)
        if n == 1:
            return blocks[0]
        values = blocks.new_empty(self.graph.nnz * n, n)
        first = torch.arange(self.graph.nnz, device=self._device).add_(self._row_start, alpha=n - 1)
        for i, row in enumerate(blocks.split(n)):
            values[first.add(self._row_length, alpha=i)] = row.T
        return values.view(-1)
