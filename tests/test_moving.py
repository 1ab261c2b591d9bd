"""Loads on a path, against the half-space's Green's function."""

from pathlib import Path

import meshio
import numpy as np
import pytest
from helpers import COOLED, GLUED, REST, ROCK, STRENGTHS, assert_close, document, mesh_case, solved
from scipy.integrate import quad
from scipy.optimize import brentq, minimize
from test_inputs import CAPACITY, DIFFUSIVITY, TABLE, assert_within_error, refused, solve

import fem
from fem.case.reading.formula import Formula
from fem.loads.travelling import travelling

WIDTH, PEAK, LAYER = 2e-3, 1e6, [(ROCK, 0.008)]
JET = {"type": "jet", "peak": PEAK, "decay": WIDTH**-2}
SLAB, STRIP = {"shape": "slab", "size": [0.04, 0.03]}, {"shape": "strip", "width": 0.06}
TURN = [[0.0, -0.008, 0.0], [0.6, 0.004, 0.0], [0.9, 0.004, 0.005]]
THERE_AND_BACK = [[0.0, -0.01], [0.6, 0.008], [1.0, 0.0]]


def rise(path, point, time, width=WIDTH, on=lambda time: 1.0, jumps=()):
    path, (*across, depth) = np.array(path), point

    def rate(root):
        spread = width**2 + 4 * DIFFUSIVITY * root**2
        gap = sum((own - np.interp(time - root**2, path[:, 0], way)) ** 2 for own, way in zip(across, path.T[1:]))
        fading = np.exp(-gap / spread - depth**2 / (4 * DIFFUSIVITY * root**2))
        return (
            2
            * PEAK
            / CAPACITY
            / np.sqrt(np.pi * DIFFUSIVITY)
            * (width**2 / spread) ** (len(across) / 2)
            * fading
            * on(time - root**2)
        )

    breaks = [np.sqrt(time - own) for own in (*np.linspace(0, time, 40)[1:-1], *path[:, 0], *jumps) if 0 < own < time]
    return quad(rate, 0, np.sqrt(time), points=breaks, limit=2000)[0] if time else 0.0


def temperatures(path, points, times, **options):
    return REST + np.array([[rise(path, point, time, **options) for point in points] for time in times])


def test_a_jet_that_turns_on_a_slab():
    probes = [{"name": "passed", "at": [0.0, 0.0, 0.0]}]
    layers = [(ROCK | {"melting_point": 440.0}, 0.008)]
    result = solve(
        SLAB, [JET | {"path": TURN}], layers, times=[0.45, 1.2], probe=probes, support=[GLUED], hologram={"pixels": 40}
    )
    points = [[0.0, 0.0, 0.0], [0.004, 0.004, 0.0], [-0.003, 0.001, -4e-4]]
    assert_within_error(result, "temperature", points, temperatures(TURN, points, result.times))
    assert_within_error(result, "heat_flux_z", [[0.001, 0.0, 0.0]], [[-PEAK], [0.0]], share=0.03)
    summary = result.summary
    hottest = -minimize(lambda at: -rise(TURN, [*at * 1e-3, 0.0], 1.2), [4, 5], method="Nelder-Mead", tol=1e-3).fun
    assert (
        abs(summary["extremes"]["temperature"]["value"] - REST - hottest) <= summary["extremes"]["temperature"]["error"]
    )

    def highest(time):
        return -minimize(
            lambda at: -rise(TURN, [at[0] * 1e-3, 0, 0], time), [-8 + 15 * time], method="Nelder-Mead", tol=1e-2
        ).fun

    melting = summary["first_limit"]
    assert (
        abs(melting["time"] - brentq(lambda time: highest(time) + REST - 440, 0.02, 0.5, xtol=1e-5))
        <= melting["time_error"]
        < 0.01
    )
    assert_close(summary["energy"]["stored"], PEAK * np.pi * WIDTH**2 * result.times, 1e-3)
    opened = fem.open_result(result.write("out", report=False))
    assert_close(opened.sample("stress_xy", points), result.sample("stress_xy", points), 1e-9)
    curve = np.loadtxt("out/histories.csv", delimiter=",", skiprows=1, usecols=(0, 2))
    assert_close(curve[:, 1] - REST, temperatures(TURN, points[:1], curve[:, 0])[:, 0] - REST, 2e-3)
    between = np.linspace(0, 1.2, 50)
    assert_close(np.interp(between, *curve.T) - REST, temperatures(TURN, points[:1], between)[:, 0] - REST, 0.04)


@pytest.mark.parametrize("conductivity", [2.8, TABLE])
def test_a_pulsed_band_that_goes_there_and_back(conductivity):
    heat = JET | {"path": THERE_AND_BACK, "history": {"period": 0.4, "width": 0.25}}
    result = solve(
        STRIP, [heat, COOLED], [(ROCK | {"conductivity": conductivity}, 0.008)], times=[0.5, 1.1], tolerance=3e-3
    )
    points, jumps = [[0.004, 0.0], [0.0, 0.0], [-0.005, -3e-4]], [0.25, 0.4, 0.65, 0.8, 1.05]
    expected = temperatures(THERE_AND_BACK, points, result.times, on=lambda time: time % 0.4 < 0.25, jumps=jumps)
    assert_within_error(result, "temperature", points, expected, share=6e-3)


