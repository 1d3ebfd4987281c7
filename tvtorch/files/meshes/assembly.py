"""From what a file holds to a mesh: the cells, their plane, and the sides and regions."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from tvtorch.errors import InputError
from tvtorch.fem.mesh import Mesh, Side, format_cells, format_point
from tvtorch.fem.q1 import Array, Indices
from tvtorch.fem.topology import find_facets, number_rows, pieces_of
from tvtorch.files.meshes.draft import STRIDE, Block, Draft, warn

_CELL_SHAPES = {2: "quadrilateral", 3: "hexahedron"}
_PART_NAMES = ("points", "edges", "faces")


def assemble(draft: Draft) -> Mesh:
    """The mesh of the elements of highest dimension. Named elements of lower dimension become its sides."""
    blocks = _numbered(draft)
    d = max((block.dimension for block in blocks), default=0)
    if d < 2:
        raise InputError(f"the file holds no 2D or 3D cells, and beams cannot be solved{draft.body_hint}")
    solids = [block for block in blocks if block.dimension == d]
    _require_q1(solids, draft, d)
    listed = np.vstack([block.nodes for block in solids])
    first, cell_of = _distinct(listed)
    regions = defaultdict(list)
    for block, cells in zip(
        solids, np.split(cell_of, np.cumsum([len(b.nodes) for b in solids])), strict=False
    ):
        for name in block.names:
            regions[name].append(cells)
    used = np.unique(listed)
    renumber = np.full(len(draft.points), -1)
    renumber[used] = np.arange(len(used))
    mesh = Mesh(
        _flatten(draft.points[used], draft.body_hint) if d == 2 else draft.points[used],
        renumber[listed[first]],
        regions={name: np.concatenate(cells) for name, cells in regions.items()},
        labels=np.concatenate([block.labels for block in solids])[first],
    )
    mesh.sides = _sides(mesh, [replace(b, nodes=renumber[b.nodes]) for b in blocks if b.dimension < d])
    _warn_of_pieces(mesh)
    return mesh


def _numbered(draft: Draft) -> list[Block]:
    """The blocks that are not empty, with rows of `points` in place of tags."""
    if not len(draft.tags):
        raise InputError("the file holds no nodes; mesh the geometry before you save it")
    order = np.argsort(draft.tags, kind="stable")
    tags = draft.tags[order]
    twice = (tags[1:] == tags[:-1]) & np.diff(draft.points[order], axis=0).any(1)
    if twice.any():
        raise InputError(f"node {tags[twice.argmax()] % STRIDE} stands at two places; renumber the nodes")
    blocks = []
    for block in draft.blocks:
        rows = np.searchsorted(tags, block.nodes).clip(max=len(tags) - 1)
        present = tags[rows] == block.nodes
        if not present.all():
            row, corner = np.argwhere(~present)[0]
            fault = f"node {block.nodes[row, corner] % STRIDE}, which the file lacks"
            if block.shape != "node":
                raise InputError(f"element {block.labels[row]} uses {fault}")
            warn(f"set {block.names[0]!r} lists {fault}")
        if present.any():
            blocks.append(replace(block, nodes=order[rows]).subset(present.all(1), *block.names))
    return blocks


def _distinct(elements: Indices) -> tuple[Indices, Indices]:
    """The row at which each distinct element first stands, in order, and which of them each row is."""
    numbers = number_rows(np.sort(elements, axis=1))
    first = np.unique(numbers, return_index=True)[1]
    return np.sort(first), np.argsort(np.argsort(first))[numbers]


def _require_q1(solids: list[Block], draft: Draft, d: int) -> None:
    wrong = defaultdict(list)
    for block in solids:
        if block.shape != _CELL_SHAPES[d] or not block.linear:
            wrong[block.shape, block.nodes.shape[1]].append(block)
    faults = []
    for (shape, size), blocks in wrong.items():
        nodes, labels = np.vstack([b.nodes for b in blocks]), np.concatenate([b.labels for b in blocks])
        first = _distinct(nodes)[0]
        places = format_cells(labels[first], draft.points[nodes[first[:5]]])
        faults.append(f"{len(first)} cell(s) of type {shape} with {size} nodes: {places}")
    if faults:
        wanted = "4-node quadrilaterals" if d == 2 else "8-node hexahedra"
        remedy = draft.remedy.get(d, f"Remesh with first-order {wanted.split()[1]} alone")
        raise InputError("\n  ".join([f"only {wanted} can be solved, but the mesh has", *faults, remedy]))


def _flatten(points: Array, hint: str) -> Array:
    """The two coordinates that vary in a flat mesh."""
    if points.shape[1] == 2 or not np.isfinite(points).all():
        return points[:, :2]
    spans = np.ptp(points, axis=0)
    constant = np.flatnonzero(spans <= 1e-6 * spans.max())
    if not len(constant):
        raise InputError(
            "the cells are quadrilaterals that lie in no coordinate plane, and shells cannot be solved. "
            f"Turn a flat mesh into the xy plane, or mesh the volume{hint}"
        )
    if constant[-1] != 2:
        first = "yx"[constant[-1]]
        warn(f"it lies in the {first}z plane; its {first} and z are x and y in the case")
    return np.delete(points, constant[-1], axis=1)


def _sides(mesh: Mesh, blocks: list[Block]) -> dict[str, Side]:
    """The sides of named `blocks`, whose nodes are −1 where they are no part of the mesh."""
    parts: dict[str, dict[int, list[Block]]] = defaultdict(lambda: defaultdict(list))
    strays: dict[str, int] = defaultdict(int)
    for block, on_body in zip(blocks, _on_body(mesh, blocks), strict=True):
        # Points without a name are construction points, such as the centre of an arc.
        if not on_body.all() and (block.names or block.dimension):
            strays[f"{block.shape}(s)" + "".join(f" of {n!r}" for n in block.names[:1])] += (~on_body).sum()
        for name in block.names if on_body.any() else ():
            parts[name][block.dimension].append(block.subset(on_body))
    if strays:
        counts = ", ".join(f"{count} {what}" for what, count in strays.items())
        warn(f"left out, since they are not on the cells: {counts}")
    sides = {}
    for name, by_dimension in parts.items():
        sides[name] = _side(mesh, [block for blocks in by_dimension.values() for block in blocks])
        pieces = {f"{name}:{_PART_NAMES[k]}": by_dimension[k] for k in sorted(by_dimension)}
        if len(pieces) > 1 and not _same_nodes(*pieces.values()):
            sides |= {part: _side(mesh, blocks) for part, blocks in pieces.items()}
    return sides


def _on_body(mesh: Mesh, blocks: list[Block]) -> list[NDArray[np.bool_]]:
    """Whether each element is a facet of a cell or, if of lower dimension, has its nodes in the mesh."""
    found = [block.nodes.min(1) >= 0 for block in blocks]
    facet_like = [i for i, block in enumerate(blocks) if block.dimension == mesh.dimension - 1]
    for i in facet_like:
        found[i] &= blocks[i].nodes.shape[1] == 2 ** (mesh.dimension - 1) and blocks[i].linear
    if facet_like := [i for i in facet_like if found[i].any()]:
        matched = find_facets(mesh.cells, np.vstack([blocks[i].nodes for i in facet_like]))[:, 0] >= 0
        ends = np.cumsum([len(found[i]) for i in facet_like])
        for i, rows in zip(facet_like, np.split(matched, ends), strict=False):
            found[i] = rows
    return found


def _nodes(blocks: list[Block]) -> Indices:
    return np.unique(np.concatenate([block.nodes.ravel() for block in blocks]))


def _same_nodes(first: list[Block], *others: list[Block]) -> bool:
    return all(np.array_equal(_nodes(first), _nodes(other)) for other in others)


def _side(mesh: Mesh, blocks: list[Block]) -> Side:
    nodes = _nodes(blocks)
    if listed := [block.nodes for block in blocks if block.dimension == mesh.dimension - 1]:
        facets = np.vstack(listed)
        return Side(nodes, find_facets(mesh.cells, facets[_distinct(facets)[0]]))
    if any(block.shape == "node" for block in blocks):
        return mesh.side_of(nodes)
    return Side(nodes, np.empty((0, 2 ** (mesh.dimension - 1)), dtype=np.int64))


def _warn_of_pieces(mesh: Mesh) -> None:
    pieces = pieces_of(mesh.cells, len(mesh.points))
    if (count := len(pieces)) > 1:
        centres = ", ".join(format_point(mesh.points[nodes].mean(0)) for nodes in pieces[:3])
        warn(
            f"it is in {count} pieces that share no node, around {centres}{', …' * (count > 3)}. "
            "They neither touch nor exchange heat; merge their nodes if they are one body"
        )
