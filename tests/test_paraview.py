"""The written cells of every shape and symmetry have positive size, add up to the body, and leave no gap."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import meshio
import numpy as np
import pytest
from helpers import DISC, FLUX, JET, PLATE, ROCK, ROOT, document

import fem
from fem.output.vtk import write_series

BLOCK, VOLUME = {"shape": "block", "size": [0.04, 0.02]}, 0.04 * 0.02 * 0.007
SKIN = 4 * 0.04 * 0.02 + 2 * 0.06 * 0.007  # each layer has its own, as nodes are doubled on the interface
HOLE = {"type": "heater", "power": 1, "diameter": 0.004, "depth": 0.001}
DRILLED = np.pi * 4e-6 * 0.001, np.pi * 0.004 * 0.001
WEDGE = "*NODE\n1,0,0,0\n2,.01,0,0\n3,0,.01,0\n4,0,0,.01\n5,.01,0,.01\n6,0,.01,.01\n*ELEMENT,TYPE=C3D6\n1,1,2,3,4,5,6\n"


def cases():
    """Each with its size, and a solid's skin."""
    Path("wedge.inp").write_text(WEDGE)
    tube = {"shape": "tube", "bore": [[0.01, 0.03], [0.01, 0]]}
    bubble = [{"type": "inclusion", "material": "m0", "diameter": 0.002, "at": [0, 0, -0.0045]}]
    wedge = document({"shape": "mesh", "file": "wedge.inp", "unit": "m", "section": "solid"}, [FLUX | {"on": "zmin"}])
    yield document(PLATE), 0.007, None
    yield document(DISC, [JET]), 7e-4, None
    yield document({"shape": "strip", "width": 0.04}, [HOLE]), 2.8e-4 - 4e-6, None
    yield document(tube), 2.1e-4, None
    for at in [0, 0], [0.005, 0], [0, 0.003], [0.005, 0.003]:
        yield document(BLOCK, [JET | {"at": at}]), VOLUME, SKIN
    yield (
        document(BLOCK, [HOLE | {"at": [x, 0]} for x in (-0.01, 0, 0.01)]),
        VOLUME - 3 * DRILLED[0],
        SKIN + 3 * DRILLED[1],
    )
    yield document(BLOCK, defect=bubble), VOLUME, SKIN + 2 * np.pi * 4e-6
    yield document(BLOCK | {"shape": "slab"}, [HOLE]), VOLUME - DRILLED[0], SKIN + DRILLED[1]
    yield (
        wedge | {"layer": [], "region": [{"name": "all", "material": "m0"}], "material": {"m0": ROCK}},
        5e-7,
        3e-4 + 2**0.5 * 1e-4,
    )


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder := tmp_path_factory.mktemp("vtk"))
        found = []
        for number, (case, *sizes) in enumerate(cases()):
            (own := folder / str(number)).mkdir()
            result = fem.solve(case | {"time": {"at": [5]}, "accuracy": {"tolerance": 0.5, "fields": ["temperature"]}})
            write_series(result._frames, own, result._frames.errors)
            found.append((own / "fields/frame-0001.vtu", *sizes))
        return found


@pytest.mark.parametrize("python", [sys.executable, "pvpython"], ids=["vtk", "paraview"])
def test_cells_fill_the_body(written, python):
    if not shutil.which(python):
        pytest.skip("needs ParaView")
    if python == sys.executable:
        pytest.importorskip("vtkmodules.vtkIOXML", reason="needs the test extra")
    # ParaView's Python must not take up the packages of a virtual environment.
    environment = None if python == sys.executable else {"PATH": "/usr/bin:/bin"}
    arguments = [shutil.which(python), ROOT / "tests/vtk_measures.py", *(path for path, _, _ in written)]
    lines = subprocess.run(arguments, capture_output=True, text=True, check=True, env=environment).stdout.splitlines()
    assert len(lines) == len(written)
    for line, (path, size, skin) in zip(lines, written):
        found = json.loads(line)
        assert found["least"] > 0, path
        assert found["total"] == pytest.approx(size, rel=2e-4), path
        assert found["skin"] == (skin and pytest.approx(skin, rel=1e-3)), path


def test_a_doubly_symmetric_block_has_four_like_quarters(written):
    mesh = meshio.read(written[4][0])
    x, y, _ = mesh.points.T
    quarters = [
        np.sort(mesh.point_data["temperature"][(a * x > 1e-9) & (b * y > 1e-9)]) for a in (1, -1) for b in (1, -1)
    ]
    assert all(own == pytest.approx(quarters[0]) for own in quarters)


def test_lines_whose_names_collide_each_get_a_file():
    lines = [{"name": name, "from": [0], "to": [-0.002]} for name in ("y_1-3", "y 1", "y/1")]
    folder = fem.solve(document(line=lines)).write("run", report=False)
    assert len(list(folder.glob("lines/*.csv"))) == 3
