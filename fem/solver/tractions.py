"""What a solid's stress leaves on its free faces, which is an error that is known exactly. Where two such faces meet,
stress converges so slowly that two orders differ by a fraction of it."""

from dataclasses import replace

import numpy as np

from fem.case.quantities import STRESS, Family
from fem.case.schema import Case
from fem.elements import lagrange
from fem.solver.fields import Fields
from fem.stress.section import VOIGT

_OTHER_COMPONENTS = 1.25  # times the traction


def with_tractions(case: Case, fields: Fields) -> Fields:
    """On the flat faces of a layered solid. A section has thin cells at its corners instead."""
    mesh = fields.mesh
    if mesh.dimension < 3 or not case.layers:
        return fields
    loaded = mesh.labels_of(
        face for on in (*(own.on for own in case.supports), *(own.on for own in case.pressures)) for face in on
    )
    errors = [own.copy() for own in fields.errors]
    for index, cells, number in mesh.facets([own for own in mesh.labels_of(case.body.faces) if own not in loaded]):
        block = mesh.blocks[index]
        nodes = np.ix_(cells, lagrange.facet(block.shape, fields.order, number).nodes)
        stress, normals = fields.states[index][nodes][:, :, STRESS], block.unit_normals(cells, number)[:, 0]
        tractions = np.abs(np.einsum("cnijf,cj->cnif", stress[:, :, VOIGT], normals)).max(axis=2)
        left = np.where(mesh.zoned_nodes(index, fields.order)[nodes][..., None], 0.0, tractions).max(axis=1)
        errors[index][cells, Family.STRESS] = np.maximum(errors[index][cells, Family.STRESS], _OTHER_COMPONENTS * left)
    return replace(fields, errors=errors)
