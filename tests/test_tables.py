"""Property tables as handbooks and programs write them. Each is the same data, so each has the same answer."""

import re
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from helpers import ROCK, document, saved
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont

import fem

# At 200 and 600 °C, which are 392 and 1112 °F. The US values follow from the definitions of the inch, pound and Btu.
KNOWN = {
    "conductivity": (10, 20),
    "youngs_modulus": (2e11, 1.5e11),
    "expansion": (9e-6, 1.8e-5),
    "specific_heat": (418.68, 837.36),
    "density": (8000, 7900),
    "poisson_ratio": (0.3, 0.32),
}
DATASHEET = """Alloy 718,,,,,,,
Temperature,,Thermal Conductivity,,Modulus of Elasticity,Modulus of Rigidity,Poisson's Ratio,Specific Heat
°F,°C,Btu-in/ft2-h-°F,W/m-°C,10^3 ksi,GPa,,Btu/lb-°F
392,200,69.3,10,29.008,77,0.3,0.1
752,400,-,-,,70,,
1112,600,138.7,20,21.756,57,0.32,0.2
"""


def curve(key, text=None, file="t.csv", **keys):
    if text is not None:
        Path(file).write_text(text, encoding="utf-8")
    table = {"file": file} | keys | ({"kind": "instantaneous"} if key == "expansion" else {})
    return getattr(fem.load(document(layers=[(ROCK | {key: table}, 0.01)])).parts[0].material, key)


def assert_known(key, found):
    assert found.temperature == pytest.approx((473.15, 873.15))
    assert found.value == pytest.approx(KNOWN[key], rel=1e-4)


@pytest.mark.parametrize(
    "text",
    [
        "# T (°C),k (W/(m K))\n200,10\n600,20",
        "# saved by a script\n# T[degC] k[W/m/K]\n2.0e+02 1.0e+01\n#400 15\n6.0e+02 2.0e+01",
        "# Temperature (deg C)  Thermal conductivity (W/m K)\n200 10\n600 20",
        "% Model: a.mph\n% T (degC)      k (W/(m*K))\n200     10\n600     20",
        "# Temperature in °C\n# k in mW/(m K)\n200,10000\n600,20000",
        "# T,k\n# degC,W/mK\n200,10\n600,20",
        "T (°C) k (W/m K)\n200 10\n600 20",
        "Temperature,Thermal\n,conductivity\n°C,W/(m K)\n200,10\n600,20",
        "Test,Thermal\ntemperature,conductivity\n(°C),(W/mK)\nT,k\n200,10\n600,20",
        "°C,W/mK\nT,k\n200,10\n600,20",
        "T,k\n°C,\n200,10\n600,20",
        '"Temperature\n°C","Conductivity\nW/(m K)"\n200,10\n600,20',
        "Material,Steel 20\nDate,May\nT (°C),k\n200,10\n600,20",
        "Temperature in degrees Celsius,Conductivity in watts per metre kelvin\n200,10\n600,20",
        "Temperature degrees C,k\n200,10\n600,20",
        "Temp (deg. F),k (Btu/hr-ft-°F)\n392,5.7779\n1112,11.5558",
        "TempC,k\n200,10\n600,20",
        "tempf,k_Btu_hr_ft_F\n392,5.7779\n1112,11.5558",
        "T_C,k_W_cm_K\n200,0.1\n600,0.2",
        "T_C,k_Btu_in_hr_ft2_F\n200,69.335\n600,138.67",
        "T (°C),718\n200,10\n600,20",
        "T (°C),k (W/mK),± (W/mK)\n200,10,0.1\n600,20,0.3",
        "temperature_celsius,k_W_per_m_K\n200,10\n600,20",
        "Температура в градусах Цельсия;Теплопроводность, ккал/(м·ч·°С)\n200;8,5985\n600;17,197",
        "T (°R),k (Btu/(h·ft²·°F/in))\n851.67,69.335\n1571.67,138.67",
        "T (°C),k of Inconel 718 (W/mK) (measured)\n600,20\n200,10",
        "t, °C;λ·10², Вт/(см·К)\n200;10\n600;20",
        "T, °C;200;600\nλ, Вт/(м·К);10;20\nE, ГПа;200;150",
        "T (°C);E (GPa);k (W/mK)\n1;2;3\n200;200;10\n600;150;20",
        "T (K),E (GPa),T (°C),k (W/mK)\n300,200,200,10\n400,190,600,20\n500,180,,",
        DATASHEET,
    ],
)
def test_forms_of_a_heading(text):
    assert_known("conductivity", curve("conductivity", text))


