"""Functions of temperature that are given by their heat capacity."""

import torch
from torch import Tensor, nn

from tvtorch.materials.networks.network import mix


class CapacitySpline(nn.Module):
    """Functions f(θ) for which −θ f″ is linear in ln θ between knots and constant beyond them.

    So −θ f″ always lies between its least and its greatest value at the knots. Each f is twice
    differentiable, finite at θ = 0, and has f = f′ = 0 at `centre`. The knots are evenly spaced in
    v = ln(θ / centre), from −`reach` to `reach`.
    """

    table: Tensor

    def __init__(self, centre: float, reach: float, knots: int) -> None:
        super().__init__()
        self.centre, self.reach, self.knots = centre, reach, knots
        self.spacing = 2 * reach / (knots - 1)
        self.register_buffer("table", self._integrate(), persistent=False)

    def forward(self, values: Tensor, theta: Tensor) -> Tensor:
        """The functions (n, *points) that have −θ f″ = `values` (n, knots) at the knots."""
        if values.dim() == 2:
            return self._evaluate(self.table @ values.T, theta)
        return mix(values, self._evaluate(self.table, theta))

    def at_zero(self, values: Tensor) -> Tensor:
        """f(0), with shape (n,)."""
        return mix(values, self.table[3, 0])

    def _evaluate(self, table: Tensor, theta: Tensor) -> Tensor:
        v = (theta / self.centre).log()
        position = v.detach() / self.spacing + (self.knots + 1) / 2
        piece = position.long().clamp_(0, self.knots).reshape(1, -1).expand(table.shape[-1], -1)
        a, b, c, d = (column.T.gather(1, piece).view(-1, *theta.shape) for column in table)
        return torch.addcmul(d, theta, torch.addcmul(a, v, torch.addcmul(b, v, c)))

    def _integrate(self) -> Tensor:
        """(a, b, c, d) of f = θ (a + b v + c v²) + d for each piece and knot value: (4, knots + 1, knots)."""
        v = torch.linspace(-self.reach, self.reach, self.knots, dtype=torch.float64, device="cpu")
        values = torch.eye(self.knots, dtype=v.dtype, device=v.device)
        level = v.new_zeros(1, self.knots)
        kinks = torch.cat([level, values.diff(dim=0) / self.spacing, level]).diff(dim=0)
        # Below the knots f = θ (1 − v) values[0]. Each kink adds the solution for a unit ramp from there.
        first = v.new_tensor([1, -1, 0, 0])[:, None, None] * values[0]
        ramps = torch.stack([-1 - v - v * v / 2, 1 + v, torch.full_like(v, -0.5), self.centre * v.exp()])
        table = torch.cat([first, ramps[..., None] * kinks], 1).cumsum(1)
        a, b, _, d = table[:, (self.knots + 1) // 2].clone()
        table[0] -= a + b
        table[3] -= d - self.centre * b
        return table
