"""Gradients through whole simulations, against central differences."""

import pytest
import torch

import tvtorch as tv
from tests.bodies import cantilever, clamp, distorted, material, slope
from tvtorch.materials.networks.coupling import CouplingNetwork

VALUES = {
    "mu": 1.0, "c": 2.0, "beta": 0.002, "nu": 0.3, "k": 0.1, "eta": 0.01,
    "pull": 0.3, "weight": -0.2, "lift": 0.05, "start": 293.0, "held": 295.0, "kappa": 0.5, "ambient": 300.0,
}  # fmt: skip


def loss_of(result):
    history = result.history
    columns = (
        "tip.ux",
        "tip.temperature",
        "tip.stress_xx",
        "left.reaction_x",
        "dissipated_energy",
        "mechanical_energy",
    )
    total = sum((history[name] - 293 * name.endswith("temperature")).square().sum() for name in columns)
    return total + result.displacement.square().sum() + history["energy_defect"][-1]


def loss(p, d, time, solver):
    body = tv.Material(
        # One parameter that is computed from another must not count twice.
        tv.NeoHookean(p["mu"], 2 * p["mu"]),
        tv.ThermalExpansion(p["c"], p["beta"], 293.0),
        tv.ConstantViscosity(p["nu"]),
        tv.ConstantConductivity(p["k"]),
        tv.PowerSecondGradient(p["eta"], 3.0),
    )
    conditions = [
        clamp("left", d),
        tv.Displacement("right", uy=lambda x, t: p["lift"] * t),
        tv.Traction("right", p["pull"]),
        tv.BodyForce(fy=p["weight"]),
        tv.Temperature("left", p["held"]),
        tv.HeatTransfer("top", p["kappa"], p["ambient"]),
    ]
    return loss_of(
        tv.solve(
            tv.Problem(distorted(d, 5 - d), body, p["start"], conditions, {"tip": [0.9] * d}), time, solver
        )
    )


@pytest.mark.parametrize(
    ("d", "time", "solver"),
    [
        (2, {}, {}),
        (3, {"adiabatic": "secant"}, {"element": "locking-free"}),
        (2, {"scheme": "linearized"}, {"method": "lbfgs", "linear": "iterative"}),
    ],
)
def test_gradients_by_parameters_and_loads(d, time, solver):
    settings = d, tv.Time(0.75, 0.25, **time), tv.Solver(**solver)
    tensors = {
        name: torch.tensor(value, dtype=torch.float64, requires_grad=True) for name, value in VALUES.items()
    }
    loss(tensors, *settings).backward()
    # The first variant checks each name alone, and the others check them in threes.
    names, size = list(VALUES), 1 if not (time or solver) else 3
    for group in (names[k : k + size] for k in range(0, len(names), size)):
        steps = {name: min(abs(VALUES[name]), 10) / 100 for name in group}

        def moved(h, steps=steps):
            return loss(VALUES | {name: VALUES[name] + h * step for name, step in steps.items()}, *settings)

        found = sum(tensors[name].grad.item() * step for name, step in steps.items())
        assert found == pytest.approx(slope(moved, 1), rel=1e-6), group


def test_gradients_by_network_weights():
    network, generator = CouplingNetwork(c=2.0), torch.Generator().manual_seed(0)
    weights = list(network.weights().values())
    directions = [torch.randn(w.shape, dtype=w.dtype, generator=generator) for w in weights]
    starts = [w.clone() for w in weights]
    problem = cantilever(2, material(coupling=network, second_gradient=tv.PowerSecondGradient(0.01)))

    def moved(h):
        with torch.no_grad():
            for weight, start, direction in zip(weights, starts, directions, strict=True):
                weight.copy_(start + (0.01 + h) * direction)
        return loss_of(tv.solve(problem, tv.Time(0.75, 0.25), tv.Solver(element="locking-free")))

    network.requires_grad_()
    moved(0).backward()
    found = sum((w.grad * v).sum() for w, v in zip(weights, directions, strict=True))
    assert found.item() == pytest.approx(slope(moved, 1e-4), rel=1e-6)


def test_results_carry_no_graph_unless_asked():
    assert not tv.solve(cantilever(2), tv.Time(1, 1)).displacement.requires_grad


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_a_problem_follows_the_updates_of_its_tensors(dtype):
    def problem(nu, pull, table):
        conditions = [clamp("left", 2), tv.Traction("right", pull, table)]
        body = material(viscosity=tv.ConstantViscosity(nu))
        return tv.Problem(distorted(2), body, 293.0, conditions, {"tip": (1, 1)})

    starts = 0.25, 0.125, [[0, 0], [1, 0.0625]]
    tensors = [torch.tensor(x, dtype=dtype, requires_grad=True) for x in starts]
    kept, time = problem(*tensors), tv.Time(0.5, 0.25)
    loss_of(tv.solve(kept, time)).backward()
    with torch.no_grad():
        tensors[0] *= 2
        tensors[1] *= 2
        tensors[2][:, 1] *= 2
    found = loss_of(tv.solve(kept, time))
    fresh = [x.detach().double().requires_grad_() for x in tensors]
    expected = loss_of(tv.solve(problem(*fresh), time))
    assert found.item() == pytest.approx(expected.item(), rel=1e-12)
    for ours, theirs in zip(
        torch.autograd.grad(found, tensors), torch.autograd.grad(expected, fresh), strict=True
    ):
        torch.testing.assert_close(ours.double(), theirs, rtol=1000 * torch.finfo(dtype).eps, atol=0)
