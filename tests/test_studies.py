"""Sweeps, and the verification suite with faults planted in the solver."""

import csv
import gc
import os
import subprocess
import sys
import time
import weakref
from pathlib import Path

import numpy as np
import pytest
from helpers import REST, ROCK, ROOT, document

import fem
from fem.output.run import outcome
from fem.solver.level import Level
from fem.stress.hooke import Hooke
from fem.stress.section import Section


def test_the_whole_suite_passes(command):
    run = command("verify", "--json")
    assert run.status == 0, [check["name"] for check in run.json["checks"] if not check["passed"]]
    assert all(row["source"] for check in run.json["checks"] for row in check["rows"])
    assert {"plate.svg", "convergence.svg"} <= {path.name for path in Path("verification-results/figures").iterdir()}


@pytest.mark.parametrize("fault", ["no hoop strain", "wrong thermal load"])
@pytest.mark.parametrize("check", ["vm32", "order-axisymmetric"])
def test_a_planted_fault_fails_verification(command, monkeypatch, fault, check):
    strain, stress = Section.strain.func, Hooke.stress
    if fault == "no hoop strain":
        monkeypatch.setattr(Section, "strain", property(lambda self: strain(self) * [1, 1, 0]))
    else:
        monkeypatch.setattr(Hooke, "stress", lambda self, strain, rises, at: stress(self, strain, 1.02 * rises, at))
    run = command("verify", check, "--no-report")
    assert run.status == 1 and "FAIL" in run.out


@pytest.mark.parametrize("name", ["plate", "jet", "thermal-fatigue"])
def test_a_solve_that_is_dropped_is_freed_at_once(name, monkeypatch):
    """Or a sweep's memory grows with its cases."""
    made, original = weakref.WeakSet(), Level.__init__
    monkeypatch.setattr(Level, "__init__", lambda self, *arguments: made.add(self) or original(self, *arguments))
    gc.disable()
    try:
        result = fem.solve(name)
        assert result.summary["peaks"] and made
        del result
        assert not made
    finally:
        gc.enable()


def surface_rise(flux, thickness):
    return fem.exact.plate_rise(0, 30, flux, thickness, 2.79, 2630 * 775)


def test_a_grid_becomes_one_tidy_table_and_a_failed_case_does_not_stop_it(command):
    arguments = (
        "sweep",
        "plate",
        "--vary",
        "heat.flux.value=1e5,0.2 MW/m^2",
        "--vary",
        "layer.plate.thickness=10 mm;20,0 mm;-1",
    )
    run = command(*arguments)
    rows = list(csv.DictReader(Path("plate-sweep/sweep.csv").read_text(encoding="utf-8-sig").splitlines()))
    assert run.status == 1 and [row["status"] for row in rows] == ["ok", "ok", "failed"] * 2
    assert "thickness" in rows[2]["error"]
    for row in (row for row in rows if row["status"] == "ok"):
        expected = surface_rise(float(row["heat.flux.value"]), float(row["layer.plate.thickness"]))
        assert float(row["probe.top.temperature"]) - REST == pytest.approx(expected, rel=1e-4)
    again = command(*arguments, "--json", "--no-report").json
    assert (again["solved"], again["resumed"]) == (0, 4)


def test_a_table_of_cases_out_of_a_spreadsheet():
    Path("cases.csv").write_text(
        "Варианты\n\nHeat.Flux.Value (кВт/м2);layer.plate.thickness, мм;body.restraint\n150,5;12;Flat\n80;;free\n",
        encoding="cp1251",
    )
    cases = fem.sweep("plate", cases="cases.csv", jobs=1).summary["cases"]
    assert [list(case["parameters"].values()) for case in cases] == [[150500, 0.012, "flat"], [80000, 0.01, "free"]]
    assert cases[0]["probes"]["top"]["temperature"][-1] - REST == pytest.approx(surface_rise(150500, 0.012), rel=1e-4)


