"""The Levenberg–Marquardt method: Gauss–Newton steps, damped until they lower the objective."""

from typing import Any

import torch
from torch import Tensor

from tvtorch.learning.optimisation.objective import Objective, Quadratic
from tvtorch.learning.optimisation.unknowns import Unknowns

_ATTEMPTS = 12


class LevenbergMarquardt(torch.optim.Optimizer):
    """Fits a hundred unknowns in tens of steps, where gradient descent would take many thousands.

    Args:
        active: Which of the unknowns may change; by default all.

    Attributes:
        gain: The share by which the last step lowered the objective; 0 if no step could.
    """

    def __init__(self, unknowns: Unknowns, active: Tensor | bool = True) -> None:
        super().__init__([unknowns.x], {"damping": 1e-3})
        self.unknowns, self.active = unknowns, active
        self.gain = 1.0

    def step(self, closure: Any = None, *, objective: Objective) -> None:  # type: ignore[override]
        """Take one step on `objective`. Lightning passes a `closure`, which must be called."""
        if closure is not None:
            closure()
        unknowns, settings = self.unknowns, self.param_groups[0]
        start, model = unknowns.x.detach().clone(), objective.model()
        metric = self._metric(model)
        movable = ((start > unknowns.lower) | (model.gradient < 0)) & (metric > 0) & self.active
        damping, growth = settings["damping"], 3.0
        for _ in range(_ATTEMPTS):
            step = _damped_step(model, metric, damping, movable)
            expected = -(step @ (2 * model.gradient + model.curvature @ step)).item()
            if not expected > 1e-12 * model.value:
                break
            unknowns.assign(unknowns.moved(start, step))
            gained = model.value - objective.attempt()
            if gained > 0:
                objective.accept()
                # Nielsen's rule: damp less, the better the model foretold the gain.
                settings["damping"] = max(
                    damping * max(0.1, 1 - (2 * min(gained / expected, 1) - 1) ** 3), 1e-15
                )
                self.gain = gained / model.value
                return
            damping, growth = damping * growth, growth * 1.5
        unknowns.assign(start)
        self.gain = 0.0

    def _metric(self, model: Quadratic) -> Tensor:
        """What each unknown is damped by: the greatest curvature in its group, now or lately."""
        group, diagonal = self.unknowns.group, model.curvature.diagonal()
        metric = torch.zeros_like(diagonal).scatter_reduce(0, group, diagonal, "amax")[group]
        state = self.state[self.unknowns.x]
        state["metric"] = metric = metric.maximum(state.get("metric", metric) / 4)
        # An error beyond the data's range is for the unknowns that cause it to remove, not for the
        # others to offset.
        return metric.where(~self.unknowns.logarithmic, metric.clamp_min(model.value * (model.value > 10)))


def _damped_step(model: Quadratic, metric: Tensor, damping: float, movable: Tensor) -> Tensor:
    scale = metric.rsqrt().where(movable, 0)
    matrix = model.curvature * scale * scale[:, None] + torch.full_like(scale, damping).diag()
    return -scale * torch.linalg.solve_ex(matrix, scale * model.gradient).result
