"""A learned elastic energy."""

import math

import torch
from torch import Tensor
from torch.nn.functional import softplus

from tvtorch.materials.constants import BULK, Spellings
from tvtorch.materials.elastic import dilatation
from tvtorch.materials.networks.network import Network, Scales, against, mix, normal, zeros
from tvtorch.materials.parts import Elastic, Number
from tvtorch.materials.rubber import first_distortion, second_distortion
from tvtorch.materials.strain import Strain

_FEATURES = 5
_ROOT = math.sqrt(3)


class ElasticNetwork(Network, Elastic):
    """mu N(x(C)) + lam (J + 1/J − 2): isotropic, polyconvex, stress-free at I, unbounded as J → 0.

    Each feature x is polyconvex and has its least value, zero, at C = I. The network N is convex
    and increasing in each, since its weights enter through exponentials, so it keeps both properties.

    Args:
        mu: The general level of the shear stiffness, in Pa. By default it is guessed from the data.
        lam: The least that half the bulk modulus can be, in Pa. Likewise.
        width: The number of hidden units.
        bulk_modulus: In place of 2 lam.
    """

    positive = ("mu", "lam", "bulk_modulus")
    spellings = (Spellings("lam", "bulk_modulus", **BULK.formulas),)

    def __init__(
        self,
        mu: Number | None = None,
        lam: Number | None = None,
        width: int = 3,
        *,
        bulk_modulus: Number | None = None,
    ) -> None:
        super().__init__(width, mu=mu, lam=lam, bulk_modulus=bulk_modulus)
        self.prepare(Scales())

    def guess(self, scales: Scales) -> dict[str, float]:
        modulus = scales.stress / scales.strain
        return {"mu": modulus / 3, "lam": 10 * modulus}

    def starting_weights(self, generator: torch.Generator) -> dict[str, Tensor]:
        return {
            "hidden": normal(generator, self.width, _FEATURES) / 4,
            "bias": normal(generator, self.width) / 2,
            "direct": zeros(1, _FEATURES),
            "output": zeros(1, self.width),
        }

    def forward(self, C: Strain) -> Tensor:
        size = self.scales.strain**2
        x = torch.stack(torch.broadcast_tensors(*_features(C)))
        bias = against(2 * self.bias - 2, x)
        # Past the threshold, softplus and its input agree to round-off.
        units = softplus(mix(_positive(self.hidden) / size, x) + bias, threshold=40)
        units = units - softplus(bias, threshold=40)
        shear = mix(_positive(self.direct), x) + mix(size * _positive(self.output), units)
        return self.mu * shear[0] + self.lam * dilatation(C)

    def bulk_at_rest(self, like: Tensor) -> Tensor:
        gates = _positive(self.output)[0] * (2 * self.bias - 2).sigmoid()
        slopes = _positive(self.direct)[0] + (gates[:, None] * _positive(self.hidden)).sum(0)
        # The last three features see the volume, with these second derivatives by ln J.
        return 2 * self.lam + self.mu * (4 * slopes[2] + 2 * slopes[3] + 8 * slopes[4]) / 3


def _positive(weight: Tensor) -> Tensor:
    return (2 * weight.clamp_max(20)).exp() / weight.shape[1]


def _features(C: Strain) -> list[Tensor]:
    """Each is about γ² in a small simple shear γ. Ī₂ is polyconvex only from the power 3/2 up."""
    second = second_distortion(C) / 3 + 1
    return [
        first_distortion(C),
        2 * (second * second.sqrt() - 1),
        C.trace - 3 - 2 * C.log_J,
        2 * _ROOT * C.trace.sqrt() - 6 - 2 * C.log_J,
        2 * _ROOT * C.second_invariant.sqrt() - 6 - 4 * C.log_J,
    ]
