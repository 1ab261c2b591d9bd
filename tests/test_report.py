"""The report as its reader meets it: units, words, and live plots in a real browser."""

import io
import json
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from browser import card, chromium, tab
from helpers import COOLED, DISC, FLUX, GLUED, JET, PLATE, REST, ROCK, ROOT, STEEL, STRENGTHS, document, saved, solved
from PIL import Image

import fem
from fem.case.habits import Habits
from fem.limits.mapping import map_limits
from fem.output import ranking
from fem.output.figures.charts import chart_files
from fem.output.plots import Chart, Curve, Panel, axis_for, curve_or_band
from fem.output.run.schedule import load_chart
from fem.output.slicing import on_plane
from fem.output.tessellation import tessellate
from fem.output.text import show
from fem.output.units import as_typed
from fem.output.verdict import verdict_of
from fem.parallel.workers import Workers
from fem.studies.limits.files import limit_summary, limit_table, safe_load
from fem.studies.limits.report import _map_chart

EFFUSIVITY = np.sqrt(ROCK["conductivity"] * ROCK["density"] * ROCK["specific_heat"])
RISE = 2 * 2e5 / np.sqrt(np.pi) / EFFUSIVITY  # of a half-space after a second of FLUX


@pytest.fixture(scope="module")
def browser():
    with chromium() as own:
        yield own


def address(result):
    Path("page.html").write_text(result.to_html(), encoding="utf-8")
    return Path("page.html").absolute().as_uri()


def hover(page, plot, across, down):
    """At shares of the box within the axes; the numbers that the pointer shows."""
    plot.scroll_into_view_if_needed()
    box = plot.locator("svg > g > rect[fill=none]").first.bounding_box()
    page.mouse.move(box["x"] + across * box["width"], box["y"] + down * box["height"])
    text = plot.locator(".tip").inner_text().replace("−", "-")
    return text, [float(own) for own in re.findall(r"(?:: |= )(-?[\d.]+(?:e-?\d+)?)", text)], box


@pytest.mark.parametrize(
    ("initial", "expected"),
    [("20 degC", 20 + RISE), ("68 °F", 68 + 1.8 * RISE), ("293.15 K", REST + RISE), (REST, REST + RISE)],
)
def test_temperatures_are_in_the_unit_that_was_typed(command, initial, expected):
    case = document(PLATE, [FLUX], [(ROCK, 0.05)], [1], initial={"temperature": initial})
    unit = {"20 degC": "°C", "68 °F": "°F"}.get(initial, "K")
    out = command("run", saved(case), "--no-report").out
    for text in out, fem.open_result("case-results").to_html():
        value = re.search(rf"Hottest point\D+([\d.]+) ± [\d.]+ {unit}", text)[1]
        assert float(value) == pytest.approx(expected, abs=0.2) and len(value.replace(".", "")) <= 4


def test_other_units_follow_the_case_and_a_difference_has_no_offset():
    with as_typed(Habits((("m", "in"), ("Pa", "ksi"), ("K", "degF"), ("W/m^2", "W/cm2"), ("s", "min")))):
        shown = show(0.0508, "m"), show(2.54e-5, "m"), show(6.894757e8, "Pa"), show(5e6, "W/m^2"), show(90, "s")
        assert shown == ("2 in", "1 mil", "100 ksi", "500 W/cm²", "1.5 min")
        assert (show(373.15, "K", 0.5), show(10, "ΔK")) == ("212.0 ± 0.9 °F", "18 °F")
    with as_typed(Habits((("Pa", "bar"),))):
        assert show(2e8, "Pa") == "200 MPa"
    assert (show(85.01414, "%", 9e-5), show(3e-13, "%", 1e-12)) == ("85.01 ± 0.01 %", "0.000 ± 0.001 %")


def test_a_shown_value_and_error_cover_the_true_ones():
    for value, share in 10.0 ** np.random.default_rng(0).uniform([-3, -9], [3, 0], (300, 2)):
        shown, error = map(float, show(value, "", share * value).split(" ± "))
        assert error >= share * value * (1 - 1e-8) and abs(shown - value) <= 0.5001 * error
        assert len(f"{shown:.12g}".replace(".", "").strip("0")) <= 4


def test_the_plotted_loads_keep_every_pulse_and_its_energy():
    pulses = {"period": 0.1, "width": 1e-4, "count": 7, "start": 0.03}
    frames = solved(heat=[FLUX | {"history": pulses}, COOLED], times=[1], tolerance=1e-2)._frames
    flux, ambient = (own.curves[0] for own in load_chart(frames).panels)
    assert np.trapezoid(flux.y, flux.x) == pytest.approx(7 * 1e-4 * 2e5, rel=1e-6)
    assert ambient.y == pytest.approx(REST)


