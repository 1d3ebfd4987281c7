"""Starting guesses from earlier steps. A good one saves most of a step's iterations."""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

from tvtorch.fem.rigid import best_rotation


def extrapolate(times: Sequence[float], fields: Sequence[Tensor], time: float) -> Tensor:
    """The next of the earlier `fields` (n,), of which the newest is first.

    It is found by a polynomial or by a recurrence, whichever would have foreseen the last step better.
    """
    if len(fields) == 1:
        return fields[0]
    changes = fields[0].new_empty(len(fields) - 1, len(fields[0]))
    for change, (later, earlier) in zip(changes, pairwise(fields), strict=True):
        torch.sub(later, earlier, out=change)
    short = _in_own_span(changes)
    weights = _polynomial(times, short, time)
    steps = -np.diff([time, *times])
    # A recurrence knows nothing of time, so the steps must go on as they did.
    if len(short) > 2 and math.isclose(steps[0] / steps[1], steps[1] / steps[2], rel_tol=1e-6):
        hindsight = np.stack([_recurrence(short[1:]), _polynomial(times[1:], short[1:], times[0])])
        recurrence_missed, polynomial_missed = np.linalg.norm(hindsight @ short[1:] - short[0], axis=1)
        fitted = _recurrence(short)
        modest = np.linalg.norm(fitted @ short) < 2 * np.linalg.norm(short[0]) * steps[0] / steps[1]
        if modest and recurrence_missed < polynomial_missed:
            weights = fitted
    return torch.addmv(fields[0], changes.T, changes.new_tensor(weights))


def _in_own_span(changes: Tensor) -> np.ndarray:
    """The `changes` (k, n) in an orthonormal basis of their span: a triangle of few numbers, on the host."""
    R = torch.linalg.qr(changes.T, mode="r").R
    if R.device.type == "cpu":
        return R.cpu().numpy().T
    rows, columns = torch.triu_indices(*R.shape, device=R.device)
    triangle = np.zeros(R.shape)
    triangle[np.triu_indices_from(triangle)] = R[rows, columns].cpu().numpy()
    return triangle.T


def _polynomial(times: Sequence[float], changes: np.ndarray, time: float) -> np.ndarray:
    """The weights of the `changes` in Newton's polynomial, to the highest order whose terms still shrink."""
    # In units of the step, so that high powers neither overflow nor vanish.
    terms = _newton_terms(tuple((time - past) / (time - times[0]) for past in times))
    sizes = np.square(terms @ changes).sum(1).tolist()
    count = 1
    while count < len(terms) and not sizes[count] > sizes[count - 1]:
        count += 1
    # If even the second term grows, the first is no better than standing still.
    erratic = count == 1 < len(terms)
    return np.zeros(len(changes)) if erratic else terms[:count].sum(0)


@lru_cache(64)
def _newton_terms(past: tuple[float, ...]) -> np.ndarray:
    """For each order, the weights of the changes between the values of these `past` ages."""
    ages, differences, terms = np.array(past), -np.tri(len(past), len(past) - 1, -1), []
    for order in range(1, len(ages)):
        differences = (differences[:-1] - differences[1:]) / (ages[order:] - ages[:-order])[:, None]
        terms.append(ages[:order].prod() * differences[0])
    return np.array(terms)


def _recurrence(changes: np.ndarray) -> np.ndarray:
    """The weights that best give the last change from those before it. Exact for a few exponentials."""
    return np.append(np.linalg.lstsq(changes[1:].T, changes[0], rcond=1e-10)[0], 0)


def carried_along(points: Tensor, fields: Sequence[Tensor], free: Tensor, target: Tensor) -> Sequence[Tensor]:
    """Earlier displacements (N·d,), each moved rigidly to where the clamped nodes go next.

    They are returned as they are unless that motion explains most of what is prescribed.
    """
    nodes = ((~free).nonzero()[:, 0] // points.shape[1]).unique_consecutive()
    held, wanted = ~free.view_as(points)[nodes], target.view_as(points)[nodes]
    clamped = nodes[held.all(1)]
    if not len(clamped):
        return fields
    goal = points[clamped] + target.view_as(points)[clamped]

    def carried(field: Tensor, at: Tensor | slice) -> Tensor:
        start, y = (points[each] + field.view_as(points)[each] for each in (clamped, at))
        turn = best_rotation(start - start.mean(0), goal - goal.mean(0))
        return (y - start.mean(0)) @ turn.T + goal.mean(0) - points[at]

    gap = ((wanted - fields[0].view_as(points)[nodes]) * held).abs().max()
    if not gap > 0 or ((wanted - carried(fields[0], nodes)) * held).abs().max() > gap / 4:
        return fields
    return [carried(field, slice(None)).flatten() for field in fields]
