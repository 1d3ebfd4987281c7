"""Each kind of test is drawn against its natural axis."""

import numpy as np
import pytest

import tvtorch as tv
from tvtorch.plots.traces import traces

DECADES, EVEN = np.r_[0, np.geomspace(0.01, 1000, 20)], np.linspace(0, 2, 21)
ONES = np.ones(21)


def sheared(time, stress, shear, control):
    return tv.Specimen(
        "", "shear", time, stress, ONES, 300 * ONES, shear=shear, control=control, thermal="prescribed"
    )


@pytest.mark.parametrize(
    ("test", "x", "logarithmic", "y"),
    [
        (sheared(DECADES, 1 / (1 + DECADES), ONES / 100, "stretch"), "time", True, "shear stress"),
        (sheared(EVEN, np.exp(-EVEN), ONES / 100, "stretch"), "time", False, "shear stress"),
        (sheared(DECADES, ONES, np.sqrt(DECADES) / 100, "stress"), "time", True, "shear"),
        (sheared(EVEN, np.sin(EVEN), 1 - abs(EVEN - 1), "stretch"), "shear", False, "shear stress"),
        (tv.SmallStrainTest("", "shear", 300, 1 + EVEN, ONES), "frequency", True, "storage modulus G′"),
    ],
    ids=["relaxation", "brief relaxation", "creep", "cycle", "sweep"],
)
def test_axes(test, x, logarithmic, y):
    (trace,) = traces(test, [test])
    assert (trace.x.label, trace.x.logarithmic, trace.y.label) == (x, logarithmic, y)
