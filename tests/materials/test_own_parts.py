"""Parts that users write: right ones train, and slips are named."""

import pytest
import torch

import tvtorch as tv
from tests.bodies import cantilever, material
from tests.learning.samples import plan, records, solid


def own(kind, forward, **attributes):
    members = {"forward": staticmethod(forward), "__module__": __name__}
    return type("Mine", (kind,), members | attributes)()


def heat(theta):
    return 2 * theta * (1 - theta.log())


def stiff(C):
    return C.isochoric * C.trace - 3 + C.log_J**2


SLIPS = [
    ("elastic", own(tv.Elastic, lambda C: stiff(C).sum()), r"one value for each point.* gives \(\)"),
    ("elastic", own(tv.Elastic, lambda C: stiff(C)[..., None]), "one value for each point"),
    ("elastic", own(tv.Elastic, lambda C: torch.linalg.eigvalsh(C.matrix()).pow(1.3).sum(-1)), "Eigenvalues"),
    ("elastic", own(tv.Elastic, lambda C: (C.trace - 3).sqrt()), "not finite at C = I"),
    ("coupling", own(tv.Coupling, lambda C, t: -heat(t)), "heat capacity .* is -2"),
    ("coupling", own(tv.Coupling, lambda C, t: heat(t) + C.log_J / t), "finite as θ → 0"),
    ("coupling", own(tv.Coupling, lambda C, t: heat(t) + C.log_J * t.log()), "finite as θ → 0"),
    ("viscosity", own(tv.Viscosity, lambda C, t: 1 - t), "not negative"),
    ("viscosity", own(tv.Viscosity, lambda C, t: torch.eye(3), anisotropic=True), r"a matrix \(6, 6\)"),
    ("conductivity", own(tv.Conductivity, lambda t: -0.1), "not negative, but reaches -0.1"),
    ("conductivity", own(tv.Conductivity, lambda t: torch.eye(3)), "anisotropic = True"),
    ("conductivity", own(tv.Conductivity, lambda t: 1 - 2 * torch.eye(3), anisotropic=True), "reaches -2"),
    ("second_gradient", own(tv.SecondGradient, lambda s: s.sum()), "one value for each point"),
]


@pytest.mark.parametrize(("kind", "part", "message"), SLIPS)
def test_a_slip_is_named_wherever_the_part_is_used(kind, part, message):
    body = material(**{kind: part})
    for use in (
        lambda: tv.solve(cantilever(2, body), tv.Time(1, 1)),
        lambda: tv.run_tests(body, plan(rows=3)),
        lambda: tv.fit(body, plan(rows=3), ["viscosity"]),
    ):
        with pytest.raises(tv.InputError, match=f"{kind}: Mine: .*{message}"):
            use()


def test_plain_numbers_and_a_slow_approach_to_absolute_zero_are_no_slips():
    parts = {
        "coupling": own(tv.Coupling, lambda C, t: heat(t) + 1e-9 * t**0.1 * C.log_J),
        "viscosity": own(tv.Viscosity, lambda C, t: 0.3),
        "conductivity": own(tv.Conductivity, lambda t: 0.1),
    }
    bodies = material(**parts), material(coupling=tv.HeatCapacity(2.0))
    ours, built_in = (tv.solve(cantilever(2, body), tv.Time(0.2, 0.1)) for body in bodies)
    torch.testing.assert_close(ours.displacement, built_in.displacement)


def test_a_number_is_learned_in_a_part_that_has_arrays_too():
    class Corrected(tv.Elastic):
        def __init__(self):
            super().__init__(weights=torch.nn.Parameter(torch.zeros(2, dtype=torch.float64)))
            self.base = tv.NeoHookean(30.0, 3.0)

        def forward(self, C):
            return self.base(C) + torch.stack([C.trace, C.J], -1) @ self.weights

    result = tv.fit(solid(Corrected()), records(solid(), rows=5, modes=["uniaxial"]), ["elastic.base.mu"])
    assert result.material.elastic.base.mu.item() == pytest.approx(1.0)


def test_a_part_without_a_constructor_prints_and_trains():
    class Newtonian(tv.Viscosity):
        positive = ("eta",)

        def forward(self, C, theta):
            return self.eta / 2

    assert repr(Newtonian(eta=3.0)) == "Newtonian(eta=3.0)"
    data = records(solid(), rows=5, modes=["uniaxial"])
    result = tv.fit(solid(viscosity=Newtonian(eta=3.0)), data, ["viscosity"])
    assert result.material.viscosity.eta.item() == pytest.approx(1.0)
