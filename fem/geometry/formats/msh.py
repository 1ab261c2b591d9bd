"""Gmsh's .msh, versions 2.2 and 4.1, text and binary.

meshio ends the process on a bad file, refuses files saved with all elements, and keeps only a cell's first group.
"""

import re
import warnings
from collections.abc import Iterator

import numpy as np

from fem._types import Array
from fem.case.reading.text import decode
from fem.elements import lagrange
from fem.geometry.formats.raw import Elements, RawMesh, dimension_of, whole

# The type numbers of each shape, from first order up.
_COMPLETE = {
    "line": (1, 8, 26, 27, 28),
    "triangle": (2, 9, 21, 23, 25),
    "quad": (3, 10, 36, 37, 38),
    "tetra": (4, 11, 29, 30, 31),
    "wedge": (6, 13, 90, 91, 106),
    "hexahedron": (5, 12, 92, 93, 94),
}
_OTHERS = {
    15: ("point", 1),
    16: ("quad", 8),
    17: ("hexahedron", 20),
    18: ("wedge", 15),
    7: ("pyramid", 5),
    19: ("pyramid", 13),
    14: ("pyramid", 14),
}


def _kind(number: int) -> tuple[str, int]:
    for shape, numbers in _COMPLETE.items():
        if number in numbers:
            return shape, len(lagrange.lattice(shape, 1 + numbers.index(number)))
    if number not in _OTHERS:
        raise ValueError(
            f"Gmsh element type {number} is not supported: cells may be complete ones up to fifth order, and pyramids "
            "or incomplete ones up to second; mesh it with Mesh.ElementOrder = 2"
        )
    return _OTHERS[number]


class _Stream:
    """The numbers of one section. Kinds are "i" (int), "u" (size) and "f" (double)."""

    def __init__(self, name: str, body: bytes, binary: dict[str, str] | None) -> None:
        self.name, self.body, self.binary, self.at = name, body, binary, 0
        if not binary:
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("error")
                    self.numbers = np.fromstring(body.strip(), sep=" ")
            except (ValueError, DeprecationWarning):
                raise ValueError(f"${name} holds something that is not a number; the file is damaged") from None

    def short(self) -> ValueError:
        return ValueError(f"${self.name} is shorter than it says; the file is truncated or damaged")

    def raw(self, kind: np.dtype, count: int) -> Array:
        if not 0 <= count * kind.itemsize <= len(self.body) - self.at:
            raise self.short()
        self.at += count * kind.itemsize
        return np.frombuffer(self.body, kind, count, self.at - count * kind.itemsize)

    def take(self, kind: str, count: int) -> Array:
        if self.binary:
            values = self.raw(np.dtype(self.binary[kind]), count)
        else:
            if not 0 <= count <= len(self.numbers) - self.at:
                raise self.short()
            values, self.at = self.numbers[self.at : self.at + count], self.at + count
        return values.astype(float) if kind == "f" else whole(values)

    def one(self, kind: str) -> int:
        return int(self.take(kind, 1)[0])

    def heading(self) -> int:
        """Version 2 gives its count as text even in a binary file."""
        if not self.binary:
            return self.one("u")
        self.at = self.body.find(b"\n") + 1
        if not self.body[: self.at].strip().isdigit():
            raise self.short()
        return int(self.body[: self.at])


def _sections(data: bytes) -> dict[str, bytes]:
    sections, at = {}, 0
    while match := re.compile(rb"\$(\w{1,40})[ \t\r]*\n").search(data, at):
        at = data.find(b"$End" + match[1], match.end())
        if at < 0:
            raise ValueError(f"${match[1].decode()} has no end; the file is truncated, so export it again")
        sections[match[1].decode()] = data[match.end() : at]
        at += 4
    for name in "MeshFormat", "Nodes", "Elements":
        if name not in sections and not (name == "Nodes" and "ParametricNodes" in sections):
            raise ValueError(f"there is no ${name} section; the file is truncated or is not a Gmsh mesh")
    return sections


def _old_nodes(stream: _Stream) -> tuple[Array, Array]:
    count = stream.heading()
    if stream.binary:
        table = stream.raw(np.dtype([("number", stream.binary["i"]), ("point", stream.binary["f"], 3)]), count)
        return whole(table["number"]), table["point"].astype(float)
    table = stream.take("f", 4 * count).reshape(-1, 4)
    return whole(table[:, 0]), table[:, 1:]


def _parametric_nodes(stream: _Stream) -> tuple[Array, Array]:
    """Each node is followed by its entity, and by its place on a curve or a surface."""
    rows = []
    for _ in range(stream.heading()):
        rows.append([stream.one("i"), *stream.take("f", 3)])
        dimension = stream.take("i", 2)[0]
        stream.take("f", dimension if dimension in (1, 2) else 0)
    table = np.array(rows).reshape(-1, 4)
    return whole(table[:, 0]), table[:, 1:]


