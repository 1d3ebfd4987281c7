"""A discrete ∇²y for Q1 fields, from a recovered gradient.

A quadratic is fitted to the nodes around each node, which gives a continuous gradient. Its mean slope
in a cell is the cell's Hessian. That misses fields that alternate from node to node, so each edge adds
the defect of the trapezoid rule along it. All of this is exact for quadratics on any mesh.
"""

import math
from collections.abc import Iterator
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import torch
from scipy import sparse
from torch import Tensor

from tvtorch.errors import InputError
from tvtorch.fem.arrays import Indices
from tvtorch.fem.mesh import Mesh
from tvtorch.fem.reference import Q1
from tvtorch.fem.scatter import Scatter


class Patches:
    """E cells, each with the P nodes `connectivity` (E, P) that its Hessian depends on.

    `rows` (E, R, P) take nodal values to R numbers in 1/m², whose squares sum to |∇²·|².
    """

    def __init__(self, connectivity: Indices, rows: Tensor, volumes: Tensor) -> None:
        self.connectivity, self.rows, self.volumes = connectivity, rows, volumes
        self._scatter = Scatter(torch.as_tensor(connectivity.ravel(), device=rows.device))

    def curvature(self, field: Tensor) -> Tensor:
        """From (N, n) to (E, R, n)."""
        values = self._scatter.gather(field.T).T.unflatten(0, self.connectivity.shape)
        return self.rows @ (values - values[:, :1])

    def add(self, field: Tensor, values: Tensor) -> None:
        """Add `values` (E, P, n) into a nodal field (N, n)."""
        self._scatter.add(field.T, values.flatten(0, 1).T)


class Curvature:
    """The discrete Hessian of a whole mesh, built on the host."""

    def __init__(self, mesh: Mesh) -> None:
        self._mesh, self._kind = mesh, Q1[mesh.dimension]
        if others := [group.kind.name for group in mesh.groups if group.kind is not self._kind]:
            raise InputError(
                "material.second_gradient: it works on linear quadrilaterals and hexahedra alone, but this "
                f"mesh has {', '.join(others)} cells. Remove it, or use such cells with mesh.order = 1"
            )
        self._incidence = _on_cells(mesh, np.ones(mesh.cells.shape))
        ring = self._incidence.T @ self._incidence
        # At the boundary the first ring is too thin to fix a quadratic.
        thin = np.diff(ring.tocsr().indptr) <= math.comb(mesh.dimension + 2, 2)
        thin[mesh.boundary] = True
        self._stencil = (ring + sparse.diags_array(thin * 1.0) @ ring @ ring).tocsr()
        self._stencil.eliminate_zeros()
        self._gradient = _recovery(mesh.points, self._stencil)

    def patches(self, cells: Indices, device: torch.device) -> Iterator[Patches]:
        """These cells, in groups whose matrices take little memory."""
        mesh, d = self._mesh, self._mesh.dimension
        corners = mesh.points[mesh.cells[cells]]
        weights = self._kind.jacobian_determinants(corners)
        rows = [*self._hessian_rows(cells, corners, weights), *self._edge_rows(cells)]
        for members, nodes in _equal_rows((self._incidence[cells] @ self._stencil).tocsr(), d * d):
            where = np.repeat(members, nodes.shape[1]), nodes.ravel()
            dense = np.stack([row[where].reshape(nodes.shape) for row in rows], 1)
            yield Patches(
                nodes, *(torch.as_tensor(a, device=device) for a in (dense, weights.sum(0)[members]))
            )

    def _hessian_rows(self, cells: Indices, corners: np.ndarray, weights: np.ndarray) -> Iterator[Any]:
        d, G = self._mesh.dimension, self._gradient
        local = self._kind.shape_gradients(self._kind.gauss_points)
        inverse = np.linalg.inv(np.einsum("rqa,eai->qeir", local, corners - corners[:, :1]))
        slopes = np.einsum("qe,rqa,qeri->iea", weights / weights.sum(0), local, inverse, optimize=True)
        mean = [_on_cells(self._mesh, slope, cells) for slope in slopes]
        for i, j in combinations_with_replacement(range(d), 2):
            yield mean[i] @ G[i] if i == j else (mean[i] @ G[j] + mean[j] @ G[i]) / math.sqrt(2)

    def _edge_rows(self, cells: Indices) -> Iterator[Any]:
        mesh = self._mesh
        identity = sparse.eye_array(len(mesh.points), format="csr")
        # With this weight a field that alternates along one axis has the energy of its second differences.
        weight = 2 / math.sqrt(2 ** (mesh.dimension - 1))
        edges = np.argwhere(np.triu((self._kind.nodes[:, None] != self._kind.nodes).sum(-1) == 1))
        for a, b in mesh.cells[cells][:, edges].transpose(1, 2, 0):
            edge = mesh.points[b] - mesh.points[a]
            rise = sum(
                sparse.diags_array(e / 2) @ (G[a] + G[b]) for e, G in zip(edge.T, self._gradient, strict=True)
            )
            yield (sparse.diags_array(weight / (edge**2).sum(1)) @ (identity[b] - identity[a] - rise)).tocsr()


def _on_cells(mesh: Mesh, values: np.ndarray, cells: Indices | slice = slice(None)) -> Any:
    """The sparse matrix (E, N) with `values` (E, A) at the corners of each cell."""
    starts = np.arange(0, values.size + 1, values.shape[1])
    return sparse.csr_array(
        (values.ravel(), mesh.cells[cells].ravel(), starts), (len(values), len(mesh.points)), copy=True
    )


def _equal_rows(matrix: Any, cost: int) -> Iterator[tuple[Indices, Indices]]:
    """Groups of rows (k,) with equally many entries P, and their columns (k, P); k P² `cost` is bounded."""
    lengths = np.diff(matrix.indptr)
    for length in np.unique(lengths).tolist():
        rows = np.flatnonzero(lengths == length)
        for members in np.array_split(rows, min(len(rows), len(rows) * length**2 * cost // 4_000_000 + 1)):
            yield members, matrix.indices[matrix.indptr[members, None] + np.arange(length)].astype(np.int64)


def _recovery(points: np.ndarray, stencil: Any) -> list[Any]:
    """For each axis, the sparse matrix (N, N) from nodal values to the slope of their local quadratic fit."""
    d = points.shape[1]
    first, second = np.triu_indices(d)
    data = np.empty((d, stencil.nnz))
    for centres, nodes in _equal_rows(stencil, 1):
        offsets = points[nodes] - points[centres, None]
        # Coordinates in which the patch is round keep the fit well conditioned on stretched cells.
        to_round = np.linalg.inv(np.linalg.cholesky(offsets.mT @ offsets / nodes.shape[1])).mT
        x = offsets @ to_round
        basis = np.concatenate([np.ones_like(x[..., :1]), x, x[..., first] * x[..., second]], -1)
        normal = basis.mT @ basis / nodes.shape[1]
        # A layer one cell thick cannot show curvature across it, which is then taken as zero.
        ridge = 1e-2 * (np.linalg.eigvalsh(normal)[:, 0] < 1e-4)
        normal += ridge[:, None, None] * np.diag(np.arange(basis.shape[-1]) > d)
        slopes = to_round @ np.linalg.solve(normal, basis.mT / nodes.shape[1])[:, 1 : d + 1]
        data[:, stencil.indptr[centres, None] + np.arange(nodes.shape[1])] = slopes.transpose(1, 0, 2)
    return [
        sparse.csr_array((values, stencil.indices, stencil.indptr), stencil.shape, copy=True)
        for values in data
    ]
