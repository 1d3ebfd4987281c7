"""Branches in homogeneous tests, against the flow rule and the closed forms of linear viscoelasticity."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.integrate import solve_ivp

import tvtorch as tv
from tests.learning.samples import plan, polymer, scrambled
from tvtorch.materials.networks.relaxation import RelaxationNetwork
from tvtorch.specimens.driver import batch_for, filled, simulated
from tvtorch.specimens.march import march
from tvtorch.specimens.specimen import MODES


def cycle(rows, top=3.0, duration=8.0):
    time, ones = np.linspace(0, duration, rows), np.ones(rows)
    stretch = np.interp(time, [0, duration / 2, duration], [1, top, 1])
    return tv.Specimen(
        "cycle", "uniaxial", time, 0 * ones, stretch, 300 * ones, control="stretch", thermal="prescribed"
    )


def networked(seed=0, size=0.3):
    network = RelaxationNetwork([2.0, 1.0], [0.3, 4.0], tv.ArrheniusShift(3000.0, 300.0))
    return polymer(scrambled(network, seed, size), coupling=tv.ThermalExpansion(2.0, 0.004, 293.0))


@pytest.mark.parametrize("rows", [5, 41])
def test_a_load_cycle_follows_the_flow_rule_however_coarsely_it_is_recorded(rows):
    test, moduli, times = cycle(rows), np.array([2.0, 1.0]), np.array([0.3, 4.0])

    def flow(t, b):
        s = np.interp(t, test.time, test.stretch)
        return (s**2 - (s**2 / b + 2 * np.sqrt(b) / s) / 3 * b) / times

    b = solve_ivp(flow, (0, 8), [1, 1], t_eval=test.time, rtol=1e-9, max_step=0.05).y.T
    s = test.stretch
    expected = 2 * (s - s**-2) + (s[:, None] / b - np.sqrt(b) / s[:, None] ** 2) @ moduli
    (curves,) = tv.run_tests(polymer(tv.Prony(moduli, times), tv.NeoHookean(1.0, 1e6)), [test])
    np.testing.assert_allclose(curves["stress"], expected, atol=0.002 * np.ptp(expected))


def test_creep_and_recovery_at_few_rows_are_those_of_a_standard_linear_solid():
    (test,) = simulated(polymer(tv.Prony([6.0], [0.25])), plan((1e-4,), (300,), ("shear",), rows=6))

    def creep(t):
        return (t > 1e-9) * 1e-4 * (1 / 2 - (1 / 2 - 1 / 8) * np.exp(-t))

    np.testing.assert_allclose(test.shear, creep(test.time) - creep(test.time - 3), atol=0.003 * 5e-5)


def test_a_strain_that_the_first_row_has_already_is_put_on_at_once():
    time, ones = np.array([0, 1, 2, 5.0]), np.ones(4)
    test = tv.Specimen(
        "step", "shear", time, 0 * ones, ones, 300 * ones, shear=1e-4 * ones, control="stretch"
    )
    (curves,) = tv.run_tests(polymer(tv.Prony([6.0], [2.0])), [test])
    np.testing.assert_allclose(curves["stress"][1:], 1e-4 * (2 + 6 * np.exp(-time[1:] / 2)), rtol=2e-3)


def test_a_uniform_insulated_body_follows_the_driver():
    material = networked()
    (test,) = plan((2.0,), (320,), ("uniaxial",), rows=5)
    test = replace(test, time=np.arange(5) * 0.25, stress=np.full(5, 2.0))
    record = filled(test, tv.run_tests(material, [test], steps="rows")[0])
    rollers = [tv.Displacement("left", ux=0), tv.Displacement("bottom", uy=0), tv.Displacement("back", uz=0)]
    loads = [*rollers, tv.Traction("right", gx=2.0)]
    problem = tv.Problem(tv.box([1, 1, 1], [1, 1, 1]), material, 320.0, loads, {"p": [1, 1, 1]})
    history = tv.solve(problem, tv.Time(end=1.0, step=0.25)).history
    np.testing.assert_allclose(history["p.ux"], record.stretch - 1, atol=1e-6)
    np.testing.assert_allclose(history["p.temperature"], record.temperature, rtol=0, atol=1e-6)


def test_all_rows_at_once_agree_with_marching_each_mode_alone():
    material, tests = networked(), plan((1.5,), (310,), MODES, rows=5)
    for test, curves in zip(tests, tv.run_tests(material, tests, steps="rows"), strict=True):
        marched = march(material, batch_for(material, [test]), "tangent")
        torch.testing.assert_close(curves["temperature"], marched[:, 3], rtol=0, atol=1e-8)


@pytest.mark.parametrize("control", ["stress", "stretch"])
def test_gradients_match_finite_differences(control):
    material = networked()
    tests = plan((1.4,), (320,), ("equibiaxial", "tension-shear"), rows=5, control=control)
    tests.append(tv.SmallStrainTest("creep", "uniaxial", 310.0, time=[0.5, 3], compliance=[1, 1]))

    def loss():
        results = tv.run_tests(material, tests, steps="rows")
        return sum(
            (curve - 320 * (name == "temperature")).square().sum()
            for c in results
            for name, curve in c.items()
        )

    part = material.relaxation
    chosen = [part.moduli, part.times, part.shift.activation_temperature, part.direct, material.elastic.mu]
    material.requires_grad_()
    gradients = torch.autograd.grad(loss(), chosen)
    with torch.no_grad():
        for parameter, gradient in zip(chosen, gradients, strict=True):
            start, values = parameter.clone(), []
            for factor in (1 + 1e-4, 1 - 1e-4):
                parameter.copy_(start * factor)
                values.append(loss().item())
            parameter.copy_(start)
            assert (gradient * start).sum().item() == pytest.approx((values[0] - values[1]) / 2e-4, rel=1e-6)


def test_equilibrium_is_the_elastic_part_at_the_temperature_of_each_row():
    material = polymer(
        None, tv.NeoHookean(1.0, 1e7), tv.Entropic(2.0, 0.01, 300.0), tv.ConstantViscosity(5.0)
    )
    test = replace(cycle(5), temperature=np.array([300, 300, 350, 250, 300.0]), equilibrium=True)
    (curves,) = tv.run_tests(material, [test])
    s = test.stretch
    np.testing.assert_allclose(curves["stress"], 2 * (test.temperature / 100 - 2) * (s - s**-2), atol=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_no_weights_make_the_branches_cool(seed):
    material = polymer(scrambled(RelaxationNetwork([2.0, 1.0], [0.3, 4.0]), seed, 5.0))
    tests = plan((0.6, 2.5), (300,), ("uniaxial", "tension-shear"), rows=7, control="stretch")
    for test in simulated(material, tests, steps="rows"):
        assert (np.diff(test.temperature) > -1e-10).all()
        assert test.temperature[-1] > 300


def test_sweeps_include_the_viscosity_the_shift_and_the_bulk_modulus():
    material = polymer(
        tv.Prony([6.0], [0.25], tv.ArrheniusShift(3000.0, 300.0)), viscosity=tv.ConstantViscosity(0.01)
    )
    f = np.geomspace(1e-3, 1e3, 7)
    shear, tension = simulated(
        material, [tv.SmallStrainTest("", mode, 320.0, f, f, f) for mode in ("shear", "uniaxial")]
    )
    s, T = 2j * np.pi * f, 0.25 * np.exp(3000 * (1 / 320 - 1 / 300))
    # ν |Ċ|² = 4 ν |ε̇|², which is a shear viscosity 2 ν and a bulk viscosity 4 ν / 3.
    G, K = 2 + 0.02 * s + 6 * s * T / (1 + s * T), 6 + 0.04 / 3 * s
    np.testing.assert_allclose(shear.storage + 1j * shear.loss, G, rtol=1e-12)
    np.testing.assert_allclose(tension.storage + 1j * tension.loss, 9 * K * G / (3 * K + G), rtol=1e-12)


def test_compliance_and_modulus_are_exact_over_many_decades():
    t = np.geomspace(1e-8, 1e8, 17)
    tests = [
        tv.SmallStrainTest("", "shear", 300.0, time=t, **{name: t}) for name in ("compliance", "modulus")
    ]
    creep, relaxation = simulated(polymer(tv.Prony([1998.0], [0.001])), tests)
    np.testing.assert_allclose(creep.compliance, 1 / 2 - (1 / 2 - 1 / 2000) * np.exp(-t), rtol=1e-9)
    np.testing.assert_allclose(relaxation.modulus, 2 + 1998 * np.exp(-1000 * t), rtol=1e-9)
    viscous = tv.Material(
        tv.NeoHookean(1.0, 3.0), tv.HeatCapacity(1.0), tv.ConstantViscosity(1.0), tv.ConstantConductivity(1.0)
    )
    np.testing.assert_allclose(simulated(viscous, tests)[0].compliance, -np.expm1(-t) / 2, rtol=1e-9)
