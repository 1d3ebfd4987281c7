"""Abaqus input files: parts and their instances, node sets, element sets and surfaces."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from tvtorch.errors import InputError, naming
from tvtorch.fem.arrays import Array, Indices
from tvtorch.fem.groups import Group
from tvtorch.fem.mesh import MAX_CELLS
from tvtorch.fem.topology import free_facets
from tvtorch.files.meshes.abaqus_cards import Card, read_cards
from tvtorch.files.meshes.abaqus_elements import read_elements
from tvtorch.files.meshes.draft import STRIDE, Block, Draft, node_set, warn

_GENERATORS = ("ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy", "import", "symmetricmodelgeneration")
_UNUSED = (
    *("tie", "mpc", "equation", "coupling", "kinematiccoupling", "rigidbody", "embeddedelement"),
    *("contact", "contactpair", "beamsection", "beamgeneralsection", "shellsection", "membranesection"),
)
_REMEDY = {"pyramid": ". In Abaqus, set the mesh controls to Tet, Hex or Hex-dominated"}
_NONE = np.empty(0, dtype=np.int64)

# A set is known by the instance that owns it, "" for the assembly, and by its name, both in capitals.
Key = tuple[str, str]


def read(path: Path) -> Draft:
    """The mesh of the whole assembly. Materials, loads and steps are not read."""
    cards = read_cards(path)
    model = _Model()
    for name, placement, own in _scopes(cards):
        model.add_scope(name, placement, own)
    if unused := sorted({card.keyword for card in cards}.intersection(_UNUSED)):
        warn(f"only the mesh is read, so {', '.join(f'*{word.upper()}' for word in unused)} has no effect")
    return model.draft()


def _scopes(cards: list[Card]) -> Iterator[tuple[str, Array, list[Card]]]:
    """The name, the placement and the cards of each instance, and last of the assembly."""
    parts: dict[str, tuple[str, list[Card]]] = {}
    instances: list[tuple[Card, list[Card]]] = []
    outside: list[Card] = []
    current = outside
    for card in cards:
        with naming(card.place):
            if card.keyword == "part":
                current = []
                parts[card["name"].upper()] = card["name"], current
            elif card.keyword == "instance":
                if card["part"].upper() not in parts:
                    raise InputError(f"there is no part {card['part']!r}")
                current = list(parts[card["part"].upper()][1])
                instances.append((card, current))
            elif card.keyword in ("endpart", "endinstance"):
                current = outside
            else:
                current.append(card)
    if current is not outside:
        raise ValueError("a part or an instance has no end")
    for card, own in instances:
        with naming(card.place):
            name, placement = card["name"], card.reals(7)
        yield name, placement, own
    placed = {card["part"].upper() for card, _ in instances}
    for key, (name, own) in parts.items():
        if not instances:
            yield name, np.empty((0, 7)), own
        elif key not in placed and own:
            warn(f"part {name!r} is left out, since the assembly has no instance of it")
    yield "", np.empty((0, 7)), outside


def _place(points: Array, placement: Array) -> Array:
    """Shift by the first line of an instance, then turn about the axis of the second by its degrees."""
    for line in placement:
        start, axis, degrees = line[:3], line[3:6] - line[:3], line[6]
        if not line[3:].any():
            points = points + start
        elif degrees and len(points):
            turn = Rotation.from_rotvec(degrees * axis / (np.linalg.norm(axis) or np.nan), degrees=True)
            points = start + turn.apply(points - start)
    return points


def _to_global(points: Array, system: Array) -> Array:
    """From the axes of a *SYSTEM: its origin, a point on its x axis, and a point in its xy plane."""
    if not len(system):
        return points
    origin, along = system[0, :3], system[0, 3:] - system[0, :3]
    if len(system) == 1 and not system[0, 3:].any():
        return origin + points
    normal = np.cross(along, system[1, :3] - origin) if len(system) > 1 else np.array([0.0, 0.0, 1.0])
    across = np.cross(normal, along)
    axes = np.array([np.cross(across, normal), across, normal])
    return origin + points @ (axes / np.linalg.norm(axes, axis=1, keepdims=True))


class _Model:
    """The nodes, elements and sets so far. The labels of its blocks are tags."""

    def __init__(self) -> None:
        self.offsets = {"": 0}
        self.spellings: dict[str, str] = {}
        self.tags, self.points = [_NONE], [np.empty((0, 3))]
        self.blocks: list[Block] = []
        self.types: dict[str, int] = {}
        self.sets: dict[str, dict[Key, Indices]] = {"nset": {}, "elset": {}}
        self.surfaces: dict[Key, list[Block]] = defaultdict(list)
        self.hidden: set[Key] = set()

    def add_scope(self, name: str, placement: Array, cards: list[Card]) -> None:
        scope = self._spell(name)
        offset = self.offsets.setdefault(scope, STRIDE * len(self.offsets))
        system = np.empty((0, 6))
        for card in cards:
            with naming(card.place):
                if card.keyword in _GENERATORS or (
                    card.keyword == "node" and card.parameters.get("system", "R").upper() != "R"
                ):
                    raise InputError(
                        f"this *{card.keyword.upper()} computes the mesh, which must be listed instead; "
                        "import the file into Abaqus/CAE and write it again"
                    )
                if card.keyword == "system":
                    system = card.reals(6)
                elif card.keyword == "node":
                    table = card.reals(4)
                    if not (np.abs(table[:, 0]) < STRIDE).all():
                        raise InputError(f"node labels should be whole numbers below {STRIDE}")
                    self.tags.append(table[:, 0].astype(np.int64) + offset)
                    self.points.append(_place(_to_global(table[:, 1:], system), placement))
                    self._extend("nset", scope, card, self.tags[-1])
                elif card.keyword == "element":
                    self._add_elements(scope, card, (name,) if name else ())
                elif card.keyword in self.sets:
                    self._add_set(scope, card)
                elif card.keyword == "surface":
                    self._add_surface(scope, card)

    def draft(self) -> Draft:
        flat = [name for name, d in self.types.items() if d == 2 and not name.startswith(("CPE", "DC2D"))]
        if flat and 3 not in self.types.values():
            warn(f"its {', '.join(flat)} elements are solved in plane strain")
        owners = Counter(name for _, name in {*self.sets["nset"], *self.sets["elset"], *self.surfaces})

        def title(key: Key) -> str:
            scope, name = (self.spellings[word] for word in key)
            return f"{scope}.{name}" if scope and owners[key[1]] > 1 else name

        blocks = list(self.blocks)
        blocks += [node_set(tags, title(key)) for key, tags in self.sets["nset"].items()]
        for key, tags in self.sets["elset"].items():
            blocks += [] if key in self.hidden else self._elements(tags, title(key))
        for key, pieces in self.surfaces.items():
            blocks += [Block(b.shape, b.nodes, b.labels, (title(key),)) for b in pieces]
        blocks = [Block(b.shape, b.nodes, b.labels % STRIDE, b.names) for b in blocks]
        return Draft(np.vstack(self.points), np.concatenate(self.tags), blocks, _REMEDY)

    def _spell(self, name: str) -> str:
        """The name in capitals. Its first spelling is remembered."""
        self.spellings.setdefault(name.upper(), name)
        return name.upper()

    def _extend(self, kind: str, scope: str, card: Card, tags: Indices) -> None:
        if card.parameters.get(kind):
            key = scope, self._spell(card[kind])
            self.sets[kind][key] = np.union1d(self.sets[kind].get(key, _NONE), tags)
            if kind == "elset" and "internal" in card.parameters:
                self.hidden.add(key)

    def _add_elements(self, scope: str, card: Card, names: tuple[str, ...]) -> None:
        shape, rows = read_elements(card)
        rows = rows + self.offsets[scope]
        if shape is None:
            warn(f"{len(rows)} element(s) of type {card['type']} are left out ({card.place})")
        else:
            block = Block(shape, rows[:, 1:], rows[:, 0])
            self.blocks.append(block.subset(np.arange(len(rows)), *names * (block.dimension > 1)))
            self.types[card["type"].upper()] = block.dimension
        self._extend("elset", scope, card, rows[:, 0])

    def _add_set(self, scope: str, card: Card) -> None:
        kind, source = card.keyword, card.parameters.get("instance", scope).upper()
        if source not in self.offsets:
            raise InputError(f"there is no instance {card['instance']!r}")
        if kind == "nset" and "elset" in card.parameters:
            members = [
                b.nodes.ravel() for b in self._elements(self._members("elset", source, [card["elset"]]))
            ]
        elif "generate" in card.parameters:
            ranges = [range(int(first), int(last) + 1, int(step) or 1) for first, last, step in card.reals(3)]
            if sum(map(len, ranges)) > 8 * MAX_CELLS:
                raise InputError("the set is larger than any mesh that can be read")
            tags = np.concatenate([_NONE, *(np.arange(r.start, r.stop, r.step) for r in ranges)])
            members = [tags + self.offsets[source]]
        else:
            members = [self._members(kind, source, [word for row in card.rows() for word in row if word])]
        self._extend(kind, scope, card, np.concatenate([_NONE, *members]))

    def _members(self, kind: str, scope: str, words: list[str]) -> Indices:
        """The tags behind labels and names of sets, each of which may start with INSTANCE and a dot."""
        labels, sets = [], []
        for word in words:
            owner, name = scope, word.upper()
            if (scope, name) not in self.sets[kind]:
                owner = max((i for i in self.offsets if name.startswith(f"{i}.")), key=len, default=scope)
                name = name.removeprefix(f"{owner}.")
            if (owner, name) in self.sets[kind] and not name.isdecimal():
                sets.append(self.sets[kind][owner, name])
            elif all(number.isdecimal() for number in name.split()):
                labels += [int(number) + self.offsets[owner] for number in name.split()]
            else:
                raise InputError(f"there is no {kind.upper()} {word!r} above this line")
        return np.concatenate([np.array(labels, dtype=np.int64), *sets])

    def _elements(self, tags: Indices, *names: str) -> list[Block]:
        blocks = (block.subset(np.isin(block.labels, tags), *names) for block in self.blocks)
        return [block for block in blocks if len(block.labels)]

    def _add_surface(self, scope: str, card: Card) -> None:
        kind = card.parameters.get("type", "element").lower()
        if kind not in ("element", "node") or card.parameters.keys() & {"combine", "crop"}:
            warn(f"surface {card['name']!r} is left out, since it lists neither elements nor nodes")
            return
        pieces = self.surfaces[scope, self._spell(card["name"])]
        by_face = defaultdict(list)
        for member, *rest in card.rows():
            by_face[rest[0].upper() if rest and kind == "element" else ""].append(member)
        for face, words in by_face.items():
            if kind == "node":
                pieces.append(node_set(self._members("nset", scope, words)))
            else:
                pieces += [self._faces(b, face) for b in self._elements(self._members("elset", scope, words))]

    def _faces(self, block: Block, face: str) -> Block:
        """Face S1, S2, … of each element, or else all its free faces. A shell or a line is its own face."""
        kind = block.kind
        if kind is None or kind.dimension < 2 or face in ("SPOS", "SNEG"):
            return block
        shape = "line" if kind.dimension == 2 else "quadrilateral"
        if face:
            if face[0] not in "SE" or face[1:] not in [str(k + 1) for k in range(len(kind.facets))]:
                raise InputError(f"a {block.shape} has no face {face}")
            return Block(shape, block.nodes[:, kind.facets[int(face[1:]) - 1][1]], block.labels)
        alike = [
            Group(b.kind, b.nodes, b.labels) for b in self.blocks if b.kind and b.dimension == kind.dimension
        ]
        facets, labels = free_facets(alike)
        own = np.isin(labels, block.labels)
        return Block(shape, facets[own], labels[own])
