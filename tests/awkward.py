"""Closed forms for the half-space, and seeded cases that are made to slip between samples."""

from itertools import pairwise

import numpy as np
from helpers import REST, ROCK
from scipy.integrate import quad
from scipy.optimize import brentq, minimize, minimize_scalar
from scipy.special import ellipe, ellipk, erfc, j0, j1

CONDUCTIVITY, CAPACITY = ROCK["conductivity"], ROCK["density"] * ROCK["specific_heat"]
GAUSS = np.polynomial.legendre.leggauss(400)
DIFFUSIVITY = CONDUCTIVITY / CAPACITY
STIFFNESS = ROCK["expansion"] * ROCK["youngs_modulus"] / (1 - ROCK["poisson_ratio"])


class HalfSpace:
    """Under a flux that is linear between `points`, and starts from nothing."""

    def __init__(self, points):
        times, values = np.array([(points[0][0], 0.0), *points]).T
        spans, changes = np.diff(times), np.diff(values)
        slopes = np.where(spans > 0, changes / np.where(spans > 0, spans, 1), 0)
        self.knots = np.unique(times)
        self.jumps = times[1:][spans == 0], changes[spans == 0]
        self.bends = times, np.diff(slopes, prepend=0, append=0)

    def rise(self, time, depth=0.0):
        total = 0.0
        for order, (starts, sizes) in enumerate((self.jumps, self.bends)):
            starts, sizes = starts[sizes != 0], sizes[sizes != 0]
            ages = np.maximum(np.asarray(time, float)[..., None] - starts, 1e-100)
            spread = 2 * np.sqrt(DIFFUSIVITY * ages)
            x = np.minimum(depth / spread, 25)
            first = np.exp(-(x**2)) / np.sqrt(np.pi) - x * erfc(x)
            third = (first - 2 * x * (erfc(x) - 2 * x * first) / 4) / 6
            total = total + (spread / CONDUCTIVITY * (4 * ages * third if order else first)) @ sizes
        return total

    def grid(self, end):
        edges = np.union1d(self.knots[self.knots < end], [0, end])
        shares = np.union1d(np.geomspace(1e-6, 1, 8), np.linspace(0, 1, 5 if len(edges) > 100 else 33))
        return np.unique((edges[:-1, None] + np.diff(edges)[:, None] * shares).clip(max=end))

    def highest(self, end, depth=0.0):
        times = self.grid(end)
        values = self.rise(times, depth)
        tops = np.flatnonzero((values >= np.roll(values, 1)) & (values >= np.append(values[1:], 0)))
        found = [values.max()]
        for top in (*tops[np.argsort(-values[tops])][:4], *tops[-2:]):
            low, high = times[max(top - 1, 0)], times[min(top + 1, len(times) - 1)]
            best = minimize_scalar(
                lambda share, low=low, high=high: -self.rise(low + share * (high - low), depth),
                bounds=(0, 1),
                options={"xatol": 1e-9},
            )
            found.append(-best.fun)
        return max(found)

    def onset(self, end, level):
        times = self.grid(end)
        late = int(np.argmax(self.rise(times) >= level))
        return brentq(lambda time: self.rise(time) - level, times[late - 1], times[late], xtol=1e-15)


def pulse_train(random, as_formula):
    """The history, its points and the end."""
    period, count = float(10 ** random.uniform(-2.5, -0.5)), int(random.integers(100, 300))
    width, delay = 1e-4 * period, float(period * random.uniform(0, 0.9))
    shape = (0, 0), (0, 1), (width, 1), (width, 0)
    points = [(delay + pulse * period + age, value) for pulse in range(count) for age, value in shape]
    formula = {"formula": f"step({width!r} - (t - {delay!r}) % {period!r})"}
    return formula if as_formula else [list(point) for point in points], points, delay + period * (count - 0.3)


def random_history(random):
    """Jumps, ramps and rests, whose lengths span five decades."""
    count = int(random.integers(4, 40))
    times = np.cumsum(10 ** random.uniform(-4.5, 0, count) * (random.random(count) > 0.3))
    values = random.random(count) * (random.random(count) > 0.3) * 10 ** random.uniform(0, 1.5, count)
    points = [(0.0, 0.0), *zip(times.tolist(), values.tolist()), (float(times[-1]) + 0.01, 0.0)]
    return [list(point) for point in points], points, float(times[-1] * random.uniform(1.1, 3) + 0.02)


def spot_rise(distances, radius, power, time):
    """At the surface of a half-space under an even, round spot, by Hankel's transform. The steady part is summed
    in closed form, so that what is left converges fast."""
    ratio, reach = np.asarray(distances) / radius, np.sqrt(DIFFUSIVITY * time)
    inner, outer = np.minimum(ratio, 1) ** 2, 1 / np.maximum(ratio, 1 + 1e-12) ** 2
    steady = 2 / np.pi * np.where(ratio <= 1, ellipe(inner), ratio * (ellipe(outer) - (1 - outer) * ellipk(outer)))
    shares, weights = GAUSS
    waves = 3 * (shares + 1) / reach
    missing = j0(np.multiply.outer(distances, waves)) @ (weights * j1(waves * radius) * erfc(waves * reach) / waves)
    return power / (np.pi * radius * CONDUCTIVITY) * (steady - 3 / reach * missing)


def hottest_of_spots(spots, time):
    def rise(point):
        return sum(
            spot_rise(np.hypot(*np.subtract(point, own["at"])), own["diameter"] / 2, own["power"], time)
            for own in spots
        )

    options = {"xatol": 1e-8, "fatol": 1e-7}
    tops = sorted(spots, key=lambda own: -rise(own["at"]))[:3]
    simplices = (own["at"] + own["diameter"] / 5 * np.array([[0, 0], [1, 0], [0, 1]]) for own in tops)
    return REST + max(
        -minimize(
            lambda point: -rise(point), own[0], method="Nelder-Mead", options=options | {"initial_simplex": own}
        ).fun
        for own in simplices
    )


def gaussian_rise(peak, width, time, plane):
    """At the centre of peak * exp(-r² / width²), or of such a band."""

    def kernel(root):
        return (1 + 4 * DIFFUSIVITY * root**2 / width**2) ** (-0.5 if plane else -1.0)

    edges = np.sqrt(time) * np.append(0, np.geomspace(1e-5, 1, 11))
    total = sum(quad(kernel, low, high)[0] for low, high in pairwise(edges))
    return 2 * peak * total / np.sqrt(np.pi * CONDUCTIVITY * CAPACITY)
