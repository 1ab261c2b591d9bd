"""Files as other programs write them: one body gives one answer in all, and what is damaged is refused clearly."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import meshio
import numpy as np
import pytest
import skfem
import writers
from helpers import ROCK, ROOT, STEEL, assert_close, mesh_case, warned

import fem
from fem.geometry.imported.drawing import read_drawing

FILES = ROOT / "tests/cases/files"
# Where a case has no [[expect]] and no twin that says the same plainly: the heat that enters, from flux times length.
HEAT_IN = dict.fromkeys(["inp-scope", "inp-blank-field"], 10000)


def drawing_of(file, section):
    case = fem.load(mesh_case(file, section))
    return read_drawing(case.body, case.origin)


@pytest.mark.parametrize("name", sorted(path.name for path in FILES.iterdir()))
def test_a_file_means_what_its_format_says(name):
    summary = fem.solve(FILES / name / "case.toml").summary
    if name == "inp-nset-one-cell-thick":
        assert any("not clear which faces" in warning for warning in summary["warnings"])
    elif summary["expectations"]:
        assert all(own["passed"] for own in summary["expectations"])
    elif (twin := FILES / name / "ref.toml").exists():
        plain = fem.solve(twin).summary
        assert summary["energy"]["in"] == pytest.approx(plain["energy"]["in"], rel=1e-6)
        assert summary["peaks"]["temperature"]["value"] == pytest.approx(
            plain["peaks"]["temperature"]["value"], abs=0.02
        )
    else:
        assert summary["energy"]["in"] == pytest.approx([HEAT_IN.get(name, 20000)])


def stack(gmsh, order=1, bricks=True):
    """3 mm of one material on 5 mm of another, 4 by 2 mm wide."""
    occ, model = gmsh.model.occ, gmsh.model
    occ.fragment([(3, occ.addBox(0, 0, 0, 4, 2, 5))], [(3, occ.addBox(0, 0, 5, 4, 2, 3))])
    occ.synchronize()
    for number, name, low, high in (1, "base", 0, 5), (2, "coat", 5, 8), (3, "cold", 0, 0), (4, "hot", 8, 8):
        size = 2 + (low < high)
        tags = [tag for _, tag in model.getEntitiesInBoundingBox(-1, -1, low - 0.1, 5, 5, high + 0.1, size)]
        model.addPhysicalGroup(size, tags, number, name)
    gmsh.option.setNumber("Mesh.MeshSizeMin", 2.5)
    if bricks:
        model.mesh.setTransfiniteAutomatic()
    model.mesh.generate(3)
    model.mesh.setOrder(order)


def bricks_of(mesh):
    regions = {
        name: mesh.cells_dict["hexahedron"][mesh.cell_sets_dict[name]["hexahedron"]] for name in ("base", "coat")
    }
    faces = {name: np.flatnonzero(mesh.points[:, 2] == height) for name, height in (("cold", 0), ("hot", 8))}
    return mesh.points, regions, faces


def assert_stack(file, base="base", coat="coat", cold="cold", hot="hot"):
    """Heat flows straight through, and between rollers the stress is -E α ΔT / (1 - ν)."""
    case = mesh_case(
        "",
        "solid",
        "mm",
        region=[{"name": base, "material": "steel"}, {"name": coat, "material": "rock"}],
        material={"steel": STEEL, "rock": ROCK},
        initial={"temperature": 300},
        heat=[{"type": "temperature", "on": cold, "value": 300}, {"type": "flux", "on": hot, "value": 1e5}],
        support=[{"type": "roller", "on": ["xmin", "xmax", "ymin", "ymax", cold]}],
    )
    case["body"]["file"] = file
    result, rise = fem.solve(case), 1e5 * (0.005 / 16 + 0.002 / 2.8)
    assert_close(result.sample("temperature", [0.001, 0.001, 0.007]) - 300, rise, 1e-5)
    assert_close(result.sample("stress_xx", [0.001, 0.001, 0.007]), -4e5 * rise / 0.75, 1e-4)


NUMBERED = {"base": "1", "coat": "2", "cold": "zmin", "hot": "zmax"}


@pytest.mark.parametrize(("order", "bricks"), [(1, True), (2, False)])
@pytest.mark.parametrize("suffix", ["msh", "inp", "unv", "med", "bdf", "vtk", "mesh", "step"])
def test_one_body_as_gmsh_writes_it(gmsh, suffix, order, bricks):
    stack(gmsh, order if suffix != "mesh" else 1, bricks)
    gmsh.option.setNumber("Mesh.SaveElementTagType", 2)
    gmsh.write(f"m.{suffix}")
    names = {"step": {"base": "solid 1", "coat": "2", "cold": "face 5", "hot": "7"}}
    names |= {own: {"base": "1", "coat": "2", "cold": "3", "hot": "4"} for own in ("bdf", "vtk", "mesh")}
    assert_stack(f"m.{suffix}", **names.get(suffix, {}))


@pytest.mark.parametrize("form", ["exo", "cdb", "msh", "nas", "xdmf", "vtu", "vtu-lz4", "vtu-lzma", "meshio", "skfem"])
def test_one_body_as_others_write_it(gmsh, form):
    stack(gmsh)
    gmsh.write("gmsh.msh")
    mesh, file = meshio.read("gmsh.msh"), f"m.{form[:4].strip('-')}"
    points, regions, _ = bricks = bricks_of(mesh)
    tags = np.repeat([1, 2], list(map(len, regions.values())))
    plain = meshio.Mesh(points, [("hexahedron", np.concatenate(list(regions.values())))], cell_data={"zone": [tags]})
    if write := {"exo": writers.exodus, "cdb": writers.ansys, "msh": writers.fluent, "nas": writers.nastran}.get(form):
        write(file, *bricks)
        assert_stack(file, **NUMBERED if form == "nas" else {})
    elif form == "meshio":
        assert_stack(mesh)
    elif form == "skfem":
        grid = skfem.MeshHex.init_tensor(np.array([0, 4.0]), np.array([0, 1, 2.0]), np.array([0, 5, 6, 8.0]))
        grid = grid.with_subdomains({"base": lambda x: x[2] < 5, "coat": lambda x: x[2] > 5})
        assert_stack(grid.with_boundaries({"cold": lambda x: x[2] == 0, "hot": lambda x: x[2] == 8}))
    else:
        plain.write(file)
        if "-" in form:
            vtk = pytest.importorskip("vtkmodules.vtkIOXML")
            reader, writer = vtk.vtkXMLUnstructuredGridReader(), vtk.vtkXMLUnstructuredGridWriter()
            reader.SetFileName(shutil.copy(file, "first.vtu"))
            writer.SetInputConnection(reader.GetOutputPort())
            getattr(writer, "SetCompressorTypeTo" + form[4:].upper())()
            writer.SetFileName(file)
            writer.SetEncodeAppendedData(form == "vtu-lz4")
            writer.Write()
        assert_stack(file, **NUMBERED)


def bent(points):
    """A map of the second degree, which a cell of that order or more holds exactly."""
    return points + 0.02 * np.roll(points, 1, axis=-1) ** 2


def assert_bent(drawing, straight):
    assert all(block.soundness().min() > 0 for block in drawing.blocks)
    found, expected = (np.concatenate([b.nodes(4).reshape(-1, 3) for b in own.blocks]) for own in (drawing, straight))
    assert_close(np.sort(found, axis=0), np.sort(bent(expected), axis=0), 1e-6)


@pytest.mark.parametrize("cells", ["tetra", "wedge", "hexahedron"])
@pytest.mark.parametrize(
    ("order", "suffix"), [(2, "med"), (2, "unv"), (2, "bdf"), (2, "inp"), (2, "vtk"), (3, "msh"), (4, "msh")]
)
def test_each_node_of_a_curved_cell_is_in_its_place(gmsh, cells, order, suffix):
    occ, mesh = gmsh.model.occ, gmsh.model.mesh
    occ.extrude(
        [(2, occ.addRectangle(0, 0, 0, 2, 3))], 0, 0, 4, *([], [], False) if cells == "tetra" else ([1], [], True)
    )
    occ.synchronize()
    gmsh.model.addPhysicalGroup(3, [1])
    options = {"MeshSizeMin": 3, "RecombineAll": cells == "hexahedron", "SecondOrderIncomplete": order == 2}
    for name, value in (options | {"BdfFieldFormat": 2}).items():
        gmsh.option.setNumber("Mesh." + name, value)
    if cells == "hexahedron":  # with no middle nodes, only a brick with parallel sides can follow the map
        mesh.setTransfiniteSurface(1)
    mesh.generate(3)
    gmsh.write("straight.msh")
    mesh.setOrder(order)
    tags, points, _ = mesh.getNodes()
    for tag, point in zip(tags, bent(points.reshape(-1, 3))):
        mesh.setNode(tag, point, [])
    gmsh.write(f"bent.{suffix}")
    assert_bent(drawing_of(f"bent.{suffix}", "solid"), drawing_of("straight.msh", "solid"))


@pytest.mark.parametrize("order", [2, 3, 4])
@pytest.mark.parametrize("cells", ["TETRAHEDRON", "WEDGE", "HEXAHEDRON"])
def test_lagrange_cells_as_vtk_makes_them(cells, order):
    vtk = pytest.importorskip("vtk")
    from vtk.util.numpy_support import vtk_to_numpy

    for name, degree in ("straight", 1), ("bent", order):
        source, writer = vtk.vtkCellTypeSource(), vtk.vtkXMLUnstructuredGridWriter()
        source.SetCellType(getattr(vtk, "VTK_LAGRANGE_" + cells))
        source.SetCellOrder(degree)
        source.SetOutputPrecision(1)
        source.Update()
        points = vtk_to_numpy(source.GetOutput().GetPoints().GetData())
        points[:] = bent(points) if degree > 1 else points
        writer.SetInputData(source.GetOutput())
        writer.SetFileName(f"{name}.vtu")
        writer.Write()
    assert_bent(drawing_of("bent.vtu", "solid"), drawing_of("straight.vtu", "solid"))


SQUARE = 'SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 2, 1};\n'


@pytest.mark.parametrize(
    "text",
    [
        'SystemCall "touch {}";',
        'éSystemCall "touch {}";',
        'x = "//"; SystemCall "touch {}";',
        'x = 1e5SystemCall "touch {}";',
        'SystemCall = 1; SystemCall "touch {}";',
        'Printf("a") > "{}";',
        'Printf("%g", (1)) >> "{}";',
        'w() = ListFromFile("{}");',
        'Include "{}";',
        'Field[1] = ExternalProcess; Field[1].CommandLine = "touch {}";',
    ],
)
def test_a_geo_file_reaches_nothing_outside(gmsh, text):
    Path("part.geo").write_text(SQUARE + text.format(Path("marker").absolute()), encoding="utf-8")
    with pytest.raises(fem.InputError, match="line 2"):
        drawing_of("part.geo", "plane-strain")
    assert not Path("marker").exists()


def test_a_geo_file_keeps_its_names_and_its_own_meshing(gmsh):
    Path("part.geo").write_text(
        'SetFactory("OpenCASCADE"); Disk(1) = {0, 0, 0, 1}; Physical Surface("System") = {1};\n'
        f'Physical Curve("Printed wall") = {{1}}; Color Red {{Surface{{1}};}}\n'
        f'Geometry.Color.Points = Orange; Mesh 2; SetOrder 3; Save "{Path("marker.msh").absolute()}"; Exit;'
    )
    drawing = drawing_of("part.geo", "plane-strain")
    assert {(2, "System"), (1, "Printed wall")} <= drawing.groups.keys() and not Path("marker.msh").exists()
    assert max(block.degree for block in drawing.blocks) == 3


@pytest.mark.parametrize(
    ("extra", "words"),
    [
        ("*NMAP, NSET=A, TYPE=ROTATION", r"\*NMAP \(line \d+\)"),
        ("*INCLUDE, INPUT=../other.inp", "outside the case's folder"),
        ("*INCLUDE, INPUT=m.inp", "itself|deep"),
        ("*NODE\n900, 0, 0\n2000000000, 1, 1\n*NGEN\n900, 2000000000", "more than is allowed"),
    ],
)
def test_a_deck_is_refused_by_keyword_and_line(extra, words):
    Path("m.inp").write_text((FILES / "inp-node-twice/mesh.inp").read_text() + extra)
    with pytest.raises(fem.InputError, match=words):
        drawing_of("m.inp", "plane-strain")


def test_a_files_own_name_comes_before_an_automatic_one():
    Path("m.inp").write_text((FILES / "inp-dotted/mesh.inp").read_text().replace("NAME=HOT", "NAME=YMAX"))
    heat = [{"type": "flux", "on": "ymax", "value": 1.0}, {"type": "temperature", "on": "xmax", "value": 300}]
    assert fem.solve(mesh_case("m.inp", heat=heat)).summary["energy"]["in"] == pytest.approx([20])


def test_a_labelled_continuation_may_stand_apart():
    grids = [f"GRID,{n + 1},,{(n + n // 2) % 2}.,{n // 2 % 2}.,{n // 4}." for n in range(8)]
    Path("m.bdf").write_text("\n".join([*grids, "CHEXA,1,1,1,2,3,4,5,6,+A", "PSOLID,1,1", "+A,7,8", "ENDDATA"]))
    assert drawing_of("m.bdf", "solid").blocks[0].centres == pytest.approx(np.full((1, 3), 0.5))


def test_pyramids_are_announced():
    assert warned(fem.solve(FILES / "msh-pyramids/case.toml"), "cut into tetrahedra")


@pytest.mark.skipif(sys.platform != "linux", reason="caps the memory as Linux does")
def test_damaged_files_give_only_clear_errors(gmsh):
    stack(gmsh)
    for version, binary in (2.2, 0), (2.2, 1), (4.1, 1), (4.1, 0):
        gmsh.option.setNumber("Mesh.MshFileVersion", version)
        gmsh.option.setNumber("Mesh.Binary", binary)
        gmsh.write(f"solid-{version}-{binary}.msh")
    for suffix in "unv", "bdf", "inp":
        gmsh.write(f"solid.{suffix}")
    mesh = meshio.read("solid-4.1-0.msh")
    for write, suffix in (writers.ansys, "cdb"), (writers.fluent, "msh"), (writers.nastran, "nas"):
        write(f"solid-other.{suffix}", *bricks_of(mesh))
    plain = meshio.Mesh(mesh.points, mesh.cells, cell_data={"region": mesh.cell_data["gmsh:physical"]})
    plain.write("solid.vtu")
    plain.write("solid-text.vtu", binary=False)
    plain.write("solid.xdmf", data_format="XML")
    for path in FILES.glob("inp-*/m*.inp"):
        shutil.copy(path, f"{'solid' if 'C3D' in path.read_text() else 'flat'}-{path.parent.name}.inp")
    Path("flat.geo").write_text((ROOT / "meshes/channel.geo").read_text())
    run = subprocess.run([sys.executable, ROOT / "tests/damage.py", "40"], capture_output=True, text=True, timeout=300)
    assert run.returncode == 0 and not run.stderr, run.stderr[-3000:]
    read, refused = map(int, re.findall(r"\d+", run.stdout))
    assert read > 100 and refused > 800
