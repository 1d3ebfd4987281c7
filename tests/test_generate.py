from pathlib import Path

import numpy as np
import pytest

from tests.learning.samples import MATERIAL, SPECIFICATION, on_two_processes
from tvtorch import generate
from tvtorch.files.laboratory.records import read_specimens

DATA = Path(__file__).parents[1] / "data"
TWO_BLOCKS = ["--set", "tests.0.duration=[1, 3]"]


@pytest.fixture
def arguments(tmp_path):
    (tmp_path / "spec.toml").write_text(SPECIFICATION)
    return [str(tmp_path / "spec.toml"), "--out", str(tmp_path / "creep.csv"), "--quiet"]


def read(folder, file="creep.csv", **keys):
    return read_specimens(folder / file, **keys)


def column(tests, name):
    return np.concatenate([[], *(getattr(test, name) for test in tests if getattr(test, name) is not None)])


def test_each_combination_is_loaded_and_recovers(arguments, tmp_path):
    assert generate.main(arguments) == 0
    tests = read(tmp_path)
    assert len({(test.mode, test.stress[1], test.temperature[0]) for test in tests}) == len(tests) == 18
    test = tests[-1]
    assert test.stress.tolist() == [0] + [1] * 6 + [0] * 4
    assert test.time[[0, 6, 10]].tolist() == [0, 3, 5]
    assert np.diff(test.time)[5] == pytest.approx(10 * test.time[1])
    # It creeps towards the equilibrium shear, stress / (2 mu), and then back towards zero.
    assert np.sign(np.diff(test.shear)).tolist() == [1] * 6 + [-1] * 4
    assert 0 < test.shear[-1] < 0.05 < 0.45 < test.shear[6] < 0.5
    assert sorted(path.name for path in tmp_path.iterdir()) == ["creep.csv", "spec.toml"]


def test_stretch_control_ramps_up_and_down(arguments, tmp_path):
    series = "[[tests]]\nmode = 'shear'\nshear = 0.6\ntemperature = 300\n"
    series += "duration = 3e9\nrecovery = 2e9\nrows = 6\ngrowth = 1"
    Path(arguments[0]).write_text(f"control = 'stretch'\nthermal = 'prescribed'\n{MATERIAL}{series}")
    assert generate.main(arguments) == 0
    (test,) = read(tmp_path, control="stretch")
    assert test.shear == pytest.approx([0, 0.2, 0.4, 0.6, 0.3, 0])
    assert test.stress == pytest.approx(2 * test.shear, abs=1e-8)


def test_noise_is_seeded_and_has_the_size_asked_for(arguments, tmp_path):
    runs = []
    for level, seed in ((0, 0), (0.01, 1), (0.01, 1), (0.01, 2)):
        noise = ["--set", f"noise.level={level}", "--set", f"noise.seed={seed}", "--set", "tests.0.rows=60"]
        assert generate.main([*arguments, *noise, "--overwrite"]) == 0
        runs.append(read(tmp_path))
    clean, noisy, again, other = (column(tests, "shear") for tests in runs)
    assert np.std(noisy - clean) == pytest.approx(0.01 * np.ptp(clean), rel=0.15)
    assert (noisy == again).all()
    assert not np.allclose(noisy, other)
    assert (column(runs[0], "stress") == column(runs[1], "stress")).all()


def test_a_restart_skips_finished_blocks_but_not_those_of_another_material(arguments, tmp_path, monkeypatch):
    sizes, run_tests = [], generate.run_tests

    def interrupted(material, block, adiabatic):
        sizes.append(len(block))
        if len(sizes) in (2, 4):
            raise KeyboardInterrupt
        return run_tests(material, block, adiabatic)

    monkeypatch.setattr(generate, "run_tests", interrupted)
    assert generate.main([*arguments, *TWO_BLOCKS]) == 130
    assert generate.main([*arguments, *TWO_BLOCKS, "--set", "material.viscosity.nu=1"]) == 130
    assert generate.main([*arguments, *TWO_BLOCKS]) == 0
    assert sizes == [32, 4, 32, 4, 4]
    assert len(read(tmp_path)) == 36


def test_two_processes_write_the_same_file_as_one(arguments, tmp_path):
    arguments += [*TWO_BLOCKS, "--set", "noise.level=0.01"]
    on_two_processes("tvtorch.generate", arguments)
    shared = read(tmp_path)
    assert generate.main([*arguments, "--overwrite"]) == 0
    np.testing.assert_allclose(
        column(shared, "temperature"), column(read(tmp_path), "temperature"), rtol=1e-13
    )


@pytest.mark.parametrize("specification", sorted(DATA.glob("*.toml")), ids=lambda path: path.stem)
def test_the_shipped_data_come_from_their_specifications(specification, tmp_path):
    assert generate.main([str(specification), "--out", str(tmp_path / "creep.csv"), "--quiet"]) == 0
    for name in ("time", "stress", "stretch", "shear", "temperature"):
        shipped = column(read(DATA, f"{specification.stem}.csv"), name)
        np.testing.assert_allclose(shipped, column(read(tmp_path), name), rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("tests.0.mode=uniaxal", "tests[0].mode: 'uniaxal' is not known. Did you mean 'uniaxial'?"),
        ("tests.0.mode=tension-shear", "tests[0].shear_stress: mode tension-shear needs it"),
        ("tests.0.stretch=2", "tests[0].stretch: these modes do not use it under control = 'stress'"),
        ("tests.0.temperature=-5", "tests[0].temperature[0]: should be greater than 0"),
        ("tests.0.stress=[nan]", "tests[0].stress[0]: should be a finite number"),
        ("tests.0.stress=[]", "tests[0].stress:"),
        ("tests.0.recovery=1e-30", "time must increase"),
        ("tests.0.rows=100000000", "tests[0].rows:"),
        ("noise.levle=0.1", "Did you mean 'level'?"),
    ],
)
def test_bad_input_is_refused_by_key(arguments, tmp_path, capsys, override, message):
    assert generate.main([*arguments, "--set", override]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "creep.csv").exists()


def test_an_earlier_file_is_kept(arguments, tmp_path, capsys):
    (tmp_path / "creep.csv").write_text("measured")
    assert generate.main(arguments) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert (tmp_path / "creep.csv").read_text() == "measured"
