"""What the solved periods show: columns of the history, the mean dissipation, and hysteresis loops."""

from collections.abc import Mapping
from typing import NamedTuple

import torch
from torch import Tensor

from tvtorch.problem.settings import Cycles
from tvtorch.scheme.cycles.blend import blend, weights_at
from tvtorch.scheme.cycles.hysteresis import hysteresis_loop, stiffness_and_angle
from tvtorch.scheme.cycles.period import Period
from tvtorch.scheme.march import March
from tvtorch.scheme.progress import Progress, as_tensors

_OF_THE_PART = ("dissipation_per_cycle", "dynamic_stiffness", "loss_angle")


class _Summary(NamedTuple):
    """Of the period that ends at `time`. Its `columns` hold means as their excess over the last value."""

    time: float
    columns: Tensor
    dissipation: Tensor


class Record:
    """`columns` and the `dissipation` (E,) in W/m³ are those of the period that was last shown.

    `loops` (k, steps, 3) has time, displacement and force in the latest period, and in earlier ones of which
    each is at least twice as late as the one before.
    """

    def __init__(self, march: March, cycles: Cycles) -> None:
        outputs, zeros = march.outputs, march.start.state.u.new_zeros
        moving = [k for k, name in enumerate(outputs.nodal_names) if name.endswith((".ux", ".uy", ".uz"))]
        swinging = [*(outputs.nodal_names[k] for k in moving), *(outputs.names[k] for k in outputs.forces)]
        self.names = [*_OF_THE_PART, *(f"{name}_{of}" for of in ("amplitude", "mean") for name in swinging)]
        self.columns, self.dissipation = zeros(len(self.names)), zeros(len(march.body.mesh.cells))
        self.loops = zeros(0, cycles.steps, 3)
        self._outputs, self._moving = outputs, moving
        self._summaries: list[_Summary] = []

    def add(self, period: Period) -> None:
        end, steps = period.end, len(period.moves)
        moves = period.moves[:, : end.u.numel()].unflatten(1, end.u.shape)
        probes = torch.stack([self._outputs.read_nodal(u, end.theta)[self._moving] for u in moves])
        swings, loop = torch.cat([probes, period.supports], 1), hysteresis_loop(period.moves, period.forces)
        columns = [period.dissipated[None], stiffness_and_angle(loop), _amplitude(swings)]
        summary = _Summary(
            end.time, torch.cat([*columns, swings.mean(0) - swings[-1]]), period.dissipation_rate()
        )
        self._summaries = [*self._summaries[-2:], summary]

        times = end.time - period.length / steps * torch.arange(steps, device=loop.device).flip(0).double()
        ends = self.loops[-2:, -1, 0].tolist()
        kept = self.loops[:-1] if len(ends) == 2 and ends[1] < 1.999 * ends[0] else self.loops
        self.loops = torch.cat([kept, torch.cat([times[:, None], loop], 1)[None]])

    def show(self, progress: Progress) -> None:
        """Turn to the period that ends with `progress`. One that was skipped is interpolated."""
        if not self._summaries:
            return
        times, columns, dissipations = zip(*self._summaries, strict=True)
        weights = weights_at(times, progress.time)
        self.columns, self.dissipation = blend(weights, columns), blend(weights, dissipations).clamp_min(0)
        probes = self._outputs.read_nodal(progress.u, progress.theta)[self._moving]
        last = torch.cat([probes, progress.readings[self._outputs.forces]])
        self.columns[len(self.names) - len(last) :] += last

    def snapshot(self) -> dict[str, Tensor]:
        saved = {"columns": self.columns, "dissipation": self.dissipation, "loops": self.loops}
        for age, summary in enumerate(self._summaries):
            saved |= {f"columns.{age}": summary.columns, f"dissipation.{age}": summary.dissipation}
        return saved | as_tensors(times=[summary.time for summary in self._summaries])

    def restore(self, saved: Mapping[str, Tensor]) -> None:
        self.columns, self.dissipation, self.loops = saved["columns"], saved["dissipation"], saved["loops"]
        self._summaries = [
            _Summary(time, saved[f"columns.{age}"], saved[f"dissipation.{age}"])
            for age, time in enumerate(saved["times"].tolist())
        ]


def _amplitude(values: Tensor) -> Tensor:
    """Half the range of periodic `values` (steps, n), with each peak on a parabola through three of them."""
    total = values.new_zeros(values.shape[1])
    for signed in (values, -values):
        top = signed.argmax(0, keepdim=True)
        before, peak, after = (signed.gather(0, (top + k) % len(values))[0] for k in (-1, 0, 1))
        bend = 2 * peak - before - after
        # A flat top, as of a square wave or of a force out of contact, is no parabola.
        flat = signed.sub(peak).eq(0).sum(0) > 2
        total += peak + ((after - before) ** 2 / (8 * bend)).where(~flat & (bend > 0), 0)
    return total / 2
