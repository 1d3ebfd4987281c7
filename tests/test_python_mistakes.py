"""Slips that are easy to make in Python. Each must work as meant, or be refused in plain words."""

import pickle

import pytest
import torch

import tvtorch as tv
from tests.bodies import cantilever, clamp, grid, material
from tests.learning.samples import plan, records, solid


def test_a_built_in_parameter_is_no_matrix():
    with pytest.raises(tv.InputError, match=r"lambda must be one number .* has the shape \(9, 4\)"):
        tv.NeoHookean(1.0, torch.ones(9, 4))


def test_a_function_must_give_one_number_for_each_point():
    problem = tv.Problem(grid(2), material(), lambda x, t: 293 + x, [clamp("left", 2)])
    with pytest.raises(
        tv.InputError, match=r"initial.temperature: .* \(16,\), but gives the shape \(16, 2\)"
    ):
        tv.solve(problem, tv.Time(1, 1))


def test_inference_mode_is_refused():
    problem, body, tests = cantilever(2), solid(), plan(rows=3)
    for run in (lambda: tv.solve(problem, tv.Time(1, 1)), lambda: tv.run_tests(body, tests)):
        with torch.inference_mode(), pytest.raises(tv.InputError, match=r"Use torch\.no_grad"):
            run()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"held_out": 1.5}, "held_out: should be a share"),
        ({"held_out": -0.5}, "held_out: should be a share"),
        ({"epochs": 0}, "epochs: should be greater"),
        ({"adiabatic": "chord"}, "adiabatic: should be 'tangent' or 'secant'"),
    ],
)
def test_the_settings_of_a_fit_are_checked(settings, message):
    with pytest.raises(tv.InputError, match=message):
        tv.fit(solid(), plan(rows=3), ["viscosity"], **settings)


def test_one_name_may_stand_for_a_list_of_names():
    assert tv.read_case("creep", "time.end=7").time.end == 7
    data = records(solid(), rows=5, modes=["uniaxial"])
    result = tv.fit(solid(viscosity=tv.ConstantViscosity(2.0)), data, "viscosity", held_out=data[1].name)
    assert [test.name for test in result.tests["held-out"]] == [data[1].name]
    assert result.material.viscosity.nu.item() == pytest.approx(0.5)


def test_a_file_that_cannot_be_written_is_named(tmp_path):
    with pytest.raises(FileNotFoundError) as caught:
        tv.save_material(material(), tmp_path / "missing" / "rubber.safetensors")
    assert caught.value.filename == str(tmp_path / "missing" / "rubber.safetensors")


@pytest.mark.parametrize(
    "wrap", [lambda x: x, lambda x: x.requires_grad_(), lambda x: x.requires_grad_() * 1, torch.nn.Parameter]
)
def test_a_material_of_tensors_is_fitted_and_left_as_it_was(wrap):
    nu, data = wrap(torch.tensor(2.0)), records(solid(), rows=5, modes=["uniaxial"])
    result = tv.fit(solid(viscosity=tv.ConstantViscosity(nu)), data, ["viscosity"])
    assert (result.material.viscosity.nu.item(), nu.item()) == pytest.approx((0.5, 2.0))


def test_a_coupling_follows_a_new_elastic_part():
    changed, fresh = (material(elastic=tv.TwoWell(1, 2, e), coupling=tv.ShapeMemory(2.0)) for e in (0.1, 0.2))
    changed.elastic = tv.TwoWell(1, 2, 0.2)
    ours, expected = (tv.solve(cantilever(2, body), tv.Time(0.2, 0.1)) for body in (changed, fresh))
    assert torch.equal(ours.displacement, expected.displacement)


def test_a_case_can_be_sent_to_another_process():
    case = tv.read_case("rotation", ["time.end=1"])
    assert torch.equal(pickle.loads(pickle.dumps(case)).solve().displacement, case.solve().displacement)


def test_a_probe_may_be_added_to_a_problem():
    problem = cantilever(2)
    problem.probes["root"] = [0.0, 0.5]
    assert tv.solve(problem, tv.Time(0.1, 0.1)).history["root.ux"].abs().max() < 1e-12
