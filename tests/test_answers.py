"""Heat flux, strain, tractions and histories, each with its error."""

import meshio
import numpy as np
import pytest
from helpers import COOLED, DISC, FLUX, GLUED, JET, PLATE, REST, ROCK, ROOT, STEEL, assert_close, solved, warned
from scipy.integrate import quad
from scipy.special import erfc
from test_inputs import CAPACITY, DEEP, DIFFUSIVITY, assert_within_error, solve, surface_rise

import fem

SLAB = {"shape": "slab", "size": [0.1, 0.1]}


def test_the_flux_in_a_half_space():
    result, depths = solve(layers=DEEP), np.linspace(0, 0.004, 9)
    expected = -2e5 * erfc(depths / np.sqrt(4 * DIFFUSIVITY * result.times[:, None]))
    assert_within_error(result, "heat_flux_z", -depths, expected, share=0.01)


@pytest.mark.parametrize("body", [DISC, SLAB])
def test_the_flux_along_the_face_under_a_jet(body):
    result = solve(body, [JET | {"decay": 1e5}], DEEP, times=[2.0])

    def rate(root):
        spread = 1e-5 + 4 * DIFFUSIVITY * root**2
        return (
            2e6
            / CAPACITY
            / np.sqrt(np.pi * DIFFUSIVITY)
            * 1e-5
            / spread
            * np.exp(-(0.003**2) / spread)
            * 0.006
            / spread
        )

    outward = 2.8 * quad(rate, 0, 2**0.5)[0]
    if body is DISC:
        assert_within_error(result, "heat_flux_r", [[0.003, 0.0]], outward, share=0.03)
    else:
        assert_within_error(result, "heat_flux_y", [[0.0018, -0.0024, 0.0]], -0.8 * outward, share=0.03)


def test_no_heat_crosses_the_wall_of_an_idle_hole():
    heaters = [
        {"type": "heater", "power": own, "diameter": 0.006, "depth": 0.008, "at": [x, 0]}
        for own, x in ((5, 0), (0, 0.012))
    ]
    result = solve(SLAB, heaters, [(ROCK, 0.02)], times=[60.0], support=[GLUED])
    wall, free = [[0.009 - 1e-7, 0.0, -0.004]], [[-0.009, 0.0, -0.004]]
    assert (
        abs(result.sample("heat_flux_x", wall))
        <= result.error("heat_flux_x", wall)
        < 0.5 * abs(result.sample("heat_flux_x", free))
    )
    side, step = np.array([0.012, 0.0031, -0.004]), np.array([1e-5, 0, 0])
    slope = np.diff(result.sample("temperature", [side - step, side + step]))[0, 0] / 2e-5
    assert result.sample("heat_flux_x", side)[0, 0] == pytest.approx(-2.8 * slope, rel=1e-3)


@pytest.mark.parametrize("section", ["plane-strain", "plane-stress"])
def test_strain_is_the_slope_of_the_displacement(section):
    soft = ROCK | {"youngs_modulus": {"temperature": [300, 900], "value": [5e10, 2e10]}}
    layers = [(soft, 0.002, {"intrinsic_stress": 3e7, "graded_to": "m1"}), (STEEL, 0.003)]
    result = solve({"shape": "strip", "width": 0.06, "section": section}, [JET | {"decay": 4e4}], layers, times=[1.0])
    point, step = np.array([0.004, -0.0006]), 1e-6

    def slope(name, axis):
        return np.diff(result.sample(f"displacement_{name}", point + np.outer([-step, step], np.eye(2)[axis]))) / (
            2 * step
        )

    for name, expected in ("xx", slope("x", 0)), ("zz", slope("z", 1)), ("xz", (slope("x", 1) + slope("z", 0)) / 2):
        assert (
            abs(result.sample(f"strain_{name}", point) - expected) <= 2 * result.error(f"strain_{name}", point) < 2e-5
        )
    assert (abs(result.sample("strain_yy", point)) < 1e-6) == (section == "plane-strain")


@pytest.mark.parametrize("body", [DISC, SLAB])
def test_the_largest_tractions_are_those_along_the_interface(body):
    result = solve(body, [JET | {"decay": 1e5}], support=[GLUED])
    points = np.column_stack([np.linspace(0, 0.04, 4001), *[np.zeros(4001)] * (body is SLAB), np.full(4001, -0.002)])
    found = result.summary["interfaces"]["layer0"]
    shear = np.abs(result.sample("stress_rz" if body is DISC else "stress_xz", points)).max(axis=1)
    for way, expected in ("normal", result.sample("stress_zz", points).max(axis=1)), ("shear", shear):
        assert (np.abs(found[way] - expected) <= found[f"{way}_error"]).all()
        assert max(found[f"{way}_error"]) < 0.02 * shear.max()


