"""Tests that are yet to be run: a loading phase, and perhaps a recovery."""

import numpy as np

from tvtorch.specimens.specimen import Column, Specimen


def schedule(duration: float, recovery: float, rows: int, growth: float) -> tuple[Column, int]:
    """The times (rows,) from 0, and the row at which the loading ends.

    In each phase the steps grow geometrically, and the last is `growth` times the first.
    """
    loading = rows - 1 if not recovery else min(max(1, round((rows - 1) * 0.6)), rows - 2)
    times = [np.zeros(1)]
    for start, length, steps in ((0, duration, loading), (duration, recovery, rows - 1 - loading)):
        if steps:
            elapsed = np.geomspace(1, growth, steps).cumsum()
            times.append(start + length * (elapsed / elapsed[-1]))
    return np.concatenate(times), loading


def planned(
    name: str,
    mode: str,
    control: str,
    thermal: str,
    *,
    time: Column,
    loading: int,
    axial: float,
    shear: float,
    temperature: float,
) -> Specimen:
    """A test whose imposed columns are filled in; the others hold the undeformed state.

    Under stress control, `axial` and `shear` are stresses that act up to the row `loading`, and
    are then taken off. Under stretch control they are the stretch and the shear that are reached
    there at a steady rate, and then taken back at a steady rate.
    """
    row, zero = np.arange(len(time)), np.zeros_like(time)
    stress, shear_stress, stretch, amount = zero, zero, zero + 1, zero
    if control == "stress":
        acting = (row > 0) & (row <= loading)
        stress, shear_stress = np.where(acting, axial, 0.0), np.where(acting, shear, 0.0)
    else:
        corners = time[sorted({0, loading, len(time) - 1})]
        ramp = np.interp(time, corners, [0, 1, 0][: len(corners)])
        stretch, amount = 1 + (axial - 1) * ramp, shear * ramp
    return Specimen(
        name,
        mode,
        time,
        stress=shear_stress if mode == "shear" else stress,
        stretch=zero + 1 if mode == "shear" else stretch,
        temperature=zero + temperature,
        shear=amount if mode in ("shear", "tension-shear") else None,
        shear_stress=shear_stress if mode == "tension-shear" else None,
        control=control,
        thermal=thermal,
    )
