"""The time loop."""

import bisect
import math
import operator
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from time import perf_counter

import numpy as np
import torch
from torch import Tensor

from tvtorch.devices import choose_device, threads_for
from tvtorch.problem.problem import Problem
from tvtorch.problem.settings import Cycles, Solver, Time
from tvtorch.problem.signals import signals_of
from tvtorch.scheme.cycles.course import Course
from tvtorch.scheme.cycles.periodicity import check_periods
from tvtorch.scheme.march import March
from tvtorch.scheme.progress import Progress, as_tensors, under_prefix, with_prefix
from tvtorch.scheme.readings.stress import cell_fields
from tvtorch.scheme.readings.warnings.missed_loads import warn_of_missed_loads
from tvtorch.scheme.readings.warnings.reviewer import Reviewer
from tvtorch.scheme.readings.warnings.singular_loads import warn_of_singular_loads
from tvtorch.scheme.readings.warnings.temperatures import warn_of_celsius
from tvtorch.scheme.steps.body import State
from tvtorch.scheme.steps.loading import Loads
from tvtorch.scheme.steps.stepper import Solved

Row = dict[str, Tensor]

_HOST = torch.device("cpu")
_COUNTS = ("substeps", "mechanical_iterations", "thermal_iterations")


class Simulation:
    """A run that advances as it is iterated, and yields the history row of each requested step.

    A row maps column names to 0-d tensors. In between, `displacement` (N, d), `temperature` (N,),
    `nodal_fields()` and `cell_fields()` describe the body. The materials may stay on another device.
    """

    def __init__(
        self,
        problem: Problem,
        time: Time,
        solver: Solver | None = None,
        *,
        cycles: Cycles | None = None,
        device: str | torch.device = "cpu",
    ) -> None:
        if cycles:
            cycles, time = cycles._fitted_to(time)
        self.problem, self.time, self.solver, self.cycles = problem, time, solver or Solver(), cycles
        self.device = choose_device(device)
        problem.check(time)
        review(problem, time, cycles, self.device)
        started = perf_counter()
        self._march = march = March(problem, time, self.solver, self.device)
        self._body, self._progress = march.body, march.start
        self._course = Course(march, cycles, time.tolerance, self._last_row) if cycles else None
        self._reviewer = Reviewer(march, time, cycles)
        self._begun = False
        self.stepping_seconds = perf_counter() - started

    @property
    def step(self) -> int:
        """How many requested steps are done."""
        return self._progress.step

    @property
    def displacement(self) -> Tensor:
        return self._progress.u

    @property
    def temperature(self) -> Tensor:
        return self._progress.theta

    @property
    def loops(self) -> Tensor | None:
        """With `cycles`, the time, displacement and force (k, steps, 3) of the drive in a few periods."""
        return self._course.record.loops if self._course else None

    @property
    def _state(self) -> State:
        return self._progress.state

    @torch.no_grad()
    def nodal_fields(self) -> dict[str, Tensor]:
        """Without gradients: `displacement` (N, d), `temperature` (N,), maybe `contact_pressure` (N,)."""
        u, theta = self.displacement.detach(), self.temperature.detach()
        further = self._march.stepper.nodal_fields(u, self._progress.time)
        return {"displacement": u, "temperature": theta} | further

    def cell_fields(self) -> dict[str, Tensor]:
        """Cell means, without gradients: `stress` (E, 6), `J`, `dissipation_rate`, maybe `phase`."""
        now, *earlier = self._progress.past
        tau = now.time - earlier[0].time if earlier else 1.0
        fields = cell_fields(self._body, self._progress.before, self._state, tau)
        return fields | ({"dissipation_rate": self._course.record.dissipation} if self._course else {})

    def __iter__(self) -> Iterator[Row]:
        if not self._begun:
            self._begun = True
            yield self._row(self._progress)
        while (end := self._next_time()) is not None:
            started = perf_counter()
            try:
                with threads_for(self.problem.mesh.cells.size):
                    row = self._advance(end)
            finally:
                self.stepping_seconds += perf_counter() - started
            yield row
        with threads_for(self.problem.mesh.cells.size):
            self._reviewer.finish(
                self._progress, self._course.repeats(self._progress) if self._course else 1.0
            )

    def _next_time(self) -> float | None:
        # After a resumed run's short last step, the step count is one ahead of the grid.
        step, now = self._progress.step, self._progress.time
        while step > 0 and self._time_at(step) > now * (1 + 1e-12):
            step -= 1
        return self._time_at(step + 1) if step < self.time.steps else None

    def _last_row(self, limit: float) -> float:
        return self._time_at(bisect.bisect(range(self.time.steps + 1), limit, key=self._time_at) - 1)

    def _time_at(self, step: int) -> float:
        time = self.time.at(step)
        if self.cycles is None or self.time.growth == 1 or step == self.time.steps:
            return time
        return math.floor(time / self.cycles.period + 1e-6) * self.cycles.period

    def _advance(self, end: float) -> Row:
        """Cover one requested step. A failure leaves the body as it was."""
        march, parts, iterations = self._march, 0, self._march.stepper.iterations()

        def watch(before: Progress, after: Progress, step: Solved, loads: Loads) -> None:
            nonlocal parts
            parts += 1
            self._reviewer.watch(before, after, step, loads)

        if self._course:
            progress = self._course.cover(self._progress, end, watch)
        else:
            progress = march.cover(self._progress, end, watch, self.time.tolerance)
        self._progress = progress = replace(progress, step=progress.step + 1)
        self._reviewer.after_row(progress)
        return self._row(progress, (parts, *map(operator.sub, march.stepper.iterations(), iterations)))

    def _row(self, progress: Progress, counts: tuple[int, ...] = (0, 0, 0)) -> Row:
        outputs = self._march.outputs
        read, start = (_named(outputs.names, at.readings) for at in (progress, self._march.start))
        stored = sum(read[name] - start[name] for name in ("mechanical_energy", "thermal_energy"))
        return (
            {
                "step": torch.tensor(progress.step, device=self.device),
                "time": progress.u.new_full((), progress.time),
            }
            | {name: read[name] for name in ("dissipated_energy", "mechanical_energy")}
            | _named(outputs.nodal_names, outputs.read_nodal(progress.u, progress.theta))
            | read
            | {"energy_defect": stored - read["external_work"] - read["heat_supplied"]}
            | (self._course.columns(progress) if self._course else {})
            | _named(_COUNTS, torch.tensor(counts, device=self.device))
        )

    def _snapshot(self) -> dict[str, Tensor]:
        """All that `_restore` needs. It copies no field, so it is cheap to take after every step."""
        saved = self._progress.to_tensors() | self._march.stepper.snapshot()
        saved |= with_prefix("audit", self._reviewer.audit.snapshot())
        saved |= with_prefix("cycles", self._course.snapshot() if self._course else {})
        return saved | as_tensors(seconds=self.stepping_seconds)

    @torch.no_grad()
    def _restore(self, saved: Mapping[str, Tensor]) -> None:
        saved = {name: tensor.to(self.device, copy=True) for name, tensor in saved.items()}
        with threads_for(self.problem.mesh.cells.size):
            self._progress, self._begun = Progress.from_tensors(saved, self._body, self._march.start), True
            self._march.stepper.restore(saved, self._state)
        self._reviewer.audit.restore(under_prefix("audit", saved))
        if self._course:
            self._course.restore(under_prefix("cycles", saved))
        self.stepping_seconds += saved["seconds"].item()


