"""Pictures with a laboratory's faults, records, and uncertain inputs, against closed forms."""

import json
from pathlib import Path

import laboratory
import meshio
import numpy as np
import pytest
import tifffile
from helpers import COOLED, FLUX, PLATE, REST, ROCK, assert_close, document, mesh_case, saved
from PIL import Image
from scipy.signal import lfilter

import fem
from fem.geometry.sensors import with_sensors

PRESSURE, PATH = 50.0, "pressure.1.value"
PHASE = laboratory.PHASE_PER_METRE * np.nan_to_num(laboratory.plate(PRESSURE)[0])
NOISE = np.random.default_rng(0).normal(0, 0.3, PHASE.shape)
EFFUSIVITY = (ROCK["conductivity"] * ROCK["density"] * ROCK["specific_heat"]) ** 0.5


def plate_case(start=1.3 * PRESSURE, **measurement):
    tables = {"material": {"solid": laboratory.SOLID}, "time": {"at": [1.0]}}
    return laboratory.plate(start)[1] | tables | {"measurement": [{"pixel_size": laboratory.PIXEL} | measurement]}


def phase_map(phase, bits=8):
    Image.fromarray(((phase + NOISE) / 2 / np.pi % 1 * 2**bits).astype(np.uint8 if bits == 8 else np.uint16)).save(
        "map.png"
    )
    return {"image": "map.png", "kind": "phase"}


def assert_recovered(summary, truth=PRESSURE):
    assert summary["agrees"] and not summary["anomalies"]
    assert abs(summary["fitted"][PATH]["value"] / truth - 1) < 0.01


def doubt(parameter, deviation):
    return {"parameter": parameter, "deviation": deviation}


@pytest.mark.parametrize("seed", [4, 10, 94, *(pytest.param(own, marks=pytest.mark.slow) for own in (21, 22, 83))])
def test_the_right_model_agrees_whatever_the_speckle_and_the_start(seed):
    own = laboratory.trial(seed)
    assert own["agrees"] and abs(own["off"]) < 0.02 and own["deviations"] < 4 and not own["flaws"]


def test_a_soft_clamp_counts_against_the_model_and_is_no_flaw():
    soft = laboratory.PHASE_PER_METRE * np.nan_to_num(laboratory.plate(PRESSURE, 0.15)[0])
    summary = fem.compare(plate_case(**phase_map(soft)), fit=PATH).summary
    assert not summary["agrees"] and not summary["anomalies"] and "smooth misfit" in summary["reason"]


def test_a_reversed_sign_is_said_aloud_or_respected():
    measurement = phase_map(-PHASE, 12)
    summary = fem.compare(plate_case(**measurement), fit=PATH).summary
    assert "SIGN IS REVERSED" in summary["warnings"][0] and summary["measurements"][0]["phase_range"] == "12 bits"
    assert_recovered(fem.compare(plate_case(**measurement, sign=1), fit=PATH).summary, -PRESSURE)


def test_a_big_endian_map_in_turns_with_holes_in_it():
    turns = (PHASE + NOISE) / 2 / np.pi % 1
    turns[150:190, 200:260] = np.nan
    tifffile.imwrite("map.tif", turns, byteorder=">")
    assert_recovered(fem.compare(plate_case(image="map.tif", kind="phase"), fit=PATH).summary)


def test_a_shearogram():
    sheared = 4 * (np.roll(PHASE, -20, axis=1) - np.roll(PHASE, 20, axis=1))
    case = plate_case(**phase_map(sheared)) | {"hologram": {"shear": [40 * laboratory.PIXEL, 0]}}
    assert_recovered(fem.compare(case, fit=PATH).summary, 4 * PRESSURE)


def test_a_near_lamp_and_camera():
    slanted = (
        PHASE
        * (0.08 / np.hypot(0.08, laboratory.RADII) + 0.05 / np.hypot(0.05, np.hypot(laboratory.X - 0.04, laboratory.Y)))
        / 2
    )
    case = plate_case(**phase_map(slanted)) | {"hologram": {"camera": [0, 0, 0.08], "lamp": [0.04, 0, 0.05]}}
    assert_recovered(fem.compare(case, fit=PATH).summary)


def test_a_doubt_about_the_modulus_is_as_much_doubt_about_the_pressure():
    case = plate_case(**phase_map(PHASE)) | {"uncertain": [doubt("material.solid.youngs_modulus", "5 %")]}
    assert_close(fem.compare(case, fit=PATH).summary["fitted"][PATH]["uncertainty"], 0.05 * PRESSURE, 0.1)


