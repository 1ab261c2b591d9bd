"""Sets a sphere (in a section, a circle) into a box of cells: the box shrinks to a core, and shells fill the gap."""

from dataclasses import replace

import numpy as np

from fem._types import Array
from fem.case.bodies import Inclusion
from fem.case.placement import inclusion_room
from fem.case.schema import Case
from fem.elements import lagrange
from fem.elements.mesh import Cells, join, make_cells
from fem.geometry.shapes.stack import level_keys, prism_shape


def box_half_width(case: Case, inclusion: Inclusion) -> float:
    return min(0.99 * inclusion_room(case, inclusion), 1.25 * inclusion.diameter)


def _shells(
    skin: Cells, centre: Array, radius: float, half: float, shrink: float, region: int, degree: int
) -> list[Cells]:
    shape = prism_shape(skin.shape)
    points = lagrange.nodes(shape, degree)
    box = skin.at(points[:, :-1]) - centre
    sphere = radius * box / np.linalg.norm(box, axis=2, keepdims=True)
    between = [sphere + share * (box - sphere) for share in ((0.12, 0.4) if half > 1.5 * radius else ())]
    surfaces = [shrink * box, sphere, *between, box]
    keys = [*(level_keys(skin.vertices, level) for level in range(len(surfaces) - 1)), skin.vertices]
    shells = []
    for level in range(len(surfaces) - 1):
        geometry = centre + surfaces[level] * (1 - points[:, -1:]) + surfaces[level + 1] * points[:, -1:]
        cells = make_cells(shape, np.stack(keys[level : level + 2], axis=-1).reshape(len(skin), -1), geometry, degree)
        shells.append(replace(cells, regions=skin.regions if level else np.full(len(skin), region)))
    return shells


def embed(blocks: list[Cells], case: Case, inclusion: Inclusion, mirror_labels: dict[int, int]) -> list[Cells]:
    """`mirror_labels` has the label of each plane of symmetry (0 for a disc's axis), where a box may be cut open."""
    centre, radius, half = np.array(inclusion.at), inclusion.diameter / 2, box_half_width(case, inclusion)
    region, shrink = case.part_index(inclusion.name), 0.5 * radius / half
    result, cores = [], []
    for block in blocks:
        offsets = block.centres - centre
        inside = (np.linalg.norm(offsets[:, :-1], axis=1) < half) & (np.abs(offsets[:, -1]) < half)
        result.append(block[~inside])
        cores += [block[inside]] if inside.any() else []
    if not cores:  # it lies in the mirrored half
        return blocks
    keys, counts = np.unique(np.concatenate([core.facet_keys().ravel() for core in cores]), return_counts=True)
    for core in cores:
        outer = np.isin(core.facet_keys(), keys[counts == 1])
        for number in np.flatnonzero(outer.any(axis=0)):
            skin = core.facets(outer[:, number], int(number))
            for axis in mirror_labels:
                skin = skin[np.abs(skin.centres[:, axis]) > 1e-9 * radius]
            for shell in (
                _shells(skin, centre, radius, half, shrink, region, 6 if len(centre) == 2 else 4) if len(skin) else ()
            ):
                for facet in range(shell.labels.shape[1]):
                    middles = shell.facets(np.arange(len(shell)), facet).centres
                    for axis, label in mirror_labels.items():
                        shell.labels[np.abs(middles[:, axis]) < 1e-9 * radius, facet] = label
                result.append(shell)
        shrunk = centre + shrink * (core.geometry - centre)
        result.append(
            replace(core, vertices=level_keys(core.vertices, 0), geometry=shrunk, regions=np.full(len(core), region))
        )
    return join(result)
