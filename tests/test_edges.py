"""Stated errors where the fields are not smooth: a load that slopes at the end of its face, and singular places."""

import numpy as np
import pytest
from helpers import GLUED, REST, ROCK, ROLLERS, STEEL, solved
from scipy.special import erf
from test_local import DEPTH, WIDTH, on_mesh

AGE, FLUX = 0.02, 2e5
FROM_END = np.append(0, np.geomspace(1e-6, WIDTH / 2, 15))


def under_a_sloping_flux(from_end):
    """The rise of a deep strip with insulated ends, under FLUX (1 - s / WIDTH), as a series of cosines."""
    reach = np.sqrt(ROCK["conductivity"] / ROCK["density"] / ROCK["specific_heat"] * AGE)
    waves = np.pi / WIDTH * np.arange(1, 40_000, 2)
    series = np.cos(from_end[:, None] * waves) @ (4 / (waves * WIDTH) ** 2 * erf(waves * reach) / waves)
    return FLUX / ROCK["conductivity"] * (reach / np.sqrt(np.pi) + series)


def assert_within_error(result, points, expected):
    assert result.summary["accuracy"]["met"]
    gap = np.abs(result.sample("temperature", points)[0] - REST - expected)
    assert (gap <= result.error("temperature", points)[0]).all()


@pytest.mark.parametrize("body", [{"shape": "strip", "width": WIDTH}, {"shape": "block", "size": [WIDTH, WIDTH]}])
def test_a_load_that_slopes_at_a_rolling_end_is_rounded_off_there(body):
    heat = {"type": "flux", "value": {"formula": f"{FLUX} * (0.5 - x / {WIDTH})"}}
    result = solved(body, [heat], [(ROCK, DEPTH)], [AGE], 1e-2, support=[ROLLERS, GLUED])
    points = np.zeros((len(FROM_END), 2 + ("size" in body)))
    points[:, 0] = FROM_END - WIDTH / 2
    assert_within_error(result, points, under_a_sloping_flux(FROM_END))


@pytest.mark.parametrize("shape", ["quad", "triangle", "hexahedron"])
def test_so_it_is_on_a_coarse_mesh(shape):
    solid = shape == "hexahedron"
    heat = {"type": "flux", "on": "zmax" if solid else "ymax", "value": {"formula": f"{FLUX} * (1 - x / {WIDTH})"}}
    supports = [{"on": ["xmin", "xmax", "ymin", *["ymax", "zmin"] * solid], "type": "roller"}]
    tables = {"heat": [heat], "time": {"at": [AGE]}, "support": supports, "accuracy": {"tolerance": 1e-2}}
    result = on_mesh(shape, 0, "solid" if solid else "plane-strain", **tables)
    points = np.zeros((len(FROM_END), 2 + solid))
    points[:, 0] = FROM_END
    assert_within_error(result, points, under_a_sloping_flux(FROM_END))


def test_the_opening_of_an_insulating_disbond_is_within_its_error_up_to_the_edge():
    # A penny of radius a across a steady gradient g: its faces differ by (4 / π) g √(a² - r²).
    radius, size = 1e-3, 0.04
    heat = [{"type": "flux", "value": 1e4}, {"type": "temperature", "on": "bottom", "value": REST}]
    defect = {"type": "disbond", "below": "layer0", "diameter": 2 * radius}
    result = solved({"shape": "disc", "radius": size}, heat, [(STEEL, size)] * 2, [], 1e-2, defect=[defect])
    points = np.column_stack([radius * (1 - np.geomspace(1e-7, 0.5, 30)), np.full(30, -size)])
    gradient = 1e4 / STEEL["conductivity"]
    expected = gradient * (size + 2 / np.pi * np.sqrt(radius**2 - points[:, 0] ** 2))
    gap = np.abs(result.sample("temperature", points, layer="layer0")[0] - REST - expected)
    assert (gap <= result.error("temperature", points, layer="layer0")[0]).all()


@pytest.mark.parametrize(("thickness", "radius"), [(5e-4, 1e-3), pytest.param(2e-4, 4e-3, marks=pytest.mark.slow)])
def test_a_disbond_in_a_wide_block_is_that_in_a_disc(thickness, radius):
    layers = [(ROCK, thickness), (STEEL, 0.01)]
    tables = {"defect": [{"type": "disbond", "below": "layer0", "diameter": 2 * radius}], "support": [ROLLERS, GLUED]}
    heat = [{"type": "jet", "peak": 1e5, "decay": 4e4}]
    disc = solved({"shape": "disc", "radius": 0.07}, heat, layers, [1], 1e-4, **tables)
    block = solved({"shape": "block", "size": [0.12, 0.12]}, heat, layers, [1], **tables)
    across = np.append(np.linspace(0, 3 * radius, 20), radius + thickness * np.geomspace(1e-4, 1, 9) * [[-1], [1]])
    for height in 0.0, -thickness:
        points = np.column_stack([across, 0 * across + height])
        turned = np.column_stack([0.6 * across, 0.8 * across, points[:, 1]])
        for quantity in "temperature", "displacement_z":
            gap = np.abs(block.sample(quantity, turned) - disc.sample(quantity, points))
            assert (gap <= block.error(quantity, turned) + disc.error(quantity, points)).all(), quantity
    own, other = (each.summary["defects"]["disbond"] for each in (block, disc))
    for key in "energy_release_rate", "mode_angle":
        assert abs(own[key][0] - other[key][0]) <= own[f"{key}_error"][0] + other[f"{key}_error"][0]
    assert block.summary["accuracy"]["met"]