def test_histories_are_smooth_whatever_the_frames():
    heat = FLUX | {"value": 1e6, "history": {"period": 0.3, "width": 0.01, "count": 3, "start": 0.1}}
    result, starts = (
        solve(heat=[heat], layers=[(ROCK, 0.2)], times=[100.0], probe=[{"name": "top", "at": [0.0]}]),
        [0.1, 0.4, 0.7],
    )
    folder = result.write("out", report=False)
    table = np.genfromtxt(
        folder / "histories.csv", delimiter=",", names=True, usecols=None, dtype=None, encoding="ascii"
    )
    rises, between = surface_rise(1e6, starts, 0.01, table["time"]), np.linspace(0, 1, 2001)
    assert table["time"][0] == 0 and table["time"][-1] == 100
    assert (np.abs(table["temperature"] - REST - rises) <= table["temperature_error"] + 1e-6).all()
    assert_close(
        np.interp(between, table["time"], table["temperature"]) - REST, surface_rise(1e6, starts, 0.01, between), 0.01
    )
    times = np.array([0.405, 0.0, 0.1000001, 105.0])
    for own in result, fem.open_result(folder):
        gaps = np.abs(own.history("temperature", [0.0], times)[:, 0] - REST - surface_rise(1e6, starts, 0.01, times))
        assert (gaps <= own.history_error("temperature", [0.0], times)[:, 0]).all() and gaps.max() < 0.05
    data = meshio.read(folder / "fields/frame-0001.vtu").point_data
    assert {"heat_flux", "strain", "heat_flux_error", "strain_error"} <= set(data)


def test_an_old_folder_gives_flux_and_strain():
    opened = fem.open_result(ROOT / "tests/format-1")
    point = [opened.case.probes[0].at]
    assert np.isfinite([opened.sample(name, point) for name in ("heat_flux_z", "strain_zz")]).all()


@pytest.mark.parametrize("pressed", [False, True])
def test_histories_of_a_coat_that_softens_abruptly_keep_its_force_in_balance(pressed):
    """The strain a + b z leaves no force or moment, and the top has the stress E (a - α θ) / (1 - ν)."""
    table = {"temperature": [293, 400, 420, 800], "value": [5e10, 4.5e10, 2e10, 1e10]}
    pulses = {"history": {"period": 0.2, "width": 0.03, "count": 2}}
    loads = {"pressure": [{"value": 5e7} | pulses], "support": [{"on": "bottom", "type": "roller"}]} if pressed else {}
    heats = [FLUX | ({"value": 1e6} if pressed else {"value": 4e6} | pulses), COOLED]
    layers, probes = [(ROCK | {"youngs_modulus": table}, 5e-4), (STEEL, 2e-3)], [{"name": "top", "at": [0]}]
    result = solved(PLATE, heats, layers, [0.6], probe=probes, **loads)
    times, curves = result._histories
    chosen = np.flatnonzero((times % 0.2 > 0.04) & (times % 0.2 < 0.19))[::12]
    depths = -np.arange(0.5, 1000) * 2.5e-6
    rises = result.history("temperature", depths, times[chosen]) - REST
    coat, stresses = depths > -5e-4, []
    for rise, top in zip(rises, curves.value("temperature")[0, chosen]):
        moduli = np.where(coat, np.interp(REST + rise, *table.values()) / 0.75, STEEL["youngs_modulus"] / 0.71)
        free = rise * np.where(coat, ROCK["expansion"], STEEL["expansion"])
        strain = np.polyfit(depths, free, 1, w=np.sqrt(moduli))[1]
        stresses.append(np.interp(top, *table.values()) / 0.75 * (strain - ROCK["expansion"] * (top - REST)))
    errors = curves.error("stress_xx")[0, chosen]
    assert (np.abs(curves.value("stress_xx")[0, chosen] - stresses) <= errors).all()
    assert np.median(errors) < 0.1 * np.median(np.abs(stresses))


def test_a_stress_free_temperature_beyond_the_expansion_table_is_named():
    table = {"temperature": [280, 400], "value": [8e-6, 9e-6], "kind": "instantaneous"}
    layers = [(ROCK | {"expansion": table}, 1e-3, {"stress_free_temperature": 1000})]
    assert warned(solved(PLATE, [], layers), "outside the range of its expansion table")
