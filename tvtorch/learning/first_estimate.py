"""A start for the fit, however poor the given values are."""

import math
from collections.abc import Callable, Sequence

from tvtorch.learning.levenberg_marquardt import LevenbergMarquardt
from tvtorch.learning.objective import Objective
from tvtorch.specimens.batch import Batch

_STEPS = 40
_ITERATIONS = 25


def first_estimate(objective_of: Callable[[Sequence[Batch]], Objective], batches: Sequence[Batch]) -> None:
    """Fit the loads that the recorded deformations and temperatures call for, and keep the better start.

    Loads are linear in the moduli and cannot run away, so this finds values that are wrong by many
    powers of ten. But it differentiates the record, and noise biases it: it is only a start.
    """
    loads = objective_of([batch.held_to_record() for batch in batches])
    unknowns = loads.unknowns
    given = unknowns.x.detach().clone()
    if math.isfinite(loads.follow()):
        optimiser, slow = LevenbergMarquardt(unknowns), 0
        for _ in range(_STEPS):
            optimiser.step(objective=loads)
            slow = slow + 1 if optimiser.gain < 0.02 else 0
            if slow == 3 or not optimiser.gain or loads.error() < 3e-3:
                break
    estimate = unknowns.x.detach().clone()
    curves = objective_of(batches)
    error = curves.attempt(_ITERATIONS)
    unknowns.assign(given)
    if not curves.attempt(_ITERATIONS) < error:
        unknowns.assign(estimate)
    unknowns.anchor()
