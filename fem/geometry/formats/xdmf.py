"""XDMF. meshio refuses a file with several grids, which is how FEniCSx writes a mesh with its tags."""

import re
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from fem._types import Array
from fem.geometry.formats.isolated import Refusal, isolated, require
from fem.geometry.formats.raw import RawMesh, in_space, whole
from fem.geometry.formats.sources import Sources
from fem.geometry.formats.tags import blocks_of, tag_groups, weld
from fem.geometry.formats.vtu import parse_xml

# Each topology's number in a mixed grid, its shape and its nodes.
_TOPOLOGIES = {
    "polyvertex": (1, "point", 1),
    "polyline": (2, "line", 2),
    "triangle": (4, "triangle", 3),
    "quadrilateral": (5, "quad", 4),
    "tetrahedron": (6, "tetra", 4),
    "pyramid": (7, "pyramid", 5),
    "wedge": (8, "wedge", 6),
    "hexahedron": (9, "hexahedron", 8),
    "edge_3": (34, "line", 3),
    "quadrilateral_9": (35, "quad", 9),
    "triangle_6": (36, "triangle", 6),
    "quadrilateral_8": (37, "quad", 8),
    "tetrahedron_10": (38, "tetra", 10),
    "pyramid_13": (39, "pyramid", 13),
    "wedge_15": (40, "wedge", 15),
    "wedge_18": (41, "wedge", 18),
    "hexahedron_20": (48, "hexahedron", 20),
    "hexahedron_27": (50, "hexahedron", 27),
}
_SHORT = {"tri": "triangle", "quad": "quadrilateral", "tet": "tetrahedron", "hex": "hexahedron"}
_OTHERWISE = "is not supported; open the file in ParaView and save it as .vtu"


def _values(owner: Element, files: dict[str, Path]) -> Array:
    item = owner.find("DataItem")
    if item is None or item.get("Reference") or item.get("ItemType", "Uniform") != "Uniform":
        raise Refusal(f"a {owner.tag} that is computed or refers to another {_OTHERWISE}")
    text, form = (item.text or "").strip(), item.get("Format", "XML")
    if form == "HDF":
        import h5py

        name, _, inside = text.rpartition(":")
        with h5py.File(files[name], "r") as file:
            return np.array(file[inside])
    if form != "XML":
        raise Refusal(f"data in the format {form[:20]!r} {_OTHERWISE}")
    values = np.array(text.split(), float)
    return whole(values) if "int" in (item.get("DataType") or item.get("NumberType", "")).lower() else values


def _kinds(topology: Element, nodes: Array, start: int) -> list[tuple[str, str, Array, Array]]:
    name = (topology.get("TopologyType") or topology.get("Type", "")).lower()
    name = re.sub("^[a-z]+", lambda match: _SHORT.get(match[0], match[0]), name)
    start -= int(topology.get("BaseOffset", 0))
    if name in _TOPOLOGIES:
        _, shape, count = _TOPOLOGIES[name]
        return [(shape, "vtk", nodes.reshape(-1, count) + start, np.arange(len(nodes) // count))]
    if name != "mixed":
        raise Refusal(f"the topology {name[:30]!r} {_OTHERWISE}")
    known = {number: (shape, count) for number, shape, count in _TOPOLOGIES.values()}
    rows: dict[tuple[str, int], list[list[int]]] = {}
    listed, at, place = nodes.tolist(), 0, 0
    while at < len(listed):
        counted = listed[at] in (1, 2)  # these give their number of nodes
        if listed[at] not in known or (counted and listed[at + 1] != listed[at]):
            raise Refusal(f"the cell type {listed[at]} {_OTHERWISE}")
        kind, at = known[listed[at]], at + 1 + counted
        rows.setdefault(kind, []).append([place, *listed[at : at + kind[1]]])
        at, place = at + kind[1], place + 1
    return [(shape, "vtk", np.array(own)[:, 1:] + start, np.array(own)[:, 0]) for (shape, _), own in rows.items()]


def _grids(parent: Element) -> list[Element]:
    grids = parent.findall("Grid")[: 1 if parent.get("CollectionType") == "Temporal" else None]
    return [own for grid in grids for own in ([grid] if grid.find("Topology") is not None else _grids(grid))]


def _read(data: bytes, files: dict[str, Path]) -> RawMesh:
    raw = RawMesh(np.zeros(0, int), np.zeros((0, 3)), [])
    starts: dict[bytes, int] = {}
    start = 0
    for grid in (grid for domain in parse_xml(data).findall("Domain") for grid in _grids(domain)):
        geometry, topology = grid.find("Geometry"), grid.findall("Topology")[0]
        if geometry is not None and geometry.find("DataItem") is not None:  # a grid of tags borrows the mesh's
            kind = geometry.get("GeometryType") or geometry.get("Type", "XYZ")
            if kind.upper() not in ("XY", "XYZ"):
                raise Refusal(f"the geometry {kind[:30]!r} {_OTHERWISE}")
            points = in_space(_values(geometry, files).reshape(-1, len(kind)))
            start = starts.setdefault(points.tobytes(), len(raw.points))
            raw.points = np.concatenate([raw.points, points]) if start == len(raw.points) else raw.points
        kinds = _kinds(topology, whole(_values(topology, files).ravel()), start)
        tags = (own for own in grid.findall("Attribute") if own.get("Center") == "Cell")
        arrays = {own.get("Name", ""): _values(own, files) for own in tags if own.find("DataItem") is not None}
        count = sum(len(places) for *_, places in kinds)
        raw.elements += blocks_of(kinds, tag_groups({name: own for name, own in arrays.items() if len(own) == count}))
    raw.node_numbers = np.arange(len(raw.points))
    return weld(raw, len(starts))


def read_xdmf(data: bytes, sources: Sources) -> RawMesh:
    items = (item for item in parse_xml(data).iter("DataItem") if item.get("Format") == "HDF")
    files = {name: sources.find(name) for name in {(item.text or "").strip().rpartition(":")[0] for item in items}}
    if files:
        require("h5py", "an XDMF file with its data in HDF5")
    return isolated("The XDMF reader", _read, data, files)
