"""Rigid obstacles, against held displacements, statics and closed forms."""

import math

import pytest
import torch

import tvtorch as tv
from tests.bodies import clamp, material, rubber, slope
from tests.scheme.test_pressure import MESHES


def floor(d, height=0.0):
    return tv.Contact("floor", plane=tv.Plane([0, height, 0][:d], [0, 1, 0][:d]))


def lid(d, uy):
    return tv.Contact("lid", plane={"point": [0, 1, 0][:d], "normal": [0, -1, 0][:d]}, uy=uy)


@pytest.mark.parametrize("method", ["newton", "lbfgs"])
@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("name", MESHES)
def test_plates_that_alone_hold_a_block_squeeze_it_evenly_and_let_it_go(name, order, method):
    mesh, travel = MESHES[name](order), [[0, 0], [1, -0.3], [2, 0.3]]
    d = mesh.dimension
    problem = tv.Problem(mesh, rubber(), 293.0, [floor(d), lid(d, travel)])
    found = tv.solve(problem, tv.Time(2, 1 / 3), tv.Solver(method))
    rollers = [
        tv.Displacement("left", ux=0),
        tv.Displacement("bottom", uy=0),
        tv.Displacement("z == 0", uz=0),
    ]
    held = tv.Problem(
        mesh, rubber(), 293.0, [*rollers[:d], tv.Displacement("top", uy=travel)], {"p": [1] * d}
    )
    expected = {k: v[-1].item() for k, v in tv.solve(held, tv.Time(1, 1)).history.items()}
    squeezed = {k: v[3].item() for k, v in found.history.items()}
    assert squeezed["lid.force_y"] == pytest.approx(expected["top.reaction_y"], rel=3e-3)
    assert squeezed["floor.force_y"] == pytest.approx(-squeezed["lid.force_y"], rel=1e-6)
    assert squeezed["lid.area"] == pytest.approx(
        expected["top.reaction_y"] / expected["p.stress_yy"], rel=3e-3
    )
    assert found.history["lid.force_y"][-1] == found.history["lid.area"][-1] == 0
    assert found.history["mechanical_energy"][-1] < 1e-12
    assert found.displacement.abs().max() < 0.31


@pytest.mark.parametrize("gap", [0.0, 0.3])
@pytest.mark.parametrize("name", MESHES)
def test_a_floor_bears_the_weight_of_a_body_that_falls_on_it(name, gap):
    mesh = MESHES[name](1)
    problem = tv.Problem(mesh, rubber(), 293.0, [floor(mesh.dimension, -gap), tv.BodyForce(fy=-0.05)])
    found = tv.solve(problem, tv.Time(2, 1))
    volume = {"plane strain": 2, "axisymmetric": 4 * math.pi, "3D": 4}[name]
    assert found.history["floor.force_y"][1:].tolist() == pytest.approx([0.05 * volume] * 2, rel=1e-6)
    lowest = (torch.from_numpy(mesh.points) + found.displacement)[:, 1].min()
    assert -gap - 2e-3 < lowest < -gap
    assert found.displacement[:, 0].abs().max() < 0.05


@pytest.mark.parametrize("force", [{"fy": 0.05}, {"fx": 0.01, "fy": -0.05}])
def test_a_load_that_no_obstacle_resists_is_reported(force):
    problem = tv.Problem(MESHES["plane strain"](1), rubber(), 293.0, [floor(2), tv.BodyForce(**force)])
    with pytest.raises(tv.SolveError, match="Only obstacles hold the body"):
        tv.solve(problem, tv.Time(1, 1))


def test_a_shaft_widens_a_ring_as_in_lames_solution():
    mesh = tv.rectangle([1, 0.1], [6, 1], origin=[1, 0], order=2, geometry="axisymmetric")
    shaft = tv.Contact("shaft", cylinder=tv.Cylinder([0, 0], [0, 1], 1.001))
    problem = tv.Problem(mesh, rubber(bulk=2 / 3), 293.0, [shaft, tv.Displacement("bottom", uy=0)])
    simulation = tv.Simulation(problem, tv.Time(1, 1))
    list(simulation)
    pressure = simulation.nodal_fields()["contact_pressure"]
    # With Poisson's ratio 0 it is E δ/a (b² − a²)/(b² + a²).
    assert pressure[mesh.sides["left"].nodes].tolist() == pytest.approx([2e-3 * 3 / 5] * 3, rel=0.02)
    assert not pressure[mesh.sides["right"].nodes].any()


