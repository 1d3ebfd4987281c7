"""Where a run stands, and the same as plain tensors for a checkpoint."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from tvtorch.scheme.readings.warnings import HeatAudit
from tvtorch.scheme.steps.body import name_branches, named_branches
from tvtorch.scheme.steps.stepper import Moment


@dataclass(frozen=True)
class Progress:
    """`u`, `theta`, `branches` and `readings` carry gradients. `past` has none, and has the newest first."""

    u: Tensor
    theta: Tensor
    branches: Sequence[Tensor]
    readings: Tensor
    past: tuple[Moment, ...]
    step: int = 0
    halvings: int = 0  # of the requested step
    changes: tuple[float, ...] = (0.0, 0.0)  # the largest of u and of θ so far, which errors are measured by
    audit: HeatAudit = HeatAudit()  # noqa: RUF009

    @property
    def time(self) -> float:
        return self.past[0].time

    def to_tensors(self) -> dict[str, Tensor]:
        numbers = {
            "times": [moment.time for moment in self.past],
            "step": self.step,
            "halvings": self.halvings,
            "changes": self.changes,
            "audit": self.audit,
        }
        saved = {name: torch.tensor(x, dtype=torch.float64, device="cpu") for name, x in numbers.items()}
        for age, moment in enumerate(self.past):
            saved |= {f"x.{age}": moment.x, f"theta.{age}": moment.theta}
        return saved | {"readings": self.readings.detach()} | name_branches("branches", self.branches)

    @classmethod
    def from_tensors(cls, saved: Mapping[str, Tensor], like: "Progress") -> "Progress":
        branches = named_branches("branches", saved, like.branches)
        times = saved["times"].tolist()
        past = tuple(Moment(time, saved[f"x.{age}"], saved[f"theta.{age}"]) for age, time in enumerate(times))
        _, x, theta = past[0]
        counters = int(saved["step"]), int(saved["halvings"])
        measures = tuple(saved["changes"].tolist()), HeatAudit(*saved["audit"].tolist())
        return cls(x.view(len(theta), -1), theta, branches, saved["readings"], past, *counters, *measures)
