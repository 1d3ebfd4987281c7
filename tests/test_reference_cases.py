"""The answers in `cases/` come from benchmarks/ngsolve_peer.py, an independent implementation."""

from pathlib import Path

import numpy as np
import pytest

import tvtorch as tv

CASES = sorted((Path(__file__).parent / "cases").glob("*.toml"))


@pytest.mark.parametrize("path", CASES, ids=lambda path: path.stem)
@pytest.mark.parametrize(
    ("overrides", "tolerance"),
    [([], 1e-5), (["solver.method=lbfgs"], 1e-4), (["solver.linear=iterative"], 1e-4)],
    ids=["default", "lbfgs", "iterative"],
)
def test_history_matches_the_peer(path, overrides, tolerance):
    history = tv.read_case(path, overrides).solve().history
    answer = np.genfromtxt(path.with_suffix(".csv"), delimiter=",", names=True, deletechars="")
    # The two wells have neighbouring local minimisers.
    tolerance = 1e-2 if "beam" in path.stem else tolerance
    for name in answer.dtype.names:
        change = np.abs(answer[name] - answer[name][0]).max()
        # By symmetry, the beam's middle.ux is zero but for round-off.
        allowed = tolerance * change if change > 1e-15 else 1e-10
        assert np.abs(history[name].numpy() - answer[name]).max() <= allowed, name
