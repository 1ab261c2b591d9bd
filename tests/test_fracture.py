"""Energy release rates against closed forms and published values."""

import numpy as np
import pytest
from helpers import COOLED, FLUX, GLUED, PLATE, REST, ROCK, STEEL, document, solved, warned
from scipy.optimize import brentq

import fem
from fem.limits.fracture.sizes import _largest

STRESS, FILM = 1e8, 1e-5
PLANE = ROCK["youngs_modulus"] / (1 - ROCK["poisson_ratio"] ** 2)
STRIP = {"shape": "strip", "width": 0.06}


def film(stress=STRESS, substrate=ROCK, material=ROCK, **keys):
    layers = [(material, FILM, {"intrinsic_stress": stress} | keys), (substrate, 300 * FILM)]
    return solved(PLATE | {"restraint": "fixed"}, [], layers, times=())


def with_dundurs(first, second):
    """A film and a substrate with these parameters."""
    ratio = brentq(lambda own: ((1 + first) * (1 - 2 * own) / (1 - own) - (1 - first) / 2) / 4 - second, -0.9, 0.499)
    modulus = PLANE * (1 - first) / (1 + first) * (1 - ratio**2)
    return ROCK | {"poisson_ratio": 1 / 3, "youngs_modulus": PLANE * 8 / 9}, ROCK | {
        "poisson_ratio": ratio,
        "youngs_modulus": modulus,
    }


def assert_within(own, key, expected, slack, frame=0):
    value, error = own[key][frame], own[f"{key}_error"][frame]
    assert abs(value - expected) <= error + slack and error < 0.03 * abs(expected), (value, error, expected)


@pytest.mark.parametrize(
    ("first", "second", "angle", "factor"),
    [(0, 0, 52.1, 1.258), (0.4, 0.1, 52.3, 1.809), (-0.6, -0.15, 54.5, 0.865), (0.6, 0, 59.9, 2.237)],
)
def test_a_film_peels_and_channels_as_suo_hutchinson_and_beuth_have_it(first, second, angle, factor):
    material, substrate = with_dundurs(first, second)
    summary, energy = film(material=material, substrate=substrate).summary, STRESS**2 * FILM / PLANE
    assert_within(summary["interfaces"]["layer0"], "energy_release_rate", energy / 2, 0)
    assert_within(summary["interfaces"]["layer0"], "mode_angle", angle, 0.1)
    assert_within(summary["channel"], "energy_release_rate", np.pi / 2 * factor * energy, 0.005 * factor * energy)


def bilayer(body, **tables):
    top = {"youngs_modulus": 5e10, "poisson_ratio": 0.25, "expansion": 8e-6}
    bottom = {"youngs_modulus": 1.2e11, "poisson_ratio": 0.34, "expansion": 17e-6}
    free = {"stress_free_temperature": REST - 100}
    return solved(body, [], [(top, 5e-4, free), (bottom, 2e-3, free)], times=(), **tables).summary


def test_an_edge_disbond_of_a_bilayer():
    own = bilayer(STRIP, defect=[{"type": "disbond", "below": "layer0", "at": [-0.03], "diameter": 0.06}])["defects"][
        "disbond"
    ]
    upper, lower = 5e10 / (1 - 0.25**2), 1.2e11 / (1 - 0.34**2)
    compliance = 1 / (upper * 5e-4) + 1 / (lower * 2e-3) + 3 * 2.5e-3**2 / (upper * 5e-4**3 + lower * 2e-3**3)
    assert_within(own, "energy_release_rate", (100 * (1.34 * 17e-6 - 1.25 * 8e-6)) ** 2 / 2 / compliance, 0)
    assert_within(own, "mode_angle", 58.7, 0.1)
    assert own["k_i"] == own["k_ii"] == [None]


def test_a_long_disbond_in_a_long_body_releases_what_the_plate_does():
    """The body is so thick that the strain along the front hardly changes."""
    layers = [(ROCK, 2e-4, {"intrinsic_stress": STRESS}), (STEEL | {"youngs_modulus": 2e12}, 8e-3)]
    gap = {"type": "disbond", "below": "layer0", "at": [-0.03], "diameter": 0.06}
    strip = solved(STRIP | {"section": "generalized"}, [], layers, times=(), defect=[gap]).summary["defects"]["disbond"]
    plate = solved(PLATE, [], layers, times=()).summary["interfaces"]["layer0"]
    assert_within(strip, "energy_release_rate", plate["energy_release_rate"][0], 0.005)
    assert_within(strip, "mode_angle", plate["mode_angle"][0], plate["mode_angle_error"][0])


