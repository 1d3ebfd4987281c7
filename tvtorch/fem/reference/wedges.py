"""Wedges: the reference triangle, swept along z from −1 to 1."""

from itertools import product

from tvtorch.fem.reference import gauss
from tvtorch.fem.reference.cubes import LINE, QUAD, QUAD8, QUAD9
from tvtorch.fem.reference.kind import Between, CellKind
from tvtorch.fem.reference.simplices import TRIANGLE, TRIANGLE6

_CORNERS = [(*corner, z) for z in (-1, 1) for corner in TRIANGLE.nodes]
_EDGES: list[Between] = [(0, 1), (1, 2), (2, 0), (3, 4), (4, 5), (5, 3), (0, 3), (1, 4), (2, 5)]
_ENDS: list[Between] = [(0, 2, 1), (3, 4, 5)]
_WALLS: list[Between] = [(0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)]


def _powers(degree: int, total: int) -> list[tuple[int, ...]]:
    """The monomials up to `degree` in the triangle and along z, and up to `total` in all."""
    return [(i, j, k) for i, j, k in product(range(degree + 1), repeat=3) if i + j <= min(degree, total - k)]


def _facets(end: CellKind, wall: CellKind) -> list[tuple[CellKind, Between]]:
    return [*((end, corners) for corners in _ENDS), *((wall, corners) for corners in _WALLS)]


def _swept(triangle: CellKind, line: gauss.Rule) -> gauss.Rule:
    return gauss.product((triangle.gauss_points, triangle.gauss_weights), line)


WEDGE = CellKind(
    "wedge",
    _CORNERS,
    _powers(1, 2),
    _swept(TRIANGLE, (LINE.gauss_points, LINE.gauss_weights)),
    _facets(TRIANGLE, QUAD),
)
WEDGE15, WEDGE18 = (
    CellKind(
        name,
        _CORNERS,
        _powers(2, total),
        _swept(TRIANGLE6, gauss.THREE_POINTS),
        _facets(TRIANGLE6, wall),
        midway,
        WEDGE,
    )
    for name, total, wall, midway in [("wedge15", 3, QUAD8, _EDGES), ("wedge18", 4, QUAD9, _EDGES + _WALLS)]
)
