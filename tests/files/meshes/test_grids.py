"""VTK, XDMF and MED, written by meshio or by hand."""

import base64

import h5py
import meshio
import numpy as np
import pytest

from tvtorch.errors import InputError, ModelWarning
from tvtorch.files.meshes import read_mesh

pytestmark = pytest.mark.filterwarnings("error::tvtorch.errors.ModelWarning")

POINTS = np.array([[0, 0, 0], [1, 0, 0], [2.5, 0, 0], [0, 1, 0], [1, 1, 0], [2, 1, 0]], dtype=float)
QUADS = [[0, 1, 4, 3], [1, 2, 5, 4]]


def strip(cells=(("quad", QUADS), ("line", [[2, 5]]))):
    marks = [np.arange(len(nodes)) + 7 for _, nodes in cells]
    return meshio.Mesh(
        POINTS, list(cells), {"held": np.array([1, 0, 0, 1, 0, 0]), "heat": POINTS[:, 0]}, {"id": marks}
    )


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.vtu", {"binary": False}),
        ("a.vtu", {"compression": None}),
        ("a.vtu", {"compression": "zlib", "header_type": "UInt64"}),
        ("a.vtu", {"compression": "lzma"}),
        *(
            ("a.vtk", {"file_format": form, "binary": b})
            for form in ("vtk42", "vtk51")
            for b in (False, True)
        ),
        ("a.xdmf", {"data_format": "HDF"}),
        ("a.xdmf", {"data_format": "XML"}),
    ],
)
def test_whole_numbers_on_cells_and_points_become_sets(tmp_path, name, options):
    strip().write(tmp_path / name, **options)
    mesh = read_mesh(tmp_path / name)
    assert mesh.points.tolist() == POINTS[:, :2].tolist()
    assert mesh.cells.tolist() == QUADS
    assert {name: cells.tolist() for name, cells in mesh.regions.items()} == {"id:7": [0], "id:8": [1]}
    assert set(mesh.sides) == {"id:7", "held:0", "held:1"}
    assert mesh.side("id:7").facets.tolist() == [[2, 5]]
    assert mesh.side("held:1").facets.tolist() == [[3, 0]]


def test_med_groups_of_cells_and_nodes(tmp_path):
    source = meshio.Mesh(
        POINTS, [("quad", QUADS)], {"point_tags": np.array([1, 0, 0, 1, 0, 0])}, {"cell_tags": [[-1, -2]]}
    )
    source.point_tags, source.cell_tags = {1: ["wall"]}, {-1: ["body"], -2: ["body", "tip"]}
    source.write(tmp_path / "a.med")
    mesh = read_mesh(tmp_path / "a.med")
    assert mesh.points[mesh.side("wall").facets].tolist() == [[[0, 1], [0, 0]]]
    assert len(mesh.region("body")) == 2
    assert mesh.points[mesh.cells[mesh.region("tip")]].max() == 2.5


@pytest.mark.parametrize(
    ("system", "corners", "expected"),
    [
        (
            1,
            [(1, 0, 0), (2, 0, 0), (1, np.pi / 2, 0), (1, 0, 3)],
            [(1, 0, 0), (2, 0, 0), (0, 1, 0), (1, 0, 3)],
        ),
        (
            2,
            [(0, 0, 0), (2, np.pi / 2, 0), (1, np.pi / 2, np.pi / 2), (3, 0, 1)],
            np.eye(4, 3, -1) * [2, 1, 3],
        ),
    ],
)
def test_med_in_cylindrical_and_spherical_axes(tmp_path, system, corners, expected):
    meshio.Mesh(np.array(corners, float), [("tetra", [[0, 1, 2, 3]])]).write(tmp_path / "a.med")
    with h5py.File(tmp_path / "a.med", "r+") as file:
        file["ENS_MAA/mesh"].attrs["REP"] = system
    with pytest.warns(ModelWarning, match="axes are converted"):
        np.testing.assert_allclose(read_mesh(tmp_path / "a.med").points[:4], expected, atol=1e-15)


