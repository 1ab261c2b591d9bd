"""What version 1.0.1 wrote still opens, and a program that was written against it still runs.

Of each folder, only the two files that are read back are kept. The mesh's path in its summary was made relative.
"""

import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import REST, ROOT

import fem

FOLDER = ROOT / "tests/release-1.0.1"
PROGRAM = runpy.run_path(FOLDER / "program.py")


@pytest.mark.parametrize("name", PROGRAM["CASES"])
def test_a_folder_opens_whole_and_agrees_with_a_new_solve(name):
    shutil.copy(FOLDER / "square.inp", ".")
    old, point = fem.open_result(FOLDER / name), PROGRAM["POINTS"][name]
    new = fem.solve(old.summary["case"])
    assert old.summary["version"] == "1.0.1" and old.summary.keys() <= new.summary.keys()
    again = fem.open_result(old.write("again"))
    for quantity, values in old.summary["probes"]["p"].items():
        errors = old.summary["errors"]["p"][quantity] + new.error(quantity, point)[:, 0]
        assert (np.abs(again.sample(quantity, point)[:, 0] - values) <= 1e-3 * errors).all()
        assert (np.abs(new.sample(quantity, point)[:, 0] - values) <= errors).all()
    assert "Hottest point" in Path("again/report.html").read_text(encoding="utf-8")
    assert Path("again/fields/frame-0001.vtu").is_file()


def test_a_program_for_its_interface_runs():
    found = PROGRAM["use_the_interface"](Path())
    rise = found["exact"]
    assert found["sample"] == pytest.approx(REST + rise, abs=found["error"]) == found["peak"]
    assert found["melting"] * found["used"] == pytest.approx(2e5, rel=0.01)
    assert np.subtract(found["swept"], REST) == pytest.approx([rise / 2, 1.5 * rise], rel=0.01)
    assert found["verified"] and "thickness" in found["refusal"]