@torch.no_grad()
def review(problem: Problem, time: Time, cycles: Cycles | None, device: torch.device = _HOST) -> None:
    """Refuse, or warn of, what can be seen in the conditions before anything is solved."""
    signals = list(signals_of(problem, device))
    for signal in signals:
        signal.refuse_poles(time.end)
    if cycles:
        check_periods(signals, cycles._fitted_to(time)[0], time.end)
    elif signals and time.tolerance is None:
        warn_of_missed_loads(signals, np.array([time.at(step) for step in range(time.steps + 1)]))
    warn_of_celsius(problem, time.end, device)
    warn_of_singular_loads(problem, time.end, device)


def _named(names: Sequence[str], values: Tensor) -> Row:
    return dict(zip(names, values.unbind(), strict=True))


@dataclass(frozen=True)
class Result:
    """The `history` columns (steps + 1,), and the final `displacement` (N, d) and `temperature` (N,).

    With obstacles there is the final `contact_pressure` (N,), which has no gradients. With cycles,
    `loops` (k, cycles.steps, 3) has the time, displacement and force of the drive in a few periods.
    """

    history: dict[str, Tensor]
    displacement: Tensor
    temperature: Tensor
    contact_pressure: Tensor | None = None
    loops: Tensor | None = None


def solve(
    problem: Problem,
    time: Time,
    solver: Solver | None = None,
    *,
    cycles: Cycles | None = None,
    device: str | torch.device = "cpu",
) -> Result:
    """Run a whole simulation. Raises `SolveError` if a step cannot be solved.

    Without `cycles`, the result is differentiable by every tensor that requires gradients in the materials
    and conditions.
    """
    simulation = Simulation(problem, time, solver, cycles=cycles, device=device)
    rows = list(simulation)
    history = {name: torch.stack([row[name] for row in rows]) for name in rows[0]}
    pressure = simulation.nodal_fields().get("contact_pressure")
    return Result(history, simulation.displacement, simulation.temperature, pressure, simulation.loops)
