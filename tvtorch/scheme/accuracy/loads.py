"""How well the parts of a step follow the loads. It is known before they are solved."""

from collections.abc import Sequence

import numpy as np

from tvtorch.problem.signals import Signal, uneven


class LoadResolution:
    """For the step from `start` to `end`. A load is measured by its range up to that end."""

    def __init__(self, signals: Sequence[Signal], start: float, end: float, tolerance: float) -> None:
        self._formulas: list[tuple[Signal, np.ndarray, np.ndarray, float]] = []
        corners = []
        for signal in signals:
            times = signal.times(start, end, min(signal.budget // 16, 2048))
            values = signal(times)
            so_far = np.r_[values, signal(np.r_[signal.times(0, end, 32)[-4096:], end])]
            allowed = tolerance * max(np.ptp(so_far, axis=0).max(), 1e-6 * np.abs(so_far).max(), 1e-300)
            if signal.is_table:
                corners += _corners(signal, start, end, allowed / 10)
            else:
                self._formulas.append((signal, times, values, allowed))
        self.corners = sorted(set(corners))

    def error(self, start: float, end: float) -> float:
        """How far a formula strays from a straight line in this part, over the tolerance."""
        error, shares = 0.0, np.r_[1e-9, uneven(6), 1]
        for signal, times, values, allowed in self._formulas:
            fresh, known = signal(start + (end - start) * shares), slice(*times.searchsorted([start, end]))
            at = np.r_[shares, (times[known] - start) / (end - start)][:, None]
            stray = np.r_[fresh, values[known]] - (fresh[0] + at * (fresh[-1] - fresh[0]))
            error = max(error, np.abs(stray).max() / allowed)
        return error


def _corners(signal: Signal, start: float, end: float, allowed: float) -> list[float]:
    """The rows of a table that straight lines cannot skip, by the method of Douglas and Peucker."""
    rows = signal.value.corners
    times = np.unique(np.r_[start, rows[(start < rows) & (rows < end)], end])
    before, after = signal(times)[:, 0], signal(np.nextafter(times, np.inf))[:, 0]
    kept, spans = [], [(0, len(times) - 1)]
    while spans:
        first, last = spans.pop()
        inner = slice(first + 1, last)
        line = np.interp(times[inner], times[[first, last]], [after[first], before[last]])
        stray = np.maximum(np.abs(before[inner] - line), np.abs(after[inner] - line))
        if stray.max(initial=0) > allowed:
            worst = first + 1 + int(stray.argmax())
            kept.append(float(times[worst]))
            spans += [(first, worst), (worst, last)]
    return kept