def _old_runs(stream: _Stream) -> Iterator[tuple[int, int, Array]]:
    """Runs of elements of one type and one count of tags, as rows: number, tags, nodes."""
    left = stream.heading()
    while left > 0:
        if stream.binary:
            kind, count, tags = stream.take("i", 3).tolist()
            width = 1 + max(tags, 0) + _kind(kind)[1]
            rows = stream.take("i", max(count, 1) * width).reshape(-1, width)
        else:
            _, kind, tags = stream.take("i", 3).tolist()
            width, stream.at = 3 + max(tags, 0) + _kind(kind)[1], stream.at - 3
            ahead = stream.numbers[stream.at : stream.at + width * min(left, 2000)]
            ahead = ahead[: len(ahead) // width * width].reshape(-1, width)
            count = int(np.append((ahead[:, 1] == kind) & (ahead[:, 2] == tags), False).argmin())
            rows = np.delete(stream.take("i", max(count, 1) * width).reshape(-1, width), [1, 2], axis=1)
        left -= len(rows)
        yield kind, max(tags, 0), rows


def _old_elements(stream: _Stream, names: dict[tuple[int, str], str]) -> list[Elements]:
    runs: dict[tuple[int, int], list[Array]] = {}
    for kind, tags, rows in _old_runs(stream):
        runs.setdefault((kind, tags), []).append(rows)
    result = []
    for (kind, tags), parts in runs.items():
        rows, shape = np.concatenate(parts), _kind(kind)[0]
        physical = rows[:, 1] * (tags > 0)
        groups = {
            names.get((dimension_of(shape), str(tag)), str(tag)): physical == tag for tag in np.unique(physical) if tag
        }
        result.append(Elements(shape, rows[:, 1 + tags :], rows[:, 0], groups, "gmsh"))
    return result


def _entities(stream: _Stream) -> dict[tuple[int, int], list[int]]:
    groups = {}
    for dimension, count in enumerate(stream.take("u", 4).tolist()):
        for _ in range(count):
            tag = stream.one("i")
            stream.take("f", 6 if dimension else 3)
            groups[dimension, tag] = np.abs(stream.take("i", stream.one("u"))).tolist()
            if dimension:
                stream.take("i", stream.one("u"))
    return groups


def _new_nodes(stream: _Stream) -> tuple[Array, Array]:
    numbers, points = [np.zeros(0, int)], [np.zeros((0, 3))]
    for _ in range(stream.take("u", 4)[0]):
        dimension, _, parametric = stream.take("i", 3).tolist()
        numbers.append(stream.take("u", stream.one("u")))
        width = 3 + (min(max(dimension, 0), 3) if parametric else 0)
        points.append(stream.take("f", len(numbers[-1]) * width).reshape(-1, width)[:, :3])
    return np.concatenate(numbers), np.concatenate(points)


def _new_elements(
    stream: _Stream, entities: dict[tuple[int, int], list[int]], names: dict[tuple[int, str], str]
) -> list[Elements]:
    result = []
    for _ in range(stream.take("u", 4)[0]):
        dimension, entity, kind = stream.take("i", 3).tolist()
        shape, width = _kind(kind)
        rows = stream.take("u", stream.one("u") * (1 + width)).reshape(-1, 1 + width)
        groups = {
            names.get((dimension, str(tag)), str(tag)): np.ones(len(rows), bool)
            for tag in entities.get((dimension, entity), ())
        }
        result.append(Elements(shape, rows[:, 1:], rows[:, 0], groups, "gmsh"))
    return result


def read_msh(data: bytes) -> RawMesh:
    sections = _sections(data)
    header = re.match(rb"\s*(2(?:\.\d)?|4\.1)\s+([01])\s+([48])", sections["MeshFormat"])
    if not header:
        raise ValueError("only versions 2.2 and 4.1 of the Gmsh format are read; export it in one of those")
    end = ">" if b"\0\0\0\1" in sections["MeshFormat"] else "<"
    binary = {"i": end + "i4", "u": end + "u" + header[3].decode(), "f": end + "f8"} if header[2] == b"1" else None
    listed = re.findall(r'^\s*(\d)\s+(\d+)\s+"(.+)"\s*$', decode(sections.get("PhysicalNames", b"")), re.MULTILINE)
    names = {(int(dimension), tag): name for dimension, tag, name in listed}
    listing, old_nodes = ("Nodes", _old_nodes) if "Nodes" in sections else ("ParametricNodes", _parametric_nodes)
    nodes, elements = (_Stream(name, sections[name], binary) for name in (listing, "Elements"))
    if header[1] != b"4.1":
        return RawMesh(*old_nodes(nodes), _old_elements(elements, names), aliases=names)
    if "PartitionedEntities" in sections:
        raise ValueError("the mesh is partitioned; save it whole")
    entities = _entities(_Stream("Entities", sections["Entities"], binary)) if "Entities" in sections else {}
    return RawMesh(*_new_nodes(nodes), _new_elements(elements, entities, names), aliases=names)
