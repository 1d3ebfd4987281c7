"""A Hessian that is made positive definite, factorised, and then used for as long as it serves."""

from typing import Protocol

import torch
from scipy.sparse.linalg import spsolve
from torch import Tensor

from tvtorch.solvers.linear.banded import BandedCholesky
from tvtorch.solvers.linear.conjugate_gradients import conjugate_gradients
from tvtorch.solvers.linear.multigrid import Multigrid
from tvtorch.solvers.linear.sparsity import Indefinite, Sparsity
from tvtorch.solvers.linear.superlu import SuperLU

LINEAR_SOLVERS = ("auto", "direct", "iterative")
# Multiples of the diagonal that are added in turn, until the matrix is positive definite.
_SHIFTS = (0.0, *(10.0**power for power in range(-8, 5)))


class LinearSolver(Protocol):
    cost: float  # of assembling and preparing a matrix, in iterations of the minimiser

    def prepare(self, values: Tensor, modes: Tensor) -> None:
        """Take a new matrix, or raise `Indefinite`."""

    def precondition(self, rhs: Tensor) -> Tensor:
        """A fixed linear operator close to the inverse."""

    def solve(self, rhs: Tensor) -> Tensor:
        """The inverse, as accurately as a Newton step needs."""


def choose_solver(kind: str, sparsity: Sparsity) -> LinearSolver:
    """The fastest solver of this kind whose memory stays modest."""
    if kind == "iterative" or (kind == "auto" and sparsity.device.type != "cpu"):
        return Multigrid(sparsity)
    banded, planar = BandedCholesky(sparsity), sparsity.points.shape[1] == 2
    entries = banded.bandwidth * sparsity.size
    if banded.bandwidth <= (400 if planar else 1200) and entries <= 1e8:
        return banded
    if kind == "direct":
        return SuperLU(sparsity) if planar or entries > 1e9 else banded
    return SuperLU(sparsity) if planar and sparsity.size <= 200_000 else Multigrid(sparsity)


class Tangent:
    """Acts on the `free` unknowns. Right-hand sides must vanish on the others, and solutions do."""

    def __init__(self, sparsity: Sparsity, kind: str) -> None:
        self.sparsity = sparsity
        self.solver = choose_solver(kind, sparsity)
        self.free: Tensor | None = None
        self.shift = 0.0

    def renew(self, values: Tensor, free: Tensor, modes: Tensor, above: float = -1.0) -> None:
        """Take over the CSR `values`, with the least shift `above` the given one that makes them definite."""
        self._restrict(values, free)
        diagonal = values[self.sparsity.diagonal]
        self.scale = diagonal.abs().clamp_min(1e-12 * diagonal.abs().max())
        if not self.scale.isfinite().all():
            raise Indefinite
        for self.shift in (shift for shift in _SHIFTS if shift > above):
            values[self.sparsity.diagonal] = diagonal + self.shift * self.scale
            try:
                return self.solver.prepare(values, modes * free[:, None])
            except Indefinite:
                continue
        self.free = None
        raise Indefinite

    def solve_exactly(self, values: Tensor, free: Tensor, modes: Tensor, rhs: Tensor) -> Tensor:
        """Solve with other `values` to full accuracy, helped by the present matrix if it is close."""
        reusable = self.free is not None and torch.equal(free, self.free)
        self._restrict(values, free)
        matrix = self.sparsity.on_device(values)
        patience = 200 if isinstance(self.solver, Multigrid) else round(2 * self.solver.cost)
        try:
            for limit in (patience, 2000) if reusable else (2000,):
                if limit != patience:
                    self.renew(values.clone(), free, modes)
                x, _, converged = conjugate_gradients(matrix, rhs, self.solver.precondition, 1e-11, limit)
                if converged:
                    return x
        except Indefinite:
            pass
        # An unstable equilibrium has derivatives too, but needs pivoting.
        return rhs.new_tensor(spsolve(self.sparsity.on_host(values), rhs.cpu().numpy()))

    def _restrict(self, values: Tensor, free: Tensor) -> None:
        if self.free is None or not (free is self.free or torch.equal(free, self.free)):
            self._held_slots = self.sparsity.touching(~free)
        self.free = free
        diagonal = values[self.sparsity.diagonal]
        values.index_fill_(0, self._held_slots, 0)
        values[self.sparsity.diagonal] = torch.where(free, diagonal, diagonal.abs().mean())
