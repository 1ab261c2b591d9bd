"""The named groups of a user's geometry, as they are drawn."""

import re
from pathlib import Path

import numpy as np

from fem._types import Array
from fem.case.bodies import MeshFile
from fem.case.reading.reader import Origin
from fem.elements.mesh import Cells
from fem.errors import InputError
from fem.geometry.imported.drawing import Drawing, read_drawing


def drawing_alone(path: Path, folder: Path) -> tuple[Drawing, MeshFile]:
    """No case says how many dimensions it has, or in which unit. In mm, its numbers stay as they are."""
    origin, step = Origin(str(path), folder), path.suffix.lower() in (".step", ".stp")
    for section in ("plane-strain",) if path.suffix.lower() == ".dxf" else ("solid", "plane-strain"):
        body = MeshFile(file=str(path.absolute()), unit=None if step else "mm", section=section)
        try:
            return read_drawing(body, origin), body
        except InputError as error:
            if "does not suit" not in str(error) or section != "solid":
                raise InputError(str(error).split("body.file: ")[-1]) from None
    raise AssertionError


def group_names(drawing: Drawing, dimension: int) -> list[str]:
    """The numbered groups if there are any, else the file's own; the largest first, so that smaller ones show."""
    own = list(dict.fromkeys(name for size, name, _, _ in drawing.sizes if size == dimension))
    own = [name for name in own if re.fullmatch(r"(face|area|solid) \d+", name)] or own
    own = own or [name for size, name in drawing.groups if size == dimension and name != "boundary"]
    return sorted(own, key=lambda name: -len(drawing.groups[dimension, name]))


def owners_of(drawing: Drawing, dimension: int, keys: Array) -> Array:
    owners = np.full(len(keys), -1)
    for index, name in enumerate(group_names(drawing, dimension)):
        owners[np.isin(keys, drawing.groups[dimension, name])] = index
    return owners


def facets_of(drawing: Drawing, wanted: Array) -> list[tuple[Cells, Array, Array]]:
    """Those facets, each with its outward normal and the name of its cell."""
    found = []
    for block in drawing.blocks:
        chosen = np.isin(block.facet_keys(), wanted)
        for number in (number for number in range(chosen.shape[1]) if chosen[:, number].any()):
            own = chosen[:, number]
            found.append((block.facets(own, number), block.unit_normals(own, number)[:, 0], block.vertices[own].sum(1)))
    return found
