"""Reads a mesh file of any supported format."""

import contextlib
import io
import re
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from fem.case import ceilings
from fem.case.text import decode, read_bytes
from fem.geometry.formats.abaqus import read_abaqus
from fem.geometry.formats.msh import read_msh
from fem.geometry.formats.raw import VERTICES, Elements, RawMesh

_REGION_ARRAYS = (
    "region",
    "regions",
    "material",
    "materialid",
    "materialids",
    "mat_id",
    "gmsh:physical",
    "cellentityids",
)
# Gmsh's language can start programs and read or write other files. A case file must never cause that.
_GEO_COMMANDS = re.compile(
    r"\b(System\w*|NonBlockingSystemCall|OnelabRun|Include|Merge\w*|Save|Print\w*|CreateDir|SetName|ExternalProcess|"
    r"Plugin|Solver|General|RenameFile|StringToName|S2N|ShapeFromFile|Delete\s+File|DeleteFile)\b"
)
_MESH_GEO = """
import sys, gmsh
gmsh.initialize(readConfigFiles=False)
gmsh.option.setNumber("General.Terminal", 0)
gmsh.open(sys.argv[1])
gmsh.model.mesh.generate(gmsh.model.getDimension())
gmsh.option.setNumber("Mesh.MshFileVersion", 4.1)
gmsh.option.setNumber("Mesh.Format", 1)
gmsh.write(sys.argv[2])
"""


def _read_vtu(path: Path) -> RawMesh:
    import meshio

    try:
        with contextlib.redirect_stderr(io.StringIO()) as complaints:
            mesh = meshio.vtu.read(path)  # meshio.read would end the process on a bad file
    except Exception as error:  # a damaged file can make meshio raise anything
        raise ValueError(
            f"it is truncated or is not a VTU unstructured grid ({type(error).__name__}); export it again"
        ) from None
    if "cannot handle" in complaints.getvalue():
        raise ValueError("it has cell types that are not supported; use first- or second-order cells")
    arrays = {name.casefold(): values for name, values in mesh.cell_data.items()}
    whole = [
        name for name, values in arrays.items() if values[0].dtype.kind in "iu" and values[0].size == len(values[0])
    ]
    chosen = next((name for name in _REGION_ARRAYS if name in arrays), whole[0] if len(whole) == 1 else None)
    elements, start = [], 0
    for index, block in enumerate(mesh.cells):
        shape = block.type.rstrip("0123456789").replace("vertex", "point")
        if shape not in VERTICES:
            raise ValueError(f"{block.type} cells are not supported")
        tags = arrays[chosen][index].ravel() if chosen else np.zeros(0)
        groups = {f"{tag:.12g}": tags == tag for tag in np.unique(tags)}
        elements.append(Elements(shape, block.data.astype(int), start + np.arange(len(block)), groups))
        start += len(block)
    points = np.pad(mesh.points.astype(float), ((0, 0), (0, 3 - mesh.points.shape[1])))
    return RawMesh(np.arange(len(points)), points, elements)


def _read_geo(data: bytes) -> RawMesh:
    text = decode(data)
    # Only comments escape the check, and Gmsh is given the text without them. A comment sign in a string is none.
    code = re.sub(
        r""""[^"]*"|'[^']*'|//.*|/\*[\s\S]*?\*/""", lambda match: match[0] if match[0][0] in "\"'" else " ", text
    )
    if command := _GEO_COMMANDS.search(code):
        raise ValueError(
            f"it uses {command[1]}, which can run programs or touch other files; mesh it in Gmsh and give the .msh"
        )
    if find_spec("gmsh") is None:
        raise ValueError('a .geo file needs Gmsh: run pip install ".[mesh]" in the clone, or give the .msh')
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "part.geo").write_text(code + "\n", encoding="utf-8")
        try:
            run = subprocess.run(
                [sys.executable, "-c", _MESH_GEO, "part.geo", "part.msh"],
                cwd=folder,
                capture_output=True,
                timeout=600,
                check=False,
            )
        except subprocess.TimeoutExpired:
            raise ValueError("Gmsh did not finish in 10 minutes; mesh it in Gmsh and give the .msh") from None
        if run.returncode:
            raise ValueError(
                "Gmsh could not mesh it: " + run.stderr.decode(errors="replace").strip().split("\n")[-1][:300]
            )
        return read_msh(Path(folder, "part.msh").read_bytes())


def read_mesh(path: Path) -> RawMesh:
    """Raises ValueError with the cause and the mend."""
    suffix = path.suffix.lower()
    if suffix not in (".msh", ".msh2", ".msh4", ".inp", ".vtu", ".geo"):
        raise ValueError("its format is not known; use Gmsh .msh or .geo, Abaqus .inp, or .vtu")
    data = read_bytes(path, ceilings.MESH_BYTES)
    return _read_vtu(path) if suffix == ".vtu" else {".inp": read_abaqus, ".geo": _read_geo}.get(suffix, read_msh)(data)
