"""Where a run stands, and the same as plain tensors for a checkpoint."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from tvtorch.scheme.steps.body import Body, State, name_branches, named_branches
from tvtorch.scheme.steps.stepper import Moment


class Scales(NamedTuple):
    """The largest changes so far, which errors are measured by."""

    displacement: float = 0.0
    temperature: float = 0.0
    force: float = 0.0
    overstress: float = 0.0
    heat: float = 0.0


@dataclass(frozen=True)
class Progress:
    """`u`, `theta`, `branches` and `readings` carry gradients, and the rest has none.

    `past` has the newest first. `before` and `state` are the two ends of the last part of a step.
    """

    u: Tensor
    theta: Tensor
    branches: Sequence[Tensor]
    readings: Tensor
    past: tuple[Moment, ...]
    before: State
    state: State
    step: int = 0
    halvings: int = 0  # of the requested step
    scales: Scales = Scales()  # noqa: RUF009

    @property
    def time(self) -> float:
        return self.past[0].time

    def to_tensors(self) -> dict[str, Tensor]:
        saved = as_tensors(
            times=[moment.time for moment in self.past],
            step=self.step,
            halvings=self.halvings,
            changes=self.scales,
        )
        for age, moment in enumerate(self.past):
            saved |= {f"x.{age}": moment.x, f"theta.{age}": moment.theta}
        saved |= name_branches("branches_before", self.before.branches)
        return saved | {"readings": self.readings.detach()} | name_branches("branches", self.branches)

    @classmethod
    def from_tensors(cls, saved: Mapping[str, Tensor], body: Body, like: "Progress") -> "Progress":
        times = saved["times"].tolist()
        past = tuple(Moment(time, saved[f"x.{age}"], saved[f"theta.{age}"]) for age, time in enumerate(times))
        states = [
            body.state(x.view_as(like.u), theta, named_branches(name, saved, like.branches))
            for (_, x, theta), name in zip(past, ("branches", "branches_before"), strict=False)
        ]
        now, counters = states[0], (int(saved["step"]), int(saved["halvings"]))
        fields = now.u, now.theta, now.branches, saved["readings"]
        return cls(*fields, past, states[-1], now, *counters, Scales(*saved["changes"].tolist()))


def as_tensors(**numbers: float | Sequence[float]) -> dict[str, Tensor]:
    """Plain numbers as entries of a checkpoint."""
    return {name: torch.tensor(x, dtype=torch.float64, device="cpu") for name, x in numbers.items()}


def name_moment(name: str, moment: Moment) -> dict[str, Tensor]:
    return with_prefix(name, as_tensors(time=moment.time) | {"x": moment.x, "theta": moment.theta})


def named_moment(name: str, saved: Mapping[str, Tensor]) -> Moment:
    return Moment(saved[f"{name}.time"].item(), saved[f"{name}.x"], saved[f"{name}.theta"])


def with_prefix(prefix: str, entries: Mapping[str, Tensor]) -> dict[str, Tensor]:
    return {f"{prefix}.{name}": tensor for name, tensor in entries.items()}


def under_prefix(prefix: str, saved: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """The inverse of `with_prefix`."""
    return {
        name[len(prefix) + 1 :]: tensor for name, tensor in saved.items() if name.startswith(f"{prefix}.")
    }
