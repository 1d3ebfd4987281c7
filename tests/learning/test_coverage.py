import math
from dataclasses import replace

import numpy as np
import pytest

from tests.learning.samples import plan, records, solid
from tvtorch import InputError
from tvtorch.learning.assessment.scores import score
from tvtorch.learning.coverage import leaves, scales_of, span_of, split


@pytest.fixture(scope="module")
def data():
    return records(solid(), rows=5)


@pytest.mark.parametrize("seed", range(8))
def test_whole_tests_are_held_out_and_training_keeps_the_range_and_the_modes(data, seed):
    training, held_out = split(data, 0.5, seed)
    assert len(held_out) == 12
    assert sorted(test.name for test in training + held_out) == sorted(test.name for test in data)
    assert span_of(training) == span_of(data)
    assert {test.mode for test in training} == {test.mode for test in data}


def test_few_tests_are_all_trained_on_unless_some_are_named(data):
    assert split(data[:4], 0.2, 0)[1] == []
    assert split(data[:4], [data[2].name], 0)[1] == [data[2]]
    with pytest.raises(InputError, match="no test is left"):
        split(data[:1], [data[0].name], 0)


def test_the_span_is_in_principal_stretches():
    sheared, further = plan((2.0, 2.2), (300,), ("shear",), control="stretch")
    golden = (1 + math.sqrt(5)) / 2
    span = span_of([sheared])
    assert span == {"stretch": pytest.approx((1 / golden, golden)), "temperature": (300, 300)}
    assert leaves(further, span)
    assert not leaves(sheared, span)


def test_an_insulated_test_that_never_warms_is_refused(data):
    with pytest.raises(InputError, match='set thermal = "prescribed"'):
        scales_of([replace(data[0], temperature=np.full(5, 300.0))])


def test_errors_are_shares_of_the_range_and_noise_is_not_systematic():
    (test,) = plan((1.0,), (300,), ("uniaxial",), rows=101, thermal="prescribed")
    test = replace(test, stretch=np.linspace(1, 3, 101))
    shifted, rough = (
        score([test], [replace(test, stretch=test.stretch + error)])["stretch"]
        for error in (0.2, 0.2 * (-1) ** np.arange(101))
    )
    assert (shifted.rms, shifted.worst, rough.rms) == pytest.approx((0.1, 0.1, 0.1))
    assert (shifted.systematic, rough.systematic) == pytest.approx((0.1, 0), abs=1e-3)
    assert score([test], [replace(test, stretch=test.stretch * np.nan)])["stretch"].rms == math.inf
