"""Yielding and creep against closed forms and published values."""

import csv
from pathlib import Path

import numpy as np
import pytest
from helpers import COOLED, DISC, FLUX, PLATE, REST, ROCK, ROLLERS, ROOT, STEEL, assert_close, document, solved, warned

import fem
from fem.stress.inelastic.law import rising_root

YIELD = 2e8
METAL = STEEL | {"yield_strength": YIELD}
QUICK = METAL | {"conductivity": 1e7}  # its temperature is even
BIAXIAL = STEEL["youngs_modulus"] / (1 - STEEL["poisson_ratio"])
PLASTIC, FIXED = {"physics": {"plasticity": True}}, PLATE | {"restraint": "fixed"}


def held(*rises):
    """The top face goes through these rises, one each second."""
    table = {"time": list(range(len(rises) + 1)), "value": [REST + own for own in (0, *rises)]}
    return [{"type": "temperature", "on": "top", "value": table}]


def assert_within_error(result, quantity, points, expected, share):
    values, errors = result.sample(quantity, points), result.error(quantity, points)
    assert (np.abs(values - expected) <= errors + 1e-6 * np.abs(expected).max()).all(), (values, expected, errors)
    assert errors.max() <= share * np.abs(expected).max()


@pytest.mark.parametrize("rule", ["kinematic", "isotropic"])
@pytest.mark.parametrize(
    ("body", "supports"),
    [
        (FIXED, []),
        (DISC, [ROLLERS]),
        ({"shape": "strip", "width": 0.01}, [ROLLERS]),
        ({"shape": "block", "size": [0.004, 0.004]}, [ROLLERS]),
    ],
)
def test_a_held_sheet_heated_and_cooled(rule, body, supports):
    """Between the frames it yields, and the frame after cooling remembers that."""
    slope, strain = 1e10, 300 * STEEL["expansion"]
    material = QUICK | {"hardening": slope, "hardening_rule": rule}
    result = solved(body, held(300, 0), [(material, 0.002)], [2.0], support=supports, **PLASTIC)
    first = (BIAXIAL * strain - YIELD) / (BIAXIAL / 2 + slope)
    limit = YIELD + slope * first * (1 if rule == "isotropic" else -1)
    back = (BIAXIAL * first / 2 - limit) / (BIAXIAL / 2 + slope)
    point = [[0.0] * (len(result.case.body.coordinates) - 1) + [-0.001]]
    assert_within_error(result, "von_mises", point, np.array(limit + slope * back), 0.01)
    assert_within_error(result, "plastic_strain", point, np.array(first + back), 0.01)
    assert_close(result.sample("strain_zz", point), first - back - 2 * 0.29 * (limit + slope * back) / 1.95e11, 3e-3)
    peak = result.summary["extremes"]["principal_min"]
    assert abs(peak["value"] + YIELD + slope * first) <= peak["error"] < 0.02 * YIELD and peak["time"] == pytest.approx(
        1, abs=0.01
    )


def test_a_dip_in_strength_within_one_ramp():
    dipped = {"temperature": [REST + 140, REST + 150, REST + 160], "value": [2e9, 1e8, 2e9]}
    result = solved(FIXED, held(300), [(QUICK | {"yield_strength": dipped}, 0.002)], [1.0], **PLASTIC)
    expected = 2 * (150 * STEEL["expansion"] - 1e8 / BIAXIAL)
    assert_within_error(result, "plastic_strain", [-0.001], np.array(expected), 0.01)


def test_a_held_strip_is_a_fixed_plate_though_each_depth_peaks_at_its_own_time():
    heat = [FLUX | {"value": 4e6, "history": [[0, 0], [0.05, 1], [0.3, 1], [0.35, 0]]}, COOLED | {"coefficient": 2e4}]
    arguments, depths = (heat, [(METAL | {"hardening": 2e9}, 0.002)], [1.5]), np.linspace(-0.002, 0, 41)
    plate = solved(FIXED, *arguments, **PLASTIC).sample("stress_xx", depths)
    strip = solved({"shape": "strip", "width": 0.001}, *arguments, support=[ROLLERS], **PLASTIC)
    assert_within_error(strip, "stress_xx", np.column_stack([0 * depths, depths]), plate, 0.1)


def test_a_hardening_curve():
    curve = {"plastic_strain": [0, 0.002, 0.02], "value": [YIELD, 3e8, 3.9e8]}
    material = QUICK | {"hardening": curve, "hardening_rule": "isotropic"}
    result = solved(FIXED, held(300), [(material, 0.002)], [0.3, 1.0], **PLASTIC)
    strains = np.array(curve["plastic_strain"]) / 2 + np.array(curve["value"]) / BIAXIAL
    expected = np.interp(np.array([[90], [300]]) * STEEL["expansion"], strains, curve["value"])
    assert_within_error(result, "stress_xx", [-0.001], -expected, 2e-3)


