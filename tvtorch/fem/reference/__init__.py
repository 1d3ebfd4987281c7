"""The kinds of cell and facet. A new kind is one more table here."""

from tvtorch.fem.reference.cubes import (
    HEXAHEDRON,
    HEXAHEDRON20,
    HEXAHEDRON27,
    LINE,
    LINE3,
    QUAD,
    QUAD8,
    QUAD9,
)
from tvtorch.fem.reference.kind import CellKind
from tvtorch.fem.reference.simplices import TETRA, TETRA10, TRIANGLE, TRIANGLE6
from tvtorch.fem.reference.wedges import WEDGE, WEDGE15, WEDGE18

KINDS: dict[str, CellKind] = {
    kind.name: kind
    for kind in (
        *(LINE, LINE3, TRIANGLE, TRIANGLE6, QUAD, QUAD8, QUAD9),
        *(TETRA, TETRA10, WEDGE, WEDGE15, WEDGE18, HEXAHEDRON, HEXAHEDRON20, HEXAHEDRON27),
    )
}
# The cells of the paper's scheme, and their facets, by dimension.
Q1 = {1: LINE, 2: QUAD, 3: HEXAHEDRON}


def kinds_by_size(dimension: int) -> dict[int, CellKind]:
    """The kinds of one dimension by their number of nodes, which tells them apart; the smallest first."""
    kinds = {len(kind.nodes): kind for kind in KINDS.values() if kind.dimension == dimension}
    return dict(sorted(kinds.items()))
