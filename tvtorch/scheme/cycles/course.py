"""The course of a run with cycles: when to solve a period, and how far to jump."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple, NoReturn

import torch
from torch import Tensor

from tvtorch.errors import InputError, SolveError
from tvtorch.problem.settings import Cycles
from tvtorch.scheme.cycles.forcing import Forcing, measure_forcing
from tvtorch.scheme.cycles.jump import Jump, moved_like
from tvtorch.scheme.cycles.period import Period, column_names
from tvtorch.scheme.cycles.periodicity import even_stretch
from tvtorch.scheme.cycles.runaway import Runaway
from tvtorch.scheme.march import March, Watcher
from tvtorch.scheme.progress import Progress, as_tensors, under_prefix, with_prefix
from tvtorch.scheme.steps.stepper import Moment, StepFailed
from tvtorch.solvers.implicit import attach

# By how much of the change so far the correction of a jump may differ from its prediction.
_TOLERANCE = 0.01
# The part of that which is allowed to each step within a jump. Their errors add up, and are not corrected.
_STEP_SHARE = 0.04
# A shorter jump would cost as much as the periods that it skips.
_SHORTEST = 3


class Pace(NamedTuple):
    """In periods: the next `jump` and its first `stride`, and how many have been `solved`.

    After `setbacks` in a row at the shortest jump, there is a `pause`. The rest are the scales of errors.
    """

    jump: float = 4
    stride: float = 2
    solved: float = 0
    setbacks: float = 0
    pause: float = 0
    moved: float = 0.0
    warmed: float = 0.0


class Course:
    """`loop` (steps, 2) is the displacement and force of the drive, in the last period before a row."""

    def __init__(self, march: March, cycles: Cycles, tolerance: float | None) -> None:
        self._march, self._cycles, self._tolerance = march, cycles, tolerance or _TOLERANCE
        self._known: list[Forcing] = []
        self._pace, self._runaway, self._earlier = Pace(), Runaway(), march.start.past[0]
        self._failure: SolveError | None = None
        self._latest: tuple[Period, Tensor] | None = None
        self._names, zeros = column_names(march), march.start.u.new_zeros
        self._columns, self.loop = zeros(len(self._names)), zeros(cycles.steps, 2)
        self._dissipation = zeros(len(march.body.mesh.cells))

    def columns(self, progress: Progress) -> dict[str, Tensor]:
        counts = torch.tensor([self._periods(progress.time), int(self._pace.solved)], device=self.loop.device)
        names = ["cycles", "cycles_solved", *self._names]
        return dict(zip(names, [*counts, *self._columns], strict=True))

    def cell_fields(self) -> dict[str, Tensor]:
        return {"dissipation_rate": self._dissipation}

    def repeats(self, progress: Progress) -> float:
        """How many periods each solved one stands for."""
        return max(self._periods(progress.time), 1) / max(self._pace.solved, 1)

    def cover(self, progress: Progress, end: float, watch: Watcher) -> Progress:
        """Go on to `end`. If that fails, go as far as can be, and fail at the next call."""
        if self._failure:
            raise self._failure
        with torch.no_grad():
            progress = self._cover(progress, end, watch)
            if self._latest:
                period, shift = self._latest
                self._columns, self.loop = period.summary(shift)
                self._dissipation, self._latest = period.dissipation_rate(), None
        guard = self._guard
        self._columns, self.loop = guard(self._columns), guard(self.loop)
        return replace(
            progress, **{name: guard(getattr(progress, name)) for name in ("u", "theta", "readings")}
        )

    def _cover(self, progress: Progress, end: float, watch: Watcher) -> Progress:
        period, last, start = self._cycles.period, self._periods(end), progress.time
        try:
            # Only a run that ends within a period, or is resumed there, has odd steps.
            progress = self._steps(progress, min(math.ceil(start / period - 1e-6) * period, end), watch)
            while (left := last - self._periods(progress.time)) > 0:
                count = self._next_jump(last - left, left)
                progress = self._jump(progress, count, watch) if count else self._solve(progress, watch)
            progress = self._steps(progress, end, watch)
        except SolveError as error:
            hottest = f"thermal runaway, followed to {progress.theta.max():.4g} K at t = {progress.time:.6g}"
            self._failure = SolveError(f"{hottest}: {error}") if self._runaway.reported else error
            if progress.time == start:
                raise self._failure from None
            return progress
        return replace(progress, past=(progress.past[0]._replace(time=end), *progress.past[1:]))

    def _steps(self, progress: Progress, end: float, watch: Watcher) -> Progress:
        tau = self._cycles.period / self._cycles.steps
        while end - progress.time > 1e-4 * tau:
            regular = (math.floor(progress.time / tau + 1e-4) + 1) * tau
            progress, self._known = self._march.cover(progress, min(regular, end), watch), []
        return progress

    def _next_jump(self, done: int, left: int) -> int:
        """Its length, such that jumps and the periods after them fill the `left` ones evenly; or 0."""
        pace = self._pace
        if len(self._known) < 2 or pace.pause or left <= _SHORTEST:
            self._pace = pace._replace(pause=max(pace.pause - 1, 0))
            return 0
        most = min(int(pace.jump), left - 1)
        most = even_stretch(self._march.signals, self._cycles.period, done, most, self._tolerance)
        return max(math.ceil(left / math.ceil(left / (most + 1))) - 1, _SHORTEST) if most >= _SHORTEST else 0

    def _solve(self, progress: Progress, watch: Watcher) -> Progress:
        period = self._period(progress, watch)
        # The first period holds the start, and is like no other.
        forcing = [measure_forcing(self._march, period)] if progress.time else []
        self._adopt(period, forcing, 0 * progress.u, period.start.past[0])
        return period.end

    def _period(self, progress: Progress, watch: Watcher) -> Period:
        self._pace = self._pace._replace(solved=self._pace.solved + 1)
        return Period(self._march, self._cycles, progress, watch)

    def _jump(self, start: Progress, count: int, watch: Watcher) -> Progress:
        """Predict, solve the period after the landing, and correct. A jump that errs leaves `start`."""
        march, tolerance = self._march, self._tolerance
        jump, (moved, warmed) = Jump(march, self._cycles, start, self._earlier, count), self._pace[-2:]
        # Early on, the warming that the jump itself will bring is the measure.
        expected = max(warmed, count * (start.theta - self._earlier.theta).abs().max().item())
        allowed = _STEP_SHARE * tolerance * moved, _STEP_SHARE * tolerance * expected
        try:
            predicted, stride = jump.predict(self._known, self._pace.stride, allowed)
            period = self._period(jump.resumed(predicted), watch)
            forcing = measure_forcing(march, period)
            corrected = jump.correct([*self._known, forcing])
            error = self._difference(predicted, corrected, period) / tolerance
        except (StepFailed, SolveError):
            error = math.inf
        if not error <= 1:
            self._shorten(count, error)
            return start
        longer = count * min(4, 0.8 / max(error, 1e-6) ** (1 / 3))
        longer = max(longer, self._pace.jump if longer > count else 0, _SHORTEST)
        self._pace = self._pace._replace(jump=longer, stride=stride, setbacks=0)
        end = moved_like(march, period.end, predicted, corrected, period.end.readings)
        of_state = march.outputs._read_state(end.before, end.state, end.time - end.past[1].time)
        flows = (end.readings + corrected.readings - predicted.readings)[: -len(of_state)]
        self._adopt(period, [forcing], corrected.u - predicted.u, corrected.past[0])
        return replace(end, readings=torch.cat([flows, of_state]))

    def _shorten(self, count: int, error: float) -> None:
        pace = self._pace
        shorter = count * (max(0.2, 0.7 / math.sqrt(error)) if math.isfinite(error) else 0.25)
        setbacks = pace.setbacks + (count <= _SHORTEST)
        pause = min(2**setbacks, 32) if count <= _SHORTEST else 0
        self._pace = pace._replace(jump=max(shorter, _SHORTEST), setbacks=min(setbacks, 5), pause=pause)

    def _difference(self, predicted: Progress, corrected: Progress, period: Period) -> float:
        """The largest in displacement, temperature, dissipated energy and force, each by its own size."""
        moved, warmed = self._scales(period)
        names, gaps = self._march.outputs.names, (corrected.readings - predicted.readings).abs()
        stored = predicted.readings[names.index("mechanical_energy")].abs().item()
        forces = [
            k for k, name in enumerate(names) if name.rpartition(".")[2].startswith(("reaction_", "force_"))
        ]
        return max(
            (corrected.u - predicted.u).abs().max().item() / moved,
            (corrected.theta - predicted.theta).abs().max().item() / warmed,
            gaps[0].item() / max(corrected.readings[0].item(), 1e-9 * stored, 1e-300),
            max(gaps[forces].tolist(), default=0) / max(period.forces.abs().sum(1).max().item() / 2, 1e-300),
        )

    def _scales(self, period: Period) -> tuple[float, float]:
        """The largest displacement and change of temperature so far, or their round-off."""
        theta, pace = period.end.theta, self._pace
        warmed = (theta - self._march.start.state.theta).abs().max().item()
        return (
            max(pace.moved, period.moves.abs().max().item(), 1e-8 * self._march.body.mesh.extent),
            max(pace.warmed, warmed, 1e-7 * theta.max().item(), 1e-30),
        )

    def _adopt(self, period: Period, forcing: list[Forcing], shift: Tensor, start: Moment) -> None:
        moved, warmed = self._scales(period)
        self._known, self._latest, self._earlier = [*self._known, *forcing][-2:], (period, shift), start
        self._pace = self._pace._replace(moved=moved, warmed=warmed)
        self._runaway = self._runaway.after(period, self._march.signals)

    def _periods(self, time: float) -> int:
        return math.floor(time / self._cycles.period + 1e-6)

    def _guard(self, result: Tensor) -> Tensor:
        """`result`, such that asking for its gradient gives a clear refusal."""
        march = self._march
        if not torch.is_grad_enabled():
            return result
        loads = march.loading.over(0, self._cycles.period)
        inputs = [x for x in (march.start.theta, *loads, *loads.heating) if isinstance(x, Tensor)]
        return attach(result.detach(), _refuse_gradients, inputs, march.body.materials)

    def snapshot(self) -> dict[str, Tensor]:
        time, x, theta = self._earlier
        saved = as_tensors(pace=self._pace, runaway=self._runaway, time=time) | {"x": x, "theta": theta}
        for age, forcing in enumerate(self._known):
            saved |= with_prefix(f"forcing.{age}", forcing.to_tensors())
        return saved | {"columns": self._columns, "loop": self.loop, "dissipation": self._dissipation}

    def restore(self, saved: Mapping[str, Tensor]) -> None:
        self._pace, self._runaway = Pace(*saved["pace"].tolist()), Runaway(*saved["runaway"].tolist())
        self._earlier = Moment(saved["time"].item(), saved["x"], saved["theta"])
        self._columns, self.loop, self._dissipation = saved["columns"], saved["loop"], saved["dissipation"]
        self._known = [
            Forcing.from_tensors(own, self._march.start.branches)
            for age in range(2)
            if (own := under_prefix(f"forcing.{age}", saved))
        ]


def _refuse_gradients(*_: Any) -> NoReturn:
    raise InputError(
        "a run with cycles has no gradients, since most periods are not solved. Differentiate a few periods "
        "without cycles, or compare runs with `tvtorch sweep`"
    )
