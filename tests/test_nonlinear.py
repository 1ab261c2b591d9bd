"""Tables, radiation, the burner and boiling."""

import json
import tracemalloc
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from helpers import (
    COOLED,
    DISC,
    FLUX,
    GLUED,
    PLATE,
    REST,
    ROCK,
    STEEL,
    STRENGTHS,
    assert_close,
    document,
    saved,
    solved,
    warned,
)
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import fem

FOIL = STEEL | {"conductivity": 1e4}  # so conductive that 0.1 mm of it has one temperature
FOIL_CAPACITY = 7900 * 500 * 1e-4
BOILING = {"type": "boiling", "on": "bottom", "structure": "2 x 0.55"}


def test_conductivity_table_follows_kirchhoff():
    heats = [FLUX, {"type": "temperature", "on": "bottom", "value": 300}]
    result = solved(PLATE, heats, [(ROCK | {"conductivity": {"temperature": [200, 2200], "value": [1, 11]}}, 0.01)], [])
    assert result.sample("temperature", 0) == pytest.approx(np.sqrt(300**2 + 2 * 2e5 * 0.01 / 0.005), abs=0.01)


def test_a_steep_peak_in_specific_heat_conserves_energy():
    peak = {"temperature": [250, 399, 400, 401, 3000], "value": [800, 800, 50800, 800, 800]}
    result = solved(PLATE, [FLUX], [(ROCK | {"specific_heat": peak}, 0.002)], [1, 3, 10])
    energy, depths = result.summary["energy"], np.linspace(0, -0.002, 2001)
    assert_close(energy["stored"], 2e5 * result.times, result.case.tolerance)
    final = result.sample("temperature", depths)[-1]
    assert final.min() > 401
    assert 2650 * 0.002 * (800 * (np.trapezoid(final, depths) / -0.002 - REST) + 50000) == pytest.approx(2e6, rel=1e-3)


@pytest.mark.parametrize("tolerance", [3e-3, 1e-3, 1e-4, 3e-5])
def test_radiation_a_varying_film_and_jumps_match_an_ordinary_equation(tolerance):
    history, times = [[0, 1], [2, 1], [2, 0], [2.5, 0], [2.5, 3], [2.501, 3], [2.501, 0]], [1, 2, 4, 8]
    heats = [
        FLUX | {"history": history},
        {"type": "radiation", "emissivity": 0.8, "ambient": 300},
        COOLED | {"coefficient": {"formula": "20 + 10*t"}},
    ]
    result = solved(PLATE, heats, [(FOIL, 1e-4)], times, tolerance)

    def slope(time, temperature, factor):
        return (
            2e5 * factor + 0.8 * 5.670374419e-8 * (300.0**4 - temperature**4) + (20 + 10 * time) * (REST - temperature)
        ) / FOIL_CAPACITY

    expected, state = {}, [REST]
    for start, end, factor in (0, 1, 1), (1, 2, 1), (2, 2.5, 0), (2.5, 2.501, 3), (2.501, 4, 0), (4, 8, 0):
        state = expected[end] = solve_ivp(slope, (start, end), state, args=(factor,), rtol=1e-10).y[:, -1]
    errors = np.abs(result.sample("temperature", -5e-5) - [expected[time] for time in times])
    assert (errors <= result.error("temperature", -5e-5) + 1e-3).all()
    assert result.summary["accuracy"]["met"]
    assert np.abs(result.summary["energy"]["imbalance"]).max() < min(tolerance, 1e-4)


def test_a_formula_of_place_and_time_agrees_with_its_exact_path():
    stepped, exact = (
        solved(DISC, [FLUX | heat], support=[GLUED], tolerance=3e-3).sample("temperature", [[0, 0], [0.02, -0.001]])
        for heat in (
            {"value": {"formula": "1e6*exp(-4000*r^2)*sin(t)"}},
            {"value": {"formula": "1e6*exp(-4000*r^2)"}, "history": {"formula": "sin(t)"}},
        )
    )
    assert_close(stepped - REST, exact - REST, 3e-3)


@pytest.mark.parametrize(
    ("table", "strain"),
    [
        ({"kind": "instantaneous"}, 1e-5 * 200 + 1e-8 * (300**2 - 100**2) / 2),
        ({"kind": "mean", "reference": 300}, 1.3e-5 * 300 - 1.1e-5 * 100),
    ],
)
def test_mean_and_instantaneous_expansion_with_a_softening_modulus(table, strain):
    tables = {
        "expansion": {"temperature": [300, 1300], "value": [1e-5, 2e-5]} | table,
        "youngs_modulus": {"temperature": [300, 900], "value": [8e10, 2e10]},
    }
    result = solved(
        PLATE | {"restraint": "fixed"},
        [],
        [(ROCK | tables, 0.01, {"stress_free_temperature": 400})],
        [1],
        initial={"temperature": 600},
    )
    assert result.sample("stress_xx", 0) == pytest.approx(-5e10 * strain / 0.75)


