"""Files of every released format version. Never write these again; add new ones beside them."""

import shutil
from pathlib import Path

import pytest

import tvtorch as tv
from tvtorch import simulate
from tvtorch.files.history import read_history

HERE = Path(__file__).parent


def test_results_of_version_1_resume(tmp_path):
    shutil.copytree(HERE / "results-1", tmp_path, dirs_exist_ok=True)
    assert simulate.main([str(HERE / "case.toml"), "--out", str(tmp_path), "--resume", "--quiet"]) == 0
    resumed, unbroken = read_history(tmp_path / "history.csv"), tv.read_case(HERE / "case.toml").solve().history
    for name in ("time", "tip.ux", "tip.temperature", "dissipated_energy", "energy_defect"):
        assert resumed[name] == pytest.approx(unbroken[name].numpy(), rel=1e-7, abs=1e-10)
