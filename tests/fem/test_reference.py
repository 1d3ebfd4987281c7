from itertools import product
from math import factorial, prod

import numpy as np
import pytest

from tvtorch.fem.reference import KINDS

each_kind = pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)


def integral(kind, powers):
    """Of a monomial over the reference cell: a simplex in the first axes, and [−1, 1] in the others."""
    n = {"triangle": 2, "tetra": 3, "wedge": 2}.get(kind.linear.name, 0)
    simplex = prod(map(factorial, powers[:n])) / factorial(sum(powers[:n]) + n)
    return simplex * prod(0 if p % 2 else 2 / (p + 1) for p in powers[n:])


@each_kind
def test_shape_functions_reproduce_polynomials_of_their_order(kind):
    rng = np.random.default_rng(0)
    at, slope = rng.random((5, kind.dimension)), rng.normal(size=kind.dimension)
    nodal = (1 + kind.nodes @ slope) ** kind.order
    np.testing.assert_allclose(kind.shape_values(kind.nodes), np.eye(len(kind.nodes)), atol=1e-15)
    np.testing.assert_allclose(kind.shape_values(at) @ nodal, (1 + at @ slope) ** kind.order)
    gradient = slope[:, None] * kind.order * (1 + at @ slope) ** (kind.order - 1)
    np.testing.assert_allclose(kind.shape_gradients(at) @ nodal, gradient)
    at_gauss_points = (1 + kind.gauss_points @ slope) ** kind.order
    np.testing.assert_allclose(kind.from_gauss_points(kind.nodes) @ at_gauss_points, nodal)


@each_kind
def test_gauss_rules_integrate_the_mass_matrix(kind):
    assert kind.gauss_weights.min() > 0
    for first, second in product(kind._exponents.tolist(), repeat=2):
        powers = [a + b for a, b in zip(first, second, strict=True)]
        total = kind.gauss_weights @ (kind.gauss_points**powers).prod(1)
        assert abs(total - integral(kind, powers)) < 1e-14


@pytest.mark.parametrize("kind", [kind for kind in KINDS.values() if kind.dimension > 1], ids=str)
def test_the_facets_of_a_curved_cell_enclose_its_volume(kind):
    x = kind.nodes + 0.03 * np.random.default_rng(1).normal(size=kind.nodes.shape)
    flux = 0
    for facet, nodes in kind.facets:
        tangents = facet.shape_gradients(facet.gauss_points) @ x[nodes]
        normal = np.cross(*tangents) if kind.dimension == 3 else tangents[0] @ [[0, -1], [1, 0]]
        flux += facet.gauss_weights @ (normal * (facet.shape_values(facet.gauss_points) @ x[nodes])).sum(1)
    volume = kind.gauss_weights @ kind.jacobian_determinants(x[None])[:, 0]
    assert flux == pytest.approx(kind.dimension * volume, rel=1e-12)
    assert kind.gauss_weights @ kind.jacobian_determinants(x[None, kind.mirror]) == pytest.approx(-volume)
