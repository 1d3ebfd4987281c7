"""Exodus files with one feature each. Those with every kind of cell are in test_cells.py."""

import numpy as np
import pytest
from scipy.io import netcdf_file

from tvtorch.errors import InputError, ModelWarning
from tvtorch.files.meshes import read_mesh

pytestmark = pytest.mark.filterwarnings("error")

POINTS = [[0, 0], [1, 0], [2, 0], [0, 1], [1, 1], [2, 1]]


@pytest.fixture
def read(tmp_path):
    def write_and_read(types=("QUAD4", "TRI3"), flat=True, **changes):
        """The second of three blocks is empty, and only the first has a name."""
        arrays = {
            "coord": np.pad(POINTS, [(0, 0), (0, 0 if flat else 1)]).T * 1.0,
            "eb_prop1": [10, 20, 30],
            "eb_names": np.array(["rubber", "", ""], "S8").view("S1").reshape(3, 8),
            "connect1": [[1, 2, 5, 4]],
            "connect3": [[2, 3, 6], [2, 6, 5]],
            **{"ns_prop1": [4], "node_ns1": [1, 4], "ss_prop1": [7], "elem_ss1": [1, 3], "side_ss1": [3, 2]},
        }
        with netcdf_file(tmp_path / "a.e", "w") as file:
            for name, values in (arrays | changes).items():
                values = np.array(values)
                for axis, size in enumerate(values.shape):
                    file.createDimension(f"{name}{axis}", size)
                code = {"i": "i", "f": "d", "S": "c"}[values.dtype.kind]
                file.createVariable(name, code, [f"{name}{axis}" for axis in range(values.ndim)])[:] = values
            file.variables["connect1"].elem_type, file.variables["connect3"].elem_type = types
        return read_mesh(tmp_path / "a.e", order=1)

    return write_and_read


def test_blocks_and_sets_go_by_their_names_or_numbers(read):
    mesh = read()
    assert {name: cells.tolist() for name, cells in mesh.regions.items()} == {
        "rubber": [0],
        "block:30": [1, 2],
    }
    assert mesh.points[mesh.side("nodeset:4").facets].tolist() == [[[0, 1], [0, 0]]]


@pytest.mark.parametrize(
    ("types", "flat", "sides"),
    [
        (("QUAD4", "TRI3"), True, [3, 2]),
        (("quad", "triangle"), False, [3, 2]),
        (("QUAD4", "TRI3"), False, [3, 4]),
        (("SHELL4", "TRISHELL3"), False, [5, 4]),
    ],
    ids=["in the plane", "as libMesh counts", "triangles in space", "shells"],
)
def test_the_edges_of_flat_elements(read, types, flat, sides):
    mesh = read(types, flat, side_ss1=sides)
    assert sorted(mesh.points[mesh.side("sideset:7").facets].mean(1).tolist()) == [[0.5, 1], [1.5, 1]]


def test_faults_are_named(read, tmp_path):
    with pytest.warns(ModelWarning, match="'sideset:7' lists elements that the file lacks"):
        read(elem_ss1=[1, 4])
    with pytest.raises(InputError, match="side 5 of a quadrilateral"):
        read(side_ss1=[5, 1])
    with pytest.raises(InputError, match=r"'rubber' has elements of type NSIDED.*remesh"):
        read(("nsided", "TRI3"))
    (tmp_path / "b.exo").write_bytes(b"CDF\5" + bytes(100))
    with pytest.raises(InputError, match="nccopy"):
        read_mesh(tmp_path / "b.exo")
