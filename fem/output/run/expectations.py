"""Holds a run against the [[expect]] tables of its case."""

import contextlib
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from fem.case.checks import frame_index
from fem.case.requests import Expect
from fem.errors import suggest
from fem.solver.solution import Solution

_ERRORS = {"value": "error", "utilisation": "error", "margin": "error", "time": "time_error"}
# The keys of what may be null: a margin, or an event.
_EVENT = "utilisation margin error reached at_frames limit time time_error at layer singular".split()  # noqa: SIM905


def _of_probe(solution: Solution, expect: Expect) -> Iterator[dict[str, Any]]:
    case, names = solution.case, [probe.name for probe in solution.case.probes]
    values, errors = solution.probe_readings.value(expect.quantity), solution.probe_readings.error(expect.quantity)
    value, error = values[names.index(expect.probe)], errors[names.index(expect.probe)]
    if expect.minus:
        value, error = value - values[names.index(expect.minus)], error + errors[names.index(expect.minus)]
    for time, expected, within in zip(expect.time or case.times[-1:], expect.value, expect.within * len(expect.value)):
        frame = frame_index(case, time) or 0
        result, own_error = (value[frame], error[frame]) if frame < len(value) else (np.nan, np.nan)
        passed = abs(result - expected) <= within
        yield {
            "time": time,
            "expected": expected,
            "result": result,
            "error": own_error,
            "within": within,
            "passed": passed,
        }


def _follow(document: Any, path: str) -> tuple[Any, Any]:
    """The value, and the table that holds it. A name may have dots of its own, and any letter case. Below a null,
    all is null. Raises ValueError with the cause and the mend."""
    parent, rest = None, path.strip()
    while rest and document is not None:
        if not isinstance(document, dict | list):
            raise ValueError(f"the path goes on after a plain value; remove {rest!r}")
        items = document if isinstance(document, dict) else {str(index): own for index, own in enumerate(document)}
        key = max(
            (own for own in items if f"{rest}.".casefold().startswith(f"{own}.".casefold())), key=len, default=None
        )
        if key is None:
            raise ValueError(f"the summary has no {rest.split('.')[0]!r} there; {suggest(rest.split('.')[0], items)}")
        parent, document, rest = document, items[key], rest[len(key) + 1 :]
    if unknown := [word for word in rest.casefold().split(".") if word and not word.isdecimal() and word not in _EVENT]:
        raise ValueError(f"the summary has no {unknown[0]!r} there; {suggest(unknown[0], _EVENT)}")
    return document, parent


def _of_result(summary: dict[str, Any], expect: Expect) -> dict[str, Any]:
    path, expected = str(expect.result), expect.value[0]
    result, parent = _follow(summary, path)
    if isinstance(expected, bool):  # an event such as first_limit is true if it happened
        return {"expected": expected, "result": bool(result), "within": 0.0, "passed": bool(result) == expected}
    if isinstance(result, dict | list):
        keys = ", ".join(map(str, result if isinstance(result, dict) else range(len(result))))
        raise ValueError(f"this is not one number; add one of: {keys[:200]}")
    if isinstance(result, str | bool):
        raise ValueError(f"this is {result!r}, not a number; only numbers, true and false can be expected")
    error = parent.get(_ERRORS.get(path.split(".")[-1].casefold())) if isinstance(parent, dict) else None
    if path.casefold().startswith("probes."):
        error = _follow(summary["errors"], path[len("probes.") :])[0]
    elif sibling := re.fullmatch(
        r"(?i)(curvature|bow|recession|(?:melt|removal|interfaces|inelastic|defects|cycles|channel)\..*(?<!_error))(\.\d+)",
        path,
    ):
        with contextlib.suppress(ValueError):  # not every list has errors
            error = _follow(summary, f"{sibling[1]}_error{sibling[2]}")[0]
    passed = result is not None and abs(result - expected) <= expect.within[0]
    return {"expected": expected, "result": result, "error": error, "within": expect.within[0], "passed": passed}


def expectations(solution: Solution, summary: dict[str, Any]) -> list[dict[str, Any]]:
    """A path that leads nowhere fails, and adds its reason to the summary's warnings."""
    rows = []
    for index, expect in enumerate(solution.case.expectations):
        named = {"probe": expect.probe, "minus": expect.minus, "quantity": expect.quantity, "path": expect.result}
        named |= {"time": None, "source": expect.source, "error": None}
        try:
            rows += [
                named | own for own in ([_of_result(summary, expect)] if expect.result else _of_probe(solution, expect))
            ]
        except ValueError as error:
            summary["warnings"].append(f"{solution.case.origin.describe(('expect', index, 'result'))}: {error}")
            rows.append(
                named
                | {"expected": expect.value[0], "result": None, "within": (*expect.within, 0.0)[0], "passed": False}
            )
    return rows
