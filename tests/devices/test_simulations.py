"""Each feature of a simulation gives on the device what it gives on the CPU, gradients included."""

from pathlib import Path

import pytest
import torch

import tvtorch as tv
from tests.bodies import cantilever, cells_of, clamp, distorted, material
from tvtorch import simulate
from tvtorch.files.results.history import read_history


def on(mesh, body, *conditions, **more):
    return tv.Problem(mesh, body, 293.0, conditions, {"tip": [0.9] * mesh.dimension}, **more)


def networks(p):
    parts = {"coupling": tv.CouplingNetwork(c=2.0), "second_gradient": tv.PowerSecondGradient(1e-4)}
    return cantilever(2, material(**parts), 0.3 * p, distorted(2, 12))


def branches(p):
    relaxation = tv.Prony(p * torch.tensor([1.0, 2.0]), [0.1, 3.0], tv.WLFShift(8.0, 100.0, 290.0))
    return cantilever(3, material(elastic=tv.Ogden([1.0], [3.0], 2.0), relaxation=relaxation))


def fields(p):
    graded = material(elastic=tv.NeoHookean(p * torch.linspace(1, 2, 9), "2 + x"))
    other = material(viscosity=tv.ConstantViscosity(lambda X: p.to(X.device) + X[..., 0]))
    return on(distorted(2), graded, clamp("left", 2), tv.BodyForce(fy="0.1*t"), regions={"x > 0.7": other})


def pressure(p):
    mesh = tv.rectangle([1, 1], [2, 2], order=2, geometry="axisymmetric")
    return on(
        mesh,
        material(),
        clamp("bottom", 2),
        tv.Pressure("top", 0.1 * p),
        tv.HeatFlux("right", [[0, 0], [1, 2]]),
    )


def contact(p):
    floor = tv.Contact("floor", plane=tv.Plane([0, 0, 0], [0, 1, 0]))
    lid = tv.Contact("lid", plane=tv.Plane([0, 1, 0], [0, -1, 0]), uy=-0.05 * p)
    wall = tv.Contact("wall", sphere=tv.Sphere([3.0, 0.5, 0.5], 2.0))
    return on(cells_of("wedge15", 1), material(), floor, lid, wall)


def turned(p):
    angle = "0.5*t"
    turn = tv.Displacement("left", f"-sin({angle})*y", f"(cos({angle}) - 1)*y")
    return on(cells_of("triangle6+quad8"), material(), turn, tv.HeatSource(p))


RUNS = {
    networks: ({}, {"linear": "iterative"}),
    branches: ({"adiabatic": "secant"}, {"method": "lbfgs", "element": "locking-free"}),
    fields: ({"scheme": "linearized"}, {"linear": "direct"}),
    pressure: ({}, {"element": "locking-free"}),
    contact: ({}, {}),
    turned: ({"tolerance": 0.5}, {}),
}


@pytest.mark.parametrize("problem", RUNS, ids=lambda problem: problem.__name__)
def test_the_device_agrees_with_the_cpu(problem, cuda):
    def run(device):
        p, (time, solver) = torch.tensor(1.0, dtype=torch.float64, requires_grad=True), RUNS[problem]
        simulation = tv.Simulation(problem(p), tv.Time(0.2, 0.1, **time), tv.Solver(**solver), device=device)
        *_, row = simulation
        (row["tip.ux"] + row["tip.temperature"] + row["tip.stress_xx"]).backward()
        found = simulation.nodal_fields() | simulation.cell_fields()
        assert {field.device.type for field in found.values()} == {device}
        return {name: field.detach().cpu() for name, field in found.items()} | {"gradient": p.grad}

    expected = run("cpu")
    with cuda():
        found = run("cuda")
    torch.testing.assert_close(found, expected, rtol=1e-5, atol=1e-6)


def test_cycles_are_skipped_on_the_device(cuda):
    def run(device):
        body = material(relaxation=tv.Prony([1.0], [0.1], tv.WLFShift(8.0, 100.0, 290.0)))
        problem = on(cells_of("quad", 1), body, clamp("left", 2), tv.Traction("right", gx="0.1*sin(2*pi*t)"))
        history = tv.solve(problem, tv.Time(9, 9), cycles=tv.Cycles(1, 4), device=device).history
        assert history["cycles_solved"][-1] < 9
        return torch.stack([history[name][-1] for name in ("dissipated_energy", "loss_angle")]).cpu()

    expected = run("cpu")
    with cuda():
        found = run("cuda")
    torch.testing.assert_close(found, expected, rtol=1e-5, atol=0)


def test_an_optimisers_updates_reach_the_device(cuda):
    def descend(device):
        mu = torch.tensor(1.0, dtype=torch.float64, requires_grad=True)
        problem, optimiser = (
            cantilever(2, material(elastic=tv.NeoHookean(mu, 2.0))),
            torch.optim.SGD([mu], 50),
        )
        for _ in range(2):
            optimiser.zero_grad()
            tv.solve(problem, tv.Time(0.1, 0.1), device=device).history["tip.ux"][-1].backward()
            optimiser.step()
        return mu.item()

    with cuda():
        assert descend("cuda") == pytest.approx(descend("cpu"), rel=1e-7)


def test_a_run_with_contact_moves_between_devices(cuda, tmp_path):
    case = [str(Path(__file__).parents[1] / "cases" / "hose.toml"), "--quiet", "--set", "output.plots=false"]
    case += ["--set", "contact=[{name='sleeve', plane={point=[0.752, 0], normal=[-1, 0]}}]"]
    assert simulate.main([*case, "--set", "time.end=0.8", "--out", str(tmp_path / "whole")]) == 0
    with cuda():
        for end, device in ((0.4, "cpu"), (0.6, "cuda"), (0.8, "cpu")):
            flags = ["--set", f"time.end={end}", "--device", device, *["--resume"] * (end > 0.4)]
            assert simulate.main([*case, *flags, "--out", str(tmp_path / "parts")]) == 0
    whole, parts = (read_history(tmp_path / name / "history.csv") for name in ("whole", "parts"))
    assert whole["sleeve.force_x"][2] < 0
    for name in ("sleeve.force_x", "lip.uy", "dissipated_energy"):
        assert parts[name] == pytest.approx(whole[name], rel=1e-6)
