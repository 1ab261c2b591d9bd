"""`coatfem serve`, in a real browser and by plain requests to a server of the test's own."""

import http.client
import json
import os
import re
import tomllib
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import pytest
from browser import card, chromium, drawn, put_caret, serving, tab
from helpers import ROOT
from PIL import Image

from fem.case.files import read_case_text
from fem.workbench.editing import with_keys, with_value
from fem.workbench.folder import Conflict, Folder

ROCK = """
[material.rock]
conductivity = 2.8
density = 2650
specific_heat = 800
youngs_modulus = "70 GPa"
poisson_ratio = 0.3
expansion = 8e-6
"""
WALL = f"""# my own remark
title = "<img src=x onerror=alert(1)>"
[body]
shape = "plate"
[[layer]]
name = "<script>alert(2)</script>"
material = "rock"
thickness = "50 mm"
[[heat]]
type = "flux"
value = "200 kW/m^2"   # by the gauge
[time]
at = [1]
{ROCK}"""
MEMBRANE = f"""[body]
shape = "disc"
radius = "25 mm"
[[layer]]
material = "rock"
thickness = "0.3 mm"
[[pressure]]
value = "0.05 kPa"  # a guess
[[support]]
on = "side"
type = "fixed"
[time]
steady = true
[[heat]]
type = "temperature"
value = "20 degC"
[accuracy]
tolerance = 1e-2
{ROCK}"""
RISE = 2 * 2e5 / np.sqrt(np.pi * 2.8 * 2650 * 800)  # of a half-space


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    folder = tmp_path_factory.mktemp("outer") / "case"
    folder.mkdir()
    (folder / "wall.toml").write_bytes(WALL.replace("\n", "\r\n").encode())
    (folder / "membrane.toml").write_text(MEMBRANE)
    (folder.parent / "secret.toml").write_text("time,value\n0,1\n1,2\n")
    with serving("wall.toml", folder=folder) as address:
        yield folder, address


@pytest.fixture(scope="module")
def browser():
    with chromium() as own:
        yield own


def send(address, path, body=None, **headers):
    """The status and the last line. A header that is None is left out."""
    parts = urlsplit(address)
    connection = http.client.HTTPConnection(parts.hostname, parts.port, timeout=120)
    headers = {"X-Coatfem-Token": parts.query.removeprefix("token=")} | {
        k.replace("_", "-"): v for k, v in headers.items()
    }
    content = json.dumps(body) if isinstance(body, dict) else body
    connection.request("GET" if body is None else "POST", path, content, {k: v for k, v in headers.items() if v})
    response = connection.getresponse()
    return response.status, response.read().decode().strip().split("\n")[-1]


def test_edit_slide_pin_save_and_reopen(bench, browser):
    folder, address = bench
    with tab(browser, address) as page:
        drawn(page)
        assert card(page, "Hottest point") == pytest.approx(20 + RISE, abs=0.2)
        assert page.inner_text("h1").startswith("<img") and "<script>alert(2)" in page.inner_text(".sketch ul")
        page.fill("#text", WALL.replace("kW/m^2", "kW/m"))
        assert "line 11" in page.inner_text("#problems li") and page.inner_text("#lines .error") == "11"
        page.wait_for_selector("#report.outdated")
        page.fill("#text", WALL)
        drawn(page)
        page.click("#pin")
        put_caret(page, 'value = "200')
        page.locator("#slider").fill("50")
        drawn(page)
        assert card(page, "Hottest point") == pytest.approx(20 + 2 * RISE, abs=0.3)
        assert float(page.inner_text(".card .pinned").split()[1]) == pytest.approx(20 + RISE, abs=0.2)
        page.click("#save")
        page.wait_for_selector("#saved:text-is('saved')")
        assert (folder / "wall.toml").read_bytes() == WALL.replace("200 kW", "400 kW").replace("\n", "\r\n").encode()
        page.reload()
        drawn(page)
        assert card(page, "Hottest point") == pytest.approx(20 + 2 * RISE, abs=0.3)
        (folder / "wall.toml").write_text(WALL + "# changed elsewhere\n")
        page.click("#save")
        assert "changed elsewhere" in page.locator("#message:visible").inner_text()
        assert (folder / "wall.toml").read_text().endswith("# changed elsewhere\n")


