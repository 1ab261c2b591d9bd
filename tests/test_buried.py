"""A user's mesh whose heat passes from thin cells into very thick ones, against the image series of two layers."""

import meshio
import numpy as np
import pytest
import skfem
from helpers import FLUX, REST, ROCK, STEEL, mesh_case
from scipy.integrate import quad
from scipy.special import erfc

import fem
from fem.elements import lagrange
from fem.elements.locate import Locator
from fem.elements.mesh import Cells, Mesh
from fem.geometry.build import mesher_of
from fem.loads.build import build_loads

COAT, TIME, WIDTH = 1e-4, 0.02, 0.1
SPLITS = {
    "quad": [[0, 1, 2, 3]],
    "triangle": [[0, 1, 2], [0, 2, 3]],
    "hexahedron": [range(8)],
    "wedge": [[0, 1, 2, 4, 5, 6], [0, 2, 3, 4, 6, 7]],
    "tetra": [[0, 1, 2, 6], [0, 2, 3, 6], [0, 3, 7, 6], [0, 7, 4, 6], [0, 4, 5, 6], [0, 5, 1, 6]],
}


def coated(shape, base=STEEL, **tables):
    """One column of cells: two in the coat, on one that is a thousand times as thick."""
    solid = shape not in ("quad", "triangle")
    plan = [[0, 0], [WIDTH, 0], [WIDTH, WIDTH], [0, WIDTH]] if solid else [[0], [WIDTH]]
    points = [[*own, level, 0][:3] for level in (-WIDTH, -COAT, -COAT / 2, 0) for own in plan]
    box = np.arange(8) if solid else np.array([0, 1, 3, 2])
    cells = np.concatenate([row * len(plan) + box[np.array(SPLITS[shape])] for row in range(3)])
    regions = np.repeat([1, 2, 2], len(SPLITS[shape]))
    meshio.write("coated.vtu", meshio.Mesh(points, [(shape, cells)], cell_data={"region": [regions]}))
    case = mesh_case(
        "coated.vtu",
        "solid" if solid else "plane-strain",
        region=[{"name": "1", "material": "base"}, {"name": "2", "material": "coat"}],
        material={"base": base, "coat": ROCK},
        heat=[FLUX | {"on": "zmax" if solid else "ymax"}],
        support=[{"type": "roller", "on": ["xmin", "xmax", "ymin", *["ymax", "zmin"] * solid]}],
        time={"at": [TIME]},
        probe=[{"name": "interface", "at": [*[WIDTH / 3] * (1 + solid), -COAT]}],
    )
    return fem.solve(case | tables)


def rise(base, source, depth):
    """In the coat, under the flux that is let in at the depth `source`."""
    own, other = (np.sqrt(m["conductivity"] * m["density"] * m["specific_heat"]) for m in (ROCK, base))
    length, turns = 2 * ROCK["conductivity"] / own * np.sqrt(TIME), np.arange(-60, 61)[:, None]
    images = np.abs(2 * COAT * turns + np.array([source, -source]) - depth) / length
    weights = ((own - other) / (own + other)) ** np.abs(turns)
    fields = np.exp(-(images**2)) / np.sqrt(np.pi) - images * erfc(images)
    return FLUX["value"] * length / ROCK["conductivity"] * (weights * fields).sum() / 2


def assert_covered(found, expected, within):
    assert abs(found["value"] - REST - expected) <= found["error"] < within * expected


@pytest.mark.parametrize(("shape", "base"), [*((own, STEEL) for own in SPLITS), ("quad", ROCK)])
def test_heat_that_crosses_a_thin_coat_is_followed_into_the_thick_cell_under_it(shape, base):
    summary = coated(shape, base, accuracy={"tolerance": 1e-2}).summary
    assert summary["accuracy"]["met"]
    assert_covered(summary["extremes"]["temperature"], rise(base, 0, 0), 0.02)
    stress = base["expansion"] * base["youngs_modulus"] / (1 - base["poisson_ratio"]) * rise(base, 0, COAT)
    stress = max(stress, ROCK["expansion"] * ROCK["youngs_modulus"] / (1 - ROCK["poisson_ratio"]) * rise(base, 0, 0))
    found = summary["extremes"]["principal_min"]
    assert abs(found["value"] + stress) <= found["error"]


