"""Melting, removal, Weibull's onset and waves of heat, against closed forms and balances."""

import meshio
import numpy as np
import pytest
from helpers import COOLED, FLUX, PLATE, REST, ROCK, ROOT, STEEL, assert_close, document, solved, warned
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import erf, erfc, i0e

import fem

CAPACITY = ROCK["density"] * ROCK["specific_heat"]
DIFFUSIVITY = ROCK["conductivity"] / CAPACITY
BIAXIAL = ROCK["youngs_modulus"] * ROCK["expansion"] / (1 - ROCK["poisson_ratio"])
MELTS = ROCK | {"melting_point": REST + 1000, "latent_heat": 4e5}
LATENT, FIXED = {"physics": {"latent_heat": True}}, PLATE | {"restraint": "fixed"}
STRONG = FLUX | {"value": 2e6}
WEIBULL = ROCK | {"weibull": {"modulus": 20, "scale": 7e7, "aspect": 10}}


def removal(rise=500.0, heat=0.0):
    return {"removal": {"temperature": rise if rise == "weibull" else REST + rise, "heat": heat}}


def assert_within(result, quantity, points, expected):
    assert (np.abs(result.sample(quantity, points) - expected) <= result.error(quantity, points)).all()


def assert_closes(summary):
    assert (
        summary["accuracy"]["met"] and max(map(abs, summary["energy"]["imbalance"])) < summary["accuracy"]["tolerance"]
    )


def test_neumanns_front_leaves_a_melt_without_shear():
    held, times = {"type": "temperature", "value": REST + 1500}, np.array([1.0, 4.0])
    result = solved(
        FIXED,
        [held],
        [(MELTS, 0.03)],
        times,
        pressure=[{"value": 1e6}],
        support=[{"on": "bottom", "type": "fixed"}],
        **LATENT,
    )
    root = brentq(lambda x: np.exp(-x * x) * (500 / erf(x) - 1000 / erfc(x)) - x * np.pi**0.5 * 4e5 / 800, 0.01, 2)
    depths, melt = np.linspace(0, 0.006, 700), result.summary["melt"]
    scaled = depths / 2 / np.sqrt(DIFFUSIVITY * times[:, None])
    rises = np.where(scaled < root, 1500 - 500 * erf(scaled) / erf(root), 1000 * erfc(scaled) / erfc(root))
    assert_within(result, "temperature", -depths, REST + rises)
    assert_within(result, "stress_xx", -depths, np.where(scaled < root, -1e6, -BIAXIAL * rises - 1e6 / 3))
    assert (np.abs(melt["depth"] - 2 * root * np.sqrt(DIFFUSIVITY * times)) <= melt["depth_error"]).all()
    assert result.sample("liquid_fraction", [-1e-4, -0.005]).tolist() == [[1, 0], [1, 0]]
    assert_closes(result.summary)


@pytest.mark.parametrize("span", [0.0, 200.0])
def test_an_evenly_heated_plate_melts_and_freezes_by_its_enthalpy(span):
    source = {"type": "source", "value": 1e3 * CAPACITY, "history": [[0, 1], [2, 1], [2, -1]]}
    times = np.array([1.25, 2.0, 2.9, 3.5])
    result = solved(PLATE, [source], [(MELTS | {"melting_range": span}, 0.001)], times, **LATENT)
    stored, corners = 1e3 * np.minimum(times, 4 - times), [0, 1000, 1500 + span, 2500 + span]
    assert_within(
        result, "temperature", [-5e-4], REST + np.interp(stored, corners, [0, 1000, 1000 + span, 2000 + span])[:, None]
    )
    assert_close(result.sample("liquid_fraction", [-5e-4])[:, 0], np.interp(stored, corners, [0, 0, 1, 1]), 2e-3)
    frozen = result.summary["melt"]["frozen"]
    assert abs(frozen["time"] - 3) <= frozen["time_error"] < 0.1
    assert result.summary["outside_model"] == [False, False, True, True] and warned(result, "freezes again")


