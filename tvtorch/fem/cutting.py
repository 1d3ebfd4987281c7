"""Cutting a rectangle, a box or an annulus into cells of any kind."""

import numpy as np

from tvtorch.fem.groups import Group, stack
from tvtorch.fem.mesh import Mesh
from tvtorch.fem.reference import KINDS
from tvtorch.fem.topology import number_sets

# The corners of the pieces of one cell. On a grid, the diagonals of neighbours meet.
_PIECES: dict[str, list[tuple[int, ...]]] = {
    "triangle": [(0, 1, 2), (0, 2, 3)],
    "quad": [(0, 1, 2, 3)],
    "tetra": [(0, 1, 2, 6), (0, 2, 3, 6), (0, 3, 7, 6), (0, 7, 4, 6), (0, 4, 5, 6), (0, 5, 1, 6)],
    "wedge": [(0, 1, 2, 4, 5, 6), (0, 2, 3, 4, 6, 7)],
    "hexahedron": [(0, 1, 2, 3, 4, 5, 6, 7)],
}


def cut(grid: Mesh, *names: str) -> Mesh:
    """A `grid` with its sides and its curves, as cells of the kinds with these `names`, such as "tetra10".

    Several kinds take turns, in columns along z. Their faces must fit together.
    """
    (parent,), kinds = grid.groups, [KINDS[name] for name in names]
    columns = np.unique((grid.centres[:, :2] / grid.extent).round(9), axis=0, return_inverse=True)[1]
    between, places, cells = [], [], []
    for turn, kind in enumerate(kinds):
        nodes = parent.nodes[columns.ravel() % len(kinds) == turn]
        for piece in np.array(_PIECES[kind.linear.name]):
            local = kind.linear.shape_values(kind.nodes) @ parent.kind.nodes[piece]
            places.append((parent.kind.shape_values(local) @ grid.points[nodes]).reshape(-1, grid.dimension))
            corners = piece[stack([np.array([among]) for among in kind.between])]
            between.append(nodes[:, corners].reshape(-1, corners.shape[1]))
            cells.append(np.full(len(nodes), turn))
    corners, turns = stack(between), np.concatenate(cells)
    numbers = number_sets(corners)
    first = np.unique(numbers, return_index=True)[1]
    owners = np.repeat(turns, np.array([len(kind.nodes) for kind in kinds])[turns])
    groups = [
        Group(kind, numbers[owners == turn].reshape(-1, len(kind.nodes)), np.flatnonzero(turns == turn))
        for turn, kind in enumerate(kinds)
    ]
    sides = {name: np.isin(corners[first], side.nodes).all(1) for name, side in grid.sides.items()}
    return Mesh(np.vstack(places)[first], groups, sides, order=kinds[0].order, geometry=grid.geometry)
