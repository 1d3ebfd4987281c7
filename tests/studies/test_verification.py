import numpy as np
import pytest

import tvtorch as tv
from tvtorch import verify
from tvtorch.studies import closed_forms, paper
from tvtorch.studies.findings import Comparison, Convergence, Exactness


def test_the_coarse_studies_agree_with_theory(tmp_path, capsys):
    assert verify.main(["--coarse", "--out", str(tmp_path)]) == 0
    assert capsys.readouterr().out.count("theory") == 7 + 13
    assert len(list(tmp_path.glob("*.png"))) == 4


def test_findings_can_fail():
    assert Convergence("", "h", [2, 1], {"u": [4, 1]}, 2).holds
    assert not Convergence("", "h", [2, 1], {"u": [4, 1], "θ": [3.5, 1]}, 2).holds
    assert not Comparison("", ("", ""), [0, 1], [0, 1.02], [0, 1], 0.01).holds
    assert not Comparison("", ("", ""), [0, 1], [0, np.nan], [0, 1], 0.01).holds
    assert not Exactness("", np.nan, 1e-10).holds


def test_the_standard_element_locks_on_the_ring():
    computed, exact = closed_forms.ring_energy(1e4, [12, 96], tv.Solver())
    assert computed < 0.5 * exact


@pytest.mark.parametrize("method", ["newton", "lbfgs"])
def test_a_nearly_incompressible_ring_converges_with_multigrid(method):
    computed, exact = closed_forms.ring_energy(1e3, [12, 96], tv.Solver(method, "iterative", "locking-free"))
    assert computed == pytest.approx(exact, rel=0.02)


def test_the_figures_of_the_paper_are_drawn(tmp_path, monkeypatch):
    from tvtorch import figures

    coarser = {
        "rotation": ["mesh.cells=[2,12]"],
        "creep": ["mesh.cells=[4,1]", "time.end=1"],
        "shape-memory": ["mesh.cells=[10,1]", "time.end=60"],
    }
    read = tv.read_case
    monkeypatch.setattr(
        paper.tv, "read_case", lambda name, overrides: read(name, [*overrides, *coarser[name]])
    )
    assert figures.main(["--out", str(tmp_path), "--quiet"]) == 0
    assert sorted(path.stem for path in tmp_path.glob("*.png")) == sorted(coarser)
