"""The equations of all rows at once, linearised: for Newton's method, and for derivatives by parameters."""

from collections.abc import Sequence

import torch
from torch import Tensor

from tvtorch.materials.material import Material
from tvtorch.specimens.batch import SLOTS, Batch, reach_of, slots_of
from tvtorch.specimens.flow import flow_slopes
from tvtorch.specimens.slopes import row_slopes
from tvtorch.specimens.step import Step

# The error that is left is about the square of the last correction.
_TOLERANCE = 1e-5
_ROUND_OFF = 1e-12


def imbalance(material: Material, batch: Batch, state: Tensor, adiabatic: str) -> Tensor:
    """(rows, slots) the loads that the states need, less those of the batch. First rows have none.

    In the slots of the branches, it is how far they are from where the step takes them.
    """
    step, current = Step(material, batch, slots_of(state[batch.before]), adiabatic), slots_of(state)
    loads = torch.column_stack([*step.loads(current[:SLOTS]), (current[SLOTS] - step.flowed(*current[:3])).T])
    return (loads - batch.load).where(batch.number[:, None] > 0, 0)


class Linearised:
    """The rows of a batch near `state`. The unknown of a slot is its state if free, and else its load.

    Each of `copies` is a parameter of the material with a last axis over the rows. Then one backward
    pass for each slot gives `by_parameters`, the derivatives (rows, slots, parameters) of the imbalance.
    """

    def __init__(
        self, material: Material, batch: Batch, state: Tensor, adiabatic: str, copies: Sequence[Tensor] = ()
    ) -> None:
        self.batch = batch
        with torch.enable_grad():
            current, previous = (
                [x.detach().requires_grad_() for x in slots_of(s)]
                for s in (state[:, :SLOTS], state[batch.before])
            )
            loads = Step(material, batch, previous, adiabatic).loads(current[:SLOTS])
            wanted = (batch.free | batch.measured)[:, :SLOTS].any(0).tolist()
            variables = [*current[:SLOTS], *previous, *copies]
            slopes = torch.stack(
                [row_slopes(f if w else f.detach(), variables) for f, w in zip(loads, wanted, strict=True)], 1
            )
            excess = torch.stack(loads, 1).detach()
            if material.relaxation is not None:
                flowed, flow = flow_slopes(material.relaxation, batch, current, previous, copies)
                excess = torch.cat([excess, state[:, SLOTS:] - flowed], 1)
                slopes = torch.cat([slopes, flow.neg_()], 1)
        # First rows have no equations.
        first = (batch.number == 0).nonzero()[:, 0]
        self.imbalance = (excess - batch.load).index_fill_(0, first, 0)
        slopes.index_fill_(0, first, 0)
        ahead, behind, self.by_parameters = slopes.tensor_split([SLOTS, SLOTS + state.shape[1]], 2)
        self.tangent, free = ahead[:, :SLOTS], batch.free[:, None, :SLOTS]
        identity = torch.eye(SLOTS, dtype=state.dtype, device=state.device)
        self._inverse = torch.linalg.inv_ex(self.tangent.where(free, -identity)).inverse
        self._flow = ahead[:, SLOTS:].where(free, 0)
        self._carry = self._within_rows(behind.where(batch.free[batch.before, None], 0))

    def response(self, excess: Tensor) -> Tensor:
        """The change (rows, slots, n) of the unknowns that makes up for such an `excess` of imbalance."""
        order, counts = self.batch.by_level
        own, carry = (x[order].split(counts) for x in (self._within_rows(excess), self._carry))
        changes = [own[0]]
        for level, count in enumerate(counts[1:], 1):
            changes.append(torch.baddbmm(own[level], carry[level], changes[-1][:count]))
        return torch.cat(changes)[order.argsort()]

    def _within_rows(self, excess: Tensor) -> Tensor:
        """The `response` if no row affected the next. The branches follow the four slots explicitly."""
        change = -self._inverse @ excess[:, :SLOTS]
        return torch.cat([change, torch.baddbmm(excess[:, SLOTS:], self._flow, change, beta=-1, alpha=-1)], 1)

    def stable(self) -> Tensor:
        """(rows,) whether the shape is at a minimum of the step's energy, not at a saddle."""
        free = self.batch.free[:, :3]
        hessian = self.tangent[:, :3, :3] * self.batch.loaded_axes()[..., None]
        block = hessian.where(free[:, :, None] & free[:, None, :], 0) + torch.diag_embed(~free)
        return torch.linalg.cholesky_ex(block).info == 0


@torch.no_grad()
def refine(material: Material, batch: Batch, guess: Tensor, adiabatic: str, iterations: int) -> Tensor:
    """The unknowns (rows, slots), by Newton's method on all rows at once from the unknowns `guess`.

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
        span[:, :3] = span[:, SLOTS:] = span[:, :3].amax(1, keepdim=True)
        broken = batch.anywhere(~change.isfinite().all(1))
        moving = batch.anywhere((move.abs() > _TOLERANCE * span + _ROUND_OFF * reach).any(1)) & ~broken
        settled = ~(moving | broken | batch.anywhere(~system.stable()))
        unknowns[index[settled]] = state.where(batch.free, batch.load + change)[settled]
        if not moving.any():
            break
        if not moving.all():
            batch, state, index = batch.rows(moving), state[moving], index[moving]
    return unknowns
