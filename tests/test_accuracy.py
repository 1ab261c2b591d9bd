"""The stated error is true, the tolerance is met, and hard cases say so when it is not."""

import re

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
    ROOT,
    STEEL,
    assert_close,
    solved,
    warned,
)
from series import jet_on_disc

import fem
from fem.geometry.build import checked_mesh
from fem.loads.build import build_loads
from fem.solver import accuracy

QUANTITIES = ("temperature", "displacement_z", "stress_rr")


def against_series(layers, radius, decay, times, points, tolerance=None):
    """The result, the true errors, the stated ones and each frame's scale, as [frame, point, quantity]."""
    stack = [(material, thickness, {"contact_resistance": resistance}) for material, thickness, resistance in layers]
    heats = [JET | {"decay": decay}, COOLED]
    result = solved({"shape": "disc", "radius": radius}, heats, stack, times, tolerance, support=[GLUED, ROLLERS])
    truth = np.array(
        [jet_on_disc(layers, radius, JET["peak"], decay, COOLED["coefficient"], time, points) for time in times]
    )
    values, stated = (
        np.array(
            [[read(quantity, [r, z], layer=f"layer{index}")[:, 0] for r, z, index in points] for quantity in QUANTITIES]
        ).T
        for read in (result.sample, result.error)
    )
    return result, np.abs(values - [REST, 0, 0] - truth), stated, np.abs(truth).max(axis=1, keepdims=True)


def random_stack(random):
    def between(low, high):
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    def material():
        own = {"conductivity": between(0.5, 400), "density": between(1500, 9000), "youngs_modulus": between(5e9, 3e11)}
        return ROCK | own | {"poisson_ratio": random.uniform(0.1, 0.4), "expansion": between(2e-6, 2e-5)}

    count = random.integers(2, 5)
    return [
        (material(), between(1e-4, 1e-2), between(1e-6, 1e-4) * (index < count - 1 and random.random() < 0.3))
        for index in range(count)
    ]


def test_true_error_lies_within_the_stated_one_on_random_stacks():
    random, covered = np.random.default_rng(3), []
    for _ in range(16):
        layers, decay = random_stack(random), 10 ** random.uniform(3, 5)
        depths = np.cumsum([0, *(thickness for _, thickness, _ in layers)])
        points = [(1e-6, -depths[i + end], i) for i in range(len(layers)) for end in (0, 1)]
        points += [
            (random.uniform(0, 3) / decay**0.5, -random.uniform(*depths[i : i + 2]), i)
            for i in range(len(layers))
            for _ in range(3)
        ]
        times = 10 ** random.uniform(-3, 0) * np.array([1, 10, 100, 1000])
        result, errors, stated, scales = against_series(layers, 5 / decay**0.5, decay, times, points)
        assert result._frames.reached <= 1e-3
        assert (errors <= 1e-3 * scales).all()
        assert (stated[..., 0] <= 1.01e-3 * scales[..., 0]).all()
        covered += list((errors <= stated + 1e-7 * scales).reshape(-1, 3))
    assert (np.mean(covered, axis=0) >= 0.95).all()


@pytest.mark.parametrize("tolerance", [1e-2, 1e-3, 1e-5])
def test_each_tolerance_is_met_on_the_jet(tolerance):
    summary = fem.solve(fem.load(ROOT / "verification/jet.toml", {"accuracy.tolerance": tolerance})).summary
    assert summary["accuracy"]["met"]
    for row in summary["expectations"]:  # the file allows 1e-3 of each frame's largest value
        assert abs(row["result"] - row["expected"]) <= row["within"] * tolerance / 1e-3


@pytest.mark.parametrize(
    ("layers", "radius", "times"),
    [
        pytest.param([(ROCK, 1e-6, 0), (STEEL, 0.01, 0)], 0.1, [0.01, 1], id="film"),
        pytest.param(
            [(ROCK | {"conductivity": 0.04}, 0.001, 0), (STEEL | {"conductivity": 400}, 0.005, 0)],
            0.1,
            [1, 100],
            id="conductivity",
        ),
        pytest.param(
            [(ROCK | {"poisson_ratio": 0.49}, 0.002, 0), (STEEL, 0.005, 0)], 0.1, [0.2, 2], id="incompressible"
        ),
        pytest.param([(ROCK, 5e-5, 0), (STEEL, 5e-5, 0)], 0.1, [0.01, 1], id="wide"),
        pytest.param([(ROCK, 0.002, 0), (STEEL, 0.005, 0)], 0.1, np.geomspace(1e-6, 1e3, 10), id="nine-decades"),
    ],
)
def test_hard_cases_meet_the_tolerance(layers, radius, times):
    points = [
        (1e-6, 0, 0),
        (0.02, -layers[0][1] / 2, 0),
        (1e-6, -layers[0][1], 1),
        (1e-6, -layers[0][1] - layers[1][1], 1),
    ]
    result, errors, _, scales = against_series(layers, radius, 4000, times, points)
    assert result.summary["accuracy"]["met"]
    assert (errors <= 1e-3 * scales).all()


def test_a_free_disc_a_thousand_times_wider_than_thick_bends_as_the_plate_does():
    layers = [(ROCK, 5e-5), (STEEL, 5e-5)]
    disc, plate = solved(DISC, layers=layers, times=[1e-3, 0.1]), solved(layers=layers, times=[1e-3, 0.1])
    assert disc.summary["accuracy"]["met"]
    assert_close(disc.sample("stress_rr", [[0, 0], [0.05, -1e-4]]), plate.sample("stress_xx", [0, -1e-4]), 1e-3)