def test_the_error_still_covers_the_truth_where_the_size_limit_stops_refinement():
    summary = coated("triangle", accuracy={"size_limit": 100}).summary
    assert not summary["accuracy"]["met"]
    assert_covered(summary["extremes"]["temperature"], rise(STEEL, 0, 0), 0.2)


def test_a_source_in_the_coat_starts_a_front_in_the_base():
    summary = coated("quad", heat=[{"type": "source", "in": "2", "value": FLUX["value"] / COAT}]).summary
    assert summary["accuracy"]["met"]
    assert_covered(summary["extremes"]["temperature"], quad(lambda own: rise(STEEL, own * COAT, 0), 0, 1)[0], 2e-3)


def test_tetrahedra_under_a_beam_get_their_layers_in_one_pass():
    across = np.array([-0.02, -0.006, -0.002, 0, 0.002, 0.006, 0.02])
    grid = skfem.MeshTet.init_tensor(across, across, np.array([-0.02, -0.01, -COAT, 0]))
    regions = 1 + (grid.p[2, grid.t].mean(axis=0) > -COAT)
    meshio.write("coated.vtu", meshio.Mesh(grid.p.T, [("tetra", grid.t.T)], cell_data={"region": [regions]}))
    beam = {"type": "beam", "on": "zmax", "power": 10, "radius": 0.003, "at": [0, 0, 0]}
    case = fem.load(mesh_case("coated.vtu", "solid", regions=("1", "2"), heat=[beam], time={"at": [0.05]}))
    assert len(mesher_of(case)(case, build_loads(case), 0)) < 20 * grid.nelements


@pytest.mark.parametrize("time", np.geomspace(0.01, 10, 7))
def test_the_error_covers_every_depth_as_a_pulse_soaks_into_one_thick_cell(time):
    length, depths = 1e-3, np.geomspace(1e-6, 0.02, 300)
    points = [[0, -WIDTH], [WIDTH, -WIDTH], [WIDTH, 0], [0, 0]]
    meshio.write("cell.vtu", meshio.Mesh(np.pad(points, ((0, 0), (0, 1))), [("quad", [[0, 1, 2, 3]])]))
    pulse = FLUX | {"on": "ymax", "history": [[0, 1], [length, 1], [length, 0]]}
    rollers = [{"type": "roller", "on": ["xmin", "xmax"]}]
    result = fem.solve(mesh_case("cell.vtu", heat=[pulse], support=rollers, time={"at": [length, time]}))
    spans = 2 * np.sqrt(
        ROCK["conductivity"] / ROCK["density"] / ROCK["specific_heat"] * np.array([[time], [time - length]])
    )
    on, off = spans * np.exp(-((depths / spans) ** 2)) / np.sqrt(np.pi) - depths * erfc(depths / spans)
    places = np.column_stack([0 * depths + WIDTH / 3, -depths])
    misses = result.sample("temperature", places)[-1] - REST - FLUX["value"] / ROCK["conductivity"] * (on - off)
    assert (np.abs(misses) <= result.error("temperature", places)[-1]).all()


def test_every_point_of_a_thin_curved_skewed_cell_is_found():
    """7.5 µm thick on a radius of 15 mm, and four times as long on one side as on the other."""
    across, along = lagrange.nodes("quad", 5).T
    radii, angles = 0.015 + 7.5e-6 * across, along * (0.05 + 0.15 * across)
    nodes = (radii * [np.cos(angles), np.sin(angles)]).T
    cell = Cells("quad", 5, np.arange(4)[None], nodes[None], np.zeros(1, int), np.zeros((1, 4), int), np.full(1, -1))
    wanted = np.random.default_rng(0).uniform(0, 1, (500, 2))
    found = Locator(Mesh([cell], {}))(cell.at(wanted)[0])
    assert found.within.all() and np.abs(found.coordinates - wanted).max() < 1e-5
