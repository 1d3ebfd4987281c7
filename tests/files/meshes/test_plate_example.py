from pathlib import Path

import pytest

from tvtorch.files.inputs.case import read_case
from tvtorch.files.results.history import read_history
from tvtorch.simulate import run_case

CASE = Path(__file__).parents[3] / "examples" / "plate-with-hole" / "case.toml"


def test_a_small_slow_pull_gives_the_classical_stress_concentration(tmp_path):
    slow = ["time.end=1e6", "time.step=1e6", "displacement.2.ux=1e-6", "output.plots=false"]
    run_case(read_case(CASE, slow), tmp_path, quiet=True)
    history = read_history(tmp_path / "history.csv")
    width, radius = 0.02, 0.008
    net_stress = history["grip.reaction_x"][-1] / (width - radius)
    # Heywood's formula for a long strip with a central hole.
    assert history["edge.stress_xx"][-1] / net_stress == pytest.approx(
        2 + (1 - radius / width) ** 3, rel=0.05
    )
