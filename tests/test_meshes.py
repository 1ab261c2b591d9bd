"""Users' meshes: every format and cell passes a patch test, and bad files are refused by place."""

import csv
import re
from pathlib import Path

import meshio
import numpy as np
import pytest
import skfem
from helpers import REST, ROCK, ROOT, assert_close, mesh_case, samples, saved, warned

import fem
from fem.geometry.imported.drawing import read_drawing


def patch_test(file, section):
    """A linear temperature with no thermal strain, and an even pressure: both are exact in any sound mesh."""
    formula = {"axisymmetric": "400 + 3*z", "solid": "400 + 3*z + 2*x - y"}.get(section, "400 + 3*y + 2*x")
    bare = fem.load(mesh_case(file, section))
    # A file's own group named boundary may be only a part of it.
    faces = [
        "boundary",
        *(name for _, name in read_drawing(bare.body, bare.origin).groups if name[1:] in ("min", "max")),
    ]
    case = mesh_case(
        file,
        section,
        material={"m": ROCK | {"expansion": 0}},
        pressure=[{"on": faces, "value": 1e6}],
        accuracy={"tolerance": 0.5},
    )
    case = fem.load(case | {"heat": [{"type": "temperature", "on": faces, "value": {"formula": formula}}]})
    points, result = (
        np.concatenate([block.centres for block in read_drawing(case.body, case.origin).blocks]),
        fem.solve(case),
    )
    slope = {"axisymmetric": [0, 3], "solid": [2, -1, 3]}.get(section, [2, 3])
    assert_close(result.sample("temperature", points)[0], 400 + points @ slope, 1e-8)
    assert_close(result.sample("principal_min", points), -1e6, 1e-5)


def ring(gmsh, cells, order):
    """A quarter of a thick ring, extruded if the cells are solid, with overlapping groups."""
    geometry, solid = gmsh.model.geo, cells in ("tetra", "hexahedron", "wedge")
    points = [geometry.addPoint(*place, 0, 0.7) for place in ((0, 0), (1, 0), (2, 0), (0, 2), (0, 1))]
    curves = [
        geometry.addLine(*points[1:3]),
        geometry.addCircleArc(points[2], 1, points[3]),
        geometry.addLine(*points[3:]),
        geometry.addCircleArc(points[4], 1, points[1]),
    ]
    geometry.addPlaneSurface([geometry.addCurveLoop(curves)])
    if solid:
        geometry.extrude([(2, 1)], 0, 0, 0.6, *([], [], False) if cells == "tetra" else ([1], [1], True))
    geometry.synchronize()
    gmsh.model.addPhysicalGroup(2 + solid, [1], 7, "ring")
    gmsh.model.addPhysicalGroup(2 + solid, [1], 8)
    gmsh.model.addPhysicalGroup(1, curves[3:], 7, "bore")
    options = {
        "RecombineAll": cells in ("quad", "mixed", "hexahedron"),
        "RecombinationAlgorithm": 0 if cells == "mixed" else 3,
        "ElementOrder": min(order, 2),
        "SecondOrderIncomplete": order == 3,
    }
    for name, value in options.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
    gmsh.model.mesh.generate(2 + solid)


@pytest.mark.parametrize("order", [1, 2, 3], ids=["straight", "curved", "serendipity"])
@pytest.mark.parametrize("cells", ["triangle", "quad", "mixed", "tetra", "hexahedron", "wedge"])
def test_every_cell_in_every_format(gmsh, cells, order):
    ring(gmsh, cells, order)
    names = []
    for version, binary, everything in (2.2, 0, 0), (2.2, 1, 0), (4.1, 0, 1), (4.1, 1, 0):
        for option, value in ("MshFileVersion", version), ("Binary", binary), ("SaveAll", everything):
            gmsh.option.setNumber(f"Mesh.{option}", value)
        names.append(f"ring-{version}-{binary}.msh")
        gmsh.write(names[-1])
    if order != 2 or cells in ("triangle", "tetra"):
        gmsh.write("ring.inp")
        names.append("ring.inp")
    if cells != "wedge" or order == 1:
        meshio.write("ring.vtu", meshio.Mesh(*(lambda m: (m.points, m.cells))(meshio.read(names[3]))))
        names.append("ring.vtu")
    section = (
        "solid"
        if cells in ("tetra", "hexahedron", "wedge")
        else {1: "plane-stress", 2: "axisymmetric", 3: "generalized"}[order]
    )
    drawings = [read_drawing(case.body, case.origin) for case in (fem.load(mesh_case(name, section)) for name in names)]
    outlines = [np.sort(np.concatenate([block.nodes(2).ravel() for block in drawing.blocks])) for drawing in drawings]
    for outline in outlines[1:]:
        assert_close(outline, outlines[0], 1e-9)
    for drawing in drawings[:4]:
        assert (
            len(drawing.groups[drawing.dimension, "ring"])
            == len(drawing.groups[drawing.dimension, "8"])
            == sum(map(len, drawing.blocks))
        )
    patch_test(names[order], section)


