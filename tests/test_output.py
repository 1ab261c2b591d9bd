"""The files of a run: their values, and their safety."""

import csv
import errno
import json
import os
import re
import signal
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
from helpers import DISC, FLUX, GLUED, JET, PLATE, REST, ROCK, ROOT, assert_close, document, saved, solved, warned
from PIL import Image

import fem
from fem.case.files import examples
from fem.output.text import show
from fem.output.verdict import verdict_of

SPOT = {"type": "heater", "power": 0.5, "diameter": 0.006, "at": [0.004, 0.003]}
SLAB = {"shape": "slab", "size": [0.03, 0.02]}


def contents(folder):
    return {
        path.relative_to(folder).as_posix(): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()
    }


@pytest.mark.parametrize(
    ("body", "heat", "measure", "size"),
    [
        (PLATE, FLUX, "Length", 0.007),
        (DISC, JET, "Area", 7e-4),
        (SLAB, SPOT | {"depth": 0.001}, "Volume", 4.2e-6 - np.pi * 9e-9),
    ],
)
def test_vtk_reads_the_right_values_after_the_folder_is_moved(body, heat, measure, size):
    reading = pytest.importorskip("vtkmodules.vtkIOXML", reason="needs the test extra")
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter

    result = solved(body, [heat], tolerance=1e-2, support=[GLUED])
    result.write("first", report=False).rename("moved")
    entries = ElementTree.parse("moved/fields.pvd").findall(".//DataSet")
    assert [float(entry.get("timestep")) for entry in entries] == [0.5, 2.0]
    reader, sizes = reading.vtkXMLUnstructuredGridReader(), vtkCellSizeFilter()
    reader.SetFileName(f"moved/{entries[1].get('file')}")
    sizes.SetInputConnection(reader.GetOutputPort())
    sizes.Update()
    grid = sizes.GetOutput()
    measures = vtk_to_numpy(grid.GetCellData().GetArray(measure))
    assert measures.min() > 0 and measures.sum() == pytest.approx(size, rel=1e-3)
    assert set(vtk_to_numpy(grid.GetCellData().GetArray("region"))) == {0, 1}
    points = vtk_to_numpy(grid.GetPoints().GetData())
    assert meshio.read(reader.GetFileName()).point_data["stress"].shape == (len(points), 6)
    on_interface = points[np.abs(points[:, 2] + 0.002) < 1e-12].round(10)
    assert len(on_interface) == 2 * len(np.unique(on_interface, axis=0))
    chosen = np.flatnonzero(points[:, 2] < -0.0021)[::7]
    own = points[chosen][:, {"plate": [2], "disc": [0, 2], "slab": [0, 1, 2]}[body["shape"]]]
    shears = {"plate": [(0, "xx")], "disc": [(1, "hoop"), (5, "rz")], "slab": [(3, "xy"), (4, "yz"), (5, "xz")]}[
        body["shape"]
    ]
    for array, column, quantity in (
        ("temperature", None, "temperature"),
        ("von_mises", None, "von_mises"),
        ("displacement", 2, "displacement_z"),
        *(("stress", c, f"stress_{n}") for c, n in shears),
    ):
        values = vtk_to_numpy(grid.GetPointData().GetArray(array))[chosen]
        rest = REST * (array == "temperature")
        assert_close(
            (values if column is None else values[:, column]) - rest, result.sample(quantity, own)[1] - rest, 1e-2
        )


def test_fringes_follow_the_full_displacement_and_both_directions():
    hologram = {
        "light": [1, 0, 1],
        "view": [0, 0.5, 1],
        "pixels": [150, 100],
        "reference_time": 0.5,
        "wavelength": "532 nm",
    }
    result = solved(SLAB, [SPOT], support=[GLUED], hologram=hologram)
    folder = result.write("out")
    surface = np.load(folder / "surface.npz")
    points = np.stack([*np.meshgrid(surface["x"], surface["y"]), np.zeros((100, 150))], axis=-1).reshape(-1, 3)
    motion = np.stack([result.sample(f"displacement_{axis}", points) for axis in "xyz"], axis=-1).reshape(
        2, 100, 150, 3
    )
    assert_close(surface["displacement"], motion, 1e-5)
    phase = (
        2
        * np.pi
        / 532e-9
        * (motion[1] - motion[0])
        @ (np.array([1, 0, 1]) / 2**0.5 + np.array([0, 0.5, 1]) / 1.25**0.5)
    )
    assert_close(np.asarray(Image.open(folder / "fringes/frame-0002.png"))[::-1] / 255, (1 + np.cos(phase)) / 2, 0.003)
    assert Image.open(folder / "fringes.gif").n_frames == 2
    assert not warned(result, "finer than the pixels")


def test_fine_fringes_are_reported_and_residual_bending_makes_none():
    hot = solved(DISC, [JET], hologram={"pixels": 100})
    hot.write("hot", report=False)
    assert warned(hot, "finer than the pixels")
    bent = solved(
        DISC, [], [(ROCK, 0.002, {"stress_free_temperature": 500}), (ROCK, 0.005)], [1], hologram={"pixels": 100}
    )
    picture = np.asarray(Image.open(bent.write("bent") / "fringes/frame-0001.png"))
    assert set(picture.ravel()) == {0, 255} and picture[50, 10:90].min() == 255


