"""Parts, instances and the assembly of an input file, put together as one mesh."""

from collections import Counter
from collections.abc import Callable

import numpy as np

from fem.case.reading.text import decode
from fem.geometry.formats.abaqus import elements, keywords, nodes
from fem.geometry.formats.abaqus.cards import Card, read_cards
from fem.geometry.formats.abaqus.scope import STRIDE, Budget, Group, Scope
from fem.geometry.formats.raw import RawMesh, Tie, dimension_of, facets_of, gather, node_table
from fem.geometry.formats.sources import Sources

_READERS: dict[str, Callable[[Scope, Card], None]] = {
    "node": nodes.read_nodes,
    "system": nodes.read_system,
    "ngen": nodes.generate_nodes,
    "nfill": nodes.fill_nodes,
    "element": elements.read_elements,
    "elgen": elements.generate_elements,
    "nset": elements.read_set,
    "elset": elements.read_set,
    "surface": elements.read_surface,
}
_BLOCKS = ("part", "assembly", "instance")
_WAY_ROUND = "import the file into Abaqus/CAE or PrePoMax and write it out again, or remove the keyword"


class _Reader:
    def __init__(self) -> None:
        self.model = self.scope = Scope(Budget())
        self.parts: dict[str, Scope] = {}
        self.opened: list[Card] = []
        self.in_step = False
        self.ties: list[tuple[Card, str]] = []  # each with the prefix of its surfaces' names
        self.part_ties: dict[int, list[Card]] = {}
        self.instance_names: list[str] = []
        self.left_out: list[Card] = []

    def _open(self, card: Card) -> None:
        if self.scope is not self.model:
            raise ValueError(f"{self.opened[-1]} has no *End; the file is truncated or damaged")
        self.opened.append(card)
        if card.keyword != "assembly":
            self.scope = Scope(self.model.budget)
        if card.keyword == "part":
            self.parts[card.option("name").casefold()] = self.scope
        elif card.keyword == "instance":
            part = self.parts.get(card.option("part").casefold())
            if part is None or card.option("name").casefold() in self.model.instances:
                raise ValueError("its part is not defined in this file, or its name is used twice")
            nodes.placing(card)
            self.scope.take(part)
            self.ties += [(tie, card.option("name") + ".") for tie in self.part_ties.get(id(part), ())]

    def _close(self, card: Card) -> None:
        if not self.opened or "end" + self.opened[-1].keyword != card.keyword:
            raise ValueError("it ends nothing that was begun; the file is damaged")
        opening = self.opened.pop()
        if opening.keyword == "instance":
            self.instance_names.append(opening.option("name"))
            self.model.take(self.scope, opening.option("name"), *nodes.placing(opening))
        self.scope = self.model

    def _tie(self, card: Card) -> None:
        if card.options.keys() & {"cyclicsymmetry", "multistage", "fluidcyclic", "fluidperiodic", "tiednset"}:
            raise ValueError("only a plain tie of two faces is supported; remove it, and give supports in the case")
        if self.scope is self.model:
            self.ties.append((card, ""))
        elif self.opened[-1].keyword == "part":
            self.part_ties.setdefault(id(self.scope), []).append(card)
        else:
            self.ties.append((card, self.opened[-1].option("name") + "."))

    def read(self, card: Card) -> None:
        keyword = card.keyword
        self.in_step = keyword == "step" or (self.in_step and keyword != "endstep")
        if keyword in _READERS:
            _READERS[keyword](self.scope, card)
        elif keyword in _BLOCKS:
            self._open(card)
        elif keyword.removeprefix("end") in _BLOCKS:
            self._close(card)
        elif keyword == "tie" or (keyword == "contactpair" and "tied" in card.options):
            self._tie(card)
        elif keywords.is_constraint(keyword):
            self.left_out.append(card)
        elif keyword == "modelchange" or not (self.in_step or keywords.is_harmless(keyword)):
            raise ValueError(f"this keyword may change the geometry or the groups, and is not supported; {_WAY_ROUND}")
        elif keyword.endswith("section") and not keyword.startswith("solid") and "elset" in card.options:
            self.left_out.append(card)

    def _tied_nodes(self, name: str) -> list[int]:
        surface = self.model.groups.get(("surface", name.casefold()))
        if surface is None:
            return self.model.members("node surface", name)
        if surface.fault:
            raise ValueError(surface.fault)
        return [node for side in surface.members for node in elements.side_nodes(self.model, side)]

    def tied(self) -> list[Tie]:
        ties = []
        for card, prefix in self.ties:
            for row in filter(None, card.rows()):
                try:
                    if len(row) < 2:
                        raise ValueError("it needs two surfaces")
                    ties.append(Tie(str(card), *(np.array(self._tied_nodes(prefix + name), int) for name in row[:2])))
                except ValueError as error:
                    raise ValueError(f"{card}: {error}") from None
        return ties


