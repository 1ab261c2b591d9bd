"""Finds the singular places of a user's mesh: at the vertices of a section, and along the edges of a solid."""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from fem._types import Array
from fem.case.schema import Case
from fem.elements import lagrange
from fem.elements.mesh import BLUNT, Cells, Place, unit
from fem.geometry.shapes.corners import CLAMPED, FREE_EDGE
from fem.geometry.sizing import unlike

_BLUNT = "blunt"
_KINK = math.radians(4)  # a smaller bend is how second-order cells approximate a smooth face


@dataclass(frozen=True)
class _Wing:
    """A boundary or interface facet as seen from one of its ridges."""

    support: str  # free, fixed, roller or interface
    held: bool  # at a temperature
    normal: Array
    inward: Array  # from the ridge into the facet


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


def find_places(
    case: Case, blocks: list[Cells], outline: Array, faces: dict[str, tuple[int, ...]]
) -> tuple[tuple[Place, ...], Array]:
    """Marks the cells that touch a singular ridge. Returns the places, and the keys of their vertices."""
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
    ridges: dict[frozenset[int], list[_Wing]] = defaultdict(list)
    points: dict[frozenset[int], Array] = {}
    for block, own, chosen in zip(blocks, keys, np.split(special, np.cumsum([own.size for own in keys])[:-1])):
        for number in range(own.shape[1]):
            cells = np.flatnonzero(chosen.reshape(own.shape)[:, number])
            facets, outer = block.facets(cells, number), np.isin(own[cells, number], outline)
            labels = block.labels[cells, number].tolist()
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
                rows = zip(
                    facets.vertices[:, ends].tolist(), labels, outer, normals, unit(inward), facets.at(middle)[:, 0]
                )
                for vertices, label, is_outer, normal, direction, point in rows:
                    support = supports.get(label, "free") if is_outer else "interface"
                    ridges[frozenset(vertices)].append(_Wing(support, label in held, normal, direction))
                    points[frozenset(vertices)] = point
    revolved = case.body.coordinates == "rz"
    verdicts = {ridge: _verdict(wings, revolved and points[ridge][0] == 0) for ridge, wings in ridges.items()}
    singular = [(ridge, what) for ridge, what in verdicts.items() if what and what != _BLUNT]
    blunt = np.array([vertex for ridge, what in verdicts.items() if what == _BLUNT for vertex in ridge], np.uint64)
    index_of = {vertex: index for index, (ridge, _) in enumerate(singular) for vertex in ridge}
    vertices, indices = (
        np.array(sorted(index_of), np.uint64),
        np.array([index_of[vertex] for vertex in sorted(index_of)], int),
    )
    radii = np.zeros(len(singular))
    for block in blocks:
        block.zones[np.isin(block.vertices, blunt).any(axis=1)] = BLUNT
        cells, corners = np.nonzero(np.isin(block.vertices, vertices))
        block.zones[cells] = touched = indices[np.searchsorted(vertices, block.vertices[cells, corners])]
        np.maximum.at(radii, touched, np.ptp(block.geometry[cells], axis=1).max(axis=1))
    return tuple(
        Place(what, tuple(points[ridge].tolist()), float(radius)) for (ridge, what), radius in zip(singular, radii)
    ), np.union1d(vertices, blunt)
