"""The verification's results in words."""

import math
from typing import Any

from fem.output.text import show
from fem.output.wording import Table

HEADER = ["reference", "result", "error", "allowed", ""]


def cells(row: dict[str, Any]) -> list[str]:
    size = max(abs(row["reference"] or 0), row["within"])
    values = [
        show(row[name], row["unit"], size=size, digits=digits)
        for name, digits in (("reference", 7), ("result", 7), ("error", 2), ("within", 2))
    ]
    return [*values, "pass" if row["passed"] else "FAIL"]


def closest_call(check: dict[str, Any]) -> dict[str, Any]:
    return max(
        check["rows"], key=lambda row: math.inf if row["error"] is None else row["error"] / max(row["within"], 1e-300)
    )


def verification_table(summary: dict[str, Any]) -> Table:
    rows = [(check["name"], closest_call(check)) for check in summary["checks"]]
    return ["Check", "value", *HEADER, "source"], [
        [name, row["what"], *cells(row), row["source"]] for name, row in rows
    ]
