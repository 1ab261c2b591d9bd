"""A user's mesh file, cleaned and in metres, with its groups but before any material is assigned."""

import dataclasses
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from fem._types import Array
from fem.case.bodies import MeshFile
from fem.case.reader import Key, Origin
from fem.case.units import conversion
from fem.errors import shorten, suggest
from fem.geometry import reference
from fem.geometry.formats.raw import VERTICES, Elements, RawMesh, to_lagrange
from fem.geometry.formats.read import read_mesh
from fem.geometry.mesh import Cells, make_cells, scramble


@dataclass(frozen=True, eq=False)
class Drawing:
    """A cell is named by the sum of its vertices' keys, and so is a facet. Groups are arrays of such names."""

    blocks: list[Cells]
    numbers: list[Array]  # each cell's number in the file
    groups: dict[tuple[int, str], Array]  # by (dimension, name)
    aliases: dict[tuple[int, str], str]
    outline: Array  # the facets on the boundary
    sizes: list[tuple[int, str, str, int]]  # dimension, name, what it holds and how many, of the file's own groups

    @property
    def dimension(self) -> int:
        return self.blocks[0].geometry.shape[2]

    def listing(self) -> list[list[str]]:
        """Name, content and size of the file's groups, then of those that every mesh has."""
        numbers = {(size, name): f" (#{number})" for (size, number), name in self.aliases.items()}
        rows = [[name + numbers.get((size, name), ""), what, str(count)] for size, name, what, count in self.sizes]
        own = {name for _, name, _, _ in self.sizes}
        extra = [
            (name, "cells" if size == self.dimension else "facets", group)
            for (size, name), group in self.groups.items()
            if name not in own
        ]
        return rows + [[name, f"{what} (automatic)", str(len(np.unique(group)))] for name, what, group in extra]

    def group(self, name: str, dimension: int, origin: Origin, key: Key) -> Array:
        """A group by name, in any letter case, or by number."""
        known = [own for size, own in self.groups if size == dimension]
        for wanted in name, self.aliases.get((dimension, name.lstrip("#")), name.lstrip("#")):
            for same in (wanted.__eq__, lambda own: own.casefold() == wanted.casefold()):  # noqa: B023
                if found := next(filter(same, known), None):
                    return self.groups[dimension, found]
        what = "cells" if dimension == self.dimension else "faces"
        raise origin.error(key, f"the mesh has no group of {what} named {shorten(name)}; {suggest(name, known)}")


def where(point: Array) -> str:
    return "(" + ", ".join(f"{value:.6g}" for value in point) + ") m"


def _positions(raw: RawMesh, elements: Elements) -> Array:
    order = np.argsort(raw.node_numbers)
    found = order[np.minimum(np.searchsorted(raw.node_numbers, elements.nodes, sorter=order), len(order) - 1)]
    missing = np.argwhere(raw.node_numbers[found] != elements.nodes)
    if len(missing):
        cell, node = missing[0]
        raise ValueError(
            f"element {elements.numbers[cell]} uses node {elements.nodes[cell, node]}, which the file lacks; it "
            "is truncated or damaged"
        )
    return found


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
        points[np.abs(points[:, 0]) < 1e-9 * extents.max(), 0] = 0.0
        if points[used, 0].min() < 0:
            raise ValueError(
                f"r < 0 at {where(points[used][points[used, 0].argmin()])}; draw an axisymmetric section at x ≥ 0"
            )
    return points


def _cells(elements: Elements, positions: Array, points: Array) -> Cells:
    degree, matrix = to_lagrange(elements.shape, positions.shape[1], elements.gmsh_order)
    corners = to_lagrange(elements.shape, len(VERTICES[elements.shape]), False)[1].argmax(axis=1)
    cells = make_cells(elements.shape, scramble(positions[:, corners]), matrix @ points[positions], degree)
    straight = dataclasses.replace(cells, degree=1, geometry=points[positions[:, corners]])
    bulge = np.abs(straight.nodes(degree) - cells.geometry).max(axis=(1, 2))
    return straight if (bulge <= 1e-9 * np.ptp(straight.geometry, axis=1).max(axis=1)).all() else cells


