"""Finding the cells that hold a point."""

from collections.abc import Sequence

import numpy as np

from tvtorch.errors import InputError
from tvtorch.fem import q1
from tvtorch.fem.mesh import Mesh
from tvtorch.fem.q1 import Array, Indices

# How far outside a cell a point may lie, in half-widths: coordinates in files are rounded.
_SLACK = 1e-4


def locate(mesh: Mesh, point: Sequence[float]) -> tuple[Indices, Array]:
    """The cells (k,) that hold a reference point, and its local coordinates (k, d) in each."""
    at = np.asarray(point, dtype=float)
    if at.shape != (mesh.dimension,) or not np.isfinite(at).all():
        raise InputError(f"a point of this mesh is {mesh.dimension} numbers, not {list(point)}")
    cells = np.arange(len(mesh.cells))
    for axis, x in enumerate(at):
        coordinates = mesh.points[:, axis][mesh.cells[cells].T]
        low, high = coordinates.min(0), coordinates.max(0)
        cells = cells[np.abs(2 * x - low - high) <= (1 + _SLACK) * (high - low)]
    corners = mesh.points[mesh.cells[cells]] - at
    local = np.zeros((len(cells), mesh.dimension))
    for _ in range(20):
        miss = np.einsum("ka,kai->ki", q1.shape_values(local), corners)
        jacobian = np.einsum("rka,kai->kir", q1.shape_gradients(local), corners)
        step = np.einsum("kri,ki->kr", np.linalg.pinv(jacobian), miss)
        local = np.clip(local - step, -1.5, 1.5)
    excess = np.maximum(np.abs(local).max(1) - 1, np.abs(step).max(1))
    if not (excess <= _SLACK).any():
        raise InputError(f"the point {at.tolist()} lies outside the body, which spans {mesh.span()}")
    inside = excess <= excess.min() + 1e-9
    return cells[inside], local[inside]
