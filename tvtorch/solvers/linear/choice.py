"""Choosing a linear solver by its predicted cost."""

import math
from functools import cached_property

from tvtorch.solvers.linear.banded import BandedCholesky
from tvtorch.solvers.linear.cholesky import SupernodalCholesky
from tvtorch.solvers.linear.fill import estimate_fill
from tvtorch.solvers.linear.ldlt import LDLT
from tvtorch.solvers.linear.multigrid import REDUCTION, Multigrid
from tvtorch.solvers.linear.solver import Cost, LinearSolver
from tvtorch.solvers.linear.sparsity import Sparsity
from tvtorch.solvers.linear.superlu import SuperLU
from tvtorch.solvers.linear.supernodal import needs_double
from tvtorch.solvers.memory import total_memory

LINEAR_SOLVERS = ("auto", "direct", "iterative")
# A factor may freely take these bytes for each component of its field, or those of multigrid.
# A larger one must be far faster.
_MODEST, _FAR_FASTER = 1e9 / 3, 4
# In 3D the estimate of a factor may be too high, so against multigrid it counts at this share.
_OPTIMISM = 0.7


class Candidates:
    """The solvers of one `kind` for one pattern. Each is set up only when it might win."""

    def __init__(self, sparsity: Sparsity, kind: str, reduction: float = REDUCTION) -> None:
        self._sparsity, self._reduction = sparsity, reduction
        self.kind = "iterative" if kind == "auto" and sparsity.device.type != "cpu" else kind

    def best(self, cycles: float) -> LinearSolver:
        """The cheapest, if multigrid needs this many `cycles` for a solve."""
        multigrid = Multigrid(self._sparsity, cycles, self._reduction)
        if self.kind == "iterative":
            return multigrid
        free = _MODEST * self._sparsity.width
        modest = max(free, multigrid.cost.memory) if self.kind == "auto" else math.inf

        def price(cost: Cost, share: float = 1.0) -> tuple[bool, float]:
            # Half of the memory is left for the cells' arrays and the other field.
            memory, time = share * cost.memory, share * cost.per_solve
            return memory > total_memory() / 2, time * (_FAR_FASTER if memory > modest else 1)

        solvers: list[LinearSolver] = [multigrid, self._banded] if self.kind == "auto" else [self._banded]
        fill = estimate_fill(self._sparsity, self._banded.bandwidth)
        optimism = _OPTIMISM if self._sparsity.points.shape[1] == 3 else 1
        # The first that is available serves. None is loaded, or analyses, unless it is predicted to win.
        for kind in (SupernodalCholesky, LDLT):
            cost = kind.predict(self._sparsity, fill, needs_double(self._sparsity))
            if any(price(cost, optimism if s is multigrid else 1) >= price(s.cost) for s in solvers):
                break
            if kind.is_available():
                solvers.append(kind(self._sparsity, fill))
                break
        else:
            solvers += [SuperLU(self._sparsity, fill)] if SuperLU.can_hold(fill) else []
        return min(solvers, key=lambda solver: price(solver.cost))

    @cached_property
    def _banded(self) -> BandedCholesky:
        return BandedCholesky(self._sparsity)
