"""How far simulated curves lie from the record, and how that changes with the unknowns."""

from collections.abc import Sequence

import torch
from torch import Tensor

from tvtorch.learning.coverage import scales_of
from tvtorch.learning.optimisation.unknowns import Unknowns
from tvtorch.specimens.batch import TEMPERATURE, Batch, reach_of
from tvtorch.specimens.driver import solve
from tvtorch.specimens.linearised import Linearised, refine
from tvtorch.specimens.specimen import Specimen


def units_of(specimens: Sequence[Specimen]) -> Tensor:
    """(2, 4) what errors are divided by: the range of each slot's state, and the size of its load."""
    batch, scales = Batch.of(specimens), scales_of(specimens)
    change = (batch.state - batch.state[batch.start]).where(batch.measured, 0)
    ranges = change.amax(0) - change.amin(0)
    # A lateral stretch that hardly moves must not magnify its noise.
    ranges[:TEMPERATURE].clamp_(min=ranges[:TEMPERATURE].max() / 10)
    ranges[TEMPERATURE].clamp_(min=scales.heating)
    stress = max((batch.load.max() - batch.load.min()).item(), scales.stress)
    return torch.stack([ranges, ranges.new_tensor([stress, stress, stress, 10 * scales.energy])])


class Misfit:
    """The simulated curves of one batch, kept up to date as the unknowns change.

    Each solution starts Newton's method for the next, so little work is needed to follow a fit.

    Attributes:
        assumed: (rows, 4) true for lateral stretches that were not measured. Their errors are
            taken from the stretch that would keep the volume.
    """

    def __init__(self, unknowns: Unknowns, batch: Batch, units: Tensor, adiabatic: str) -> None:
        self.unknowns, self.batch, self.units, self.adiabatic = unknowns, batch, units, adiabatic
        self.assumed = batch.free & ~batch.measured
        self.weights = (batch.measured | self.assumed) / units[0].where(batch.free, units[1])
        # Halfway between absolute and relative errors: large tests must not drown small ones, nor
        # small ones magnify their noise.
        change = batch.record - batch.state[batch.start].where(batch.free, 0)
        size = batch.over_test(
            (change.abs() * self.weights * batch.measured)[:, :TEMPERATURE].amax(1), "amax"
        )
        self.weights = self.weights * size.clamp_min(0.02).rsqrt()[:, None]
        self.curves = batch.record
        self._slopes: Tensor | None = None
        self._origin = unknowns.x.detach().clone()

    def attempt(self, iterations: int = 12) -> Tensor:
        """The curves (rows, 4) for the present unknowns. NaN where they are too far from the last ones."""
        guess = self.curves
        if self._slopes is not None:
            ahead = guess + self._slopes @ (self.unknowns.x.detach() - self._origin)
            sane = (ahead - guess).abs() < reach_of(guess)
            guess = guess.where(self.batch.anywhere((self.batch.free & ~sane).any(1))[:, None], ahead)
        return refine(self.unknowns.material, self.batch, guess, self.adiabatic, iterations)

    def follow(self) -> None:
        """Take on the curves of the present unknowns, however far away they are."""
        self.curves, self._slopes = self.curves.where(self.curves.isfinite(), self.batch.record), None
        self.curves = self.attempt()
        if (lost := self.curves.isnan().any(1)).any():
            self.curves[lost] = solve(self.unknowns.material, self.batch.rows(lost), self.adiabatic)

    def errors(self, curves: Tensor) -> Tensor:
        """(rows, 4) the weighted errors of `curves`."""
        return self.weighted((curves - self.batch.record)[..., None])[..., 0]

    def jacobian(self) -> Tensor:
        """(rows, 4, unknowns) the derivatives of the errors of the present curves."""
        batch, unknowns = self.batch, self.unknowns
        state = self.curves.where(batch.free, batch.state)
        system = unknowns.with_copies(
            len(state), lambda copies: Linearised(unknowns.material, batch, state, self.adiabatic, copies)
        )
        self._slopes = system.response(system.by_parameters * unknowns.rates())
        self._origin = unknowns.x.detach().clone()
        return self.weighted(self._slopes)

    def weighted(self, differences: Tensor) -> Tensor:
        """The errors (rows, 4, n) that differences from the record stand for. It is linear in them."""
        errors = differences * self.weights[..., None]
        # A test starts at the temperature of its first row, whose noise would shift the whole curve.
        errors[:, TEMPERATURE] -= self.batch.over_test(errors[:, TEMPERATURE], "mean")
        return errors
