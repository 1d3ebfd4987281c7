"""One step of the staggered scheme: the mechanical minimisation, then the thermal one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from tvtorch.fem.places import format_point
from tvtorch.problem.settings import Solver
from tvtorch.scheme.steps.body import Body, State, named_branches
from tvtorch.scheme.steps.loaded import LoadedStep
from tvtorch.scheme.steps.loading import Loading, Loads
from tvtorch.scheme.steps.penalties import first_penalty, raised_penalties
from tvtorch.scheme.steps.predictor import carried_along, extrapolate
from tvtorch.scheme.steps.thermal import Heating, ThermalStep
from tvtorch.solvers.line_search import Point
from tvtorch.solvers.linear.multigrid import REDUCTION
from tvtorch.solvers.linear.sparsity import Sparsity
from tvtorch.solvers.linear.tangent import Tangent
from tvtorch.solvers.minimiser import Minimiser, NotConverged


class Moment(NamedTuple):
    """A solution: `x` (N·d,) is the flattened displacement, and `theta` (N,) the temperature."""

    time: float
    x: Tensor
    theta: Tensor


class StepFailed(ArithmeticError):
    """Says which half of the step failed, where and why."""


@dataclass(frozen=True)
class Solved:
    """The two halves of a step and their solutions. `thawed` (N,) marks the temperatures that were free."""

    mechanical: LoadedStep
    thermal: ThermalStep
    x: Tensor
    theta: Tensor
    thawed: Tensor


class Stepper:
    def __init__(self, body: Body, loading: Loading, solver: Solver) -> None:
        self.body, self.loading = body, loading
        points, device = body.mesh.points, body.points.device
        mechanical = Sparsity(body.mechanical_pattern.graph, points, points.shape[1], device)
        thermal = Sparsity(body.thermal_pattern.graph, points, 1, device)
        tolerance = solver._tolerance_for(mechanical.size + thermal.size)
        # Rough solves would put other points in contact at each iteration.
        reduction = 0.01 if loading.contacts else REDUCTION
        self.mechanics = Minimiser(Tangent(mechanical, solver.linear, reduction), solver.method, tolerance)
        self.heat = Minimiser(Tangent(thermal, solver.linear), "newton", tolerance)
        self.penalties = (0.0,) * len(loading.contacts)  # in Pa/m, chosen in the first step
        self._steps = 0  # that were tried

    def iterations(self) -> tuple[int, int]:
        """The mechanical and the thermal ones so far."""
        return self.mechanics.iterations, self.heat.iterations

    @torch.no_grad()
    def solve(self, before: State, past: Sequence[Moment], time: float, loads: Loads) -> Solved:
        """The step from `before`, which is `past[0]`, to `time`."""
        tau = time - past[0].time
        self._count_step()
        for minimiser in (self.mechanics, self.heat):
            if minimiser.origin and not 0.6 < tau / minimiser.origin["tau"].item() < 1.7:
                minimiser.origin = {}
        loads = Loads.of([tensor.detach() for tensor in loads.tensors()])
        mechanical = LoadedStep(self.body, before, tau, self.loading, loads, self.penalties)
        if not all(self.penalties):
            mechanical.penalise([first_penalty(mechanical)] * len(self.penalties))
        try:
            x = self._solve_mechanics(mechanical, past, time, loads.u)
            x = self._tighten_contact(mechanical, x, past[0])
        except NotConverged as failure:
            raise StepFailed(self._explain(mechanical, failure)) from None
        self.penalties = mechanical.penalties
        thermal = ThermalStep(
            self.body, before, tau, x.view_as(before.u), mechanical.deformations(x), loads.heating
        )
        try:
            return Solved(mechanical, thermal, x, *self._solve_heat(thermal, past, time, loads.theta))
        except NotConverged as failure:
            raise StepFailed(f"in the thermal step {failure}{self._place(failure.point)}") from None

    def _count_step(self) -> None:
        """Divided steps and cycles may make a run long enough for compiling to pay after all."""
        self._steps, was_compiled = self._steps + 1, self.body.run.enabled
        self.body.run.expect(self._steps)
        if self.body.run.enabled != was_compiled:  # A resumed run would round these Hessians otherwise.
            self.mechanics.origin, self.heat.origin = {}, {}

    def _solve_mechanics(
        self, step: LoadedStep, past: Sequence[Moment], time: float, target: Tensor
    ) -> Tensor:
        """Bring the held nodes to their `target` without turning a cell inside out, and then minimise."""
        free = self.loading.displacements.free
        earlier = carried_along(self.body.points, [moment.x for moment in past], free, target)
        x = extrapolate([moment.time for moment in past], earlier, time)
        if self.loading.loose:  # A piece that has been pushed does not coast on.
            x = earlier[0] + step.without_sliding(x, x - earlier[0], torch.zeros_like(step.force))
        guess: Tensor | None = x
        # Held nodes that move by a small part of a cell need not take their neighbours along.
        small = self.body.cell_size[:, None] / 100
        for _ in range(50):
            move = (target - x) * ~free
            if (size := (move.view_as(step.force).abs() / small).max().item()) <= 1:
                if step.smallest_J(start := torch.where(free, x, target) if size else x) > 0:
                    return self.mechanics.minimise(step, start, free, earlier[0]).x
            elif step.smallest_J(x) > 0:
                x = self._follow(step, x, target, earlier[0], x is guess and len(past) > 1)
                continue
            if x is not guess:
                break
            # The guess was too bold, so start once more from the last solution.
            x, guess = earlier[0], None
        raise NotConverged("the prescribed displacements turn cells inside out", Point(x, *step.evaluate(x)))

    def _follow(self, step: LoadedStep, x: Tensor, target: Tensor, anchor: Tensor, is_guess: bool) -> Tensor:
        """Take the held nodes as far towards their `target` as the cells allow."""
        free, least = self.loading.displacements.free, step.smallest_J(x) / 4
        change = self.mechanics.follow(step, x, free, (target - x) * ~free, is_guess and not step.penalties)
        for halvings in range(12):
            moved = x.add(change, alpha=0.5**halvings) if halvings else torch.where(free, x + change, target)
            if step.smallest_J(moved) > least:
                return self.mechanics.minimise(step, moved, free, anchor).x if halvings else moved
        raise NotConverged("the prescribed displacements turn cells inside out", Point(x, *step.evaluate(x)))

    def _tighten_contact(self, step: LoadedStep, x: Tensor, start: Moment) -> Tensor:
        """Solve again with higher penalties, until no obstacle overlaps the body by much."""
        for _ in range(12):
            if (penalties := raised_penalties(step, x)) == step.penalties:
                break
            step.penalise(penalties)
            self.mechanics.origin = {}
            x = self.mechanics.minimise(step, x, self.loading.displacements.free, start.x).x
        else:
            raise NotConverged("an obstacle overlaps nodes that are held", Point(x, *step.evaluate(x)))
        for (surface, u, _), shift in zip(step.contacts(x), self.loading.shifts(start.time), strict=True):
            if surface.is_crossed(step.before.u - shift, u):
                raise NotConverged("an obstacle passes through the body", Point(x, *step.evaluate(x)))
        return x

    def _solve_heat(
        self, step: ThermalStep, past: Sequence[Moment], time: float, target: Tensor
    ) -> tuple[Tensor, Tensor]:
        free = thawed = self.loading.temperatures.free
        theta = extrapolate([moment.time for moment in past], [moment.theta for moment in past], time)
        theta = theta.maximum(past[0].theta / 2)
        for sweep in range(50):
            point = self.heat.minimise(step, torch.where(thawed, theta, target), thawed, past[0].theta)
            theta = point.x
            # Nodes that fall below zero are held at zero, until the heat that reaches them lifts them.
            frozen = torch.where(thawed, theta < 0, free & (step.evaluate(theta)[1] >= 0))
            if sweep >= 20:  # From here the frozen set only grows, so that it cannot cycle.
                frozen |= free & ~thawed
            if torch.equal(free & ~frozen, thawed):
                return theta, thawed
            thawed = free & ~frozen
        raise NotConverged("the nodes at absolute zero do not settle", point)

    def _explain(self, step: LoadedStep, failure: NotConverged) -> str:
        J = torch.cat([deformation.J.flatten() for deformation in step.deformations(failure.point.x)])
        largest = failure.point.x.abs().max() / self.body.mesh.extent
        hints = (
            (
                step.follower,
                ". The pressure may have passed the greatest that the body can bear, beyond which it "
                "balloons or collapses",
            ),
            (
                self.loading.loose,
                ". Only obstacles hold the body, and they cannot resist a load along them or away from them",
            ),
        )
        return (
            f"in the mechanical step {failure}{self._place(failure.point)}. J ranges from {J.min():.3g} to "
            f"{J.max():.3g}, and displacements reach {largest:.3g} times the size of the body"
        ) + "".join(hint for applies, hint in hints if applies)

    def _place(self, point: Point) -> str:
        residual = point.gradient.nan_to_num(float("inf")).view(len(self.body.points), -1).abs().amax(1)
        return f", with the largest residual at {format_point(self.body.mesh.points[int(residual.argmax())])}"

    def nodal_fields(self, u: Tensor, time: float) -> dict[str, Tensor]:
        """The `contact_pressure` (N,) in Pa of a solution, if there are obstacles."""
        obstacles = zip(self.loading.contacts, self.loading.shifts(time), self.penalties, strict=True)
        pressures = [surface.pressure(u - shift, shift, penalty) for surface, shift, penalty in obstacles]
        return {"contact_pressure": torch.stack(pressures).sum(0)} if pressures else {}

    def snapshot(self) -> dict[str, Tensor]:
        """Where each Hessian was taken and how it has served, so that a resumed run iterates alike."""
        saved = {"steps_tried": torch.tensor(self._steps, device="cpu")}
        if self.penalties:
            saved["penalties"] = torch.tensor(self.penalties, dtype=torch.float64, device="cpu")
        for name, minimiser in (("mechanics", self.mechanics), ("heat", self.heat)):
            saved |= {f"{name}.{key}": tensor for key, tensor in minimiser.snapshot().items()}
        return saved

    @torch.no_grad()
    def restore(self, saved: Mapping[str, Tensor], now: State) -> None:
        self._steps = int(saved.get("steps_tried", 0))
        self.body.run.expect(self._steps)
        if self.penalties:
            self.penalties = tuple(saved["penalties"].tolist())
        for name, minimiser in (("mechanics", self.mechanics), ("heat", self.heat)):
            at = {
                key.partition(".")[2]: tensor for key, tensor in saved.items() if key.startswith(f"{name}.")
            }
            if "x" not in at:
                minimiser.restore(at, None)
                continue
            # The thermal Hessian does not depend on the branches, so any will do.
            B = named_branches("branches", at, now.branches) if minimiser is self.mechanics else now.branches
            start = self.body, self.body.state(at["u_before"], at["theta_before"], B), at["tau"].item()
            if minimiser is self.mechanics:
                stored = {name: at[name] for name in ("force", "pressures", "shifts") if name in at}
                loads = self.loading.over(0, start[2])._replace(**stored)  # type: ignore[arg-type]
                penalties = at["penalties"].tolist() if self.penalties else ()
                minimiser.restore(at, LoadedStep(*start, self.loading, loads, penalties))
            else:
                heating = Heating(*(at.get(field, now.theta[:0]) for field in Heating._fields))
                minimiser.restore(at, ThermalStep(*start, at["u"], self.body.deform(at["u"]), heating))
