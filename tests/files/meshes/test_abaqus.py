import numpy as np
import pytest

from tvtorch.errors import InputError, ModelWarning
from tvtorch.files.meshes import read_mesh

pytestmark = pytest.mark.filterwarnings("error")

NODES = "1, 0, 0\n2, 1., 0\n3, 2.0D0, 0\n4, , 1\n5, 1, 1,\n6, 2, 1\n"
STRIP = f"*Node\n{NODES}*Element, type=CPE4, elset=Body\n1, 1, 2, 5, 4\n2, 2, 3, 6, 5\n"
CUBE = """*Node
1, 0, 0, 0
2, 1, 0, 0
3, 1, 1, 0
4, 0, 1, 0
5, 0, 0, 1
6, 1, 0, 1
7, 1, 1, 1
8, 0, 1, 1
*Element, type=C3D8R
1, 1, 2, 3, 4,
   5, 6, 7, 8
"""


@pytest.fixture
def read(tmp_path):
    def write_and_read(text, encoding="utf-8"):
        (tmp_path / "job.inp").write_text(text, encoding=encoding)
        return read_mesh(tmp_path / "job.inp")

    return write_and_read


def corners(mesh, side):
    return sorted(mesh.points[mesh.side(side).nodes].round(12).tolist())


@pytest.mark.parametrize("kind", ["CPE4", "cpe4r", "CPE4RH", "CPE4T", "DC2D4"])
def test_plane_strain_families(read, kind):
    assert read(STRIP.replace("CPE4", kind)).cells.tolist() == [[0, 1, 4, 3], [1, 2, 5, 4]]


@pytest.mark.parametrize("kind", ["CPS4R", "CAX4", "S4R"])
def test_other_flat_families_are_told_that_they_become_plane_strain(read, kind):
    with pytest.warns(ModelWarning, match=f"{kind} elements are solved in plane strain"):
        assert len(read(STRIP.replace("CPE4", kind)).cells) == 2


def test_sets_in_all_their_spellings(read):
    mesh = read(
        "*Heading\nA title, with commas\n** a comment\n"
        + STRIP
        + '*NSET,\n NSET="Left, end"\n1,\n\n** another\n4\n'
        + "*nset, nset=Floor, Generate\n1, 3\n*Nset, nset=FLOOR\n6\n"
        + '*Nset, nset=both\n"left, END", floor\n*Nset, nset=odd, generate\n1, 6, 2\n'
        + "*Elset, elset=far\n2\n*Nset, nset=nodes, elset=FAR\n"
        + "*Surface, name=skin\nfar,\n*Surface, type=NODE, name=tip\n6, 1.\n"
        + "*Step\n*Node Output, nset=ignored\nU\n*Element Output\nS\n*End Step",
        encoding="utf-16",
    )
    assert corners(mesh, "Left, end") == [[0, 0], [0, 1]]
    assert len(mesh.side("Floor").facets) == 3
    assert len(mesh.side("both").nodes) == 5
    assert corners(mesh, "odd") == [[0, 0], [1, 1], [2, 0]]
    assert corners(mesh, "nodes") == [[1, 0], [1, 1], [2, 0], [2, 1]]
    assert sorted(mesh.points[mesh.side("skin").facets].mean(1).tolist()) == [[1.5, 0], [1.5, 1], [2, 0.5]]
    assert corners(mesh, "tip") == [[2, 1]]
    assert {name: cells.tolist() for name, cells in mesh.regions.items()} == {"Body": [0, 1], "far": [1]}


@pytest.mark.parametrize(
    ("face", "axis", "level"),
    [("S1", 2, 0), ("S2", 2, 1), ("S3", 1, 0), ("S4", 0, 1), ("S5", 1, 1), ("s6", 0, 0)],
)
def test_the_faces_of_a_brick(read, face, axis, level):
    mesh = read(CUBE + f"*Elset, elset=_a, internal\n1\n*Surface, type=ELEMENT, name=a\n_a, {face}\n")
    assert mesh.points[mesh.side("a").facets][..., axis].tolist() == [[level] * 4]
    assert not mesh.regions