def test_a_cut_has_the_area_of_the_body_less_its_round_hole():
    heater = {"type": "heater", "power": 0.5, "diameter": 0.006, "depth": 0.001, "at": [0.004, 0.003]}
    drawn = tessellate(solved({"shape": "slab", "size": [0.03, 0.02]}, [heater], tolerance=0.03)._frames.body)
    for axis, level, area in (2, 0, 6e-4 - np.pi * 9e-6), (2, -0.002, 6e-4), (1, 0.003, 2.1e-4 - 6e-6):
        found = on_plane(drawn, axis, level)
        first, second, third = (found.matrix @ drawn.points)[found.triangles.T]
        assert np.linalg.norm(np.cross(second - first, third - first), axis=1).sum() / 2 == pytest.approx(
            area, rel=2e-3
        )


def test_fringes_come_to_the_fore_only_when_asked_for():
    for tables, wanted in ({}, False), ({"hologram": {"pixels": 40}}, True):
        result = solved(DISC, [JET], times=[2], tolerance=1e-2, **tables)
        assert ("Holographic fringes" in result.to_html()) == wanted
        assert any("finer than the pixels" in own for own in result.summary["warnings"]) == wanted


def test_each_ranked_phrase_is_one_of_the_programs_and_the_gravest_comes_first():
    sources = (own.read_text("utf-8") for own in (ROOT / "fem").rglob("*.py") if own.name != "ranking.py")
    text = re.sub(r'"\s+f?"', "", "".join(sources))
    assert not [own for own in (*ranking.GRAVE, *ranking.NOTES) if own not in text]
    warnings = solved(layers=[(ROCK | STRENGTHS | {"melting_point": 350}, 0.002)]).summary["warnings"]
    assert warnings[0].startswith("Melting")


def test_the_limits_page_opens_with_the_safe_load():
    """A half-space melts under q = ΔT √(π k ρ c / t) / 2."""
    study = fem.find_limits(document(PLATE, [FLUX], [(ROCK | {"melting_point": REST + 1000}, 0.05)], [1]))
    page = (study.write("out") / "report.html").read_text(encoding="utf-8")
    load = float(re.search(r'"verdict unknown"><b>Safe up to ([\d.]+) MW/m² for 1 s', page)[1]) * 1e6
    assert "layer0 is not checked against any strength" in page and "not stated" in page
    assert 0.99 < load / (1000 * np.sqrt(np.pi) * EFFUSIVITY / 2) <= 1
    assert (study.summary["safe"]["limit"][-1], study.summary["safe"]["layer"][-1]) == ("melting", "layer0")


def test_a_late_pulse_is_mapped_with_no_noise_and_no_slope_towards_it():
    """A held half-space is crushed by a pulse of length t under q = σ (1 - ν) / (E α) · √(π k ρ c / t) / 2."""
    pulse = FLUX | {"value": 1e9, "history": {"period": 1000, "width": 2e-8, "start": 5}}
    case = fem.load(document(PLATE | {"restraint": "fixed"}, [pulse], [(ROCK | STRENGTHS, 0.02)], [100]))
    found = map_limits(case, None, Workers(1))
    summary, expected = limit_summary(found), 1.7e8 * 0.75 / 4e5 * np.sqrt(np.pi / 2e-8) * EFFUSIVITY / 2
    early = found.times < 5
    assert all(own is None for own in np.array([summary["melting"], summary["safe"]["load"]])[:, early].flat)
    assert safe_load(summary).level == "holds"
    safe = _map_chart(found, np.array(summary["safe"]["load"], float)).panels[0].curves[0]
    drawn = np.isfinite(safe.y)
    assert safe.x[drawn][0] < 5 and safe.y[drawn] == pytest.approx(expected, 2e-3)
    header, rows = limit_table(summary)
    scale = {"Load in MW/m², by": 1e6, "Load in GW/m², by": 1e9}[header[0]]
    load, error = (float(own) * scale for own in rows[-1][header.index("compression in layer0")].split("±"))
    assert abs(load - expected) <= error + 0.5 * scale < 2e-3 * expected


