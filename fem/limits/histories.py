"""Quantities at points against time, from t = 0 and whatever the frames."""

from dataclasses import replace
from functools import partial

import numpy as np

from fem._types import Array
from fem.case.quantities import TEMPERATURE, axes_of, driving_family
from fem.case.requests import Probe, Time
from fem.case.schema import Case
from fem.errors import SolveError
from fem.limits.search.course import courses_of, sharing_course
from fem.solver.assessment import Converged, probe_places
from fem.solver.estimate import by_family, sample_errors
from fem.solver.fields import Sample
from fem.solver.flux import FLUX, conductivities
from fem.solver.level import BEFORE
from fem.solver.loading import Loading
from fem.solver.readings import Readings
from fem.solver.solution import Frames, Solution, compute

_EVEN_IF_MOVING = 10
_PLATE_TIMES = 70  # where fronts move, and each time costs a solve for the stress
_MOST_ROWS = 200_000  # of all probes together; beyond, the lowest and the highest temperature of each stretch are kept
_PASSAGE = np.array([-2.5, -1.5, -1, -0.5, 0, 0.35, 0.7, 1.1, 1.6, 2.3, 3.5, 5.5, 9, 15, 25, 50, 100, 200])  # widths
_NODES_AT_ONCE = 1_000_000  # unknowns times frames
_UNCHECKED = 3  # times the largest error, or miss of a course, at the times that were solved for
_YOUNG = 0.01  # of the first frame's time
_DOUBTFUL, _FURTHER_SOLVES = 2.0, 3  # tolerances that are worth a solve with frames there, and how many such are made


def _joined(samples: list[Sample]) -> Sample:
    states, errors = (np.concatenate([getattr(own, name) for own in samples], axis=2) for name in ("states", "errors"))
    return replace(samples[0], states=states, errors=errors)


