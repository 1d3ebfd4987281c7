"""What an oscillation does to the slow state, as loads of a step that knows nothing of it.

One step of the scheme across a whole period would miss the oscillation. A `Forcing` is what that step needs
in addition, to end exactly where the solved period did. The same forcing then serves for far longer steps,
in which conduction, creep and relaxation are implicit, however stiff they are.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from tvtorch.scheme.cycles.offsets import find_offset, shifted
from tvtorch.scheme.cycles.period import Period
from tvtorch.scheme.march import March
from tvtorch.scheme.progress import as_tensors
from tvtorch.scheme.readings.outputs import TOTALS
from tvtorch.scheme.steps.body import State, name_branches, named_branches
from tvtorch.scheme.steps.loaded import LoadedStep
from tvtorch.scheme.steps.stepper import Solved
from tvtorch.scheme.steps.thermal import ThermalStep


class Forcing(NamedTuple):
    """For the period that ends at `time`: a nodal `force` (N, d) in N and heat `supply` (N,) in W, the
    `power` in W that each of the `TOTALS` gains, and the `offsets` of the branches.
    """

    time: float
    force: Tensor
    supply: Tensor
    power: Tensor
    offsets: Sequence[Tensor]

    def to_tensors(self) -> dict[str, Tensor]:
        fields = {"force": self.force, "supply": self.supply, "power": self.power}
        return fields | as_tensors(time=self.time) | name_branches("offsets", self.offsets)

    @classmethod
    def from_tensors(cls, saved: Mapping[str, Tensor], like: Sequence[Tensor]) -> "Forcing":
        fields = (saved[name] for name in ("force", "supply", "power"))
        return cls(saved["time"].item(), *fields, named_branches("offsets", saved, like))


def measure_forcing(march: March, period: Period) -> Forcing:
    body, start, end, length = march.body, period.start.state, period.end.state, period.length
    offsets = [
        find_offset(
            relaxation,
            (start.deformations[k].C, end.deformations[k].C),
            (start.branches[k], end.branches[k]),
            start.temperatures[k],
            length,
        )
        if (relaxation := block.material.relaxation)
        else start.branches[k]
        for k, block in enumerate(body.blocks)
    ]
    before, x, loads = with_offsets(march, start, offsets), end.u.flatten(), period.loads
    mechanical = LoadedStep(body, before, length, march.loading, loads, march.stepper.penalties)
    thermal = ThermalStep(body, before, length, end.u, mechanical.deformations(x), loads.heating)
    # Less the period's own last reactions, so that those of the long steps are like them.
    force = mechanical.evaluate(x)[1] - period.reactions
    supply = thermal.evaluate(end.theta)[1] / length - period.heat_flows

    free, thawed, n = march.loading.displacements.free, march.loading.temperatures.free, len(TOTALS)
    totals = march.outputs.read(Solved(mechanical, thermal, x, end.theta, thawed))[:n]
    work, heat = (force * free).dot(x - start.u.flatten()), length * (supply * thawed).sum()
    totals = totals + torch.stack([0 * work, work, heat])
    power = ((period.end.readings - period.start.readings)[:n] - totals) / length
    return Forcing(period.end.time, force.view_as(end.u), supply, power, offsets)


def with_offsets(march: March, state: State, offsets: Sequence[Tensor]) -> State:
    if not any(offset.numel() for offset in offsets):
        return state
    return march.body.state(state.u, state.theta, list(map(shifted, state.branches, offsets)))


def forcing_at(known: Sequence[Forcing], time: float) -> Forcing:
    """By the polynomial through those that are `known`."""
    weights = [
        math.prod((time - other.time) / (one.time - other.time) for other in known if other is not one)
        for one in known
    ]

    def blend(fields: Sequence[Tensor]) -> Tensor:
        return sum(
            (w * field for w, field in zip(weights[1:], fields[1:], strict=True)), weights[0] * fields[0]
        )

    _, forces, supplies, powers, offsets = zip(*known, strict=True)
    blocks = [blend(block) for block in zip(*offsets, strict=True)]
    return Forcing(time, blend(forces), blend(supplies), blend(powers), blocks)
