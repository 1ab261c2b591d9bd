"""The heat that the case asks for, integrated without the mesh or the time steps, against the heat that entered."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fem._types import Array
from fem.case.heat import Heater
from fem.case.placement import centre_of
from fem.case.schema import Case
from fem.elements import lagrange
from fem.elements.coordinates import Coordinates
from fem.elements.mesh import Cells, Mesh
from fem.geometry.boxes import Boxes, Demand, mapped, subdivide, whole_cells
from fem.geometry.extent import extent_of
from fem.geometry.footprint import spans_of
from fem.geometry.swept import along_track, passing
from fem.heat.conduction import Balance
from fem.loads.build import Loads
from fem.loads.terms import Inflow
from fem.loads.track import Track

_POINTS, _REACH = 7, 6.0  # Gauss's rule with so many points integrates six radians, or a fall by e⁶, to 1e-8
_MOST_BOXES = 6000  # in a round of cuts; what is left then counts as a difference
_POINTS_AT_ONCE = 200_000
_ON_FACE = 0.02  # of its highest power: a load that brings less has left a face, however that bends or narrows


@dataclass(frozen=True)
class Audit:
    """For each flux, source, jet and heater, at each frame: the heat asked for, the heat that entered, and their
    difference with any doubt of the integration, as a share of all the heat that the load has moved."""

    asked: dict[str, Array]
    entered: dict[str, Array]
    misses: dict[str, Array]

    @property
    def miss(self) -> float:
        return max((float(own.max()) for own in self.misses.values()), default=0.0)


def _rule(case: Case, cells: Cells, boxes: Boxes) -> tuple[Array, Array]:
    """Points [box, point, 3] and their weights."""
    coordinates, (cube, weights) = Coordinates(case.body.coordinates), boxes.rule(cells.shape, _POINTS)
    places = mapped(cells, boxes.owners, cube, slopes=True)
    points, tangents = coordinates.in_space(places[:, :, 0]), places[:, :, 1:]
    return points, weights * np.sqrt(np.abs(np.linalg.det(tangents @ tangents.swapaxes(2, 3)))) * coordinates.weight(
        points
    )


def _swept(case: Case, term: Inflow, track: Track, mesh: Mesh, times: Array) -> Array:
    """Of a moving load, from its power at many times."""
    pieces = [
        (*_rule(case, cells, along_track(case, term, track, cells, whole_cells(cells))), sign)
        for cells, sign in extent_of(case, term, mesh)
    ]
    points = np.concatenate([own.reshape(-1, 3) for own, _, _ in pieces])
    weights = np.concatenate([sign * own.ravel() for _, own, sign in pieces])
    ages, shares = track.rule(
        term.flux.history, times[-1], np.append(0.0, times[-1] - np.append(times[-2::-1], 0.0)), track.width, _POINTS
    )
    moments, powers = times[-1] - ages, np.zeros(len(ages))
    for chosen, near, values in passing(term.flux, points, moments):
        powers[chosen] = values @ weights[near]
    if not case.layers and len(ages) and np.abs(powers).min() <= _ON_FACE * np.abs(powers).max():
        for index in (i for i, heat in enumerate(case.heats) if heat.name == term.name and getattr(heat, "path", ())):
            raise case.origin.error(
                ("heat", index, "path"),
                f"leaves the face near t = {moments[np.abs(powers).argmin()]:.3g} s; keep it on the face, or switch "
                "the load off there by its history. A bare number is in metres",
            )
    heats, frames = shares * (powers if term.total is None else term.total), np.searchsorted(times, moments)
    return np.array([np.bincount(frames, own, len(times)).cumsum() for own in (heats, np.abs(heats), 0 * heats)])


def _integrals(case: Case, term: Inflow, cells: Cells, boxes: Boxes) -> Array:
    """[2, box]: of the load and of its magnitude; over time too, unless it is separable."""
    drive, parts = term.flux, []
    shares, time_weights = lagrange.gauss(1 if drive.separable else _POINTS)
    step = max(1, _POINTS_AT_ONCE // _POINTS ** boxes.low.shape[1])
    for own in (boxes[start : start + step] for start in range(0, len(boxes), step)):
        points, weights = _rule(case, cells, own)
        if drive.separable:
            values = drive.shape(points)[..., None]
        else:
            durations = (own.high - own.low)[:, -1, None, None]
            times = own.low[:, -1, None, None] + durations * shares
            values = drive.shape(points[:, :, None], times) * drive.history(times) * durations
        parts.append([((each @ time_weights) * weights).sum(axis=1) for each in (values, np.abs(values))])
    return np.concatenate(parts, axis=1)


def _asked(case: Case, term: Inflow, mesh: Mesh, times: Array) -> Array:
    drive, total = term.flux, np.zeros((3, len(times)))
    heater = next((heat for heat in case.heats if isinstance(heat, Heater) and heat.name == term.name), None)
    if drive.track:
        return _swept(case, term, drive.track, mesh, times)
    if heater:
        total += np.array([[heater.size], [abs(heater.size)], [0.0]])
    for cells, sign in () if heater else extent_of(case, term, mesh):
        spans = spans_of(case, drive)
        boxes = whole_cells(cells, spans if drive.separable else np.union1d(spans, drive.history.moments(times)))
        doubt = 0.0
        if drive.profile:
            demand = Demand(
                _REACH, 1e-3 * case.tolerance, term.power, _MOST_BOXES + len(boxes), _MOST_BOXES + len(boxes)
            )
            leaves = subdivide(cells, boxes, drive.profile, Coordinates(case.body.coordinates).in_space, demand)
            boxes, doubt = leaves.boxes, leaves.doubt
        frames = np.searchsorted(times, boxes.high[:, -1])
        heat, size = (
            np.bincount(frames, own, len(times))[: len(times)].cumsum() for own in _integrals(case, term, cells, boxes)
        )
        total += [sign * heat, sign * size, doubt * size]
    if not drive.separable:
        return total
    if case.time.steady:
        return total * [drive.history(times), *[np.abs(drive.history(times))] * 2]
    moments = drive.history.moments(times)
    moved = np.abs(np.diff(drive.history.dose(moments), prepend=0.0)).cumsum()[np.searchsorted(moments, times)]
    return total * [drive.history.dose(times), moved, moved]


def heat_asked(case: Case, loads: Loads, mesh: Mesh) -> dict[str, Array]:
    """For each load [3, frame]: the heat, its magnitude and the doubt."""
    times = np.array(case.times)
    totals: dict[str, Array] = {}
    for term in (term for term in loads.thermal if isinstance(term, Inflow)):
        totals[term.name] = totals.get(term.name, 0.0) + _asked(case, term, mesh, times)
    return totals


def _images(case: Case, name: str, mirrors: tuple[int, ...]) -> list[str]:
    """A load and its mirror images. On the solved part of a symmetric body they stand in for each other."""

    def folded(heat: Any) -> Any:
        at = tuple(abs(place) if axis in mirrors else place for axis, place in enumerate(centre_of(heat)))
        return replace(heat, name="", at=at)

    heats = {heat.name: heat for heat in case.heats if hasattr(heat, "at") and not heat.path}
    return [own for own, heat in heats.items() if folded(heat) == folded(heats[name])] if name in heats else [name]


def audit(
    case: Case, asked: dict[str, Array], balance: Balance, mirrors: tuple[int, ...], over: Array | bool = False
) -> Audit:
    """Nothing is asked in the frames by which the solve is `over`."""
    totals = {name: np.where(over, np.nan, own[:, : len(balance.stored)]) for name, own in asked.items()}
    entered = {
        name: np.mean([balance.gains[own] for own in _images(case, name, mirrors)], axis=0) + 0 * balance.stored
        for name in totals
    }
    misses = {
        # Before a pulse has properly begun, its share of error means nothing.
        name: (np.abs(entered[name] - heat) + doubt) / np.maximum(np.maximum(size, 1e-4 * size[-1]), 1e-280)
        for name, (heat, size, doubt) in totals.items()
    }
    return Audit(
        {name: own[0] for name, own in totals.items()},
        entered,
        {name: np.nan_to_num(own) for name, own in misses.items()},
    )
