"""Gradients through a solved step, by implicit differentiation of its two halves."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from tvtorch.fem.algebra import joined, split_like
from tvtorch.scheme.readings.outputs import Outputs
from tvtorch.scheme.steps.body import State
from tvtorch.scheme.steps.loaded import LoadedStep
from tvtorch.scheme.steps.loading import Loads
from tvtorch.scheme.steps.stepper import Solved, Stepper
from tvtorch.scheme.steps.thermal import ThermalStep
from tvtorch.solvers.implicit import attach
from tvtorch.solvers.minimiser import Minimiser, Objective

Linearised = tuple[Tensor, Callable[[Tensor], Tensor]]


class Connected(NamedTuple):
    """A state's `u` (N, d), `theta` (N,) and `branches`, with their gradients."""

    u: Tensor
    theta: Tensor
    branches: Sequence[Tensor]


def connect(
    stepper: Stepper, outputs: Outputs, step: Solved, before: Connected, loads: Loads
) -> tuple[Connected, Tensor]:
    """The step's end and its readings, differentiable by the materials, the loads and the start."""
    # The recipes below outlive the step, so they must not hold its Gauss-point arrays.
    body, tau, thawed, x_found, theta_found = stepper.body, step.thermal.tau, step.thawed, step.x, step.theta
    free, start = stepper.loading.displacements.free, (before.u, before.theta, *before.branches)
    count, loading, penalties = len(start), stepper.loading, step.mechanical.penalties

    def unpacked(inputs: Sequence[Tensor]) -> tuple[State, Loads]:
        u0, theta0, *B = inputs[:count]
        return body.state(u0, theta0, B), Loads.of(inputs[count:])

    def mechanics(*inputs: Tensor) -> Linearised:
        state, acting = unpacked(inputs)
        objective = LoadedStep(body, state, tau, loading, acting, penalties)
        return _root(stepper.mechanics, objective, torch.where(free, x_found, acting.u), free)

    def heat(u: Tensor, *inputs: Tensor) -> Linearised:
        state, acting = unpacked(inputs)
        objective = ThermalStep(body, state, tau, u, body.deform(u), acting.heating)
        return _root(stepper.heat, objective, torch.where(thawed, theta_found, acting.theta), thawed)

    def results(u: Tensor, theta: Tensor, *inputs: Tensor) -> Linearised:
        (state, acting), x = unpacked(inputs), u.flatten()
        mechanical = LoadedStep(body, state, tau, loading, acting, penalties)
        thermal = ThermalStep(body, state, tau, u, mechanical.deformations(x), acting.heating)
        read = outputs.read(Solved(mechanical, thermal, x, theta, thawed))
        return joined([read, *thermal.branches], read), lambda gradient: gradient

    inputs = *start, *loads.tensors()
    x = attach(step.x, mechanics, inputs, body.materials)
    u = torch.where(free, x, loads.u).view_as(before.u)
    theta = torch.where(thawed, attach(step.theta, heat, (u, *inputs), body.materials), loads.theta)
    with torch.no_grad():
        read, branches = outputs.read(step), step.thermal.branches
    if theta.requires_grad:
        whole = attach(joined([read, *branches], read), results, (u, theta, *inputs), body.materials)
        read, *branches = split_like(whole, [read, *branches])
    return Connected(u, theta, branches), read


def _root(minimiser: Minimiser, objective: Objective, x: Tensor, free: Tensor) -> Linearised:
    def adjoint(gradient: Tensor) -> Tensor:
        return -minimiser.solve_adjoint(objective, x, free, gradient * free)

    return objective.evaluate(x)[1] * free, adjoint
