"""A meshio.Mesh or a skfem.Mesh in place of a file. It is put in a file, so that a case stays plain data."""

import atexit
import hashlib
import json
import shutil
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from fem._types import Array

SUFFIX = ".mesh.npz"


def of_meshio(mesh: Any) -> dict[str, Array]:
    """Arrays under keys that say, as a JSON list, what each is."""
    items: dict[tuple[Any, ...], Any] = {("points",): mesh.points}
    items |= {("cells", index, block.type): block.data for index, block in enumerate(mesh.cells)}
    for kind, lists in ("tags", mesh.cell_data), ("set", mesh.cell_sets):
        for name, parts in lists.items():
            if not name.startswith("gmsh:bounding"):
                items |= {(kind, index, name): part for index, part in enumerate(parts) if part is not None}
    items |= {("nodes", 0, name): nodes for name, nodes in mesh.point_sets.items()}
    items |= {("name", 0, name): own for name, own in mesh.field_data.items() if np.shape(own) == (2,)}
    for tag, names in getattr(mesh, "cell_tags", {}).items():  # MED's families
        for index, tags in enumerate(mesh.cell_data.get("cell_tags", ())):
            for key in (("set", index, name) for name in names):
                items[key] = np.union1d(items.get(key, []), np.flatnonzero(tags == tag))
    if any(block.type.startswith("polyhedron") for block in mesh.cells):
        raise ValueError("polyhedral cells are not supported; mesh it with the usual shapes")
    return {json.dumps(key): np.asarray(value) for key, value in items.items() if np.asarray(value).dtype.kind in "iuf"}


def _of_skfem(mesh: Any) -> dict[str, Array]:
    shapes = {"RefTri": "triangle", "RefQuad": "quad", "RefTet": "tetra", "RefHex": "hexahedron", "RefWedge": "wedge"}
    if mesh.refdom.__name__ not in shapes or "DG" in type(mesh).__name__:
        raise ValueError(f"a {type(mesh).__name__} is not supported; give a continuous mesh in 2D or 3D")
    items = {
        ("points",): mesh.doflocs.T,
        ("cells", 0, shapes[mesh.refdom.__name__]): mesh.dofs.element_dofs.T,
        ("places", 0, ""): mesh.elem.doflocs,
    }
    items |= {("set", 0, name): cells for name, cells in (mesh.subdomains or {}).items()}
    for index, (name, facets) in enumerate((mesh.boundaries or {}).items(), 1):
        nodes = mesh.facets[:, facets].T
        items[("cells", index, ("line", "triangle", "quad")[nodes.shape[1] - 2])] = nodes
        items[("set", index, name)] = np.arange(len(nodes))
    return {json.dumps(key): np.asarray(value) for key, value in items.items()}


@cache
def _folder() -> Path:
    folder = tempfile.mkdtemp(prefix="coatfem-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def held(value: Any) -> Any:
    """The path of a file that holds a mesh object; anything else, as it is."""
    libraries = {kind.__module__.partition(".")[0] for kind in type(value).__mro__ if kind.__name__ == "Mesh"}
    if not libraries & {"meshio", "skfem"}:
        return value
    arrays: dict[str, Any] = of_meshio(value) if "meshio" in libraries else _of_skfem(value)
    digest = hashlib.sha256(b"".join(f"{key}{own.shape}".encode() + own.tobytes() for key, own in arrays.items()))
    path = _folder() / (digest.hexdigest()[:16] + SUFFIX)
    if not path.exists():
        np.savez_compressed(path, **arrays)
    return path