@pytest.mark.parametrize("history", [[[0, 0], [1, 1]], [[0, 0], [0.5, 0], [0.5, 1]]])
def test_a_pressure_crosses_a_level_part_of_the_curve_or_collapses(history):
    curve = {"plastic_strain": [0, 0.02, 0.04], "value": [YIELD, YIELD, 3e8]}
    layers, holds = (
        [(METAL | {"hardening": curve, "hardening_rule": "isotropic"}, 0.002)],
        [{"on": "bottom", "type": "roller"}],
    )

    def pressed(value):
        return solved(
            PLATE, [], layers, [1.0], pressure=[{"value": value, "history": history}], support=holds, **PLASTIC
        )

    assert_within_error(pressed(2.5e8), "plastic_strain", [-0.001], np.array(0.03), 2e-3)
    with pytest.raises(fem.SolveError, match="under a pressure of 300 MPa"):
        pressed(4e8)


def test_metal_on_ceramic_comes_to_its_limit_curvature():
    layers = [(METAL, 2e-4, {"stress_free_temperature": REST + 600}), (ROCK | {"youngs_modulus": 3e11}, 1e-3)]
    summary = solved(PLATE, [], layers, (), **PLASTIC).summary
    assert summary["curvature"][0] == pytest.approx(-6 * YIELD * 2e-4 * 1.2e-3 / (4e11 * 1e-9), rel=1e-4)


def tube(pressure, times, ends=("start", "end"), **tables):
    body = {"shape": "tube", "bore": [[0.01, 0], [0.01, 0.004]], "ends": "plane"}
    return document(
        body,
        [],
        [(METAL, 0.01)],
        times,
        support=[{"on": list(ends), "type": "roller"}],
        pressure=[pressure],
        **PLASTIC | tables,
    )


def test_a_tube_collapses_at_its_limit_pressure_and_keeps_its_frames():
    """Cells that locked would carry any pressure."""
    limit = 2 / np.sqrt(3) * YIELD * np.log(2)
    with pytest.raises(fem.SolveError, match="collapses at t = ") as raised:
        fem.solve(tube({"value": 2 * limit, "history": [[0, 0], [2, 1]]}, [0.4, 2.0]))
    result = raised.value.partial
    found = result.summary["collapse"]
    assert abs(found["pressure"] - limit) <= found["pressure_error"] < 0.02 * limit
    assert abs(found["time"] - 1) <= found["time_error"] and result.times.tolist() == [0.4]
    assert_within_error(result, "stress_hoop", [[0.02, 0.002]], np.array(0.4 * limit * 2 / 3), 0.03)


def test_a_creeping_tube_comes_to_its_steady_stress():
    """NAFEMS R0049 CR-4."""
    creep = {"rate": 1e-6, "stress": 1e8, "exponent": 5}
    case = tube({"value": 2e8}, [300.0], physics={"creep": True}, material={"m0": STEEL | {"creep": creep}})
    radii = np.array([0.01, 0.015, 0.02])
    expected = 2e8 * (1 - 0.6 * (0.02 / radii) ** 0.4) / (2**0.4 - 1)
    assert_within_error(fem.solve(case), "stress_hoop", np.column_stack([radii, 0 * radii + 0.002]), expected, 0.02)


def test_creep_goes_on_from_the_yield_surface():
    creep = {"rate": 1e-6, "stress": 1e8, "exponent": 3}
    layers, times = [(METAL | {"creep": creep}, 0.002, {"intrinsic_stress": 3 * YIELD})], np.array([10.0, 1e3, 1e4])
    result = solved(FIXED, [], layers, times, physics={"plasticity": True, "creep": True})
    expected = (YIELD**-2 + BIAXIAL * 1e-6 / 1e8**3 * times) ** -0.5
    assert_within_error(result, "stress_xx", [-0.001], expected[:, None], 2e-3)
    assert_within_error(result, "creep_strain", [-0.001], 2 * (YIELD - expected[:, None]) / BIAXIAL, 5e-3)


def bree(steady, thermal, count=30, times=None):
    """Pressure across a flat plate acts on it as a tension in its plane does."""
    rise = thermal * YIELD / BIAXIAL / STEEL["expansion"]
    faces = [
        {
            "type": "temperature",
            "on": face,
            "value": {"time": [0, 1, 2], "value": [REST, REST + sign * rise, REST], "repeat": count},
        }
        for face, sign in (("top", 2), ("bottom", 0))
    ]
    pressed = {"pressure": [{"value": steady * YIELD}], "support": [{"on": "bottom", "type": "roller"}]}
    probes = [{"name": "middle", "at": [-0.001]}]
    return solved(
        PLATE | {"restraint": "flat"},
        faces,
        [(QUICK, 0.002)],
        times or [2.0 * count],
        probe=probes,
        **pressed,
        **PLASTIC,
    )


