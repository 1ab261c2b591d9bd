"""The singular places, reported apart from the verdicts: by the mean stress in each layer within their radius."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from fem._types import Array
from fem.case.quantities import Family, axes_of
from fem.elements.lagrange import gauss
from fem.elements.mesh import unit
from fem.elements.places import Place, offsets_from
from fem.limits.criteria import stated_limits, utilisation
from fem.limits.margins import Extremes
from fem.solver.fields import quantity_of
from fem.solver.solution import Frames, Solution

_RAYS, _ALONG_RAY = 48, 5
_STATIONS = 12  # along an edge of a solid, at the least; and one beside each heater and jet
_VALUES_AT_ONCE = 3_000_000


@dataclass(frozen=True)
class Edge:
    """Mean `states` [station, 10, frame] in one region about the `points` of a place, with their `errors` in stress."""

    place: Place
    region: int
    points: Array
    states: Array
    errors: Array


@cache
def _disc_rule() -> tuple[Array, Array]:
    """Points [ray, point, 2] and weights. They crowd to the centre, where stress rises as a power of the distance."""
    roots, weights = gauss(_ALONG_RAY)
    angles = (np.arange(_RAYS) + 0.5) * 2 * np.pi / _RAYS
    return np.stack([np.cos(angles), np.sin(angles)], axis=1)[:, None] * roots[:, None] ** 2, weights * roots**3


def _stations(frames: Frames, place: Place) -> tuple[Array, Array]:
    """Points of a place, and at each two axes [2, axis] of the plane across it."""
    if place.segments is None:
        return np.array([place.at]), np.eye(2)[None]
    starts, chords = place.segments[:, 0], np.diff(place.segments, axis=1)[:, 0]
    ends = np.cumsum(np.linalg.norm(chords, axis=1))
    along = (np.arange(_STATIONS) + 0.5) / _STATIONS * ends[-1]
    chosen = np.searchsorted(ends, along)
    points = starts[chosen] + chords[chosen] - unit(chords[chosen]) * (ends[chosen] - along)[:, None]
    for centre in (heat.at for heat in frames.case.heats if len(getattr(heat, "at", ())) > 1):
        offsets = np.array([*centre, place.at[2]][:3]) - starts
        feet = starts + chords * ((offsets * chords).sum(axis=1) / (chords**2).sum(axis=1)).clip(0, 1)[:, None]
        nearest = np.linalg.norm(feet - starts - offsets, axis=1).argmin()
        points, chosen = np.vstack([points, feet[nearest]]), np.append(chosen, nearest)
    return points, np.linalg.svd(chords[chosen, None])[2][:, 1:]


def edges_of(frames: Frames) -> Iterator[Edge]:
    offsets, weights = _disc_rule()
    for place in (own for own in frames.places if own.reach):
        centres, axes = _stations(frames, place)
        parts = 1 + len(centres) * offsets[..., 0].size * 10 * len(frames.times) // _VALUES_AT_ONCE
        for chosen in np.array_split(np.arange(len(centres)), min(parts, len(centres))):
            points = centres[chosen, None, None] + place.radius * offsets @ axes[chosen, None]
            sample = frames.fields.sample(points.reshape(-1, points.shape[-1]))
            values = np.nan_to_num(np.concatenate([sample.states, sample.errors[:, [Family.STRESS]]], axis=1))
            values = values.reshape(*points.shape[:3], *values.shape[1:])
            for region in set(sample.regions.tolist()) - {-1}:
                shares = (sample.regions == region).reshape(points.shape[:3]) * weights
                held = shares.reshape(len(chosen), -1, 2, _ALONG_RAY).sum(axis=(1, 3)).min(axis=1) > 0
                mean, half = (
                    np.einsum("srp,srpqf->sqf", own / own.sum(axis=(1, 2), keepdims=True), values[held, ::step])
                    for step in (1, 2)
                    for own in [shares[held, ::step]]
                )
                # Every other ray alone shows the error of the rule.
                errors = mean[:, -1] + np.abs(mean - half)[:, 4:-1].max(axis=1)
                yield from [Edge(place, region, centres[chosen][held], mean[:, :-1], errors)] * bool(held.any())


def _worst(frames: Frames, edge: Edge) -> dict[str, Any]:
    """By its utilisation, or by von Mises's stress if the material states no strength."""
    case, slack = frames.case, np.zeros((len(edge.states), len(Family), len(frames.times)))
    slack[:, Family.STRESS] = edge.errors
    limits = [limit for region, limit in stated_limits(case) if region == edge.region and limit != "melting"]
    used, upper = (
        np.array([utilisation(case, edge.region, own, [edge.states], [more]) for own in limits])
        for more in (0 * slack, slack)
    )
    ranks = used if limits else quantity_of(edge.states, "von_mises")[None]
    worst = limit, station, frame = np.unravel_index(ranks.argmax(), ranks.shape)
    return {
        "what": edge.place.what,
        "at": edge.points[station],
        "layer": case.parts[edge.region].name,
        "length": edge.place.radius,
        "time": frames.times[frame],
        **{
            name: quantity_of(edge.states, name)[station, frame]
            for name in ("principal_max", "principal_min", "von_mises")
        },
        "error": edge.errors[station, frame],
        "limit": limits[limit] if limits else None,
        "utilisation": max(used[worst], 0.0) if limits else None,
        "utilisation_error": upper[worst] - used[worst] if limits else None,
    }


def _approaches(solution: Solution) -> list[float]:
    """For each place, just after a moving load that comes within its reach has been nearest."""
    found, axes = [], axes_of(solution.case.body.coordinates)
    for track in (own.track for own in solution.loads.moving if own.track):
        times = track.steps(solution.times[-1], track.width / 2)
        for place in solution.places:
            counted = track.axes[axes]
            gaps = np.linalg.norm(offsets_from(place.ends * counted, track(times)[:, axes] * counted), axis=2).min(
                axis=1
            )
            found += [min(times[gaps.argmin()] + track.dwell, times[-1])] * bool(gaps.min() < track.reach + place.reach)
    return found


def edge_rows(solution: Solution, extremes: Extremes) -> list[dict[str, Any]]:
    """Each place and layer, the worst first: over the frames, and the times at which any layer's stress is worst."""
    if not solution.places:
        return []
    peaks = [own.peak for key, own in extremes.always.items() if key[0] in ("limit", "beside") and key[-1] != "melting"]
    peaks.append(extremes.always["peak", "von_mises"].peak)
    between = np.setdiff1d([own.time for own in peaks if own and own.value > 0], solution.times)
    if solution.loads.moving:  # each time costs a solve, and what matters is how near they come
        between = np.setdiff1d(_approaches(solution), solution.times)
    further = [solution.at(between)] if len(between) and not solution.case.time.steady else []
    rows = [((edge.place.at, edge.region), _worst(own, edge)) for own in (solution, *further) for edge in edges_of(own)]
    rows.sort(key=lambda row: (-(row[1]["utilisation"] or 0), -row[1]["von_mises"]))
    worst = dict(reversed(rows))
    return [row for key, row in rows if worst[key] is row]
