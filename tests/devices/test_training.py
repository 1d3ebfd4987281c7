"""`generate`, `train` and `compare` give on a device what they give on the CPU."""

import csv

import pytest
import torch

import tvtorch as tv
from tvtorch import compare, generate, train
from tvtorch.specimens.march import _descent

PARTS = """
coupling = { model = "thermal-expansion", c = 2.0, beta = 0.004, reference_temperature = 293.0 }
conductivity = { model = "constant", k = 1.0 }
"""
FILES = {
    "tests": f"""
control = "stretch"
steps = "rows"
tests = [
  {{ mode = "uniaxial", temperature = [280, 310], stretch = 1.2, duration = 1, hold = 5, rows = 5 }},
  {{ mode = "shear", temperature = [280, 310], frequency = [0.1, 1, 10] }},
  {{ mode = "uniaxial", temperature = 300, time = [0.1, 1], response = "compliance" }},
]
[material]
elastic = {{ model = "neo-hookean", mu = 1.0, lambda = 3.0 }}
relaxation = {{ model = "prony", moduli = [2.0], times = [0.5] }}
{PARTS}""",
    "recipe": f"""
data = [{{ file = "cpu.csv", control = "stretch" }}]
fit = {{ learn = ["elastic.mu", "relaxation"], epochs = 2, held_out = ["uniaxial-2"], steps = "rows" }}
[material]
elastic = {{ model = "neo-hookean", mu = 2.0, lambda = 3.0 }}
relaxation = {{ model = "prony", moduli = [1.0, 1.0, 1e-3], times = [0.5, 0.51, 9.0] }}
{PARTS}""",
    "comparison": """
recipe = "recipe.toml"
materials.given = {}
[materials.networks]
elastic = { model = "network" }
coupling = { model = "network" }
viscosity = { model = "network" }
relaxation = { model = "network", branches = 1 }
learn = ["elastic", "coupling", "viscosity", "relaxation"]
""",
}


@pytest.fixture
def run(tmp_path, cuda, monkeypatch):
    monkeypatch.setattr("tvtorch.learning.assessment.results._draw", lambda *_: None)
    monkeypatch.setattr(compare, "draw_properties", lambda *_: None)
    monkeypatch.setattr("tvtorch.learning.optimisation.first_estimate._STEPS", 1)
    for name, text in FILES.items():
        (tmp_path / f"{name}.toml").write_text(text)
    assert generate.main([str(tmp_path / "tests.toml"), "--out", str(tmp_path / "cpu.csv"), "--quiet"]) == 0

    def on(device, command, file, *more):
        out = tmp_path / f"{device}-{file}"
        with cuda() if device == "cuda" else torch.enable_grad():
            words = [str(tmp_path / f"{file}.toml"), "--out", str(out), "--device", device, "--quiet", *more]
            assert command.main(words) == 0
        return out

    return on


def numbers(path):
    with path.open(encoding="utf-8") as file:
        return [
            float(cell)
            for row in csv.reader(file)
            for cell in row
            if cell[-1:].isdigit() and cell[0].isdigit()
        ]


def test_generate(run, tmp_path):
    assert numbers(run("cuda", generate, "tests")) == pytest.approx(numbers(tmp_path / "cpu.csv"))


def test_train_drops_branches_and_resumes(run):
    run("cuda", train, "recipe", "--set", "fit.epochs=1")
    for device, more in (("cpu", []), ("cuda", ["--resume"])):
        found = tv.load_material(run(device, train, "recipe", *more) / "material.safetensors")
        assert [*found.relaxation.moduli, *found.relaxation.times] == pytest.approx([2, 0.5], rel=1e-3)


def test_compare_fits_every_network(run):
    ours, theirs = (numbers(run(device, compare, "comparison") / "errors.csv") for device in ("cuda", "cpu"))
    assert len(ours) > 20
    assert ours == pytest.approx(theirs, rel=1e-4)


def test_more_rows_than_one_call_of_eigh_takes(cuda):
    with cuda():
        gradient = torch.ones(40_000, 3, dtype=torch.float64, device="cuda")
        step = _descent(torch.diag_embed(-4 * gradient), gradient, gradient > 0)
        assert (step + 0.25).abs().max().item() < 1e-12
