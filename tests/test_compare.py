"""Fits, verdicts and anomalies, on synthetic pictures whose truth is known."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
import synthetic
from helpers import samples, saved, warned
from PIL import Image
from scipy import ndimage

import fem

POWERS = np.array([3.5, 2.6, 3.2])
PLACES = synthetic.pixel_places(360, 240, 0.25e-3)


@cache
def true_phase():
    return synthetic.lift_phase(synthetic.with_powers(POWERS), PLACES)


def case_for(*measurements, base=None):
    own = [item if "pixels" in item else {"pixel_size": 0.25e-3, "origin": [180, 120]} | item for item in measurements]
    return fem.load(base or "photograph").to_dict() | {"measurement": own}


def picture(values, name="picture.png"):
    Image.fromarray(values).save(name)
    return {"image": name}


def powers(study):
    return [entry["value"] for entry in study.summary["fitted"].values()]


@pytest.mark.parametrize("seed", [0, *(pytest.param(own, marks=pytest.mark.slow) for own in (1, 2))])
def test_powers_and_defects_from_a_start_25_percent_off(seed):
    own = synthetic.trial(seed, Path())
    summary = own["summary"]
    assert summary["agrees"]
    for entry, truth in zip(summary["fitted"].values(), own["powers"]):
        assert abs(entry["value"] - truth) < min(0.01 * truth, 4 * entry["uncertainty"])
    assert [anomaly["kind"] for anomaly in summary["anomalies"]] == [[], ["inclusion or disbond"], ["crack"]][seed]
    assert all(np.hypot(*np.subtract(anomaly["at"], own["at"])) < 0.004 for anomaly in summary["anomalies"])


@pytest.mark.parametrize(("height", "angle"), [(0.0, 0.0), (0.8, 0.0), (0.8, 1.0), (0.8, 1.6)])
def test_in_coarse_speckle_a_low_crack_is_found_and_nothing_else(height, angle):
    places, at = synthetic.pixel_places(600, 400, 0.15e-3), (0.012, -0.009)
    truth = synthetic.with_powers(POWERS)
    phase = synthetic.lift_phase(truth, places) + height * synthetic.crack(places, at, angle)
    measurement = picture(synthetic.photograph(phase, 5, grain=0.9)) | {"pixel_size": 0.15e-3, "origin": [300, 200]}
    anomalies = fem.compare(case_for(measurement, base=truth)).summary["anomalies"]
    assert [anomaly["kind"] for anomaly in anomalies] == ["crack"] * bool(height)
    for anomaly in anomalies:
        assert np.hypot(*np.subtract(anomaly["at"], at)) < 0.002
        assert abs(anomaly["height"]) == pytest.approx(2 * height / synthetic.PHASE_PER_METRE, rel=0.4)


def test_the_example_runs_and_saves_its_fitted_case(command):
    summary = command("compare", "photograph", "--fit", "heat.*.power", "--json", "--out", "out").json
    assert [heat.power for heat in fem.load("out/fitted.toml").heats] == pytest.approx([3.3, 2.7, 3.1], rel=3e-3)
    assert summary["anomalies"][0]["height"] == pytest.approx(3.5 / synthetic.PHASE_PER_METRE, rel=0.3)
    arrays = np.load("out/measured-1.npz")
    assert np.nanmedian(np.abs(arrays["measured"] - arrays["computed"])) < 1e-8
    assert Path("out/measured-1.vtu").is_file() and Path("out/report.html").is_file()


@pytest.mark.parametrize("kind", ["colour.jpg", "deep.tiff", "phase.png", "stepped.bmp"])
def test_every_kind_of_picture(kind):
    grey, phase = synthetic.photograph(true_phase(), 4), 1 - true_phase() + 90 * PLACES[..., 0]
    if kind == "stepped.bmp":
        frames = [
            picture(np.uint8(120 + 100 * np.cos(phase + np.radians(step))), f"{step}.bmp")["image"]
            for step in (0, 90, 200)
        ]
        measurement = {"image": frames, "steps": [0, 90, 200]}
    elif kind == "phase.png":
        measurement = picture(np.uint8(phase % (2 * np.pi) * 128 / np.pi), kind) | {"kind": "phase"}
    else:
        measurement = picture(
            grey * np.uint16(200) if kind == "deep.tiff" else np.stack([grey, grey // 8, grey // 9], axis=-1), kind
        )
    study = fem.compare(case_for(measurement), fit="heat.*.power")
    assert study.summary["agrees"] and not study.summary["anomalies"]
    assert powers(study) == pytest.approx(POWERS, rel=0.01)


@pytest.mark.parametrize("count", [2, 5])
def test_a_turned_or_oblique_photograph_with_a_mask(count):
    def on_surface(pixels):
        flat = (pixels - [200, 150]) * [0.25e-3, -0.25e-3] @ [[0.94, 0.34], [-0.34, 0.94]]
        return flat / (1 + (count > 2) * 3 * flat[..., 1:])

    pixels = np.stack(np.meshgrid(np.arange(400), np.arange(300)), axis=-1)
    grey = synthetic.photograph(synthetic.lift_phase(synthetic.with_powers(POWERS), on_surface(pixels)), 2)
    grey[100:130] = np.random.default_rng(0).integers(0, 255, (30, 400))
    mask = picture(np.uint8(255 * ((pixels[..., 1] < 100) | (pixels[..., 1] >= 130))), "mask.png")["image"]
    marks = np.array([[20, 30], [380, 260], [370, 20], [30, 280], [200, 100]])[:count]
    study = fem.compare(
        case_for(picture(grey) | {"pixels": marks, "points": on_surface(marks), "mask": mask}), fit="heat.*.power"
    )
    assert powers(study) == pytest.approx(POWERS, rel=0.01) and not study.summary["anomalies"]


@pytest.mark.slow
def test_a_time_series_gives_conductivity_and_a_heaters_place():
    truth = fem.load(
        "photograph", {"material.granite.conductivity": 3.3, "heat.right.at.y": 0.002, "time.at": [10, 30]}
    )
    early, late = (synthetic.lift_phase(truth, PLACES, frame) for frame in (0, 1))
    series = (
        picture(synthetic.photograph(early, 1), "a.png") | {"time": 10},
        picture(synthetic.photograph(late - early, 2), "b.png") | {"time": 30, "reference_time": 10},
    )
    study = fem.compare(case_for(*series), fit=["material.granite.conductivity", "heat.right.at.y"])
    assert study.summary["agrees"]
    assert powers(study) == pytest.approx([3.3, 0.002], rel=0.02)


def test_power_and_expansion_are_not_told_apart():
    study = fem.compare(
        case_for(picture(synthetic.photograph(true_phase(), 3))), fit=["heat.*.power", "material.granite.expansion"]
    )
    assert [entry["uncertainty"] for entry in study.summary["fitted"].values()] == [None] * 4
    assert warned(study, "cannot tell material.granite.expansion apart from heat.left.power")


@pytest.mark.parametrize("kind", ["blank", "noise", "rings", "spacing", "unfitted"])
def test_no_confident_fit_to_the_wrong_picture(kind):
    other = fem.load("photograph", {"heat.left.at.x": -0.012, "heat.right.at.y": 0.008})
    grey = {
        "blank": lambda: np.full((240, 360), 90, np.uint8),
        "noise": lambda: np.random.default_rng(0).integers(0, 255, (240, 360), np.uint8),
        "rings": lambda: synthetic.photograph(4e4 * (PLACES**2).sum(axis=-1), 0),
        "spacing": lambda: synthetic.photograph(synthetic.lift_phase(other, PLACES), 0),
        "unfitted": lambda: synthetic.photograph(true_phase(), 0),
    }[kind]()
    study = fem.compare(case_for(picture(grey)), fit=[] if kind == "unfitted" else "heat.*.power")
    assert not study.summary["agrees"] and "picture.png" in study.summary["reason"]
    assert all(entry["uncertainty"] is None for entry in study.summary["fitted"].values())
    assert not (study.write("out", report=kind == "blank") / "fitted.toml").exists()


def test_bad_pictures_are_refused_by_name(command):
    Path("broken.png").write_bytes(b"\x89PNG nothing")
    Image.new("1", (12000, 9000)).save("huge.png")
    far = picture(np.zeros((100, 100), np.uint8), "far.png") | {"origin": [90000, 0]}
    for measurement, words in (
        ({"image": "broken.png"}, "cannot be read"),
        ({"image": "huge.png"}, "megapixels"),
        (far, "misses the body"),
    ):
        run = command("compare", saved(case_for(measurement)))
        assert run.status == 2 and measurement["image"] in run.err and words in run.err


@pytest.mark.slow
def test_a_simulated_disbond_is_found_against_the_sound_model():
    flawed = fem.load("disbond", {"time.at": [6], "accuracy.fields": ["displacement"]})
    places = synthetic.pixel_places(360, 240, 1 / 6000 * 0.995)
    measurement = picture(synthetic.photograph(synthetic.lift_phase(flawed, places), 0)) | {"pixel_size": 0.995 / 6000}
    summary = fem.compare(case_for(measurement, base=flawed) | {"defect": []}).summary
    assert summary["anomalies"]
    assert np.hypot(*np.subtract(summary["anomalies"][0]["at"], [0.012, 0])) < 0.004


def test_real_phase_stepped_frames_and_a_real_shearogram():
    folder = samples("fringes")
    stepped = {
        "image": [str(folder / f"zernike_Image{number}.jpg") for number in (5, 7, 9)],
        "steps": [0, 120, 240],
        "pixel_size": 1e-4,
    }
    shearogram = {"image": str(folder / "shearo_sample_fault_nostripes1.png"), "kind": "phase", "pixel_size": 5e-5}
    study = fem.compare(case_for(stepped, shearogram))
    assert not study.summary["agrees"]
    out, reference = study.write("out", report=False), np.load(folder / "derived_zernike_Image5_reference_phase.npz")
    own, truth = (
        values[reference["mask"] > 0].astype(float)
        for values in (np.load(out / "measured-1.npz")["wrapped_phase"], reference["wrapped_phase"])
    )
    turns = [np.exp(1j * (own + sign * truth)) for sign in (1, -1)]
    assert min(np.angle(turn / turn.mean()).std() for turn in turns) < 0.25
    unwrapped = np.load(out / "measured-2.npz")["unwrapped_phase"]
    jumps = np.abs(ndimage.morphological_gradient(unwrapped, 2)) > np.pi
    jumps[380:760, 900:1380] = False  # the defect itself has phase singularities
    assert jumps.sum() < 200
