"""The Q1 reference cell [−1, 1]^d, with its corners in the order of VTK, Gmsh and Abaqus."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.int64]

_SQUARE = [(-1, -1), (1, -1), (1, 1), (-1, 1)]
CORNERS: dict[int, Array] = {
    1: np.array([(-1,), (1,)], dtype=float),
    2: np.array(_SQUARE, dtype=float),
    3: np.array([(*corner, z) for z in (-1, 1) for corner in _SQUARE], dtype=float),
}
# Two Gauss points on each axis, all of weight 1.
GAUSS_POINTS = {d: corners / np.sqrt(3) for d, corners in CORNERS.items()}
# The corners of each facet, turning so that its normal points out of the cell.
FACETS: dict[int, Indices] = {
    2: np.array([(0, 1), (1, 2), (2, 3), (3, 0)]),
    3: np.array([(0, 3, 2, 1), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)]),
}
EDGES: dict[int, Indices] = {
    d: np.argwhere(np.triu((corners[:, None] != corners).sum(-1) == 1)) for d, corners in CORNERS.items()
}


def shape_values(at: Array) -> Array:
    """N_a at reference points (Q, d), as (Q, A)."""
    return ((1 + at[:, None] * CORNERS[at.shape[1]]) / 2).prod(-1)


def shape_gradients(at: Array) -> Array:
    """∂N_a/∂ξ_r at reference points (Q, d), as (d, Q, A)."""
    d = at.shape[1]
    factors = (1 + at[:, None] * CORNERS[d]) / 2
    return np.stack([CORNERS[d][:, r] / 2 * np.delete(factors, r, -1).prod(-1) for r in range(d)])


def jacobian_determinants(corners: Array, at: Array) -> Array:
    """det ∂x/∂ξ of cells with `corners` (E, A, d) at reference points (Q, d), as (Q, E)."""
    x = np.einsum("rqa,eai->irqe", shape_gradients(at), corners - corners[:, :1], optimize=True)
    if len(x) == 2:
        return x[0, 0] * x[1, 1] - x[0, 1] * x[1, 0]
    return (x[0] * np.cross(x[1], x[2], axis=0)).sum(0)
