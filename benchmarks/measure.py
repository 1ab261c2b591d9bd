"""Runs a program in a fresh process and measures it."""

import json
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


@dataclass(frozen=True)
class Run:
    seconds: float
    megabytes: float
    output: dict


# A child inherits its parent's peak memory, so a bare interpreter starts and times it.
_LAUNCHER = """
import os, sys, time
start = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawn(sys.argv[1], sys.argv[1:], os.environ), 0)
print("\\n", time.perf_counter() - start, usage.ru_maxrss, status, file=sys.stderr)
"""


def measure(*arguments: object) -> Run:
    """Python with these arguments. The output is the JSON that it prints, if any."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-S", "-c", _LAUNCHER, sys.executable, *map(str, arguments)]
        run = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)
    seconds, memory, status = map(float, run.stderr.split()[-3:])
    if status:
        raise RuntimeError(f"{arguments} failed: {run.stderr[-1000:]}")
    output = json.loads(run.stdout) if run.stdout.startswith("{") else {}
    return Run(seconds, memory / (1024**2 if sys.platform == "darwin" else 1024), output)


def coatfem(*arguments: object) -> Run:
    return measure("-m", "fem", *arguments)


def solve(case: object, *changes: str, command: str = "run") -> Run:
    return coatfem(command, case, "--no-report", "--json", *(f"--set={change}" for change in changes))


def print_table(header: list[str], rows: list[list[str]]) -> None:
    print("\n" + "\n".join("| " + " | ".join(row) + " |" for row in (header, ["---"] * len(header), *rows)), flush=True)
