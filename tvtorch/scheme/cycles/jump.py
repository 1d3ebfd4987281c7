"""A jump over many periods, in long steps of the scheme under a `Forcing`."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from torch import Tensor

from tvtorch.problem.settings import Cycles
from tvtorch.scheme.cycles.forcing import with_offsets
from tvtorch.scheme.cycles.offsets import factor, shifted
from tvtorch.scheme.cycles.trend import Trend
from tvtorch.scheme.march import March
from tvtorch.scheme.progress import Progress, as_tensors, name_moment, named_moment
from tvtorch.scheme.readings.outputs import TOTALS
from tvtorch.scheme.steps.stepper import Moment

_MOST_STEPS = 40


class Allowed(NamedTuple):
    """The local errors that a long step may have: in m, K and N."""

    displacement: float
    temperature: float
    force: float


class Landing(NamedTuple):
    """The `progress` after a jump and its solved period, the `stops` on the way, and an `earlier` one."""

    progress: Progress
    stops: list[int]
    earlier: Moment

    def to_tensors(self) -> dict[str, Tensor]:
        return (
            self.progress.to_tensors() | as_tensors(stops=self.stops) | name_moment("earlier", self.earlier)
        )

    @classmethod
    def from_tensors(cls, saved: Mapping[str, Tensor], march: March) -> "Landing":
        progress = Progress.from_tensors(saved, march.body, march.start)
        return cls(progress, saved["stops"].long().tolist(), named_moment("earlier", saved))


class Jump:
    """Long steps from `start`, to stops that are numbers of periods. `earlier` shows the slow trend."""

    def __init__(self, march: March, cycles: Cycles, start: Progress, earlier: Moment) -> None:
        self._march, self._cycles = march, cycles
        self.start = replace(start, past=(start.past[0], earlier))

    def explore(
        self, trend: Trend, last: int, stride: float, allowed: Allowed
    ) -> tuple[Progress, list[int], float]:
        """Reach the `last` stop in steps whose errors are `allowed`, the first of `stride` periods.

        Returns the landing, the stops, and the stride that would come next.
        """
        progress, done, stops = self.start, round(self.start.time / self._cycles.period), []
        least, forces = math.ceil((last - done) / _MOST_STEPS), self._march.outputs.forces
        reactions = [progress.readings[forces]]
        while (left := last - done) > 0:
            length = math.ceil(left / math.ceil(left / max(int(stride), least)))
            trial = self._step(progress, done + length, trend)
            times, xs, thetas = zip(*trial.past[:3], strict=True)
            fields = xs, thetas, [trial.readings[forces], *reactions[:2]]
            error = max(_local_error(times, x) / limit for x, limit in zip(fields, allowed, strict=True))
            fitting = length * 0.9 / math.sqrt(max(error, 1e-12))
            stride = min(fitting, max(4 * length, stride))
            if error <= 3 or length <= least:
                progress, done, reactions = trial, done + length, fields[2]
                stops.append(done)
        return progress, stops, stride

    def follow(self, progress: Progress, trend: Trend, stops: Iterable[int]) -> Progress:
        for stop in stops:
            progress = self._step(progress, stop, trend)
        return progress

    def _step(self, progress: Progress, stop: int, trend: Trend) -> Progress:
        march, period = self._march, self._cycles.period
        time = stop * period
        forcing, drain = trend.over(progress.time, time), trend.feedback * march.loading.temperatures.free
        loads = march.loading.over(time - period / self._cycles.steps, time)
        supply = loads.heating.supply + forcing.supply + drain * forcing.theta
        heating = loads.heating._replace(supply=supply, drain=drain)
        loads = loads._replace(force=loads.force + forcing.force, heating=heating)
        before = replace(progress, state=with_offsets(march, progress.state, forcing.offsets))
        after = march.taken(before, march.solve(before, time, loads), time, loads)
        state = with_offsets(march, after.state, [-offset for offset in forcing.offsets])
        readings = after.readings + forcing.excess
        # The feedback is a change of the dissipation and the work, which the step has booked as supplied.
        feedback = drain.dot(forcing.theta - after.theta) * drain.new_tensor([1, 1, -1])
        readings[: len(TOTALS)] += (forcing.power + feedback) * (time - progress.time)
        return replace(after, state=state, branches=state.branches, readings=readings)


def moved_to(march: March, progress: Progress, slow: Progress) -> Progress:
    """The end of a solved period, with its last steps, moved to where long steps have led."""
    delay, dx, dtheta = (
        slow.time - progress.time,
        (slow.u - progress.u).flatten(),
        slow.theta - progress.theta,
    )
    past = [Moment(t + delay, x + dx, (theta + dtheta).clamp_min(0)) for t, x, theta in progress.past[1:]]
    branches = [
        shifted(B, factor(new) - factor(old))
        for B, old, new in zip(progress.before.branches, progress.branches, slow.branches, strict=True)
    ]
    before = march.body.state(past[0].x.view_as(slow.u), past[0].theta, branches)
    return replace(slow, past=(slow.past[0], *past), before=before, halvings=progress.halvings)


def _local_error(times: Sequence[float], fields: Sequence[Tensor]) -> float:
    """Backward Euler's τ²/2 |ẍ| in the newest of three fields."""
    if len(fields) < 3 or not fields[0].numel():
        return 0.0
    tau, earlier = times[0] - times[1], times[1] - times[2]
    return (
        (fields[0] - fields[1].lerp(fields[2], -tau / earlier)).abs().max().item() * tau / (2 * tau + earlier)
    )
