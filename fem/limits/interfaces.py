"""The largest tractions on each interface in each frame, outside the reach of the singular places."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fem._types import Array
from fem.case.quantities import STRESS, Family, axes_of
from fem.case.schema import Case
from fem.elements import lagrange
from fem.elements.places import Surroundings
from fem.solver.fields import Fields, Sample
from fem.solver.slab.superposition import Superposition
from fem.solver.solution import Frames
from fem.stress.section import VOIGT

_DIVISIONS = {2: 16, 3: 4}  # by dimension, times the order: between the points of a facet
_FRAMES_AT_ONCE = 50
_ZOOMS, _ZOOMED = 3, np.linspace(-1, 1, 7)
_UP = np.array([0.0, 0.0, 1.0])


def _largest(stress: Array, normals: Array, errors: Array) -> Array:
    """[normal and shear, value and upper bound, frame] from stress [point, 6, frame] and errors [point, frame]."""
    pull = np.einsum("pijf,pj->pif", stress[:, VOIGT], np.broadcast_to(normals, (len(stress), 3)))
    normal = (pull * normals[..., None]).sum(axis=1)
    both = np.array([normal, np.linalg.norm(pull - normal[:, None] * normals[..., None], axis=1)])
    return np.stack([both.max(axis=1, initial=-np.inf), (both + errors).max(axis=1, initial=-np.inf)], axis=1)


def _below(case: Case, region: int) -> range:
    """The next layer; for a coating, all that it is laid on; for a mesh's region, those listed after it."""
    if case.layers:
        return range(region + 1, min(region + 2, len(case.layers)))
    return range(region + 1, len(case.regions)) if region < len(case.regions) else range(region)


def _on_facets(case: Case, fields: Fields, region: int, order: int) -> Iterator[Array]:
    mesh, reach = fields.mesh, Surroundings(fields.mesh.places, wide=True)
    lower = [block.facet_keys().ravel() for block in mesh.blocks if block.region in _below(case, region)]
    for block, states, errors in zip(mesh.blocks, fields.states, fields.errors) if lower else ():
        if block.region != region:
            continue
        shared = np.isin(block.facet_keys(), np.concatenate(lower)) & (block.zones < 0)[:, None]
        for number in np.flatnonzero(shared.any(axis=0)).tolist():
            cells, facet = np.flatnonzero(shared[:, number]), lagrange.facet(block.shape, fields.order, number)
            places = (
                lagrange.nodes(facet.shape, order) if facet.shape != "line" else np.linspace(0, 1, order + 1)[:, None]
            )
            clear = reach(block.facets(cells, number).at(places).reshape(-1, mesh.dimension)).places < 0
            normals = (block.unit_normals(cells, number, places) @ np.eye(3)[axes_of(case.body.coordinates)]).reshape(
                -1, 3
            )
            table, own = lagrange.values(facet.shape, fields.order, places), states[cells[:, None], facet.nodes, STRESS]
            stress = (table @ own.reshape(*own.shape[:2], -1)).reshape(len(clear), *own.shape[2:])
            yield _largest(
                stress[clear], normals[clear], errors[cells, Family.STRESS].repeat(len(places), axis=0)[clear]
            )


def _of_body(case: Case, fields: Fields, region: int) -> Array | None:
    """The difference from half as many points shows what lies between them."""
    order = _DIVISIONS[fields.mesh.dimension] * fields.order
    every, half = (list(_on_facets(case, fields, region, own)) for own in (order, order // 2))
    if not every:
        return None
    found = np.max(every, axis=0)
    with np.errstate(invalid="ignore"):
        found[:, 1] += 2 * np.abs(found[:, 0] - np.max(half, axis=0)[:, 0])
    return found


def _flat(sample: Sample) -> Array:
    return _largest(sample.states[:, STRESS], _UP, sample.errors[:, Family.STRESS])


def _of_slab(fields: Superposition, level: float, region: int) -> Array:
    """On the plan, and then on ever finer grids about its best points."""
    reach, plan = Surroundings(fields.places, wide=True), fields.plan
    points, found = plan.points, np.full((2, 2, len(fields.lift)), -np.inf)
    sizes = np.maximum(plan.steps[:, 0], np.abs(plan.polar[:, 0]) * plan.steps[:, 1])
    square = np.stack(np.meshgrid(_ZOOMED, _ZOOMED), axis=-1).reshape(-1, 2)
    for _ in range(_ZOOMS + 1):
        sample = fields.grid(points, np.array([level]), region)
        if not (clear := (sample.regions >= 0) & (sample.zones < 0) & (reach(sample.points).places < 0)).any():
            break
        sample, before, found = sample[clear], found, np.maximum(found, _flat(sample[clear]))
        stress = sample.states[:, STRESS]
        best = np.unique([stress[:, 2].argmax(axis=0), np.hypot(stress[:, 4], stress[:, 5]).argmax(axis=0)])
        points = (points[clear][best, None] + sizes[clear][best, None, None] * square).reshape(-1, 2).clip(*plan.bounds)
        sizes, gain = sizes[clear][best].repeat(len(square)) / 3, found[:, 0] - before[:, 0]
        upper = found[:, 1] + gain
    return np.stack([found[:, 0], upper], axis=1) if np.isfinite(found).any() else found


def _of_frames(frames: Frames, region: int) -> Array | None:
    case, fields = frames.case, frames.fields
    if isinstance(fields, Superposition):
        return _of_slab(fields, -case.depths[region + 1], region)
    if fields.mesh.dimension == 1:
        return _flat(fields.sample(np.array([[-case.depths[region + 1]]]), region))
    return _of_body(case, fields, region)


def interfaces_of(frames: Frames) -> dict[str, Any]:
    """For each part with an interface below it."""
    case, found = frames.case, {}
    count = 1 if getattr(frames.fields, "trails", ()) else _FRAMES_AT_ONCE
    for region in (own for own in range(len(case.layers) or len(case.parts)) if _below(case, own)):
        chunks = [
            _of_frames(frames.frames(slice(start, start + count)), region)
            for start in range(0, len(frames.times), count)
        ]
        if parts := [own for own in chunks if own is not None]:
            if sinking := getattr(frames.fields, "sinking", None):
                sunk = (own for own, block in zip(sinking, frames.body.mesh.blocks) if block.region == region)
                parts = [np.concatenate(parts, axis=2) + 0 * next(sunk)[0, 0]]  # NaN once that layer is gone
            (normal, above), (shear, beyond) = np.nan_to_num(np.concatenate(parts, axis=2), nan=np.nan, neginf=np.nan)
            found[case.parts[region].name] = {
                "normal": normal,
                "normal_error": above - normal,
                "shear": shear,
                "shear_error": beyond - shear,
            }
    return found
