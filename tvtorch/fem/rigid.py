"""Rigid motions: the modes that cost no energy, and the motion that fits given points best."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from tvtorch.errors import InputError
from tvtorch.fem.arrays import Indices
from tvtorch.fem.mesh import Mesh
from tvtorch.fem.places import format_point
from tvtorch.fem.topology import pieces_of


def rigid_modes(positions: Tensor) -> Tensor:
    """The translations and small rotations of nodes at `positions` (N, d), as (N·d, 3 or 6)."""
    d = positions.shape[1]
    arms = positions - positions.mean(0)
    arms = arms / arms.abs().max()
    modes = positions.new_zeros(len(positions), d, d * (d + 1) // 2)
    for axis in range(d):
        modes[:, axis, axis] = 1
    for mode, (i, j) in enumerate(combinations(range(d), 2), d):
        modes[:, i, mode], modes[:, j, mode] = -arms[:, j], arms[:, i]
    return modes.flatten(0, 1)


def best_rotation(source: Tensor, target: Tensor) -> Tensor:
    """The rotation (d, d) that best turns centred points `source` (n, d) onto `target` (n, d)."""
    covariance = target.T @ source
    identity = torch.eye(len(covariance), dtype=source.dtype, device=source.device)
    for bias in (1e-8, 0.0):
        # Points on one line leave a turn about it open; the bias settles it on the smallest.
        left, sizes, right = torch.linalg.svd(covariance + (bias * covariance.norm() + 1e-300) * identity)
        if bias and sizes[-2] <= 1e-6 * sizes[0]:
            break
    # Flipping the weakest axis turns a reflection into a rotation.
    left[:, -1] *= torch.linalg.det(left @ right).sign()
    return left @ right


def loose_pieces(mesh: Mesh, held: NDArray[np.bool_], touched: Sequence[Indices]) -> list[Indices]:
    """The nodes of each connected piece that the `held` components (N, d) leave a rigid motion.

    Such a piece is refused, unless an obstacle may hold it at one of the `touched` nodes.
    """
    pieces, loose = pieces_of(mesh.cells, len(held)), []
    for nodes in pieces:
        if not (freedom := _freedom(mesh, nodes, held[nodes])):
            continue
        if not any(np.isin(nodes, side).any() for side in touched):
            piece = f"the piece of the body around {format_point(mesh.points[nodes].mean(0))}"
            raise InputError(f"{'the body' if len(pieces) == 1 else piece} is free to {freedom}")
        loose.append(nodes)
    return loose


def _freedom(mesh: Mesh, nodes: Indices, held: NDArray[np.bool_]) -> str:
    """A rigid motion that is left, and its remedy. A ring has none but along its axis."""
    axes = "y" if mesh.axisymmetric else "xyz"[: mesh.dimension]
    if loose := [axis for axis in axes if not held[:, "xyz".index(axis)].any()]:
        keys = " and ".join("u" + axis for axis in loose)
        return f"drift along {' and '.join(loose)}; hold {keys} on a side or at a point"
    if mesh.axisymmetric:
        return ""
    modes = rigid_modes(torch.from_numpy(mesh.points[nodes])).numpy()[held.ravel()]
    return "turn; hold a further side or point" * int(
        np.linalg.matrix_rank(modes, rtol=1e-7) < modes.shape[1]
    )
