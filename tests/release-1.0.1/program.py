"""Written against version 1.0.1, which made the folders beside it with `python program.py FOLDER`. Never change it."""

import sys
from pathlib import Path

import fem

ROCK = {"name": "rock", "material": "granite", "thickness": "5 mm"}
STEEL = {"name": "steel", "material": "stainless-steel", "thickness": "5 mm"}
FLUX = {"type": "flux", "value": "100 kW/m^2"}
HELD = {"type": "temperature", "on": "bottom", "value": "20 degC"}
HOLE = {"type": "heater", "power": "2 W", "diameter": "4 mm", "depth": "2 mm", "at": ["3 mm", 0]}
MESH = {"shape": "mesh", "file": str(Path(__file__).with_name("square.inp")), "unit": "mm", "section": "plane-strain"}
COMMON = {"layer": [ROCK], "heat": [FLUX], "time": {"at": [10]}, "accuracy": {"tolerance": 0.01}}
CASES = {
    "plate": {"body": {"shape": "plate"}, "layer": [ROCK, STEEL], "time": {"at": [1, 10]}},
    "disc": {"body": {"shape": "disc", "radius": "20 mm"}, "heat": [{"type": "jet", "peak": 1e5, "decay": 1e4}]},
    "slab": {"body": {"shape": "slab", "size": ["30 mm", "20 mm"]}, "heat": [HOLE]},
    "block": {
        "body": {"shape": "block", "size": ["10 mm", "10 mm"]},
        "heat": [FLUX, HELD],
        "time": {"steady": True},
        "support": [{"on": ["side", "bottom"], "type": "roller"}],
    },
    "mesh": {
        "body": MESH,
        "layer": [],
        "region": [{"name": "wall", "material": "granite"}],
        "heat": [FLUX | {"on": "ymax"}],
    },
}
POINTS = {"plate": [0], "disc": [0, 0], "slab": [-0.002, 0, 0], "block": [0, 0, 0], "mesh": [0.005, 0.005]}


def case_of(name):
    return COMMON | CASES[name] | {"probe": [{"name": "p", "at": POINTS[name]}]}


def use_the_interface(folder):
    """Returns what it found, for a test to hold against closed forms."""
    plate = COMMON | {"body": {"shape": "plate"}, "limits": {"times": [10]}, "probe": [{"name": "p", "at": [0]}]}
    case = fem.load(plate, {"heat.flux.value": "200 kW/m^2"})
    assert isinstance(case, fem.Case) and fem.load(case.to_dict()).times == case.times
    assert case.tolerance == 0.01 and not case.title and not case.warnings
    result = fem.solve(case, progress=len)
    opened = fem.open_result(result.write(folder / "run", report=False, progress=len))
    assert isinstance(opened, fem.Result) and opened.case.times == tuple(opened.times)
    limits = fem.find_limits(case, progress=len)
    limits.write(folder / "limits", report=False)
    sweep = fem.sweep(case, {"heat.flux.value": [1e5, 3e5]}, cases=None, jobs=1, scheduler=None, journal=None)
    try:
        fem.load(plate, {"layer.rock.thickness": "2 K"})
    except fem.InputError as error:
        refusal = str(error)
    assert issubclass(fem.SolveError, Exception) and callable(fem.compare) and callable(fem.exact.plate_stress)
    assert fem.hydrodynamic_critical_flux(1e5) > 0 and fem.empirical_critical_flux(1e5) > 0
    return {
        "sample": opened.sample("temperature", [0], layer="rock", strict=False)[0, 0],
        "error": opened.error("temperature", [0])[0, 0],
        "peak": opened.summary["peaks"]["temperature"]["value"],
        "used": opened.summary["margins"]["rock"]["melting"]["utilisation"],
        "melting": limits.summary["melting"][0],
        "swept": [own["probes"]["p"]["temperature"][0] for own in sweep.summary["cases"]],
        "exact": float(fem.exact.plate_rise(0, 10, 2e5, 0.005, 2.79, 2630 * 775)),
        "verified": fem.verify(["nafems-t3"], slow=False).summary["passed"],
        "refusal": refusal,
    }


if __name__ == "__main__":
    for name in CASES:
        fem.solve(case_of(name)).write(Path(sys.argv[1], name), report=False)
    print(fem.__version__, use_the_interface(Path(sys.argv[1])))
