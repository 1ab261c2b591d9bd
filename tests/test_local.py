"""Local refinement, singular zones, and what [accuracy] can ask for."""

import itertools
from pathlib import Path

import meshio
import numpy as np
import pytest
from helpers import DISC, FLUX, JET, REST, ROCK, STEEL, STRENGTHS, document, mesh_case, solved, warned
from scipy.spatial import Delaunay

import fem
from fem.solver.pace import time_left

WIDTH, DEPTH = 0.02, 0.006
PULSE = {"type": "flux", "value": 2e6}


def coarse_grid(seed, counts):
    """Points of a box under the origin's plane, with the inner ones moved at random."""
    sizes = np.array([WIDTH] * (len(counts) - 1) + [DEPTH])
    index = np.array(list(itertools.product(*map(range, np.add(counts, 1)))), float)
    inner = (index > 0) & (index < counts)
    shifted = index + inner * np.random.default_rng(seed).uniform(-0.25, 0.25, index.shape)
    return shifted / counts * sizes - np.eye(len(counts))[-1] * DEPTH


def coarse_mesh(shape, seed):
    counts = (3, 2) if shape in ("triangle", "quad") else (2, 1, 2)
    points = coarse_grid(seed, counts)
    numbers = np.arange(len(points)).reshape(np.add(counts, 1))
    if shape == "triangle":
        return meshio.Mesh(points, [(shape, Delaunay(points).simplices)])

    def corners(offsets):
        return np.stack([numbers[tuple(slice(o, o + n) for o, n in zip(own, counts))].ravel() for own in offsets], 1)

    square = [(0, 0), (1, 0), (1, 1), (0, 1)]
    if shape == "tetra":
        steps = [
            np.vstack([[0] * 3, np.eye(3, dtype=int)[list(own)].cumsum(0)]) for own in itertools.permutations(range(3))
        ]
        cells = np.vstack([corners(own) for own in steps])
    elif shape == "wedge":
        halves = square[:3], [square[0], *square[2:]]
        cells = np.vstack([corners([(*own, level) for level in (0, 1) for own in half]) for half in halves])
    else:
        cells = corners(square if shape == "quad" else [(*own, level) for level in (0, 1) for own in square])
    return meshio.Mesh(points, [(shape, cells)])


def on_mesh(shape, seed, section, **tables):
    case = mesh_case("", section, **tables)
    case["body"]["file"] = coarse_mesh(shape, seed)
    return fem.solve(case)


def assert_within_errors(result, points, other, there, pairs):
    for own, theirs in pairs:
        gap = np.abs(result.sample(own, points) - other.sample(theirs, there))
        assert (gap <= result.error(own, points) + other.error(theirs, there)).all(), own


