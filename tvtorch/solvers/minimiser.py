"""Newton's method and preconditioned L-BFGS for a sequence of similar problems.

Both correct a factorised Hessian with secant updates. They differ in when they renew it: Newton's method
as soon as that pays, L-BFGS only when it hardly advances.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import torch
from torch import Tensor

from tvtorch.solvers.line_search import Point, line_search
from tvtorch.solvers.linear.sparsity import Indefinite
from tvtorch.solvers.linear.tangent import Tangent
from tvtorch.solvers.secants import Secants

METHODS = ("newton", "lbfgs")
_EPSILON = torch.finfo(torch.float64).eps


class Objective(Protocol):
    """A function of unknowns x (n,)."""

    def evaluate(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """The value and the gradient. A convex function may give 0 for every value."""

    def hessian(self, x: Tensor) -> Tensor:
        """As CSR values."""

    def modes(self, x: Tensor) -> Tensor:
        """The changes (n, k) that cost least, for multigrid."""

    def magnitude(self, x: Tensor) -> Tensor:
        """The size (n,) of the numbers that each unknown is rounded with."""

    def describe(self) -> dict[str, Tensor]:
        """What is needed to build this objective again."""


class NotConverged(ArithmeticError):
    """The `cause` in words, and the last `point` that was reached."""

    def __init__(self, cause: str, point: Point) -> None:
        super().__init__(cause)
        self.point = point


@dataclass
class Usage:
    """How many problems and iterations the present Hessian has served, and the iterations of the last."""

    problems: int = 0
    iterations: int = 0
    latest: int = 0


class Minimiser:
    """Stops when the estimated error is `tolerance` times the distance covered, or at round-off.

    Each component, such as u_y, is measured by its own distance, down to a hundredth of the greatest.
    """

    def __init__(self, tangent: Tangent, method: str, tolerance: float) -> None:
        self.tangent, self.tolerance = tangent, tolerance
        self._newton = method == "newton"
        self.origin: dict[str, Tensor] = {}  # where the Hessian was taken; empty if there is none
        self.usage = Usage()
        self.iterations = self.renewals = 0

    def renew(self, objective: Objective, x: Tensor, free: Tensor, above: float = -1.0) -> None:
        """Take the Hessian at `x`. `above` is a shift that has proved too small."""
        self._adopt(objective, x, free, objective.hessian(x), above)

    def follow(self, objective: Objective, x: Tensor, free: Tensor, move: Tensor) -> Tensor:
        """A `move` of the held unknowns, completed by the linear response of the free ones."""
        values = objective.hessian(x)
        push = torch.mv(self.tangent.sparsity.on_device(values), move) * free
        self._adopt(objective, x, free, values)
        return move - self._definite_solve(objective, x, free, push)

    def minimise(self, objective: Objective, start: Tensor, free: Tensor, anchor: Tensor) -> Point:
        """Vary the `free` (n,) unknowns of `start`. Distance is measured from `anchor`."""

        def evaluate(x: Tensor) -> Point:
            value, gradient = objective.evaluate(x)
            return Point(x, value, gradient * free)

        point = evaluate(start)
        if not (point.value + point.gradient.sum()).isfinite():
            raise NotConverged("the energy or its gradient is not finite", point)
        secants = Secants(8 if self._newton else 30)
        due, renewed, age = self._is_due(free), False, 1
        sizes: list[float] = []
        self.usage.latest = 0
        for _ in range(150 if self._newton else 1000):
            if due:
                self.renew(objective, point.x, free)
                secants.clear()
                due, renewed, age, sizes = False, True, 0, []
            direction = -secants.apply(
                point.gradient, partial(self._definite_solve, objective, point.x, free)
            )
            if not sizes:
                energy_scale = self.tangent.scale.dot(objective.magnitude(point.x).square()).item()
            value, slope, size, share = self._measure(point, direction, anchor)
            self._count()
            rate = size / sizes[-1] if sizes else 0.5
            # The step in units of the round-off of x, both in the norm of the Hessian.
            roundings = math.sqrt(abs(slope) / energy_scale) / _EPSILON if energy_scale else 0.0
            if roundings <= 4 or (renewed and rate > 0.5 and roundings <= 1e4):
                # Unless the steps were shrinking fast, this last one may still matter.
                return self._finish(evaluate(point.x + direction) if size and rate >= 0.5 else point)
            sizes.append(size)
            if age and self._is_slow(sizes):
                due = True
                continue
            noise = 4 * _EPSILON * (energy_scale + 4 * abs(value))
            found = line_search(evaluate, point, direction, slope, noise) if slope < 0 else None
            if found is None:
                if not age:
                    raise NotConverged("no step lowers the energy", point)
                due = True
                continue
            secants.add(found[0].x - point.x, found[0].gradient - point.gradient)
            (point, length), age = found, age + 1
            if length == 1 and rate < 1 and share * max(rate / (1 - rate), 0.05) <= self.tolerance:
                return self._finish(point)
            due = length < 0.5 if self._newton else length < 1e-2
        raise NotConverged("the iteration does not converge", point)

    def _measure(self, point: Point, direction: Tensor, anchor: Tensor) -> list[float]:
        """The value, the slope along a step, its size, and its greatest share of a component's distance."""
        fields = torch.stack([direction, point.x + direction - anchor]).abs_()
        steps, distances = fields.view(2, -1, self.tangent.sparsity.width).mT.contiguous().amax(2)
        shares = steps / distances.maximum(distances.max() / 100)
        return torch.stack([point.value, point.gradient.dot(direction), steps.max(), shares.max()]).tolist()

    def _is_due(self, free: Tensor) -> bool:
        held = self.tangent.free
        if not self.origin or held is None or not (free is held or torch.equal(free, held)):
            return True
        # Renewing pays once a problem costs more than the mean so far, the renewal included.
        cost = self.tangent.solver.cost * (1 if self._newton else 10)
        return self.usage.latest * self.usage.problems > cost + self.usage.iterations

    def _is_slow(self, sizes: list[float]) -> bool:
        if not self._newton:
            return len(sizes) > 40
        return len(sizes) > 2 and sizes[-1] > 0.25 * sizes[-3]

    def _adopt(
        self, objective: Objective, x: Tensor, free: Tensor, values: Tensor, above: float = -1.0
    ) -> None:
        self.origin, self.usage = {}, Usage()
        self.renewals += 1
        try:
            self.tangent.renew(values, free, objective.modes(x), above)
        except Indefinite:
            raise NotConverged("the tangent is not finite", Point(x, *objective.evaluate(x))) from None
        self.origin = objective.describe() | {"x": x, "free": free}

    def _definite_solve(self, objective: Objective, x: Tensor, free: Tensor, rhs: Tensor) -> Tensor:
        solver = self.tangent.solver
        while True:
            try:
                return solver.solve(rhs) if self._newton else solver.precondition(rhs)
            except Indefinite:
                self.renew(objective, x, free, self.tangent.shift)

    def _count(self) -> None:
        self.iterations += 1
        self.usage.iterations += 1
        self.usage.latest += 1

    def _finish(self, point: Point) -> Point:
        if not point.value.isfinite():
            raise NotConverged("the energy is not finite", point)
        self.usage.problems += 1
        return point
