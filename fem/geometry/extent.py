"""What a load acts on, as a few exact pieces that owe nothing to the mesh. A user's mesh is its own description."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise, product

import numpy as np

from fem._types import Array
from fem.case.bodies import Inclusion
from fem.case.placement import centre_of, holes_of
from fem.case.quantities import axes_of
from fem.case.schema import Case
from fem.elements import lagrange
from fem.elements.mesh import Cells, Mesh, join, make_cells
from fem.geometry.frame import frame_of
from fem.loads.terms import Term

_ROUND = 7  # the degree of a piece of a circle or a sphere: an arc of 90° is then right to 1e-8 of its radius
Ranges = list[Sequence[float] | Array]  # the cuts along each coordinate of a chart; a single one for a face


def in_space(case: Case) -> Callable[[Array], Array]:
    """Takes points in the body's own coordinates to (x, y, z)."""
    matrix = np.eye(3)[axes_of(case.body.coordinates)]
    return lambda points: points @ matrix


def grid_cells(ranges: Ranges, bend: Callable[[Array], Array] | None = None) -> Cells:
    """The cells between the cuts, taken through `bend`."""
    free = [axis for axis, cuts in enumerate(ranges) if len(cuts) > 1]
    shape, degree = lagrange.SHAPES[(1,) * len(free)], _ROUND if bend else 1
    corners = np.array(list(product(*(list(pairwise(cuts)) or [(cuts[0], cuts[0])] for cuts in ranges))), float)
    shares = lagrange.nodes(shape, degree) @ np.eye(len(ranges))[free]
    geometry = corners[:, None, :, 0] * (1 - shares) + corners[:, None, :, 1] * shares
    return make_cells(
        shape, np.zeros((len(corners), 2 ** len(free)), np.uint64), bend(geometry) if bend else geometry, degree
    )


def charts(case: Case, term: Term) -> list[Ranges]:
    """A term's faces or layers, holes and all, in the coordinates of the mesher: along the face, then z."""
    names, levels = case.body.coordinates, [-depth for depth in reversed(case.depths)]
    whole: Ranges = [levels]
    faces = {"top": (-1, -1), "bottom": (-1, 0)}
    if names == "xyz":
        whole = [*([-side / 2, side / 2] for side in case.body.size), levels]
        faces |= {"left": (0, 0), "right": (0, -1), "front": (1, 0), "back": (1, -1)}
    elif names != "z":
        frame = frame_of(case)
        whole = [frame.stations, levels]
        faces = {frame.top: (-1, -1), frame.bottom: (-1, 0), frame.start: (0, 0), frame.end: (0, -1)}
    walls = ("left", "right", "front", "back") if "side" in term.faces else ()
    found = []
    for axis, end in (faces[name] for name in dict.fromkeys((*term.faces, *walls)) if name in faces):
        found.append([[cuts[end]] if index == axis % len(whole) else cuts for index, cuts in enumerate(whole)])
    layers = (region for region in getattr(term, "regions", ()) if region < len(case.layers))
    return found + [[*whole[:-1], [-case.depths[layer + 1], -case.depths[layer]]] for layer in layers]


def placed(case: Case, cells: Cells) -> Cells:
    """From a chart to the body's own coordinates. They differ in a tube."""
    if cells.geometry.shape[2] != 2:
        return cells
    return replace(cells, geometry=frame_of(case)(cells.geometry[..., 0], -cells.geometry[..., 1]))


def _ball(centre: Array, radius: float, half: bool = False, levels: Sequence[float] = ()) -> Cells:
    """A circle or a sphere; with `levels`, a circle at one z or a cylinder between two."""
    turns = np.pi / 2 * (np.arange(-1, 2) if half else np.arange(5))

    def bend(polar: Array) -> Array:
        across, angle, last = polar[..., 0], polar[..., 1], polar[..., -1]
        flat = across * (np.sin(last) if len(centre) == 3 and not levels else 1)
        rest = [last] if levels else [across * np.cos(last)] * (len(centre) == 3)
        return centre + np.stack([flat * np.cos(angle), flat * np.sin(angle), *rest], axis=-1)

    return grid_cells(
        [[0.0, radius], turns, *([levels] if levels else [[0, np.pi / 2, np.pi]] * (len(centre) == 3))], bend
    )


def _corrections(case: Case, term: Term) -> Iterator[tuple[Cells, int]]:
    """The holes and inclusions that the charts run through."""
    names, regions = case.body.coordinates, getattr(term, "regions", ())
    for hole in holes_of(case):
        (x, y), radius = centre_of(hole), (hole.diameter or 0) / 2
        drilled = [[0.0]] * ("top" in term.faces) + [
            [-min(case.depths[layer + 1], hole.depth), -case.depths[layer]]
            for layer in regions
            if layer < len(case.layers) and case.depths[layer] < hole.depth
        ]
        for levels in drilled:
            across = [0.0 if names == "rz" else x - radius, x + radius]
            yield (
                (
                    _ball(np.array([x, y, 0.0]), radius, levels=levels)
                    if names == "xyz"
                    else grid_cells([across, levels])
                ),
                -1,
            )
    for item in (defect for defect in case.defects if isinstance(defect, Inclusion)):
        host = int(np.searchsorted(case.depths, -item.at[-1])) - 1
        if sign := (case.part_index(item.name) in regions) - (host in regions):
            yield _ball(np.array(item.at), item.diameter / 2, names == "rz" and not item.at[0]), sign


def extent_of(case: Case, term: Term, mesh: Mesh | None) -> list[tuple[Cells, int]]:
    """Pieces, each to be added or taken away. `mesh` is read only if it is the user's."""
    if case.layers or mesh is None:
        return [*((placed(case, grid_cells(own)), 1) for own in charts(case, term)), *_corrections(case, term)]
    pieces = [
        mesh.blocks[index].facets(cells, number) for index, cells, number in mesh.facets(mesh.labels_of(term.faces))
    ]
    return [
        (cells, 1) for cells in join([*pieces, *(b for b in mesh.blocks if b.region in getattr(term, "regions", ()))])
    ]
