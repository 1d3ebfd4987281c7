"""What the scheme offers, on every kind of cell."""

import re

import numpy as np
import pytest
import torch

import tvtorch as tv
from tests.bodies import CELLS, cells_of, clamp, material
from tvtorch.fem.cutting import cut
from tvtorch.fem.reference import KINDS
from tvtorch.scheme.steps.body import Body
from tvtorch.scheme.steps.mechanical import MechanicalStep
from tvtorch.solvers.linear.sparsity import Sparsity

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


def bent(name, layers):
    """The deflection of a nearly incompressible cantilever in plane strain, over that of beam theory."""
    d = KINDS[name].dimension
    mesh = cut((tv.rectangle if d == 2 else tv.box)([20, 1, 0.25][:d], [20, layers, 1][:d]), name)
    plane = [tv.Displacement(side, uz=0) for side in ("back", "front")[: 2 * (d - 2)]]
    conditions = [clamp("left", d), *plane, tv.Traction("right", gy=1e-7)]
    problem = tv.Problem(
        mesh, elastic(shear_modulus=1, bulk_modulus=1e4), 300, conditions, {"p": [20, 0.5, 0][:d]}
    )
    tip = tv.solve(problem, tv.Time(1, 1), tv.Solver(element="locking-free")).history["p.uy"][-1].item()
    # The modulus is 4 G.
    return tip / (1e-7 * 20**3 / (3 * 4 / 12))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", [n for n, kind in KINDS.items() if kind.dimension > 1 and kind.order == 2])
def test_the_locking_free_element_bends_a_nearly_incompressible_beam(name):
    assert bent(name, 1 if KINDS[name].linear_dilatation else 6) == pytest.approx(1, rel=0.04)


@pytest.mark.parametrize("name", ["triangle6", "wedge15", "tetra10"])
def test_a_mean_dilatation_in_too_few_layers_says_how_soft_it_is(name):
    with pytest.warns(tv.ModelWarning, match="too soft") as caught:
        excess = bent(name, 1) - 1
    assert int(re.search(r"(\d+)%", str(caught[0].message))[1]) / 100 == pytest.approx(excess, rel=0.25)


@pytest.mark.parametrize("name", ["quad8", "quad9 axisymmetric", "hexahedron20", "hexahedron27"])
@torch.no_grad()
def test_forces_and_tangents_of_a_linear_dilatation_match_finite_differences(name):
    mesh, random = cells_of(name.split()[0]), np.random.default_rng(0)
    points = 1 + mesh.points + random.uniform(-0.02, 0.02, mesh.points.shape)
    mesh = tv.Mesh(points, mesh.cells, mesh.sides, geometry=[*name.split(), "plane-strain"][1])
    problem, cpu = tv.Problem(mesh, material(), 300, [clamp("left", mesh.dimension)]), torch.device("cpu")
    body = Body(problem, tv.Time(1, 1), tv.Solver(element="locking-free"), cpu)
    before, u, change = torch.from_numpy(0.01 * random.normal(size=(3, *points.shape)))
    step = MechanicalStep(body, body.state(before, 300 + 0 * u[:, 0]), 0.5, 0 * u)
    x, change = u.flatten(), change.flatten()
    above, below = (step.evaluate(x + h * change) for h in (1e-5, -1e-5))
    work, forces = ((a - b) / 2e-5 for a, b in zip(above, below, strict=True))
    matrix = Sparsity(body.mechanical_pattern.graph, points, mesh.dimension, cpu).on_device(step.hessian(x))
    assert step.evaluate(x)[1] @ change == pytest.approx(work.item(), rel=1e-6)
    assert (matrix @ change - forces).abs().max() < 1e-6 * forces.abs().max()


@pytest.mark.parametrize("names", [names for names in CELLS if names not in ("quad", "hexahedron")])
def test_the_second_gradient_refuses_other_cells_than_q1(names):
    mesh, body = cells_of(names), material(second_gradient=tv.PowerSecondGradient(1.0))
    with pytest.raises(tv.InputError, match=r"second_gradient: it works on linear quad.*mesh.order = 1"):
        tv.solve(tv.Problem(mesh, body, 300, [clamp("left", mesh.dimension)]), tv.Time(1, 1))
