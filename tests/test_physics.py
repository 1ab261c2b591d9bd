"""Closed forms and invariances of the linear solver."""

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
    assert_close,
    document,
    solved,
    warned,
)
from scipy.integrate import quad
from scipy.special import erfc

import fem
from fem.exact import plate_rise, plate_stress

WARM = [(ROCK, 0.01, {"stress_free_temperature": REST - 100})]
STRAIN, YOUNG, POISSON = 8e-4, 5e10, 0.25
GRANITE = (0.01, 2.8, 2650 * 800)


def test_exact_plate_is_the_published_series():
    zeta, n, fourier = (
        np.linspace(-1, 1, 11)[:, None, None],
        np.arange(1, 3000),
        np.array([1e-4, 0.004, 0.006, 0.09, 0.11, 3])[:, None],
    )
    waves = (
        (-1.0) ** n / n**2 * np.exp(-np.minimum(n**2 * np.pi**2 * fourier, 600)) * np.cos(n * np.pi * (zeta + 1) / 2)
    ).sum(axis=-1)
    series = 0.005 / 2.8 * (2 * fourier.T + (3 * zeta[..., 0] ** 2 + 6 * zeta[..., 0] - 1) / 12 - 4 / np.pi**2 * waves)
    assert_close(
        plate_rise(0.005 * (1 - zeta[..., 0]), fourier.T * 1e-4 * 2650 * 800 / 2.8, 1, *GRANITE), series, 1e-12
    )


@pytest.mark.parametrize("time", [1e-8, 0.3, 0.5, 1e3])
def test_exact_free_plate_carries_no_force_and_no_moment(time):
    for power in 0, 1:
        total = quad(
            lambda depth, power=power: plate_stress(depth, time, 1, *GRANITE, 1) * (100 * depth) ** power,
            0,
            0.01,
            points=np.geomspace(1e-8, 1e-3, 6),
            epsabs=0,
            epsrel=1e-3,
            full_output=1,
        )[0]
        assert abs(total) < 1e-7 * 0.01 * abs(plate_stress(0, time, 1, *GRANITE, 1)) * min(1, time**0.5)


@pytest.mark.parametrize(
    ("body", "point", "motion", "strain", "out_of_plane"),
    [
        (DISC, [0.05, -0.003], "displacement_r", STRAIN, 0),
        ({"shape": "strip", "width": 0.2}, [0.05, -0.003], "displacement_x", (1 + POISSON) * STRAIN, -YOUNG * STRAIN),
        ({"shape": "strip", "width": 0.2, "section": "plane-stress"}, [0.05, -0.003], "displacement_x", STRAIN, 0),
        ({"shape": "strip", "width": 0.2, "section": "generalized"}, [0.05, -0.003], "displacement_x", STRAIN, 0),
        ({"shape": "slab", "size": [0.2, 0.1]}, [0.05, 0.01, -0.003], "displacement_x", STRAIN, 0),
        ({"shape": "block", "size": [0.12, 0.03]}, [0.05, 0.01, -0.003], "displacement_x", STRAIN, 0),
        (
            {"shape": "tube", "bore": [[0.045, 0], [0.045, 0.02]], "ends": "plane"},
            [0.05, 0.01],
            "displacement_r",
            STRAIN,
            0,
        ),
    ],
)
def test_uniform_heating_of_a_free_body(body, point, motion, strain, out_of_plane):
    result = solved(body, [], WARM, [1])
    assert result.sample(motion, point) == pytest.approx(0.05 * strain, rel=1e-7)
    assert result.sample("von_mises", point) == pytest.approx(abs(out_of_plane), abs=1e-6 * YOUNG * STRAIN)
    assert result.summary["accuracy"]["met"]


def test_uniform_heating_of_a_clamped_body():
    result = solved(DISC, [], WARM, [1], support=[{"on": ["top", "bottom", "side"], "type": "fixed"}])
    assert_close(result.sample("stress_hoop", [[0, 0], [0.03, -0.004]]), -YOUNG * STRAIN / (1 - 2 * POISSON), 1e-9)


@pytest.mark.parametrize("ends", ["free", "plane"])
def test_lame_tube_under_pressure(ends):
    result = solved(
        {"shape": "tube", "bore": [[0.01, 0], [0.01, 0.03]], "ends": ends},
        [],
        [(STEEL, 0.01)],
        [1],
        pressure=[{"value": 3e6}],
    )
    assert_close(result.sample("stress_hoop", [[0.01, 0.01], [0.02, 0.02]]), [5e6, 2e6], 1e-3)
    assert_close(result.sample("displacement_z", [0.015, 0.03]), -0.29 * 2e6 / 1.95e11 * 0.015, 2e-3)


