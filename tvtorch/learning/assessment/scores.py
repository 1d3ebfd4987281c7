"""The errors of simulated curves, in the form that users see."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tvtorch.specimens.driver import predicted
from tvtorch.specimens.driver import simulated as simulated
from tvtorch.specimens.specimen import Column, Specimen

QUANTITIES = ("stretch", "lateral_stretch", "shear", "stress", "shear_stress", "temperature")


@dataclass(frozen=True)
class Score:
    """The error of one quantity, as shares of the range of its recorded change. inf if a test failed.

    Attributes:
        systematic: The part of `rms` that lasts from one row to the next, as noise does not.
    """

    rms: float
    worst: float
    systematic: float


FAILED = Score(math.inf, math.inf, math.inf)


def scored(specimen: Specimen) -> list[str]:
    """The columns of a test that are both recorded and predicted."""
    return [name for name in predicted(specimen) if getattr(specimen, name) is not None]


def change(specimen: Specimen, quantity: str) -> Column:
    """A column less its value in the undeformed state."""
    column = getattr(specimen, quantity)
    return column - (column[0] if quantity == "temperature" else quantity.endswith("stretch"))


def ranges_of(specimens: Sequence[Specimen]) -> dict[str, float]:
    """For each quantity that is scored and does change, the range of its change over some tests."""
    ranges = {
        quantity: np.ptp(
            np.concatenate([[0], *(change(s, quantity) for s in specimens if quantity in scored(s))])
        )
        for quantity in QUANTITIES
    }
    return {quantity: float(size) for quantity, size in ranges.items() if size}


def score(recorded: Sequence[Specimen], simulations: Sequence[Specimen]) -> dict[str, Score]:
    """The errors of a group of tests after their first rows, by quantity."""
    scores = {}
    for quantity, size in ranges_of(recorded).items():
        differences = [
            (getattr(simulation, quantity) - getattr(record, quantity))[1:]
            for record, simulation in zip(recorded, simulations, strict=True)
            if quantity in scored(record)
        ]
        scores[quantity] = score_of(np.concatenate(differences) / size)
    return scores


def score_of(errors: Column) -> Score:
    """The score of relative errors, in the order of time."""
    if not np.isfinite(errors).all():
        return FAILED
    lasting = max(float(errors[1:] @ errors[:-1]), 0) / len(errors)
    return Score(math.sqrt(np.mean(errors**2)), float(np.abs(errors).max()), math.sqrt(lasting))
