"""The part as its drive sees it: one loop of force against displacement, a stiffness and a loss angle."""

import math

import torch
from torch import Tensor


def hysteresis_loop(moves: Tensor, forces: Tensor) -> Tensor:
    """One displacement and one force (steps, 2) for all the `moves` and external `forces` (steps, n).

    Each of the n counts by the work that its oscillation does. So a side that is moved rigidly gives its own
    displacement and its total reaction, and a loaded one its total load and a mean displacement.
    """
    u, f = _first_harmonic(moves), _first_harmonic(forces)
    work = u.norm(dim=0) * f.norm(dim=0)
    if not work.sum() > 0:
        return moves.new_zeros(len(moves), 2)
    # The shape of the drive: its part that is in phase with the leading point, scaled to about 1.
    shape = u[:, work.argmax()] @ u
    weights = f.norm(dim=0) * shape
    shape = shape * (weights.abs().sum() / weights.dot(shape))
    return torch.stack([moves @ weights / weights.dot(shape), forces @ shape], 1)


def stiffness_and_angle(loop: Tensor) -> Tensor:
    """The ratio of the first harmonics of force and displacement, and the lead of the force in degrees."""
    u, f = _first_harmonic(loop).T
    lead = torch.atan2(u[1] * f[0] - u[0] * f[1], u.dot(f))
    return torch.stack([(f.norm() / u.norm()).nan_to_num(0, 0), lead.rad2deg()])


def _first_harmonic(values: Tensor) -> Tensor:
    """The coefficients (2, n) of the cosine and the sine."""
    angles = torch.arange(len(values), dtype=values.dtype, device=values.device) * (2 * math.pi / len(values))
    return torch.stack([angles.cos(), angles.sin()]) @ values * (2 / len(values))
