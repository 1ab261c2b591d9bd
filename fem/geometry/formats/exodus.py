"""Exodus II, with its blocks, side sets and node sets. meshio drops the side sets and keeps the nodes' order."""

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from fem.case.reading.text import decode
from fem.geometry.formats.isolated import Refusal, isolated, require
from fem.geometry.formats.raw import Elements, RawMesh, facets_of, in_space

_SHAPES = {"TRI": "triangle", "QUA": "quad", "SHE": "quad", "TET": "tetra", "WED": "wedge", "HEX": "hexahedron"}
_SHAPES |= {"PYR": "pyramid", "SPH": "point"} | dict.fromkeys(("BAR", "BEA", "TRU", "EDG"), "line")
_SIDES = {
    "triangle": "01 12 20",
    "quad": "01 12 23 30",
    "tetra": "013 123 032 021",
    "wedge": "0143 1254 0352 021 345",
    "hexahedron": "0154 1265 2376 0473 0321 4567",
    "pyramid": "014 124 234 043 0321",
}
# These have further nodes for bubbles, which the shape does without.
_USED = {("triangle", 4): 3, ("triangle", 7): 6, ("quad", 5): 4, ("hexahedron", 9): 8}
_USED |= {("tetra", 11): 10, ("tetra", 14): 10, ("tetra", 15): 10, ("wedge", 16): 15, ("pyramid", 18): 14}
_USED |= {("wedge", 20): 15, ("wedge", 21): 15}


def _names(variables: Any, kind: str, dimension: int, raw: RawMesh) -> list[str]:
    """Of blocks or sets: the name, with the number as an alias, or else the number."""
    numbers = [str(number) for number in variables[f"{kind}_prop1"][:]] if f"{kind}_prop1" in variables else []
    rows = variables[f"{kind}_names"][:] if f"{kind}_names" in variables else np.zeros((len(numbers), 0))
    names = [decode(row.tobytes().split(b"\0")[0]).strip() for row in rows]
    if kind == "ns":  # node sets and side sets are numbered apart, and both serve as faces
        return [name or f"nodes {number}" for name, number in zip(names, numbers or range(1, 10**6))]
    raw.aliases |= {(dimension, number): name for number, name in zip(numbers, names) if name}
    return [name or number for name, number in zip(names, numbers)]


def _sides(cells: list[tuple[str, bool, Any]], chosen: list[tuple[int, int]], skip: int) -> list[list[int]]:
    """A shell's first two sides are its faces; `skip` says whether a triangle counts so too."""
    facets = []
    for element, side in chosen:
        shape, shell, nodes = cells[element - 1]
        side -= 1 + (2 if shell else skip * (shape == "triangle"))
        words = _SIDES.get(shape, "").split()
        if 0 <= side < len(words):
            facets.append([nodes[int(corner)] for corner in words[side]])
    return facets


def _mesh(variables: Any, types: dict[str, str]) -> RawMesh:
    axes = variables["coord"][:] if "coord" in variables else [variables.get("coord" + own) for own in "xyz"]
    points = in_space(np.column_stack([axis[:] for axis in axes if axis is not None]))
    raw = RawMesh(1 + np.arange(len(points)), points, [])
    cells: list[tuple[str, bool, Any]] = []
    blocks = sorted(types, key=lambda name: int(name[7:]))
    for block in blocks:
        kind, nodes = types[block].upper(), np.array(variables[block][:], int)
        if kind[:3] not in _SHAPES:
            raise Refusal(f"cells of type {kind[:20]} are not supported; mesh it with the usual shapes")
        shape = "triangle" if kind[:3] == "SHE" and nodes.shape[1] in (3, 6) else _SHAPES[kind[:3]]
        nodes = nodes[:, : _USED.get((shape, nodes.shape[1]))]
        raw.elements.append(Elements(shape, nodes, len(cells) + 1 + np.arange(len(nodes)), order="exodus"))
        cells += [(shape, "SHELL" in kind, row) for row in nodes.tolist()]
    dimension = 2 if all(block.shape in ("point", "line", "triangle", "quad") for block in raw.elements) else 3
    names = _names(variables, "eb", dimension, raw)
    for block, own in zip(blocks, raw.elements):
        number = int(block[7:])
        own.groups = {names[number - 1] if number <= len(names) else str(number): np.ones(len(own.nodes), bool)}
    edges = Counter(
        frozenset((nodes[int(word[0])], nodes[int(word[1])]))
        for shape, _, nodes in cells
        for word in (_SIDES.get(shape, "").split() if dimension == 2 else ())
    )
    listed = {
        name: list(zip(variables[f"elem_ss{number}"][:].tolist(), variables[f"side_ss{number}"][:].tolist()))
        for number, name in enumerate(_names(variables, "ss", dimension - 1, raw), 1)
        if f"elem_ss{number}" in variables
    }
    # Programs differ on whether a triangle in space is a shell; the right reading finds the sides on the outline.
    every = [pair for chosen in listed.values() for pair in chosen]
    skip = max((0, 2), key=lambda skip: sum(1 / edges.get(frozenset(own), 1) for own in _sides(cells, every, skip)))
    for name, chosen in listed.items():
        raw.elements += facets_of(name, _sides(cells, chosen, skip))
    for number, name in enumerate(_names(variables, "ns", 0, raw), 1):
        if f"node_ns{number}" in variables:
            raw.node_sets[name] = np.array(variables[f"node_ns{number}"][:], int)
    return raw


def _read(path: Path, classic: bool) -> RawMesh:
    if classic:
        from scipy.io import netcdf_file

        variables = netcdf_file(path, mmap=False).variables
    else:
        import h5py

        variables = h5py.File(path, "r")
    blocks = [name for name in variables if name.startswith("connect") and name[7:].isdecimal()]
    kinds = {name: variables[name].elem_type if classic else variables[name].attrs["elem_type"] for name in blocks}
    return _mesh(variables, {name: own if isinstance(own, str) else decode(own) for name, own in kinds.items()})


def read_exodus(path: Path, data: bytes) -> RawMesh:
    if data.startswith(b"CDF\x05"):
        raise ValueError("netCDF-5 is not supported; convert it with nccopy -k netCDF-4")
    if not data.startswith(b"CDF"):
        require("h5py", "an Exodus file in netCDF-4")
    return isolated("The Exodus reader", _read, path, data.startswith(b"CDF"))
