"""Blocks, tubes and defects."""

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
    STEEL,
    assert_close,
    document,
    solved,
)

import fem
from fem.algebra import factor, pardiso
from fem.elements.space import Space
from fem.geometry.shapes.block import block_mesh
from fem.loads.build import build_loads
from fem.stress.section import section_of

BLOCK = {"shape": "block", "size": [0.04, 0.03]}


@pytest.mark.slow
def test_a_quarter_gives_what_the_whole_block_and_the_slab_give():
    jets = [JET | {"decay": 3e4, "at": [x, 0]} for x in (-0.004, 0.004)]
    body, points = (
        {"shape": "block", "size": [0.05, 0.05]},
        np.random.default_rng(0).uniform([-0.01, -0.01, -0.003], [0.01, 0.01, 0], (30, 3)),
    )
    options = {"layers": [(ROCK, 0.004)], "times": [5], "support": [GLUED, ROLLERS]}
    quarter = solved(body, jets, **options)
    whole = solved(body, [jets[0], jets[1] | {"at": [0.004, 1e-9]}], **options)
    slab = solved(body | {"shape": "slab"}, jets, **options | {"support": [GLUED]})
    assert quarter.summary["unknowns"] < whole.summary["unknowns"] / 2
    assert quarter.summary["energy"]["in"] == pytest.approx([2 * 5 * 1e6 * np.pi / 3e4], rel=1e-3)
    for result in quarter, whole:
        for quantity in "displacement_x", "displacement_y", "displacement_z":
            assert_close(
                result.sample(quantity, points),
                slab.sample(quantity, points),
                1e-2,
                slab.summary["peaks"]["lift"]["value"],
            )
        for quantity in "stress_xx", "stress_xy", "stress_xz", "stress_yz":
            assert_close(
                result.sample(quantity, points),
                slab.sample(quantity, points),
                1e-2,
                -slab.summary["peaks"]["principal_min"]["value"],
            )


@pytest.mark.parametrize("seed", range(12))
def test_any_pattern_of_holes_spots_and_disbonds_is_meshed_whole(seed):
    random, heats = np.random.default_rng(seed), []
    while len(heats) < 4:
        diameter, at = random.uniform(0.001, 0.008), random.uniform(-1, 1, 2) * [0.0158, 0.0108]
        if all(np.hypot(*(at - other["at"])) > 0.51 * (diameter + other["diameter"]) for other in heats):
            heats.append(
                {"type": "heater", "power": 1, "diameter": diameter, "depth": 0.003 * (len(heats) % 2), "at": list(at)}
            )
    disbond = {
        "type": "disbond",
        "below": "layer0",
        "diameter": random.uniform(0.003, 0.02),
        "at": list(random.uniform(-0.015, 0.015, 2)),
    }
    case = fem.load(document(BLOCK, heats, defect=[disbond]))
    mesh = block_mesh(case, build_loads(case), 0)
    space = Space(mesh, 4, section_of(case))
    assert min(block.soundness().min() for block in space.mesh.blocks) > 0
    volume = sum(patch.weights.sum() for patch in space.patches)
    assert volume == pytest.approx(
        0.04 * 0.03 * 0.007 - sum(np.pi * heat["diameter"] ** 2 / 4 * heat["depth"] for heat in heats), rel=1e-4
    )
    for index, heat in enumerate(case.heats):
        area = sum(border.weights.sum() for border in space.borders(mesh.labels_of([f"heater {heat.name}"])))
        assert area == pytest.approx(np.pi * heat.diameter * (heat.diameter / 4 + heat.depth), rel=1e-3), index
    # A facet that no neighbour shares must carry a face's name, or the mesh has a crack in it.
    keys, labels = (
        np.concatenate([read(block).ravel() for block in mesh.blocks])
        for read in (lambda b: b.facet_keys(), lambda b: b.labels)
    )
    _, which, counts = np.unique(keys, return_inverse=True, return_counts=True)
    assert (labels[counts[which] == 1] > 0).all()


