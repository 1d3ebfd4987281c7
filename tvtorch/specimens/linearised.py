"""The equations of all rows at once, linearised: for Newton's method, and for derivatives by parameters."""

from collections.abc import Sequence

import torch
from torch import Tensor

from tvtorch.materials.material import Material
from tvtorch.specimens.batch import Batch, reach_of
from tvtorch.specimens.step import Step

# The error that is left is about the square of the last correction.
_TOLERANCE = 1e-5
_ROUND_OFF = 1e-12


def imbalance(material: Material, batch: Batch, state: Tensor, adiabatic: str) -> Tensor:
    """(rows, 4) the loads that the states (rows, 4) need, less those of the batch."""
    step = Step(material, batch, state[batch.before].unbind(1), adiabatic)
    return torch.stack(step.loads(state.unbind(1)), 1) - batch.load


class Linearised:
    """The rows of a batch near `state`. The unknown of a slot is its state if free, and else its load.

    Each of `copies` is a parameter of the material with a last axis over the rows. Then one backward
    pass for each slot gives `by_parameters`, the derivatives (rows, 4, parameters) of the imbalance.
    """

    def __init__(
        self, material: Material, batch: Batch, state: Tensor, adiabatic: str, copies: Sequence[Tensor] = ()
    ) -> None:
        self.batch = batch
        with torch.enable_grad():
            current, previous = (
                [x.detach().requires_grad_() for x in s.T] for s in (state, state[batch.before])
            )
            loads = Step(material, batch, previous, adiabatic).loads(current)
            wanted = (batch.free | batch.measured).any(0).tolist()
            variables = [*current, *previous, *copies]
            slopes = torch.stack([_slopes(f, variables, w) for f, w in zip(loads, wanted, strict=True)], 1)
        # First rows have no equations.
        later = (batch.number > 0)[:, None]
        self.imbalance = (torch.stack(loads, 1).detach() - batch.load).where(later, 0)
        self.tangent, behind, self.by_parameters = slopes.where(later[..., None], 0).tensor_split([4, 8], 2)
        identity = torch.eye(4, dtype=state.dtype, device=state.device)
        self._inverse = torch.linalg.inv_ex(self.tangent.where(batch.free[:, None], -identity)).inverse
        self._carry = -self._inverse @ behind.where(batch.free[batch.before, None], 0)

    def response(self, excess: Tensor) -> Tensor:
        """The change of the unknowns (rows, 4, n) that makes up for an `excess` (rows, 4, n) of imbalance."""
        change = -self._inverse @ excess
        for level in self.batch.levels[1:]:
            change[level] += self._carry[level] @ change[level - 1]
        return change

    def stable(self) -> Tensor:
        """(rows,) whether the shape is at a minimum of the step's energy, not at a saddle."""
        free = self.batch.free[:, :3]
        hessian = self.tangent[:, :3, :3] * self.batch.loaded_axes()[..., None]
        block = hessian.where(free[:, :, None] & free[:, None, :], 0) + torch.diag_embed(~free)
        return torch.linalg.cholesky_ex(block).info == 0


@torch.no_grad()
def refine(material: Material, batch: Batch, guess: Tensor, adiabatic: str, iterations: int) -> Tensor:
    """The unknowns (rows, 4), by Newton's method on all rows at once from the unknowns `guess`.

    This is many times faster than marching. Tests that do not settle in a stable state are NaN.
    """
    unknowns = torch.full_like(guess, torch.nan)
    index = torch.arange(len(guess), device=guess.device)
    state = guess.where(batch.free, batch.state)
    for _ in range(iterations):
        system = Linearised(material, batch, state, adiabatic)
        change = system.response(system.imbalance[..., None])[..., 0]
        move = change.where(batch.free, 0)
        reach = reach_of(state)
        state = state + move / batch.over_test((move.abs() / reach).amax(1), "amax").clamp_min(1)[:, None]
        span = batch.over_test((state - state[batch.start]).abs(), "amax")
        span[:, :3] = span[:, :3].amax(1, keepdim=True)
        broken = batch.anywhere(~change.isfinite().all(1))
        moving = batch.anywhere((move.abs() > _TOLERANCE * span + _ROUND_OFF * reach).any(1)) & ~broken
        settled = ~(moving | broken | batch.anywhere(~system.stable()))
        unknowns[index[settled]] = state.where(batch.free, batch.load + change)[settled]
        if not moving.any():
            break
        if not moving.all():
            batch, state, index = batch.rows(moving), state[moving], index[moving]
    return unknowns


def _slopes(load: Tensor, variables: Sequence[Tensor], wanted: bool) -> Tensor:
    """(rows, entries of all variables) the derivatives of each row's load by that row's variables."""
    if wanted and load.requires_grad:
        slopes = torch.autograd.grad(load.sum(), variables, retain_graph=True, materialize_grads=True)
    else:
        slopes = tuple(torch.zeros_like(variable) for variable in variables)
    return torch.cat([slope.reshape(-1, len(load)) for slope in slopes]).T
