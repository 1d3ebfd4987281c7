"""Cells or facets sorted by kind, and the same as one array whose short rows repeat their first node."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tvtorch.fem.arrays import Indices
from tvtorch.fem.reference import CellKind, kinds_by_size


@dataclass(frozen=True, eq=False)
class Group:
    """Cells or facets of one `kind`: their `nodes` (E, A), and their `numbers` (E,) in the mesh or side."""

    kind: CellKind
    nodes: Indices
    numbers: Indices


@dataclass(frozen=True)
class Side:
    """A set of `nodes` (n,), and the edges or faces `facets` (m, A) that loads act on, if any.

    The facets of a mesh's side face outwards: in 2D the normal is the tangent turned clockwise, and in 3D
    it is ∂x/∂ξ × ∂x/∂η. `dimension` is the mesh's; it tells a curved edge from a triangle.
    """

    nodes: Indices
    facets: Indices
    dimension: int | None = None

    @cached_property
    def groups(self) -> list[Group]:
        """The facets by kind."""
        return split(self.facets, (self.dimension or (2 if self.facets.shape[1] == 2 else 3)) - 1)


def split(rows: Indices, dimension: int) -> list[Group]:
    """The groups in padded `rows` (n, A) of cells or facets that have this dimension themselves."""
    kinds = kinds_by_size(dimension)
    sizes = np.full(len(rows), rows.shape[1])
    for size in reversed(kinds):
        if size < rows.shape[1]:
            sizes[(rows[:, size:] == rows[:, :1]).all(1)] = size
    members = {size: np.flatnonzero(sizes == size) for size in kinds}
    return [
        Group(kinds[size], rows[:, :size] if len(numbers) == len(rows) else rows[numbers, :size], numbers)
        for size, numbers in members.items()
        if len(numbers)
    ]


def join(groups: Sequence[Group]) -> Indices:
    """The padded rows of groups whose numbers count from 0 without a gap."""
    if len(groups) == 1 and (np.diff(groups[0].numbers) > 0).all():
        return groups[0].nodes
    width = max(group.nodes.shape[1] for group in groups)
    rows = np.empty((sum(len(group.nodes) for group in groups), width), dtype=np.int64)
    for group in groups:
        rows[group.numbers] = pad(group.nodes, width)
    return rows


def pad(rows: Indices, width: int) -> Indices:
    """`rows` (n, k) as (n, width), by repeating their first node."""
    return rows if rows.shape[1] == width else np.hstack([rows, rows[:, [0] * (width - rows.shape[1])]])


def stack(tables: Sequence[Indices]) -> Indices:
    """Rows of several widths, padded and one below the other."""
    width = max(rows.shape[1] for rows in tables)
    return np.vstack([pad(rows, width) for rows in tables])
