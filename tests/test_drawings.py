"""Geometry with no mesh, and coatings laid on it, against closed forms and the layered shapes."""

import re
from pathlib import Path

import numpy as np
import pytest
import skfem
from helpers import ROCK, STEEL, assert_close, document, mesh_case, saved, warned

import fem


@pytest.fixture
def drawing(gmsh):
    document = pytest.importorskip("ezdxf").new(setup=True)
    document.units = 4
    document.filename = "part.dxf"
    return document


def coated(file, coatings, section="plane-strain", **tables):
    layers = [
        {"name": f"coat{i}", "material": "rock", "on": on, "thickness": size} for i, (on, size) in enumerate(coatings)
    ]
    case = mesh_case("", section, "mm", region=[{"name": "all", "material": "steel"}], coating=layers)
    case["body"]["file"] = file
    return case | {"material": {"rock": ROCK, "steel": STEEL}} | tables


def area_of(case):
    """A source of 1 W/m³ in each coating gives its area."""
    sources = [{"type": "source", "name": own["name"], "in": own["name"], "value": 1.0} for own in case["coating"]]
    heat = [*sources, {"type": "temperature", "on": "boundary", "value": 300}]
    loads = fem.solve(case | {"heat": heat, "accuracy": {"tolerance": 0.3}}).summary["energy"]["loads"]
    return [1e6 * loads[own["name"]]["entered"][0] for own in sources]


def test_a_coated_pipe_from_a_drawing_conducts_as_rings_do(drawing):
    space = drawing.modelspace()
    space.add_circle((3, 4), 5, dxfattribs={"layer": "bore"})
    space.add_lwpolyline([(-7, 4, 1), (13, 4, 1)], format="xyb", close=True, dxfattribs={"layer": "skin"})
    space.add_line((-9, 4), (15, 4), dxfattribs={"linetype": "CENTER"})
    space.add_text("Ø20")
    drawing.save()
    heat = [{"type": "temperature", "on": "bore", "value": 300}, {"type": "flux", "on": "skin", "value": 1e5}]
    result = fem.solve(coated("part.dxf", [("skin", "50 um"), ("skin", "0.45 mm"), ("bore", "0.2 mm")], heat=heat))
    rise = 1e5 * 0.0105 * (np.log(10.5 / 10 * 5 / 4.8) / 2.8 + np.log(2) / 16)
    assert result.summary["peaks"]["temperature"]["value"] - 300 == pytest.approx(rise, rel=2e-4)
    assert result.summary["accuracy"]["met"] and warned(result, "Taken as holes")


@pytest.mark.parametrize("section", ["plane-strain", "axisymmetric"])
def test_a_coating_on_a_mesh_is_a_layer(section):
    grid = skfem.MeshTri.init_tensor(np.linspace(0, 20, 5), np.linspace(-5.1, -0.1, 3))
    flat, jet = section != "axisymmetric", {"type": "jet", "peak": 1e6, "decay": 3e4}
    top, side, bottom = ("ymax", ["xmin", "xmax"], "ymin") if flat else ("zmax", ["rmax"], "zmin")
    tables = {
        "heat": [jet | {"on": top}],
        "time": {"at": [0.05, 1]},
        "support": [{"type": "roller", "on": [*side, bottom]}],
    }
    result = fem.solve(coated(grid, [(top, "0.1 mm")], section, **tables))
    body = {"shape": "strip", "width": 0.04} if flat else {"shape": "disc", "radius": 0.02}
    rollers = [{"type": "roller", "on": ["side", "bottom"]}]
    layered = fem.solve(document(body, [jet], [(ROCK, 1e-4), (STEEL, 5e-3)], [0.05, 1], 1e-4, support=rollers))
    points = [[0, 0], [0.003, -5e-5], [0.02, -2e-5], [0.006, -0.002]]
    for name, rest in ("temperature", 293.15), ("von_mises", 0):
        assert_close(result.sample(name, points) - rest, layered.sample(name, points) - rest, 2e-3)


def test_a_coating_turns_corners(drawing):
    drawing.modelspace().add_lwpolyline([(0, 0), (10, 0), (10, 4), (4, 4), (4, 10), (0, 10)], close=True)
    drawing.save()
    # Five outside corners each add a square, and the inside one takes one away.
    assert area_of(coated("part.dxf", [("boundary", "0.5 mm"), ("boundary", "0.1 mm")])) == pytest.approx([21, 4.44])
    with pytest.raises(fem.InputError, match=r"coating\[1\].thickness: it is too thick"):
        fem.solve(coated("part.dxf", [("boundary", "7 mm")]))


def test_a_coating_goes_round_a_sharp_edge(drawing):
    drawing.modelspace().add_lwpolyline([(0, 0), (12, 0), (0, 5)], close=True)
    drawing.save()
    assert area_of(coated("part.dxf", [("boundary", "0.2 mm")])) == pytest.approx(
        [6 + 0.04 * (1 + 0.75 * np.pi)], rel=1e-4
    )