@pytest.mark.parametrize("radius", [0.1, 0.15, 0.17, 0.2, 0.22, 0.25, 0.5])
def test_rounding_does_not_spoil_the_weak_bending_of_a_thinly_coated_foil(radius):
    film, foil, warm = 1e-6, 2e-4, {"stress_free_temperature": REST - 100}
    result = solved(DISC | {"radius": radius}, [], [(ROCK, film, warm), (STEEL, foil, warm)], [1], 3e-3)
    # Timoshenko's bimetal strip, with the moduli of a plate.
    upper, lower = (own["youngs_modulus"] / (1 - own["poisson_ratio"]) for own in (ROCK, STEEL))
    thin, soft = film / foil, upper / lower
    curvature = 6 * (STEEL["expansion"] - ROCK["expansion"]) * 100 * (1 + thin) ** 2 / (film + foil)
    curvature /= 3 * (1 + thin) ** 2 + (1 + thin * soft) * (thin**2 + 1 / (thin * soft))
    points = [[0, 0], [0.9 * radius, 0]]
    sag = np.diff(result.sample("displacement_z", points)[0])[0]
    assert sag == pytest.approx(curvature * (0.9 * radius) ** 2 / 2, rel=3e-3)
    assert result.summary["accuracy"]["met"]


def test_rounding_does_not_spoil_the_steady_rise_of_a_weakly_cooled_film():
    layers, heats = [(STEEL | {"conductivity": 400}, 1e-8), (STEEL, 1e-3)], [FLUX | {"value": 10}]
    result = solved(PLATE, [*heats, COOLED | {"coefficient": 0.1}], layers, [], 1e-6)
    assert result.sample("temperature", 0)[0, 0] - REST == pytest.approx(10 * (1 / 0.1 + 1e-3 / 16), rel=1e-6)


@pytest.mark.slow
def test_a_narrow_miss_is_settled_by_a_lower_order_and_the_error_still_holds():
    hole = fem.load(ROOT / "verification/borehole.toml").to_dict() | {"time": {"at": [6, 60]}, "expect": []}
    orders = []
    close = fem.solve(fem.load(hole, {"accuracy.tolerance": 1e-6}))
    points = np.random.default_rng(0).uniform([0.0046, -0.02], [0.02, 0], (200, 2))
    for tolerance in np.geomspace(1e-3, 1e-4, 6):
        messages = []
        case = fem.load(hole, {"accuracy.tolerance": float(tolerance)})
        result = fem.solve(case, progress=messages.append)
        orders.append([int(re.search(r"order (\d+)", message)[1]) for message in messages])
        assert result._frames.reached <= tolerance
        for quantity in QUANTITIES:
            errors = np.abs(result.sample(quantity, points) - close.sample(quantity, points))
            assert (errors <= result.error(quantity, points)).all()
    assert any(own != sorted(own) and len(own) == 3 for own in orders)


def test_a_singular_zone_lies_within_its_stated_radius_and_fills_most_of_it():
    case = fem.load(ROOT / "verification/borehole.toml")
    mesh = checked_mesh(case, build_loads(case))
    for number, place in enumerate(mesh.places):
        offsets = np.concatenate([block.geometry[block.zones == number] for block in mesh.blocks]) - place.at
        assert 0.9 * place.radius < np.linalg.norm(offsets, axis=2).max() <= place.radius


def test_a_tolerance_out_of_reach_is_admitted(monkeypatch):
    monkeypatch.setitem(accuracy._MOST_UNKNOWNS, 2, 3000)
    result = solved(DISC, [JET], tolerance=1e-9, support=[ROLLERS])
    assert not result.summary["accuracy"]["met"]
    assert result.summary["accuracy"]["reached"] > 1e-9
    assert warned(result, "is not met")


def test_singular_places_are_named_and_never_a_plain_peak():
    hot = {"stress_free_temperature": 400.0}
    result = solved(
        DISC,
        [],
        [(ROCK, 0.002, hot), (STEEL, 0.005, hot)],
        support=[GLUED],
        probe=[{"name": "edge", "at": [0.1, -0.002]}],
    )
    summary = result.summary
    assert {place["what"] for place in summary["singular_places"]} == {"an interface at an edge", "a clamped corner"}
    assert summary["accuracy"]["met"]
    assert summary["peaks"]["principal_max"]["singular"]
    assert warned(result, "Probe 'edge'")


def test_one_material_in_two_layers_has_no_singular_edge():
    assert solved(DISC, layers=[(ROCK, 0.002), (ROCK, 0.005)]).summary["singular_places"] == []


def test_energy_in_is_flux_times_area_on_a_100_nm_film():
    energy = solved({"shape": "disc", "radius": 0.01}, layers=[(ROCK, 1e-7), (STEEL, 0.01)], support=[ROLLERS]).summary[
        "energy"
    ]
    assert_close(energy["in"], 2e5 * np.pi * 1e-4 * np.array([0.5, 2]), 1e-9)
    assert_close(energy["stored"], energy["in"], 1e-5)


def test_a_fresh_front_does_not_undershoot():
    result = solved(times=[1e-4, 100])
    rises = result.sample("temperature", -np.geomspace(1e-7, 0.007, 300)) - REST
    assert (rises.min(axis=1) > -1e-4 * rises.max(axis=1)).all()
