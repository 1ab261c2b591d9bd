"""Seeded cases that are made to slip between samples, against closed forms. Of all the values that a test checks, 99 %
must lie within their stated error, and none beyond three times that."""

import os

import numpy as np
import pytest
from awkward import (
    CONDUCTIVITY,
    DIFFUSIVITY,
    STIFFNESS,
    HalfSpace,
    gaussian_rise,
    hottest_of_spots,
    pulse_train,
    random_history,
    spot_rise,
)
from helpers import DISC, FLUX, GLUED, PLATE, REST, ROCK, ROOT, document

import fem

HELD = PLATE | {"restraint": "fixed"}
ROUNDS = int(os.environ.get("COATFEM_ROUNDS", "1"))  # more seeds, for a longer trial


class Ledger:
    def __init__(self):
        self.ratios = {}

    def add(self, name, value, error, truth, size):
        """The reference is good to 1e-9 of `size`."""
        self.ratios[name] = abs(value - truth) / (error + 1e-9 * size)

    def check(self):
        outside = {name: round(ratio, 2) for name, ratio in self.ratios.items() if not ratio <= 1}
        assert len(outside) <= 0.01 * len(self.ratios) and max(self.ratios.values()) <= 3, outside


def deep_enough(end):
    return 14 * np.sqrt(DIFFUSIVITY * end)


@pytest.mark.parametrize("kind", ["formula", pytest.param("table", marks=pytest.mark.slow), "random", "stepped"])
def test_histories_on_a_half_space(kind):
    ledger = Ledger()
    for seed in range(ROUNDS * {"random": 12, "stepped": 3}.get(kind, 2)):
        random = np.random.default_rng([seed, len(kind)])
        history, points, end = (
            pulse_train(random, kind == "formula") if kind in ("formula", "table") else random_history(random)
        )
        exact, used = HalfSpace(points), random.uniform(0.7, 1.5)
        flux = 1000 * used / exact.highest(end)
        limits = {"melting_point": REST + 1000, "compressive_strength": 1500 * STIFFNESS}
        # A table of one value changes nothing, but has the case solved by time steps.
        table = {"conductivity": {"temperature": [1, 9000], "value": [CONDUCTIVITY] * 2}} if kind == "stepped" else {}
        times, depth = end * np.array([0.37, 1]), np.sqrt(DIFFUSIVITY * end) * 10 ** random.uniform(-2.5, -0.5)
        case = document(
            HELD,
            [FLUX | {"value": flux, "history": history}],
            [(ROCK | limits | table, deep_enough(end))],
            times,
            limits={"times": times, "depths": [depth]},
        )
        result = fem.solve(case)
        summary, melting = result.summary, result.summary["margins"]["layer0"]["melting"]
        assert summary["accuracy"]["met"]
        for frame, time in enumerate(times):
            for own in 0, depth:
                found = (method("temperature", -own)[frame, 0] for method in (result.sample, result.error))
                ledger.add((seed, "probe", time, own), *found, REST + flux * exact.rise(time, own), 1000)
        for name, truth in ("temperature", REST + 1000 * used), ("principal_min", -1000 * used * STIFFNESS):
            found = summary["extremes"][name]
            ledger.add((seed, name), found["value"], found["error"], truth, abs(truth))
            assert found["error"] < 4e-3 * abs(truth)
        ledger.add((seed, "melting"), melting["utilisation"], melting["error"], used, 1)
        assert (summary["first_limit"] is not None) == summary["outside_model"][-1] == (used > 1)
        if used > 1:
            first = summary["first_limit"]
            ledger.add((seed, "onset"), first["time"], first["time_error"], exact.onset(end, 1000 / flux), end)
        if kind != "stepped":
            found = fem.find_limits(case).summary
            for frame, time in enumerate(times):
                for name, loads, errors, own, rise in (
                    ("melts", found["melting"], found["errors"]["melting"], 0, 1000),
                    ("spalls", found["compression"][0], found["errors"]["compression"][0], depth, 1500),
                ):
                    if (response := flux * exact.highest(time, own)) > 0.02 * flux * exact.highest(time) > 1e-6:
                        truth = flux * rise / response
                        ledger.add((seed, name, time), loads[frame], errors[frame], truth, truth)
    ledger.check()