def test_a_coating_that_ends_at_a_wall_is_bonded_to_it(drawing):
    drawing.modelspace().add_lwpolyline([(0, 0), (10, 0), (10, 4), (4, 4), (4, 10), (0, 10)], close=True)
    drawing.save()
    case = coated("part.dxf", [("face 5", "0.2 mm")], material={"rock": STEEL, "steel": STEEL})
    assert area_of(case) == pytest.approx([1.2])
    # With one material, a linear temperature on the whole boundary holds inside only if nothing is slit.
    sides = [{"type": "temperature", "on": ["xmin", "face 3", "xmax"], "value": {"formula": "300 + 1e4*x"}}]
    result = fem.solve(case | {"heat": sides, "accuracy": {"tolerance": 0.1}})
    assert_close(result.sample("temperature", [[0.00401, 0.0041], [0.007, 0.0042]])[0], [340.1, 370], 1e-8)
    assert not warned(result, "share no nodes")


@pytest.mark.parametrize("second", [0.5, 0.2, 0.7])
def test_coatings_side_by_side(second):
    grid = skfem.MeshQuad.init_tensor(np.linspace(0, 8, 5), np.linspace(0, 2, 2))
    top = {"left": lambda x: (x[1] == 2) & (x[0] < 4), "right": lambda x: (x[1] == 2) & (x[0] > 4)}
    case = coated(grid.with_boundaries(top), [("left", "0.5 mm"), ("right", f"{second} mm")])
    if second > 0.5:
        with pytest.raises(fem.InputError, match="list the thicker coating first"):
            area_of(case)
    else:
        assert area_of(case) == pytest.approx([2, 4 * second])


def test_a_micron_on_a_large_pipe_is_found_by_a_probe_on_its_surface(drawing):
    drawing.modelspace().add_circle((0, 0), 200)
    drawing.save()
    hot = [{"type": "temperature", "on": "boundary", "value": 393.15}]
    result = fem.solve(
        coated("part.dxf", [("boundary", "2 um")], "plane-stress", heat=hot, accuracy={"tolerance": 0.01})
    )
    points = 0.200003 * np.array([[np.cos(angle), np.sin(angle)] for angle in np.linspace(0, 6, 9)])
    assert_close(result.sample("principal_max", points), 5e10 * 8.6e-6 * 100, 1e-2)


def test_a_coating_on_a_polygon_is_still_held_against_its_strength(drawing):
    angles = np.linspace(0, 2 * np.pi, 65)[:-1]
    drawing.modelspace().add_lwpolyline(np.column_stack([np.cos(angles), np.sin(angles)]) * 10, close=True)
    drawing.save()
    hot = [{"type": "temperature", "on": "boundary", "value": 393.15}]
    case = coated("part.dxf", [("boundary", "0.1 mm")], "plane-stress", heat=hot, accuracy={"tolerance": 0.1})
    result = fem.solve(case | {"material": {"rock": ROCK | {"tensile_strength": 2e7}, "steel": STEEL}})
    tension = result.summary["margins"]["coat0"]["tension"]
    assert tension["singular"] and tension["utilisation"] > 0.95 * 5e10 * 8.6e-6 * 100 / 2e7
    assert result.summary["first_limit"]["layer"] == "coat0" and warned(result, "'coat0' lies beside singular places")


def test_blocks_mirrors_ellipses_and_splines(drawing):
    block = drawing.blocks.new("half")
    block.add_ellipse((0, 0), (0, 3), 0.5, 0, np.pi)
    space = drawing.modelspace()
    space.add_blockref("half", (0, 0), {"xscale": -2})
    space.add_open_spline([(0, 3), (-4, 0), (0, -3)], degree=2)
    drawing.save()
    heat = [{"type": "source", "value": 1e6}, {"type": "temperature", "on": "boundary", "value": 300}]
    summary = fem.solve(mesh_case("part.dxf", unit="mm", heat=heat, accuracy={"tolerance": 0.1})).summary
    assert summary["energy"]["loads"]["source"]["entered"] == pytest.approx([4.5 * np.pi + 8], rel=1e-4)


def test_an_open_outline_is_refused_with_its_place(drawing):
    drawing.modelspace().add_lwpolyline([(0, 0), (10, 0), (10, 4), (0, 4), (0, 0.1)])
    drawing.save()
    with pytest.raises(fem.InputError, match="bounds no area, near"):
        fem.solve(mesh_case("part.dxf", unit="mm"))


def test_a_step_file_is_numbered_drawn_and_solved(gmsh, command):
    occ = gmsh.model.occ
    occ.cut([(3, occ.addCylinder(0, 0, 0, 0, 0, 6, 10))], [(3, occ.addCylinder(0, 0, 0, 0, 0, 6, 5))])
    occ.synchronize()
    gmsh.write("pipe.step")
    run = command("check", "pipe.step")
    assert run.status == 0 and re.search(r"face 1 +facets +\d+ +0, 0, 0\n", run.out) and "solid 1" in run.out
    assert Path("pipe-check/groups.png").stat().st_size > 10_000
    heat = [{"type": "temperature", "on": "2", "value": 300}, {"type": "temperature", "on": "face 3", "value": 400}]
    case = mesh_case("pipe.step", "solid", heat=heat, accuracy={"fields": ["temperature"]})
    with pytest.raises(fem.InputError, match="drawn in mm, but the case has unit = 'm'"):
        fem.solve(case)
    del case["body"]["unit"]
    assert fem.solve(case).sample("temperature", [50**0.5 * 1e-3, 0, 0.003]) == pytest.approx(350, abs=0.2)
    case["heat"][0]["on"] = "face 9"
    assert command("check", saved(case)).status == 2 and Path("case-check/groups.png").exists()