def test_unwrapping_gives_the_displacement_and_flags_what_it_cannot(command):
    smudged = PHASE + (np.hypot(laboratory.X - 0.01, laboratory.Y) < 0.004) * NOISE * 100
    for number, step in enumerate(np.radians([0, 90, 180, 270])):
        Image.fromarray((120 + 90 * np.cos(smudged + NOISE + step)).astype(np.uint8)).save(f"{number}.png")
    run = command("unwrap", "0.png", "1.png", "2.png", "3.png", "--out", "out", "--json")
    maps = np.load("out/unwrapped-1.npz")
    assert "cannot be unwrapped" in json.loads(run.out)["warnings"][0] and 0.9 < maps["mask"].mean() < 0.995
    assert np.percentile(np.abs(maps["displacement"] * laboratory.PHASE_PER_METRE - PHASE)[maps["mask"]], 99.5) < 0.5


def recorded(rise):
    times = np.linspace(0, 10, 101)
    values = REST - 273.15 + rise(times) + np.random.default_rng(1).normal(0, 0.2, 101)
    np.savetxt("log.csv", np.column_stack([times, values]), delimiter=",", header="time (s),face (°C)", comments="")
    tables = {"probe": [{"name": "face", "at": [0]}], "record": [{"probe": "face", "file": "log.csv"}]}
    return document(PLATE, [FLUX | {"value": 1e3, "name": "lamp"}], [(ROCK, 0.05)], [10.0], **tables)


def test_a_record_gives_the_flux_from_far_off():
    study = fem.compare(recorded(lambda times: 1e5 * np.sqrt(times / np.pi) / EFFUSIVITY), fit="heat.lamp.value")
    fitted = study.summary["fitted"]["heat.lamp.value"]
    assert study.summary["agrees"] and abs(fitted["value"] - 5e4) < 4 * fitted["uncertainty"] < 500
    assert (study.write("out") / "record-1.csv").is_file()


def test_a_record_of_another_shape_does_not_agree():
    assert not fem.compare(recorded(lambda times: 10 * times), fit="heat.lamp.value").summary["agrees"]


def test_the_spread_of_a_half_spaces_rise(command):
    """It goes as the flux, and as the inverse root of the conductivity."""
    doubts = [doubt("material.m0.conductivity", "8 %"), doubt("heat.lamp.value", "1.5 kW/m^2")]
    case = document(PLATE, [FLUX | {"value": 5e4, "name": "lamp"}], [(ROCK, 0.05)], [10.0], uncertain=doubts)
    run = command("run", saved(case), "--out", "out", "--no-report")
    own = fem.open_result("out").summary["spread"]["extremes.temperature.value"]
    assert_close(own["deviation"], 0.05 * (own["value"] - REST), 0.01)
    assert own["causes"][0]["parameter"] == "material.m0.conductivity" and "conductivity 64%" in run.out


def test_probes_keep_their_place_in_the_layers_when_a_thickness_is_uncertain():
    """In a steady wall only the drop across the coat changes, by q δ / k."""
    probes = [{"name": name, "at": [-depth]} for name, depth in (("top", 0), ("interface", 0.002), ("back", 0.007))]
    case = document(heat=[FLUX, COOLED], times=(), probe=probes, uncertain=[doubt("layer.layer0.thickness", "10 %")])
    summary = fem.solve(case).summary
    top, *others = (summary["spread"][f"probes.{own['name']}.temperature.0"]["deviation"] for own in probes)
    assert_close(top, FLUX["value"] * 2e-4 / ROCK["conductivity"], 1e-6)
    assert max(others) < 1e-6 * top


@pytest.mark.parametrize(("path", "text", "value"), [("creep.stress", "80 MPa", 8e7), ("weibull.modulus", 12, 12)])
def test_the_constants_of_a_law_have_paths(path, text, value):
    laws = {"creep": {"rate": 1e-9, "stress": 1e8, "exponent": 4}, "weibull": {"modulus": 20, "scale": 7e7}}
    case = fem.load(document(layers=[(ROCK | laws, 0.002)], uncertain=[doubt(f"material.m0.{path}", "5 %")]))
    law, key = path.split(".")
    assert fem.load(case, {f"material.m0.{path}": text}).to_dict()["material"]["m0"][law][key] == value


