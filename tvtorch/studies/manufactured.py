"""A manufactured solution of the coupled system. Its sources come from the continuous equations, which are
written out here and share no code with the solver.
"""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from scipy.interpolate import BarycentricInterpolator
from torch import Tensor

import tvtorch as tv
from tvtorch.fem.quadrature import Cells
from tvtorch.studies.findings import Convergence

MU, LAMBDA, NU, BETA, CAPACITY, CONDUCTIVITY, REFERENCE = 1.0, 2.0, 0.3, 0.05, 1.5, 0.4, 10.0


class Solution:
    """Fields of points (…, d) and times (…) up to `end`. If not `curved`, Q1 represents them exactly."""

    def __init__(self, end: float, curved: bool, steady: bool = False) -> None:
        self.end, self._curved, self._steady = end, curved, steady
        self._sources: dict[bytes, BarycentricInterpolator] = {}

    def u(self, x: Tensor, t: Tensor | float) -> Tensor:
        shape = (2 * x + 1.5 * x.roll(1, -1)).sin() if self._curved else x + x.roll(1, -1) * (x - 2)
        return 0.1 * shape * (2 * self._clock(t)).sin()[..., None]

    def theta(self, x: Tensor, t: Tensor | float) -> Tensor:
        shape = (2 * x - x.roll(1, -1) + 0.5).cos().mean(-1) if self._curved else (0.5 + x).prod(-1)
        return REFERENCE + shape * self._clock(t).exp()

    def _clock(self, t: Tensor | float) -> Tensor:
        time = torch.as_tensor(t, dtype=torch.float64)
        return 0 * time + 0.25 if self._steady else time

    def source(self, component: int) -> Callable[[Tensor, float], Tensor]:
        """A component of the body force, or for −1 the heat source."""

        def value(points: Tensor, time: float) -> Tensor:
            if (key := points.numpy().tobytes()) not in self._sources:
                # The sources are dear, and so smooth in time that a polynomial has them to nine digits.
                times = self.end * (1 + np.polynomial.chebyshev.chebpts1(2 if self._steady else 14)) / 2
                self._sources[key] = BarycentricInterpolator(
                    times, [self._imbalance(points, t) for t in times]
                )
            return torch.from_numpy(self._sources[key](time)[..., component])

        return value

    @torch.enable_grad()
    def _imbalance(self, points: Tensor, time: float) -> Tensor:
        """−Div P, and c θ̇ − Div(𝒦∇θ) − ν|Ċ|² + β θ J̇/J, as (…, d + 1)."""
        x, t = points.clone().requires_grad_(), torch.full_like(points[..., 0], time).requires_grad_()
        d, theta, u = x.shape[-1], self.theta(x, t), self.u(x, t).unbind(-1)
        F = torch.stack([_slope(component, x) for component in u], -2) + torch.eye(d, dtype=x.dtype)
        F_dot = torch.stack([_slope(_slope(component, t), x) for component in u], -2)
        J, inverse, C_dot = F.det(), F.inverse(), F_dot.mT @ F + F.mT @ F_dot
        trace = F.square().sum((-2, -1)) + 3 - d
        pressure = LAMBDA * (J - 1 / J) - BETA * (theta - REFERENCE) - 2 / 3 * MU * J ** (-2 / 3) * trace
        P = (
            (2 * MU * J ** (-2 / 3))[..., None, None] * F
            + pressure[..., None, None] * inverse.mT
            + 2 * NU * F @ C_dot
        )
        flux = CONDUCTIVITY * J[..., None] * (inverse @ inverse.mT @ _slope(theta, x)[..., None])[..., 0]
        heating = NU * C_dot.square().sum((-2, -1)) - BETA * theta * (inverse.mT * F_dot).sum((-2, -1))
        heat = CAPACITY * _slope(theta, t) - _divergence(flux, x) - heating
        return torch.stack([*(-_divergence(row, x) for row in P.unbind(-2)), heat], -1).detach()


def _slope(values: Tensor, variable: Tensor) -> Tensor:
    return torch.autograd.grad(values.sum(), variable, create_graph=True)[0]


def _divergence(vectors: Tensor, x: Tensor) -> Tensor:
    rows = [
        torch.autograd.grad(v.sum(), x, retain_graph=True)[0][..., j]
        for j, v in enumerate(vectors.unbind(-1))
    ]
    return torch.stack(rows).sum(0)


def errors(solution: Solution, mesh: tv.Mesh, steps: int) -> tuple[float, float]:
    """The L² errors of u and θ at the end, on the unit square or cube."""
    d, end = mesh.dimension, solution.end
    material = tv.Material(
        tv.NeoHookean(MU, LAMBDA),
        tv.ThermalExpansion(CAPACITY, BETA, REFERENCE),
        tv.ConstantViscosity(NU),
        tv.ConstantConductivity(CONDUCTIVITY),
    )

    def held(axis: int) -> Callable[[Tensor, float], Tensor]:
        return lambda x, t: solution.u(x, t)[..., axis]

    boundary = " or ".join(f"{axis} == {level}" for axis in "xyz"[:d] for level in (0, 1))
    problem = tv.Problem(
        mesh,
        material,
        solution.theta,
        [
            tv.Displacement(boundary, *map(held, range(d))),
            tv.Temperature(boundary, solution.theta),
            tv.BodyForce(*map(solution.source, range(d))),
            tv.HeatSource(solution.source(-1)),
        ],
    )
    result = tv.solve(problem, tv.Time(end, end / steps))
    body = Cells(torch.from_numpy(mesh.points), mesh.groups[0].kind, mesh.cells)

    def norm(error: Tensor) -> float:
        return (error.square() * body.weights).sum().sqrt().item()

    u = body.values(result.displacement) - solution.u(body.positions(), end).movedim(-1, 0)
    theta = body.values(result.temperature) - solution.theta(body.positions(), end)
    return norm(u), norm(theta)


def _grid(d: int, cells: int) -> tv.Mesh:
    return (tv.rectangle if d == 2 else tv.box)([1.0] * d, [cells] * d)


def in_space(d: int, cells: Sequence[int]) -> Convergence:
    """The step shrinks with h², so that the whole error should."""
    found = [errors(Solution(0.05, curved=True), _grid(d, n), (n // cells[0]) ** 2) for n in cells]
    u, theta = zip(*found, strict=True)
    return Convergence(f"Manufactured solution, {d}D", "h", [1 / n for n in cells], {"u": u, "θ": theta}, 2)


def in_time(d: int, steps: Sequence[int]) -> Convergence:
    """On fields that the elements represent exactly."""
    solution = Solution(1.0, curved=False)
    u, theta = zip(*(errors(solution, _grid(d, 3), n) for n in steps), strict=True)
    return Convergence(f"Manufactured solution, {d}D", "τ", [1 / n for n in steps], {"u": u, "θ": theta}, 1)
