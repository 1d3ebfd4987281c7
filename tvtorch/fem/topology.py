"""How cells hang together: their facets and their connected pieces. Only node numbers matter here."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from tvtorch.fem.arrays import Indices
from tvtorch.fem.groups import Group, stack


def facets_of(groups: Sequence[Group]) -> tuple[Indices, Indices]:
    """The padded facets (F, A) of some cells, cell by cell and facing outwards, and the cell (F,) of each."""
    facets, owners = [], []
    for group in groups:
        local = stack([nodes[None] for _, nodes in group.kind.facets])
        facets.append(group.nodes[:, local].reshape(-1, local.shape[1]))
        owners.append(np.repeat(group.numbers, len(local)))
    return stack(facets), np.concatenate(owners)


def corner_mask(groups: Sequence[Group], count: int) -> NDArray[np.bool_]:
    """Which of `count` nodes are corners of cells. One more entry, False, answers for the node −1."""
    mask = np.zeros(count + 1, dtype=bool)
    for group in groups:
        mask[group.nodes[:, : group.kind.corners]] = True
    return mask


def number_rows(rows: Indices) -> Indices:
    """A number from 0 for each of the `rows` (n, k), the same for equal rows. No entry is below −1."""
    # As many columns as fit make one key, since each key costs a sort.
    bits = max(int(rows.max(initial=0) + 1).bit_length(), 1)
    parts = (rows[:, k : k + 63 // bits] + 1 for k in range(0, rows.shape[1], 63 // bits))
    keys = np.stack([part @ 2 ** (bits * np.arange(part.shape[1])) for part in parts])
    order = np.lexsort(keys) if len(keys) > 1 else keys[0].argsort()
    numbers = np.zeros(len(rows), dtype=np.int64)
    numbers[order[1:]] = np.cumsum(np.diff(keys[:, order]).any(0))
    return numbers


def number_sets(rows: Indices) -> Indices:
    """As `number_rows`, whatever the order and repeats of a row's entries. −1 is no entry."""
    rows = np.sort(rows, axis=1)
    if (again := rows[:, 1:] == rows[:, :-1]).any():
        rows[:, 1:][again] = -1
        rows.sort(axis=1)
    return number_rows(rows[:, min(int((rows < 0).all(0).sum()), rows.shape[1] - 1) :])


def match_sets(asked: Indices, known: Indices) -> Indices:
    """For each row of `asked`, the last row of `known` with the same set of entries, or −1."""
    numbers = number_sets(stack([asked, known]))
    found = np.full(len(numbers), -1)
    found[numbers[len(asked) :]] = np.arange(len(known))
    return found[numbers[: len(asked)]]


def free_facets(groups: Sequence[Group]) -> tuple[Indices, Indices]:
    """As `facets_of`, but only those that belong to one cell."""
    facets, owners = facets_of(groups)
    numbers = number_sets(facets)
    free = np.bincount(numbers)[numbers] == 1
    return facets[free], owners[free]


def find_facets(groups: Sequence[Group], count: int, asked: Indices) -> Indices:
    """The facets with the same corners as the rows `asked` (n, k), as a cell has them, or rows of −1.

    `count` is the number of nodes. The order of the nodes asked for does not matter, nor do those on edges.
    """
    is_corner, wanted = corner_mask(groups, count), np.zeros(count + 1, dtype=bool)
    wanted[asked] = True
    near = [(group, wanted[group.nodes].any(1)) for group in groups]
    facets = facets_of([Group(group.kind, group.nodes[rows], group.numbers[rows]) for group, rows in near])[0]
    found = match_sets(*(np.where(is_corner[rows], rows, -1) for rows in (asked, facets)))
    return np.vstack([facets, np.full(facets.shape[1], -1)])[found]


def pieces_of(cells: Indices, nodes: int) -> list[Indices]:
    """The nodes of each piece that shares none with the rest."""
    links = np.repeat(cells[:, 0], cells.shape[1]), cells.ravel()
    graph = sparse.coo_array((np.ones(cells.size, bool), links), (nodes, nodes))
    _, labels = connected_components(graph, directed=False)
    return np.split(np.argsort(labels, kind="stable"), np.bincount(labels).cumsum()[:-1])
