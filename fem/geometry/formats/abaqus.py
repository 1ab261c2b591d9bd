"""Abaqus .inp: nodes, continuum elements, sets and surfaces, of one part. meshio refuses most 2D element names."""

import re
from collections.abc import Iterator

import numpy as np

from fem._types import Array
from fem.case.text import decode
from fem.geometry.formats.msh import whole
from fem.geometry.formats.raw import Elements, RawMesh

_SHAPES = {
    (1, 2): "line",
    (1, 3): "line",
    **dict.fromkeys([(2, 3), (2, 6)], "triangle"),
    **dict.fromkeys([(2, 4), (2, 8), (2, 9)], "quad"),
    **dict.fromkeys([(3, 4), (3, 10)], "tetra"),
    **dict.fromkeys([(3, 6), (3, 15)], "wedge"),
    **dict.fromkeys([(3, 8), (3, 20)], "hexahedron"),
}
_FAMILIES = {3: r"D?CC?3D", 2: r"CPS|CPEG?|D?CG?AX|DCC?2D|S|DS|M3D|STRI|R3D", 1: r"T[23]D|DC1D|R2D"}
# The vertices of the faces S1, S2, ...
_FACES = {
    "triangle": "01 12 20",
    "quad": "01 12 23 30",
    "tetra": "012 031 132 230",
    "wedge": "012 354 0341 1452 2530",
    "hexahedron": "0123 4765 0451 1562 2673 3740",
}


def _cards(text: str) -> Iterator[tuple[str, dict[str, str], list[str]]]:
    for card in re.split(r"^[ \t]*\*(?!\*)", re.sub(r"(?m)^[ \t]*\*\*.*\n?", "", text), flags=re.MULTILINE)[1:]:
        head, *lines = card.split("\n")
        keyword, *options = head.split(",")
        pairs = (option.partition("=") for option in options)
        yield (
            keyword.strip().lower(),
            {key.strip().lower(): value.strip(' \t"') for key, _, value in pairs},
            [line for line in lines if line.strip()],
        )


def _numbers(lines: list[str], card: str, width: int = 1) -> Array:
    try:
        values = np.array(" ".join(lines).replace(",", " ").lower().replace("d", "e").split(), float)
    except ValueError:
        raise ValueError(f"*{card} holds something that is not a number; the file is damaged") from None
    if len(values) % width:
        raise ValueError(f"*{card} ends in the middle of a row; the file is truncated or damaged")
    return values.reshape(-1, width)


def _elements(options: dict[str, str], lines: list[str]) -> Elements:
    name = options.get("type", "").upper()
    for dimension, family in _FAMILIES.items():
        match = re.match(rf"(?:{family})(\d+)", name)
        if match and (dimension, int(match[1])) in _SHAPES:
            rows = whole(_numbers(lines, "Element", 1 + int(match[1])))
            nodes = rows[:, [1, 3, 2]] if (dimension, int(match[1])) == (1, 3) else rows[:, 1:]
            return Elements(_SHAPES[dimension, int(match[1])], nodes, rows[:, 0])
    raise ValueError(f"the element type {name[:20]!r} is not supported; use plane, axisymmetric or solid elements")


def _members(options: dict[str, str], lines: list[str], sets: dict[str, Array]) -> Array:
    if "generate" in options:
        ranges = [[*whole(_numbers([line], "set")).ravel().tolist(), 1][:3] for line in lines]
        if any(len(row) < 3 or row[2] < 1 or row[1] - row[0] > 5e7 for row in ranges):
            raise ValueError("a generated set needs first, last and a positive step")
        return np.concatenate([np.zeros(0, int), *(np.arange(first, last + 1, step) for first, last, step in ranges)])
    words = [word.strip(' \t"') for word in ",".join(lines).split(",") if word.strip()]
    plain = whole(_numbers([word for word in words if word[:1].isdigit()], "set")).ravel()
    return np.concatenate([plain, *(_named(word, sets) for word in words if not word[:1].isdigit())])


def _named(word: str, sets: dict[str, Array]) -> Array:
    name = word.split(".")[-1].casefold()
    found = [members for key, members in sets.items() if key.casefold() == name]
    if not found:
        raise ValueError(f"the set {word[:60]!r} is used but never defined")
    return found[0]


def _surface(name: str, lines: list[str], elements: list[Elements], sets: dict[str, Array]) -> Iterator[Elements]:
    for line in lines:
        owner, _, side = (word.strip() for word in line.partition(","))
        members = _members({}, [owner], sets)
        for block in (block for block in elements if block.shape in _FACES):
            faces, chosen = _FACES[block.shape].split(), np.isin(block.numbers, members)
            if chosen.any():
                number = re.match(r"[sS]([1-6])", side)
                if not number or int(number[1]) > len(faces):
                    raise ValueError(f"the surface {name!r} must name a side of its elements, such as S1")
                corners = list(map(int, faces[int(number[1]) - 1]))
                shape = ("line", "triangle", "quad")[len(corners) - 2]
                yield Elements(
                    shape, block.nodes[chosen][:, corners], block.numbers[chosen], {name: np.ones(chosen.sum(), bool)}
                )


def read_abaqus(data: bytes) -> RawMesh:
    text = decode(data)
    tables, elements, opened = [np.zeros((0, 4))], [], []
    surfaces: list[Elements] = []
    sets: dict[str, dict[str, Array]] = {"nset": {}, "elset": {}}

    def add(kind: str, name: str | None, members: Array) -> None:
        if name:
            sets[kind][name] = np.union1d(sets[kind].get(name, members), members)

    for keyword, options, lines in _cards(text):
        opened += (
            [keyword] if keyword in ("part", "instance", "assembly", "end part", "end instance", "end assembly") else []
        )
        if keyword == "include" or (keyword == "instance" and lines) or opened.count("instance") > 1:
            raise ValueError("it includes other files, or moves or repeats a part; write it as one flat input file")
        if keyword == "node" and lines:
            table = _numbers(lines, "Node", max(len(lines[0].replace(",", " ").split()), 1))[:, :4]
            tables.append(np.pad(table, ((0, 0), (0, 4 - table.shape[1]))))
            add("nset", options.get("nset"), whole(table[:, 0]))
        elif keyword == "element":
            elements.append(_elements(options, lines))
            add("elset", options.get("elset"), elements[-1].numbers)
        elif keyword in sets:
            add(keyword, options.get(keyword), _members(options, lines, sets[keyword]))
        elif keyword == "surface" and options.get("type", "element").lower() == "element":
            surfaces += _surface(options.get("name", "surface"), lines, elements, sets["elset"])
    if 2 * sum(word.startswith("end") for word in opened) != len(opened):
        raise ValueError("a *Part, *Instance or *Assembly has no *End; the file is truncated, so export it again")
    for block in elements:
        masks = {
            name: np.isin(block.numbers, members) for name, members in sets["elset"].items() if not name.startswith("_")
        }
        block.groups = {name: mask for name, mask in masks.items() if mask.any()}
    table = np.concatenate(tables)
    return RawMesh(whole(table[:, 0]), table[:, 1:], elements + surfaces, sets["nset"])