def test_numbers_slide_as_they_are_typed_and_a_slide_is_undone(bench, browser):
    with tab(browser, bench[1] + "#membrane.toml") as page:
        drawn(page)
        for typed, doubled in ("20 000", "40000"), ("−5", "-10"), ("1,234.5", "2470"), ("0,5", "1"), ("1e−2", "0.02"):
            page.fill("#text", text := MEMBRANE.replace("0.05 kPa", f"{typed} Pa"))
            put_caret(page, f'value = "{typed}')
            page.locator("#slider").fill("50")
            assert page.input_value("#text") == MEMBRANE.replace("0.05 kPa", f"{doubled} Pa")
            page.keyboard.press("Control+z")
            assert page.input_value("#text") == text
        page.select_option("#open", "wall.toml")
        page.wait_for_selector("h1:has-text('<img')")
        page.locator("#text").press("Control+z")
        assert "my own remark" in page.input_value("#text")


def test_a_table_that_is_changed_elsewhere_is_read_again(bench, browser):
    (table := bench[0] / "gauge.csv").write_text("time,value\n0,1\n1,1\n")
    with tab(browser, bench[1]) as page:
        drawn(page)
        page.fill("#text", WALL.replace("[time]", 'history = { file = "gauge.csv" }\n[time]'))
        drawn(page)
        table.write_text("time,value\n0,2\n1,2\n")
        page.evaluate("followFiles()")
        drawn(page)
        assert card(page, "Hottest point") == pytest.approx(20 + 2 * RISE, abs=0.3)


def test_a_photograph_is_fitted_by_clicks(bench, browser):
    """Kirchhoff's clamped disc under 40 Pa, with a lead across it."""
    folder, address = bench
    y, x = (np.mgrid[:300, :400] - np.array([149.5, 199.5])[:, None, None]) * 0.18e-3
    inside = np.maximum(0.025**2 - x**2 - y**2, 0)
    phase = 4 * np.pi / 632.8e-9 * 40 * inside**2 / 64 / (70e9 * 0.3e-3**3 / 12 / 0.91)
    grey = (120 + 90 * np.cos(phase)) * (inside > 0) + np.random.default_rng(0).normal(15, 4, x.shape)
    grey[220:235, 100:300] = 255
    Image.fromarray(grey.clip(0, 255).astype(np.uint8)).save("my photo.png")
    with tab(browser, address + "#membrane.toml") as page:
        drawn(page)
        page.set_input_files("#file", "my photo.png")
        box = page.locator(".stage").bounding_box()
        for number, (column, place) in enumerate([(50, "-27"), (350, "2.7 cm")], 1):
            page.mouse.click(box["x"] + column * box["width"] / 400, box["y"] + box["height"] / 2)
            page.get_by_label(f"x of mark {number}").fill(place)
            page.get_by_label(f"y of mark {number}").fill("0")
        page.get_by_label("paint the mask").check()
        page.get_by_label("brush").fill("0.06")
        page.mouse.move(box["x"] + 0.24 * box["width"], box["y"] + 0.758 * box["height"])
        page.mouse.down()
        page.mouse.move(box["x"] + 0.76 * box["width"], box["y"] + 0.758 * box["height"])
        page.mouse.up()
        page.get_by_text("Put it in the case and fit").click()
        assert page.inner_text("#comparison .verdict b") == "The model agrees with the measurement"
        page.get_by_text("Put the fitted values").click()
        text = page.input_value("#text")
        page.fill("#text", text.replace('"-27 mm"', '"-26 mm"'))
        drawn(page)
        page.click("[data-view=photograph]")
        assert page.get_by_label("x of mark 1").input_value() == "-26 mm"
    assert float(re.search(r'value = "([\d.]+) kPa"  # a guess', text)[1]) == pytest.approx(0.04, rel=0.02)
    mask = np.asarray(Image.open(folder / tomllib.loads(text)["measurement"][0]["mask"]))
    assert not mask[220:235, 100:300].any() and mask[:200].all()