def test_a_result_opens_again_without_solving(monkeypatch):
    result = solved(SLAB, [SPOT], probe=[{"name": "<b>", "at": [0, 0, 0]}], hologram={"pixels": 40})
    result.write("out", report=False)
    monkeypatch.setattr("fem.solver.level.Level.__init__", None)
    again = fem.open_result("out")
    assert again.summary == result.summary
    assert_close(
        again.sample("stress_xy", [0.001, 0.002, -0.001]), result.sample("stress_xy", [0.001, 0.002, -0.001]), 1e-12
    )
    copy = contents(again.write("copy", report=False))
    assert all(copy[name] == contents("out")[name] for name in ("probes.csv", "histories.csv"))
    assert "Hottest point" in again._repr_html_() and "&lt;b&gt;" in again._repr_html_()
    with pytest.raises(fem.InputError, match="not a whole result folder"):
        fem.open_result("absent")


def test_a_result_folder_of_format_1_still_opens():
    result = fem.open_result(ROOT / "tests/format-1")
    depth = np.array([0, 0.004])
    assert_close(
        result.sample("temperature", -depth)[0] - REST,
        fem.exact.plate_rise(depth, 10, 2e5, 0.01, 2.79, 2630 * 775),
        1e-3,
    )


def test_sampling_refuses_what_it_cannot_answer():
    result = solved()
    for arguments, words in (
        (("temperature", 0.01), "outside"),
        (("stress_rr", 0), "no quantity"),
        (("temperature", [[0, 0]]), "rows of"),
    ):
        with pytest.raises(fem.InputError, match=words):
            result.sample(*arguments)


def test_a_rerun_leaves_no_stale_frame_and_touches_no_stranger(command):
    assert command("run", "plate", "--out", "out").status == 0
    Path("out/notes.txt").write_text("mine")
    Path("out/fields/mine.vtu").write_text("mine")
    assert command("run", "plate", "--out", "out", "--no-report", "--set", "time.at=[1]").status == 0
    assert {name for name in contents("out") if "/" in name or name.endswith(("txt", "html"))} == {
        "notes.txt",
        "fields/mine.vtu",
        "fields/frame-0001.vtu",
    }
    for name in "probes.csv", "fields/frame-0002.vtu":
        original = contents("out")
        Path("out", name).write_text("mine")
        before = contents("out")
        run = command("run", "plate", "--out", "out", "--no-report")
        assert run.status == 2 and Path(name).name in run.err and contents("out") == before
        Path("out", name).write_bytes(original.get(name, b""))


@pytest.mark.parametrize("failure", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()])
@pytest.mark.parametrize("target", ["fem.output.run.archive.save", "fem.output.run.report.report_of"])
def test_a_full_disk_or_an_interrupt_leaves_the_earlier_results(command, monkeypatch, failure, target):
    command("run", "plate", "--no-report")
    before = contents(".")

    def fail(*arguments):
        raise failure

    monkeypatch.setattr(target, fail)
    for out in "plate-results", "new/results":
        run = command("run", "plate", "--out", out)
        assert run.status in (1, 130) and run.err.count("error:") == 1
    assert contents(".") == before and not Path("new").exists()


def test_a_failed_swap_is_rolled_back(command, monkeypatch):
    command("run", "plate", "--no-report")
    before, calls, replace = contents("."), [], os.replace

    def sometimes(source, target):
        calls.append(target)
        if len(calls) == 13:
            raise PermissionError(errno.EACCES, "open in another program")
        replace(source, target)

    monkeypatch.setattr(os, "replace", sometimes)
    assert command("run", "plate", "--no-report", "--set", "heat.flux.value=1e3").status == 1
    assert contents(".") == before


def test_a_read_only_folder_is_refused_before_solving(command, monkeypatch):
    def refuse(**options):
        raise PermissionError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr("tempfile.mkdtemp", refuse)
    run = command("run", "plate")
    assert (run.status, run.err.count("\n")) == (2, 1) and "Read-only" in run.err


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
@pytest.mark.parametrize("ending", ["SIGINT", "SIGHUP"])
def test_ctrl_c_or_a_closed_terminal_ends_with_one_line(ending):
    process = subprocess.Popen(
        [sys.executable, "-m", "fem", "run", "jet"],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.Signals[ending], signal.SIG_DFL),
    )
    next(line for line in process.stderr if "writing" in line)
    process.send_signal(signal.Signals[ending])
    assert process.communicate()[1].strip().endswith("interrupted; earlier results are unchanged")
    assert process.returncode == 130 and not list(Path().iterdir())