@pytest.mark.parametrize(
    ("body", "at", "inside"),
    [
        ({"shape": "disc", "radius": 0.05}, [0, -0.05], -2 / 3 / 0.75),
        ({"shape": "strip", "width": 0.1, "section": "plane-stress"}, [0.004, -0.05], -1 / 2),
        pytest.param({"shape": "block", "size": [0.1, 0.1]}, [0, 0, -0.05], -2 / 3 / 0.75, marks=pytest.mark.slow),
    ],
)
def test_an_expanding_inclusion_has_eshelbys_stress(body, at, inside):
    case = document(
        body,
        [],
        [(ROCK | {"expansion": 0.0}, 0.1)],
        [],
        defect=[{"type": "inclusion", "material": "grain", "at": at, "diameter": 0.002}],
    )
    case["material"]["grain"] = ROCK
    result = fem.solve(
        case | {"heat": [{"type": "temperature", "value": REST + 100}], "accuracy": {"size_limit": 60_000}}
    )
    assert result.sample("stress_zz", at) == pytest.approx(inside * 5e10 * 8e-4, rel=5e-3)


def test_a_disbond_across_the_whole_disc_is_a_contact_resistance_between_loose_parts():
    disbond = {"type": "disbond", "below": "layer0", "diameter": 0.3, "contact_resistance": 2e-4}
    result = solved(DISC, [FLUX, COOLED], times=[], defect=[disbond])
    plate = solved(PLATE, [FLUX, COOLED], [(ROCK, 0.002, {"contact_resistance": 2e-4}), (STEEL, 0.005)], [])
    assert_close(result.sample("temperature", [0.03, 0]), plate.sample("temperature", 0), 1e-6)
    assert result.sample("von_mises", [0.03, 0]) < 1e3


def test_a_disbond_runs_hot_and_opens():
    result = solved(
        {"shape": "disc", "radius": 0.03},
        [FLUX, COOLED],
        times=[5],
        tolerance=1e-2,
        support=[GLUED, ROLLERS],
        defect=[{"type": "disbond", "below": "layer0", "diameter": 0.03}],
    )
    assert result.sample("temperature", [0, 0]) - REST == pytest.approx(
        fem.exact.plate_rise(0, 5, 2e5, 0.002, 2.8, 2650 * 800), rel=1e-2
    )
    upper, lower = (result.sample("displacement_z", [0, -0.002], layer=name) for name in ("layer0", "layer1"))
    assert upper > 10 * abs(lower)
    assert [place["what"] for place in result.summary["singular_places"]] == ["a disbond's edge"]


def test_a_layered_pipe_has_logarithmic_resistances():
    heats = [FLUX, COOLED | {"on": "outer"}]
    result = solved(
        {"shape": "tube", "bore": [[0.004, 0.02], [0.004, 0]]},
        heats,
        [(ROCK, 0.001, {"contact_resistance": 1e-4}), (STEEL, 0.003)],
        [],
    )
    resistance = np.log(5 / 4) / 2.8 + 1e-4 / 0.005 + np.log(8 / 5) / 16 + 1 / (1e4 * 0.008)
    assert result.sample("temperature", [0.004, 0.007]) - REST == pytest.approx(2e5 * 0.004 * resistance, rel=1e-4)


def test_a_nozzle_under_even_pressure_on_all_faces_is_hydrostatic():
    bore = [[0.008, 0], [0.008, 0.02], [0.0025, 0.032], [0.004, 0.048]]
    result = solved(
        {"shape": "tube", "bore": bore},
        [],
        [(STEEL, 0.002)],
        [1],
        pressure=[{"value": 1e6, "on": ["inner", "outer", "start", "end"]}],
    )
    for quantity in "principal_max", "principal_min":
        assert_close(result.sample(quantity, [[0.009, 0.01], [0.0035, 0.032], [0.005, 0.047]]), -1e6, 1e-6)


