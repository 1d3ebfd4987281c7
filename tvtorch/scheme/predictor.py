"""Starting guesses from earlier steps. A good one saves most of a step's iterations."""

from collections.abc import Sequence

import torch
from torch import Tensor

from tvtorch.fem.rigid import best_rotation


def extrapolation_terms(times: Sequence[float], fields: Sequence[Tensor], time: float) -> list[Tensor]:
    """The terms of Newton's interpolating polynomial at `time`. The newest field is first."""
    differences, terms, factor = torch.stack(list(fields)), [fields[0]], 1.0
    # In units of the step, so that high powers neither overflow nor vanish.
    ages = [(time - earlier) / (time - times[0]) for earlier in times]
    for order in range(1, len(times)):
        spans = differences.new_tensor([b - a for a, b in zip(ages, ages[order:], strict=False)])
        differences = (differences[:-1] - differences[1:]).div_(spans[:, None])
        factor *= ages[order - 1]
        terms.append(factor * differences[0])
    return terms


def extrapolate(times: Sequence[float], fields: Sequence[Tensor], time: float) -> Tensor:
    """A polynomial through earlier `fields` (n,), of the highest order whose terms still shrink."""
    guess, *terms = extrapolation_terms(times, fields, time)
    sizes = torch.stack([term.norm() for term in terms]).tolist() if terms else []
    if len(sizes) > 1 and sizes[1] > sizes[0]:
        return guess
    for order, term in enumerate(terms):
        if order and sizes[order] > sizes[order - 1]:
            break
        guess = guess + term
    return guess


def carried_along(points: Tensor, fields: Sequence[Tensor], free: Tensor, target: Tensor) -> Sequence[Tensor]:
    """Earlier displacements (N·d,), each moved rigidly to where the clamped nodes go next.

    They are returned as they are unless that motion explains most of what is prescribed.
    """
    gap = ((target - fields[0]) * ~free).abs().max()
    if not gap > 0:
        return fields
    clamped = (~free).view_as(points).all(1).nonzero()[:, 0]
    if not len(clamped):
        return fields
    goal = (points + target.view_as(points))[clamped]
    moved = []
    for field in fields:
        y = points + field.view_as(points)
        centred = y - y[clamped].mean(0)
        turn = best_rotation(centred[clamped], goal - goal.mean(0))
        moved.append((centred @ turn.T + goal.mean(0) - points).flatten())
        if len(moved) == 1 and ((target - moved[0]) * ~free).abs().max() > gap / 4:
            return fields
    return moved
