"""Finds the singular places of a user's mesh: at the vertices of a section, and along the edges of a solid."""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fem._types import Array
from fem.case.schema import Case
from fem.elements import lagrange
from fem.elements.mesh import BLUNT, Cells, unit
from fem.elements.places import Place
from fem.geometry.imported.features import Faces, flat_pieces, place_of, widths_of
from fem.geometry.shapes.corners import CLAMPED, FREE_EDGE
from fem.geometry.sizing import unlike

_BLUNT = "blunt"
_KINK = math.radians(4)  # a smaller bend is how second-order cells approximate a smooth face
_GENTLE = math.radians(30)
_MOST_CORNERS = 60  # more gentle ones than this are the facets of a curve, each of them only weakly singular
Ridge = frozenset[int]  # the keys of a vertex of a section, or of an edge of a solid


@dataclass(frozen=True)
class _Wing:
    """A boundary or interface facet as seen from one of its ridges."""

    support: str  # free, fixed, roller or interface
    held: bool  # at a temperature
    normal: Array
    inward: Array  # from the ridge into the facet
    facet: int  # counted over all such facets


@dataclass(frozen=True)
class Singular:
    """The `places`; and the keys [ridge, end] of the `ridges` that need thin cells, each with its place's radius.
    A blunt corner has an infinite one."""

    places: tuple[Place, ...]
    ridges: Array
    radii: Array


def _verdict(wings: list[_Wing], on_axis: bool) -> str | None:
    outer = [wing for wing in wings if wing.support != "interface"]
    inner = [wing for wing in wings if wing.support == "interface"]
    if on_axis or (len(outer) == 2 and all(wing.support == "roller" for wing in outer) and inner):
        # A mirror: what meets it squarely runs on smoothly.
        mirror = np.eye(len(wings[0].normal))[0] if on_axis else outer[0].normal
        slanted = [wing for wing in inner if math.sin(_KINK) < abs(wing.normal @ mirror)]
        return "a corner of an interface" if slanted else None
    if inner:
        straight = len(inner) == 2 and inner[0].inward @ inner[1].inward < -math.cos(_KINK)
        return FREE_EDGE if outer else None if straight else "a corner of an interface"
    if len(outer) != 2:
        return "a point where parts touch"
    first, second = outer
    angle = math.atan2(-first.normal @ second.inward, first.inward @ second.inward) % (2 * math.pi)
    supports = {first.support, second.support}
    if supports == {"fixed", "free"}:
        return CLAMPED if angle > math.radians(55) else None
    if len(supports) > 1 or first.held != second.held:
        return "the end of a support or of a held temperature" if angle > math.pi / 2 + _KINK else None
    return (
        "an inside corner"
        if angle > math.pi + _KINK
        else _BLUNT
        if math.radians(105) < angle < math.pi - _KINK / 4
        else None
    )


def _is_gentle(wings: list[_Wing]) -> bool:
    """Whether the ridge lies in one face, which may be a faceted curve."""
    first, last = wings[0], wings[-1]
    alike = (first.support, first.held) == (last.support, last.held)
    return len(wings) == 2 and alike and bool(first.inward @ last.inward < -math.cos(_GENTLE))


@dataclass(frozen=True)
class _Skin:
    """The outer facets and those between unlike materials, block by block, and whether each is an outer one. Of each of
    their ridges, its `wings` and its `points` [point along it, axis]."""

    facets: list[Cells]
    outer: Array
    wings: dict[Ridge, list[_Wing]]
    points: dict[Ridge, Array]


def _skin_of(case: Case, blocks: list[Cells], outline: Array, faces: dict[str, tuple[int, ...]]) -> _Skin:
    kinds = [next(i for i, other in enumerate(case.parts) if not unlike(part, other)) for part in case.parts]
    keys = [block.facet_keys() for block in blocks]
    everyone = np.concatenate([own.ravel() for own in keys])
    material = np.concatenate(
        [np.repeat(np.array(kinds)[block.regions], own.shape[1]) for block, own in zip(blocks, keys)]
    )
    order = np.lexsort((material, everyone))
    differs = (np.diff(everyone[order]) == 0) & (np.diff(material[order]) != 0)
    special = np.isin(everyone, outline)
    special[order[:-1][differs]] = True
    supports = {
        label: s.type
        for s in sorted(case.supports, key=lambda s: s.type != "roller")
        for face in s.on
        for label in faces.get(face, ())
    }
    held = {
        label for heat in case.heats if heat.type == "temperature" for face in heat.on for label in faces.get(face, ())
    }
    ridges: dict[Ridge, list[_Wing]] = defaultdict(list)
    points: dict[Ridge, Array] = {}
    found: list[Cells] = []
    outers = []
    for block, own, chosen in zip(blocks, keys, np.split(special, np.cumsum([own.size for own in keys])[:-1])):
        for number in range(own.shape[1]):
            cells = np.flatnonzero(chosen.reshape(own.shape)[:, number])
            facets, outer = block.facets(cells, number), np.isin(own[cells, number], outline)
            labels, first = block.labels[cells, number].tolist(), sum(map(len, found))
            found += [facets] * bool(len(cells))
            outers.append(outer)
            for side in range(lagrange.facet_count(facets.shape) if len(cells) else 0):
                ends = lagrange.facet(facets.shape, 1, side).nodes
                corners = lagrange.nodes(facets.shape, 1)[ends]
                middle = corners.mean(axis=0, keepdims=True)
                tangents = facets.jacobian(lagrange.basis(facets.shape, facets.degree, middle))[:, 0]
                normals = block.unit_normals(cells, number, middle)[:, 0]
                inward = (lagrange.centre(facets.shape) - middle)[0] @ tangents
                if len(ends) == 2:
                    along = unit((corners[1] - corners[0]) @ tangents)
                    inward -= along * (inward * along).sum(axis=1, keepdims=True)
                places = facets.at(corners[0] + np.linspace(0, 1, 5)[:, None] * (corners[-1] - corners[0]))
                rows = zip(facets.vertices[:, ends].tolist(), labels, outer, normals, unit(inward), places)
                for index, (vertices, label, is_outer, normal, direction, point) in enumerate(rows, first):
                    support = supports.get(label, "free") if is_outer else "interface"
                    ridges[frozenset(vertices)].append(_Wing(support, label in held, normal, direction, index))
                    points[frozenset(vertices)] = point
    return _Skin(found, np.concatenate(outers), ridges, points)


