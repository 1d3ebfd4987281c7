"""A jump over many periods, in long steps of the scheme under a `Forcing`."""

import math
from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import Tensor

from tvtorch.problem.settings import Cycles
from tvtorch.scheme.cycles.forcing import Forcing, forcing_at, with_offsets
from tvtorch.scheme.cycles.offsets import factor, shifted
from tvtorch.scheme.march import March
from tvtorch.scheme.progress import Progress
from tvtorch.scheme.readings.outputs import TOTALS
from tvtorch.scheme.steps.stepper import Moment

_FEWEST_STEPS, _MOST_STEPS = 2, 40


class Jump:
    """From `start` over `count` periods. `earlier` is the moment one period before the start."""

    def __init__(self, march: March, cycles: Cycles, start: Progress, earlier: Moment, count: int) -> None:
        self._march, self._cycles, self._start, self._count = march, cycles, start, count
        self._first, self._slow_start = (
            round(start.time / cycles.period),
            replace(start, past=(start.past[0], earlier)),
        )
        self._stops: list[int] = []

    def predict(
        self, known: Sequence[Forcing], stride: float, allowed: tuple[float, float]
    ) -> tuple[Progress, float]:
        """The landing under the extrapolated forcing, and the `stride` in periods that the next jump may try.

        The steps are chosen so that the local errors of u and θ stay within what is `allowed`.
        """
        progress, done = self._slow_start, 0
        while done < self._count:
            least, most = math.ceil(self._count / _MOST_STEPS), math.ceil(self._count / _FEWEST_STEPS)
            left = self._count - done
            length = math.ceil(left / math.ceil(left / min(max(int(stride), least), most)))
            trial = self._step(progress, done + length, known)
            error = max(_local_error(trial.past, k) / limit for k, limit in enumerate(allowed, 1))
            stride = length * min(4, 0.9 / math.sqrt(max(error, 1e-6)))
            if error <= 3 or length <= least:
                progress, done = trial, done + length
                self._stops.append(done)
        return progress, stride

    def correct(self, known: Sequence[Forcing]) -> Progress:
        """The landing after the same steps, now that the forcing beyond it is known too."""
        progress = self._slow_start
        for stop in self._stops:
            progress = self._step(progress, stop, known)
        return progress

    def resumed(self, landing: Progress) -> Progress:
        """The `landing` with the last steps before the jump as its past, to guess the next ones from."""
        return moved_like(self._march, self._start, self._start, landing, landing.readings)

    def _step(self, progress: Progress, stop: int, known: Sequence[Forcing]) -> Progress:
        march, period = self._march, self._cycles.period
        time = (self._first + stop) * period
        # Forces balance at the end of a step, while heat and the totals add up over it.
        last, mean = forcing_at(known, time), forcing_at(known, (progress.time + time + period) / 2)
        loads = march.loading.over(time - period / self._cycles.steps, time)
        heating = loads.heating._replace(supply=loads.heating.supply + mean.supply)
        loads = loads._replace(force=loads.force + last.force, heating=heating)
        before = replace(progress, state=with_offsets(march, progress.state, last.offsets))
        after = march.taken(before, march.solve(before, time, loads), time, loads)
        state = with_offsets(march, after.state, [-offset for offset in last.offsets])
        after.readings[: len(TOTALS)] += mean.power * (time - progress.time)
        return replace(after, state=state, branches=state.branches)


def moved_like(march: March, progress: Progress, old: Progress, new: Progress, readings: Tensor) -> Progress:
    """`progress` and all its past, changed by as much as `new` differs from `old`."""
    delay, dx, dtheta = (b - a for a, b in zip(old.past[0], new.past[0], strict=True))
    past = [Moment(t + delay, x + dx, (theta + dtheta).clamp_min(0)) for t, x, theta in progress.past]
    if progress is old:
        past[0] = new.past[0]
    changes = [factor(b) - factor(a) for a, b in zip(old.branches, new.branches, strict=True)]
    now, before = (
        march.body.state(x.view_as(progress.u), theta, list(map(shifted, state.branches, changes)))
        for (_, x, theta), state in zip(past, (progress.state, progress.before), strict=False)
    )
    fields = {"u": now.u, "theta": now.theta, "branches": now.branches, "readings": readings}
    return replace(progress, **fields, past=tuple(past), before=before, state=now)


def _local_error(past: Sequence[Moment], field: int) -> float:
    """Backward Euler's τ²/2 |ẍ| in the newest of three moments."""
    tau, earlier = past[0].time - past[1].time, past[1].time - past[2].time
    new, last, oldest = (torch.as_tensor(moment[field]) for moment in past[:3])
    return (new - last.lerp(oldest, -tau / earlier)).abs().max().item() * tau / (2 * tau + earlier)
