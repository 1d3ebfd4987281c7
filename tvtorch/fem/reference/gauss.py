"""Gauss rules with positive weights, each as points (Q, d) and weights (Q,)."""

from itertools import permutations

import numpy as np

from tvtorch.fem.arrays import Array

Rule = tuple[Array, Array]

THREE_POINTS: Rule = np.sqrt(0.6) * np.array([[-1.0], [0.0], [1.0]]), np.array([5, 8, 5]) / 9


def near_corners(corners: list[tuple[int, ...]]) -> Rule:
    """Two points on each axis of [−1, 1]^d, in the order of its `corners`."""
    return np.array(corners) / np.sqrt(3), np.ones(len(corners))


def product(first: Rule, second: Rule) -> Rule:
    """The rule of a cell that is `first` swept along `second`."""
    i, j = np.indices((len(second[1]), len(first[1]))).reshape(2, -1)[::-1]
    return np.hstack([first[0][i], second[0][j]]), first[1][i] * second[1][j]


def symmetric(*orbits: tuple[float, tuple[float, ...]]) -> Rule:
    """A rule on a simplex, from weights and barycentric coordinates that stand for all their permutations."""
    table = np.array(
        [(weight, *at[1:]) for weight, orbit in orbits for at in sorted(set(permutations(orbit)))]
    )
    return table[:, 1:].copy(), table[:, 0].copy()
