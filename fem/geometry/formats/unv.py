"""I-DEAS universal files, as Salome, Gmsh and NX write them."""

import re
from collections.abc import Iterator

import numpy as np

from fem.case.reading.text import decode
from fem.geometry.formats.raw import INCOMPLETE, RawMesh, gather, node_table, whole

_SOLIDS = {111: "tetra", 118: "tetra", 112: "wedge", 113: "wedge", 115: "hexahedron", 116: "hexahedron"}
_SOLIDS |= {101: "wedge", 102: "wedge", 104: "hexahedron", 105: "hexahedron", 312: "pyramid", 114: "pyramid"}
_FLAT = {3: "triangle", 6: "triangle", 7: "triangle", 4: "quad", 8: "quad", 9: "quad"}
# A second-order cell lists vertices and mid-side nodes as they come round each ring. These are its vertices.
_VERTICES = {
    ("line", 3): (0, 2),
    ("triangle", 6): (0, 2, 4),
    ("triangle", 7): (0, 2, 4),
    ("quad", 8): (0, 2, 4, 6),
    ("quad", 9): (0, 2, 4, 6),
    ("tetra", 10): (0, 2, 4, 9),
    ("pyramid", 13): (0, 2, 4, 6, 12),
    ("wedge", 15): (0, 2, 4, 9, 11, 13),
    ("hexahedron", 20): (0, 2, 4, 6, 12, 14, 16, 18),
}
_GROUP_WIDTHS = {2467: 4, 2477: 4, 2452: 4, 2435: 4, 2432: 2, 2430: 2, 2429: 2, 2417: 2}  # numbers for each member
_NODE, _ELEMENT = 7, 8


class _Dataset:
    def __init__(self, number: int, lines: list[str], first: int) -> None:
        self.number, self.lines, self.first, self.at = number, lines, first, 0

    def __bool__(self) -> bool:
        return self.at < len(self.lines)

    def damaged(self) -> ValueError:
        return ValueError(
            f"line {self.first + self.at}: dataset {self.number} is truncated or damaged; export it again"
        )

    def line(self) -> str:
        if not self:
            raise self.damaged()
        self.at += 1
        return self.lines[self.at - 1]

    def reals(self, count: int) -> list[float]:
        words: list[str] = []
        while len(words) < count:
            words += re.sub("[dD]", "e", self.line()).split()
        try:
            values = list(map(float, words))
        except ValueError:
            raise self.damaged() from None
        if len(values) != count or not all(abs(value) < 1e15 for value in values):
            raise self.damaged()
        return values

    def integers(self, count: int) -> list[int]:
        return list(map(int, self.reals(count)))


def _datasets(text: str) -> Iterator[_Dataset]:
    lines = text.split("\n")
    marks = [number for number, line in enumerate(lines) if len(line.rstrip()) <= 6 and line.strip() == "-1"]
    if len(marks) % 2 or not marks or "".join(lines[marks[-1] + 1 :]).strip():
        raise ValueError("it is truncated or is not a universal file; export it again")
    for start, end in zip(marks[::2], marks[1::2]):
        if match := re.match(r"\s*([0-9]{1,5})\s*$", lines[start + 1]):
            while end > start + 2 and not lines[end - 1].strip():
                end -= 1
            yield _Dataset(int(match[1]), lines[start + 2 : end], start + 2)


def _element(dataset: _Dataset) -> tuple[int, int, str, list[int]]:
    number, kind, physical, _, _, count = dataset.integers(6)
    if kind < 40:
        dataset.line()  # a beam's orientation and sections
    nodes = dataset.integers(count)
    shape = "line" if kind < 40 else _FLAT.get(count) if kind < 100 and (count < 9 or kind % 10 == 5) else None
    shape = "point" if kind == 161 else _SOLIDS.get(kind, shape)
    if shape is None:
        raise ValueError(
            f"element {number}, of type {kind} with {count} nodes, is not supported; export the solid or plane cells; "
            + INCOMPLETE
        )
    vertices = _VERTICES.get((shape, count), ())
    ordered = [nodes[at] for at in vertices] + [node for at, node in enumerate(nodes) if at not in vertices]
    return number, physical, shape, ordered[:6] if shape == "triangle" else ordered


def read_unv(data: bytes) -> RawMesh:
    nodes, elements = {}, {}
    groups: dict[int, dict[str, list[int]]] = {_NODE: {}, _ELEMENT: {}}
    properties: dict[str, list[int]] = {}
    for dataset in _datasets(decode(data)):
        if dataset.number in (15, 71, 780):
            raise ValueError(f"the obsolete dataset {dataset.number} is not supported; save it again from Salome or NX")
        while dataset and dataset.number in (781, 2411):
            number = dataset.integers(4)[0]
            nodes[number] = dataset.reals(3)
        while dataset and dataset.number == 2412:
            number, physical, shape, own = _element(dataset)
            elements[number] = shape, own
            properties.setdefault(f"property {physical}", []).append(number)
        while dataset and dataset.number in _GROUP_WIDTHS:
            count, name, width = dataset.integers(8)[7], dataset.line().strip(), _GROUP_WIDTHS[dataset.number]
            members = dataset.integers(width * count)
            for kind, number in zip(members[::width], members[1::width]):
                groups.get(kind, {}).setdefault(name, []).append(number)
    node_sets = {name: whole(np.array(own, float)) for name, own in groups[_NODE].items()}
    return RawMesh(*node_table(nodes), gather(elements, groups[_ELEMENT] or properties, "exodus"), node_sets)
