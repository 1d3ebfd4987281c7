"""Files that Gmsh wrote, in every format, and small ones that show one fault each."""

import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest

from tvtorch.errors import InputError, ModelWarning
from tvtorch.files.meshes import read_mesh

pytestmark = pytest.mark.filterwarnings("error")

SAMPLES = sorted(p for p in (Path(__file__).parent / "samples").iterdir() if p.suffix != ".geo")
STRIP = {10: (0, 0, 0), 20: (1, 0, 0), 30: (2, 0, 0), 41: (0, 1, 0), 52: (1, 1, 0), 9000: (2, 1, 0)}
QUADS = ["1 3 2 0 1 10 20 52 41", "2 3 2 0 1 20 30 9000 52"]


@pytest.fixture
def read(tmp_path):
    def write_and_read(elements=QUADS, nodes=STRIP, names=(), version="2.2", newline="\n"):
        sections = {
            "PhysicalNames": names,
            "Nodes": [f"{tag} {x} {y} {z}" for tag, (x, y, z) in nodes.items()],
            "Elements": elements,
        }
        lines = ["$MeshFormat", f"{version} 0 8", "$EndMeshFormat"]
        for name, rows in sections.items():
            lines += [f"${name}", str(len(rows)), *rows, f"$End{name}"]
        (tmp_path / "a.MSH").write_text("\n".join(lines), encoding="utf-8", newline=newline)
        return read_mesh(tmp_path / "a.MSH")

    return write_and_read


@pytest.mark.parametrize("path", SAMPLES, ids=lambda path: path.name)
def test_every_format_gives_the_blocks_of_the_geometry(path):
    mesh = read_mesh(path)
    centres = mesh.points[mesh.cells].mean(1)
    assert len(mesh.points) == 20
    np.testing.assert_allclose(np.sort(centres[:, 0]), [0.25, 0.75, 1.25, 1.75])
    np.testing.assert_allclose(np.sort(centres[mesh.region("soft"), 0]), [0.25, 0.75])
    assert len(mesh.region("all")) == 4
    for name, places in {"ends": [0, 2], "joint": [1], "left": [0], "left:faces": [0]}.items():
        assert sorted(mesh.points[mesh.side(name).facets].mean(1)[:, 0]) == pytest.approx(places)
    assert mesh.points[mesh.side("left:points").nodes].tolist() == [[2, 0, 0]]
    assert len(mesh.side("left").nodes) == 5
    assert (len(mesh.side("rim").nodes), len(mesh.side("rim").facets)) == (5, 0)
    unnamed = [side for name, side in mesh.sides.items() if name.endswith("77")]
    assert mesh.points[unnamed[0].nodes, 0].tolist() == [2] * 4


@pytest.mark.parametrize("path", SAMPLES, ids=lambda path: path.name)
def test_a_damaged_file_is_read_or_refused_but_never_crashes(path, tmp_path):
    content, random, refused = path.read_bytes(), np.random.default_rng(0), 0
    for _ in range(30):
        start = random.integers(len(content))
        copy = tmp_path / path.name
        copy.write_bytes(content[:start] + content[start + random.choice([1, 7, 10**6]) :])
        try:
            with warnings.catch_warnings(action="ignore", category=ModelWarning):
                read_mesh(copy)
        except InputError:
            refused += 1
    assert refused >= 10


def test_clockwise_cells_unused_nodes_constant_z_and_windows_line_ends(read):
    nodes = {tag: (x, y, -10) for tag, (x, y, _) in STRIP.items()} | {7: (5, 5, 5)}
    mesh = read(["1 3 2 0 1 10 41 52 20", QUADS[1], "3 15 2 0 1 7"], nodes, newline="\r\n")
    assert mesh.points.shape == (6, 2)
    x, y = mesh.points[mesh.cells].transpose(2, 0, 1)
    assert ((x * np.roll(y, -1, 1) - y * np.roll(x, -1, 1)).sum(1) / 2).tolist() == [1, 1]


def test_a_mesh_in_another_coordinate_plane_is_laid_flat_with_a_warning(read):
    with pytest.warns(ModelWarning, match="xz plane"):
        mesh = read(nodes={tag: (x, 3, y) for tag, (x, y, _) in STRIP.items()})
    assert mesh.points.max(0).tolist() == [2, 1]


def test_groups_of_one_number_in_two_dimensions_stay_apart(read):
    mesh = read([*QUADS, "3 1 2 4 1 10 41", "4 15 2 4 1 30"], names=['0 4 "épingle, 1"'])
    assert mesh.points[mesh.side("épingle, 1").nodes].tolist() == [[2, 0]]
    assert mesh.points[mesh.side("curve:4").nodes].tolist() == [[0, 0], [0, 1]]


def test_elements_off_the_cells_are_left_out_with_a_warning(read):
    with pytest.warns(ModelWarning, match=r"left out.*1 line\(s\) of 'brace'"):
        mesh = read([*QUADS, "3 1 2 4 1 10 52", "4 1 2 4 1 10 20"], names=['1 4 "brace"'])
    assert len(mesh.side("brace").facets) == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"elements": ["8 7 2 0 1 10 20 52 41 30"]}, r"(?s)1 cell.*pyramid.*cell 8 at \(0.8, 0.4.*Recombine"),
        ({"elements": ["5 21 2 0 1 10 30 41" + " 20" * 7]}, "(?s)triangle with 10 nodes.*ElementOrder"),
        ({"elements": ["5 4 2 0 1 10 20 41 52"]}, "tangled or flat: cell 5"),
        ({"elements": [QUADS[0], "6 3 2 0 1 20 30 52 9000"]}, r"tangled or flat: cell 6 at \(1.5, 0.5\)"),
        ({"elements": ["1 1 2 0 1 10 20"]}, "no 2D or 3D cells.*Physical Surface"),
        ({"elements": ["1 3 2 0 1 10 20 52 42"]}, "element 1 uses node 42"),
        ({"elements": ["1 3 2 0 1 10 20 52"]}, "cut short"),
        ({"elements": ["1 140 2 0 1 10 20 52"]}, "type 140"),
        ({"nodes": STRIP | {9000: (2, 1, 1)}}, "shells cannot be solved"),
        ({"nodes": STRIP | {9000: (2, "nan", 0)}}, "not finite"),
        ({"version": "4.0"}, "version 4.0.*msh41"),
    ],
)
def test_refusals_say_which_cells_and_what_to_do(read, arguments, message):
    with pytest.raises(InputError, match=message):
        read(**arguments)


def test_a_second_mesh_in_the_file_is_not_ignored(tmp_path):
    first = (Path(__file__).parent / "samples" / "blocks-22-text.msh").read_text()
    (tmp_path / "a.msh").write_text(first + "$Elements\n1\n99 1 2 5 5 1 2\n$EndElements\n")
    with pytest.raises(InputError, match=r"several \$Elements sections"):
        read_mesh(tmp_path / "a.msh")


def test_unknown_formats_and_missing_files(tmp_path):
    with pytest.raises(InputError, match="stl' is not a known mesh format"):
        read_mesh(tmp_path / "a.stl")
    with pytest.raises(InputError, match="no file"):
        read_mesh(tmp_path / "a.msh")


def test_importing_loads_no_reader():
    code = "import sys, tvtorch.files.meshes; sys.exit('h5py' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
