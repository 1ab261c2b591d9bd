"""Ansys archives (CDWRITE, and Workbench's input files): blocks of nodes, elements and components."""

import re
from collections.abc import Iterator

import numpy as np

from fem.case.reading.text import decode
from fem.geometry.formats.abaqus.cards import label, real
from fem.geometry.formats.raw import ABSENT, RawMesh, gather, node_table

_TYPES = {
    ("hexahedron", 8): (5, 30, 45, 46, 62, 64, 65, 69, 70, 96, 97, 164, 185, 190, 215, 225, 278),
    ("hexahedron", 20): (90, 95, 117, 122, 186, 191, 216, 220, 226, 231, 236, 239, 279),
    ("tetra", 4): (72, 285),
    ("tetra", 10): (87, 92, 98, 123, 168, 187, 217, 221, 227, 232, 237, 240, 291),
    ("quad", 4): (13, 25, 41, 42, 43, 55, 57, 63, 67, 75, 131, 162, 181, 182, 212, 222, 292),
    ("quad", 8): (53, 77, 78, 82, 83, 93, 121, 132, 183, 213, 223, 230, 233, 281, 293),
    ("triangle", 6): (2, 35),
}
_KINDS = {number: kind for kind, numbers in _TYPES.items() for number in numbers}
_MESH_ONLY = {4: 2, 5: 2, 6: 182, 7: 183, 8: 285, 9: 187, 10: 185, 11: 186}  # by KEYOPT(1), the like of a MESH200
_NO_BODY = (21, 71, 151, 152, 153, 154, 200, 251, 252)  # masses, and skins that carry loads or guide the mesher
_JOINING = (3, 4, 8, 14, 33, 39, 40, *range(169, 181), 184, 188, 189)  # contact, links and beams
_REFUSED = {"NGEN", "EGEN", "NMOD", "EMOD", "NDEL", "EDEL", "NUMM", "NSYM", "ESYM", "NSCA", "FILL", "/INP", "CDRE"}
_REFUSED |= {"TRAN", "ENGE", "EKIL", "VMES", "AMES"}
_MOST_IN_A_RANGE = 20_000_000


