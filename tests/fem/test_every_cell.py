"""What the scheme offers, on every kind of cell."""

import numpy as np
import pytest
import torch

import tvtorch as tv
from tests.bodies import CELLS, cells_of, clamp, material
from tvtorch.fem.cutting import cut
from tvtorch.fem.reference import KINDS

each_cell = pytest.mark.parametrize("names", CELLS)


def rollers(d):
    return [
        tv.Displacement(side, **{key: 0})
        for side, key in [("left", "ux"), ("bottom", "uy"), ("back", "uz")][:d]
    ]


def elastic(**constants):
    return material(elastic=tv.NeoHookean(**constants), coupling=tv.HeatCapacity(1), viscosity=None)


@each_cell
def test_loads_and_probes_give_a_uniform_stress_and_a_linear_temperature(names):
    mesh, pull = cells_of(names), 1e-7
    d, at = mesh.dimension, np.array([0.31, 0.57, 0.83])
    conditions = [
        *rollers(d),
        *(tv.Traction("right", pull), tv.Pressure("top", pull)),
        *(tv.HeatFlux("right", 0.2), tv.HeatTransfer("left", 0.5, 300)),
    ]
    problem = tv.Problem(mesh, elastic(young=2.5, poisson=0.25), 300, conditions, {"p": at[:d]})
    end = {name: column[-1].item() for name, column in tv.solve(problem, tv.Time(1e12, 1e12)).history.items()}
    # Pure shear, with a shear modulus of 1.
    assert (end["p.ux"], end["p.uy"]) == pytest.approx(pull / 2 * at[:2] * [1, -1], rel=1e-5)
    assert (end["p.stress_xx"], end["p.stress_yy"]) == pytest.approx((pull, -pull), rel=1e-5)
    assert end["p.temperature"] - 300 == pytest.approx(0.2 / 0.5 + 0.2 * at[0] / 0.1, rel=1e-5)


@each_cell
def test_branches_relax_and_gradients_follow_them(names):
    """A small shear that grows steadily for 1 s."""
    mesh, rate = cells_of(names), 1e-6
    d, relaxation = mesh.dimension, tv.Prony([3.0], [0.5])
    body = material(coupling=tv.HeatCapacity(1), viscosity=None, relaxation=relaxation)
    outline = " or ".join(f"{axis} == {level}" for axis in "xyz"[:d] for level in (0, 1))
    shear = tv.Displacement(outline, f"{rate} * t * y", *[0] * (d - 1))
    problem = tv.Problem(mesh, body.requires_grad_(), 300, [shear], {"p": [0.4] * d})
    stress = tv.solve(problem, tv.Time(1, 0.5)).history["p.stress_xy"][-1] / rate
    assert stress.item() == pytest.approx(2 + 3 * 0.5 * -np.expm1(-2), rel=1e-5)
    (slope,) = torch.autograd.grad(stress, relaxation.moduli)
    assert slope.item() == pytest.approx(0.5 * -np.expm1(-2), rel=1e-5)


@each_cell
def test_multigrid_balances_a_weight_and_gives_the_gradient_of_the_work(names):
    kind = KINDS[names.split("+")[0]]
    d = kind.dimension
    mesh, weight = (
        cells_of(names, (24 if d == 2 else 6) // kind.order),
        torch.tensor(1e-7).double().requires_grad_(),
    )
    problem = tv.Problem(mesh, elastic(mu=1, lam=2), 300, [clamp("left", d), tv.BodyForce(fy=weight)])
    history = tv.solve(problem, tv.Time(1, 1), tv.Solver(linear="iterative")).history
    assert history["left.reaction_y"][-1].item() == pytest.approx(-1e-7, rel=1e-5)
    # The work grows with the square of a small load.
    (slope,) = torch.autograd.grad(work := history["external_work"][-1], weight)
    assert (slope * weight).item() == pytest.approx(2 * work.item(), rel=1e-4)


@pytest.mark.parametrize("name", [n for n, kind in KINDS.items() if kind.dimension > 1 and kind.order == 2])
def test_the_locking_free_element_bends_a_nearly_incompressible_beam(name):
    d = KINDS[name].dimension
    mesh = cut((tv.rectangle if d == 2 else tv.box)([20, 1, 0.25][:d], [10, 8, 1][:d]), name)
    plane = [tv.Displacement(side, uz=0) for side in ("back", "front")[: 2 * (d - 2)]]
    conditions = [clamp("left", d), *plane, tv.Traction("right", gy=1e-7)]
    problem = tv.Problem(
        mesh, elastic(shear_modulus=1, bulk_modulus=1e4), 300, conditions, {"p": [20, 0.5, 0][:d]}
    )
    tip = tv.solve(problem, tv.Time(1, 1), tv.Solver(element="locking-free")).history["p.uy"][-1].item()
    # In plane strain the modulus is 4 G. One dilatation a cell makes n layers too soft by up to 1/n².
    assert tip == pytest.approx(1e-7 * 20**3 / (3 * 4 / 12), rel=0.04)


@pytest.mark.parametrize("names", [names for names in CELLS if names not in ("quad", "hexahedron")])
def test_the_second_gradient_refuses_other_cells_than_q1(names):
    mesh, body = cells_of(names), material(second_gradient=tv.PowerSecondGradient(1.0))
    with pytest.raises(tv.InputError, match=r"second_gradient: it works on linear quad.*mesh.order = 1"):
        tv.solve(tv.Problem(mesh, body, 300, [clamp("left", mesh.dimension)]), tv.Time(1, 1))
