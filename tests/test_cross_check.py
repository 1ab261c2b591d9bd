"""The second solver against closed forms, the two solvers against each other, and faults planted in each."""

from pathlib import Path

import numpy as np
import pytest
import skfem
from cross_check import against_the_second_solver, verdict
from generator import awkward_case
from helpers import COOLED, DISC, JET, PLATE, REST, ROCK, STEEL, assert_close, document, mesh_case, saved
from mixer import mixed_case

import fem
from fem.case.quantities import COLUMNS
from fem.cross_check import reference_of
from fem.heat.conduction import Conduction
from fem.reference import heat, loads, stress
from fem.stress.hooke import Hooke

SMALL = document(
    DISC | {"radius": 0.02}, [JET | {"decay": 4e4}, COOLED], times=[2], probe=[{"name": "p", "at": [0, 0]}]
)


def second_opinion(case, points, quantity, level=1):
    points = np.array(points, float).T
    states = reference_of(fem.load(case)).states(level, points, np.zeros(points.shape[1], int), lambda time: None)
    return states[:, COLUMNS[quantity], -1]


def test_it_converges_to_the_closed_form_at_second_order():
    case, exact = (
        document(layers=[(ROCK, 0.01)], times=[3]),
        fem.exact.plate_rise(np.zeros(1), 3, 2e5, 0.01, 2.8, 2.12e6),
    )
    errors = [abs(second_opinion(case, [[0, 0]], "temperature", level)[0] - REST - exact[0]) for level in (1, 2, 3)]
    assert np.log2(errors[0] / errors[2]) / 2 > 1.8 and errors[2] < 1e-4 * exact[0]


def test_a_thick_tube_under_pressure_is_lames():
    tube = {"shape": "tube", "bore": [[0.01, 0], [0.01, 0.02]], "ends": "plane"}
    case = document(tube, [], [(STEEL, 0.01)], [1], pressure=[{"value": 3e6}])
    assert_close(second_opinion(case, [[0.01, 0.01], [0.02, 0]], "stress_hoop", 2), [5e6, 2e6], 1e-3)


def test_a_flux_on_a_hundred_nanometres_over_ten_millimetres_all_enters():
    """scikit-fem's own quadrature on facets fails on such cells."""
    body = reference_of(fem.load(document(DISC | {"radius": 0.01}, layers=[(ROCK, 1e-7), (STEEL, 1e-3)]))).body(0)
    assert body.face(body.facets(["top"])).weights.sum() == pytest.approx(np.pi * 1e-4, rel=1e-12)
    assert body.face(body.facets(["side"])).normals[0] == pytest.approx(1)


def test_numbering_and_curved_faces_of_a_users_mesh():
    """A disc that is warmed by a source: the rise in its middle is s R² / 4k."""
    round_, heats = skfem.MeshTri2.init_circle(2), [{"type": "source", "value": 112.0}]
    case = mesh_case("", heat=[*heats, {"type": "temperature", "on": "boundary", "value": 300}])
    case["body"]["file"] = round_
    assert second_opinion(case, [[0, 0]], "temperature") == pytest.approx([310], abs=2e-3)


def test_it_finds_every_pulse_of_a_formula():
    pulses = {"type": "flux", "value": 1e8, "history": {"formula": "step(1e-6 - (t + 0.03) % 0.1)"}}
    case = document(PLATE, [pulses], [(STEEL, 1e-4)], [3])
    assert second_opinion(case, [[0, 0]], "temperature", 0) - REST == pytest.approx([3000 / 395], rel=1e-4)


# Of each shape, the first seeds that take only seconds.
PLATES, DISCS, STRIPS = (
    [1, 6, 9, 11, 14, 21, 24, 30, 34, 35, 36, 37, 38],
    [25, 88, 106, 127, 129, 150],
    [44, 85, 138, 246],
)
TUBES, MESHES = [3, 132, 182, 237], [29, 169, 179]
MIXED = [1008, 1024, 1076, 1079, 1080, 1090, 1145, 1170, 1182]  # beams, graded and directed layers, uneven starts


@pytest.mark.parametrize("seed", [*PLATES, *DISCS, *STRIPS, *TUBES, *MESHES])
def test_the_solvers_agree_on_an_awkward_case(seed):
    word, line = against_the_second_solver(fem.solve(awkward_case(seed)))
    assert word in ("agrees", "rough"), line


@pytest.mark.parametrize("seed", MIXED)
def test_a_case_that_mixes_features_is_confirmed(seed):
    word, line = verdict(seed)
    assert word in ("agrees", "repeats"), line


@pytest.mark.parametrize("name", ["burnout", "gmsh-part"])
def test_the_solvers_agree_on_an_example(name):
    check = fem.solve(name, cross_check=True).summary["cross_check"]
    assert check["agrees"] and check["conclusive"]


def plant(monkeypatch, owner, name, factor):
    sound = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *arguments: factor * sound(*arguments))


@pytest.mark.parametrize(
    ("owner", "name", "family"),
    [
        (Conduction, "stored", "temperature"),
        (Hooke, "stress", "stress"),
        (loads.Places, "given", "temperature"),
        (heat.Heat, "stored", "temperature"),
        (stress, "hooke", None),
        (stress.Stress, "at_points", "stress"),
    ],
)
def test_a_fault_of_two_percent_in_either_solver_fails(command, monkeypatch, owner, name, family):
    if family is None:  # a wrong Poisson effect, since a factor on the whole law moves nothing
        sound = stress.hooke
        monkeypatch.setattr(stress, "hooke", lambda strain, at: sound(strain, at | {"lame": 1.2 * at["lame"]}))
    else:
        plant(monkeypatch, owner, name, 1.02)
    monkeypatch.setattr("fem.cross_check._TO_CLEAR_UP", (0, 0))
    run = command("run", saved(SMALL), "--cross-check", "--json", "--no-report")
    assert run.status == 1 and not run.json["cross_check"]["differences"][family or "displacement"]["agrees"]
    assert "The second solver disagrees" in run.err


def test_both_solvers_stand_side_by_side(command):
    run = command("run", saved(SMALL), "--cross-check")
    assert run.status == 0 and "Second solver" in run.out and "probe p" in run.out
    assert "A second opinion" in Path("case-results/report.html").read_text(encoding="utf-8")
    summary = fem.open_result("case-results").summary
    check, (ours,) = summary["cross_check"], summary["probes"]["p"]["temperature"]
    assert 0 < abs(check["probes"]["p"]["temperature"][0] - ours) < check["errors"]["p"]["temperature"][0] < 3
    assert "cross_check" not in fem.solve(SMALL).summary


@pytest.mark.parametrize(
    ("case", "words"),
    [
        ("three-heaters", "a slab"),
        ("three-heaters-block", "a block"),
        (SMALL | {"defect": [{"type": "disbond", "below": "layer0", "diameter": 0.004}]}, "the disbond"),
    ],
)
def test_what_it_does_not_cover_is_refused_by_name_before_any_solve(case, words):
    with pytest.raises(fem.InputError, match=f"does not cover {words}"):
        fem.solve(case, cross_check=True, progress=pytest.fail)


def test_a_load_that_rises_from_zero_on_a_layer_that_melts():
    """The first heat of q (1 - exp(-t / τ)) is lost in rounding."""
    summary = fem.solve(mixed_case(2046)[0]).summary
    times, flux, delay = np.array(summary["times"]), 7699152.6, 0.00082236
    assert summary["energy"]["in"] == pytest.approx(flux * (times + delay * np.expm1(-times / delay)), 1e-2)
    assert np.abs(summary["energy"]["imbalance"]).max() < 1e-2