@pytest.mark.slow
@pytest.mark.parametrize(("coat", "base", "disbond", "heater", "depth"), [(1, 4, 12, 3, 0), (2, 8, 14, 6, 5)])
def test_so_it_is_about_a_heater(coat, base, disbond, heater, depth):
    layers = [(ROCK, coat * 1e-3), (STEEL, base * 1e-3)]
    heat = [{"type": "heater", "power": 2, "diameter": heater * 1e-3, "depth": depth * 1e-3}]
    tables = {
        "defect": [{"type": "disbond", "below": "layer0", "diameter": disbond * 1e-3}],
        "support": [ROLLERS, GLUED],
    }
    disc = solved({"shape": "disc", "radius": 0.034}, heat, layers, [6], 1e-3, **tables)
    block = solved({"shape": "block", "size": [0.06, 0.06]}, heat, layers, [6], **tables)
    own, other = (each.summary["defects"]["disbond"] for each in (block, disc))
    for key in "energy_release_rate", "mode_angle":
        assert abs(own[key][0] - other[key][0]) <= own[f"{key}_error"][0] + other[f"{key}_error"][0]
    assert block.summary["accuracy"]["met"]


@pytest.mark.slow
@pytest.mark.parametrize("rows", [True, False])
def test_the_stress_that_a_block_leaves_on_its_free_edges_is_within_its_error(rows, monkeypatch):
    if not rows:  # as where a heater leaves no room for them; two orders then differ by less than the error
        monkeypatch.setattr("fem.geometry.shapes.block.border_of", lambda *arguments: None)
    result = solved({"shape": "block", "size": [0.01, 0.01]}, layers=[(ROCK, 0.004)], times=[1.0], tolerance=0.03)
    along = np.linspace(-0.005, 0.005, 41)
    points = np.column_stack([along, 0 * along + 0.005, 0 * along])
    for quantity in "stress_zz", "stress_yy", "stress_yz":
        assert (np.abs(result.sample(quantity, points)) <= result.error(quantity, points)).all(), quantity


@pytest.mark.parametrize(
    ("layers", "tolerance"),
    [([(ROCK, 0.004)], None), pytest.param([(ROCK, 0.001), (STEEL, 0.003)], 0.05, marks=pytest.mark.slow)],
)
def test_the_middle_of_a_long_free_block_is_a_strip_up_to_its_wall(layers, tolerance):
    strip = solved({"shape": "strip", "width": 0.01, "section": "generalized"}, layers=layers, times=[1.0])
    block = solved({"shape": "block", "size": [0.01, 0.08]}, layers=layers, times=[1.0], tolerance=tolerance)
    assert block.summary["accuracy"]["met"]
    across, height = (own.ravel() for own in np.meshgrid([0, 3e-3, 4e-3, 4.7e-3, 5e-3], [0, -1e-4, -2e-3, -4e-3]))
    section, solid = np.column_stack([across, height]), np.column_stack([across, 0 * across, height])
    for quantity in "temperature", "stress_xx", "stress_yy", "stress_zz", "stress_xz":
        gap = np.abs(block.sample(quantity, solid) - strip.sample(quantity, section))
        assert (gap <= block.error(quantity, solid) + strip.error(quantity, section)).all(), quantity


def test_heat_that_has_not_left_the_singular_zones_is_still_the_measure_of_temperature():
    age, heat, clamp = 0.003, [{"type": "flux", "on": "side", "value": FLUX}], {"on": "side", "type": "fixed"}
    result = solved({"shape": "block", "size": [0.01, 0.01]}, heat, [(STEEL, 0.0015)], [age], 0.1, support=[clamp])
    assert result.summary["accuracy"]["temperature"] < 0.1
    rise = 2 * FLUX * np.sqrt(age / np.pi / STEEL["conductivity"] / STEEL["density"] / STEEL["specific_heat"])
    point = [[0.005, 0.0, -7e-4]]
    assert abs(result.sample("temperature", point) - REST - rise) <= result.error("temperature", point) < 0.1 * rise