@pytest.mark.slow
def test_a_dozen_unequal_heaters():
    ledger = Ledger()
    for seed in range(ROUNDS):
        random, time = np.random.default_rng(seed), 4.0
        places = np.stack(np.meshgrid([-0.03, -0.01, 0.01, 0.03], [-0.02, 0, 0.02]), axis=-1).reshape(-1, 2)
        diameters = random.choice([0.002, 0.004, 0.007], 12)
        spots = [
            {
                "type": "heater",
                "at": at.tolist(),
                "diameter": float(size),
                "power": float(size * random.uniform(800, 1000)),
            }
            for at, size in zip(places + random.uniform(-0.006, 0.006, (12, 2)), diameters)
        ]
        hottest = hottest_of_spots(spots, time)
        layers = [(ROCK | {"melting_point": REST + (hottest - REST) / 1.01}, deep_enough(time))]
        case = document({"shape": "slab", "size": [0.08, 0.06]}, spots, layers, [time], limits={"times": [time]})
        summary, found = fem.solve(case).summary, fem.find_limits(case).summary
        for kind in "peaks", "extremes":
            ledger.add(
                (seed, kind), summary[kind]["temperature"]["value"], summary[kind]["temperature"]["error"], hottest, 1e3
            )
        ledger.add(
            (seed, "limit"), found["melting"][0], found["errors"]["melting"][0], found["load"]["value"] / 1.01, 1
        )
        assert summary["first_limit"]["limit"] == "melting"
    ledger.check()


@pytest.mark.parametrize("shape", ["disc", "strip", "mesh"])
def test_a_spot_a_thousandth_of_the_body(shape):
    ledger = Ledger()
    for seed in range(ROUNDS):
        random = np.random.default_rng([seed, len(shape)])
        width, time, place = 2e-5 * random.uniform(1, 2), 10 ** random.uniform(-2, -0.5), random.uniform(-0.012, 0.012)
        place *= shape != "disc"
        # Over a background that is itself well resolved, so that losing the spot would look like convergence.
        formula = f"1e4 + 3e7*exp(-(({'r' if shape == 'disc' else 'x'} - {place!r})/{width!r})^2)"
        body = {"disc": DISC | {"radius": 0.02}, "strip": {"shape": "strip", "width": 0.04}}.get(shape)
        case = document(body, [FLUX | {"value": {"formula": formula}}], [(ROCK, 0.01)], [time], 1e-2, support=[GLUED])
        if shape == "mesh":
            file = str(ROOT / "tests/cases/numbers/rect.msh")
            case |= {"body": {"shape": "mesh", "file": file, "unit": "mm", "section": "plane-strain"}, "layer": []}
            case |= {"region": [{"name": "all", "material": "m0"}], "support": []}
            case["heat"][0]["on"] = "ymax"
        result = fem.solve(case)
        truth = REST + gaussian_rise(3e7, width, time, shape != "disc") + HalfSpace([(0, 1e4)]).rise(time)
        found = (method("temperature", [place, 0])[0, 0] for method in (result.sample, result.error))
        ledger.add((seed, "probe"), *found, truth, truth)
        hottest = result.summary["extremes"]["temperature"]
        ledger.add((seed, "hottest"), hottest["value"], hottest["error"], truth, truth)
        assert hottest["error"] < 0.02 * (truth - REST)
        area, spot = (np.pi * 0.02**2, np.pi * width**2) if shape == "disc" else (0.04, np.sqrt(np.pi) * width)
        for value in result.summary["energy"]["loads"]["flux"].values():
            assert value == pytest.approx([time * (1e4 * area + 3e7 * spot)], rel=1e-5)
    ledger.check()


def test_a_round_spot_typed_as_a_formula():
    radius, time = 1e-4, 0.05
    heat = FLUX | {"value": {"formula": f"1e7*step({radius} - r)"}}
    result = fem.solve(document(DISC, [heat], [(ROCK, 0.01)], [time], support=[GLUED]))
    distances = radius * np.array([0, 0.7, 1.5, 4])
    points, truth = np.outer(distances, [1, 0]), spot_rise(distances, radius, 1e7 * np.pi * radius**2, time)
    assert result.summary["accuracy"]["met"]
    assert (
        np.abs(result.sample("temperature", points)[0] - REST - truth) <= result.error("temperature", points)[0]
    ).all()
