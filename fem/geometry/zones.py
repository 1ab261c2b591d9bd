"""Sets aside the cells that lie wholly within the radius of a singular place."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from fem.elements.mesh import Cells
from fem.elements.places import Place, Surroundings

# A radius is this share of the distance to the nearest other face or interface, or of a hole's radius.
ZONE_SHARE = 0.75
# Where an interface meets an edge, the layers unload over a few times the thickness of the thinner side.
EDGE_REACH = 2.0
WIDEST_SHARE = 0.25  # of a part: half of it stays clear of its two edges


def with_zones(blocks: Iterable[Cells], places: Sequence[Place]) -> list[Cells]:
    surroundings, marked = Surroundings(places), []
    for block in blocks:
        zones, middle = block.zones.copy(), surroundings(block.centres).places
        near = np.flatnonzero(middle >= 0)
        if len(near):
            points = block[near].nodes(2)
            within = (surroundings(points.reshape(-1, points.shape[2])).places >= 0).reshape(len(near), -1).all(axis=1)
            zones[near[within]] = middle[near[within]]
        marked.append(replace(block, zones=zones))
    return marked
