"""coatfem against each installed peer, in turn, with every answer checked. Linux and macOS.

python benchmarks/run.py [REPEATS]

Prints the table of docs/performance.md and draws docs/images/error-against-time.png.
"""

import shutil
import sys
import tempfile
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import tomli_w
from matplotlib.figure import Figure
from measure import ROOT, Run, coatfem, measure, print_table, solve

import fem

JET, HOT_JET = ROOT / "verification/jet.toml", ROOT / "verification/hot-jet.toml"
# NGSolve at order 8 on 12 x 13 cells with 80 steps a frame: rise, lift and stress at the centre, from 1 ms to 100 s.
DECADES = {
    "temperature": 293.15 + np.array([14.645607, 46.31274, 146.43054, 459.54848, 991.76955, 1093.2867]),
    "displacement_z": [2.0941759e-07, 2.0649005e-06, 1.9723814e-05, 1.8851041e-4, 6.709665e-4, 7.6744342e-4],
    "stress_rr": [-7761892.7, -24215316.0, -73442897.0, -197442350.0, -267226370.0, -267955760.0],
}
_JET_KEYS = {"temperature": "dT_centre", "displacement_z": "uz_centre_minus_rim", "stress_rr": "sigma_rr_centre"}


@dataclass(frozen=True)
class Work:
    name: str
    case: Path
    tolerance: float | None
    peers: dict[str, list]


def _decades(folder: str) -> Path:
    times, case = np.geomspace(1e-3, 100, 6).tolist(), fem.load(JET).to_dict()
    expectations = [
        {"probe": "centre", "quantity": name, "time": times, "value": list(map(float, values))}
        | {"within": (1e-3 * np.abs(np.subtract(values, 293.15 * (name == "temperature")))).tolist()}
        | ({"minus": "far"} if name == "displacement_z" else {})
        for name, values in DECADES.items()
    ]
    Path(folder, "decades.toml").write_text(tomli_w.dumps(case | {"time": {"at": times}, "expect": expectations}))
    return Path(folder, "decades.toml")


def _peer_value(case: fem.Case, output: dict, probe: str, quantity: str) -> np.ndarray | None:
    rest = 293.15 * (quantity == "temperature")
    if "dT_centre" in output:
        return rest + np.array(output[_JET_KEYS[quantity]]) if probe == "centre" else None
    return rest + np.array(output["dT" if rest else "uz"])[:, int(probe[1:]) - 1]


def _error(work: Work, output: dict) -> float:
    """The worst error against the case's references, as a share of its frame's largest value."""
    case = fem.load(work.case)
    if "expectations" in output:
        return case.tolerance * max(
            abs(row["result"] - row["expected"]) / row["within"] for row in output["expectations"]
        )
    pairs = ((expect, _peer_value(case, output, expect.probe, expect.quantity)) for expect in case.expectations)
    return case.tolerance * max(
        (np.abs(values - expect.value) / expect.within).max() for expect, values in pairs if values is not None
    )


def _ours(work: Work) -> Run:
    return solve(work.case, *[f"accuracy.tolerance={work.tolerance}"] * bool(work.tolerance))


def _peer(name: str, arguments: list) -> Run:
    return measure(ROOT / f"benchmarks/peers/{name.lower()}_{arguments[0]}.py", *arguments[1:])


def _solve_seconds(run: Run) -> float:
    return run.output.get("wall_after_imports") or run.output.get("ccx_wall") or run.output["seconds"]["solve"]


def _compare(work: Work, peers: list[str], repeats: int) -> tuple[list[list[str]], dict[str, float]]:
    runs: dict[str, list[Run]] = {"coatfem": []} | {name: [] for name in peers if name in work.peers}
    for turn in range(repeats):
        for name, own in runs.items():
            if not turn or own[0].seconds < 10:
                own.append(_ours(work) if name == "coatfem" else _peer(name, work.peers[name]))
    medians = {
        name: np.median([(_solve_seconds(run), run.seconds, run.megabytes) for run in own], axis=0)
        for name, own in runs.items()
    }
    rows = []
    for name, (inner, whole, megabytes) in medians.items():
        error, allowed = _error(work, runs[name][0].output), work.tolerance or fem.load(work.case).tolerance
        ratios = (
            [""] * 2 if name == "coatfem" else [f"{ratio:.2f}" for ratio in medians["coatfem"][:2] / (inner, whole)]
        )
        rows.append(
            [
                work.name * (name == "coatfem"),
                name,
                f"{error:.0e}" + " (over)" * bool(error > 1.05 * allowed),
                f"{inner:.3f}",
                ratios[0],
                f"{whole:.2f}",
                ratios[1],
                f"{megabytes:.0f}",
            ]
        )
    return rows, {name: values[1] for name, values in medians.items()}


