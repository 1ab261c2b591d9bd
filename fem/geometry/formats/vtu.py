"""VTK's XML unstructured grids. meshio keeps only the last piece, and knows neither LZ4 nor 15-node wedges."""

import base64
import lzma
import re
import zlib
from dataclasses import dataclass
from xml.etree import ElementTree

import numpy as np

from fem import ceilings
from fem._types import Array
from fem.geometry.formats.isolated import require
from fem.geometry.formats.raw import RawMesh, in_space, whole
from fem.geometry.formats.sources import Sources
from fem.geometry.formats.tags import blocks_of, tag_groups, weld

_TYPES = {
    "point": (1, 2),
    "line": (3, 4, 21, 68),
    "triangle": (5, 22, 34, 69),
    "quad": (7, 8, 9, 23, 28, 70),
    "tetra": (10, 24, 71),
    "hexahedron": (11, 12, 25, 29, 72),
    "wedge": (13, 26, 32, 73),
    "pyramid": (14, 27),
}
_POLYGON, _PIXEL, _VOXEL, _FIRST_LAGRANGE = 7, 8, 11, 68
_DAMAGED = "it is truncated or damaged; export it again"


def parse_xml(data: bytes) -> ElementTree.Element:
    if b"<!ENTITY" in data:
        raise ValueError("it defines XML entities, which are not supported; export it again")
    try:
        return ElementTree.fromstring(data)
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise ValueError(f"its XML is truncated or damaged ({error}); export it again") from None


@dataclass
class _File:
    root: ElementTree.Element
    appended: bytes
    appended_raw: bool
    left: int = 4 * ceilings.MESH_BYTES

    def _type(self, name: str) -> np.dtype:
        if not re.fullmatch(r"U?Int(8|16|32|64)|Float(32|64)", name):
            raise ValueError(f"arrays of type {name[:20]!r} are not supported; " + _DAMAGED)
        return np.dtype(name.lower()).newbyteorder(">" if self.root.get("byte_order") == "BigEndian" else "<")

    def _expand(self, block: bytes, size: int) -> bytes:
        name = self.root.get("compressor")
        self.left -= size
        if not 0 < size < self.left:
            raise ValueError(_DAMAGED)
        if name == "vtkLZ4DataCompressor":
            require("lz4", "a VTU file compressed with LZ4")
            import lz4.block

            try:
                return lz4.block.decompress(block, uncompressed_size=size)
            except lz4.block.LZ4BlockError:
                raise ValueError(_DAMAGED) from None
        if name not in ("vtkZLibDataCompressor", "vtkLZMADataCompressor"):
            raise ValueError(f"the compressor {str(name)[:40]!r} is not supported; save it with ZLib")
        return (zlib.decompressobj() if "ZLib" in name else lzma.LZMADecompressor()).decompress(block, size)

    def _payload(self, data: bytes) -> bytes:
        """What follows a header of sizes."""
        word = self._type(self.root.get("header_type", "UInt32"))
        first = int(np.frombuffer(data, word, 1)[0])
        if not self.root.get("compressor"):
            return np.frombuffer(data, np.uint8, first, word.itemsize).tobytes()
        _, full, _, *sizes = np.frombuffer(data, word, 3 + first).tolist()
        starts = np.cumsum([(3 + first) * word.itemsize, *sizes]).tolist()
        return b"".join(self._expand(data[start : start + size], full) for start, size in zip(starts, sizes))

    def array(self, element: ElementTree.Element | None, count: int | None = None) -> Array:
        """[row, component]"""
        if element is None:
            raise ValueError("an array is missing; " + _DAMAGED)
        kind, form = self._type(element.get("type", "")), element.get("format", "ascii")
        try:
            if form == "ascii":
                values = np.array("".join(filter(None, [element.text, *(own.tail for own in element)])).split(), float)
                values = values if kind.kind == "f" else whole(values)
            else:
                data = "".join(filter(None, [element.text, *(own.tail for own in element)])).encode()
                if form == "appended":
                    start = int(element.get("offset", ""))
                    offsets = (int(own.get("offset", 0)) for own in self.root.iter("DataArray"))
                    data = self.appended[start : min((own for own in offsets if own > start), default=None)]
                if form != "appended" or not self.appended_raw:  # header and data may be encoded apart
                    data = b"".join(map(base64.b64decode, re.findall(rb"[^=]+=*", b"".join(data.split()))))
                values = np.frombuffer(self._payload(data), kind)
            values = values.reshape(-1, int(element.get("NumberOfComponents", 1)))
        except (ValueError, OverflowError, zlib.error, lzma.LZMAError) as error:
            raise ValueError(str(error) if "lz4" in str(error) or "compressor" in str(error) else _DAMAGED) from None
        if count is not None and len(values) != count:
            raise ValueError("an array is shorter or longer than it should be; " + _DAMAGED)
        return values


