import json
from pathlib import Path

import numpy as np
import pytest
import torch

import tvtorch as tv
from tests.bodies import CELLS, cells_of, random_rotation
from tvtorch import simulate
from tvtorch.fem.cutting import cut

pytestmark = pytest.mark.filterwarnings("error::tvtorch.errors.ModelWarning")

FAULTS = Path(__file__).parents[1] / "files" / "meshes" / "faults"


def rows_of(mesh, offset=0):
    return [row + offset for group in mesh.groups for row in group.nodes]


def side_by_side(left, right, gap=0.0, merge=True, seed=0):
    """Two unit bodies along x, turned and scaled at random. Nodes at the same place are merged, or not."""
    d, count = left.dimension, len(left.points)
    points, rows = (
        np.vstack([left.points, right.points + (1 + gap) * np.eye(d)[0]]),
        rows_of(left) + rows_of(right, count),
    )
    if merge:
        points, numbers = np.unique(points.round(9), axis=0, return_inverse=True)
        rows = [numbers.ravel()[row] for row in rows]
    turn = random_rotation(d, torch.Generator().manual_seed(seed)).numpy()
    # In single precision, as many files have them.
    return tv.Mesh((10.0 ** (seed % 7 - 3) * points @ turn).astype(np.float32), rows, order=left.order)


@pytest.mark.parametrize(("seed", "names"), list(enumerate(CELLS)))
def test_seams_and_hanging_nodes_are_told_from_joints_and_gaps(seed, names):
    coarse, fine = cells_of(names, 2), cells_of(names, 4)
    side_by_side(coarse, coarse, seed=seed)
    side_by_side(coarse, fine, gap=0.01, seed=seed)
    with pytest.warns(tv.ModelWarning, match="coincident nodes"):
        side_by_side(coarse, coarse, merge=False, seed=seed)
    with pytest.warns(tv.ModelWarning, match="hanging nodes"):
        side_by_side(coarse, fine, seed=seed)


def test_tetrahedra_against_the_face_of_a_hexahedron():
    with pytest.warns(tv.ModelWarning, match="without sharing a whole face"):
        side_by_side(cells_of("hexahedron"), cells_of("tetra"))


def test_a_node_in_the_middle_of_an_edge_that_is_not_merged():
    mesh = cut(tv.rectangle([1, 1], [1, 1]), "triangle6")
    (middle,), cells = mesh.side([0.5, 0.5]).nodes, mesh.cells.copy()
    cells[0, cells[0] == middle] = len(mesh.points)
    with pytest.warns(tv.ModelWarning, match=r"coincident nodes at \(0.5, 0.5\) are"):
        tv.Mesh(np.vstack([mesh.points, [0.5, 0.5]]), cells)


def test_thin_and_collapsed_cells_are_quiet():
    foil = tv.box([1, 1, 1e-5], [3, 3, 1])
    assert len(tv.Mesh(foil.points, foil.cells).boundary) == 30
    assert len(tv.Mesh([[0, 0], [1, 0], [1, 1], [0, 1]], [[0, 1, 2, 2], [0, 2, 3, 3]]).cells) == 2


@pytest.mark.filterwarnings("default")
@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("hanging-node", "hanging nodes at (0.5, 0.5) lie"),
        ("unmerged-seam", "coincident nodes at (0.5, 0.5), (0.5, 1) are"),
    ],
)
def test_the_command_says_where(tmp_path, capsys, name, message):
    for flags in (["--check"], []):
        assert simulate.main([str(FAULTS / f"{name}.toml"), "--out", str(tmp_path), *flags]) == 0
        assert message in capsys.readouterr().err
    assert any(message in line for line in json.loads((tmp_path / "summary.json").read_text())["warnings"])
