"""What VTK's formats hold beyond plain cells: pieces, ghosts, polygons and arrays of all sorts."""

import numpy as np
import pytest

from tests.bodies import CELLS, cells_of, volume
from tvtorch.errors import InputError
from tvtorch.fem.reference import HEXAHEDRON27
from tvtorch.files.meshes import read_mesh
from tvtorch.files.meshes.vtk_cells import CODES

pytestmark = pytest.mark.filterwarnings("error")

SQUARE = "POINTS 4 float\n0 0 0 1 0 0\n1 1 0 0 1 0\n"


def piece(points, cells, types, **marks):
    def array(name, values, kind="Int64"):
        text = " ".join(map(str, np.ravel(values)))
        return f'<DataArray type="{kind}" Name="{name}" format="ascii">{text}</DataArray>'

    lists = {"connectivity": np.concatenate(cells), "offsets": np.cumsum([*map(len, cells)]), "types": types}
    return (
        f'<Piece NumberOfPoints="{len(points)}" NumberOfCells="{len(cells)}">'
        f"<Points>{array('x', points, 'Float64')}</Points>"
        f"<Cells>{''.join(map(array, lists, lists.values()))}</Cells>"
        f"<CellData>{''.join(map(array, marks, marks.values()))}</CellData></Piece>"
    )


def vtu(path, *pieces):
    path.write_text(f"<VTKFile><UnstructuredGrid>{''.join(pieces)}</UnstructuredGrid></VTKFile>")
    return path


def legacy(path, text, dataset="UNSTRUCTURED_GRID"):
    path.write_text(f"# vtk DataFile Version 3.0\nan ascii dataset title\nASCII\n\nDATASET {dataset}\n{text}")
    return read_mesh(path)


@pytest.mark.parametrize(("seed", "names"), list(enumerate(CELLS)))
def test_any_division_into_pieces_with_ghosts_gives_the_whole_mesh(tmp_path, seed, names):
    whole, random, pieces = cells_of(names), np.random.default_rng(seed), []
    owners = random.permutation(len(whole.cells)) % 3
    for owner in range(3):
        ghosts = (owners != owner) & (random.random(len(owners)) < 0.5)
        numbers = random.permutation(np.flatnonzero((owners == owner) | ghosts))
        used, kinds = np.unique(whole.cells[numbers]), [whole.kind_of(k) for k in numbers]
        cells = [
            used.searchsorted(whole.cells[k, : len(kind.nodes)])
            for k, kind in zip(numbers, kinds, strict=True)
        ]
        # A ghost is marked as no cell of the mesh is, so that a kept one would show.
        marks = {"vtkGhostType": 1 * ghosts[numbers], "owner": np.where(ghosts[numbers], 9, owner)}
        pieces.append(piece(whole.points[used], cells, [CODES[kind.name] for kind in kinds], **marks))
    sources = "".join(f'<Piece Source="{vtu(tmp_path / f"{k}.vtu", p).name}"/>' for k, p in enumerate(pieces))
    (tmp_path / "a.pvtu").write_text(f"<VTKFile><PUnstructuredGrid>{sources}</PUnstructuredGrid></VTKFile>")
    for path in (vtu(tmp_path / "a.vtu", *pieces), tmp_path / "a.pvtu"):
        mesh = read_mesh(path, order=whole.order)
        assert (len(mesh.points), len(mesh.boundary)) == (len(whole.points), len(whole.boundary))
        assert volume(mesh) == pytest.approx(1)
        assert {name: len(cells) for name, cells in mesh.regions.items()} == {
            f"owner:{k}": count for k, count in enumerate(np.bincount(owners))
        }


@pytest.mark.parametrize("edges", [(18, 19), (19, 18)], ids=["VTK 9", "VTK 8"])
def test_lagrange_hexahedra_of_either_age(tmp_path, edges):
    nodes = [*range(18), *edges, *range(20, 27)]
    mesh = read_mesh(vtu(tmp_path / "a.vtu", piece(HEXAHEDRON27.nodes, [nodes], [72])))
    assert mesh.cells.tolist() == [list(range(27))]
    with pytest.raises(InputError, match="Bézier"):
        read_mesh(vtu(tmp_path / "a.vtu", piece(HEXAHEDRON27.nodes, [nodes], [79])))


def test_legacy_polygons_and_lines_among_arrays_of_every_sort(tmp_path):
    text = f"""FIELD FieldData 1\nauthor 1 2 string\nsome%20one\n\n{SQUARE}METADATA\nCOMPONENT_NAMES\nx\n\n
INFORMATION 1\nNAME L2_NORM_RANGE LOCATION vtkDataArray\nDATA 2 0 1.4\n
POLYGONS 2 8\n3 0 1 2\n3 0 2 3\nLINES 1 4\n3 0 1 2
CELL_DATA 3\nVECTORS v double\n{"0.5 " * 9}\nCOLOR_SCALARS c 1\n0 1 0.5
SCALARS my%20id int\nLOOKUP_TABLE own\n5 6 7\nLOOKUP_TABLE own 1\n0 0 0 1
POINT_DATA 4\nTEXTURE_COORDINATES t 1 float\n0 1 2 3\nSCALARS heat float 1\nLOOKUP_TABLE default\n1 1 2 2"""
    mesh = legacy(tmp_path / "a.vtk", text, "POLYDATA")
    assert {name: cells.tolist() for name, cells in mesh.regions.items()} == {"my id:6": [0], "my id:7": [1]}
    assert list(mesh.sides) == ["my id:5"]
    assert mesh.points[mesh.side("my id:5").facets].mean(1).tolist() == [[0.5, 0], [1, 0.5]]


@pytest.mark.parametrize(
    ("text", "dataset", "message"),
    [
        ("DIMENSIONS 2 2 1", "STRUCTURED_GRID", "Clean to Grid"),
        (f"{SQUARE}POLYGONS 1 6\n5 0 1 2 3 0", "POLYDATA", "(?s)polygon with 5 nodes.*Tetrahedralize"),
        (f"{SQUARE}TRIANGLE_STRIPS 1 7\n6 0 1 3 2 0 1", "POLYDATA", "polygon with 6 nodes"),
        (f"{SQUARE}CELLS 1 5\n4 0 1 2 3\n", "UNSTRUCTURED_GRID", "cut short"),
        (f"{SQUARE}CELLS 1 5\n4 0 1 2 7\nCELL_TYPES 1\n9", "UNSTRUCTURED_GRID", "element 0 uses node 7"),
        (SQUARE, "UNSTRUCTURED_GRID", "holds no cells"),
    ],
)
def test_legacy_refusals(tmp_path, text, dataset, message):
    with pytest.raises(InputError, match=message):
        legacy(tmp_path / "a.vtk", text, dataset)