@pytest.mark.parametrize(
    ("key", "heading", "values"),
    [
        ("youngs_modulus", "E·10⁻⁵, МПа", "2,0 1,5"),
        ("youngs_modulus", "E 10-5, МПа", "2,0 1,5"),
        ("youngs_modulus", "E x 10^5 (MPa)", "2,0 1,5"),
        ("youngs_modulus", "E/1000 (MPa)", "200 150"),
        ("youngs_modulus", "E (psi × 10⁶)", "29,0075 21,7557"),
        ("youngs_modulus", "E / (10³ MPa)", "200 150"),
        ("youngs_modulus", "Young's modulus in gigapascals", "200 150"),
        ("youngs_modulus", "E (Msi)", "29,0075 21,7557"),
        ("youngs_modulus", "E·10⁻⁴, кгс/мм²", "2,0394 1,5296"),
        ("expansion", "α·10⁶, 1/К", "9 18"),
        ("expansion", "10⁶ α (K⁻¹)", "9 18"),
        ("expansion", "α×10⁻⁶ (1/°C)", "9 18"),
        ("expansion", "alpha (1e-6/K)", "9 18"),
        ("expansion", "alpha [×10^-6 /K]", "9 18"),
        ("expansion", "α, 10-6 K-1", "9 18"),
        ("expansion", "α·10⁶", "9 18"),
        ("expansion", "CTE (µin/in-°F)", "5 10"),
        ("expansion", "CTE (in/in/°F x 10^-6)", "5 10"),
        ("expansion", "CTE from 20 °C (microstrain per degree C)", "9 18"),
        ("specific_heat", "c·10⁻³, Дж/(кг·К)", "0,41868 0,83736"),
        ("density", "rho (t/mm3)", "8e-9 7,9e-9"),
        ("specific_heat", "cp (mJ/t K)", "4,1868e8 8,3736e8"),
        ("specific_heat", "cp_kJ_kgK", "0,41868 0,83736"),
        ("expansion", "cte_in_in_F", "5e-6 1e-5"),
        ("density", "Density (lb/in³)", "0,28902 0,28541"),
        ("density", "Density in kilograms per cubic metre", "8000 7900"),
        ("poisson_ratio", "Poisson's ratio (ν)", "0,3 0,32"),
    ],
)
def test_powers_of_ten_and_other_units(key, heading, values):
    assert_known(key, curve(key, "T, °C;{}\n200;{}\n600;{}".format(heading, *values.split())))


@pytest.mark.parametrize("key", ["youngs_modulus", "poisson_ratio", "specific_heat"])
def test_a_datasheet_gives_each_property_its_column(key):
    assert_known(key, curve(key, DATASHEET))


def test_a_column_is_chosen_by_heading_or_number():
    text = "T (°C),Grade A (W/mK),Grade B (W/mK)\n200,1,10\n600,2,20"
    for column in "grade b", "Grade B (W/mK)", 3:
        assert_known("conductivity", curve("conductivity", text, column=column))
    with pytest.raises(fem.InputError, match=r"'Grade A.*'Grade B.*column ="):
        curve("conductivity", text)
    with pytest.raises(fem.InputError, match="not clear which two"):
        curve("tensile_strength", DATASHEET)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("T (°C),k×10 (W/mK)\n200,100\n600,200", "100 may be 1000 W/.m K. or 10 W"),
        ("T (°C),log k (W/mK)\n200,1\n600,1.3", "'log' is not understood"),
        ("T (°C),k×2 (W/mK)\n200,20\n600,40", "not understood"),
        ("T (°C),k (103 W/mK)\n200,0.01\n600,0.02", r"that number, or 10\^3"),
        ("Temperatura w stopniach Celsjusza,k\n200,10\n600,20", "kelvin or in °C"),
        ("T °F (°C),k\n392,10\n1112,20", "two units"),
        ("T - T0 (K),k\n200,10\n600,20", "not understood"),
        ("Temperature rise (K),k\n200,10\n600,20", "not understood"),
        ("All in °F\nT,k\n392,10\n1112,20", "mentions °F"),
        ("Steel from 200 to 600 °C\nT,k\n200,10\n600,20", "600 may be in kelvin"),
        ("T,k\n200 °C,10\n600,20", "600 may be in kelvin"),
        ("T_K,k_W_furlong_hr\n300,10\n600,20", "or in another unit"),
        ("T (°C),Inconel,± (W/mK)\n200,10,0.1\n600,20,0.3", "not clear which two"),
        ("T (°C),k (W/m²K)\n200,10\n600,20", "wrong kind of unit"),
        ("T (°C),k\n20-200,10\n20-600,20", "is a range"),
        ("T (°C),k\n200,10\n600,20\n400,15", "not sorted"),
    ],
)
def test_what_is_not_understood_is_refused(text, words):
    with pytest.raises(fem.InputError, match=words):
        curve("conductivity", text)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("T (°C),Shear modulus (GPa)\n20,80\n500,66", "names something else"),
        ("T (°C);E (MPa)\n20;210.000\n500;175.000", "point in 210.000 is taken as decimal"),
        ("T (°C),E (GPa)\n20,21\n500,17\nMultiply E by 10", "'Multiply E by 10' is not applied"),
        ("T (°F),E\n70,29e6\n900,25e6", "taken in Pa, but that may not be"),
    ],
)
def test_what_may_be_meant_otherwise_gets_a_warning(text, words):
    Path("t.csv").write_text(text, encoding="utf-8")
    case = fem.load(document(layers=[(ROCK | {"youngs_modulus": {"file": "t.csv"}}, 0.01)]))
    assert words in fem.load(case, {"title": "changed"}).warnings[0]


