"""Problems with known answers. All use the neo-Hookean energy: shear modulus 2 mu, bulk modulus 2 lambda."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.optimize import brentq

import tvtorch as tv
from tvtorch.studies.findings import Comparison, Convergence

_ROLLERS = [tv.Displacement("left", ux=0), tv.Displacement("bottom", uy=0)]
# With this viscosity one step of length 1 reaches equilibrium.
_INVISCID = 1e-9
_INNER, _OUTER, _LENGTH_SCALE = 0.5, 1.0, 0.25


def _material(
    lam: float = 1,
    nu: float = _INVISCID,
    coupling: tv.Coupling | None = None,
    H: tv.SecondGradient | None = None,
) -> tv.Material:
    parts = coupling or tv.HeatCapacity(1), tv.ConstantViscosity(nu), tv.ConstantConductivity(1)
    return tv.Material(tv.NeoHookean(1, lam), *parts, H)


def kelvin_voigt_creep(steps: int) -> Comparison:
    """A small pull in plane strain. The sum and the difference of the two strains each relax on their own."""
    load, nu, shear, bulk = 1e-5, 0.5, 2.0, 2.0
    conditions = [*_ROLLERS, tv.Traction("right", load)]
    problem = tv.Problem(tv.rectangle([1, 1], [2, 2]), _material(nu=nu), 293, conditions, {"end": (1, 1)})
    history = tv.solve(problem, tv.Time(2, 2 / steps)).history
    time = history["time"].numpy()
    exact = sum(-np.expm1(-k * time / (4 * nu)) / (2 * k) for k in (2 * bulk + 2 * shear / 3, 2 * shear))
    return Comparison(
        "Linear Kelvin–Voigt creep", ("time", "strain / stress"), time, history["end.ux"] / load, exact, 0.01
    )


def slab_cooling(steps: int) -> Comparison:
    """A unit slab, insulated at x = 0, that gives off heat at x = 1 with a Biot number of 2."""
    biot, conditions = 2.0, [*_ROLLERS, tv.HeatTransfer("right", 2.0, 300)]
    problem = tv.Problem(tv.rectangle([1, 0.1], [32, 1]), _material(), 301, conditions, {"back": (0, 0)})
    history = tv.solve(problem, tv.Time(1, 1 / steps)).history
    time = history["time"][1:].numpy()
    roots = [
        brentq(lambda k: k * math.sin(k) - biot * math.cos(k), n * math.pi, (n + 0.5) * math.pi)
        for n in range(200)
    ]
    exact = sum(4 * math.sin(k) / (2 * k + math.sin(2 * k)) * np.exp(-k * k * time) for k in roots)
    labels = "time", "excess temperature at the back"
    return Comparison(
        "Slab with heat transfer", labels, time, history["back.temperature"][1:] - 300, exact, 0.01
    )


def adiabatic_cooling(steps: int) -> Comparison:
    """θ = θ₀ J^(−beta/c) in an insulated cube that expands slowly."""
    beta, c = 0.1, 2.0
    material = _material(coupling=tv.ThermalExpansion(c, beta, 293))
    swelling = tv.Displacement("x >= 0", "t*x", "t*y", "t*z")
    history = tv.solve(
        tv.Problem(tv.box([1] * 3, [1] * 3), material, 293, [swelling]), tv.Time(0.25, 0.25 / steps)
    ).history
    J = (1 + history["time"].numpy()) ** 3
    exact = 293 * J ** (-beta / c) - 293
    return Comparison(
        "Adiabatic cooling", ("J", "change of temperature"), J, history["temperature_max"] - 293, exact, 0.01
    )


def ring_energy(ratio: float, cells: Sequence[int], solver: tv.Solver) -> tuple[float, float]:
    """The computed and the exact energy over p² of Lamé's ring under a small pressure p, for lambda/mu."""
    pressure, shear, lame = 1e-3, 2.0, 2 * ratio - 4 / 3
    conditions = [
        tv.Displacement("x == 0", ux=0),
        tv.Displacement("y == 0", uy=0),
        tv.Traction("inner", f"{pressure}*x/hypot(x, y)", f"{pressure}*y/hypot(x, y)"),
    ]
    problem = tv.Problem(tv.annulus([_INNER, _OUTER], cells), _material(ratio), 293, conditions)
    computed = tv.solve(problem, tv.Time(1, 1), solver).history["mechanical_energy"][-1].item()
    bulge = _INNER**2 / (_OUTER**2 - _INNER**2) * (_INNER / (lame + shear) + _OUTER**2 / (shear * _INNER)) / 2
    return computed / pressure**2, math.pi * _INNER * bulge


def lame_ring(ratios: Sequence[float]) -> Comparison:
    computed, exact = zip(
        *(ring_energy(r, [12, 96], tv.Solver(element="locking-free")) for r in ratios), strict=True
    )
    labels = "lambda / mu", "energy / pressure²"
    return Comparison("Lamé's ring, locking-free", labels, ratios, computed, exact, 0.02, logarithmic=True)


def _gradient_bar(cells: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Places along a bar on rollers under its own small weight f, and there the computed and exact u M/f."""
    weight, M, ell = 1e-8, 2 + 8 / 3, _LENGTH_SCALE
    mesh = tv.rectangle([1, 0.125], [cells, cells // 8])
    material = _material(H=tv.PowerSecondGradient(M * ell**2))
    conditions = [*_ROLLERS, tv.Displacement("top", uy=0), tv.BodyForce(weight)]
    u = tv.solve(tv.Problem(mesh, material, 293, conditions), tv.Time(1, 1)).displacement.numpy()
    nodes = mesh.sides["bottom"].nodes
    x = mesh.points[nodes, 0]
    exact = x - x**2 / 2 - ell**2 * (1 - np.cosh((x - 0.5) / ell) / np.cosh(0.5 / ell))
    return x, u[nodes, 0] * M / weight, exact


def gradient_bar() -> Comparison:
    return Comparison("Strain-gradient bar, 64×8", ("x", "u M / f"), *_gradient_bar(64), 0.01)


def gradient_bar_refined(cells: Sequence[int]) -> Convergence:
    errors = [float(np.abs(computed - exact).max()) for _, computed, exact in map(_gradient_bar, cells)]
    return Convergence("Strain-gradient bar", "h", [1 / n for n in cells], {"u": errors}, 2)
