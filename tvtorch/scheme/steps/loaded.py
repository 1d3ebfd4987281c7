"""The mechanical step under all its loads: dead ones, pressures and obstacles."""

from collections.abc import Iterator, Mapping, Sequence

import torch
from torch import Tensor

from tvtorch.scheme.steps.body import Body, State
from tvtorch.scheme.steps.contact import ContactSurface
from tvtorch.scheme.steps.loading import Loading, Loads
from tvtorch.scheme.steps.mechanical import MechanicalStep
from tvtorch.scheme.steps.pressure import Pressures
from tvtorch.solvers.line_search import Point
from tvtorch.solvers.minimiser import NotConverged

# A loose piece has run away when it moves this many times as far as it and the obstacles reach, in one step.
_RUNAWAY = 100


class LoadedStep(MechanicalStep):
    """The value leaves out the pressures, the `follower`. Each obstacle has one of the `penalties`."""

    def __init__(
        self,
        body: Body,
        before: State,
        tau: float,
        loading: Loading,
        loads: Loads,
        penalties: Sequence[float],
    ) -> None:
        super().__init__(body, before, tau, loads.force)
        self._loading, self._pressures, self.shifts = loading, loads.pressures, loads.shifts
        self.follower = (
            Pressures(loading.pressed, loads.pressures, body.mesh.dimension) if loading.pressed else None
        )
        self.penalties = tuple(penalties)
        self._with_surfaces: tuple[Tensor, Tensor, Tensor] | None = None

    def penalise(self, penalties: Sequence[float]) -> None:
        self.penalties, self._with_surfaces = tuple(penalties), None

    def contacts(self, x: Tensor) -> Iterator[tuple[ContactSurface, Tensor, float]]:
        """Each obstacle's surface, the displacement (N, d) as seen from it, and its penalty."""
        for surface, shift, penalty in zip(self._loading.contacts, self.shifts, self.penalties, strict=True):
            yield surface, x.view_as(self.force) - shift, penalty

    def evaluate(self, x: Tensor) -> tuple[Tensor, Tensor]:
        if self._with_surfaces is None or self._with_surfaces[0] is not x:
            value, gradient = super().evaluate(x)
            if self.follower:
                gradient = gradient + self.follower.gradient(x)
            for surface, u, penalty in self.contacts(x):
                energy, forces = surface.forces(u, penalty)
                value, gradient = value + energy.detach(), gradient - forces.flatten()
            self._with_surfaces = x, value, gradient
        return self._with_surfaces[1:]

    def applied(self, x: Tensor) -> Tensor:
        """The forces (N·d,) of all loads and obstacles."""
        if not (self.follower or self.penalties):
            return self.force.flatten()
        return self.force.flatten() + super().evaluate(x)[1] - self.evaluate(x)[1]

    def hessian(self, x: Tensor, earlier: Tensor | None = None, rough: bool = False) -> Tensor:
        values = super().hessian(x, earlier, rough)
        if self._loading.loose:
            self._loading.loose.add_springs(values)
        if self.follower:
            self.follower.add_stiffness(x, values)
        for surface, u, penalty in self.contacts(x):
            surface.add_stiffness(u, penalty, values)
        return values

    def steer(self, x: Tensor, direction: Tensor) -> Tensor:
        """The `direction` without idle sliding. Raises `NotConverged` if `x` shows that nothing holds on."""
        if self.follower or self._loading.loose:
            reach = self.body.mesh.extent + self.before.u.abs().max() + self.shifts.abs().sum()
            if (x - self.before.u.flatten()).abs().max() > (_RUNAWAY if self._loading.loose else 1) * reach:
                raise NotConverged("the body runs away", Point(x, *self.evaluate(x)))
        if not self._loading.loose:
            return direction
        load = self.force - self.follower.gradient(x).view_as(self.force) if self.follower else self.force
        return self.without_sliding(x, direction, load)

    def without_sliding(self, x: Tensor, change: Tensor, load: Tensor) -> Tensor:
        if not self._loading.loose:
            return change
        contacts = [(surface, u) for surface, u, _ in self.contacts(x)]
        return self._loading.loose.steady(change.view_as(load), x.view_as(load), load, contacts).flatten()

    def stale(self, origin: Mapping[str, Tensor], x: Tensor) -> bool:
        """Whether other points are in contact than where the Hessian was taken, or other penalties hold."""
        if not self.penalties:
            return False
        if tuple(origin["penalties"].tolist()) != self.penalties:
            return True
        then = origin["x"].view_as(self.force)
        return any(
            not torch.equal(surface.active(u), surface.active(then - shift))
            for (surface, u, _), shift in zip(self.contacts(x), origin["shifts"], strict=True)
        )

    def describe(self) -> dict[str, Tensor]:
        penalties = torch.tensor(self.penalties, dtype=torch.float64, device="cpu")
        surfaces = {"pressures": self._pressures, "shifts": self.shifts, "penalties": penalties}
        return super().describe() | {name: tensor for name, tensor in surfaces.items() if tensor.numel()}
