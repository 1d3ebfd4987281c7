"""The forcing between and beyond the periods that were solved."""

from collections.abc import Sequence

import torch
from torch import Tensor

from tvtorch.scheme.cycles.blend import blend, weights_at, weights_over
from tvtorch.scheme.cycles.forcing import Forcing


class Trend:
    """The polynomial in time through the last `count` of the `known` forcings.

    Where warming lowers the dissipation, a polynomial alone overshoots, and no jump could be longer than that
    feedback takes. So a node loses `feedback` (N,) W for each kelvin that it is warmer than the polynomial.
    """

    def __init__(self, known: Sequence[Forcing], count: int, period: float) -> None:
        self._known, self._period = known[-count:], period
        self.feedback = _feedback(*known[-3:]) if len(known) > 2 else torch.zeros_like(known[0].supply)

    def over(self, start: float, end: float) -> Forcing:
        """For a long step. Forces balance at its end, while heat and the totals add up over its periods."""
        times, thetas, forces, supplies, powers, excesses, offsets = zip(*self._known, strict=True)
        last, mean = weights_at(times, end), weights_over(times, start + self._period, end)
        return Forcing(
            end,
            blend(last, thetas),
            blend(last, forces),
            blend(mean, supplies),
            blend(mean, powers),
            blend(last, excesses),
            [blend(last, block) for block in zip(*offsets, strict=True)],
        )


def _feedback(first: Forcing, second: Forcing, third: Forcing) -> Tensor:
    """The fall of the supply with θ, by first and by second differences in time.

    A changing load can feign either, but hardly both. So the smaller counts.
    """
    ratio = (third.time - second.time) / (second.time - first.time)
    slopes = [
        (second.supply.lerp(first.supply, -r) - third.supply)
        / (third.theta - second.theta.lerp(first.theta, -r))
        for r in (0, ratio)
    ]
    return torch.minimum(*slopes).nan_to_num(0, 0, 0).clamp_min(0)
