"""Every kind of cell in every format, as other programs wrote it. See cells/make.py."""

import warnings
from pathlib import Path

import numpy as np
import pytest

from tests.bodies import volume
from tvtorch.errors import InputError, ModelWarning
from tvtorch.files.meshes import read_mesh
from tvtorch.studies.cells import patch_error

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*solved in plane strain")

FOLDER = Path(__file__).parent / "cells"
SAMPLES = sorted(FOLDER.glob("*-[23]d.*"))
KINDS = {
    "linear-2d": ["triangle", "quad"],
    "serendipity-2d": ["triangle6", "quad8"],
    "complete-2d": ["triangle6", "quad9"],
    "linear-3d": ["tetra", "wedge", "hexahedron"],
    "serendipity-3d": ["tetra10", "wedge15", "hexahedron20"],
    "complete-3d": ["tetra10", "wedge18", "hexahedron27"],
}
TEXT_FORMATS = ("msh", "inp", "vtk", "vtu", "xdmf")


def read(path):
    return read_mesh(path, order=1 if "linear" in path.stem else None)


def shapes(mesh):
    """For each node of each cell, its place and the mean of the corners that it should lie between."""
    rows = [
        np.hstack([x[:, a], x[:, list(among)].mean(1)])
        for group in mesh.groups
        for x in [mesh.points[group.nodes]]
        for a, among in enumerate(group.kind.between)
    ]
    return np.unique(np.vstack(rows).round(8) + 0.0, axis=0)


@pytest.mark.parametrize("path", SAMPLES, ids=lambda path: path.name)
def test_each_cell_has_its_shape_and_its_sides_and_passes_the_patch_test(path):
    mesh = read(path)
    assert [group.kind.name for group in mesh.groups] == KINDS[path.stem]
    # Two sectors of 45°. A parabola through three points of an arc adds 2/3 of chord times rise.
    sector = np.sin(np.pi / 4) / 2 + (mesh.order - 1) * 4 / 3 * np.sin(np.pi / 8) * (1 - np.cos(np.pi / 8))
    assert volume(mesh) == pytest.approx(
        (2**2 - 1) * sector * mesh.dimension, rel=0.01 if mesh.order == 2 else 1e-9
    )
    np.testing.assert_allclose(shapes(mesh), shapes(read(path.with_suffix(".msh"))), atol=1e-7)
    if path.suffix in (".msh", ".med", ".exo"):
        assert sorted(mesh.side("skin").facets.tolist()) == sorted(mesh.boundary.tolist())
    # Raised, so that every kind has nodes inside the body.
    assert patch_error(read_mesh(path)) < 1e-10


@pytest.mark.parametrize("suffix", [".msh", ".med", ".exo"])
def test_sides_survive_a_change_of_order(suffix):
    for name, order in (("linear-3d", 2), ("complete-3d", 1), ("linear-2d", 2), ("serendipity-2d", 1)):
        mesh = read_mesh(FOLDER / f"{name}{suffix}", order=order)
        assert mesh.order == order
        assert mesh.side("skin").nodes.tolist() == mesh.outline.nodes.tolist()


@pytest.mark.parametrize("suffix", TEXT_FORMATS)
@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8", "\r\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-8", "\r")]
)
def test_files_as_windows_and_editors_save_them(tmp_path, suffix, encoding, newline):
    source, copy = FOLDER / f"complete-2d.{suffix}", tmp_path / f"PART.{suffix.upper()}"
    copy.write_text(source.read_text(), encoding=encoding, newline=newline)
    mesh, original = read_mesh(copy), read_mesh(source)
    assert (mesh.points.tolist(), mesh.cells.tolist()) == (original.points.tolist(), original.cells.tolist())
    assert (mesh.sides.keys(), mesh.regions.keys()) == (original.sides.keys(), original.regions.keys())


@pytest.mark.parametrize("path", sorted(FOLDER.glob("complete-*")), ids=lambda path: path.name)
def test_a_damaged_file_is_read_or_refused_but_never_crashes(path, tmp_path):
    content, random, refused = path.read_bytes(), np.random.default_rng(0), 0
    for _ in range(25):
        start, copy = random.integers(len(content)), tmp_path / path.name
        copy.write_bytes(content[:start] + content[start + random.choice([1, 7, 10**6]) :])
        try:
            with warnings.catch_warnings(action="ignore", category=ModelWarning):
                read_mesh(copy)
        except InputError:
            refused += 1
    assert refused >= 8
