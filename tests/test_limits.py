"""Limit maps and the margins of a run, against the closed-form plate."""

from pathlib import Path

import numpy as np
import pytest
from helpers import (
    COOLED,
    DISC,
    FLUX,
    GLUED,
    JET,
    PLATE,
    REST,
    ROCK,
    ROLLERS,
    STEEL,
    STRENGTHS,
    document,
    saved,
    solved,
    warned,
)
from scipy.optimize import brentq

import fem
from fem.exact import plate_rise, plate_stress
from fem.limits.roots import next_runs, root_of

STRONG, STIFFNESS = ROCK | STRENGTHS, 8e-6 * 5e10 / 0.75


@pytest.mark.parametrize(("restraint", "thickness"), [("flat", 0.04), ("free", 0.004), ("free", 2e-4), ("fixed", 0.01)])
def test_the_map_of_a_plate_counts_limits_reached_earlier(restraint, thickness):
    times, depths = np.geomspace(5e-3, 1e3, 12), thickness * np.array([0.005, 0.05, 0.15])
    found = fem.find_limits(
        document(
            PLATE | {"restraint": restraint}, [FLUX], [(STRONG, thickness)], limits={"times": times, "depths": depths}
        )
    ).summary
    moments, plate = np.union1d(np.geomspace(1e-6, 1e3, 900), times), (1.0, thickness, 2.8, 2650 * 800)

    def expected(strength, responses):
        return strength / np.maximum(np.maximum.accumulate(responses)[np.searchsorted(moments, times)], 1e-30)

    melting = expected(1488 - REST, plate_rise(0, moments, *plate))
    across = thickness * np.union1d(np.linspace(0, 1, 200), np.geomspace(1e-4, 1, 200))[:, None]
    curves = [
        (found["melting"], melting),
        (found["tension"], expected(9e6, plate_stress(across, moments, *plate, STIFFNESS, restraint).max(axis=0))),
    ]
    curves += [
        (own, expected(1.7e8, -plate_stress(depth, moments, *plate, STIFFNESS, restraint)))
        for own, depth in zip(found["compression"], depths)
    ]
    for own, truth in curves:
        near = truth < 10 * melting
        assert np.array(own, float)[near] == pytest.approx(truth[near], rel=5e-3)
    assert restraint != "fixed" or found["tension"] == [None] * 12


def test_residual_stress_and_cooling_stay_while_the_heating_is_scaled():
    layers = [
        (STRONG, 0.001, {"stress_free_temperature": REST + 10}),
        (STEEL | STRENGTHS | {"tensile_strength": 5e8}, 0.004),
    ]
    case = document(
        DISC,
        [JET, COOLED | {"ambient": 280}],
        layers,
        [0.3],
        support=[ROLLERS, GLUED],
        limits={"times": [0.3], "depths": [2e-4]},
    )
    found = fem.find_limits(case).summary
    at_melting, at_spalling = (
        fem.solve(fem.load(case, {"heat.jet.peak": peak})) for peak in (found["melting"][0], found["compression"][0][0])
    )
    assert at_melting.sample("temperature", [0, 0]) == pytest.approx(1488, rel=1e-3)
    assert at_spalling.sample("principal_min", [0, -2e-4]) == pytest.approx(-1.7e8, rel=1e-3)


def test_heaters_on_a_slab_are_limited_in_watts():
    spots = [{"type": "heater", "power": 2, "diameter": 0.006, "at": [x, 0]} for x in (-0.02, 0.02)]
    found = fem.find_limits(
        document(
            {"shape": "slab", "size": [0.08, 0.04]},
            spots,
            [(STRONG, 0.02)],
            [0.01],
            1e-2,
            support=[GLUED],
            limits={"times": [0.01]},
        )
    ).summary
    assert found["load"]["unit"] == "W"
    assert found["melting"] == pytest.approx(
        [(1488 - REST) / plate_rise(0, 0.01, 1 / (np.pi * 0.003**2), 0.02, 2.8, 2650 * 800)], rel=1e-2
    )


@pytest.mark.parametrize("criteria", ["classical", "stress"])
def test_ten_nanoseconds_and_a_spall_temperature(criteria):
    limits = {"times": [1e-8, 1], "depths": [1e-4], "criteria": criteria, "spall_temperature": "500 degC"}
    study = fem.find_limits(document(PLATE, [FLUX], [(STRONG, 0.04)], limits=limits))
    per_flux = 2 * np.sqrt(np.array([1e-8, 1]) / (np.pi * 2.8 * 2650 * 800))
    assert study.summary["spall_by_temperature"] == pytest.approx(480 / per_flux, rel=1e-4)
    assert study.summary["compression"][0][0] is None
    assert warned(study, "Fourier") and warned(study, "conservative")


def test_refusals_give_the_reason(command):
    missing = command("limits", saved(document(layers=[(ROCK, 0.01)])))
    assert missing.status == 2 and "material.m0" in missing.err and "tensile_strength" in missing.err
    classical = command("limits", saved(document(layers=[(STRONG, 0.01)] * 2, limits={"criteria": "classical"})))
    assert classical.status == 2 and "one plate" in classical.err


def test_the_command_writes_maps_tables_and_a_report(command):
    found = command("limits", "limits-granite", "--json", "--out", "map").json
    assert found["least_specific_energy"]["value"] == min(
        q for row, ok in zip(found["specific_energy"], found["spalls"]) for q, own in zip(row, ok) if own
    )
    assert found["specific_energy"][2][5] == pytest.approx(
        found["compression"][2][5] * found["times"][5] / found["depths"][2]
    )
    assert {"limits.csv", "compression.csv", "stress-diagrams.csv", "report.html"} <= {
        path.name for path in Path("map").iterdir()
    }


