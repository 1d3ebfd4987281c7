"""How cells hang together: their facets and their connected pieces. Only node numbers matter here."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from tvtorch.fem import q1
from tvtorch.fem.q1 import Indices


def facets_of(cells: Indices) -> Indices:
    """The facets (E × 2d, 2^(d−1)) of `cells` (E, 2^d), cell by cell."""
    corners = cells.shape[1]
    return cells[:, q1.FACETS[2 if corners == 4 else 3]].reshape(-1, corners // 2)


def number_rows(rows: Indices) -> Indices:
    """A number from 0 for each of the `rows` (n, k), the same for equal rows."""
    order = np.lexsort(rows.T)
    numbers = np.zeros(len(rows), dtype=np.int64)
    numbers[order[1:]] = np.cumsum(np.diff(rows[order], axis=0).any(1))
    return numbers


def unshared(facets: Indices) -> NDArray[np.bool_]:
    """Which of the `facets` (n, k) occur only once, whatever the order of their nodes."""
    numbers = number_rows(np.sort(facets, axis=1))
    return np.bincount(numbers)[numbers] == 1


def find_facets(cells: Indices, asked: Indices) -> Indices:
    """The rows `asked` (n, 2^(d−1)) in the order in which a cell has their nodes, or −1 if none has."""
    facets = facets_of(cells[np.isin(cells, asked).any(1)])
    numbers = number_rows(np.sort(np.vstack([asked, facets]), axis=1))
    found = np.full((len(numbers), asked.shape[1]), -1)
    found[numbers[len(asked) :]] = facets
    return found[numbers[: len(asked)]]


def pieces_of(cells: Indices, nodes: int) -> list[Indices]:
    """The nodes of each piece that shares none with the rest."""
    links = np.repeat(cells[:, 0], cells.shape[1]), cells.ravel()
    graph = sparse.coo_array((np.ones(cells.size, bool), links), (nodes, nodes))
    _, labels = connected_components(graph, directed=False)
    return np.split(np.argsort(labels, kind="stable"), np.bincount(labels).cumsum()[:-1])