@pytest.mark.parametrize(
    ("own", "words"),
    [(doubt("material.m0.conductivty", "5 %"), "conductivity"), (doubt("layer.layer0.thickness", "2 kg"), "deviation")],
)
def test_a_bad_doubt_is_named(command, own, words):
    run = command("check", saved(document(uncertain=[own])))
    assert run.status == 2 and "uncertain[1]" in run.err and words in run.err


def test_a_loggers_file_with_clock_times_gaps_and_a_spike():
    case, times = recorded(np.sqrt), np.arange(0, 10.1, 0.25)
    cells = [f"{REST + 1e5 * np.sqrt(own / np.pi) / EFFUSIVITY:.2f}" for own in times]
    cells[7], cells[12], cells[20] = "", "OPEN", "9.9e37"
    rows = (f"{number},00:00:{own:05.2f},{cell}" for number, (own, cell) in enumerate(zip(times, cells)))
    Path("log.csv").write_text("\n".join(["Scan,Elapsed,Temperature (K)", *rows]))
    summary = fem.compare(case, fit="heat.lamp.value").summary
    assert summary["agrees"] and summary["records"][0]["count"] == len(times) - 3
    assert_close(summary["fitted"]["heat.lamp.value"]["value"], 5e4, 1e-3)


@pytest.mark.parametrize("turn", [2.0, 6283.0, 128.0])
def test_a_phase_map_of_any_range(turn):
    tifffile.imwrite("map.tif", turn * ((PHASE + NOISE) / 2 / np.pi % 1 - 0.5))
    assert_close(fem.unwrap("map.tif", kind="phase").summary["pictures"][0]["fringes"], np.ptp(PHASE) / 2 / np.pi, 0.02)


def test_a_record_settles_a_doubtful_flux():
    case = recorded(lambda times: 1e5 * np.sqrt(times / np.pi) / EFFUSIVITY)
    case = fem.load(case | {"uncertain": [doubt("heat.lamp.value", 2500.0)]}, {"heat.lamp.value": 5.5e4})
    summary = fem.compare(case).summary
    assert summary["agrees"]
    assert_close(summary["adjusted"]["heat.lamp.value"]["value"], 5e4, 3e-3)


def test_the_tilt_is_along_x_and_y_however_the_picture_is_turned():
    """Three fringes along the rows, which here run along y."""
    tilted = PHASE + 6 * np.pi * laboratory.X / (2 * laboratory.RADIUS)
    marks = {"pixels": [[259.5, 219.5], [359.5, 219.5]], "points": [[0, 0], [0, 100 * laboratory.PIXEL]]}
    case = plate_case(PRESSURE) | {"measurement": [phase_map(tilted) | marks]}
    assert fem.compare(case).summary["measurements"][0]["tilt_fringes"] == pytest.approx([0, 3], abs=0.3)


@pytest.mark.parametrize("start", [0.0012, 0.004])
def test_a_coats_thickness_from_a_sensor_on_the_back(start):
    """Fourier's series for an insulated wall of one material, 3 mm thick in all, under a steady flux."""
    times, wall, orders = np.linspace(0.2, 12, 60), 0.003, np.arange(1, 60)[:, None]
    fourier = ROCK["conductivity"] / ROCK["density"] / ROCK["specific_heat"] * times / wall**2
    series = ((-1.0) ** orders / orders**2 * np.exp(-((orders * np.pi) ** 2) * fourier)).sum(axis=0)
    rise = 5e4 * wall / ROCK["conductivity"] * (fourier - 1 / 6 - 2 / np.pi**2 * series)
    np.savetxt("log.csv", np.column_stack([times, REST + rise]), delimiter=",", header="t (s),T (K)", comments="")
    tables = {"probe": [{"name": "back", "at": [-start - 0.001]}], "record": [{"probe": "back", "file": "log.csv"}]}
    case = document(PLATE, [FLUX | {"value": 5e4}], [(ROCK, start), (ROCK, 0.001)], [12.0], **tables)
    summary = fem.compare(case, fit="layer.layer0.thickness").summary
    assert summary["agrees"]
    assert_close(summary["fitted"]["layer.layer0.thickness"]["value"], 0.002, 1e-3)
    assert_close(summary["case"]["probe"][0]["at"][0], -wall, 1e-3)