@pytest.mark.parametrize("times", [[0.3, 10], [200]])
def test_a_run_finds_its_first_limit_between_and_long_before_the_frames(times):
    result = solved(PLATE | {"restraint": "fixed"}, [FLUX | {"value": 5e5}], [(STRONG, 0.04)], times)
    first, melting = result.summary["first_limit"], result.summary["margins"]["layer0"]["melting"]["reached"]
    expected = brentq(lambda time: STIFFNESS * plate_rise(0, time, 5e5, 0.04, 2.8, 2650 * 800) - 1.7e8, 1e-3, 10)
    assert (first["limit"], first["at"], first["time"]) == ("compression", [0], pytest.approx(expected, rel=3e-3))
    assert abs(first["time"] - expected) <= first["time_error"] + 1e-9
    assert (
        (melting is not None)
        == (times[-1] > 30)
        == result.summary["outside_model"][-1]
        == warned(result, "outside the model")
    )


def test_a_pulse_that_melts_between_two_cool_frames_is_caught():
    pulse = FLUX | {"value": 4e7, "history": [[0, 0], [1, 0], [1, 1], [1.01, 1], [1.01, 0]]}
    result = solved(PLATE, [pulse], [(STRONG, 0.01)], [0.5, 5])
    assert result.summary["peaks"]["temperature"]["value"] < 400
    melting = result.summary["margins"]["layer0"]["melting"]
    assert melting["utilisation"] == pytest.approx(
        plate_rise(0, 0.01, 4e7, 0.01, 2.8, 2650 * 800) / (1488 - REST), rel=3e-3
    )
    assert melting["reached"]["time"] == pytest.approx(1 + 0.01 / melting["utilisation"] ** 2, abs=1e-4)
    assert warned(result, "The frames miss a peak")


def test_a_peak_of_pressure_between_the_frames():
    pressure = [{"value": {"formula": "3e8*sin(pi*t/5)^2"}}]
    result = solved(
        PLATE, [], [(STRONG, 0.01)], [5, 10], pressure=pressure, support=[{"on": "bottom", "type": "roller"}]
    )
    assert result.summary["margins"]["layer0"]["compression"]["utilisation"] == pytest.approx(3 / 1.7, rel=1e-4)


def test_specific_energy_counts_only_the_time_that_the_load_is_on():
    late = FLUX | {"history": [[2, 0], [2, 1]]}
    cases = (
        document(PLATE, [heat], [(STRONG, 0.04)], limits={"times": [time], "depths": [1e-4]})
        for heat, time in ((FLUX, 0.01), (late, 2.01))
    )
    at_once, delayed = (fem.find_limits(case).summary["specific_energy"][0][0] for case in cases)
    assert delayed == pytest.approx(at_once, rel=1e-3)


def test_the_map_of_a_steady_case_ends_on_the_steady_limit():
    found = fem.find_limits(document(PLATE, [FLUX, COOLED | {"coefficient": 5}], [(STRONG, 0.01)], [])).summary
    assert found["melting"][-1] == pytest.approx((1488 - REST) / (0.01 / 2.8 + 0.2), rel=1e-4)


@pytest.mark.parametrize("seed", range(40))
def test_an_interpolated_limit_lies_within_its_doubt_wherever_the_corner_is(seed):
    corner, root, before, after, bend = np.random.default_rng(seed).uniform(
        [-1, -0.3, 0.4, 0.4, -0.1], [1, 0.3, 2, 2, 0.1]
    )

    def logarithm(load):
        return before * load + (after - before) * np.maximum(load - corner, 0) + bend * load**2

    loads = np.linspace(-1.4, 1.4, 10)
    found, doubt, _, _ = root_of(np.exp(loads), np.exp(logarithm(loads) - logarithm(root)), 0 * loads)
    assert abs(found / np.exp(root) - 1) <= doubt + 1e-5


def test_a_smooth_curve_settles_a_limit_with_few_loads():
    loads = 1.25 ** np.arange(-3.6, 4)
    found, doubt, _, _ = root_of(loads, 2 * loads / (1 + loads), 0 * loads)
    assert abs(found - 1) <= doubt < 1e-4


def test_no_load_is_tried_twice_and_a_twin_does_no_harm():
    loads = np.array([1.0, 2, 4, 8, 8, 16, 32, 64])
    assert root_of(loads, loads / 10, 0 * loads)[0] == pytest.approx(10)
    roots = np.array([[[11.0, 0.6, 0.1, 3.0], [3.0, 0.5, 0.1, 3.0]]])  # the first may lie in the second's gap
    ((_, count, _),) = next_runs(np.unique(loads), np.ones((7, 1, 2)), roots, roots[..., 1], roots[..., 3])
    assert count == 2


def test_a_plateau_that_may_reach_the_limit_is_searched():
    loads, values = np.array([1, 2.5, 6.25, 6.4, 7.5]), np.array([0.07, 0.67, 0.98, 1.03, 1.04])
    assert 2.5 < root_of(loads, values, 0.05 * values)[3] < 6.25


def test_a_limit_that_is_reached_early_stays_reached_far_past_the_later_melting_load():
    """The stress of the first 0.5 s is the same however long the heating lasts."""
    glowing = {"type": "radiation", "on": "bottom", "ambient": REST, "emissivity": 1e-6}
    case = document(PLATE, [FLUX, glowing], [(STRONG | {"compressive_strength": 5e8}, 0.004)], [5000])
    found = fem.find_limits(case | {"limits": {"times": [0.5, 5000], "depths": [1e-5]}}).summary
    (early, late), melting = found["compression"][0], found["melting"][1]
    assert early > 30 * melting
    assert late <= 1.01 * early
