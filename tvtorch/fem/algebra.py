"""Small matrices at many points, stored as (rows, columns, *points) so that each entry is one array."""

from collections.abc import Iterable, Sequence

import torch
from torch import Tensor


def dot(left: Iterable[Tensor], right: Iterable[Tensor]) -> Tensor:
    """Σ left[k] right[k], without a temporary for each term."""
    (a, b), *rest = zip(left, right, strict=True)
    total = a * b
    for a, b in rest:
        total.addcmul_(a, b)
    return total


def product(A: Tensor, B: Tensor) -> Tensor:
    """A B."""
    return dot(A[:, :, None].unbind(1), B[:, None].unbind(0))


def transposed(A: Tensor) -> Tensor:
    return A.transpose(0, 1)


def gram(A: Tensor, pairs: Sequence[tuple[int, int]]) -> list[Tensor]:
    """The entries `pairs` of AᵀA."""
    columns = [column.unbind(0) for column in A.unbind(1)]
    return [dot(columns[i], columns[j]) for i, j in pairs]


def symmetric(entries: Sequence[Tensor], pairs: Sequence[tuple[int, int]]) -> Tensor:
    """The symmetric matrix with these `entries` at all `pairs` i ≤ j."""
    d, entry = max(map(max, pairs)) + 1, dict(zip(pairs, entries, strict=True))
    return torch.stack([entry[min(i, j), max(i, j)] for i in range(d) for j in range(d)]).unflatten(0, (d, d))


def determinant(A: Tensor) -> Tensor:
    if len(A) == 2:
        return (A[0, 0] * A[1, 1]).addcmul_(A[0, 1], A[1, 0], value=-1)
    return dot(A[0], [_cofactor(A, 0, j) for j in range(3)])


def cofactor(A: Tensor) -> Tensor:
    """det(A) A⁻ᵀ."""
    if len(A) == 2:
        return torch.stack([A[1, 1], -A[1, 0], -A[0, 1], A[0, 0]]).unflatten(0, (2, 2))
    return torch.stack([_cofactor(A, i, j) for i in range(3) for j in range(3)]).unflatten(0, (3, 3))


def joined(pieces: Iterable[Tensor], like: Tensor) -> Tensor:
    """Any number of `pieces`, end to end in one vector of the type and device of `like`."""
    return torch.cat([like.new_zeros(0), *(piece.flatten() for piece in pieces)])


def split_like(vector: Tensor, pieces: Sequence[Tensor]) -> list[Tensor]:
    """The inverse of `joined`, in the shapes of `pieces`."""
    parts = vector.flatten().split([piece.numel() for piece in pieces]) if pieces else ()
    return [part.view(piece.shape) for part, piece in zip(parts, pieces, strict=True)]


def _cofactor(A: Tensor, i: int, j: int) -> Tensor:
    return (A[i - 2, j - 2] * A[i - 1, j - 1]).addcmul_(A[i - 2, j - 1], A[i - 1, j - 2], value=-1)
