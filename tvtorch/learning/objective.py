"""What a fit minimises: the mean squared error of simulated curves, plus a prior on the unknowns."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from tvtorch.learning.misfit import Misfit
from tvtorch.learning.unknowns import Unknowns


@dataclass(frozen=True)
class Quadratic:
    """The Gauss–Newton model of the objective: value + 2 gradient·s + s·curvature s for a step s."""

    value: float
    gradient: Tensor
    curvature: Tensor


class Objective:
    """The objective over the batches of all processes; `total` sums a tensor over the processes.

    The prior counts for as much as one independent measurement with the present error. So it holds
    back a network on noisy data, or while the error is systematic, and fades on clean data.
    """

    def __init__(
        self, unknowns: Unknowns, misfits: Sequence[Misfit], total: Callable[[Tensor], Tensor]
    ) -> None:
        self.unknowns, self.misfits, self.total = unknowns, misfits, total
        self.count, self.tests = self._sum(
            [torch.stack([m.batch.measured.sum(), (m.batch.number == 0).sum()]) for m in misfits], 2
        ).tolist()
        self._strength = 0.0
        self._attempts: list[Tensor] = []

    def follow(self) -> float:
        """Simulate with the present unknowns, and return the root mean square error: inf if a test fails."""
        for misfit in self.misfits:
            misfit.follow()
        return self.error()

    def error(self) -> float:
        """The root mean square error of the present curves, as a share of the data's ranges."""
        return math.sqrt(self._mean_square([misfit.curves for misfit in self.misfits]))

    def model(self, least_error: float = 0.0) -> Quadratic:
        """The model about the present curves. It fixes the strength of the prior for `attempt`."""
        size = len(self.unknowns.x)
        products, lagged = [], []
        for misfit in self.misfits:
            errors = misfit.errors(misfit.curves)
            columns = torch.cat([misfit.jacobian(), errors[..., None]], 2).flatten(0, 1)
            products.append(columns.T @ columns)
            lagged.append((errors[1:] * errors[:-1]).sum())
        moments = self._sum(products, size + 1, size + 1) / self.count
        mean_square = moments[-1, -1].item()
        correlation = self._sum(lagged).item() / self.count / max(mean_square, 1e-300)
        independent = self.count * (1 - correlation) / (1 + max(correlation, 0))
        independent = min(max(independent, 10 * self.tests, 100), self.count)
        self._strength = max(mean_square, least_error**2) / independent
        stiffness = self._strength * self.unknowns.precision
        return Quadratic(
            mean_square + self._penalty(),
            moments[:-1, -1] + stiffness * (self.unknowns.x.detach() - self.unknowns.centre),
            moments[:-1, :-1] + stiffness.diag(),
        )

    def attempt(self, iterations: int = 12) -> float:
        """The value for the present unknowns, or inf if they are too far from the last ones to follow."""
        self._attempts = [misfit.attempt(iterations) for misfit in self.misfits]
        return self._mean_square(self._attempts) + self._penalty()

    def accept(self) -> None:
        """Keep the curves of the last attempt."""
        for misfit, curves in zip(self.misfits, self._attempts, strict=True):
            misfit.curves = curves

    def uncertainty(self, least_error: float) -> Tensor:
        """The standard deviation of each unknown, if the data are no more exact than `least_error`."""
        curvature = self.model(least_error).curvature
        norms = curvature.diagonal().sqrt().clamp_min(1e-150)
        regular = curvature / norms / norms[:, None] + torch.full_like(norms, 1e-14).diag()
        return (self._strength * torch.linalg.inv_ex(regular).inverse.diagonal().abs()).sqrt() / norms

    def _mean_square(self, curves: Sequence[Tensor]) -> float:
        squares = [misfit.errors(c).square().sum() for misfit, c in zip(self.misfits, curves, strict=True)]
        mean = self._sum(squares).item() / self.count
        return math.inf if math.isnan(mean) else mean

    def _penalty(self) -> float:
        unknowns = self.unknowns
        return self._strength * (unknowns.precision @ (unknowns.x.detach() - unknowns.centre).square()).item()

    def _sum(self, terms: Sequence[Tensor], *shape: int) -> Tensor:
        return self.total(sum(terms, self.unknowns.x.detach().new_zeros(shape)))
