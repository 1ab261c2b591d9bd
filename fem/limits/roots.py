"""The load at which a utilisation is 1, from its values at a few loads; and which loads to try next."""

import math

import numpy as np

from fem._types import Array

STEP = 2.5  # between the loads that bracket the limits
_MARGIN = 1.5  # a curve's own bending may hide a part of its corner
_SHARES = np.linspace(0, 1, 65)


def next_runs(
    factors: Array, values: Array, roots: Array, unsettled: Array, aims: Array
) -> list[tuple[float, int, Array]]:
    """One for each gap between the loads tried that holds an unsettled root: its factor, the times that it must
    follow, and the rows that can gain from it. Each root `aims` at a factor. The longest runs come first."""
    left = unsettled.copy()
    planned: list[tuple[float, int, Array]] = []
    while left.any():
        row, at = np.unravel_index(left.argmax(), left.shape)
        guess, tried = aims[row, at], factors[~np.isnan(values[:, row, at])]
        low, high = tried[int(np.clip(np.searchsorted(tried, guess), 1, len(tried) - 1)) - 1 :][:2]
        shared = (roots[..., 0] >= low) & (roots[..., 0] <= high) & (unsettled > 0)
        shared[row, at] = True
        # Roots that lie all over a gap are best served from its middle.
        least = float(np.clip(np.log(aims[shared].max() / aims[shared].min()) / np.log(high / low), 0.05, 0.5))
        factor = float(np.clip(guess, low * (high / low) ** least, high * (low / high) ** least))
        left[shared] = 0.0
        # Two runs of one load have no chord between them.
        while np.isclose(factors, factor, rtol=1e-7, atol=0).any():
            factor *= 1 + 1e-6
        near = (roots[..., 0] >= low / STEP) & (roots[..., 0] <= high * STEP) & (unsettled > 0)
        count, rows = int(np.flatnonzero(shared.any(axis=0)).max()) + 1, (shared | near).any(axis=1)
        for index in [index for index, own in enumerate(planned) if math.isclose(own[0], factor, rel_tol=1e-7)]:
            _, followed, answered = planned.pop(index)
            count, rows = max(count, followed), rows | answered
        planned.append((factor, count, rows))
    return sorted(planned, key=lambda own: (-own[1], -own[0]))


def _crossing(factors: Array, logs: Array) -> float:
    """Where a broken line first reaches 0; past its last point, as that piece goes on."""
    high = max(int(np.append(logs[:-1] >= 0, True).argmax()), 1)
    slope = (logs[high] - logs[high - 1]) / (factors[high] - factors[high - 1])
    return float(factors[high] - logs[high] / slope) if slope > 0 else math.inf


def _of_polynomial(factors: Array, logs: Array, gap: Array) -> float:
    """Where the polynomial through these points first reaches 0 in a gap; at its nearer end if it does not."""
    within = (factors - gap[0]) / (gap[1] - gap[0])
    heights = np.maximum.accumulate(np.polyval(np.linalg.solve(np.vander(within), logs), _SHARES))
    return float(gap[0] + (gap[1] - gap[0]) * np.interp(0, heights, _SHARES))


def _despite_a_corner(factors: Array, logs: Array) -> tuple[float, float]:
    """The root in the middle gap, by the polynomial through all but the outer two points; and how far a corner could
    move it. Wherever that lay, the misfit at the outer points would show how sharp it can be."""
    middle = len(factors) // 2
    gap = factors[middle - 1 : middle + 1]
    root = _of_polynomial(factors[1:-1], logs[1:-1], gap)
    corners = np.append(np.interp(np.arange(1, len(factors) - 2, 1 / 8), np.arange(len(factors)), factors), root)
    places = (np.append(factors, root) - gap[0]) / (gap[1] - gap[0])
    hinges = np.maximum(np.append(factors, root)[:, None] - corners, 0)
    curves, powers = np.column_stack([np.append(logs, 0), hinges]), np.vander(places, len(factors) - 2)
    misfits = curves - powers @ np.linalg.solve(powers[1:-2], curves[1:-2])
    # Each outer misfit is scaled as a divided difference, so that a far point does not outweigh a near one.
    outer = np.linalg.norm(misfits[[0, -2]] / (places[[0, -2], None] - places[1:-2]).prod(axis=1)[:, None], axis=0)
    miss = outer[0] * (np.abs(misfits[-1, 1:]) / np.maximum(outer[1:], 1e-300)).max()
    return root, _MARGIN * miss / (np.diff(logs) / np.diff(factors))[middle - 2 : middle + 1].min()


def root_of(factors: Array, values: Array, errors: Array) -> tuple[float, float, float, float]:
    """The first factor at which the utilisation is 1, the doubt of that interpolation, the error of the solves, and the
    factor that would halve the doubt.

    A table's corner, or another place taking the lead, puts a corner in the utilisation. With one such corner near, the
    root lies between those of the chord across it and of the chords on either side. More points on both sides narrow
    that down."""
    known = np.flatnonzero(~np.isnan(values))
    known = known[np.unique(factors[known], return_index=True)[1]]
    factors, values, errors = np.log(factors[known]), values[known], errors[known]
    if not (values >= 1).any():
        return math.inf, 0.0, 0.0, math.inf
    high = int(np.argmax(values >= 1))
    if high == 0:
        return 0.0, 0.0, 0.0, 0.0
    low, logs = high - 1, np.log(np.maximum(values, 1e-30))
    if values[low] <= 0:
        middle = math.exp(factors[low : high + 1].mean())
        return middle, math.expm1((factors[high] - factors[low]) / 2), 0.0, middle
    chord = _crossing(factors, logs)
    bounds, curved = [chord], []
    for near, far, across in (low, low - 1, high), (high, high + 1, low):
        rising = 0 <= far < len(logs) and values[far] > 0 and (logs[far] - logs[near]) * (far - near) > 1e-9
        if rising:
            bounds.append(factors[near] - logs[near] * (factors[far] - factors[near]) / (logs[far] - logs[near]))
            three = [near, far, across]  # inverse quadratic interpolation
            curved += [
                sum(factors[a] * math.prod(logs[b] / (logs[b] - logs[a]) for b in three if b != a) for a in three)
            ]
        else:  # nothing is known of the slope beyond this end, but that the root's is not below half the chord's
            bounds.append(factors[across] if 0 <= far < len(logs) else 2 * chord - factors[near])
    hull = np.clip(bounds, factors[low], factors[high])
    inside = [own for own in curved if hull.min() <= own <= hull.max()]
    best = float(np.mean(inside or [chord]))
    for own in (slice(high - side, high + side) for side in (3, 4) if side <= high <= len(logs) - side):
        if (np.diff(logs[own]) > 1e-9).all() and values[own.start] > 0:
            root, shift = _despite_a_corner(factors[own], logs[own])
            if shift < np.abs(hull - best).max():
                best, hull = root, np.clip([root - shift, root + shift], factors[low], factors[high])
    soonest, latest = (_crossing(factors, np.log(np.maximum(values + side * errors, 1e-30))) for side in (1, -1))
    solves = max(chord - soonest, latest - chord, 0.0)
    doubt, middle = math.expm1(np.abs(hull - best).max()), math.exp((hull.min() + hull.max()) / 2)
    if (values + errors >= 1)[1:high].any():  # it may have been reached in an earlier gap, which is then to be narrowed
        _, early, _, there = root_of(np.exp(factors), values + errors, 0 * errors)
        doubt, middle = (early, there) if early > doubt else (doubt, middle)
    return math.exp(best), doubt, math.expm1(solves) if solves < 1 else math.inf, middle
