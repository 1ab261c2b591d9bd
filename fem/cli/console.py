"""Printing that stays readable on any console and in a pipe."""

import codecs
import shutil
import sys
import time
from collections.abc import Iterable, Sequence

from fem.output.ranking import is_note, ranked

_PLAIN = {
    "±": "+/-",
    "µ": "u",
    "²": "^2",
    "³": "^3",
    "°": "deg",
    "×": "x",
    "…": "...",
    "≥": ">=",
    "−": "-",
    "Δ": "d",
    "δ": "d",
}
_last_progress = ("", 0.0)


def _spell(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    letters = error.object[error.start : error.end]
    return "".join(
        _PLAIN.get(letter) or letter.encode("ascii", "backslashreplace").decode() for letter in letters
    ), error.end


def prepare() -> None:
    codecs.register_error("coatfem", _spell)
    for stream in sys.stdout, sys.stderr:
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="coatfem")


def progress(message: str) -> None:
    """One line that is rewritten on a terminal; elsewhere a line for each stage, and at most one a second within it."""
    global _last_progress
    stage, now = message.split()[0] if message else "", time.monotonic()
    if stage == _last_progress[0] and now - _last_progress[1] < (0.1 if sys.stderr.isatty() else 1.0):
        return
    _last_progress = stage, now
    if sys.stderr.isatty():
        width = shutil.get_terminal_size().columns - 1
        print("\r" + message[:width].ljust(width), end="\r", file=sys.stderr, flush=True)
    elif message:
        print(message, file=sys.stderr, flush=True)


def fail(message: str, status: int) -> int:
    progress("")
    print("\n".join(f"error: {line}" for line in message.split("\n")), file=sys.stderr)
    return status


def warn(warnings: Iterable[str]) -> None:
    progress("")
    sys.stdout.flush()
    for warning in ranked(warnings):
        print(f"{'note' if is_note(warning) else 'warning'}: {warning}", file=sys.stderr)


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    if not rows:
        return
    lines = [header, *rows] if header else list(rows)
    widths = [max(len(line[column]) for line in lines) for column in range(len(lines[0]))]
    print()
    for line in lines:
        print("  " + "   ".join(cell.ljust(width) for cell, width in zip(line, widths)).rstrip())
