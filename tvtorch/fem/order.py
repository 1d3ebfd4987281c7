"""Raising linear cells to quadratic ones, and lowering quadratic cells to their corners."""

from collections.abc import Sequence

import numpy as np

from tvtorch.errors import InputError
from tvtorch.fem.arrays import Array, Indices
from tvtorch.fem.groups import Group, Side, stack
from tvtorch.fem.reference import KINDS, Q1, CellKind
from tvtorch.fem.topology import corner_mask, match_sets, number_sets


class OrderChange:
    """The `points` and `groups` of a mesh at another `order`. By default only Q1 cells stay linear.

    `renumber` (N + 1,) takes the old nodes to the new, and to −1 if they are gone; so it does −1 itself.
    """

    def __init__(self, points: Array, groups: Sequence[Group], order: int | None) -> None:
        if order not in (None, 1, 2):
            raise InputError(f"order must be 1 or 2, but is {order!r}")
        self.order = int(order or (1 if all(group.kind in Q1.values() for group in groups) else 2))
        self.points, self.groups = points, list(groups)
        self.renumber = np.append(np.arange(len(points)), -1)
        # The new nodes, and the padded corners that each lies midway between.
        self._added, self._between = np.empty(0, dtype=np.int64), np.empty((0, 1), dtype=np.int64)
        if any(group.kind.order != self.order for group in groups):
            (self._raise if self.order == 2 else self._lower)()
            self.groups = _merged(self.groups)

    def nodes_on(self, edges: Indices) -> Indices:
        """The new nodes in the middle of `edges` (n, 2)."""
        found = match_sets(edges, self._between)
        return self._added[found[found >= 0]]

    def completed(self, side: Side) -> Indices:
        """The nodes of a set that was given before the raise, with the new nodes that lie within it.

        Of two nodes on a side's facets, the edge between them may well cut a corner. It counts only if it
        lies on those facets too, or if the set fills whole cells.
        """
        member, on_facets = np.zeros((2, len(self.points)), dtype=bool)
        member[side.nodes], on_facets[side.facets] = True, True
        within = member[self._between].all(1)
        if within.any():
            corners = [group.nodes[:, : group.kind.corners] for group in self.groups]
            filled = np.concatenate([rows[member[rows].all(1)].ravel() for rows in corners])
            if not np.isin(side.nodes, filled).all():
                within &= ~on_facets[self._between].all(1)
        return np.union1d(np.union1d(side.nodes, side.facets), self._added[within])

    def _lower(self) -> None:
        kept = corner_mask(self.groups, len(self.points))
        self.renumber = np.where(kept, np.cumsum(kept) - 1, -1)
        self.points = self.points[kept[:-1]]
        self.groups = [
            Group(g.kind.linear, self.renumber[g.nodes[:, : g.kind.corners]], g.numbers) for g in self.groups
        ]

    def _raise(self) -> None:
        kinds = _quadratic_kinds([group.kind for group in self.groups])
        # Corners take part, since the middle of a collapsed edge is its corner.
        columns = [
            (g.nodes[:, list(among)], g.nodes[:, a] if a < g.nodes.shape[1] else np.full(len(g.nodes), -1))
            for g, kind in zip(self.groups, kinds, strict=True)
            for a, among in enumerate(kind.between)
        ]
        between, present = stack([c[0] for c in columns]), np.concatenate([c[1] for c in columns])
        places = number_sets(between)
        node_at = np.full(places.max() + 1, -1)
        node_at[places[present >= 0]] = present[present >= 0]
        first = np.unique(places, return_index=True)[1][node_at < 0]
        self._added, self._between = len(self.points) + np.arange(len(first)), between[first]
        node_at[node_at < 0] = self._added
        nodes = np.where(present >= 0, present, node_at[places])
        ends = np.cumsum([len(g.nodes) * len(kind.nodes) for g, kind in zip(self.groups, kinds, strict=True)])
        self.points = np.vstack([self.points, np.empty((len(first), self.points.shape[1]))])
        for i, (kind, part) in enumerate(zip(kinds, np.split(nodes, ends), strict=False)):
            old = self.groups[i]
            self.groups[i] = Group(kind, part.reshape(len(kind.nodes), -1).T.copy(), old.numbers)
            if old.kind is not kind:
                self._place(self.groups[i])

    def _place(self, group: Group) -> None:
        for nodes, among in zip(group.nodes.T, group.kind.between, strict=True):
            new = nodes >= len(self.points) - len(self._added)
            self.points[nodes[new]] = self.points[group.nodes[new][:, list(among)]].mean(1)


def _quadratic_kinds(kinds: list[CellKind]) -> list[CellKind]:
    """What each kind is raised to. Hexahedra and wedges that meet must agree on their faces' centres."""
    present = {kind.name for kind in kinds}
    centred = present & {"wedge18", "hexahedron27"} or not present & {"wedge", "wedge15", "hexahedron20"}
    raised = {"triangle": "triangle6", "quad": "quad9", "tetra": "tetra10"}
    raised |= {"wedge": "wedge18", "hexahedron": "hexahedron27"} if centred else {}
    raised = {"wedge": "wedge15", "hexahedron": "hexahedron20"} | raised
    return [KINDS[raised.get(kind.name, kind.name)] for kind in kinds]


def _merged(groups: list[Group]) -> list[Group]:
    """One group for each kind, with its cells in order."""
    merged = []
    for kind in dict.fromkeys(group.kind for group in groups):
        numbers = np.concatenate([group.numbers for group in groups if group.kind is kind])
        order = np.argsort(numbers)
        merged.append(
            Group(kind, np.vstack([g.nodes for g in groups if g.kind is kind])[order], numbers[order])
        )
    return merged
