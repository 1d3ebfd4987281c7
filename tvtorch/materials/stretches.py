"""Energies in principal stretches, whose derivatives stay right where stretches coincide.

A symmetric function of the stretches is a smooth function of Ī₁ and Ī₂, but the stretches themselves have
no derivatives where two of them meet. Multiplying both invariants by 1 + δ parts any equal stretches by
about √δ and keeps the volume. So the energy is evaluated at δ and at 2δ, and extrapolated to δ = 0.
"""

from collections.abc import Callable

import torch
from torch import Tensor

from tvtorch.materials.parts import Elastic
from tvtorch.materials.strain import Strain

# Extrapolation errs by about δ². Round-off is about ε/√δ in second derivatives, and ε/δ in third ones.
_DELTA = 1e-7


class StretchElastic(Elastic):
    """An isotropic energy in the principal stretches. A new model writes `energy`, not `forward`."""

    def energy(self, first: Tensor, second: Tensor, third: Tensor) -> Tensor:
        """The density (*points) in J/m³. The stretches come in any order, and their product is J."""
        raise NotImplementedError

    def forward(self, C: Strain) -> Tensor:
        mean = C.log_J / 3
        return of_log_stretches(C, lambda *logarithms: self.energy(*((x + mean).exp() for x in logarithms)))


def of_log_stretches(C: Strain, function: Callable[[Tensor, Tensor, Tensor], Tensor]) -> Tensor:
    """A symmetric `function` of the three ln λ̄, where λ̄² are the eigenvalues of J^(−2/3) C."""
    first, second = C.isochoric * C.trace, C.isochoric * C.isochoric * C.second_invariant
    # The inverse of C̄ has the two invariants swapped. Take whichever has its largest eigenvalue apart.
    direct = first >= second
    larger, smaller = first.where(direct, second), second.where(direct, first)
    half = torch.full_like(first, 0.5).where(direct, -0.5)

    def parted(delta: float) -> Tensor:
        a, b = (half * x.log() for x in _two_largest_roots((1 + delta) * larger, (1 + delta) * smaller))
        return function(a, b, -(a + b))

    return 2 * parted(_DELTA) - parted(2 * _DELTA)


def _two_largest_roots(A: Tensor, B: Tensor) -> tuple[Tensor, Tensor]:
    """Of x³ − A x² + B x − 1 with A ≥ B, whose roots are positive and distinct."""
    mean = A / 3
    square = mean * mean - B / 3
    radius = square.sqrt()
    cosine = (1 + mean * (2 * mean * mean - B)) / (2 * square * radius)
    largest = mean + 2 * radius * _trisected(cosine)
    product = 1 / largest
    middle = (B - product) * product / 2
    # Only the round-off of C at stretches beyond about 50 can reach the floor.
    return largest, middle + (middle * middle - product).maximum(product * (_DELTA / 100)).sqrt()


def _trisected(x: Tensor) -> Tensor:
    """cos(acos(x) / 3) for x from 0 to 1, as a root of 4y³ − 3y = x, since acos has no slope at 1."""
    y = 0.866066 + x * (0.165330 + x * (-0.040691 + x * 0.009320))
    for _ in range(2):
        square = y * y
        y = (8 * square * y + x) / (12 * square - 3)
    return y
