"""What a material does in equilibrium. Unlike its energies, these properties can be compared."""

from dataclasses import dataclass

import numpy as np
import torch

from tvtorch.learning.assessment.scores import simulated
from tvtorch.learning.coverage import Span
from tvtorch.materials.material import Material
from tvtorch.materials.strain import Strain
from tvtorch.specimens.programme import planned
from tvtorch.specimens.specimen import Curve

_POINTS = 40
# So long that no viscosity matters.
_FOREVER = 1e15


@dataclass(frozen=True)
class Properties:
    """Curves (x, y) for one mode, whose deformation is a stretch or a shear.

    Attributes:
        stress: Against deformation, at the least and at the greatest temperature.
        heating: Against deformation, in K, for an insulated body that starts midway between them.
        capacity: Against temperature, in J/(m³ K), at the greatest deformation without change of volume.
    """

    stress: list[Curve]
    heating: Curve
    capacity: Curve


def extent(span: Span, mode: str) -> tuple[float, float]:
    """The deformations of mode "uniaxial" or "shear" whose principal stretches stay within `span`."""
    low, high = span["stretch"]
    if mode == "uniaxial":
        return max(low, high**-2), min(high, low**-2)
    stretch = min(high, 1 / low)
    return 1 / stretch - stretch, stretch - 1 / stretch


@torch.no_grad()
def properties(material: Material, span: Span, mode: str) -> Properties:
    """The properties of a material on the CPU, over `span`."""
    (coldest, hottest), ends = span["temperature"], extent(span, mode)
    theta = torch.linspace(coldest, hottest, 2 * _POINTS, dtype=torch.float64, device="cpu")
    F = torch.eye(3, dtype=theta.dtype, device=theta.device)
    if mode == "shear":
        F[0, 1] = ends[1]
    else:
        F *= ends[1] ** F.new_tensor([1, -0.5, -0.5])
    capacity = material.heat_capacity(Strain.from_deformation_gradient(F.expand(len(theta), 3, 3)), theta)
    return Properties(
        [_sweep(material, mode, ends, temperature, "prescribed") for temperature in (coldest, hottest)],
        _sweep(material, mode, ends, (coldest + hottest) / 2, "insulated"),
        (theta.numpy(), capacity.numpy()),
    )


def _sweep(
    material: Material, mode: str, ends: tuple[float, float], temperature: float, thermal: str
) -> Curve:
    """The stress, or if insulated the heating, from the undeformed state out to each of two ends."""
    # The first step hardly deforms. It lets the body settle, and the heating is counted from there.
    time = _FOREVER * np.r_[0, 1e-3, np.arange(1, _POINTS + 1)]
    tests = [
        planned(
            "",
            mode,
            "stretch",
            thermal,
            time=time,
            loading=len(time) - 1,
            axial=end,
            shear=end,
            temperature=temperature,
        )
        for end in ends
    ]
    halves = [
        np.stack(
            [
                test.stretch if test.shear is None else test.shear,
                test.stress if thermal == "prescribed" else test.temperature - test.temperature[1],
            ]
        )[:, 1:]
        for test in simulated(material, tests, "secant", "rows")
    ]
    x, y = np.concatenate([halves[0][:, ::-1], halves[1]], 1)
    return x, y