def test_leaving_a_table_is_reported():
    layers = [(ROCK | {"conductivity": {"temperature": [290, 350], "value": [3, 2.8]}}, 0.01)]
    assert warned(solved(PLATE, [FLUX], layers), "outside the range of its tables (conductivity: 290 to 350 K)")
    assert not warned(solved(PLATE, [FLUX | {"value": 1e4}], layers), "outside the range")


def test_the_measured_burner_is_convection_from_the_recovery_temperature():
    burner = {"type": "burner", "stand_off": 0.12, "angle": 50, "pressure": 5e5}
    result = solved(PLATE, [burner, COOLED], [(STEEL, 0.002)], [], support=[GLUED])
    kinetic = 0.1 * 2.3**2
    recovery, film = 3273.15 / (1 + kinetic) * (1 + 0.7**0.5 * kinetic), 1000 * 0.7 * 0.8
    assert result.summary["energy"]["in"] == pytest.approx([(recovery - REST) / (1 / film + 0.002 / 16 + 1e-4)])
    assert result.sample("stress_zz", 0) == pytest.approx(-5e5)


def test_the_boundary_layer_burner_gives_several_times_the_measured_coefficient():
    powers = [
        solved(
            DISC, [{"type": "burner", "model": model, "decay": 1}], times=[0.01], tolerance=1e-2, support=[GLUED]
        ).sample("temperature", [0.01, 0])
        - REST
        for model in ("measured", "boundary-layer")
    ]
    assert 2 < powers[1] / powers[0] < 20


def test_a_pulsating_burner_swings_about_the_steady_one_in_flat_memory():
    def run(end, pulsation):
        tracemalloc.start()
        result = solved(
            PLATE, [{"type": "burner", "pulsation": pulsation, "pressure": 0}], [(FOIL, 1e-4)], [end - 0.0025, end]
        )
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return result.sample("temperature", 0)[:, 0], peak

    (steady, _), (pulsed, short), (_, long) = run(0.02, 0), run(0.02, 0.5), run(0.1, 0.5)
    swing = 0.5 * 1000 * (3088 - pulsed.mean()) / FOIL_CAPACITY / (200 * np.pi)
    assert pulsed - steady == pytest.approx([swing, 0], abs=0.1 * swing)
    assert long < short + 500_000


def test_burn_out_comes_on_time_and_the_dry_wall_melts():
    boiling = {"type": "boiling", "on": "bottom", "curve": [[20, 1e5]]}
    start = 372.756
    result = solved(PLATE, [FLUX, boiling], [(FOIL | STRENGTHS, 1e-4)], [1, 3], initial={"temperature": start})
    crisis = FOIL_CAPACITY / 5000 * np.log(2)  # the superheat is 40 (1 - exp(-t h / C))
    found = result.summary["boiling"]["boiling"]
    assert found["crisis"]["time"] == pytest.approx(crisis, rel=3e-3)
    assert found["crisis"]["at"] == [-1e-4]
    assert result.summary["first_limit"]["time"] == pytest.approx(
        crisis + (1488 - start - 20) * FOIL_CAPACITY / 2e5, rel=3e-3
    )
    assert result.summary["outside_model"] == [False, True]
    assert warned(result, "Burn-out")


@pytest.mark.parametrize("tolerance", [1e-2, 1e-3, 1e-4])
@pytest.mark.parametrize("flux", [1.25e5, 2e5])
def test_the_stated_error_holds_across_the_kinks_of_a_boiling_curve(flux, tolerance):
    curve, start = [[0, 0], [5, 1e4], [12, 7e4], [20, 9e4], [30, 1.2e5]], 372.756
    crisis = 0.0
    for (low, before), (high, after) in pairwise(curve):  # on each piece the superheat relaxes exponentially
        crisis += FOIL_CAPACITY * (high - low) / (after - before) * np.log((flux - before) / (flux - after))
    heats = [FLUX | {"value": flux}, {"type": "boiling", "on": "bottom", "curve": curve[1:]}]
    times, foil = crisis * np.array([1.3, 2]), FOIL | {"conductivity": 1e6}
    result = solved(PLATE, heats, [(foil, 1e-4)], times, tolerance, initial={"temperature": start})
    errors = np.abs(result.sample("temperature", -5e-5)[:, 0] - (start + 30 + flux * (times - crisis) / FOIL_CAPACITY))
    assert (errors <= result.error("temperature", -5e-5)[:, 0] + 1e-3).all()  # the start is rounded to 1 mK
    assert (errors <= tolerance * (result.sample("temperature", 0)[:, 0] - start)).all()


