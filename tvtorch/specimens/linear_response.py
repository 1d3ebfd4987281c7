"""What a material does at small strain, exactly and with no steps in time.

The material is linearised about its undeformed state at the temperature of each row, which is held.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from tvtorch.autodiff import partials, variable
from tvtorch.materials.branches import at_rest, per_branch
from tvtorch.materials.material import Material
from tvtorch.materials.strain import FULL, Strain
from tvtorch.specimens.small_strain import RESPONSES, SmallStrainTest

# Of Talbot's contour. With this many, the inverse Laplace transform is exact to about 1e-13.
_NODES = 24


@dataclass(frozen=True, eq=False)
class SmallStrainBatch:
    """The rows of small-strain tests, end to end.

    Attributes:
        temperature: (rows,) in K.
        time: (rows,) in s: the time of the row, or 1/ω.
        uniaxial: (rows,) whether moduli are E, not G.
        measured: (rows, 4) which of `RESPONSES` the row has.
        record: (rows, 4) their values, and else 1.
    """

    temperature: Tensor
    time: Tensor
    uniaxial: Tensor
    measured: Tensor
    record: Tensor

    @classmethod
    def of(cls, tests: Sequence[SmallStrainTest], device: torch.device) -> "SmallStrainBatch":
        columns = zip(*map(_columns, tests), strict=True)
        return cls(*(torch.from_numpy(np.concatenate(column)).to(device) for column in columns))


def time_scale(test: SmallStrainTest) -> np.ndarray:
    """(rows,) the time that each row probes, in s."""
    return np.asarray(test.time) if test.frequency is None else 1 / (2 * math.pi * test.frequency)


def linear_response(material: Material, batch: SmallStrainBatch) -> Tensor:
    """(rows, 4) the `RESPONSES` that the rows have, and else 1. It can be differentiated."""
    stiffness = _Stiffness(material, batch)
    responses = [torch.ones_like(batch.time)] * 4
    if batch.measured[:, :2].any():
        (modulus,) = stiffness(1j / batch.time[None])
        responses[:2] = modulus.real, modulus.imag
    if batch.measured[:, 2:].any():
        nodes, weights = _talbot(batch.time)
        transform = stiffness(nodes / batch.time)
        responses[2:] = (weights / transform).imag.sum(0), (weights * transform).imag.sum(0)
    return torch.stack(responses, 1).where(batch.measured, 1)


class _Stiffness:
    """Stress over strain for a strain that varies as e^st.

    The strain has two coordinates: a distortion, which is a shear or a stretch at constant volume, and
    a dilatation. In a uniaxial test both are logarithmic, and the stress works on their sum.
    """

    def __init__(self, material: Material, batch: SmallStrainBatch) -> None:
        self.uniaxial, theta = batch.uniaxial, batch.temperature
        keep, zero = torch.is_grad_enabled(), torch.zeros_like(theta)
        rest = _strain(self.uniaxial, zero, zero)
        with torch.enable_grad():
            coordinates = [variable(zero), variable(zero)]
            C = _strain(self.uniaxial, *coordinates)
            change = [new - old for new, old in zip(C.components, rest.components, strict=True)]
            energies = material.free_energy(C, theta), material.dissipation(rest, theta)(change) / 2
            self.elastic, self.viscous = (_hessian(energy, coordinates, keep) for energy in energies)
        self.moduli = self.times = zero[None][:0]
        if material.relaxation is not None:
            B = Strain(at_rest(material.relaxation, rest).unbind(), rest.pairs)
            self.times = material.relaxation(rest, B, theta)
            self.moduli = per_branch(material.relaxation.moduli, B[0, 0]) * (1 + 2 * self.uniaxial)

    def __call__(self, s: Tensor) -> Tensor:
        """At the complex rates `s` (any, rows)."""
        distortion, cross, dilatation = (k + s * v for k, v in zip(self.elastic, self.viscous, strict=True))
        lag = s[:, None] * self.times
        distortion = distortion + (self.moduli * (lag / (1 + lag))).sum(1)
        # A shear leaves the volume alone, and the 1 only keeps its unused quotient finite.
        across = (distortion + dilatation - 2 * cross).where(self.uniaxial, 1)
        return ((distortion * dilatation - cross * cross) / across).where(self.uniaxial, distortion)


def _strain(uniaxial: Tensor, distortion: Tensor, dilatation: Tensor) -> Strain:
    stretch, shear = distortion * uniaxial, distortion * ~uniaxial
    along, across = (2 * (dilatation + stretch)).exp(), (2 * dilatation - stretch).exp()
    return Strain((along, across + shear * shear, across, shear), FULL[:4])


def _hessian(energy: Tensor, coordinates: Sequence[Tensor], keep: bool) -> list[Tensor]:
    """Its three distinct entries (rows,)."""
    first, second = (
        partials(slope, coordinates, keep=True) for slope in partials(energy, coordinates, keep=True)
    )
    return [entry if keep else entry.detach() for entry in (*first, second[1])]


def _talbot(like: Tensor) -> tuple[Tensor, Tensor]:
    """Nodes z and weights w (nodes, 1), with which Σ Im(w F(z/t)) is the inverse transform of F(s)/s.

    The contour is that of Trefethen, Weideman and Schmelzer (2006). Its lower half mirrors the upper.
    """
    angle = (np.arange(_NODES // 2) + 0.5) * 2 * math.pi / _NODES
    turn = 0.6407 * angle
    z = _NODES * (0.5017 * angle / np.tan(turn) - 0.6122 + 0.2645j * angle)
    slope = 0.5017 * (1 / np.tan(turn) - turn / np.sin(turn) ** 2) + 0.2645j
    nodes, weights = torch.from_numpy(np.array([z, 2 * np.exp(z) * slope / z])[..., None]).to(like.device)
    return nodes, weights


def _columns(test: SmallStrainTest) -> tuple[np.ndarray, ...]:
    rows, responses = len(test.temperature), test.responses()
    return (
        test.temperature,
        time_scale(test),
        np.full(rows, test.mode == "uniaxial"),
        np.tile([name in responses for name in RESPONSES], (rows, 1)),
        np.column_stack([responses.get(name, np.ones(rows)) for name in RESPONSES]),
    )
