"""Lines, quadrilaterals and hexahedra, on [−1, 1]^d."""

from itertools import product

from tvtorch.fem.reference import gauss
from tvtorch.fem.reference.kind import Between, CellKind

_ENDS: list[tuple[int, ...]] = [(-1,), (1,)]
_SQUARE: list[tuple[int, ...]] = [(-1, -1), (1, -1), (1, 1), (-1, 1)]
_CUBE = [(*corner, z) for z in (-1, 1) for corner in _SQUARE]
_SIDES: list[Between] = [(0, 1), (1, 2), (2, 3), (3, 0)]
_EDGES: list[Between] = [*_SIDES, (4, 5), (5, 6), (6, 7), (7, 4), (0, 4), (1, 5), (2, 6), (3, 7)]
_FACES: list[Between] = [(0, 3, 2, 1), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)]
_CENTRES = [*(_FACES[face] for face in (5, 3, 2, 4, 0, 1)), tuple(range(8))]
_NINE_POINTS = gauss.product(gauss.THREE_POINTS, gauss.THREE_POINTS)


def _powers(d: int, squares: int) -> list[tuple[int, ...]]:
    """The monomials in which at most this many coordinates are squared."""
    return [powers for powers in product(range(3), repeat=d) if powers.count(2) <= squares]


LINE = CellKind("line", _ENDS, _powers(1, 0), gauss.near_corners(_ENDS))
LINE3 = CellKind("line3", _ENDS, _powers(1, 1), gauss.THREE_POINTS, midway=[(0, 1)], linear=LINE)

QUAD = CellKind("quad", _SQUARE, _powers(2, 0), gauss.near_corners(_SQUARE), [(LINE, s) for s in _SIDES])
QUAD8, QUAD9 = (
    CellKind(name, _SQUARE, _powers(2, squares), _NINE_POINTS, [(LINE3, s) for s in _SIDES], midway, QUAD)
    for name, squares, midway in [("quad8", 1, _SIDES), ("quad9", 2, [*_SIDES, (0, 1, 2, 3)])]
)

HEXAHEDRON = CellKind(
    "hexahedron", _CUBE, _powers(3, 0), gauss.near_corners(_CUBE), [(QUAD, face) for face in _FACES]
)
HEXAHEDRON20, HEXAHEDRON27 = (
    CellKind(
        name,
        _CUBE,
        _powers(3, squares),
        gauss.product(_NINE_POINTS, gauss.THREE_POINTS),
        [(facet, face) for face in _FACES],
        midway,
        HEXAHEDRON,
    )
    for name, squares, facet, midway in [
        ("hexahedron20", 1, QUAD8, _EDGES),
        ("hexahedron27", 3, QUAD9, _EDGES + _CENTRES),
    ]
)
