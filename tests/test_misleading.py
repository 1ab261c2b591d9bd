"""Pictures, records and doubts that invite a sure and wrong answer, against closed forms."""

import laboratory
import numpy as np
import pytest
import tifffile
from helpers import FLUX, PLATE, REST, ROCK, STEEL, document
from PIL import Image
from test_laboratory import EFFUSIVITY, NOISE, PATH, PHASE, PRESSURE, assert_recovered, doubt, phase_map, plate_case

import fem
from fem.output.verdict import verdict_of

INSIDE = laboratory.RADII < laboratory.RADIUS
TIMES = np.linspace(0.1, 10, 300)
RISE = 2 * 1e4 * np.sqrt(TIMES / np.pi) / EFFUSIVITY


def brightness(phase, lit=INSIDE):
    grains = np.abs(laboratory.speckle(np.random.default_rng(1), 2)) ** 2
    Image.fromarray((5 + 60 * grains * (1 + 0.9 * np.cos(phase)) * lit).clip(0, 255).astype(np.uint8)).save("lit.png")
    return {"image": "lit.png"}


def filled(phase, kept, fill=0):
    values = np.where(kept, (phase + NOISE / 3) / 2 / np.pi % 1 * 256, fill).astype(np.uint8)
    Image.fromarray(values).save("map.png")
    return {"image": "map.png", "kind": "phase"}


def recorded(rises, *heats, **record):
    np.savetxt("log.csv", np.column_stack([TIMES, REST + rises]), delimiter=",", header="t (s),T (K)", comments="")
    tables = {"probe": [{"name": "top", "at": [0]}], "record": [{"probe": "top", "file": "log.csv"} | record]}
    return document(PLATE, [FLUX | {"value": 1e4}, *heats], [(ROCK, 0.05)], [10], **tables)


def test_a_dark_ground_is_no_fringe_of_a_model_that_overhangs_it():
    case = plate_case(PRESSURE, **brightness(PHASE), pixel_size=0.92 * laboratory.PIXEL)
    summary = fem.compare(case, fit=[PATH, "measurement.1.pixel_size"]).summary
    assert_recovered(summary)
    assert summary["fitted"]["measurement.1.pixel_size"]["value"] == pytest.approx(laboratory.PIXEL, 5e-3)


def test_a_picture_of_under_two_fringes():
    factor = 1.7 * 2 * np.pi / np.ptp(PHASE)
    summary = fem.compare(plate_case(factor * PRESSURE, **brightness(factor * PHASE + 2)), fit=PATH).summary
    own = summary["fitted"][PATH]
    assert summary["agrees"] and abs(own["value"] - factor * PRESSURE) < 3 * own["uncertainty"] < 0.1 * own["value"]


@pytest.mark.slow
def test_rings_where_the_model_has_none_are_listed():
    def bump(x):
        return np.exp(-((laboratory.X - x) ** 2 + laboratory.Y**2) / 0.005**2)

    case = document({"shape": "slab", "size": [0.06, 0.05]}, [], [(ROCK, 0.1)], [0.05])
    # Before heat spreads, a Gaussian flux q lifts the face by 2 (1 + ν) α q t / (ρ c).
    lift = laboratory.PHASE_PER_METRE * 2.5 * ROCK["expansion"] * 0.05 / ROCK["density"] / ROCK["specific_heat"]
    case["heat"] = [{"type": "jet", "peak": 3e6, "decay": 0.005**-2, "at": [-0.015, 0]}]
    picture = brightness(3e6 * lift * (bump(-0.015) + bump(0.017)), True)
    case["measurement"] = [picture | {"pixel_size": laboratory.PIXEL}]
    (found,) = fem.compare(case, fit="heat.jet.peak").summary["anomalies"]
    assert found["at"] == pytest.approx([0.017, 0], abs=2e-3)


def test_a_slight_doubt_does_not_excuse_a_wrong_load():
    case = plate_case(1.05 * PRESSURE, **phase_map(PHASE))
    assert not fem.compare(case | {"uncertain": [doubt("material.solid.youngs_modulus", "0.01 %")]}).summary["agrees"]


@pytest.mark.slow
def test_two_pictures_at_odds_widen_the_uncertainty():
    case = plate_case(PRESSURE, **brightness(PHASE))
    case["measurement"].append(phase_map(1.01 * PHASE) | {"pixel_size": laboratory.PIXEL})
    own = fem.compare(case, fit=PATH).summary["fitted"][PATH]
    assert all(abs(own["value"] - truth) < 3 * own["uncertainty"] for truth in (PRESSURE, 1.01 * PRESSURE))


def test_a_black_ground_is_no_phase():
    factor = np.pi / np.ptp(PHASE)
    summary = fem.compare(plate_case(factor * PRESSURE, **filled(factor * PHASE + 4.5, INSIDE)), fit=PATH).summary
    assert_recovered(summary, factor * PRESSURE)


@pytest.mark.parametrize("fill", [0, 128, 255])
def test_no_fringe_is_counted_across_a_bar(fill):
    filled(PHASE + 1, np.abs(laboratory.X - 0.012) > 0.002, fill)
    study = fem.unwrap("map.png", kind="phase")
    found = np.load(study.write("out", report=False) / "unwrapped-1.npz")
    assert np.ptp((found["phase"] - PHASE)[found["mask"]]) < 2 and study.summary["pictures"][0]["lost"] > 0.2


