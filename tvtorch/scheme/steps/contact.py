"""Frictionless contact with a rigid obstacle, by the penalty energy ∫ k/2 overlap² ds.

The overlap is sampled at the nodes and between them, so that neither a corner of the body nor the tip of an
obstacle slips through.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from tvtorch.fem.groups import Group, Side
from tvtorch.fem.surface import MovingFacets, closed_rule, fine_rule
from tvtorch.problem.obstacles import Obstacle
from tvtorch.scheme.steps.body import Body

# Gaps below this share of the body's size are closed, so that a body which just rests on an obstacle is held.
_CLOSED = 1e-10
# A point on the axis of symmetry has no area. It still gets this share of the mean of its facet.
_LEAST_AREA = 0.01
# The area of contact is measured on this many pieces along each edge of a facet.
_PIECES = 8


class _Samples:
    """Facets of one kind: the `offsets` (d, Q, E) of their points from the obstacle at first, and `areas`."""

    def __init__(self, body: Body, group: Group, origin: Tensor) -> None:
        self.facets = MovingFacets(
            body.points, group.kind, group.nodes, body.mesh.axisymmetric, closed_rule(group.kind)
        )
        self.entries = body.mechanical_pattern.entries(group.nodes, body.mesh.dimension)
        self.offsets = self.facets.values(body.points - origin)
        self.areas = self.facets.weights.maximum(_LEAST_AREA * self.facets.weights.mean(0))


class Touch(NamedTuple):
    """The `gap` (Q, E) in m and the obstacle's `normal` (d, Q, E), at some `samples`."""

    samples: _Samples
    gap: Tensor
    normal: Tensor

    @property
    def overlap(self) -> Tensor:
        return (-self.gap).clamp_min(0)


class ContactSurface:
    """A side of the body and an obstacle. `u` (N, d) is the displacement less that of the obstacle, in m.

    The `penalty` k is in Pa/m.
    """

    def __init__(self, body: Body, side: Side, obstacle: Obstacle) -> None:
        self._body, self._obstacle, self._closed = body, obstacle, _CLOSED * body.mesh.extent
        self._origin = body.points.new_tensor(obstacle.origin)
        self._samples = [_Samples(body, group, self._origin) for group in side.groups]

    def touches(self, u: Tensor) -> Iterator[Touch]:
        for samples in self._samples:
            yield Touch(samples, *self._obstacle.gap(samples.offsets + samples.facets.values(u)))

    def active(self, u: Tensor) -> Tensor:
        """Whether each point is in contact, as one vector."""
        return torch.cat([touch.gap.flatten() <= self._closed for touch in self.touches(u)])

    def approaches(self, u: Tensor, motions: Tensor) -> Tensor:
        """How far each of the `motions` (N, d, k) moves each point in contact along the normal, (m, k)."""
        rows = []
        for samples, gap, normal in self.touches(u):
            moved = torch.stack([samples.facets.values(motion) for motion in motions.unbind(-1)], -1)
            rows.append((moved * (normal * (gap <= self._closed))[..., None]).sum(0).flatten(0, 1))
        return torch.cat(rows)

    def deepest(self, u: Tensor) -> float:
        return max(touch.overlap.max().item() for touch in self.touches(u))

    def is_crossed(self, start: Tensor, end: Tensor) -> bool:
        """Whether the obstacle has jumped through the surface between these displacements."""
        return any(
            self._obstacle.is_crossed(*(s.offsets + s.facets.values(u) for u in (start, end)))
            for s in self._samples
        )

    def forces(self, u: Tensor, penalty: float) -> tuple[Tensor, Tensor]:
        """The energy in J, and the obstacle's forces (N, d) on the nodes in N."""
        energy, forces = u.new_zeros(()), torch.zeros_like(u)
        for touch in self.touches(u):
            facets, overlap = touch.samples.facets, touch.overlap
            push = penalty * touch.samples.areas * overlap
            energy = energy + (push * overlap).sum() / 2
            facets.add(forces, facets.against_values(push * touch.normal))
        return energy, forces

    def add_stiffness(self, u: Tensor, penalty: float, values: Tensor) -> None:
        """Add the Hessian of the energy into the CSR `values`."""
        for samples, gap, normal in self.touches(u):
            moduli = normal[:, None] * normal + gap * self._obstacle.curvature(gap, normal)
            matrices = samples.facets.mass(moduli * (penalty * samples.areas * (gap <= self._closed)))
            values.index_add_(0, samples.entries.flatten(), matrices.flatten())

    @torch.no_grad()
    def area(self, u: Tensor, shift: Tensor) -> Tensor:
        """The deformed area in contact, in m²."""
        total, depth = u.new_zeros(()), self.deepest(u)
        for samples, gap, _ in self.touches(u):
            pressed = np.flatnonzero((gap < 0).any(0).numpy(force=True))
            if not len(pressed):
                continue
            kind, nodes = samples.facets.kind, samples.facets.connectivity[pressed]
            fine = MovingFacets(
                self._body.points, kind, nodes, self._body.mesh.axisymmetric, fine_rule(kind, _PIECES)
            )
            frame = fine.frame(u + shift)
            gaps, _ = self._obstacle.gap(frame[:, -1] - (self._origin + shift)[:, None, None])
            # A straight facet can touch a round obstacle only in its middle.
            arms = self._obstacle.arms(frame[:, -1])
            span = (arms.amax(1) - arms.amin(1)).square().sum(0)
            sag = span / (8 * self._obstacle.radius) if kind.order == 1 else 0
            total += (fine.area_vectors(frame).norm(dim=0) * (gaps < depth + sag)).sum()
        return total

    @torch.no_grad()
    def pressure(self, u: Tensor, shift: Tensor, penalty: float) -> Tensor:
        """The force on the deformed area that faces the obstacle around each node (N,), in Pa."""
        force, area = u.new_zeros(2, len(u))
        for touch in self.touches(u):
            facets, areas = touch.samples.facets, touch.samples.areas
            vectors = facets.area_vectors(facets.frame(u + shift))
            facing, least = -(vectors * touch.normal).sum(0), _LEAST_AREA * vectors.norm(dim=0).mean(0)
            facets.add(force, facets.spread(penalty * areas * touch.overlap))
            facets.add(
                area, facets.spread(facing.maximum(least * (facing >= least).any(0)).clamp_min(1e-4 * least))
            )
        return force / area.clamp_min(1e-300)
