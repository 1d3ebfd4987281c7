import numpy as np
import pytest

from tvtorch.files.laboratory.thinning import thin
from tvtorch.specimens.specimen import Specimen

TIME = np.linspace(0, 1000, 100_001)


def creep_and_recovery(time):
    """The stretch of a linear Kelvin–Voigt body with a retardation time of 0.5, unloaded at 400."""
    return 1 + 0.2 * (np.exp(-(time - 400).clip(0) / 0.5) - np.exp(-time / 0.5))


def record(noise, control="stress"):
    random = np.random.default_rng(0).normal(0, noise, (2, len(TIME)))
    stress = 5.0 * ((TIME > 0) & (TIME <= 400)) + 5 * random[0]
    stretch = creep_and_recovery(TIME) + 0.2 * random[1]
    return Specimen("a", "uniaxial", TIME, stress, stretch, np.full_like(TIME, 300), control=control)


@pytest.mark.parametrize("noise", [0, 0.01])
def test_the_jump_the_transients_and_the_impulse_survive(noise):
    full = record(noise)
    short = thin(full, 200)
    assert 150 < len(short.time) <= 200
    assert {0, 400, 1000} <= set(short.time)
    between = np.interp(TIME, short.time, creep_and_recovery(short.time))
    assert np.abs(between - creep_and_recovery(TIME)).max() < 0.01 * 0.2
    impulse = np.r_[0, np.cumsum(full.stress[1:] * np.diff(TIME))]
    kept = np.cumsum(short.stress[1:] * np.diff(short.time))
    np.testing.assert_allclose(kept, np.interp(short.time[1:], TIME, impulse), rtol=1e-9)


def test_a_measured_stress_is_not_averaged():
    full = record(0.01, "stretch")
    short = thin(full, 50)
    assert len(short.time) <= 50
    assert short.stress.tolist() == full.stress[np.searchsorted(TIME, short.time)].tolist()
