import numpy as np
import pytest
import torch

from tvtorch.scheme.steps.predictor import extrapolate


def miss(field, times, time):
    """The error of the guess, over the change in the step."""
    guess = extrapolate(times, [field(t) for t in times], time)
    return ((guess - field(time)).norm() / (field(time) - field(times[0])).norm()).item()


@pytest.mark.parametrize("seed", range(5))
def test_a_cubic_is_continued_over_uneven_steps(seed):
    random = np.random.default_rng(seed)
    shapes = torch.from_numpy(random.normal(size=(4, 30)))
    time, *times = np.cumsum(random.uniform(0.01, 0.03, 7))[::-1]
    assert miss(lambda t: sum(shape * t**k for k, shape in enumerate(shapes)), times, time) < 1e-9


@pytest.mark.parametrize("seed", range(5))
def test_exponentials_are_continued_over_steps_too_long_for_a_polynomial(seed):
    shapes = torch.from_numpy(np.random.default_rng(seed).normal(size=(3, 30)))
    rates = torch.tensor([0.3, 0.8, 1.5], dtype=torch.float64)
    assert miss(lambda t: 293 + (-rates * t).exp() @ shapes, [7, 6, 5, 4, 3, 2, 1, 0], 8) < 1e-8


def test_a_field_at_rest_stays_there():
    field = torch.full((4,), 293.0, dtype=torch.float64)
    assert torch.equal(extrapolate([5, 4, 3, 2, 1, 0], [field] * 6, 6), field)
