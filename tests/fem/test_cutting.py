import numpy as np
import pytest

import tvtorch as tv
from tests.bodies import CELLS, cells_of, volume
from tvtorch.fem.cutting import cut


@pytest.mark.parametrize("names", CELLS)
def test_the_pieces_fill_the_grid_and_keep_its_sides(names):
    mesh = cells_of(names)
    assert [group.kind.name for group in mesh.groups] == names.split("+")
    assert volume(mesh) == pytest.approx(1)
    assert sum(len(side.facets) for side in mesh.sides.values()) == len(mesh.boundary)
    assert set(mesh.side("top").nodes) == set(np.flatnonzero(mesh.points[:, 1] == 1))


def test_curved_sides_stay_curved():
    mesh = cut(tv.annulus([1, 2], [2, 12], order=2), "triangle6")
    np.testing.assert_allclose(np.linalg.norm(mesh.points[mesh.side("inner").nodes], axis=1), [1] * 24)
    assert volume(mesh) == pytest.approx(3 * np.pi, rel=2e-4)
