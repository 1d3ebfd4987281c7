"""Newton's method and preconditioned L-BFGS for a sequence of similar problems.

Both correct a factorised Hessian with secant updates. They differ in when they renew it: Newton's method
as soon as that pays, L-BFGS only when it hardly advances.
"""

import math
from collections.abc import Mapping
from dataclasses import astuple, dataclass
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from tvtorch.solvers.line_search import Point, line_search, rise
from tvtorch.solvers.linear.conjugate_residuals import solve_perturbed
from tvtorch.solvers.linear.sparsity import Indefinite
from tvtorch.solvers.linear.tangent import Tangent
from tvtorch.solvers.objective import Objective, Operator, follower_of, is_stale, steered
from tvtorch.solvers.secants import Secants

__all__ = ["METHODS", "Minimiser", "NotConverged", "Objective", "Usage"]


class _Habits(NamedTuple):
    """What sets a method apart."""

    secants: int  # how many it remembers
    iterations: int  # after which it gives up
    reluctance: float  # a renewal counts as this many times its cost
    shortest: float  # a line search that ends below this length calls for a renewal


_HABITS = {"newton": _Habits(8, 150, 1, 0.5), "lbfgs": _Habits(30, 1000, 10, 0.01)}
METHODS = tuple(_HABITS)

