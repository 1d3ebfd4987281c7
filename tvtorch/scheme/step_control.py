"""Dividing a requested step: when a part cannot be solved, or is not accurate enough."""

import math
from collections.abc import Sequence

from torch import Tensor

_HALVINGS_TO_CONVERGE, _HALVINGS_FOR_ACCURACY = 12, 24
_FAILURES = 40


class Division:
    """The step from `start` to `end` in parts of 2^−halvings of it, which meet its end exactly."""

    def __init__(self, start: float, end: float, halvings: int) -> None:
        self._start, self._end, self.halvings = start, end, halvings
        self._done, self._failures, self._accurate = 0.0, 0, 0
        self.parts = 0

    def next_time(self) -> float | None:
        """Where the next part ends, if there is one."""
        reached = self._done + 0.5**self.halvings
        if reached >= 1:
            return self._end if self._done < 1 else None
        return self._start + reached * (self._end - self._start)

    def retry(self) -> bool:
        """Halve a part that failed, unless that is hopeless."""
        self._failures += 1
        if self.halvings >= self._accurate + _HALVINGS_TO_CONVERGE or self._failures > _FAILURES:
            return False
        self.halvings += 1
        return True

    def accept(self, error: float) -> bool:
        """Whether a part stands whose error is this multiple of the tolerance. Halving quarters it."""
        if error > 1 and self.halvings < _HALVINGS_FOR_ACCURACY:
            needed = self.halvings + math.ceil(math.log(error, 4))
            self._accurate = self.halvings = min(needed, _HALVINGS_FOR_ACCURACY)
            return False
        self._done += 0.5**self.halvings
        self.parts += 1
        if self.halvings and error < 0.2 and self._done % 0.5 ** (self.halvings - 1) == 0:
            self.halvings -= 1
        return True


def local_error(
    times: Sequence[float], fields: Sequence[Tensor], time: float, new: Tensor, free: Tensor
) -> float:
    """Backward Euler's error τ²/2 |ẍ| in the `free` unknowns of a `new` field, after the earlier `fields`.

    It follows from how far the field lies off the line through the last two. A run starts from rest.
    """
    tau, earlier = time - times[0], times[0] - times[:2][-1]
    miss = new - (fields[0].lerp(fields[1], -tau / earlier) if earlier else fields[0])
    return (miss * free).abs().max().item() * tau / (2 * tau + earlier)