def test_pressure_on_a_supported_plate_and_on_a_loose_one():
    held = solved(PLATE, [], times=[1], pressure=[{"value": "2 MPa"}], support=[{"on": "bottom", "type": "roller"}])
    assert_close(held.sample("stress_zz", [0, -0.004]), -2e6, 1e-9)
    assert warned(solved(PLATE, [], times=[1], pressure=[{"value": "2 MPa"}]), "net force")


@pytest.mark.parametrize(
    "history",
    [
        [[0, 0], [1, 1], [1, 0.5], [3, 0.5], [4, 0]],
        {"formula": "t*step(1 - t) + 0.5*step(t - 1)*min(1, max(0, 4 - t))"},
    ],
)
def test_a_history_is_convolved(history):
    def exact(time):
        ramps = (0, 1, 1), (3, 4, -0.5)
        total = sum(
            slope * quad(lambda s: plate_rise(0, time - s, 2e5, *GRANITE), a, min(b, time))[0]
            for a, b, slope in ramps
            if time > a
        )
        return total - 0.5 * plate_rise(0, max(time - 1, 0), 2e5, *GRANITE)

    times = [0.5, 1, 1.001, 3.5, 9]
    result = solved(PLATE, [FLUX | {"history": history}], [(ROCK, 0.01)], times, 1e-4)
    assert_close(result.sample("temperature", 0)[:, 0] - REST, [exact(time) for time in times], 1e-4)


def test_400_cycles_of_pulsation_give_the_thermal_wave():
    times, omega = 2 - np.array([3, 2, 1, 0]) / 800, 400 * np.pi
    steady, pulsed = (
        solved(PLATE, [FLUX | extra], times=times, tolerance=1e-5).sample("temperature", 0)[:, 0]
        for extra in ({}, {"history": {"formula": "1 + 0.5*sin(2*pi*200*t)"}})
    )
    wave = 1e5 / np.sqrt(2.8 * 2650 * 800 * omega) * np.sin(omega * times - np.pi / 4)
    assert_close(pulsed - steady - (pulsed - steady).mean(), wave, 2e-3)


def test_a_held_face_a_source_and_their_energy():
    held = solved(PLATE, [{"type": "temperature", "value": REST + 100}], [(ROCK, 0.05)], [0.1, 10])
    spread = 2 * np.sqrt(2.8 / 2650 / 800 * held.times)
    assert_close(held.sample("temperature", -5e-4)[:, 0] - REST, 100 * erfc(5e-4 / spread), 1e-4)
    assert_close(held.summary["energy"]["in"], 100 * 2650 * 800 * spread / np.sqrt(np.pi), 1e-4)
    heated = solved(PLATE, [{"type": "source", "value": 1e7, "in": "layer0"}, COOLED], times=[])
    assert heated.sample("temperature", 0) == pytest.approx(REST + 2e4 * (1e-4 + 0.005 / 16 + 0.001 / 2.8))
    assert heated.summary["energy"]["out"] == pytest.approx([2e4])


@pytest.mark.parametrize("seed", range(3))
def test_splitting_a_layer_scaling_the_load_and_changing_units(seed):
    random = np.random.default_rng(seed)
    share, factor, points = (
        random.uniform(0.1, 0.9),
        random.uniform(0.2, 5),
        random.uniform([0, -0.007], [0.04, 0], (20, 2)),
    )
    plain = solved(DISC, [JET, COOLED], support=[ROLLERS])
    split = solved(
        DISC, [JET, COOLED], [(ROCK, 0.002 * share), (ROCK, 0.002 * (1 - share)), (STEEL, 0.005)], support=[ROLLERS]
    )
    scaled = solved(
        {"shape": "disc", "radius": "10 cm"},
        [JET | {"peak": f"{100 * factor} W/cm²"}, COOLED | {"ambient": "68 °F"}],
        support=[ROLLERS],
    )
    for quantity, rest in ("temperature", REST), ("displacement_z", 0), ("stress_hoop", 0):
        expected = plain.sample(quantity, points) - rest
        assert_close(split.sample(quantity, points) - rest, expected, 1e-3)
        assert_close(scaled.sample(quantity, points) - rest, factor * expected, 1e-6)


def heaters(places):
    kinds = (
        {"power": 2, "diameter": 0.006},
        {"power": 3, "diameter": 0.006},
        {"power": 1, "diameter": 0.004, "history": [[0, 0], [2, 1]]},
    )
    return [{"type": "heater", "at": list(place), **kind} for place, kind in zip(places, kinds)]


def vectors(result, points):
    motion = np.array([result.sample(f"displacement_{axis}", points) for axis in "xyz"])
    stress = np.array([[result.sample("stress_" + "".join(sorted(a + b)), points) for b in "xyz"] for a in "xyz"])
    return motion, stress


