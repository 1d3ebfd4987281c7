"""What a minimiser asks of its problem."""

from collections.abc import Callable, Mapping
from typing import Protocol

from torch import Tensor

Operator = Callable[[Tensor], Tensor]


class Objective(Protocol):
    """A function of unknowns x (n,).

    It may also have a `follower`, and a method `stale(origin, x)` if its Hessian jumps, as in contact.
    That says whether it has jumped between `x` and the `origin`, which is `describe()` and "x" of that time.
    With a method `steer(x, direction)` it may amend each search direction, or give up.
    """

    def evaluate(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """The value and the gradient. A convex function may give 0 for every value."""

    def hessian(self, x: Tensor, earlier: Tensor | None = None, rough: bool = False) -> Tensor:
        """As CSR values. It may hold the pressure that the linearisation at an `earlier` iterate predicted.

        That is the matrix of a mixed method. Only bodies that hardly change their volume are asked for it.
        If the iterates are still `rough`, the pressure of the last solution is the better one.
        """

    def modes(self, x: Tensor) -> Tensor:
        """The changes (n, k) that cost least, for multigrid."""

    def magnitude(self, x: Tensor) -> Tensor:
        """The size (n,) of the numbers that each unknown is rounded with."""

    def describe(self) -> dict[str, Tensor]:
        """What is needed to build this objective again."""


class Follower(Protocol):
    """A force without a potential. It is in the objective's gradient but not in its value.

    The symmetric part of its Jacobian is in the objective's Hessian.
    """

    def gradient(self, x: Tensor) -> Tensor:
        """Its share (n,) of the objective's gradient."""

    def skew(self, x: Tensor) -> Operator:
        """The product with the skew part of its Jacobian."""


def follower_of(objective: Objective) -> Follower | None:
    return getattr(objective, "follower", None)


def steered(objective: Objective, x: Tensor, direction: Tensor) -> Tensor:
    steer = getattr(objective, "steer", None)
    return steer(x, direction) if steer else direction


def is_stale(objective: Objective, origin: Mapping[str, Tensor], x: Tensor) -> bool:
    stale = getattr(objective, "stale", None)
    return stale is not None and bool(stale(origin, x))
