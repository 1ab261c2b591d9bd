"""Quantities as people write them, read into SI.

The expected dimension is always known, and settles what typography leaves open: "W/mK" is watts per metre and
kelvin because a conductivity is asked for.
"""

import math
import re
import unicodedata
from collections.abc import Iterator
from functools import cache
from itertools import product

from fem.errors import shorten

Dimension = tuple[int, ...]  # powers of metre, kilogram, second, kelvin

_LENGTH, _MASS, _TIME, _KELVIN = (1, 0, 0, 0), (0, 1, 0, 0), (0, 0, 1, 0), (0, 0, 0, 1)
_PRESSURE, _ENERGY, _POWER, _NONE = (-1, 1, -2, 0), (2, 1, -2, 0), (2, 1, -3, 0), (0, 0, 0, 0)
_FORCE = (1, 1, -2, 0)
_PREFIXES = {"n": 1e-9, "μ": 1e-6, "u": 1e-6, "m": 1e-3, "": 1.0, "k": 1e3, "M": 1e6, "G": 1e9}
_CYRILLIC_PREFIXES = {"н": 1e-9, "мк": 1e-6, "м": 1e-3, "": 1.0, "к": 1e3, "М": 1e6, "Г": 1e9}
_PREFIXED = [
    ("m", "м", 1.0, _LENGTH),
    ("g", "г", 1e-3, _MASS),
    ("s", "с", 1.0, _TIME),
    ("Pa", "Па", 1.0, _PRESSURE),
    ("J", "Дж", 1.0, _ENERGY),
    ("W", "Вт", 1.0, _POWER),
    ("N", "Н", 1.0, _FORCE),
    ("Hz", "Гц", 1.0, (0, 0, -1, 0)),
]
_CELSIUS = "°C degC C celsius Celsius °С С °c °с град"
_FAHRENHEIT = "°F degF F fahrenheit"
_PLAIN = [
    ("cm см", 1e-2, _LENGTH),
    ("dm дм", 0.1, _LENGTH),
    ("metre metres meter meters", 1.0, _LENGTH),
    ("millimetre millimetres millimeter millimeters", 1e-3, _LENGTH),
    ("micron microns", 1e-6, _LENGTH),
    ("in inch inches", 0.0254, _LENGTH),
    ("μin uin", 0.0254e-6, _LENGTH),
    ("mil mils thou", 0.0254e-3, _LENGTH),
    ("ft foot feet", 0.3048, _LENGTH),
    ("lb lbm lbs", 0.45359237, _MASS),
    ("lbf", 0.45359237 * 9.80665, _FORCE),
    ("kgf кгс", 9.80665, _FORCE),
    ("sec secs second seconds сек", 1.0, _TIME),
    ("msec", 1e-3, _TIME),
    ("usec μsec", 1e-6, _TIME),
    ("min mins minute minutes мин", 60.0, _TIME),
    ("day days сут", 86400.0, _TIME),
    ("tonne tonnes", 1e3, _MASS),
    ("h hr hrs hour hours ч час", 3600.0, _TIME),
    (f"K К kelvin °K °К {_CELSIUS}", 1.0, _KELVIN),
    (f"°R {_FAHRENHEIT}", 5 / 9, _KELVIN),
    ("bar бар", 1e5, _PRESSURE),
    ("atm атм", 101325.0, _PRESSURE),
    ("psi", 6894.757293168, _PRESSURE),
    ("ksi kpsi", 6894757.293168, _PRESSURE),
    ("Msi Mpsi", 6894757293.168, _PRESSURE),
    ("watt watts", 1.0, _POWER),
    ("cal кал", 4.1868, _ENERGY),
    ("kcal ккал", 4186.8, _ENERGY),
    ("Btu", 1055.05585262, _ENERGY),
    ("%", 1e-2, _NONE),
    ("ppm με μstrain ustrain", 1e-6, _NONE),
]
_UNITS: dict[str, tuple[float, Dimension]] = {
    prefix + symbol: (scale * size, dimension)
    for latin, cyrillic, size, dimension in _PREFIXED
    for symbol, prefixes in ((latin, _PREFIXES), (cyrillic, _CYRILLIC_PREFIXES))
    for prefix, scale in prefixes.items()
} | {name: (size, dimension) for names, size, dimension in _PLAIN for name in names.split()}
_ZEROS = dict.fromkeys(_CELSIUS.casefold().split(), 273.15) | dict.fromkeys(
    _FAHRENHEIT.casefold().split(), 459.67 * 5 / 9
)
_DEGREES = {"", "°", "deg", "degree", "degrees", "град"}
_WORDS = {
    "met(?:re|er)s?": "m",
    "grams?": "g",
    "seconds?": "s",
    "pascals?": "Pa",
    "joules?": "J",
    "watts?": "W",
    "newtons?": "N",
    "inch(?:es)?": "in",
    "calories?": "cal",
    "pounds?": "lb",
    "strain": "strain",
}
_PREFIX_WORDS = {"": "", "nano": "n", "micro": "μ", "milli": "m", "centi": "c", "kilo": "k", "mega": "M", "giga": "G"}
_DEGREE = r"(?:(?:°|deg(?:rees?|rés?)?|grad(?:os?|i)?|град(?:ус\w*)?)[\s.]*)"
_PHRASES = {
    rf"{_DEGREE}?(?:celsius|centigrades?|цельси[яй])|{_DEGREE}[cс]|o[cс]": "°C",
    rf"{_DEGREE}?(?:fahrenheit|фаренгейта?)|{_DEGREE}f": "°F",
    rf"{_DEGREE}?(?:kelvins?|кельвин\w*)|{_DEGREE}k": "K",
    rf"{_DEGREE}?rankine|{_DEGREE}r|(?-i:R)": "°R",
    r"per\s?cent|pct": "%",
    r"(?<=[/(])(?-i:t)|(?-i:t)(?=/)": "tonne",
    r"(?:pounds?|lbs?)(?:[ -]force)?\s+per\s+sq(?:uare|\.)?\s+in(?:ch)?": "psi",
    "per": "/",
    r"(?:square|sq\.?)\s+([^\W\d]+)|([^\W\d]+)\s+squared": r"\1\2^2",
    r"(?:cubic|cu\.?)\s+([^\W\d]+)|([^\W\d]+)\s+cubed": r"\1\2^3",
}