def test_a_bar_across_a_slab_is_a_circle_in_plane_strain():
    forces = []
    for d, shape in (
        (2, {"sphere": tv.Sphere([0.4, 1.5], 0.5)}),
        (3, {"cylinder": tv.Cylinder([0.4, 1.5, 7], [0, 0, 2], 0.5)}),
    ):
        mesh = tv.rectangle([1, 1], [6, 4]) if d == 2 else tv.box([1, 1, 1], [6, 4, 1])
        conditions = [clamp("bottom", d), tv.Contact("bar", **shape, ux="0.1*t", uy="-0.2*t")]
        flat = [tv.Displacement("z >= 0", uz=0)] * (d - 2)
        if d == 3:
            conditions[1] = tv.Contact("bar", "top", **shape, ux="0.1*t", uy="-0.2*t")
        history = tv.solve(tv.Problem(mesh, rubber(), 293.0, conditions + flat), tv.Time(1, 0.5)).history
        forces.append([history[f"bar.{name}"][-1].item() for name in ("force_x", "force_y", "area")])
        assert history["bottom.reaction_y"][-1].item() == pytest.approx(-forces[-1][1], rel=1e-6)
    assert forces[0] == pytest.approx(forces[1], rel=1e-5, abs=1e-9)


def test_an_obstacle_does_not_jump_through_a_thin_body():
    mesh = tv.rectangle([1, 0.02], [20, 1], order=2)
    pin = tv.Contact("pin", sphere=tv.Sphere([0.5, 0.2], 0.1), uy="-0.35*t")
    problem = tv.Problem(
        mesh, rubber(), 293.0, [clamp("left", 2), clamp("right", 2), pin], {"p": [0.5, 0.02]}
    )
    assert tv.solve(problem, tv.Time(1, 1)).history["p.uy"][-1].item() == pytest.approx(-0.27, abs=1e-3)


@pytest.mark.parametrize("name", MESHES)
def test_gradients_by_the_motion_and_the_material_match_differences(name):
    def loss(depth, mu):
        mesh = MESHES[name](1)
        d = mesh.dimension
        ball = tv.Contact("ball", sphere=tv.Sphere([0, 3, 0][:d], 2.0), uy=lambda x, t: -depth * t)
        body = material(elastic=tv.NeoHookean(mu, 2.0), relaxation=tv.Prony([1.0], [0.5]))
        problem = tv.Problem(mesh, body, 293.0, [clamp("bottom", d), ball])
        result = tv.solve(problem, tv.Time(1, 0.5), tv.Solver(tolerance=1e-12))
        return result.displacement.square().sum() + result.history["ball.force_y"].sum()

    given = torch.tensor([0.2, 1.0], dtype=torch.float64, requires_grad=True)
    loss(*given).backward()
    expected = slope(lambda h: loss(0.2 + h, 1.0 + 5 * h), 1e-4)
    assert (given.grad[0] + 5 * given.grad[1]).item() == pytest.approx(expected, rel=1e-6)


def test_a_body_that_only_obstacles_hold_has_gradients():
    def force(depth):
        problem = tv.Problem(MESHES["3D"](1), rubber(), 293.0, [floor(3), lid(3, -depth / 2)])
        return tv.solve(problem, tv.Time(1, 1), tv.Solver(tolerance=1e-12)).history["lid.force_y"][-1]

    depth = torch.tensor(0.3, dtype=torch.float64, requires_grad=True)
    force(depth).backward()
    assert depth.grad.item() == pytest.approx(slope(lambda h: force(0.3 + h), 1e-4), rel=1e-6)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({}, "give exactly one of plane, sphere, cylinder"),
        ({"plane": {"point": [0, 0], "normal": [0, -1]}}, "point its normal at the body"),
        ({"plane": {"point": [0, 0], "normal": [0, 0]}}, "plane: normal must not be zero"),
        ({"sphere": {"centre": [0, 3, 0], "radius": 1}}, "sphere: centre must be 2 plain numbers"),
        ({"sphere": {"centre": [0, 3], "radius": -1}}, "radius must be a positive number"),
        ({"sphere": {"center": [0, 3], "radius": 1}}, "give its centre and radius"),
        ({"cylinder": {"centre": [0, 3], "axis": [0, 1], "radius": 1}}, "write it as sphere"),
        ({"sphere": {"centre": [0, 3], "radius": 1}, "uy": "-x*t"}, "can depend on t alone"),
    ],
)
def test_a_wrong_obstacle_is_refused(given, message):
    with pytest.raises(tv.InputError, match=rf"contact\[0\].*{message}"):
        tv.Problem(MESHES["plane strain"](1), rubber(), 293.0, [clamp("left", 2), tv.Contact("c", **given)])