def _direct(solution: Solution, points: Array, regions: Array, times: Array) -> tuple[Readings, Array]:
    """Also the largest error of each family [family, time] that is worth no further solve."""
    engine, every = solution.engine, []
    for own in np.array_split(times, min(1 + len(times) * engine.unknowns // _NODES_AT_ONCE, len(times))):
        own = np.where(own > 0, own, BEFORE)
        # Cells that suit a moving load only beside the points say nothing by their errors elsewhere.
        fields = (
            engine.evolve(own, spread=solution.loads.throughout)[0] if isinstance(engine, Converged) else engine.at(own)
        )
        readings = Frames(solution.case, own, fields).read(points, regions)
        every.append((readings.sample, readings.flux, *filter(None, [readings.lasting])))
    samples, fluxes, *lasting = (_joined(list(own)) for own in zip(*every))
    sizes = np.abs(np.nan_to_num(samples.states - np.eye(10)[TEMPERATURE, :, None] * solution.case.rest)).max(
        axis=(0, 2), initial=0
    )
    scales = np.maximum(solution.scales.max(axis=1), np.maximum.reduceat(sizes, [0, 1, 4]))
    return Readings(solution.case, samples, lambda: fluxes, *lasting), _DOUBTFUL * max(
        solution.case.tolerance, solution.reached
    ) * scales


def history_at(frames: Frames, quantity: str, points: Array, regions: Array, times: Array) -> Readings:
    """At rising times from 0 on. The case is solved again where its frames have not made the cells fit."""
    case, kind = frames.case, driving_family(quantity)
    names = [case.parts[own].name if own >= 0 else None for own in regions.tolist()]

    def solved(more: Array) -> Solution:
        probes = tuple(Probe(name="", at=tuple(at), layer=name) for at, name in zip(points.tolist(), names) if name)
        time = Time(at=tuple(np.union1d(case.times, more[more > 0]).tolist()))
        solution = compute(replace(case, time=time, probes=probes, lines=(), expectations=()))
        if solution.failure and solution.times[-1] < times[-1]:
            raise SolveError(f"{case.origin.name}: {solution.failure}")
        return solution

    ready = isinstance(frames, Solution) and times[-1] <= frames.times[-1] and frames.suits(times)
    # Two solves may agree on missing a front that is far younger than any frame.
    first = times[times > 0][:1]
    further = np.append(first[first < _YOUNG * frames.times[0]], times[-1:][times[-1:] > frames.times[-1]])
    further = np.union1d(further, first[first < frames.times[0]] if case.has_fronts else [])
    ready = ready and not len(further)
    solution = frames if ready and isinstance(frames, Solution) else solved(further)
    for turn in range(_FURTHER_SOLVES + 1):
        readings, allowed = _direct(solution, points, regions, times)
        excess = (
            sample_errors(readings.sample)[:, kind].max(axis=0, initial=0)
            / allowed[kind]
            * ~np.isin(times, [0, *solution.times])
        )
        if case.has_fronts or excess.max() <= 1 or turn == _FURTHER_SOLVES:
            break
        further = np.union1d(further, times[[excess.argmax(), (excess > 1).argmax()]])
        solution = solved(further)
    return readings


def _passing_times(solution: Solution, points: Array) -> Array:
    case, end, found = solution.case, solution.times[-1], []
    for track in {drive.track for drive in solution.loads.moving if drive.track}:
        for point in points @ np.eye(3)[axes_of(case.body.coordinates)]:
            for time in track.passages(point, end, 2 * track.reach):
                found.append(np.interp(track.length(time) + track.width * _PASSAGE, track.distances, track.times))
                found.append(time + track.dwell * _PASSAGE[_PASSAGE > 0])
    dwell = min(drive.track.dwell for drive in solution.loads.moving if drive.track)
    wanted, kept = np.unique(np.concatenate([np.linspace(0, end, _EVEN_IF_MOVING + 1), *found])), [0.0]
    for time in wanted[wanted < end]:
        kept += [time] * bool(min(time - kept[-1], np.abs(solution.times - time).min()) > 0.3 * min(dwell, end / 100))
    return np.union1d(kept, solution.times)


def _combined(sample: Sample, weights: Array) -> Sample:
    """A faint, early state can have a huge weight. What its error shares with the others, such as that of a residual
    stress, cancels as the state does; and a time that erred far more than all those picked would be among them."""
    errors = np.minimum(np.sqrt(sample.errors**2 @ weights**2), _UNCHECKED * sample.errors.max(axis=2, keepdims=True))
    return replace(sample, states=sample.states @ weights, errors=errors)


def _conductivities(case: Case, sample: Sample) -> Array:
    found, points = np.ones(sample.states[:, FLUX].shape), sample.points @ np.eye(3)[axes_of(case.body.coordinates)]
    for region in set(sample.regions.tolist()) - {-1}:
        own = sample.regions == region
        found[own] = conductivities(case.parts[region], points[own], sample.states[own, TEMPERATURE])
    return found


def _combined_flux(picked: Readings, sample: Sample, weights: Array) -> Sample:
    """The temperature's slope is linear in the states, which the flux need not be."""
    slopes = picked.flux.states.copy()
    slopes[:, FLUX] /= _conductivities(picked.case, picked.sample)
    flux = _combined(replace(picked.flux, states=slopes), weights)
    flux.states[:, FLUX] *= _conductivities(picked.case, sample)
    return flux


def _along_steps(solution: Solution, loading: Loading, points: Array, regions: Array) -> tuple[Array, Readings]:
    """Cycles that were skipped lie evenly between the last one that was solved and the last of all."""
    times, skip = np.union1d(loading.steps()[1:], solution.times), loading.path.record.skip
    times = times[times <= solution.times[-1]]
    found = _direct(solution, points, regions, times)[0]
    if not skip or skip.end > times[-1]:
        return times, found
    first = np.flatnonzero((times > skip.start - skip.period * (1 - 1e-9)) & (times <= skip.start))
    last = np.abs(times - (times[first] + skip.count * skip.period)[:, None]).argmin(axis=1)
    alike = np.abs(times[last] - times[first] - skip.count * skip.period) < 1e-9 * skip.period
    first, last = first[alike], last[alike]
    stride = 1 + skip.count * len(first) * len(points) // _MOST_ROWS  # whole cycles are left out beyond that
    shares = (np.arange(stride, skip.count, stride) / skip.count).repeat(len(first))
    early, late = (np.append(np.arange(len(times)), np.resize(own, len(shares))) for own in (first, last))
    shares = np.append(np.zeros(len(times)), shares)
    every, order = np.unique(times[early] + shares * (times[late] - times[early]), return_index=True)

    def filled(own: Sample) -> Sample:
        states, errors = (
            each[..., early[order]] * (1 - shares[order]) + each[..., late[order]] * shares[order]
            for each in (own.states, own.errors)
        )
        return replace(own, states=states, errors=errors)

    return every, Readings(
        solution.case, filled(found.sample), lambda: filled(found.flux), found.lasting and filled(found.lasting)
    )


def _between_steps(solution: Solution) -> Array:
    """A plate's few steps are divided, so that its curves are smooth."""
    times = np.union1d(solution.steps()[1:], solution.times)
    parts = max(_PLATE_TIMES // len(times), 1) if len(solution.case.body.coordinates) == 1 else 1
    more = np.interp(np.arange(parts * (len(times) - 1)) / parts, np.arange(len(times)), times)
    return np.union1d(times, more[solution.engine.parts[0].fine.conduction.resolution.gaps(more) < 2])


def probe_histories(solution: Solution) -> tuple[Array, Readings]:
    """Times that make the probes' curves smooth, but for the instant after a jump, and the probes then."""
    points, regions = probe_places(solution.case)
    if solution.loading:
        return _along_steps(solution, solution.loading, points, regions)
    if solution.case.has_fronts:
        times = _between_steps(solution)
        return times, _direct(solution, points, regions, times)[0]
    if solution.loads.moving:
        times = _passing_times(solution, points)
        return times, _direct(solution, points, regions, times)[0]
    with sharing_course(solution):
        (course,) = courses_of([solution], solution.times)[1]
    times = course.times
    picked = solution.at(times[course.picked]).read(points, regions)
    weights, missed = course.basis(np.eye(len(course.picked))) @ course.table, np.zeros((len(points), 3, 1))
    if len(course.doubtful):
        solved = solution.engine.bare(times[course.doubtful]).sample(points, regions).states
        gaps = np.abs(solved - picked.sample.states @ weights[:, course.doubtful])
        missed = _UNCHECKED * by_family(gaps.max(axis=2, keepdims=True))
    weights, times = weights[:, 1:], times[1:]
    if (stretch := 2 * len(times) * len(points) // _MOST_ROWS) > 2:
        warmth = (picked.sample.states[:, TEMPERATURE] - solution.case.rest).sum(axis=0) @ weights
        padded = np.pad(warmth, (0, -len(warmth) % stretch), mode="edge").reshape(-1, stretch)
        ends = stretch * np.arange(len(padded)) + np.array([padded.argmin(axis=1), padded.argmax(axis=1)])
        kept = np.union1d(ends, np.searchsorted(times, [0.0, *solution.times]))
        weights, times = weights[:, kept], times[kept]
    sample = _combined(picked.sample, weights)
    sample = replace(sample, errors=sample.errors + missed)
    return times, Readings(solution.case, sample, partial(_combined_flux, picked, sample, weights))