def _draw(peers: list[str], repeats: int) -> None:
    work = Work("", JET, None, {})
    series = {
        "coatfem, with its error estimate": [
            partial(solve, JET, f"accuracy.tolerance={tolerance}") for tolerance in (1e-3, 1e-4, 1e-5)
        ]
    }
    if "NGSolve" in peers:
        settings = (4, 4, 2, 1, 2), (5, 5, 2, 1, 6), (6, 4, 2, 1, 20), (7, 6, 3, 2, 40)
        series["NGSolve, tuned against the answer"] = [partial(_peer, "NGSolve", ["jet", *own]) for own in settings]
    if "CalculiX" in peers:
        series["CalculiX, tuned against the answer"] = [partial(_peer, "CalculiX", ["jet"])]
    figure = Figure(figsize=(6.5, 3.8), layout="constrained")
    axes = figure.subplots()
    for name, points in series.items():
        runs = [[point() for _ in range(repeats)] for point in points]
        seconds = [np.median(list(map(_solve_seconds, own))) for own in runs]
        axes.loglog(seconds, [_error(work, own[0].output) for own in runs], "o-", label=name)
    axes.set(xlabel="time after imports, s", ylabel="true error, relative", title="The jet")
    axes.grid(alpha=0.25)
    figure.legend(frameon=False, loc="outside lower center", ncols=2, fontsize="small")
    figure.savefig(ROOT / "docs/images/error-against-time.png", dpi=110)


def main(repeats: int) -> None:
    peers = ["NGSolve"] * bool(find_spec("ngsolve")) + ["CalculiX"] * bool(shutil.which("ccx") and find_spec("netgen"))
    with tempfile.TemporaryDirectory() as folder:
        # The peers' settings at 1e-5 and over five decades are the fastest of a grid search that meet the tolerance.
        # At equal error, they are those of a shorter search that come nearest to coatfem's true error.
        works = [
            Work("jet", JET, None, {"NGSolve": ["jet"], "CalculiX": ["jet"]}),
            Work("jet, at equal error", JET, None, {"NGSolve": ["jet", 5, 5, 2, 1, 6]}),
            Work("jet at 1e-5", JET, 1e-5, {"NGSolve": ["jet", 6, 4, 2, 1, 20]}),
            Work("jet at 1e-5, at equal error", JET, 1e-5, {"NGSolve": ["jet", 7, 6, 3, 2, 40]}),
            Work("jet over five decades", _decades(folder), None, {"NGSolve": ["jet", 4, 4, 4, 1, 3, "decades"]}),
            Work("hot jet", HOT_JET, None, {"NGSolve": ["jet_nonlinear"]}),
            Work("hot jet, at equal error", HOT_JET, None, {"NGSolve": ["jet_nonlinear", 6, 4, 2, 1, 8, 0.05]}),
            Work("borehole at 1e-4", ROOT / "verification/borehole.toml", 1e-4, {"NGSolve": ["hole"]}),
            Work(
                "three boreholes",
                ROOT / "verification/slow/three-boreholes.toml",
                None,
                {"NGSolve": ["holes"], "CalculiX": ["holes"]},
            ),
        ]
        results = [_compare(work, peers, repeats) for work in works]
    header = [
        "work",
        "solver",
        "true error",
        "after imports, s",
        "ours / theirs",
        "whole process, s",
        "ours / theirs",
        "MB",
    ]
    print_table(header, [row for rows, _ in results for row in rows])
    rows = []
    for name, arguments in {"--help": ["--help"], "check": ["check", JET]}.items():
        seconds = np.median([coatfem(*arguments).seconds for _ in range(repeats)])
        rows.append([f"`{name}`", f"{seconds:.2f}", f"{seconds / results[0][1].get('NGSolve', np.nan):.2f}"])
    print_table(["command", "whole process, s", "over NGSolve's on the jet"], rows)
    floor = np.median([_solve_seconds(solve("plate")) for _ in range(repeats)])
    print(f"\nThe smallest example, plate, takes {floor:.3f} s after imports.")
    _draw(peers, repeats)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 9)
