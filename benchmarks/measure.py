"""Runs a program in a fresh process and measures it."""

import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


@dataclass(frozen=True)
class Run:
    seconds: float
    megabytes: float
    output: dict


def measure(*arguments: object) -> Run:
    """Python with these arguments. The output is the JSON that it prints, if any."""
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as output:
        start = time.perf_counter()
        process = subprocess.Popen(
            [sys.executable, *map(str, arguments)], cwd=folder, stdout=output, stderr=subprocess.DEVNULL
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - start, status
        if status:
            raise RuntimeError(f"failed: {arguments}")
        output.seek(0)
        text = output.read()
    return Run(
        seconds,
        usage.ru_maxrss / (1024**2 if sys.platform == "darwin" else 1024),
        json.loads(text) if text.startswith("{") else {},
    )


def coatfem(*arguments: object) -> Run:
    return measure("-m", "fem", *arguments)


def solve(case: object, *changes: str, command: str = "run") -> Run:
    return coatfem(command, case, "--no-report", "--json", *(f"--set={change}" for change in changes))


def print_table(header: list[str], rows: list[list[str]]) -> None:
    print("\n" + "\n".join("| " + " | ".join(row) + " |" for row in (header, ["---"] * len(header), *rows)), flush=True)
