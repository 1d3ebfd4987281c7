"""Engineering constants, judged by what a handbook says that a body then does."""

import pytest
import torch

import tvtorch as tv
from tests.bodies import grid, material

YOUNG, POISSON = 5.2, 0.3
SHEAR, BULK = 2.0, 13 / 3
ROLLERS = [tv.Displacement("left", ux=0), tv.Displacement("bottom", uy=0), tv.Displacement("back", uz=0)]
MODELS = [
    tv.NeoHookean(young=YOUNG, poisson=POISSON),
    tv.NeoHookean(shear_modulus=SHEAR, bulk_modulus=BULK),
    tv.NeoHookean(mu=SHEAR / 2, poisson=POISSON),
    tv.MooneyRivlin(0.7, 0.3, bulk_modulus=BULK),
    tv.Yeoh(1.0, -0.1, 0.01, poisson=POISSON),
    tv.Ogden([1.5, 0.5], [1.3, -2.0], bulk_modulus=BULK),
    tv.Gent(young=YOUNG, poisson=POISSON, limit=30.0),
    tv.ArrudaBoyce(shear_modulus=SHEAR, bulk_modulus=BULK, locking_stretch=1.5),
]


def corner_of(body, *conditions):
    problem = tv.Problem(grid(3, 1), body, 300.0, [*ROLLERS, *conditions], {"p": [1, 1, 1]})
    return {name: column[-1].item() for name, column in tv.solve(problem, tv.Time(2, 1)).history.items()}


@pytest.mark.parametrize("elastic", MODELS, ids=lambda part: part.model)
def test_a_bar_follows_hookes_law(elastic):
    body = material(elastic=elastic, coupling=tv.HeatCapacity(1.0), viscosity=None)
    corner = corner_of(body, tv.Traction("right", 1e-5 * YOUNG))
    assert (corner["p.ux"], corner["p.uy"]) == pytest.approx((1e-5, -1e-5 * POISSON), rel=1e-4)


class OwnSolid(tv.StretchElastic):
    def energy(self, a, b, c):
        return a * a + b * b + c * c - 2 * (a * b * c).log() + 1.5 * (a * b * c).log() ** 2


@pytest.mark.parametrize("elastic", [MODELS[0], MODELS[5], OwnSolid()], ids=lambda part: type(part).__name__)
def test_heat_warms_and_swells_a_free_cube(elastic):
    coupling = tv.ThermalExpansion(
        expansion=1e-5, density=2e3, specific_heat=5e2, reference_temperature=300.0
    )
    body = material(elastic=elastic, coupling=coupling, viscosity=None)
    corner = corner_of(body, tv.HeatSource([[1, 2e6], [1, 0]]))
    assert (corner["p.temperature"] - 300, corner["p.uz"]) == pytest.approx((2, 2e-5), rel=1e-4)


@pytest.mark.parametrize("shear", [0.5, 3.0])
def test_gent_and_arruda_boyce_stiffen_by_their_formulas(shear):
    def stress(model):
        gamma = torch.tensor(shear, dtype=torch.float64, requires_grad=True)
        F = torch.eye(2, dtype=torch.float64) + gamma * torch.tensor([[0.0, 1.0], [0.0, 0.0]]).double()
        return torch.autograd.grad(model(tv.Strain.from_deformation_gradient(F)), gamma)[0].item()

    def chains(I1):
        x = I1 / 1.5**2
        return 1 + x / 5 + 11 * x**2 / 175 + 19 * x**3 / 875 + 519 * x**4 / 67375

    assert stress(MODELS[6]) == pytest.approx(SHEAR * shear / (1 - shear**2 / 30), rel=1e-12)
    assert stress(MODELS[7]) == pytest.approx(SHEAR * shear * chains(3 + shear**2) / chains(3), rel=1e-12)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: tv.NeoHookean(young=1.0), "poisson is required"),
        (lambda: tv.NeoHookean(mu=1.0, young=1.0, poisson=0.3), "cannot be given together"),
        (lambda: tv.NeoHookean(young=1.0, poisson=0.5), "poisson must"),
        (lambda: tv.HeatCapacity(density=1.0), "specific_heat is required"),
        (lambda: tv.Ogden([1.0, 2.0], [2.0], 1.0), "as many numbers each"),
    ],
)
def test_constants_that_do_not_fit_together_are_refused(make, message):
    with pytest.raises(tv.InputError, match=message):
        make()
