"""The manual's commands and snippets run, and its reference matches the schema."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT

import fem
from fem.case.combinations import manual_rows
from fem.case.files import examples
from fem.case.reading.formula import FUNCTIONS
from fem.case.schema import json_schema

LARGE = {"disbond", "three-heaters-block", "three-heaters-granite", "three-heaters-marble"}


def page(name):
    return (ROOT / name).read_text(encoding="utf-8")


@pytest.mark.parametrize("name", ["tutorial", "how-to", "verification", "published"])
def test_a_page_works_as_written(command, name, request):
    blocks = re.findall(r"(?:as\s+`([\w.]+)`:\n\n)?```(\w+)\n(.*?)```", page(f"docs/{name}.md"), re.DOTALL)
    assert blocks
    if name == "how-to":
        request.getfixturevalue("gmsh")
    for file, language, text in blocks:
        if language == "sh":
            for line in text.splitlines():
                program, *arguments = shlex.split(line)
                assert program == "coatfem" and command(*arguments).status == 0, line
        elif language == "python":
            subprocess.run([sys.executable, "-c", text], check=True)
        elif language != "text":
            Path(file).write_text(text, encoding="utf-8")


def test_the_reference_has_exactly_the_schemas_keys():
    text, expected = page("docs/case-file.md"), {}
    for table, own in json_schema()["properties"].items():
        own = own.get("items") or own.get("additionalProperties") or own
        for option in own.get("oneOf", [own] if "properties" in own else []):
            tag = next((value["const"] for value in option["properties"].values() if "const" in value), "")
            expected[table, tag] = {key for key, value in option["properties"].items() if "const" not in value}
    sections = re.findall(r'### `\[+(\w+)[^\n"]*(?:"(\w+)"`)?\n(.*?)(?=\n###|\Z)', text, re.DOTALL)
    assert {
        (table, tag): set(re.findall(r"^\| `(\w+)`", body, re.MULTILINE)) for table, tag, body in sections
    } == expected
    assert set(re.search(r"`(sin cos.*?)`", text, re.DOTALL)[1].split()) == set(FUNCTIONS)


def test_the_manual_has_the_table_of_combinations():
    assert "\n".join(manual_rows()) in page("docs/case-file.md")


def test_every_public_name_and_summary_key_is_documented():
    text = page("docs/results.md")
    assert all(f"fem.{name}" in text and hasattr(fem, name) for name in fem.__all__ if name != "__version__")
    assert all(re.search(rf"`{key}[`.]", text) for key in fem.solve("plate").summary)


def test_the_code_map_names_files_that_exist():
    paths = re.findall(r"`((?:fem|tests|verification)/[\w./-]*)`", page("docs/code-map.md"))
    assert len(paths) > 30 and not [path for path in paths if not (ROOT / path).exists()]


def test_the_gallery_has_every_example():
    assert set(re.findall(r"<br>`coatfem \w+ ([\w-]+)", page("docs/gallery.md"))) == examples().keys()


def test_links_lead_somewhere():
    for path in ROOT / "README.md", *(ROOT / "docs").glob("*.md"):
        for target in re.findall(r"\]\(([^)#:]+)[)#]", page(path)):
            assert (path.parent / target).is_file(), (path.name, target)


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(LARGE))
def test_a_large_example_meets_its_tolerance_and_closes_its_energy(name):
    """With no search for extremes, which would take as long again."""
    solution = fem.solve(name)._frames
    balance = solution.engine.balance()
    assert solution.reached <= solution.case.tolerance
    assert sum(balance.gains.values()) == pytest.approx(balance.stored, rel=1e-3)


@pytest.mark.parametrize("name", sorted(examples().keys() - LARGE))
def test_an_example_meets_its_tolerance_and_closes_its_energy(name, request):
    if name == "coated-vane":
        request.getfixturevalue("gmsh")
    summary = fem.solve(name).summary
    assert summary["accuracy"]["met"]
    assert max(map(abs, summary["energy"]["imbalance"])) < 1e-3
    assert summary["outside_model"][-1] == (name in ("burnout", "limits-granite", "limits-teschenite"))
