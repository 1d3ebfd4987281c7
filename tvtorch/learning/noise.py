"""Making simulated records as rough as measured ones."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tvtorch.learning.assessment.scores import ranges_of, scored
from tvtorch.specimens.specimen import Specimen


def with_noise(specimens: Sequence[Specimen], level: float, seed: int) -> list[Specimen]:
    """Add Gaussian noise of `level` times its range to each simulated column. First rows stay exact."""
    generator, ranges = np.random.default_rng(seed), ranges_of(specimens)

    def roughened(specimen: Specimen) -> Specimen:
        columns: dict[str, Any] = {}
        for name in scored(specimen):
            noise = np.r_[0, generator.standard_normal(len(specimen.time) - 1)]
            columns[name] = getattr(specimen, name) + level * ranges.get(name, 0) * noise
        return replace(specimen, **columns)

    return [roughened(specimen) for specimen in specimens]
