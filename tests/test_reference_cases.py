"""The answers in `cases/` come from independent implementations, most from benchmarks/ngsolve_peer.py."""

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


@pytest.mark.parametrize("method", ["newton", "lbfgs"])
def test_multigrid_agrees_with_the_direct_solver_on_an_unstructured_mesh(method):
    plate = Path(__file__).parents[1] / "examples" / "plate-with-hole" / "case.toml"
    case = tv.read_case(plate)
    time = tv.Time(2 * case.time.step, case.time.step)
    direct, iterative = (
        tv.solve(case.problem, time, tv.Solver(method, linear)) for linear in ("direct", "iterative")
    )
    assert (iterative.displacement - direct.displacement).abs().max() < 1e-7 * direct.displacement.abs().max()
