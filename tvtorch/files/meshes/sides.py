"""The sides of a mesh, from a file's named facets, edges, points and node sets."""

from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from tvtorch.fem.arrays import Indices
from tvtorch.fem.groups import Side, stack
from tvtorch.fem.mesh import Mesh
from tvtorch.fem.order import OrderChange
from tvtorch.fem.topology import find_facets, number_sets
from tvtorch.files.meshes.draft import Block, warn

_PART_NAMES = ("points", "edges", "faces")


def sides_of(mesh: Mesh, blocks: list[Block], change: OrderChange) -> dict[str, Side]:
    """The sides of named `blocks`, whose nodes are those before the `change`, or −1 if not in the mesh."""
    parts: dict[str, dict[int, list[Block]]] = defaultdict(lambda: defaultdict(list))
    strays: dict[str, list[Block]] = defaultdict(list)
    for block, on_body in zip(blocks, _on_body(mesh, blocks, change), strict=True):
        # Points without a name are construction points, such as the centre of an arc.
        if not on_body.all() and (block.names or block.dimension):
            strays[block.shape].append(block.subset(~on_body, *block.names))
        for name in block.names if on_body.any() else ():
            parts[name][block.dimension].append(block.subset(on_body))
    if strays:
        counts = "; ".join(map(_counted, strays.values()))
        warn(f"left out, since they are not on the cells: {counts}")
    sides = {}
    for name, by_dimension in parts.items():
        sides[name] = _side(mesh, [block for blocks in by_dimension.values() for block in blocks], change)
        pieces = {f"{name}:{_PART_NAMES[k]}": by_dimension[k] for k in sorted(by_dimension)}
        if len(pieces) > 1 and not _same_nodes(*pieces.values()):
            sides |= {part: _side(mesh, blocks, change) for part, blocks in pieces.items()}
    if empty := [name for name, side in sides.items() if not len(side.nodes)]:
        warn(f"left out, since order 1 drops all their nodes: {', '.join(map(repr, empty))}")
    return {name: side for name, side in sides.items() if len(side.nodes)}


def _counted(blocks: list[Block]) -> str:
    """How many elements of one shape these are, and of which sets."""
    count = len(np.unique(np.concatenate([block.labels for block in blocks])))
    names = list(dict.fromkeys(name for block in blocks for name in block.names))
    sets = f" of {', '.join(map(repr, names[:5]))}{', …' * (len(names) > 5)}" if names else ""
    return f"{count} {blocks[0].shape}(s){sets}"


def _facets(mesh: Mesh, blocks: list[Block], change: OrderChange) -> Indices:
    return find_facets(mesh.groups, len(mesh.points), change.renumber[stack([b.nodes for b in blocks])])


def _on_body(mesh: Mesh, blocks: list[Block], change: OrderChange) -> list[NDArray[np.bool_]]:
    """Whether each element has its nodes in the mesh and, if it could be, is a facet of a cell."""
    found = [block.nodes.min(1) >= 0 for block in blocks]
    if facet_like := [i for i, block in enumerate(blocks) if block.dimension == mesh.dimension - 1]:
        matched = _facets(mesh, [blocks[i] for i in facet_like], change)[:, 0] >= 0
        ends = np.cumsum([len(found[i]) for i in facet_like])
        for i, rows in zip(facet_like, np.split(matched, ends), strict=False):
            found[i] &= rows
    return found


def _nodes(blocks: list[Block]) -> Indices:
    return np.unique(np.concatenate([block.nodes.ravel() for block in blocks]))


def _same_nodes(first: list[Block], *others: list[Block]) -> bool:
    return all(np.array_equal(_nodes(first), _nodes(other)) for other in others)


def _side(mesh: Mesh, blocks: list[Block], change: OrderChange) -> Side:
    nodes, facets = [change.renumber[_nodes(blocks)]], mesh.boundary[:0]
    if any(block.shape == "node" for block in blocks):
        spanned = mesh.side_of(_nodes(blocks), change)
        nodes, facets = [spanned.nodes], spanned.facets
    if listed := [block for block in blocks if block.dimension == mesh.dimension - 1]:
        facets = _facets(mesh, listed, change)
        facets = facets[np.sort(np.unique(number_sets(facets), return_index=True)[1])]
    nodes += [change.nodes_on(block.nodes[:, :2]) for block in blocks if block.dimension == 1]
    return Side(np.setdiff1d(np.concatenate([*nodes, facets.ravel()]), [-1]), facets, mesh.dimension)