@pytest.mark.parametrize("heading", ["time_mins,load_pct", "step,t (min),amp (%)", "xlsx"])
def test_a_history_from_a_file(heading):
    file = "h.xlsx" if heading == "xlsx" else "h.csv"
    book = openpyxl.Workbook()
    for row in ["time (min)", "factor (%)"], [0, 0], [2, 0.5]:
        book.active.append(row)
    book.active["B3"].number_format = "0%"
    book.save("h.xlsx")
    Path("h.csv").write_text(heading + ("\n1,0,0\n2,2,50" if "step" in heading else "\n0,0\n2,50"))
    case = fem.load(document(heat=[{"type": "flux", "value": 1e4, "history": {"file": file}}]))
    assert case.to_dict()["heat"][0]["history"] == [[0, 0], [120, 0.5]]


def test_check_says_what_it_took(command):
    Path("t.csv").write_text("T,k\n300,10\n600,20")
    out = command("check", saved(document(layers=[(ROCK | {"conductivity": {"file": "t.csv"}}, 0.01)]))).out
    assert re.search(
        r"'T' has no unit: taken in kelvin; column 'k' has no unit: taken in W/\(m K\)", " ".join(out.split())
    )


def test_a_workbook_with_sheets_merged_cells_and_raised_figures():
    book = openpyxl.Workbook()
    book.active.append(["Measured in May"])
    for name, factor in ("Old", 0.5), ("New", 1):
        sheet = book.create_sheet(name)
        sheet.append([None, "Temperature", None, "Modulus", "Conductivity"])
        sheet.append([None, "°F", "°C", None, "W/(m K)"])
        sheet["D2"] = CellRichText("10", TextBlock(InlineFont(vertAlign="superscript"), "5"), " MPa")
        sheet.merge_cells("B1:C1")
        sheet.append([None, 392, 200, 2.0 * factor, 10])
        sheet.append([None, 1112, 600, 1.5 * factor, "=E3*2"])
    book.save("t.xlsx")
    for sheet in "new", 3:
        assert_known("youngs_modulus", curve("youngs_modulus", file="t.xlsx", sheet=sheet))
    with pytest.raises(fem.InputError, match="'Old', 'New'; name one with sheet"):
        curve("youngs_modulus", file="t.xlsx")
    with pytest.raises(fem.InputError, match="line 4: a cell holds a formula with no result"):
        curve("conductivity", file="t.xlsx", sheet="New")
    with pytest.raises(fem.InputError, match="cannot be read as a workbook"):
        curve("conductivity", "T,k", file="t.xlsx")


def test_fuzzed_tables_give_only_clear_errors():
    random, accepted = np.random.default_rng(0), 0
    pieces = [*'\n\n;;,,\t"[]()#%/·×^- ', "T", "k", "10", "⁻⁶", "°C", "W/mK", "in", "per", "1e999", "x", "300", "\0"]
    for _ in range(1200):
        head, tail = ("".join(random.choice(pieces, random.integers(most))) for most in (12, 3))
        gap = random.choice([",", ";", " "])
        try:
            assert np.isfinite(curve("conductivity", f"{head}\n300{gap}10\n600{gap}20{tail}").value).all()
            accepted += 1
        except fem.InputError as error:
            assert not re.search("could not convert|invalid literal|null byte|unpack|arg is|empty seq", str(error)), (
                error
            )
    assert accepted > 100