def _open(data: bytes) -> _File:
    match = re.search(rb"<AppendedData([^>]{0,200})>\s*_", data)
    if not match:
        return _File(parse_xml(data), b"", False)
    end = data.rfind(b"</AppendedData>")
    if end < match.end():
        raise ValueError(_DAMAGED)
    return _File(parse_xml(data[: match.start()] + b"</VTKFile>"), data[match.end() : end], b"raw" in match[1])


def _kinds(file: _File, types: Array, ends: Array, nodes: Array, kept: Array) -> list[tuple[str, str, Array, Array]]:
    counts = np.diff(ends, prepend=0)
    if (counts < 1).any() or ends[-1] > len(nodes):
        raise ValueError(_DAMAGED)
    kinds = []
    for kind, count in np.unique(np.column_stack([types, counts])[kept], axis=0).tolist():
        shape = next((shape for shape, own in _TYPES.items() if kind in own), None)
        if shape is None or (kind == _POLYGON and count not in (3, 4)):
            raise ValueError(
                f"VTK cells of type {kind} are not supported; apply ParaView's Tetrahedralize filter first"
            )
        places = np.flatnonzero((types == kind) & (counts == count) & kept)
        table = nodes[ends[places, None] - count + np.arange(count)]
        if kind in (_PIXEL, _VOXEL):
            table = table[:, [own for own in (0, 1, 3, 2, 4, 5, 7, 6) if own < count]]
        early = file.root.get("version", "0") < "2.1"
        order = "vtk" if kind < _FIRST_LAGRANGE else "early lagrange" if early else "lagrange"
        if kind not in (2, 4) or count < 3:  # clouds of points and polylines are no part of a body
            kinds.append(("triangle" if (kind, count) == (_POLYGON, 3) else shape, order, table, places))
    return kinds


def _add_piece(raw: RawMesh, file: _File, piece: ElementTree.Element) -> None:
    if piece.get("NumberOfCells", "").strip() == "0":
        return
    points = in_space(file.array(piece.find("Points/DataArray")))
    types, ends, nodes = (
        whole(file.array(piece.find(f"Cells/DataArray[@Name='{name}']")).ravel())
        for name in ("types", "offsets", "connectivity")
    )
    if not 0 < len(types) == len(ends) or not 0 <= nodes.min(initial=0) <= nodes.max(initial=0) < len(points):
        raise ValueError("its cells do not match its points; " + _DAMAGED)
    arrays = {
        own.get("Name", ""): file.array(own, len(types))
        for own in piece.findall("CellData/DataArray")
        if own.get("type") not in ("String", "Bit")
    }
    degrees = arrays.get("HigherOrderDegrees", np.ones((1, 1)))
    if ((degrees != degrees[:, :1]) & (degrees > 0)).any():
        raise ValueError("cells whose order differs between directions are not supported; save them with one order")
    kept = arrays.get("vtkGhostType", np.zeros((len(types), 1)))[:, 0] == 0
    kinds = _kinds(file, types, ends, nodes + len(raw.points), kept)
    raw.elements += blocks_of(kinds, tag_groups(arrays), sum(len(block.nodes) for block in raw.elements))
    raw.points = np.concatenate([raw.points, points])


def read_vtu(data: bytes, sources: Sources) -> RawMesh:
    files = [_open(data)]
    if listed := files[0].root.findall("PUnstructuredGrid/Piece"):
        files = [_open(sources.read(piece.get("Source", ""))) for piece in listed]
    pieces = [(file, piece) for file in files for piece in file.root.findall("UnstructuredGrid/Piece")]
    if not pieces:
        raise ValueError("it is damaged, or is not an unstructured grid; in ParaView, apply Append Datasets and save")
    raw = RawMesh(np.zeros(0, int), np.zeros((0, 3)), [])
    for file, piece in pieces:
        _add_piece(raw, file, piece)
    raw.node_numbers = np.arange(len(raw.points))
    return weld(raw, len(pieces))
