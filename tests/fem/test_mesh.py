from itertools import permutations

import numpy as np
import pytest

from tvtorch.errors import InputError
from tvtorch.fem.mesh import Mesh
from tvtorch.fem.shapes import annulus, box, rectangle

SQUARE = rectangle([1, 1], [2, 2])


def test_the_sides_of_a_box_lie_where_their_names_say():
    mesh = box([2, 3, 4], [2, 3, 1])
    places = {
        "left": (0, 0),
        "right": (0, 2),
        "bottom": (1, 0),
        "top": (1, 3),
        "back": (2, 0),
        "front": (2, 4),
    }
    for name, (axis, level) in places.items():
        assert set(mesh.points[mesh.side(name).nodes, axis]) == {level}
    assert sum(len(side.facets) for side in mesh.sides.values()) == len(mesh.boundary) == 2 * (6 + 3 + 2)


def test_boundary_normals_point_outwards_also_on_mirrored_cells():
    grid = box([2, 3, 4], [2, 3, 2])
    mesh = Mesh(grid.points * [-1, 1, 1], grid.cells)
    a, b, c, d = mesh.points[mesh.boundary].transpose(1, 0, 2)
    # By the divergence theorem, the flux of x is three times the volume.
    assert (np.cross(c - a, d - b) / 2 * a).sum() == pytest.approx(3 * 24)


def test_masks_pick_nodes_and_cells():
    points, cells = SQUARE.points, SQUARE.cells
    mesh = Mesh(points, cells, {"end": points[:, 0] == 1}, {"half": points[cells, 0].min(1) > 0})
    assert points[mesh.side("end").facets, 0].tolist() == [[1, 1], [1, 1]]
    assert points[cells[mesh.region("half")], 0].mean(1).tolist() == [0.75, 0.75]


def test_a_face_with_its_nodes_in_any_order_has_its_true_area():
    cube = box([1, 2, 3], [1, 1, 1])
    for nodes in permutations(cube.side("right").nodes):
        a, b, c, d = cube.points[Mesh(cube.points, cube.cells, {"end": [nodes]}).side("end").facets[0]]
        assert (np.cross(c - a, d - b) / 2).tolist() == [6, 0, 0]


def test_an_annulus_is_closed():
    mesh = annulus([1, 2], [2, 12])
    assert len(mesh.boundary) == 24
    np.testing.assert_allclose(np.linalg.norm(mesh.points[mesh.side("inner").nodes], axis=1), [1] * 12)


@pytest.mark.parametrize("scale", [1e-9, 1, 1e6])
def test_conditions_and_points_pick_the_same_at_any_scale(scale):
    mesh = rectangle([0.3 * scale, 0.1 * scale], [3, 2])
    side = mesh.side(f"x == 0.1 * 3 * {scale} and y > 0")
    assert (len(side.nodes), len(side.facets)) == (2, 1)
    np.testing.assert_allclose(mesh.points[mesh.side([0.1 * scale, 0]).nodes], [[0.1 * scale, 0]])
    assert len(mesh.region(f"x < 0.2 * {scale}")) == 4


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("rigth", "Did you mean 'right'"),
        ("x > 5", "nothing meets.*x from 0 to 1"),
        ("x < t", "cannot depend on t"),
        ("z == 0", "has no z"),
        ([0.3, 0], r"nearest is at \[0.5, 0.0\]"),
        ([0, 0, 0], "2 coordinates"),
    ],
)
def test_sides_that_are_not_there(where, message):
    with pytest.raises(InputError, match=message):
        rectangle([1, 1], [2, 2]).side(where)


@pytest.mark.parametrize("d", [2, 3])
def test_a_cell_folded_back_over_its_neighbour_is_not_taken_for_a_clockwise_one(d):
    grid = rectangle([3, 1], [3, 1]) if d == 2 else box([3, 1, 1], [3, 1, 1])
    grid.points[grid.side("right").nodes, 0] = 1.5
    with pytest.raises(InputError, match=r"1 cell\(s\) are tangled or flat: cell 2 at \(1.75"):
        Mesh(grid.points, grid.cells)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rectangle([1, -1], [2, 2]), "size must be 2 positive"),
        (lambda: box([1, 1, 1], [2, 0, 2]), "cells must be 3 positive"),
        (lambda: box([1, 1, 1], [10**4] * 3), "the limit is"),
        (lambda: annulus([2, 1], [2, 8]), r"\[inner, outer\]"),
        (lambda: Mesh(np.eye(4, 2), [[0, 1, 2, 4]]), "from 0 to 3"),
        (lambda: Mesh(np.eye(5, 2), [[0, 1, 2, 3]]), "belong to no cell"),
        (lambda: Mesh(SQUARE.points, SQUARE.cells + 0.5), "cells: give node numbers"),
        (
            lambda: Mesh(SQUARE.points, SQUARE.cells, {"a": [[0, 4]]}),
            r"side 'a': .* \[0, 4\] are not a facet",
        ),
        (lambda: Mesh(SQUARE.points, SQUARE.cells, {"a": [True, False]}), "side 'a': give node numbers"),
        (lambda: Mesh(SQUARE.points, SQUARE.cells, regions={"a": []}), "region 'a': .* at least one"),
        (lambda: Mesh(SQUARE.points, SQUARE.cells, regions={"a": [-1]}), "cell numbers from 0 to 3"),
        (lambda: Mesh(SQUARE.points, SQUARE.cells, regions={"a": [4]}), "cell numbers from 0 to 3"),
    ],
)
def test_bad_shapes(make, message):
    with pytest.raises(InputError, match=message):
        make()
