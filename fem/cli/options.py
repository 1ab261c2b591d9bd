"""The options that commands share."""

from argparse import Namespace
from pathlib import Path

from fem.case.files import load
from fem.case.parameters import parse_value
from fem.case.schema import Case
from fem.errors import InputError
from fem.output.units import adopt


def assignments(texts: list[str], flag: str) -> dict[str, str]:
    for text in texts:
        if "=" not in text:
            raise InputError(f"{flag} {text}: write PATH=VALUE, as in layer.coating.thickness=1mm")
    return {path.strip(): value.strip() for path, value in (text.split("=", 1) for text in texts)}


def case_of(options: Namespace) -> Case:
    """From here on, the command shows values in this case's units."""
    case = load(options.case, {path: parse_value(value) for path, value in assignments(options.set, "--set").items()})
    adopt(case.habits, case.moments)
    return case


def folder_of(options: Namespace, suffix: str) -> Path:
    return Path(options.out or f"{Path(options.case).stem}-{suffix}")