@pytest.mark.parametrize("name", ["a.vtu", "a.vtk", "a.xdmf", "a.med"])
def test_pyramids_and_damage_are_refused_without_a_print(tmp_path, capsys, name):
    strip([("pyramid", [[0, 1, 4, 3, 2], [1, 2, 5, 4, 0]])]).write(path := tmp_path / name)
    capsys.readouterr()
    with pytest.raises(InputError, match=r"2 cell\(s\) of type pyramid with 5 nodes: cell . at"):
        read_mesh(path)
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(InputError, match="damaged or cut short"):
        read_mesh(path)
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("encoding", ["raw", "base64"])
def test_vtu_with_two_pieces_of_voxels_and_appended_big_endian_numbers(tmp_path, encoding):
    cube = np.array([[x, y, z] for z in (0, 1) for y in (0, 1) for x in (0, 1)])
    tail, pieces = b"", ""
    for shift in (0, 5):
        arrays = {"Points": cube + shift, "connectivity": range(8), "offsets": [8], "types": [11]}
        tags = []
        for name, values in arrays.items():
            tags.append(f'<DataArray type="Int32" Name="{name}" format="appended" offset="{len(tail)}"/>')
            stored = np.array([4 * np.size(values), *np.ravel(values)], ">i4").tobytes()
            tail += stored if encoding == "raw" else base64.b64encode(stored)
        pieces += '<Piece NumberOfPoints="8" NumberOfCells="1">'
        pieces += f"<Points>{tags[0]}</Points><Cells>{''.join(tags[1:])}</Cells></Piece>"
    head = f'<VTKFile version="2.2" byte_order="BigEndian"><UnstructuredGrid>{pieces}</UnstructuredGrid>'
    content = (
        f'{head}<AppendedData encoding="{encoding}">\n_'.encode() + tail + b"\n</AppendedData></VTKFile>"
    )
    (tmp_path / "a.vtu").write_bytes(content)
    with pytest.warns(ModelWarning, match="2 pieces"):
        mesh = read_mesh(tmp_path / "a.vtu")
    assert mesh.points[mesh.cells[1, :4]].tolist() == [[5, 5, 5], [6, 5, 5], [6, 6, 5], [5, 6, 5]]


def test_xdmf_with_facet_tags_in_a_grid_of_their_own(tmp_path):
    (tmp_path / "a.xdmf").write_text("""<Xdmf xmlns:xi="https://www.w3.org/2001/XInclude"><Domain>
      <Grid Name="mesh">
        <Topology TopologyType="Quadrilateral"><DataItem NumberType="Int">0 1 2 3</DataItem></Topology>
        <Geometry GeometryType="XY"><DataItem>0 0 2 0 2 1 0 1</DataItem></Geometry>
        <Set Name="pin" SetType="Node"><DataItem NumberType="Int">2</DataItem></Set>
      </Grid>
      <Grid Name="tags">
        <xi:include xpointer="xpointer(/Xdmf/Domain/Grid/Geometry)"/>
        <Topology TopologyType="PolyLine" NodesPerElement="2"><DataItem>0 3 1 2</DataItem></Topology>
        <Attribute Name="tags" Center="Cell"><DataItem NumberType="Int">4 9</DataItem></Attribute>
      </Grid></Domain></Xdmf>""")
    sides = read_mesh(tmp_path / "a.xdmf").sides
    assert {name: side.nodes.tolist() for name, side in sides.items()} == {
        "pin": [2],
        "tags:4": [0, 3],
        "tags:9": [1, 2],
    }


def test_xdmf_without_its_hdf5_file(tmp_path):
    strip().write(tmp_path / "a.xdmf")
    (tmp_path / "a.h5").unlink()
    with pytest.raises(InputError, match=r"a\.h5, which is missing"):
        read_mesh(tmp_path / "a.xdmf")
