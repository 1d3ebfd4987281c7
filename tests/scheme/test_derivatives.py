"""Forces and tangents against central differences."""

import pytest
import torch

import tvtorch as tv
from tests.bodies import cantilever, distorted, grid, material
from tvtorch.scheme.steps.body import Body
from tvtorch.scheme.steps.loading import Loading
from tvtorch.scheme.steps.mechanical import MechanicalStep
from tvtorch.scheme.steps.thermal import ThermalStep
from tvtorch.solvers.linear.sparsity import Sparsity

CPU = torch.device("cpu")


class Fibres(tv.Viscosity):
    anisotropic = True

    def forward(self, C, theta):
        mix = torch.arange(36.0, dtype=torch.float64).view(6, 6).sin()
        return (mix @ mix.T + torch.eye(6))[..., None, None] * C.trace * 30 / theta


class Layers(tv.Conductivity):
    anisotropic = True

    def forward(self, theta):
        return theta.new_tensor([[2, 0.5, 0], [0.5, 1, 0.2], [0, 0.2, 3]])


VARIANTS = {
    "plain": ({}, {}, {}),
    "squared": ({"elastic": tv.NeoHookean(1, 2, power=2)}, {}, {}),
    "wells": ({"elastic": tv.TwoWell(1, 2, 0.1), "coupling": tv.ShapeMemory(2, 300)}, {}, {}),
    "anisotropic": ({"viscosity": Fibres(), "conductivity": Layers()}, {}, {}),
    "linearized": ({}, {"scheme": "linearized"}, {}),
    "locking-free": ({}, {}, {"element": "locking-free"}),
    "both": ({}, {"scheme": "linearized"}, {"element": "locking-free"}),
    "second gradient": ({"second_gradient": tv.PowerSecondGradient(0.02, 3.5)}, {}, {}),
}


@pytest.mark.parametrize("make_mesh", [distorted, grid])
@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("variant", VARIANTS)
@torch.no_grad()
def test_tangents_match_finite_differences(variant, d, make_mesh):
    parts, time, solver = VARIANTS[variant]
    problem = cantilever(d, material(**parts), mesh=make_mesh(d))
    body, generator = (
        Body(problem, tv.Time(1, 1, **time), tv.Solver(**solver), CPU),
        torch.Generator().manual_seed(d),
    )

    def noise(*shape):
        return torch.randn(*shape, dtype=torch.float64, generator=generator)

    n, loads = len(body.points), Loading(problem, body).over(0, 0.5)
    before = body.state(0.02 * noise(n, d), 293 + 5 * noise(n))
    x, theta = 0.02 * noise(n * d), 293 + 5 * noise(n)
    mechanical = MechanicalStep(body, before, 0.5, loads.force)
    thermal = ThermalStep(body, before, 0.5, x.view(n, d), mechanical.deformations(x), loads.heating)
    for step, at, pattern, h in (
        (mechanical, x, body.mechanical_pattern, 1e-7),
        (thermal, theta, body.thermal_pattern, 1e-3),
    ):
        direction = noise(len(at))
        (above, slope_above), (below, slope_below) = (step.evaluate(at + s * h * direction) for s in (1, -1))
        matrix = Sparsity(pattern.graph, problem.mesh.points, len(at) // n, CPU).on_device(step.hessian(at))
        expected = (slope_above - slope_below) / (2 * h)
        assert (matrix @ direction - expected).abs().max() < 1e-6 * expected.abs().max()
        if step is mechanical:
            assert step.evaluate(at)[1] @ direction == pytest.approx(
                (above - below).item() / (2 * h), rel=1e-6
            )


@pytest.mark.parametrize("element", ["standard", "locking-free"])
@pytest.mark.parametrize("d", [2, 3])
@torch.no_grad()
def test_a_rough_tangent_is_free_of_the_pressure_of_a_false_swelling(d, element):
    """Only stress resists a small turn, so the stiffness against one is twice the mean stress."""
    rubber = material(elastic=tv.NeoHookean(shear_modulus=1, bulk_modulus=1000), viscosity=None)
    problem = cantilever(d, rubber, mesh=distorted(d))
    body = Body(problem, tv.Time(1, 1), tv.Solver(element=element), CPU)
    rest, turn = torch.zeros_like(body.points), torch.zeros_like(body.points)
    turn[:, 0], turn[:, 1] = -body.points[:, 1], body.points[:, 0]
    step = MechanicalStep(body, body.state(rest, 293 + rest[:, 0]), 1.0, rest)
    sparsity = Sparsity(body.mechanical_pattern.graph, problem.mesh.points, d, CPU)
    x, turn = 0.001 * body.points.flatten(), turn.flatten()
    true, mixed, rough = (
        (sparsity.on_device(step.hessian(x, *more)) @ turn @ turn).item() for more in ((), (x,), (x, True))
    )
    assert [true, mixed] == pytest.approx([2 * 1000 * d * 0.001] * 2, rel=0.01)
    assert rough == pytest.approx(0, abs=1e-9)
