"""The parameters of the [[uncertain]] tables, each with its deviation."""

import re
from dataclasses import dataclass
from typing import Any

from fem.case.parameters import Parameter, find_parameters
from fem.case.reading.reader import Findings, Key, Quantity
from fem.case.schema import Case
from fem.errors import InputError

_NOT_DATA = "time", "accuracy", "line", "expect", "limits", "record", "uncertain", "physics", "title"


def scaled(value: Any, factor: float) -> Any:
    """A number, a table or a formula, as a case's document has them."""
    if isinstance(value, list):
        return [scaled(own, factor) for own in value]
    if not isinstance(value, dict):
        return factor * value
    if "formula" in value:
        return {"formula": f"{float(factor)!r}*({value['formula']})"}
    return value | {key: scaled(value[key], factor) for key in ("value", "in_plane", "through") if key in value}


def is_scalable(value: Any) -> bool:
    return isinstance(value, dict) and bool({"value", "formula", "in_plane"} & set(value))


@dataclass(frozen=True)
class Doubt:
    """A table or a formula is its `base` times a value that starts at 1."""

    path: str
    unit: str
    start: float
    deviation: float
    base: Any = None

    def at(self, value: float) -> Any:
        return value if self.base is None else scaled(self.base, value)


def _doubt(parameter: Parameter, deviation: Any, key: Key, findings: Findings) -> Doubt:
    value, percent = parameter.value, isinstance(deviation, str) and re.fullmatch(r"\s*±?(.+?)\s*%\s*", deviation)
    if parameter.path.split(".")[0] in _NOT_DATA or not (isinstance(value, float) or is_scalable(value)):
        mend = (
            "add .x or .y"
            if isinstance(value, list) and parameter.key in ("at", "origin")
            else "name one that it states"
        )
        raise ValueError(f"{parameter.path} is no number of the case's data; {mend}")
    if percent:
        share = Quantity(above=0, below=100).parse(percent[1], key, findings) / 100
        if not value:
            raise ValueError(f"{parameter.path} is 0, so a percentage of it is too; give a quantity")
        return (
            Doubt(parameter.path, "", 1.0, share, value)
            if is_scalable(value)
            else Doubt(parameter.path, parameter.unit, value, share * abs(value))
        )
    if is_scalable(value):
        raise ValueError(
            f'{parameter.path} is a table or a formula; give its deviation as a percentage, such as "10 %"'
        )
    unit = "ΔK" if parameter.unit == "K" else parameter.unit
    return Doubt(parameter.path, parameter.unit, value, Quantity(unit, above=0).parse(deviation, key, findings))


def doubts_of(case: Case) -> list[Doubt]:
    """Each parameter that a * names is uncertain by itself. Raises InputError."""
    findings, document = Findings(case.origin), case.to_dict() if case.uncertains else {}
    found: dict[str, Doubt] = {}
    for index, item in enumerate(case.uncertains):
        word = "parameter"
        try:
            for parameter in find_parameters(
                document, item.parameter, case.origin.describe(("uncertain", index, "parameter"))
            ):
                if parameter.path in found:
                    raise ValueError(f"{parameter.path} is uncertain twice; keep one")
                word = "deviation" if isinstance(parameter.value, float) or is_scalable(parameter.value) else word
                found[parameter.path] = _doubt(parameter, item.deviation, ("uncertain", index, "deviation"), findings)
        except InputError:
            raise
        except ValueError as error:
            raise case.origin.error(("uncertain", index, word), str(error)) from None
    return list(found.values())
