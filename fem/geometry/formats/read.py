"""Chooses the reader of a geometry file."""

import re
from collections.abc import Callable
from pathlib import Path

from fem import ceilings
from fem.case.reading import held
from fem.case.reading.text import read_bytes
from fem.geometry.formats import foreign
from fem.geometry.formats.abaqus.model import read_abaqus
from fem.geometry.formats.ansys import read_ansys
from fem.geometry.formats.cad import read_step
from fem.geometry.formats.dxf import read_dxf
from fem.geometry.formats.exodus import read_exodus
from fem.geometry.formats.fluent import is_fluent, lists_faces, read_fluent
from fem.geometry.formats.geo import read_geo
from fem.geometry.formats.med import read_med
from fem.geometry.formats.msh import read_msh
from fem.geometry.formats.nastran import read_nastran
from fem.geometry.formats.raw import RawMesh
from fem.geometry.formats.sources import Sources
from fem.geometry.formats.unv import read_unv
from fem.geometry.formats.vtu import read_vtu
from fem.geometry.formats.xdmf import read_xdmf


def _read_any_msh(path: Path, data: bytes) -> RawMesh:
    if not is_fluent(data):
        return read_msh(data)
    if not lists_faces(data) and not re.search(rb"\((20|30)?12\s*\(", data):
        raise ValueError("it has no cells; the file is truncated, so export it again")
    return read_fluent(data) if lists_faces(data) else foreign.read_with_meshio(path, data, "ansys")


def _read_deck(path: Path, data: bytes, sources: Sources) -> RawMesh:
    """Several programs call their files .inp or .dat."""
    if re.search(rb"(?im)^NBLOCK,", data):
        return read_ansys(data)
    if path.suffix.lower() == ".inp":
        return read_abaqus(data, sources)
    if re.search(rb"(?im)^\s*ZONE\b", data[:10_000]):
        return foreign.read_with_meshio(path, data, "tecplot")
    return read_nastran(data, sources)


def _reader(path: Path, sources: Sources, dimension: int) -> Callable[[bytes], RawMesh] | None:
    readers: dict[str, Callable[[bytes], RawMesh]] = {
        ".msh .msh2 .msh4": lambda data: _read_any_msh(path, data),
        ".geo": read_geo,
        ".inp .dat .bdf .nas .fem .blk": lambda data: _read_deck(path, data, sources),
        ".cdb": read_ansys,
        ".med .rmed": lambda _: read_med(path),
        ".unv .uff": read_unv,
        ".e .exo .ex2 .exii .g .gen": lambda data: read_exodus(path, data),
        ".vtu .pvtu": lambda data: read_vtu(data, sources),
        ".xdmf .xmf": lambda data: read_xdmf(data, sources),
        ".step .stp": lambda data: read_step(data, dimension),
        ".dxf": lambda _: read_dxf(path),
        " ".join(foreign.FORMATS): lambda data: foreign.read_with_meshio(
            path, data, foreign.FORMATS[path.suffix.lower()]
        ),
        held.SUFFIX: foreign.read_held,
    }
    return next((own for ends, own in readers.items() if path.name.lower().endswith(tuple(ends.split()))), None)


def is_geometry(path: Path) -> bool:
    return _reader(path, Sources(path, path.parent), 3) is not None


def read_mesh(sources: Sources, dimension: int) -> RawMesh:
    """Raises ValueError with the cause and the mend."""
    if reader := _reader(sources.files[0], sources, dimension):
        return reader(read_bytes(sources.files[0], ceilings.MESH_BYTES))
    raise ValueError(
        "its format is not known; export a mesh as .msh, .inp, .med, .unv, .bdf, .cdb, .exo, .xdmf or .vtu, or "
        "geometry as .step, .dxf or .geo"
    )
