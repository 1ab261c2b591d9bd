"""What the formats of the VTK family share: cells told by a type name, and groups told by arrays of numbers."""

import re
from collections.abc import Mapping

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from fem._types import Array
from fem.geometry.formats.raw import Elements, RawMesh, by_tag, dimension_of

_REGION_ARRAYS = re.compile(
    r"regions?|material(_?ids?)?|mat_id|gmsh:physical|cellentityids|attribute|physicalids|objectid|medit:ref|su2:tag|"
    r"netgen:index|avsucd:material|ugrid:ref"
)
_BOOKKEEPING = re.compile(r"vtk.*|gmsh:geometrical|gmsh:dim_tags|globalelementid|pedigreeelementid|higherorderdegrees")


def tag_groups(arrays: Mapping[str, Array], names: Mapping[int, str] | None = None) -> dict[str, Array]:
    """Groups from cell arrays. The array that holds the regions gives its bare numbers; where several might, each gives
    groups such as "zone=2"."""
    scalars = {name: own.ravel() for name, own in arrays.items() if own.size == len(own) and own.dtype.kind in "iuf"}
    known = [name for name in scalars if _REGION_ARRAYS.fullmatch(name.casefold())]
    known.sort(key=lambda name: _REGION_ARRAYS.pattern.find(name.casefold()[:6]))
    whole = [name for name, own in scalars.items() if own.dtype.kind != "f" and not _BOOKKEEPING.match(name.casefold())]
    if known:
        return by_tag(scalars[known[0]], names)
    few = [name for name in whole if len(np.unique(scalars[name])) <= 1000]
    if len(whole) == 1 and few:
        return by_tag(scalars[whole[0]], names)
    return {f"{name}={tag}": mask for name in few for tag, mask in by_tag(scalars[name]).items()}


def blocks_of(
    kinds: list[tuple[str, str, Array, Array]], groups: Mapping[str, Array], first_number: int = 0
) -> list[Elements]:
    """From each kind's shape, order, nodes, and places among all the cells."""
    blocks = []
    for shape, order, nodes, places in kinds:
        masks = {name: mask[places] for name, mask in groups.items() if mask[places].any()}
        nodes = nodes[:, :6] if (shape, nodes.shape[1]) == ("triangle", 7) else nodes  # the seventh is a bubble's
        blocks.append(Elements(shape, nodes, first_number + places, masks, order))
    return blocks


def weld(raw: RawMesh, pieces: int) -> RawMesh:
    """A file in pieces repeats the points along their seams, and some programs give every cell its own points."""
    highest = max((dimension_of(block.shape) for block in raw.elements), default=0)
    cells = [block.nodes for block in raw.elements if dimension_of(block.shape) == highest]
    used = np.concatenate([np.zeros(0, int), *(nodes.ravel() for nodes in cells)])
    apart = sum(map(len, cells)) > 2 and len(np.unique(used)) == len(used)
    every = np.concatenate([used, *(block.nodes.ravel() for block in raw.elements)])
    sound = len(used) and (np.abs(raw.points) < 1e30).all() and 0 <= every.min() <= every.max() < len(raw.points)
    if not sound or not (apart or pieces > 1):
        return raw
    distinct, which = np.unique(raw.points, axis=0, return_inverse=True)
    edges = np.concatenate([np.linalg.norm(np.diff(raw.points[nodes], axis=1), axis=2).ravel() for nodes in cells])
    pairs = cKDTree(distinct).query_pairs(
        1e-3 * edges[edges > 0].min(initial=1e-3 * edges.max()), output_type="ndarray"
    )
    links = coo_array((np.ones(len(pairs)), pairs.T), shape=(len(distinct),) * 2)
    _, firsts, same = np.unique(connected_components(links)[1][which.ravel()], return_index=True, return_inverse=True)
    for block in raw.elements:
        block.nodes = firsts[same][block.nodes]
    what = "cells" if apart else f"{pieces} pieces"
    raw.notes.append(f"The mesh file's {what} share no nodes; they are joined wherever their points coincide.")
    return raw
