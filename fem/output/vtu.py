"""Writes VTK's XML unstructured grids. meshio could, but takes longer to import than a small case takes to solve."""

import base64
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from fem._types import Array

_CELL_TYPES = {"line": 3, "triangle": 5, "quad": 9, "tetra": 10, "hexahedron": 12}
_TYPE_NAMES = {"f": "Float", "i": "Int", "u": "UInt"}


def _encoded(content: bytes, level: int) -> bytes:
    """One compressed block after its header: the count of blocks, their full size, that of the last, and its own."""
    packed = zlib.compress(content, level)
    header = [1, len(content), len(content), len(packed)] if content else [0, 0, 0]
    return base64.b64encode(np.array(header, "<u8").tobytes()) + base64.b64encode(packed if content else b"")


def _arrays(tag: str, arrays: Mapping[str, Array], level: int = 1) -> bytes:
    parts = [f"<{tag}>\n".encode()]
    for name, values in arrays.items():
        content = values.astype(values.dtype.newbyteorder("<"), copy=False).tobytes()
        components = f' NumberOfComponents="{values.shape[1]}"' if values.ndim > 1 else ""
        kind = f"{_TYPE_NAMES[values.dtype.kind]}{8 * values.itemsize}"
        parts.append(f'<DataArray type="{kind}" Name="{name}"{components} format="binary">'.encode())
        parts += [_encoded(content, level), b"</DataArray>\n"]
    return b"".join([*parts, f"</{tag}>\n".encode()])


class Grid:
    """Points and (shape, vertices) blocks, encoded once for any number of frames."""

    def __init__(self, points: Array, blocks: Sequence[tuple[str, Array]], cell_data: Mapping[str, Array]) -> None:
        sizes = np.concatenate([np.full(len(vertices), vertices.shape[1]) for _, vertices in blocks])
        cells = {
            "connectivity": np.concatenate([vertices.ravel() for _, vertices in blocks]).astype(np.int32),
            "offsets": np.cumsum(sizes).astype(np.int32),
            "types": np.concatenate(
                [np.full(len(vertices), _CELL_TYPES[shape], np.uint8) for shape, vertices in blocks]
            ),
        }
        self._head = (
            (
                '<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid" version="1.0" '
                'byte_order="LittleEndian" header_type="UInt64" compressor="vtkZLibDataCompressor">\n'
                f'<UnstructuredGrid>\n<Piece NumberOfPoints="{len(points)}" NumberOfCells="{len(sizes)}">\n'
            ).encode()
            + _arrays("Points", {"Points": points})
            + _arrays("Cells", cells)
            + _arrays("CellData", cell_data)
        )

    def write(self, path: Path, point_data: Mapping[str, Array], rounded: bool = False) -> None:
        values = _arrays("PointData", point_data, level=int(rounded))  # computed fields hardly shrink otherwise
        path.write_bytes(self._head + values + b"</Piece>\n</UnstructuredGrid>\n</VTKFile>\n")