def test_probes_stay_on_a_tubes_faces_when_a_thickness_is_uncertain():
    """In a steady tube the outer face stands q r / (h R) above the coolant."""
    bore, outer = 0.01, 0.013
    case = document(
        {"shape": "tube", "bore": [[bore, 0], [bore, 0.01]]},
        [FLUX | {"on": "inner"}, COOLED | {"on": "outer"}],
        [(ROCK, 0.002), (ROCK, 0.001)],
        (),
        probe=[{"name": "skin", "at": [outer, 0.004]}],
        uncertain=[doubt("layer.layer0.thickness", "10 %")],
    )
    (cause,) = fem.solve(case).summary["spread"]["probes.skin.temperature.0"]["causes"]
    for side, radius in ("down", outer - 2e-4), ("up", outer + 2e-4):
        assert_close(cause[side] - COOLED["ambient"], FLUX["value"] * bore / COOLED["coefficient"] / radius, 1e-3)


def test_a_probe_follows_the_slanted_wall_of_a_nozzle():
    """The cone from (8, 20) to (2.5, 32) mm has the normal (12, 5.5); the wall is 3.2 mm thick, and then 3.5."""
    normal, middle = np.array([12, 5.5]) / np.hypot(12, 5.5), np.array([5.25e-3, 0.026])
    case = fem.load("nozzle", {"probe.throat.at": (middle + 3.2e-3 * normal).tolist()})
    moved = with_sensors(case, {"layer.coating.thickness": "0.5 mm"}).probes[0].at
    assert_close((moved - middle) @ normal, 3.5e-3, 1e-9)


def test_a_sweep_names_the_probes_that_its_layers_leave_behind():
    probes = [{"name": "top", "at": [0]}, {"name": "interface", "at": [-0.002]}]
    case, path = document(heat=[FLUX, COOLED], times=(), probe=probes), "layer.layer0.thickness"
    (warning,) = fem.sweep(case, {path: [0.002, 0.003]}, jobs=1).summary["warnings"]
    assert "'interface'" in warning and "'top'" not in warning
    assert not fem.sweep(case, cases=[{path: 0.003, "probe.interface.at.z": -0.003}], jobs=1).summary["warnings"]


def test_noise_that_wanders_widens_the_uncertainty():
    """Where each error keeps the share r of the last, a smooth fit errs √((1 + r) / (1 - r)) times as far."""
    case, times = recorded(np.sqrt), np.linspace(0, 10, 301)
    shape, ratios = np.sqrt(times / np.pi) / EFFUSIVITY * 2, []
    for seed in range(8):
        noise = lfilter([0.75**0.5], [1, -0.5], np.random.default_rng(seed).normal(0, 4, len(times)))
        rows = np.column_stack([times, REST + 5e4 * shape + noise])
        np.savetxt("log.csv", rows, delimiter=",", header="t (s),T (K)", comments="")
        stated = fem.compare(case, fit="heat.lamp.value").summary["fitted"]["heat.lamp.value"]["uncertainty"]
        kept = np.corrcoef(noise[1:], noise[:-1])[0, 1]
        ratios.append(stated * np.linalg.norm(shape) / noise.std() / np.sqrt((1 + kept) / (1 - kept)))
    assert min(ratios) > 0.85 and np.median(ratios) < 2.5


def test_probes_follow_a_coating_on_a_mesh_when_its_thickness_is_uncertain():
    """The drop across a steady coat is q δ / k. A probe within it keeps its depth, and so gains as the surface does."""
    corners = [[0, -0.005, 0], [0.01, -0.005, 0], [0.01, 0, 0], [0, 0, 0]]
    meshio.write("wall.vtu", meshio.Mesh(corners, [("quad", [[0, 1, 2, 3]])]))
    case = mesh_case(
        "wall.vtu",
        coating=[{"name": "coat", "on": "ymax", "material": "m", "thickness": 1e-3}],
        heat=[FLUX | {"on": "ymax"}, COOLED | {"on": "ymin"}],
        probe=[{"name": str(share), "at": [0.004, share * 1e-3]} for share in (0, 0.5, 1)],
        uncertain=[doubt("coating.coat.thickness", "10 %")],
        accuracy={"fields": ["temperature"]},
    )
    spread = fem.solve(case).summary["spread"]
    found = [spread[f"probes.{share}.temperature.0"]["deviation"] for share in (0, 0.5, 1)]
    assert_close(found, np.array([0, 1, 1]) * FLUX["value"] * 1e-4 / ROCK["conductivity"], 1e-4)


