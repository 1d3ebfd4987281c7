"""Nodal fields between the nodes, so that curved edges and faces can be drawn from straight pieces."""

import numpy as np

from tvtorch.fem.arrays import Array
from tvtorch.fem.groups import Group


def on_rims(group: Group, field: Array, parts: int) -> Array:
    """A field (N, n) along edges, or round faces, as (E, k, n). A curved edge is divided into `parts`."""
    kind = group.kind
    corners, parts = kind.linear.nodes, parts if kind.order == 2 else 1
    if kind.dimension == 1:
        at = np.linspace(corners[0], corners[1], parts + 1)
    else:
        at = np.linspace(corners, np.roll(corners, -1, 0), parts, endpoint=False, axis=1).reshape(-1, 2)
    return kind.shape_values(at) @ field[group.nodes]


def on_triangles(group: Group, field: Array, parts: int) -> Array:
    """A field (N, n) at the corners of T triangles that tile each face, as (E, T, 3, n)."""
    squares = np.indices((parts, parts)).reshape(2, -1).T[:, None, None]
    at = (squares + np.array([[(0, 0), (1, 0), (0, 1)], [(1, 0), (1, 1), (0, 1)]])).reshape(-1, 3, 2) / parts
    at = at[at.mean(1).sum(1) < 1] if group.kind.corners == 3 else 2 * at - 1
    values = group.kind.shape_values(at.reshape(-1, 2)) @ field[group.nodes]
    return values.reshape(len(values), len(at), 3, -1)