def test_a_face_gives_its_name_and_a_long_solve_is_cancelled(bench, browser):
    with tab(browser, bench[1]) as page:
        drawn(page)
        page.set_input_files("#file", ROOT / "meshes/channel.msh")
        box = page.locator("#faces canvas:visible").bounding_box()
        # The section fills 88 % of the height, and its faces are drawn just outside it.
        page.mouse.click(box["x"] + box["width"] / 2, box["y"] + 0.054 * box["height"])
        assert "hot" in page.locator("#faces [role=status] button").all_inner_texts()
        page.fill("#text", (ROOT / "cases/three-heaters-block.toml").read_text("utf-8"))
        page.wait_for_selector("#status:has-text('solving')")
        page.click("#cancel")
        page.wait_for_selector("#again:visible")
        page.fill("#text", WALL.replace("200 kW", "100 kW"))
        page.click("[data-view=report]")
        drawn(page)
        assert card(page, "Hottest point") == pytest.approx(20 + RISE / 2, abs=0.2)


def test_strange_requests_are_refused(bench):
    folder, address = bench
    case = {"name": "new.toml", "text": WALL, "version": None}
    assert send(address, "/listing")[0] == send(address, "/?" + urlsplit(address).query)[0] == 200
    for path, body in ("/", None), ("/listing", None), ("/save", case), ("/solve", case), ("/upload?name=a.png", b"x"):
        assert (
            send(address, path, body, X_Coatfem_Token=None)[0]
            == send(address, path, body, X_Coatfem_Token="x")[0]
            == 403
        )
    for headers in {"Origin": "http://other.test"}, {"Origin": "null"}, {"Host": "other.test"}:
        assert send(address, "/save", case, **headers)[0] == 403
    names = ["../secret.toml", "..\\secret.toml", str(folder.parent / "secret.toml")]
    if os.name != "nt":
        (folder / "link.toml").symlink_to(folder.parent / "secret.toml")
        names.append("link.toml")
    for name in names:
        assert send(address, "/open", {"name": name})[0] == send(address, "/save", case | {"name": name})[0] == 403
        text = WALL.replace('"200 kW/m^2"', f"{{ file = '{name}' }}")
        assert "outside the case's folder" in send(address, "/solve", case | {"text": text})[1]
        assert "outside the case's folder" in send(address, "/photograph", {"file": name})[1]
    assert send(address, "/upload?name=../a.png", b"x")[0] == 403 and send(address, "/../secret.toml")[0] == 404
    assert send(address, "/upload?name=a.py", b"x")[0] == send(address, "/save", b"[")[0] == 400
    assert send(address, "/upload?name=a.png", b"", Content_Length=str(10**9))[0] == 413
    assert not (folder / "new.toml").exists() and len(list(folder.parent.iterdir())) == 2


def test_nothing_is_overwritten_or_half_written(monkeypatch):
    folder = Folder(Path().resolve())
    assert [folder.add("a.png", own) for own in (b"1", b"2", b"1")] == ["a.png", "a-2.png", "a.png"]
    version = folder.save("a.toml", "one", None)
    with pytest.raises(Conflict):
        folder.save("a.toml", "two", None)
    monkeypatch.setattr(os, "fsync", lambda _: (_ for _ in ()).throw(OSError("No space left on device")))
    with pytest.raises(OSError, match="No space"):
        folder.save("a.toml", "two", version)
    assert Path("a.toml").read_text() == "one" and len(list(Path().iterdir())) == 3


def test_edits_keep_comments_layout_and_units():
    text = '[[measurement]]  # first\nimage = "a#1.png" # mine\n'
    text += "pixels = [\n [1, 2], # left\n [3, 4],\n]  # marks\n\n[time]\n"
    changed = with_keys(text, ("measurement", 0), {"pixels": [[5, 6]], "mask": 'b"c.png', "origin": None})
    assert (
        changed == text[: text.index("pixels")] + '# left\npixels = [[5, 6]]  # marks\nmask = "b\\"c.png"\n\n[time]\n'
    )
    text = WALL + '[initial]\ntemperature = "68 °F"  # the room\n'
    for path, value, line in (
        ("initial.temperature", 373.15, 'temperature = "212 °F"  # the room'),
        ("material.rock.youngs_modulus", 5e10, 'youngs_modulus = "50 GPa"'),
        ("heat.flux.value", 1.5e5, 'value = "150 kW/m^2"   # by the gauge'),
    ):
        changed = with_value(text, read_case_text(text, "case", Path()), path, value)
        assert set(changed.split("\n")) - set(text.split("\n")) == {line}