def test_a_wide_disc_melts_as_a_plate_does():
    keys = {"heat": [STRONG], "layers": [(MELTS, 0.01)], "times": [3.0]} | LATENT
    disc = solved({"shape": "disc", "radius": 0.003}, support=[{"on": "side", "type": "roller"}], **keys)
    own, plate = disc.summary["melt"], solved(FIXED, **keys).summary["melt"]
    assert abs(own["depth"][0] - plate["depth"][0]) <= own["depth_error"][0] < 0.1 * plate["depth"][0]
    assert own["width"][0] == pytest.approx(0.006) and own["volume"][0] == pytest.approx(
        np.pi * 9e-6 * plate["depth"][0], rel=0.02
    )
    assert disc.sample("von_mises", [0.001, 0])[0, 0] < 1e-3 * BIAXIAL * 1000
    assert_closes(disc.summary)


@pytest.mark.parametrize("heat", [0.0, 3e5])
def test_steady_recession_has_landaus_speed_and_profile(heat):
    result = solved(FIXED, [STRONG], [(ROCK, 0.1)], [20.0], **removal(heat=heat))
    own, speed = result.summary["removal"], 2e6 / (CAPACITY * 500 + ROCK["density"] * heat)
    depth = speed * 20 - ROCK["conductivity"] * 500 / 2e6
    assert (
        abs(own["depth"][0] - depth) <= own["depth_error"][0] and abs(own["speed"][0] - speed) <= own["speed_error"][0]
    )
    assert (
        abs(own["onset"]["time"] - np.pi * ROCK["conductivity"] * CAPACITY * (500 / 4e6) ** 2)
        <= own["onset"]["time_error"]
    )
    under = np.linspace(1e-5, 0.004, 50)
    rises = 500 * np.exp(-under * speed / DIFFUSIVITY)
    assert_within(result, "temperature", -depth - under, REST + rises)
    assert_within(result, "stress_xx", -depth - under, -BIAXIAL * rises)
    assert_within(result, "heat_flux_z", -depth - under, -CAPACITY * speed * rises)
    hottest = result.summary["extremes"]["temperature"]
    assert abs(hottest["value"] - REST - 500) <= hottest["error"] and np.isnan(
        result.sample("temperature", [-0.9 * depth])
    )
    assert_closes(result.summary)


def test_a_melt_under_a_face_that_recedes():
    """In steady recession the flux falls as that of all the heat that the material has still to take up."""
    result = solved(PLATE, [FLUX | {"value": 5e6}], [(MELTS, 0.05)], [12.0], **removal(1500, 1e6), **LATENT)
    speed = 5e6 / (CAPACITY * 1500 + ROCK["density"] * 1.4e6)
    melt = DIFFUSIVITY / speed * np.log((1500 + 500) / (1000 + 500))
    assert result.summary["removal"]["speed"][0] == pytest.approx(speed, rel=5e-3)
    assert result.summary["melt"]["depth"][0] == pytest.approx(melt, rel=5e-3)
    assert_closes(result.summary)


def test_an_insulated_plate_burns_through_when_it_has_had_its_heat():
    layers, probe = [(ROCK, 0.001, {"contact_resistance": 1e-4}), (STEEL, 0.002)], [{"name": "p", "at": [-0.0015]}]
    result = solved(PLATE, [STRONG], layers, [0.1, 4.0, 9.0], probe=probe, **removal(heat=2e5))
    needed = sum(own["density"] * (own["specific_heat"] * 500 + 2e5) * size for own, size, *_ in layers)
    summary, through = result.summary, result.summary["removal"]["burn_through"]
    assert abs(through["time"] - needed / 2e6) <= through["time_error"] < 0.01 and summary["recession"][2] == 0.003
    assert [own is None for own in summary["probes"]["p"]["temperature"]] == [False, True, True]
    assert summary["energy"]["removed"][2] == pytest.approx(needed, rel=1e-3) and not summary["partial"]
    assert_closes(summary)
    again = fem.open_result(result.write("out"))
    assert np.array_equal(again.sample("stress_xx", [-0.0029]), result.sample("stress_xx", [-0.0029]), equal_nan=True)
    assert meshio.read("out/fields/frame-0002.vtu").points[:, 2].max() == pytest.approx(-summary["recession"][1])


