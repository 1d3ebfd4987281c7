"""A reference cell as a table: its nodes, shape functions, Gauss points and facets."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from tvtorch.fem.arrays import Array, Indices

# A node is known by the corners that it lies midway between.
Between = tuple[int, ...]


class CellKind:
    """A cell with A `nodes` (A, d) in VTK's order: the `corners`, then one midway between each of `midway`.

    Its shape functions span the monomials with these `exponents` (A, d). Its `gauss` rule is points (Q, d)
    and weights (Q,). Each of `facets` is a kind and corners that turn so that the normal points outwards.
    `linear` is the cell of the corners alone.
    """

    def __init__(
        self,
        name: str,
        corners: ArrayLike,
        exponents: ArrayLike,
        gauss: tuple[Array, Array],
        facets: Sequence[tuple["CellKind", Between]] = (),
        midway: Sequence[Between] = (),
        linear: "CellKind | None" = None,
    ) -> None:
        at = np.array(corners, dtype=float)
        self.name, self.linear = name, linear or self
        self.corners, self.dimension = at.shape
        self.order = 2 if midway else 1
        # Whether its nodes can match a volume that varies linearly, without locking.
        self.linear_dilatation = self.order == 2 and self.corners == 2**self.dimension
        self.between: list[Between] = [*((corner,) for corner in range(len(at))), *midway]
        self.nodes: Array = np.array([at[list(among)].mean(0) for among in self.between])
        self.gauss_points, self.gauss_weights = gauss
        # The kind of each facet, and which of the cell's nodes are its nodes.
        self.facets: list[tuple[CellKind, Indices]] = [
            (kind, self.nodes_between([tuple(own[c] for c in among) for among in kind.between]))
            for kind, own in facets
        ]
        self._exponents = np.array(exponents)

    def __repr__(self) -> str:
        return self.name

    def nodes_between(self, corners: Sequence[Between]) -> Indices:
        """The node that lies midway between each of these sets of corners."""
        known = [set(among) for among in self.between]
        return np.array([known.index(set(among)) for among in corners])

    def shape_values(self, at: Array) -> Array:
        """N_a at reference points (k, d), as (k, A)."""
        return _monomials(at, self._exponents) @ self._coefficients

    def shape_gradients(self, at: Array) -> Array:
        """∂N_a/∂ξ_r at reference points (k, d), as (d, k, A)."""
        slopes = [
            powers * _monomials(at, (self._exponents - axis).clip(0))
            for powers, axis in zip(self._exponents.T, np.eye(self.dimension, dtype=int), strict=True)
        ]
        return np.stack(slopes) @ self._coefficients

    def from_gauss_points(self, at: Array) -> Array:
        """Weights (k, Q) that carry values at the Gauss points to reference points (k, d), by a best fit."""
        root = np.sqrt(self.gauss_weights)
        return (
            self.shape_values(at)
            @ np.linalg.pinv(root[:, None] * self.shape_values(self.gauss_points))
            * root
        )

    def jacobian_determinants(self, positions: Array) -> Array:
        """det ∂x/∂ξ at the Gauss points of cells whose nodes have `positions` (E, A, d), as (Q, E)."""
        slopes = self.shape_gradients(self.gauss_points)
        x = np.einsum("rqa,eai->irqe", slopes, positions - positions[:, :1], optimize=True)
        if len(x) == 2:
            return x[0, 0] * x[1, 1] - x[0, 1] * x[1, 0]
        return (x[0] * np.cross(x[1], x[2], axis=0)).sum(0)

    def locate(self, offsets: Array) -> tuple[Array, Array]:
        """The local coordinates (k, d) of a point in cells whose nodes lie at `offsets` (k, A, d) from it,
        and how far outside (k,) each it lies, in half-widths.
        """
        local = np.tile(self.linear.nodes.mean(0), (len(offsets), 1))
        steps, busy = np.zeros(len(local)), np.arange(len(local))
        for _ in range(20):
            miss = np.einsum("ka,kai->ki", self.shape_values(local[busy]), offsets[busy])
            jacobian = np.einsum("rka,kai->kir", self.shape_gradients(local[busy]), offsets[busy])
            step = np.einsum("kri,ki->kr", np.linalg.pinv(jacobian), miss)
            earlier, local[busy] = local[busy], np.clip(local[busy] - step, -1.5, 1.5)
            steps[busy] = np.abs(step).max(1)
            if not len(busy := busy[np.abs(local[busy] - earlier).max(1) > 1e-12]):
                break
        # Outside a cell, the shape function of some corner is negative.
        return local, np.maximum(-2 * self.linear.shape_values(local).min(1), steps)

    @cached_property
    def mirror(self) -> Indices:
        """The order of nodes that turns a cell inside out."""
        swapped = self.nodes[:, [1, 0, 2][: self.dimension]]
        return np.abs(swapped[:, None] - self.nodes).sum(-1).argmin(1)

    @cached_property
    def _coefficients(self) -> Array:
        # All are multiples of 1/8, so rounding makes them exact.
        return np.round(8 * np.linalg.inv(_monomials(self.nodes, self._exponents))) / 8


def _monomials(at: Array, exponents: Indices) -> Array:
    return (np.asarray(at, dtype=float)[:, None] ** exponents).prod(-1)