_EPSILON = torch.finfo(torch.float64).eps
# A step of this many roundings of x is noise. So is one of `_STALLED`, if a new Hessian does not halve it.
_ROUNDED, _STALLED = 4, 1e4
# The ratio of one step to the one before: assumed until it is known, and the best that is believed.
_FIRST_RATE, _BEST_RATE = 0.5, 0.05
# Newton's method renews unless two iterations shrink the step to this share, L-BFGS after this many.
_SLOW_NEWTON, _SLOW_LBFGS = 0.25, 40
# A component such as u_y is measured by its own distance, down to this share of the greatest.
_SMALL_COMPONENT = 0.01
# The skew part of the Jacobian enters a direction to this accuracy, or for this many solves.
_SKEW_ERROR, _SKEW_SOLVES = 0.01, 20
# From this ratio of bulk to shear modulus, straight steps that turn the body cause pressures that mislead.
_INCOMPRESSIBLE = 50
# An iterate is rough after a step of this share of its distance, but only for a few Hessians: a body such
# as a membrane owes its stiffness to the new pressure.
_ROUGH, _ROUGH_HESSIANS = 0.03, 4
# A detour may take this many full steps to get below the point that the line search found.
_DETOUR = 4
# A renewal is dear from the cost of this many iterations, which is about what a slow solve has left to do.
_DEAR = 12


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
    """Stops when the estimated error is `tolerance` times the distance covered, or at round-off."""

    def __init__(self, tangent: Tangent, method: str, tolerance: float) -> None:
        self.tangent, self.tolerance = tangent, tolerance
        self._newton, self._habits = method == "newton", _HABITS[method]
        self.origin: dict[str, Tensor] = {}  # where the Hessian was taken; emptying it forces a renewal
        self.usage = Usage()
        self.iterations = self.renewals = 0

    def renew(
        self,
        objective: Objective,
        x: Tensor,
        free: Tensor,
        above: float = -1.0,
        earlier: Tensor | None = None,
        rough: bool = False,
    ) -> None:
        """Take the Hessian at `x`, reached from `earlier`. `above` is a shift that has proved too small."""
        self.origin, self.usage = {}, Usage()
        self.renewals += 1
        try:
            values = objective.hessian(x) if earlier is None else objective.hessian(x, earlier, rough)
            self.tangent.renew(values, free, objective.modes(x), above)
        except Indefinite:
            raise NotConverged("the tangent is not finite", Point(x, *objective.evaluate(x))) from None
        self.origin = objective.describe() | {"x": x, "free": free}
        if earlier is not None:
            self.origin |= {"earlier": earlier, "rough": torch.tensor(rough, device="cpu")}

    def snapshot(self) -> dict[str, Tensor]:
        """Where the Hessian was taken and how it has served, so that a resumed run iterates alike."""
        return self.origin | {
            "usage": torch.tensor(astuple(self.usage), device="cpu"),
            "choices": torch.tensor(self.tangent.choices(), dtype=torch.float64, device="cpu"),
        }

    def restore(self, saved: Mapping[str, Tensor], objective: Objective | None) -> None:
        """Go on from a `snapshot`. If it has an "x", the `objective` is the one that it describes."""
        if "choices" in saved:
            self.tangent.recall(saved["choices"].tolist())
        if objective is not None:
            above, rough = self.tangent.shift / 2 or -1.0, bool(saved.get("rough", False))
            self.renew(objective, saved["x"], saved["free"], above, saved.get("earlier"), rough)
            self.usage = Usage(*saved["usage"].tolist())

    def follow(
        self, objective: Objective, x: Tensor, free: Tensor, move: Tensor, settle: bool = False
    ) -> Tensor:
        """A `move` of the held unknowns, completed by the linear response of the free ones.

        To `settle` is to respond to the gradient at `x` as well, which saves an iteration if that is small.
        """
        if self._is_unfit(objective, x, free) or (self._is_worn() and not self._can_wait()):
            self.renew(objective, x, free)
        # In a nearly incompressible body, that gradient is mostly a false pressure.
        settle = settle and self.tangent.contrast <= _INCOMPRESSIBLE
        forces = self.tangent.push(move) + (objective.evaluate(x)[1] * free if settle else 0)
        return move - self._definite_solve(objective, x, free, forces, closely=True)

    def minimise(self, objective: Objective, start: Tensor, free: Tensor, anchor: Tensor) -> Point:
        """Vary the `free` (n,) unknowns of `start`. Distance is measured from `anchor`."""
        evaluate = partial(_evaluate, objective, free)
        point = evaluate(start)
        if not (point.value + point.gradient.sum()).isfinite():
            raise NotConverged("the energy or its gradient is not finite", point)
        secants = Secants(self._habits.secants)
        unfit, renewed, age = self._is_unfit(objective, start, free), False, 1
        worn = not unfit and self._is_worn()
        due = unfit or (worn and not self._can_wait())
        sizes: list[float] = []
        self.usage.latest = 0
        earlier, rough, may_detour = None, False, self._newton
        last_rough = self.renewals + _ROUGH_HESSIANS

        def has_jumped(x: Tensor) -> bool:
            return is_stale(objective, self.origin, x)

        for _ in range(self._habits.iterations):
            if due:
                self.renew(objective, point.x, free, earlier=earlier, rough=rough)
                secants.clear()
                due, worn, renewed, age, sizes = False, False, True, 0, []
            skew = _skew(objective, point.x, free)
            direction = steered(objective, point.x, self._direction(objective, point, free, secants, skew))
            if not sizes:
                energy_scale = self.tangent.scale.dot(objective.magnitude(point.x).square()).item()
            value, slope, size, share = self._measure(point, direction, anchor)
            self._count()
            rate = size / sizes[-1] if sizes else _FIRST_RATE
            # The step in units of the round-off of x, both in the norm of the Hessian.
            roundings = math.sqrt(abs(slope) / energy_scale) / _EPSILON if energy_scale else 0.0
            if roundings <= _ROUNDED or (renewed and rate > _FIRST_RATE and roundings <= _STALLED):
                # Unless the steps were shrinking fast, this last one may still matter.
                return self._finish(evaluate(point.x + direction) if size and rate >= _FIRST_RATE else point)
            sizes.append(size)
            if age and self._is_slow(sizes):
                due = True
                continue
            noise = 4 * _EPSILON * (energy_scale + 4 * abs(value))
            found = line_search(evaluate, point, direction, slope, noise, has_jumped) if slope < 0 else None
            if found is None:
                if not age:
                    raise NotConverged("no step lowers the energy", point)
                due = True
                continue
            if self.tangent.contrast > _INCOMPRESSIBLE:
                earlier, rough = point.x, share > _ROUGH and self.renewals < last_rough
                if may_detour and not age and found[1] < 1 and not has_jumped(point.x + direction):
                    if ahead := self._detour(objective, free, point, direction, found[0], rough):
                        point, earlier, due = *ahead, True
                    else:
                        point, may_detour, due = found[0], False, True
                    continue
            step, change = found[0].x - point.x, found[0].gradient - point.gradient
            # The secants correct the symmetric part alone.
            secants.add(step, change - skew(step) if skew else change)
            (point, length), age = found, age + 1
            due = length < self._habits.shortest or has_jumped(point.x)
            error = share * max(rate / (1 - rate), _BEST_RATE) if rate < 1 else math.inf
            if length == 1 and not due and error <= self.tolerance:
                return self._finish(point)
            due = due or worn
        raise NotConverged("the iteration does not converge", point)

    def solve_adjoint(self, objective: Objective, x: Tensor, free: Tensor, rhs: Tensor) -> Tensor:
        """Solve with the transposed Jacobian of the gradient at `x`, to the tolerance."""
        skew = _skew(objective, x, free)
        return self.tangent.solve_exactly(
            objective.hessian(x), free, objective.modes(x), rhs, skew, self.tolerance
        )

    def _detour(
        self, objective: Objective, free: Tensor, start: Point, direction: Tensor, rival: Point, rough: bool
    ) -> tuple[Point, Tensor] | None:
        """A point below the `rival` and the iterate before it, by full steps with mixed Hessians, or None.

        A full step swells a body that turns, so that its energy rises, but the next one mends that.
        """
        point = start
        for count in range(_DETOUR):
            if count:
                self._count()
            earlier, point = point.x, _evaluate(objective, free, point.x + direction)
            if not (gain := -rise(rival, point)).isfinite():
                return None
            if gain > 0:
                return point, earlier
            try:
                self.renew(objective, point.x, free, earlier=earlier, rough=rough)
                direction = self._direction(
                    objective, point, free, Secants(0), _skew(objective, point.x, free)
                )
                direction = steered(objective, point.x, direction)
            except NotConverged:
                return None
        return None

    def _direction(
        self, objective: Objective, point: Point, free: Tensor, secants: Secants, skew: Operator | None
    ) -> Tensor:
        inverse = partial(secants.apply, inverse=partial(self._definite_solve, objective, point.x, free))
        if skew is None:
            return -inverse(point.gradient)
        direction = -solve_perturbed(inverse, skew, point.gradient, _SKEW_ERROR, _SKEW_SOLVES).x
        # Solved exactly it always descends, since a skew matrix does no work.
        return direction if direction.dot(point.gradient) < 0 else -inverse(point.gradient)

    def _measure(self, point: Point, direction: Tensor, anchor: Tensor) -> list[float]:
        """The value, the slope along a step, its size, and its greatest share of a component's distance."""
        fields = torch.stack([direction, point.x + direction - anchor]).abs_()
        steps, distances = fields.view(2, -1, self.tangent.sparsity.width).mT.contiguous().amax(2)
        shares = steps / distances.maximum(_SMALL_COMPONENT * distances.max())
        return torch.stack([point.value, point.gradient.dot(direction), steps.max(), shares.max()]).tolist()

    def _is_unfit(self, objective: Objective, x: Tensor, free: Tensor) -> bool:
        return not self.origin or not self.tangent.serves(free) or is_stale(objective, self.origin, x)

    def _is_worn(self) -> bool:
        """Renewing pays once a problem costs more than the mean so far, the renewal included."""
        cost = self._habits.reluctance * self.tangent.renewal_cost
        return self.usage.latest * self.usage.problems > cost + self.usage.iterations

    def _can_wait(self) -> bool:
        """Whether a worn Hessian takes the first iteration: one from a rough guess would serve badly.

        The heat equation is nearly linear, and a nearly incompressible body punishes an old Hessian.
        """
        return self.tangent.sparsity.width > 1 and self.tangent.contrast <= _INCOMPRESSIBLE

    def _is_slow(self, sizes: list[float]) -> bool:
        if not self._newton:
            return len(sizes) > _SLOW_LBFGS
        # A dear Hessian gets twice as long, unless it had to be shifted.
        span = 4 if self.tangent.renewal_cost > _DEAR and not self.tangent.shift else 2
        return len(sizes) > span and sizes[-1] > _SLOW_NEWTON * sizes[-1 - span]

    def _definite_solve(
        self, objective: Objective, x: Tensor, free: Tensor, rhs: Tensor, closely: bool = False
    ) -> Tensor:
        while True:
            solver = self.tangent.solver
            try:
                if closely:
                    return solver.solve_closely(rhs)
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


def _evaluate(objective: Objective, free: Tensor, x: Tensor) -> Point:
    value, gradient = objective.evaluate(x)
    follower = follower_of(objective)
    return Point(x, value, gradient * free, follower.gradient(x) if follower else None)


def _skew(objective: Objective, x: Tensor, free: Tensor) -> Operator | None:
    if (follower := follower_of(objective)) is None:
        return None
    times = follower.skew(x)
    return lambda vector: times(vector) * free
