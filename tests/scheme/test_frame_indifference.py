import math

import pytest
import torch

import tvtorch as tv
from tests.bodies import distorted, material, random_rotation


@pytest.mark.parametrize("solver", [[], ["solver.method=lbfgs"], ["solver.element=locking-free"]])
def test_a_turning_annulus_keeps_its_temperature(solver):
    result = tv.read_case("rotation", ["temperature=[]", *solver]).solve()
    assert (result.temperature - 293).abs().max() < 1e-10
    assert result.history["rim.uy"][-1] == pytest.approx(math.sin(12))
    assert (result.history["substeps"][1:] == 1).all()


def test_an_annulus_turned_by_its_inner_edge_alone_keeps_its_temperature():
    turn = 'displacement=[{on="inner", ux="cos(t)*x - sin(t)*y - x", uy="sin(t)*x + cos(t)*y - y"}]'
    result = tv.read_case("rotation", ["temperature=[]", turn]).solve()
    assert (result.temperature - 293).abs().max() < 1e-10
    assert result.history["rim.uy"][-1] == pytest.approx(math.sin(12))


@pytest.mark.parametrize("tau", [1.0, 0.25])
def test_the_linearized_scheme_heats_it_as_the_closed_form_says(tau):
    overrides = ["temperature=[]", "time.scheme=linearized", f"time.step={tau}", "time.end=6"]
    history = tv.read_case("rotation", overrides).solve().history
    expected = history["step"].double() * 8 * (1 - math.cos(tau)) ** 2 / (tau * 5)
    for name in ("temperature_min", "temperature_max"):
        torch.testing.assert_close(history[name] - 293, expected, rtol=1e-8, atol=0)


@pytest.mark.parametrize("seed", range(6))
def test_a_superposed_rotation_changes_nothing(seed):
    d, generator = 2 + seed % 2, torch.Generator().manual_seed(seed)
    turns = [random_rotation(d, generator) for _ in range(4)]
    squeeze = 0.05 * torch.randn(d, d, dtype=torch.float64, generator=generator)
    body = material(second_gradient=tv.PowerSecondGradient(0.01, 3) if seed >= 4 else None)
    solver = tv.Solver(element="locking-free" if seed in (2, 3) else "standard")

    def run(rotated):
        def held(axis):
            def value(x, t):
                y = x + t * x.square() @ squeeze
                return ((y @ turns[round(t)].T if rotated else y) - x)[..., axis]

            return value

        conditions = [tv.Displacement("x == 0 or x == 1", *map(held, range(d)))]
        return tv.solve(tv.Problem(distorted(d, seed=seed), body, 293, conditions), tv.Time(3, 1), solver)

    still, turned = run(False), run(True)
    points = torch.from_numpy(distorted(d, seed=seed).points)
    torch.testing.assert_close(
        points + turned.displacement, (points + still.displacement) @ turns[3].T, rtol=0, atol=1e-8
    )
    torch.testing.assert_close(turned.temperature, still.temperature, rtol=0, atol=1e-8)
    for name in ("dissipated_energy", "mechanical_energy"):
        torch.testing.assert_close(turned.history[name], still.history[name], rtol=1e-7, atol=1e-13)
