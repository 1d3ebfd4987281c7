"""Rigid obstacles: their shapes as users state them, and the distance of points from them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

import numpy as np
import torch
from torch import Tensor

from tvtorch.errors import InputError, naming
from tvtorch.fem.arrays import Array
from tvtorch.fem.mesh import Mesh


@dataclass(frozen=True)
class Plane:
    """The half-space behind `point`. The `normal` points out of it, at the body."""

    point: Sequence[float]
    normal: Sequence[float]


@dataclass(frozen=True)
class Sphere:
    """A ball. In 2D it is a circle, which in axisymmetry is a ring unless its centre lies on the axis."""

    centre: Sequence[float]
    radius: float


@dataclass(frozen=True)
class Cylinder:
    """A round bar without ends, along `axis`. In axisymmetry it is a shaft along y."""

    centre: Sequence[float]
    axis: Sequence[float]
    radius: float


SHAPES = {"plane": Plane, "sphere": Sphere, "cylinder": Cylinder}


@dataclass(frozen=True)
class Obstacle:
    """A shape on a mesh. Its methods take `offsets` (d, *points) from its `origin` (d,), in m.

    A plane has a `normal` (d,) and no finite `radius`. Others measure distance `across`, a projection (d, d).
    """

    origin: Array
    across: Array
    radius: float = math.inf
    normal: Array | None = None

    def gap(self, offsets: Tensor) -> tuple[Tensor, Tensor]:
        """The distance (*points), negative inside, and its gradient (d, *points): the outward normal."""
        if self.normal is not None:
            normal = _against(offsets.new_tensor(self.normal), offsets)
            return (normal * offsets).sum(0), normal.expand_as(offsets)
        arms = self.arms(offsets)
        distance = (arms.square().sum(0) + (1e-30 * self.radius) ** 2).sqrt()
        return distance - self.radius, arms / distance

    def curvature(self, gap: Tensor, normal: Tensor) -> Tensor:
        """The gradient (d, d, *points) of the normal."""
        outer = normal[:, None] * normal
        return (_against(gap.new_tensor(self.across), outer) - outer) / (self.radius + gap)

    def is_crossed(self, start: Tensor, end: Tensor) -> bool:
        """Whether a point has jumped through the middle, on a straight path between two places outside it."""
        if self.normal is not None:
            return False
        arms, path = self.arms(start), self.arms(end - start)
        share = (-(arms * path).sum(0) / path.square().sum(0).clamp_min(1e-300)).clamp(0, 1)
        nearest = (arms + share * path).square().sum(0).sqrt()
        return bool(((nearest < self.radius / 2) & (share > 0)).any())

    def arms(self, offsets: Tensor) -> Tensor:
        """The part of the `offsets` that counts for the distance."""
        return torch.tensordot(offsets.new_tensor(self.across), offsets, 1)


def place(shapes: Mapping[str, Any], mesh: Mesh) -> Obstacle:
    """The obstacle of the one entry of `shapes` that is not None: a shape, or a mapping of its arguments."""
    given = {key: shape for key, shape in shapes.items() if shape is not None}
    if len(given) != 1:
        raise InputError(f"give exactly one of {', '.join(SHAPES)}")
    ((key, shape),) = given.items()
    names = [field.name for field in fields(SHAPES[key])]
    with naming(key):
        if isinstance(shape, Mapping) and set(shape) == set(names):
            shape = SHAPES[key](**shape)
        if not isinstance(shape, SHAPES[key]):
            raise InputError(f"give its {' and '.join(names)}, and nothing else")
        return _placed(shape, mesh)


def _placed(shape: Any, mesh: Mesh) -> Obstacle:
    d = mesh.dimension
    if isinstance(shape, Plane):
        return Obstacle(_vector("point", shape.point, d), np.eye(d), normal=_unit("normal", shape.normal, d))
    if (
        isinstance(shape.radius, bool)
        or not isinstance(shape.radius, Real)
        or not 0 < float(shape.radius) < 1e30
    ):
        raise InputError(f"radius must be a positive number, but is {shape.radius!r}")
    if isinstance(shape, Sphere):
        return Obstacle(_vector("centre", shape.centre, d), np.eye(d), float(shape.radius))
    if d == 2 and not mesh.axisymmetric:
        raise InputError("in plane strain a cylinder is a circle; write it as sphere = { centre, radius }")
    centre, axis = _vector("centre", shape.centre, d), _unit("axis", shape.axis, d)
    if mesh.axisymmetric and (centre[0] or axis[0]):
        raise InputError("in axisymmetry it must lie on the axis: centre = [0, 0] and axis = [0, 1]")
    return Obstacle(centre, np.eye(d) - np.outer(axis, axis), float(shape.radius))


def _vector(name: str, given: Any, d: int) -> Array:
    try:
        vector = np.array(given, dtype=float)
    except (TypeError, ValueError, RuntimeError):
        vector = np.zeros(0)
    if vector.shape != (d,) or not (np.abs(vector) < 1e30).all():
        raise InputError(f"{name} must be {d} plain numbers, but is {given!r:.60}")
    return vector


def _unit(name: str, given: Any, d: int) -> Array:
    vector = _vector(name, given, d)
    if not (length := np.linalg.norm(vector)):
        raise InputError(f"{name} must not be zero")
    return vector / length


def _against(small: Tensor, like: Tensor) -> Tensor:
    return small.view(*small.shape, *[1] * (like.dim() - small.dim()))