_NUMBER = re.compile(
    r"(?P<sign>[-+]?)\s*(?:10\^\(?(?P<bare>[-+]?\d{1,3})\)?"
    r"|(?P<digits>\d{1,3}(?:[ '’_]\d{3})+(?!\d)(?:[.,]\d+)?|[.,]?\d[\d.,]*)"
    r"(?:[eEеЕ](?P<exponent>[-+]?\d{1,3})|\s*[×xх*·⋅∙]\s*10\^\(?(?P<power>[-+]?\d{1,3})\)?)?)"
)


def tidy(text: str) -> str:
    """With one form of each sign, and ^ before a raised figure."""
    text = re.sub("[⁺⁻⁰¹²³⁴-⁹]+", lambda match: "^" + match[0], text).replace("º", "°").replace("˚", "°")
    text = unicodedata.normalize("NFKC", text).replace("**", "^")
    return re.sub(r"(°|\bdeg)\s+", r"\1", re.sub("[−–‑]", "-", text)).strip()


def _decimal(digits: str, mark: str | None) -> str:
    """Digits with a point for a decimal mark and no grouping. `mark` is the file's decimal mark, if it is known."""
    digits = re.sub("[ '’_]", "", digits)
    for group, point in (",", "."), (".", ","):
        grouped = re.fullmatch(rf"[1-9]\d{{0,2}}([{group}]\d{{3}})+([{point}]\d*)?", digits)
        if not grouped:
            continue
        if grouped[2] or digits.count(group) > 1 or mark == point:
            return digits.replace(group, "").replace(point, ".")
        if group == "," and mark is None:
            raise ValueError(
                f"{digits!r} is ambiguous: it may be {float(digits.replace(',', '.')):g} or "
                f"{digits.replace(',', '')}. Write the one you mean, without a comma"
            )
    return digits.replace(",", ".")


def split_number(text: str, mark: str | None = None) -> tuple[float, str]:
    """The leading number of a text, and what follows it."""
    plain = tidy(text[:200])
    match = _NUMBER.match(plain)
    if not match or len(text) > 200:
        raise ValueError(f"{shorten(text)} does not start with a number")
    digits = _decimal(match["digits"] or "1", mark)
    if digits.count(".") > 1:
        raise ValueError(f"{shorten(text)} is not a number: it has several decimal marks")
    value = float(f"{match['sign']}{digits}e{match['bare'] or match['exponent'] or match['power'] or 0}")
    if not math.isfinite(value):
        raise ValueError(f"{shorten(text)} is too large a number")
    return value, plain[match.end() :].strip()


def _in_symbols(unit: str) -> str:
    """A unit that is written out, as in "watts per metre kelvin"."""
    for phrase, symbol in _PHRASES.items():
        unit = re.sub(rf"(?i)(?<![^\W\d])(?:{phrase})(?![^\W\d])", symbol, unit)
    for word, symbol in _WORDS.items() if re.search("[A-Za-z]{4}", unit) else ():
        for prefix, letter in _PREFIX_WORDS.items():
            unit = re.sub(rf"(?i)\b{prefix}{word}\b", letter + symbol, unit)
    return unit


