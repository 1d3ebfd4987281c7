"""The course of a run with cycles: when to solve a period, and how far to jump.

A jump is predicted with the forcing of the last two solved periods. The period after its landing is solved,
and with that third forcing the jump is taken again. The two landings differ by the error of the first.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

import torch
from torch import Tensor

from tvtorch.errors import SolveError
from tvtorch.problem.settings import Cycles
from tvtorch.scheme.cycles.forcing import Forcing, measure_forcing
from tvtorch.scheme.cycles.gradients import without_gradients
from tvtorch.scheme.cycles.jump import Allowed, Jump, Landing, moved_to
from tvtorch.scheme.cycles.pace import GROWTH, SHORTEST, Pace, Sizes
from tvtorch.scheme.cycles.period import Period
from tvtorch.scheme.cycles.periodicity import even_stretch
from tvtorch.scheme.cycles.record import Record
from tvtorch.scheme.cycles.runaway import Runaway
from tvtorch.scheme.cycles.trend import Trend
from tvtorch.scheme.march import March, Watcher
from tvtorch.scheme.progress import Progress, as_tensors, name_moment, named_moment, under_prefix, with_prefix
from tvtorch.scheme.steps.stepper import StepFailed

# By how much of the change so far the correction of a jump may differ from its prediction.
_TOLERANCE = 0.02
# The parts of that which are allowed to each long step. Their errors add up, and are not corrected.
_STEP_SHARES = Allowed(displacement=0.04, temperature=0.04, force=0.2)
# About how many periods a long run solves.
_USUAL_PERIODS = 40


class Course:
    """`last_row` gives the time of the last row of the history that is not later than a given time."""

    def __init__(
        self, march: March, cycles: Cycles, tolerance: float | None, last_row: Callable[[float], float]
    ) -> None:
        self._march, self._cycles, self._tolerance = march, cycles, tolerance or _TOLERANCE
        march.body.run.expect(min(last_row(math.inf) / cycles.period, _USUAL_PERIODS) * cycles.steps)
        self._last_row, self.record = last_row, Record(march, cycles)
        self._pace, self._sizes, self._runaway = Pace(), Sizes(), Runaway()
        self._known: list[Forcing] = []
        self._earlier = march.start.past[0]
        self._ahead: Landing | None = None  # while the rows within a jump are caught up with
        self._failure: SolveError | None = None

    def columns(self, progress: Progress) -> dict[str, Tensor]:
        counts = torch.tensor(
            [self._periods(progress.time), int(self._pace.solved)], device=progress.u.device
        )
        (columns,) = without_gradients(self._march, self._cycles.period, self.record.columns)
        return dict(zip(["cycles", "cycles_solved", *self.record.names], [*counts, *columns], strict=True))

    def repeats(self, progress: Progress) -> float:
        """How many periods each solved one stands for."""
        return max(self._periods(progress.time), 1) / max(self._pace.solved, 1)

    def cover(self, progress: Progress, end: float, watch: Watcher) -> Progress:
        """Go on to `end`. If that fails, go as far as can be, and fail at the next call."""
        if self._failure:
            raise self._failure
        with torch.no_grad():
            progress = self._cover(progress, end, watch)
        u, theta, readings = without_gradients(
            self._march, self._cycles.period, progress.u, progress.theta, progress.readings
        )
        return replace(progress, u=u, theta=theta, readings=readings)

    def _cover(self, progress: Progress, end: float, watch: Watcher) -> Progress:
        period, last, start = self._cycles.period, self._periods(end), progress
        try:
            # Only a run that ends within a period, or is resumed there, has odd steps.
            progress = self._steps(progress, min(math.ceil(start.time / period - 1e-6) * period, end), watch)
            while (done := self._periods(progress.time)) < last:
                if self._ahead:
                    progress = self._catch_up(progress, self._ahead, last)
                elif count := self._next_jump(done, last):
                    self._ahead = self._jump(progress, done + count, watch)
                else:
                    progress = self._solve(progress, watch)
                self.record.show(progress)
            progress = self._steps(progress, end, watch)
            progress = replace(progress, past=(progress.past[0]._replace(time=end), *progress.past[1:]))
        except (SolveError, StepFailed) as error:
            self._failure = SolveError(self._runaway.explain(progress) + str(error))
            if progress.time == start.time:
                raise self._failure from None
        return replace(progress, step=start.step)

    def _steps(self, progress: Progress, end: float, watch: Watcher) -> Progress:
        tau = self._cycles.period / self._cycles.steps
        while end - progress.time > 1e-4 * tau:
            regular = (math.floor(progress.time / tau + 1e-4) + 1) * tau
            progress, self._known = self._march.cover(progress, min(regular, end), watch), []
        return progress

    def _next_jump(self, done: int, row: int) -> int:
        """Its length, or 0. With the period after it, it ends on a row or divides the way to the next."""
        pace, period = self._pace, self._cycles.period
        if len(self._known) < 2 or pace.pause:
            self._pace = pace._replace(pause=max(pace.pause - 1, 0))
            return 0
        apart = round((self._known[-1].time - self._known[-2].time) / period)
        most = min(int(pace.jump), 2 * GROWTH * apart)
        left = max(row, self._periods(self._last_row((done + most + 1.5) * period))) - done
        most = even_stretch(self._march.signals, period, done, min(most, left - 1), self._tolerance)
        if most < SHORTEST:
            return 0
        if most < left - 1:
            left = max(row, self._periods(self._last_row((done + most + 1.5) * period))) - done
        count = math.ceil(left / math.ceil(left / (most + 1))) - 1
        return min(max(count, SHORTEST), left - 1) if left > SHORTEST else 0

    def _solve(self, progress: Progress, watch: Watcher) -> Progress:
        period = self._period(progress, watch)
        # The first period holds the start, and is like no other.
        self._adopt(period, [measure_forcing(self._march, period)] if period.number else [])
        self._earlier = progress.past[0]
        return period.end

    def _period(self, progress: Progress, watch: Watcher) -> Period:
        self._pace = self._pace._replace(solved=self._pace.solved + 1)
        return Period(self._march, self._cycles, progress, watch)

    def _jump(self, start: Progress, landing: int, watch: Watcher) -> Landing | None:
        """Skip to the end of the period `landing` and solve the next, unless that errs."""
        march, length, count = self._march, self._cycles.period, landing - self._periods(start.time)
        jump, trend = Jump(march, self._cycles, start, self._earlier), Trend(self._known, 2, length)
        try:
            # The deformation lags a step behind the temperature, so the last step is short.
            allowed = self._allowed(start, count)
            slow, stops, stride = jump.explore(trend, landing - 1, self._pace.stride, allowed)
            predicted = jump.follow(slow, trend, [landing])
            period = self._period(moved_to(march, start, predicted), watch)
            forcing = measure_forcing(march, period)
            trend = Trend([*self._known, forcing], 3, length)
            corrected = jump.follow(jump.start, trend, [*stops, landing])
            sizes = self._sizes.including(march, period)
            if (error := sizes.difference(march, corrected, predicted) / self._tolerance) <= 1:
                corrected = jump.follow(corrected, trend, [landing + 1])
        except (StepFailed, SolveError):
            error = math.inf
        if not error <= 1:
            self._pace = self._pace.after_failure(count, error)
            return None
        self._pace = self._pace.after_success(count, error, stride)
        self._adopt(period, [forcing])
        return Landing(moved_to(march, period.end, corrected), stops, corrected.past[3])

    def _allowed(self, start: Progress, count: int) -> Allowed:
        # Early on, the warming that the jump itself will bring is the measure.
        rate = (start.theta - self._earlier.theta).abs().max().item() / (start.time - self._earlier.time)
        sizes = self._sizes._replace(warmed=max(self._sizes.warmed, rate * count * self._cycles.period))
        return Allowed(*(self._tolerance * a * b for a, b in zip(_STEP_SHARES, sizes, strict=True)))

    def _catch_up(self, progress: Progress, ahead: Landing, row: int) -> Progress:
        """The end of the last jump, or a `row` that it has passed over."""
        if row >= self._periods(ahead.progress.time):
            self._ahead, self._earlier = None, ahead.earlier
            return ahead.progress
        done, jump = self._periods(progress.time), Jump(self._march, self._cycles, progress, self._earlier)
        stops = sorted({stop for stop in (*ahead.stops, row - 1, row) if done < stop <= row})
        slow = jump.follow(jump.start, Trend(self._known, 3, self._cycles.period), stops)
        self._earlier = progress.past[0]
        return moved_to(self._march, ahead.progress, slow)

    def _adopt(self, period: Period, forcing: list[Forcing]) -> None:
        self._known = [*self._known, *forcing][-3:]
        self._sizes = self._sizes.including(self._march, period)
        self._runaway = self._runaway.after(period, self._march.signals)
        self.record.add(period)

    def _periods(self, time: float) -> int:
        return math.floor(time / self._cycles.period + 1e-4 / self._cycles.steps)

    def snapshot(self) -> dict[str, Tensor]:
        saved = as_tensors(pace=self._pace, sizes=self._sizes, runaway=self._runaway)
        saved |= with_prefix("record", self.record.snapshot()) | name_moment("earlier", self._earlier)
        for age, forcing in enumerate(self._known):
            saved |= with_prefix(f"forcing.{age}", forcing.to_tensors())
        return saved | with_prefix("ahead", self._ahead.to_tensors() if self._ahead else {})

    def restore(self, saved: Mapping[str, Tensor]) -> None:
        self._pace, self._sizes = Pace(*saved["pace"].tolist()), Sizes(*saved["sizes"].tolist())
        self._runaway, self._earlier = Runaway(*saved["runaway"].tolist()), named_moment("earlier", saved)
        self.record.restore(under_prefix("record", saved))
        forcings = (under_prefix(f"forcing.{age}", saved) for age in range(3))
        self._known = [Forcing.from_tensors(own, self._march.start.branches) for own in forcings if own]
        if ahead := under_prefix("ahead", saved):
            self._ahead = Landing.from_tensors(ahead, self._march)
