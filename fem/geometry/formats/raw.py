"""A mesh as its file states it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from fem._types import Array
from fem.elements import lagrange

INCOMPLETE = "if Gmsh wrote it, set Mesh.SecondOrderIncomplete = 1, or give the .msh"
ABSENT = -1  # in place of a mid-side node that a cell leaves out


@dataclass
class Elements:
    """Cells, facets or points of one kind. `nodes` holds the file's node numbers, and `numbers` its element numbers."""

    shape: str
    nodes: Array
    numbers: Array
    groups: dict[str, Array] = field(default_factory=dict)  # a mask for each group
    order: str = "vtk"  # whose order the nodes have; see orders.py


@dataclass(frozen=True)
class Tie:
    """Two faces, each given by its nodes, that are bonded where they touch."""

    label: str
    first: Array
    second: Array


@dataclass
class RawMesh:
    node_numbers: Array
    points: Array
    elements: list[Elements]
    node_sets: dict[str, Array] = field(default_factory=dict)
    aliases: dict[tuple[int, str], str] = field(default_factory=dict)  # (dimension, number or long name) to a name
    unusable: dict[str, str] = field(default_factory=dict)  # names that a case may not use, each with the reason
    ties: list[Tie] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    unit: str | None = None  # of `points`, if the format settles it
    stated_unit: str | None = None  # what the file says that it was drawn in
    areas: bool = False  # its cells fill every area of a drawing, holes too


def dimension_of(shape: str) -> int:
    return 3 if shape == "pyramid" else lagrange.dimension_of(shape)


def whole(values: Array) -> Array:
    if not (np.abs(values) < 2**53).all():
        raise ValueError("a node or element number is out of range; the file is damaged")
    return values.astype(np.int64)


def in_space(points: Array) -> Array:
    if points.ndim != 2 or not 1 <= points.shape[1] <= 3:
        raise ValueError("its points do not have two or three coordinates; the file is damaged")
    return np.pad(points.astype(float), ((0, 0), (0, 3 - points.shape[1])))


def node_table(nodes: Mapping[int, Sequence[float]]) -> tuple[Array, Array]:
    return whole(np.array(list(nodes), float)), np.array(list(nodes.values()), float).reshape(-1, 3)


def gather(
    elements: Mapping[int, tuple[str, Sequence[int]]], groups: Mapping[str, Iterable[int]], order: str = "vtk"
) -> list[Elements]:
    """Blocks from each element's shape and nodes, and from the element numbers in each group."""
    kinds: dict[tuple[str, int], list[int]] = {}
    for number, (shape, nodes) in elements.items():
        kinds.setdefault((shape, len(nodes)), []).append(number)
    members = {name: np.array(list(own), float) for name, own in groups.items()}
    blocks = []
    for (shape, _), numbers in kinds.items():
        table = whole(np.array([(number, *elements[number][1]) for number in numbers], float))
        masks = {name: np.isin(table[:, 0], own) for name, own in members.items()}
        blocks.append(Elements(shape, table[:, 1:], table[:, 0], {n: m for n, m in masks.items() if m.any()}, order))
    return blocks


def by_tag(tags: Array, names: Mapping[int, str] | None = None) -> dict[str, Array]:
    """A group for each value of a tag, under its name if it has one."""
    values = np.unique(tags)
    if len(values) > 5000:
        raise ValueError("it has over 5000 groups; remove the array that numbers every cell")
    return {(names or {}).get(tag, f"{tag:.12g}"): tags == tag for tag in values.tolist()}


def facets_of(name: str, facets: Iterable[Sequence[int]]) -> list[Elements]:
    """A group of facets, from their vertices in order round each."""
    shapes = {2: "line", 3: "triangle", 4: "quad"}
    listed = {number: (shapes[len(nodes)], nodes) for number, nodes in enumerate(facets)}
    return gather(listed, {name: listed})