def _spellings(word: str, any_case: bool) -> Iterator[list[str]]:
    """Every way to cut a run of letters into known units."""
    if not word:
        yield []
    for name in _UNITS:
        head = word[: len(name)]
        if head == name or (any_case and head.casefold() == name.casefold() and name not in ("Mm", "Мм")):
            for rest in _spellings(word[len(name) :], any_case):
                if len(rest) < 3:
                    yield [name, *rest]


def _readings(unit: str, any_case: bool = False) -> list[tuple[int, float, Dimension]]:
    """(number of symbols, size, dimension) of each reading. All that follows a slash is in the denominator."""
    readings: list[tuple[int, float, Dimension]] = [(0, 1.0, _NONE)]
    tokens = re.findall(r"(/)|((?:[^\W\d_]|[°%])+)(?:\^?\(?([-+]?\d)(?!\d))?|([^\s()\[\].*·⋅∙×-])", unit)
    if tokens[:1] == [("", "", "", "1")]:
        tokens = tokens[1:]
    if len(tokens) > 8 or (tokens and tokens[-1][0]):
        return []
    side = 1
    for slash, word, power, stray in tokens:
        if stray or len(word) > 12:
            return []
        if slash:
            side = -1
            continue
        extended = []
        for names in _spellings(word, any_case):
            for count, size, dimension in readings:
                for name, exponent in zip(names, [side] * (len(names) - 1) + [side * int(power or 1)]):
                    size *= _UNITS[name][0] ** exponent
                    dimension = tuple(have + exponent * add for have, add in zip(dimension, _UNITS[name][1]))
                extended.append((count + len(names), size, dimension))
        readings = sorted(extended)[:200]
    return readings


@cache
def conversion(unit: str, target: str) -> tuple[float, float]:
    """Factor and offset from `unit` to the SI unit `target`. "K" is a temperature, "ΔK" a difference of two."""
    unit = tidy(unit)
    if target == "deg":
        if unit.casefold() not in _DEGREES:
            raise ValueError(f"angles are in degrees, not {shorten(unit)}")
        return 1.0, 0.0
    if not unit or unit == target:
        return 1.0, 0.0
    target_name = target.lstrip("Δ")
    wanted = _readings(target_name)[0][2]
    symbols = _in_symbols(unit[:200])
    # American handbooks give conductivity for each degree of a gradient: Btu/(h ft² °F/in).
    gradient = re.sub(r"^(.+?)(/.*F\)?)\s*/\s*(in|ft)(\)?)$", r"\1 \3\2\4", symbols)
    for written, any_case in product(dict.fromkeys([symbols, gradient]), (False, True)):
        fitting = [reading for reading in _readings(written, any_case) if reading[2] == wanted]
        sizes = sorted({float(f"{size:.15g}") for count, size, _ in fitting if count == fitting[0][0]})
        if len(sizes) > 1:
            raise ValueError(
                f"the unit {unit!r} is ambiguous: it may be {sizes[0]:g} or {sizes[-1]:g} {target_name}. "
                "Mind the capitals: m is milli and M is mega"
            )
        if sizes:
            if target == "K" and fitting[0][0] > 1:  # a product has no zero
                break
            return sizes[0], _ZEROS.get(re.sub(r"[()\[\]. -]|\^?1", "", symbols.casefold()), 0.0) * (target == "K")
    cause = "is the wrong kind of unit here" if _readings(symbols, True) else "is not a known unit"
    mend = f"give it in {target_name} or a multiple" if target else "give a plain number"
    raise ValueError(f"{shorten(unit)} {cause}; {mend}")


def is_unit(text: str) -> bool:
    """Of any kind, with its capitals as they should be."""
    return any(count for count, _, _ in _readings(_in_symbols(tidy(text[:200]))))


def quantity(value: object, target: str) -> float:
    """A bare number, taken as SI, or a text with its unit, in the SI unit `target`."""
    if isinstance(value, str):
        number, unit = split_number(value)
        factor, offset = conversion(unit, target)
        value = float(f"{number * factor + offset:.15g}")  # so that "3 mm" is 0.003 to the last bit
    if isinstance(value, bool) or not isinstance(value, int | float):
        example = f' or a text such as "2 {target.lstrip("Δ")}"' if target else ""
        raise ValueError(f"expected a number{example}, not {shorten(value)}")
    if not abs(value) < 1e30:
        raise ValueError("the number is not finite, or is absurdly large")
    return float(value)
