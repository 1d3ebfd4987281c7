import meshio
import numpy as np
import pytest
import torch

import tvtorch as tv
from tests.bodies import CELLS, cells_of
from tvtorch import simulate
from tvtorch.files.results.paraview import write_fields

PRESSED = """
mesh = { shape = "rectangle", size = [2, 1], cells = [3, 2], order = 2 }
time = { end = 1, step = 1 }
initial.temperature = 300
displacement = [{ on = "bottom", uy = 0 }, { on = "left", ux = 0 }]
contact = [{ name = "lid", plane = { point = [0, 1], normal = [0, -1] }, uy = -1e-4 }]
[material]
elastic = { model = "neo-hookean", young = 3, poisson = 0.25 }
coupling = { model = "heat-capacity", c = 1 }
conductivity = { model = "constant", k = 1 }
"""


@pytest.mark.parametrize("names", CELLS)
def test_a_file_holds_the_mesh_and_its_fields(tmp_path, names):
    mesh, path = cells_of(names), tmp_path / "a.vtu"
    centres = torch.from_numpy(mesh.centres)
    write_fields(path, mesh, {"displacement": torch.from_numpy(mesh.points)}, {"centre": centres})
    again = tv.read_mesh(path, order=mesh.order)
    assert (again.points.tolist(), again.cells.tolist()) == (mesh.points.tolist(), mesh.cells.tolist())
    if "wedge15" not in names:  # which meshio lacks
        other = meshio.read(path)
        assert [block.type for block in other.cells] == names.split("+")
        assert other.point_data["displacement"].tolist() == other.points.tolist()
        assert np.vstack(other.cell_data["centre"]).tolist() == centres.tolist()


def test_the_results_show_the_contact_pressure(tmp_path):
    (tmp_path / "case.toml").write_text(PRESSED)
    assert simulate.main([str(tmp_path / "case.toml"), "--out", str(tmp_path), "--quiet"]) == 0
    last = meshio.read(tmp_path / "fields" / "step_000001.vtu")
    expected = 1e-4 * 3 / (1 - 0.25**2) * (last.points[:, 1] == 1)
    np.testing.assert_allclose(last.point_data["contact_pressure"], expected, rtol=2e-3)
    assert (tmp_path / "fields.png").exists()
