"""One step of the Maxwell branches, in closed form. It serves meshes, specimens and training alike.

Each branch has a symmetric tensor B with det B = 1. With C̄ = J^(−2/3) C and M = C̄ B⁻¹, its energy is
G/2 (tr M − 3), and it flows by Ḃ = (C̄ − ⅓ tr M · B) / T.

The B of all n branches are one tensor (m, n, *points), whose m components are xx yy zz xy, and also yz xz
where C has them.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from tvtorch.materials.parts import Relaxation
from tvtorch.materials.strain import FULL, Strain

Components = Sequence[Tensor]

# Below this, 1 − h/(e^h − 1) is taken from its series. Above the next, h/(e^h − 1) is far below round-off.
_SMALL, _LARGE = 0.1, 100.0
# Keeps h and 1/h² within the range of floats.
_LONGEST = 1e100


def at_rest(relaxation: Relaxation, C: Strain) -> Tensor:
    """B = I in each branch, at the points of C."""
    like, pairs = C.components[0].detach(), _pairs(C)
    return torch.stack([like.new_full((len(relaxation.moduli), *like.shape), i == j) for i, j in pairs])


def stored_energy(relaxation: Relaxation, C: Strain, B: Tensor) -> Tensor:
    """Σ G/2 (tr M − 3), as (*points) in J/m³."""
    trace = _contract(_cofactor(B.unbind()), _unimodular_strain(C))
    return (per_branch(relaxation.moduli, trace) * (trace - 3)).sum(0) / 2


def step_weights(h: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """a, 1 − a, 1 − b and w for h = τ/T. No term cancels, in them or in their derivatives, for any h.

    a = (1 − e^−h)/h,      b = h/(e^h − 1),      w = ½ − h/(e^2h − 1)
    """
    small, large = h.clamp_max(_SMALL), h.clamp(_SMALL / 2, _LARGE)
    square = small * small
    series = small / 2 - square * (1 / 12 - square * (1 / 720 - square * (1 / 30240 - square / 1209600)))
    lag = torch.where(h < _SMALL, series, 1 - large / large.expm1())
    b = 1 - lag
    a = 1 / (b + h)
    return a, (h - lag) * a, lag, (b * lag + h / 2) / (2 * b + h)


class BranchStep:
    """A step of length `tau` from C′, B′ and θ′. Each method takes the strain C at its end."""

    def __init__(
        self, relaxation: Relaxation, C_before: Strain, B_before: Tensor, theta: Tensor, tau: float | Tensor
    ) -> None:
        self._before = B, C = B_before.unbind(), _unimodular_strain(C_before)
        times = relaxation(C_before, Strain(B, _pairs(C_before)), theta)
        self._h = (tau / times).clamp_max(_LONGEST)
        self._a, self._rest, lag, self._w = step_weights(self._h)
        self._moduli = per_branch(relaxation.moduli, B[0])
        self._start = _unimodular([torch.addcmul(x, lag, c - x) for x, c in zip(B, C, strict=True)])  # B*
        self._start_inverse = _cofactor(self._start)

    def energy(self, C: Strain) -> Tensor:
        """What the mechanical step minimises, (*points) in J/m³. Its slope in C is the branches' stress."""
        shape = _unimodular_strain(C)
        forward = _contract(self._start_inverse, shape) - 3
        backward = _contract(self._start, _cofactor(shape)) - 3
        am = self._a * torch.addcmul(self._a * forward, self._rest, backward)
        c = ((self._rest * am + 1).log() / 3).exp()
        return (1.5 * self._moduli * am / (c * (c + 1) + 1)).sum(0)

    def outcome(self, C: Strain) -> tuple[Tensor, Tensor]:
        """B at the end of the step, and the heat (*points) of the step in J/m³."""
        a, w, (B_before, C_before) = self._a, self._w, self._before
        gap = [c - x for c, x in zip(_unimodular_strain(C), self._start, strict=True)]
        B = _unimodular([torch.addcmul(x, self._rest, g) for x, g in zip(self._start, gap, strict=True)])
        # C̄ is a multiple of B plus a (C̄ − B*). Taking d from that keeps the round-off of C̄ − B, which
        # h would multiply, out of a branch that has all but relaxed.
        late = (self._h - w) * a * a * _deviation(gap, B)
        early = w * _deviation([c - x for c, x in zip(C_before, B_before, strict=True)], B_before)
        return torch.stack(B), (self._moduli * (early + late)).sum(0)


def per_branch(values: Tensor, like: Tensor) -> Tensor:
    """`values` (n,), shaped to broadcast against `like` (n, *points). They may have the points' axes."""
    return values.reshape(*values.shape, *[1] * (like.dim() - values.dim()))


def _pairs(C: Strain) -> tuple[tuple[int, int], ...]:
    return FULL[:4] if C.is_planar else FULL


def _unimodular_strain(C: Strain) -> Components:
    return C.shared(_unimodular_strain, lambda: [C.isochoric * C[pair] for pair in _pairs(C)])


def _unimodular(A: Components) -> list[Tensor]:
    factor = (Strain(A, FULL[: len(A)]).det.log() / -3).exp()
    return [factor * x for x in A]


def _cofactor(A: Components) -> Components:
    """det(A) A⁻¹, which is the inverse of a unimodular tensor."""
    xx, yy, zz, xy, *others = A
    if not others:
        return [yy * zz, xx * zz, xx * yy - xy * xy, -xy * zz]
    yz, xz = others
    diagonal = [yy * zz - yz * yz, xx * zz - xz * xz, xx * yy - xy * xy]
    return [*diagonal, yz * xz - xy * zz, xy * xz - yz * xx, xy * yz - xz * yy]


def _contract(A: Components, B: Components) -> Tensor:
    """A : B. The factor 2 of each component off the diagonal goes to B, so let that be the smaller."""
    total = A[0] * B[0]
    for k in range(1, len(A)):
        total = torch.addcmul(total, A[k], B[k] if k < 3 else 2 * B[k])
    return total


def _deviation(D: Components, B: Components) -> Tensor:
    """d = ½ (tr N² − ⅓ (tr N)²) for N = D B⁻¹. Only round-off could make it negative."""
    trace = _contract(_cofactor(B), D)
    return (trace * trace / 3 - _contract(_cofactor(D), B)).clamp_min(0)
