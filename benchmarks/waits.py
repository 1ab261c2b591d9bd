"""The waits that a user feels, as whole processes, in units U of NGSolve's whole process on the jet in the same run.

python benchmarks/waits.py [WORD]...     # only the jobs with one of these words
"""

import statistics
import sys
import tempfile
from pathlib import Path

from measure import ROOT, coatfem, measure, print_table

CASES = ROOT / "benchmarks/cases"
JOBS = {
    "run jet": ["run", "jet"],
    "run three-heaters": ["run", "three-heaters"],
    "run disbond --no-report": ["run", "disbond", "--no-report"],
    "run hot-cycles --no-report": ["run", CASES / "hot-cycles.toml", "--no-report"],
    "limits burner --no-report": ["limits", "burner", "--no-report"],
    "run moving-jet --no-report": ["run", CASES / "moving-jet.toml", "--no-report"],
}


def unit() -> float:
    return statistics.median(measure(ROOT / "benchmarks/peers/ngsolve_jet.py").seconds for _ in range(3))


def main(words: list[str]) -> None:
    rows = []
    for name in (own for own in JOBS if not words or any(word in own.split() for word in words)):
        with tempfile.TemporaryDirectory() as folder:
            before, run = unit(), coatfem(*JOBS[name], "--out", folder, "--json")
            disk = sum(own.stat().st_size for own in Path(folder).rglob("*") if own.is_file()) / 1e6
        met = (
            run.output["accuracy"]["met"] if "accuracy" in run.output else "not met" not in str(run.output["warnings"])
        )
        numbers = (
            f"{run.seconds:.1f}",
            f"{2 * run.seconds / (before + unit()):.1f}",
            f"{run.megabytes:.0f}",
            f"{disk:.0f}",
        )
        rows.append([f"`{name}`", *numbers, "yes" if met else "no"])
    print_table(["command", "s", "U", "memory, MB", "disk, MB", "tolerance met"], rows)


if __name__ == "__main__":
    main(sys.argv[1:])