def test_a_pulse_of_pressure_is_mapped_in_steps_too():
    pressure = [{"value": 1e8, "history": {"period": 10, "width": 0.01, "start": 0.5}}]
    case = document(PLATE, [FLUX], [(ROCK | STRENGTHS, 0.02)], [1], pressure=pressure)
    assert map_limits(fem.load(case), None, Workers(1)).turns[:3] == pytest.approx([0, 0.5, 0.51])


def test_a_formula_is_scaled_to_see_whether_a_metal_yields():
    metal = STEEL | {"yield_strength": 1e8, "compressive_strength": 2e8}
    case = document(PLATE | {"restraint": "fixed"}, [FLUX | {"value": {"formula": "1e6*t"}}], [(metal, 0.003)], [1])
    assert fem.find_limits(case).summary["would_yield"] == {"layer0": pytest.approx(2, 2e-3)}


def test_a_frame_can_be_put_where_a_warning_asks_for_it():
    flash = [FLUX | {"value": {"formula": "1e7*exp(-((t-37.3)/0.002)^2)"}}]
    first = solved(PLATE, flash, [(ROCK | STRENGTHS, 0.02)], [100]).summary
    time = float(re.search(r"miss a peak in 'layer0' at t = ([\d.]+) s", " ".join(first["warnings"]))[1])
    second = solved(PLATE, flash, [(ROCK | STRENGTHS, 0.02)], [time, 100]).summary
    assert second["peaks"]["temperature"]["value"] == pytest.approx(first["extremes"]["temperature"]["value"], 2e-3)


def test_a_quench_is_not_sent_to_a_limit_map_and_shows_how_far_it_sinks(command):
    quench = COOLED | {"on": "top", "ambient": 80.0}
    out = command("run", saved(document(PLATE | {"restraint": "flat"}, [quench], [(ROCK | STRENGTHS, 0.01)], [1])))
    assert "passes its strength" in out.err and "coatfem limits" not in out.err
    assert "Largest displacement" in out.out and "Largest lift" not in out.out


def test_the_safe_load_names_what_is_scaled_and_what_fails_unheated():
    layers = [(ROCK | STRENGTHS, 0.05)]
    both = document(PLATE, [FLUX | {"name": "lamp"}, FLUX | {"name": "sun", "value": 1e3}], layers, [1])
    assert "load of 'lamp', with 'sun' scaled in step" in safe_load(fem.find_limits(both).summary).reason
    quenched = document(PLATE, [FLUX, COOLED | {"on": "top", "ambient": 80.0, "coefficient": 1e5}], layers, [1])
    assert "with no heating at all" in safe_load(fem.find_limits(quenched).summary)[1]


def test_a_pipe_that_would_yield_in_tension_is_not_called_safe():
    """Lamé's stress at the bore, with no axial force."""
    tube = {"shape": "tube", "bore": [[0.01, 0], [0.01, 0.02]], "ends": "plane"}
    metal = STEEL | {"yield_strength": 1e8, "tensile_strength": 4e8, "compressive_strength": 1e8, "melting_point": 400}
    case = document(tube, [FLUX | {"value": 1.0, "on": "inner"}], [(metal, 0.001)], [1], pressure=[{"value": 1.5e7}])
    summary, hoop = fem.solve(case).summary, 1.5e7 * 221 / 21
    assert summary["would_yield"] == {"layer0": pytest.approx(np.sqrt(hoop**2 + hoop * 1.5e7 + 1.5e7**2) / 1e8, 1e-3)}
    assert verdict_of(summary).level == safe_load(fem.find_limits(case).summary).level == "doubtful"


def test_late_frames_and_short_pulses_are_told_apart():
    pulse = FLUX | {"history": [[0, 0], [3600, 0], [3600, 1], [3600.02, 1], [3600.02, 0]]}
    page = solved(heat=[pulse], times=[3600.005, 3600.1], tolerance=1e-2).to_html().replace("\xa0", " ")
    assert all(f"t = {own} s" in page for own in ("3600.005", "3600.02", "3600.1"))


def test_a_band_holds_a_curve_that_has_too_many_turns():
    x, y = np.arange(5000.0), np.random.default_rng(0).normal(size=5000)
    band = curve_or_band(Curve("noise", x, y), 300)[-1]
    between = x[:-1] + 0.5, (y[1:] + y[:-1]) / 2
    assert len(band.x) <= 300
    assert (np.interp(between[0], band.x, band.lower) <= between[1]).all()
    assert (np.interp(between[0], band.x, band.y) >= between[1]).all()


