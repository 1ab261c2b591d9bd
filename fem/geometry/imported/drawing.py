"""A user's mesh file, cleaned and in metres, with its groups but before any material is assigned."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fem._types import Array
from fem.case.bodies import MeshFile
from fem.case.reading.reader import Key, Origin
from fem.case.reading.units import conversion
from fem.elements import lagrange
from fem.elements.mesh import Cells, join, make_cells, scramble
from fem.errors import shorten, suggest
from fem.geometry.formats.orders import to_lagrange
from fem.geometry.formats.raw import RawMesh, dimension_of
from fem.geometry.formats.read import read_mesh
from fem.geometry.formats.sources import Sources
from fem.geometry.imported.mending import Batch, batch_of, mended, node_rows, rows_of
from fem.geometry.imported.ties import tied

_ON_AXIS = 1e-6  # of the section's width: CAD kernels leave a point of the axis about so far beside it


@dataclass(frozen=True, eq=False)
class Drawing:
    """A cell is named by the sum of its vertices' keys, and so is a facet. Groups are arrays of such names."""

    blocks: list[Cells]
    numbers: list[Array]  # each cell's number in the file
    groups: dict[tuple[int, str], Array]  # by (dimension, name)
    aliases: dict[tuple[int, str], str]
    outline: Array  # the facets on the boundary
    sizes: list[tuple[int, str, str, int]]  # dimension, name, what it holds and how many, of the file's own groups
    unusable: dict[str, str]  # names that may not be used, each with the reason
    cautions: dict[str, str]  # what to tell a user who names one of these faces
    notes: tuple[str, ...]
    areas: bool  # the cells fill every area of a drawing, and those with no material are holes
    files: tuple[Path, ...] = ()  # all that were read

    @property
    def dimension(self) -> int:
        return self.blocks[0].geometry.shape[2]

    def listing(self) -> list[list[str]]:
        """Name, content, size and middle in mm of the file's groups, then of those that every mesh has."""
        numbers = {
            (size, name): f" (#{number})"
            for (size, number), name in self.aliases.items()
            if number.isdecimal() and not name.endswith(" " + number)
        }
        middles = _middles(self)
        rows = [
            [name + numbers.get((size, name), ""), what, str(count), middles.get((size, name), "")]
            for size, name, what, count in self.sizes
        ]
        own = {name for _, name, _, _ in self.sizes}
        for (size, name), group in self.groups.items():
            what = "cells (automatic)" if size == self.dimension else "facets (automatic)"
            what = "facets (automatic; with those of any holes)" if self.areas and name == "boundary" else what
            rows += [[name, what, str(len(np.unique(group))), middles.get((size, name), "")]] * (name not in own)
        return rows

    def name_of(self, name: str, dimension: int, origin: Origin, key: Key) -> str:
        """A group by name, in any letter case, or by number."""
        known = [own for size, own in self.groups if size == dimension]
        aliases = {own.casefold(): full for (size, own), full in self.aliases.items() if size == dimension}
        for own, reason in self.unusable.items():
            if own.casefold() == name.casefold():
                raise origin.error(key, f"the name {shorten(name)} is not clear in this mesh: {reason}")
        for wanted in name, aliases.get(name.lstrip("#").casefold(), name.lstrip("#")):
            for same in (wanted.__eq__, lambda own: own.casefold() == wanted.casefold()):  # noqa: B023
                if found := next(filter(same, known), None):
                    return found
        what = "cells" if dimension == self.dimension else "faces"
        raise origin.error(key, f"the mesh has no group of {what} named {shorten(name)}; {suggest(name, known)}")

    def group(self, name: str, dimension: int, origin: Origin, key: Key) -> Array:
        return self.groups[dimension, self.name_of(name, dimension, origin, key)]


