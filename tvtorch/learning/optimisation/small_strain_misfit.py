"""The misfit of sweeps, creep and relaxation at small strain."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from tvtorch.learning.assessment.scores import yardstick
from tvtorch.learning.optimisation.unknowns import Unknowns
from tvtorch.learning.optimisation.weights import CURVE
from tvtorch.specimens.linear_response import SmallStrainBatch, linear_response
from tvtorch.specimens.slopes import row_slopes
from tvtorch.specimens.small_strain import SmallStrainTest
from tvtorch.specimens.specimen import Column

# Below this share of the record, the error grows more slowly than the logarithm, and stays finite at zero.
_FLOOR = 1e-3


class SmallStrainMisfit:
    """A `Misfit` whose curves (rows, 4) are the `RESPONSES`, and whose errors are logarithms of ratios."""

    def __init__(self, unknowns: Unknowns, tests: Sequence[SmallStrainTest]) -> None:
        self.unknowns, self.batch = unknowns, SmallStrainBatch.of(tests, unknowns.x.device)
        self.curves = self.batch.record
        share = self.curves.new_tensor(np.concatenate([_shares(test) for test in tests]))
        counted = share[:, None] * self.batch.measured
        self._weights, self.assumed = counted.sqrt(), torch.zeros_like(self.batch.measured)
        self.counts = counted.new_tensor([counted.sum().item(), (counted > 0).sum().item(), len(tests)])

    @torch.no_grad()
    def attempt(self, iterations: int = 12) -> Tensor:
        return linear_response(self.unknowns.material, self.batch)

    def follow(self) -> None:
        self.curves = self.attempt()

    def errors(self, curves: Tensor) -> Tensor:
        return self._weights * ((curves / self.batch.record + _FLOOR) / (1 + _FLOOR)).log()

    @torch.enable_grad()
    def jacobian(self) -> Tensor:
        def slopes(copies: list[Tensor]) -> Tensor:
            errors = self.errors(linear_response(self.unknowns.material, self.batch)).unbind(1)
            pairs = zip(errors, self.batch.measured.any(0).tolist(), strict=True)
            return torch.stack([row_slopes(e if wanted else e.detach(), copies) for e, wanted in pairs], 1)

        return self.unknowns.with_copies(len(self.curves), slopes) * self.unknowns.rates()


def _shares(test: SmallStrainTest) -> Column:
    """Each point of a sweep is a measurement of its own, but a curve in time counts as one curve."""
    weight = yardstick(test, next(iter(test.responses())), 1.0).weight
    return weight * CURVE / len(weight) if test.time is not None and np.ptp(test.temperature) < 1 else weight