@pytest.mark.skipif(sys.platform != "linux", reason="needs forked workers")
def test_a_worker_that_dies_fails_only_its_case(monkeypatch):
    solve = outcome.compute
    monkeypatch.setattr(
        outcome, "compute", lambda case, _: os._exit(9) if case.heats[0].value == 3e4 else solve(case, None)
    )
    cases = fem.sweep("plate", {"heat.flux.value": 1e4 * np.arange(1, 9)}, jobs=2).summary["cases"]
    assert [bool(case["error"]) for case in cases] == [index == 2 for index in range(8)]


def test_a_killed_sweep_resumes(command):
    arguments = [
        "sweep",
        "plate",
        "--vary",
        "heat.flux.value=" + ",".join(str(1000 * (index + 1)) for index in range(60)),
        "--no-report",
    ]
    process = subprocess.Popen([sys.executable, "-m", "fem", *arguments], stderr=subprocess.DEVNULL)
    journal = Path("plate-sweep/.coatfem-sweep.jsonl")
    while process.poll() is None and not (journal.exists() and journal.read_text().count("\n") > 5):
        time.sleep(0.005)
    process.kill()
    process.wait()
    summary = command(*arguments, "--json").json
    assert summary["resumed"] >= 5 and summary["solved"] == 60 - summary["resumed"] > 0


def test_a_dask_cluster_gets_the_files_it_needs(monkeypatch):
    distributed = pytest.importorskip("distributed", reason="needs the cluster extra")
    mesh = Path("part.msh").absolute()
    mesh.write_bytes((ROOT / "meshes/nafems-t1.msh").read_bytes())
    case, submit = fem.load(ROOT / "verification/nafems-t1.toml", {"body.file": str(mesh)}), distributed.Client.submit

    def submit_and_hide(self, *arguments, **options):
        mesh.unlink(missing_ok=True)  # the workers share this disk, but must not need it
        return submit(self, *arguments, **options)

    monkeypatch.setattr(distributed.Client, "submit", submit_and_hide)
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        cases = fem.sweep(
            case, {"material.membrane.expansion": [1e-5, 2e-5]}, scheduler=cluster.scheduler_address
        ).summary["cases"]
    assert [case["probes"]["D"]["stress_yy"][0] for case in cases] == pytest.approx([50.45e6, 100.9e6], rel=2e-3)


def test_a_limit_map_and_a_spread_use_a_cluster_and_say_when_it_is_lost():
    """A table with equal values makes a half-space nonlinear in form only: it melts under ΔT √(π k ρ c / t) / 2."""
    distributed = pytest.importorskip("distributed", reason="needs the cluster extra")
    rock = ROCK | {"melting_point": REST + 1000, "conductivity": {"temperature": [200, 2000], "value": [2.8, 2.80001]}}
    case = document(layers=[(rock, 0.05)], times=[1], limits={"times": [1]}, tolerance=1e-4)
    doubtful = case | {"uncertain": [{"parameter": "heat.flux.value", "deviation": "10 %"}]}
    load = 500 * np.sqrt(np.pi * 2.8 * 2650 * 800)
    options = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(**options) as cluster:
        address = cluster.scheduler_address
        assert fem.find_limits(case, scheduler=address).summary["melting"] == pytest.approx([load], rel=1e-3)
        spread = fem.solve(doubtful, scheduler=address).summary["spread"]["extremes.temperature.value"]
        assert spread["deviation"] == pytest.approx(0.1 * 1000 * 2e5 / load, rel=1e-3)
        with pytest.raises(fem.SolveError, match="scheduler was lost"):
            fem.sweep(
                case, {"heat.flux.value": 1e4 * np.arange(1, 30)}, scheduler=address, progress=lambda _: cluster.close()
            )


@pytest.mark.slow
def test_the_slow_verification_case_passes():
    assert fem.verify(["three-boreholes"], slow=True).summary["passed"]