def test_a_narrow_band_as_a_formula_and_a_point_that_it_passes_between_frames():
    heat = {"type": "flux", "value": {"formula": "1e6*exp(-(x + 0.02 - 0.1*t)^2/2e-4^2)"}}
    result, path = solve(STRIP, [heat], LAYER, times=[0.4]), [[0.0, -0.02], [0.4, 0.02]]
    points, times = [[0.0199, 0.0], [0.0, 0.0]], [0.0, 0.249, 0.251, 0.26]
    assert_within_error(result, "temperature", points, temperatures(path, points, result.times, width=2e-4))
    expected = temperatures(path, [[0.005, 0.0]], times, width=2e-4)
    errors = result.history_error("temperature", [[0.005, 0.0]], times)
    assert (np.abs(result.history("temperature", [[0.005, 0.0]], times) - expected) <= errors).all()
    assert errors.max() < 5e-3 * (expected.max() - REST)


def test_a_path_from_a_file_on_a_coarse_mesh():
    points = np.array([[-0.03, -0.008], [0.03, -0.008], [0.03, 0], [-0.03, 0]])
    mesh = meshio.Mesh(points, [("triangle", [[0, 1, 2], [0, 2, 3]])])
    Path("path.csv").write_text("x (mm),time (s)\n" + "".join(f"{1000 * x},{t}\n" for t, x in THERE_AND_BACK))
    content = mesh_case("", heat=[JET | {"on": "ymax", "path": {"file": "path.csv"}}], time={"at": [0.8]})
    content["body"]["file"] = mesh
    probes = [[0.004, 0.0], [-0.004, -2e-4]]
    assert_within_error(fem.solve(content), "temperature", probes, temperatures(THERE_AND_BACK, probes, [0.8]))
    content["heat"][0]["path"] = [[0, 0.0], [0.8, 0.05]]
    refused(content, "path: leaves the face")


def test_a_block_agrees_with_the_slab():
    path, points = [[0.0, -0.003, 0.0], [0.5, 0.003, 0.0]], [[0.002, 0.0, 0.0], [0.0, 0.001, -5e-4]]
    heat, layers = [JET | {"path": path}], [(ROCK, 0.003)]
    block, slab = (solve(own, heat, layers, times=[0.5], support=[GLUED]) for own in (SLAB | {"shape": "block"}, SLAB))
    for quantity in "temperature", "displacement_z", "stress_xx", "heat_flux_x":
        gap = np.abs(block.sample(quantity, points) - slab.sample(quantity, points))
        assert (gap <= block.error(quantity, points) + slab.error(quantity, points)).all(), quantity


def test_a_moving_spot_heater():
    """Under an even band a point has had the flux since the front edge reached it, spread by erf across each edge."""
    from scipy.special import erf

    heater = {"type": "heater", "power": 4e3, "diameter": 4e-3, "path": [[0.0, -0.005], [0.5, 0.005]]}
    result = solve(STRIP, [heater], LAYER, times=[0.5], tolerance=3e-3)

    def expected(x):
        def rate(root):
            gap, spread = x - 0.005 + 0.02 * root**2, 2 * np.sqrt(DIFFUSIVITY) * root
            return (
                1e6
                / CAPACITY
                / np.sqrt(np.pi * DIFFUSIVITY)
                * (erf((2e-3 - gap) / spread) + erf((2e-3 + gap) / spread))
            )

        return REST + quad(rate, 0, 0.5**0.5, limit=200)[0]

    assert_within_error(
        result, "temperature", [[0.004, 0.0], [0.0, 0.0]], [[expected(0.004), expected(0.0)]], share=6e-3
    )


def test_a_weak_moving_burner_is_a_jet():
    burner = {"type": "burner", "coefficient": 0.5, "decay": WIDTH**-2, "pressure": 0, "path": THERE_AND_BACK[:2]}
    result = solve(STRIP, [burner], LAYER, times=[0.4], tolerance=3e-3)
    flux = 0.5 * (3273.15 / 1.529 * (1 + 0.7**0.5 * 0.529) - REST)
    expected = REST + flux / PEAK * rise(THERE_AND_BACK, [0.001, 0.0], 0.4)
    assert_within_error(result, "temperature", [[0.001, 0.0]], expected, share=6e-3)


def test_when_a_moving_band_first_melts_the_face():
    result = solve(STRIP, [JET | {"path": THERE_AND_BACK[:2]}], [(ROCK | {"melting_point": 420.0}, 0.008)], times=[0.5])

    def highest(time):
        return -minimize(
            lambda at: -rise(THERE_AND_BACK, [at[0] * 1e-3, 0], time), [-10 + 20 * time], method="Nelder-Mead", tol=1e-3
        ).fun

    melting = result.summary["first_limit"]
    assert (
        abs(melting["time"] - brentq(lambda time: highest(time) + REST - 420, 0.01, 0.5))
        <= melting["time_error"]
        < 0.01
    )


