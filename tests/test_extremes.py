"""Loads that once were lost and peaks that once were missed, each against its closed form or a second route."""

import itertools
import threading
from unittest import mock

import meshio
import numpy as np
import pytest
import skfem
import threadpoolctl
from awkward import CAPACITY, CONDUCTIVITY, STIFFNESS, HalfSpace, gaussian_rise
from helpers import (
    COOLED,
    DISC,
    FLUX,
    JET,
    PLATE,
    REST,
    ROCK,
    ROLLERS,
    ROOT,
    STEEL,
    STRENGTHS,
    document,
    mesh_case,
    saved,
    solved,
    warned,
)
from scipy.optimize import brentq, minimize_scalar

import fem
from fem.algebra.threads import blas_threads
from fem.case.reading.formula import FUNCTIONS, Formula
from fem.heat import conduction
from fem.limits import margins
from fem.limits.search import finding
from fem.loads.intervals import enclose, spanning
from fem.solver import accuracy

CASES = ROOT / "tests/cases/numbers"
RADIATING = {"type": "radiation", "emissivity": 1e-9, "ambient": REST}  # has a case solved by time steps
# Beside the probes in each file: closed forms of the half-space, and for the pulsed disc a run with 100 frames.
KNOWN = {
    "formula-pulse-train": {"energy.in.0": (1e6, 1)},
    "hottest-at-the-start": {"extremes.temperature.value": (1073.15, 1e-6), "extremes.temperature.time": (0, 0)},
    "margins-skip-strong-pulse": {
        "margins.m.melting.utilisation": (1.3, 1e-3),
        "extremes.temperature.time": (14.3, 1e-6),
    },
    "peak-between-frames": {"extremes.temperature.value": (650.5, 0.1), "extremes.temperature.time": (0.091, 1e-6)},
    "short-pulse-melting-missed": {"margins.m.melting.utilisation": (1.5, 1e-3), "first_limit.time": (4.300889, 2e-6)},
    "slab-peak-misses-hottest-heater": {"peaks.temperature.value": (581.83, 0.03), "first_limit.at.0": (0.03, 1e-5)},
    "small-laser": {"energy.in.1": (76.4e6 * np.pi * 50e-6**2 / 2 * 1e-3, 3e-9)},
}


@pytest.mark.parametrize("name", sorted(path.stem for path in CASES.glob("*.toml")))
def test_a_case_that_hid_a_load_or_a_peak(name):
    case = fem.load(CASES / f"{name}.toml").to_dict()
    known = [
        {"result": path, "value": value, "within": within} for path, (value, within) in KNOWN.get(name, {}).items()
    ]
    summary = fem.solve(case | {"expect": [*case.get("expect", []), *known]}).summary
    assert summary["accuracy"]["met"]
    assert summary["expectations"] and all(row["passed"] for row in summary["expectations"])


@pytest.mark.parametrize(
    ("name", "limit", "load"),
    [
        ("limits-triangle-pulse", "melting", 2.302485e6),
        ("slab-peak-misses-hottest-heater", "melting", 4.3206),
        ("limits-slab-tension", "tension", 12.871),
    ],
)
def test_a_map_that_was_unsafe(name, limit, load):
    found = fem.find_limits(CASES / f"{name}.toml").summary
    assert abs(found[limit][-1] - load) <= found["errors"][limit][-1] + 2e-5 * load < 5e-3 * load


def test_bounds_hold_every_value_of_random_formulas():
    random = np.random.default_rng(0)

    def text(depth):
        if not depth:
            return random.choice(["t", f"{random.normal():.2f}", f"({random.normal() * 3:.2f}*t)"])
        name = random.choice([*FUNCTIONS, *"+-*/%^" * 2])
        if name == "^":
            return f"({text(depth - 1)})^{random.choice([2, 3, -1, -2, 0.5, 7])}"
        parts = [text(depth - 1) for _ in range(FUNCTIONS[name][1] if name in FUNCTIONS else 2)]
        return f"{name}({', '.join(parts)})" if name in FUNCTIONS else f"(({parts[0]}) {name} ({parts[1]}))"

    checked = 0
    for _ in range(1500):
        formula, low = Formula(text(random.integers(1, 4))), random.uniform(-3, 3, 1)
        high = low + 10 ** random.uniform(-3, 0.5)
        bounds = enclose(formula.tree, {"t": spanning(low, high)}, 3.0)
        try:
            values = formula(t=np.linspace(low, high, 200))
        except fem.InputError:
            continue
        slack, checked = 1e-9 * (1 + np.abs(values).max()), checked + 1
        assert bounds.low - slack <= values.min() and values.max() <= bounds.high + slack, formula.text
        assert np.ptp(values) <= bounds.swing + slack, formula.text
    assert checked > 900


