"""The time loop."""

import operator
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from time import perf_counter

import torch
from torch import Tensor

from tvtorch.devices import choose_device, threads_for
from tvtorch.errors import SolveError
from tvtorch.materials.checks import check_own_parts
from tvtorch.problem.problem import Problem
from tvtorch.problem.settings import Solver, Time
from tvtorch.scheme.progress import Progress
from tvtorch.scheme.readings.outputs import TOTALS, Outputs
from tvtorch.scheme.readings.stress import cell_fields
from tvtorch.scheme.readings.warnings import warn_of_extrapolation, warn_of_locking
from tvtorch.scheme.sensitivity import Connected, connect
from tvtorch.scheme.step_control import Division, local_error
from tvtorch.scheme.steps.body import Body, name_branches, named_branches
from tvtorch.scheme.steps.loading import Loading, Loads
from tvtorch.scheme.steps.stepper import Moment, Solved, StepFailed, Stepper
from tvtorch.solvers.implicit import attach

Row = dict[str, Tensor]

# How many earlier solutions the starting guess may use.
_REMEMBERED = 8
_COUNTS = ("substeps", "mechanical_iterations", "thermal_iterations")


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
        self._outputs = outputs = Outputs(problem, body, self._loading)

        u, theta = torch.zeros_like(body.points), problem.initial_temperature.at(body.points, 0.0).clone()
        for material, _ in problem.materials:
            check_own_parts(material, theta.mean())
        with torch.no_grad():
            self._state = self._before = body.state(u, theta.detach())
            readings = outputs.read_start(self._state)
        readings = attach(
            readings, lambda t: (outputs.read_start(body.state(u, t)), lambda g: g), [theta], body.materials
        )
        start = Moment(0.0, u.flatten(), theta.detach())
        self._start = self._progress = Progress(u, theta, self._state.branches, readings, (start,))
        self._begun = self._extrapolating = False
        warn_of_locking(body, self._state)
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

    @torch.no_grad()
    def nodal_fields(self) -> dict[str, Tensor]:
        """Without gradients: `displacement` (N, d), `temperature` (N,), maybe `contact_pressure` (N,)."""
        u, theta = self.displacement.detach(), self.temperature.detach()
        return {"displacement": u, "temperature": theta} | self._stepper.nodal_fields(u, self._progress.time)

    def cell_fields(self) -> dict[str, Tensor]:
        """Cell means, without gradients: `stress` (E, 6), `J`, `dissipation_rate`, maybe `phase`."""
        now, *earlier = self._progress.past
        tau = now.time - earlier[0].time if earlier else 1.0
        return cell_fields(self._body, self._before, self._state, tau)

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
        self._progress.audit.warn(self._row(self._progress))

    def _next_time(self) -> float | None:
        # After a resumed run's short last step, the step count is one ahead of the grid.
        step, now = self._progress.step, self._progress.time
        while step > 0 and self.time.at(step) > now * (1 + 1e-12):
            step -= 1
        return self.time.at(step + 1) if step < self.time.steps else None

    def _advance(self, end: float) -> Row:
        """Cover one requested step, in as many parts as it takes. A failure leaves the run as it was."""
        progress, state = self._progress, self._state
        division, iterations = Division(progress.time, end, progress.halvings), self._stepper.iterations()
        while (time := division.next_time()) is not None:
            loads = self._loading.over(progress.time, time)
            try:
                step = self._stepper.solve(state, progress.past, time, loads)
            except StepFailed as failure:
                if division.retry():
                    continue
                raise SolveError(
                    f"step {progress.step + 1} stopped at t = {progress.time:.6g}, though cut to "
                    f"1/{2**division.halvings} of its length: {failure}. Check the loads and conditions there"
                ) from None
            error, progress = self._error(progress, step, time)
            if division.accept(error):
                before, state = state, step.thermal.state(step.theta)
                progress = self._taken(progress, step, time, loads)
            del step  # to free its arrays before the next part makes its own

        progress = replace(progress, step=progress.step + 1, halvings=division.halvings)
        row = self._row(
            progress, (division.parts, *map(operator.sub, self._stepper.iterations(), iterations))
        )
        defect = max(progress.audit.largest_defect, abs(row["energy_defect"].item()))
        self._progress = replace(progress, audit=progress.audit._replace(largest_defect=defect))
        self._before, self._state = before, state
        self._extrapolating = self._extrapolating or warn_of_extrapolation(self._body, state, end)
        return row

    def _taken(self, progress: Progress, step: Solved, time: float, loads: Loads) -> Progress:
        before = Connected(progress.u, progress.theta, progress.branches)
        end, readings = connect(self._stepper, self._outputs, step, before, loads)
        n = len(TOTALS)
        readings = torch.cat([progress.readings[:n] + readings[:n], readings[n:]])
        past = (Moment(time, step.x, step.theta), *progress.past[: _REMEMBERED - 1])
        audit = progress.audit.after(step.thermal)
        return replace(progress, **end._asdict(), readings=readings, past=past, audit=audit)

    def _error(self, progress: Progress, step: Solved, time: float) -> tuple[float, Progress]:
        """The step's estimated error over the tolerance, and the progress with its changes taken in."""
        if self.time.tolerance is None:
            return 0.0, progress
        times, xs, thetas = zip(*progress.past, strict=True)
        start, (moved, warmed) = self._start.past[0], progress.changes
        # Changes within round-off of the body's size and temperature are no measure.
        moved = max(moved, step.x.abs().max().item(), 1e-10 * self._body.mesh.extent)
        warmed = max(
            warmed, (step.theta - start.theta).abs().max().item(), 1e-10 * step.theta.max().item(), 1e-30
        )
        error = max(
            local_error(times, xs, time, step.x, self._loading.displacements.free) / moved,
            local_error(times, thetas, time, step.theta, step.thawed) / warmed,
        )
        return error / self.time.tolerance, replace(progress, changes=(moved, warmed))

    def _row(self, progress: Progress, counts: tuple[int, ...] = (0, 0, 0)) -> Row:
        outputs = self._outputs
        read, start = _named(outputs.names, progress.readings), _named(outputs.names, self._start.readings)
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
            | _named(_COUNTS, torch.tensor(counts, device=self.device))
        )

    def _snapshot(self) -> dict[str, Tensor]:
        """All that `_restore` needs. It copies no field, so it is cheap to take after every step."""
        seconds = torch.tensor(self.stepping_seconds, dtype=torch.float64, device="cpu")
        earlier = name_branches("branches_before", self._before.branches)
        return self._progress.to_tensors() | self._stepper.snapshot() | earlier | {"seconds": seconds}

    @torch.no_grad()
    def _restore(self, saved: Mapping[str, Tensor]) -> None:
        saved = {name: tensor.to(self.device, copy=True) for name, tensor in saved.items()}
        self._progress, self._begun = Progress.from_tensors(saved, self._start), True
        branches = self._progress.branches, named_branches("branches_before", saved, self._start.branches)
        with threads_for(self.problem.mesh.cells.size):
            states = [
                self._body.state(x.view_as(self.displacement), theta, B)
                for (_, x, theta), B in zip(self._progress.past, branches, strict=False)
            ]
            self._stepper.restore(saved, states[0])
        self._state, self._before = states[0], states[-1]
        self.stepping_seconds += saved["seconds"].item()


def _named(names: Sequence[str], values: Tensor) -> Row:
    return dict(zip(names, values.unbind(), strict=True))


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