def test_what_is_left_of_a_cooled_plate_is_as_thick_as_conducts_the_flux():
    summary = solved(PLATE, [FLUX | {"value": 1e6}, COOLED], [(ROCK, 0.003)], [60.0], **removal()).summary
    assert abs(summary["recession"][0] - 0.003 + 2.8 * (500 / 1e6 - 1e-4)) <= summary["recession_error"][0] < 1e-5


def test_a_crater_under_a_wide_jet_has_the_plates_depth():
    keys = {"layers": [(ROCK, 0.02)], "times": [1.5]} | removal(heat=1e5)
    result = solved({"shape": "disc", "radius": 0.3}, [{"type": "jet", "peak": 2e6, "decay": 100}], **keys)
    depth, own = solved(PLATE, [STRONG], **keys).summary["recession"][0], result.summary["removal"]
    assert abs(own["depth"][0] - depth) <= own["depth_error"][0] < 0.01 * depth
    points = result.to_meshio().points
    assert points[points[:, 0] == 0, 2].max() == pytest.approx(-depth, rel=0.01) and points[
        :, 2
    ].max() == pytest.approx(0, abs=1e-5)
    assert_closes(result.summary)


def weibull_rise(flux):
    return (2 * np.log(2) / np.pi / 100 * (20 * flux / 2.8) ** 3 * (7e7 / BIAXIAL) ** 20) ** (1 / 23)


def test_weibulls_onset_follows_the_flux_and_spares_the_steel():
    halved = STRONG | {"history": [[0, 1], [3, 1], [3, 0.5]]}
    own = solved(PLATE, [halved], [(WEIBULL, 0.02), (STEEL, 0.01)], [2.9, 12.0, 40.0], **removal("weibull")).summary[
        "removal"
    ]
    rises = weibull_rise(np.array([2e6, 1e6]))
    assert_close(np.array(own["temperature"][:2]) - REST, rises, 1e-4)
    assert_close(own["speed"][:2], [2e6, 1e6] / rises / CAPACITY, 5e-3)
    assert own["flake_thickness"][0] == pytest.approx(2.9 * DIFFUSIVITY / 20 / own["speed"][0], rel=5e-3)
    assert own["depth"][2] <= 0.02 and own["burn_through"] is None


@pytest.mark.parametrize("heat", [[STRONG], [STRONG, COOLED]])
def test_weibulls_onset_on_the_limit_map(heat):
    found = fem.find_limits(document(PLATE, heat, [(WEIBULL, 0.03)], [1.0], limits={"times": [0.1, 1.0]})).summary
    for time, load, error in zip(found["times"], found["weibull"]["load"], found["weibull"]["load_error"]):
        expected = brentq(lambda q, t=time: 2 * q * np.sqrt(t / np.pi / 2.8 / CAPACITY) - weibull_rise(q), 1e3, 1e9)
        assert abs(load - expected) <= error < 0.01 * load


def wave(depth, time):
    """Under a step of flux, in units of √(diffusivity τ), τ, and q √(diffusivity τ) / k."""

    def front(age):
        root = np.sqrt(max(age**2 - depth**2, 0)) / 2
        return np.exp(root - age / 2) * i0e(root)

    return front(time) + quad(front, depth, time)[0] if time > depth else 0.0


def test_a_wave_is_reflected_at_an_insulated_face():
    length = np.sqrt(DIFFUSIVITY * 1e-4)
    layers = [(ROCK | {"relaxation_time": 1e-4}, own * length) for own in (0.7, 1.3)]
    result, depths = solved(PLATE, [STRONG], layers, [1e-4, 3e-4]), np.linspace(0, 2, 203)
    rises = (
        np.array([[wave(own, time) + wave(4 - own, time) for own in depths] for time in (1, 3)]) * 2e6 * length / 2.8
    )
    assert_within(result, "temperature", -depths * length, REST + rises)
    assert np.median(result.error("temperature", -depths * length)) < 1e-3 * rises.max()
    assert_close(result.sample("heat_flux_z", [0, -2 * length]), [[-2e6, 0]] * 2, 2e-3)
    assert warned(result, "front of the wave")
    assert_closes(result.summary)