@pytest.mark.parametrize(("shape", "seed"), [("triangle", 0), ("quad", 1), ("triangle", 2), ("quad", 3)])
def test_a_coarse_section_under_a_short_narrow_jet_is_the_disc(shape, seed):
    jet, times = JET | {"decay": (3e4, 4e6)[seed // 2]}, [2e-3, 0.1]
    result = on_mesh(shape, seed, "axisymmetric", heat=[jet | {"on": "zmax"}], time={"at": times})
    disc = solved({"shape": "disc", "radius": WIDTH}, [jet], [(ROCK, DEPTH)], times, 1e-4)
    points = np.random.default_rng(seed).random((60, 2)) ** 3 * [WIDTH, -DEPTH]
    assert result._frames.reached <= 1e-3
    names = "temperature", "displacement_z", "stress_rr", "stress_hoop"
    assert_within_errors(result, points, disc, points, zip(names, names))


@pytest.mark.parametrize("shape", ["tetra", "wedge", "hexahedron"])
def test_a_coarse_solid_under_a_short_pulse_is_the_plate(shape):
    supports = [{"on": ["xmin", "xmax", "ymin", "ymax"], "type": "roller"}, {"on": "zmin", "type": "fixed"}]
    result = on_mesh(shape, 0, "solid", heat=[PULSE | {"on": "zmax"}], time={"at": [0.01]}, support=supports)
    plate = solved({"shape": "plate", "restraint": "fixed"}, [PULSE], [(ROCK, DEPTH)], [0.01], 1e-5)
    points = np.random.default_rng(0).random((60, 3)) ** [1, 1, 6] * [WIDTH, WIDTH, -DEPTH]
    assert result._frames.reached <= 1e-2
    assert_within_errors(result, points, plate, points[:, 2:], [("temperature",) * 2, ("stress_xx",) * 2])


@pytest.mark.parametrize(("knots", "values"), [([790, 800], [2, 8]), ([700, 800], [2, 20]), ([500, 520], [9, 3])])
def test_a_steep_conductivity_table_follows_kirchhoffs_transform(knots, values):
    rock = ROCK | {"conductivity": {"temperature": knots, "value": values}}
    heat = [{"type": "temperature", "value": 1300}, {"type": "temperature", "on": "bottom", "value": 300}]
    result, shares = solved(heat=heat, layers=[(rock, 0.01)], times=()), np.linspace(0, 1, 41)
    temperatures = np.linspace(300, 1300, 100_001)
    potential = np.append(0, np.interp((temperatures[1:] + temperatures[:-1]) / 2, knots, values).cumsum())
    exact, points = np.interp(shares, potential / potential[-1], temperatures), 0.01 * (shares[:, None] - 1)
    assert result.summary["accuracy"]["met"]
    assert (np.abs(result.sample("temperature", points) - exact) <= result.error("temperature", points)).all()


def button(body, tolerance=None):
    layers = [
        (ROCK | STRENGTHS, 2e-4, {"stress_free_temperature": 500}),
        (STEEL, 3e-3, {"stress_free_temperature": 500}),
    ]
    return solved(body, [], layers, (), tolerance).summary


def test_a_buttons_verdict_is_the_plates_at_any_tolerance_and_its_rim_is_reported_apart():
    plate = button({"shape": "plate"})["margins"]["layer0"]["compression"]["utilisation"]
    loose, tight = (button({"shape": "disc", "radius": 0.0125}, tolerance) for tolerance in (1e-2, 3e-4))
    assert loose["singular_places"] == tight["singular_places"]
    for own in loose, tight:
        assert own["margins"]["layer0"]["compression"]["utilisation"] == pytest.approx(plate, rel=0.02)
    (first, *_), (second, *_) = loose["edges"], tight["edges"]
    assert first["at"] == pytest.approx([0.0125, -2e-4]) and first["length"] < 2e-4
    assert abs(first["von_mises"] - second["von_mises"]) <= first["error"] + second["error"]


def test_naming_what_matters_spares_work_and_keeps_the_errors_honest():
    def run(**asked):
        spot = {"type": "heater", "power": 20, "diameter": 0.006}
        return solved(DISC, [spot], accuracy={"tolerance": 1e-4} | asked, probe=[{"name": "p", "at": [0.01, 0]}])

    whole, points = run(), np.random.default_rng(0).random((40, 2)) ** 2 * [0.05, -0.007]
    for asked in {"fields": ["temperature"]}, {"where": "probes", "fields": ["temperature", "displacement"]}:
        result = run(**asked)
        assert result.summary["accuracy"]["met"] and result.summary["unknowns"] < whole.summary["unknowns"]
        assert_within_errors(result, points, whole, points, [("temperature",) * 2, ("stress_rr",) * 2])


@pytest.mark.parametrize(("key", "value"), [("size_limit", 3000), ("time_limit", "1 ms")])
def test_a_budget_ends_the_refinement_and_is_named(key, value):
    result = solved(DISC, [JET], times=[1], accuracy={"tolerance": 1e-8, key: value})
    assert not result.summary["accuracy"]["met"] and warned(result, key)


def test_probes_must_exist_to_matter():
    with pytest.raises(fem.InputError, match="no probes"):
        fem.load(document(heat=[FLUX], accuracy={"where": "probes"}))


def test_the_time_left_is_told_in_words():
    assert [time_left(own) for own in (0.2, 12.0, 600.0)] == ["", "; about 12 s left", "; about 10 min left"]


def test_a_roller_over_a_bend_is_warned_of_and_not_cross_checked():
    tube = {"shape": "tube", "bore": [[0.01, 0], [0.012, 0.02], [0.012, 0.04]]}
    heat = [{"type": "temperature", "on": "inner", "value": REST + 50}]
    case = document(tube, heat, [(STEEL, 0.002)], (), 1e-2, support=[{"on": "outer", "type": "roller"}])
    assert warned(fem.solve(case), "roller runs over a bend")
    with pytest.raises(fem.InputError, match="roller over a bend"):
        fem.solve(case, cross_check=True)


def test_a_geo_file_is_solved_on_its_true_curves(gmsh):
    Path("pipe.geo").write_text(
        """SetFactory("OpenCASCADE"); Circle(1) = {0, 0, 0, 10}; Circle(2) = {0, 0, 0, 20}; Mesh.MeshSizeMax = 8;
        Curve Loop(1) = {2}; Curve Loop(2) = {1}; Plane Surface(1) = {1, 2};
        Physical Curve("bore") = {1}; Physical Curve("skin") = {2}; Physical Surface("wall") = {1};"""
    )
    heat = [{"type": "temperature", "on": face, "value": value} for face, value in (("bore", 400), ("skin", 300))]
    result, radii = fem.solve(mesh_case("pipe.geo", unit="mm", heat=heat)), np.linspace(0.01, 0.02, 23)[1:-1]
    points = radii[:, None] * np.column_stack([np.cos(1e3 * radii), np.sin(1e3 * radii)])
    gap = np.abs(result.sample("temperature", points) - (400 - 100 * np.log2(radii / 0.01)))
    assert (gap <= result.error("temperature", points)).all() and not result.summary["singular_places"]


def test_a_spot_beside_a_clamp_is_not_hidden_by_its_singular_zone():
    def run(heat, **asked):
        strip, clamp = {"shape": "strip", "width": 0.1}, {"on": "side", "type": "fixed"}
        return solved(
            strip, [heat], [(ROCK | STRENGTHS, 0.05)], [0.02], support=[clamp], accuracy={"tolerance": 1e-2} | asked
        )

    middle, beside = (run(JET | {"peak": 8e6, "decay": 4e6, "at": [x]}).summary["margins"] for x in (0, 0.046))
    used = middle["layer0"]["compression"]["utilisation"]
    assert beside["layer0"]["compression"]["utilisation"] == pytest.approx(used, rel=0.03)
    assert warned(run(FLUX | {"value": {"formula": "8e6*exp(-4e6*(x - 0.046)^2)"}}, size_limit=1000), "are not safe")
