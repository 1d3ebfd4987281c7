"""Parameters that vary over the body."""

import math

import pytest
import torch

import tvtorch as tv
from tests.bodies import cantilever, clamp, distorted, material, rubber, slope


@pytest.mark.parametrize("young", ["1 + x", lambda X: 1 + X[..., 0]], ids=["expression", "function"])
def test_a_graded_bar_stretches_by_the_integral_of_its_compliance(young):
    body = rubber(elastic=tv.NeoHookean(young=young, poisson=0.0))
    conditions = [clamp("left", 2), tv.Traction("right", 1e-6)]
    problem = tv.Problem(tv.rectangle([1, 0.1], [8, 1], order=2), body, 293.0, conditions, {"tip": [1, 0]})
    assert tv.solve(problem, tv.Time(1, 1)).history["tip.ux"][-1].item() == pytest.approx(
        1e-6 * math.log(2), rel=1e-5
    )


@pytest.mark.parametrize("order", [1, 2])
def test_a_body_at_its_uneven_reference_temperature_is_free_of_stress(order):
    uneven = "300 + 3200*y*y"
    steel = tv.Material(
        tv.NeoHookean(young=2e11, poisson=0.3),
        tv.ThermalExpansion(c=3.6e6, expansion=1.2e-5, reference_temperature=uneven),
        conductivity=tv.ConstantConductivity(1e-9),
    )
    supports = [tv.Displacement("left", ux=0), tv.Displacement([0, 0], uy=0)]
    problem = tv.Problem(
        tv.rectangle([1, 0.25], [8, 2], order=order), steel, uneven, supports, {"p": [1, 0.25]}
    )
    result = tv.solve(problem, tv.Time(2, 1))
    assert result.displacement.abs().max() < 1e-13  # 2e-3 with a uniform reference
    assert result.history["p.stress_xx"].abs().max() < 1e-2


@pytest.mark.parametrize("element", ["standard", "locking-free"])
def test_a_value_for_each_cell_acts_like_a_region_for_each(element):
    mesh = distorted(2, 2)
    mesh = tv.Mesh(mesh.points, mesh.cells, mesh.sides, {str(k): [k] for k in range(4)})
    values, loads = torch.tensor([1.0, 2.0, 0.5, 3.0]).double(), [clamp("left", 2), tv.Traction("right", 0.3)]

    def body(x):
        parts = {"viscosity": tv.ConstantViscosity(x / 3), "conductivity": tv.ConstantConductivity(1 / x)}
        return material(
            elastic=tv.NeoHookean(x, 2.0), coupling=tv.ThermalExpansion(2 * x, 0.002, 293.0), **parts
        )

    field, regions = (
        tv.solve(
            tv.Problem(mesh, body(values), 293.0, loads, {}, others),
            tv.Time(1, 0.5),
            tv.Solver(element=element),
        )
        for others in ({"1": body(values)}, {str(k): body(values[k]) for k in range(4)})
    )
    torch.testing.assert_close(field.displacement, regions.displacement, rtol=1e-7, atol=1e-10)
    torch.testing.assert_close(field.temperature - 293, regions.temperature - 293, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize(
    "field",
    [lambda a: 1 + a * torch.arange(9.0) / 9, lambda a: lambda X: 1 + a * X[..., 1]],
    ids=["cells", "function"],
)
def test_gradients_by_a_field_match_differences(field):
    def loss(amount):
        body = material(elastic=tv.NeoHookean(field(amount), 2.0), relaxation=tv.Prony([1.0], [0.5]))
        return tv.solve(cantilever(2, body), tv.Time(1, 0.5)).history["tip.stress_xx"].sum()

    amount = torch.tensor([0.4], dtype=torch.float64, requires_grad=True)
    loss(amount).backward()
    assert amount.grad.item() == pytest.approx(slope(lambda h: loss(amount.detach() + h), 1e-2), rel=1e-6)


def test_an_expression_survives_a_material_file(tmp_path):
    body = material(elastic=tv.NeoHookean("1 + x", 2.0))
    tv.save_material(body, tmp_path / "m")
    stored, given = (
        tv.solve(cantilever(2, m), tv.Time(1, 1)) for m in (tv.load_material(tmp_path / "m"), body)
    )
    assert torch.equal(stored.displacement, given.displacement)


@pytest.mark.parametrize(
    ("mu", "message"),
    [
        ("x - 0.5", r"material\.elastic: mu must be .*positive"),
        ("1 + t", "does not change with time"),
        (lambda X, t: 1 + t, "must take the points alone"),
        (lambda X: 1 + X, "one value for each point"),
        (torch.ones(5), "mu has 5 values, but the mesh has 9 cells"),
    ],
)
def test_a_wrong_field_is_refused(mu, message):
    with pytest.raises(tv.InputError, match=message):
        tv.solve(cantilever(2, material(elastic=tv.NeoHookean(mu, 2.0))), tv.Time(1, 1))
