"""Meshes that meshio has read, from a file or in the user's own program, and those of scikit-fem."""

import contextlib
import io
import json
import re
import zipfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from fem._types import Array
from fem.case.reading.held import of_meshio
from fem.geometry.formats.isolated import Refusal, isolated
from fem.geometry.formats.orders import VERTICES, places
from fem.geometry.formats.raw import Elements, RawMesh, dimension_of, in_space, whole
from fem.geometry.formats.tags import tag_groups, weld

# The formats that hold cells of a body in one file, by meshio's names.
FORMATS = {
    ".vtk": "vtk",
    ".mesh": "medit",
    ".meshb": "medit",
    ".vol": "netgen",
    ".su2": "su2",
    ".f3grid": "flac3d",
    ".avs": "avsucd",
    ".mdpa": "mdpa",
    ".post": "permas",
    ".dato": "permas",
    ".ugrid": "ugrid",
    ".tec": "tecplot",
    ".xml": "dolfin",
}
_OTHER_NAMES = {"vertex": "point", "curve": "line", "quadrilateral": "quad", "tetrahedron": "tetra", "pixel": "quad"}


def _block(kind: str, nodes: Array, lagrange: str, given: Array | None) -> Elements:
    name = kind.lower().removeprefix("vtk_lagrange_").rstrip("0123456789")
    shape = _OTHER_NAMES.get(name, name)
    if shape not in (*VERTICES, "pyramid") or nodes.ndim != 2:
        raise Refusal(f"{kind[:30]} cells are not supported; mesh it with the usual shapes")
    nodes = nodes[:, [0, 1, 3, 2]] if name == "pixel" else nodes[:, :6] if kind == "triangle7" else nodes
    if given is not None:
        nodes = nodes[:, np.abs(places(shape, len(given), "vtk")[1][:, None] - given).sum(axis=2).argmin(axis=1)]
    # meshio leaves cells above second order as Gmsh numbers them.
    high = re.fullmatch(r"line[4-6]|triangle\d\d|quad\d\d|tetra[2-9]\d|wedge([4-9]\d|\d{3})|hexahedron(64|\d{3})", kind)
    order = lagrange if kind.startswith("VTK_LAGRANGE") else "gmsh" if high else "vtk"
    return Elements(shape, whole(nodes), np.arange(len(nodes)), order=order)


def _mesh(arrays: Mapping[str, Array], lagrange: str = "lagrange") -> RawMesh:
    items: dict[str, dict[int, dict[str, Array]]] = {
        kind: {} for kind in ("cells", "tags", "set", "nodes", "name", "places")
    }
    for key, values in arrays.items():
        kind, *rest = json.loads(key)
        if rest:
            items[kind].setdefault(rest[0], {})[rest[1]] = values
    points = in_space(arrays['["points"]'])
    raw = RawMesh(np.arange(len(points)), points, [], items["nodes"].get(0, {}))
    raw.aliases = {(int(size), f"{tag:.12g}"): name for name, (tag, size) in items["name"].get(0, {}).items()}
    for index, listed in items["cells"].items():
        block = _block(*next(iter(listed.items())), lagrange, items["places"].get(index, {}).get(""))
        names = {int(tag): name for (size, tag), name in raw.aliases.items() if size == dimension_of(block.shape)}
        block.groups = tag_groups(items["tags"].get(index, {}), names)
        for name, members in items["set"].get(index, {}).items():
            block.groups |= {name: np.isin(block.numbers, members)} if len(members) else {}
        block.numbers = block.numbers + sum(len(own.nodes) for own in raw.elements)
        raw.elements.append(block)
    return weld(raw, 1)


def _read(path: Path, name: str, lagrange: str) -> RawMesh:
    import meshio

    getattr(meshio._mesh, "topological_dimension", {}).update(wedge15=3, pyramid13=3)  # 5.3.5 forgets these
    with contextlib.redirect_stderr(io.StringIO()) as complaints:
        mesh = getattr(meshio, name).read(str(path))  # meshio.read would end the process on a bad file
    if said := re.search(
        r"(?i)[^\n]*(cannot handle|skipping|ignor|doesn't know|unsupported)[^\n]*", complaints.getvalue()
    ):
        raise Refusal(f"part of it is not supported, says meshio ({said[0].strip()[:200]}); save it as .msh or .vtu")
    return _mesh(of_meshio(mesh), lagrange)


def read_with_meshio(path: Path, data: bytes, name: str) -> RawMesh:
    if data.startswith(b"MFEM"):
        raise ValueError("MFEM's own format is not supported; save it with Mesh::PrintVTU")
    early = re.match(rb"# vtk DataFile Version [1-4]", data)
    return isolated("meshio", _read, path, name, "early lagrange" if early else "lagrange", size=len(data))


def read_held(data: bytes) -> RawMesh:
    try:
        return _mesh(np.load(io.BytesIO(data), allow_pickle=False))
    except (KeyError, IndexError, EOFError, zipfile.BadZipFile):
        raise ValueError("it is damaged; give the mesh object again") from None
