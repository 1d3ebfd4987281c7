"""Dividing a requested step: when a part cannot be solved, or is not accurate enough."""

import bisect
import math
from collections.abc import Sequence

_HALVINGS_TO_CONVERGE, _HALVINGS_FOR_ACCURACY = 12, 24
_FAILURES = 40
# Times that are closer than this part of a step count as one.
_CLOSE = 2.0**-40


class Division:
    """The step from `start` to `end` in parts of 2^−halvings of it, which meet its end exactly.

    Parts also end at each of the `corners`, which are times in between, in order.
    """

    def __init__(self, start: float, end: float, halvings: int, corners: Sequence[float] = ()) -> None:
        self._start, self._end, self.halvings = start, end, halvings
        self._close = max(_CLOSE, 8 * math.ulp(end) / (end - start))
        self._corners = {(corner - start) / (end - start): corner for corner in corners}
        self._stops = [*(share for share in self._corners if share < 1 - self._close), 1.0]
        self._done, self._failures, self._accurate = 0.0, 0, 0
        self.parts = 0

    def next_time(self) -> float | None:
        """Where the next part ends, if there is one."""
        if self._done >= 1:
            return None
        if (reached := self._reached()) >= 1:
            return self._end
        return self._corners.get(reached, self._start + reached * (self._end - self._start))

    def retry(self) -> bool:
        """Halve a part that failed, unless that is hopeless."""
        self._failures += 1
        if self.halvings >= self._accurate + _HALVINGS_TO_CONVERGE or self._failures > _FAILURES:
            return False
        self.halvings += 1
        return True

    def refine(self, error: float) -> bool:
        """Shorten a part whose error is this multiple of the tolerance, if need be. Halving quarters it."""
        present = max(self.halvings, math.floor(-math.log2(self._reached() - self._done)))
        if not (error > 1 and present < _HALVINGS_FOR_ACCURACY):
            return False
        self._accurate = self.halvings = min(present + math.ceil(math.log(error, 4)), _HALVINGS_FOR_ACCURACY)
        return True

    def accept(self, error: float) -> None:
        """Go on to the next part, which is longer if this one's error leaves room."""
        self._done = self._reached()
        self.parts += 1
        if self.halvings and error < 0.2 and self._done % 0.5 ** (self.halvings - 1) == 0:
            self.halvings -= 1

    def _reached(self) -> float:
        beyond, length = self._done + self._close, 0.5**self.halvings
        regular = (math.floor(beyond / length) + 1) * length
        stop = self._stops[min(bisect.bisect(self._stops, beyond), len(self._stops) - 1)]
        return stop if stop < regular + self._close else regular
