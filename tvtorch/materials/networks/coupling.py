"""A learned coupling of strain and temperature."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from tvtorch.errors import InputError
from tvtorch.materials.constants import CAPACITY
from tvtorch.materials.elastic import TwoWell, dilatation
from tvtorch.materials.networks.network import Network, Scales, against, mix, normal, scaled, zeros
from tvtorch.materials.networks.spline import CapacitySpline
from tvtorch.materials.parts import Coupling, Elastic, Number
from tvtorch.materials.rubber import first_distortion, second_distortion
from tvtorch.materials.strain import Strain

# Material files depend on these numbers.
_KNOTS = 15
_CURVED = 2
_REACH = 1.4
_BUDGET = 0.99

_SMOOTH, _SHARP = 0.1, 1e-7


class CouplingNetwork(Network, Coupling):
    """ψ = g₀(C) + (θ − θ₀) g₁(C) + a₂(θ) g₂(C) + a₃(θ) g₃(C) + h(θ).

    The g are the outputs of one network in the invariants of C; the a and h are splines. The heat
    capacity is −θ (h″ + a₂″ g₂ + a₃″ g₃). It is positive because −θ h″ is, and because g₂ and g₃
    level off before they could outweigh it.

    Args:
        c: The general level of the heat capacity, in J/(m³ K). By default it is guessed from the data.
        width: The number of hidden units.
        anisotropic: Also use C₁₁, C₂₂ and C₁₂, the components that the test modes can probe.
        rounding: An anisotropic network also sees |C₁₂|, with its corner rounded over this share of
            the data's strain. By default it is 0.1, but 1e-7 beside `TwoWell`, whose ridge it must match.
        density, specific_heat: In place of c, which is their product.
    """

    positive = ("c", "density", "specific_heat")
    conventions = ("density",)
    spellings = (CAPACITY,)

    if TYPE_CHECKING:
        spline: CapacitySpline

    def __init__(
        self,
        c: Number | None = None,
        width: int = 3,
        anisotropic: bool = False,
        rounding: float | None = None,
        *,
        density: Number | None = None,
        specific_heat: Number | None = None,
    ) -> None:
        super().__init__(width, c=c, density=density, specific_heat=specific_heat)
        if rounding is not None and not 1e-12 <= rounding <= 1:
            raise InputError(f"rounding must be from 1e-12 to 1, but is {rounding}")
        self.anisotropic, self.rounding = anisotropic, rounding
        self.prepare(Scales())

    def paired_with(self, elastic: Elastic) -> Coupling:
        if self.anisotropic and self.rounding is None:
            self.rounding = _SHARP if isinstance(elastic, TwoWell) else _SMOOTH
        return self

    def guess(self, scales: Scales) -> dict[str, float]:
        return {"c": scales.energy / scales.heating}

    def rescale(self, scales: Scales) -> None:
        super().rescale(scales)
        self.spline = CapacitySpline(scales.temperature, _REACH * scales.spread, _KNOTS)
        orders = zeros(0).new_tensor([1, 2, 2, 2, 2] + [1, 1, 1, 1] * self.anisotropic)
        self.register_buffer("feature_scales", scales.strain**-orders, persistent=False)
        # Cosines whose amplitudes fall off, so that small weights give smooth functions of θ.
        k = torch.arange(_KNOTS, dtype=orders.dtype, device=orders.device)
        waves = (math.pi * k.outer(k + 0.5) / _KNOTS).cos() / (1 + k[:, None]) ** 1.5
        self.register_buffer("waves", waves.T.contiguous(), persistent=False)

    def starting_weights(self, generator: torch.Generator) -> dict[str, Tensor]:
        features = len(self.feature_scales)
        curvature = zeros(_CURVED, _KNOTS)
        curvature.diagonal().fill_(1)
        return {
            "hidden": normal(generator, self.width, features) / math.sqrt(features),
            "bias": normal(generator, self.width),
            "direct": zeros(2 + _CURVED, features),
            "output": zeros(2 + _CURVED, self.width),
            "curvature": curvature,
            "cold": zeros(_CURVED),
            "capacity": zeros(_KNOTS - 1),
        }

    def forward(self, C: Strain, theta: Tensor) -> Tensor:
        capacity, curvature = knots = C.shared((self, "knots"), self._knot_values)
        *curves, heat = self.spline(torch.cat([curvature, capacity[None]]), theta)
        strained = self._combine(C, knots, [self._line(theta), *curves])
        return strained + (heat - self.spline.at_zero(capacity[None])[0])

    def mechanical(self, C: Strain, theta: Tensor) -> Tensor:
        return self._held_at(theta, C.shared((self, "knots"), self._knot_values))(C)

    def held_at(self, theta: Tensor) -> Callable[[Strain], Tensor]:
        return self._held_at(theta, self._knot_values())

    def _held_at(self, theta: Tensor, knots: tuple[Tensor, Tensor]) -> Callable[[Strain], Tensor]:
        factors = [self._line(theta), *self.spline(knots[1], theta)]
        return lambda C: self._combine(C, knots, factors)

    def _line(self, theta: Tensor) -> Tensor:
        return (theta - self.scales.temperature) / (self.scales.temperature * self.scales.spread)

    def _combine(self, C: Strain, knots: tuple[Tensor, Tensor], factors: list[Tensor]) -> Tensor:
        total, *channels = C.shared((self, "channels"), lambda: self._channels(C, *knots))
        for channel, factor in zip(channels, factors, strict=True):
            total = torch.addcmul(total, channel, factor)
        return total

    def _knot_values(self) -> tuple[Tensor, Tensor]:
        """−θ h″ (knots,) in J/(m³ K), and −θ a″ (2, knots) in 1/K."""
        capacity = self.c * (mix(self.waves[:, 1:], self.capacity).clamp(-8, 8) / 2).exp()
        inner = torch.stack([mix(self.waves[1:], weights) for weights in self.curvature])
        # The first knot holds from far below the data down to 0 K. With a weight of its own it can
        # set ψ(C, 0), which enters the tangent form of the adiabatic heat.
        curvature = torch.cat([self.cold[:, None], inner], 1)
        return capacity, curvature * (4 / (self.scales.temperature * self.scales.spread**2))

    def _channels(self, C: Strain, capacity: Tensor, curvature: Tensor) -> list[Tensor]:
        """g₀ to g₃, each (*points) in J/m³ and zero at C = I."""
        x = torch.stack(torch.broadcast_tensors(*self._features(C)))
        bias = against(self.bias, x)
        units = (mix(scaled(self.hidden, self.feature_scales), x) + bias).sigmoid() - bias.sigmoid()
        energy = self.scales.energy
        constant, linear, *curved = mix(scaled(energy * self.direct, self.feature_scales), x) + mix(
            4 * energy * self.output, units
        )
        limit = (curvature.abs().sum(0) / capacity).amax(0) / _BUDGET
        return [constant, linear, *(g * (1.0 + _squared(limit * g)).rsqrt() for g in curved)]

    def _features(self, C: Strain) -> list[Tensor]:
        features = [
            C.log_J,
            dilatation(C),
            first_distortion(C),
            second_distortion(C),
            C.trace.sub(C.log_J, alpha=2) - 3.0,
        ]
        if not self.anisotropic:
            return features
        shear, rounding = C.isochoric * C[0, 1], (self.rounding or _SMOOTH) * self.scales.strain
        # Fourth powers leave no curvature at zero shear, where a sharp corner would pin the first step.
        ridge = (_squared(_squared(shear)) + rounding**4).sqrt().sqrt() - rounding
        return [*features, C.isochoric * C[0, 0] - 1.0, C.isochoric * C[1, 1] - 1.0, shear, ridge]


def _squared(x: Tensor) -> Tensor:
    # Its derivatives are cheaper than those of `square`, which goes through `pow`.
    return x * x