def _middles(drawing: Drawing) -> dict[tuple[int, str], str]:
    """Of the box round each group."""
    facets = [own.facets(np.arange(len(own)), side) for own in drawing.blocks for side in range(own.labels.shape[1])]
    middles = {}
    for dimension, blocks in (drawing.dimension, drawing.blocks), (drawing.dimension - 1, facets):
        keys = np.concatenate([own.vertices.sum(axis=1) for own in blocks])
        low, high = (np.concatenate([pick(own.geometry, axis=1) for own in blocks]) for pick in (np.min, np.max))
        order, digits = np.argsort(keys), 3 - int(np.floor(np.log10(1e3 * (high.max(axis=0) - low.min(axis=0)).max())))
        for (size, name), group in drawing.groups.items():
            rows = order[np.searchsorted(keys, group, sorter=order).clip(max=len(keys) - 1)]
            if size == dimension and len(rows := rows[keys[rows] == group]):
                middle = 1e3 * (low[rows].min(axis=0) + high[rows].max(axis=0)) / 2
                middles[size, name] = ", ".join(f"{round(value, digits) + 0:.7g}" for value in middle)
    return middles


def where(point: Array) -> str:
    return "(" + ", ".join(f"{value:.6g}" for value in point) + ") m"


def _in_section(points: Array, used: Array, body: MeshFile) -> Array:
    """Two coordinates from three: the section may be drawn in any coordinate plane."""
    if not (np.abs(points[used]) < 1e9).all():
        raise ValueError("a node's coordinates are not finite; the file is damaged")
    if body.section == "solid":
        return points
    extents = np.ptp(points[used], axis=0)
    flat = np.flatnonzero(extents <= 1e-7 * extents.max())
    if not len(flat):
        raise ValueError("a section must lie in the xy, xz or yz plane, and this one is tilted or curved")
    points = np.delete(points, flat[-1], axis=1)
    if body.section == "axisymmetric":
        points[np.abs(points[:, 0]) < _ON_AXIS * np.ptp(points[used, 0]), 0] = 0.0
        if points[used, 0].min() < 0:
            raise ValueError(
                f"r < 0 at {where(points[used][points[used, 0].argmin()])}; draw an axisymmetric section at x ≥ 0"
            )
    return points


def straightened(cells: Cells) -> Cells:
    """Of first degree, if none of them is curved."""
    corners = np.abs(lagrange.nodes(cells.shape, 1)[:, None] - lagrange.nodes(cells.shape, cells.degree)).sum(axis=2)
    straight = replace(cells, degree=1, geometry=cells.geometry[:, corners.argmin(axis=1)])
    bulge = np.abs(straight.nodes(cells.degree) - cells.geometry).max(axis=(1, 2))
    return straight if (bulge <= 1e-9 * np.ptp(straight.geometry, axis=1).max(axis=1)).all() else cells


def _cells(batch: Batch) -> Cells:
    corners = to_lagrange(batch.shape, batch.vertices.shape[1], "vtk")[1].argmax(axis=1)
    return straightened(make_cells(batch.shape, scramble(batch.vertices[:, corners]), batch.geometry, batch.degree))


def outline_of(blocks: list[Cells]) -> Array:
    keys, counts = np.unique(np.concatenate([block.facet_keys().ravel() for block in blocks]), return_counts=True)
    return keys[counts == 1]


def automatic_faces(blocks: list[Cells], outline: Array, names: str) -> dict[str, Array]:
    """Faces that every mesh has: the whole boundary, and its flat parts at either end of each axis."""
    keys, corners = [], []
    for block in blocks:
        own = block.facet_keys()
        for number in range(own.shape[1]):
            facets = block.facets(np.isin(own[:, number], outline), number)
            keys.append(facets.vertices.sum(axis=1))
            corners.append(np.stack([facets.geometry.min(axis=1), facets.geometry.max(axis=1)], axis=1))
    key, box = np.concatenate(keys), np.concatenate(corners)
    low, high = box.min(axis=(0, 1)), box.max(axis=(0, 1))
    slack, faces = 1e-7 * (high - low), {"boundary": key}
    for axis, name in enumerate(names):
        faces |= {
            f"{name}min": key[box[:, 1, axis] <= (low + slack)[axis]],
            f"{name}max": key[box[:, 0, axis] >= (high - slack)[axis]],
        }
    return {name: members for name, members in faces.items() if len(members)}


