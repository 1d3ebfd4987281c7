import csv
import os
import socket
import subprocess
import sys

import pytest

from tvtorch import sweep
from tvtorch.errors import InputError
from tvtorch.files.results.sweep_runs import plan_runs

CASE = """
mesh = { shape = "rectangle", size = [1.0, 1.0], cells = [1, 1] }
time = { end = 0.2, step = 0.1 }
initial = { temperature = 293.0 }
displacement = [{ on = "left", ux = 0.0 }, { on = "y >= 0", uy = 0.0 }, { on = "right", ux = "0.5*t" }]
probe = [{ name = "tip", at = [1.0, 1.0] }]
output = { every = 0 }

[material]
elastic = { model = "neo-hookean", mu = 1.0, lambda = 1.0 }
coupling = { model = "heat-capacity", c = 5.0 }
viscosity = { model = "constant", nu = 0.5 }
conductivity = { model = "constant", k = 1.0 }
"""
PULL = "displacement.2.ux"


@pytest.fixture
def arguments(tmp_path):
    (tmp_path / "case.toml").write_text(CASE)
    return [str(tmp_path / "case.toml"), "--out", str(tmp_path / "out"), "--quiet"]


@pytest.fixture
def solved(monkeypatch):
    """The cases that the sweep hands to the solver, which draws no plot."""
    cases, run_case = [], sweep.run_case
    monkeypatch.setattr(
        sweep, "run_case", lambda case, *a, **k: (cases.append(case), run_case(case, *a, **k))
    )
    monkeypatch.setattr(sweep, "_plot", lambda *_: None)
    return cases


def table(folder):
    with (folder / "out" / "sweep.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.renders
def test_one_command_gives_a_table_and_a_plot(arguments, tmp_path, capsys):
    words = [*arguments, "--vary", f"{PULL}=0.5*t,-t", "--vary", "time.end=[0.1, 0.2]"]
    assert sweep.main(words) == 0
    rows = table(tmp_path)
    assert [float(row["tip.ux"]) for row in rows] == pytest.approx([0.05, 0.1, -0.1, -0.2])
    assert [row[PULL] for row in rows] == ["0.5*t", "0.5*t", "'-t", "'-t"]
    assert (tmp_path / "out" / "sweep.png").read_bytes().startswith(b"\x89PNG")
    assert sweep.main([*words, "--plot", "tip.uxx"]) == 2
    assert "Did you mean 'tip.ux'" in capsys.readouterr().err


def test_a_restart_solves_only_what_is_new(arguments, solved, tmp_path, capsys):
    assert sweep.main([*arguments, "--vary", f"{PULL}=0.1*t,t"]) == 0
    words = [*arguments, "--vary", f"{PULL}=0.1*t,2*t,t"]
    assert sweep.main(words) == 0
    assert [case.resolved["displacement"][2]["ux"] for case in solved] == ["0.1*t", "t", "2*t"]
    assert sweep.main([*words, "--set", "time.end=0.3"]) == 0
    assert [float(row["tip.ux"]) for row in table(tmp_path)] == pytest.approx([0.03, 0.6, 0.3])
    assert sweep.main([*words, "--set", "time.end=0.3", "--set", "material.viscosity.nu=2"]) == 2
    assert "material.viscosity.nu was 0.5" in capsys.readouterr().err
    assert len(solved) == 6
    assert sweep.main([*words, "--overwrite"]) == 0
    assert [row["step"] for row in table(tmp_path)] == ["2"] * 3


def test_the_table_of_other_keys_is_replaced_only_on_request(arguments, solved, tmp_path, capsys):
    assert sweep.main([*arguments, "--vary", f"{PULL}=0.1*t,t"]) == 0
    before, other = table(tmp_path), [*arguments, "--vary", "material.viscosity.nu=1,2"]
    assert sweep.main(other) == 2
    assert f"varies {PULL}" in capsys.readouterr().err
    assert (table(tmp_path), len(solved)) == (before, 2)
    assert sweep.main([*other, "--overwrite"]) == 0


def test_a_failed_run_is_recorded_and_the_others_go_on(arguments, tmp_path, capsys):
    assert sweep.main([*arguments, "--vary", f"{PULL}=where(t > 0.1, -2, 0),t"]) == 3
    failed, completed = table(tmp_path)
    assert (failed["status"], failed["step"], completed["status"]) == ("failed", "1", "completed")
    assert "step 2" in failed["message"]
    assert "1 of 2 runs did not complete" in capsys.readouterr().err
    assert (tmp_path / "out" / "sweep.png").exists()


def test_a_bad_value_is_refused_before_any_run(arguments, solved, capsys):
    assert sweep.main([*arguments, "--vary", "material.viscosity.nu=1,-1"]) == 2
    assert "with material.viscosity.nu=-1" in capsys.readouterr().err
    assert not solved


@pytest.mark.parametrize(
    ("listing", "values"),
    [
        ("1, 2e-3", ["1", "2e-3"]),
        ("[1,2]", ["1", "2"]),
        ("[8,2],[16,4]", ["[8,2]", "[16,4]"]),
        ("[[8,2]]", ["[8,2]"]),
        ('"a,b",min(t,1),{a=1,b=2}', ['"a,b"', "min(t,1)", "{a=1,b=2}"]),
        ("../a/b,../a_b", ["../a/b", "../a_b"]),
    ],
)
def test_values_are_split_and_get_folders_of_their_own(listing, values, tmp_path):
    runs = plan_runs([f"key={listing}"], tmp_path)
    assert [run.settings["key"] for run in runs] == values
    assert len({run.folder for run in runs}) == len(values)
    assert {run.folder.resolve().parent for run in runs} == {tmp_path.resolve() / "runs"}


@pytest.mark.parametrize("variations", [["a"], ["=1"], ["a=1,,2"], ["a=0.1,0.10"], ["a=1", "a=2"]])
def test_bad_variations(variations, tmp_path):
    with pytest.raises(InputError, match="--vary"):
        plan_runs(variations, tmp_path)


def test_two_processes_on_loopback_share_the_runs(arguments, tmp_path):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    launcher = [
        "torch.distributed.run",
        "--nproc-per-node=2",
        "--master-addr=127.0.0.1",
        f"--master-port={port}",
    ]
    words = [
        sys.executable,
        "-m",
        *launcher,
        "-m",
        "tvtorch.sweep",
        *arguments,
        "--vary",
        f"{PULL}=t,2*t,3*t",
    ]
    subprocess.run(words, check=True, timeout=600, env=os.environ | {"OMP_NUM_THREADS": "1"})
    assert [float(row["tip.ux"]) for row in table(tmp_path)] == pytest.approx([0.2, 0.4, 0.6])


def test_the_second_process_solves_its_share_and_writes_no_table(arguments, solved, tmp_path, monkeypatch):
    monkeypatch.setenv("WORLD_SIZE", "2")
    monkeypatch.setenv("RANK", "1")
    monkeypatch.setattr(sweep.ranks, "wait", lambda: None)
    assert sweep.main([*arguments, "--vary", f"{PULL}=t,2*t,3*t"]) == 0
    assert [case.resolved["displacement"][2]["ux"] for case in solved] == ["2*t"]
    assert not (tmp_path / "out" / "sweep.csv").exists()