@pytest.mark.parametrize("extra", [[], [RADIATING]])
@pytest.mark.parametrize(
    ("formula", "dose"),
    [
        ("exp(-((t - 3.21)/1e-6)^2)", np.sqrt(np.pi) * 1e-6),
        ("max(0, 1 - abs(t - 7.7)/1e-5)", 1e-5),
        ("1e-7 + 1 - tanh((t - 0.77)/2e-6)^2", 1e-6 + 4e-6),
        ("(tanh((t - 5)/1e-7) - tanh((t - 5.00001)/1e-7))/2", 1e-5),
        ("1/(1 + ((t - 4)/1e-6)^2)", np.pi * 1e-6),
    ],
)
def test_a_smooth_pulse_of_a_millionth_of_the_time_brings_its_heat(formula, dose, extra):
    result = solved(PLATE, [FLUX | {"value": 1e8, "history": {"formula": formula}}, *extra], times=[10])
    assert result.summary["energy"]["stored"] == pytest.approx([1e8 * dose], rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("body", [DISC | {"radius": 0.02}, {"shape": "block", "size": [0.02, 0.02]}])
def test_a_flash_that_is_no_product_of_place_and_time(body):
    # The spot grows while it lasts, at a constant peak.
    formula = "1e6*exp(-r^2/(4e-6*(1 + abs(t - 1.3)*1000)))*step(t - 1.3)*step(1.301 - t)"
    result = solved(body, [FLUX | {"value": {"formula": formula}}], [(STEEL, 0.002)], [2], 0.05)
    heat = 1e6 * np.pi * 4e-6 * 1.5e-3
    assert result.summary["energy"]["loads"]["flux"]["asked"] == pytest.approx([heat], rel=1e-4)
    assert result.summary["energy"]["stored"] == pytest.approx([heat], rel=5e-3)


@pytest.mark.parametrize("body", [DISC, {"shape": "strip", "width": 0.05}, {"shape": "block", "size": [0.04, 0.03]}])
def test_the_audit_knows_holes_and_inclusions(body):
    at = {"disc": [0], "strip": [0.01], "block": [0, 0]}[body["shape"]]
    heats = [
        FLUX | {"on": ["top", "side"]},
        {"type": "source", "value": 1e6, "in": "layer1"},
        {"type": "heater", "power": 1, "diameter": 0.006, "depth": 0.003, "at": at},
    ]
    defect = [{"type": "inclusion", "material": "m0", "diameter": 0.002, "at": [*at, -0.007]}]
    result = fem.solve(document(body, [*heats, COOLED], [(ROCK, 0.002), (STEEL, 0.009)], [], 0.3, defect=defect))
    area, rim = {"disc": (np.pi * 0.01, np.pi * 0.2), "strip": (0.05, 2), "block": (1.2e-3, 0.14)}[body["shape"]]
    hole, ball = (0.006, np.pi * 1e-6) if body["shape"] == "strip" else (np.pi * 9e-6, 4 / 3 * np.pi * 1e-9)
    loads = result.summary["energy"]["loads"]
    for name, power in (
        ("flux", 2e5 * (area - hole + rim * 0.011)),
        ("source", 1e6 * (area * 0.009 - hole * 1e-3 - ball)),
    ):
        assert loads[name]["asked"] == pytest.approx([power], rel=1e-7)
        assert loads[name]["entered"] == pytest.approx([power], rel=1e-4)


def test_heat_that_both_solves_lose_is_caught_by_the_audit(monkeypatch):
    whole = conduction.Conduction.inflow
    monkeypatch.setattr(conduction.Conduction, "inflow", lambda *arguments: 0.9 * whole(*arguments))
    result = solved(PLATE, layers=[(ROCK, 0.05)], times=[1])
    missed = REST + HalfSpace([(0, 2e5)]).rise(1.0) - result.sample("temperature", 0)
    assert 0 < missed <= result.error("temperature", 0)
    assert not result.summary["accuracy"]["met"] and warned(result, "may differ by 10.00%")


@pytest.mark.slow
def test_a_solid_mesh_that_is_too_coarse_for_its_loads_says_so(monkeypatch):
    monkeypatch.setattr("fem.geometry.imported.fitting._MOST_ADDED", 0)
    monkeypatch.setattr("fem.geometry.imported.fitting._MOST_LAYERS", 0)
    monkeypatch.setitem(accuracy._MOST_UNKNOWNS, 3, 15_000)
    grid = skfem.MeshTet.init_tensor(*[np.linspace(-0.01, 0.01, 3)] * 2, np.linspace(-0.01, 0, 2))
    meshio.write("cube.vtu", meshio.Mesh(grid.p.T, [("tetra", grid.t.T)]))
    case = document({"shape": "mesh", "file": "cube.vtu", "unit": "m", "section": "solid"}, times=[1])
    case |= {"layer": [], "region": [{"name": "all", "material": "m0"}], "material": {"m0": ROCK | STRENGTHS}}
    jet = JET | {"peak": 1e8, "decay": 1e9, "at": [0.0031, 0.0017]}
    pulse = FLUX | {"value": 5e8, "history": [[0.5, 0], [0.5, 1], [0.5001, 1], [0.5001, 0]]}
    for heat, rise in (jet, gaussian_rise(1e8, 1e9**-0.5, 1, False)), (pulse, HalfSpace([(0, 5e8)]).rise(1e-4)):
        result = fem.solve(case | {"heat": [heat | {"on": "zmax"}]})
        hottest, load = result.summary["extremes"]["temperature"], result.summary["energy"]["loads"][heat["type"]]
        assert abs(hottest["value"] - REST - rise) <= hottest["error"]
        assert load["entered"] == pytest.approx([1e8 * np.pi / 1e9 if heat is jet else 5e4 * 4e-4], rel=1e-4)
        assert warned(result, "make the mesh finer") and warned(result, "may or may not reach its limit in")


@pytest.mark.parametrize(("section", "squeeze"), [("plane-strain", 0.75), ("plane-stress", 1.0)])
def test_a_held_face_is_stressed_most_at_the_instant_of_its_jump(section, squeeze):
    quench = {"type": "temperature", "value": {"formula": f"{REST} - 100*step(t - 3)"}}
    body = {"shape": "strip", "width": 0.02, "section": section}
    summary = solved(body, [quench], [(ROCK | STRENGTHS, 0.004)], [100], support=[ROLLERS]).summary
    if section == "plane-strain":  # here the face stays as stressed, being held both ways
        assert summary["first_limit"]["time"] == pytest.approx(3, abs=1e-9)
    tension = summary["extremes"]["principal_max"]
    assert tension["value"] == pytest.approx(100 * 4e5 / squeeze, abs=tension["error"] + 1)
    free = solved(PLATE, [quench | {"value": REST - 100}], [(ROCK, 0.004)], [100]).summary["extremes"]
    assert (free["principal_max"]["value"], free["principal_max"]["time"]) == (pytest.approx(100 * STIFFNESS), 0)
    assert free["temperature"]["value"] == pytest.approx(REST)


@pytest.mark.parametrize("extra", [[], [RADIATING]])
@pytest.mark.parametrize("biot", [0.3, 10, 3000])
def test_a_quench_that_is_over_long_before_the_first_frame(biot, extra):
    half = 0.001
    roots = np.array(
        [brentq(lambda x: x * np.sin(x) - biot * np.cos(x), n * np.pi, (n + 0.5) * np.pi) for n in range(3000)]
    )
    shares = 2 * np.sin(roots) / (roots + np.sin(roots) * np.cos(roots)) * (np.sin(roots) / roots - np.cos(roots))
    best = minimize_scalar(lambda power: -shares @ np.exp(-np.minimum(roots**2 * 10**power, 500)), bounds=(-6, 0))
    film = COOLED | {"on": ["top", "bottom"], "coefficient": biot * CONDUCTIVITY / half, "ambient": REST - 100}
    found = solved(PLATE, [film, *extra], [(ROCK, 2 * half)], [500]).summary["extremes"]["principal_max"]
    assert abs(found["value"] + 100 * STIFFNESS * best.fun) <= found["error"] < 3e-3 * found["value"]
    assert found["time"] == pytest.approx(10**best.x * half**2 * CAPACITY / CONDUCTIVITY, rel=0.2)


def test_extremes_with_softening_are_those_of_a_run_with_frames_about_them():
    soft = ROCK | {
        "youngs_modulus": {"temperature": [300, 500, 900], "value": [5e10, 4e10, 0.5e10]},
        "compressive_strength": {"temperature": [300, 900], "value": [2e8, 1e8]},
    }
    case = document(PLATE, [FLUX | {"value": 3e6, "history": [[1, 0], [1.2, 1], [1.5, 0]]}], [(soft, 0.003)], [5])
    found = fem.solve(case).summary["margins"]["layer0"]["compression"]
    dense = fem.solve(fem.load(case, {"time.at": np.linspace(1.005, 2.5, 300), "accuracy.tolerance": 1e-4}))
    depths = -np.geomspace(1e-6, 0.003, 600)
    used = -dense.sample("principal_min", depths) / np.interp(
        dense.sample("temperature", depths), [300, 900], [2e8, 1e8]
    )
    assert found["utilisation"] == pytest.approx(used.max(), abs=found["error"] + 1e-3)


@pytest.mark.parametrize("extra", [[], [RADIATING]])
def test_a_map_shows_whichever_limits_are_stated(command, extra):
    limits = {"times": [0.1, 1], "depths": [1e-4]}
    case = document(PLATE, [FLUX, *extra], [(ROCK | {"melting_point": REST + 1000}, 0.02)], limits=limits)
    found = command("limits", saved(case), "--json").json
    assert found["melting"] == pytest.approx(1000 / HalfSpace([(0, 1)]).rise([0.1, 1]), rel=2e-3)
    assert found["tension"] == found["compression"][0] == [None, None]
    assert any("does not state: tensile_strength, compressive_strength" in own for own in found["warnings"])


def test_expectations_of_any_summary_value(command):
    rise = float(HalfSpace([(0, 2e5)]).rise(2.0))
    expect = [
        {"result": "extremes.temperature.value", "value": f"{rise + 20} degC", "within": "0.1 K"},
        {"result": "Margins.a.b.melting.utilisation", "value": rise / (1488 - REST), "within": 1e-3},
        {"result": "energy.in.1", "value": 4e5, "within": 1},
        {"result": "accuracy.met", "value": True},
        {"result": "margins.a.b.melting.reached", "value": False},
    ]
    case = document(PLATE, layers=[(ROCK | STRENGTHS, 0.03, {"name": "a.b"})], expect=expect)
    assert command("run", saved(case)).status == command("verify", "case.toml").status == 0
    for wrong, words in (
        ({"result": "accuracy.met", "value": False}, "accuracy.met"),
        ({"result": "extremes.temprature.value", "value": 1, "within": 1}, "did you mean 'temperature'"),
        ({"result": "energy.in", "value": 1, "within": 1}, "not one number"),
        ({"result": "margins.a.b.melting.reached.time", "value": 1, "within": 1}, "none"),
    ):
        outcome = command("run", saved(case | {"expect": [wrong]}), "--no-report")
        assert outcome.status == 1 and words in outcome.out + outcome.err
    for wrong in {"result": "unknowns", "value": 1}, {"result": "unknowns", "probe": "p", "value": True}, {"value": 1}:
        assert command("check", saved(case | {"expect": [wrong]})).status == 2


def test_headlines_and_sweeps_take_the_extremes(command):
    case = saved(document(PLATE, [FLUX | {"value": 1e7, "history": [[0, 1], [0.01, 1], [0.01, 0]]}], [(ROCK, 0.01)]))
    hottest = f"{20 + HalfSpace([(0, 1e7)]).rise(0.01):.0f}."
    assert hottest in command("run", case, "--no-report").out
    assert hottest in command("sweep", case, "--vary", "heat.flux.value=1e7,2e7", "--jobs", 1).out


def test_threads_that_leave_in_any_order_restore_the_callers_setting():
    def counts():
        return [own["num_threads"] for own in threadpoolctl.threadpool_info() if own["user_api"] == "blas"]

    before, entered, left = counts(), threading.Event(), threading.Event()

    def second():
        with blas_threads(False):
            entered.set()
            left.wait()

    with blas_threads(False):
        thread = threading.Thread(target=second)
        thread.start()
        entered.wait()
    left.set()
    thread.join()
    assert counts() == before


def held_plate(material, heat, end=10):
    plate = {"shape": "plate", "restraint": "fixed"}
    return document(
        plate, [heat], [(ROCK | {"density": 2500} | material, 0.05)], [end / 2, end], initial={"temperature": 300}
    )


HUMP = {"temperature": [300, 387, 437, 487, 900], "value": [1e10, 1e10, 5e10, 1e10, 1e10]}
SOFTENING = {"temperature": [300, 573, 673, 900], "value": [5e10, 4.5e10, 1e10, 5e9]}
SWELLING = HUMP | {"value": [2e-6, 2e-6, 2e-5, 2e-6, 2e-6], "kind": "mean", "reference": 300}
WEAK = HUMP | {"value": [9e8, 9e8, 9e7, 9e8, 9e8]}


TABLES = [
    {"youngs_modulus": HUMP},
    {"youngs_modulus": SOFTENING},
    {"expansion": SWELLING},
    {"compressive_strength": WEAK},
]


def utilisation_up_to(material, rise):
    """In a held plate, stress follows each point's own temperature: the worst of all rises up to one."""
    rises = np.union1d(np.linspace(0, rise, 20001), np.array([137.0, 273.0]).clip(max=rise))
    young, expansion, strength = (
        np.interp(300 + rises, own["temperature"], own["value"]) if isinstance(own, dict) else own
        for own in map((ROCK | material).get, ("youngs_modulus", "expansion", "compressive_strength"))
    )
    return rises, np.maximum.accumulate(young * expansion * rises / 0.75 / strength)


@pytest.mark.parametrize("kind", ["source", pytest.param("flux", marks=pytest.mark.slow)])
@pytest.mark.parametrize("tables", TABLES)
def test_a_table_makes_a_peak_between_frames(tables, kind):
    material, source = {"compressive_strength": 7e7} | tables, kind == "source"
    summary = fem.solve(held_plate(material, {"type": kind, "value": 1e8 if source else 4e5})).summary
    rate = 50 if source else 8e5 / np.sqrt(np.pi * 2.8 * 2e6)  # the rise is this times t, or times √t
    rises, used = utilisation_up_to(material, rate * 10 ** (1 if source else 0.5))
    found, first = summary["margins"]["layer0"]["compression"], summary["first_limit"]
    assert abs(found["utilisation"] - used[-1]) <= found["error"] + 1e-6 < (1e-3 if source else 0.25) * used[-1]
    if used[-1] > 1:
        time = (np.interp(1, used, rises) / rate) ** (1 if source else 2)
        assert abs(first["time"] - time) <= first["time_error"] + 1e-5 < (1e-3 if source else 0.5) * time


@pytest.mark.slow
@pytest.mark.parametrize("tables", TABLES[:2])
def test_a_nonlinear_map_lies_within_its_errors(tables):
    material, times, depths = {"compressive_strength": 7e7, "tensile_strength": 1e7} | tables, [0.3, 2, 10], [0, 5e-4]
    case = held_plate(material, {"type": "flux", "value": 4e5}) | {"limits": {"times": times, "depths": depths}}
    summary, (rises, used) = fem.find_limits(case).summary, utilisation_up_to(material, 400)
    for depth, loads, errors in zip(depths, summary["compression"], summary["errors"]["compression"]):
        for time, load, error in zip(times, loads, errors):
            truth = np.interp(1, used, rises) / fem.exact.plate_rise(np.array([depth]), time, 1, 0.05, 2.8, 2e6)[0]
            assert abs(load - truth) <= error < (0.5 if depth else 0.01) * truth
    assert summary["tension"] == [None] * 3


@pytest.mark.parametrize("shape", ["strip", "disc"])
def test_a_narrow_load_on_a_side_face(shape):
    """A Gaussian band on a half-space; on a wide disc, the curvature adds less than the error allowed here."""
    body = {"shape": "strip", "width": 0.2} if shape == "strip" else {"shape": "disc", "radius": 0.1}
    band = {"type": "flux", "on": "side", "value": {"formula": "3e6*exp(-((z + 0.0043)/5e-5)^2)"}}
    hottest = solved(body, [band], [(ROCK, 0.01)], [0.5], 1e-2).summary["extremes"]["temperature"]
    truth = REST + 3e6 * 5e-5 / 2.8 / np.sqrt(np.pi) * np.arcsinh(2 * np.sqrt(2.8 / 2650 / 800 * 0.5) / 5e-5)
    assert abs(hottest["value"] - truth) <= hottest["error"] + 0.25 * (shape == "disc") < 2


def test_a_pulse_between_two_close_roots_of_a_polynomial():
    pulse = {"type": "flux", "value": {"formula": "1e8*step(-t*t + 6.601*t - 10.8933)"}}
    assert solved(PLATE, [pulse], times=[5]).summary["energy"]["in"] == pytest.approx([1e5], rel=1e-5)


def test_a_slip_in_a_path_below_a_null_fails():
    summary = solved(expect=[{"result": "first_limit.tiem", "value": False}]).summary
    assert not summary["expectations"][0]["passed"] and "did you mean 'time'" in summary["warnings"][-1]


def test_cells_that_can_get_no_finer_are_not_solved_over_and_over_and_the_errors_still_hold(monkeypatch):
    grid = skfem.MeshTet.init_tensor(*[np.linspace(0, 0.1, 5)] * 3)
    meshio.write("cube.vtu", meshio.Mesh(grid.p.T, [("tetra", grid.t.T)]))
    case = mesh_case(
        "cube.vtu",
        "solid",
        heat=[FLUX | {"on": "zmax", "value": 1e4}],
        support=[{"type": "roller", "on": ["xmin", "xmax", "ymin", "ymax"]}],
        time={"at": [1000]},
        accuracy={"size_limit": 10_000},
    )
    result = fem.solve(case)
    # On fine meshes the doubt moves a little with each new frame, and never ends.
    moments = itertools.count(30.0, 5.0)
    monkeypatch.setattr(finding, "doubtful_times", lambda *arguments: [next(moments)])
    with mock.patch.object(margins, "compute", wraps=margins.compute) as further:
        peaks = result.summary["peaks"]
    assert further.call_count == 1
    rise = 2e4 * np.sqrt(1000 / (np.pi * CONDUCTIVITY * CAPACITY))
    assert abs(peaks["principal_min"]["value"] + STIFFNESS * rise) < peaks["principal_min"]["error"]
    assert abs(peaks["principal_max"]["value"]) < peaks["principal_max"]["error"]


def test_the_ridge_where_a_strength_falls_steeply_is_found_between_the_nodes():
    knots, strengths = [330.0, 340.0], [3e7, 1e7]
    rock = ROCK | {"tensile_strength": {"temperature": knots, "value": strengths}}
    result = solved({"shape": "disc", "radius": 0.1}, [JET], [(rock, 0.02)], [2.0])
    isotherm = [
        [radius, brentq(lambda z, r=radius: result.sample("temperature", [[r, z]])[0, 0] - knots[1], -0.01, 0)]
        for radius in np.linspace(0, 0.02, 6)
    ]
    highest = result.sample("principal_max", isotherm).max() / strengths[1]
    tension = result.summary["margins"]["layer0"]["tension"]
    assert abs(tension["utilisation"] - highest) <= tension["error"] < 0.01