@pytest.mark.parametrize("seed", range(2))
def test_moving_and_turning_a_heater_pattern_turns_its_vectors_and_tensors(seed):
    random, body = np.random.default_rng(seed), {"shape": "slab", "size": [0.08, 0.08]}
    angle, shift = random.uniform(0, 6.28), np.append(random.uniform(-0.005, 0.005, 2), 0)
    turn = np.array([[np.cos(angle), -np.sin(angle), 0], [np.sin(angle), np.cos(angle), 0], [0, 0, 1]])
    places, points = (
        np.array([[-0.012, 0, 0], [0, 0.003, 0], [0.01, -0.008, 0]]),
        random.uniform([-0.02, -0.02, -0.007], [0.02, 0.02, 0], (30, 3)),
    )
    first = vectors(solved(body, heaters(places[:, :2]), support=[GLUED]), points)
    second = vectors(solved(body, heaters((places @ turn.T + shift)[:, :2]), support=[GLUED]), points @ turn.T + shift)
    assert_close(second[0], np.einsum("ab,bfp->afp", turn, first[0]), 1e-3)
    assert_close(second[1], np.einsum("ab,cd,bdfp->acfp", turn, turn, first[1]), 1e-3)


def test_a_slab_counts_uniform_loads_once_and_solves_each_kind_once():
    body, point, messages = {"shape": "slab", "size": [0.05, 0.05]}, [0.3, 0, 0], []
    spots = [{"type": "heater", "power": 1 + index, "diameter": 0.004, "at": [0.01 * index, 0]} for index in range(3)]
    result = fem.solve(
        document(body, [*spots, FLUX, COOLED], support=[GLUED], probe=[{"name": "far", "at": point}]),
        progress=messages.append,
    )
    plate = solved(PLATE | {"restraint": "fixed"}, [FLUX, COOLED], support=[GLUED])
    for quantity in "temperature", "displacement_z", "stress_xx":
        assert_close(result.sample(quantity, point), plate.sample(quantity, 0), 1e-4)
    assert len(messages) == len(set(messages))
    assert result.summary["energy"]["in"][-1] == pytest.approx(2 * (6 + 2e5 * 0.05**2), rel=1e-5)


@pytest.mark.parametrize("support", [[], [{"on": "bottom", "type": "roller"}]])
def test_a_free_slab_is_the_limit_of_a_large_disc(support):
    slab, disc = (
        solved({"shape": "slab", "size": [0.1, 0.1]}, [JET], support=support),
        solved({"shape": "disc", "radius": 2.0}, [JET], support=support),
    )
    radii = np.array([0, 0.02, 0.045])
    on_slab, on_disc = np.outer(radii, [1, 0, 0]), np.outer(radii, [1, 0])
    assert_close(np.diff(slab.sample("displacement_z", on_slab)), np.diff(disc.sample("displacement_z", on_disc)), 2e-3)
    assert_close(slab.sample("stress_yy", on_slab), disc.sample("stress_hoop", on_disc), 1e-3)


def test_a_plain_sum_says_that_it_ignores_neighbouring_holes():
    holes = [{"type": "heater", "power": 1, "diameter": 0.004, "depth": 0.001, "at": [x, 0]} for x in (0, 0.01)]
    result = solved(
        {"shape": "slab", "size": [0.04, 0.02], "superposition": True},
        holes,
        times=[5],
        tolerance=1e-2,
        support=[GLUED],
    )
    assert warned(result, "neighbouring holes")
    assert np.isnan(result.sample("temperature", [0.01, 0, 0], strict=False)).all()


@pytest.mark.parametrize("body", [DISC, {"shape": "strip", "width": 0.1}])
@pytest.mark.parametrize("depth", [0.001, 0.002, 0.004])
def test_a_hole_above_on_or_through_a_joint_gives_its_whole_power(body, depth):
    layers = [(ROCK, 0.002, {"contact_resistance": 1e-4}), (STEEL, 0.005)]
    summary = solved(
        body, [{"type": "heater", "power": 5, "diameter": 0.006, "depth": depth}], layers, [2], 1e-2, support=[GLUED]
    ).summary
    assert summary["energy"]["stored"] == pytest.approx([10], rel=1e-3)
    assert summary["accuracy"]["met"]


@pytest.mark.parametrize("power", [1e5, 1e6, 3e6, 7e6, 2e7])
def test_a_plate_that_warms_evenly_has_no_curvature_beyond_its_error(power):
    summary = solved(PLATE, [{"type": "source", "value": power}], [(STEEL, 0.002)], [1, 7, 50]).summary
    assert (np.abs(summary["curvature"]) <= summary["curvature_error"]).all()
    assert max(summary["curvature_error"]) < 1e-5
