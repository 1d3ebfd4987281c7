"""Triangles and tetrahedra, with one corner at the origin and the others on the axes."""

import math
from itertools import product

import numpy as np

from tvtorch.fem.reference import gauss
from tvtorch.fem.reference.cubes import LINE, LINE3
from tvtorch.fem.reference.kind import Between, CellKind

_SIDES: list[Between] = [(0, 1), (1, 2), (2, 0)]
_EDGES: list[Between] = [*_SIDES, (0, 3), (1, 3), (2, 3)]
_FACES: list[Between] = [(0, 2, 1), (0, 1, 3), (1, 2, 3), (2, 0, 3)]


def _powers(d: int, degree: int) -> list[tuple[int, ...]]:
    return [powers for powers in product(range(3), repeat=d) if sum(powers) <= degree]


def _towards_corners(d: int, a: float) -> tuple[float, ...]:
    return (*[a] * d, 1 - d * a)


# Exact to degree 2, 4, 2 and 5.
_THREE_POINTS = gauss.symmetric((1 / 6, _towards_corners(2, 1 / 6)))
_SIX_POINTS = gauss.symmetric(
    (0.2233815896780114657 / 2, _towards_corners(2, 0.4459484909159648863)),
    (0.1099517436553218676 / 2, _towards_corners(2, 0.0915762135097707435)),
)
_FOUR_POINTS = gauss.symmetric((1 / 24, _towards_corners(3, (5 - math.sqrt(5)) / 20)))
_FOURTEEN_POINTS = gauss.symmetric(
    (0.0187813209530026418, _towards_corners(3, 0.3108859192633006098)),
    (0.0122488405193936583, _towards_corners(3, 0.0927352503108912264)),
    (0.0070910034628469111, (0.0455037041256496495, 0.4544962958743503505) * 2),
)

TRIANGLE = CellKind("triangle", np.eye(3, 2, -1), _powers(2, 1), _THREE_POINTS, [(LINE, s) for s in _SIDES])
TRIANGLE6 = CellKind(
    "triangle6", TRIANGLE.nodes, _powers(2, 2), _SIX_POINTS, [(LINE3, s) for s in _SIDES], _SIDES, TRIANGLE
)

TETRA = CellKind("tetra", np.eye(4, 3, -1), _powers(3, 1), _FOUR_POINTS, [(TRIANGLE, f) for f in _FACES])
TETRA10 = CellKind(
    "tetra10", TETRA.nodes, _powers(3, 2), _FOURTEEN_POINTS, [(TRIANGLE6, f) for f in _FACES], _EDGES, TETRA
)
