"""A learned viscosity."""

import torch
from torch import Tensor

from tvtorch.materials.networks.network import Network, Scales, against, mix, normal, zeros
from tvtorch.materials.parts import Number, Viscosity
from tvtorch.materials.rubber import first_distortion, second_distortion
from tvtorch.materials.strain import Strain
from tvtorch.materials.viscosity import shift_factor

_FEATURES = 5


class ViscosityNetwork(Network, Viscosity):
    """V[A, A] = nu exp(N(C, θ)) |A|², which is positive definite. N sees the invariants of C, and θ.

    Args:
        nu: The general level of the viscosity, in Pa s. By default it is guessed from the data.
        width: The number of hidden units.
    """

    positive = ("nu",)

    def __init__(self, nu: Number | None = None, width: int = 4) -> None:
        super().__init__(width, nu=nu)
        self.prepare(Scales())

    def guess(self, scales: Scales) -> dict[str, float]:
        return {"nu": scales.stress * scales.time / scales.strain / 30}

    def starting_weights(self, generator: torch.Generator) -> dict[str, Tensor]:
        return {
            "hidden": normal(generator, self.width, _FEATURES) / 2,
            "bias": normal(generator, self.width),
            "direct": zeros(1, _FEATURES),
            "output": zeros(1, self.width),
        }

    def forward(self, C: Strain, theta: Tensor) -> Tensor:
        x = torch.stack(torch.broadcast_tensors(*self._features(C, theta)))
        units = 2 * (2 * mix(self.hidden, x) + against(self.bias, x)).sigmoid() - 1
        return self.nu * shift_factor(4 * (mix(self.direct, x) + mix(self.output, units))[0])

    def _features(self, C: Strain, theta: Tensor) -> list[Tensor]:
        """Of order 1 within the data, and slow to grow beyond them."""
        size, centre = self.scales.strain**2, self.scales.temperature
        first, second = (x.clamp_min(0) / size for x in (first_distortion(C), second_distortion(C)))
        return [
            2 * first.log1p(),
            2 * second.log1p(),
            # Creep slows down over decades of time, so small strains need a feature of their own.
            (100 * first).log1p() / 4,
            C.log_J / self.scales.strain,
            2 * (theta - centre) / (theta + centre) / self.scales.spread,
        ]