def test_curved_rollers_hold_only_the_normal(gmsh):
    ring(gmsh, "quad", 2)
    gmsh.write("ring.msh")
    supports = [{"type": "roller", "on": ["#7", "xmin", "ymin"]}]
    result = fem.solve(
        mesh_case(
            "ring.msh",
            "plane-stress",
            regions=["7"],
            support=supports,
            initial={"temperature": 200},
            accuracy={"tolerance": 1e-2},
        )
    )
    # u = A r + B / r, with u(1) = 0 and no radial stress at r = 2.
    slope = 8e-4 * 1.25 / (1.25 + 0.75 / 4)
    assert result.sample("displacement_x", [1.2, 1.2]) == pytest.approx(slope * 1.2 * (1 - 1 / 2.88), rel=2e-3)


def square(path, change=lambda points, cells: (points, cells), tags=None):
    grid = skfem.MeshQuad.init_tensor(np.linspace(0, 0.02, 4), np.linspace(0, 0.01, 3))
    points, cells = change(np.pad(grid.p.T, ((0, 0), (0, 1))), grid.t.T.copy())
    meshio.write(
        path,
        meshio.Mesh(
            points,
            [("quad", cells)],
            cell_data={"region": [np.ones(len(cells), int) if tags is None else np.array(tags)]},
        ),
    )
    return path


HEATED = {
    "time": {"at": [5]},
    "heat": [{"type": "jet", "on": "ymax", "peak": 1e5, "decay": 2e4, "at": [0.006]}],
    "support": [{"type": "roller", "on": ["xmin", "ymin"]}],
}


def test_numbering_orientation_plane_and_unit_change_nothing():
    random = np.random.default_rng(0)

    def scramble(points, cells):
        order = random.permutation(len(points) + 5)
        spread = np.full((len(order), 3), 7.0)
        spread[order[: len(points)]] = points[:, [0, 2, 1]] * 1000
        turned = [np.roll(cell[:: random.choice([-1, 1])], random.integers(4)) for cell in order[cells]]
        return spread, random.permutation(turned)

    points = random.uniform(0, [0.02, 0.01], (20, 2))
    plain, other = (
        fem.solve(mesh_case(square("a.vtu"), **HEATED)),
        fem.solve(mesh_case(square("b.vtu", scramble), unit="mm", regions=["1"], **HEATED)),
    )
    strip = {
        "body": {"shape": "strip", "width": 0.02},
        "layer": [{"material": "m", "thickness": 0.01}],
        "material": {"m": ROCK},
        "time": HEATED["time"],
    }
    strip = fem.solve(
        strip
        | {
            "heat": [HEATED["heat"][0] | {"on": "top", "at": [-0.004]}],
            "support": [{"type": "roller", "on": ["left", "bottom"]}],
        }
    )
    for quantity, rest in ("temperature", REST), ("displacement_x", 0), ("stress_xx", 0):
        assert_close(other.sample(quantity, points) - rest, plain.sample(quantity, points) - rest, 1e-6)
        assert_close(strip.sample(quantity, points - 0.01) - rest, plain.sample(quantity, points) - rest, 2e-3)


def moved(points, cells):
    points[cells[0, 2], :2] = -0.01, -0.004
    return points, cells


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: mesh_case(square("m.vtu", moved)), r"cell \d+ at \(.*\) m is folded"),
        (lambda: mesh_case(square("m.vtu", lambda p, c: (p - [0.001, 0, 0], c)), "axisymmetric"), r"r < 0 at \(-0.001"),
        (
            lambda: mesh_case(square("m.vtu", tags=[1, 1, 1, 1, 2, 1]), regions=["1"]),
            r"cell 4 at .* has no material.*'2'",
        ),
        (lambda: mesh_case(square("m.vtu"), regions=["1", "all"]), "has two materials"),
        (lambda: mesh_case(ROOT / "meshes/channel.msh", regions=["walls"]), "did you mean 'wall'.*Known: .*coating"),
        (lambda: mesh_case(square("m.vtu"), "solid"), "2D"),
        (lambda: mesh_case(square("m.vtu"), probe=[{"name": "p", "at": [1, 1]}]), r"probe\[1\].at.*outside"),
        (
            lambda: mesh_case("m.vtu") | {"body": {"shape": "mesh", "file": "m.vtu", "section": "solid"}},
            "body.unit: is missing",
        ),
        (lambda: mesh_case("absent.msh"), "there is no file"),
    ],
)
def test_bad_meshes_are_refused_with_the_place(make, words):
    with pytest.raises(fem.InputError, match=words):
        fem.solve(make())