def _uncollapsed(elements: Elements) -> list[Elements]:
    """Some programs write a triangle as a quadrilateral with one vertex twice."""
    if elements.nodes.shape[1] != 4 or elements.shape != "quad":
        return [elements]
    distinct = elements.nodes != np.roll(elements.nodes, 1, axis=1)
    three = distinct.sum(axis=1) == 3
    parts = (
        ("quad", ~three, elements.nodes[~three]),
        ("triangle", three, elements.nodes[three][distinct[three]].reshape(-1, 3)),
    )
    return [
        Elements(shape, nodes, elements.numbers[own], {name: mask[own] for name, mask in elements.groups.items()})
        for shape, own, nodes in parts
    ]


def _automatic_faces(blocks: list[Cells], outline: Array, names: str) -> dict[str, Array]:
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


def _drawing(raw: RawMesh, body: MeshFile) -> Drawing:
    elements = [part for block in raw.elements for part in _uncollapsed(block) if len(part.nodes)]
    dimension = max((reference.dimension_of(block.shape) for block in elements), default=0)
    if dimension < 2 or not len(raw.points):
        raise ValueError("it has no 2D or 3D cells; in Gmsh, put the surfaces or volumes in a physical group too")
    if dimension != len(body.coordinates):
        raise ValueError(f"its cells are {dimension}D, which does not suit section = {body.section!r}")
    positions = [_positions(raw, block) for block in elements]
    solid = [index for index, block in enumerate(elements) if reference.dimension_of(block.shape) == dimension]
    used = np.unique(np.concatenate([positions[index].ravel() for index in solid]))
    points = _in_section(np.clip(raw.points, -1e30, 1e30) * conversion(body.unit, "m")[0], used, body)
    members: dict[tuple[int, str], list[Array]] = {}
    for block, own in zip(elements, positions):
        names = scramble(own[:, : len(VERTICES[block.shape])]).sum(axis=1)
        for name, mask in block.groups.items():
            members.setdefault((reference.dimension_of(block.shape), name), []).append(names[mask])
    groups = {key: np.unique(np.concatenate(parts)) for key, parts in members.items()}
    blocks = [_cells(elements[index], positions[index], points) for index in solid]
    # Version 2.2 of Gmsh repeats a cell for each group that it is in.
    everyone = np.concatenate([block.vertices.sum(axis=1) for block in blocks])
    firsts = np.isin(np.arange(len(everyone)), np.unique(everyone, return_index=True)[1])
    kept = np.split(firsts, np.cumsum([len(block) for block in blocks])[:-1])
    numbers = [elements[index].numbers[own] for index, own in zip(solid, kept) if own.any()]
    blocks = [block[own] for block, own in zip(blocks, kept) if own.any()]
    keys, counts = np.unique(np.concatenate([block.facet_keys().ravel() for block in blocks]), return_counts=True)
    outline = keys[counts == 1]
    _check_folds(blocks, numbers, keys[counts > 1])
    what = {dimension: "cells", dimension - 1: "facets", 0: "points"}
    sizes = [(size, name, what.get(size, "edges"), len(own)) for (size, name), own in groups.items()]
    for name, nodes in raw.node_sets.items():
        sizes.append((0, name, "nodes", len(nodes)))
        inside = scramble(np.flatnonzero(np.isin(raw.node_numbers, nodes)))
        facets = [
            block.facets(np.isin(block.vertices, inside).max(axis=1), n).vertices
            for block in blocks
            for n in range(block.labels.shape[1])
        ]
        spanned = np.intersect1d(
            outline, np.concatenate([own[np.isin(own, inside).all(axis=1)].sum(axis=1) for own in facets])
        )
        if len(spanned):
            groups.setdefault((dimension - 1, name), spanned)
    groups.setdefault((dimension, "all"), everyone)
    for name, own in _automatic_faces(blocks, outline, body.coordinates).items():
        groups.setdefault((dimension - 1, name), own)
    return Drawing(blocks, numbers, groups, raw.aliases, outline, sizes)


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


@lru_cache(maxsize=2)
def _cached(body: MeshFile, stamp: tuple[int, int]) -> Drawing:
    return _drawing(read_mesh(Path(body.file)), body)


def read_drawing(body: MeshFile, origin: Origin) -> Drawing:
    path = Path(body.file)
    try:
        return _cached(body, (path.stat().st_mtime_ns, path.stat().st_size) if path.exists() else (0, 0))
    except (ValueError, OSError) as error:
        raise origin.error(("body", "file"), f"{path.name}: {error}") from None
