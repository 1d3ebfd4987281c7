"""The ways in which an Abaqus file places its nodes (n, 3)."""

import numpy as np
from scipy.spatial.transform import Rotation

from tvtorch.errors import InputError
from tvtorch.fem.arrays import Array
from tvtorch.files.meshes.abaqus_cards import Card


def rectangular(points: Array, card: Card) -> Array:
    """From the coordinates that a *NODE is written in."""
    system = (card.parameters.get("system") or "R").upper()
    if system[0] == "R":
        return points
    if system[0] != "C":
        raise InputError(
            f"nodes with SYSTEM={system} cannot be read; import the file into Abaqus/CAE and write it again"
        )
    radius, angle, z = points[:, 0], np.radians(points[:, 1]), points[:, 2]
    return np.stack([radius * np.cos(angle), radius * np.sin(angle), z], 1)


def to_global(points: Array, system: Card | None) -> Array:
    """From the axes of a *SYSTEM: its origin, a point on its x axis, and a point in its xy plane."""
    if system is None or not system.lines:
        return points
    table = system.reals(6)
    origin, along = table[0, :3], table[0, 3:] - table[0, :3]
    if len(table) == 1 and (len(next(system.rows())) <= 3 or not along.any()):
        return origin + points
    normal = np.cross(along, table[1, :3] - origin) if len(table) > 1 else np.array([0.0, 0.0, 1.0])
    across = np.cross(normal, along)
    if not across.any():
        raise InputError(f"the points of the *SYSTEM in {system.place} do not span a plane")
    axes = np.array([np.cross(across, normal), across, normal])
    return origin + points @ (axes / np.linalg.norm(axes, axis=1, keepdims=True))


def placed(points: Array, instance: Card | None) -> Array:
    """Shift by the first line of an *INSTANCE, then turn about the axis of the second by its degrees."""
    for row, line in zip(instance.rows(), instance.reals(7), strict=True) if instance else ():
        start, axis, degrees = line[:3], line[3:6] - line[:3], line[6]
        if len(row) <= 3:
            points = points + start
        elif degrees and len(points):
            turn = Rotation.from_rotvec(degrees * axis / (np.linalg.norm(axis) or np.nan), degrees=True)
            points = start + turn.apply(points - start)
    return points