class _Archive:
    def __init__(self, text: str) -> None:
        self.lines, self.at = text.rstrip().split("\n"), 0
        self.nodes: dict[int, list[float]] = {}
        self.elements: dict[int, tuple[str, list[int]]] = {}
        self.types: dict[int, int] = {}
        self.options: dict[int, int] = {}  # each type's first KEYOPT
        self.groups: dict[str, list[int]] = {}
        self.node_sets: dict[str, list[int]] = {}
        self.unusable: dict[str, str] = {}
        self.joined: set[str] = set()
        self.current = 1  # the element type

    def line(self) -> str:
        if self.at == len(self.lines):
            raise ValueError("the block has no end; the file is truncated, so export it again")
        self.at += 1
        return self.lines[self.at - 1].rstrip()

    def rows(self) -> Iterator[list[str]]:
        """The lines of a block, cut by the Fortran format that opens it."""
        formats = re.findall(r"([0-9]{0,2})[iefga]([1-9][0-9]?)(?:\.[0-9]+(?:e[0-9])?)?", self.line().lower())
        ends = np.cumsum([int(width) for count, width in formats for _ in range(int(count or 1))]).tolist()
        if not ends:
            raise ValueError("the block has no format; the file is damaged")
        while not re.match(r"\s*(-1\s*$|N\s*,)", line := self.line(), re.IGNORECASE):
            yield [line[start:end].strip() for start, end in zip([0, *ends], ends) if start < len(line)]

    def read_nodes(self) -> None:
        integers = re.match(r"\s*\(([0-9]?)i", "".join(self.lines[self.at : self.at + 1]), re.IGNORECASE)
        skipped = int(integers[1] or 1) if integers else 1
        for row in filter(None, self.rows()):
            self.nodes[label(row[0])] = [real(word) for word in [*row[skipped:], "", "", ""][:3]]

    def _add(self, number: int, material: int, kind: int, nodes: list[int]) -> None:
        if kind in _JOINING:
            self.joined.add(f"elements of type {kind}")
        elif kind not in _NO_BODY:
            if kind not in _KINDS:
                raise ValueError(f"the element type {kind or 'that it uses'} is not defined or not supported")
            shape, count = _KINDS[kind]
            shape, count = ("triangle", 6) if (shape, len(nodes)) == ("quad", 6) else (shape, count)
            self.elements[number] = shape, [node or ABSENT for node in (nodes + [0] * count)[:count]]
            self.groups.setdefault(f"material {material}", []).append(number)

    def read_elements(self, words: list[str]) -> None:
        if words[2] == "COMPACT":
            raise ValueError("compact blocks are not supported; write the archive with CDWRITE")
        rows = self.rows()
        for row in rows:
            values = list(map(label, row))
            if len(values) < (12 if words[2] == "SOLID" else 6):
                raise ValueError("a row is too short; the file is damaged")
            if words[2] != "SOLID":
                if self.types.get(values[1]) in _KINDS:
                    raise ValueError("cells outside a SOLID block are not supported; write the archive with CDWRITE")
                self._add(values[0], 0, self.types.get(values[1], _NO_BODY[0]), [])
                continue
            while len(values) < 11 + values[8]:
                if not (more := next(rows, None)):
                    raise ValueError("an element is cut short; the file is truncated or damaged")
                values += map(label, more)
            kind = self.types.get(values[1], 0)
            if kind == 200 and not set(self.types.values()) & _KINDS.keys():
                kind = _MESH_ONLY.get(self.options.get(values[1], 0), kind)
            self._add(values[10], values[0], kind, values[11:])

    def read_component(self, name: str, kind: str, count: int) -> None:
        listed: list[int] = []
        rows = self.rows()
        while len(listed) < count and (row := next(rows, None)):
            listed += map(label, row)
        members: list[int] = []
        for value in listed:  # a negative number ends a range
            if len(listed) < count or (value < 0 and not (members and len(members) - value < _MOST_IN_A_RANGE)):
                raise ValueError("the component is truncated or damaged")
            members += range(members[-1] + 1, 1 - value) if value < 0 else [value]
        if kind.startswith(("NODE", "ELEM")):
            (self.node_sets if kind.startswith("NODE") else self.groups)[name] = members

    def read_command(self) -> None:
        written = [word.strip() for word in self.line().partition("!")[0].split(",")] + [""] * 3
        command, *_ = words = [word.upper() for word in written]
        if command == "NBLOCK":
            self.read_nodes()
        elif command == "EBLOCK":
            self.read_elements(words)
        elif command == "CMBLOCK":
            self.read_component(written[1], words[2], label(words[3]))
        elif command == "ETBLOCK":
            self.types |= {label(row[0]): label(row[1]) for row in self.rows() if row[1:]}
        elif command == "ET" and words[1].isdecimal():
            self.types[label(words[1])] = label(re.sub("^[A-Z]+", "", words[2]))
        elif command[:4] == "KEYO" and words[1].isdecimal() and words[2] == "1" and words[3].isdecimal():
            self.options[label(words[1])] = label(words[3])
        elif command in ("CM", "CMMOD", "CMGRP", "CMEDIT"):
            self.unusable[written[1]] = f"line {self.at} makes it by {command}; write the archive with CDWRITE"
        elif command == "TYPE":
            self.current = label(words[1]) if words[1].isdecimal() else 0
        elif command in ("CP", "CE", "CERIG", "CPINTF", "CEINTF", "RBE3"):
            self.joined.add(command)
        elif (
            command[:4] in _REFUSED
            or (command in ("E", "EN") and words[3] != "-1" and self.types.get(self.current) in _KINDS)
            or (command == "N" and words[1].isdecimal() and label(words[1]) in self.nodes)
        ):
            raise ValueError(f"{command[:10]} changes the mesh, and is not supported; write the archive with CDWRITE")


def read_ansys(data: bytes) -> RawMesh:
    archive = _Archive(decode(data))
    try:
        while archive.at < len(archive.lines):
            archive.read_command()
    except ValueError as error:
        raise ValueError(f"line {archive.at}: {error}") from None
    node_sets = {name: np.array(members, int) for name, members in archive.node_sets.items()}
    raw = RawMesh(*node_table(archive.nodes), gather(archive.elements, archive.groups), node_sets)
    raw.unusable = archive.unusable
    if archive.joined:
        raw.notes.append(
            f"The mesh file's {', '.join(sorted(archive.joined))} had no effect: parts are joined only where they "
            "share nodes. In Ansys, share the topology instead of bonding by contact."
        )
    return raw
