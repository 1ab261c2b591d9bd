"""The nodes, elements, sets and surfaces of a part, an instance or the whole model."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from fem._types import Array
from fem.geometry.formats.abaqus.cards import Card, label

STRIDE = 2**32  # the numbers of the n-th instance start at n times this
_MOST_MADE = 5_000_000
_MOST_SIDES = 8


@dataclass
class Group:
    name: str
    hidden: bool = False
    members: list[int] = field(default_factory=list)  # of a surface: element * 8 + side
    fault: str = ""  # why a case may not use it


@dataclass
class Budget:
    """A few lines can generate or repeat more than any memory holds."""

    left: int = _MOST_MADE

    def spend(self, count: int) -> None:
        self.left -= max(count, 0)
        if self.left < 0:
            raise ValueError("it generates millions of entries, more than is allowed; write the mesh out in full")


@dataclass
class Scope:
    budget: Budget
    nodes: dict[int, tuple[float, ...]] = field(default_factory=dict)
    elements: dict[int, tuple[str, tuple[int, ...]]] = field(default_factory=dict)
    types: dict[int, str] = field(default_factory=dict)
    groups: dict[tuple[str, str], Group] = field(default_factory=dict)  # by kind, and name without capitals
    instances: dict[str, int] = field(default_factory=dict)
    system: tuple[Array, Array] | None = None  # the origin and the axes that *SYSTEM gave

    def add(self, kind: str, name: str | None, members: Iterable[int], hidden: bool = False) -> Group:
        group = Group(name or "", hidden or str(name).startswith("_"))
        if name:
            group = self.groups.setdefault((kind, name.casefold()), group)
        group.members += members
        return group

    def members(self, kind: str, word: str, instance: str = "") -> list[int]:
        """What a number or the name of a set stands for."""
        name = f"{instance}.{word}" if instance else word
        if group := self.groups.get((kind, name.casefold())):
            self.budget.spend(len(group.members) // 10)
            return list(group.members)
        owner, _, number = name.rpartition(".")
        if re.fullmatch(r"\+?[0-9]+\.?", name):
            return [label(name)]
        if owner.casefold() in self.instances and number.isdecimal():
            return [self.instances[owner.casefold()] + label(number)]
        if name.casefold().startswith("assembly.") and not instance:
            return self.members(kind, name.partition(".")[2])
        raise ValueError(f"the set {name[:60]!r} is used but never defined")

    def offset(self, card: Card) -> int:
        name = card.options.get("instance", "")
        if name and name.casefold() not in self.instances:
            raise ValueError(f"there is no instance {name[:60]!r}")
        return self.instances.get(name.casefold(), 0)

    def point(self, number: int) -> Array:
        if number not in self.nodes:
            raise ValueError(f"node {number % STRIDE} is used but never defined")
        return np.array(self.nodes[number])

    def take(self, other: "Scope", name: str = "", turn: Array | None = None, shift: Array | None = None) -> None:
        """Copy another scope into this one; with a name, as an instance that is turned and then shifted."""
        start = STRIDE * (len(self.instances) + 1) if name else 0
        self.budget.spend((len(other.nodes) + len(other.elements)) // 10)
        points = np.array(list(other.nodes.values())).reshape(-1, 3)
        points = points if turn is None else points @ turn.T + shift
        self.nodes.update(zip((start + number for number in other.nodes), map(tuple, points.tolist())))
        for number, (shape, nodes) in other.elements.items():
            self.elements[start + number] = shape, tuple(node if node < 0 else start + node for node in nodes)
            self.types[start + number] = other.types[number]
        for (kind, _), group in other.groups.items():
            first = start * _MOST_SIDES if kind == "surface" else start
            own = f"{name}.{group.name}" if name else group.name
            self.add(kind, own, (first + member for member in group.members), group.hidden).fault = group.fault
        if name:
            self.instances[name.casefold()] = start


def side_of(element: int, side: int) -> int:
    return element * _MOST_SIDES + side


def element_and_side(member: int) -> tuple[int, int]:
    return divmod(member, _MOST_SIDES)