def _touched(blocks: list[Cells], skin: _Skin, ridges: dict[Ridge, str], first: int) -> list[Place]:
    """Marks the cells that touch each ridge as its zone; the places are numbered from `first`."""
    index_of = {vertex: index for index, ridge in enumerate(ridges) for vertex in ridge}
    vertices, radii = np.array(sorted(index_of), np.uint64), np.zeros(len(ridges))
    indices = np.array([index_of[vertex] for vertex in sorted(index_of)], int)
    for block in blocks:
        cells, corners = np.nonzero(np.isin(block.vertices, vertices))
        touched = indices[np.searchsorted(vertices, block.vertices[cells, corners])]
        block.zones[cells] = first + touched
        np.maximum.at(radii, touched, np.ptp(block.geometry[cells], axis=1).max(axis=1))
    return [
        Place(what, tuple(skin.points[ridge][2].tolist()), float(radius))
        for (ridge, what), radius in zip(ridges.items(), radii)
    ]


def _placed(case: Case, blocks: list[Cells], skin: _Skin, ridges: dict[Ridge, str]) -> list[tuple[Place, list[Ridge]]]:
    """In a solid, the ridges between the same faces make one place."""
    from scipy.sparse.csgraph import connected_components  # a slow import that most runs can do without

    links = [
        [wing.facet for wing in own] for ridge, own in skin.wings.items() if ridge not in ridges and _is_gentle(own)
    ]
    graph = sparse.coo_array(
        (np.ones(len(links)), tuple(np.array(links, int).reshape(-1, 2).T)), (len(skin.outer),) * 2
    )
    numbers, pieces = connected_components(graph, directed=False)[1], list(map(flat_pieces, skin.facets))
    counts = np.concatenate([np.full(len(own), own.shape[1]) for own in pieces])
    faces = Faces(
        np.concatenate([own.reshape(-1, *own.shape[2:]) for own in pieces]),
        numbers.repeat(counts),
        skin.outer.repeat(counts),
    )
    chains: dict[object, list[Ridge]] = defaultdict(list)
    for ridge, what in ridges.items():
        chains[
            ridge if len(ridge) == 1 else (what, frozenset(numbers[wing.facet] for wing in skin.wings[ridge]))
        ].append(ridge)
    widths, found = widths_of(blocks, len(case.parts)), []
    for chain in chains.values():
        keys = np.array([vertex for ridge in chain for vertex in ridge], np.uint64)
        touching = numbers[np.concatenate([np.isin(own.vertices, keys).any(axis=1) for own in skin.facets])]
        width = min(widths[own.regions[np.isin(own.vertices, keys).any(axis=1)]].min(initial=np.inf) for own in blocks)
        points = np.array([skin.points[ridge] for ridge in chain])
        bent = np.abs(np.diff(points, 2, axis=1)).max() > 1e-4 * np.ptp(points, axis=1).max()
        points = points if bent else points[:, [0, -1]]
        segments = np.stack([points[:, :-1], points[:, 1:]], axis=2).reshape(-1, 2, points.shape[2])
        found.append((place_of(ridges[chain[0]], segments, faces, touching.tolist(), width), chain))
    return found


def find_places(case: Case, blocks: list[Cells], outline: Array, faces: dict[str, tuple[int, ...]]) -> Singular:
    """Also marks the cells at blunt corners, and at the corners of faceted curves."""
    skin, revolved, size = (
        _skin_of(case, blocks, outline, faces),
        case.body.coordinates == "rz",
        len(case.body.coordinates) - 1,
    )
    verdicts = {
        ridge: _verdict(wings, revolved and skin.points[ridge][0, 0] == 0) for ridge, wings in skin.wings.items()
    }
    blunt = [ridge for ridge, what in verdicts.items() if what == _BLUNT]
    singular = {ridge: what for ridge, what in verdicts.items() if what and what != _BLUNT}
    faceted = {ridge: what for ridge, what in singular.items() if _is_gentle(skin.wings[ridge])}
    if len(faceted) + len(blunt) <= _MOST_CORNERS:
        faceted = {}
    sharp = {ridge: what for ridge, what in singular.items() if ridge not in faceted}
    placed = _placed(case, blocks, skin, sharp) if sharp else []
    for block in blocks:
        block.zones[np.isin(block.vertices, np.array([key for own in blunt for key in own], np.uint64)).any(axis=1)] = (
            BLUNT
        )
    graded = [(ridge, place.radius) for place, chain in placed for ridge in chain]
    graded += [(ridge, math.inf) for ridge in blunt if size == 1 and len(faceted) + len(blunt) <= _MOST_CORNERS]
    return Singular(
        (*(place for place, _ in placed), *_touched(blocks, skin, faceted, len(placed))),
        np.array([list(ridge) for ridge, _ in graded], np.uint64).reshape(-1, size),
        np.array([radius for _, radius in graded]),
    )
