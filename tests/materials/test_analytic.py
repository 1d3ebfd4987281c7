"""Analytic models against their closed forms."""

import math

import pytest
import torch

import tvtorch as tv
from tests.learning.samples import solid


def number(value):
    return torch.tensor(value, dtype=torch.float64)


def stretched(stretch):
    return tv.Strain.from_deformation_gradient(torch.diag(stretch ** number([1, -0.5, -0.5])))


def nominal_stress(energy, stretch):
    stretch = number(stretch).requires_grad_()
    return torch.autograd.grad(energy(stretched(stretch)), stretch)[0].item()


UNDEFORMED = stretched(number(1.0))


@pytest.mark.parametrize("s", [0.6, 1.0, 2.5])
def test_rubber_models_give_the_stresses_of_incompressible_tension(s):
    kinematic, x = 2 * (s - s**-2), s * s + 2 / s - 3
    assert nominal_stress(tv.MooneyRivlin(0.3, 0.1, 50.0), s) == pytest.approx(
        kinematic * (0.3 + 0.1 / s), abs=1e-12
    )
    slope = 0.3 - 2 * 0.02 * x + 3 * 0.004 * x * x
    assert nominal_stress(tv.Yeoh(0.3, -0.02, 0.004, 50.0), s) == pytest.approx(kinematic * slope, abs=1e-12)


@pytest.mark.parametrize("model", [tv.MooneyRivlin(0.3, 0.1, 50.0), tv.Yeoh(0.3, -0.02, 0.004, 50.0)])
def test_only_lambda_resists_a_change_of_volume(model):
    C = tv.Strain.from_deformation_gradient(torch.eye(3, dtype=torch.float64) * 2 ** (1 / 3))
    assert model(C).item() == pytest.approx(50 * (2 + 1 / 2 - 2))


def test_entropic_rubber_has_a_stress_in_proportion_to_temperature_and_a_constant_heat_capacity():
    material = solid(
        tv.NeoHookean(0.3, 50.0), tv.Entropic(c=2.0, stiffening=0.001, reference_temperature=300.0)
    )
    for theta in (150.0, 400.0):
        stress = nominal_stress(lambda C, theta=theta: material.free_energy(C, number(theta)), 2.0)
        assert stress == pytest.approx(2 * 0.001 * theta * (2 - 1 / 4))
        assert material.heat_capacity(stretched(number(2.0)), number(theta)).item() == pytest.approx(2.0)


def test_viscosities_follow_their_shift_factors():
    arrhenius, wlf = tv.Arrhenius(2.0, 6000.0, 300.0), tv.WilliamsLandelFerry(2.0, 17.0, 50.0, 300.0)
    assert arrhenius(UNDEFORMED, number(400.0)).item() == pytest.approx(2 * math.exp(-5))
    assert wlf(UNDEFORMED, number(350.0)).item() == pytest.approx(2 * 10**-8.5)


@pytest.mark.parametrize(
    "model", [tv.Arrhenius(2.0, 6000.0, 300.0), tv.WilliamsLandelFerry(2.0, 17.0, 50.0, 300.0)]
)
def test_viscosities_stay_finite_and_never_rise_with_heat(model):
    nu = model(UNDEFORMED, number([1e-60, 1.0, 249.0, 250.0, 251.0, 300.0, 1e4]))
    assert nu.isfinite().all()
    assert (nu > 0).all()
    assert (nu.diff() <= 0).all()


def test_conductivity_follows_its_power_law_and_is_finite_at_absolute_zero():
    k = tv.PowerLawConductivity(3.0, -1.0, 300.0)(number([0.0, 150.0, 600.0]))
    assert k[1:].tolist() == pytest.approx([6.0, 1.5])
    assert k[0].isfinite()
