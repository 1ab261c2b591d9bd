"""How time and memory grow with the work, each as a ratio of two runs of coatfem. Linux and macOS.

python benchmarks/scaling.py [WORD]    only the rows whose name has this word
"""

import os
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from unittest import mock

import meshio
import numpy as np
import skfem
import synthetic
import tomli_w
from measure import ROOT, Run, coatfem, print_table, solve
from PIL import Image

import fem

JET = ROOT / "verification/jet.toml"


def _saved(folder: Path, case: dict) -> Path:
    path = folder / f"{len(list(folder.iterdir()))}.toml"
    path.write_text(tomli_w.dumps(case))
    return path


def _bare(folder: Path, **tables: object) -> Path:
    return _saved(folder, fem.load(JET).to_dict() | {"expect": []} | tables)


def _heaters(folder: Path, count: int) -> Run:
    case = fem.load("three-heaters-granite").to_dict()
    heats = [
        case["heat"][0] | {"name": str(n), "at": [0.02 * (n % 6 - 2.5), 0.02 * (n // 6 - 2)]} for n in range(count)
    ]
    return solve(_saved(folder, case | {"heat": heats, "body": {"shape": "slab", "size": [0.14, 0.12]}, "probe": []}))


def _pulses(folder: Path, count: int) -> Run:
    case = fem.load("laser", {"heat.laser.history.count": count, "heat.laser.power": 6, "time.at": [count * 2e-3]})
    return solve(_saved(folder, case.to_dict()))


def _path(folder: Path, count: int) -> Run:
    """A wavy line, drawn with more or fewer points."""
    case, times = fem.load("torch").to_dict(), np.linspace(0, 3, count)
    path = np.column_stack([times, 0.02 * (times - 1.5), 0.01 * np.sin(2 * times)]).tolist()
    return solve(_saved(folder, case | {"heat": [case["heat"][0] | {"path": path}]}))


def _cycles(folder: Path, count: int) -> Run:
    """Of a wall that radiates, so that each cycle is stepped through."""
    case = fem.load("engine-cycle", {"heat.gas.ambient.repeat": count, "time.at": [1200 * count - 600]}).to_dict()
    glow = {"type": "radiation", "ambient": 300, "emissivity": 0.5}
    return solve(_saved(folder, case | {"heat": [*case["heat"], glow]}))


def _mesh(folder: Path, across: int) -> Run:
    grid = skfem.MeshTri.init_tensor(*[np.linspace(0, 0.1, across + 1)] * 2)
    meshio.write(folder / "grid.vtu", meshio.Mesh(np.pad(grid.p.T, ((0, 0), (0, 1))), [("triangle", grid.t.T)]))
    body = {"shape": "mesh", "file": "grid.vtu", "unit": "m", "section": "plane-strain"}
    case = {
        "body": body,
        "region": [{"name": "all", "material": "granite"}],
        "heat": [{"type": "flux", "on": "ymax", "value": 1e4}],
    }
    return solve(
        _saved(
            folder,
            case
            | {
                "support": [{"type": "roller", "on": ["xmin", "xmax"]}],
                "time": {"at": [500, 1000]},
                "accuracy": {"tolerance": 1e-2},
            },
        )
    )


def _solid(folder: Path, with_mkl: str) -> Run:
    grid = skfem.MeshTet.init_tensor(*[np.linspace(0, 0.1, 14)] * 3)
    meshio.write(folder / "solid.vtu", meshio.Mesh(grid.p.T, [("tetra", grid.t.T)]))
    case = {"body": {"shape": "mesh", "file": "solid.vtu", "unit": "m", "section": "solid"}, "time": {"at": [1000]}}
    case |= {"region": [{"name": "all", "material": "granite"}], "heat": [{"type": "flux", "on": "zmax", "value": 1e4}]}
    with mock.patch.dict(os.environ, COATFEM_MKL=with_mkl):
        return solve(_saved(folder, case | {"support": [{"type": "roller", "on": ["xmin", "xmax", "ymin", "ymax"]}]}))


def _sweep(count: int, jobs: int) -> Run:
    values = ",".join(map(str, np.linspace(2e-4, 5e-4, count)))
    return coatfem(
        "sweep",
        "jet",
        "--set=probe.interface.at=[0, -2e-4]",
        f"--vary=layer.coating.thickness={values}",
        f"--jobs={jobs}",
        "--no-report",
    )


def _limits(folder: Path, command: str) -> Run:
    times, depths = np.geomspace(5e-3, 1e3, 60).tolist(), np.geomspace(1e-4, 3e-3, 13).tolist()
    case = fem.load(ROOT / "verification/limits/stress.toml").to_dict()
    return solve(
        _saved(folder, case | {"time": {"at": times}, "limits": {"times": times, "depths": depths}}), command=command
    )


def _photograph(folder: Path, columns: int) -> Run:
    phase = synthetic.lift_phase(
        synthetic.with_powers(np.array([3.3, 2.7, 3.1])), synthetic.pixel_places(900, 600, 1e-4)
    )
    Image.fromarray(synthetic.photograph(phase, 0)).resize((columns, columns * 2 // 3)).convert("RGB").save(
        folder / "photograph.jpg"
    )
    measurement = {
        "image": "photograph.jpg",
        "pixel_size": 0.09 / columns,
        "origin": [450.5 * columns / 900 - 0.5, 300.5 * columns / 900 - 0.5],
    }
    return coatfem(
        "compare",
        _saved(folder, fem.load("photograph").to_dict() | {"measurement": [measurement]}),
        "--fit=heat.*.power",
        "--json",
    )


def _describe(run: Run) -> str:
    inner = f"{run.output['seconds']['solve']:.2g} s / " if "seconds" in run.output else ""
    return f"{inner}{run.seconds:.1f} s, {run.megabytes:.0f} MB" + (
        f", {run.output['unknowns']:,} unknowns" if "unknowns" in run.output else ""
    )


def main(word: str) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder, jet = Path(name), fem.load(JET).to_dict()["heat"]
        pulsing = [jet[0] | {"history": {"formula": "1 + 0.5*sin(2*pi*200*t)"}}, jet[1]]
        pairs: dict[str, list[Callable[[], Run]]] = {
            "10 and 100 frames": [
                partial(solve, _bare(folder, time={"end": 2, "frames": count})) for count in (10, 100)
            ],
            "3 and 30 heaters": [partial(_heaters, folder, count) for count in (3, 30)],
            "a mesh, and ten times as large": [partial(_mesh, folder, across) for across in (80, 250)],
            "sweep of 20 and 200 cases": [partial(_sweep, count, 2) for count in (20, 200)],
            "sweep of 200 cases on 2 cores and on 1": [partial(_sweep, 200, jobs) for jobs in (2, 1)],
            "steady jet, and 400 cycles": [partial(solve, _bare(folder, heat=heats)) for heats in (jet, pulsing)],
            "1,000 and 10,000 pulses": [partial(_pulses, folder, count) for count in (1_000, 10_000)],
            "10 and 100 nonlinear cycles": [partial(_cycles, folder, count) for count in (10, 100)],
            "a path of 20 and 200 points": [partial(_path, folder, count) for count in (20, 200)],
            "a run, and a limit map of 60 by 13": [partial(_limits, folder, command) for command in ("run", "limits")],
            "a fit to 0.5 and to 24 megapixels, with the report": [
                partial(_photograph, folder, columns) for columns in (900, 6000)
            ],
            "a solid mesh without MKL and with it": [partial(_solid, folder, own) for own in "01"],
        }
        rows = []
        for title, pair in ((title, pair) for title, pair in pairs.items() if word in title):
            first, second = (run() for run in pair)
            inner = (
                f"{second.output['seconds']['solve'] / first.output['seconds']['solve']:.1f} / "
                if "seconds" in first.output
                else ""
            )
            rows.append(
                [
                    title,
                    _describe(first),
                    _describe(second),
                    f"{inner}{second.seconds / first.seconds:.1f}",
                    f"{second.megabytes / first.megabytes:.1f}",
                ]
            )
    print_table(["work", "first: solve / process", "second", "time ratio", "memory ratio"], rows)


if __name__ == "__main__":
    main(sys.argv[1] if sys.argv[1:] else "")