def _shown(model: Scope, instances: list[str], raw: RawMesh) -> list[tuple[str, Group]]:
    """The groups under the names that a case uses. That of an instance drops the instance's name if it is the only
    one so called."""
    groups = [(kind, group) for (kind, _), group in model.groups.items() if not group.hidden]
    short = {
        group.name: next((group.name[len(own) + 1 :] for own in instances if group.name.startswith(own + ".")), None)
        or group.name
        for _, group in groups
    }
    owners: dict[str, dict[str, str]] = {}
    for name, own in short.items():
        owners.setdefault(own.casefold(), {})[name.casefold()] = name
    for _, group in groups:
        own, rivals = short[group.name], owners[short[group.name].casefold()]
        if len(rivals) == 1 and own != group.name:
            raw.aliases |= {(dimension, group.name): own for dimension in (1, 2, 3)}
            group.name = own
        elif own.casefold() not in rivals:
            raw.unusable[own] = f"several instances have it; write {' or '.join(map(repr, list(rivals.values())[:6]))}"
        if group.fault:
            raw.unusable[group.name] = group.fault
    return groups


def _notes(reader: _Reader, dimension: int) -> list[str]:
    cards = [
        card for card in reader.left_out if "section" not in card.keyword or dimension == 3 or "beam" in card.keyword
    ]
    firsts = {card.keyword: card for card in reversed(cards)}
    if not firsts:
        return []
    return [
        f"The mesh file's {', '.join(map(str, reversed(firsts.values())))} had no effect: only its solid cells, its "
        "groups and *TIE are read. Parts are joined only where they share nodes or are tied."
    ]


def read_abaqus(data: bytes, sources: Sources) -> RawMesh:
    reader = _Reader()
    for card in read_cards(sources, decode(data)):
        try:
            reader.read(card)
        except ValueError as error:
            raise ValueError(f"{card}: {error}") from None
    if reader.opened:
        raise ValueError(f"{reader.opened[-1]} has no *End; the file is truncated, so export it again")
    model = reader.model
    if not model.elements and not reader.instance_names and reader.parts:
        if len(reader.parts) > 1:
            raise ValueError("it has several parts but no *Instance that places them; add an assembly")
        model.take(next(iter(reader.parts.values())))
    raw = RawMesh(*node_table(model.nodes), [], ties=reader.tied())
    groups = _shown(model, reader.instance_names, raw)
    sets = {group.name: group.members for kind, group in groups if kind == "elset"}
    taken = Counter(name.casefold() for name in sets)
    for name in (name for name in reader.instance_names if not taken[name.casefold()]):
        start = model.instances[name.casefold()]
        sets[name] = [number for number in model.elements if 0 <= number - start < STRIDE]
    surfaces = {group.name.casefold() for kind, group in groups if kind == "surface" and group.members}
    dimension = max((dimension_of(shape) for shape, _ in model.elements.values()), default=0)
    raw.elements = gather(model.elements, sets, "abaqus")
    for block in raw.elements:
        block.numbers = block.numbers % STRIDE
        if dimension_of(block.shape) < dimension:  # a surface takes its name before a set of edges does
            block.groups = {name: mask for name, mask in block.groups.items() if name.casefold() not in surfaces}
    for kind, group in sorted(groups, key=lambda item: item[0] == "node surface"):
        if kind == "surface":
            sides = [elements.side_nodes(model, side) for side in group.members]
            raw.elements += facets_of(group.name, [side for side in sides if (len(side) == 2) == (dimension == 2)])
        elif kind != "elset":
            raw.node_sets[group.name] = np.unique(np.array(group.members, int))
    raw.notes = _notes(reader, dimension)
    return raw
