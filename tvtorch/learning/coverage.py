"""What a data set covers, and which of its tests to hold out."""

import math
import random
from collections.abc import Sequence

import numpy as np
import torch

from tvtorch.errors import InputError, require_choice
from tvtorch.materials.networks.network import Scales
from tvtorch.materials.rubber import first_distortion
from tvtorch.specimens.batch import TEMPERATURE, Batch
from tvtorch.specimens.specimen import Specimen

Span = dict[str, tuple[float, float]]


def scales_of(specimens: Sequence[Specimen]) -> Scales:
    """The typical sizes in some tests."""
    batch = Batch.of(specimens)
    strain = math.sqrt(max(first_distortion(batch.strain(*batch.state.T[:3])).max().item(), 0))
    stress = batch.load.abs().max().item()
    if strain < 1e-7 or not stress:
        raise InputError("data: no test has both a stress and a strain; check the columns and their units")
    theta = batch.state[:, TEMPERATURE]
    insulated = batch.free[:, TEMPERATURE]
    heating = (theta - theta[batch.start]).where(insulated, 0).abs().max().item()
    if insulated.any() and not heating:
        raise InputError('data: the temperature never changes; if it was held, set thermal = "prescribed"')
    time = float(np.median([specimen.time[-1] - specimen.time[0] for specimen in specimens]))
    coldest, hottest = theta.min().item(), theta.max().item()
    # With no heating on record, a small one leads to a heat capacity that never limits the coupling.
    return Scales(strain, stress, time, coldest, hottest, heating or 1e-5 * hottest)


def span_of(specimens: Sequence[Specimen]) -> Span:
    """The least and the greatest principal stretch and temperature."""
    batch = Batch.of(specimens)
    stretches = torch.linalg.eigvalsh(batch.strain(*batch.state.T[:3]).matrix()).sqrt()
    columns = {"stretch": stretches, "temperature": batch.state[:, TEMPERATURE]}
    return {name: (values.min().item(), values.max().item()) for name, values in columns.items()}


def leaves(specimen: Specimen, span: Span) -> bool:
    """Whether a test goes beyond `span` by more than 2% of its width, which noise would not explain."""
    for name, (least, greatest) in span_of([specimen]).items():
        low, high = span[name]
        if max(low - least, greatest - high) > 0.02 * (high - low):
            return True
    return False


def split(
    specimens: Sequence[Specimen], held_out: float | Sequence[str], seed: int
) -> tuple[list[Specimen], list[Specimen]]:
    """The tests to train on and those to hold out, which are named, or a random share rounded down.

    A random choice spares the tests that reach farthest and the first of each mode, so that
    training covers all that the data cover.
    """
    names = [specimen.name for specimen in specimens]
    if isinstance(held_out, int | float):
        spared = {specimen.mode: i for i, specimen in reversed(list(enumerate(specimens)))}.values()
        spans = [span_of([s]) | {"stress": (s.stress.min(), s.stress.max())} for s in specimens]
        extremes = np.array([[(-low, high) for low, high in span.values()] for span in spans]).argmax(0)
        candidates = sorted(set(range(len(names))) - {*spared, *extremes.flat})
        count = min(int(held_out * len(names) + 1e-9), len(candidates))
        chosen = set(random.Random(seed).sample(candidates, count))
    else:
        for name in held_out:
            require_choice("held_out", name, names)
        chosen = {i for i, name in enumerate(names) if name in held_out}
    if len(chosen) == len(names):
        raise InputError("held_out: no test is left to train on")
    return [s for i, s in enumerate(specimens) if i not in chosen], [specimens[i] for i in sorted(chosen)]