def test_a_short_relaxation_time_changes_nothing():
    lagging, plain = (solved(layers=[(ROCK | own, 0.002)]) for own in ({"relaxation_time": 1e-10}, {}))
    assert_within(lagging, "temperature", [0, -0.001], plain.sample("temperature", [0, -0.001]))


def test_a_result_folder_of_format_3_still_opens():
    result = fem.open_result(ROOT / "tests/format-3")
    speed = 2e6 / CAPACITY / 500
    depth = speed * 20 - 2.8 * 500 / 2e6
    assert_close(result.sample("temperature", [-depth - DIFFUSIVITY / speed]) - REST, 500 / np.e, 1e-3)
    assert np.isnan(result.sample("temperature", [-0.01]))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"body": {"shape": "strip", "width": 0.1}} | removal(), "does not take removal"),
        ({"body": {"shape": "slab", "size": [0.1, 0.1]}} | LATENT, "does not take latent heat"),
        ({"heat": [{"type": "temperature", "value": 900}]} | removal(), "held top face"),
        (removal(-50), "but the body starts at"),
        (removal("weibull"), "weibull: is missing"),
        (removal(1000) | LATENT, "is the melting point"),
    ],
)
def test_what_has_no_answer_is_refused(changes, words):
    with pytest.raises(fem.InputError, match=words):
        fem.load(document(layers=[(MELTS, 0.01)]) | changes)


@pytest.mark.parametrize("top", [1000.5, 1200.0, 1500.0, 5000.0])
def test_a_steady_melt_ends_where_the_straight_line_says(top):
    faces = [{"type": "temperature", "value": REST + top}, {"type": "temperature", "value": REST, "on": "bottom"}]
    melt = solved(PLATE, faces, [(MELTS, 0.01)], [], **LATENT).summary["melt"]
    assert abs(melt["depth"][0] - 0.01 * (1 - 1000 / top)) <= melt["depth_error"][0] < 2e-5


def test_a_face_held_just_below_the_melting_point_melts_nothing():
    held = {"type": "temperature", "value": REST + 999.9}
    summary = solved(PLATE, [held], [(MELTS, 1e-3)], [100.0], **LATENT).summary
    assert summary["melt"]["depth"][0] < 1e-6
    assert_close(summary["energy"]["stored"], CAPACITY * 999.9e-3, 1e-3)


def test_freezing_begins_when_the_melt_is_largest():
    source = {"type": "source", "value": 1e8, "history": [[0, 1], [28, 1], [28, -1]]}
    summary = solved(PLATE, [source], [(MELTS | {"melting_range": 100.0}, 0.01)], [28.0, 40.0], **LATENT).summary
    assert summary["melt"]["freezes"] == pytest.approx(28.0) and summary["outside_model"] == [False, True]


@pytest.mark.slow
def test_a_pulse_between_two_fronts_is_no_ripple():
    lagging = ROCK | {"relaxation_time": 100.0}
    speed, pulse = (DIFFUSIVITY / 100) ** 0.5, FLUX | {"value": 1e5, "history": [[0, 1], [2, 1], [2, 0]]}
    summary = solved(PLATE, [pulse], [(lagging, 10 * speed)], [15.0], accuracy={"tolerance": 0.02}).summary
    assert_close(summary["extremes"]["temperature"]["value"] - REST, 2e5 / CAPACITY / speed * np.exp(-0.05), 0.12)


def test_fronts_that_fill_the_plate_are_warned_of():
    """After 600 crossings the plate has its mean rise, but for one jump."""
    lagging, thickness = ROCK | {"relaxation_time": 100.0}, 0.01 * (DIFFUSIVITY / 100) ** 0.5
    result = solved(PLATE, [FLUX | {"value": 1e3}], [(lagging, thickness)], [6.0], accuracy={"tolerance": 0.03})
    assert warned(result, "holds nowhere")
    assert_within(result, "temperature", [0.0], REST + 6e3 / CAPACITY / thickness)
