"""How large a sparse factor will be, foreseen before the pattern is analysed."""

import math
from typing import NamedTuple

from tvtorch.solvers.linear.sparsity import Sparsity


class Fill(NamedTuple):
    """The `entries` of a triangular factor, and the `operations` that make it."""

    entries: float
    operations: float


def estimate_fill(sparsity: Sparsity, bandwidth: int) -> Fill:
    """By the laws of nested dissection, fitted to solid meshes. It is good to a factor of about two."""
    (nodes, d), width, size = sparsity.points.shape, sparsity.width, sparsity.size
    # The unknowns on a cut through the body: that of a cube, unless the band shows it to be slender.
    cut = max(2.0, min(bandwidth, width * nodes ** (1 - 1 / d)))
    if d == 3:
        column = 9 * math.sqrt(width * cut)
        return Fill(column * size, 2.2 * column**2 * size)
    return Fill(5 * width * math.log2(cut) * size, 25 * width * cut * size)
