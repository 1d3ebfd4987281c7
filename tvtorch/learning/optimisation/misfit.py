"""How far simulated curves lie from the record, and how that changes with the unknowns."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
import torch
from torch import Tensor

from tvtorch.learning.optimisation.unknowns import Unknowns
from tvtorch.learning.optimisation.weights import decade_sizes, inverse_sizes, shares
from tvtorch.specimens.batch import SLOTS, TEMPERATURE, Batch, reach_of
from tvtorch.specimens.driver import batch_for, solve
from tvtorch.specimens.flow import with_flow
from tvtorch.specimens.linearised import Linearised, refine
from tvtorch.specimens.specimen import Specimen
from tvtorch.specimens.subdivision import stepped


class Misfit(Protocol):
    """The simulated curves of some tests, kept up to date as the unknowns change.

    Attributes:
        assumed: (recorded rows, 4) true for errors that rest on an assumption, not on a measurement.
        counts: (3,) the weight of all measurements, their number, and that of the tests.
    """

    curves: Tensor
    assumed: Tensor
    counts: Tensor

    def attempt(self, iterations: int = 12) -> Tensor:
        """The curves for the present unknowns. NaN where they are too far from the last ones."""

    def follow(self) -> None:
        """Take on the curves of the present unknowns, however far away they are."""

    def errors(self, curves: Tensor) -> Tensor:
        """(recorded rows, 4) the weighted errors of `curves`."""

    def jacobian(self) -> Tensor:
        """(recorded rows, 4, unknowns) the derivatives of the errors of the present curves."""


class CurveMisfit:
    """The `Misfit` at finite strain. Its curves (rows, slots) have a row for each step.

    Each solution starts Newton's method for the next, so little work is needed to follow a fit. A lateral
    stretch that was not measured is assumed to keep the volume.
    """

    def __init__(
        self, unknowns: Unknowns, specimens: Sequence[Specimen], units: Tensor, adiabatic: str, steps: str
    ) -> None:
        self.unknowns, self.specimens, self.units = unknowns, specimens, units
        self.adiabatic, self.steps = adiabatic, steps
        material = unknowns.material
        finer, places = zip(*(stepped(material, specimen, steps) for specimen in specimens), strict=True)
        starts = np.cumsum([0, *(len(specimen.time) for specimen in finer[:-1])])
        rows = np.concatenate([start + place for start, place in zip(starts, places, strict=True)])
        self.rows = torch.from_numpy(rows).to(units.device)
        self.batch = self.posed(batch_for(material, finer))
        self.recorded = recorded = self.posed(Batch.of(specimens).to(units.device))
        self.assumed = recorded.free & ~recorded.measured
        by_curve = material.relaxation is not None or steps == "fine"
        share = units.new_tensor(np.concatenate([shares(s, by_curve=by_curve) for s in specimens]))[:, None]
        self._scale = self.scale(inverse_sizes(recorded, units, own_range=by_curve))
        self._share, counted = share.sqrt()[..., None], share * recorded.measured
        self.counts = units.new_tensor([counted.sum().item(), (counted > 0).sum().item(), len(specimens)])
        self.curves = self.batch.record
        self._slopes: Tensor | None = None
        self._origin = unknowns.x.detach().clone()

    def posed(self, batch: Batch) -> Batch:
        """The tests with what is to be imposed."""
        return batch

    def scale(self, by_range: Tensor) -> Tensor:
        """(recorded rows, 4) what errors are multiplied by."""
        sizes = by_range.new_tensor(np.concatenate([decade_sizes(specimen) for specimen in self.specimens]))
        return by_range.where(sizes.isnan(), 1 / sizes)

    def attempt(self, iterations: int = 12) -> Tensor:
        guess = self.curves
        if self._slopes is not None:
            ahead = guess + self._slopes @ (self.unknowns.x.detach() - self._origin)
            sane = (ahead - guess).abs() < reach_of(guess)
            guess = guess.where(self.batch.anywhere((self.batch.free & ~sane).any(1))[:, None], ahead)
        elif guess is self.batch.record:
            guess = with_flow(self.unknowns.material, self.batch, guess)
        return refine(self.unknowns.material, self.batch, guess, self.adiabatic, iterations)

    def follow(self) -> None:
        if not self.curves.isfinite().all():
            self.curves = self.curves.where(self.curves.isfinite(), self.batch.record)
        self._slopes = None
        self.curves = self.attempt()
        if (lost := self.curves.isnan().any(1)).any():
            self.curves[lost] = solve(self.unknowns.material, self.batch.rows(lost), self.adiabatic)

    def errors(self, curves: Tensor) -> Tensor:
        return self.weighted((curves - self.batch.record)[:, :SLOTS, None])[..., 0]

    def jacobian(self) -> Tensor:
        batch, unknowns = self.batch, self.unknowns
        state = self.curves.where(batch.free, batch.state)
        system = unknowns.with_copies(
            len(state), lambda copies: Linearised(unknowns.material, batch, state, self.adiabatic, copies)
        )
        self._slopes = system.response(system.by_parameters * unknowns.rates())
        self._origin = unknowns.x.detach().clone()
        return self.weighted(self._slopes[:, :SLOTS])

    def weighted(self, differences: Tensor) -> Tensor:
        """The errors (recorded rows, 4, n) that differences (rows, 4, n) stand for. It is linear in them."""
        return self.compared(differences) * self._scale[..., None] * self._share

    def compared(self, differences: Tensor) -> Tensor:
        """The differences that count, at the recorded rows."""
        errors = differences[self.rows]
        # A test starts at the temperature of its first row, whose noise would shift the whole curve.
        heat = errors[:, TEMPERATURE] * self.recorded.measured[:, TEMPERATURE, None]
        errors[:, TEMPERATURE] = heat - self.recorded.over_test(heat, "mean")
        return errors
