"""Salome's MED. meshio takes the families for groups and reorders no nodes; Gmsh loses groups of nodes."""

from pathlib import Path
from typing import Any

import numpy as np

from fem._types import Array
from fem.case.reading.text import decode
from fem.geometry.formats.isolated import Refusal, isolated, require
from fem.geometry.formats.raw import Elements, RawMesh, in_space

_KINDS = {
    "point": {"PO1": 1},
    "line": {"SE2": 2, "SE3": 3},
    "triangle": {"TR3": 3, "TR6": 6, "TR7": 7},
    "quad": {"QU4": 4, "QU8": 8, "QU9": 9},
    "tetra": {"TE4": 4, "T10": 10},
    "wedge": {"PE6": 6, "P15": 15, "P18": 18},
    "hexahedron": {"HE8": 8, "H20": 20, "H27": 27},
    "pyramid": {"PY5": 5, "P13": 13},
}


def _groups(families: Any, holder: Any) -> dict[str, Array]:
    """Each entity is in one family, and each family in any number of groups."""
    numbers: dict[str, list[int]] = {}
    for family in families.values() if families is not None and "FAM" in holder else ():
        if "GRO" in family:
            for row in np.frombuffer(family["GRO/NOM"][()].tobytes(), np.uint8).reshape(-1, 80):
                name = decode(row.tobytes().split(b"\0")[0]).strip()
                numbers.setdefault(name, []).append(int(family.attrs["NUM"]))
    masks = {name: np.isin(holder["FAM"][()], own) for name, own in numbers.items()}
    return {name: mask for name, mask in masks.items() if mask.any()}


def _read(path: Path) -> RawMesh:
    import h5py

    with h5py.File(path, "r") as file:
        meshes = list(file.get("ENS_MAA", ()))
        if len(meshes) != 1:
            raise Refusal(f"it holds {len(meshes)} meshes; export just one, or build a compound of them in Salome")
        mesh = file["ENS_MAA"][meshes[0]]
        families = mesh["FAS"] if "FAS" in mesh else file.get("FAS", {}).get(meshes[0], {})
        step = mesh if "NOE" in mesh else mesh[min(mesh)]
        if "COO" not in step["NOE"] or mesh.attrs.get("REP", 0):
            raise Refusal("structured or polar meshes are not supported; export an unstructured Cartesian one")
        points = in_space(step["NOE/COO"][()].reshape(step["NOE/COO"].attrs["NBR"], -1, order="F"))
        raw = RawMesh(1 + np.arange(len(points)), points, [])
        sets = _groups(families.get("NOEUD"), step["NOE"])
        raw.node_sets = {name: raw.node_numbers[mask] for name, mask in sets.items()}
        for name, cells in step.get("MAI", {}).items():
            shape = next((shape for shape, own in _KINDS.items() if name in own), None)
            if shape is None or "NOD" not in cells:
                raise Refusal(f"cells of type {name[:20]} are not supported; mesh it without polygons or polyhedra")
            nodes = cells["NOD"][()].reshape(-1, _KINDS[shape][name], order="F").astype(int)
            numbers = cells["NUM"][()] if "NUM" in cells else 1 + np.arange(len(nodes))
            nodes = nodes[:, :6] if name == "TR7" else nodes
            raw.elements.append(Elements(shape, nodes, numbers, _groups(families.get("ELEME"), cells), "med"))
    return raw


def read_med(path: Path) -> RawMesh:
    require("h5py", "a MED file")
    return isolated("HDF5", _read, path)
