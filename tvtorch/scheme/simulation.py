"""The time loop."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from time import perf_counter

import torch
from torch import Tensor

from tvtorch.devices import choose_device
from tvtorch.errors import SolveError
from tvtorch.scheme import cautions
from tvtorch.scheme.body import Body, State
from tvtorch.scheme.gauges import TOTALS, Gauges
from tvtorch.scheme.loading import Loading
from tvtorch.scheme.problem import Problem
from tvtorch.scheme.sensitivity import connect
from tvtorch.scheme.settings import Solver, Time
from tvtorch.scheme.step_control import relative_error
from tvtorch.scheme.stepper import Moment, Solved, StepFailed, Stepper
from tvtorch.scheme.stress import cell_fields
from tvtorch.solvers.implicit import attach

Row = dict[str, Tensor]

_REMEMBERED = 6
# A requested step is halved at most this often after failures, and for accuracy.
_HALVINGS_TO_CONVERGE, _HALVINGS_FOR_ACCURACY = 12, 24
_FAILURES_IN_A_STEP = 40
_COUNTS = ("substeps", "mechanical_iterations", "thermal_iterations")


@dataclass(frozen=True)
class Progress:
    """Where a run stands. `u`, `theta` and `readings` carry gradients; `past` has the newest first."""

    u: Tensor
    theta: Tensor
    readings: Tensor
    past: tuple[Moment, ...]
    step: int = 0
    halvings: int = 0
    counts: tuple[int, ...] = (0, 0, 0)
    changes: tuple[float, ...] = (0.0, 0.0)  # the largest of u and θ so far, which errors are measured by
    largest_defect: float = 0.0


class Simulation:
    """A run that advances as it is iterated, and yields the history row of each requested step.

    A row maps column names to 0-d tensors. In between, `displacement` (N, d), `temperature` (N,) and
    `cell_fields()` describe the body. The materials are moved to `device`.
    """

    def __init__(
        self,
        problem: Problem,
        time: Time,
        solver: Solver | None = None,
        *,
        device: str | torch.device = "cpu",
    ) -> None:
        self.problem, self.time, self.solver = problem, time, solver or Solver()
        self.device = choose_device(device)
        problem.check(time)
        started = perf_counter()
        self._body = body = Body(problem, time, self.solver, self.device)
        self._loading = Loading(problem, body)
        self._stepper = Stepper(body, self._loading, self.solver)
        self._gauges = gauges = Gauges(problem, body, self._loading)

        u, theta = torch.zeros_like(body.points), problem.initial_temperature.at(body.points, 0.0).clone()
        with torch.no_grad():
            self._state = self._before = body.state(u, theta.detach())
            readings = gauges.read_start(self._state)
        readings = attach(
            readings, lambda t: (gauges.read_start(body.state(u, t)), lambda g: g), [theta], body.materials
        )
        self._start = self._progress = Progress(
            u, theta, readings, (Moment(0.0, u.flatten(), theta.detach()),)
        )
        self._begun = self._extrapolating = False
        cautions.warn_of_locking(body, self._state)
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

    def cell_fields(self) -> dict[str, Tensor]:
        """Means over each cell, without gradients: `stress` (E, 6), `J`, `dissipation_rate`, maybe `phase`."""
        now, *earlier = self._progress.past
        return cell_fields(
            self._body, self._before, self._state, now.time - earlier[0].time if earlier else 1.0
        )

    def __iter__(self) -> Iterator[Row]:
        if not self._begun:
            self._begun = True
            yield self._row(self._progress)
        while (end := self._next_time()) is not None:
            started = perf_counter()
            try:
                row = self._advance(end)
            finally:
                self.stepping_seconds += perf_counter() - started
            yield row
        cautions.warn_of_energy_defect(self._body, self._row(self._progress), self._progress.largest_defect)

    def _next_time(self) -> float | None:
        # After a resumed run's short last step, the step count is one ahead of the grid.
        step, now = self._progress.step, self._progress.past[0].time
        while step > 0 and self.time.at(step) > now * (1 + 1e-12):
            step -= 1
        return self.time.at(step + 1) if step < self.time.steps else None

    def _advance(self, end: float) -> Row:
        """Cover one requested step, in as many parts as it takes. A failure leaves the run as it was."""
        progress, state, start = self._progress, self._state, self._progress.past[0].time
        minimisers = self._stepper.mechanics, self._stepper.heat
        iterations = [minimiser.iterations for minimiser in minimisers]
        halvings, done, parts, failures, deepest = progress.halvings, 0.0, 0, 0, 0
        while done < 1:
            reached = done + 0.5**halvings
            time = end if reached == 1 else start + reached * (end - start)
            loads = self._loading.over(progress.past[0].time, time)
            try:
                step = self._stepper.solve(state, progress.past, time, loads)
            except StepFailed as failure:
                halvings, failures = halvings + 1, failures + 1
                if halvings > deepest + _HALVINGS_TO_CONVERGE or failures > _FAILURES_IN_A_STEP:
                    raise SolveError(
                        f"step {progress.step + 1} stopped at t = {progress.past[0].time:.6g}, though cut to "
                        f"1/{2 ** (halvings - 1)} of its length: {failure}. Check that the body can bear the load"
                    ) from None
                continue
            error, progress = self._error(progress, step, time)
            if error > 1 and halvings < _HALVINGS_FOR_ACCURACY:
                deepest = halvings = min(halvings + math.ceil(math.log(error, 4)), _HALVINGS_FOR_ACCURACY)
                continue
            before, state = state, step.thermal.state(step.theta)
            u, theta, readings = connect(self._stepper, self._gauges, step, progress.u, progress.theta, loads)
            totals = progress.readings[: len(TOTALS)] + readings[: len(TOTALS)]
            past = (Moment(time, step.x, step.theta), *progress.past[: _REMEMBERED - 1])
            readings = torch.cat([totals, readings[len(TOTALS) :]])
            progress, done, parts = (
                replace(progress, u=u, theta=theta, readings=readings, past=past),
                reached,
                parts + 1,
            )
            del step
            if halvings and error < 0.2 and done % 0.5 ** (halvings - 1) == 0:
                halvings -= 1
        counts = (parts, *(m.iterations - earlier for m, earlier in zip(minimisers, iterations, strict=True)))
        progress = replace(progress, step=progress.step + 1, halvings=halvings, counts=counts)
        row = self._row(progress)
        self._progress = replace(
            progress, largest_defect=max(progress.largest_defect, abs(row["energy_defect"].item()))
        )
        self._before, self._state = before, state
        self._extrapolating = self._extrapolating or cautions.warn_of_extrapolation(self._body, state, end)
        return row

    def _error(self, progress: Progress, step: Solved, time: float) -> tuple[float, Progress]:
        """The step's estimated error over the tolerance, and the progress with its changes taken in."""
        if self.time.tolerance is None:
            return 0.0, progress
        times, *histories = zip(*progress.past, strict=True)
        start = self._start.past[0]
        floors = 1e-10 * self._body.mesh.extent, 1e-10 * step.theta.max().item() + 1e-30
        changes = tuple(
            max(largest, floor, (new - first).abs().max().item())
            for largest, floor, new, first in zip(
                progress.changes, floors, (step.x, step.theta), start[1:], strict=True
            )
        )
        errors = [
            relative_error(times, [field * free for field in history[:2]], time, new * free, change)
            for history, new, free, change in zip(
                histories,
                (step.x, step.theta),
                (self._loading.displacements.free, step.thawed),
                changes,
                strict=True,
            )
        ]
        return max(errors) / self.time.tolerance, replace(progress, changes=changes)

    def _row(self, progress: Progress) -> Row:
        gauges = self._gauges
        read, start = (
            dict(zip(gauges.names, p.readings.unbind(), strict=True)) for p in (progress, self._start)
        )
        stored = sum(read[name] - start[name] for name in ("mechanical_energy", "thermal_energy"))
        step, *counts = torch.tensor([progress.step, *progress.counts], device=self.device)
        return (
            {"step": step, "time": progress.u.new_full((), progress.past[0].time)}
            | {name: read[name] for name in ("dissipated_energy", "mechanical_energy")}
            | dict(
                zip(gauges.nodal_names, gauges.read_nodal(progress.u, progress.theta).unbind(), strict=True)
            )
            | read
            | {"energy_defect": stored - read["external_work"] - read["heat_supplied"]}
            | dict(zip(_COUNTS, counts, strict=True))
        )

    def snapshot(self) -> dict[str, Tensor]:
        """All that `restore` needs. It copies no field, so it is cheap to take after every step."""
        p = self._progress
        numbers = {
            "times": [moment.time for moment in p.past],
            "counters": [p.step, p.halvings, *p.counts],
            "measures": [p.largest_defect, self.stepping_seconds, *p.changes],
        }
        saved = {
            name: torch.tensor(values, dtype=torch.float64, device="cpu") for name, values in numbers.items()
        }
        for age, moment in enumerate(p.past):
            saved |= {f"x.{age}": moment.x, f"theta.{age}": moment.theta}
        return saved | {"readings": p.readings.detach()} | self._stepper.snapshot()

    @torch.no_grad()
    def restore(self, saved: Mapping[str, Tensor]) -> None:
        """Go on from a `snapshot` of the same problem. Gradients do not reach back beyond it."""
        saved = {name: tensor.to(self.device) for name, tensor in saved.items()}
        past = tuple(
            Moment(t, saved[f"x.{age}"], saved[f"theta.{age}"])
            for age, t in enumerate(saved["times"].tolist())
        )
        step, halvings, *counts = map(int, saved["counters"].tolist())
        defect, seconds, *changes = saved["measures"].tolist()
        states: list[State] = [self._body.state(m.x.view_as(self._body.points), m.theta) for m in past[:2]]
        self._state, self._before = states[0], states[-1]
        self._progress = Progress(
            states[0].u,
            states[0].theta,
            saved["readings"],
            past,
            step,
            halvings,
            tuple(counts),
            tuple(changes),
            defect,
        )
        self._stepper.restore(saved)
        self._begun = True
        self.stepping_seconds += seconds


@dataclass(frozen=True)
class Result:
    """The `history` columns (steps + 1,), and the final `displacement` (N, d) and `temperature` (N,)."""

    history: dict[str, Tensor]
    displacement: Tensor
    temperature: Tensor


def solve(
    problem: Problem, time: Time, solver: Solver | None = None, *, device: str | torch.device = "cpu"
) -> Result:
    """Run a whole simulation. Raises `SolveError` if a step cannot be solved.

    The result is differentiable by every tensor that requires gradients in the materials and conditions.
    """
    simulation = Simulation(problem, time, solver, device=device)
    rows = list(simulation)
    history = {name: torch.stack([row[name] for row in rows]) for name in rows[0]}
    return Result(history, simulation.displacement, simulation.temperature)
