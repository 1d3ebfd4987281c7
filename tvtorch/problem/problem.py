"""A body with its materials, conditions and probes, checked before anything is solved."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from itertools import combinations

import numpy as np
import torch

from tvtorch.errors import InputError, naming
from tvtorch.expressions import Expression
from tvtorch.fem.arrays import Array, Indices
from tvtorch.fem.groups import Group
from tvtorch.fem.locate import locate
from tvtorch.fem.mesh import Mesh, Side
from tvtorch.fem.places import format_point
from tvtorch.fem.rigid import loose_pieces
from tvtorch.materials.material import Material
from tvtorch.problem.conditions import (
    KEYS,
    Condition,
    Contact,
    Displacement,
    HeatTransfer,
    Pressure,
    Temperature,
)
from tvtorch.problem.obstacles import SHAPES, Obstacle, place
from tvtorch.problem.settings import Time
from tvtorch.problem.values import Given, Value


@dataclass(frozen=True)
class Applied:
    """A condition on a mesh: `values` by component, on a `side` or else in the whole body."""

    key: str
    label: str
    side: Side | None
    values: dict[int, Value]
    obstacle: Obstacle | None = None

    @property
    def groups(self) -> list[Group]:
        """The facets of its side, by kind."""
        return self.side.groups if self.side else []


class Problem:
    """What to simulate. It starts undeformed at `initial_temperature`.

    `regions` gives other materials to named cell regions, or to conditions such as "x > 0.5". If they
    cover the mesh, `material` may be None. `probes` names the reference points to record.
    """

    def __init__(
        self,
        mesh: Mesh,
        material: Material | None,
        initial_temperature: Given,
        conditions: Iterable[Condition],
        probes: Mapping[str, Sequence[float]] | None = None,
        regions: Mapping[str, Material] | None = None,
    ) -> None:
        self.mesh = mesh
        self.materials = self._assign(material, regions or {})
        self.initial_temperature = Value(initial_temperature, "initial.temperature", nonnegative=True)
        self.applied: dict[type, list[Applied]] = {kind: [] for kind in KEYS}
        for condition in conditions:
            self._apply(condition)
        if mesh.axisymmetric and (on_axis := np.flatnonzero(mesh.points[:, 0] <= 1e-9 * mesh.extent)).size:
            # Without a label, it has no reactions in the history.
            axis = Applied("the axis", "", mesh.side_of(on_axis), {0: Value(0.0, "ux on the axis")})
            self.applied[Displacement].insert(0, axis)
        self.probes = dict(probes or {})
        self.locate_probes()
        held = np.zeros(mesh.points.shape, bool)
        for applied in self.applied[Displacement]:
            held[self.nodes(applied)[:, None], list(applied.values)] = True
        touched = [self.nodes(applied) for applied in self.applied[Contact]]
        with naming("displacement"):
            self.loose = loose_pieces(mesh, held, touched)  # those that only obstacles hold

    def locate_probes(self) -> list[tuple[Indices, Array]]:
        """For each probe, the cells that hold it and its local coordinates in them."""
        found = []
        for number, point in enumerate(self.probes.values()):
            with naming(f"probe[{number}].at"):
                found.append(locate(self.mesh, point))
        return found

    def made_of(self, material: Material) -> "Problem":
        """The same problem with this material in all cells."""
        problem = copy.copy(self)
        problem.materials = self._assign(material, {})
        return problem

    def nodes(self, applied: Applied) -> Indices:
        return applied.side.nodes if applied.side else np.arange(len(self.mesh.points))

    def check(self, time: Time) -> None:
        """Refuse values that are undefined, out of range or contradictory at a sample of the steps."""
        steps = np.unique(np.linspace(1, time.steps, 100).round()).astype(int).tolist()
        with torch.no_grad():
            if self.initial_temperature.formula:
                self.initial_temperature.at(torch.from_numpy(self.mesh.points), 0.0)
            for kind, group in self.applied.items():
                for applied in group:
                    self._check_values(kind, applied, [(time.at(k - 1), time.at(k)) for k in steps])
            for kind in (Displacement, Temperature):
                for first, second in combinations(self.applied[kind], 2):
                    self._check_agreement(kind, first, second, [time.at(k) for k in steps])

    def _assign(
        self, material: Material | None, regions: Mapping[str, Material]
    ) -> list[tuple[Material, Indices]]:
        owner = np.full(len(self.mesh.cells), -1)
        for number, where in enumerate(regions):
            with naming(f"region[{number}].on"):
                cells = self.mesh.region(where)
                if (other := owner[cells].max()) >= 0:
                    raise InputError(f"{where!r} overlaps {list(regions)[other]!r}; a cell has one material")
            owner[cells] = number
        assigned = [(m, np.flatnonzero(owner == number)) for number, m in enumerate(regions.values())]
        if (rest := np.flatnonzero(owner < 0)).size:
            if material is None:
                raise InputError(f"material: {rest.size} cells lie in no region, so this is required")
            assigned.insert(0, (material, rest))
        if not all(isinstance(m, Material) for m, _ in assigned):
            raise InputError("material must be a tvtorch.Material")
        return assigned

    def _apply(self, condition: Condition) -> None:
        kind, d = type(condition), self.mesh.dimension
        if kind not in KEYS:
            raise InputError(f"conditions: {condition!r} is not one of {', '.join(k.__name__ for k in KEYS)}")
        on = getattr(condition, "on", None)
        key = f"{KEYS[kind]}[{len(self.applied[kind])}]" if hasattr(condition, "on") else KEYS[kind]
        names = [field.name for field in fields(condition) if field.name not in ("on", "name", *SHAPES)]
        values = {
            k: Value(given, f"{key}.{name}", nonnegative=kind in (Temperature, HeatTransfer))
            for k, name in enumerate(names)
            if (given := getattr(condition, name)) is not None
        }
        if d in values:
            raise InputError(f"{values[d].key}: a 2D mesh has no z component; remove it")
        if not values and kind is not Contact:
            raise InputError(f"{key}: give at least one of {', '.join(names[:d])}")
        with naming(f"{key}.on"):
            side = None if on is None else self.mesh.side(on)
            if side and not len(side.facets) and kind not in (Displacement, Temperature):
                raise InputError(f"{on!r} holds no {'edge' if d == 2 else 'face'} for this to act on")
            if side and kind is Pressure and not self._is_outside(side):
                raise InputError(f"{on!r} lies partly inside the body; a pressure acts on its boundary")
        if isinstance(condition, Contact):
            with naming(key):
                return self._apply_contact(condition, key, side or self.mesh.outline, values)
        label = "" if on is None else on if isinstance(on, str) else format_point(on)
        self.applied[kind].append(Applied(key, label, side, values))

    def _is_outside(self, side: Side) -> bool:
        outer = set(map(frozenset, self.mesh.boundary.tolist()))
        return all(frozenset(facet) in outer for facet in side.facets.tolist())

    def _apply_contact(self, contact: Contact, key: str, side: Side, values: dict[int, Value]) -> None:
        if not isinstance(contact.name, str) or not contact.name:
            raise InputError("name must be a word, which labels the obstacle's columns in the history")
        if any(other.label == contact.name for other in self.applied[Contact]):
            raise InputError(f"the name {contact.name!r} is used twice; change one of them")
        for name in ("ux", "uy", "uz"):
            if isinstance(given := getattr(contact, name), str) and Expression(given).variables - {"t"}:
                raise InputError(f"{name}: an obstacle is rigid, so its motion can depend on t alone")
        obstacle = place({name: getattr(contact, name) for name in SHAPES}, self.mesh)
        gaps, _ = obstacle.gap(torch.from_numpy(self.mesh.points - obstacle.origin).T)
        if gaps.max() <= 1e-9 * self.mesh.extent:
            remedy = (
                "check its centre and radius" if obstacle.normal is None else "point its normal at the body"
            )
            raise InputError(f"the whole body lies inside the obstacle; {remedy}")
        self.applied[Contact].append(Applied(key, contact.name, side, values, obstacle))

    def _check_values(self, kind: type, applied: Applied, steps: list[tuple[float, float]]) -> None:
        prescribed = kind in (Displacement, Temperature, Contact)
        pieces = self.mesh.cells if applied.side is None else applied.side.facets
        pieces = self.nodes(applied)[:, None] if prescribed else pieces
        points = torch.from_numpy(self.mesh.points[pieces[:: len(pieces) // 1000 + 1]].mean(1))
        for value in (value for value in applied.values.values() if value.formula):
            for start, end in steps[:1] if value.steady else steps:
                value.at(points, end) if prescribed else value.mean(points, start, end)

    def _check_agreement(self, kind: type, first: Applied, second: Applied, times: list[float]) -> None:
        shared = np.intersect1d(self.nodes(first), self.nodes(second))
        points = torch.from_numpy(self.mesh.points[shared])
        for component in first.values.keys() & second.values.keys() if shared.size else ():
            a, b = first.values[component], second.values[component]
            for time in times[:1] if a.steady and b.steady else times:
                one, other = a.at(points, time), b.at(points, time)
                scale = one.abs().max() + (self.mesh.extent * 1e-3 if kind is Displacement else 0)
                if (gap := (one - other).abs()).max() > 1e-9 * scale:
                    k = int(gap.argmax())
                    raise InputError(
                        f"{b.key}: {other[k]:g} contradicts {a.key} = {one[k]:g} at "
                        f"{format_point(points[k].tolist())}, t = {time:g}. Make them agree there, or leave "
                        'the shared nodes out of one of them with a condition such as "y == 0 and x > 0"'
                    )
