"""Gradients through a solved step, by implicit differentiation of its two halves."""

from collections.abc import Callable

import torch
from torch import Tensor

from tvtorch.scheme.readings.outputs import Outputs
from tvtorch.scheme.steps.loading import Loads
from tvtorch.scheme.steps.mechanical import MechanicalStep
from tvtorch.scheme.steps.stepper import Solved, Stepper
from tvtorch.scheme.steps.thermal import Heating, ThermalStep
from tvtorch.solvers.implicit import attach
from tvtorch.solvers.minimiser import Minimiser, Objective

Linearised = tuple[Tensor, Callable[[Tensor], Tensor]]


def connect(
    stepper: Stepper, outputs: Outputs, step: Solved, u_before: Tensor, theta_before: Tensor, loads: Loads
) -> tuple[Tensor, Tensor, Tensor]:
    """The step's u (N, d), θ (N,) and readings, differentiable by the materials, the loads and the start."""
    # The recipes below outlive the step, so they must not hold its Gauss-point arrays.
    body, tau, thawed, x_found, theta_found = stepper.body, step.thermal.tau, step.thawed, step.x, step.theta
    free = stepper.loading.displacements.free

    def mechanics(u0: Tensor, theta0: Tensor, held: Tensor, force: Tensor) -> Linearised:
        objective = MechanicalStep(body, body.state(u0, theta0), tau, force)
        return _root(stepper.mechanics, objective, torch.where(free, x_found, held), free)

    def heat(u0: Tensor, theta0: Tensor, u: Tensor, held: Tensor, *heating: Tensor) -> Linearised:
        objective = ThermalStep(body, body.state(u0, theta0), tau, u, body.deform(u), Heating(*heating))
        return _root(stepper.heat, objective, torch.where(thawed, theta_found, held), thawed)

    def readings(
        u0: Tensor, theta0: Tensor, u: Tensor, theta: Tensor, force: Tensor, *heating: Tensor
    ) -> Linearised:
        before, x = body.state(u0, theta0), u.flatten()
        mechanical = MechanicalStep(body, before, tau, force)
        thermal = ThermalStep(body, before, tau, u, mechanical.deformations(x), Heating(*heating))
        return outputs.read(Solved(mechanical, thermal, x, theta, thawed)), lambda gradient: gradient

    start = u_before, theta_before
    x = attach(step.x, mechanics, (*start, loads.u, loads.force), body.materials)
    u = torch.where(free, x, loads.u).view_as(u_before)
    theta = attach(step.theta, heat, (*start, u, loads.theta, *loads.heating), body.materials)
    theta = torch.where(thawed, theta, loads.theta)
    with torch.no_grad():
        read = outputs.read(step)
    return u, theta, attach(read, readings, (*start, u, theta, loads.force, *loads.heating), body.materials)


def _root(minimiser: Minimiser, objective: Objective, x: Tensor, free: Tensor) -> Linearised:
    def adjoint(gradient: Tensor) -> Tensor:
        return -minimiser.tangent.solve_exactly(
            objective.hessian(x), free, objective.modes(x), gradient * free
        )

    return objective.evaluate(x)[1] * free, adjoint
