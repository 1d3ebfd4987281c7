"""Points and cells, as messages name them."""

import numpy as np
from numpy.typing import ArrayLike

from tvtorch.fem.arrays import Array, Indices


def format_point(point: ArrayLike) -> str:
    """A point as messages show it."""
    return f"({', '.join(f'{x:.4g}' for x in np.asarray(point))})"


def format_points(points: Array) -> str:
    """The first few of some `points` (n, d)."""
    return ", ".join(map(format_point, points[:3])) + f", … ({len(points)} in all)" * (len(points) > 3)


def format_cells(labels: Indices, centres: Array) -> str:
    """The first few of some cells with these `centres` (n, d), and where they are."""
    places = [f"cell {label} at {format_point(x)}" for label, x in zip(labels[:5], centres, strict=False)]
    return "; ".join(places) + "; …" * (len(labels) > 5)