def test_a_triangle_folded_over_its_neighbours_is_refused():
    grid = skfem.MeshTri.init_tensor(np.linspace(0, 3, 4), np.linspace(0, 3, 4))
    points = np.pad(grid.p.T, ((0, 0), (0, 1)))
    points[(grid.p.T == 1).all(axis=1)] = 2.4, 1.3, 0
    meshio.write("m.vtu", meshio.Mesh(points, [("triangle", grid.t.T)]))
    with pytest.raises(fem.InputError, match="folded"):
        fem.solve(mesh_case("m.vtu"))


def test_parts_that_touch_without_sharing_nodes_are_reported():
    doubled = square("m.vtu", lambda p, c: (np.vstack([p, p + np.array([0.02, 0, 0])]), np.vstack([c, c + len(p)])))
    result = fem.solve(mesh_case(doubled))
    assert warned(result, "touch but share no nodes")
    assert result.sample("displacement_x", [0.03, 0.005]) == pytest.approx(0, abs=1e-15)


ABAQUS = """*Heading
*Part, name=P
*Node
1, 0., 0.
2, 1., 0.
3, 2., 0.
4, 0., 1.
5, 1., 1.
6, 2., 1.
*Element, type=CPE4R
1, 1, 2, 5, 4
2, 2, 3, 6, 5
*Elset, elset=Rock, generate
1, 2, 1
*Nset, nset=Cold
1, 4
*Surface, type=ELEMENT, name=Hot
2, S2
*End Part
"""


def test_abaqus_sets_and_surfaces_are_faces():
    Path("m.inp").write_text(ABAQUS)
    heats = [{"type": "temperature", "on": "cold", "value": 300}, {"type": "heater", "on": "HOT", "power": 28}]
    assert fem.solve(mesh_case("m.inp", regions=["rock"], heat=heats)).sample("temperature", [2, 0.5]) == pytest.approx(
        320
    )


def test_check_lists_groups_and_draws_the_mesh(command):
    run = command("check", "gmsh-part")
    assert run.status == 0 and re.search(r"channel \(#\d\)\s+facets\s+32", run.out)
    assert Path("gmsh-part-check/mesh.png").stat().st_size > 10_000
    bare = command("check", saved(mesh_case(ROOT / "meshes/channel.msh", regions=[])))
    assert bare.status == 2 and "coating" in bare.out


def test_limits_and_fringes_of_a_named_face(command):
    strong = {"m": ROCK | {"melting_point": 1000, "tensile_strength": 1e7, "compressive_strength": 1e8}}
    case = mesh_case(
        square("m.vtu"),
        "plane-strain",
        material=strong,
        hologram={"face": "ymax", "pixels": 50},
        limits={"times": [20], "depths": [0.001]},
    )
    case |= {
        "time": {"at": [20]},
        "heat": [{"type": "flux", "on": "ymax", "value": 1e4}],
        "support": [{"type": "roller", "on": ["xmin", "xmax", "ymin"]}],
    }
    rises = fem.exact.plate_rise(np.array([0, 0.001]), 20, 1, 0.01, 2.8, 2650 * 800)
    found = fem.find_limits(case).summary
    assert [found["melting"][0], found["compression"][0][0]] == pytest.approx(
        [(1000 - REST) / rises[0], 1e8 / (4e5 / 0.75) / rises[1]], rel=2e-3
    )
    surface = np.load(fem.solve(case).write("out", report=False) / "surface.npz")
    assert_close(surface["displacement"][0, ..., 2], 1.25 / 0.75 * 8e-6 * 1e4 * 20 / (2650 * 800), 1e-4)


def test_other_peoples_meshes():
    folder = samples("meshes")
    for row in csv.DictReader((folder / "SOURCES.tsv").read_text().splitlines(), delimiter="\t"):
        section = "solid" if re.search("tetra|hexa", row["cell_types"]) else "plane-strain"
        case = fem.load(mesh_case(folder / row["file"], section))
        sizes = {(name, count) for _, name, _, count in read_drawing(case.body, case.origin).sizes}
        assert {(name, int(count)) for name, count in re.findall(r"(\w+)\(\w+:(\d+)\)", row["group_names"])} <= sizes, (
            row["file"]
        )
        patch_test(folder / row["file"], section)
