"""A mesh of quadrilaterals or hexahedra, with named sides and regions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from numpy.typing import ArrayLike, NDArray

from tvtorch.errors import InputError, naming, suggestion
from tvtorch.expressions import Expression
from tvtorch.fem import q1
from tvtorch.fem.q1 import Array, Indices
from tvtorch.fem.topology import facets_of, find_facets, number_rows, unshared

MAX_CELLS = 20_000_000
# Coordinates in conditions compare equal within this fraction of the mesh's extent.
_SLACK = 1e-6


@dataclass(frozen=True)
class Side:
    """A set of `nodes` (n,), and the edges or faces `facets` (m, 2^(d−1)) that loads act on, if any."""

    nodes: Indices
    facets: Indices


class Mesh:
    """Reference `points` (N, d) and `cells` (E, 2^d) of node numbers, on the host. 2D means plane strain.

    A side is given as facets (m, 2^(d−1)), as nodes (n,) or as a `Side`. Nodes bring the boundary facets
    that they span. A region is given as cell numbers. A boolean mask may stand for nodes or cells. Cells
    that are numbered clockwise are turned round. Messages call the cells by their `labels` (E,), which by
    default count from 0.
    """

    def __init__(
        self,
        points: ArrayLike,
        cells: ArrayLike,
        sides: Mapping[str, ArrayLike | Side] | None = None,
        regions: Mapping[str, ArrayLike] | None = None,
        labels: ArrayLike | None = None,
    ) -> None:
        self.points: Array = np.array(points, dtype=np.float64)
        with naming("cells"):
            self.cells: Indices = _numbers(cells, len(self.points), "node")
        self._check_arrays()
        if (tangled := self._orient_cells()).any():
            numbers = np.flatnonzero(tangled) if labels is None else np.asarray(labels)[tangled]
            raise InputError(
                f"{tangled.sum()} cell(s) are tangled or flat: "
                f"{format_cells(numbers, self.points[self.cells[tangled]])}. "
                "Smooth or remesh there, so that every cell is convex and none overlaps its neighbour"
            )
        self.sides: dict[str, Side] = {}
        self.regions: dict[str, Indices] = {}
        for name, members in (sides or {}).items():
            with naming(f"side {name!r}"):
                self.sides[name] = self.side_of(members)
        for name, chosen in (regions or {}).items():
            with naming(f"region {name!r}"):
                self.regions[name] = np.unique(_numbers(chosen, len(self.cells), "cell"))

    def __repr__(self) -> str:
        size = f"{len(self.points)} nodes, {len(self.cells)} cells"
        return f"Mesh({self.dimension}D, {size}, sides {[*self.sides]})"

    @property
    def dimension(self) -> int:
        return self.points.shape[1]

    @cached_property
    def extent(self) -> float:
        """The longest side of the bounding box."""
        return float(np.ptp(self.points, axis=0).max())

    @cached_property
    def boundary(self) -> Indices:
        """The facets (m, 2^(d−1)) that belong to one cell only, with outward normals."""
        facets = facets_of(self.cells)
        return facets[unshared(facets)]

    def side(self, where: str | Sequence[float]) -> Side:
        """The side with this name, or with this condition such as "x == 0", or the node at this point."""
        if not isinstance(where, str):
            return self.side_of([self._node_at(where)])
        if where in self.sides:
            return self.sides[where]
        return self.side_of(self._select(where, self.points, "side", self.sides))

    def region(self, where: str) -> Indices:
        """The cells of the region with this name, or those whose centres meet this condition."""
        if where in self.regions:
            return self.regions[where]
        return self._select(where, self.points[self.cells].mean(1), "region", self.regions)

    def _select(self, condition: str, points: Array, kind: str, names: Mapping[str, object]) -> Indices:
        if not set(condition) & set("<>="):
            hint = suggestion(condition, names) if names else 'Pick one by a condition, such as "x <= 0".'
            raise InputError(f"the mesh has no {kind} {condition!r}. {hint}")
        expression, at = Expression(condition), torch.from_numpy(points)
        if "t" in expression.variables:
            raise InputError(f"a {kind} cannot depend on t, as {condition!r} does")
        chosen = np.flatnonzero(
            expression(at, at.new_zeros(()), _SLACK * self.extent).expand(len(at)).numpy()
        )
        if not len(chosen):
            raise InputError(f"nothing meets the condition {condition!r}; the mesh spans {self.span()}")
        return chosen

    def span(self) -> str:
        """The bounding box, in words."""
        return ", ".join(
            f"{a} from {x.min():g} to {x.max():g}" for a, x in zip("xyz", self.points.T, strict=False)
        )

    def _node_at(self, point: Sequence[float]) -> int:
        if len(point) != self.dimension:
            raise InputError(f"a point of this mesh has {self.dimension} coordinates, not {len(point)}")
        distances = np.linalg.norm(self.points - point, axis=1)
        node = int(distances.argmin())
        if not distances[node] <= _SLACK * self.extent:
            raise InputError(f"no node lies at {list(point)}; the nearest is at {self.points[node].tolist()}")
        return node

    def side_of(self, members: ArrayLike | Side) -> Side:
        """The side of these facets, or of these nodes with the boundary facets that they span."""
        if isinstance(members, Side):
            return members
        numbers = _numbers(members, len(self.points), "node")
        if numbers.ndim == 1:
            return Side(np.unique(numbers), self.boundary[np.isin(self.boundary, numbers).all(1)])
        if numbers.shape[1:] != (corners := 2 ** (self.dimension - 1),):
            raise InputError(f"facets need {corners} nodes each")
        facets = find_facets(self.cells, numbers)
        if (stray := facets[:, 0] < 0).any():
            raise InputError(f"the nodes {numbers[stray][0].tolist()} are not a facet of any cell")
        return Side(np.unique(facets), facets)

    def _check_arrays(self) -> None:
        points, cells = self.points, self.cells
        if points.shape[1:] not in ((2,), (3,)) or cells.shape[1:] != (2**self.dimension,):
            raise InputError(
                "a mesh needs points (N, 2) with cells (E, 4), or points (N, 3) with cells (E, 8)"
            )
        if len(cells) > MAX_CELLS:
            raise InputError(f"the mesh has {len(cells):,} cells; the limit is {MAX_CELLS:,}")
        if not np.isfinite(points).all():
            raise InputError("some node coordinates are not finite numbers")
        if unused := int((np.bincount(cells.ravel(), minlength=len(points)) == 0).sum()):
            raise InputError(f"{unused} nodes belong to no cell; remove them")

    def _orient_cells(self) -> NDArray[np.bool_]:
        """Turn mirrored cells round. Returns which cells are beyond help."""
        d = self.dimension
        chunks = np.array_split(self.cells, len(self.cells) // 50_000 + 1)
        volumes = np.hstack([q1.jacobian_determinants(self.points[c], q1.GAUSS_POINTS[d]) for c in chunks])
        mirrored = volumes.sum(0) < 0
        self.cells[mirrored] = self.cells[mirrored][:, [0, 3, 2, 1, 4, 7, 6, 5][: 2**d]]
        volumes[:, mirrored] *= -1
        tangled = volumes.min(0) <= 1e-10 * volumes.max(0)
        if mirrored.any() and not mirrored.all() and not tangled.any():
            return self._folded() & (mirrored if mirrored.mean() <= 0.5 else ~mirrored)
        return tangled

    def _folded(self) -> NDArray[np.bool_]:
        """Which cells lie on the same side of a facet as their neighbour, so run round it the same way."""
        facets = facets_of(self.cells)
        if self.dimension == 3:
            facets = np.take_along_axis(facets, (facets.argmin(1)[:, None] + np.arange(4)) % 4, 1)
        numbers = number_rows(facets)
        return np.bincount(numbers)[numbers].reshape(len(self.cells), -1).max(1) > 1


def _numbers(given: ArrayLike, count: int, kind: str) -> Indices:
    """Numbers of nodes or cells, of which there are `count`; or those that a mask (count,) picks."""
    values = np.asarray(given)
    if values.dtype == bool and values.shape == (count,):
        values = np.flatnonzero(values)
    valid = values.dtype.kind in "iuf" and values.size and 0 <= values.min() <= values.max() < count
    if not valid or (values.dtype.kind == "f" and (values % 1).any()):
        raise InputError(f"give {kind} numbers from 0 to {count - 1}, and at least one")
    return values.astype(np.int64)


def format_cells(labels: Indices, corners: Array) -> str:
    """The first few of some cells with `corners` (n, A, d), and where they are."""
    places = [
        f"cell {label} at {format_point(x.mean(0))}" for label, x in zip(labels[:5], corners, strict=False)
    ]
    return "; ".join(places) + "; …" * (len(labels) > 5)


def format_point(point: ArrayLike) -> str:
    """A point as messages show it."""
    return f"({', '.join(f'{x:.4g}' for x in np.asarray(point))})"
