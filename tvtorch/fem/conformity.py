"""Finding the places where cells touch without being joined, so that the body has a slit there."""

import warnings
from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from tvtorch.errors import ModelWarning
from tvtorch.fem.arrays import Array, Indices
from tvtorch.fem.groups import Group, split
from tvtorch.fem.places import format_points
from tvtorch.fem.reference import CellKind

# Facets touch if they are closer than this part of their shortest edge. Coordinates in files are rounded.
_GAP = 5e-3
_FACETS_AT_ONCE = 5000
_FAULTS = {
    "coincident": "coincident nodes at {} are not merged, so the body has an open seam there. "
    "Merge them, unless it is meant as a crack",
    "hanging": "hanging nodes at {} lie on a neighbouring cell without belonging to it, "
    "so the body opens there. Remesh so that neighbours share whole edges and faces",
    "mismatched": "cells at {} touch or overlap without sharing a whole face, so the body opens there. "
    "Remesh so that they do",
}


def warn_of_slits(points: Array, groups: Sequence[Group], facets: Indices, owners: Indices) -> None:
    """Given the free `facets` (F, A) of a mesh, and the cells (F,) that own them."""
    for fault, places in _slits(points, groups, facets, owners).items() if len(facets) else ():
        warnings.warn(f"mesh: {_FAULTS[fault].format(format_points(places))}", ModelWarning, stacklevel=3)


def _slits(points: Array, groups: Sequence[Group], facets: Indices, owners: Indices) -> dict[str, Array]:
    """The places (k, d) of each fault.

    A point just outside a free facet must lie in no cell. Where it does, the cause is nodes that are
    "coincident" or "hanging", or else the facets are "mismatched".
    """
    centres, normals, sizes = _frames(points, facets)
    probes = centres + _GAP * sizes[:, None] * normals
    places: dict[str, list[Array]] = {fault: [] for fault in _FAULTS}
    for asked, other in _facing(points[facets], centres, normals, probes):
        for group in groups:
            own = np.isin(owners[other], group.numbers)
            rows, cells = asked[own], group.nodes[np.searchsorted(group.numbers, owners[other[own]])]
            inside = group.kind.locate(points[cells] - probes[rows, None])[1] < 1e-6
            rows, cells = rows[inside], cells[inside]
            coincident, hanging = _causes(points, facets[rows], _GAP * sizes[rows], group.kind, cells)
            places["coincident"].append(points[facets[rows][coincident]])
            places["hanging"].append(points[facets[rows][hanging]])
            places["mismatched"].append(centres[rows])
    found = {fault: np.unique(np.vstack(at), axis=0) for fault, at in places.items() if sum(map(len, at))}
    return {fault: at for fault, at in found.items() if fault != "mismatched" or len(found) == 1}


def _frames(points: Array, facets: Indices) -> tuple[Array, Array, Array]:
    """The centre (F, d), the outward normal (F, d) and the shortest edge (F,) of each facet."""
    d = points.shape[1]
    centres, normals, sizes = np.empty((len(facets), d)), np.empty((len(facets), d)), np.empty(len(facets))
    for group in split(facets, d - 1):
        kind, x = group.kind, points[group.nodes]
        middle = kind.linear.nodes.mean(0, keepdims=True)
        tangents = np.einsum("ra,fai->rfi", kind.shape_gradients(middle)[:, 0], x)
        edges = np.linalg.norm(x[:, : kind.corners] - np.roll(x[:, : kind.corners], 1, 1), axis=-1)
        centres[group.numbers] = kind.shape_values(middle)[0] @ x
        normals[group.numbers] = np.cross(*tangents) if d == 3 else tangents[0] @ [[0, -1], [1, 0]]
        # A collapsed cell has edges of no length.
        sizes[group.numbers] = np.where(edges > 0, edges, edges.max(1, keepdims=True)).min(1)
    return centres, normals / np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-300), sizes


def _facing(nodes: Array, centres: Array, normals: Array, probes: Array) -> Iterator[tuple[Indices, Indices]]:
    """Pairs of facets that face each other, of which the first has its probe near the second."""
    tree, reach = KDTree(probes), 1.1 * np.linalg.norm(nodes - centres[:, None], axis=-1).max(1)
    for some in np.array_split(np.arange(len(centres)), len(centres) // _FACETS_AT_ONCE + 1):
        near = tree.query_ball_point(centres[some], reach[some])
        asked, other = np.fromiter(chain(*near), np.int64), np.repeat(some, list(map(len, near)))
        height = ((probes[asked] - centres[other]) * normals[other]).sum(1)
        close = ((normals[asked] * normals[other]).sum(1) < -0.8) & (np.abs(height) < reach[other] / 4)
        yield asked[close], other[close]


def _causes(
    points: Array, nodes: Indices, gaps: Array, kind: CellKind, cells: Indices
) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Which `nodes` (k, A) of facets double a node of the `cells` (k, B) that they touch, and which hang."""
    offsets = points[cells][:, None] - points[nodes][:, :, None]
    near = np.linalg.norm(offsets, axis=-1) <= gaps[:, None, None]
    corner = np.zeros(nodes.shape, dtype=bool)
    for group in split(nodes, kind.dimension - 1):
        corner[group.numbers, : group.kind.corners] = True
    alike = near & (corner[:, :, None] == (np.arange(cells.shape[1]) < kind.corners))
    within = kind.locate(offsets.reshape(-1, *offsets.shape[2:]))[1].reshape(nodes.shape) < _GAP
    return (alike & (nodes[:, :, None] != cells[:, None])).any(2), corner & within & ~alike.any(2)
