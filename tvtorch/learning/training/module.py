"""The fit as a LightningModule: one Levenberg–Marquardt step in each epoch."""

import math
from collections.abc import Sequence
from typing import Any

from lightning import LightningModule
from torch import Tensor

from tvtorch.errors import SolveError
from tvtorch.learning.optimisation.assembly import Scheme, objective_of
from tvtorch.learning.optimisation.first_estimate import first_estimate
from tvtorch.learning.optimisation.levenberg_marquardt import LevenbergMarquardt
from tvtorch.learning.optimisation.objective import Objective
from tvtorch.learning.optimisation.pruning import merge_twins
from tvtorch.learning.optimisation.unknowns import Unknowns
from tvtorch.specimens.small_strain import Record

# The error at which each kind of fit stops. A series is finished off once it has lost its spare branches.
_ENOUGH = {"analytic": 1e-10, "series": 5e-5, "network": 3e-8}


class MaterialFit(LightningModule):
    """Fits `unknowns` so that simulated curves match the record. `units` is from `units_of`.

    Attributes:
        history: For each epoch, the root mean square errors as shares of the data's ranges.
        best: The unknowns to keep: for networks those with the least held-out error, else the last.
    """

    units: Tensor
    best: Tensor

    def __init__(self, unknowns: Unknowns, units: Tensor, scheme: Scheme) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.unknowns, self.scheme = unknowns, scheme
        self.kind = "network" if unknowns.weight.any() else "analytic"
        if self.kind == "analytic" and unknowns.named("relaxation.moduli").any():
            self.kind = "series"
        self.register_buffer("units", units)
        self.register_buffer("best", unknowns.x.detach().clone())
        self.history: list[dict[str, float]] = []
        self.finished = False
        self._objectives: dict[str, Objective] = {}

    def configure_optimizers(self) -> LevenbergMarquardt:
        return LevenbergMarquardt(self.unknowns)

    def on_train_start(self) -> None:
        self.trainer.should_stop = self.finished

    def training_step(self, batch: list[Record]) -> None:
        if "training" not in self._objectives:
            self._objectives["training"] = self._begin(batch)
        objective = self._objectives["training"]
        optimiser: Any = self.optimizers()
        merge_twins(objective)
        optimiser.step(objective=objective)
        error, gain = objective.error(), optimiser.optimizer.gain
        self.history.append({"epoch": self.current_epoch + 1, "training_error": error, "gain": gain})
        self.log("training_error", error, batch_size=1)
        self.trainer.should_stop |= converged(self.history, self.kind)

    def validation_step(self, batch: list[Record]) -> None:
        if "held_out" not in self._objectives:
            self._objectives["held_out"] = self._objective(batch)
        error = self.history[-1]["held_out_error"] = self._objectives["held_out"].follow()
        self.log("held_out_error", error, batch_size=1)
        # Early stopping takes differences, and should judge ratios.
        self.log("log_held_out_error", math.log(max(error, 1e-300)), batch_size=1, logger=False)

    def on_train_epoch_end(self) -> None:
        errors = [row.get("held_out_error", 0) for row in self.history]
        if self.kind != "network" or errors[-1] <= min(errors):
            self.best.copy_(self.unknowns.x.detach())

    def on_train_end(self) -> None:
        self.finished = self.trainer.should_stop

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint |= {"history": self.history, "finished": bool(self.trainer.should_stop)}

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.history, self.finished = checkpoint["history"], checkpoint["finished"]

    def _begin(self, tests: Sequence[Record]) -> Objective:
        objective = self._objective(tests)
        if not self.history:
            first_estimate(objective)
        if math.isinf(objective.follow()):
            raise SolveError(
                "the tests cannot be simulated with this material; check its values and their units"
            )
        return objective

    def _objective(self, tests: Sequence[Record]) -> Objective:
        return objective_of(self.unknowns, tests, self.units, self.scheme)


def converged(history: Sequence[dict[str, float]], kind: str) -> bool:
    """Whether further epochs are not worth their time, for a `kind` of fit."""
    errors, gains = ([row[key] for row in history[-5:]] for key in ("training_error", "gain"))
    if not gains[-1] or errors[-1] < _ENOUGH[kind]:
        return True
    if len(gains) < 5:
        return False
    flexible = kind != "analytic"
    # On clean data a network or a series can go on improving, ever more slowly, far below any use.
    crawling = flexible and 0.9 * errors[0] < errors[-1] < 2e-4
    return crawling or max(gains[1:]) < (5e-4 if flexible else 1e-4)
