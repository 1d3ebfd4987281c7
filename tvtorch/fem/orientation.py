"""Turning mirrored cells round, and finding those that are tangled."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from tvtorch.fem.arrays import Array
from tvtorch.fem.groups import Group, split
from tvtorch.fem.topology import facets_of, number_rows


def orient(points: Array, groups: Sequence[Group]) -> NDArray[np.bool_]:
    """Turn mirrored cells round, in place. Returns which cells (E,) are beyond help."""
    mirrored, tangled = np.zeros((2, sum(len(group.nodes) for group in groups)), dtype=bool)
    for group in groups:
        chunks = np.array_split(group.nodes, group.nodes.size // 400_000 + 1)
        volumes = np.hstack([group.kind.jacobian_determinants(points[nodes]) for nodes in chunks])
        mirrored[group.numbers] = turn = volumes.sum(0) < 0
        group.nodes[turn] = group.nodes[turn][:, group.kind.mirror]
        volumes[:, turn] *= -1
        # A flat simplex has the same volume at all its points, which only rounding keeps from zero.
        spans = np.hstack([np.abs(points[n[:, 1:4]] - points[n[:, :1]]).max((1, 2)) for n in chunks])
        least = np.maximum(1e-10 * volumes.max(0), 1e-14 * spans ** points.shape[1])
        tangled[group.numbers] = volumes.min(0) <= least
    if mirrored.any() and not mirrored.all() and not tangled.any():
        return _folded(groups, len(tangled)) & (mirrored if mirrored.mean() <= 0.5 else ~mirrored)
    return tangled


def _folded(groups: Sequence[Group], count: int) -> NDArray[np.bool_]:
    """Which cells lie on the same side of a facet as their neighbour, so run round it the same way."""
    facets, owners = facets_of([Group(g.kind.linear, g.nodes, g.numbers) for g in groups])
    folded = np.zeros(count, dtype=bool)
    for group in split(facets, groups[0].kind.dimension - 1):
        rows, size = group.nodes, group.kind.corners
        if size > 2:
            rows = np.take_along_axis(rows, (rows.argmin(1)[:, None] + np.arange(size)) % size, 1)
        numbers = number_rows(rows)
        folded[owners[group.numbers[np.bincount(numbers)[numbers] > 1]]] = True
    return folded
