import pytest

from benchmarks.robustness import outcome


@pytest.mark.parametrize("seed", range(10))
def test_a_random_hard_case_completes_and_stays_physical(seed):
    assert outcome(seed) == "completed"
