"""Bad cases are refused with status 2, before anything is written, by a message that names the key."""

import re
from pathlib import Path

import pytest
import torch

import tvtorch as tv
from tvtorch import simulate

CASE = Path(__file__).parents[2] / "cases" / "creep-clamped.toml"

REFUSALS = [
    ("time.stpe=1", "time: unknown key 'stpe'. Did you mean 'step'?"),
    ("material.viscosity.mu=1", "material.viscosity: unknown key 'mu'"),
    ("material.elastic.model=neohookean", "Did you mean 'neo-hookean'?"),
    ("traction.0.on=rihgt", "traction[0].on: the mesh has no side 'rihgt'. Did you mean 'right'?"),
    ("traction.0.on=[1, 0]", "traction[0].on: [1, 0] holds no edge"),
    ('traction.0.on=["top", "right"]', "traction[0].on: should be one side"),
    ("traction.1.gx=1", "should be the number of an entry"),
    ("material.elastic.mu=-1", "material.elastic: mu must be positive"),
    ("material.elastic.mu=1e308", "material.elastic: mu must"),
    ("material.viscosity.nu=0", "nu must be positive"),
    ("time.step=0", "time.step: must be positive"),
    ("time.end=nan", "time.end: should be a finite number"),
    ("time.step=1e-9", "time.step: that makes 2e+10 steps; the limit is 10,000,000"),
    ("time.scheme=linearised", "Did you mean 'linearized'?"),
    ("solver.method=bfgs", "solver.method: 'bfgs' is not known"),
    ("output.every=-1", "output.every"),
    ("initial.temperature=-1", "initial.temperature: must not be negative"),
    ("initial.temperature=100 - 200*x", "initial.temperature: must not be negative"),
    (
        "temperature.0.value=293 - 15*t",
        "temperature[0].value: must not be negative, but is -7 at (0, 0), t = 20",
    ),
    (
        "temperature.0.value=[[0, 293], [1, -5]]",
        "temperature[0].value: must not be negative, but is -5 in row 2",
    ),
    ('heat_transfer=[{on="top", kappa=-1, ambient=300}]', "heat_transfer[0].kappa: must not be negative"),
    ("traction.0.gx=nan", "traction[0].gx: must be finite"),
    ("traction.0.gx=true", "traction[0].gx: must be a number"),
    ("traction.0.gx=[[0, true]]", "traction[0].gx: must be a number"),
    ("traction.0.gx=[[0, 1], [2]]", "traction[0].gx: must be a number"),
    ("traction.0.gx=[[0, 0], [2, 1], [1, 1]]", "traction[0].gx: the times of a table must increase"),
    ("traction.0.gz=1", "traction[0].gz: a 2D mesh has no z"),
    ("traction.0.gx=0.1*z", "a 2D mesh has no z"),
    ('traction.0.gx=__import__("os").getcwd()', "traction[0].gx: cannot use"),
    ("traction.0.gx=9**9**9**9", "traction[0].gx: must be finite"),
    ("traction.0.gx=exp(100*t)", "traction[0].gx: must be"),
    (f"traction.0.gx={'sin(' * 150}{'-' * 100}t{')' * 150}", "nested more than 200 deep"),
    ('traction.0.gx={file="none.csv"}', "traction[0].gx: none.csv: cannot read the file"),
    ("probe.0.at=[1.01, 0.1]", "probe[0].at: the point [1.01, 0.1] lies outside the body"),
    ("probe.0.at=[1, 0, 0]", "probe[0].at: a point of this mesh is 2 numbers"),
    ('probe=[{name="a", at=[0, 0]}, {name="a", at=[1, 0]}]', "probe[1].name: 'a' is used twice"),
    ("displacement=[]", "displacement: the body is free to drift along x and y"),
    ('displacement=[{on="left", ux=0}]', "free to drift along y"),
    ("displacement.0.on=[0, 0]", "free to turn"),
    ('displacement=[{on="left"}]', "displacement[0]: give at least one of ux, uy"),
    (
        'displacement=[{on="left", ux=0, uy=0}, {on="top", ux="0.1*t"}]',
        "displacement[1].ux: 0.05 contradicts",
    ),
    ('temperature=[{on="left", value=293}, {on="top", value=300}]', "temperature[1].value: 300 contradicts"),
    ("mesh.cells=[100000, 100000]", "the limit is 20,000,000"),
    ("mesh.cells=[0, 4]", "mesh: cells must be 2 positive whole numbers"),
    ("mesh.radii=[1, 2]", "mesh.radii: remove this key"),
    ('mesh={file="none.msh"}', "mesh.file: none.msh"),
]


@pytest.mark.parametrize(("override", "message"), REFUSALS, ids=[override[:40] for override, _ in REFUSALS])
def test_refusals(override, message, tmp_path, capsys):
    assert simulate.main([str(CASE), "--out", str(tmp_path / "out"), "--set", override]) == 2
    error = capsys.readouterr().err
    assert CASE.name in error
    assert message in error
    assert not (tmp_path / "out").exists()


def test_a_probe_in_the_hole_of_a_ring_is_outside():
    with pytest.raises(tv.InputError, match="outside the body"):
        tv.read_case("rotation", ["probe.0.at=[0.1, 0.1]"])


def test_an_unknown_case_gets_a_suggestion():
    with pytest.raises(tv.InputError, match="Did you mean 'creep'"):
        tv.read_case("crep")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_saved_on_windows_read_the_same(encoding, tmp_path):
    path = tmp_path / "case.toml"
    path.write_bytes(("# 20 °C\n" + CASE.read_text()).replace("\n", "\r\n").encode(encoding))
    assert tv.read_case(path).resolved == tv.read_case(CASE).resolved


def test_an_invisible_character_is_named(tmp_path):
    path = tmp_path / "case.toml"
    path.write_text(CASE.read_text().replace("shape =", "shape\u00a0="), "utf-8")
    with pytest.raises(tv.InputError, match=r"line 3.*NO-BREAK SPACE"):
        tv.read_case(path)


def test_a_load_file_beside_the_case_acts_like_its_table(tmp_path):
    (tmp_path / "load.csv").write_text("time;pull\n0;0\n1,5;0,2\n")
    (tmp_path / "case.toml").write_text(CASE.read_text().replace("gx = 0.1", 'gx = { file = "load.csv" }'))
    from_file = tv.read_case(tmp_path / "case.toml", ["time.end=2"]).solve()
    written = tv.read_case(CASE, ["time.end=2", "traction.0.gx=[[0, 0], [1.5, 0.2]]"]).solve()
    torch.testing.assert_close(from_file.history, written.history, rtol=0, atol=0)


def test_regions_take_their_own_materials(tmp_path):
    text = CASE.read_text()
    parts = re.search(r"\[material\]\n(.*?)\n\n", text, re.S)[1]
    region = f'[[region]]\non = "x > 0.5"\n[region.material]\n{parts.replace("mu = 1.0", "mu = 7.0")}\n'
    (tmp_path / "case.toml").write_text(f"{text}\n{region}")
    materials = tv.read_case(tmp_path / "case.toml").problem.materials
    assert [(material.elastic.mu.item(), len(cells)) for material, cells in materials] == [(1, 32), (7, 32)]
    (tmp_path / "case.toml").write_text(f"{text}\n{region}{region.replace('0.5', '0.25')}")
    with pytest.raises(tv.InputError, match=r"region\[1\].on: 'x > 0.25' overlaps"):
        tv.read_case(tmp_path / "case.toml")
