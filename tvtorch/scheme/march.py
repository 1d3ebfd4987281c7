"""From one time to a later one, in as many parts as it takes."""

from collections.abc import Callable
from dataclasses import replace

import torch

from tvtorch.errors import SolveError
from tvtorch.materials.checks import check_own_parts
from tvtorch.problem.problem import Problem
from tvtorch.problem.settings import Solver, Time
from tvtorch.problem.signals import signals_of
from tvtorch.scheme.accuracy.loads import LoadResolution
from tvtorch.scheme.accuracy.local_error import LocalError
from tvtorch.scheme.inversion import InversionCheck
from tvtorch.scheme.progress import Progress
from tvtorch.scheme.readings.outputs import TOTALS, Outputs
from tvtorch.scheme.sensitivity import Connected, connect
from tvtorch.scheme.step_control import Division
from tvtorch.scheme.steps.body import Body
from tvtorch.scheme.steps.loading import Loading, Loads
from tvtorch.scheme.steps.stepper import Moment, Solved, StepFailed, Stepper
from tvtorch.solvers.implicit import attach

# Is shown each part that stands: the progress before and after it, its solution and its loads.
Watcher = Callable[[Progress, Progress, Solved, Loads], None]

# How many earlier solutions the starting guess may use.
_REMEMBERED = 8


class March:
    """A problem on a device, with its progress at the `start`."""

    def __init__(self, problem: Problem, time: Time, solver: Solver, device: torch.device) -> None:
        self.body = body = Body(problem, time, solver, device)
        self.loading = Loading(problem, body)
        self.stepper = Stepper(body, self.loading, solver)
        self.outputs = outputs = Outputs(problem, body, self.loading)
        self.signals = list(signals_of(problem, device))
        self._inverts = InversionCheck(body)

        u, theta = torch.zeros_like(body.points), problem.initial_temperature.at(body.points, 0.0).clone()
        for material, site in {block.source: block.site for block in body.blocks}.items():
            check_own_parts(material, theta.mean(), site)
        with torch.no_grad():
            state = body.state(u, theta.detach())
            readings = outputs.read_start(state)
        readings = attach(
            readings, lambda t: (outputs.read_start(body.state(u, t)), lambda g: g), [theta], body.materials
        )
        past = (Moment(0.0, u.flatten(), theta.detach()),)
        self.start = Progress(u, theta, state.branches, readings, past, state, state)

    def cover(
        self, progress: Progress, end: float, watch: Watcher, tolerance: float | None = None
    ) -> Progress:
        """Go on to `end`. Parts are halved where they fail, and where they miss a `tolerance`."""
        resolution = tolerance and LoadResolution(self.signals, progress.time, end, tolerance)
        local_error = tolerance and LocalError(self.stepper, self.start.past[0], tolerance)
        division = Division(progress.time, end, progress.halvings, resolution.corners if resolution else ())
        while (time := division.next_time()) is not None:
            error = resolution.error(progress.time, time) if resolution else 0.0
            if division.refine(error):
                continue
            loads = self.loading.over(progress.time, time)
            try:
                step = self.solve(progress, time, loads)
            except StepFailed as failure:
                if division.retry():
                    continue
                raise SolveError(
                    f"step {progress.step + 1} stopped at t = {progress.time:.6g}, though cut to "
                    f"1/{2**division.halvings} of its length: {failure}. Check the loads and conditions there"
                ) from None
            if local_error:
                own, scales = local_error(progress, step, time, loads, reported=time == end)
                error, progress = max(error, own), replace(progress, scales=scales)
            if not division.refine(error):
                division.accept(error)
                before, progress = progress, self.taken(progress, step, time, loads)
                watch(before, progress, step, loads)
                del before
            del step  # to free its arrays before the next part makes its own
        return replace(progress, halvings=division.halvings)

    def solve(self, progress: Progress, time: float, loads: Loads) -> Solved:
        """One part, or `StepFailed`."""
        step = self.stepper.solve(progress.state, progress.past, time, loads)
        with torch.no_grad():
            if self._inverts(progress.state.u, step.x.view_as(progress.u)):
                raise StepFailed("the body would pass through itself, and come out turned by 180°")
        return step

    def taken(self, progress: Progress, step: Solved, time: float, loads: Loads) -> Progress:
        """The progress after a part that was solved."""
        before = Connected(progress.u, progress.theta, progress.branches)
        end, readings = connect(self.stepper, self.outputs, step, before, loads)
        n = len(TOTALS)
        readings = torch.cat([progress.readings[:n] + readings[:n], readings[n:]])
        past = (Moment(time, step.x, step.theta), *progress.past[: _REMEMBERED - 1])
        states = progress.state, step.thermal.state(step.theta)
        return Progress(*end, readings, past, *states, progress.step, progress.halvings, progress.scales)
