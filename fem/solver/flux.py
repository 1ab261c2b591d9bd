"""The heat flux, from stored temperatures alone. It takes the displacement's place in fields of the same kind, so that
it is sampled, mirrored and added up as any vector is."""

from dataclasses import replace
from typing import Any

import numpy as np

from fem._types import Array
from fem.case.parts import Part
from fem.case.quantities import DISPLACEMENT, TEMPERATURE, Family, axes_of
from fem.case.schema import Case
from fem.case.values import Curve, value_at
from fem.elements import lagrange
from fem.elements.patch import slopes_at_nodes
from fem.elements.sinking import is_left
from fem.solver.fields import Fields
from fem.solver.slab.echoes import Echoes
from fem.solver.slab.superposition import Superposition
from fem.solver.slab.trail import Trail

FLUX, FLUX_ERROR = DISPLACEMENT, Family.DISPLACEMENT
_SPREAD = 0.1  # of the largest error, which spreads from where it is made
_AT_FRONTS = 1.5  # on the largest range in a cell beside one
_STEEPER = 3.0  # an error that is smooth, as that of the time steps is, counts so much more in the slope


def conductivities(part: Part, points: Array, temperatures: Any) -> Array:
    """[..., axis, frame] at points [..., (x, y, z)] and temperatures [..., frame]."""
    ways = [part.mean("conductivity", way, points[..., None, :], temperatures) for way in ("in_plane", "through")]
    return np.stack([ways[axis == part.axis] + 0 * temperatures for axis in range(3)], axis=-2)


def _of_fields(case: Case, fields: Fields, axes: list[int], numbers: Array | None = None) -> Fields:
    """A cell's error is the flux of what its highest order adds to the temperature. With `numbers`, the frames are
    the harmonics of an echo."""
    order, states, errors, rises, doubts = fields.order, [], [], [], []
    fronts = fields.fronts or [np.zeros(1, bool)] * len(fields.states)
    for block, own, known, front in zip(fields.mesh.blocks, fields.states, fields.errors, fronts):
        known = known * ~front[:, None]
        part, temperatures, (table, inverse) = (
            case.parts[block.region],
            own[:, :, TEMPERATURE],
            slopes_at_nodes(block, order),
        )
        points = block.nodes(order) @ np.eye(3)[axes]
        lower = lagrange.values_at_nodes(block.shape, order - 1, order) @ lagrange.values_at_nodes(
            block.shape, order, order - 1
        )
        changes, flux = temperatures - temperatures[:, :1], np.zeros((2, *own.shape[:2], 3, own.shape[3]))
        for each, field in zip(flux, (changes, changes - lower @ changes)):
            each[:, :, axes] = inverse @ (table[:, None] @ field).transpose(1, 2, 0, 3)
        if numbers is not None:
            flux[0, :, :, 1] = -numbers * temperatures / np.where(points[..., :1] > 0, points[..., :1], np.inf)
        flux *= -(conducting := conductivities(part, points, temperatures))
        if part.grading % 1:  # at the top the conductivity changes faster than any polynomial
            missed = np.ptp(conducting, axis=1) / conducting.min(axis=1) / order ** (2 * part.grading)
            missed *= (part.mixed(points)[1][1].min(axis=1) < 1e-9**part.grading)[:, None, None]
            flux[1] = np.abs(flux[1]) + np.abs(flux[0]) * missed[:, None]
        if part.graded or isinstance(part.material.conductivity, Curve):  # then the flux is no polynomial
            flat = flux[0].reshape(*own.shape[:2], -1)
            flux[1] = np.abs(flux[1]) + np.abs(flat - lower @ flat).reshape(flux[1].shape)
        states.append(np.zeros(own.shape))
        states[-1][:, :, FLUX], states[-1][:, :, TEMPERATURE] = flux[0], temperatures
        errors.append(np.zeros((len(own), len(Family), own.shape[3])))
        errors[-1][:, FLUX_ERROR] = np.abs(flux[1]).max(axis=(1, 2))
        errors[-1][:, FLUX_ERROR] *= ~front
        if (regular := block.zones == -1).any() and numbers is None:
            rises.append(np.abs(temperatures[regular] - case.rest).max(axis=(0, 1)))
            sizes = np.abs(flux[0, regular]).max(axis=(1, 2))
            doubts.append(
                [
                    each.max(axis=0)
                    for each in (known[regular, Family.TEMPERATURE], sizes, errors[-1][regular, FLUX_ERROR])
                ]
            )
    if doubts:
        warm, largest, worst = np.max(doubts, axis=0)
        floor = _SPREAD * worst + _STEEPER * largest * np.minimum(warm / np.maximum(np.max(rises, axis=0), 1e-300), 1)
        for each in errors:
            each[:, FLUX_ERROR] += floor
    return Fields(fields.mesh, order, states, errors)


