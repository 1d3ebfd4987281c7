"""Energies in principal stretches, against matrix series that know no eigenvalues."""

import pytest
import torch

import tvtorch as tv
from tests.bodies import random_rotation
from tvtorch.materials.rubber import Ogden
from tvtorch.materials.strain import FULL, PLANE
from tvtorch.materials.stretches import StretchElastic

AXISYMMETRIC = FULL[:4]
MODULI, EXPONENTS = [0.4, 0.003, 0.01], [1.3, 5.0, -2.0]


def trace_of_power(A, power):
    """By the binomial series about a multiple of I."""
    scale = torch.linalg.eigvalsh(A.detach())[:, [0, 2]].mean(1)
    X = A / scale[:, None, None] - torch.eye(3)
    term, total = torch.eye(3).double().expand_as(A), 3
    for k in range(1, 120):
        term = term @ X * ((power - k + 1) / k)
        total = total + term.diagonal(0, 1, 2).sum(1)
    return total * scale**power


def ogden(C):
    A = C.matrix() * C.isochoric[:, None, None]
    terms = (2 * m / a**2 * (trace_of_power(A, a / 2) - 3) for m, a in zip(MODULI, EXPONENTS, strict=True))
    return sum(terms) + 2.0 * (C.J + 1 / C.J - 2)


class Varga(StretchElastic):
    def energy(self, a, b, c):
        return a + b + c - 3 - (a * b * c).log() + 0.1 * (a * b + b * c + c * a)


def varga(C):
    return trace_of_power(C.matrix(), 0.5) - 3 - C.log_J + 0.1 * C.J * trace_of_power(C.matrix(), -0.5)


def strains(pairs):
    """At rest, swollen, uniaxial, equibiaxial and general, each exactly and at ever smaller distances."""
    generator = torch.Generator().manual_seed(0)
    centres = [
        [1, 1, 1],
        [1.2, 1.2, 1.2],
        [1.5, 1, 1],
        [0.7, 1, 1],
        [1.3, 1.3, 1],
        [0.7, 0.7, 1],
        [1.4, 0.7, 1],
    ]
    matrices = []
    for centre in torch.tensor(centres, dtype=torch.float64):
        for gap in (0, 1e-15, 1e-12, 1e-9, 1e-7, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1):
            R = torch.eye(3, dtype=torch.float64)
            d = 3 if pairs == FULL else 2
            R[:d, :d] = random_rotation(d, generator)
            stretches = centre + gap * torch.rand(3, generator=generator, dtype=torch.float64)
            matrices += [stretches.square().diag(), R @ stretches.square().diag() @ R.T]
    return torch.stack([torch.stack(matrices)[:, i, j] for i, j in pairs])


def derivatives(energy, components, pairs):
    """The value, its gradient, and those of the gradient along one and two random directions."""
    x, generator = components.clone().requires_grad_(), torch.Generator().manual_seed(1)
    found = [energy(tv.Strain(x.unbind(), pairs))]
    for _ in range(3):
        direction = torch.randn(x.shape, generator=generator, dtype=x.dtype) if found[1:] else 1
        found += torch.autograd.grad((found[-1] * direction).sum(), x, create_graph=True)
    return found


@pytest.mark.parametrize("pairs", [PLANE, AXISYMMETRIC, FULL])
@pytest.mark.parametrize(("model", "series"), [(Ogden(MODULI, EXPONENTS, 2.0), ogden), (Varga(), varga)])
def test_three_derivatives_are_right_where_stretches_coincide(model, series, pairs):
    ours, expected = (derivatives(energy, strains(pairs), pairs) for energy in (model, series))
    for a, b, tolerance in zip(ours, expected, (1e-12, 1e-12, 1e-10, 1e-7), strict=True):
        torch.testing.assert_close(a, b, rtol=tolerance, atol=tolerance)


@pytest.mark.parametrize("powers", [(1, -0.5, -0.5), (1, 1, -2), (1, 0, -1)])
def test_ogden_gives_the_stress_of_incompressible_tests_up_to_huge_stretches(powers):
    s = torch.tensor([0.05, 0.3, 1.0, 2.0, 7.6, 20.0], dtype=torch.float64, requires_grad=True)
    C = tv.Strain.from_deformation_gradient(torch.diag_embed(s[:, None] ** torch.tensor(powers)))
    (stress,) = torch.autograd.grad(Ogden(MODULI, EXPONENTS, 2.0)(C).sum(), s)
    terms = zip(MODULI, EXPONENTS, strict=True)
    expected = sum(2 * m / a * p * s ** (a * p - 1) for m, a in terms for p in powers)
    torch.testing.assert_close(stress, expected, rtol=1e-10, atol=1e-13)


def test_each_point_may_have_its_own_copy_of_the_parameters():
    C = tv.Strain(strains(FULL)[:, ::20].unbind())
    model = Ogden(MODULI, EXPONENTS, 2.0)
    copies = {name: p[..., None].expand(*p.shape, 7) for name, p in model.named_parameters()}
    torch.testing.assert_close(torch.func.functional_call(model, copies, (C,)), model(C), rtol=0, atol=1e-15)
