"""A slab's holes in the fields of other loads."""

import numpy as np
import pytest
from helpers import FLUX, GLUED, REST, ROCK, ROLLERS, STEEL, assert_close, solved, warned

import fem
from fem.optics.surface import Surface

SLAB = {"shape": "slab", "size": [0.04, 0.03]}
POINTS = np.array(
    [[0, 0, 0], [0.003, 0, 0], [0.006, 0.003, -0.002], [0.012, 0, 0], [0.006, 0, -0.012], [-0.01, 0.004, 0]]
)
QUANTITIES = "temperature", "displacement_z", "displacement_x", "principal_max", "stress_xy", "stress_yz"


def hole(x, y=0.0, power=8.0, **keys):
    return {"type": "heater", "power": power, "diameter": 0.006, "depth": 0.008, "at": [x, y]} | keys


def pair(body, **options):
    return solved(body, [hole(-0.006), hole(0.006, power=1)], [(ROCK, 0.016)], [20], **{"support": [GLUED]} | options)


@pytest.fixture(scope="module")
def slab():
    return pair(SLAB)


def test_two_close_holes_lie_within_their_errors_of_a_wide_block(slab):
    block = pair({"shape": "block", "size": [0.2, 0.2]}, support=[GLUED, ROLLERS], accuracy={"size_limit": 100_000})
    plain = pair(SLAB | {"superposition": True})
    for own in slab, plain:
        for quantity in QUANTITIES:
            gaps = np.abs(own.sample(quantity, POINTS) - block.sample(quantity, POINTS))
            assert (gaps <= own.error(quantity, POINTS) + block.error(quantity, POINTS)).all()
    assert slab._frames.reached < 0.02 and warned(plain, "superposition = true")


def test_a_wall_is_free_of_traction(slab):
    angles = np.linspace(0, 6, 17)
    normals = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    points = [0.006, 0, -0.003] + 0.003 * normals
    stress = [[slab.sample("stress_" + "".join(sorted(a + b)), points)[0] for b in "xyz"] for a in "xyz"]
    assert np.abs(np.einsum("ijp,pj->ip", stress, normals)).max() < 3e-3 * slab._frames.scales[2, 0]


def test_a_deep_hole_in_an_even_stress_has_lames_field():
    """With ν = 0 the top face stays free, so the hoop stress at the wall is twice the far one."""
    layers = [(ROCK | {"poisson_ratio": 0.0}, 0.1, {"stress_free_temperature": REST + 10})]
    result = solved(SLAB, [hole(0.004, power=1e-9, depth=0.09)], layers, [1], support=[GLUED])
    radii = np.array([0.003, 0.004, 0.008])
    points, far = np.column_stack([0.004 + radii, 0 * radii, 0 * radii - 0.01]), 5e10 * 8e-6 * 10
    for name, sign in ("stress_yy", 1), ("stress_xx", -1):
        assert_close(result.sample(name, points)[0], far * (1 + sign * (0.003 / radii) ** 2), 3e-3, far)


@pytest.mark.slow
def test_turning_the_pattern_turns_the_fields():
    cos, sin, layers = np.cos(0.9), np.sin(0.9), [(ROCK, 0.012), (STEEL, 0.004)]
    straight, turned = (
        solved(
            SLAB,
            [hole(-0.007 * c, -0.007 * s), hole(0.007 * c, 0.007 * s, 3, depth=0.005)],
            layers,
            [30],
            support=[GLUED],
        )
        for c, s in ((1, 0), (cos, sin))
    )
    there = POINTS[[0, 1, 3, 4]] @ [[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]]
    for name in "temperature", "displacement_z", "von_mises", "principal_max":
        assert_close(turned.sample(name, there), straight.sample(name, POINTS[[0, 1, 3, 4]]), 2e-3)


@pytest.mark.parametrize("times", [[5, 60], []])
def test_a_hole_under_an_even_flux_is_the_discs(times):
    """The flux that would enter by the hole's mouth is taken out again."""
    heat = [hole(0, power=0.5), FLUX | {"value": 2e4}, {"type": "temperature", "on": "bottom", "value": 320}]
    slab = solved(SLAB, heat, [(ROCK, 0.016)], times, support=[GLUED])
    disc = solved(
        {"shape": "disc", "radius": 0.3},
        [heat[0] | {"at": [0]}, *heat[1:]],
        [(ROCK, 0.016)],
        times,
        support=[GLUED, ROLLERS],
    )
    points = np.array([[0.003, 0], [0.003, -0.003], [0.005, -0.001], [0, -0.012], [0.015, 0]])
    for own, theirs in ("temperature",) * 2, ("displacement_z",) * 2, ("stress_yy", "stress_hoop"):
        here = np.insert(points, 1, 0, axis=1)
        gaps = np.abs(slab.sample(own, here) - disc.sample(theirs, points))
        assert (gaps <= slab.error(own, here) + disc.error(theirs, points)).all()
    assert slab._frames.reached <= 1e-2


def test_grids_pictures_and_saved_results_have_the_echoes(slab):
    fields, plan = slab._frames.fields, POINTS[[0, 1, 3, 5], :2] + [0, 1e-3]
    grid = fields.grid(plan, np.array([0, -0.004]))
    sampled = fields.sample(grid.points).states
    for columns in slice(1), slice(1, 4), slice(4, 10):
        assert_close(grid.states[:, columns], sampled[:, columns], 2e-4)
    assert_close(Surface(slab._frames)(plan), sampled[::2, 1:4], 5e-4)
    reopened = fem.open_result(slab.write("slab", report=False))
    for take in "sample", "error":
        assert_close(getattr(reopened, take)("stress_xx", POINTS), getattr(slab, take)("stress_xx", POINTS), 1e-9)


def test_one_hole_alone_needs_no_echo():
    result = solved(SLAB, [hole(0)], [(ROCK, 0.016)], [20])
    assert result.case.tolerance == 1e-3 and not result._frames.fields.echoes and result._frames.reached <= 1e-3


@pytest.mark.parametrize("plain", [False, True])
def test_long_after_a_pulse_over_a_hole_its_mouth_has_taken_no_heat(plain):
    jet = {"type": "jet", "peak": 1e6, "decay": 1e5, "history": [[0, 1], [0.45, 1], [0.45, 0]]}
    drilled = {"type": "heater", "power": 0, "diameter": 0.006, "depth": 0.004}
    layers = [(ROCK, 0.004), (STEEL | {"conductivity": 400.0}, 0.006)]
    slab, disc = (
        solved(body, [drilled, jet], layers, [2, 100], support=[GLUED])
        for body in (SLAB | {"superposition": plain}, {"shape": "disc", "radius": 1.0})
    )
    here, there = [[0.002, 0, -0.01], [0.015, 0, 0]], [[0.002, -0.01], [0.015, 0]]
    gaps = np.abs(slab.sample("temperature", here) - disc.sample("temperature", there))
    assert (gaps <= slab.error("temperature", here) + disc.error("temperature", there)).all()
    assert plain or gaps[1].max() < 0.01 * (disc.sample("temperature", there)[1].max() - REST)