def test_a_nonlinear_block_under_a_uniform_load_is_the_plate():
    heats, layers = (
        [FLUX, {"type": "radiation", "emissivity": 0.9, "ambient": 300}],
        [(ROCK | {"conductivity": {"temperature": [290, 1500], "value": [3, 1.5]}}, 0.003)],
    )
    block = solved({"shape": "block", "size": [0.01, 0.01]}, heats, layers, [5], support=[ROLLERS])
    plate = solved(PLATE | {"restraint": "fixed"}, heats, layers, [5])
    assert_close(block.sample("stress_yy", [0.001, -0.002, 0]), plate.sample("stress_xx", 0), 1e-2)


@pytest.mark.parametrize("method", ["dissection", "pardiso"])
def test_every_factorisation_gives_the_banded_answer(method, monkeypatch):
    if method == "pardiso":
        pytest.importorskip("pypardiso", reason="needs the fast extra", exc_type=ImportError)
    arguments = {
        "body": {"shape": "block", "size": [0.01, 0.01]},
        "heat": [JET],
        "layers": [(ROCK, 0.002)],
        "times": [5],
        "support": [ROLLERS],
    }
    monkeypatch.setattr(factor, "_BAND_WORK", np.inf)
    banded = solved(**arguments).sample("von_mises", [0.001, 0.002, 0])
    monkeypatch.setattr(factor, "_BAND_WORK", 0)
    monkeypatch.setattr(factor, "_PARDISO_SIZE", 0)
    monkeypatch.setattr(pardiso, "available", lambda: method == "pardiso")
    assert solved(**arguments).sample("von_mises", [0.001, 0.002, 0]) == pytest.approx(banded, rel=1e-6)


@pytest.mark.parametrize(("thickness", "support", "single"), [(2e-3, [GLUED], True), (2e-5, [], False)])
def test_single_precision_is_used_only_where_it_changes_nothing(thickness, support, single, monkeypatch):
    arguments = ({"shape": "disc", "radius": 0.02}, [JET], [(ROCK, thickness), (STEEL, thickness)])
    exact = solved(*arguments, support=support)
    monkeypatch.setattr(factor, "_BAND_WORK", 0)
    monkeypatch.setattr(factor, "_LARGE_WORK", 0)
    quick, points = solved(*arguments, support=support), [[0, 0], [0.01, -thickness / 2]]
    assert (quick._frames.engine.fine.elasticity._constant_system.epsilon > 1e-10) == single
    for quantity in "displacement_z", "stress_rr":
        assert quick.sample(quantity, points) == pytest.approx(exact.sample(quantity, points), rel=1e-5)


def test_a_problem_too_large_is_refused_with_its_estimate(monkeypatch):
    monkeypatch.setattr("fem.solver.budget.available_memory", lambda: 1e8)
    with pytest.raises(fem.InputError, match=r"unknowns .* GB of memory"):
        fem.solve("three-heaters-block")


@pytest.mark.parametrize(("held", "pressed"), [("start", "end"), ("end", "start")])
def test_plane_ends_pass_an_axial_load_whole_to_a_support(held, pressed):
    body = {"shape": "tube", "bore": [[0.01, 0], [0.01, 0.1]], "ends": "plane"}
    result = solved(
        body,
        [],
        [(STEEL, 0.01)],
        [],
        pressure=[{"on": pressed, "value": 1e7}],
        support=[{"on": held, "type": "roller"}],
    )
    assert_close(result.sample("stress_zz", [[0.01, 0.02], [0.02, 0.1]]), -1e7, 1e-8)
    ends = [[0.015, 0], [0.015, 0.1]]
    assert_close(
        result.sample("displacement_z", ends)[0], np.array([0, -1] if held == "start" else [1, 0]) * 1e6 / 1.95e11, 1e-8
    )