def test_the_limit_map_of_a_moving_band():
    content = document(STRIP, [JET | {"path": THERE_AND_BACK[:2]}], [(ROCK | STRENGTHS, 0.008)], times=[0.5])
    summary = fem.find_limits(content | {"limits": {"times": [0.5], "depths": [1e-4]}}).summary
    hottest = -minimize(
        lambda at: -rise(THERE_AND_BACK, [at[0] * 1e-3, 0], 0.5), [4], method="Nelder-Mead", tol=1e-3
    ).fun
    assert summary["melting"][0] == pytest.approx(PEAK * (1488 - REST) / hottest, rel=2e-3)


@pytest.mark.parametrize(
    ("text", "known"),
    [
        ("2e6*exp(-2e4*((x+0.04-0.1*t)^2 + y^2))", True),
        ("-exp(-(x - t/3)*(x - t/3)/0.01)*exp(-100*(y - 2*t)^2)*sin(t)/(1 + t)", True),
        ("exp(-x^2 + 2*x*t)", True),
        ("exp(-(x - t)^2 - 2*y^2)", False),
        ("exp(-(x - t^2)^2)", False),
        ("exp(-(x - t)^2) + 1", False),
        ("x*exp(-(x - t)^2)", False),
    ],
)
def test_a_formula_is_taken_as_a_path_only_if_it_is_one(text, known):
    formula, (x, y, t) = Formula(text), np.random.default_rng(0).uniform(0, 0.03, (3, 50))
    spot = travelling(formula.tree)
    assert bool(spot) == known
    if spot:
        gaps = (np.column_stack([x, y, 0 * x]) - spot.start - t[:, None] * spot.velocity) * spot.axes
        values = Formula("", tree=spot.factor)(t=t) * np.exp(-spot.decay * (gaps**2).sum(axis=1))
        np.testing.assert_allclose(values, formula(x=x, y=y, t=t), rtol=1e-9)


@pytest.mark.parametrize(
    ("body", "heat", "words"),
    [
        (STRIP, JET | {"path": [[0, 0], [1, 0.04]]}, "leaves the face: point 2"),
        (STRIP, JET | {"path": [[0, 0], [0, 0.01]]}, "the times must rise"),
        (STRIP, JET | {"path": [[0, 0], [1, 0.01]], "at": [0.001]}, "remove one of the two"),
        (SLAB, JET | {"path": [[0, 0], [1, 0.01]]}, r"must be \[\[t, x, y\]"),
        (SLAB, {"type": "heater", "power": 1, "diameter": 0.001, "depth": 0.001, "path": TURN}, "does not take a path"),
        ({"shape": "disc", "radius": 0.1}, JET | {"path": TURN}, "a disc does not take a path"),
    ],
)
def test_a_path_that_cannot_be_is_refused(body, heat, words):
    refused(document(body, [heat], LAYER), words)


@pytest.mark.parametrize("history", [{}, {"history": {"formula": "1 + 0.8*sin(40*t)"}}])
def test_the_flux_at_a_slabs_face_is_the_moving_beams_within_its_error(history):
    beam = {"type": "beam", "power": 10, "radius": 0.001, "path": [[0, -0.003, 0], [0.3, 0, 0]]} | history
    result = solved({"shape": "slab", "size": [0.04, 0.02]}, [beam], [(ROCK, 0.02)], [0.3])
    points = np.linspace([-0.002, 0, 0], [0.002, 0, 0], 17)
    applied = 2e7 / np.pi * np.exp(-2e6 * points[:, 0] ** 2) * (1 + 0.8 * np.sin(12) * bool(history))
    error = result.error("heat_flux_z", points)[0]
    assert (np.abs(result.sample("heat_flux_z", points)[0] + applied) <= error).all()
    assert error.max() < 0.2 * applied.max()


@pytest.mark.slow
def test_a_jet_that_is_switched_off_on_its_way():
    path, off = [[0.0, -0.008, 0.0], [1.0, 0.008, 0.0]], 0.5
    heat = JET | {"path": path, "history": {"period": 10.0, "width": off}}
    result = solved(SLAB, [heat], [(ROCK | STRENGTHS, 0.008)], times=[0.4, 3.0], support=[GLUED])
    options = {"on": lambda time: float(time < off), "jumps": [off]}
    points = [[0.0, 0.0, 0.0], [-0.004, 0.001, -5e-4]]
    assert_within_error(result, "temperature", points, temperatures(path, points, result.times, **options))
    found = minimize(lambda at: -rise(path, [at[0] * 1e-3, 0, 0], off, **options), [-1], method="Nelder-Mead", tol=1e-3)
    hottest = result.summary["extremes"]["temperature"]
    assert abs(hottest["value"] - REST + found.fun) <= hottest["error"]