def test_a_hot_pixel_and_a_fill_leave_the_range_alone():
    values = ((PHASE + NOISE) / 2 / np.pi % 1 * 4096).astype(np.uint16)
    values[100, 100] = 65535
    tifffile.imwrite("hot.tif", values)
    tifffile.imwrite("filled.tif", np.where(INSIDE, (PHASE + NOISE) % (2 * np.pi), -9999).astype(np.float32))
    for name in "hot.tif", "filled.tif":
        fringes = fem.unwrap(name, kind="phase").summary["pictures"][0]["fringes"]
        assert fringes == pytest.approx(np.ptp(PHASE) / 2 / np.pi, abs=0.15)


def test_stray_light_about_stepped_frames_is_not_unwrapped():
    phase, depth = np.where(INSIDE, PHASE, 400 * laboratory.X), np.where(INSIDE, 100, 15)
    for step in range(3):
        Image.fromarray((120 + depth * np.cos(phase + step * 2 * np.pi / 3)).astype(np.uint8)).save(f"{step}.png")
    fringes = fem.unwrap([f"{step}.png" for step in range(3)]).summary["pictures"][0]["fringes"]
    assert fringes == pytest.approx(np.ptp(PHASE) / 2 / np.pi, abs=0.15)


def test_a_brightness_is_not_taken_for_a_phase():
    Image.fromarray((127.5 + 127 * np.cos(PHASE)).astype(np.uint8)).save("cosine.png")
    summary = fem.compare(plate_case(image="cosine.png", kind="phase"), fit=PATH).summary
    assert not summary["agrees"] and "never leaps" in summary["reason"]


def test_a_sensors_calibration_does_not_average_down():
    scatter = np.random.default_rng(0).normal(0, 0.05, len(TIMES))
    summary = fem.compare(recorded(RISE + 0.5 + scatter, uncertainty=0.5), fit="heat.flux.value").summary
    own = summary["fitted"]["heat.flux.value"]
    assert summary["agrees"] and abs(own["value"] - 1e4) < 2 * own["uncertainty"]


def test_a_loggers_steps_are_its_noise():
    assert fem.compare(recorded(2 * np.round(RISE / 2))).summary["agrees"]


def test_a_doubted_input_stops_at_the_end_of_its_range():
    case = recorded(RISE * (1 + 2e-3 * TIMES), {"type": "convection", "coefficient": 0.0, "ambient": REST})
    case["uncertain"] = [doubt("heat.convection.coefficient", 20.0)]
    summary = fem.compare(case, fit="heat.flux.value").summary
    assert summary["adjusted"]["heat.convection.coefficient"]["value"] >= 0
    assert summary["fitted"]["heat.flux.value"]["value"] == pytest.approx(1.015e4, 0.01)


def test_tension_that_takes_two_inputs_together_counts_against_the_verdict():
    """A thin coat on a thick wall has the stress E (α_wall - α_coat) ΔT / (1 - ν)."""
    coat, wall = ROCK | {"expansion": 8.9e-6, "tensile_strength": 1e7}, STEEL | {"expansion": 1e-5}
    hot = {"stress_free_temperature": REST + 800}
    case = document(PLATE | {"restraint": "flat"}, [], [(coat, 1e-5, hot), (wall, 0.05, hot)], [1])
    case["uncertain"] = [doubt(f"material.m{index}.expansion", "5 %") for index in (0, 1)]
    summary = fem.solve(case, jobs=1).summary
    stress = 5e10 / 0.75 * 800 * (2 * np.hypot(0.445e-6, 0.5e-6) - 1.1e-6)
    assert summary["spread"]["margins.layer0.tension.utilisation"]["highest"] == pytest.approx(stress / 1e7, 0.02)
    assert verdict_of(summary).level == "doubtful"


@pytest.mark.parametrize("kind", ["picture", "record"])
def test_a_fit_is_the_same_on_one_core_and_on_a_cluster(kind):
    distributed = pytest.importorskip("distributed", reason="needs the cluster extra")
    case, path, truth = {
        "picture": (plate_case(PRESSURE, **phase_map(PHASE / 1.1)), "material.solid.youngs_modulus", None),
        "record": (recorded(RISE / 1.1), "material.m0.conductivity", 1.21 * ROCK["conductivity"]),
    }[kind]
    truth = truth or 1.1 * fem.load(case).parts[0].material.youngs_modulus
    here, options = [], {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    alone = fem.compare(case, fit=path, jobs=1, progress=here.append).summary["fitted"][path]
    shared = []
    with distributed.LocalCluster(**options) as cluster:
        found = fem.compare(case, fit=path, scheduler=cluster.scheduler_address, progress=shared.append).summary
    assert alone["value"] == pytest.approx(truth, rel=0.01)
    assert found["fitted"][path]["value"] == pytest.approx(alone["value"], rel=1e-5)
    assert sum("solving" in own for own in shared) < sum("solving" in own for own in here) / 2
