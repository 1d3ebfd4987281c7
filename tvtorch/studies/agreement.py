"""The variants of the scheme converge to each other as the step shrinks."""

from collections.abc import Sequence
from dataclasses import replace

import tvtorch as tv
from tvtorch.studies.findings import Convergence


def between_schemes(steps: Sequence[int]) -> Convergence:
    return _difference("Linearized − frame-indifferent", steps, tv.Time(1, 1, scheme="linearized"))


def between_adiabatic_forms(steps: Sequence[int]) -> Convergence:
    return _difference("Secant − tangent", steps, tv.Time(1, 1, adiabatic="secant"))


def _difference(title: str, steps: Sequence[int], variant: tv.Time) -> Convergence:
    """The largest differences at the end, in a cantilever that is pulled and bent far."""
    material = tv.Material(
        tv.NeoHookean(mu=1, lam=2),
        tv.ThermalExpansion(c=2, beta=0.002, reference_temperature=293),
        tv.ConstantViscosity(0.2),
        tv.ConstantConductivity(0.05),
    )
    loads = [tv.Displacement("left", 0, 0), tv.Traction("right", "0.5*t", "0.3*t")]
    problem = tv.Problem(tv.rectangle([1, 0.25], [12, 3]), material, 293, loads)
    u, theta = [], []
    for n in steps:
        one, other = tv.solve(problem, tv.Time(1, 1 / n)), tv.solve(problem, replace(variant, step=1 / n))
        u.append((one.displacement - other.displacement).abs().max().item())
        theta.append((one.temperature - other.temperature).abs().max().item())
    return Convergence(title, "τ", [1 / n for n in steps], {"u": u, "θ": theta}, 1)
