"""Fluent's .msh as text. It lists faces, each with the cells on its two sides; meshio returns only the faces."""

import re

import numpy as np

from fem.case.reading.text import decode
from fem.geometry.formats.raw import RawMesh, facets_of, gather, in_space

_SECTION = re.compile(r"\((10|12|13)\s*\(([0-9a-fA-F\s]{1,100})\)\s*(?:\(([^()]*)\))?")
_DAMAGED = "it is truncated or damaged; export it again"


def is_fluent(data: bytes) -> bool:
    return bool(re.match(rb"\s*\([0-9]+\s", data))


def lists_faces(data: bytes) -> bool:
    return bool(re.search(rb"\((20|30)?13\s*\(", data))


def _hexadecimal(text: str) -> list[int]:
    try:
        return [int(word[:12], 16) for word in text.split()]
    except ValueError:
        raise ValueError(_DAMAGED) from None


def _cell(faces: list[list[int]]) -> tuple[str, list[int]]:
    """A cell's shape and vertices: one of its faces, and the vertex that an edge reaches from each corner of that."""
    sizes = sorted(map(len, faces))
    shape = {
        (2, 2, 2): "triangle",
        (2, 2, 2, 2): "quad",
        (3, 3, 3, 3): "tetra",
        (3, 3, 3, 3, 4): "pyramid",
        (3, 3, 4, 4, 4): "wedge",
        (4, 4, 4, 4, 4, 4): "hexahedron",
    }.get(tuple(sizes))
    if shape is None:
        raise ValueError("polyhedral cells and hanging nodes are not supported; mesh it with the usual shapes")
    base = (max if shape == "pyramid" else min)(faces, key=len)
    edges = [pair for face in faces for a, b in zip(face, face[1:] + face[:1]) for pair in ((a, b), (b, a))]
    across = [next((b for a, b in edges if a == corner and b not in base), -2) for corner in base]
    return shape, base + {"quad": across[::-1], "wedge": across, "hexahedron": across}.get(shape, across[:1])


def read_fluent(data: bytes) -> RawMesh:
    if re.search(rb"\([23]01[023]\s*\(", data):
        raise ValueError("binary Fluent meshes are not supported; export it as ASCII")
    text = decode(data)
    zones = re.findall(r"\((?:39|45)\s*\(([0-9]{1,9})\s+\S+\s+([^\s()]+)", text)
    names = {int(zone): name for zone, name in zones}
    stated = re.search(r"\(2\s+([23])\s*\)", text)
    numbers, points, facets, ranges = [np.zeros(0, int)], [np.zeros((0, 3))], [], []
    faces: dict[int, list[list[int]]] = {}
    for section, heading, body in _SECTION.findall(text):
        zone, first, last, kind, form = [*_hexadecimal(heading), 0, 0, 0, 0, 0][:5]
        if zone and section == "10":
            try:
                table = np.array(body.split(), float).reshape(last - first + 1, form or int(stated[1] if stated else 3))
            except ValueError:
                raise ValueError(_DAMAGED) from None
            numbers.append(first + np.arange(len(table)))
            points.append(in_space(table))
        elif zone and section == "12":
            ranges.append((names.get(zone, str(zone)), first, last))
        elif zone:
            values, at, own = _hexadecimal(body), 0, []
            while at < len(values):
                count, at = (values[at], at + 1) if form in (0, 5) else (form, at)
                if count < 2 or at + count + 2 > len(values):
                    raise ValueError(_DAMAGED)
                own.append(values[at : at + count])
                for cell in filter(None, values[at + count : at + count + 2]):
                    faces.setdefault(cell, []).append(own[-1])
                at += count + 2
            if len(own) != last - first + 1:
                raise ValueError(_DAMAGED)
            facets += facets_of(names.get(zone, str(zone)), [face for face in own if len(face) <= 4 and kind != 2])
    groups = {name: [cell for cell in faces if first <= cell <= last] for name, first, last in ranges}
    cells = gather({number: _cell(own) for number, own in faces.items()}, groups)
    return RawMesh(np.concatenate(numbers), np.concatenate(points), cells + facets)
