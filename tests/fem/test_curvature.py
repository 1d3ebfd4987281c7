import numpy as np
import pytest
import torch

import tvtorch as tv
from tests.bodies import distorted, grid
from tvtorch.fem.curvature import Curvature


def squared_norms(mesh, field):
    groups = Curvature(mesh).patches(np.arange(len(mesh.cells)), torch.device("cpu"))
    return torch.cat([group.curvature(torch.from_numpy(field)).square().sum((1, 2)) for group in groups])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("d", [2, 3])
def test_quadratics_are_exact_on_distorted_meshes(d, seed):
    mesh, random = distorted(d, 4, seed), np.random.default_rng(seed)
    hessian, affine = random.normal(size=(d, d, d)), mesh.points @ random.normal(size=(d, d)) + 3
    hessian += hessian.transpose(0, 2, 1)
    field = affine + np.einsum("ijk,nj,nk->ni", hessian, mesh.points, mesh.points) / 2
    np.testing.assert_allclose(squared_norms(mesh, field), (hessian**2).sum(), rtol=1e-8)
    assert squared_norms(mesh, affine).max() < 1e-20


@pytest.mark.parametrize(
    "mesh", [tv.rectangle([1, 0.01], [8, 1]), tv.annulus([1, 1.1], [1, 12]), grid(3, 1)], ids=repr
)
def test_affine_maps_cost_nothing_on_meshes_one_cell_thick(mesh):
    assert squared_norms(mesh, 1.3 * mesh.points[:, ::-1] + 1).max() < 1e-16


@pytest.mark.parametrize("d", [2, 3])
def test_only_affine_fields_cost_nothing(d):
    mesh = grid(d, 4)
    identity = torch.eye(len(mesh.points), dtype=torch.float64)
    groups = Curvature(mesh).patches(np.arange(len(mesh.cells)), torch.device("cpu"))
    operator = torch.cat([group.curvature(identity).flatten(0, 1) for group in groups])
    assert len(mesh.points) - torch.linalg.matrix_rank(operator, rtol=1e-6) == d + 1