def test_the_margin_to_the_crisis_and_both_formulas():
    found = solved(PLATE, [FLUX, BOILING], times=[]).summary["boiling"]["boiling"]
    assert (found["margin"], found["crisis"]) == (pytest.approx(2 / 3, abs=1e-4), None)
    assert found["formulas"] == pytest.approx({"hydrodynamic": 5.757e5, "empirical": 8.606e5}, rel=0.01)
    assert fem.empirical_critical_flux(5e4) is None


def test_a_steady_wall_past_the_crisis_has_no_answer():
    with pytest.raises(fem.SolveError, match="boiling crisis"):
        solved(PLATE, [FLUX | {"value": 1e6}, BOILING], times=[])


def test_a_failed_solve_keeps_its_frames_and_the_earlier_results(command):
    heats = [FLUX | {"value": -2e4}, {"type": "radiation", "emissivity": 0.5, "ambient": 300}]
    assert command("run", saved(document(PLATE, heats, [(FOIL, 1e-4)], [1])), "--no-report").status == 0
    whole = Path("case-results/summary.json").read_bytes()
    run = command("run", "case.toml", "--no-report", "--set", "time.at=[1, 2, 50]")
    assert run.status == 1
    assert "t = " in run.err and "absolute zero" in run.err
    partial = json.loads(Path("case-results/partial/summary.json").read_text())
    assert (partial["partial"], partial["times"]) == (True, [1, 2])
    assert Path("case-results/summary.json").read_bytes() == whole


def test_limits_of_a_radiating_foil_by_root_finding():
    heats = [FLUX, {"type": "radiation", "emissivity": 0.8, "ambient": REST}]
    found = fem.find_limits(
        document(PLATE, heats, [(FOIL | STRENGTHS, 1e-4)], limits={"times": [1, 5], "depths": [0]})
    ).summary

    def excess(flux, time):
        return (
            solve_ivp(
                lambda t, T: (flux - 0.8 * 5.670374419e-8 * (T**4 - REST**4)) / FOIL_CAPACITY,
                (0, time),
                [REST],
                rtol=1e-9,
            ).y[0, -1]
            - 1488
        )

    assert found["melting"] == pytest.approx([brentq(excess, 1e4, 1e7, args=(time,)) for time in (1, 5)], rel=3e-3)
    assert found["tension"] == [None, None]


def test_a_face_that_starts_past_its_crisis_is_dry_from_the_start():
    """A foil then cools by the dry coefficient alone, however strong the boiling would be."""
    boiling = {"type": "boiling", "on": "bottom", "curve": [[8, 1e6], [40, 1e9]], "dry_coefficient": 100}
    case = document(PLATE, [boiling], [(STEEL, 1e-5)], [0.2], initial={"temperature": 450})
    result, capacity = fem.solve(case), 1e-5 * STEEL["density"] * STEEL["specific_heat"]
    (cooling,) = result.summary["boiling"].values()
    excess = result.sample("temperature", [0])[0, 0] - cooling["saturation_temperature"]
    assert cooling["crisis"]["time"] == 0
    assert excess == pytest.approx((450 - cooling["saturation_temperature"]) * np.exp(-20 / capacity), rel=2e-3)


@pytest.mark.parametrize("start", [REST, 400.0])
@pytest.mark.parametrize("flux", [1e2, 1e4, 3e5])
def test_a_steady_wall_finds_the_foot_of_its_boiling_curve_from_any_start(start, flux):
    """All of the flux leaves by boiling, so it uses that share of the critical flux."""
    pool = {"type": "boiling", "on": "bottom", "name": "pool", "curve": [[3, 1e4], [12, 3e4], [20, 1e5], [55, 6e5]]}
    case = document(PLATE, [FLUX | {"value": flux}, pool], [(ROCK, 1e-3)], (), initial={"temperature": start})
    assert 1 - fem.solve(case).summary["boiling"]["pool"]["margin"] == pytest.approx(flux / 6e5, rel=1e-3)
