"""What a linear solver offers, and what it is predicted to cost."""

from typing import NamedTuple, Protocol

from torch import Tensor

# A factorisation typically serves this many solves, and an analysis this many factorisations.
_SOLVES, _FACTORISATIONS = 25, 4


class Cost(NamedTuple):
    """Times in ns on two modest cores, and `memory` in bytes.

    They come from counts of operations and never from a clock, so that a run repeats exactly.
    """

    prepare: float
    solve: float
    memory: float
    analysis: float = 0.0

    @property
    def per_solve(self) -> float:
        """The time of a solve with its share of the rest."""
        return self.solve + (self.prepare + self.analysis / _FACTORISATIONS) / _SOLVES


class LinearSolver(Protocol):
    @property
    def cost(self) -> Cost: ...

    def prepare(self, values: Tensor, modes: Tensor) -> None:
        """Take a new matrix, or raise `Indefinite`."""

    def precondition(self, rhs: Tensor) -> Tensor:
        """A fixed linear operator close to the inverse."""

    def solve(self, rhs: Tensor) -> Tensor:
        """The inverse, as accurately as a Newton step needs."""

    def solve_closely(self, rhs: Tensor) -> Tensor:
        """More accurately than that, which a factorisation does anyway."""
