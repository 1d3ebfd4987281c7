"""Finding the cells that hold a point."""

from collections.abc import Sequence

import numpy as np

from tvtorch.errors import InputError
from tvtorch.fem.arrays import Array, Indices
from tvtorch.fem.groups import Group
from tvtorch.fem.mesh import Mesh

# How far outside a cell of each order a point may lie, in half-widths: coordinates in files are rounded,
# and a curved side only comes close to the arc that it stands for.
_SLACK = {1: 1e-4, 2: 1e-2}
# How far a cell may bulge out of the box of its nodes, in the box's half-widths.
_BULGE = {1: 1e-4, 2: 0.6}


def locate(mesh: Mesh, point: Sequence[float]) -> tuple[Indices, Array]:
    """The cells (k,) that hold a reference point, and its local coordinates (k, d) in each."""
    at = np.asarray(point, dtype=float)
    if at.shape != (mesh.dimension,) or not np.isfinite(at).all():
        raise InputError(f"a point of this mesh is {mesh.dimension} numbers, not {list(point)}")
    found = [_candidates(mesh.points, group, at) for group in mesh.groups]
    cells, local, excess = (np.concatenate(parts) for parts in zip(*found, strict=True))
    if not (excess <= _SLACK[mesh.order]).any():
        raise InputError(f"the point {at.tolist()} lies outside the body, which spans {mesh.span()}")
    inside = excess <= excess.min() + 1e-9
    return cells[inside], local[inside]


def _candidates(points: Array, group: Group, at: Array) -> tuple[Indices, Array, Array]:
    """The cells near a point, its local coordinates in each, and how far outside each it lies."""
    kind, rows = group.kind, np.arange(len(group.nodes))
    for axis, x in enumerate(at):
        coordinates = points[:, axis][group.nodes[rows].T]
        low, high = coordinates.min(0), coordinates.max(0)
        rows = rows[np.abs(2 * x - low - high) <= (1 + _BULGE[kind.order]) * (high - low)]
    return group.numbers[rows], *kind.locate(points[group.nodes[rows]] - at)