def _of_echoes(case: Case, echoes: Echoes, per_kelvin: float) -> Echoes:
    errors = np.zeros(echoes.errors.shape)
    errors[:, :, FLUX_ERROR] = per_kelvin * echoes.errors[:, :, Family.TEMPERATURE]
    return replace(echoes, shapes=_of_fields(case, echoes.shapes, [0, 2], echoes.numbers), errors=errors)


def _of_trail(case: Case, trail: Trail) -> Trail:
    """A step's flux is as large at every age, and so is its error."""
    steps, errors = _of_fields(case, trail.steps, [0, 2]), np.zeros(trail.errors.shape)
    rises, sizes = (
        np.max([np.abs(own[:, :, columns] - zero).max(axis=(0, 1, 2)) for own in steps.states], axis=0)
        for columns, zero in (([TEMPERATURE], case.rest), (FLUX, 0.0))
    )
    worst, middle = max(own.max() for own in steps.errors), len(rises) // 2
    errors[FLUX_ERROR] = (
        2 * trail.strength * worst + _STEEPER * trail.errors[Family.TEMPERATURE] * sizes[middle] / rises[middle]
    )
    errors[FLUX_ERROR] += 0.0 if trail.lags is None else trail.lags * sizes[0]
    return replace(trail, steps=steps, errors=errors)


def _with_fronts(case: Case, fields: Fields) -> Fields:
    """Under a face that recedes each frame has its own cells. Beside a front the flux jumps."""
    axes = axes_of(case.body.coordinates)
    if fields.sinking:
        flux = replace(fields, states=[0 * own for own in fields.states], errors=[0 * own for own in fields.errors])
        for frame, still in enumerate(fields.stills):
            left = (index for index, own in enumerate(fields.sinking) if is_left(own[..., frame]))
            found = still and _of_fields(case, still, axes)
            for index, states, errors in zip(left, found.states, found.errors) if found else ():
                flux.states[index][..., [frame]], flux.errors[index][..., [frame]] = states, errors
    else:
        driving = [own.copy() for own in fields.states]
        for own, lagging in zip(driving, fields.lagging or ()):
            own[:, :, TEMPERATURE] = lagging
        flux = _of_fields(case, replace(fields, states=driving), axes)
    fronts = fields.fronts or [np.zeros(own.shape[::2], bool) for own in flux.errors]
    ranges = (np.ptp(own[:, :, FLUX], axis=1).max(axis=1) * front for own, front in zip(flux.states, fronts))
    jump = _AT_FRONTS * np.max([own.max(axis=0) for own in ranges], axis=0)
    for errors, front in zip(flux.errors, fronts):
        errors[:, FLUX_ERROR] += front * jump
    return flux


def flux_of(case: Case, fields: Fields | Superposition) -> Fields | Superposition:
    if isinstance(fields, Fields):
        shifting = fields.fronts or fields.sinking
        return _with_fronts(case, fields) if shifting else _of_fields(case, fields, axes_of(case.body.coordinates))
    neglect, per_kelvin = fields.neglect, 0.0
    if neglect:  # a false temperature at a hole fades over its radius
        highest = max(value_at(own.conductivity, case.rest) for part in case.parts for own in part.variants)
        per_kelvin, sizes = _STEEPER * highest / neglect.holes[:, 2].min(), np.zeros(neglect.sizes.shape)
        sizes[:, FLUX_ERROR] = per_kelvin * neglect.sizes[:, Family.TEMPERATURE]
        neglect = replace(neglect, sizes=sizes)
    return replace(
        fields,
        kinds=[_of_fields(case, own, [0, 2]) for own in fields.kinds],
        plate=_of_fields(case, fields.plate, [2]),
        bending=0 * fields.bending,
        lift=0 * fields.lift,
        neglect=neglect,
        echoes=tuple(_of_echoes(case, own, per_kelvin) for own in fields.echoes),
        trails=tuple(_of_trail(case, own) for own in fields.trails),
    )