def _scale(raw: RawMesh, body: MeshFile) -> float:
    """Metres for each unit of the file."""
    given, stated = (unit and conversion(unit, "m")[0] for unit in (body.unit, raw.stated_unit))
    if given and stated and given != stated:
        differing = f"says that it is drawn in {raw.stated_unit}, but the case has unit = {body.unit!r}"
        if raw.unit:
            raise ValueError(f"it {differing}; leave the unit out, or export the file with the right one")
        raw.notes.append(f"The drawing {differing}. The case's unit is used.")
    return conversion(raw.unit or body.unit or "m", "m")[0]


def _batches(raw: RawMesh, body: MeshFile) -> tuple[list[Batch], Array]:
    """The cells and facets in metres, and the vertex that each of the file's points has become."""
    elements = [block for block in raw.elements if len(block.nodes) and block.shape != "point"]
    dimension = max((dimension_of(block.shape) for block in elements), default=0)
    if dimension < 2 or not len(raw.points):
        raise ValueError("it has no 2D or 3D cells; in Gmsh, put the surfaces or volumes in a physical group too")
    if dimension != len(body.coordinates):
        raise ValueError(f"its cells are {dimension}D, which does not suit section = {body.section!r}")
    rows = [node_rows(raw, block) for block in elements]
    used = np.concatenate([own.ravel() for own, block in zip(rows, elements) if dimension_of(block.shape) == dimension])
    points = np.clip(np.nan_to_num(raw.points, nan=1e30), -1e30, 1e30) * _scale(raw, body)
    points = _in_section(points, np.unique(used[used >= 0]), body)

    def present(nodes: Array) -> Array:
        return np.setdiff1d(rows_of(raw, nodes), -1)

    ties = [(tie.label, present(tie.first), present(tie.second)) for tie in raw.ties]
    batches, renamed = tied(
        [batch_of(block, own, points) for block, own in zip(elements, rows)], points, ties, dimension
    )
    batches, notes = mended(batches, dimension)
    raw.notes += notes
    return batches, renamed


def _spanned(blocks: list[Cells], outline: Array, nodes: Array) -> tuple[Array, bool]:
    """The facets of the outline that have all their vertices among some nodes; and whether the nodes leave a doubt, by
    taking in a whole cell."""
    inside = [np.isin(block.vertices, nodes) for block in blocks]
    spanned = [
        block.facet_keys()[own[:, lagrange.facet(block.shape, 1, number).nodes].all(axis=1), number]
        for block, own in zip(blocks, inside)
        for number in range(block.labels.shape[1])
        if own.any()
    ]
    whole = any(own.all(axis=1).any() and len(lagrange.FACTORS[block.shape]) > 1 for block, own in zip(blocks, inside))
    return np.intersect1d(outline, np.concatenate([outline[:0], *spanned])), whole