def test_tension_that_shows_only_beyond_one_deviation_counts_against_the_verdict(command):
    """A held layer has its intrinsic stress: -100 ± 100 MPa, and so 100 MPa at two deviations."""
    strengths = {"tensile_strength": 2e7, "compressive_strength": 1e9}
    case = document(PLATE | {"restraint": "fixed"}, [], [(ROCK | strengths, 3e-4)], ())
    case["layer"][0]["intrinsic_stress"] = -1e8
    run = command("run", saved(case | {"uncertain": [doubt("layer.layer0.intrinsic_stress", 1e8)]}), "--out", "out")
    assert "It may not hold" in run.out and "0 to 500 %" in run.out
    assert_close(fem.open_result("out").summary["spread"]["margins.layer0.tension.utilisation"]["highest"], 5, 1e-6)


def test_the_first_limit_of_a_steady_wall_is_the_one_passed_furthest():
    layers = [(ROCK | {"compressive_strength": own}, 0.002) for own in (5e7, 1e6)]
    summary = fem.solve(document(PLATE | {"restraint": "fixed"}, [FLUX, COOLED], layers, ())).summary
    assert summary["margins"]["layer0"]["compression"]["reached"] and summary["first_limit"]["layer"] == "layer1"


def test_a_probe_beside_a_coated_corner_moves_square_to_its_face():
    corners = [[0, -0.005, 0], [0.01, -0.005, 0], [0.01, 0, 0], [0, 0, 0]]
    meshio.write("wall.vtu", meshio.Mesh(corners, [("quad", [[0, 1, 2, 3]])]))
    coating = {"name": "coat", "on": ["ymax", "xmax"], "material": "m", "thickness": 1e-4}
    probes = [{"name": str(inward), "at": [0.0101 - inward, -0.001]} for inward in (0, 2e-6)]
    case = with_sensors(
        fem.load(mesh_case("wall.vtu", coating=[coating], probe=probes)), {"coating.coat.thickness": 4e-4}
    )
    assert_close([own.at for own in case.probes], [[0.0104, -0.001], [0.0104 - 2e-6, -0.001]], 1e-6)


def test_a_probe_that_its_layer_shrinks_past_does_not_hide_a_limit():
    """At two deviations the wall is 1.2 mm thick, and its face has risen by q t / (ρ c L) + q L / (3 k)."""
    case = document(PLATE, [FLUX], [(ROCK | {"melting_point": REST + 1200}, 0.002)], [15.0])
    case |= {"probe": [{"name": "deep", "at": [-0.0017]}], "uncertain": [doubt("layer.layer0.thickness", "20 %")]}
    summary, thin = fem.solve(case).summary, 0.0012
    rise = FLUX["value"] * (15 / ROCK["density"] / ROCK["specific_heat"] / thin + thin / 3 / ROCK["conductivity"])
    assert_close(summary["spread"]["margins.layer0.melting.utilisation"]["highest"], rise / 1200, 1e-3)
    assert any("'deep' becomes too thin" in own for own in summary["warnings"])


def test_a_wider_doubt_is_no_safer(command):
    """100 MPa against a strength of 400 ± 200, which cannot fall by two deviations."""
    case = document(PLATE | {"restraint": "fixed"}, [], [(ROCK | {"tensile_strength": 4e8}, 3e-4)], ())
    case["layer"][0]["intrinsic_stress"] = 1e8
    run = command("run", saved(case | {"uncertain": [doubt("material.m0.tensile_strength", "50 %")]}), "--no-report")
    assert "It may not hold" in run.out and "stops at 1.9" in run.out + run.err


def test_burn_out_within_the_spread_counts_against_the_verdict(command):
    """A steady wall has no state beyond the crisis, so that solve fails."""
    boiling = {"type": "boiling", "on": "bottom", "structure": "2x0.55", "name": "pool"}
    case = document(PLATE, [FLUX | {"value": 1e4, "name": "lamp"}, boiling], [(ROCK, 1e-3)], ())
    crisis = 1e4 / (1 - fem.solve(case).summary["boiling"]["pool"]["margin"])
    case["heat"][0]["value"] = 0.7 * crisis
    run = command("run", saved(case | {"uncertain": [doubt("heat.lamp.value", "30 %")]}), "--no-report")
    assert "It may not hold. Within the spread of the inputs a solve fails" in run.out
