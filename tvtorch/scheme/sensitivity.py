"""Gradients through a solved step, by implicit differentiation of its two halves."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from tvtorch.scheme.readings.outputs import Outputs
from tvtorch.scheme.steps.body import State
from tvtorch.scheme.steps.loading import Loads
from tvtorch.scheme.steps.mechanical import MechanicalStep
from tvtorch.scheme.steps.stepper import Solved, Stepper
from tvtorch.scheme.steps.thermal import Heating, ThermalStep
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
    counts = len(start), len(start) + len(Heating._fields)

    def unpacked(inputs: Sequence[Tensor]) -> tuple[State, Loads]:
        (u0, theta0, *B), heating = inputs[: counts[0]], Heating(*inputs[counts[0] : counts[1]])
        held_u, held_theta, *others = inputs[counts[1] :]
        return body.state(u0, theta0, B), Loads(held_u, held_theta, others[0], heating)

    def mechanics(*inputs: Tensor) -> Linearised:
        state, acting = unpacked(inputs)
        objective = MechanicalStep(body, state, tau, acting.force)
        return _root(stepper.mechanics, objective, torch.where(free, x_found, acting.u), free)

    def heat(u: Tensor, *inputs: Tensor) -> Linearised:
        state, acting = unpacked(inputs)
        objective = ThermalStep(body, state, tau, u, body.deform(u), acting.heating)
        return _root(stepper.heat, objective, torch.where(thawed, theta_found, acting.theta), thawed)

    def results(u: Tensor, theta: Tensor, *inputs: Tensor) -> Linearised:
        (state, acting), x = unpacked(inputs), u.flatten()
        mechanical = MechanicalStep(body, state, tau, acting.force)
        thermal = ThermalStep(body, state, tau, u, mechanical.deformations(x), acting.heating)
        read = outputs.read(Solved(mechanical, thermal, x, theta, thawed))
        return _joined(read, thermal.branches), lambda gradient: gradient

    inputs = *start, *loads.heating, loads.u, loads.theta, loads.force
    x = attach(step.x, mechanics, inputs, body.materials)
    u = torch.where(free, x, loads.u).view_as(before.u)
    theta = torch.where(thawed, attach(step.theta, heat, (u, *inputs), body.materials), loads.theta)
    with torch.no_grad():
        read, branches = outputs.read(step), step.thermal.branches
    if theta.requires_grad:
        joined = attach(_joined(read, branches), results, (u, theta, *inputs), body.materials)
        read, *pieces = joined.split([len(read), *(B.numel() for B in branches)])
        # A copy, or each row of the history would keep the branches of its step.
        read, branches = read.clone(), [piece.view_as(B) for piece, B in zip(pieces, branches, strict=True)]
    return Connected(u, theta, branches), read


def _joined(readings: Tensor, branches: Sequence[Tensor]) -> Tensor:
    return torch.cat([readings, *(B.flatten() for B in branches)])


def _root(minimiser: Minimiser, objective: Objective, x: Tensor, free: Tensor) -> Linearised:
    def adjoint(gradient: Tensor) -> Tensor:
        return -minimiser.tangent.solve_exactly(
            objective.hessian(x), free, objective.modes(x), gradient * free
        )

    return objective.evaluate(x)[1] * free, adjoint