def _drawing(raw: RawMesh, body: MeshFile) -> Drawing:
    batches, renamed = _batches(raw, body)
    dimension = len(body.coordinates)
    members: dict[tuple[int, str], list[Array]] = {}
    for batch in batches:
        names = scramble(batch.vertices).sum(axis=1)
        for name, mask in batch.groups.items():
            members.setdefault((batch.dimension, name), []).append(names[mask])
    groups = {key: np.unique(np.concatenate(parts)) for key, parts in members.items() if any(map(len, parts))}
    solid = [(_cells(batch), batch.numbers) for batch in batches if batch.dimension == dimension]
    blocks = join(block for block, _ in solid)
    numbers = [
        np.concatenate([n for own, n in solid if (own.shape, own.degree) == (b.shape, b.degree)]) for b in blocks
    ]
    # Version 2.2 of Gmsh repeats a cell for each group that it is in.
    everyone = np.concatenate([block.vertices.sum(axis=1) for block in blocks])
    firsts = np.isin(np.arange(len(everyone)), np.unique(everyone, return_index=True)[1])
    kept = np.split(firsts, np.cumsum([len(block) for block in blocks])[:-1])
    numbers = [own[mask] for own, mask in zip(numbers, kept) if mask.any()]
    blocks = [block[mask] for block, mask in zip(blocks, kept) if mask.any()]
    keys, counts = np.unique(np.concatenate([block.facet_keys().ravel() for block in blocks]), return_counts=True)
    outline = keys[counts == 1]
    _check_folds(blocks, numbers, keys[counts > 1])
    what = {dimension: "cells", dimension - 1: "facets"}
    sizes = [(size, name, what.get(size, "edges"), len(own)) for (size, name), own in groups.items()]
    marks = Counter(
        name
        for block in raw.elements
        if block.shape == "point"
        for name, mask in block.groups.items()
        for _ in np.flatnonzero(mask)
    )
    sizes += [(0, name, "points", count) for name, count in marks.items()]
    cautions, faces = {}, {name.casefold() for size, name in groups if size == dimension - 1}
    for name, nodes in raw.node_sets.items():
        rows = rows_of(raw, nodes)
        spanned, doubtful = _spanned(blocks, outline, scramble(renamed[rows[rows >= 0]]))
        sizes.append((0, name, "nodes", len(nodes)))
        if len(spanned) and name.casefold() not in faces:
            groups[dimension - 1, name] = spanned
            sizes.append((dimension - 1, name, "facets between those nodes", len(spanned)))
            if doubtful:
                cautions[name] = (
                    f"The node set {shorten(name)} takes in whole cells, so it is not clear which faces it means. All "
                    f"{len(spanned)} outer facets between its nodes are taken; see coatfem check, or give a surface."
                )
    taken = {(size, name.casefold()) for size, name in groups}
    automatic = {(dimension - 1, name): own for name, own in automatic_faces(blocks, outline, body.coordinates).items()}
    groups |= {key: own for key, own in ({(dimension, "all"): everyone} | automatic).items() if key not in taken}
    if (dimension - 1, "face 1") in groups:  # numbered by us, so the file has no order of its own
        sizes.sort(key=lambda size: (-size[0], re.sub(r"\d+", lambda number: number[0].zfill(9), size[1])))
    return Drawing(
        blocks, numbers, groups, raw.aliases, outline, sizes, raw.unusable, cautions, tuple(raw.notes), raw.areas
    )


def _check_folds(blocks: list[Cells], numbers: list[Array], inner: Array) -> None:
    """A triangle that is turned over looks merely clockwise, but it lies on the same side of a facet as its
    neighbour."""
    for block, own in zip(blocks, numbers):
        if (folded := np.flatnonzero(block.soundness() < -1e-6)).size:
            raise ValueError(
                f"cell {own[folded[0]]} at {where(block.centres[folded[0]])} is folded or flat; mend the mesh there"
            )
    sums = np.zeros((len(inner) + 1, blocks[0].geometry.shape[2]))
    places = []
    for block in blocks:
        keys = block.facet_keys()
        places.append(np.where(np.isin(keys, inner), np.searchsorted(inner, keys), len(inner)))
        for number in range(keys.shape[1]):
            np.add.at(sums, places[-1][:, number], block.unit_normals(np.arange(len(block)), number)[:, 0])
    wrong = np.append(np.linalg.norm(sums[:-1], axis=1) > 0.9, False)
    if wrong.any():
        block, own, faults = max(
            zip(blocks, numbers, (wrong[place].sum(axis=1) for place in places)), key=lambda item: item[2].max()
        )
        raise ValueError(
            f"cell {own[faults.argmax()]} at {where(block.centres[faults.argmax()])} is folded over its "
            "neighbours; mend the mesh there"
        )


def _stamps(files: tuple[Path, ...]) -> list[tuple[int, int] | None]:
    return [(file.stat().st_mtime_ns, file.stat().st_size) if file.exists() else None for file in files]


_READ: dict[tuple[MeshFile, Path], tuple[Drawing, list[tuple[int, int] | None]]] = {}  # the last two


def read_drawing(body: MeshFile, origin: Origin) -> Drawing:
    path, key = Path(body.file), (body, origin.folder.absolute())
    try:
        drawing, stamps = _READ.get(key, (None, []))
        if drawing is None or _stamps(drawing.files) != stamps:
            sources = Sources(path, origin.folder)
            drawing = replace(_drawing(read_mesh(sources, len(body.coordinates)), body), files=tuple(sources.files))
            for old in list(_READ)[:-1]:
                _READ.pop(old, None)
            _READ[key] = drawing, _stamps(drawing.files)
    except (ValueError, OSError) as error:
        raise origin.error(("body", "file"), f"{path.name}: {error}") from None
    return drawing
