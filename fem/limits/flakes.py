"""The load at which a heated face spalls by Weibull's criterion."""

import numpy as np

from fem._types import Array
from fem.case.placement import standing_heaters
from fem.case.schema import Case
from fem.elements.coordinates import Coordinates
from fem.geometry.build import mesher_of
from fem.limits.loading import Loading, Question
from fem.limits.search.grounds import Ground
from fem.loads.build import build_loads
from fem.loads.heater import heater_face
from fem.loads.spalling import FaceFlux, Onset, Spalling, load_moments


def _faces(case: Case, loading: Loading) -> tuple[str, ...]:
    return *loading.faces, *(heater_face(own.name) for own in standing_heaters(case) if case.layers)


def weibull_questions(case: Case, loading: Loading) -> list[Question]:
    """Of the parts that have Weibull's data and may lie on the heated face. On a mesh a heater's flux is not known."""
    if not case.layers and any(own.type == "heater" for own in case.heats):
        return []
    drilled = any(own.depth for own in standing_heaters(case))
    ends = dict(zip(case.body.faces, (0, len(case.layers) - 1))) if not drilled else {}
    return [
        Question(("weibull", region), "melting", region, Ground(_faces(case, loading)))
        for region, part in enumerate(case.parts)
        if part.given[0].weibull and any(ends.get(face, region) == region for face in loading.faces)
    ]


def onsets(case: Case, loading: Loading, region: int, times: Array) -> tuple[Spalling, list[Onset]]:
    """For each time, under the highest flux until then."""
    loads, coordinates = build_loads(case), Coordinates(case.body.coordinates)
    mesh, points = mesher_of(case)(case, loads, 0), {}
    centres = [bump.centre for term in loads.thermal for drive in term.drives for bump in drive.bumps if drive.track]
    for face in _faces(case, loading):
        facets = (
            mesh.blocks[index].facets(cells, number) for index, cells, number in mesh.facets(mesh.labels_of([face]))
        )
        nodes = [coordinates.in_space(own.nodes(2)).reshape(-1, 3) for own in facets]
        points[face] = np.vstack([np.reshape(centres, (-1, 3)), *nodes])
    law, fluxes = (
        Spalling(case, region),
        FaceFlux(loads.thermal, {face: own for face, own in points.items() if len(own)}),
    )
    moments = np.union1d(load_moments(loads.thermal, times[-1]), times)
    found = [law.onset(fluxes, float(time)) for time in moments]
    return law, [max(found[:end], key=lambda own: own.flux) for end in np.searchsorted(moments, times, "right")]
