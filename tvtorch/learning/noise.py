"""Making simulated records as rough as measured ones."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tvtorch.learning.assessment.scores import ranges_of, scored
from tvtorch.specimens.small_strain import Record, SmallStrainTest


def with_noise(tests: Sequence[Record], level: float, seed: int) -> list[Record]:
    """Add Gaussian noise of `level` times its range to each simulated column. First rows stay exact.

    At small strain, the noise is `level` times each value.
    """
    generator, ranges = np.random.default_rng(seed), ranges_of(tests)

    def roughened(test: Record) -> Record:
        columns: dict[str, Any] = {}
        for name in scored(test):
            values = getattr(test, name)
            if isinstance(test, SmallStrainTest):
                columns[name] = values * np.exp(level * generator.standard_normal(len(values)))
            else:
                noise = np.r_[0, generator.standard_normal(len(values) - 1)]
                columns[name] = values + level * ranges.get(name, 0) * noise
        return replace(test, **columns)

    return [roughened(test) for test in tests]