@pytest.mark.parametrize(
    "body",
    [{"shape": "disc", "radius": 0.03}, pytest.param({"shape": "block", "size": [0.06, 0.06]}, marks=pytest.mark.slow)],
)
def test_the_insulated_penny_crack(body):
    heat = [FLUX | {"value": 1e4}, {"type": "temperature", "on": "bottom", "value": REST}]
    gap = {"type": "disbond", "below": "layer0", "diameter": 0.004}
    own = solved(
        body, heat, [(ROCK, 0.02), (ROCK, 0.02)], times=(), defect=[gap], accuracy={"size_limit": 80_000}
    ).summary["defects"]["disbond"]
    sliding = 5e10 * 8e-6 * 1e4 / 2.8 * 0.002**1.5 / 0.75 / (3 * np.sqrt(np.pi))
    assert abs(abs(own["k_ii"][0]) - sliding) < own["k_error"][0] + 1e-3 * sliding and own["k_error"][0] < 0.1 * sliding
    assert abs(own["k_i"][0]) < own["k_error"][0] + 1e-3 * sliding


@pytest.mark.parametrize("section", ["plane-strain", "plane-stress"])
@pytest.mark.parametrize("sign", [1, -1])
def test_an_edge_crack_in_a_half_space(section, sign):
    layers = [(ROCK | {"fracture_toughness": "2 MPa m^0.5"}, 0.03, {"intrinsic_stress": sign * STRESS})]
    holds = [{"on": ["side", "bottom"], "type": "roller"}]
    crack = {"type": "crack", "at": [0.001], "depth": 3e-4}
    result = solved(STRIP | {"section": section}, [], layers, times=(), support=holds, defect=[crack])
    own, held = result.summary["defects"]["crack"], STRESS * (0.75 if section == "plane-stress" else 1)
    expected = sign * 1.1215 * held * np.sqrt(np.pi * 3e-4)
    assert abs(own["k_i"][0] - expected) < own["k_error"][0] + 1e-3 * abs(expected) and own["k_error"][0] < 0.02 * abs(
        expected
    )
    used = result.summary["margins"]["layer0"]["cracking"]["utilisation"]
    assert used == pytest.approx(max(expected / 2e6, 0) ** 2, rel=5e-3, abs=1e-4)
    assert warned(result, "overlap") == (sign < 0)
    opening = np.diff(result.sample("displacement_x", [[0.001 - 1e-7, 0], [0.001 + 1e-7, 0]])[0])[0]
    assert opening == pytest.approx(
        sign * 5.816 * held * 3e-4 / (5e10 if section == "plane-stress" else PLANE), rel=5e-3
    )


def test_sizes_that_buckle_and_that_stay_on():
    energy = (10 * STRESS) ** 2 * FILM / PLANE / 2
    result = film(-10 * STRESS, toughness=1.25 * energy)
    own = result.summary["interfaces"]["layer0"]
    assert own["buckling_diameter"]["value"] == pytest.approx(2 * FILM * np.sqrt(1.2235 * PLANE / 1e9), rel=1e-3)
    assert own["buckling_width"]["value"] == pytest.approx(2 * FILM * np.pi * np.sqrt(PLANE / 12e9), rel=1e-3)
    # (1 - 1/S)(1 + 3/S) is 1.25 at S = 2.
    assert own["harmless_disbond"]["value"] == pytest.approx(own["buckling_width"]["value"] * np.sqrt(2), rel=1e-3)
    assert own["thickest"]["value"] == pytest.approx(1.25 * FILM, rel=5e-3)
    assert result.summary["margins"]["layer0"]["peeling"]["utilisation"] == pytest.approx(0.8, rel=1e-3)
    assert warned(result, "pressed shut") and result.summary["channel"]["energy_release_rate"] == [0]


def pulsed(times, **tables):
    heat = [FLUX | {"value": 5e6, "history": [[0, 0], [0.3, 0], [0.3, 1], [0.33, 1], [0.33, 0]]}, COOLED]
    return document(
        PLATE, heat, [(ROCK, 3e-4, {"toughness": 20} | tables.pop("keys", {})), (STEEL, 3e-3)], times, **tables
    )