def test_names_stay_text_everywhere(command):
    names = ['<script>alert("x")</script>', "=1+1", "$\\frac$", "../../up", "Гранит", "CON", "_a"]
    case = document(DISC, [JET | {"name": names[2]}], times=[1, 2], title=names[0], hologram={"pixels": 30})
    case |= {
        "probe": [{"name": name, "at": [0, 0]} for name in names],
        "line": [{"name": name, "from": [0, 0], "to": [0.1, 0], "points": 3} for name in names[1:6]],
    }
    case["layer"][0]["name"] = names[0]
    summary = command("run", saved(case), "--json", "--out", "deep/out").json
    assert list(summary["probes"]) == names
    assert "<script>alert" not in Path("deep/out/report.html").read_text(encoding="utf-8")
    assert {path.stem for path in Path("deep/out/lines").iterdir()} == {"=1+1", "_frac_", "_.._up", "Гранит", "_CON"}
    assert [path.name for path in Path("deep").iterdir()] == ["out"]
    rows = list(csv.DictReader(Path("deep/out/probes.csv").read_text(encoding="utf-8-sig").splitlines()))
    assert [row["probe"] for row in rows[::2]] == [names[0], "'=1+1", *names[2:]]
    assert float(rows[1]["temperature"]) == pytest.approx(summary["probes"]["CON"]["temperature"][1])


@pytest.mark.parametrize("encoding", ["ascii", "cp866", "cp1252"])
def test_a_narrow_console_gets_readable_text(encoding):
    run = subprocess.run(
        [sys.executable, "-m", "fem", "run", "plate", "--no-report", "--set", "title=Плита"],
        capture_output=True,
        env=os.environ | {"PYTHONIOENCODING": encoding},
        check=True,
    )
    assert re.search(r"550\.8 (\+/-|±) ", run.stdout.decode(encoding)) and b"\x1b" not in run.stdout + run.stderr


def test_values_are_shown_to_their_error():
    assert [
        show(17.19, "K", 0.083),
        show(917.19, "K", 0.1),
        show(-2.3898e8, "Pa", 1.2e5),
        show(3.3e-4, "m", 9.6e-7),
    ] == ["17.19 ± 0.09 K", "917.2 ± 0.1 K", "-239.0 ± 0.2 MPa", "330 ± 1 µm"]


def test_json_is_the_summary_and_a_missed_expectation_exits_with_1(command):
    expect = {"probe": "p", "quantity": "temperature", "time": 2, "value": "20 degC", "within": 1}
    run = command("run", saved(document(probe=[{"name": "p", "at": [0]}], expect=[expect])), "--json", "--no-report")
    assert run.status == 1 and not run.json["expectations"][0]["passed"]
    assert run.json == json.loads(Path("case-results/summary.json").read_text())


def test_new_copies_an_example_with_its_files_and_never_overwrites(command):
    for name in examples():
        assert command("new", name, f"mine/{name}.toml").status == 0
    assert command("check", "mine/gmsh-part.toml").status == 0
    assert Path(fem.load("mine/photograph.toml").measurements[0].image[0]).is_file()
    assert command("new", "jet", "mine/plate.toml").status == 2


@pytest.mark.parametrize("name", ["plate", "gmsh-part", "one-heater"])
def test_a_frame_as_a_meshio_mesh_is_that_of_the_vtk_file(name):
    result = fem.solve(name)
    written, mesh = meshio.read(result.write("out", report=False) / "fields/frame-0001.vtu"), result.to_meshio(0)
    assert_close(mesh.points, written.points, 1e-6)
    for key, values in written.point_data.items():
        assert_close(mesh.point_data[key].ravel(), values.ravel(), 1e-6)
    assert sorted(np.concatenate(mesh.cell_data["region"])) == sorted(np.concatenate(written.cell_data["region"]))
    assert result.to_meshio().point_data["temperature"].max() > mesh.point_data["temperature"].max()
    with pytest.raises(fem.InputError, match="no frame 99"):
        result.to_meshio(99)


def test_the_package_answers_to_the_projects_name():
    coatfem = pytest.importorskip("coatfem", reason="needs the project installed")
    from coatfem.exact import plate_rise

    assert coatfem.solve is fem.solve and coatfem.InputError is fem.InputError and plate_rise is fem.exact.plate_rise


def test_a_limit_that_is_passed_by_less_than_the_error_is_a_doubt():
    summary = solved(layers=[(ROCK | {"compressive_strength": 2e7}, 0.05)]).summary
    assert verdict_of(summary).level == "fails"
    margin = summary["margins"]["layer0"]["compression"]
    margin["error"] = margin["utilisation"]
    assert verdict_of(summary).level == "doubtful"


@pytest.mark.parametrize(("share", "level"), [(0.4, "holds"), (0.9, "doubtful"), (2.0, "fails")])
def test_the_report_opens_with_a_verdict(share, level):
    """A half-space rises by 2 q √(t / π k ρ c)."""
    rise = 2e5 / np.sqrt(np.pi * ROCK["conductivity"] * ROCK["density"] * ROCK["specific_heat"])
    result = solved(
        PLATE,
        [FLUX | {"value": 1e5}],
        [(ROCK | {"melting_point": REST + rise / share, "compressive_strength": 5e9}, 0.05)],
        [1.0],
    )
    page = (result.write("out") / "report.html").read_text(encoding="utf-8")
    assert f'class="verdict {level}"' in page and f"{100 * share:.0f} % of its rise to its melting point" in page