def test_instances_are_shifted_then_turned_and_keep_their_own_sets(read):
    text = f"""*Part, name=Cube\n{CUBE}*Nset, nset=tip\n2\n*End Part
*Assembly, name=Assembly
*Instance, name=A, part=CUBE
*End Instance
*Instance, name=B, part=Cube
3., 0., 0.
0., 0., 0., 0., 0., 2., 90.
*End Instance
*Nset, nset=pins, instance=B
1
*Nset, nset=pins
a.1, B.tip
*End Assembly"""
    with pytest.warns(ModelWarning, match="2 pieces"):
        mesh = read(text)
    assert (len(mesh.points), len(mesh.cells)) == (16, 2)
    assert corners(mesh, "A.tip") == [[1, 0, 0]]
    assert corners(mesh, "B.tip") == [[0, 4, 0]]
    assert corners(mesh, "pins") == [[0, 0, 0], [0, 3, 0], [0, 4, 0]]
    np.testing.assert_allclose(mesh.points[mesh.cells[mesh.region("B")]].mean(1), [[-0.5, 3.5, 0.5]])


def test_instances_may_hold_their_mesh_and_lie_on_each_other(read):
    instances = "".join(f"*Instance, name={n}, part=P\n{CUBE}*End Instance\n" for n in "AB")
    with pytest.warns(ModelWarning, match="2 pieces"):
        assert len(read(f"*Part, name=P\n*End Part\n{instances}").points) == 16


def test_local_axes(read):
    mesh = read("*System\n5, 0, 0, 5, 1, 0\n4, 0, 0\n" + CUBE + "*Nset, nset=a\n2, 8\n")
    assert corners(mesh, "a") == [[4, 0, 1], [5, 1, 0]]


def test_includes(read, tmp_path):
    (tmp_path / "sub").mkdir()
    (tmp_path / "sub" / "nodes.txt").write_text(NODES)
    (tmp_path / "sub" / "mesh.inp").write_text(STRIP.replace(f"\n{NODES}", ", input=nodes.txt\n"))
    assert len(read("*INCLUDE, INPUT=sub\\mesh.inp\n").cells) == 2


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ("*Element, type=MASS\n9, 1\n", r"1 element\(s\) of type MASS are left out"),
        ("*Tie, name=glue\na, b\n", r"\*TIE has no effect"),
        ("*Node\n7, 9, 9\n*Nset, nset=RP\n7\n", r"left out.*'RP'"),
        ("*Nset, nset=a\n1, 70\n", "set 'a' lists node 70"),
        ("*Surface, type=SEGMENTS, name=die\nSTART, 0, 0\n", "surface 'die' is left out"),
    ],
)
def test_nothing_is_dropped_silently(read, extra, message):
    with pytest.warns(ModelWarning, match=message):
        assert len(read(STRIP + extra).cells) == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CUBE + "*Element, type=C3D5\n7, 5, 6, 7, 8, 1\n", "(?s)pyramid.*cell 7.*Tet"),
        (STRIP + "*Element, type=CPE4\n7, 1, 2, 4\n8, 1, 2, 4, 5\n", "line 11: element 7 needs 4 nodes"),
        (STRIP + "*Node\n2, 7, 7\n", "node 2 stands at two places"),
        (STRIP + "*Node\n9, <width>, 7\n", "line 11: .*should be numbers"),
        (STRIP + "*Ngen\n1, 3\n", r"line 11: this \*NGEN computes the mesh"),
        (STRIP + "*Nset, nset=a\nb\n", "no NSET 'b'"),
        (STRIP + "*Surface, name=a\nBody, S5\n", "no face S5"),
        ("*Element\n", "needs the parameter TYPE"),
        ("*Include, input=job.inp\n", "includes itself"),
        ("*Include, input=other.inp\n", "line 1: other.inp: cannot read"),
        ("*Instance, name=a, part=b\n", "no part 'b'"),
        (f"*Part, name=a\n{STRIP}", "cut short"),
        ("", "no nodes"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