@pytest.mark.parametrize(
    ("steady", "thermal", "verdict", "growth"),
    [
        (0.3, 0.6, "stays elastic", 0),
        (0.5, 1.8, "shakes down", 0),
        (0.2, 3, "cycles plastically", 0),
        (0.7, 1.5, "ratchets", 0.3167),
        (0.5, 3, "ratchets", 1),
    ],
)
def test_brees_diagram(steady, thermal, verdict, growth):
    cycles = bree(steady, thermal).summary["cycles"]
    assert cycles["verdict"] == verdict
    assert cycles["growth"][-1] / 2 == pytest.approx(growth * YIELD / BIAXIAL, abs=2e-3 * YIELD / BIAXIAL)


def test_cycles_that_are_skipped_still_grow_and_are_written():
    result = bree(0.5, 3, 40, [20.0, 41.0, 42.0, 80.0])
    assert result.summary["cycles"]["solved"] < 8 and result.summary["format"] == 2
    strains = result.sample("strain_xx", [-0.001])[:, 0] * BIAXIAL / YIELD
    assert_close(strains[2:] - strains[0], [11, 30], 3e-3)
    again = fem.open_result(result.write("out", report=False))
    assert_close(again.sample("plastic_strain", [-0.001]), result.sample("plastic_strain", [-0.001]), 1e-12)
    rows = list(csv.DictReader(Path("out/histories.csv").read_text(encoding="utf-8").splitlines()))
    times, values = (np.array([float(row[name]) for row in rows]) for name in ("time", "strain_xx"))
    assert_close(np.interp([60.0], times, values) * BIAXIAL / YIELD - strains[0], 20, 3e-3)
    assert again.to_meshio().point_data["plastic_strain"].max() > 0


def test_a_result_folder_of_format_2_still_opens():
    result = fem.open_result(ROOT / "tests/format-2")
    assert_close(result.sample("stress_rr", [0.001, -0.001]), -YIELD, 1e-3)
    assert_close(
        result.sample("plastic_strain", [0.001, -0.001]), 2 * (300 * STEEL["expansion"] - YIELD / BIAXIAL), 1e-3
    )


def test_an_elastic_run_names_the_switch():
    result = solved(FIXED, [FLUX, COOLED], [(METAL, 0.005)], [30.0])
    assert warned(result, "plasticity = true")
    with pytest.raises(fem.InputError, match=r"\[physics\]"):
        result.sample("plastic_strain", 0.0)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"body": {"shape": "slab", "size": [0.1, 0.1]}}, "a slab does not take plasticity"),
        ({"material": {"m0": STEEL}}, "no material of the case has yield_strength"),
        ({"material": {"m0": METAL | {"hardening": [[0, 2e8], [0.1, 3e8]]}}}, "does not take a curve"),
        ({"material": {"m0": METAL | {"hardening": [[0, 2e8], [0.1, 1e8]]}}}, "the stress falls"),
    ],
)
def test_what_cannot_flow_is_refused(changes, words):
    with pytest.raises(fem.InputError, match=words):
        fem.load(document(layers=[(METAL, 0.002)], **PLASTIC) | changes)


def test_a_root_that_is_not_found_is_not_returned():
    with pytest.raises(fem.SolveError, match="found no stress"):
        rising_root(lambda at: (at + np.where(at > 0, 1.0, -1.0), np.ones(1), at), np.ones(1), (1.0, 2.0), 1e-9)


def test_a_hot_spell_between_the_frames_yields_what_does_not_expand():
    strength = {"temperature": [REST, REST + 700], "value": [4e8, 2e8]}
    metal = STEEL | {"expansion": 0.0, "yield_strength": strength, "hardening": 2e10}
    spell = [[0, 0], [50, 0], [50, 1], [51, 1], [51, -1], [52, -1], [52, 0]]
    heat = [{"type": "source", "value": 700 * STEEL["density"] * STEEL["specific_heat"], "history": spell}]
    tables = {"physics": {"plasticity": True}, "pressure": [{"on": "side", "value": -3e8}]}
    result = solved(
        {"shape": "strip", "width": 0.01, "section": "plane-stress"}, heat, [(metal, 0.005)], [60], **tables
    )
    assert result.sample("plastic_strain", [0, -0.001])[0, 0] == pytest.approx((3e8 - 2e8) / 2e10, rel=0.01)