def test_a_saved_figure_has_its_curve_where_its_ticks_say():
    axes = axis_for("depth", "m", [0, 4e-3], margin=0), axis_for("<b>$x$", "Pa", [0, 8e6], margin=0)
    curve = Curve("a", np.array([1e-3, 3e-3]), np.array([2e6, 6e6]), "#ff0000", 4)
    files = chart_files(Chart([Panel(*axes, [curve])]), "own")
    root = ElementTree.fromstring(files["figures/own.svg"])
    ticks = [(own.text, *map(float, re.findall(r"[\d.]+", own.get("transform"))[:2])) for own in root if own.text]
    across = next(x for text, x, y in ticks if text == "1" and y > 250)
    down = next(y for text, x, y in ticks if text == "2" and x < 60)
    assert f"M{across} {down}L" in files["figures/own.svg"].decode() and "<b>$x$, MPa" in root.itertext()
    picture = Image.open(io.BytesIO(files["figures/own.png"]))
    assert picture.getpixel((1.5 * across + 6, 1.5 * down - 2)) == (255, 0, 0)


def test_maps_and_plots_are_live_and_true(browser):
    """Under an even flux, the disc is a half-space. Its first layer is a thousandth of it."""
    layers = [(ROCK, 2e-5), (ROCK, 0.02)]
    result = solved({"shape": "disc", "radius": 0.03}, [FLUX], layers, [0.25, 1], support=[GLUED])
    with tab(browser, address(result), 1000) as page:
        page.wait_for_selector("main[data-drawn]")
        figure = page.locator("[data-name=fields]")
        plot = figure.locator(".plot").first
        text, (value, _, height), box = hover(page, plot, 0.5, 0.1)
        assert "layer0" in text and -0.02 < height < 0
        assert value == pytest.approx(20 + RISE + 2e5 * height * 1e-3 / ROCK["conductivity"], abs=0.3)
        figure.get_by_label("Time").fill("0")
        assert hover(page, plot, 0.5, 0.01)[1][0] == pytest.approx(20 + RISE / 2, abs=0.3)
        page.mouse.down()
        page.mouse.move(box["x"] + 0.6 * box["width"], box["y"] + 0.9 * box["height"], steps=3)
        page.mouse.up()
        assert hover(page, plot, 0.5, 0.5)[1][1] == pytest.approx(0.55 * 30, abs=0.1)
        figure.get_by_label("Quantity").first.select_option("hoop stress")
        figure.get_by_label("deformed").check()
        assert "hoop stress" in hover(page, plot, 0.5, 0.5)[0] and "magnified" in figure.inner_text()
        _, (*_, value, depth), _ = hover(page, page.locator("[data-name=depth] .plot").first, 0.05, 0.05)
        assert value == pytest.approx(20 + RISE - 2e5 * depth * 1e-3 / ROCK["conductivity"], abs=0.3)
        assert card(page, "Hottest point") == pytest.approx(20 + RISE, abs=0.2)
        assert page.pdf().startswith(b"%PDF")


def test_a_report_fits_a_phone_fetches_nothing_and_keeps_markup_as_text(browser):
    name = "</script><img src=x onerror=alert(1)>"
    case = document(DISC, [JET | {"name": name}], title=name, hologram={"pixels": 60}, tolerance=1e-2)
    case["layer"][0]["name"], case["probe"] = name, [{"name": name, "at": [0, 0]}]
    page_address = address(fem.solve(case))
    assert not re.search(r'(src|href)="(?!data:|#)', Path("page.html").read_text(encoding="utf-8"))
    with tab(browser, page_address, 360) as page:
        page.wait_for_selector("main[data-drawn]")
        assert page.evaluate("document.documentElement.scrollWidth") <= 360 and not page.locator("img").count()
        assert page.locator("[data-name=probes] .legend").inner_text() == name == page.inner_text("h1")
        assert name in hover(page, page.locator("[data-name=fields] .plot").first, 0.5, 0.05)[0]


def test_rounding_noise_is_not_plotted():
    """One material that warms evenly has no stress."""
    source = {"type": "source", "value": 1e6}
    page = solved(DISC, [source], [(STEEL, 0.002), (STEEL, 0.003)], [10]).to_html()
    data = json.loads(re.search(r'class="data">(.*?)</script>', page)[1])
    sheet = data["content"]["figures"]["fields"]["plot"]["cuts"][0]["sheets"][0]
    assert data["arrays"][sheet["values"]["von_mises"]["array"]][2:] == [0, 0]
    low, high = data["content"]["figures"]["depth"]["plot"]["panels"][0]["y"]["limits"]
    assert high - low > 1e-4
