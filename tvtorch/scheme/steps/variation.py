"""From an energy density in C to nodal forces and stiffness.

Autograd sees only the 3 to 6 components of C at each Gauss point. The chain rule from there to the nodes
is the same for every material, and is written out here.
"""

import itertools
from collections.abc import Callable, Sequence
from functools import reduce
from operator import add
from typing import NamedTuple

import torch
from torch import Tensor

from tvtorch.autodiff import chain, partials, second_partials, variable
from tvtorch.fem.algebra import dot, symmetric
from tvtorch.fem.quadrature import Cells
from tvtorch.kernels.tracing import cell_sum
from tvtorch.materials.strain import PAIRS, Pairs, Strain
from tvtorch.scheme.steps.deformation import Deformation, Gradient, rescaled


class Terms(NamedTuple):
    """An energy's `value`, the pointwise `terms` that it is a function of, and its `slopes` by them."""

    value: Tensor
    terms: list[Tensor]
    slopes: list[Tensor]


Energy = Callable[[Strain, Sequence[Tensor]], Terms]


def nominal_stress(factors: Sequence[Tensor], slopes: Sequence[Tensor], pairs: Pairs) -> list[Tensor]:
    """The columns (d, Q, E) of ∂W/∂F, from the `slopes` of W by the stored entries of each factor's MᵀM."""
    columns: dict[int, Tensor] = {}
    for (M, (i, j)), slope in zip(itertools.product(factors, pairs), slopes, strict=True):
        if i not in columns:
            columns[i] = M[:, i] * (2.0 * slope)
        elif i == j:
            columns[i].addcmul_(M[:, i], slope, value=2)
        else:
            columns[i].addcmul_(M[:, j], slope)
            columns[j].addcmul_(M[:, i], slope)
    return [columns[i] for i in range(len(columns))]


class Variation:
    """The derivatives of energy(C, G) in some cells, where G = (F − F′)ᵀ(F − F′) if `before` is given.

    `twice` prepares for `moduli`.
    """

    def __init__(
        self,
        cells: Cells,
        now: Deformation,
        before: Deformation | None,
        energy: Energy,
        *,
        twice: bool = False,
    ) -> None:
        self._cells, self._pairs = cells, now.pairs
        self._factors = [Gradient(now.F, now.hoop), *([now.since(before)] if before else [])]
        strain = [variable(c) for c in now.gram]
        dropped = [variable(g) for step in self._factors[1:] for g in step.squared()]
        mean_J = [] if now.mean_J is None else [variable(now.mean_J.expand_as(now.J))]
        self._variables = strain + dropped + mean_J
        self._volume_slopes: list[Tensor] = []
        keep = twice or torch.is_grad_enabled()
        with torch.enable_grad():
            C = Strain(strain, now.pairs)
            self.energy, terms, slopes = energy(rescaled(C, mean_J[0] / C.J) if mean_J else C, dropped)
            self._slopes = chain(terms, slopes, self._variables, keep=keep)
            if mean_J:
                # The cell's pressure is the multiplier of the constraint that ties its mean J to ∫ J.
                pressure = cells.pooled(self._slopes[-1].detach() if twice else self._slopes[-1])
                share = Strain(strain, now.pairs).J * (cells.weights / cell_sum(cells.weights))
                self._volume_slopes = partials(share, strain, keep=keep)
                for m, slope in enumerate(self._volume_slopes):
                    self._slopes[m] = self._slopes[m] + pressure * slope

    def forces(self) -> Tensor:
        """The first derivative by the displacements of the nodes, (d, A, E)."""
        cells, m, pairs = self._cells, len(self._pairs), PAIRS[len(self._cells.inverse)]
        slopes = [self._slopes[k * m : (k + 1) * m] for k in range(len(self._factors))]
        in_plane = [slope for of_factor in slopes for slope in of_factor[: len(pairs)]]
        forces = cells.against_gradients(nominal_stress([M.F for M in self._factors], in_plane, pairs))
        for (_, hoop), of_factor in zip(self._factors, slopes, strict=True):
            if hoop is not None and cells.radius is not None:
                forces[0] += cells.against_values(2 * hoop * of_factor[-1] / cells.radius)
        return forces

    def moduli(self) -> list[Tensor]:
        """The second derivative, as the arguments of `stiffness`."""
        cells, d = self._cells, len(self._cells.inverse)
        hessian = second_partials(self._slopes, self._variables)
        # How each variable changes with ∂u/∂ξ, and the same for its conjugate stress.
        strains = [rate for factor in self._factors for rate in self._rates(factor)]
        n = len(strains)
        stresses = [dot(row[:n], strains) for row in hessian[:n]]
        # 2 ∂W/∂C, summed over the factors. The stored C_ij stands for C_ji too.
        m = len(self._pairs)
        entries = [(1 + (i == j)) * reduce(add, self._slopes[k:n:m]) for k, (i, j) in enumerate(self._pairs)]
        geometric = cells.to_local(symmetric(entries[: len(PAIRS[d])], PAIRS[d]))
        blocks = []
        for i, k in itertools.combinations_with_replacement(range(d), 2):
            moduli = dot([B[i, :, None] for B in strains], [S[k] for S in stresses])
            if i == k:
                moduli[:d, :d] += geometric
            if i == k == 0 and cells.radius is not None:
                moduli[d, d] += entries[-1] / cells.radius**2
            blocks.append(moduli)
        if not self._volume_slopes:
            return [torch.stack(blocks)]
        volume = dot(self._volume_slopes, strains[:m])
        parts: list[tuple[Tensor, ...]] = [(volume, dot(hessian[n, :n], strains), hessian[n, n])]
        parts += [
            tuple(trend * x for x in parts[0]) for trend in (() if cells.trends is None else cells.trends)
        ]
        mixed = [torch.addcmul(cross, volume, cells.pooled(bulk), value=0.5) for _, cross, bulk in parts]
        vectors = [part[0] for part in parts], mixed
        return [
            torch.stack(blocks),
            *(torch.stack([cells.against_local_gradients(x.unbind(1)) for x in each]) for each in vectors),
        ]

    def _rates(self, factor: Gradient) -> list[Tensor]:
        """How each stored component of MᵀM changes with ∂u/∂ξ, as (d, d, Q, E).

        In axisymmetry a further column holds the change with u itself.
        """
        (M, hoop), inverse, radius = factor, self._cells.inverse, self._cells.radius
        rates = [
            dot((M[:, None, a], M[:, None, b]), (inverse[:, b], inverse[:, a])) for a, b in PAIRS[len(M)]
        ]
        if hoop is None or radius is None:
            return rates
        around = M.new_zeros(2, 3, *hoop.shape)
        around[0, 2] = 2 * hoop / radius
        return [*(torch.cat([rate, torch.zeros_like(rate[:, :1])], 1) for rate in rates), around]


def stiffness(cells: Cells, moduli: Tensor, *dilatation: Tensor) -> Tensor:
    """The cell matrices (pairs i ≤ k, A·A, E), from the `moduli` (pairs, r, s, Q, E) that act on ∂u/∂ξ.

    The mean dilatation adds the symmetrised products of two stacks of vectors (k, d, A, E).
    """
    K = cells.stiffness(moduli)
    for left, right in zip(itertools.chain(*dilatation), itertools.chain(*dilatation[::-1]), strict=True):
        for block, (i, k) in zip(
            K, itertools.combinations_with_replacement(range(len(left)), 2), strict=True
        ):
            block.view(left.shape[1], *left.shape[1:]).addcmul_(left[i, :, None], right[k])
    return K
