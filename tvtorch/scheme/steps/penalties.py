"""Choosing the stiffness of contact: soft at first, and then just stiff enough for a negligible overlap."""

import math

import torch
from torch import Tensor

from tvtorch.scheme.steps.loaded import LoadedStep
from tvtorch.scheme.steps.mechanical import MechanicalStep

# The first penalty, in shear moduli over the size of the body.
_FIRST = 256.0
# The overlap may be this share of the motion so far, and half as much of the body's size or the travel.
_OVERLAP = 1e-3
# Newton's method finds the points in contact quickly from the solution for a penalty this much lower.
_LARGEST_FACTOR = 16.0
_SHEAR = 0.1


def first_penalty(step: MechanicalStep) -> float:
    """In Pa/m, from the work of a simple shear. A power of 2, so small changes of the material keep it."""
    body, shear = step.body, torch.zeros_like(step.force)
    shear[:, 1] = _SHEAR * body.points[:, 0]
    forth, back = (MechanicalStep.evaluate(step, u.flatten())[1] for u in (shear, -shear))
    volume = sum(block.cells.weights.sum() for block in body.blocks)
    modulus = ((forth - back).dot(shear.flatten()) / (2 * _SHEAR**2 * volume)).abs().item()
    return _power_of_2(_FIRST * (modulus if 0 < modulus < math.inf else 1.0) / body.mesh.extent)


def raised_penalties(step: LoadedStep, x: Tensor) -> tuple[float, ...]:
    """The penalties to solve with next, after the solution `x`. They stay if it is good enough."""
    size, penalties = step.body.mesh.extent, []
    for (surface, u, penalty), shift in zip(step.contacts(x), step.shifts, strict=True):
        travel = shift.norm().item()
        allowed = _OVERLAP * min(max(travel, size) / 2, max(travel, x.abs().max().item(), 1e-6 * size))
        excess = surface.deepest(u) / allowed
        penalties.append(penalty * min(_power_of_2(2 * excess), _LARGEST_FACTOR) if excess > 1 else penalty)
    return tuple(penalties)


def _power_of_2(number: float) -> float:
    return 2.0 ** round(math.log2(number))