def test_a_pulse_between_the_frames_peels():
    summary = fem.solve(pulsed([20.0])).summary
    times = np.linspace(0.301, 0.36, 60)
    dense = np.array(fem.solve(pulsed(times)).summary["interfaces"]["layer0"]["energy_release_rate"])
    own, first = summary["interfaces"]["layer0"]["largest"], summary["first_limit"]
    assert abs(own["value"] - dense.max()) <= own["error"] + 1e-3 * dense.max() and own["error"] < 0.01 * dense.max()
    rising = slice(dense.argmax())
    assert first["limit"] == "peeling" and first["time"] == pytest.approx(
        np.interp(20, dense[rising], times[rising]), abs=1e-4
    )


@pytest.mark.parametrize("keys", [{}, {"intrinsic_stress": 3e7}])
def test_the_load_on_the_map_just_peels(keys):
    summary = fem.find_limits(pulsed([1.0], keys=keys, limits={"times": [0.31, 1.0]})).summary
    for time, load in zip(summary["times"], summary["peeling"]):
        case = fem.load(pulsed([time], keys=keys), {"heat.flux.value": load})
        assert fem.solve(case).summary["margins"]["layer0"]["peeling"]["utilisation"] == pytest.approx(1, abs=0.015)


def test_a_disbond_of_the_harmless_size_just_holds():
    def case(diameter):
        gap = {"type": "disbond", "below": "layer0", "diameter": diameter}
        layers = [(ROCK, 5e-4, {"toughness": 10}), (STEEL, 3e-3)]
        return solved({"shape": "disc", "radius": 0.02}, [FLUX, COOLED], layers, (), 1e-2, defect=[gap]).summary

    size = case(0.002)["defects"]["disbond"]["harmless_diameter"]
    assert case(size["value"])["margins"]["layer0"]["peeling"]["utilisation"] == pytest.approx(1, abs=0.03)


def test_cracks_that_have_no_rate_say_why():
    result = solved(STRIP, times=[1.0], tolerance=0.03, defect=[{"type": "crack", "depth": 0.002}], support=[GLUED])
    assert result.summary["defects"]["crack"]["energy_release_rate"] == [None] and warned(
        result, "ends on an interface"
    )


@pytest.mark.parametrize(
    ("body", "crack", "words"),
    [
        ({"shape": "block", "size": [0.1, 0.1]}, {}, "does not take a crack"),
        ({"shape": "disc", "radius": 0.1}, {}, "is a ring"),
        (STRIP, {"at": [0.03]}, "off the face"),
        (STRIP, {"depth": 0.007}, "above the bottom"),
    ],
)
def test_a_misplaced_crack_is_refused(body, crack, words):
    with pytest.raises(fem.InputError, match=words):
        fem.load(document(body, defect=[{"type": "crack", "depth": 1e-3} | crack]))


def test_a_size_on_a_sharply_bent_curve_lies_within_its_error():
    found = _largest(lambda size: (0.99 + 1e6 * max(size - 1.9, 0) + 1e-3 * size, 0.0), 1.0, 32.0)
    assert abs(found["value"] - 1.9) <= found["error"]


def test_a_graded_layer_says_whose_toughness_it_takes():
    layers = [(ROCK | {"fracture_toughness": 1e6}, 1e-3, {"graded_to": "m1"}), (STEEL, 3e-3)]
    assert warned(solved(layers=layers), "only one of them states")


def test_a_tip_that_is_shut_between_the_frames_is_warned_of():
    quench = {"type": "convection", "coefficient": 1e5, "ambient": 100.0}
    gap = {"type": "disbond", "below": "layer0", "diameter": 2e-3}
    layers = [(STEEL, 2e-4), (STEEL, 3e-3)]
    result = solved({"shape": "disc", "radius": 0.01}, [quench], layers, [100.0], 0.02, defect=[gap])
    assert result.summary["defects"]["disbond"]["largest"]["time"] < 1 and warned(result, "overlap at its tip")


def test_the_intensity_takes_the_modulus_at_the_tip():
    soft = ROCK | {"expansion": 0.0, "youngs_modulus": {"temperature": [300, 400], "value": [2e11, 2e10]}}
    held = [{"type": "temperature", "on": face, "value": own} for face, own in (("top", 300), ("bottom", 400))]
    loads = {"defect": [{"type": "crack", "depth": 0.005}], "pressure": [{"on": "side", "value": -1e6}]}
    own = solved({"shape": "strip", "width": 0.06}, held, [(soft, 0.01)], (), 0.01, **loads).summary["defects"]["crack"]
    assert own["k_i"][0] ** 2 == pytest.approx(own["energy_release_rate"][0] * 1.1e11 / (1 - 0.25**2), rel=1e-3)
    assert own["largest"]["value"] == pytest.approx(own["energy_release_rate"][0])
