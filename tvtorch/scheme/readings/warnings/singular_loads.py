"""Formulas with a pole at some place, whose integral is then whatever the mesh makes of it."""

import numpy as np
import torch

from tvtorch.fem.places import format_point
from tvtorch.problem.problem import Problem
from tvtorch.problem.signals import uneven
from tvtorch.problem.values import Value
from tvtorch.scheme.readings.warnings import warn

_NEIGHBOURS = 8
# While the distance shrinks by 8⁹, a pole grows by more than this, and the 1/√r of a rigid punch does not.
_ZOOMS, _GROWTH = 9, 1e6


def warn_of_singular_loads(problem: Problem, end: float, device: torch.device) -> None:
    for applied in (applied for group in problem.applied.values() for applied in group):
        for value in applied.values.values():
            if value.expression and value.expression.variables - {"t"}:
                points = problem.mesh.points[problem.nodes(applied)]
                if (pole := _find_pole(value, points, 0.618 * end, device)) is not None:
                    return warn(
                        f"{value.key} grows without bound near {format_point(pole)}, so the result depends "
                        "on the mesh. Bound it with min() or max(), or move its pole out of the body"
                    )


def _find_pole(value: Value, points: np.ndarray, time: float, device: torch.device) -> np.ndarray | None:
    """Zoom in along the lines from the node with the largest value to its neighbours."""

    def size(at: np.ndarray) -> np.ndarray:
        values = value.sample(torch.as_tensor(at.reshape(-1, at.shape[-1]), device=device), np.array([time]))
        return np.abs(np.nan_to_num(values)).reshape(at.shape[:-1])

    top = points[size(points).argmax()]
    lines = points[np.linalg.norm(points - top, axis=1).argsort()[1 : _NEIGHBOURS + 1]] - top
    if not len(lines):
        return None
    centres, usual = np.full(len(lines), 0.5), np.median(size(top + uneven(16)[:, None, None] * lines))
    for zoom in range(_ZOOMS):
        shares = (centres[:, None] + (uneven(32) - 0.5) / 8**zoom).clip(0.01 / 8**zoom, 1)
        sizes = size(top + shares[..., None] * lines[:, None])
        centres = shares[np.arange(len(lines)), sizes.argmax(1)]
        # A narrow peak stops growing once it is resolved.
        if zoom == _ZOOMS // 2:
            halfway = sizes.max()
    line = sizes.max(1).argmax()
    growing = sizes.max() > max(_GROWTH * usual, 10 * halfway)
    return top + centres[line] * lines[line] if growing else None
